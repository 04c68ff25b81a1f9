"""A task in chunks goes gently beside live traffic, and no faster than its replicas."""

import signal
import subprocess

from harness import says, wait_for
from postgresql_tasks import (ADD_ONE, Database, fresh_database, shared_server,  # noqa: F401
                              start_server)

SLOW = ADD_ONE + " AND pg_sleep(0.001 + 0 * id) IS NOT NULL"


def done(db):
    return db.counts().get(1, 0)


def test_live_traffic_is_noticed_and_our_other_tasks_are_not_taken_for_it(db, lab):
    db.fill(100000).sql("CREATE TABLE u (LIKE t INCLUDING ALL); INSERT INTO u TABLE t;"
                        "DELETE FROM u WHERE id > 1000; GRANT ALL ON u TO worker")
    task = db.start(SLOW, chunk_ms=5)
    assert "gently" not in db.run(SLOW, table="public.u").log
    (lab.folder / "query").write_text("SELECT 1")
    with subprocess.Popen(["pgbench", "-n", "-R200", "-T600", "-f", lab.folder / "query", db.name],
                          env=db.server.environment(), stdout=subprocess.DEVNULL) as traffic:
        try:
            assert says(task.process.stderr, "has live traffic")
        finally:
            traffic.kill()


def test_a_role_that_cannot_see_the_traffic_works_gently(db):
    db.fill().sql("CREATE ROLE blind LOGIN; GRANT ALL ON t TO blind")
    db.url = db.url.replace("worker@", "blind@")
    assert "cannot see live traffic" in db.run(checkpoint="agent").log


def test_a_rest_follows_each_chunk_and_gives_way_to_a_signal(db):
    task = db.fill().start(SLOW, rest_ratio=1000)
    wait_for(lambda: done(db))
    assert db.wait_backends("state = 'idle' AND state_change < now() - interval '0.5 s'")
    task.end("incomplete", signal=signal.SIGUSR1)


def test_a_task_waits_for_a_standby_that_does_not_replay(lab):
    primary = start_server(lab, wal_level="replica")
    db = lab.enter_context(Database(primary)).fill(1000)
    standby = start_server(lab, "standby", primary=primary)
    wait_for(lambda: primary.sql("SELECT replay_lsn FROM pg_stat_replication"))
    standby.sql("SELECT pg_wal_replay_pause()")
    task = db.start(SLOW, replica_lag_ms=5000)
    assert says(task.process.stderr, "a replica is behind")
    before, looks = done(db), set()
    wait_for(lambda: looks.add(db.sql("SELECT query_start FROM pg_stat_activity "
                                      "WHERE usename = 'worker'")) or len(looks) > 5)
    assert 0 < done(db) == before < 1000
    standby.sql("SELECT pg_wal_replay_resume()")
    task.end()
    assert db.counts() == {1: 1000}
