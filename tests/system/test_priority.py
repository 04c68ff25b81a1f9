"""server_priority under the agent: its guard, what it says, and other programs' sessions."""

import contextlib
import os
import shutil
import signal
import sqlite3

import pytest

from databases import MariaDB
from harness import BUILD, NOBODY, is_alive, protocol, shell, wait_for, write_json
from postgresql_tasks import PgBouncer, fresh_database, shared_server  # noqa: F401
from priorities import idle_children, idle_threads, is_idle, needs_privilege

SCAN = "SELECT count(*) FROM t WHERE pass(id)"


def configure(agent, database, **job):
    write_json(agent.config_path, {
        "agent": {"stop_grace_sec": 0}, "bistro_settings": {"database": database},
        "bistro_job->j": {"owner": "dba", "lock_timeout_sec": 600, **job}})
    return agent


def on(db):
    return {"url": db.url.replace("worker@", "postgres@"), "databases": [db.name]}


def waiting_backend(db):
    return int(wait_for(lambda: db.sql("SELECT pid FROM pg_stat_activity WHERE wait_event = "
                                       "'advisory' AND datname = current_database()")))


def warnings(agent):
    return agent.get("/v1/jobs")["warnings"]


def guards(agent):
    return agent.helpers("bistro-priority")


@needs_privilege
def test_an_sql_job_is_idle_by_default_through_an_upgrade_and_a_killed_guard(agent, db):
    shutil.copy(BUILD / "bistro-priority", agent.folder)
    shutil.copy(BUILD / "bistro-sql", agent.folder)
    with db.fill().gate():
        configure(agent, on(db), sql=SCAN).install().start()
        backend = waiting_backend(db)
        wait_for(lambda: idle_children(db.server.process.pid) == {backend})
        first, = guards(agent)
        agent.ctl("upgrade")
        wait_for(lambda: len(guards(agent)) == 2)
        wait_for(lambda: is_idle(backend))
        assert not warnings(agent)
        os.kill(first, signal.SIGKILL)
        wait_for(lambda: not is_idle(backend))
    agent.ctl("wait", "j")
    left = guards(agent)
    assert agent.stop() == 0
    wait_for(lambda: not any(map(is_alive, left)))


@needs_privilege
def test_a_mariadb_thread_is_raised_whatever_is_killed(agent, lab):
    server = lab.enter_context(MariaDB(lab.folder / "server"))
    server.sql("CREATE DATABASE shop")
    url = f"mysql://root@/shop?socket={server.socket}&option_file=/dev/null"
    configure(agent, url, sql="SELECT SLEEP(1000)")
    for victims in ["agent"], ["guard"], ["agent", "guard"]:
        agent.start()
        wait_for(lambda: server.sql("SELECT 1 FROM information_schema.processlist WHERE state = "
                                    "'User sleep' AND info LIKE '%SELECT SLEEP(1000)'"))
        wait_for(lambda: idle_threads(server.process.pid))
        guard, = guards(agent)
        if "agent" in victims:
            agent.process.send_signal(signal.SIGSTOP)
        if "guard" in victims:
            os.kill(guard, signal.SIGKILL)
        if "agent" in victims:
            agent.stop(signal.SIGKILL)
        if len(victims) == 2:
            configure(agent, url, sql="DO 1", enabled=False).start()
        wait_for(lambda: not idle_threads(server.process.pid), victims)
        if agent.process.poll() is None:
            agent.stop()


@needs_privilege
def test_on_sqlite_our_own_process_is_lowered(agent):
    with contextlib.closing(sqlite3.connect(agent.folder / "shard.db")) as shard, shard:
        shard.execute("CREATE TABLE t (id INTEGER PRIMARY KEY, n)")
        shard.executemany("INSERT INTO t VALUES (?, 0)", zip(range(100000)))
    configure(agent, f"sqlite:{agent.folder}/*.db", tables="t", server_priority="idle",
              sql="UPDATE {table} SET n = length(randomblob(999999 + n % 2)) WHERE {chunk}").start()
    wait_for(lambda: any(is_idle(task) for keeper in agent.helpers("bistro-keeper")
                         for task in agent.helpers("bistro-sql", keeper)))


def test_without_the_privilege_a_job_runs_and_says_why_or_fails_if_it_insists(agent, db):
    for program in "bistro-priority", "bistro-sql":
        shutil.copy(BUILD / program, agent.folder)
    options = configure(agent, on(db), sql=SCAN).install().as_ordinary_user()
    if os.path.exists("/run/bistro-priority.sock"):
        pytest.skip("this host has a bistro-priority of its own")
    with db.fill().gate():
        agent.start(**options)
        warning = agent.wait_message("normal priority", "warnings")
        assert "systemctl enable --now bistro-priority.socket" in warning
        assert not is_idle(waiting_backend(db))
        agent.ctl("upgrade")
        assert warning in agent.ctl("status") and "CAP_SYS_NICE" in agent.ctl("why", "j")
    agent.ctl("wait", "j")
    assert warnings(agent) == [warning]
    agent.change({"bistro_job->j": {"server_priority": "normal"},
                  "bistro_job->k": {"owner": "dba", "sql": "SELECT 1", "server_priority": "idle"}})
    agent.wait_job("k", backoff=1)
    assert "CAP_SYS_NICE" in agent.ctl("failures", "k") and not warnings(agent)


