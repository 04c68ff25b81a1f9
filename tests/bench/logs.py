"""The size of the agent's files through 100,000 runs that each print 3.9 KB."""

import contextlib
import time

from harness import Lab, numbered, slots

RUNS = 100000
CAP = 256 << 20
peaks = {"logs.db": 0, "logs.db-wal": 0, "statuses.db": 0}

with Lab() as lab:
    agent = lab.agent().configure(numbered(RUNS), {"j": {"owner": "", "exec": ["seq", "1000"]}},
                                  {"instance": {"io": slots(4)}})
    agent.start("--until-done")
    while agent.process.poll() is None:
        for name in peaks:
            with contextlib.suppress(FileNotFoundError):
                peaks[name] = max(peaks[name], (agent.data / name).stat().st_size)
        time.sleep(0.05)
    assert agent.process.returncode == 0, agent.log
    assert agent.query("SELECT count(*) FROM statuses WHERE state = 'done'") == [(RUNS,)]

for name, size in peaks.items():
    print(f"largest {name}: {size / 2**20:.1f} MiB")
assert peaks["logs.db"] <= CAP
