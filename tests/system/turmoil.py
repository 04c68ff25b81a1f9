"""Runs tasks while the agent is killed, upgraded and reconfigured at random, and then checks the
tasks' own records. witness.c says how they are kept."""

import collections
import contextlib
import fcntl
import http.client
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
        nodes = sourced(source("range_label", start=1, end=DISKS, format="d{i}"),
                        source("range_label", parent_level="disk", start=1,
                               end=self.shards_per_disk),
                        levels=["disk", "db"],
                        node_order=self.random.choice(["random", "original"]))
        self.agent.configure(
            nodes, {"a": job, "b": {**job, "depends_on": ["a"], "cancel": ["true"]}},
            {"instance": {"cpu": slots(host)}, "disk": {"io": slots(disk)},
             "db": {"lock": slots(1)}},
            scheduler=self.random.choice(["roundrobin", "randomized_priority", "long_tail"]))

    def note_what_is_shown_as_done(self):
        done = set()
        with contextlib.suppress(OSError, http.client.HTTPException):
            for offset in range(0, self.task_count, 10000):
                page = self.agent.get(f"/v1/tasks?state=done&limit=10000&offset={offset}")
                done.update((task["job"], task["node"]) for task in page["tasks"])
                if offset + 10000 >= page["total"]:
                    break
        with open(self.agent.folder / "record", "a") as record:
            fcntl.flock(record, fcntl.LOCK_EX)
            record.writelines(f"shown {job} {node} \n" for job, node in done - self.shown)
        self.shown |= done

    def kill_keepers(self):
        for keeper in self.agent.helpers("bistro-keeper"):
            with contextlib.suppress(ProcessLookupError):
                os.kill(keeper, signal.SIGKILL)

    def step(self):
        time.sleep(self.random.uniform(0, 0.12))
        self.note_what_is_shown_as_done()
        event = self.random.choice(["kill"] * 4 + ["upgrade", "reconfigure"] * 2 + ["keepers"])
        if event == "kill":
            self.agent.stop(signal.SIGKILL)
            if self.random.random() < 0.2:
                # Also while it is starting.
                self.agent.start(wait=False)
                time.sleep(self.random.uniform(0, 0.02))
                self.agent.stop(signal.SIGKILL)
            self.agent.start()
        elif event == "upgrade":
            self.agent.process.send_signal(signal.SIGUSR2)
        elif event == "reconfigure":
            self.reconfigure()
            self.agent.process.send_signal(signal.SIGHUP)
        else:
            self.kill_keepers()
        self.events[event] += 1

    def run(self, kills):
        self.reconfigure()
        self.agent.start()
        while self.events["kill"] < kills:
            self.step()
        self.left_after_the_last_kill = self.task_count - len(self.shown)
        while len(self.shown) < self.task_count:
            before = len(self.shown)
            wait_for(lambda: time.sleep(0.3) or self.note_what_is_shown_as_done()
                     or len(self.shown) > before, "progress")
        return self.check()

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
                "kills": self.events["kill"], "keeper kills": self.events["keepers"],
                "upgrades": self.agent.log.count("upgraded in place"),
                "reconfigurations": self.events["reconfigure"],
                "tasks left after the last kill": self.left_after_the_last_kill}
