"""Idle priority inside MariaDB or MySQL, whose threads outlive their clients."""

import contextlib
import os
import signal
import subprocess
from pathlib import Path

import pytest

from databases import mysql_server
from harness import Lab, free_port, wait_for
from priorities import Guard, idle_threads, needs_privilege, started_guard  # noqa: F401
from sql_engines import Database, result_of

pytestmark = needs_privilege
WAIT = "SELECT GET_LOCK('gate', 1000)"


class Schema(Database):
    name = "shop"

    def __init__(self, server):
        self.server, self.pid = server, server.process.pid
        self.url = f"mysql://root@/?socket={server.socket}&option_file=/dev/null"
        server.sql("DROP DATABASE IF EXISTS shop; CREATE DATABASE shop")

    def sql(self, text):
        return self.server.sql(text, self.name)

    def gate(self):
        return self.server.session(WAIT, wait=True)

    def waiter(self):
        """The ID of the connection that waits at the gate, and that of its thread."""
        query = ("id, tid FROM information_schema.processlist WHERE info" if self.server.is_mariadb
                 else "processlist_id, thread_os_id FROM performance_schema.threads "
                 "WHERE processlist_info")
        row = wait_for(lambda: self.sql(f"SELECT {query} LIKE '%SELECT GET\\_LOCK(_gate%'"))
        return map(int, row.split())


def sockets_of(pid):
    targets = set()
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            targets.add(os.readlink(link))
    return {target for target in targets if target.startswith("socket:")}


@pytest.fixture(scope="module")
def server():
    with Lab() as lab:
        yield lab.enter_context(mysql_server(lab.folder / "server", port=free_port(),
                                             event_scheduler="OFF"))


@pytest.fixture
def db(server):
    return Schema(server)


@pytest.mark.parametrize("fault", ["none", "task-killed", "connection-killed-while-frozen"])
def test_a_thread_is_raised_however_its_connection_ends(db, guard, fault):
    with db.gate() as _, db.started(table=None, sql=WAIT, **guard.request) as task:
        connection, thread = db.waiter()
        wait_for(lambda: idle_threads(db.pid) == {thread})
        if fault == "none":
            db.sql(f"KILL QUERY {connection}")
            result_of(task)
        elif fault == "task-killed":
            task.kill()
        else:
            task.send_signal(signal.SIGSTOP)
            db.sql(f"KILL {connection}")
        guard.wait_empty()
        assert not idle_threads(db.pid) and os.sched_getscheduler(thread) == os.SCHED_OTHER


def test_a_thread_is_raised_before_it_serves_its_next_client(db, guard):
    def is_connected():
        return db.sql(f"SELECT 1 FROM information_schema.processlist WHERE id = {connection}")

    with db.gate() as _, db.started(table=None, sql=WAIT, **guard.request) as task:
        connection, thread = db.waiter()
        wait_for(lambda: idle_threads(db.pid) == {thread})
        # The server cannot see the connection end while the guard has it too.
        assert len(sockets_of(task.pid) & sockets_of(guard.process.pid)) == 1
        task.kill()
        wait_for(lambda: not is_connected())
        assert not idle_threads(db.pid)


def test_two_guards_on_one_server_keep_each_others_threads_idle(db, guard, lab):
    other = lab.enter_context(contextlib.closing(Guard(lab.folder / "other").start()))
    db.sql("FLUSH THREADS" if db.server.is_mariadb else "DO 0")
    with db.started(table=None, sql="SELECT SLEEP(1000)", **guard.request):
        wait_for(lambda: idle_threads(db.pid))
        with db.started(table=None, job="other", sql="SELECT SLEEP(2000)", **other.request):
            for _ in range(5):
                subprocess.run(["sleep", "0.03"])  # A new process makes each guard search.
                wait_for(lambda: len(idle_threads(db.pid)) == 2)


def test_a_thread_that_a_lowered_one_starts_does_not_stay_idle(db, guard):
    db.sql("""DELIMITER //
        CREATE FUNCTION spawn() RETURNS int DETERMINISTIC BEGIN
            DO SLEEP(0.1); SET GLOBAL event_scheduler = ON;
            RETURN GET_LOCK('gate', 1000); END //""")
    before = set(os.listdir(f"/proc/{db.pid}/task"))
    with db.gate(), db.started(table=None, sql="SELECT spawn()", **guard.request):
        wait_for(lambda: db.sql("SELECT 1 FROM information_schema.processlist "
                                "WHERE user = 'event_scheduler'"))
        assert set(os.listdir(f"/proc/{db.pid}/task")) - before
        worker, = (int(entry.name.split("-")[0]) for entry in guard.ledger.iterdir())
        wait_for(lambda: idle_threads(db.pid) == {worker})
    guard.wait_empty()
    assert not idle_threads(db.pid)


def test_over_tcp_no_thread_is_lowered(db, guard):
    url = f"mysql://root@127.0.0.1:{db.server.settings['port']}/?option_file=/dev/null"
    if not db.server.is_mariadb:
        db.sql("CREATE USER IF NOT EXISTS root@'127.0.0.1'; GRANT ALL ON *.* TO root@'127.0.0.1'")
    assert "Unix socket" in db.run(table=None, sql="DO 1", url=url, **guard.request)["error"]


def test_in_a_thread_pool_no_thread_is_lowered(lab, guard):
    if "BISTRO_MYSQL" in os.environ:
        pytest.skip("MySQL's thread pool is not free")
    db = Schema(lab.enter_context(mysql_server(lab.folder / "pooled",
                                               thread_handling="pool-of-threads")))
    assert "thread pool" in db.run(table=None, sql="DO 1", **guard.request)["error"]
    db.finish(table=None, sql="DO 1", priority_socket=str(guard.path))
