"""agent.notify. To show that something is not told, a test causes later news and waits for that."""

import signal

import pytest

from harness import is_alive, numbered, protocol, shell, slots, wait_for
from inbox import Inbox, metric, settle

FAILS = shell('echo "no table on $BISTRO_NODE" >&2; false', backoff=["fail"])


@pytest.fixture
def inbox(lab):
    return Inbox(lab.folder / "inbox")


def start(agent, inbox, jobs, nodes=("a",), **setting):
    return agent.configure(list(nodes), jobs, agent={"notify": inbox.setting(**setting)}).start()


def add_later_news(agent, name="later"):
    agent.drop_in(f"{name}.json", {f"bistro_job->{name}": shell("true")})
    agent.ctl("reload")


def test_a_plain_argv_is_told_of_each_event_with_its_cause(agent, inbox):
    jobs = {"bad": FAILS, "good": shell("true"),
            "flaky": shell("echo locked >&2; false", backoff=[1, 2, 999]),
            "tripped": shell("false", backoff=[999], pause_after_failures=2)}
    agent.configure(["a", "b"], jobs, agent={"notify": inbox.command}).start()
    # While a config is refused, no job counts as finished.
    wait_for(lambda: metric(agent, "bistro_notify_pending_events") >= 3)
    agent.config_path.write_text("{")
    inbox.wait({"task_failed bad": 2, "task_failing flaky": 2, "job_paused_itself tripped": 1,
                "config_refused": 1, "job_finished good": 1})
    [notice] = inbox.notices()
    failed, failing, _, refused, finished = notice["events"]
    assert (notice["source"], notice["host"]) == ("agent", "host")
    assert notice["summary"] == 'host: 2 tasks of job "bad" failed for good, and 4 more events'
    assert sorted(failed["samples"], key=str) == [
        {"host": "host", "node": node, "message": f"exited with status 1: no table on {node}"}
        for node in "ab"]
    assert "no table on" in failed["message"] and "locked" in failing["message"]
    assert refused["job"] is None and "agent.json:1:2" in refused["message"]
    assert finished["message"] == 'job "good" finished: 2 tasks are done'
    assert failed["first_time"] <= failed["last_time"] <= notice["time"]
    assert "\n  b: exited with status 1: no table on b\n" in notice["text"]


def test_a_flood_of_failures_makes_one_notice_that_keeps_the_rare_error(agent, inbox):
    job = shell('[ $BISTRO_NODE = n400 ] && echo rare >&2 || echo "row $$" >&2; false',
                backoff=["fail"])
    agent.configure(numbered(500), {"j": job}, {"instance": {"slots": slots(8)}},
                    agent={"notify": inbox.setting(gather_sec=999)}).run_until_done(status=1)
    [[event]] = [notice["events"] for notice in inbox.notices()]
    assert event["count"] == 500 and len(event["samples"]) == 5
    assert "n400" in [sample["node"] for sample in event["samples"]]


def test_what_is_pending_is_bounded_and_still_adds_up(agent, inbox):
    agent.configure(["a"], {f"j{i}": FAILS for i in range(230)}, {"instance": {"slots": slots(8)}},
                    agent={"notify": inbox.setting(gather_sec=999)}).run_until_done(status=1)
    [notice] = inbox.notices()
    assert len(notice["events"]) == 201 and inbox.totals()["task_failed"] == 30
    assert "30 tasks of other jobs" in notice["summary"] and len(notice["text"]) < 9000


def test_the_same_news_waits_for_repeat_sec_and_other_news_does_not(agent, inbox):
    job = shell('gate "$BISTRO_NODE"; false', backoff=["fail"])
    start(agent.with_faults(), inbox, {"j": job}, "abcd", repeat_sec=900).open_gate("a")
    inbox.wait({"task_failed j": 1})
    agent.open_gate("b", "c")
    agent.wait_job("j", failed=3)
    assert len(inbox.runs()) == 1 == metric(agent, "bistro_notify_pending_events")
    agent.skip_ahead(901)
    wait_for(lambda: agent.answers() and len(inbox.notices()) == 2)
    agent.open_gate("d")
    agent.wait_job("j", failed=4)
    add_later_news(agent)
    inbox.wait({"task_failed j": 4, "job_finished later": 1})
    assert [event["count"] for event in inbox.events("task_failed")] == [1, 2, 1]


