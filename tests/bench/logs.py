"""The size of the agent's files through 100,000 runs that each print 3.9 KB.

Then, what it writes to shrink that log to a low cap.
"""

import contextlib
import time

from harness import Lab, numbered, slots, wait_for

RUNS = 100000
CAP = 256 << 20
LOW_CAP = 8 << 20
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

    agent.start().change({"agent": {"log_bytes_total": LOW_CAP}})
    wait_for(lambda: (agent.data / "logs.db").stat().st_size <= LOW_CAP)
    print(f"written to shrink logs.db to {LOW_CAP >> 20} MiB: "
          f"{agent.bytes_written() / 2**20:.1f} MiB")

for name, size in peaks.items():
    print(f"largest {name}: {size / 2**20:.1f} MiB")
assert peaks["logs.db"] <= CAP
