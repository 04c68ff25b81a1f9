"""aggregator.notify. To show that something is not told, a test causes later news and waits."""

import itertools
import signal

import pytest

from harness import BUILD, RELEASED, shell, wait_for, write_json
from inbox import Inbox, metric, settle
from nights import DAY, NIGHT, NOON, close_period, nightly, open_period, set_time, start_at
from wire import publish, report

FAILS = shell('echo "no table" >&2; false', backoff=["fail"])
BOTH_VERSIONS = [pytest.param(BUILD, id="today"), pytest.param(
    RELEASED, id="released", marks=pytest.mark.skipif(
        not (RELEASED / "commit").exists(), reason="the last release is built only from a clone"))]


class Fleet:
    """An aggregator with an inbox."""

    def __init__(self, lab):
        self.inbox = Inbox(lab.folder / "inbox")
        self.aggregator = lab.aggregator().with_faults()
        self.config = lab.folder / "aggregator.json"
        self.markers = itertools.count()
        self.configure()

    def configure(self, stale_after=9999, roster=None, **more):
        write_json(self.config, {"aggregator": {
            "stale_after": stale_after, "notify": self.inbox.setting(**more),
            **({"roster": roster} if roster else {})}})

    def start(self):
        return self.aggregator.start("--config", self.config)

    def restart(self, number=signal.SIGTERM):
        settle(self.aggregator)
        self.aggregator.stop(number)
        return self.start()

    def skip_ahead(self, seconds):
        """In steps, since one leap looks like a stall of the aggregator's own."""
        for _ in range(0, seconds, 3):
            self.aggregator.skip_ahead(3)
            self.aggregator.answers()
            self.aggregator.answers()

    def expect(self, totals):
        """Waits for these, and for a later event that shows that no more are coming."""
        def told():
            return {key: count for key, count in self.inbox.totals().items() if "mark" not in key}
        wait_for(lambda: all(told().get(key, 0) >= totals[key] for key in totals), totals)
        name = f"mark{next(self.markers)}"
        publish(self.aggregator, *(
            report(name, done, done, {"name": name, "waiting": 2 - done}, goodbye=done == 2)
            for done in (1, 2)))
        wait_for(lambda: self.inbox.events("job_finished", name), name)
        assert told() == totals


@pytest.fixture
def fleet(lab):
    return Fleet(lab)


def failing(host, sequence, count, **more):
    group = {"message": "boom", "count": count, "samples": [{"node": "n", "message": "boom"}]}
    return report(host, sequence, job={"failed": count, "failures": [group]}, **more)


@pytest.mark.parametrize("build", BOTH_VERSIONS)
def test_an_agents_events_are_told_once_whichever_daemon_restarts(fleet, agent, build):
    aggregator = fleet.start()
    agent.configure(["a", "b"], {"bad": FAILS, "good": shell("gate go"),
                                 "tripped": shell("false", backoff=[999], pause_after_failures=2)})
    flags = "--aggregator", aggregator.address
    agent.install(build).start(*flags)
    aggregator.wait_job("good", running=2)
    agent.open_gate("go")
    aggregator.wait_job("good", finished=True)
    wait_for(lambda: fleet.inbox.events("job_finished", "good"))
    agent.drop_in("bad.json", {"bistro_settings": {"scheduler": "fastest"}})
    wait_for(lambda: fleet.inbox.events("config_refused"))
    fleet.restart()
    aggregator.wait_state("host", "live")
    (agent.folder / "agent.d/bad.json").unlink()
    totals = {"task_failed bad": 2, "job_finished good": 1, "job_paused_itself tripped": 1,
              "config_refused": 1}
    for number in signal.SIGTERM, signal.SIGKILL:
        agent.stop(number)
        agent.drop_in("label.json", {"agent": {"labels": {"after": number.name}}})
        agent.install().start(*flags)
        wait_for(lambda: aggregator.hosts()["host"]["labels"] == {"after": number.name})
    fleet.expect(totals)
    assert fleet.inbox.notices()[0]["source"] == "aggregator"
    assert "on host: exited with status 1: no table" in fleet.inbox.events(job="bad")[0]["message"]
    assert "2 failures in a row" in fleet.inbox.events(job="tripped")[0]["message"]
    assert "fastest" in fleet.inbox.events("config_refused")[0]["message"]


def test_errors_in_a_row_short_jobs_and_a_quick_second_failure_are_seen(fleet, agent):
    aggregator = fleet.start()
    agent.configure(["a"], {"bad": FAILS, "short": shell("true"),
                            "flaky": shell("false", backoff=[1, 2, 999])})
    agent.start("--aggregator", aggregator.address)
    fleet.expect({"task_failed bad": 1, "job_finished short": 1, "task_failing flaky": 1})
    agent.ctl("forgive", "bad")
    agent.ctl("rerun", "short", "--yes")
    fleet.expect({"task_failed bad": 2, "job_finished short": 2, "task_failing flaky": 1})