def test_a_guard_that_cannot_run_is_given_up_and_the_job_goes_on(agent, db):
    shutil.copy(BUILD / "bistro-sql", agent.folder)
    agent.script("bistro-priority", "exit 1")
    configure(agent, on(db), sql="SELECT 1").install().start().ctl("wait", "j")
    assert "bistro-priority does not answer" in agent.ctl("status")


def wait_for_looks(db):
    """Until the escort has begun a look, and the next."""
    seen = set()
    wait_for(lambda: seen.add(db.sql("SELECT query_start FROM pg_stat_activity WHERE query LIKE "
                                     "'SELECT pid, backend_xid%'")) or len(seen) > 3)


def psql(*statements, options=()):
    return ["psql", "-XqAt", *options, *(f"--command={each}" for each in statements)]


@needs_privilege
@pytest.mark.parametrize("user", [None, "nobody"])
def test_a_dump_is_idle_in_the_server(agent, db, user):
    shutil.copy(BUILD / "bistro-sql", agent.folder)
    shutil.copy(BUILD / "bistro-priority", agent.folder)
    agent.env["PATH"] = db.server.env["PATH"]
    (agent.folder / "dump").touch()
    os.chown(agent.folder / "dump", NOBODY, NOBODY)
    with db.fill().session("BEGIN; LOCK t"):
        configure(agent, on(db), server_priority="idle", **({"user": user} if user else {}),
                  exec=["pg_dump", f"--file={agent.folder}/dump"]).install().start()
        backend = wait_for(lambda: db.sql("SELECT pid FROM pg_locks WHERE NOT granted"))
        wait_for(lambda: idle_children(db.server.process.pid) == {int(backend)})
    agent.ctl("wait", "j")
    assert "COPY public.t" in (agent.folder / "dump").read_text() and not warnings(agent)


@needs_privilege
def test_a_programs_session_is_raised_for_good_once_it_writes(agent, db):
    db.enter_context(db.fill().session("SELECT pg_advisory_lock(3)"))
    with db.session("SELECT pg_advisory_lock(2)"):
        with db.gate():
            configure(agent, on(db), server_priority="idle", exec=psql(
                SCAN, "BEGIN; UPDATE t SET n = 1; SELECT pg_advisory_lock(2); COMMIT",
                "SELECT pg_advisory_lock(3)")).start()
            backend = waiting_backend(db)
            wait_for(lambda: is_idle(backend))
        wait_for(lambda: db.sql(f"SELECT backend_xid FROM pg_stat_activity WHERE pid = {backend}"))
        wait_for_looks(db)
    wait_for(lambda: db.counts() == {1: 1000})
    wait_for_looks(db)
    assert os.sched_getscheduler(backend) == os.SCHED_OTHER


@needs_privilege
def test_an_escorted_program_has_its_database_to_itself(agent, db):
    configure(agent, on(db), server_priority="idle", exec=psql(
        "CREATE DATABASE copy_of_{node} TEMPLATE {node}", options=["--dbname=postgres"]))
    agent.start().ctl("wait", "j")
    assert db.server.sql("SELECT 1", f"copy_of_{db.name}") == "1"


@needs_privilege
def test_a_programs_session_behind_a_pooler_is_not_lowered(agent, db, lab):
    pooler = lab.enter_context(PgBouncer(lab.folder / "pooler", db.fill().server))
    with db.gate():
        configure(agent, on(db), server_priority="idle",
                  exec=psql(SCAN, options=[f"--host={pooler.folder}"])).start()
        assert "pooler" in agent.wait_message("normal priority", "warnings")
        assert not is_idle(waiting_backend(db))


@needs_privilege
@pytest.mark.parametrize("script, message",
                         [("exit 3", "status 3"), ("kill -SEGV $$", "signal 11")])
def test_an_escorted_program_ends_as_it_would_alone(agent, db, script, message):
    configure(agent, on(db), server_priority="idle", **shell(script)).start()
    agent.wait_job("j", backoff=1)
    assert message in agent.ctl("failures")


@needs_privilege
def test_an_escorted_program_hears_a_kill_and_its_cancel_command_runs(agent, db):
    job = shell("trap 'mark heard; exit' TERM; work")
    configure(agent, on(db), server_priority="idle", cancel=shell("mark cancel")["exec"], **job)
    agent.start().wait_marks("start", 1)
    agent.ctl("pause", "j", "--kill")
    agent.wait_marks("cancel", 1)
    assert len(agent.marks("heard")) == 1


@pytest.mark.parametrize("settings, message", [
    ({"database": "mysql://db1"}, "only on PostgreSQL"),
    ({"nodes": {"levels": []}, "resources": {}}, "bistro_settings.database")])
def test_idle_priority_is_refused_for_a_program_whose_sessions_cannot_be_known(agent, settings,
                                                                               message):
    write_json(agent.config_path, {"bistro_settings": settings,
                                   "bistro_job->j": shell("true", server_priority="idle")})
    result = agent.inspect("--check")
    assert result.returncode and message in result.stderr


def test_any_task_can_warn_and_a_later_run_clears_that(agent):
    agent.configure(["a"], {"j": protocol("""
        [ -e "$HERE/gates/a" ] || printf '%s\\n' '{"warning": "disk \\u001b[2Jlow"}' >$2
        gate a; echo done >$2""")}).start()
    assert agent.wait_message("low", "warnings") == 'job "j": disk \x1b[2Jlow'
    agent.open_gate("a")
    agent.ctl("wait", "j")
    assert "low" in agent.ctl("why", "j") and "\x1b" not in agent.ctl("why", "j") + agent.log
    agent.ctl("rerun", "j", "a")
    wait_for(lambda: not warnings(agent))
