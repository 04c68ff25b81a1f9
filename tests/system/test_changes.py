"""Changes in the world that must not be missed: new resources, new labels and wrong clocks."""

import signal

from harness import manual, numbered, shell, slots, wait_for

YEARS_AHEAD = 71 * 365 * 86400
ON_A_DISK = manual({"d1": list("abcd")}, levels=("disk", "db"))


def holders(agent, job, node):
    reasons = agent.get(f"/v1/why?job={job}&node={node}")["reasons"]
    return sorted((held["job"], held["node"]) for reason in reasons
                  for held in reason.get("holders", []))


def test_a_new_resource_counts_the_tasks_that_are_running(agent):
    agent.configure(["a"], {"fill": shell("work")}).install().start().wait_marks("start", 1)
    agent.change({"bistro_settings": {"resources": {"db": {"lock": slots(1)}}},
                  "bistro_job->vacuum": shell("work")})
    assert holders(agent, "vacuum", "a") == [("fill", "a")]
    agent.ctl("upgrade")
    assert holders(agent, "vacuum", "a") == [("fill", "a")]
    agent.open_gate("a")
    agent.wait_job("vacuum", done=1)
    assert agent.peak() == 1


def test_a_new_resource_counts_the_task_of_a_job_that_is_deleted_with_it(agent):
    agent.configure(["a"], {"old": shell("work")}).start().wait_marks("start", 1)
    agent.configure(["a"], {"new": shell("work")}, {"db": {"lock": slots(1)}}).ctl("reload")
    assert holders(agent, "new", "a") == [("old", "a")]


def test_a_resource_that_moves_keeps_its_holders_and_their_ids(agent):
    gpu = {"gpu": {**slots(2), "ids": True}}
    jobs = {"j": shell('work "$BISTRO_IDS_GPU"')}
    agent.configure(ON_A_DISK, jobs, {"instance": gpu}).start().wait_marks("start", 2)
    agent.configure(ON_A_DISK, jobs, {"disk": gpu}).ctl("reload")
    assert holders(agent, "j", "c") == [("j", "a"), ("j", "b")]
    agent.open_gate("b")
    assert agent.wait_marks("start", 3)[2] == ("start", "j", "c", "1")


def test_a_resource_on_a_new_level_counts_the_tasks_below_it(agent):
    jobs = {"j": shell("work")}
    agent.configure(list("ab"), jobs).start().wait_marks("start", 2)
    agent.configure(ON_A_DISK, jobs, {"disk": {"io": slots(2)}}).ctl("reload")
    agent.wait_job("j", waiting=2)
    assert holders(agent, "j", "c") == [("j", "a"), ("j", "b")]


def fleet_of_one(lab, role):
    aggregator = lab.aggregator()
    aggregator.start("--control", aggregator.control)
    agent = lab.agent().configure(numbered(1), {"j": shell("work")}, agent={
        "aggregators": [aggregator.address], "control": aggregator.control,
        "labels": {"role": role}}).start()
    aggregator.wait_state("host", "live")
    return aggregator, agent


def is_paused(agent):
    return bool(agent.get("/v1/pauses")["pauses"])


def become(agent, role):
    agent.change({"agent": {"labels": {"role": role}}})


def test_a_standing_pause_reaches_a_host_that_takes_on_its_label(lab):
    aggregator, agent = fleet_of_one(lab, "replica")
    agent.wait_marks("start", 1)
    aggregator.ctl("pause", "j", "--label", "role=primary", "--force", "--kill")
    aggregator.ctl("resume", "j", "--label", "role=replica")
    become(agent, "primary")
    assert is_paused(agent)
    agent.wait_job("j", running=0)
    become(agent, "replica")
    assert not is_paused(agent)

    agent.stop()
    agent.drop_in("50-test.json", {"agent": {"labels": {"role": "primary"}}})
    started = len(agent.started())
    agent.start().wait_hold("j", "paused")
    assert len(agent.started()) == started


def test_a_lost_label_lifts_no_pause_and_an_override_outlasts_other_labels(lab):
    aggregator, agent = fleet_of_one(lab, "primary")
    aggregator.ctl("resume", "j")
    aggregator.ctl("pause", "j", "--label", "role=primary")
    become(agent, "replica")
    assert is_paused(agent)
    become(agent, "primary")
    agent.ctl("resume", "j", "--fleet")
    agent.change({"agent": {"labels": {"rack": "r1"}}})
    assert not is_paused(agent)


