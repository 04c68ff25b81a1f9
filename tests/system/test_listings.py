"""A parent that cannot be listed, or is slow, affects only its own subtree."""

import os
import shutil
import signal
import time

from harness import shell, source, sourced, wait_for

# The tables of a database are the lines of its file. A test can make it hang, or remove the file.
TABLES = """
    echo "list - $1 -" >>"$HERE/record"
    [ ! -e "$HERE/hangs/$1" ] || gate "list-$1"
    cat "$HERE/tables/$1"
"""


def put(agent, name, text=""):
    path = agent.folder / name
    path.parent.mkdir(exist_ok=True)
    (agent.folder / "draft").write_text(text)
    (agent.folder / "draft").rename(path)


def databases(agent, readable, others=(), *more_sources, **prefs):
    """A `nodes` section of databases and tables. Each readable database has the table t."""
    put(agent, "databases", "\n".join([*others, *readable]))
    for name in readable:
        put(agent, f"tables/{name}", "t")
    return sourced(
        source("script", script=agent.script("list-databases", 'cat "$HERE/databases"'),
               refresh_sec=0.05),
        source("script", parent_level="db", script=agent.script("list-tables", TABLES),
               format="{parent}.{name}", **prefs),
        *more_sources, levels=["db", "table", *["time"] * len(more_sources)],
        node_order="original")


def test_an_unlistable_database_leaves_only_its_own_jobs_unknown(lab, agent):
    aggregator = lab.aggregator().start()
    agent.configure(databases(agent, ["good"], ["locked"]), {
        "all": shell("mark start"),
        "filtered": shell("true", filters={"db": {"blacklist": ["locked"]}}),
        "upper": shell("true", level_for_tasks="db"),
        "after": shell("mark start", level_for_tasks="instance",
                       run_only_after_all_nodes_are_done_for=["all"]),
    }, agent={"nodes_retry_ms": 50}).start("--aggregator", aggregator.address)
    for daemon in agent, aggregator:
        job = daemon.wait_job("all", done=1, total=1, known=False, finished=False)
        assert 'nodes: the nodes under "locked" are not known' in job["holds"][0]
        assert "No such file" in job["holds"][0] and "No such file" in daemon.ctl("status")
        daemon.wait_job("filtered", known=True, finished=True, holds=[])
        daemon.wait_job("upper", done=2, finished=True)
        daemon.ctl("wait", "filtered", "--max-age", "1h")
        daemon.ctl("wait", "all", "--timeout", "0.1", status=3)
        daemon.ctl("wait", "after", "--timeout", "0.1", status=3)
    assert "No such file" in agent.ctl("why", "all")
    assert "No such file" in agent.ctl("why", "all", "locked.t", status=1)
    assert agent.started() == ["good.t"]

    put(agent, "tables/locked", "t")
    aggregator.wait_job("after", finished=True)
    assert agent.started() == ["good.t", "locked.t", "host"] and not agent.get("/v1/jobs")["errors"]


def test_schedules_go_on_beside_databases_that_fail_or_hang(agent):
    every_second = source("add_time", parent_level="table",
                          schedule=[{"cron": {"epoch": {}}, "lifetime": 5}])
    agent.configure(databases(agent, ["good"], [], every_second), {"j": shell("mark start")})
    agent.start().wait_marks("start", 1)
    put(agent, "hangs/hung")
    put(agent, "databases", "hung\nlocked\ngood")
    agent.wait_hold("j", '"hung" and 1 more are not known: their source has not answered yet')
    now = time.time()
    wait_for(lambda: max(int(node.split(":")[1]) for node in agent.started()) > now)


def test_slow_parents_do_not_delay_the_others_and_few_are_asked_at_once(agent):
    hung = [f"hung{i}" for i in range(12)]
    for name in hung:
        put(agent, f"hangs/{name}")
    agent.configure(databases(agent, ["good", *hung[2:]], hung[:2], timeout_sec=10**6),
                    {"j": shell("true")})
    agent.with_faults().start()

    def asked(count):
        agent.skip_ahead(2)
        return len(agent.marks("list")) >= count
    wait_for(lambda: asked(9))
    agent.wait_job("j", done=1, known=False)
    for _ in range(3):
        assert not asked(10)
        agent.ctl("reload")
    for name in hung[:2]:
        put(agent, f"tables/{name}", "t")
    agent.open_gate(*(f"list-{name}" for name in hung))
    agent.wait_job("j", done=13, finished=True)


def test_a_listing_that_outlasts_its_timeout_ends_in_an_error_and_then_recovers(agent):
    put(agent, "hangs/a")
    agent.configure(databases(agent, ["a", "b"], timeout_sec=0.5), {"j": shell("true")},
                    agent={"nodes_retry_ms": 50}).start()
    agent.wait_hold("j", "timed out")
    agent.wait_job("j", done=1, known=False)
    agent.open_gate("list-a")
    agent.wait_job("j", done=2, finished=True)


def test_a_reload_during_a_listing_asks_again(agent):
    put(agent, "names", "old")
    script = agent.script(
        "list", 'cat "$HERE/names"; echo "list - - -" >>"$HERE/record"; gate list')
    agent.configure(sourced(source("script", script=script)), {"j": shell("mark start")})
    agent.start().wait_marks("list", 1)
    put(agent, "names", "old\nnew")
    agent.ctl("reload")
    agent.open_gate("list")
    agent.wait_job("j", done=2)


