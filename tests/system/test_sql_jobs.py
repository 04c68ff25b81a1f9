"""Jobs with `sql`, run by the agent on a real PostgreSQL, through holds, faults and failovers."""

import json
import re
import shutil
import signal

import pytest

from databases import MariaDB, PostgreSQL
from harness import BUILD, SOURCE, shell, wait_for, write_json

ROWS = 3000
NODE = "postgres.public.users"
FILL = {"owner": "dba", "tables": ["users"], "sql": "UPDATE {table} SET n = n + 1 WHERE {chunk}"}
# Each row costs 20 ms for as long as the table "brake" has a row.
SLOW = {**FILL, "sql": "UPDATE {table} SET n = n + 1 + slowly() WHERE {chunk}"}
USERS = f"""
    CREATE TABLE users (id int PRIMARY KEY, n int NOT NULL DEFAULT 0);
    INSERT INTO users SELECT generate_series(1, {ROWS});"""


@pytest.fixture
def primary(lab):
    lab.folder.chmod(0o755)
    with PostgreSQL(lab.folder / "primary", fsync="off") as server:
        server.sql(USERS + """
            CREATE TABLE brake (); INSERT INTO brake DEFAULT VALUES;
            CREATE FUNCTION slowly() RETURNS int VOLATILE LANGUAGE sql
                AS 'SELECT (count(pg_sleep(0.02)::text) * 0)::int FROM brake'""")
        yield server


@pytest.fixture
def standby(lab, primary):
    with PostgreSQL(lab.folder / "standby", primary, fsync="off") as server:
        yield server


def configure(agent, server, jobs, own=None, **settings):
    write_json(agent.config_path, {
        "agent": {"stop_grace_sec": 5, **(own or {})},
        "bistro_settings": {"database": f"postgresql://postgres@/postgres?host={server.folder}",
                            "working_wait": 0.05, **settings},
        **{"bistro_job->" + name: job for name, job in jobs.items()}})
    return agent


def values(server):
    return server.sql("SELECT n, count(*) FROM users GROUP BY 1 ORDER BY 1")


def changed(server):
    return int(server.sql("SELECT count(*) FROM users WHERE n > 0"))


def wait_for_more(server):
    before = changed(server)
    wait_for(lambda: changed(server) > before)


def finish(daemon, server, job="j"):
    server.sql("DELETE FROM brake")
    daemon.ctl("wait", job)
    assert values(server) == f"1\t{ROWS}"


def test_a_url_and_a_statement_are_a_whole_backfill(agent, primary):
    configure(agent, primary, {"j": FILL})
    plan = agent.inspect("--dry-run").stdout
    assert NODE in plan and "UPDATE" in plan and "brake" not in plan
    assert values(primary) == f"0\t{ROWS}"
    agent.start().ctl("wait", "j")
    assert values(primary) == f"1\t{ROWS}"
    assert agent.job("j")["total"] == 1 and "3,000" in agent.ctl("status", "j")
    assert agent.get("/v1/hosts")["hosts"][0]["labels"] == {"role": "primary"}


@pytest.mark.parametrize("hold", ["pause", "throttle", "disable"])
def test_a_hold_stops_a_task_between_chunks_and_costs_it_nothing(agent, primary, hold):
    flag = agent.folder / "flag"
    sql = SLOW["sql"].replace("{chunk}", "{chunk:users}" if hold == "pause" else "{chunk}")
    configure(agent, primary, {"j": {**SLOW, "sql": sql, "backoff": ["fail"]}},
              throttles={"flag": {"file": str(flag), "every_sec": 0.05}}).start()
    wait_for_more(primary)
    begin, end = {
        "pause": (lambda: agent.ctl("pause", "j"), lambda: agent.ctl("resume", "j")),
        "throttle": (flag.touch, flag.unlink),
        "disable": (lambda: agent.change({"bistro_job->j": {"enabled": False}}),
                    lambda: agent.change({}))}[hold]
    begin()
    agent.wait_job("j", running=0, waiting=1)
    assert 0 < changed(primary) < ROWS
    end()
    finish(agent, primary)


