"""One aggregator under 1,000 and then 10,000 simulated hosts.

Each host has 20 jobs, one of them with 14 periods. It has one TCP connection on loopback and the
fleet key, and reports every 2 s with new counts. The simulator shares the machine. CPU is the
aggregator's user and system time over 20 s, in which /v1/jobs is asked for 25 times a second.
"""

import contextlib
import os
import re
import signal
import subprocess
import time
from pathlib import Path

from harness import BUILD, Lab, process_fields, run, wait_for

JOBS, EVERY_SEC, WINDOW_SEC = 20, 2, 20


def cpu_seconds(pid):
    return sum(map(int, process_fields(pid)[11:13])) / os.sysconf("SC_CLK_TCK")


def timed(function):
    started = time.perf_counter()
    function()
    return time.perf_counter() - started


def total(aggregator, key):
    return sum(job[key] for job in aggregator.get("/v1/jobs")["jobs"])


def load(aggregator):
    """Returns the share of a core, the reports a second, and the sorted times of /v1/jobs."""
    def sample():
        return (time.monotonic(), cpu_seconds(aggregator.process.pid),
                aggregator.get("/v1/jobs")["reports"]["accepted"])
    before, times = sample(), []
    with contextlib.closing(aggregator.connect()) as connection:
        while time.monotonic() < before[0] + WINDOW_SEC:
            times.append(timed(lambda: connection.request("GET", "/v1/jobs")
                               or connection.getresponse().read()))
            time.sleep(0.04)
    seconds, cpu, reports = (new - old for new, old in zip(sample(), before))
    return cpu / seconds, reports / seconds, sorted(times)


def measure(lab, hosts):
    key = lab.folder / f"key{hosts}"
    run("bistroctl", "keygen", key)
    aggregator = lab.aggregator(f"aggregator{hosts}").start("--key-file", key)
    argv = [BUILD / "tests/bench/simulate-hosts", aggregator.report_port, key, hosts, JOBS,
            EVERY_SEC * 1000]
    with subprocess.Popen(list(map(str, argv)), stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          text=True, bufsize=1) as simulator:
        def tell(command):
            print(command, file=simulator.stdin)
            return list(map(int, simulator.stdout.readline().split()))

        def await_all_live():
            wait_for(lambda: aggregator.get("/v1/jobs")["host_states"]["live"] == hosts)

        await_all_live()
        # New hosts are saved at 1,000 a second.
        time.sleep(2 + hosts / 1000)
        core, rate, times = load(aggregator)
        assert rate > 0.95 * hosts / EVERY_SEC, f"the simulator sent only {rate:.0f} a second"
        delays = [timed(lambda: tell("change") and wait_for(
            lambda: total(aggregator, "failed") == count)) for count in range(1, 21)]
        others = {path: min(timed(lambda: aggregator.get(path)) for _ in range(3)) for path in (
            "/v1/job?job=backfill-19", "/v1/hosts?sort=eta", "/v1/failures", "/metrics",
            "/v1/jobs?group_by=rack")}
        status = Path(f"/proc/{aggregator.process.pid}/status").read_text()
        peak_mb = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6
        aggregator.stop(signal.SIGKILL)
        restart = timed(lambda: aggregator.start("--key-file", key) and await_all_live())
        expected = tell("freeze")
        wait_for(lambda: [total(aggregator, "done"), total(aggregator, "total")] == expected)
        assert total(aggregator, "failed") == 20
        assert not aggregator.get("/v1/jobs")["reports"]["dropped"]
    aggregator.stop()
    print(f"{hosts:,} hosts, {rate:,.0f} reports a second; totals exact ({expected[0]:,} done)")
    print(f"  CPU: {core:.1%} of a core (target: under 50%), {core / rate * 1e6:.0f} us a report")
    print(f"  peak memory: {peak_mb:.0f} MB (target: under 250)")
    print(f"  /v1/jobs: median {times[len(times) // 2] * 1000:.1f} ms, p99 "
          f"{times[len(times) * 99 // 100] * 1000:.1f} ms (target: under 20)")
    print(f"  a change shows within {max(delays):.2f} s, the worst of 20 (target: 2)")
    print(f"  all live {restart:.1f} s after kill -9 and a restart (target: 15)")
    print("  " + ", ".join(f"{path} {seconds * 1000:.0f} ms" for path, seconds in others.items()))


if __name__ == "__main__":
    with Lab() as made:
        for count in (1000, 10000):
            measure(made, count)
