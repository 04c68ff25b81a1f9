"""run_only_after_fleet_is_done_for."""

import json
import re
import signal

import pytest

from harness import SOURCE, shell, source, sourced, wait_for, write_json
from stores import member, mysql_store, pooled_store, sqlite_store

FILL = shell("work")
DROP = shell("mark start", run_only_after_fleet_is_done_for="fill")
BOTH = {"fill": FILL, "drop": DROP}


def write_roster(lab, names):
    (lab.folder / "draft").write_text("# The fleet\n" + "\n".join(names))
    (lab.folder / "draft").rename(lab.folder / "roster")


def host(lab, store, name, jobs=BOTH, nodes=None, **settings):
    """Its task on x ends at once."""
    made = member(lab, store, name, nodes or ["x"], jobs, {},
                  agent={"roster": str(lab.folder / "roster"), **settings})
    made.open_gate("x")
    return made


@pytest.mark.parametrize("make", [pooled_store, mysql_store])
def test_a_job_waits_for_every_host_of_a_rollout(lab, make):
    store = make(lab)
    write_roster(lab, "ab")
    a = host(lab, store, "a").start()
    a.wait_hold("drop", "no report has ever come from b")
    b = host(lab, store, "b", {}, ["x", "y"]).start()
    a.wait_hold("drop", "it is not in the config of b")
    b.change({"bistro_job->fill": {**FILL, "filters": {"db": {"whitelist": ["x"]}}}})
    b.wait_job("fill", finished=True)
    a.wait_hold("drop", "it has another version on b")
    b.change({"bistro_job->fill": FILL, "bistro_job->drop": DROP})
    a.wait_hold("drop", "it is not finished on b")
    assert "not finished on b" in a.ctl("why", "drop", "x") and not a.started("drop")
    b.open_gate("y")
    a.wait_job("drop", done=1)
    b.wait_job("drop", done=2)


def test_every_host_must_look_at_its_nodes_again_and_a_silent_one_holds_it(lab):
    store = sqlite_store(lab)
    write_roster(lab, "ab")
    a = host(lab, store, "a", {"fill": FILL}).start()
    (lab.folder / "listed").write_text("x\n")
    nodes = sourced(source("script", script=a.script("list", f"cat {lab.folder}/listed")))
    b = host(lab, store, "b", {"fill": FILL}, nodes, lease_sec=1).start()
    wait_for(lambda: b.job("fill")["finished"] and (lab.folder / "store.db").exists()
             and store.count("bistro_hosts", "jobs LIKE '%+'") == 2)
    b.process.send_signal(signal.SIGSTOP)
    try:
        (lab.folder / "listed").write_text("x\ny\n")
        a.change({"bistro_job->drop": DROP})
        wait_for(lambda: any(hold.endswith("has come from b") for hold in a.job("drop")["holds"]))
    finally:
        b.process.send_signal(signal.SIGCONT)
    a.wait_hold("drop", "it is not finished on b")
    a.ctl("upgrade")
    a.wait_hold("drop", "it is not finished on b")
    assert not a.started("drop")
    b.open_gate("y")
    a.wait_job("drop", done=1)


def test_a_host_that_is_off_the_roster_counts_only_while_it_reports(lab):
    store = sqlite_store(lab)
    write_roster(lab, "ab")
    b = host(lab, store, "b", nodes=["y"]).start()
    a = host(lab, store, "a").start()
    a.wait_hold("drop", "it is not finished on b")
    write_roster(lab, "ac")
    a.wait_hold("drop", "come from c")
    write_roster(lab, "a")
    a.wait_hold("drop", "it is not finished on b")
    b.stop()
    store.sql("UPDATE bistro_hosts SET expires_ms = 0 WHERE host = 'b'")
    a.wait_job("drop", done=1)


def test_a_host_that_has_gone_silent_holds_a_job_that_has_not_begun(lab):
    store = sqlite_store(lab)
    write_roster(lab, "ab")
    a, b = (host(lab, store, name, {"fill": FILL}).start() for name in "ab")
    a.wait_job("fill", finished=True)
    a.ctl("pause")
    for agent in a, b:
        agent.change({"bistro_job->drop": DROP})
    b.wait_job("drop", done=1)
    b.stop()
    wait_for(lambda: store.sql("UPDATE bistro_hosts SET expires_ms = 0 WHERE host = 'b'")
             or any("no word lately from b" in hold for hold in a.job("drop")["holds"]))
    a.ctl("resume")
    assert not a.started("drop")
    b.start()
    a.wait_job("drop", done=1)


