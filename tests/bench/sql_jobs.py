"""SQL jobs under the real agent, with its default settings.

    sql_jobs.py [lag] [tables]

lag     A backfill on PostgreSQL, whose standby replays for only 20 ms of each 400 and so cannot
        keep up. The standby's lag is sampled four times a second, under the agent and under a
        hand-written loop of 1,000-row statements.
tables  An agent on 10,000 tables in 100 databases: how long it takes to know them, and then what
        it holds while it is idle.
"""

import contextlib
import os
import re
import signal
import statistics
import subprocess
import sys
import threading
import time
from pathlib import Path

from databases import PostgreSQL
from figures import row, table, target
from harness import Lab, wait_for, write_json

ROWS = 1000000
CHANGE = "UPDATE {} SET n = n + 1 WHERE {}"
LAG = """SELECT CASE WHEN pg_last_wal_receive_lsn() = pg_last_wal_replay_lsn() THEN 0
    ELSE extract(epoch FROM clock_timestamp() - pg_last_xact_replay_timestamp()) END"""


def start_agent(lab, server, job):
    agent = lab.agent()
    write_json(agent.config_path, {
        "bistro_settings": {"database": f"postgresql://postgres@/postgres?host={server.folder}"},
        "bistro_job->j": {"owner": "dba", **job}})
    return agent.start()


@contextlib.contextmanager
def slowed(standby):
    pid = int(standby.sql("SELECT pid FROM pg_stat_activity WHERE backend_type = 'startup'"))
    done = threading.Event()

    def brake():
        while not done.wait(0.02):
            os.kill(pid, signal.SIGSTOP)
            time.sleep(0.38)
            os.kill(pid, signal.SIGCONT)

    thread = threading.Thread(target=brake)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def lag_under(lab, who):
    primary = lab.enter_context(PostgreSQL(lab.folder / "primary", autovacuum="off",
                                           wal_keep_size="4GB", max_wal_size="4GB"))
    primary.sql(f"""CREATE TABLE users (id int PRIMARY KEY, n int NOT NULL DEFAULT 0);
        INSERT INTO users SELECT generate_series(1, {ROWS}); VACUUM ANALYZE users""")
    standby = lab.enter_context(PostgreSQL(lab.folder / "standby", primary,
                                           max_standby_streaming_delay=-1))
    primary.sql("CREATE TABLE began ()")
    started, lags = time.monotonic(), []
    with slowed(standby):
        if who == "The agent":
            agent = start_agent(lab, primary, {"tables": "users",
                                               "sql": CHANGE.format("{table}", "{chunk}")})
        else:
            script = lab.folder / "loop.sql"
            script.write_text("".join(CHANGE.format("users", f"id > {n} AND id <= {n + 1000};\n")
                                      for n in range(0, ROWS, 1000)))
            lab.enter_context(subprocess.Popen([*primary.client(None), "-f", script],
                                               env=primary.environment()))
        while standby.sql(f"SELECT n FROM users WHERE id = {ROWS}") != "1":
            lags.append(float(standby.sql(LAG) or 0))
            time.sleep(0.25)
    if who == "The agent":
        agent.ctl("wait", "j")
    row(who, f"{statistics.median(lags):.1f}", f"{max(lags):.1f}",
        f"{time.monotonic() - started:.0f}")


def lag():
    table(f"A backfill of {ROWS:,} rows beside a slow standby; the default threshold is 5 s",
          "Run by", "Median lag, s", "Worst lag, s", "Until the standby has it all, s")
    for who in "A loop", "The agent":
        with Lab() as lab:
            lag_under(lab, who)


def tables():
    with Lab() as lab:
        server = lab.enter_context(PostgreSQL(lab.folder / "many", fsync="off"))
        server.sql("".join(f"CREATE TABLE t{n} (id int);" for n in range(100)), "template1")
        server.sql("".join(f"CREATE DATABASE shard{n};" for n in range(100)))
        started = time.monotonic()
        agent = start_agent(lab, server, {"tables": "*", "sql": "ANALYZE {table}",
                                          "schedule": "0 0 29 2 *"})
        agent.wait_job("j", known=True, total=10000)
        seconds = time.monotonic() - started
        wait_for(lambda: len(agent.helpers("bistro-warden")) == 1)
        status = Path(f"/proc/{agent.process.pid}/status").read_text()
        megabytes = int(re.search(r"VmRSS:\s*(\d+)", status)[1]) * 1024 / 1e6
        connections = int(server.sql("SELECT count(*) - 1 FROM pg_stat_activity "
                                     "WHERE backend_type = 'client backend'"))
        table("An agent on 10,000 tables in 100 databases", "Known after, s", "Idle memory, MB",
              "Idle connections", "Target")
        row(f"{seconds:.1f}", f"{megabytes:.1f}", connections,
            target("10 MB and 1", megabytes < 10 and connections <= 1))


for name in sys.argv[1:] or ["lag", "tables"]:
    {"lag": lag, "tables": tables}[name]()
