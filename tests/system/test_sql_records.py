"""What the agent learns from the records in a database, and what it leaves in them for others."""

import shutil
import subprocess

import test_sql_jobs
from harness import BUILD, shell, wait_for
from test_sql_jobs import FILL, ROWS, SLOW, USERS, configure, finish, values, wait_for_more
from wire import publish, report

primary, standby = test_sql_jobs.primary, test_sql_jobs.standby

# So that a promotion is noticed at once.
ALERT = {"active_queries": {"every_sec": 0.05}}
REFILL = f"TRUNCATE users; INSERT INTO users SELECT generate_series(1, {ROWS})"


def unfinished(server):
    return server.sql("SELECT job FROM bistro_fleet.records WHERE state::json->>'done' = 'false'")


def test_a_done_table_that_is_refilled_is_not_done(agent, primary):
    configure(agent, primary, {"j": FILL}).start().ctl("wait", "j")
    primary.sql("VACUUM FULL users")
    agent.ctl("wait", "j")
    primary.sql(REFILL)
    agent.ctl("wait", "j", status=1)
    assert "written anew" in agent.ctl("failures", "j")
    agent.change({"bistro_job->j": {"if_changed": "continue"}})
    agent.ctl("forgive", "j")
    agent.ctl("wait", "j")
    assert agent.log.count("does not bear that out") == 1
    agent.change({"bistro_job->j": {"if_changed": "restart"}})
    primary.sql(REFILL)
    finish(agent, primary)


def test_a_rerun_spares_a_running_task_when_it_next_starts_too(agent, primary):
    configure(agent, primary, {"j": SLOW}).start()
    wait_for_more(primary)
    assert agent.ctl("rerun", "j", "--yes").startswith("0 tasks")
    agent.ctl("pause", "j")
    agent.wait_job("j", running=0)
    agent.ctl("resume", "j")
    finish(agent, primary)


def test_a_rerun_outlasts_its_host_and_reaches_no_later_table(lab, primary):
    jobs = {"j": {**FILL, "tables": ["users*"]}}
    first, second = (configure(lab.agent(name), primary, jobs) for name in ("first", "second"))
    first.with_faults().set_clock(1000)
    first.start().ctl("wait", "j")
    first.ctl("pause", "j")
    first.ctl("rerun", "j", "--yes")
    wait_for(lambda: unfinished(primary))
    first.stop()

    primary.sql(USERS.replace("users", "users2"))
    second.start().ctl("wait", "j")
    assert values(primary) == f"2\t{ROWS}"
    first.start().ctl("resume", "j")
    first.ctl("wait", "j")
    assert values(primary) == f"2\t{ROWS}"
    assert primary.sql("SELECT DISTINCT n FROM users2") == "1"

    # Its clock is behind that of the first.
    second.ctl("rerun", "j", "--yes")
    second.ctl("wait", "j")
    assert values(primary) == f"3\t{ROWS}"


def test_a_backup_from_before_a_rerun_is_not_done(agent, primary):
    configure(agent, primary, {"j": FILL}).start().ctl("wait", "j")
    backup = primary.run("pg_dump", "--clean", "--table=users", "--table=bistro_fleet.records")
    agent.ctl("rerun", "j", "--yes")
    agent.ctl("wait", "j")
    primary.sql(f"BEGIN; {backup}; COMMIT")
    agent.ctl("wait", "j")
    assert values(primary) == f"2\t{ROWS}"


def test_a_rerun_is_refused_while_it_would_miss_a_database(agent, primary):
    primary.sql("CREATE ROLE worker LOGIN;"
                "CREATE DATABASE shut; REVOKE CONNECT ON DATABASE shut FROM public")
    configure(agent, primary, {"j": FILL},
              database=f"postgresql://worker@/postgres?host={primary.folder}").start()
    assert "exited with" not in agent.wait_hold("j", "CONNECT privilege")
    agent.wait_job("j", total=1)
    assert "cannot be listed" in agent.ctl("rerun", "j", "--yes", status=1)


def test_a_job_waits_until_what_it_depends_on_is_borne_out(agent, primary):
    after = shell("mark start", tables=["users"], depends_on=["j"])
    configure(agent, primary, {"j": FILL}).start().ctl("wait", "j")
    agent.stop()
    primary.sql("DROP TABLE users;" + USERS)
    with primary.session("BEGIN; LOCK bistro_fleet.records", wait=True):
        configure(agent, primary, {"j": FILL, "after": after}).start()
        agent.wait_job("j", done=1)
        agent.wait_hold("after", 'reading the record of "j"')
        assert not agent.started()
    agent.ctl("wait", "after")
    assert values(primary) == f"1\t{ROWS}"


def test_a_new_primary_finishes_a_period_that_was_opened_by_hand(lab, primary, standby):
    jobs = {"j": {**SLOW, "schedule": "manual"}}
    old = configure(lab.agent("old"), primary, jobs).start()
    new = configure(lab.agent("new"), standby, jobs, throttles=ALERT).start()
    old.wait_job("j", total=1)
    old.ctl("run", "j")
    wait_for_more(standby)
    primary.stop()
    new.ctl("wait", "j", "--allow-empty", "--timeout", "0", status=3)
    new.wait_job("j", hosts_in_doubt=1)
    standby.sql("SELECT pg_promote()")
    finish(new, standby)

    # A period that is finished is not opened again, where it would reach new tables unasked.
    new.stop()
    shutil.rmtree(new.data)
    new.start().wait_job("j", total=1)
    new.ctl("wait", "j", "--timeout", "0.5", status=3)


def test_a_standby_knows_how_a_closed_period_went(lab, primary, standby):
    def night(**more):
        return {**FILL, "schedule": {"cron": "0 0 1 1 *", "start_within_sec": 600}, **more}

    aggregator = lab.aggregator()
    aggregator.start("--control", aggregator.control)
    own = {"aggregators": [aggregator.address], "control": aggregator.control}
    jobs = {"good": night(), "bad": night(sql="SELECT 1 / 0 FROM {table}")}
    old = configure(lab.agent("old"), primary, jobs, own).start()
    new = configure(lab.agent("new"), standby, jobs, own, throttles=ALERT)
    new.with_faults().start()
    for job in jobs:
        aggregator.wait_job(job, total=1, hosts=2, known=True)
        aggregator.ctl("run", job)
    aggregator.ctl("wait", "good")
    old.stop()
    new.set_clock(1000)
    wait_for(lambda: new.query("SELECT count(*), sum(is_open) FROM periods") == [(2, 0)])
    new.ctl("wait", "good", "--allow-empty")
    assert new.job("bad")["hosts_in_doubt"] == 1

    standby.sql("SELECT pg_promote()")
    new.wait_job("good", done=1, finished=True)
    new.ctl("run", "bad", "--missed")
    new.wait_job("bad", backoff=1)
    assert values(standby) == f"1\t{ROWS}"


def test_a_wait_says_what_to_do_about_a_dead_server_beside_a_live_agent(lab):
    aggregator = lab.aggregator().start()
    publish(aggregator, report("new", job={"waiting": 0}),
            report("old", job={"holds": ["database: the server's role is not known"]}))
    clock, output = lab.agent("clock").with_faults(), lab.folder / "output"
    with output.open("w") as file, subprocess.Popen(
            [BUILD / "bistroctl", "--server", aggregator.server, "wait", "j"],
            env=clock.env, stdout=file) as wait:
        try:
            wait_for(lambda: clock.skip_ahead(1) or "bistroctl forget" in output.read_text())
        finally:
            wait.kill()
