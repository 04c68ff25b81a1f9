"""Runs contenders beside live traffic, in rounds, and sums up what each cost it."""

import contextlib
import os
import shutil
import signal
import statistics
import subprocess
import time
from pathlib import Path

from figures import row, table
from harness import wait_for, write_json

ROUNDS = int(os.environ.get("BISTRO_ROUNDS", 5))
SECONDS = int(os.environ.get("BISTRO_SECONDS", 6))
ONLY = os.environ.get("BISTRO_CONTENDERS")
NONE, OURS = "No batch work", "bistro-fleet"


class Results(dict):
    """By contender, a list with a dict of figures for each round."""

    def median(self, name, figure):
        return statistics.median(each[figure] for each in self[name])

    def ratio(self, name, other, figure):
        """The median of each round's own."""
        return statistics.median(ours[figure] / theirs[figure]
                                 for ours, theirs in zip(self[name], self[other]))

    def spread(self, name, figure, digits):
        values = [each[figure] for each in self[name]]
        return (f"{self.median(name, figure):,.{digits}f} "
                f"({min(values):,.{digits}f} to {max(values):,.{digits}f})")

    def print(self, title, unit):
        table(f"{title}; medians and ranges of {ROUNDS} rounds of {SECONDS} s", "Batch work run by",
              "Live p99, ms", "Against none", "Worst, ms", "Live queries a second", unit)
        for name in self:
            digits = 0 if self.median(name, "work") > 100 else 2
            row(name, self.spread(name, "p99", 2), f"{self.ratio(name, NONE, 'p99'):.2f}x",
                self.spread(name, "worst", 0), f"{self.median(name, 'rate'):,.0f}",
                self.spread(name, "work", digits) if name != NONE else "")


def compete(contenders, traffic, work_done, reset):
    """Each contender is a context manager that does batch work for as long as it is open.

    traffic(seconds) runs the live traffic, and returns its latencies in ms. The batch work starts
    under traffic, and the measuring starts once it is under way. The order turns each round.
    """
    contenders = {NONE: contextlib.nullcontext, **{
        name: each for name, each in contenders.items() if not ONLY or name in ONLY.split(";")}}
    results, order = Results({name: [] for name in contenders}), list(contenders)
    for _ in range(ROUNDS):
        for name in order:
            reset()
            with contenders[name]():
                traffic(1)
                before, started = work_done(), time.monotonic()
                latencies = sorted(traffic(SECONDS))
                work = (work_done() - before) / (time.monotonic() - started)
            results[name].append({"p99": latencies[len(latencies) * 99 // 100], "work": work,
                                  "worst": latencies[-1], "rate": len(latencies) / SECONDS})
        order.append(order.pop(0))
    return results


@contextlib.contextmanager
def programs(commands, env):
    started = [subprocess.Popen(list(map(str, command)), env=env, stdout=subprocess.DEVNULL,
                                start_new_session=True) for command in commands]
    try:
        yield
        assert all(each.poll() is None for each in started), "a contender ran out of work"
    finally:
        for each in started:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(each.pid, signal.SIGKILL)
            each.wait()


@contextlib.contextmanager
def agent_with(lab, database, job, **settings):
    """A new agent, whose whole config is a URL and a job."""
    name = f"agent{time.monotonic_ns()}"
    agent = lab.agent(name)
    write_json(agent.config_path, {
        "agent": {"stop_grace_sec": 0}, "bistro_settings": {"database": database, **settings},
        f"bistro_job->{name}": {"owner": "dba", **job}})
    agent.start()
    wait_for(lambda: agent.job(name).get("running"))
    yield agent
    state = agent.job(name)
    assert state["running"] + state["waiting"] and not state["backoff"], agent.log
    assert not agent.get("/v1/jobs")["warnings"], agent.log
    agent.stop()
    shutil.rmtree(agent.data)


@contextlib.contextmanager
def own_cgroup(controller):
    """Moves this process to a new cgroup v1 below its own, and yields that folder, or None.

    Under systemd a server has a cpu cgroup to itself. Without one, the kernel would share the CPU
    among sessions first."""
    paths = dict(line.split(":", 2)[1:] for line in Path("/proc/self/cgroup").read_text().split())
    ours = Path(f"/sys/fs/cgroup/{controller}{paths.get(controller, '/none')}")
    if not os.access(ours, os.W_OK):
        yield None
        return
    group = ours / f"bistro-bench-{os.getpid()}"
    group.mkdir()
    try:
        (group / "cgroup.procs").write_text("0")
        yield group
    finally:
        (ours / "cgroup.procs").write_text("0")
        wait_for(lambda: not (group / "cgroup.procs").read_text())
        group.rmdir()
