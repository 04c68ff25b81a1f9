"""Holds a process as a debugger does."""

import contextlib
import ctypes
import os
import signal

import pytest


@contextlib.contextmanager
def debugged(pid):
    """No signal resumes such a process, and its parent cannot reap it until the block ends."""
    seize, interrupt, any_child = 0x4206, 0x4207, 0x40000000
    ptrace = ctypes.CDLL(None).ptrace
    if ptrace(seize, pid, None, None) or ptrace(interrupt, pid, None, None):
        pytest.skip("needs ptrace")
    os.waitpid(pid, any_child)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, any_child)
