"""Limits that span hosts, on real agents."""

import json
import os
import re
import signal

import pytest

from harness import (BUILD, RELEASED, SOURCE, is_alive, manual, numbered, shell, slots, wait_for,
                     write_json)
from stores import member, shared, sqlite_store, seen_starts, witnessed

WORK = {"j": shell('work "$BISTRO_FENCE $$"')}
ONE = {"dumps": shared(1)}


@pytest.fixture
def store(lab):
    return sqlite_store(lab)


def fence_and_pid(agent, index=0):
    return list(map(int, agent.wait_marks("start", index + 1)[index][3].split()))


def holder_and_waiter(lab, store, nodes=("x",), **more):
    a = member(lab, store, "a", ["x"], WORK, ONE).start()
    a.wait_marks("start", 1)
    b = member(lab, store, "b", list(nodes), more.pop("jobs", WORK), ONE, **more).start()
    b.wait_hold("j", "in line")
    return a, b


def guide_configs():
    text = (SOURCE / "docs/shared-limits.md").read_text()
    return [json.loads(block) for block in re.findall(r"```json\n(.*?)```", text, re.S)]


@pytest.mark.parametrize("wish, racks, shards, running", [
    (0, "rrr", 10, 20), (1, "rrs", 7, 17), (2, "rrr", 4, 4)])
def test_each_config_of_the_guide_keeps_its_limit(lab, store, wish, racks, shards, running):
    config, agents = guide_configs()[wish], []
    [(key, job)] = [item for item in config.items() if item[0].startswith("bistro_job")]
    for i, rack in enumerate(racks):
        agent = lab.agent(f"host{i}")
        for shard in range(shards):
            (agent.folder / f"shards/shard{shard}").mkdir(parents=True)
        agent.script(job["exec"][0], "work")
        agent.env["PATH"] = f"{agent.folder}:{agent.env['PATH']}"
        own = json.loads(json.dumps(config).replace("/srv/", f"{agent.folder}/")
                         .replace('"r12"', f'"{rack}"'))
        own["agent"]["shared_store"] = store.url
        write_json(agent.config_path, own)
        agents.append(agent.start())
    name = key.split("->")[1]
    for agent in agents:
        if "schedule" in job:
            agent.ctl("run", name)
    wait_for(lambda: sum(len(agent.started()) for agent in agents) >= running)
    for agent in agents:
        wait_for(lambda: not agent.job(name)["waiting"] or agent.job(name)["holds"]
                 or (wish == 2 and len(agent.started()) == 2))
    started = [node for agent in agents for node in agent.started()]
    assert len(started) == running and (wish < 2 or len(set(started)) == running)
    for agent in agents:
        agent.open_gate(*(f"shard{shard}" for shard in range(shards)))
    for agent in agents:
        agent.wait_job(name, done=shards)
    store.wait_holders()


def test_hosts_keep_to_limits_of_every_kind_at_once_and_leave_nothing_behind(lab, store):
    limits = {"all": shared(1.5, 0.5), "uplink": shared(2, per_label="rack"),
              "copy": shared(1, per_level="db")}
    nodes = manual({f"db{i}": [f"db{i}.{table}" for table in "tu"] for i in range(4)},
                   ("db", "table"))
    agents = []
    for name, rack in zip("abcd", "rrrs"):
        job = witnessed(lab, name, 30, "all", 3, rack, 2, "{db}", 1)
        agents.append(member(lab, store, name, nodes, {"j": job}, limits,
                             agent={"labels": {"rack": rack}}).start("--until-done", wait=False))
    assert [agent.wait_exit() for agent in agents] == [0] * 4
    assert len(seen_starts(lab)) == 32


def test_hosts_take_turns_and_fences_rise(lab, store):
    a, b = holder_and_waiter(lab, store, ["y1", "y2"])
    c = member(lab, store, "c", ["z"], WORK, ONE).start()
    store.wait_waiters("b", "c")
    a.open_gate("x")
    store.wait_waiters("c", "b")
    b.open_gate("y1", "y2")
    c.wait_marks("start", 1)
    assert b.started() == ["y1"]
    c.open_gate("z")
    fences = [fence_and_pid(*turn)[0] for turn in ((a,), (b,), (c,), (b, 1))]
    assert fences == sorted(set(fences))