def test_a_long_task_takes_turns_with_another_job_on_its_table(agent, primary):
    configure(agent, primary, {"j": SLOW}).with_faults().start()
    wait_for_more(primary)
    agent.change({"bistro_job->other": {**FILL, "sql": "ANALYZE {table}"}})
    agent.wait_job("other", waiting=1)
    agent.skip_ahead(10)
    agent.wait_job("other", done=1)
    assert changed(primary) < ROWS
    finish(agent, primary)


@pytest.mark.parametrize("edit", [None, {"sql": FILL["sql"]}], ids=["removed", "rewritten"])
def test_an_edit_of_its_job_stops_a_task_between_chunks(agent, primary, edit):
    configure(agent, primary, {"j": SLOW}).start()
    wait_for_more(primary)
    agent.change({"bistro_job->j": edit})
    wait_for(lambda: primary.sql("SELECT count(*) FROM pg_stat_activity WHERE backend_type = "
                                 "'client backend' AND pid <> pg_backend_pid()") == "1")
    if edit:
        agent.wait_job("j", failed=1)
    assert changed(primary) < ROWS // 2


@pytest.mark.parametrize("ending", ["done", "waiting", "backoff"])
def test_a_statement_that_follows_the_chunks_is_not_cut_short_by_a_hold(agent, primary, ending):
    def is_waiting():
        return primary.sql("SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND NOT granted")

    job = {**FILL, "sql": [FILL["sql"], "SELECT pg_advisory_xact_lock(1) FROM {table} LIMIT 1"],
           "lock_timeout_sec": 3600, "kill_subprocess": {"kill_wait_ms": 1}}
    with primary.session("SELECT pg_advisory_lock(1)", wait=True):
        configure(agent, primary, {"j": job}).start()
        wait_for(is_waiting)
        agent.ctl("pause", "j")
        if ending == "waiting":
            agent.ctl("pause", "j", "--kill")
        if ending == "backoff":
            primary.sql("SELECT pg_cancel_backend(pid) FROM pg_locks WHERE NOT granted")
        if ending != "done":
            agent.wait_job("j", running=0)
    agent.wait_job("j", **{ending: 1})
    assert "make way" not in agent.ctl("tasks", "j")


def test_an_upgrade_keeps_the_task_and_a_pause_still_reaches_it(agent, primary):
    (agent.folder / "bistro-sql").symlink_to(BUILD / "bistro-sql")
    configure(agent, primary, {"j": SLOW}).install().start()
    wait_for_more(primary)
    agent.ctl("upgrade")
    wait_for_more(primary)
    assert agent.wait_job("j", running=1) and "attempts" not in agent.tasks("j")[NODE]
    agent.ctl("pause", "j")
    agent.wait_job("j", running=0, waiting=1)
    agent.ctl("resume", "j")
    finish(agent, primary)


def test_every_row_changes_once_through_kills_and_a_lost_data_directory(agent, primary):
    configure(agent, primary, {"j": SLOW}).start()
    for loses_data in False, True:
        wait_for_more(primary)
        agent.stop(signal.SIGKILL)
        wait_for(lambda: primary.sql("SELECT count(*) FROM pg_stat_activity WHERE backend_type = "
                                     "'client backend' AND pid <> pg_backend_pid()") == "0")
        if loses_data:
            shutil.rmtree(agent.data)
        agent.start()
    finish(agent, primary)
    agent.stop()
    shutil.rmtree(agent.data)
    finish(agent.start(), primary)


def test_a_rerun_does_the_work_again_and_only_once(agent, primary):
    configure(agent, primary, {"j": FILL}).start().ctl("wait", "j")
    agent.ctl("pause", "j")
    agent.ctl("rerun", "j", "--yes")
    agent.stop()
    agent.start().ctl("resume", "j")
    agent.ctl("wait", "j")
    agent.stop()
    agent.start().ctl("wait", "j")
    assert values(primary) == f"2\t{ROWS}"


def test_each_period_does_the_work_once(agent, primary):
    configure(agent, primary, {"j": {**FILL, "schedule": "0 3 * * *"}}).with_faults().start()
    agent.wait_job("j", known=True)
    agent.ctl("run", "j")
    agent.ctl("wait", "j")
    first = int(values(primary).split()[0])
    agent.set_clock(86400)
    wait_for(lambda: values(primary) == f"{first + 1}\t{ROWS}")
    agent.ctl("wait", "j")
    assert values(primary) == f"{first + 1}\t{ROWS}"


