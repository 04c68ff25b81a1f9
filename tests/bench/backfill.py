"""bistro-sql's backfill beside a hand-written loop, and its listing of many tables.

    backfill.py [--rows N] [--rounds N] [--chunk-ms MS]... [--databases N] [--faults N]
                [ENGINE]...

The loop is the fastest that a DBA could write: the server's own client runs ready-made statements
of 1,000 rows each on one connection, each in a transaction of its own, and keeps no checkpoint.
Each run gets a new table, and the order of the runs turns from round to round.

A purge of the older half of a table on MariaDB is timed beside pt-archiver in the same way.

Then two runners share one backfill on PostgreSQL while they, their sessions and the server are
killed at random, and every row must have been changed once.
"""

import argparse
import json
import random
import sqlite3
import statistics
import subprocess
import time

from databases import MariaDB, PostgreSQL
from figures import row, table, target
from harness import BUILD, Lab

CHANGE = "UPDATE {} SET n = n + 1, email_lower = lower(email) WHERE {}"
COLUMNS = "id {} PRIMARY KEY, email varchar(80), email_lower varchar(80), n int NOT NULL"


class OnPostgreSQL:
    node = "shop.public.users"

    def __init__(self, lab):
        self.server = lab.enter_context(PostgreSQL(lab.folder / "postgresql", autovacuum="off"))
        self.url = f"postgresql://postgres@/postgres?host={self.server.folder}"
        self.server.sql("CREATE DATABASE shop")

    def sql(self, text):
        return subprocess.run(self.server.client("shop"), env=self.server.environment(), input=text,
                              text=True, check=True, stdout=subprocess.PIPE).stdout.strip()

    def fill(self, rows):
        self.sql(f"""SET client_min_messages = error; DROP TABLE IF EXISTS users;
            CREATE TABLE users ({COLUMNS.format("bigint")});
            INSERT INTO users SELECT i, 'User' || i || '@Example.org', NULL, 0
            FROM generate_series(1, {rows}) AS i; VACUUM ANALYZE users; CHECKPOINT""")


class OnMariaDB(OnPostgreSQL):
    node = "shop.users"

    def __init__(self, lab):
        self.server = MariaDB(lab.folder / "mariadb")
        self.server.storage[-1] = "--innodb-log-file-size=96M"
        lab.enter_context(self.server)
        self.url = f"mysql://root@/?socket={self.server.socket}&option_file=/dev/null"
        self.server.sql("CREATE DATABASE shop")

    def fill(self, rows):
        self.sql(f"""DROP TABLE IF EXISTS users; CREATE TABLE users ({COLUMNS.format("bigint")});
            INSERT INTO users SELECT seq, concat('User', seq, '@Example.org'), NULL, 0
            FROM seq_1_to_{rows}; ANALYZE TABLE users""")


class OnSQLite:
    def __init__(self, lab):
        self.path = lab.folder / "shop.db"
        self.url = f"sqlite:{self.path}"
        sqlite3.connect(self.path).execute("PRAGMA journal_mode = WAL").connection.close()
        self.node = bistro_sql("databases", self.url).strip() + ".users"

    def sql(self, text):
        return subprocess.run(["sqlite3", "-bail", self.path], input=text, text=True, check=True,
                              stdout=subprocess.PIPE).stdout.strip()

    def fill(self, rows):
        self.sql(f"""DROP TABLE IF EXISTS users; CREATE TABLE users ({COLUMNS.format("integer")});
            INSERT INTO users SELECT value, 'User' || value || '@Example.org', NULL, 0
            FROM generate_series(1, {rows});""")


ENGINES = {"postgresql": OnPostgreSQL, "mariadb": OnMariaDB, "sqlite": OnSQLite}


def bistro_sql(mode, url, wrapper=(), **request):
    return subprocess.run([*wrapper, BUILD / "bistro-sql", mode], text=True, check=True,
                          input=json.dumps({"database": url, **request}),
                          stdout=subprocess.PIPE).stdout


def backfill(lab, name, options):
    engine = ENGINES[name](lab)
    loop = "".join(CHANGE.format("users", f"id > {start} AND id <= {start + 1000};\n")
                   for start in range(0, options.rows, 1000))
    peak = lab.folder / "peak"
    times = {who: [] for who in ["loop", *options.chunk_ms]}
    order = list(times)
    for number in range(options.rounds):
        for who in order:
            engine.fill(options.rows)
            started = time.monotonic()
            if who == "loop":
                engine.sql(loop)
            else:
                bistro_sql("run", engine.url, ["time", "-f", "%M", "-o", peak], node=engine.node,
                           job=f"{who}-{number}", sql=CHANGE.format("{table}", "{chunk}"),
                           chunk_ms=who)
            times[who].append(time.monotonic() - started)
            assert int(engine.sql("SELECT count(*) FROM users WHERE n = 1;")) == options.rows
        order.append(order.pop(0))
    for who in options.chunk_ms:
        ratios = [ours / theirs for ours, theirs in zip(times[who], times["loop"])]
        ratio = statistics.median(ratios)
        row(name, who or "default", f"{statistics.median(times['loop']):.2f}",
            f"{statistics.median(times[who]):.2f}",
            f"{ratio:.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
            f"{int(peak.read_text()) / 1024:.1f}", target("1.25", ratio <= 1.25))


