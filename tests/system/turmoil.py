"""Runs tasks while the agent is killed, upgraded and reconfigured at random, and then checks the
tasks' own records. witness.c says how they are kept."""

import collections
import contextlib
import fcntl
import http.client
import itertools
import os
import random
import signal
import time

from harness import BUILD, source, sourced, slots, wait_for

DISKS = 4
JOBS = ("a", "b")


class Chaos:
    def __init__(self, agent, shards_per_disk, seed):
        self.agent = agent.install()
        self.random = random.Random(seed)
        self.shards_per_disk = shards_per_disk
        self.task_count = DISKS * shards_per_disk * len(JOBS)
        self.shown = set()
        self.events = collections.Counter()

    def reconfigure(self):
        host, disk = self.random.randint(2, 6), self.random.randint(1, 3)
        job = {"owner": "chaos", "backoff": [1, "repeat"], "exec": [
            str(BUILD / "tests/system/witness"), str(self.agent.folder), "{job}", "{node}",
            str(self.random.choice([1, 10, 40])),
            "host", str(host), "{disk}", str(disk), "{node}", "1"]}
        more = self.more_config()
        jobs = {"a": job, "b": {**job, "depends_on": ["a"], "cancel": ["true"]}}
        for name, keys in more.pop("jobs", {}).items():
            jobs[name] = {**jobs.get(name, {}), **keys}
        self.agent.configure(
            self.nodes(), jobs,
            {"instance": {"cpu": slots(host)}, "disk": {"io": slots(disk)},
             "db": {"lock": slots(1)}},
            scheduler=self.random.choice(["roundrobin", "randomized_priority", "long_tail"]),
            **more)

    def nodes(self):
        return sourced(source("range_label", start=1, end=DISKS, format="d{i}"),
                       source("range_label", parent_level="disk", start=1,
                              end=self.shards_per_disk),
                       levels=["disk", "db"], node_order=self.random.choice(["random", "original"]))

    def more_config(self):
        return {}

    def note_what_is_shown_as_done(self):
        done = set()
        with contextlib.suppress(OSError, http.client.HTTPException):
            for job, offset in itertools.product(JOBS, range(0, self.task_count // 2, 10000)):
                page = self.agent.get(f"/v1/tasks?job={job}&state=done&limit=10000&offset={offset}")
                done.update((job, task["node"]) for task in page["tasks"])
        with open(self.agent.folder / "record", "a") as record:
            fcntl.flock(record, fcntl.LOCK_EX)
            record.writelines(f"shown {job} {node} \n" for job, node in done - self.shown)
        self.shown |= done

    def kill_keepers(self):
        for keeper in self.agent.helpers("bistro-keeper"):
            with contextlib.suppress(ProcessLookupError):
                os.kill(keeper, signal.SIGKILL)

    def crash(self):
        self.agent.stop(signal.SIGKILL)
        if self.random.random() < 0.2:
            # Also while it is starting.
            self.agent.start(wait=False)
            time.sleep(self.random.uniform(0, 0.02))
            self.agent.stop(signal.SIGKILL)
        self.agent.start()

    def upgrade(self):
        self.agent.process.send_signal(signal.SIGUSR2)

    def edit(self):
        self.reconfigure()
        self.agent.process.send_signal(signal.SIGHUP)

    def run(self, kills):
        self.reconfigure()
        self.agent.start()
        while self.events["crash"] < kills:
            time.sleep(self.random.uniform(0, 0.12))
            self.note_what_is_shown_as_done()
            operation = self.random.choice(
                [self.crash] * 4 + [self.upgrade, self.edit] * 2 + [self.kill_keepers])
            operation()
            self.events[operation.__name__] += 1
        self.finish()
        return self.check()

    def finish(self):
        self.left_at_the_end = self.task_count - len(self.shown)
        while len(self.shown) < self.task_count:
            before = len(self.shown)
            wait_for(lambda: time.sleep(0.3) or self.note_what_is_shown_as_done()
                     or len(self.shown) > before, "progress")

    def check(self):
        shown, starts = set(), collections.Counter()
        for what, job, node, scopes in self.agent.record():
            if what == "shown":
                shown.add((job, node))
                continue
            assert (job, node) not in shown, f"{job} on {node} ran after it was shown as done"
            assert job == "a" or starts["a", node], f"b on {node} ran before a"
            starts[job, node] += 1
            # A task that ran twice at once would be over its own node's limit of 1.
            for scope in scopes.split():
                holders, limit = map(int, scope.split("=")[1].split("/"))
                assert holders <= limit, f"{job} on {node} started with {scope}"
        assert set(starts) == shown and len(shown) == self.task_count
        return {"tasks": self.task_count, "reruns": sum(starts.values()) - self.task_count,
                "tasks left after the last operation": self.left_at_the_end,
                "upgrades that went ahead": self.agent.log.count("upgraded in place"),
                **self.events}
