"""Many hosts that all want one shared limit of 50, in PostgreSQL behind PgBouncer.

Each simulated host is a real `bistro-sql lease`, for which this script plays the agent. A task
takes 2 to 4 s, and its host then asks again. Beyond 1,000 hosts, each process carries the claims
of several, one each. The arguments are numbers of hosts; `chaos` runs 60 faults on real agents.
"""

import heapq
import json
import os
import random
import resource
import secrets
import selectors
import sys
import time
from collections import Counter, deque
from pathlib import Path

from figures import row, table, target
from harness import Lab, process_fields
from shared_turmoil import SharedChaos
from stores import pooled_store, start_broker

LIMIT, LEASE_SEC, MOST_PROCESSES = 50, 30, 1000
SECONDS = float(os.environ.get("BISTRO_SECONDS", 60))


def cpu_seconds(pid):
    """Of a process and its children, both living and reaped."""
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    fields = [process_fields(each) for each in (pid, *children)]
    return sum(int(ticks) for each in fields if each for ticks in each[11:15]) / 100


class Fleet:
    def __init__(self, lab, store, hosts):
        self.selector, self.random = selectors.DefaultSelector(), random.Random(1)
        self.timers, self.owners, self.turns = [], {}, Counter()
        self.freed, self.gaps, self.failures = deque(), [], 0
        self.running, self.peak, self.busy, self.changed = 0, 0, 0, time.monotonic()
        self.brokers = [lab.enter_context(start_broker(store.url, bufsize=0))
                        for _ in range(min(hosts, MOST_PROCESSES))]
        lab.callback(lambda: [broker.kill() for broker in self.brokers])
        for i, broker in enumerate(self.brokers):
            self.selector.register(broker.stdout, selectors.EVENT_READ, bytearray())
            self.send(i, {"do": "greet", "host": f"host{i}", "owner": f"host{i}"})
            self.after(self.random.uniform(0, LEASE_SEC / 5), self.renew, i)
        # They arrive at 200 a second, as when a schedule's splay opens.
        for host in range(hosts):
            self.after(host / 200, self.ask, host)

    def after(self, seconds, action, *arguments):
        heapq.heappush(self.timers, (time.monotonic() + seconds, self.random.random(), action,
                                     arguments))

    def send(self, host, *lines):
        text = "".join(json.dumps(line) + "\n" for line in lines)
        self.brokers[host % len(self.brokers)].stdin.write(text.encode())

    def renew(self, index):
        self.send(index, {"do": "renew"})
        self.after(LEASE_SEC / 5, self.renew, index)

    def ask(self, host, *more):
        claim = secrets.token_hex(8)
        self.owners[claim] = host
        self.send(host, {"do": "want", "id": claim, "job": "dump", "node": "shard",
                         "lease_ms": LEASE_SEC * 1000, "keep_ms": LEASE_SEC * 1000 + 11000,
                         "needs": [{"resource": "dumps", "amount": 1, "limit": LIMIT}]}, *more)

    def count(self, change):
        now = time.monotonic()
        self.busy += self.running * (now - self.changed)
        self.running, self.changed = self.running + change, now
        self.peak = max(self.peak, self.running)

    def start(self, claim):
        self.count(1)
        self.turns[self.owners[claim]] += 1
        if self.freed:
            self.gaps.append(time.monotonic() - self.freed.popleft())
        self.after(self.random.uniform(2, 4), self.end, claim)

    def end(self, claim):
        self.count(-1)
        self.freed.append(time.monotonic())
        self.ask(self.owners.pop(claim), {"do": "drop", "id": claim})

    def run(self, seconds):
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            for key, _ in self.selector.select(max(0, self.timers[0][0] - time.monotonic())):
                *lines, key.data[:] = (key.data + os.read(key.fd, 1 << 16)).split(b"\n")
                for line in lines:
                    self.failures += b'"failing"' in line
                    if b'"granted"' in line:
                        self.start(json.loads(line)["id"])
            while self.timers[0][0] <= time.monotonic():
                _, _, action, arguments = heapq.heappop(self.timers)
                action(*arguments)
        self.count(0)


def measure(hosts):
    with Lab() as lab:
        store = pooled_store(lab, connections=10)
        fleet = Fleet(lab, store, hosts)
        fleet.run(hosts / 200 + 10)
        pids = store.server.process.pid, store.pooler.process.pid
        commits = "SELECT sum(xact_commit) FROM pg_stat_database"
        before = [*map(cpu_seconds, pids), int(store.sql(commits))]
        fleet.count(0)
        fleet.busy, fleet.gaps, began = 0, [], fleet.changed
        fleet.run(SECONDS)
        elapsed = fleet.changed - began
        after = [*map(cpu_seconds, pids), int(store.sql(commits))]
        server, pooler, rate = ((new - old) / elapsed for old, new in zip(before, after))
        clients = len(os.listdir(f"/proc/{pids[1]}/fd"))
    use, gaps = fleet.busy / elapsed / LIMIT, sorted(fleet.gaps)
    assert fleet.peak <= LIMIT
    turns = [fleet.turns[host] for host in range(hosts)]
    row(f"{hosts:,}", f"{use:.1%}", f"{gaps[len(gaps) // 2] * 1000:.0f} ms",
        f"{gaps[-1] * 1000:,.0f} ms", f"{server:.2f}", f"{pooler:.2f}", f"{rate:,.0f}", clients,
        f"{min(turns)} to {max(turns)}", fleet.failures,
        "; ".join([target("95%", use >= 0.95), target("1 s", gaps[-1] <= 1),
                   target("half a core", server + pooler < 0.5)]) if hosts == 1000 else "")


resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
wanted = sys.argv[1:] or ["1000", "10000", "chaos"]
if wanted != ["chaos"]:
    table(f"A limit of {LIMIT}, for {SECONDS:g} s", "Hosts", "Slots used", "Median time to refill",
          "Longest", "PostgreSQL's cores", "PgBouncer's cores", "Transactions a second",
          "PgBouncer's descriptors", "Turns of each host", "Failures", "Targets")
for count in filter(str.isdigit, wanted):
    measure(int(count))
if "chaos" in wanted:
    with Lab() as lab:
        figures = SharedChaos(lab, int(os.environ.get("BISTRO_SEED", 1))).run(rounds=10)
    print("\n" + "; ".join(f"{name}: {count}" for name, count in figures.items()))
    print("No limit was exceeded.")
