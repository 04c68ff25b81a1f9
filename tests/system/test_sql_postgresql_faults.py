"""bistro-sql on PostgreSQL, through crashes, failovers, poolers and bad links."""

import contextlib
import json
import os
import select
import signal
import socket
import subprocess
import threading

from harness import BUILD, PATIENCE, assert_no_sanitizer_report, wait_for
from postgresql_tasks import (ENVIRONMENT, GATED, Database, PgBouncer,  # noqa: F401
                              fresh_database, shared_server, start_server)


class Link(contextlib.AbstractContextManager):
    """Stands between clients and a server. It loses the replies to the first `losses` COMMITs."""

    def __init__(self, folder, server, losses):
        folder.mkdir()
        self.folder, self.server, self.losses = folder, server, losses
        self.listener = socket.socket(socket.AF_UNIX)
        self.listener.bind(f"{folder}/.s.PGSQL.5432")
        self.listener.listen()
        threading.Thread(target=self.accept, daemon=True).start()

    def __exit__(self, *_):
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                client = self.listener.accept()[0]
                threading.Thread(target=self.relay, args=[client], daemon=True).start()

    def relay(self, client):
        with client, socket.socket(socket.AF_UNIX) as server, contextlib.suppress(OSError):
            server.connect(f"{self.server.folder}/.s.PGSQL.5432")
            while True:
                source = select.select([client, server], [], [])[0][0]
                data = source.recv(65536)
                if source is server and b"COMMIT\0" in data and self.losses:
                    self.losses -= 1
                    return
                if not data:
                    return
                (server if source is client else client).sendall(data)


class Watch(contextlib.AbstractContextManager):
    def __init__(self, url, signals, **database):
        request = {"database": {"url": url, **database}, "every_ms": 20, "signals": signals}
        self.process = subprocess.Popen(
            [BUILD / "bistro-sql", "watch"], env={**ENVIRONMENT, "BISTRO_SQL": json.dumps(request)},
            stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)

    def until(self, condition):
        def matches():
            line = json.loads(self.process.stdout.readline())
            return condition(line) and line
        return wait_for(matches)

    def __exit__(self, *_):
        self.process.stdout.close()
        try:
            assert self.process.wait(PATIENCE) == 0
        finally:
            self.process.kill()
            assert_no_sanitizer_report(self.process.stderr.read())


def test_a_lost_reply_to_commit_repeats_nothing(db, lab):
    db.fill().run("SELECT 1", job="first")
    link = lab.enter_context(Link(lab.folder / "link", db.server, losses=4))
    db.url = db.url.replace(str(db.server.folder), str(link.folder))
    db.run(["UPDATE {table} SET n = n + 10", GATED])
    assert db.counts() == {11: 1000} and link.losses == 0


def test_runners_that_race_and_are_killed_change_each_row_once(db):
    db.fill(20000, pause=15000)
    with db.gate():
        for _ in range(4):
            tasks = [db.start(GATED, chunk_ms=2) for _ in range(2)]
            for task in tasks:
                task.process.stdout.readline()
            for task in tasks:
                task.process.kill()
    assert db.counts().keys() == {0, 1}
    for task in [db.start(GATED, chunk_ms=2) for _ in range(3)]:
        assert task.end().data["changed"] == 20000
    assert db.counts() == {1: 20000}


def test_a_run_goes_on_through_an_ended_session_and_a_crash_of_the_server(db):
    db.fill()
    with db.gate():
        task = db.start_to_gate()
        first, = db.wait_backends("wait_event = 'advisory'")
        db.sql(f"SELECT pg_terminate_backend({first})")
        db.wait_backends(f"wait_event = 'advisory' AND pid <> {first}")
        db.server.stop()
    db.server.start()
    task.end()
    assert db.counts() == {1: 1000}