def test_why_status_the_page_and_the_metrics_show_who_holds_and_who_waits(lab, store, page):
    fleet = lab.aggregator().start("--stale-after", "3600")
    a = member(lab, store, "a", ["x"], WORK, ONE).start("--aggregator", fleet.address)
    a.wait_marks("start", 1)
    b = member(lab, store, "b", ["y"], WORK, {"dumps": shared(3)})
    b.start("--aggregator", fleet.address)
    assert b.wait_hold("j", "in line") == (
        'shared: the resource "dumps" has 1 of 1 in use, and this host is number 1 in line for 1; '
        "the limit is 3 here, but 1 on a, and the lower one holds")
    assert "a: j on x holds 1" in b.ctl("why", "j", "y") and "a: j on x" in b.ctl("why", "j")
    wait_for(lambda: [(pool["used"], pool["wanted"]) for pool in fleet.get("/v1/shared")["shared"]]
             == [(1, 1)])
    for daemon in b, fleet:
        status = daemon.ctl("status")
        assert "Shared dumps: 1 of 1 in use on a; waiting: b" in status and "disagree" in status
        assert re.search(r"holds +a +j +x +1 .*\n +waits +b +j +y", daemon.ctl("shared", "j"))
    assert "dumps, counting only this host: 1 of 1" in a.ctl("status")
    metrics = fleet.get("/metrics").decode()
    for name, value in ("used", 1), ("limit", 1), ("highest_limit", 3), ("waiters", 1):
        assert f'bistro_shared_{name}{{resource="dumps",scope=""}} {value}\n' in metrics
    for route in "", "job?name=j":
        page.open(fleet.server, route)
        for text in "j on x", "j on y", "Hosts disagree":
            page.see("#shared", text)

    a.change({"bistro_settings": {"shared_resources": {"dumps": {"limit": 3}}}})
    b.wait_marks("start", 1)


def test_a_task_that_waits_keeps_no_local_slot_and_is_not_starved_of_one(lab, store):
    jobs = {**WORK, "local": shell("work", resources={"dumps": 0})}
    a, b = holder_and_waiter(lab, store, ["y1", "y2", "y3"], jobs=jobs,
                             resources={"instance": {"io": slots(1)}})
    wait_for(lambda: b.started("local") == ["y1"])
    # Its turn comes while its host is full, so the next in line has it.
    c = member(lab, store, "c", ["z"], WORK, ONE).start()
    store.wait_waiters("b", "c")
    a.open_gate("x")
    c.wait_marks("start", 1)
    d = member(lab, store, "d", ["w"], WORK, ONE).start()
    store.wait_waiters("d")
    b.open_gate("y1")
    store.wait_waiters("b", "d")
    c.open_gate("z")
    wait_for(lambda: b.started("j"))
    assert b.record()[2][:3] == ("start", "j", "y1") and not d.started()


def test_a_host_goes_on_with_its_other_shards_while_one_is_busy_elsewhere(lab, store):
    limits = {"copy": shared(1, per_level="db")}
    nodes = manual({db: [f"{db}.t", f"{db}.u"] for db in "xyz"}, ("db", "table"))
    a, b = (member(lab, store, name, nodes, WORK, limits, {"instance": {"io": slots(1)}})
            for name in "ab")
    a.start().wait_marks("start", 1)
    b.start().wait_marks("start", 1)
    assert (a.started(), b.started()) == (["x.t"], ["y.t"])
    assert "for db=x has 1 of 1" in b.ctl("why", "j", "x.u")
    assert "shared" not in b.ctl("why", "j", "z.t")
    for agent in a, b:
        agent.open_gate(*(f"{db}.{table}" for db in "xyz" for table in "tu"))
    for agent in a, b:
        agent.wait_job("j", done=6)


def test_a_period_that_is_missed_in_line_says_so_and_the_task_leaves_the_line(lab, store):
    job = shell("work", schedule={"every_sec": 86400, "start_within_sec": 3})
    a = member(lab, store, "a", ["x"], WORK, ONE).start()
    a.wait_marks("start", 1)
    b = member(lab, store, "b", ["y"], {"j": job}, ONE).start()
    b.ctl("run", "j")
    b.wait_job("j", missed=1)
    store.wait_waiters()
    assert "it was held" in b.ctl("why", "j", "y") and not b.started()


