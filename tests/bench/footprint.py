"""The memory, CPU and delays of the agent and its helper processes together. A MB is 10^6 bytes.

Idle: the agent has run 10 jobs on 1,000 files of a `directory` source, has retired its keepers,
and reports to an aggregator. PSS splits a library's pages with whatever else maps them, here the
aggregator and Python, so the figure is also given as if nothing else did.

Large: a `script` source lists the nodes, and 5 jobs that sleep share 4 slots. A start is timed
until the first task has made its mark. The 4 million results are a random choice, written in
random order as a real run would, and evicted from the page cache before each start. The loop's
hold-up is the slowest reply to back-to-back requests for /healthz while the change takes effect.
Times are medians of three, or of 200 for /v1/jobs; 10 million nodes get one run.

A running task: the growth in PSS from 1 to 201 sleeping tasks, without the tasks' own.
"""

import contextlib
import os
import sqlite3
import time
from collections import Counter
from pathlib import Path
from statistics import median
from threading import Event, Thread

from figures import row, table, target
from harness import Lab, numbered, shell, slots, source, sourced, wait_for

MB = 10**6
JOBS = [f"job{i}" for i in range(5)]
SLEEP = shell("mark start; exec sleep 3600")


def processes(agent):
    roles = "bistro-keeper", "bistro-sender", "bistro-control"
    return [agent.process.pid, *(pid for role in roles for pid in agent.helpers(role))]


def proc_number(pid, file, key):
    lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(key + ":"))


def pss(agent):
    return sum(proc_number(pid, "smaps_rollup", "Pss") for pid in processes(agent)) * 1024


def unshared_memory(agent):
    """Each process's own pages, and each mapped file's pages once and in full."""
    own, files = 0, Counter()
    for pid in processes(agent):
        for key, *words in map(str.split, Path(f"/proc/{pid}/smaps").read_text().splitlines()):
            if not key.endswith(":"):
                mapping = tuple(words[1:])
            elif key == "Rss:":
                resident = int(words[0])
            elif key == "Anonymous:":
                own += int(words[0])
                files[mapping] = max(files[mapping], resident - int(words[0]))
    return (own + sum(files.values())) * 1024


def cpu_seconds(pids):
    """By the clock that clock_getcpuclockid(3) gives, which counts ended threads too."""
    return sum(time.clock_gettime(~pid << 3 | 2) for pid in pids)


def disk_state(agent, pids):
    return (sum(proc_number(pid, "io", "write_bytes") for pid in pids),
            {path: path.stat().st_mtime_ns for path in agent.data.rglob("*")})


def idle(lab):
    aggregator, agent, shards = lab.aggregator().start(), lab.agent(), lab.folder / "shards"
    shards.mkdir()
    for i in range(1000):
        (shards / f"shard-{i:04}.db").touch()
    jobs = {f"job{i}": {"owner": "", "exec": ["true"]} for i in range(10)}
    agent.configure(sourced(source("directory", path=str(shards), glob="*.db")), jobs,
                    {"instance": {"io": slots(4)}}).start("--aggregator", aggregator.address)
    for name in jobs:
        aggregator.wait_job(name, done=1000)
    wait_for(lambda: not agent.helpers("bistro-keeper"))
    time.sleep(1)  # A keeper's writes count as the agent's from when it is reaped.

    seconds, pids = 30, processes(agent)
    cpu, (written, times) = cpu_seconds(pids), disk_state(agent, pids)
    time.sleep(seconds)
    cores = (cpu_seconds(pids) - cpu) / seconds
    written_after, times_after = disk_state(agent, pids)
    assert processes(agent) == pids and aggregator.hosts()[agent.name]["state"] == "live"
    table("Idle, with 1,000 shards and 10 jobs", "What", "Figure", "Target")
    row("Memory (PSS)", f"{pss(agent) / MB:.1f} MB", target("8 MB", pss(agent) < 8 * MB))
    row("If no other program shared its libraries", f"{unshared_memory(agent) / MB:.1f} MB", "")
    row("CPU", f"{cores:.3%} of a core", target("0.1%", cores < 0.001))
    row(f"Disk writes in {seconds} s", f"{written_after - written} bytes",
        target("none", (written, times) == (written_after, times_after)))


