"""Node sources, partitions and time nodes."""

import collections
import json
import os
import time

import pytest

from harness import is_alive, manual, shell, source, sourced, wait_for

AWKWARD = ["two words", "it's \"quoted\"", "$(touch pwned)", "../up", "-rf", "{job}",
           "数据库", " pad "]


def names(agent, *flags):
    return [node["name"] for node in agent.nodes(*flags)[1:]]


def failure(agent):
    result = agent.inspect("--list-nodes", "--json")
    assert (result.returncode, result.stdout) == (2, "")
    return result.stderr


def test_list_nodes_draws_the_tree(agent):
    agent.configure(manual({"barn": ["oat", "rye"], "silo": "rye", "oat": {"disabled": True},
                            "rye": {"disabled": False}}, ["disk", "db"]), {})
    assert agent.inspect("--list-nodes").stdout == (
        "host  (instance)\n"
        "├── barn  (disk)\n"
        "│   ├── oat  (db, disabled)\n"
        "│   └── rye  (db, replica)\n"
        "└── silo  (disk)\n"
        "    └── rye  (db, replica)\n")
    assert agent.nodes()[:2] == [
        {"name": "host", "level": "instance", "parent": None, "enabled": True, "tags": []},
        {"name": "barn", "level": "disk", "parent": "host", "enabled": True, "tags": []}]


def test_sources_run_in_order_and_see_earlier_nodes(agent):
    agent.configure(sourced(
        {"source": "empty"}, source("range_label", start=-1, end=0),
        source("range_label", start=5, end=4),
        source("range_label", parent_level="a", start=7, end=7, format="{{{parent}}}{i:0>3}/{end}"),
        levels="ab"), {})
    assert names(agent) == ["host__-1", "{host__-1}007/7", "host__0", "{host__0}007/7"]


@pytest.mark.parametrize("nodes, message", [
    (manual({}), "nobody's child"),
    (manual({"a": "b"}), "deeper than the levels"),
    (manual({"a": "b", "b": "b"}, "xyz"), "or in a cycle"),
    (sourced(source("range_label", start=1, end=2, format="{i:03d}")), "{i:0>3}"),
    (sourced(source("range_label", start=1, end=2, format="{n}")), "unknown placeholder {n}"),
    (sourced(source("range_label", parent_level="db", start=1, end=2)), "no level below"),
    (sourced({"source": "manaul"}), 'did you mean "manual"?'),
    (sourced(source("directory", path="/nonexistent")), "/nonexistent: cannot list"),
    (sourced(source("script", script="/nonexistent")), 'cannot run "/nonexistent"'),
    (sourced(source("script", script=["sh", "-c", "echo a; echo no db >&2; exit 3"])),
     "exited with status 3: no db"),
    (sourced(source("script", script=["sh", "-c", "sleep 1000"], timeout_sec=0.1)), "timed out"),
    (sourced(source("range_label", start=1, end=1, format=".."),
             source("directory", parent_level="a", path="/tmp/{parent}"), levels="ab"),
     "cannot stand for {parent}"),
])
def test_a_source_that_fails_says_why(agent, nodes, message):
    assert message in failure(agent.configure(nodes, {}))


def test_a_directory_gives_a_node_for_each_match_and_follows_changes(agent):
    shards = agent.folder / "shards"
    shards.mkdir()
    for name in ("b.db", "a.db", "a.db-wal", ".c.db"):
        (shards / name).touch()
    agent.configure(sourced(source("directory", path=str(shards), glob="*.db", refresh_sec=0.05)),
                    {"j": shell("mark start")})
    assert names(agent) == ["a.db", "b.db"]
    agent.start().wait_job("j", done=2)
    (shards / "a.db").rename(shards / "a.away")
    agent.wait_job("j", total=1)
    (shards / "a.away").rename(shards / "a.db")
    (shards / "c.db").touch()
    agent.wait_job("j", done=3)
    assert sorted(agent.started()) == ["a.db", "b.db", "c.db"]


def test_a_script_gets_its_parent_and_may_print_crlf_and_blank_lines(agent):
    script = agent.script("list", r'printf "\357\273\277$1-a\r\n\r\n  \n$1-b"')
    agent.configure(sourced(source("script", script=script)), {})
    assert names(agent) == ["host-a", "host-b"]


def test_replicas_from_a_script_draw_a_warning_with_the_mend(agent):
    def configure(**prefs):
        return agent.configure(sourced(
            source("range_label", start=1, end=2, format="db{i}"),
            source("script", parent_level="db", script=["sh", "-c", "echo users"], **prefs),
            levels=["db", "table"]), {})
    assert '"format": "{parent}.{name}"' in configure().inspect("--list-nodes").stderr
    assert configure(format="{parent}.{name}").inspect("--list-nodes").stderr == ""
    assert names(agent) == ["db1", "db1.users", "db2", "db2.users"]


