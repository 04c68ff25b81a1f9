"""Starts bistro-priority as systemd would, and looks at what the kernel says of priorities."""

import contextlib
import os
import socket
import struct
import subprocess
import sys
from pathlib import Path

import pytest

from harness import BUILD, PATIENCE, Daemon, wait_for

CAN_RAISE = subprocess.run(
    [sys.executable, "-c", "import os; os.setpriority(os.PRIO_PROCESS, 0, -20)"],
    stderr=subprocess.DEVNULL).returncode == 0
needs_privilege = pytest.mark.skipif(not CAN_RAISE, reason="needs CAP_SYS_NICE")


class Guard(Daemon):
    def __init__(self, folder):
        super().__init__(folder)
        self.path, self.ledger = folder / "socket", folder / "ledger"
        self.ledger.mkdir()
        self.listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self.listener.bind(str(self.path))
        self.listener.listen()
        self.request = {"priority_socket": str(self.path), "server_priority": "idle"}

    def start(self):
        self.launch(["sh", "-c", 'exec "$@" 3<&0 </dev/null', "sh", BUILD / "bistro-priority",
                     "--ledger", self.ledger], stdin=self.listener)
        # It exits when it has had no client for a while.
        self.company = self.connect()
        assert "kind of server" in self.refusal(0, 0, 0, self.company)
        return self

    def connect(self):
        client = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        client.settimeout(PATIENCE)
        client.connect(str(self.path))
        return client

    def refusal(self, server, own_id, worker_id, connection):
        """Makes a request to attach by hand."""
        with self.connect() as client:
            socket.send_fds(client, [struct.pack("5i", 1, server, own_id, worker_id, 0)],
                            [connection.fileno()])
            return client.recv(256)[4:].rstrip(b"\0").decode()

    def wait_empty(self):
        wait_for(lambda: not any(self.ledger.iterdir()), "an empty ledger")

    def close(self):
        super().close()
        self.company.close()
        self.listener.close()
        assert not any(self.ledger.iterdir())


@pytest.fixture(name="guard")
def started_guard(lab):
    return lab.enter_context(contextlib.closing(Guard(lab.folder / "guard").start()))


def is_idle(id):
    with contextlib.suppress(ProcessLookupError):
        return os.sched_getscheduler(int(id)) == os.SCHED_IDLE


def io_priority(id):
    return subprocess.run(["ionice", "-p", str(id)], capture_output=True, text=True).stdout.strip()


def children(pid):
    return [int(each) for each in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def idle_children(pid):
    return set(filter(is_idle, children(pid)))


def idle_threads(pid):
    return set(filter(is_idle, map(int, os.listdir(f"/proc/{pid}/task"))))


@contextlib.contextmanager
def starving(id):
    """Confines a process to one core, and keeps that core busy."""
    core = {min(os.sched_getaffinity(0))}
    with subprocess.Popen(["sh", "-c", "while :; do :; done"]) as spinner:
        try:
            for each in spinner.pid, int(id):
                os.sched_setaffinity(each, core)
            yield
        finally:
            spinner.kill()
