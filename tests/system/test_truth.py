"""What the aggregator says of a fleet, and that it never says more than it knows."""

import json
import shutil
import signal
import subprocess

import pytest

from harness import numbered, run, shell, source, sourced, wait_for
from servers import tool
from wire import SUB, greet, listener, publish, receive, report, url_of

DONE = {"waiting": 0}


def wait(daemon, *flags):
    """The hosts of these tests are single reports, which cannot look at their nodes again."""
    return run("bistroctl", "--server", daemon.server, "wait", "j", "--timeout", "0",
               "--max-age", "1h", *flags)


def test_wait_never_calls_a_job_finished_while_a_host_with_work_is_silent(lab):
    aggregator = lab.aggregator().start("--stale-after", "0.2")
    publish(aggregator, report("fine", job=DONE), report("gone"))
    aggregator.wait_state("gone", "stale")
    result = wait(aggregator)
    assert result.returncode == 3 and "No word from 1 host (gone)" in result.stdout
    assert wait(aggregator, "--host", "fine").returncode == 0
    aggregator.ctl("forget", "gone")
    aggregator.stop(signal.SIGKILL)
    aggregator.start("--stale-after", "0.2").ctl("wait", "j")
    assert list(aggregator.hosts()) == ["fine"]
    publish(aggregator, report("bare", jobs=[]))
    aggregator.wait_state("bare", "stale")
    assert wait(aggregator, "--allow-lacking").returncode == 3
    assert "no host that matches" in wait(aggregator, "--host", "nope").stderr


def test_counts_from_before_a_restart_are_not_believed_until_hosts_have_had_time_to_speak(lab):
    aggregator = lab.aggregator().start()
    publish(aggregator, report("a", job=DONE))
    aggregator.stop()
    assert wait(aggregator.start()).returncode == 3
    publish(aggregator, report("a", 2, job=DONE))
    assert wait(aggregator).returncode == 0


def test_a_job_is_not_finished_while_a_new_config_waits_for_its_nodes(agent):
    agent.configure(["a"], {"j": shell("true")}).start().wait_job("j", finished=True)
    script = agent.script("list", "gate list; echo a; echo b")
    agent.change({"bistro_settings": {"nodes": sourced(source("script", script=script))}})
    assert wait(agent).returncode == 3
    agent.open_gate("list")
    assert "2 of 2 done" in agent.ctl("wait", "j")


def test_a_host_on_the_roster_is_missing_until_it_reports(lab):
    roster = lab.folder / "roster"
    roster.write_bytes(b"\xef\xbb\xbf# databases\r\na\r\n\r\n  b \r\n")
    aggregator = lab.aggregator().start("--roster", roster)
    publish(aggregator, report("a", job=DONE, labels={"rack": "r1"}))
    assert aggregator.hosts()["b"]["state"] == "missing" and not aggregator.job("j")["finished"]
    assert "never" in aggregator.ctl("hosts", "--state", "missing")
    assert wait(aggregator, "--label", "rack=r1").returncode == 3
    assert "stop its agent first" in aggregator.ctl("forget", "a", status=1)
    roster.write_text("")
    aggregator.wait_message("the last good roster is in use")
    assert not aggregator.job("j")["finished"]
    roster.write_text("a\n")
    aggregator.wait_job("j", finished=True)


def test_wait_names_the_hosts_that_lack_the_job_and_fails_unless_allowed(lab):
    aggregator = lab.aggregator().start()
    publish(aggregator, report("a", job=DONE), report("bare", jobs=[]))
    result = wait(aggregator)
    assert result.returncode == 1 and "not on every host (bare)" in result.stderr
    result = wait(aggregator, "--allow-lacking")
    assert result.returncode == 0 and "1 host (bare)" in result.stdout


def test_retention_forgets_only_silent_hosts(lab):
    aggregator = lab.aggregator().start("--stale-after", "0.1", "--forget-after", "0.2")
    publish(aggregator, report("a"))
    wait_for(lambda: not aggregator.hosts())
    patient = lab.aggregator("patient").start("--forget-after", "0.001", "--stale-after", "999")
    publish(patient, report("a"))
    wait_for(lambda: len(patient.get("/v1/job?job=j")["history"]["points"]) > 1)
    assert list(patient.hosts()) == ["a"]


def test_an_agent_with_an_empty_data_directory_and_a_wrong_clock_is_accepted(lab, agent):
    aggregator = lab.aggregator().start()
    agent.configure(["a"], {"j": shell("work")}).open_gate("a")
    agent.start("--aggregator", aggregator.address)
    aggregator.wait_job("j", done=1)
    agent.stop()
    shutil.rmtree(agent.data)
    (agent.folder / "gates/a").unlink()
    agent.set_clock(-10**8)
    agent.with_faults().start("--aggregator", aggregator.address)
    aggregator.wait_job("j", done=0, running=1)


