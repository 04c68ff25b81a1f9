"""Throttles, adaptive limits, time windows, the circuit breaker and task limits."""

import os
import time

import pytest

from harness import is_alive, manual, numbered, shell, slots, wait_for, write_json

READ = ["sh", "-c", 'cat "$HERE/signal"']


def signal_is(agent, value):
    """Returns once the agent has taken that reading."""
    write_json(agent.folder / "signal", value)
    if agent.process:
        wait_for(lambda: throttle(agent)["reading"] == value)


def throttle(agent):
    return agent.get("/v1/throttles")["throttles"][0]


def throttled(agent, nodes, jobs=None, /, limit=1, **settings):
    return agent.configure(nodes, jobs or {"j": shell("work")}, {"instance": {"io": slots(limit)}},
                           throttles={"lag": {"every_sec": 0.02, **settings}})


def test_a_throttle_holds_above_one_threshold_and_resumes_at_the_other(agent):
    signal_is(agent, 4)
    throttled(agent, ["a", "b"], probe=READ, hold_above=5, resume_below=2).install().start()
    agent.wait_marks("start", 1)
    signal_is(agent, 7.5)
    agent.open_gate("a")
    agent.wait_job("j", done=1)
    hold = '"lag" reads 7.5; it holds above 5, and resumes at 2'
    assert hold in agent.ctl("status") and hold in agent.ctl("why", "j", "b")
    metrics = agent.get("/metrics").decode()
    assert 'bistro_throttle_reading{throttle="lag"} 7.5\n' in metrics
    assert 'bistro_throttle_threshold{throttle="lag",kind="hold"} 5\n' in metrics
    assert agent.ctl("throttles").splitlines()[1].split()[:5] == ["lag", "holding", "7.5", "5", "2"]
    signal_is(agent, 3)
    agent.ctl("upgrade")
    agent.change({"bistro_settings": {"throttles": {"lag": {"timeout_sec": 99}}}})
    signal_is(agent, 4)
    agent.wait_job("j", running=0, waiting=1, blocked=0)
    signal_is(agent, 2)
    agent.wait_job("j", running=1, holds=[])


@pytest.mark.parametrize("script, more, cause", [
    ("echo no route >&2; exit 2", {}, "exited with status 2: no route"),
    ("echo 5 seconds", {}, 'printed "5 seconds", which is not a number'),
    ("echo nan", {}, "not a number"),
    ("echo", {}, "printed no number"),
    ("sleep 999", {"timeout_sec": 0.1}, "timed out"),
    ("sleep 999", {"timeout_sec": 999}, "has not yet answered"),
    ("true", {"stream": True}, "has exited"),
])
def test_a_probe_with_no_answer_holds_says_so_and_is_released_by_its_removal(
        agent, script, more, cause):
    throttled(agent, ["a"], probe=["sh", "-c", script], hold_above=5, **more).start()
    agent.wait_hold("j", cause)
    assert not agent.started()
    agent.change({"bistro_settings": {"throttles": {"lag": None}}})
    agent.wait_job("j", running=1)


def test_a_streaming_probe_is_read_by_the_line_holds_when_quiet_and_ends_with_the_agent(agent):
    script = 'echo $$ >"$HERE/pid"; while sleep 0.02; do cat "$HERE/signal" && echo; done'
    signal_is(agent, 9)
    throttled(agent, ["a", "b"], probe=["sh", "-c", script], stream=True, hold_above=5,
              timeout_sec=2).install().start()
    agent.wait_hold("j", "reads 9")
    signal_is(agent, 1)
    agent.wait_job("j", running=1)
    first = int((agent.folder / "pid").read_text())
    agent.ctl("upgrade")
    assert not os.path.exists(f"/proc/{first}")
    signal_is(agent, 2)
    (agent.folder / "signal").unlink()
    agent.wait_hold("j", "timed out")
    signal_is(agent, 3)
    agent.stop()
    assert not is_alive(int((agent.folder / "pid").read_text()))


def test_a_throttle_holds_only_the_jobs_that_it_lists_and_until_done_waits_for_it(agent):
    flag = agent.folder / "maintenance"
    flag.touch()
    throttled(agent, ["a"], {"held": shell("true"), "free": shell("true")}, file=str(flag),
              jobs=["held"]).start("--until-done")
    agent.wait_job("free", done=1)
    agent.wait_hold("held", f"holds while {flag} exists")
    flag.unlink()
    assert agent.wait_exit() == 0


