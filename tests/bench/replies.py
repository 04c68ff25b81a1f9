"""What the largest replies and imports cost in memory. A MB is 10^6 bytes.

The agent has a million nodes and one job, each of whose tasks has failed. The aggregator has the
most hosts that it takes, 100,000, in 200 racks; each has one job and a failure of its own.

Extra memory is the daemon's peak RSS during the request, less its RSS just before. Each row gets a
newly started daemon, so that it cannot reuse what an earlier row has freed. The hold-up is the
slowest reply to requests for /healthz, made 2 ms apart meanwhile. Each row is one run.
"""

import contextlib
import json
import subprocess
import time
from threading import Event, Thread

from bulk import Growth, ctl_peak, start_with_statuses
from figures import row, table, target
from harness import Lab, numbered, shell, slots
from wire import publish, report

NODES, HOSTS = 1000000, 100000
COLUMNS = "Request", "Size", "Time", "Hold-up", "Extra memory", "Target"


@contextlib.contextmanager
def hold_ups(daemon):
    delays, finished = [0], Event()

    def keep_asking():
        while not finished.wait(0.002):
            asked = time.monotonic()
            daemon.get("/healthz")
            delays.append(time.monotonic() - asked)
    asker = Thread(target=keep_asking)
    asker.start()
    try:
        yield delays
    finally:
        finished.set()
        asker.join()


def measure(name, daemon, action):
    """action() returns the bytes that it moved."""
    growth, started = Growth(daemon), time.monotonic()
    with hold_ups(daemon) as delays:
        size = action()
        seconds = time.monotonic() - started
    extra = growth.peak()
    row(name, f"{size / 1e6:.1f} MB", f"{seconds:.2f} s", f"{max(delays) * 1000:.0f} ms",
        f"{extra:.1f} MB", target("20 MB", extra < 20))


def curl(*args):
    return lambda: int(subprocess.run(
        ["curl", "-sSf", "--noproxy", "*", "-o", "/dev/null", "-w", "%{size_download}", *args],
        check=True, stdout=subprocess.PIPE).stdout)


def measure_agent(lab):
    agent = start_with_statuses(lab.agent(), NODES, "failed", {"db": {"io": slots(1)}})
    export, peaks = lab.folder / "export", {}

    def restart():
        agent.stop()
        agent.start().wait_job("j", total=NODES)

    def ask(name, path, body=None, *flags):
        restart()
        measure(name, agent, curl("--unix-socket", agent.server, "http://localhost" + path, *flags,
                                  *([] if body is None else ["-d", json.dumps(body)])))

    def run_export():
        with open(export, "w") as file:
            peaks["export"] = ctl_peak(agent, "export", stdout=file)
        return export.stat().st_size

    def run_import():
        peaks["import"] = ctl_peak(other, "import", export)
        return export.stat().st_size

    table(f"An agent with {NODES:,} nodes and statuses", *COLUMNS)
    restart()
    measure("bistroctl export", agent, run_export)
    ask("/v1/export over HTTP/1.0", "/v1/export", {}, "--http1.0")
    ask("/v1/export of the top node", "/v1/export", {"nodes": ["host"]})
    for handler in ("sorted_node_names", "nodes", "histogram"):
        ask(handler, "/", {"x": {"handler": handler}})
    for path in ("/v1/tasks?limit=10000", "/v1/resources", "/v1/why?job=j", "/metrics"):
        ask(path, path)
    ask("/v1/forgive", "/v1/forgive", {"job": "j"})
    ask("/v1/rerun", "/v1/rerun", {"job": "j", "all": True})
    agent.stop()

    # A task that is not done keeps its status in memory for good, which is no cost of the import.
    subprocess.run(["sed", "-i", 's/"failed","result_bits":16/"done","result_bits":4/', export],
                   check=True)
    other = lab.agent("other").configure(numbered(NODES), {"j": shell("true", enabled=False)})
    other.start().wait_job("j", total=NODES)
    measure("bistroctl import, all done", other, run_import)
    assert other.job("j")["done"] == NODES
    least = ctl_peak(other, "status")
    other.stop()

    table("bistroctl itself", "Command", "Peak memory", "Over that of status")
    for command, peak in peaks.items():
        row(command, f"{peak:.1f} MB", f"{peak - least:.1f} MB")


def measure_aggregator(lab):
    aggregator = lab.aggregator().start()
    publish(aggregator, *(
        report(f"db{i:06}.example.com", labels={"rack": f"r{i % 200}", "serial": f"s{i:09}"},
               job={"config_hash": f"{i + 1:x}", "failures": [
                   {"message": f"no route to db{i}", "count": 1,
                    "samples": [{"node": "shard1", "message": f"no route to db{i}"}]}]})
        for i in range(HOSTS)))
    table(f"An aggregator with {HOSTS:,} hosts", *COLUMNS)
    for path in ("/v1/heatmap?group_by=rack", "/v1/hosts?limit=10000&sort=eta",
                 "/metrics?per_host=1", "/v1/jobs?group_by=rack", "/v1/job?job=j",
                 "/v1/failures?limit=10000", "/v1/labels"):
        aggregator.stop()
        assert aggregator.start().job("j")["hosts"] == HOSTS
        measure(path, aggregator, curl(aggregator.server + path))


with Lab() as made:
    measure_agent(made)
    measure_aggregator(made)
