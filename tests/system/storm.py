"""Everything at once: turmoil.py's kills, upgrades and edits, and with them a schedule, listings
that fail or hang, probes, pauses, orders, broken drop-ins, exports and other people's clients.

Now and then the storm lulls. Both daemons must then get on with their work, obey a pause, and come
back to the processes and descriptors that they began with."""

import contextlib
import http.client
import json
import os
import signal
import socket
import subprocess
import time
import urllib.request
from pathlib import Path

from harness import PATIENCE, free_port, is_alive, run, shell, source, sourced, wait_for
from turmoil import DISKS, Chaos

LIST_DISKS = f'[ ! -e "$HERE/fails/host" ] && seq -f d%g {DISKS}'
LIST_SHARDS = """
    [ ! -e "$HERE/hangs/$1" ] || { sleep 600 & wait; }
    [ ! -e "$HERE/fails/$1" ] && seq -f "$1-%%g" %d
"""
PROBE = """
    [ ! -e "$HERE/hangs/probe" ] || { setsid sleep 600 & wait; }
    [ ! -e "$HERE/fails/probe" ] && if [ -e "$HERE/fails/lag" ]; then echo 9; else echo 0; fi
"""
FORBIDDEN = {"bistro_job->forbidden": {"enabled": False}}
ROUTES = ["/v1/jobs", "/v1/job?job=a", "/v1/hosts", "/v1/failures", "/v1/pauses", "/metrics"]
# What a daemon that is restarting or upgrading does to a client.
REFUSALS = OSError, http.client.HTTPException


def resident_kb(daemon):
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return int(status.split("RssAnon:")[1].split()[0])


