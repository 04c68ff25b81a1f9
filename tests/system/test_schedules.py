"""Jobs with a schedule: when their periods open and close, and what runs in them."""

import json
import signal

import pytest

from harness import numbered, protocol, shell, slots, source, sourced, wait_for
from nights import (DAY, NIGHT, NOON, close_period, go_to, history, nightly, open_period, outcomes,
                    ran_for, set_time, start_at, utc)

HOUR = 3600
WORKS = 'mark start "$BISTRO_SCHEDULED"; gate "$BISTRO_NODE.$BISTRO_SCHEDULED"; mark end'


def test_a_new_job_waits_for_its_first_time_and_then_runs_once_in_each_period(agent):
    job = {**nightly(), "exec": ["sh", "-c", '. "$TOOLS"; mark start $BISTRO_SCHEDULED; mark at $1',
                                 "sh", "{scheduled}"]}
    start_at(agent.configure(["a", "b"], {"j": job}), NOON)
    agent.wait_job("j", waiting=2, next_time=NIGHT, oldest_success_time=None, finished=False)
    assert agent.wait_hold("j", "schedule").endswith("opens at 2030-01-02T02:30:00Z")
    for night in NIGHT, NIGHT + DAY:
        open_period(agent, night)
        job = agent.wait_job("j", done=2, finished=True, missed=0, next_time=night + DAY)
        wait_for(lambda: night <= agent.job("j")["oldest_success_time"] < night + HOUR)
    assert sorted(ran_for(agent)) == [(node, at) for node in "ab" for at in (NIGHT, NIGHT + DAY)]
    assert agent.marks("at")[0][3] == "20300102T023000Z"
    agent.stop(signal.SIGKILL)
    agent.start().wait_job("j", done=2, finished=True)
    assert outcomes(agent) == [("done", 2, 0)] * 2 and len(agent.started()) == 4


def test_a_period_starts_with_no_attempts_backoff_or_data(agent):
    job = protocol("""mark start "$BISTRO_ATTEMPT:$(echo "$3" | grep -c checkpoint)"
                      echo '{"result": "error_backoff", "data": {"checkpoint": 1}}' >$2""",
                   schedule="30 2 * * *", backoff=[1, 999999, "fail"])
    agent.env["TZ"] = "UTC"
    start_at(agent.configure(["a"], {"j": job}), NOON).wait_job("j", next_time=NIGHT)
    open_period(agent, NIGHT)
    wait_for(lambda: agent.tasks("j")["a"].get("attempts") == 2)
    open_period(agent, NIGHT + DAY)
    assert [mark[3] for mark in agent.wait_marks("start", 3)][:3] == ["1:0", "2:1", "1:0"]


@pytest.mark.parametrize("start, expected", [
    ("2030-03-30 12:00", ["2030-03-31 01:00", "2030-04-01 00:30"]),
    ("2030-10-26 12:00", ["2030-10-27 00:30", "2030-10-28 01:30"]),
], ids=["02:30-is-skipped", "02:30-comes-twice"])
def test_a_night_on_which_the_clocks_change_has_one_period(agent, start, expected):
    agent.configure(["a"], {"j": nightly(schedule={"timezone": "Europe/Paris"})})
    start_at(agent, utc(start))
    for count, moment in enumerate(map(utc, expected), 1):
        agent.wait_job("j", next_time=moment)
        open_period(agent, moment)
        agent.wait_marks("start", count)
    assert ran_for(agent) == [("a", utc(text)) for text in expected]


def test_a_task_that_overruns_goes_on_and_is_never_started_beside_itself(agent):
    start_at(agent.configure(["a"], {"j": nightly(WORKS)}).install(), NOON).wait_job("j", waiting=1)
    open_period(agent, NIGHT)
    agent.wait_marks("start", 1)
    open_period(agent, NIGHT + DAY)
    agent.ctl("upgrade")
    assert agent.wait_job("j", running=1, known=True)["missed"] == 0
    assert outcomes(agent) == [("open", 0, 0)] * 2
    open_period(agent, NIGHT + 2 * DAY)
    assert agent.job("j")["missed"] == 1 and "still running" in history(agent)[1]["cause"]
    agent.open_gate(f"a.{NIGHT}", f"a.{NIGHT + 2 * DAY}")
    agent.wait_job("j", done=1, missed=0, finished=True)
    assert outcomes(agent) == [("done", 1, 0), ("missed", 0, 1), ("done", 1, 0)]
    assert ran_for(agent) == [("a", NIGHT), ("a", NIGHT + 2 * DAY)] and agent.peak() == 1


