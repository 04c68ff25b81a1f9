"""Whatever reads a daemon's stderr may stall. Nothing else does, and the loss is counted."""

import contextlib
import fcntl
import os
import re
import signal
import socket
import termios
import tty

import pytest

from harness import assert_no_sanitizer_report, is_alive, shell, wait_for, write_json

# Each of these keys is unknown, and so costs one line. Together they are more than is ever queued.
FLOOD = {f"flood{number:04}" + "x" * 200: 0 for number in range(1500)}


class Reader:
    """The far end of a daemon's stderr."""

    def __init__(self, kind):
        self.kind, self.text = kind, ""
        self.fd, self.stderr = {
            "pipe": os.pipe, "terminal": os.openpty,
            "socket": lambda: [end.detach() for end in socket.socketpair()]}[kind]()
        os.set_blocking(self.fd, False)
        if kind == "terminal":
            tty.setraw(self.stderr)

    def stall(self):
        """Leaves no room for another byte."""
        if self.kind == "terminal":
            termios.tcflow(self.stderr, termios.TCOOFF)
        elif self.kind == "pipe":
            os.write(self.stderr, b"\n" * fcntl.fcntl(self.fd, fcntl.F_GETPIPE_SZ))
        else:
            with socket.socket(fileno=os.dup(self.stderr)) as end:
                with contextlib.suppress(BlockingIOError):
                    while True:
                        end.send(b"\n" * 100, socket.MSG_DONTWAIT)

    def read_until(self, wanted):
        def has_come():
            with contextlib.suppress(BlockingIOError):
                while True:
                    self.text += os.read(self.fd, 1 << 16).decode()
            return re.search(wanted, self.text)
        if self.kind == "terminal":
            termios.tcflow(self.stderr, termios.TCOON)
        return wait_for(has_come, wanted)

    def close(self):
        os.close(self.fd)
        os.close(self.stderr)
        assert_no_sanitizer_report(self.text)


@pytest.fixture(params=["pipe", "socket", "terminal"])
def reader(request):
    with contextlib.closing(Reader(request.param)) as made:
        made.stall()
        yield made


def dropped(daemon):
    return int(re.search(rb"^bistro_log_lines_dropped_total (\d+)$", daemon.get("/metrics"),
                         re.M)[1])


def test_a_stalled_log_reader_blocks_no_timeout_kill_upgrade_or_stop(agent, reader):
    waits = "mark start $$; gate never"
    agent.configure(["a"], {"slow": shell(waits, timeout_sec=0.3), "killed": shell(waits),
                            "left": shell(waits)})
    agent.stderr = reader.stderr
    agent.install().start().wait_job("slow", backoff=1)
    left = wait_for(lambda: agent.marks("start", "left"))[0][3]
    agent.ctl("kill", "killed", "a")
    agent.wait_job("killed", backoff=1)
    assert dropped(agent) == 0
    agent.ctl("upgrade")
    # The old program took these with it: its start, the timeout, and the upgrade.
    assert dropped(agent) >= 3 and is_alive(left)
    assert agent.stop() == 0 and not is_alive(left)
    assert os.get_blocking(reader.stderr)


def test_every_log_line_is_either_delivered_or_counted_and_said(lab, reader):
    aggregator = lab.aggregator()
    aggregator.stderr = reader.stderr
    write_json(lab.folder / "aggregator.json", {"aggregator": FLOOD})
    aggregator.start("--config", lab.folder / "aggregator.json")
    lost = dropped(aggregator)
    said = int(reader.read_until(r"warning: (\d+) log lines were dropped")[1])
    write_json(lab.folder / "aggregator.json", {})
    aggregator.process.send_signal(signal.SIGHUP)
    reader.read_until("reloaded")
    delivered = len(re.findall("flood|bistro-aggregator .* started", reader.text))
    assert 0 < lost == said and delivered + lost == len(FLOOD) + 1


def test_an_aggregator_stops_while_its_log_reader_is_stalled(lab, reader):
    aggregator = lab.aggregator()
    aggregator.stderr = reader.stderr
    assert aggregator.start().stop() == 0


def test_lines_lost_at_an_upgrade_are_said_by_the_new_program(agent):
    with contextlib.closing(Reader("pipe")) as reader:
        reader.stall()
        agent.stderr = reader.stderr
        agent.configure(["a"], {}).install().start().ctl("upgrade")
        assert int(reader.read_until(r"(\d+) log lines were dropped")[1]) == dropped(agent) == 2


def test_a_daemon_that_fails_to_start_still_says_why_through_a_pipe(agent):
    with contextlib.closing(Reader("pipe")) as reader:
        agent.stderr = reader.stderr
        agent.configure(["a"], {}, scheduler="nonsense").run_until_done(status=2)
        assert b"nonsense" in os.read(reader.fd, 1 << 16)