class Large:
    """An agent with many nodes."""

    def __init__(self, lab, count):
        self.agent, self.count, self.edits = lab.agent(), count, 0
        self.names = self.agent.folder / "names"
        with open(self.names, "w") as names:
            names.writelines(f"shard-{i:08}\n" for i in range(count))
        lister = self.agent.script("list", 'exec cat "$HERE/names"')
        self.agent.configure(sourced(source("script", script=lister)), dict.fromkeys(JOBS, SLEEP),
                             {"instance": {"io": slots(4)}, "db": {"lock": slots(1)}},
                             agent={"max_nodes": 2 * count})

    def restart(self):
        """Returns the seconds until the first task."""
        if self.agent.process:
            self.agent.stop()
        for path in self.agent.data.glob("*.db"):
            with open(path) as file:
                os.fsync(file)
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        marks, started = len(self.agent.record()), time.perf_counter()
        self.agent.start(wait=False)
        self.agent.wait_marks("start", marks + 1)
        seconds = time.perf_counter() - started
        self.agent.wait_marks("start", marks + 4)
        assert all(self.agent.job(name)["total"] == self.count for name in JOBS)
        return seconds

    def store_results(self, count):
        self.agent.stop()
        with contextlib.closing(sqlite3.connect(self.agent.data / "statuses.db")) as db:
            db.executescript(f"""
                PRAGMA journal_mode = OFF; PRAGMA cache_size = -1000000;
                PRAGMA ignore_check_constraints = ON; DELETE FROM statuses;
                WITH RECURSIVE numbers(i) AS (
                    SELECT 0 UNION ALL SELECT i + 1 FROM numbers LIMIT {self.count * len(JOBS)})
                INSERT INTO statuses (job, node, state, result_bits, time, attempts, delay_sec,
                                      last_delay_sec, retry_at_ms)
                SELECT 'job' || (i % {len(JOBS)}), printf('shard-%08d', i / {len(JOBS)}), 'done', 4,
                       {int(time.time())}, 1, 0, 0, 0 FROM numbers
                ORDER BY random() LIMIT {count};
                PRAGMA journal_mode = WAL""")

    def reply_seconds(self, path):
        started = time.perf_counter()
        self.agent.get(path)
        return time.perf_counter() - started

    def hold_up(self, change):
        replies, changed = [], Event()

        def ask():
            while not changed.is_set():
                replies.append(self.reply_seconds("/healthz"))
        asker = Thread(target=ask)
        asker.start()
        try:
            change()
        finally:
            changed.set()
            asker.join()
        return max(replies)

    def edit_config(self, filters):
        """Adds a slot, and gives the first job the filters."""
        self.edits += 1
        self.agent.drop_in("edit.json", {
            "bistro_settings": {"resources": {"instance": {"io": {"limit": 4 + self.edits}}}},
            "bistro_job->" + JOBS[0]: {"filters": {"db": filters}}})
        wait_for(lambda: sum(job["running"] for job in self.agent.get("/v1/jobs")["jobs"])
                 == 4 + self.edits)

    def edit_hold_up(self, **filters):
        return self.hold_up(lambda: self.edit_config(filters))

    def add_node(self):
        with open(self.names, "r+") as names:
            old = names.read()
            names.seek(0)
            names.write(f"shard-{self.count:08}\n" + old)
        self.count += 1

    def refresh_nodes(self):
        self.agent.ctl("reload")
        self.agent.wait_job(JOBS[0], total=self.count)

    def refresh_hold_up(self):
        self.add_node()
        return self.hold_up(self.refresh_nodes)


def large(lab, count, rounds, has_targets):
    def report(what, figure, unit, most):
        row(what, f"{figure:,.{2 if figure < 10 else 0}f} {unit}",
            target(f"{most} {unit}", figure < most) if has_targets else "")

    def median_of(measure, times=rounds):
        return median(measure() for _ in range(times))

    host = Large(lab, count)
    table(f"{count:,} nodes and 5 jobs", "What", "Figure", "Target")
    report("First task after a start", median_of(host.restart), "s", 2)
    if has_targets:
        host.store_results(4 * 10**6)
        report("The same with 4 million results on disk", median_of(host.restart), "s", 5)
        assert sum(host.agent.job(name)["done"] for name in JOBS) == 4 * 10**6
    report("Memory (PSS)", pss(host.agent) / MB, "MB", 200)
    report("`/v1/jobs`", 1000 * median_of(lambda: host.reply_seconds("/v1/jobs"), 200), "ms", 5)
    report("A node refresh holds up the loop", 1000 * median_of(host.refresh_hold_up), "ms", 100)
    report("A config edit holds up the loop", 1000 * median_of(host.edit_hold_up), "ms", 100)
    for key, value in ("fraction_of_nodes", 0.5), ("whitelist_regex", "^shard-.*[0-4]$"):
        report(f"The same if one job has a `{key}`",
               1000 * median_of(lambda: host.edit_hold_up(**{key: value})), "ms", 100)
        assert abs(host.agent.job(JOBS[0])["total"] / count - 0.5) < 0.01
    report("Memory after those (PSS)", pss(host.agent) / MB, "MB", 200)
    report("The agent's peak (RSS), with two trees during a refresh",
           proc_number(host.agent.process.pid, "status", "VmHWM") * 1024 / MB, "MB", 200)
    assert host.agent.stop() == 0


def running_tasks(lab):
    more = 200
    agent = lab.agent().configure(numbered(1000), {"j": SLEEP}, {"instance": {"io": slots(1)}})
    agent.start().wait_marks("start", 1)
    before = pss(agent)
    agent.change({"bistro_settings": {"resources": {"instance": {"io": {"limit": 1 + more}}}}})
    agent.wait_marks("start", 1 + more)
    assert len(agent.helpers("bistro-keeper")) == 1 + more
    each = (pss(agent) - before) / more / 1000
    table("Running tasks", "What", "Figure", "Target")
    row("Memory for each (PSS)", f"{each:.0f} KB", target("300 KB", each < 300))


for part, *args in (idle,), (running_tasks,), (large, 10**6, 3, True), (large, 10**7, 1, False):
    with Lab() as lab:
        part(lab, *args)