def test_awkward_names_reach_the_task_intact_and_never_become_a_path(agent):
    expected = [name.encode() for name in AWKWARD] + [b"latin-\xe9"]
    (agent.folder / "names").write_bytes(b"\n".join(expected))
    script = 'test "$1" = "$BISTRO_NODE" && printf "%s\\n" "$1" >>"$HERE/seen"'
    agent.configure(sourced(source("script", script=["sh", "-c", 'cat "$HERE/names"'])),
                    {"j": {"owner": "", "exec": ["sh", "-c", script, "sh", "{node}"]}})
    agent.run_until_done().run_until_done()
    assert sorted((agent.folder / "seen").read_bytes().splitlines()) == sorted(expected)
    assert os.listdir(agent.data / "jobs") == ["j"] and not os.listdir(agent.data / "jobs/j")


def test_a_failing_script_leaves_the_last_good_nodes(agent):
    script = agent.script("list", "echo a; echo b")
    agent.configure(sourced(source("script", script=script, refresh_sec=0.05)),
                    {"j": shell("work")}).start().wait_job("j", running=2)
    agent.script("list", "echo gone away >&2; exit 1")
    agent.wait_message("gone away")
    agent.open_gate("a")
    agent.wait_job("j", total=2, done=1, running=1)
    agent.script("list", "echo a; echo b; echo c")
    agent.wait_job("j", total=3, done=1, running=2)
    agent.wait_marks("start", 3)
    assert not agent.get("/v1/jobs")["errors"] and sorted(agent.started()) == ["a", "b", "c"]


def test_until_a_source_has_answered_jobs_are_unknown_and_unfinished(agent):
    script = agent.script("list", 'echo $$ >"$HERE/pid"; gate list; echo a')
    agent.configure(sourced(source("script", script=script)),
                    {"j": shell("mark start"), "top": shell("true", level_for_tasks="instance")})
    agent.start("--until-done").wait_job("j", known=False, finished=False, total=0)
    agent.wait_job("top", finished=True)
    agent.wait_hold("j", 'under "host" are not known: their source has not answered yet')
    assert "?" in agent.ctl("status") and not agent.started()
    agent.open_gate("list")
    assert agent.wait_exit() == 0


def test_a_hung_script_ends_with_the_agent(agent):
    script = agent.script("list", 'echo "start - - $$" >>"$HERE/record"; gate never')
    agent.configure(sourced(source("script", script=script)), {}).start()
    pid = agent.wait_marks("start", 1)[0][3]
    assert agent.stop() == 0 and not is_alive(pid)


def test_until_done_exits_1_if_a_source_has_never_succeeded(agent):
    agent.configure(sourced(source("script", script=["false"])), {"j": shell("true")})
    agent.run_until_done(status=1)


def test_a_new_job_never_runs_on_the_nodes_that_the_same_edit_removes(agent):
    agent.configure(["old"], {"j": shell("true")}).start().wait_job("j", done=1)
    script = agent.script("list", "gate list; echo new")
    agent.configure(sourced(source("script", script=script)), {"k": shell("mark start")})
    agent.wait_message("waiting for its nodes", "warnings")
    agent.open_gate("list")
    agent.wait_job("k", done=1)
    assert agent.started() == ["new"]


@pytest.mark.parametrize("partition", [
    lambda index: {"level": "machine"},
    lambda index: {"level": "machine", "index": index, "count": 3},
    lambda index: {"level": "db", "index": index, "count": 3},
], ids=["by-name", "share-of-machines", "share-of-dbs"])
def test_partitioned_agents_cover_every_task_exactly_once(lab, partition):
    tree = {"r1": ["m1", "m0"], "r2": ["m2"], "bare": [],
            **{f"m{i}": [f"d{i}{j}" for j in range(5)] for i in range(3)}}
    levels = ["rack", "machine", "db"]
    ran = collections.Counter()
    for index in range(3):
        agent = lab.agent(f"m{index}").configure(
            {**manual(tree, levels), "partition": partition(index)},
            {level: shell("mark start", level_for_tasks=level) for level in levels})
        ran.update(agent.run_until_done().started())
        assert len(agent.started()) < 20
    assert ran == collections.Counter({*tree, *(name for below in tree.values() for name in below)})


def test_an_agent_that_a_partition_does_not_name_says_so(agent):
    agent.configure({**manual(["a"]), "partition": {"level": "db"}}, {})
    assert 'has this agent\'s name, "host"' in failure(agent)


def timed(*items, **prefs):
    return sourced(source("add_time", schedule=list(items), **prefs))


