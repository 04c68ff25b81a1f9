"""What "finished" means, for `wait`, --until-done, the metrics and dependencies alike."""

import signal

import pytest

from harness import RELEASED, numbered, shell, slots, source, sourced, wait_for
from nights import DAY, NIGHT, NOON, history, nightly, open_period, start_at

ONE_AT_A_TIME = {"instance": {"io": slots(1)}}
CUTOVER = shell("mark start", level_for_tasks="instance", resources={"io": 0},
                run_only_after_all_nodes_are_done_for=["j"])


def in_folder(agent, names, **prefs):
    (agent.folder / "mnt").mkdir()
    for name in names:
        (agent.folder / "mnt" / name).touch()
    return sourced(source("directory", path=str(agent.folder / "mnt"), **prefs),
                   node_order="lexicographic")


def unmount(agent):
    (agent.folder / "mnt").rename(agent.folder / "away")
    (agent.folder / "mnt").mkdir()


def mount(agent):
    (agent.folder / "away").rename(agent.folder / "mnt")


def is_finished_in_metrics(daemon):
    return b'bistro_job_finished{bistro_job="j"} 1' in daemon.get("/metrics")


def enlist(lab, agent, control):
    aggregator = lab.aggregator()
    aggregator.start("--control", aggregator.control)
    flags = ["--control", aggregator.control] if control else []
    return aggregator, agent.start("--aggregator", aggregator.address, *flags)


@pytest.mark.parametrize("server", ["agent", "aggregator", "aggregator-with-no-control"])
def test_wait_answers_for_the_config_that_is_on_disk(lab, agent, server):
    agent.configure(numbered(1), {"j": shell("mark start")})
    aggregator, _ = enlist(lab, agent, server == "aggregator")
    aggregator.wait_job("j", finished=True)
    agent.configure(numbered(3), {"j": shell("mark start")})
    assert "3 of 3 done" in (agent if server == "agent" else aggregator).ctl("wait", "j")


@pytest.mark.parametrize("server", ["agent", "aggregator"])
def test_wait_answers_for_the_nodes_and_central_config_as_they_are_now(lab, agent, server):
    (agent.folder / "central").write_text("{}")
    agent.configure(in_folder(agent, "a", refresh_sec=3600), {"j": shell("true")},
                    agent={"config_commands": [["cat", str(agent.folder / "central")]]})
    aggregator, _ = enlist(lab, agent, True)
    daemon = agent if server == "agent" else aggregator
    daemon.wait_job("j", finished=True)
    (agent.folder / "mnt/b").touch()
    assert "2 of 2 done" in daemon.ctl("wait", "j")
    (agent.folder / "central").write_text('{"bistro_job->j": {"level_for_tasks": "instance"}}')
    assert "1 of 1 done" in daemon.ctl("wait", "j")


def test_wait_names_a_host_that_it_cannot_ask_to_look(lab, agent):
    agent.configure(in_folder(agent, "a", refresh_sec=3600), {"j": shell("true")})
    aggregator, _ = enlist(lab, agent, False)
    aggregator.wait_job("j", finished=True)
    aggregator.ctl("wait", "j", "--max-age", "1h")
    assert "confirmed as finished" in aggregator.ctl("wait", "j", "--timeout", "0", status=3)


def test_the_end_of_the_last_task_brings_a_look_for_new_nodes_before_anything_follows(agent):
    agent.configure(in_folder(agent, "a", refresh_sec=3600),
                    {"j": shell("work"), "cutover": CUTOVER}, ONE_AT_A_TIME)
    agent.start("--until-done").wait_marks("start", 1)
    (agent.folder / "mnt/b").touch()
    agent.open_gate("a", "b")
    assert agent.wait_exit() == 0 and agent.started() == ["a", "b", "host"]


def test_a_refused_config_keeps_a_job_from_being_finished(agent):
    agent.configure(["a"], {"j": shell("work"), "cutover": CUTOVER}, ONE_AT_A_TIME).start()
    agent.drop_in("wider.json", {"bistro_settings": {"scheduler": "x"}})
    agent.ctl("reload", status=1)
    agent.open_gate("a")
    agent.wait_job("j", done=1, finished=False)
    assert "config that is refused" in agent.ctl("wait", "j", "--timeout", "0", status=1)
    assert "the config on disk is refused" in agent.wait_hold("cutover", "dependency")
    assert "j: not finished: config:" in agent.ctl("status") and not is_finished_in_metrics(agent)
    agent.drop_in("wider.json", {})
    agent.ctl("wait", "cutover")
    assert is_finished_in_metrics(agent)


def test_a_failing_listing_puts_in_doubt_only_the_jobs_below_it(agent):
    script = agent.script("list", '[ ! -e "$HERE/down" ] && echo a')
    agent.configure(sourced(source("script", script=script)),
                    {"j": shell("true"), "top": shell("true", level_for_tasks="instance")},
                    agent={"nodes_retry_ms": 50}).start().wait_job("j", finished=True)
    (agent.folder / "down").touch()
    agent.ctl("wait", "j", "--timeout", "0", status=3)
    assert "new nodes cannot be seen" in agent.job("j")["doubts"][0]
    agent.ctl("wait", "top")
    (agent.folder / "down").unlink()
    agent.ctl("wait", "j")