def test_start_within_closes_the_period_but_not_for_the_tasks_that_are_running(agent):
    job = nightly(WORKS + '; [ $BISTRO_NODE != b ] || { echo "ERROR: disk full" >&2; exit 1; }',
                  {"start_within_sec": HOUR})
    agent.configure(list("abc"), {"j": job}, {"instance": {"io": slots(2)}})
    start_at(agent, NOON).wait_job("j", waiting=3)
    open_period(agent, NIGHT)
    agent.wait_marks("start", 2)
    # A write that was pending while time was skipped is a brief hold. It must not be the cause.
    wait_for(lambda: agent.query("SELECT * FROM periods") and not agent.job("j")["holds"])
    for _ in range(60):
        agent.skip_ahead(1)
        wait_for(lambda: not agent.job("j")["holds"])
    close_period(agent, NIGHT + HOUR)
    agent.wait_job("j", running=2, failed=1, missed=1, total=3)
    agent.open_gate(f"a.{NIGHT}", f"b.{NIGHT}")
    agent.wait_job("j", done=1, failed=2, missed=2)
    assert outcomes(agent) == [("missed", 1, 2)] and len(agent.started()) == 2
    assert "disk full" in agent.ctl("why", "j", "b")
    assert "its turn never came" in agent.ctl("why", "j", "c")


def test_a_shard_that_is_added_runs_in_an_open_period_and_otherwise_waits(agent):
    jobs = {"j": nightly(schedule={"start_within_sec": HOUR})}
    start_at(agent.configure(["a"], jobs), NOON).wait_job("j", waiting=1)
    open_period(agent, NIGHT)
    agent.configure(["a", "b"], jobs).ctl("reload")
    agent.wait_job("j", done=2)
    close_period(agent, NIGHT + HOUR)
    agent.configure(["a", "b", "c"], jobs).ctl("reload")
    agent.wait_job("j", done=2, waiting=1, missed=0, never_succeeded=1, oldest_success_time=None,
                   finished=False)
    open_period(agent, NIGHT + DAY)
    agent.wait_job("j", done=3, finished=True)
    assert outcomes(agent, node="c") == [("done", 1, 0)] and len(outcomes(agent, node="b")) == 2


def test_a_changed_schedule_counts_from_the_change(agent):
    start_at(agent.configure(["a"], {"j": nightly()}), NOON).wait_job("j", waiting=1)
    open_period(agent, NIGHT)
    agent.wait_job("j", done=1)
    agent.stop()
    agent.configure(["a"], {"j": nightly(schedule={"cron": "0 * * * *"})})
    start_at(agent, NIGHT + 10 * HOUR).wait_job("j", next_time=NIGHT + 10 * HOUR + 1800, done=1)
    agent.change({"bistro_job->j": {"schedule": {"cron": "45 * * * *"}}})
    agent.wait_job("j", next_time=NIGHT + 10 * HOUR + 900, done=1, missed=0)
    assert len(history(agent)) == 1


def test_a_job_can_gain_and_lose_a_schedule(agent):
    agent.configure(["a"], {"j": shell('mark start "${BISTRO_SCHEDULED-0}"')})
    start_at(agent, NOON).wait_job("j", done=1)
    agent.change({"bistro_job->j": {"schedule": {"cron": "30 2 * * *", "timezone": "UTC"}}})
    assert NOON - 5 <= agent.wait_job("j", waiting=1)["oldest_success_time"] < NIGHT
    open_period(agent, NIGHT)
    agent.wait_job("j", done=1)
    agent.change({})
    agent.wait_job("j", done=1, next_time=None)
    assert ran_for(agent) == [("a", 0), ("a", NIGHT)]


def test_no_period_opens_while_the_job_is_disabled(agent):
    start_at(agent.configure(["a"], {"j": nightly(enabled=False)}), NOON).wait_job("j", waiting=1)
    assert "disabled" in agent.ctl("run", "j", status=1)
    agent.stop()
    start_at(agent, NOON + 3 * DAY).wait_job("j", known=True)
    agent.change({"bistro_job->j": {"enabled": True}})
    agent.wait_job("j", next_time=NIGHT + 3 * DAY, missed=0)
    assert history(agent) == []


def test_a_splay_delays_the_period_which_keeps_its_time(lab):
    delays = set()
    for name in "db1", "db2":
        agent = lab.agent(name).configure(["a"], {"j": nightly(schedule={"splay_sec": HOUR})})
        opens = start_at(agent, NOON).wait_job("j", waiting=1)["next_time"]
        go_to(agent, opens, agent.started)
        assert ran_for(agent) == [("a", NIGHT)]
        delays.add(opens - NIGHT)
    assert len(delays) == 2 and all(0 < delay < HOUR for delay in delays)


