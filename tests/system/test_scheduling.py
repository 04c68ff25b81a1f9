"""Limits, order, filters and dependencies, checked against the tasks' own records."""

import json
import os

import pytest

from harness import manual, numbered, protocol, shell, slots, source, sourced, wait_for

BRIEF = "mark start; sleep 0.03; mark end"
DISKS = manual({f"d{i}": [f"d{i}.s{j}" for j in range(6)] for i in range(3)}, ["disk", "db"])


def host_limit(limit):
    return {"bistro_settings": {"resources": {"instance": {"io": {"limit": limit}}}}}


@pytest.mark.parametrize("policy", ["roundrobin", "randomized_priority", "ranked_priority",
                                    "long_tail"])
def test_every_level_of_limits_is_kept_and_used(agent, policy):
    job = shell("mark start; gate go; sleep 0.03; mark end")
    agent.configure({**DISKS, "node_order": "random"}, {"a": job, "b": {**job, "priority": 3}},
                    {"instance": {"cpu": slots(5)}, "disk": {"io": slots(2), "net": slots(9)},
                     "db": {"lock": slots(1)}}, scheduler=policy)
    agent.start("--until-done").wait_marks("start", 5)
    agent.open_gate("go")
    assert agent.wait_exit() == 0
    assert len(agent.marks("start")) == len(set(agent.marks("start"))) == 36
    assert (agent.peak(), agent.peak(lambda job, node: node[:2]),
            agent.peak(lambda job, node: node)) == (5, 2, 1)


@pytest.mark.parametrize("policy, order", [
    ("roundrobin", "ababab"), ("ranked_priority", "bbbaaa"), ("long_tail", "aaabbb")])
def test_policies_decide_the_order_of_jobs(agent, policy, order):
    agent.configure(numbered(3), {"a": shell("mark start"), "b": shell("mark start", priority=2)},
                    {"instance": {"io": slots(1)}}, scheduler=policy).run_until_done()
    assert "".join(line[1] for line in agent.record()) == order


@pytest.mark.parametrize("order, expected", [("original", "dbca"), ("lexicographic", "abcd")])
def test_node_order_holds_across_parents(agent, order, expected):
    nodes = manual({"x": ["d", "b"], "y": ["c", "a"]}, ["disk", "db"])
    del nodes["node_order"]
    agent.configure(nodes, {"j": shell("mark start")}, {"instance": {"io": slots(1)}},
                    node_order=order).run_until_done()
    assert "".join(agent.started()) == expected


def test_a_job_runs_on_its_own_level_and_is_not_charged_below_it(agent):
    agent.configure(DISKS, {"j": shell("mark start", level_for_tasks="disk")},
                    {"db": {"lock": slots(0)}}).run_until_done()
    assert sorted(agent.started()) == ["d0", "d1", "d2"]


def test_max_running_tasks_caps_a_job_with_no_limits(agent):
    agent.configure(numbered(9), {"j": shell("work")}, agent={"max_running_tasks": 2}).start()
    agent.wait_hold("j", "agent.max_running_tasks")
    assert agent.job("j")["running"] == 2


@pytest.mark.parametrize("filters, expected", [
    ({"db": {"whitelist": ["d0.s1", "d1.s1", "nope"], "whitelist_regex": "d0"}}, ["d0.s1"]),
    ({"disk": {"blacklist": ["d0", "d1"]}, "db": {"blacklist_regex": r"s(?!5)\d"}}, ["d2.s5"]),
    ({"db": {"blacklist_regex": ""}}, []),
    ({"db": {"fraction_of_nodes": 0}}, []),
    ({"db": {"tag_whitelist": ["nightly"]}}, []),
    ({"instance": {"blacklist": ["host"]}}, []),
    ({"worker": {"whitelist": ["elsewhere"]}}, []),
    ({"worker": {"whitelist_regex": "^ho"}, "db": {"whitelist": ["d1.s2"]}}, ["d1.s2"]),
])
def test_filters_apply_to_the_whole_path(agent, filters, expected):
    agent.configure(DISKS, {"j": shell("mark start", filters=filters)}).run_until_done()
    assert agent.started() == expected