def test_a_standby_is_watched_and_carries_on_after_a_failover_that_loses_commits(lab):
    primary = start_server(lab, "primary")
    db = lab.enter_context(Database(primary)).fill(3000, pause=2000)
    standby = start_server(lab, "standby", primary=primary, cluster_name="east",
                           wal_retrieve_retry_interval=50)
    standby_url = db.url.replace("/primary", "/standby")
    watch = lab.enter_context(Watch(db.url, ["replica_lag"]))
    own = lab.enter_context(Watch(standby_url, ["replica_lag"]))
    db.run("SELECT 1", job="first")
    db.run_part()
    replicated = db.counts()
    wait_for(lambda: db.records(database=standby_url) == db.records())
    assert "on the primary" in db.run(database=standby_url, result="error_backoff").error
    db.run("SELECT FROM {table} WHERE {chunk}", database=standby_url, checkpoint="agent")

    own.until(lambda line: line.get("replica_lag", 1) < 0.1)
    standby.sql("SELECT pg_wal_replay_pause()")
    db.sql("CREATE TABLE noise ()")
    assert own.until(lambda line: line.get("replica_lag", 0) > 0.3)["role"] == "standby"
    standby.sql("SELECT pg_wal_replay_resume()")
    watch.until(lambda line: line["replica_lag"] > 0)
    watch.until(lambda line: line["replica_lag"] == 0)

    # Nothing more reaches the standby, and no reply of its own tells of that.
    sender = int(primary.sql("SELECT pid FROM pg_stat_replication"))
    os.kill(sender, signal.SIGSTOP)
    try:
        db.run(GATED)
        with Watch(db.url, ["replica_lag"]) as late, \
                Watch(db.url, ["replica_lag"], ignore_replicas=["ea*"]) as lenient:
            assert late.until(lambda line: line["replica_lag"] > 0.5)["replica"] == "east"
            assert [lenient.until(bool)["replica_lag"] for _ in range(5)] == [0] * 5
    finally:
        primary.process.send_signal(signal.SIGQUIT)
        os.kill(sender, signal.SIGKILL)
    primary.stop()
    watch.until(lambda line: "error" in line and "role" not in line)
    standby.sql("SELECT pg_promote()")
    own.until(lambda line: line.get("role") == "primary")

    db.server, db.url = standby, standby_url
    assert db.counts() == replicated and not db.records(job="fill")[0]["done"]
    db.run(GATED)
    assert db.counts() == {1: 3000}
    primary.start()
    watch.until(lambda line: line.get("role") == "primary")


def test_load_is_watched_on_one_connection_by_a_role_that_may_see_it(db):
    db.fill().sql("CREATE ROLE watcher LOGIN")
    url = db.url.replace("worker", "watcher")
    with Watch(url, ["active_queries", "lock_waits", "latency"]) as watch:
        line = watch.until(bool)
        assert "GRANT pg_read_all_stats" in line["error"] and "lock_waits" not in line
        assert line["role"] == "primary" and line["latency"] > 0
        connections = "SELECT pid FROM pg_stat_activity WHERE usename = 'watcher'"
        pid = int(db.sql(connections))
        db.sql("GRANT pg_read_all_stats TO watcher")
        with db.gate():
            db.start_to_gate()
            db.enter_context(db.session("SELECT pass(600)", wait=False))
            db.enter_context(db.session("SELECT pg_sleep(600)", wait=False))
            watch.until(lambda line: (line.get("active_queries"), line.get("lock_waits")) == (2, 1))
        assert int(db.sql(connections)) == pid
    assert 'did you mean "latency"' in db.call("watch", {"signals": ["latancy"]}, status=1)


def test_a_pooler_in_transaction_mode_works_and_is_left_with_no_setting_of_ours(db, lab):
    db.fill().sql("ALTER TABLE t OWNER TO worker")
    pooler = lab.enter_context(PgBouncer(lab.folder / "pooler", db.server))
    db.url = db.url.replace(str(db.server.folder), str(pooler.folder))
    steps = ["SET work_mem = '7MB'", GATED]
    db.run_part(sql=steps)
    wait_for(lambda: not db.backends("state <> 'idle'"))
    for task in [db.start(steps, chunk_ms=1) for _ in range(2)]:
        task.end()
    assert db.counts() == {1: 1000}
    db.run("VACUUM {table}", job="vacuum")
    assert "ALTER ROLE" in db.run("VACUUM FULL {table}", job="full", result="error_backoff").error
    assert pooler.run("psql", "-XAt", "-U", "worker", db.name, "-c", "SELECT name FROM pg_settings "
                      "WHERE source = 'session' AND name <> 'application_name'") == ""
