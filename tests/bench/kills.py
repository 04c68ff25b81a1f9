"""Killing many tasks at once: the CPU time of the agent and its keepers together.

Each task is one `sleep`. Once all are running and the agent is quiet, they are ended in one step.
The CPU time and the elapsed time run from then until the agent shows none as running, which
includes saving the results. The tasks' own CPU time is left out. A figure is the median of three
rounds. Other numbers of tasks than 100 and 1,000 may be given as two arguments.
"""

import contextlib
import os
import signal
import sys
import time
from statistics import median

from figures import row, table, target
from harness import Lab, numbered, slots, wait_for

FEW, MANY = map(int, sys.argv[1:] or (100, 1000))


def read_cpu_seconds(used):
    """Updates {PID: seconds}. A process that has gone keeps its last figure."""
    for pid in used:
        with contextlib.suppress(OSError):
            used[pid] = time.clock_gettime(~pid << 3 | 2)  # as clock_getcpuclockid(3) makes it
    return sum(used.values())


def pause(agent, keepers):
    agent.ctl("pause", "--kill")


def kill_keepers(agent, keepers):
    for pid in keepers:
        os.kill(pid, signal.SIGKILL)


def measure(count, end, cgroups):
    """Returns the CPU seconds and the elapsed seconds, or None if there are no cgroups to use."""
    with Lab() as lab:
        job = {"owner": "", "exec": ["sleep", "9999"], "backoff": [9999]}
        agent = lab.agent().configure(numbered(count), {"j": job},
                                      {"instance": {"io": slots(count)}},
                                      agent={"cgroups": cgroups}).start()
        agent.wait_job("j", running=count)
        if cgroups and not agent.get("/v1/agent")["cgroup"]:
            return None
        # A keeper takes its name a moment after it starts.
        wait_for(lambda: len(agent.helpers("bistro-keeper")) == count)
        keepers = agent.helpers("bistro-keeper")
        for pid in keepers:
            wait_for(lambda: open(f"/proc/{pid}/task/{pid}/children").read())
        time.sleep(1)
        used = dict.fromkeys([agent.process.pid, *keepers], 0)
        before, began = read_cpu_seconds(used), time.perf_counter()
        end(agent, keepers)
        wait_for(lambda: read_cpu_seconds(used) and not agent.job("j")["running"])
        return read_cpu_seconds(used) - before, time.perf_counter() - began


table("Ending every task at once", "How", f"CPU for {FEW:,}", f"CPU for {MANY:,}",
      "Growth for each task", f"Time for {MANY:,}", "Target")
for name, end, cgroups in [("`bistroctl pause --kill`", pause, False),
                           ("`bistroctl pause --kill`, with cgroups", pause, True),
                           ("`kill -9` of every keeper", kill_keepers, False)]:
    rounds = [(measure(FEW, end, cgroups), measure(MANY, end, cgroups)) for _ in range(3)]
    if not rounds[0][0]:
        continue
    few, many = (median(costs[i][0] for costs in rounds) for i in (0, 1))
    growth = many / MANY / (few / FEW)
    row(name, f"{few * 1000:,.0f} ms", f"{many * 1000:,.0f} ms", f"{growth:.2f}x",
        f"{median(costs[1][1] for costs in rounds):.2f} s", target("1.5x", growth <= 1.5))