def test_a_tag_picks_one_schedules_nodes(agent):
    nodes = sourced(source("add_time", format="{time}", schedule=[
        {"cron": {"epoch": time}, "lifetime": 10**10, "tags": tags}
        for time, tags in ((1, ["a"]), (2, ["b", "c"]), (3, []))]))
    agent.configure(nodes, {"j": shell("mark start", filter={"db": {"tag_whitelist": ["c", "z"]}})})
    assert agent.run_until_done().started() == ["2"]


def test_a_fraction_is_the_same_on_every_host_and_only_grows(agent):
    def chosen(job, fraction, host):
        agent.configure(numbered(2000), {job: {
            "owner": "", "exec": ["true"], "filters": {"db": {"fraction_of_nodes": fraction}}}})
        return {line.split()[2] for line in
                agent.inspect("--dry-run", "--name", host).stdout.splitlines()}
    tenth = chosen("j", 0.1, "one")
    assert 160 < len(tenth) < 240
    assert tenth == chosen("j", 0.1, "two") < chosen("j", 0.2, "two")
    assert tenth != chosen("k", 0.1, "one")


def test_a_regex_that_reaches_its_match_limit_stops_only_its_job(agent):
    filters = {"db": {"blacklist_regex": "^(a+)+$"}}
    agent.configure(["b", "a" * 60 + "!"], {"bad": shell("mark start", filters=filters),
                                            "good": shell("true")}).start()
    agent.wait_job("good", done=2)
    assert "match limit" in agent.job("bad")["errors"][0] and not agent.started()


def test_disabled_nodes_and_jobs_run_nothing(agent):
    nodes = manual({"off": {"disabled": True, "children": ["a"]}, "on": ["b"]}, ["disk", "db"])
    agent.configure(nodes, {"j": shell("mark start"), "k": shell("mark start", enabled=False)})
    assert agent.run_until_done().record() == [("start", "j", "b", "")]
    agent.configure(["c"], {"j": shell("mark start")}, enabled=False).run_until_done(status=1)
    assert agent.started() == ["b"]


def test_replicas_share_one_status_and_use_any_path_with_room(agent):
    agent.configure(manual({"x": ["busy", "r"], "y": ["r"], "z": ["r"]}, ["disk", "db"]),
                    {"j": {"owner": "", "exec": ["sh", "-c", '. "$TOOLS"; work $0', "{disk}"]}},
                    {"disk": {"io": slots(1)}}).start("--until-done")
    agent.wait_job("j", total=2, running=2)
    agent.open_gate("busy", "r")
    assert agent.wait_exit() == 0
    assert sorted(line[2:] for line in agent.marks("start")) == [("busy", "x"), ("r", "y")]


def test_depends_on_waits_for_the_same_node_and_after_all_for_every_node(agent):
    agent.configure(["a", "b"], {
        "last": shell("mark start", run_only_after_all_nodes_are_done_for=["first"]),
        "next": shell("mark start", depends_on=["first"]), "first": shell("work")}).start()
    agent.open_gate("a")
    agent.wait_job("next", done=1, waiting=1)
    assert (agent.started("next"), agent.started("last")) == (["a"], [])
    agent.wait_hold("last", 'until "first" is done')
    agent.open_gate("b")
    agent.wait_job("last", done=2)


def test_each_job_of_a_cycle_is_invalid(agent):
    agent.configure(["a"], {
        "x": shell("true", depends_on=["y"]),
        "y": shell("true", run_only_after_all_nodes_are_done_for=["x"]),
        "z": shell("true", depends_on=["x"])}).start()
    assert ["cycle" in str(agent.job(name)["errors"]) for name in "xyz"] == [True, True, False]


def test_until_done_waits_neither_behind_a_failure_nor_for_the_infeasible(agent):
    agent.configure(["a", "b"], {
        "first": shell("[ $BISTRO_NODE = a ]", backoff=["fail"]),
        "next": shell("mark start", depends_on=["first"]),
        "huge": shell("mark start", resources={"io": 3})}, {"instance": {"io": slots(2)}})
    assert agent.run_until_done(status=1).record() == [("start", "next", "a", "")]
    assert 'a task needs 3 of "io", but the limit on "host" is 2' in agent.log