def test_a_column_is_dropped_by_sql_only_after_the_last_host_has_filled_its_own(lab):
    store, agents, shards = sqlite_store(lab), [], []
    write_roster(lab, "ab")
    for name in "ab":
        agent, shard = lab.agent(name), sqlite_store(lab, f"{name}.db")
        shard.sql("CREATE TABLE t (id INTEGER PRIMARY KEY, old, new)")
        shard.sql("INSERT INTO t VALUES (1, 7, NULL)")
        job = {"owner": "dba", "tables": ["t"]}
        write_json(agent.config_path, {
            "agent": {"shared_store": store.url, "roster": str(lab.folder / "roster")},
            "bistro_settings": {"database": shard.url},
            "bistro_job->fill": {**job, "sql": "UPDATE {table} SET new = old WHERE {chunk}"},
            "bistro_job->drop": {**job, "sql": "ALTER TABLE {table} DROP COLUMN old",
                                 "run_only_after_fleet_is_done_for": "fill"}})
        agents.append(agent)
        shards.append(shard)
    agents[0].start().wait_hold("drop", "come from b")
    assert shards[0].sql("SELECT * FROM t") == "1\t7\t7"
    agents[1].start()
    for agent, shard in zip(agents, shards):
        agent.wait_job("drop", done=1)
        assert shard.sql("SELECT * FROM t") == "1\t7"


def test_a_store_of_the_first_version_still_opens(lab):
    store = sqlite_store(lab)
    for line in (SOURCE / "tests/fixtures/shared/hosts-1.sql").read_text().splitlines():
        store.sql(line)
    write_roster(lab, ["a", "db7"])
    jobs = {"fill": {"owner": "dba", "exec": ["true"]}, "drop": DROP}
    host(lab, store, "a", jobs).start().wait_hold("drop", "no fresh look")


def test_it_holds_without_a_roster_a_store_or_any_task(lab):
    store = sqlite_store(lab)
    jobs = {"fill": {**FILL, "filters": {"db": {"whitelist": ["typo"]}}}, "drop": DROP}
    a = host(lab, store, "a", jobs).start()
    assert a.wait_hold("drop", "roster") in a.job("drop")["faults"]
    write_roster(lab, "a")
    a.wait_hold("drop", "it has no tasks on a")
    store.sql("UPDATE {store} SET version = 2")
    a.wait_hold("drop", "upgrade this host")
    assert not a.started()


def test_the_config_of_the_guide_runs_to_its_end_on_hosts_that_then_exit(lab):
    text = (SOURCE / "docs/fleet-dependencies.md").read_text()
    store, agents = sqlite_store(lab), [lab.agent(name) for name in "abc"]
    write_roster(lab, "abc")
    for agent in agents:
        config = json.loads(re.search(r"```json\n(.*?)```", text, re.S)[1]
                            .replace("/srv/", f"{agent.folder}/"))
        config["agent"] = {"shared_store": store.url, "roster": str(lab.folder / "roster")}
        (agent.folder / "shards/one").mkdir(parents=True)
        for program in "backfill-shard", "drop-old-column":
            agent.script(program, f"echo $BISTRO_JOB >>{lab.folder}/order")
        agent.env["PATH"] = f"{agent.folder}:{agent.env['PATH']}"
        write_json(agent.config_path, config)
        agent.start("--until-done", wait=False)
    assert [agent.wait_exit() for agent in agents] == [0] * 3
    assert (lab.folder / "order").read_text().split() == ["backfill"] * 3 + ["drop"] * 3


@pytest.mark.parametrize("jobs, settings, complaint", [
    (BOTH, {"roster": ""}, "agent.roster"), (BOTH, {"shared_store": None}, "agent.shared_store"),
    (BOTH, {"roster": "hosts"}, "absolute"), ({"drop": DROP}, {}, "unknown job"),
    ({"fill": {**FILL, "schedule": "@daily"}, "drop": DROP}, {}, "recurs"),
    ({"fill": {**FILL, "depends_on": "drop"}, "drop": DROP}, {}, "cycle")])
def test_a_wait_that_could_not_be_judged_is_refused(lab, jobs, settings, complaint):
    result = host(lab, sqlite_store(lab), "a", jobs, **settings).inspect("--check")
    assert result.returncode == 2 and complaint in result.stderr