def test_a_dependency_on_the_same_schedule_means_the_same_period(agent):
    agent.configure(["a"], {
        "j": nightly(WORKS), "copy": nightly(depends_on=["j"]),
        "tell": nightly(level_for_tasks="instance", run_only_after_all_nodes_are_done_for=["j"])})
    start_at(agent, NOON).wait_job("j", waiting=1)
    agent.open_gate(f"a.{NIGHT}")
    open_period(agent, NIGHT)
    agent.wait_marks("start", 3)
    open_period(agent, NIGHT + DAY)
    agent.wait_marks("start", 4)
    open_period(agent, NIGHT + 2 * DAY)
    agent.open_gate(f"a.{NIGHT + DAY}")
    agent.wait_marks("start", 5)
    assert ran_for(agent, "copy") == [("a", NIGHT)] and ran_for(agent, "tell") == [("host", NIGHT)]
    assert history(agent, "copy")[1]["cause"] == 'it was waiting for the job "j"'
    agent.open_gate(f"a.{NIGHT + 2 * DAY}")
    agent.wait_job("tell", done=1, missed=0)


def test_run_opens_a_period_now_or_the_last_one_again_for_what_it_missed(agent):
    job = shell('mark start $BISTRO_SCHEDULED; [ $BISTRO_NODE = a -o -e "$HERE/mended" ]',
                schedule={"cron": "manual", "start_within_sec": HOUR}, backoff=["fail"])
    start_at(agent.configure(["a", "b"], {"j": job, "once": shell("true")}), NOON)
    assert "`bistroctl run` opens one" in agent.wait_hold("j", "schedule")
    assert "has no schedule" in agent.ctl("run", "once", status=1)
    assert "with 2 tasks to run" in agent.ctl("run", "j")
    agent.wait_job("j", done=1, failed=1, missed=0)
    close_period(agent, NOON + 2 * HOUR)
    assert "run --missed" in agent.ctl("forgive", "j")
    assert "between periods" in agent.ctl("rerun", "j", "a", status=1)
    (agent.folder / "mended").touch()
    assert "with 1 task to run" in agent.ctl("run", "j", "--missed")
    agent.ctl("wait", "j")
    assert outcomes(agent) == [("done", 2, 0)] and len(set(ran_for(agent))) == 2
    for count in 5, 7:
        agent.ctl("run", "j")
        agent.ctl("wait", "j")
        assert len(agent.started()) == count
    assert len({period["time"] for period in history(agent)}) == 3


def test_forgive_and_rerun_work_within_a_period(agent):
    job = nightly('mark start 0; [ -e "$HERE/good" ]')
    start_at(agent.configure(["a"], {"j": job}), NOON).wait_job("j", waiting=1)
    open_period(agent, NIGHT)
    agent.wait_job("j", failed=1)
    (agent.folder / "good").touch()
    agent.ctl("forgive", "j")
    agent.wait_job("j", done=1)
    (agent.folder / "good").unlink()
    agent.ctl("rerun", "j", "a")
    agent.wait_job("j", failed=1)
    open_period(agent, NIGHT + DAY)
    assert outcomes(agent)[0] == ("missed", 0, 1)


def test_a_fleet_run_opens_one_period_on_every_host_whatever_its_clock(lab):
    aggregator = lab.aggregator()
    aggregator.start("--control", aggregator.control)
    flags = "--aggregator", aggregator.address, "--control", aggregator.control
    agents = [lab.agent(name).configure(["a"], {"j": shell("mark start", schedule="manual"),
                                                "once": shell("true")}) for name in ("db1", "db2")]
    agents[0].start(*flags)
    start_at(agents[1], NOON, *flags)
    aggregator.wait_job("j", hosts=2, waiting=2)
    assert "no host has a schedule" in aggregator.ctl("run", "once", status=1)
    assert "by 2 of 2 hosts" in aggregator.ctl("run", "j")
    aggregator.ctl("wait", "j")
    assert outcomes(aggregator) == [("done", 2, 0)]
    agents[0].stop()
    agents[0].start(*flags).wait_job("j", done=1, holds=[])
    aggregator.ctl("pause", "once")
    assert len(agents[0].started()) == 1