def test_an_infeasible_task_shows_its_reason_and_starts_when_the_limit_grows(agent):
    agent.configure(["a"], {"j": shell("true", resources={"io": 2.5})},
                    {"instance": {"io": slots(2)}}).start().wait_job("j", waiting=1, infeasible=1)
    assert 'needs 2.5 of "io"' in agent.ctl("status") and "infeasible" in agent.ctl("tasks")
    agent.change(host_limit(2.5))
    agent.wait_job("j", done=1, infeasible=0)


def test_ten_tenths_fill_a_limit_of_one(agent):
    agent.configure(numbered(12), {"j": shell("work")}, {"instance": {"io": slots(1, 0.1)}})
    agent.start().wait_job("j", running=10, waiting=2)
    assert agent.get("/v1/resources")["resources"] == [
        {"resource": "io", "level": "instance", "node": "host", "limit": 1, "used": 1,
         "waiting": 0.2, "over_limit": False}]


def test_a_cut_kills_nothing_and_takes_effect_as_tasks_end(agent):
    agent.configure(numbered(4), {"j": shell("work"), "free": shell("true", enabled=False)},
                    {"instance": {"io": slots(3)}}).start().wait_marks("start", 3)
    agent.change({**host_limit(1), "bistro_job->free": {"enabled": True, "resources": {"io": 0}}})
    assert "over its limit" in agent.ctl("resources")
    agent.wait_job("free", done=4)
    agent.open_gate("n1", "n2")
    agent.wait_job("j", done=2, running=1, waiting=1)
    agent.open_gate("n3", "n4")
    agent.wait_job("j", done=4)
    assert agent.record()[-3:-1] == [("end", "j", "n3", ""), ("start", "j", "n4", "")]


def test_one_node_may_have_a_limit_of_its_own(agent):
    agent.configure(DISKS, {"j": shell("work")}, {"disk": {"io": slots(3)}},
                    node_resources_override={"d1": {"io": 1}}).start()
    agent.wait_job("j", running=7)
    assert sorted(line[2][:2] for line in agent.wait_marks("start", 7)) == (
        ["d0"] * 3 + ["d1"] + ["d2"] * 3)


def test_a_task_is_told_its_ids(agent):
    job = protocol('mark start "$BISTRO_IDS_GPU $BISTRO_IDS_SCRATCH_DISK $3"; gate never')
    agent.configure(numbered(5), {"j": job}, {"instance": {
        "gpu": {"limit": 6, "default": 2, "ids": True},
        "scratch-disk": {"ids": ["sda", "sdb"], "default": 0.5}}}).start()
    agent.wait_job("j", running=3, waiting=2)
    told = [line[3].split(" ", 2) for line in sorted(agent.wait_marks("start", 3))]
    assert [parts[:2] for parts in told] == [["0,1", "sda"], ["2,3", "sda"], ["4,5", "sdb"]]
    assert json.loads(told[2][2])["resource_ids"] == {"gpu": ["4", "5"], "scratch-disk": ["sdb"]}


def test_a_reservation_keeps_slots_for_a_starved_task(agent):
    agent.configure(numbered(4), {"small": shell("work", priority=2)},
                    {"instance": {"io": slots(2)}}, scheduler="ranked_priority").start()
    agent.wait_marks("start", 2)
    agent.change({"bistro_job->large": shell("mark start", resources={"io": 2}, reserve_after_sec=0,
                                             level_for_tasks="instance")})
    agent.open_gate("n1")
    agent.wait_job("small", done=1, running=1, waiting=2)
    agent.wait_hold("small", 'kept free for a task of "large"')
    agent.open_gate("n2")
    agent.wait_job("large", done=1)


def test_worker_resources_overrides_and_placement_apply_to_this_host(lab):
    jobs = {"anywhere": shell("work", level_for_tasks="machine"),
            "pinned": shell("mark start", host_placement="m2", resources={"cpu": 0}),
            "local": shell("mark start", level_for_host_placement="machine", resources={"cpu": 0})}
    for name, limit, pinned, local in (("m1", 1, 0, ["a"]), ("m2", 2, 3, ["b", "c"])):
        agent = lab.agent(name).configure(
            manual({"m1": ["a"], "m2": ["b", "c"], "m3": []}, ["machine", "db"]), jobs,
            {"worker": {"cpu": slots(1)}}, worker_resources_overrides={"m2": {"cpu": 2}}).start()
        agent.wait_job("anywhere", running=limit, waiting=3 - limit)
        agent.wait_job("pinned", total=pinned, done=pinned, empty=not pinned)
        agent.wait_job("local", finished=True)
        assert sorted(agent.started("local")) == local


