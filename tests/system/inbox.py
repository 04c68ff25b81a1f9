"""A notify command that keeps what it is given, and does as the test says."""

import json

from harness import wait_for

SCRIPT = """#!/bin/sh
cd "${0%/*}"
echo $$ >>runs
[ ! -e broken ] || { echo "no route to the pager" >&2; exit 7; }
while [ -e hung ]; do sleep 0.02; done
cat >>notices
"""


class Inbox:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        self.command = [str(folder / "notify")]
        (folder / "notify").write_text(SCRIPT)
        (folder / "notify").chmod(0o755)

    def setting(self, **more):
        """A value for `notify` with no waits, and a timeout that no skip ahead reaches."""
        return {"command": self.command, "gather_sec": 0, "repeat_sec": 0, "timeout_sec": 99999,
                **more}

    def set(self, state, on=True):
        """Makes the command "broken" or "hung", or ends that."""
        if on:
            (self.folder / state).touch()
        else:
            (self.folder / state).unlink()

    def lines(self, name):
        path = self.folder / name
        return path.read_text().split("\n")[:-1] if path.exists() else []

    def runs(self):
        """The PID of each."""
        return self.lines("runs")

    def notices(self):
        return [json.loads(line) for line in self.lines("notices")]

    def events(self, kind=None, job=None):
        return [event for notice in self.notices() for event in notice["events"]
                if kind in (None, event["event"]) and job in (None, event["job"])]

    def totals(self):
        """The counts so far, under "EVENT JOB" or "EVENT"."""
        found = {}
        for event in self.events():
            key = " ".join(filter(None, (event["event"], event["job"])))
            found[key] = found.get(key, 0) + event["count"]
        return found

    def wait(self, expected):
        """Until at least these totals have come; then there must be exactly these."""
        seen = {}

        def have_come():
            seen.update(self.totals())
            return all(seen.get(key, 0) >= count for key, count in expected.items())
        wait_for(have_come, (expected, seen))
        assert seen == expected, seen


def metric(daemon, series):
    lines = daemon.get("/metrics").decode().splitlines()
    return next((float(line.rsplit(" ", 1)[1]) for line in lines
                 if line.startswith(series + " ")), None)


def settle(daemon):
    """Waits until nothing is pending, and the daemon has saved that."""
    file = "fleet.db" if hasattr(daemon, "report_port") else "statuses.db"
    wait_for(lambda: metric(daemon, "bistro_notify_pending_events") == 0 and not daemon.query(
        "SELECT 1 FROM memos WHERE topic = 'pending'", file))