def test_time_nodes_live_for_their_lifetime_and_share_equal_times(agent):
    agent.configure(timed(
        {"cron": {"epoch": {"period": 600}}, "lifetime": 1500, "enabled_lifetime": 700,
         "tags": ["a"]},
        {"cron": {"epoch": [4800, 6000]}, "lifetime": 9000, "tags": ["b", "a"]}), {})
    assert [(n["name"], n["enabled"], n["tags"]) for n in agent.nodes("--at", 6200)[1:]] == [
        ("host:4800", False, ["a", "b"]), ("host:5400", False, ["a"]),
        ("host:6000", True, ["a", "b"])]


def test_a_schedule_follows_its_timezone_or_else_the_process(agent):
    agent.env["TZ"] = "Asia/Tokyo"
    agent.configure(timed({"cron": "0 9 * * *", "lifetime": 86400},
                          {"cron": "0 9 * * *", "lifetime": 86400, "timezone": "Europe/Paris"},
                          format="{time}"), {})
    day = 1893456000  # 2030-01-01
    assert names(agent, "--at", day + 86399) == [str(day), str(day + 8 * 3600)]
    agent.configure(timed({"cron": "@daily", "lifetime": 1, "timezone": "Mars/Olympus"}), {})
    assert 'unknown time zone "Mars/Olympus"' in failure(agent)


def test_splay_delays_each_host_by_its_own_amount_and_keeps_the_name(agent):
    agent.configure(timed({"cron": {"epoch": {}}, "lifetime": 1, "splay_sec": 600},
                          format="{time}"), {})

    def delay(host, at):
        return at - int(names(agent, "--name", host, "--at", at)[0])
    delays = [delay(f"db{i}", 5000) for i in range(6)]
    assert delays == [delay(f"db{i}", 777777) for i in range(6)]
    assert len(set(delays)) > 3 and all(0 <= value < 600 for value in delays)


def test_time_nodes_appear_on_time_even_while_a_script_hangs(agent):
    script = agent.script("list", '[ -e "$HERE/gates/hang" ] && gate never; echo db')
    agent.configure(sourced(
        source("script", script=script, refresh_sec=0.05),
        source("add_time", parent_level="db", format="{time}",
               schedule=[{"cron": {"epoch": {}}, "lifetime": 30, "enabled_lifetime": 2}]),
        levels=["db", "time"]), {"j": shell('mark start "$(date +%s)"')})
    agent.start().wait_marks("start", 1)
    agent.open_gate("hang")
    now = time.time()
    wait_for(lambda: max(map(int, agent.started())) > now + 2)
    assert all(int(node) <= int(ran) for _, _, node, ran in agent.marks("start"))


def test_pruned_time_nodes_never_run_again_when_the_clock_is_corrected(agent):
    start = int(time.time()) - 1000
    schedule = {"cron": {"epoch": {"start": start, "period": 7200}}, "lifetime": 7200}
    agent.configure(timed(schedule, format="{time}"), {"j": shell("mark start")},
                    agent={"prune_after_sec": 0.1}).with_faults().start().wait_job("j", done=1)
    for ahead in (72000, 144000):
        agent.set_clock(ahead)
        wait_for(lambda: agent.query("SELECT node FROM statuses") == [(str(start + ahead),)])
    agent.set_clock(0)
    agent.wait_job("j", total=0)
    agent.stop()
    agent.start().wait_job("j", known=True, total=0)
    # Times that never ran are not lost to the mistake.
    agent.set_clock(7200)
    agent.wait_job("j", done=1)
    assert agent.started() == [str(start + ahead) for ahead in (0, 72000, 144000, 7200)]


def test_pruning_one_schedule_spares_the_times_that_a_splay_still_delays(agent):
    start = int(time.time()) - 10
    late = {"cron": {"epoch": start}, "lifetime": 10**6, "splay_sec": 10**6, "tags": ["late"]}
    agent.configure(timed({"cron": {"epoch": start}, "lifetime": 600}, late, format="{time}"),
                    {"prompt": shell("mark start"),
                     "late": shell("mark start", filters={"db": {"tag_whitelist": ["late"]}})},
                    agent={"prune_after_sec": 0.1}).with_faults()
    assert names(agent, "--at", start + 2000) == []
    agent.start().wait_job("prompt", done=1)
    agent.set_clock(1000)
    agent.wait_job("prompt", total=0)
    # Each of these takes a pruning, and two in a row would retire the time.
    for node in "first", "second":
        agent.ctl("import", input=json.dumps(
            {"job": "prompt", "node": node, "state": "done", "node_time": len(node)}))
        wait_for(lambda: not agent.query(f"SELECT 1 FROM statuses WHERE node = '{node}'"))
    agent.change({"agent": {"prune_after_sec": 3600}})
    agent.set_clock(10**6)
    agent.wait_job("late", done=1)
    assert agent.started("late") == [str(start)]