def test_physical_resources_become_slots(agent):
    agent.script("nvidia-smi", "echo 'GPU 0: A (UUID: x)'; echo '  MIG 1g Device 0: (UUID: y)'; "
                               "echo 'GPU 1: B (UUID: z)'")
    agent.env["PATH"] = f"{agent.folder}:{os.environ['PATH']}"
    agent.configure(["a"], {}, {"worker": {name: slots(99) for name in ("cpu", "ram", "gpu")}},
                    physical_resources={
                        "cpu_core": {"logical_resource": "cpu", "multiply_logical_by": 0.1},
                        "ram_mb": {"logical_resource": "ram", "multiply_logical_by": 100,
                                   "physical_reserve_amount": 250},
                        "gpu_card": {"logical_resource": "gpu"}}).start()
    ram_mb = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") >> 20
    assert {r["resource"]: r["limit"] for r in agent.get("/v1/resources")["resources"]} == {
        "cpu": len(os.sched_getaffinity(0)) * 10, "ram": (ram_mb - 250) // 100, "gpu": 2}


@pytest.mark.parametrize("edit", [
    {"bistro_job->j": None}, {"bistro_job->j": {"enabled": False}},
    {"bistro_settings": {"nodes": manual({"a": {"disabled": True}})}},
], ids=["deleted", "disabled", "node-disabled"])
def test_an_orphan_is_killed_when_its_time_is_up(agent, edit):
    agent.configure(["a"], {"j": shell("work")}, kill_orphan_tasks_after_sec=0.1).start()
    agent.wait_marks("start", 1)
    agent.change(edit)
    rows = wait_for(lambda: agent.query("SELECT result_bits, last_delay_sec FROM statuses"))
    assert rows == [(584, 0)] and not agent.marks("end")


@pytest.mark.parametrize("edit", [
    {"bistro_job->j": {"filtres": {}}},
    {"bistro_job->j": {"filters": {"db": {"blacklist": ["a"]}}}},
    {"bistro_job->j": {"enabled": False, "kill_orphan_tasks_after_sec": False}},
    {"bistro_job->j": {"enabled": False}, "bistro_settings": {"enabled": False}},
], ids=["invalid", "filtered", "never", "all-off"])
def test_other_edits_kill_no_task(agent, edit):
    agent.configure(["a"], {"j": shell("work")}, kill_orphan_tasks_after_sec=True).start()
    agent.wait_marks("start", 1)
    agent.change(edit)
    assert agent.job("j")["running"] == 1
    agent.open_gate("a")
    assert wait_for(lambda: agent.query("SELECT state FROM statuses")) == [("done",)]


def test_the_task_of_a_deleted_job_keeps_its_resources(agent):
    agent.configure(["a"], {"old": shell("work")}, {"db": {"lock": slots(1)}}).start()
    agent.wait_marks("start", 1)
    agent.change({"bistro_job->old": None, "bistro_job->new": shell(BRIEF)})
    assert agent.job("new")["waiting"] == 1
    agent.open_gate("a")
    agent.wait_job("new", done=1)
    assert agent.peak() == 1


def test_costly_filters_are_applied_while_the_agent_goes_on(agent):
    def only(ending):
        # About 2^10 steps for each name.
        regex = "^(?:(?:.?){10}!|n.*" + ending + ")$"
        agent.drop_in("50-test.json",
                      {"bistro_job->j": {"filters": {"db": {"whitelist_regex": regex}}}})
        return json.loads(agent.ctl("reload", "--json"))["waiting_for_nodes"]
    agent.configure(numbered(20000), {"j": shell("work")}, {"instance": {"io": slots(1)}})
    agent.start().wait_job("j", total=20000, running=1)
    assert only("00")
    agent.wait_job("j", known=True, waiting=200)
    # An edit, and a stop, that come in the middle.
    assert only("1000") and only("0000")
    agent.wait_job("j", known=True, waiting=2)
    assert only("0") and agent.stop() == 0
    agent.start().wait_job("j", known=True, total=2000)