def test_a_moved_shard_keeps_tonights_result_and_not_last_nights(lab):
    old, new = lab.agent("old"), lab.agent("new")
    start_at(old.configure(["a", "b"], {"j": nightly()}), NOON).wait_job("j", waiting=2)
    start_at(new.configure(["z"], {"j": nightly()}), NOON).wait_job("j", waiting=1)
    open_period(old, NIGHT)
    old.wait_job("j", done=2)
    last_night = old.ctl("export", "b")
    open_period(old, NIGHT + DAY)
    old.wait_job("j", done=2)
    open_period(new, NIGHT + DAY)
    new.ctl("import", input=old.ctl("export", "a") + last_night)
    new.configure(["a", "b", "z"], {"j": nightly()}).ctl("reload")
    new.wait_job("j", done=3)
    assert sorted(new.started()) == ["b", "z"]


def test_a_clock_that_was_far_ahead_does_not_end_the_schedule(agent):
    start_at(agent.configure(["a"], {"j": nightly()}), NOON).wait_job("j", waiting=1)
    open_period(agent, NIGHT)
    agent.wait_job("j", done=1)
    open_period(agent, NIGHT + 20000 * DAY)
    agent.wait_marks("start", 2)
    set_time(agent, NIGHT + HOUR)
    wait_for(lambda: agent.skip_ahead(HOUR) or agent.job("j")["next_time"] == NIGHT + DAY)
    assert outcomes(agent) == [("done", 1, 0)]
    open_period(agent, NIGHT + DAY)
    agent.wait_job("j", done=1, missed=0)
    assert ran_for(agent)[2:] == [("a", NIGHT + DAY)]


def test_a_year_and_more_of_periods_takes_bounded_room(agent):
    agent.configure(numbered(2), {"j": nightly('[ $BISTRO_NODE = n1 ]')})
    start_at(agent, NOON).wait_job("j", waiting=2)
    for days in range(410):
        open_period(agent, NIGHT + days * DAY)
        agent.wait_job("j", done=1, failed=1)
    assert outcomes(agent, limit=1000) == [("missed", 1, 1)] * 399 + [("open", 1, 0)]
    assert outcomes(agent, limit=1000, node="n1") == [("done", 1, 0)] * 64
    assert agent.tasks("j")["n2"]["missed_since"] == NIGHT
    counts = [agent.query(f"SELECT count(*) FROM {table}")[0][0]
              for table in ("periods", "tracks", "statuses")]
    assert counts == [400, 2, 2]


def test_a_node_that_is_long_gone_is_forgotten(agent):
    start_at(agent.configure(["a", "b"], {"j": nightly()}), NOON).wait_job("j", waiting=2)
    open_period(agent, NIGHT)
    agent.wait_job("j", done=2)
    agent.configure(["a"], {"j": nightly()}).ctl("reload")
    open_period(agent, NIGHT + 20 * DAY)
    assert len(agent.query("SELECT * FROM tracks")) == 2
    open_period(agent, NIGHT + 40 * DAY)
    wait_for(lambda: agent.query("SELECT node FROM tracks UNION SELECT node FROM statuses")
             == [("a",)])


def test_until_done_runs_an_open_period_and_waits_for_no_other(agent):
    set_time(agent.configure(["a"], {"j": nightly()}).with_faults(), NOON)
    assert "no period of its schedule is open" in agent.run_until_done(status=1).log
    set_time(agent, NIGHT + HOUR)
    assert ran_for(agent.run_until_done()) == [("a", NIGHT)]
    assert "20300103T023000Z" in json.dumps(agent.configure(["a"], {"j": {
        **nightly(), "exec": ["dump", "{scheduled}"]}}).inspect("--dry-run").stdout)


@pytest.mark.parametrize("schedule, message", [
    ("30 2 * *", "five fields"), (3600, "a crontab string such as"), ({}, "exactly one of"),
    ({"cron": "@daily", "every_sec": 60}, "exactly one of"), ({"every_sec": 0}, "every_sec"),
    ({"every_sec": 60, "timezone": "UTC"}, "takes no time zone"),
    ({"cron": "@daily", "timezone": "Mars/Olympus"}, "Mars/Olympus"),
    ({"cron": "@daily", "start_within_secs": 60}, 'did you mean "start_within_sec"'),
])
def test_a_bad_schedule_makes_the_job_invalid_and_says_why(agent, schedule, message):
    result = agent.configure(["a"], {"j": shell("true", schedule=schedule)}).inspect("--check")
    assert result.returncode == 2 and message in result.stderr


def test_a_schedule_on_time_nodes_is_refused_with_the_mend(agent):
    nodes = sourced(source("add_time", schedule=[{"cron": "@daily", "lifetime": 60}]))
    result = agent.configure(nodes, {"j": nightly()}).inspect("--check")
    assert 'set "level_for_tasks" to "instance"' in result.stderr
