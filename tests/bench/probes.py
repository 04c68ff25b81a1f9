"""What one run of a probe costs, in a small agent and in one with a large heap.

The probe is a shell that notes its run and prints a number, and it runs again 20 ms after it has
ended. The CPU time is that of the agent and of everything below it, over 300 runs. The floor is the
same shell, started by the bare posix_spawn loop. A figure is the median of three rounds.
"""

import os
import re
import resource
import subprocess
from pathlib import Path
from statistics import median

from figures import row, table
from harness import BUILD, Lab, numbered, process_fields, wait_for

RUNS = 300


def probe(path):
    return ["/bin/sh", "-c", f"echo >>{path}; echo 1"]


def floor_ms():
    with Lab() as lab:
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run([BUILD / "tests/bench/spawn_loop", str(RUNS), "1",
                        *probe(lab.folder / "runs")], check=True, stdout=subprocess.DEVNULL)
        return (sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before) / RUNS * 1000


def in_agent(nodes):
    """Returns the CPU milliseconds for each run, and the agent's resident MB."""
    with Lab() as lab:
        runs = lab.folder / "runs"
        runs.touch()
        jobs = {f"j{i}": {"owner": "", "exec": ["true"]} for i in range(5)}
        # It always holds, so no task runs.
        throttle = {"probe": probe(runs), "every_sec": 0.02, "hold_above": 0}
        agent = lab.agent().configure(numbered(nodes), jobs, throttles={"lag": throttle}).start()
        agent.wait_job("j0", waiting=nodes)

        def after(count):
            wait_for(lambda: runs.stat().st_size >= count)
            # A warden's time, and that of its commands, is the agent's only once it is reaped.
            ticks = sum(int(field) for pid in [agent.process.pid, *agent.helpers("bistro-warden")]
                        for field in process_fields(pid)[11:15])
            return runs.stat().st_size, ticks * 1000 / os.sysconf("SC_CLK_TCK")
        first = after(runs.stat().st_size + 20)
        last = after(first[0] + RUNS)
        status = Path(f"/proc/{agent.process.pid}/status").read_text()
        return ((last[1] - first[1]) / (last[0] - first[0]),
                int(re.search(r"VmRSS:\s*(\d+)", status)[1]) * 1024 / 1e6)


table("One run of a probe", "Started by", "CPU")
row("A bare `posix_spawn` loop", f"{median(floor_ms() for _ in range(3)):.1f} ms")
for nodes in (1000, 3000000):
    cpu_ms, megabytes = map(median, zip(*(in_agent(nodes) for _ in range(3))))
    row(f"An agent of {megabytes:.0f} MB, with {nodes:,} nodes", f"{cpu_ms:.1f} ms")