def test_a_job_that_becomes_invalid_is_told_once_by_each_daemon(fleet, agent, lab):
    own = Inbox(lab.folder / "own")
    aggregator = fleet.start()
    agent.configure(["a"], {"j": shell("gate never"), "old": shell("true", backoff="soon")},
                    agent={"notify": own.setting()}).start("--aggregator", aggregator.address)
    aggregator.wait_job("j", running=1)
    agent.change({"bistro_job->j": {"timeout_sec": "never"}})
    agent.ctl("reload")
    fleet.expect({"config_refused j": 1})
    own.wait({"config_refused j": 1})
    for inbox in own, fleet.inbox:
        [event] = inbox.events("config_refused")
        assert 'config of job "j" was refused' in event["message"]
        assert "timeout_sec" in event["message"]


def test_each_kind_of_bad_night_is_told_by_both_daemons_and_a_good_one_is_not(fleet, agent, lab):
    own = Inbox(lab.folder / "own")
    aggregator = fleet.start()
    flags = "--aggregator", aggregator.address
    job = nightly('[ ! -e "$HERE/full" ] || { echo "disk full" >&2; false; }',
                  {"start_within_sec": 3600})
    agent.configure(["a", "b"], {"j": job}, agent={"notify": own.setting()})
    start_at(agent, NOON, *flags)
    aggregator.wait_job("j", waiting=2)

    def expect(missed, cause):
        for inbox in own, fleet.inbox:
            wait_for(lambda: inbox.totals().get("period_missed j", 0) >= missed)
            assert cause in inbox.events("period_missed")[-1]["message"]

    open_period(agent, NIGHT)
    aggregator.wait_job("j", finished=True)
    (agent.folder / "full").touch()
    open_period(agent, NIGHT + DAY)
    aggregator.wait_job("j", failed=2)
    close_period(agent, NIGHT + DAY + 3600)
    expect(2, "disk full")
    agent.ctl("pause", "j", "--reason", "migration")
    open_period(agent, NIGHT + 2 * DAY)
    close_period(agent, NIGHT + 2 * DAY + 3600)
    expect(4, "migration")
    fleet.restart()
    agent.ctl("resume", "j")
    agent.stop()
    set_time(agent, NOON + 5 * DAY)
    agent.start(*flags)
    expect(8, "not running")
    settle(agent)
    agent.stop(signal.SIGKILL)
    (agent.folder / "full").unlink()
    agent.start(*flags).change(
        {"agent": {"labels": {"run": "last"}, "notify": {"events": ["period_finished"]}}})
    wait_for(lambda: aggregator.hosts()["host"]["labels"])
    open_period(agent, NIGHT + 5 * DAY)
    aggregator.wait_job("j", finished=True)
    own.wait({"task_failed j": 2, "period_missed j": 8, "period_finished j": 1})
    fleet.expect({"task_failed j": 2, "period_missed j": 8})


def test_tasks_that_fail_at_once_in_each_period_are_all_counted(fleet):
    def night(sequence, time, **period):
        return report("a", sequence, failing_after=3, job={
            "scheduled": True, "recurs": True, "given_up": 5, "given_up_time": time + 1,
            "periods": [{"time": time, "open": True}, {"time": NIGHT, **period}]})
    publish(fleet.start(), report("a", failing_after=3), night(2, NIGHT + DAY, done=5),
            night(3, NIGHT + 2 * DAY, partial=True, cause="no listing"))
    fleet.expect({"task_failed j": 10, "period_missed j": 1})
    assert "a: no listing" in fleet.inbox.events("period_missed")[0]["message"]


def test_what_was_over_before_either_daemon_started_is_no_news(fleet, lab):
    jobs = {"bad": FAILS, "good": shell("true")}
    flags = "--aggregator", fleet.aggregator.address
    early = lab.agent("early").configure(["a"], jobs).with_faults().start(*flags)
    early.skip_ahead(3600)
    late = lab.agent("late").configure(["a"], jobs).run_until_done(status=1)
    early.wait_job("bad", failed=1)
    early.wait_job("good", done=1)
    fleet.start()
    late.start(*flags)
    fleet.aggregator.wait_job("bad", failed=2)
    fleet.expect({})