class Storm(Chaos):
    def __init__(self, lab, shards_per_disk, seed):
        super().__init__(lab.agent(), shards_per_disk, seed)
        self.aggregator = lab.aggregator()
        self.agent.port = free_port()
        self.scripts = {name: self.agent.script(name, body) for name, body in {
            "disks": LIST_DISKS, "shards": LIST_SHARDS % shards_per_disk, "probe": PROBE}.items()}
        for name in "fails", "hangs":
            (self.agent.folder / name).mkdir()
        self.role = "replica"
        self.idle_clients = []

    def nodes(self):
        ticks = [{"cron": {"epoch": {}}, "lifetime": 3}]
        return sourced(
            source("script", script=self.scripts["disks"], refresh_sec=0.3),
            source("script", parent_level="disk", script=self.scripts["shards"], refresh_sec=0.3,
                   timeout_sec=2),
            source("add_time", parent_level="disk", schedule=ticks),
            levels=["disk", "db"], node_order=self.random.choice(["random", "original"]))

    def more_config(self):
        on_shards = {"filters": {"db": {"whitelist_regex": "d.-.*"}}}
        on_times = {"filters": {"db": {"whitelist_regex": "d1:.*"}}, "priority": 100}
        return {
            "jobs": {"a": on_shards, "b": on_shards,
                     "tick": shell('echo $BISTRO_NODE >>"$HERE/ticks"', **on_times),
                     "forbidden": shell('touch "$HERE/forbidden"', **on_shards)},
            "throttles": {"lag": {"probe": [self.scripts["probe"]], "hold_above": 5,
                                  "every_sec": 0.1, "timeout_sec": 0.5}},
            "agent": {"aggregators": [self.aggregator.address], "control": self.aggregator.control,
                      "listen": f"127.0.0.1:{self.agent.port}", "labels": {"role": self.role},
                      "nodes_retry_ms": 100, "prune_after_sec": 1}}

    def try_ctl(self, daemon, *words):
        return run("bistroctl", "--server", daemon.server, *words)

    def spoil_a_source(self):
        name = self.random.choice(["host", "probe", "lag", "d1", "d2", "d3", "d4"])
        (self.agent.folder / self.random.choice(["fails", "hangs"]) / name).touch()

    def mend_sources(self):
        for path in self.agent.folder.glob("[fh]a??s/*"):
            path.unlink()

    def pause(self):
        daemon = self.random.choice([self.agent, self.aggregator])
        body = {"job": self.random.choice(["a", "b", "tick", None]), "force": True,
                "kill": self.random.random() < 0.3,
                "for_sec": self.random.choice([0.05, 0.2, 0.2, None])}
        if daemon is self.aggregator and self.random.random() < 0.5:
            body["labels"] = {"role": self.random.choice(["primary", "replica"])}
        with contextlib.suppress(*REFUSALS):
            assert daemon.request("POST", "/v1/pause", body)[0] == 200

    def resume(self):
        for daemon in self.agent, self.aggregator:
            for job in "a", "b", "tick", None:
                with contextlib.suppress(*REFUSALS):
                    daemon.request("POST", "/v1/resume", {"job": job, "force": True})

    def forgive(self):
        self.aggregator.request("POST", "/v1/forgive", {"job": "a", "force": True})

    def promote(self):
        self.role = "primary" if self.role == "replica" else "replica"
        self.edit()

    def spoil_the_drop_in(self):
        (self.agent.folder / "agent.d/off.json").write_text(self.random.choice(["", "", '{"bis']))
        self.agent.process.send_signal(signal.SIGHUP)

    def mend_the_drop_in(self):
        self.agent.drop_in("off.json", FORBIDDEN)
        self.agent.process.send_signal(signal.SIGHUP)

    def export(self):
        """One that says it is whole has all that was ever shown as done."""
        result = self.try_ctl(self.agent, "export")
        if result.returncode == 0:
            rows = map(json.loads, result.stdout.splitlines())
            assert self.shown <= {(row["job"], row["node"]) for row in rows
                                  if row["state"] == "done"}

    def ask_as_others_do(self):
        port = self.random.choice([self.agent, self.aggregator]).port
        url = f"http://127.0.0.1:{port}{self.random.choice(ROUTES)}"
        if self.random.random() < 0.3:
            subprocess.run(["curl", "-s", "--http1.0", "--noproxy", "*", url],
                           stdout=subprocess.DEVNULL, timeout=PATIENCE)
            return
        with contextlib.suppress(*REFUSALS):
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            opener.open(url, timeout=PATIENCE).read()

    def ask_and_misbehave(self):
        daemon = self.random.choice([self.agent, self.aggregator])
        route = self.random.choice([*ROUTES, "/v1/export", "/v1/tasks?limit=10000"])
        request = f"GET {route} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n"
        with contextlib.suppress(*REFUSALS):
            self.idle_clients.append(socket.create_connection(("127.0.0.1", daemon.port)))
            self.idle_clients[-1].sendall(request[:self.random.choice([9, None, None])].encode())
            if self.random.random() < 0.5:
                self.idle_clients.pop().close()

    def freeze_a_helper(self):
        for pid in self.agent.helpers(self.random.choice(
                ["bistro-keeper", "bistro-warden", "bistro-sender", "bistro-control"]))[:1]:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGSTOP)

    def crash(self):
        """A start has no last good config to compare an empty file with."""
        self.agent.drop_in("off.json", FORBIDDEN)
        super().crash()

    def restart_the_aggregator(self):
        self.aggregator.stop(self.random.choice([signal.SIGTERM, signal.SIGKILL]))
        self.aggregator.start("--control", self.aggregator.control)

    def gentle_operations(self):
        return [self.spoil_a_source, self.pause, self.forgive, self.promote, self.edit, self.export,
                self.spoil_the_drop_in, self.kill_keepers, self.freeze_a_helper,
                *[self.mend_sources, self.resume, self.mend_the_drop_in, self.ask_as_others_do,
                  self.ask_and_misbehave] * 2]

    def all_operations(self):
        return [*self.gentle_operations(), self.upgrade, self.upgrade, self.crash,
                self.restart_the_aggregator]

    def blow(self, operations, count):
        for operation in self.random.choices(operations, k=count):
            time.sleep(self.random.uniform(0, 0.04))
            operation()
            self.events[operation.__name__] += 1
            if self.random.random() < 0.1:
                self.note_what_is_shown_as_done()

    def processes(self):
        """By their environment, so that orphans count too. Zombies have none."""
        names, mark = [], f"HERE={self.agent.folder}\0".encode()
        for folder in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                parent = (folder / "stat").read_text().rsplit(")", 1)[1].split()[1]
                if (int(parent) == self.agent.process.pid
                        or mark in (folder / "environ").read_bytes()):
                    names.append((folder / "comm").read_text().strip() if is_alive(folder.name)
                                 else "zombie")
        return sorted(names)

    def footprint(self):
        """A few idle keepers and wardens stay for reuse, each with one descriptor of the agent."""
        names = self.processes()
        descriptors = [len(os.listdir(f"/proc/{daemon.process.pid}/fd"))
                       for daemon in (self.agent, self.aggregator)]
        for name in ["bistro-keeper"] * 6 + ["bistro-warden"] * 4:
            if name in names:
                names.remove(name)
                descriptors[0] -= 1
        return names, descriptors

    def ticks(self):
        return (self.agent.folder / "ticks").read_text().split()

    def is_steady(self):
        with contextlib.suppress(*REFUSALS):
            return self.agent.answers() and not self.agent.get("/v1/agent")["upgrading"]

    def lull(self):
        while self.idle_clients:
            self.idle_clients.pop().close()
        self.mend_sources()
        self.mend_the_drop_in()
        wait_for(self.is_steady)
        self.resume()
        now, shown = time.time(), len(self.shown)
        wait_for(lambda: self.ticks() and int(self.ticks()[-1].split(":")[1]) > now, "a new tick")
        wait_for(lambda: self.note_what_is_shown_as_done() or len(self.shown) > shown
                 or shown == self.task_count, "progress")

        assert self.aggregator.request("POST", "/v1/pause", {"kill": True, "force": True})[0] == 200
        for job in "a", "b", "tick":
            self.aggregator.wait_job(job, hosts_paused=1, running=0, known=True)
        started = len(self.agent.marks("start"))
        self.aggregator.wait_job("b", done=self.agent.job("b")["done"])
        seen = []
        wait_for(lambda: seen.clear() or seen.append(self.footprint()) or self.is_at_rest(seen[0]),
                 ("the footprint of the start", self.at_first, seen))
        assert len(self.agent.marks("start")) == started, "a task started under a pause"
        assert not (self.agent.folder / "forbidden").exists()
        self.resume()

    def is_at_rest(self, footprint):
        """Between two probes and listings, it has only its two helpers."""
        if footprint[0] != ["bistro-control", "bistro-sender", "installed"]:
            return False
        self.at_first = self.at_first or footprint
        return all(now <= first for now, first in zip(footprint[1], self.at_first[1]))

    def run(self, operations, between_lulls):
        """The second half has no upgrade or restart, which would hide a leak of memory."""
        (self.agent.folder / "ticks").touch()
        self.aggregator.start("--control", self.aggregator.control)
        self.agent.drop_in("off.json", FORBIDDEN)
        self.reconfigure()
        self.agent.start()
        self.at_first = None
        self.lull()
        rounds = operations // between_lulls
        memory = []
        for number in range(rounds):
            is_gentle = number >= rounds // 2
            self.blow(self.gentle_operations() if is_gentle else self.all_operations(),
                      between_lulls)
            self.lull()
            if is_gentle:
                memory.append((resident_kb(self.agent), resident_kb(self.aggregator)))
        self.finish()
        return memory, self.check()
