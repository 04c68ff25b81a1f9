"""What the running agent knows either crosses an upgrade, or makes it refuse."""

import json
import signal

from harness import numbered, protocol, shell, slots, source, sourced, wait_for

FORBIDDEN = {"bistro_job->purge": {"enabled": False}}


def listed_by(agent, name, body):
    return sourced(source("script", script=agent.script(name, body), refresh_sec=0.05),
                   node_order="original")


def upgrade(agent):
    agent.ctl("upgrade")
    return agent


def test_the_last_good_nodes_and_their_error_cross(agent):
    nodes = listed_by(agent, "list", '[ ! -e "$HERE/down" ] && seq 3')
    agent.configure(nodes, {"j": shell("work")}, {"instance": {"io": slots(1)}})
    agent.install().start().wait_marks("start", 1)
    (agent.folder / "down").touch()
    error = agent.wait_message("exited with status 1")
    upgrade(upgrade(agent)).open_gate("1", "2", "3")
    agent.wait_job("j", done=3, total=3)
    assert agent.get("/v1/jobs")["errors"] == [error]


def test_nodes_that_could_not_be_built_again_refuse_the_upgrade(agent):
    (agent.folder / "count").write_text("2")
    nodes = listed_by(agent, "list", 'seq "$(cat "$HERE/count")"')
    agent.configure(nodes, {"j": shell("work")}, agent={"max_nodes": 9})
    agent.install().start().wait_marks("start", 2)
    (agent.folder / "count").write_text("9")
    agent.wait_message("more nodes than the limit")
    assert "last good nodes would be lost" in agent.ctl("upgrade", status=1)
    agent.open_gate("1", "2")
    agent.wait_job("j", done=2)


def test_a_config_that_waits_for_its_nodes_goes_on_waiting(agent):
    agent.configure(["a", "b"], {"j": shell("work")}, {"instance": {"io": slots(1)}})
    agent.install().start().wait_marks("start", 1)
    agent.configure(listed_by(agent, "list", 'cat "$HERE/names"'), {"new": shell("true")})
    agent.ctl("reload")
    agent.wait_message("the last good config and nodes are in use")
    upgrade(agent).wait_message("the last good config and nodes are in use")
    agent.open_gate("a", "b")
    agent.wait_job("j", done=2)
    assert not agent.job("new")
    (agent.folder / "names").write_text("c")
    agent.wait_job("new", done=1, total=1)


def test_an_emptied_drop_in_refuses_the_upgrade(agent):
    agent.configure(["a"], {"purge": shell("mark start")}).drop_in("off.json", FORBIDDEN)
    agent.install().start()
    (agent.folder / "agent.d/off.json").write_text("")
    assert "off.json: the file is empty" in agent.ctl("upgrade", status=1)
    assert not agent.job("purge")["enabled"] and not agent.started()


def test_files_that_break_after_the_check_are_refused_as_by_a_reload(agent):
    agent.configure(["a"], {"purge": shell("mark start"), "j": shell("work")})
    agent.drop_in("off.json", FORBIDDEN)
    agent.install().with_faults().start().wait_marks("start", 1)
    (agent.folder / "stall").touch()
    agent.open_gate("a")
    agent.wait_hold("j", "slow disk")
    agent.process.send_signal(signal.SIGUSR2)
    agent.wait_hold("j", "being upgraded")
    (agent.folder / "agent.d/off.json").write_text("")
    (agent.folder / "stall").unlink()
    wait_for(lambda: "upgraded in place" in agent.log)
    agent.wait_job("j", done=1)
    assert "has become empty" in agent.wait_message("the last good config is in use")
    assert not agent.job("purge")["enabled"] and not agent.started("purge")


def test_a_setting_that_needs_a_restart_still_does(agent):
    agent.configure(["a"], {"j": shell("true")}).install().start().wait_job("j", done=1)
    agent.change({"agent": {"until_done": True}})
    upgrade(agent).wait_message("agent.until_done takes effect when the agent is restarted",
                                "warnings")
    agent.ctl("rerun", "j", "a")
    agent.wait_job("j", done=1)
    assert agent.answers()


def test_central_config_crosses_and_is_fetched_again(agent):
    central = agent.folder / "central"
    central.write_text(json.dumps({"bistro_job->first": shell("true")}))
    agent.configure(["a"], {}, agent={"config_commands": [["cat", str(central)]]})
    agent.install().start().wait_job("first", done=1)
    central.write_text('{"bistro_settings": {"scheduler": "x"}}')
    upgrade(agent).wait_message("the new output of config command 1 is not used")
    assert agent.job("first")
    central.write_text(json.dumps({"bistro_job->second": shell("true")}))
    upgrade(agent).wait_job("second", done=1)


def test_failures_in_a_row_go_on_counting(agent):
    job = shell("work; exit 1", pause_after_failures=2, backoff=["fail"])
    agent.configure(numbered(3), {"j": job}, {"instance": {"io": slots(1)}}).install().start()
    agent.open_gate("n1")
    agent.wait_job("j", failed=1, running=1)
    upgrade(agent).open_gate("n2")
    agent.wait_hold("j", "2 failures in a row")


def test_an_adaptive_limit_and_the_rate_are_not_learnt_again(agent):
    throttle = {"probe": ["echo", "1"], "every_sec": 0.05,
                "adapt": {"resource": "io", "target": 10}}
    agent.configure(numbered(9), {"j": shell("work")}, {"instance": {"io": slots(3)}},
                    throttles={"lag": throttle}).install().with_faults().start().open_gate("n1")
    wait_for(lambda: agent.skip_ahead(1) or agent.job("j")["running"] == 3)
    assert upgrade(agent).get("/v1/throttles")["throttles"][0]["limit"] == 3
    assert agent.wait_job("j", known=True)["rate"] > 0


def test_a_task_that_is_resting_or_being_killed_still_is(agent):
    jobs = {"rests": protocol("mark start; echo incomplete >$2"),
            "lingers": shell("trap '' TERM; work", kill_subprocess={"kill_wait_ms": 3600000})}
    agent.configure(["a"], jobs, working_wait=3600).install().start().wait_marks("start", 2)
    agent.wait_job("rests", waiting=1)
    assert "Killing 1 task" in agent.ctl("pause", "lingers", "--kill")
    upgrade(agent).wait_job("rests", known=True)
    assert "after working_wait" in agent.ctl("why", "rests", "a")
    assert "Killing 0 tasks" in agent.ctl("pause", "lingers", "--kill")
    assert agent.started("rests") == ["a"]
    agent.open_gate("a")