def test_two_agents_with_one_name_are_flagged_and_the_survivor_takes_over(lab):
    aggregator = lab.aggregator().start()
    first, second = lab.agent("first"), lab.agent("second")
    for count, agent in enumerate((first, second), 1):
        agent.name = "twin"
        agent.configure(numbered(count), {"j": shell("true")})
        agent.start("--aggregator", aggregator.address)
        aggregator.wait_job("j", done=count)
    wait_for(lambda: first.ctl("reload") and aggregator.hosts()["twin"]["duplicated"])
    assert "two agents have this name" in aggregator.ctl("hosts", "--only", "duplicated")
    assert not aggregator.job("j")["finished"]
    second.stop()
    wait_for(lambda: first.ctl("reload") and aggregator.job("j")["finished"])
    assert aggregator.job("j")["done"] == 1


def test_replaying_runs_that_were_seen_cannot_make_a_dead_host_look_live(lab, agent):
    run("bistroctl", "keygen", lab.folder / "key")
    key = ["--key-file", lab.folder / "key"]
    aggregator, captured = lab.aggregator().start(*key), []
    for _ in range(2):
        with listener() as server:
            agent.configure(["hidden"], {"hidden": shell("work")})
            agent.start("--aggregator", url_of(server), *key)
            with greet(server.accept()[0], SUB) as peer:
                captured.append(receive(peer))
        agent.stop()
        publish(aggregator, captured[-1])
    assert aggregator.hosts()["host"]["state"] == "live" and b"hidden" not in captured[0]
    aggregator.stop()
    publish(aggregator.start(*key), *captured)
    assert aggregator.hosts()["host"]["state"] == "stale"


def test_keys_rotate_with_no_restart_and_a_wrong_one_is_named(lab, agent):
    old, new = (run("bistroctl", "keygen").stdout for _ in range(2))
    ours, theirs = lab.folder / "ours", lab.folder / "theirs"
    ours.write_text(old)
    theirs.write_text(new)
    aggregator = lab.aggregator().start("--key-file", ours)
    agent.configure(["a"], {"j": shell("work")})
    agent.start("--aggregator", aggregator.address, "--key-file", theirs)
    aggregator.wait_message("sealed with the wrong key")
    ours.write_text(old + new)
    aggregator.process.send_signal(signal.SIGHUP)
    aggregator.wait_state("host", "live")
    ours.write_text("spoilt")
    aggregator.process.send_signal(signal.SIGHUP)
    aggregator.wait_message("last good settings")
    agent.open_gate("a")
    aggregator.wait_job("j", done=1)


def test_failures_are_grouped_across_the_fleet(lab):
    aggregator = lab.aggregator().start()
    job = shell('case $BISTRO_NODE in n1) echo disk full;; *) echo "lock timeout on $BISTRO_NODE '
                'after $$ ms";; esac >&2; exit 1', backoff=[999])
    agents = [lab.agent(f"db{i}").configure(numbered(i + 2), {"j": job})
              .start("--aggregator", aggregator.address) for i in (1, 2)]
    aggregator.wait_job("j", backoff=7)
    lines = aggregator.ctl("failures").splitlines()
    assert [line for line in lines if not line.startswith(" ")] == [
        "j: 5 tasks on 2 hosts: exited with status N: lock timeout on <node> after N ms",
        "j: 2 tasks on 2 hosts: exited with status N: disk full"]
    assert " on db1: exited with status 1: lock" in lines[1] and " on db2: " in lines[2]
    agents[0].change({"bistro_job->j": {"filters": {"db": {"blacklist": ["n1", "n2"]}}}})
    assert [group["count"] for group in agents[0].get("/v1/failures")["failures"]] == [1]


def test_more_kinds_of_failure_than_a_report_holds_still_add_up(agent):
    job = shell("echo $BISTRO_NODE | tr 0-9 g-p >&2; exit 1", backoff=["fail"])
    agent.configure(numbered(20), {"j": job}).start().wait_job("j", failed=20)
    groups = agent.get("/v1/failures")["failures"]
    assert sum(group["count"] for group in groups) == 20
    assert groups[-1]["message"] == "(other errors)"


@pytest.fixture
def varied(lab):
    aggregator = lab.aggregator().start()
    publish(
        aggregator,
        report("db1", labels={"rack": "r1"}, job={"waiting": 100, "rate": 10, "config_hash": "a"}),
        report("db2", labels={"rack": "r1"}, job={
            "waiting": 99, "running": 1, "rate": 0.1, "config_hash": "a",
            "longest": [{"node": "big", "running_sec": 4000}]}),
        *(report(host, labels={"rack": "r2"}, job={"config_hash": version, "holds": [hold]})
          for host, version, hold in (("db3", "b", 'throttle: "a1" 7'),
                                      ("db4", "a", 'throttle: "a1" 9'))),
        report('odd"\\\n', jobs=[{"name": 'k"\\\n', "errors": ["bad"]}], errors=["broken file"]))
    return aggregator


def test_the_eta_is_the_slowest_hosts_and_says_when_it_is_a_lower_bound(varied):
    job = varied.job("j")
    assert 1000 <= job["eta_sec"] <= 1050 and (job["rate"], job["hosts_without_eta"]) == (10.1, 2)
    assert ">17m" in varied.ctl("status", "j")
    assert varied.get("/v1/jobs?host=db1")["jobs"][0]["eta_sec"] == 10