def test_an_sql_job_waits_its_turn_and_the_envelope_shows_its_demand(lab, store):
    job = {"owner": "dba", "tables": ["t"], "resources": {"dumps": 1},
           "sql": "UPDATE {table} SET n = n + 1 WHERE {chunk}"}
    a = member(lab, store, "a", ["x"], WORK, ONE).start()
    a.wait_marks("start", 1)
    b, shard = lab.agent("b"), sqlite_store(lab, "shard.db")
    shard.sql("CREATE TABLE t (id INTEGER PRIMARY KEY, n)")
    shard.sql("INSERT INTO t VALUES (1, 0)")
    write_json(b.config_path, {
        "agent": {"shared_store": store.url}, "bistro_job->j": job,
        "bistro_settings": {"database": shard.url, "shared_resources": {"dumps": shared(1, 0)}}})
    b.start().wait_hold("j", "in line")
    assert '"dumps": 1' in json.dumps(b.call("jobs", jobs=["j"]))
    a.open_gate("x")
    b.wait_job("j", done=1)
    assert shard.sql("SELECT n FROM t") == "1"


def test_leases_move_with_a_new_url_and_outlast_the_removal_of_the_old(lab, store):
    a = member(lab, store, "a", ["x", "y"], WORK, ONE).start()
    store.wait_waiters("a")
    other = sqlite_store(lab, "other.db")
    a.change({"agent": {"shared_store": other.url}})
    other.wait_holders("a")
    other.wait_waiters("a")
    a.change({"agent": {"shared_store": None}, "bistro_settings": {"shared_resources": None}})
    a.wait_marks("start", 2)
    other.wait_waiters()
    assert other.hosts("ticket = 0") == ["a"]
    a.open_gate("x")
    other.wait_holders()


@pytest.mark.parametrize("resources, settings", [
    ({"instance": {"io": slots(1)}}, {}), ({}, {"max_running_tasks": 1})])
def test_a_job_with_endless_local_work_starves_no_shared_one(lab, store, resources, settings):
    jobs = {"j": shell("sleep 0.05"), "local": shell("sleep 0.05", resources={"dumps": 0})}
    agents = [member(lab, store, name, numbered(100000), jobs, ONE, resources, settings).start()
              for name in "ab"]
    for agent in agents:
        wait_for(lambda: all(agent.job(name)["done"] >= 5 for name in jobs))


def test_a_paused_job_leaves_the_line_and_comes_back_to_its_place(lab, store):
    a, b = holder_and_waiter(lab, store)
    c = member(lab, store, "c", ["x"], WORK, ONE).start()
    store.wait_waiters("b", "c")
    b.ctl("pause", "j")
    store.wait_waiters("c")
    b.ctl("resume", "j")
    store.wait_waiters("b", "c")
    b.ctl("pause", "j")
    a.ctl("pause", "j", "--kill")
    c.wait_marks("start", 1)
    assert c.stop() == 0 and not b.started()
    store.wait_holders()


def test_an_upgrade_keeps_leases_and_places_in_line(lab, store):
    a, b = holder_and_waiter(lab, store)
    c = member(lab, store, "c", ["x"], WORK, ONE).start()
    store.wait_waiters("b", "c")
    beat = "SELECT id, beat FROM {claims} WHERE ticket = 0"
    before = store.sql(beat).split()
    a.ctl("upgrade")
    b.ctl("upgrade")
    after = wait_for(lambda: (now := store.sql(beat).split()) != before and now)
    assert after[0] == before[0] and is_alive(fence_and_pid(a)[1])
    b.wait_hold("j", "number 1 in line")
    a.open_gate("x")
    b.wait_marks("start", 1)
    assert not c.started() and a.started() == ["x"]


@pytest.mark.skipif(not (RELEASED / "commit").exists(), reason="the last release is not built")
def test_a_task_from_before_the_limit_is_counted_though_its_keeper_knows_no_deadline(lab, store):
    a = lab.agent("a").configure(["x", "y"], WORK, {"instance": {"io": slots(1)}})
    a.install(RELEASED).start().wait_marks("start", 1)
    (a.folder / "bistro-sql").symlink_to(BUILD / "bistro-sql")
    a.install().ctl("upgrade")
    a.change({"agent": {"shared_store": store.url}, "bistro_settings": {"shared_resources": ONE}})
    store.wait_holders("a")
    b = member(lab, store, "b", ["z"], WORK, ONE).start()
    b.wait_hold("j", "1 of 1 in use")
    a.open_gate("x")
    b.open_gate("z")
    assert fence_and_pid(b)[0] < fence_and_pid(a, 1)[0]


