"""A night that went wrong stays on show, with its cause, until the task next succeeds."""

import json
import signal
import subprocess

import pytest

from harness import BUILD, PATIENCE, manual, numbered, run, shell, slots, source, wait_for
from nights import (DAY, NIGHT, NOON, close_period, go_to, history, nightly, open_period, outcomes,
                    set_time, start_at)
from wire import SUB, greet, listener, receive, url_of

HOUR = 3600
BY_MORNING = {"start_within_sec": 4 * HOUR}
FAILS = '[ -e "$HERE/good" -o $BISTRO_NODE = a ] || { echo "ERROR: disk full" >&2; exit 1; }'


def assert_missed(agent, count, cause, node="b"):
    agent.wait_job("j", missed=count, finished=False)
    wait_for(lambda: cause in agent.ctl("failures"), cause)
    assert cause in agent.ctl("why", "j", node) and cause in agent.ctl("why", "j")
    assert cause in agent.ctl("history", "j") and "MISSED" in agent.ctl("status")
    assert "missed a period" in agent.ctl("wait", "j", status=1)
    assert f'trouble="missed"}} {count}' in agent.get("/metrics").decode()


def test_a_failure_stays_missed_through_restarts_and_upgrades_until_a_success(agent):
    agent.configure(["a", "b"], {"j": nightly(FAILS, BY_MORNING)}).install()
    start_at(agent, NOON).wait_job("j", waiting=2)
    open_period(agent, NIGHT)
    agent.wait_job("j", done=1, failed=1, missed=0)
    close_period(agent, NIGHT + 5 * HOUR)
    assert_missed(agent, 1, "disk full")
    assert 'job "j" missed its period of 2030-01-02T02:30:00Z' in agent.log
    agent.ctl("upgrade")
    agent.ctl("forgive", "j")
    agent.stop(signal.SIGKILL)
    assert agent.inspect("--salvage").returncode == 0
    assert_missed(agent.start(), 1, "disk full")
    agent.wait_job("j", done=1, failed=1, total=2)

    agent.ctl("pause", "j")
    open_period(agent, NIGHT + DAY)
    agent.wait_job("j", waiting=2, missed=1)
    (agent.folder / "good").touch()
    agent.ctl("resume", "j")
    agent.wait_job("j", done=2, missed=0, finished=True)
    assert outcomes(agent, node="b") == [("missed", 0, 1), ("done", 1, 0)]
    assert "No task is failing" in agent.ctl("failures")


def test_the_hold_that_kept_it_back_is_the_cause_though_the_window_closed_later(agent):
    job = nightly(windows=[{"from": "02:00", "to": "06:00", "timezone": "UTC"}])
    (agent.folder / "hold").touch()
    agent.configure(["b"], {"j": job}, throttles={"lag": {"file": str(agent.folder / "hold")}})
    start_at(agent.install(), NOON).wait_job("j", waiting=1)
    open_period(agent, NIGHT)
    # This is answered once all is saved. Time skipped before then would count as a slow disk's.
    agent.ctl("forgive", "j")
    agent.skip_ahead(3 * HOUR)
    go_to(agent, NIGHT + 4 * HOUR, lambda: "window" in str(agent.job("j")["holds"]))
    agent.ctl("upgrade")
    (agent.folder / "hold").unlink()
    agent.ctl("pause")
    agent.skip_ahead(20 * HOUR)
    open_period(agent, NIGHT + DAY)
    assert history(agent)[1]["cause"].startswith('it was held for 3h 0m; throttle: "lag" holds')
    assert "missed: it was held for" in agent.ctl("failures")


def test_an_agent_that_was_off_misses_the_closed_periods_and_runs_the_open_one(agent):
    start_at(agent.configure(["a", "b"], {"j": nightly(schedule=BY_MORNING)}), NOON)
    agent.wait_job("j", waiting=2)
    agent.stop()
    start_at(agent, NOON + 2 * DAY)
    assert_missed(agent, 2, "the agent was not running")
    assert outcomes(agent) == [("missed", 0, 2)] * 2 and not agent.started()
    agent.stop()
    start_at(agent, NIGHT + 3 * DAY + HOUR).wait_job("j", done=2, missed=0)
    assert outcomes(agent)[2:] == [("missed", 0, 2), ("done", 2, 0)]


