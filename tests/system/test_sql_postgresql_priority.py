"""Idle priority inside PostgreSQL: whom it reaches, whom it never does, and the guard."""

import os
import signal
import socket
import subprocess

import pytest

from databases import PostgreSQL
from harness import NOBODY, free_port, run, says, wait_for
from postgresql_tasks import (ADD_ONE, GATED, SETTINGS, Database, PgBouncer,  # noqa: F401
                              fresh_database, shared_server, start_server)
from priorities import (children, idle_children, io_priority, is_idle,  # noqa: F401
                        needs_privilege, started_guard, starving)

pytestmark = needs_privilege
SCAN = "SELECT count(*) FROM {table} WHERE pass(id)"
POSTGRESQL = 2


def start_lowered(db, guard, sql=SCAN):
    """Returns a task that waits at the gate, and its backend, which is idle.

    On a busy machine, a chunk may have starved on its way there. Then it is made to start again."""
    # Or the backend would wake after a second, and might starve then.
    db.sql("ALTER ROLE worker SET deadlock_timeout = '1h'")
    task = db.start_to_gate(sql, retry_ms=600000, **guard.request)

    def lowered():
        backend = db.wait_backends("wait_event = 'advisory'")[0]
        if sql != SCAN and not is_idle(backend):
            db.sql(f"SELECT pg_terminate_backend({backend})")
        return is_idle(backend) and int(backend)
    return task, wait_for(lowered)


@pytest.mark.parametrize("sql, disk", [(SCAN, "idle"), (GATED, "best-effort: prio 7")])
def test_only_the_tasks_own_backend_is_lowered(db, guard, sql, disk):
    with db.fill().gate():
        task, backend = start_lowered(db, guard, sql)
        wait_for(lambda: idle_children(db.server.process.pid) == {backend}
                 and io_priority(backend) == disk)
    task.end()
    guard.wait_empty()
    assert not idle_children(db.server.process.pid)


def test_a_concurrent_index_is_built_at_idle_priority(db, guard):
    db.fill().sql("ALTER TABLE t OWNER TO worker; GRANT CREATE ON SCHEMA public TO worker")
    with db.session("BEGIN; UPDATE t SET n = 0 WHERE id = 1"):
        task = db.start("CREATE INDEX CONCURRENTLY i ON {table} (n)", **guard.request)
        backend, = db.wait_backends("wait_event = 'virtualxid'")
        wait_for(lambda: is_idle(backend) and io_priority(backend) == "best-effort: prio 7")
    task.end()


def test_normal_priority_lowers_nothing(db, guard):
    with db.fill().gate():
        task = db.start_to_gate(SCAN, **{**guard.request, "server_priority": "normal"})
        assert not idle_children(db.server.process.pid) and not any(guard.ledger.iterdir())
    task.end()


def test_the_tasks_parallel_workers_are_lowered_and_another_sessions_are_not(lab, guard):
    db = lab.enter_context(Database(start_server(
        lab, min_parallel_table_scan_size=0, parallel_setup_cost=0, parallel_tuple_cost=0)))
    db.fill(20000).sql("ALTER FUNCTION pass PARALLEL SAFE")
    slow = "SELECT count(*) FROM t WHERE pg_sleep(id * 0 + 1000) IS NULL"

    def workers(user):
        return set(map(int, db.sql("SELECT pid FROM pg_stat_activity WHERE wait_event = 'PgSleep' "
                                   f"AND usename = '{user}'").split()))
    task = db.start(slow, **guard.request)
    with db.session(slow, wait=False):
        wait_for(lambda: len(workers("worker")) == len(workers("postgres")) == 3)
        wait_for(lambda: idle_children(db.server.process.pid) == workers("worker"))
        task.end("incomplete", signal=signal.SIGTERM)
        guard.wait_empty()
        assert not idle_children(db.server.process.pid)


def test_a_starving_backend_is_raised_though_its_task_is_frozen(db, guard):
    db.fill(10).sql("""CREATE TABLE enough (); GRANT SELECT ON enough TO worker;
        CREATE FUNCTION spin() RETURNS bool LANGUAGE plpgsql AS $$ BEGIN
            PERFORM pg_advisory_xact_lock_shared(1);
            WHILE NOT EXISTS (SELECT FROM enough) LOOP END LOOP; RETURN true; END $$""")
    with db.gate():
        # It is not in chunks, so it has no deadline.
        task, backend = start_lowered(db, guard, "UPDATE {table} SET n = n + 1 WHERE spin()")
        task.process.send_signal(signal.SIGSTOP)
    with starving(backend):
        wait_for(lambda: os.sched_getscheduler(backend) == os.SCHED_OTHER)
        assert db.backends("state = 'active'") == [str(backend)]
        assert io_priority(backend) == io_priority(db.server.process.pid)
    db.sql("INSERT INTO enough DEFAULT VALUES")
    task.end(signal=signal.SIGCONT)
    assert db.counts() == {1: 10}