def test_a_table_that_is_made_again_is_not_taken_for_done(agent, primary):
    configure(agent, primary, {"j": FILL}).start().ctl("wait", "j")
    primary.sql("DROP TABLE users;" + USERS)
    finish(agent, primary)
    assert "does not bear that out" in agent.log


def test_a_server_that_is_down_holds_the_job_and_uses_no_retry(agent, primary):
    configure(agent, primary, {"j": {**SLOW, "backoff": ["fail"]}}).start()
    wait_for_more(primary)
    primary.stop()
    agent.wait_hold("j", "role is not known")
    primary.start()
    finish(agent, primary)


def test_a_lagging_standby_holds_the_job_by_default(agent, primary, standby):
    standby.sql("SELECT pg_wal_replay_pause()")
    configure(agent, primary, {"j": SLOW}, throttles={"replica_lag": {"hold_above": 1}}).start()
    agent.wait_hold("j", '"replica_lag" reads')
    standby.sql("SELECT pg_wal_replay_resume()")
    finish(agent, primary)


def test_a_failover_that_loses_the_last_commits_is_never_green_and_needs_no_operator(
        lab, primary, standby):
    aggregator = lab.aggregator()
    aggregator.start("--control", aggregator.control)
    own = {"aggregators": [aggregator.address], "control": aggregator.control}
    old = configure(lab.agent("old"), primary, {"j": SLOW}, own).start()
    new = configure(lab.agent("new"), standby, {"j": SLOW}, own).start()
    wait_for_more(standby)
    new.wait_hold("j", "a standby has no tasks")
    aggregator.wait_job("j", total=1, hosts=2, hosts_held=0, hosts_in_doubt=1, doubts=[])

    standby.sql("ALTER SYSTEM SET primary_conninfo = ''; SELECT pg_reload_conf()")
    wait_for(lambda: primary.sql("SELECT count(*) FROM pg_stat_replication") == "0")
    finish(old, primary)
    old.stop()
    primary.stop()
    aggregator.ctl("wait", "j", "--timeout", "1", status=3)
    assert "copy of the record shows 1 task left" in aggregator.ctl("why", "j")
    assert 0 < changed(standby) < ROWS

    standby.sql("SELECT pg_promote()")
    finish(aggregator, standby)
    assert aggregator.hosts()["new"]["labels"] == {"role": "primary"}


def test_a_standby_runs_only_what_is_meant_for_it_and_has_no_doubt_once_the_record_arrives(
        lab, primary, standby):
    jobs = {"j": FILL, "check": {"owner": "dba", "run_on": "standby", "sql": "SELECT 1"}}
    first = configure(lab.agent("first"), primary, jobs)
    second = configure(lab.agent("second"), standby, jobs).start()
    second.wait_job("j", hosts_in_doubt=1, total=0)
    second.wait_job("check", done=1)
    first.start().ctl("wait", "j")
    assert first.job("check")["total"] == 0
    second.ctl("wait", "j", "--allow-empty")


def test_a_night_missed_while_the_agent_was_off_is_missed_on_the_primary_only(
        lab, primary, standby):
    jobs = {"j": {**FILL, "schedule": "0 3 * * *", "start_within_sec": 1}}
    for server, missed in (primary, 1), (standby, 0):
        agent = configure(lab.agent(server.folder.name + "-host"), server, jobs).with_faults()
        agent.start()
        wait_for(lambda: agent.get("/v1/hosts")["hosts"][0]["labels"])
        agent.wait_job("j", known=True)
        agent.stop()
        agent.set_clock(2 * 86400)
        agent.start().wait_job("j", known=True, missed=missed)
        agent.stop()


def test_an_ordinary_program_is_led_to_its_database_and_table(agent, primary):
    primary.sql('CREATE DATABASE "odd = name.x"; CREATE ROLE other LOGIN')
    primary.sql('CREATE TABLE "a.b" AS SELECT 7 AS n', "odd = name.x")
    agent.env["PATH"] = primary.env["PATH"]
    query = 'mark start "$(psql -XAtc "SELECT {}")"'
    configure(agent, primary, {
        "table": shell(query.format("n FROM $BISTRO_QUOTED_TABLE"), tables="a.b"),
        "own": shell(query.format("user"), env={"PGUSER": "other"}),
        "absent": {"owner": "dba", "exec": ["no-such-program"]}}).start()
    agent.wait_job("table", done=1)
    agent.wait_job("own", done=2)
    assert sorted((agent.folder / "record").read_text().splitlines()) == [
        "start own odd%20=%20name%2Ex other", "start own postgres other",
        "start table odd%20=%20name%2Ex.public.a%2Eb 7"]
    agent.wait_job("absent", backoff=2)
    assert 'cannot run "no-such-program"' in agent.ctl("failures", "absent")


