"""Large data for the tests and the benchmark of long replies, and what it costs in memory."""

import contextlib
import os
import sqlite3
import subprocess
from pathlib import Path

from harness import BUILD, numbered, shell


def add_statuses(agent, job, nodes, state="done"):
    """Straight into the file."""
    bits = {"done": 4, "failed": 16}[state]
    with contextlib.closing(sqlite3.connect(agent.data / "statuses.db")) as db, db:
        db.executemany("INSERT INTO statuses (job, node, state, result_bits, time, attempts, "
                       "delay_sec, last_delay_sec, retry_at_ms) "
                       "VALUES (?, ?, ?, ?, 1, 1, 0, 0, 0)",
                       ((job, node, state, bits) for node in nodes))


def start_with_statuses(agent, count, state="done", resources=None, flags=()):
    """Nodes n1, n2 and so on, each with a status of the disabled job "j"."""
    agent.configure(["a"], {}).run_until_done()
    add_statuses(agent, "j", (f"n{i + 1}" for i in range(count)), state)
    agent.configure(numbered(count), {"j": shell("true", enabled=False)}, resources)
    agent.start(*flags).wait_job("j", **{state: count})
    return agent


class Growth:
    """How far a daemon's resident memory has since risen at its highest, in MB."""

    def __init__(self, daemon):
        self.folder = Path(f"/proc/{daemon.process.pid}")
        (self.folder / "clear_refs").write_text("5")
        self.before = self.read("VmRSS")

    def read(self, key):
        return int((self.folder / "status").read_text().split(key + ":")[1].split()[0]) * 1024 / 1e6

    def peak(self):
        return self.read("VmHWM") - self.before


def ctl_peak(daemon, *args, stdout=subprocess.DEVNULL):
    """Runs bistroctl, and returns its peak resident memory in MB. A child of Python would count
    Python's, so GNU time starts it."""
    result = subprocess.run(["time", "-f", "%M", BUILD / "bistroctl", "--server", daemon.server,
                             *args], stdout=stdout, stderr=subprocess.PIPE, text=True,
                            env={**os.environ, "TMPDIR": str(daemon.folder)})
    assert result.returncode == 0, result.stderr
    return int(result.stderr.split()[-1]) * 1024 / 1e6
