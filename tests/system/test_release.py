"""Today's programs beside those of the last release, which scripts/test builds."""

import json
import os
import signal

import pytest

from bulk import add_statuses
from harness import (BUILD, RELEASED, is_alive, numbered, protocol, run, shell, slots, source,
                     sourced, wait_for)
from wire import publish, report

pytestmark = pytest.mark.skipif(not (RELEASED / "commit").exists(),
                                reason="the last release is built only from a git clone")


def test_a_running_agent_of_the_release_upgrades_in_place_with_its_tasks(lab, agent):
    aggregator = lab.aggregator().start(build=RELEASED)
    jobs = {"j": shell('echo before; work "$BISTRO_IDS_IO"; echo after; [ $BISTRO_NODE != n2 ]',
                       backoff=["fail"]),
            "killed": shell("mark idle $$; gate never", level_for_tasks="instance",
                            resources={"io": 0}, backoff=["fail"],
                            cancel=["sh", "-c", '. "$TOOLS"; mark cancel']),
            "paused": protocol('echo \'{"result": "incomplete", "data": {"at": 7}}\' >$2',
                               level_for_tasks="instance", resources={"io": 0})}
    agent.configure(numbered(4), jobs, {"instance": {"io": {**slots(2), "ids": True}}})
    agent.install(RELEASED).start("--aggregator", aggregator.address).open_gate("n1")
    agent.wait_job("j", done=1, running=2)
    agent.wait_marks("start", 3)
    wait_for(lambda: agent.tasks("paused")["host"].get("data"))
    agent.ctl("pause", "paused", "--for", "1h", build=RELEASED)
    pid = agent.wait_marks("idle", 1)[0][3]

    assert "Upgraded in place" in agent.install().ctl("upgrade", build=RELEASED)
    assert os.readlink(f"/proc/{agent.process.pid}/exe") == str(agent.program)
    agent.wait_job("j", done=1, running=2, waiting=1)
    assert "until" in agent.wait_hold("paused", "paused") and is_alive(pid)
    assert agent.tasks("paused")["host"]["data"]["at"] == 7

    agent.ctl("kill", "killed", "host")
    agent.wait_marks("cancel", 1)
    agent.open_gate("n2")
    ids = {node: given for _, _, node, given in agent.wait_marks("start", 4)}
    assert ids["n4"] == ids["n2"] != ids["n3"] and not is_alive(pid)
    agent.open_gate("n3", "n4")
    aggregator.wait_job("j", done=3, failed=1)
    assert sorted(agent.started()) == ["n1", "n2", "n3", "n4"] and agent.peak() == 2
    lines = agent.get("/v1/logs?node=n3&stream=stdout")["lines"]
    assert [line["text"] for line in lines] == ["before\n", "after\n"]


def test_a_keeper_of_the_release_gives_progress_only_at_the_end_and_never_as_a_status(agent):
    job = protocol('work; echo oops >&2; echo \'{"progress": {"done": 1, "total": 4}}\' >$2',
                   backoff=["fail"])
    agent.configure(["a"], {"j": job}).install(RELEASED).start().wait_marks("start", 1)
    agent.install().ctl("upgrade")
    agent.open_gate("a")
    agent.wait_job("j", failed=1, progress=0.25)
    assert agent.tasks("j")["a"]["message"] == (
        "Failed to read a status; the task exited with status 0: oops")


def test_an_upgrade_from_the_release_ends_its_node_script(agent):
    script = agent.script("list", 'echo a; [ ! -e "$HERE/hang" ] || { mark hung $$; gate never; }')
    agent.configure(sourced(source("script", script=script, refresh_sec=0.05)),
                    {"j": shell("work")}).install(RELEASED).start().wait_marks("start", 1)
    (agent.folder / "hang").touch()
    pid = agent.wait_marks("hung", 1)[0][3]
    (agent.folder / "hang").unlink()
    agent.install().ctl("upgrade")
    wait_for(lambda: not os.path.exists(f"/proc/{pid}"))
    agent.open_gate("a")
    agent.wait_job("j", done=1)


def test_an_upgrade_from_the_release_puts_no_emptied_drop_in_in_force(agent):
    agent.configure(["a"], {"purge": shell("mark start")})
    agent.drop_in("off.json", {"bistro_job->purge": {"enabled": False}})
    agent.install(RELEASED).start()
    (agent.folder / "agent.d/off.json").write_text("")
    assert "off.json: the file is empty" in agent.install().ctl("upgrade", status=1)
    assert not agent.job("purge")["enabled"] and not agent.started()


def test_an_upgrade_from_the_release_is_refused_if_it_would_stop_a_job(agent):
    agent.configure(["a"], {"j": shell("work", exclude=["b"], team="dba")})
    agent.install(RELEASED).start().wait_marks("start", 1)
    refusal = agent.install().ctl("upgrade", status=1)
    assert 'mend or disable job "j"' in refusal and '"exclude"' in refusal
    agent.drop_in("a.json", {"bistro_job->j": {"exclude": None}})
    agent.ctl("upgrade")
    agent.open_gate("a")
    agent.wait_job("j", done=1)