def test_setting_a_command_later_tells_only_what_happens_then(fleet):
    write_json(fleet.config, {})
    aggregator = fleet.start()
    assert "no aggregator.notify" in aggregator.ctl("test-notice", status=1)
    publish(aggregator, failing("a", 1, 3), report("b", job={"waiting": 0}, done=0, known=False))
    fleet.configure()
    aggregator.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "reloaded" in aggregator.log)
    aggregator.ctl("test-notice")
    publish(aggregator, failing("a", 2, 5), failing("b", 2, 7))
    fleet.expect({"test": 1, "task_failed j": 2})


def test_counts_that_are_unknown_for_a_while_and_a_crash_repeat_nothing(fleet):
    aggregator = fleet.start()
    publish(aggregator, report("a"), failing("a", 2, 3))
    fleet.expect({"task_failed j": 3})
    publish(aggregator, report("a", 3, 0, {"waiting": 0}, known=False))
    wait_for(lambda: aggregator.query("SELECT 1 FROM memos WHERE key = 'a'", "fleet.db"))
    fleet.restart(signal.SIGKILL)
    publish(aggregator, failing("a", 4, 4))
    fleet.expect({"task_failed j": 4})


def test_a_job_finishes_once_its_last_host_has_even_across_a_restart(fleet):
    aggregator = fleet.start()
    publish(aggregator, report("a"), report("b"), report("a", 2, 2, {"waiting": 0}, goodbye=True))
    fleet.expect({})
    fleet.restart()
    publish(aggregator, report("b", 2, 2, {"waiting": 0}))
    fleet.expect({"job_finished j": 1})
    assert "4 tasks are done on 2 hosts" in fleet.inbox.events(job="j")[0]["message"]


def test_the_lasting_errors_of_a_released_agent_count_as_failing(fleet):
    def erring(sequence, count):
        return report("a", sequence, job={"failures": [{"message": "boom", "count": count}]})
    aggregator = fleet.start()
    publish(aggregator, report("a"), erring(2, 1), erring(3, 2))
    fleet.expect({})
    aggregator.skip_ahead(301)
    publish(aggregator, erring(4, 2), erring(5, 3))
    fleet.expect({"task_failing j": 2})


def test_silence_is_told_once_and_not_of_a_host_that_stopped_with_nothing_left(fleet, lab):
    (lab.folder / "roster").write_text("never\n")
    fleet.configure(stale_after=30, roster=str(lab.folder / "roster"))
    aggregator = fleet.start()
    publish(aggregator, report("crashed"), report("stopped", goodbye=True),
            report("done", job={"waiting": 0}, goodbye=True))
    fleet.skip_ahead(75)
    fleet.inbox.wait({"host_silent": 3})
    said = {sample["host"]: sample["message"]
            for event in fleet.inbox.events() for sample in event["samples"]}
    assert "not reported" in said["crashed"] and "was stopped" in said["stopped"]
    assert "roster" in said["never"]
    fleet.restart()
    publish(aggregator, report("crashed", 2))
    fleet.skip_ahead(75)
    publish(aggregator, report("stopped", 2), failing("stopped", 3, 1))
    fleet.inbox.wait({"host_silent": 4, "task_failed j": 1})


def test_the_aggregators_own_absence_makes_no_host_silent(fleet):
    fleet.configure(stale_after=30)
    aggregator = fleet.start()
    publish(aggregator, report("a"))
    aggregator.skip_ahead(600)
    aggregator.wait_state("a", "stale")
    aggregator.stop()
    aggregator.set_clock(3600)
    fleet.start()
    publish(aggregator, report("a", 2))
    fleet.expect({})


def test_ten_thousand_hosts_make_one_notice_that_outlasts_a_restart(fleet):
    fleet.configure(gather_sec=999)
    aggregator = fleet.start()
    publish(aggregator, *(failing(f"h{i}", sequence, sequence - 1)
                          for sequence in (1, 2, 3) for i in range(10000)))
    aggregator.stop()
    fleet.configure()
    fleet.start()
    fleet.inbox.wait({"task_failed j": 20000})
    [notice] = fleet.inbox.notices()
    assert len(notice["events"][0]["samples"]) == 5 and len(str(notice)) < 2000


def test_a_failing_or_hung_command_shows_and_harms_nothing(fleet):
    fleet.inbox.set("broken")
    aggregator = fleet.start()
    publish(aggregator, report("a"), failing("a", 2, 1))
    assert "aggregator's notices" in aggregator.wait_message("no route to the pager")
    assert metric(aggregator, "bistro_notify_failing") == 1
    fleet.inbox.set("hung")
    fleet.inbox.set("broken", False)
    runs = len(fleet.inbox.runs())
    wait_for(lambda: len(fleet.inbox.runs()) > runs)
    publish(aggregator, failing("a", 3, 2))
    assert aggregator.stop() == 0
    fleet.inbox.set("hung", False)
    fleet.start()
    fleet.inbox.wait({"task_failed j": 2})