def purge(lab, options):
    engine = OnMariaDB(lab)
    old = f"n = 0 AND id <= {options.rows // 2}"
    archiver = ["pt-archiver", "--purge", "--bulk-delete", "--limit=1000", "--commit-each",
                "--primary-key-only", "--no-check-charset", "--no-version-check", f"--where={old}",
                f"--source=F={engine.server.client_file},S={engine.server.socket},D=shop,t=users"]
    times = {"pt-archiver": [], "bistro-sql": []}
    for number in range(options.rounds):
        for who in sorted(times, reverse=number % 2):
            engine.fill(options.rows)
            started = time.monotonic()
            if who == "pt-archiver":
                subprocess.run(archiver, env=engine.server.environment(), check=True)
            else:
                bistro_sql("run", engine.url, node=engine.node, job=f"purge-{number}",
                           sql="DELETE FROM {table} WHERE {chunk} AND " + old)
            times[who].append(time.monotonic() - started)
            assert int(engine.sql("SELECT count(*) FROM users")) == options.rows - options.rows // 2
    ratios = [ours / theirs for ours, theirs in zip(times["bistro-sql"], times["pt-archiver"])]
    ratio = statistics.median(ratios)
    table(f"A purge of half of {options.rows:,} rows on MariaDB",
          "pt-archiver, s", "bistro-sql, s", "Ratio", "Target")
    row(*(f"{statistics.median(seconds):.2f}" for seconds in times.values()),
        f"{ratio:.2f} ({min(ratios):.2f} to {max(ratios):.2f})", target("1", ratio <= 1))


def listing(lab, databases):
    server = lab.enter_context(PostgreSQL(lab.folder / "many", fsync="off", log_connections="on"))
    server.sql("".join(f"CREATE TABLE t{n} (id int);" for n in range(100)), "template1")
    for number in range(databases):
        server.sql(f"CREATE DATABASE shard{number}")
    url = f"postgresql://postgres@/postgres?host={server.folder}"

    def connections():
        return server.log_path.read_text().count("connection authorized")

    before, started = connections(), time.monotonic()
    nodes = bistro_sql("databases", {"url": url, "databases": ["shard*"]}).split()
    tables = sum(len(bistro_sql("tables", url, node=node).split()) for node in nodes)
    assert tables == 100 * databases
    table("Listing on PostgreSQL, one database at a time",
          "Databases", "Tables", "Seconds", "Connections")
    row(len(nodes), tables, f"{time.monotonic() - started:.2f}", connections() - before)


def faults(lab, count):
    engine = OnPostgreSQL(lab)
    engine.fill(100000)
    kinds = {"runner killed": 0, "session ended": 0, "server crashed": 0}
    period, runners = 1, [None, None]

    def start():
        request = {"database": engine.url, "job": "fill", "node": engine.node, "period": period,
                   "chunk_ms": 5, "sql": CHANGE.format("{table}", "{chunk}")}
        runner = subprocess.Popen(
            [BUILD / "bistro-sql", "run"], env={"BISTRO_SQL": json.dumps(request)},
            stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        lab.callback(runner.kill)
        return runner

    for _ in range(count):
        if any(runner and runner.poll() == 0 for runner in runners):
            period += 1
            for runner in runners:
                runner.wait()
        runners = [runner if runner and runner.poll() is None else start() for runner in runners]
        time.sleep(random.uniform(0.02, 0.2))
        kind, = random.choices(list(kinds), weights=[10, 5, 1])
        kinds[kind] += 1
        if kind == "runner killed":
            random.choice(runners).kill()
        elif kind == "session ended":
            engine.sql("SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
                       "WHERE application_name LIKE 'bistro-sql%'")
        else:
            engine.server.stop()
            engine.server.start()
    assert start().wait() == 0
    wrong = int(engine.sql(f"SELECT count(*) FROM users WHERE n <> {period}"))
    table("Faults", *map(str.capitalize, kinds), "Backfills", "Rows wrong", "Target")
    row(*kinds.values(), period, wrong, target("0", wrong == 0))


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--rows", type=int, default=1000000)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--chunk-ms", type=int, action="append")
    parser.add_argument("--databases", type=int, default=100)
    parser.add_argument("--faults", type=int, default=300)
    parser.add_argument("engines", nargs="*", default=list(ENGINES))
    options = parser.parse_args()
    options.chunk_ms = options.chunk_ms or [None]
    table(f"A backfill of {options.rows:,} rows; medians of {options.rounds} rounds", "Engine",
          "chunk_ms", "Loop, s", "bistro-sql, s", "Ratio", "Peak memory, MB", "Target")
    for name in options.engines:
        with Lab() as lab:
            backfill(lab, name, options)
    if "mariadb" in options.engines:
        with Lab() as lab:
            purge(lab, options)
    if options.databases:
        with Lab() as lab:
            listing(lab, options.databases)
    if options.faults:
        with Lab() as lab:
            faults(lab, options.faults)


main()