def test_stop_above_kills_the_youngest_first_and_uses_no_retry(agent):
    pipe = agent.folder / "readings"
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDWR), "w", buffering=1) as readings:
        throttled(agent, ["a", "b", "c"], {"j": shell("work", backoff=["fail"])}, limit=3,
                  probe=["cat", str(pipe)], stream=True, timeout_sec=999, hold_above=5,
                  stop_above=10).start()
        print(1, file=readings)
        agent.wait_marks("start", 3)
        for running, killed in ((2, "c"), (1, "b")):
            print(11, file=readings)
            agent.wait_job("j", running=running, failed=0, backoff=0)
            assert agent.tasks("j")[killed]["message"] == "killed by a throttle"
        agent.open_gate("a", "b", "c")
        print(1, file=readings)
        agent.wait_job("j", done=3)
    assert agent.started().count("a") == 1


@pytest.mark.parametrize("holding, passing", [
    ({"free_space": "/", "hold_below": "100%"}, {"hold_below": "0%"}),
    ({"free_space": "/", "hold_below": "99999T"}, {"hold_below": "1K"}),
    ({"load_per_core": True, "hold_above": -1}, {"hold_above": 9999}),
    ({"pressure": "cpu", "hold_above": -1}, {"hold_above": 100}),
])
def test_the_built_in_signals_are_read(agent, holding, passing):
    if "pressure" in holding and not os.path.exists("/proc/pressure/cpu"):
        pytest.skip("the kernel has no pressure stall information")
    throttled(agent, ["a"], **holding).start().wait_hold("j", '"lag" reads')
    assert not agent.started()
    agent.change({"bistro_settings": {"throttles": {"lag": passing}}})
    agent.wait_job("j", running=1)


def test_free_space_is_what_df_says(agent):
    throttled(agent, ["a"], free_space=str(agent.folder), hold_below="1K").start()
    space = os.statvfs(agent.folder)
    reading = wait_for(lambda: throttle(agent)["reading"])
    assert reading == pytest.approx(space.f_bavail * space.f_frsize, rel=0.2)


def test_an_adaptive_limit_starts_low_rises_to_the_limit_and_falls_to_gaps(agent):
    def has_started(count):
        """Skips only the gaps: a task that seemed long would earn a longer one."""
        if not agent.job("j")["running"]:
            agent.skip_ahead(2)
        return len(agent.started()) == count
    signal_is(agent, 1)
    throttled(agent, numbered(9), limit=3, probe=READ, adapt={"resource": "io", "target": 10})
    agent.with_faults().start().wait_marks("start", 1)
    assert agent.get("/v1/why?job=j&node=n9")["reasons"][0]["kind"] == "adaptive"
    assert " of 3" in agent.wait_hold("j", 'adaptive: "lag" reads 1 against a target of 10')
    wait_for(lambda: agent.skip_ahead(1) or len(agent.started()) == 3)
    agent.skip_ahead(1)
    signal_is(agent, 50)
    assert throttle(agent)["limit"] == 1 and agent.job("j")["running"] == 3
    agent.open_gate(*(f"n{i}" for i in range(1, 9)))
    wait_for(lambda: has_started(9))
    agent.wait_job("j", waiting=0, running=1, done=8)
    agent.ctl("rerun", "j", "n1")
    assert 'reads 50 against a target of 10, and has "io" at 0.' in agent.wait_hold("j", "gaps")
    agent.open_gate("n9")
    wait_for(lambda: has_started(10))
    agent.wait_job("j", done=9)
    assert agent.peak() == 3


@pytest.mark.parametrize("settings, message", [
    ({"probe": ["x"]}, 'needs "hold_above" or "adapt"'),
    ({"hold_above": 1}, "exactly one of"),
    ({"probe": ["x"], "file": "/x", "hold_above": 1}, "exactly one of"),
    ({"probe": ["x"], "hold_above": 1, "stop_abve": 2}, 'did you mean "stop_above"'),
    ({"probe": ["x"], "hold_above": 1, "resume_below": 2}, "must lie between"),
    ({"free_space": "/", "hold_above": 1}, 'use "hold_below"'),
    ({"free_space": "/", "hold_below": "5%", "resume_above": "9G"}, "must all be sizes"),
    ({"probe": ["x"], "adapt": {"resource": "oi", "target": 1}}, "not a resource of the instance"),
])
def test_a_bad_throttle_is_refused(agent, settings, message):
    result = throttled(agent, ["a"], **settings).inspect("--check")
    assert result.returncode == 2 and message in result.stderr