def test_a_job_shows_its_drift_holds_and_stragglers(varied):
    shown = varied.ctl("job", "j")
    for part in ("on 3 hosts (db1, db2, db4)", "on 1 host (db3)", "the config of 1 host (odd",
                 'Held on 2 hosts (db3, db4): throttle: "a1" 7', "1h 7m"):
        assert part in shown
    assert [host["host"] for host in varied.get("/v1/job?job=j")["slowest_hosts"]] == [
        "db3", "db4", "db2", "db1"]
    assert "run this on its host" in varied.ctl("why", "j")


def test_everything_is_filtered_and_grouped_by_label_host_and_job(varied):
    def names(query):
        return [host["name"] for host in varied.get("/v1/hosts?" + query)["hosts"]]
    assert names("label=rack%3Dr2") == names("only=held") == ["db3", "db4"]
    assert names("host=db[12]&sort=eta&order=desc") == ["db2", "db1"]
    assert names("job=j&config_hash=b") == names("search=B3") == ["db3"]
    assert names("job=j&condition=held") == names("job=j&sort=condition")[:2] == ["db3", "db4"]
    assert names("only=errors") == names("job=j&only=lacking") == ['odd"\\\n']
    groups = varied.get("/v1/jobs?job=j&group_by=rack")["groups"]
    assert {group["value"]: [job["total"] for job in group["jobs"]] for group in groups} == {
        "": [], "r1": [202], "r2": [4]}
    assert varied.ctl("status", "j", "--group-by", "rack").splitlines()[2].startswith("r2     j ")
    assert varied.get("/v1/heatmap?job=j&label=rack%3Dr2&host=*3")["groups"] == [
        {"value": "", "cells": [["db3", "held", 1, 2]]}]
    assert varied.get("/v1/labels")["labels"][0]["values"] == ["r1", "r2"]
    assert "is not one of" in varied.ctl("hosts", "--sort", "size", status=1)


def test_history_outlasts_a_restart(varied):
    def points():
        return varied.get("/v1/job?job=j")["history"]["points"]
    wait_for(lambda: points() and points()[-1][1] == 4)
    publish(varied, report("db1", 2, done=50))
    before = wait_for(lambda: points()[-1][1] == 53 and points())
    varied.stop()
    varied.start()
    assert points()[0] == before[0] and points()[0][1] < 53


def promtool(*args, **options):
    result = subprocess.run([tool("promtool"), *args], capture_output=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr


def test_metrics_pass_promtool_and_grow_with_the_hosts_only_on_request(varied, agent):
    before = varied.get("/metrics")
    assert b'bistro_tasks{bistro_job="j",state="waiting"} 201\n' in before
    assert b'bistro_job_holds{bistro_job="j",kind="throttle"} 2\n' in before
    publish(varied, *(report(f"more{i}") for i in range(50)))
    assert varied.get("/metrics").count(b"\n") == before.count(b"\n")
    per_host = varied.get("/metrics?per_host=1")
    assert b'host="more49"' in per_host
    agent.configure(["a"], {"j": shell("true")}, {"instance": {"io": {"limit": 1, "default": 1}}},
                    throttles={"t": {"load_per_core": True,
                                     "adapt": {"resource": "io", "target": 99}}})
    agent.start().wait_job("j", done=1)
    for text in (before, per_host, agent.get("/metrics")):
        promtool("check", "metrics", input=text)


@pytest.mark.parametrize("fault", [
    {"host": "x" * 1025}, {"host": "a\0b"}, {"sequence": "1"}, {"sequence": 2**64}, {"run_id": "g"},
    {"jobs": [{"name": "j"}] * 2}, {"jobs": [{"name": str(i)} for i in range(4097)]},
    {"jobs": [{}]}, {"jobs": [[]]}, {"jobs": {"name": "j"}}, {"labels": {"a": {}}},
    {"jobs": [{"name": "j", "done": 2**40}]}, {"padding": "x" * (4 << 20)},
], ids=lambda fault: json.dumps(fault)[:30])
def test_a_malformed_or_oversized_report_is_counted_and_dropped(lab, fault):
    aggregator = lab.aggregator().start()
    publish(aggregator, report(**{"host": "bad", **fault}),
            report("good", errors=["e" * 2000] * 9))
    reply = aggregator.get("/v1/jobs")
    assert reply["reports"] == {"accepted": 1, "repeated": 0, "dropped": 1}
    assert aggregator.hosts()["good"]["errors"] == ["e" * 1024] * 8


def test_the_fleets_jobs_are_capped(lab):
    aggregator = lab.aggregator().start()
    publish(aggregator, *(report(host, jobs=[{"name": f"{host}{i}"} for i in range(4000)])
                          for host in "abc"))
    assert list(aggregator.hosts()) == ["a", "b"] and "limit of 10,000 jobs" in aggregator.log
