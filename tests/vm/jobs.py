"""Jobs on three shards, for the packaged agent in the VM."""

import json

from machine import AGGREGATOR

SHARDS = ["s1", "s2", "s3"]
SETTINGS = {
    "agent": {"aggregators": ["tcp://127.0.0.1:7400"], "stop_grace_sec": 1},
    "bistro_settings": {"nodes": {"levels": ["db"], "node_order": "original", "node_sources": [
        {"source": "manual", "prefs": {shard: [] for shard in SHARDS}}]}}}
JOBS = "/etc/bistro/agent.d/20-jobs.json"
# Each run leaves its node and its process ID, and the second shard's waits for a gate.
RECORDED = """
    echo $$ >/srv/work/$BISTRO_JOB.pid; echo $BISTRO_NODE >>/srv/work/$BISTRO_JOB
    until [ $BISTRO_NODE != s2 ] || [ -e /srv/work/$BISTRO_JOB.gate ]; do sleep 1; done"""


def drop_in(vm, name, script, **more):
    vm.write(JOBS, json.dumps({f"bistro_job->{name}": {
        "owner": "test", "exec": ["sh", "-c", script], "backoff": ["fail"],
        "kill_orphan_tasks_after_sec": 0, **more}}))


def start_until_gate(vm, name, **more):
    """Leaves s1 done and s2 running, and returns the process ID of s2's task."""
    drop_in(vm, name, RECORDED, **more)
    vm.wait_job(name, done=1, running=1)
    vm.wait(f"grep -x s2 /srv/work/{name}")
    return vm.run(f"cat /srv/work/{name}.pid")


def finish(vm, name):
    """Opens the gate, and returns the node of every run that there has been."""
    vm.run(f"touch /srv/work/{name}.gate")
    vm.wait_job(name, AGGREGATOR, done=3)
    return vm.run(f"cat /srv/work/{name}").split()


def cgroup_of(vm, pid):
    return "/sys/fs/cgroup" + vm.run(f"cat /proc/{pid}/cgroup").removeprefix("0::")