def test_a_starving_scan_is_raised_only_until_it_has_run(db, guard):
    task = db.fill().start("SELECT count(*) FROM (SELECT generate_series(1, 1e15)) AS endless",
                           **guard.request)
    backend, = db.wait_backends("query LIKE '%endless'")
    with starving(backend):
        for expected in True, False, True, False:
            wait_for(lambda: is_idle(backend) == expected)
    task.end("incomplete", signal=signal.SIGTERM)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_guard_that_ends_leaves_no_backend_lowered(db, guard, number):
    with db.fill().gate():
        task, backend = start_lowered(db, guard)
        assert run("bistro-priority", "--ledger", guard.ledger, "--restore").returncode == 0
        wait_for(lambda: is_idle(backend))
        guard.stop(number)
        if number == signal.SIGKILL:
            assert run("bistro-priority", "--ledger", guard.ledger, "--restore").returncode == 0
        assert not is_idle(backend) and io_priority(backend) == io_priority(db.server.process.pid)
        with open(f"/proc/{backend}/autogroup") as group:
            assert group.read().endswith(" nice 0\n")
        guard.start()
    task.end()


def test_a_task_that_gave_up_on_a_frozen_guard_gets_its_backend_again(db, guard):
    with db.fill(200000).gate():
        task, _ = start_lowered(db, guard, GATED)
        guard.process.send_signal(signal.SIGSTOP)
    try:
        wait_for(lambda: db.backends("state = 'idle' AND query LIKE 'SELECT pg_backend_pid%'"))
    finally:
        guard.process.send_signal(signal.SIGCONT)
    before = db.counts()[1]
    wait_for(lambda: db.counts()[1] > before or task.process.poll() is not None)
    task.end(None, signal=signal.SIGUSR1)
    assert task.lines[-1]["result"] in ("incomplete", "done")


def test_a_backfill_on_a_full_core_goes_on_and_says_that_it_rests(db, guard):
    task = db.fill(100000).start(chunk_ms=50, rest_ratio=10, **guard.request)
    with starving(db.wait_backends("true")[0]):
        assert says(task.process.stderr, "no core is free")
    task.end("incomplete", signal=signal.SIGUSR1)


def test_a_backend_is_found_over_loopback_tcp(lab, guard):
    port = free_port()
    server = PostgreSQL(lab.folder / "server", listen_addresses="127.0.0.1", port=port, **SETTINGS)
    server.env["PGPORT"] = str(port)
    lab.enter_context(server).sql("CREATE ROLE worker LOGIN")
    db = lab.enter_context(Database(server)).fill()
    db.url = f"postgresql://worker@127.0.0.1:{port}/postgres"
    with db.gate():
        task, backend = start_lowered(db, guard)
        # The same numbers from another connection are what a remote server's would be.
        with socket.create_connection(("127.0.0.1", port)) as other:
            assert "no process of this host" in guard.refusal(POSTGRESQL, backend, backend, other)
    task.end()


class Contained(PostgreSQL):
    """In a PID namespace of its own."""

    def start(self):
        self.owner = {}
        super().start()
        self.postmaster, = children(self.process.pid)

    def command(self):
        return ["unshare", "--pid", "--fork", "--kill-child", "setpriv", f"--reuid={NOBODY}",
                f"--regid={NOBODY}", "--clear-groups", *super().command()]

    def stop(self):
        os.kill(children(self.process.pid)[0], self.quit_signal)
        self.process.wait()


def test_a_backend_is_found_in_a_containers_pid_namespace(lab, guard):
    if subprocess.run(["unshare", "--pid", "--fork", "true"]).returncode:
        pytest.skip("needs CAP_SYS_ADMIN")
    server = lab.enter_context(Contained(lab.folder / "server", **SETTINGS))
    server.sql("CREATE ROLE worker LOGIN")
    with lab.enter_context(Database(server)) as db, db.fill().gate():
        db.start_to_gate(SCAN, **guard.request)
        inner, = db.backends()
        outer, = wait_for(lambda: idle_children(server.postmaster))
        with open(f"/proc/{outer}/status") as status:
            assert f"\t{outer}\t{inner}\n" in status.read()


def test_a_pooled_backend_is_never_lowered(db, lab, guard):
    pooler = lab.enter_context(PgBouncer(lab.folder / "pooler", db.fill().server))
    db.url = db.url.replace(str(db.server.folder), str(pooler.folder))
    error = db.run(result="error_backoff", **guard.request).error
    assert '"server_priority": "idle" is not possible' in error and "pooler" in error
    assert db.counts() == {0: 1000}
    with db.gate():
        task = db.start_to_gate(priority_socket=str(guard.path))
        assert not idle_children(db.server.process.pid)
        with socket.socket(socket.AF_UNIX) as connection:
            connection.connect(str(pooler.folder / ".s.PGSQL.5432"))
            backend = int(db.backends()[0])
            assert '"pgbouncer"' in guard.refusal(POSTGRESQL, backend, backend, connection)
    task.end()


def test_the_guard_refuses_a_process_that_is_not_the_servers(server, guard):
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(str(server.folder / ".s.PGSQL.5432"))
        for pid in os.getpid(), server.process.pid, 0, -1:
            assert "has no worker" in guard.refusal(POSTGRESQL, pid, pid, connection)


def test_without_a_guard_a_task_runs_unless_it_asks_for_idle_by_name(db, lab):
    missing = {"priority_socket": str(lab.folder / "missing")}
    assert "cannot be reached" in db.fill().run(
        ADD_ONE, result="error_backoff", server_priority="idle", **missing).error
    db.run(**missing)
    assert db.counts() == {1: 1000}