def test_a_crash_makes_a_task_that_overran_missed(agent):
    start_at(agent.configure(["b"], {"j": nightly("work", BY_MORNING)}), NOON)
    agent.wait_job("j", waiting=1)
    open_period(agent, NIGHT)
    agent.wait_marks("start", 1)
    close_period(agent, NIGHT + 5 * HOUR)
    wait_for(lambda: agent.query("SELECT missed_since FROM tracks") == [(NIGHT,)])
    agent.wait_job("j", running=1, missed=0)
    agent.stop(signal.SIGKILL)
    agent.start().wait_job("j", failed=1, missed=1)
    assert "still running when the agent ended" in agent.ctl("why", "j", "b")


def test_a_job_that_is_invalid_all_night_misses_it(agent):
    start_at(agent.configure(["b"], {"j": nightly(schedule=BY_MORNING)}), NOON)
    agent.wait_job("j", waiting=1)
    agent.change({"bistro_job->j": {"timeout_sec": "soon"}})
    open_period(agent, NIGHT)
    close_period(agent, NIGHT + 5 * HOUR)
    agent.change({})
    assert_missed(agent, 1, "the job was invalid")


def test_a_wait_fails_when_a_period_is_missed_though_the_next_has_opened(agent):
    start_at(agent.configure(["b"], {"j": nightly(FAILS, backoff=[999999, "repeat"])}), NOON)
    agent.wait_job("j", waiting=1)
    open_period(agent, NIGHT)
    with subprocess.Popen([BUILD / "bistroctl", "--server", agent.server, "wait", "j"],
                          stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as waiting:
        for days in range(1, 1000):
            open_period(agent, NIGHT + days * DAY)
            if waiting.poll() is not None:
                break
        assert waiting.wait(PATIENCE) == 1 and "missed a period" in waiting.stderr.read()


def test_a_job_with_no_tasks_is_not_said_to_have_only_recent_successes(agent):
    agent.configure(["b"], {"j": nightly(filters={"db": {"whitelist": ["typo"]}})})
    agent.start().wait_job("j", empty=True)
    assert "has no tasks" in agent.ctl("history", "j", "--older-than", "26h")


def on_time_nodes(**item):
    nodes = manual(["a", "b"], levels=("db", "night"))
    nodes["node_sources"].append(source("add_time", parent_level="db", schedule=[
        {"cron": "30 2 * * *", "timezone": "UTC", "lifetime": 4 * HOUR, **item}]))
    return nodes


TIMED = shell('[ -e "$HERE/good" -o ${BISTRO_NODE%:*} = a ] || { echo "ERROR: full" >&2; exit 1; }',
              backoff=[999999, "repeat"])


@pytest.mark.parametrize("item", [{}, {"lifetime": 9 * HOUR, "enabled_lifetime": 4 * HOUR}],
                         ids=["expired", "disabled"])
def test_unfinished_time_nodes_count_as_missed_by_their_parent_even_once_pruned(agent, item):
    agent.configure(on_time_nodes(**item), {"j": TIMED}, agent={"prune_after_sec": 0.1})
    start_at(agent, NIGHT).wait_job("j", done=1, backoff=1)
    assert outcomes(agent) == [("open", 1, 0)]
    close_period(agent, NIGHT + 5 * HOUR)
    go_to(agent, NIGHT + 10 * HOUR, lambda: not agent.query("SELECT * FROM statuses"))
    agent.stop()
    assert "it has missed a period" in agent.run_until_done(status=1).log
    assert_missed(agent.start(), 1, "ERROR: full")
    (agent.folder / "good").touch()
    open_period(agent, NIGHT + DAY)
    agent.wait_job("j", done=2, missed=0, finished=True)
    close_period(agent, NIGHT + DAY + 5 * HOUR)
    assert outcomes(agent) == [("missed", 1, 1), ("done", 2, 0)]
    assert "the last period is done" in agent.ctl("wait", "j")


def test_time_nodes_that_came_and_went_while_the_agent_was_off_count_as_missed(agent):
    jobs = {"j": shell("mark start"), "tagged": shell(
        "true", filters={"night": {"tag_whitelist": ["weekly"]}})}
    start_at(agent.configure(on_time_nodes(), jobs, agent={"max_nodes": 5}), NOON)
    agent.wait_job("j", known=True)
    agent.stop()
    jobs["new"] = shell("true")
    start_at(agent.configure(on_time_nodes(), jobs, agent={"max_nodes": 5}), NOON + 3 * DAY)
    assert_missed(agent, 2, "the agent was not running")
    assert outcomes(agent) == [("missed", 0, 2)] * 3 and not agent.started()
    assert agent.job("tagged")["missed"] == agent.job("new")["missed"] == 0


def test_the_fleet_shows_a_host_that_was_off_and_names_the_shards_with_no_recent_success(lab):
    aggregator = lab.aggregator().with_faults()
    set_time(aggregator, NOON)
    aggregator.start()
    agents = [lab.agent(name).configure(["a", "b"], {"j": nightly(FAILS, BY_MORNING)})
              for name in ("db1", "db2")]
    for agent in agents:
        (agent.folder / "good").touch()
        start_at(agent, NOON, "--aggregator", aggregator.address).wait_job("j", waiting=2)
        open_period(agent, NIGHT)
    aggregator.wait_job("j", done=4, finished=True, next_time=NIGHT + DAY)
    agents[1].stop()
    aggregator.wait_job("j", finished=False, hosts_silent=1)

    (agents[0].folder / "good").unlink()
    open_period(agents[0], NIGHT + DAY)
    agents[0].wait_job("j", done=1, failed=1)
    close_period(agents[0], NIGHT + DAY + 5 * HOUR)
    set_time(aggregator, NIGHT + DAY + 5 * HOUR)
    assert aggregator.wait_job("j", missed=1)["oldest_success_time"] < NIGHT + HOUR
    last = history(aggregator)[0]
    assert (last["done"], last["missed"], last["unreported"]) == (1, 1, 2)
    assert last["short"]["samples"] == ["db1", "db2"] and "disk full" in last["cause"]
    lines = aggregator.ctl("history", "j", "--older-than", "26h").splitlines()[1:]
    assert sorted(line.split()[:2] for line in lines) == [["a", "db2"], ["b", "db1"], ["b", "db2"]]
    assert "No task's last success" in aggregator.ctl("history", "j", "--older-than", "2d")
    assert "ask that agent" in aggregator.ctl("history", "j", "b", status=1)
    set_time(aggregator, NIGHT + DAY + 5 * HOUR)
    assert outcomes(aggregator, host="db2") == [("done", 2, 0), ("unknown", 0, 0)]


def test_a_report_stays_small_and_says_what_it_leaves_out(lab, agent):
    aggregator = lab.aggregator().start()
    agent.configure(numbered(5000), {"j": nightly(schedule=BY_MORNING)},
                    {"instance": {"io": slots(1)}})
    start_at(agent, NOON).wait_job("j", waiting=5000)
    agent.stop()
    with listener() as server:
        set_time(agent, NOON + 40 * DAY)
        agent.start("--aggregator", url_of(server), "--aggregator", aggregator.address, wait=False)
        # nanomsg drops a connection that is not greeted within a second.
        with greet(server.accept()[0], SUB) as peer:
            report = wait_for(lambda: b'"missed":5000' in (text := receive(peer)) and text)
    assert len(report) < 4000
    aggregator.wait_job("j", missed=5000)
    shown = aggregator.ctl("history", "j", "--older-than", "26h")
    assert shown.count(" never ") == 20 and "Up to 4,980 tasks more on host" in shown
    listed = run("bistroctl", "--server", agent.server, "history", "j", "--older-than", "26h",
                 "--limit", "10000", "--json")
    assert len({task["node"] for task in json.loads(listed.stdout)["tasks"]}) == 5000
