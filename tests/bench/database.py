"""What batch work costs a live PostgreSQL, under xargs, fixed limits and an adaptive limit.

The foreground is `pgbench -S` at a rate that steps up and down; its latency includes the time that
a transaction waited to be sent. The batch work is CPU-heavy scans of 16 databases through psql. The
adaptive limit has a configured limit of 16. Its probe prints the foreground's p99 over the last
second, twice a second. It runs with two targets: 2 and 10 times the p99 that was measured with no
batch work. Fixed limits are doubled until one misses both.

BISTRO_PLOT names a file for the plot.
"""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from databases import PostgreSQL
from harness import Lab, slots, source, sourced
from plot import draw

RATES, STEP_SEC = (500, 2000, 500, 2000), int(os.environ.get("BISTRO_STEP_SEC", 15))
FACTORS = 2, 10
DATABASES = [f"db{i}" for i in range(1, 17)]
SCAN = ["psql", "-XqAt", "-c", "SELECT count(*) FROM t WHERE md5(md5(n::text)) LIKE '%00%'", "-d"]


def p99(latencies):
    return sorted(latencies)[len(latencies) * 99 // 100]


def prepare(server):
    server.run("pgbench", "--initialize", "--scale=5", "--quiet", "postgres")
    server.sql("CREATE DATABASE db1")
    server.sql("CREATE TABLE t AS SELECT generate_series(1, 600000) AS n; VACUUM FREEZE t", "db1")
    for name in DATABASES[1:]:
        server.sql(f"CREATE DATABASE {name} TEMPLATE db1 STRATEGY file_copy")
    for name in DATABASES:
        server.run(*SCAN, name)
    server.sql("VACUUM; CHECKPOINT")


def foreground(server, logs, each_second):
    """Returns the latencies in milliseconds, by second."""
    started, seconds = time.time(), [[] for _ in range(len(RATES) * STEP_SEC)]
    for step, rate in enumerate(RATES):
        with subprocess.Popen(["pgbench", "-S", "-n", "-c4", f"-R{rate}", f"-T{STEP_SEC}", "--log",
                               f"--log-prefix={logs}/{step}", "postgres"],
                              env=server.environment(), stdout=subprocess.DEVNULL) as bench:
            while bench.poll() is None:
                each_second(time.time() - started)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    bench.wait(1)
        assert bench.returncode == 0
    for log in logs.iterdir():
        for fields in map(str.split, log.read_text().splitlines()):
            second = min(max(int(int(fields[4]) - started), 0), len(seconds) - 1)
            seconds[second].append(int(fields[2]) / 1000)
    return seconds


@contextlib.contextmanager
def no_batch(lab, server, name, logs):
    yield lambda: (0, 0)


@contextlib.contextmanager
def xargs(lab, server, name, logs):
    (lab.folder / "list").write_text("\n".join(DATABASES * 1000))
    with open(lab.folder / "scans", "w") as output, subprocess.Popen(
            ["xargs", "-P16", "-n1", "-a", lab.folder / "list", *SCAN], env=server.environment(),
            stdout=output, start_new_session=True) as process:
        try:
            yield lambda: ((lab.folder / "scans").read_text().count("\n"), 16)
        finally:
            os.killpg(process.pid, signal.SIGTERM)


def under_agent(limit, target=None):
    @contextlib.contextmanager
    def batch(lab, server, name, logs):
        agent = lab.agent(name.replace(" ", "-"))
        agent.env.update(server.environment())
        probe = [sys.executable, str(Path(__file__).with_name("tail_p99.py")), str(logs)]
        throttles = {"p99": {"probe": probe, "stream": True,
                             "adapt": {"resource": "scans", "target": target}}} if target else {}
        agent.configure(
            sourced(source("range_label", start=1, end=16, format="db{i}"),
                    source("range_label", parent_level="db", start=1, end=1000),
                    levels=("db", "round")),
            {"scan": {"owner": "bench", "exec": [*SCAN, "{db}"], "kill_signal": "INT"}},
            {"instance": {"scans": slots(limit)}, "db": {"lock": slots(1)}}, throttles=throttles)
        agent.start()
        yield lambda: (agent.job("scan")["done"],
                       agent.get("/v1/throttles")["throttles"][0]["limit"] if target else limit)
        assert not agent.job("scan")["backoff"], agent.log
        agent.stop()
    return batch


def measure(lab, server, name, batch):
    logs, limits = lab.folder / f"logs of {name}", []
    logs.mkdir()
    with batch(lab, server, name, logs) as progress:
        seconds = foreground(server, logs, lambda at: limits.append((at, progress()[1])))
        scans = progress()[0]
    server.sql("SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity "
               "WHERE datname LIKE 'db%'")
    result = {"name": name, "p99": p99(sum(seconds, [])), "scans": scans, "limits": limits,
              "series": [(second, p99(each)) for second, each in enumerate(seconds) if each]}
    print(f"{name:>14}: foreground p99 {result['p99']:8.2f} ms, {scans:3} scans", flush=True)
    return result


with Lab() as made, PostgreSQL(made.folder / "postgres", max_parallel_workers_per_gather=0,
                               jit="off", autovacuum="off", shared_buffers="1GB") as postgres:
    prepare(postgres)
    print(f"{len(RATES)} steps of {STEP_SEC} s, at {RATES} transactions a second")
    none = measure(made, postgres, "no batch work", no_batch)
    unlimited = measure(made, postgres, "xargs -P16", xargs)
    fixed = []
    for count in 1, 2, 4, 8, 16:
        fixed.append(measure(made, postgres, f"limit {count}", under_agent(count)))
        if fixed[-1]["p99"] > max(FACTORS) * none["p99"]:
            break
    adaptive = [measure(made, postgres, f"adaptive {times}x", under_agent(16, times * none["p99"]))
                for times in FACTORS]

for times, run in zip(FACTORS, adaptive):
    peers = [each for each in fixed if each["p99"] <= max(times * none["p99"], run["p99"])]
    best = max(peers or fixed[:1], key=lambda each: each["scans"])
    print(f"{run['name']}: p99 is {run['p99'] / none['p99']:.2f}x that of no batch work; scans are "
          f"{run['scans'] / best['scans']:.0%} of those at {best['name']}, "
          + ("the best fixed limit that does as well (target: 80%)" if peers
             else "but no fixed limit does as well"))
if "BISTRO_PLOT" in os.environ:
    Path(os.environ["BISTRO_PLOT"]).write_text(draw([none, unlimited], adaptive, RATES, STEP_SEC))