def test_only_the_chosen_events_are_told(agent, inbox):
    agent.configure(["a"], {"bad": FAILS, "good": shell("true")},
                    agent={"notify": inbox.setting(events=["job_finished"])})
    agent.run_until_done(status=1)
    assert inbox.totals() == {"job_finished good": 1}


def test_a_checkpoint_ends_a_row_of_errors_and_a_restart_does_not(agent, inbox):
    script = """mark start; case $(grep -c . "$HERE/record") in
        3) echo incomplete >$2;; *) echo error_backoff >$2;; esac"""
    start(agent.with_faults(), inbox, {"j": protocol(script, backoff=[999, "repeat"])})

    def run_until(count):
        while agent.tasks("j")["a"].get("attempts", 0) < count:
            before = len(agent.started())
            agent.wait_job("j", backoff=1)
            agent.skip_ahead(1000)
            wait_for(lambda: agent.answers() and len(agent.started()) > before)
            agent.wait_job("j", backoff=1)
    agent.wait_job("j", backoff=1)
    run_until(5)
    settle(agent)
    assert inbox.totals() == {}
    agent.stop()
    agent.start()
    run_until(7)
    add_later_news(agent)
    inbox.wait({"task_failing j": 1, "job_finished later": 1})


def test_a_failing_command_shows_and_is_tried_again_with_nothing_lost(agent, inbox):
    inbox.set("broken")
    start(agent, inbox, {"j": shell('gate "$BISTRO_NODE"; false', backoff=["fail"])}, "ab")
    agent.open_gate("a")
    agent.wait_message("exited with status 7: no route to the pager")
    assert "notices are not being delivered" in agent.ctl("status")
    assert metric(agent, "bistro_notify_failing") == 1
    assert metric(agent, 'bistro_notify_runs_total{result="failed"}') >= 1
    agent.open_gate("b")
    agent.wait_job("j", failed=2)
    inbox.set("broken", False)
    inbox.wait({"task_failed j": 2})
    settle(agent)
    assert len(inbox.notices()) == 1 and agent.get("/v1/jobs")["errors"] == []
    assert metric(agent, "bistro_notify_failing") == 0


def test_a_missing_command_is_named_and_a_mended_one_gets_what_was_pending(agent, inbox):
    start(agent, inbox, {"j": FAILS}, command=[str(agent.folder / "absent")])
    assert "absent" in agent.wait_message("No such file")
    agent.change({"agent": {"notify": inbox.command}})
    inbox.wait({"task_failed j": 1})


def test_a_hung_command_delays_nothing_and_is_ended_at_its_timeout(agent, inbox):
    inbox.set("hung")
    start(agent.with_faults(), inbox, {"j": FAILS}, timeout_sec=999)
    [pid] = wait_for(inbox.runs)
    add_later_news(agent)
    agent.wait_job("later", done=1)
    assert inbox.runs() == [pid] and agent.stop() == 0 and not is_alive(pid)
    start(agent, inbox, {"j": FAILS}, timeout_sec=0.2).wait_message("timed out after 0.2 s")
    assert not is_alive(inbox.runs()[1])
    inbox.set("hung", False)
    inbox.wait({"task_failed j": 1, "job_finished later": 1})


def test_a_command_may_print_much_and_read_nothing(agent, inbox):
    start(agent, inbox, {"j": FAILS}, command=["head", "-c", "20000000", "/dev/zero"])
    wait_for(lambda: metric(agent, 'bistro_notify_runs_total{result="delivered"}') == 1)


def restart(agent):
    agent.stop()
    agent.start()


def crash(agent):
    agent.stop(signal.SIGKILL)
    agent.start()


def upgrade(agent):
    agent.ctl("upgrade")