def test_a_hung_listing_does_not_delay_the_wait_for_a_job_above_it(agent):
    script = agent.script("list", 'echo a; [ ! -e "$HERE/hang" ] || gate never')
    agent.configure(sourced(source("script", script=script, timeout_sec=3600)),
                    {"j": shell("true"), "top": shell("true", level_for_tasks="instance")})
    agent.start().wait_job("j", finished=True)
    (agent.folder / "hang").touch()
    agent.ctl("wait", "top")
    assert agent.get("/v1/job?job=j&checked_within_ms=0")["unchecked"]["samples"] == ["host"]


def test_a_silent_host_with_another_version_of_the_job_is_not_finished(lab):
    aggregator = lab.aggregator().start()
    agents = [lab.agent(name).configure(numbered(4), {"j": shell("true", filters={"db": {
        "whitelist": ["n1"]}})}).start("--aggregator", aggregator.address) for name in "ab"]
    aggregator.wait_job("j", done=2)
    agents[1].stop()
    aggregator.wait_state("b", "stopped")
    aggregator.wait_job("j", finished=True)
    agents[0].change({"bistro_job->j": {"filters": None}})
    aggregator.wait_job("j", done=5, total=5, hosts_outdated=1, finished=False)
    for flags in [], ["--host", "b"]:
        aggregator.ctl("wait", "j", "--timeout", "0", *flags, status=3)
    assert "(b): it had another version" in aggregator.ctl("job", "j")
    assert aggregator.hosts()["b"]["condition"] == "silent"
    if (RELEASED / "commit").exists():
        aggregator.ctl("wait", "j", "--timeout", "0", status=3, build=RELEASED)


def test_a_job_with_no_tasks_is_no_success_unless_that_is_meant(agent):
    agent.configure(["a"], {"j": shell("true", filters={"db": {"whitelist": ["typo"]}})}).start()
    agent.wait_job("j", empty=True, finished=False)
    assert "--allow-empty" in agent.ctl("wait", "j", status=1)
    assert "no tasks" in agent.ctl("wait", "j", "--allow-empty")
    assert "j: it has no tasks" in agent.ctl("status") and not is_finished_in_metrics(agent)


@pytest.fixture
def emptied(agent):
    """One shard of three is done when the mount turns empty."""
    jobs = {"j": shell("work"), "cutover": CUTOVER, "earlier": shell("true", resources={"io": 0})}
    agent.configure(in_folder(agent, "abc", refresh_sec=0.05), jobs, ONE_AT_A_TIME).install()
    agent.start().wait_job("earlier", finished=True)
    agent.ctl("pause", "j")
    agent.open_gate("a")
    agent.wait_job("j", done=1)
    unmount(agent)
    agent.wait_job("j", total=0, vanished=3)
    agent.ctl("resume", "j")
    return agent


def test_vanished_work_holds_what_follows_until_the_nodes_are_back(emptied):
    agent = emptied
    assert "vanished" in agent.ctl("wait", "j", status=1)
    assert "bistroctl accept" in agent.wait_hold("cutover", "dependency")
    assert "bistroctl accept" in agent.ctl("status") and agent.job("earlier")["vanished"] == 0
    agent.ctl("upgrade")
    agent.stop(signal.SIGKILL)
    assert "went with work undone" in agent.run_until_done(status=1).log
    mount(agent)
    agent.open_gate("b", "c")
    assert agent.run_until_done().started() == ["a", "b", "c", "host"]


def test_one_command_accepts_that_they_are_gone(emptied):
    assert "the loss of 3 nodes" in emptied.ctl("accept", "j")
    emptied.wait_job("cutover", done=1)
    emptied.stop()
    emptied.start().wait_job("j", known=True, vanished=0)


def test_the_fleet_can_accept_it_too(lab, emptied):
    emptied.stop()
    aggregator, _ = enlist(lab, emptied, True)
    aggregator.wait_job("j", vanished=3, finished=False)
    assert "by 1 of 1 host" in aggregator.ctl("accept", "j")
    aggregator.wait_job("cutover", done=1)


def test_a_mount_that_is_missing_at_boot_is_noticed(agent):
    agent.configure(in_folder(agent, "abc"), {"j": shell("work"), "cutover": CUTOVER},
                    ONE_AT_A_TIME).start().wait_marks("start", 1)
    agent.stop()
    unmount(agent)
    agent.start().wait_job("j", vanished=3)
    assert not agent.started("cutover")


@pytest.mark.parametrize("names, dropped, vanished", [
    ("ab", "b", 0), ("abcde", "de", 0), ("abcd", "cd", 2), ("a", "a", 1)])
def test_only_a_sudden_loss_needs_an_operator(agent, names, dropped, vanished):
    jobs = {"j": shell("true", enabled=False),
            "lax": shell("true", enabled=False, accept_vanished=True)}
    agent.configure(in_folder(agent, names, refresh_sec=3600), jobs).start()
    agent.wait_job("j", total=len(names))
    for name in dropped:
        (agent.folder / "mnt" / name).unlink()
    agent.ctl("reload")
    assert agent.wait_job("j", total=len(names) - len(dropped))["vanished"] == vanished
    assert agent.job("lax")["vanished"] == 0


def test_a_night_with_an_empty_mount_is_no_success(agent):
    agent.configure(in_folder(agent, "ab", refresh_sec=0.05), {"j": nightly()})
    start_at(agent, NOON).wait_job("j", waiting=2)
    open_period(agent, NIGHT)
    agent.wait_job("j", done=2)
    unmount(agent)
    agent.wait_job("j", vanished=2, finished=False)
    for days in 1, 2:
        open_period(agent, NIGHT + days * DAY)
    assert history(agent)[1]["outcome"] == "missed" and "vanished" in history(agent)[1]["cause"]
    mount(agent)
    wait_for(lambda: agent.job("j")["finished"])