def test_the_values_that_the_release_took_keep_their_meaning(agent):
    window = {"from": "22:00", "to": "22:01", "timezone": "UTC+2", "days": ["fri-mon"]}
    times = source("add_time", schedule=[
        {"cron": cron, "lifetime": 40 * 86400, "timezone": zone} for cron, zone in [
            ("0 12 1-7 * mon", "UTC+2"), ("*/45 3 31 * *", "Etc/GMT-5"), ("5/20 4 * * 5/2", "EST"),
            ("@weekly", "utc-1"), ("0 1 */9 jan-mar fri-sun", "EST5EDT")]])
    job = shell("true", backoff=[5, 40, "repeat"], kill_orphan_tasks_after_sec=-1, enabled="no",
                kill_subprocess={"kill_wait_ms": "250"}, windows=[window], kill_signal="sigint")
    agent.configure(sourced(times), {"j": job})
    seen = []
    for build in RELEASED, BUILD:
        listed = run(build / "bistro-agent", *agent.flags(), "--list-nodes", "--at", 1896220800)
        seen.append((listed.stdout, agent.install(build).start().call("jobs")))
        agent.stop()
    assert seen[0] == seen[1] and seen[0][0].count("\n") > 20


@pytest.mark.parametrize("build", [RELEASED, BUILD], ids=["old-aggregator", "new-aggregator"])
def test_one_fleet_has_agents_of_both_versions(lab, build):
    aggregator = lab.aggregator()
    key = lab.folder / "key"
    aggregator.ctl("keygen", key)
    flags = "--control", aggregator.control, "--key-file", key
    aggregator.start(*flags, build=build)
    agents = [lab.agent("old").install(RELEASED), lab.agent("new").install()]
    job = shell('work; [ $BISTRO_NODE != n1 ] || [ -e "$HERE/mended" ]', backoff=["fail"])
    for agent in agents:
        agent.configure(numbered(3), {"j": job}, {"instance": {"io": slots(1)}})
        agent.start("--aggregator", aggregator.address, *flags).open_gate("n1")
    aggregator.wait_job("j", hosts=2, failed=2, running=2)
    assert len(aggregator.get("/v1/job?job=j")["versions"]) == 1
    for client in RELEASED, BUILD:
        assert "exited with status 1" in aggregator.ctl("failures", build=client)
        assert "by 2 of 2 hosts" in aggregator.ctl("pause", "j", "--kill", build=client)
    aggregator.wait_job("j", running=0, hosts_paused=2)

    # Today's aggregator takes over the data, with its standing order.
    aggregator.stop()
    aggregator.start(*flags).wait_job("j", failed=2, hosts_paused=2, hosts_silent=0)
    for agent in agents:
        (agent.folder / "mended").touch()
        agent.open_gate("n2", "n3")
    aggregator.ctl("forgive", "j")
    aggregator.ctl("resume", "j", build=RELEASED)
    for client in RELEASED, BUILD:
        aggregator.ctl("wait", "j", build=client)
    assert aggregator.job("j")["done"] == 6


def test_statuses_move_between_the_versions_by_export_and_import(lab):
    old, new = lab.agent("old").install(RELEASED), lab.agent("new")
    old.configure(numbered(3), {"j": shell("true")}).start().wait_job("j", done=3)
    new.configure(numbered(3), {"j": shell("mark start", enabled=False)}).start()
    new.ctl("import", input=old.ctl("export"), build=RELEASED)
    new.wait_job("j", done=3)
    old.stop(signal.SIGKILL)
    exported = new.ctl("export", build=RELEASED)
    assert [json.loads(line)["state"] for line in exported.splitlines()] == ["done"] * 3
    old.start().ctl("import", input=exported)


def test_long_replies_say_the_same_in_both_versions_to_either_bistroctl(lab, agent):
    tables = source("range_label", parent_level="db", start=1, end=1500, format="{parent}.{i}")
    agent.configure(["a"], {}).install(RELEASED).run_until_done()
    add_statuses(agent, "j", (f"{db}.{i + 1}" for db in "ab" for i in range(1400)), "failed")
    agent.configure(sourced({"source": "manual", "prefs": {"a": [], "b": []}}, tables,
                            levels=["db", "table"], node_order="original"),
                    {"j": shell("true", enabled=False)}, {"table": {"io": slots(1)}})
    seen = []
    for build in RELEASED, BUILD:
        agent.install(build).start().wait_job("j", failed=2800)
        aggregator = lab.aggregator(f"aggregator{len(seen)}").start(build=build)
        publish(aggregator, *(report(f"db{i}", labels={"rack": f"r{i % 7}"}, job={
            "failures": [{"message": f"no db{i}", "count": 1}]}) for i in range(2500)))
        replies = [agent.call(handler) for handler in ("nodes", "sorted_node_names", "histogram")]
        replies.append(aggregator.get("/v1/heatmap?group_by=rack")["groups"])
        for client in RELEASED, BUILD:
            seen.append([*replies, agent.ctl("export", "b", build=client),
                         agent.ctl("tasks", "j", "--limit", "9999", build=client),
                         aggregator.ctl("failures", "--limit", "9999", build=client)])
        agent.stop()
    assert seen[0][4].count("\n") == 1400 and all(each == seen[0] for each in seen)
