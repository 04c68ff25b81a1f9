"""The scheduler core on one thread, with an in-memory runner (simulate.c).

The paper's workload is 12,000 hosts x 25 databases, with 2 tasks to a host and 1 to a database, and
5 jobs. Durations are uniform on [0, 2d]. Nodes are in random order, the default.

Throughput is the tasks that end in a window of real time about the run's midpoint, as a share of
24,000 / d a second. A whole run lasts 62 d, so the part before the window passes on simulated time,
except for a warm-up that outlasts every task started until then. Durations are random, which moves
a share by up to 0.5 points either way. contender_brute.c is the brute-force scheduler.

The cost of a decision is the CPU time, on simulated time, to end one task, start the next and find
that no other fits. It includes the runner's heap. Cases that are compared take turns, and each
figure is the median of the rounds. Each policy runs the paper's workload to its end; in the other
tables each case makes the same number of decisions, after its slots have been filled.
"""

import json
from statistics import median

from figures import row, table, target
from harness import run

POLICIES = ["roundrobin", "randomized_priority", "ranked_priority", "long_tail"]
ROUNDS = 3


def hosts(count):
    return [0, f"{count}:2", "25:1"]


def flat(count):
    return [1000, f"{count}:1"]


def deep(*children):
    return [1000, *(f"{count}:{limit}" for count, limit in zip(children, [250, 50, 8, 2, 1]))]


PAPER = hosts(12000)


def simulate(*args):
    result = run("tests/bench/simulate", *args)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def case(shape, jobs=5, policy="roundrobin", global_limit=0, decisions=10**9):
    return ["cost", jobs, policy, global_limit, decisions, *shape]


def costs(cases):
    """In nanoseconds."""
    rounds = [[simulate(*args)["nanoseconds"] for args in cases] for _ in range(ROUNDS)]
    return [median(samples) for samples in zip(*rounds)]


def throughput():
    table("The paper's workload in real time: share of the ideal throughput, and of a core",
          "d", "Ours", "CPU", "Brute force", "CPU", "Its pass", "Target")
    for mean_ms, window_ms in (5000, 15000), (1000, 6000), (100, 3000):
        ours, brute = (simulate(name, 5, mean_ms, 2 * mean_ms, window_ms, *PAPER)
                       for name in ("core", "brute"))
        row(f"{mean_ms / 1000:g} s", f"{ours['share']:.1%}", f"{ours['cores']:.0%}",
            f"{brute['share']:.1%}", f"{brute['cores']:.0%}", f"{brute['round_ms']:.1f} ms",
            target("99%", ours["share"] >= 0.99))


def policies():
    table("The paper's workload on simulated time", "Policy", "Decisions a second", "Target")
    for policy, cost in zip(POLICIES, costs([case(PAPER, policy=name) for name in POLICIES])):
        row(f"`{policy}`", f"{1000 / cost:.2f} million", target("1 million", cost <= 1000))


def worst_case():
    limits = [0, 100, 12000]
    figures = costs([case(PAPER, policy="ranked_priority", global_limit=limit, decisions=300000)
                     for limit in limits])
    table("The paper's worst case: under `ranked_priority`, the top job takes a global resource",
          "Its limit", "A decision", "Against none", "Target")
    row("none", f"{figures[0]:,.0f} ns", "", "")
    for limit, cost in zip(limits[1:], figures[1:]):
        row(f"{limit:,}", f"{cost:,.0f} ns", f"{cost / figures[0]:.2f}x",
            target("2x", cost <= 2 * figures[0]))


def growth():
    shapes = {
        "One level, 1,000 slots": [flat(30000), flat(300000), flat(3000000)],
        "Five levels, each limited, 1,000 slots": [
            deep(5, 6, 10, 10, 10), deep(10, 10, 10, 15, 20), deep(15, 20, 20, 20, 25)],
        "The paper's, 2,400 to 240,000 slots": [hosts(1200), PAPER, hosts(120000)],
    }
    table("A decision as the tree grows, with 5 jobs",
          "Tree", "30,000 leaves", "300,000", "3 million", "Growth", "Target")
    for name, sizes in shapes.items():
        figures = costs([case(shape, decisions=120000) for shape in sizes])
        row(name, *(f"{cost:,.0f} ns" for cost in figures), f"{figures[-1] / figures[0]:.2f}x",
            target("2x", figures[-1] <= 2 * figures[0]))


def many_jobs():
    table("A decision as jobs are added, with 300,000 leaves", "Tree", "5 jobs", "50", "500")
    for name, shape in ("One level", flat(300000)), ("The paper's", PAPER):
        figures = costs([case(shape, jobs, decisions=10000) for jobs in (5, 50, 500)])
        row(name, *(f"{cost:,.0f} ns" for cost in figures))


throughput()
policies()
worst_case()
growth()
many_jobs()