def test_the_readme_and_the_guide_do_their_jobs_as_written(agent, primary):
    def examples(page):
        return re.findall(r"^```jsonc\n(.*?)^```", (SOURCE / page).read_text(), re.M | re.S)

    primary.sql("""CREATE ROLE bistro LOGIN SUPERUSER;
        ALTER TABLE users ADD email text DEFAULT 'A@B', ADD email_lower text;
        CREATE TABLE events_1 (id int PRIMARY KEY, at timestamptz);
        INSERT INTO events_1 VALUES (1, now() - interval '91 days'), (2, now())""")
    agent.env.update(primary.env)
    agent.config_path.write_text(examples("README.md")[0])
    agent.run_until_done()
    assert primary.sql("SELECT DISTINCT email_lower FROM users") == "a@b"

    jobs, dump = examples("docs/databases.md")
    agent.config_path.write_text(jobs.replace("/run/postgresql", str(primary.folder)))
    agent.drop_in("dump.json", json.loads(
        dump.replace("/srv/dumps", str(agent.folder)).replace("standby", "primary")))
    agent.start()
    for job, total in ("purge", 1), ("vacuum", 3), ("dump", 1):
        agent.wait_job(job, total=total, known=True)
        agent.ctl("run", job)
        agent.ctl("wait", job)
    assert primary.sql("SELECT id FROM events_1") == "2"
    assert "events_1" in primary.run("pg_restore", "--list", *agent.folder.glob("postgres-*.dump"))


def test_mariadb_takes_the_same_jobs_and_its_role_is_followed(lab, agent):
    lab.folder.chmod(0o755)
    server = lab.enter_context(MariaDB(lab.folder / "mariadb"))
    table = f"""CREATE TABLE users (id int PRIMARY KEY, n int NOT NULL DEFAULT 0);
        INSERT INTO users (id) SELECT seq FROM seq_1_to_{ROWS}"""
    server.sql("CREATE DATABASE shop; USE shop;" + table)
    client = 'mariadb --no-defaults -Nu"$BISTRO_DATABASE_USER" "$BISTRO_DATABASE"'
    configure(agent, server, {
        "j": FILL, "tidy": {**FILL, "sql": "OPTIMIZE TABLE {table}", "depends_on": ["j"]},
        "count": shell(f'mark start "$({client} -e "SELECT count(*) FROM users")"')},
        database=f"mysql://root@/?socket={server.socket}").start()
    for job in "count", "tidy", "j":
        agent.ctl("wait", job)
    assert (agent.folder / "record").read_text() == f"start count shop {ROWS}\n"
    assert "does not bear that out" not in agent.log
    assert server.sql("SELECT DISTINCT n FROM users", "shop") == "1"
    server.sql("DROP TABLE users;" + table, "shop")
    agent.ctl("wait", "j", status=1)
    assert "has lost its mark" in agent.ctl("failures", "j")
    agent.ctl("rerun", "j", "--yes")
    agent.ctl("wait", "j")
    assert server.sql("SELECT DISTINCT n FROM users", "shop") == "1"
    server.sql("SET GLOBAL read_only = 1")
    agent.wait_hold("j", "a standby has no tasks")


def test_a_service_that_names_a_database_leads_no_program_to_the_wrong_one(agent, primary):
    primary.sql("CREATE DATABASE shop")
    (agent.folder / "services").write_text("[main]\ndbname=postgres\n")
    agent.env["PGSERVICEFILE"] = str(agent.folder / "services")
    configure(agent, primary, {"j": shell("mark start", env={"PGSERVICE": "main"})}).start()
    agent.wait_job("j", done=1, backoff=1)
    assert agent.started() == ["postgres"]
    assert "remove its dbname" in agent.ctl("failures", "j")