@pytest.mark.parametrize("state", ["gathering", "hung"])
@pytest.mark.parametrize("interrupt", [restart, crash, upgrade])
def test_notices_outlast_the_agent_and_old_news_is_not_told_again(agent, inbox, interrupt, state):
    inbox.set(state)
    start(agent, inbox, {"bad": FAILS, "good": shell("true")},
          gather_sec=999 if state == "gathering" else 0)
    agent.wait_job("good", done=1)
    agent.wait_job("bad", failed=1)
    wait_for(lambda: state == "gathering" or inbox.runs())
    interrupt(agent)
    inbox.set(state, False)
    agent.change({"agent": {"notify": {"gather_sec": 0}}})
    inbox.wait({"task_failed bad": 1, "job_finished good": 1})
    settle(agent)
    interrupt(agent)
    add_later_news(agent)
    inbox.wait({"task_failed bad": 1, "job_finished good": 1, "job_finished later": 1})


def test_work_that_ended_before_there_was_a_command_is_no_news_until_it_runs_again(agent, inbox):
    agent.configure(["a"], {"bad": FAILS, "good": shell("true")}).run_until_done(status=1)
    add_later_news(start(agent, inbox, {"bad": FAILS, "good": shell("true")}))
    inbox.wait({"job_finished later": 1})
    agent.ctl("forgive", "bad")
    agent.ctl("rerun", "good", "--yes")
    inbox.wait({"job_finished later": 1, "task_failed bad": 1, "job_finished good": 1})


def test_until_done_leaves_what_it_cannot_deliver_to_the_next_agent(agent, inbox):
    inbox.set("hung")
    agent.configure(["a"], {"j": shell("true")}, agent={"notify": inbox.setting(timeout_sec=0.3)})
    assert "have not been delivered" in agent.run_until_done().log
    inbox.set("hung", False)
    agent.configure(["a"], {"j": shell("true")}, agent={"notify": inbox.command}).run_until_done()
    assert inbox.totals() == {"job_finished j": 1}


def test_a_signal_ends_the_wait_for_the_last_notices(agent, inbox):
    inbox.set("hung")
    agent.configure(["a"], {"j": shell("true")}, agent={"notify": inbox.setting(timeout_sec=999)})
    agent.start("--until-done", wait=False)
    [pid] = wait_for(inbox.runs)
    assert agent.stop() == 0 and not is_alive(pid)


def test_a_refusal_is_told_once_and_again_after_a_mend(agent, inbox):
    start(agent, inbox, {})
    for count in 1, 2:
        agent.drop_in("bad.json", {"bistro_settings": {"scheduler": "fastest"}})
        agent.ctl("reload", status=1)
        wait_for(lambda: inbox.totals().get("config_refused") == count)
        agent.ctl("reload", status=1)
        (agent.folder / "agent.d/bad.json").unlink()
        add_later_news(agent, f"later{count}")
        wait_for(lambda: inbox.events(job=f"later{count}"))
    assert inbox.totals()["config_refused"] == 2


def test_a_test_notice_says_whether_the_command_works(agent, inbox):
    assert "no agent.notify" in agent.configure(["a"], {}).start().ctl("test-notice", status=1)
    agent.change({"agent": {"notify": inbox.setting(events=[])}})
    assert "status 0" in agent.ctl("test-notice") and inbox.totals() == {"test": 1}
    inbox.set("broken")
    assert "no route to the pager" in agent.ctl("test-notice", status=1)
    assert metric(agent, "bistro_notify_pending_events") == 0


@pytest.mark.parametrize("notify, complaint", [
    ("mail dba", "no shell splits it"), ([], "must name a program"), ({"events": []}, "command"),
    ({"command": ["x"], "events": ["task_faild"]}, "task_failed"),
    ({"command": ["x"], "timeout_sec": 0}, "timeout_sec")])
def test_a_mistake_in_the_setting_is_named(agent, notify, complaint):
    result = agent.configure(["a"], {}, agent={"notify": notify}).inspect("--check")
    assert result.returncode == 2 and complaint in result.stderr
