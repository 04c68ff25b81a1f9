"""Faults, in a seeded order, for agents that share limits. Only the witnesses are believed."""

import random
import signal

from harness import numbered, slots, wait_for
from stores import Cluster, member, shared, seen_starts, witnessed

LIMITS = {"all": shared(2, 0), "solo": shared(1, 0), "copy": shared(1, 0, per_level="db")}


class SharedChaos:
    """One task, "solo", never ends, so a fault must move it to another host. Short tasks keep two
    more limits busy: one for the fleet, and one for each shard, which all the hosts have."""

    def __init__(self, lab, seed, hosts=3):
        self.lab, self.random, self.store = lab, random.Random(seed), Cluster(lab)
        self.agents, self.wrappers = {}, {}
        for name in (f"host{i}" for i in range(hosts)):
            jobs = {"solo": witnessed(lab, name, 4000000, "solo", 1, level_for_tasks="instance",
                                      resources={"solo": 1, "io": 0}, backoff=[1]),
                    "short": witnessed(lab, name, 150, "all", 2, "{node}", 1,
                                       resources={"all": 1, "copy": 1}, backoff=[1])}
            self.wrappers[name] = self.store.connect(name)
            self.agents[name] = member(
                lab, self.store, name, numbered(20000), jobs, LIMITS,
                {"instance": {"io": slots(2)}}, {"lease_sec": 2},
                kill_subprocess={"kill_wait_ms": 1000})
            self.agents[name].start(wrapper=self.wrappers[name])

    def starts(self, scope):
        return [name for name, _, scopes in seen_starts(self.lab) if scope in scopes]

    def holder(self):
        return self.agents[wait_for(lambda: self.starts("solo"))[-1]]

    def wait_for_another(self, agent):
        wait_for(lambda: self.holder() is not agent, "solo to move")

    def kill(self):
        agent = self.holder()
        agent.stop(signal.SIGKILL)
        agent.start(wrapper=self.wrappers[agent.name])

    def freeze(self):
        agent = self.holder()
        agent.process.send_signal(signal.SIGSTOP)
        try:
            self.wait_for_another(agent)
        finally:
            agent.process.send_signal(signal.SIGCONT)

    def cut_off(self):
        agent = self.holder()
        with self.store.cut_off(agent.name):
            self.wait_for_another(agent)

    def upgrade(self):
        self.holder().ctl("upgrade")

    def run(self, rounds):
        faults = [self.kill, self.freeze, self.cut_off, self.upgrade, self.store.restart,
                  self.store.fail_over] * rounds
        self.random.shuffle(faults)
        for fault in faults:
            fault()
            before = len(self.starts("all"))
            wait_for(lambda: len(self.starts("all")) > before + 2, f"work after {fault.__name__}")
        return {"faults": len(faults), "starts": len(seen_starts(self.lab)),
                "starts of the task that never ends": len(self.starts("solo"))}