def test_a_restarted_agent_frees_its_own_slots_at_once(lab, store):
    a = member(lab, store, "a", ["x"], WORK, ONE).start()
    first = fence_and_pid(a)
    a.stop(signal.SIGKILL)
    assert fence_and_pid(a.start(), 1)[0] > first[0] and not is_alive(first[1])


def test_a_broker_that_dies_is_replaced_and_no_task_notices(lab, store):
    a, b = holder_and_waiter(lab, store)
    for agent in a, b:
        [broker] = agent.helpers("bistro-sql")
        os.kill(broker, signal.SIGKILL)
        wait_for(lambda: "can be used again" in agent.log)
    assert is_alive(fence_and_pid(a)[1]) and not b.started()
    a.open_gate("x")
    b.wait_marks("start", 1)


def test_a_broker_that_a_signal_stops_is_resumed_at_the_next_renewal(lab, store):
    a = member(lab, store, "a", ["x"], WORK, ONE).with_faults().start()
    a.wait_marks("start", 1)
    before, [broker] = store.sql("SELECT beat FROM {claims}"), a.helpers("bistro-sql")
    os.kill(broker, signal.SIGSTOP)
    a.skip_ahead(61)
    wait_for(lambda: a.answers() and store.sql("SELECT beat FROM {claims}") != before)
    assert a.helpers("bistro-sql") == [broker]


def test_with_the_store_down_only_the_jobs_that_need_it_hold(lab, store):
    folder = lab.folder / "later"
    jobs = {"j": shell("true"), "local": shell("true", resources={"dumps": 0})}
    agent = member(lab, store, "a", numbered(5), jobs, ONE, {"instance": {"io": slots(1)}},
                   {"shared_store": f"sqlite:{folder}/store.db"}).start()
    agent.wait_job("local", done=5)
    hold = agent.wait_hold("j", "No such file")
    assert hold.startswith("shared: the shared store cannot be used")
    assert agent.job("j")["faults"] == [hold] and hold[8:] in agent.ctl("why", "j", "n3")
    assert b"bistro_shared_store_failing 1" in agent.get("/metrics")
    folder.mkdir()
    agent.wait_job("j", done=5)


def test_a_demand_that_can_never_fit_says_so_and_asks_nobody(lab, store):
    limits = {"dumps": shared(2, 0), "uplink": shared(1, 0, per_label="rack")}
    jobs = {"large": shell("true", resources={"dumps": 2.5}),
            "racked": shell("true", resources={"uplink": 1})}
    agent = member(lab, store, "a", ["x"], jobs, limits).run_until_done(status=1)
    assert 'needs 2.5 of the shared resource "dumps", but its limit is 2' in agent.log
    assert not (lab.folder / "store.db").exists()
    agent.start().wait_job("racked", infeasible=1)
    assert "add it to agent.labels" in agent.ctl("why", "racked", "x")
    agent.change({"agent": {"labels": {"rack": "r"}},
                  "bistro_settings": {"shared_resources": {"dumps": {"limit": 2.5}}}})
    agent.wait_job("racked", done=1)
    agent.wait_job("large", done=1)


@pytest.mark.parametrize("limits, settings, job, complaint", [
    (ONE, {"shared_store": None}, {}, "set agent.shared_store"),
    (ONE, {"shared_store": "redis://x"}, {}, "starts with postgresql://"),
    (ONE, {"shared_store": "sqlite:store.db"}, {}, "whole path"),
    (ONE, {"lease_sec": 0.5}, {}, "lease_sec"),
    ({"io": shared(1)}, {}, {}, "rename one"),
    ({"d": shared(1, per_lable="rack")}, {}, {}, 'did you mean "per_label"'),
    ({"d": shared(1, per_label="rack", per_level="db")}, {}, {}, "do not go together"),
    ({"d": shared(1, per_level="instance")}, {}, {}, "belongs in"),
    (ONE, {}, {"resources": {"dump": 1}}, 'did you mean "dumps"'),
    (ONE, {}, {"shared_resources": {"dumps": 1}}, 'goes in its "resources"'),
    ({"d": shared(1, per_level="db")}, {}, {"resources": {"d": 1}, "level_for_tasks": "instance"},
     "below the job's tasks")])
def test_a_config_that_would_not_limit_what_it_says_is_refused(lab, store, limits, settings, job,
                                                               complaint):
    agent = member(lab, store, "a", ["x"], {"j": shell("true", **job)}, limits,
                   {"instance": {"io": slots(1)}}, settings)
    result = agent.inspect("--check")
    assert result.returncode == 2 and complaint in result.stderr