def test_a_parent_that_goes_and_comes_back_during_its_listing_is_listed_once(agent):
    put(agent, "hangs/a")
    agent.configure(databases(agent, ["a", "b"]), {"j": shell("false", backoff=["fail"])}).start()
    agent.wait_job("j", failed=1, known=False)
    put(agent, "databases", "b")
    agent.wait_job("j", known=True)
    put(agent, "databases", "a\nb")
    agent.wait_job("j", known=False)
    agent.open_gate("list-a")
    agent.wait_job("j", failed=2, known=True)
    assert [line[2] for line in agent.marks("list")] == ["a", "b"]


def test_a_bad_name_costs_only_its_parent(agent):
    nodes = databases(agent, ["a", "b"])
    put(agent, "tables/a", "x" * 2000 + "\nt")
    agent.configure(nodes, {"j": shell("mark start")}).run_until_done(status=1)
    assert sorted(agent.started()) == ["a.t", "b.t"]
    assert 'under "a" are not known' in agent.log and "over the limit of 1,024 bytes" in agent.log


def test_list_nodes_names_every_parent_that_fails_and_prints_no_partial_tree(agent):
    result = agent.configure(databases(agent, ["good"], ["x", "y"]), {}).inspect("--list-nodes")
    assert (result.returncode, result.stdout) == (2, "")
    assert 'under "x"' in result.stderr and 'under "y"' in result.stderr


def test_an_edit_takes_effect_beside_a_failing_parent_and_keeps_its_last_good_nodes(agent):
    agent.configure(databases(agent, ["a", "b"], ["locked"]), {"j": shell("true")})
    agent.start().wait_job("j", done=2)
    os.unlink(agent.folder / "tables/b")
    agent.change({"bistro_settings": {"nodes": {"node_order": "random"}},
                  "bistro_job->k": shell("true")})
    agent.wait_job("k", done=2, known=False)


def test_a_new_source_that_lists_nothing_leaves_the_old_config_in_use(agent):
    nodes = databases(agent, ["a", "b"])
    agent.configure(nodes, {"j": shell("true")}).start().wait_job("j", done=2)
    nodes["node_sources"][1]["prefs"]["script"] += "-misspelt"
    agent.configure(nodes, {"j": shell("true"), "k": shell("true")})
    agent.wait_message("the last good config and nodes are in use")
    assert agent.job("j")["done"] == 2 and not agent.job("k")


def test_a_task_under_an_unlisted_parent_is_no_orphan(agent):
    nodes = databases(agent, ["a", "b"])
    agent.configure(nodes, {"j": shell("work", kill_orphan_tasks_after_sec=0)})
    agent.start().wait_marks("start", 2)
    os.unlink(agent.folder / "tables/a")
    put(agent, "tables/b", "")
    nodes["node_sources"][1]["prefs"]["script"] = agent.script("other", TABLES)
    agent.change({"bistro_settings": {"nodes": nodes}})
    wait_for(lambda: agent.query("SELECT node FROM statuses") == [("b.t",)])
    agent.open_gate("a.t")
    wait_for(lambda: agent.query("SELECT node FROM statuses WHERE state = 'done'") == [("a.t",)])


def test_a_missing_listing_never_gives_a_task_to_two_partitioned_agents(lab):
    ran = []
    for name, readable in ("r1.a", ["r1", "r2"]), ("r2.b", ["r2"]):
        agent = lab.agent(name)
        nodes = databases(agent, [], ["r1", "r2", "bare"])
        for rack in [*readable, "bare"]:
            put(agent, f"tables/{rack}", {"r1": "a", "r2": "b", "bare": ""}[rack])
        agent.configure({**nodes, "partition": {"level": "table"}},
                        {"j": shell("mark start", level_for_tasks="db")})
        ran += agent.run_until_done(status=0 if len(readable) == 2 else 1).started()
    assert sorted(ran) == ["bare", "r1", "r2"]


def test_the_times_of_a_schedule_are_not_pruned_while_its_parents_are_missing(agent):
    start = int(time.time()) - 100
    tonight = source("add_time", parent_level="table",
                     schedule=[{"cron": {"epoch": start}, "lifetime": 7200}])
    agent.configure(databases(agent, ["a"], [], tonight), {"j": shell("mark start")},
                    agent={"prune_after_sec": 0.1})
    agent.start().wait_job("j", done=1)
    put(agent, "databases", "")
    agent.wait_job("j", total=0)
    # Each of these takes a pruning, and two in a row would retire the time.
    for time_ in 1, 2, 3:
        agent.request("POST", "/v1/import", {"statuses": [
            {"job": "j", "node": "x", "state": "done", "node_time": time_}]})
        wait_for(lambda: not agent.query("SELECT 1 FROM statuses WHERE node = 'x'"))
    put(agent, "tables/b", "t")
    put(agent, "databases", "a\nb")
    agent.wait_job("j", done=2)
    assert agent.started() == [f"a.t:{start}", f"b.t:{start}"]


def test_a_reload_sees_a_new_time_zone(agent):
    shutil.copy("/usr/share/zoneinfo/UTC", agent.folder / "localtime")
    agent.env["TZ"] = f":{agent.folder}/localtime"
    tokyo = time.gmtime(time.time() + 9 * 3600)
    item = {"cron": f"{tokyo.tm_min} {tokyo.tm_hour} * * *", "lifetime": 600}
    agent.configure(sourced(source("add_time", schedule=[item])), {"j": shell("true")})
    agent.start().wait_job("j", known=True, total=0)
    shutil.copy("/usr/share/zoneinfo/Asia/Tokyo", agent.folder / "localtime")
    agent.process.send_signal(signal.SIGHUP)
    agent.wait_job("j", done=1)
