"""Progress inside tasks: what a flood of lines costs, and what remembering done tasks does.

For the flood, one task writes the same line as fast as it can. CPU time is the kernel's count for
the agent's loop and for the task's keeper. For the done tasks, their statuses are put straight into
the file, with and without progress, and the agent is started on it.
"""

import contextlib
import mmap
import sqlite3
import time
from pathlib import Path

from bulk import add_statuses
from figures import row, table
from harness import Lab, numbered, shell

LINES, TASKS = 2_000_000, 200_000


def cpu_ms(pid):
    return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e6


def flood(lab):
    line = '{"progress": {"done": 400000, "total": 1000000, "unit": "rows"}}'
    job = shell(f"gate go; yes '{line}' | head -n {LINES} >$BISTRO_PROGRESS; mark end; gate end")
    agent = lab.agent().configure(["a"], {"j": job}).start()
    agent.wait_job("j", running=1)
    pids = agent.process.pid, *agent.helpers("bistro-keeper")
    before, started = list(map(cpu_ms, pids)), time.perf_counter()
    agent.open_gate("go")
    agent.wait_marks("end", 1)
    table(f"{LINES:,} lines of progress", "Time", "The agent's CPU", "The keeper's CPU")
    row(f"{time.perf_counter() - started:.1f} s",
        *(f"{cpu_ms(pid) - earlier:,.0f} ms" for pid, earlier in zip(pids, before)))
    agent.wait_job("j", progress=0.4)


def done_tasks(lab, unit):
    agent = lab.agent(str(unit)).configure(numbered(TASKS), {"j": shell("true", enabled=False)})
    agent.start().stop()
    add_statuses(agent, "j", (f"n{i + 1}" for i in range(TASKS)))
    with contextlib.closing(sqlite3.connect(agent.data / "statuses.db")) as db, db:
        db.execute("UPDATE statuses SET progress_done = 5, progress_total = 5, progress_unit = ?",
                   (unit,))
    started = time.perf_counter()
    job = agent.start().wait_job("j", done=TASKS)
    seconds = time.perf_counter() - started
    assert [sums["done"] for sums in job["units"]] == ([5 * TASKS] if unit else [])
    pages = int(Path(f"/proc/{agent.process.pid}/statm").read_text().split()[1])
    row("With" if unit else "Without", f"{seconds:.2f} s", f"{pages * mmap.PAGESIZE / 1e6:.0f} MB")


with Lab() as made:
    flood(made)
    table(f"{TASKS:,} done tasks", "Progress", "Start", "Memory")
    done_tasks(made, None)
    done_tasks(made, "rows")