@pytest.mark.parametrize("on_close, running", [("finish", 1), ("stop", 0)])
def test_tasks_start_only_in_their_window(agent, on_close, running):
    def set_hour(hour):
        """In Tokyo, which is nine hours ahead."""
        agent.set_clock(int(1900022400 + (hour - 9) * 3600 - time.time()))
    window = {"from": "22:00", "to": "06:00", "timezone": "Asia/Tokyo"}
    job = shell("work", windows=[window], on_window_close=on_close, backoff=["fail"])
    set_hour(12)
    agent.configure(["a", "b"], {"j": job}, {"instance": {"io": slots(1)}}).with_faults().start()
    assert agent.wait_hold("j", "window") == "window: closed until 2030-03-18T13:00:00Z"
    set_hour(25)
    agent.wait_marks("start", 1)
    set_hour(30)
    agent.wait_hold("j", "window")
    agent.wait_job("j", running=running, failed=0)
    agent.open_gate("a", "b")
    agent.wait_job("j", running=0, done=running)
    set_hour(47)
    agent.wait_job("j", done=2)


def test_the_breaker_pauses_a_job_until_resume_or_a_change_even_across_a_restart(agent):
    job = shell('mark start; [ $BISTRO_NODE = n2 ] || [ "$PASSWORD" = right ]', backoff=[999],
                pause_after_failures=2, env={"PASSWORD": "wrong"})
    agent.configure(numbered(8), {"j": job}, {"instance": {"io": slots(1)}}).start()
    assert "2 failures in a row, the last: exited with status 1" in agent.wait_hold("j", "paused")
    agent.wait_job("j", backoff=3, done=1, waiting=4)
    assert "cannot finish" in agent.ctl("wait", "j", status=1)
    agent.stop()
    agent.start().wait_job("j", known=True, hosts_paused=1, waiting=4)
    agent.ctl("resume", "j")
    agent.wait_job("j", backoff=5, waiting=2, hosts_paused=1)
    agent.change({"bistro_job->j": {"env": {"PASSWORD": "right"}}})
    agent.wait_job("j", done=3, hosts_paused=0)


def test_until_done_does_not_wait_for_a_job_that_has_paused_itself(agent):
    agent.configure(numbered(5), {"j": shell("false", backoff=["fail"], pause_after_failures=1)},
                    {"instance": {"io": slots(1)}})
    assert "it has paused itself" in agent.run_until_done(status=1).log


def test_a_task_runs_at_its_jobs_priorities(agent):
    agent.configure(["a"], {"idle": shell('mark start "$(nice) $(ionice)"', nice=19, ionice="idle"),
                            "low": shell('mark start "$(ionice)"', ionice=7)}).run_until_done()
    assert {job: text for _, job, _, text in agent.record()} == {
        "idle": "19 idle", "low": "best-effort: prio 7"}


def test_a_limit_that_cannot_be_applied_is_never_ignored_in_silence(agent):
    job = shell("true", cpu_max=0.5, io_max={"/": {"write_bps": "1M"}})
    agent.configure(manual(["a"]), {"j": job}, {"worker": {"ram": slots(1, 64)}},
                    agent={"cgroups": False}, physical_resources={
                        "ram_mb": {"logical_resource": "ram", "enforcement": "hard"}})
    agent.start().wait_job("j", done=1)
    shown = agent.ctl("status")
    assert all(f"runs without its limit {name}.max" in shown for name in ("cpu", "io", "memory"))
    assert "runs without some of its limits" in agent.log


@pytest.mark.parametrize("keys, message", [
    ({"memory_max": 64}, "must be at least 1M"),
    ({"memory_max": "lots"}, "or a size such as"),
    ({"cpu_max": 0}, "number of cores"),
    ({"nice": -5}, "from 0 to 19"),
    ({"io_max": {"sda": {"read_bps": 9}}}, "absolute paths"),
    ({"windows": []}, "from 1 to 64"),
    ({"windows": [{"from": "25:00", "to": "1:00"}]}, "time of day"),
    ({"windows": [{"from": 22, "to": 6}]}, "time of day"),
    ({"windows": [{"from": "1:00", "to": "2:00", "days": ["mo"]}]}, "must be days such as"),
    ({"windows": [{"from": "1:00", "to": "2:00", "timezone": "Mars/Base"}]}, "Mars/Base"),
])
def test_a_bad_limit_or_window_makes_its_job_invalid(agent, keys, message):
    result = agent.configure(["a"], {"j": shell("true", **keys)}).inspect("--check")
    assert result.returncode == 2 and message in result.stderr