def test_a_long_pause_of_a_label_outlasts_a_later_short_one_of_all(lab):
    aggregator, agent = fleet_of_one(lab, "replica")
    aggregator.ctl("pause", "j", "--label", "role=primary", "--force")
    aggregator.ctl("pause", "j", "--for", "1h")
    assert "until" in agent.wait_hold("j", "paused")
    become(agent, "primary")
    assert agent.wait_hold("j", "paused") == "paused: by the fleet"


def test_a_boot_with_the_clock_far_ahead_costs_no_pause_and_no_log(agent):
    agent.configure(["a"], {"j": shell("echo hello")}).with_faults().start().wait_job("j", done=1)
    agent.ctl("pause", "j", "--for", "8h")
    agent.stop()
    agent.set_clock(YEARS_AHEAD)
    assert not is_paused(agent.start())
    agent.ctl("pause", "other", "--force")  # saves every pause again
    agent.ctl("resume", "other")
    agent.set_clock(0)
    agent.wait_hold("j", "paused")
    agent.set_clock(YEARS_AHEAD)
    wait_for(lambda: not is_paused(agent))
    agent.stop()
    agent.set_clock(0)
    assert is_paused(agent.start())
    assert "hello" in agent.ctl("logs", "j")


def test_a_pause_lasts_its_time_whatever_the_clock_does_and_through_an_upgrade(agent):
    agent.configure(["a"], {"j": shell("work")}).with_faults().install().start()
    agent.ctl("pause", "j", "--for", "2h")
    agent.set_clock(YEARS_AHEAD)
    agent.skip_ahead(3600)
    agent.ctl("upgrade")
    assert is_paused(agent)
    agent.set_clock(-86400)
    agent.skip_ahead(3600)
    wait_for(lambda: not is_paused(agent))


def test_a_boot_with_the_clock_far_behind_does_not_stretch_a_pause_for_ever(agent):
    agent.configure(["a"], {"j": shell("work")}).with_faults().start()
    agent.ctl("pause", "j", "--for", "2h")
    agent.stop(signal.SIGKILL)
    agent.set_clock(-30 * 365 * 86400)
    assert is_paused(agent.start())
    agent.skip_ahead(7200)
    wait_for(lambda: not is_paused(agent))


def test_logs_from_a_clock_that_was_ahead_do_not_keep_later_ones_for_ever(agent):
    agent.configure(["a"], {"j": shell("echo $BISTRO_NODE")},
                    agent={"log_prune_frequency": 1, "log_retention": 3600}).with_faults()
    agent.set_clock(YEARS_AHEAD)
    agent.run_until_done()
    agent.set_clock(0)
    agent.start().change({"bistro_settings": {"nodes": manual(["b"])}})
    wait_for(lambda: agent.query("SELECT 1 FROM chunks WHERE node = 'b'", "logs.db"))
    agent.wait_job("j", done=1)
    agent.set_clock(7200)
    wait_for(lambda: agent.query("SELECT DISTINCT node FROM chunks", "logs.db") == [("a",)])


def test_an_aggregator_that_boots_with_its_clock_far_ahead_forgets_no_host(lab, agent):
    flags = "--stale-after", "0.1", "--forget-after", "86400"
    aggregator = lab.aggregator().with_faults().start(*flags)
    agent.configure(["a"], {"j": shell("true")}).start("--aggregator", aggregator.address)
    aggregator.wait_job("j", done=1)

    def history():
        return aggregator.get("/v1/job?job=j")["history"]["points"]
    wait_for(history)
    agent.stop()
    aggregator.stop()

    def remembers():
        """Waits for a round of chores, which adds to the history."""
        before = history()
        aggregator.skip_ahead(2)
        wait_for(lambda: not aggregator.hosts() or history() != before)
        return bool(aggregator.hosts())
    aggregator.set_clock(YEARS_AHEAD)
    aggregator.start(*flags)
    assert remembers() and remembers()
    aggregator.set_clock(600)
    aggregator.skip_ahead(3600)
    assert remembers()
    aggregator.set_clock(86401)
    wait_for(lambda: not aggregator.hosts())
