"""Real tasks: what the agent costs beside a bare posix_spawn loop, xargs and GNU parallel.

Each runner starts the same program, by its full path and with the same arguments. The agent has its
default durable statuses and logs, and a new data directory; its time runs from its own start to its
exit under --until-done. The runners take turns in each round. A figure is the median of the rounds,
and a comparison is the median of each round's own. CPU time includes the tasks'. GNU parallel is so
much slower that it gets a tenth of the tasks.

Slot use is the time that the tasks were asked to sleep, as a share of slots x elapsed time.
"""

import resource
import shutil
import subprocess
import time
from collections import namedtuple
from statistics import median

from figures import row, table, target
from harness import BUILD, Lab, numbered, slots

Cost = namedtuple("Cost", "seconds cpu_seconds")  # for each task


def children_cpu_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(argv, count):
    """Runs a runner, with a line of input for each task. Returns the cost and the output."""
    cpu_before, started = children_cpu_seconds(), time.perf_counter()
    result = subprocess.run(list(map(str, argv)), input="task\n" * count, text=True,
                            capture_output=True)
    cost = Cost((time.perf_counter() - started) / count,
                (children_cpu_seconds() - cpu_before) / count)
    assert result.returncode == 0, result.stderr
    return cost, result.stdout


def run_loop(lab, argv, count, width):
    cost, output = measure([BUILD / "tests/bench/spawn_loop", count, width, *argv], count)
    assert int(output) == count
    return cost


def run_agent(lab, argv, count, width):
    agent = lab.agent().configure(numbered(count), {"j": {"owner": "", "exec": argv}},
                                  {"instance": {"io": slots(width)}})
    cost, _ = measure([agent.program, *agent.flags(), "--until-done"], count)
    assert agent.query("SELECT count(*) FROM statuses WHERE state = 'done'") == [(count,)]
    assert agent.query("SELECT count(DISTINCT node) FROM chunks "
                       "WHERE instr(text, 'process_exited')", "logs.db") == [(count,)]
    return cost


def run_xargs(lab, argv, count, width):
    return measure(["xargs", f"-P{width}", "-I{}", *argv], count)[0]


def run_parallel(lab, argv, count, width):
    log = lab.folder / "joblog"
    cost, _ = measure(["parallel", f"-j{width}", "-N0", "--joblog", log, *argv], count // 10)
    assert len(log.read_text().splitlines()) == 1 + count // 10
    return cost


def compare(runners, rounds, argv, count, width):
    """Returns each runner's cost in each round."""
    costs = {name: [] for name in runners}
    for _ in range(rounds):
        for name, run in runners.items():
            with Lab() as lab:
                costs[name].append(run(lab, argv, count, width))
    return costs


LOOP, AGENT = "`posix_spawn` loop", "`bistro-agent`"


def instant_tasks():
    runners = {LOOP: run_loop, AGENT: run_agent, "`xargs -P4`": run_xargs,
               "`parallel -j4 --joblog`": run_parallel}
    costs = compare(runners, 3, [shutil.which("true")], 5000, 4)
    table("5,000 runs of `true`, four at a time",
          "Runner", "Tasks a second", "CPU for each", "Time against the loop", "Target")
    for name, own in costs.items():
        ratios = [cost.seconds / floor.seconds for cost, floor in zip(own, costs[LOOP])]
        row(name, f"{1 / median(cost.seconds for cost in own):,.0f}",
            f"{median(cost.cpu_seconds for cost in own) * 1000:.2f} ms",
            f"{median(ratios):.2f}x ({min(ratios):.2f} to {max(ratios):.2f})",
            target("1.15x", median(ratios) <= 1.15) if name == AGENT else "")


def short_tasks():
    seconds, width = 0.05, 16
    costs = compare({LOOP: run_loop, AGENT: run_agent}, 9, [shutil.which("sleep"), str(seconds)],
                    1600, width)
    use = {name: [100 * seconds / (width * cost.seconds) for cost in own]
           for name, own in costs.items()}
    gaps = [floor - ours for floor, ours in zip(use[LOOP], use[AGENT])]
    table("1,600 tasks of 50 ms in 16 slots", "Runner", "Slot use", "Behind the loop", "Target")
    row(LOOP, f"{median(use[LOOP]):.1f}%", "", "")
    row(AGENT, f"{median(use[AGENT]):.1f}%",
        f"{median(gaps):.1f} points ({min(gaps):.1f} to {max(gaps):.1f})",
        target("3", median(gaps) <= 3))


instant_tasks()
short_tasks()
