"""Agents, their reports, the aggregator, and bistroctl's view of them."""

import json
import os
import signal

import pytest

from harness import numbered, run, shell, source, sourced, write_json
from wire import publish, report


def test_the_aggregator_adds_up_its_agents(lab):
    aggregator = lab.aggregator().start()
    assert "No host has reported yet" in aggregator.ctl("status")
    job = shell("case $BISTRO_NODE in n1) exit 1;; n2) gate never;; esac", backoff=["fail"])
    agents = [lab.agent(f"db{i}").configure(numbered(2 + i), {"j": job}, agent={"labels": {"r": i}})
              .start("--aggregator", aggregator.address) for i in (3, 1, 2)]
    total = aggregator.wait_job("j", total=12, done=6, failed=3, running=3, waiting=0, hosts=3)
    assert set(total) == set(agents[0].job("j"))
    assert set(aggregator.hosts()["db3"]) == set(agents[0].get("/v1/hosts")["hosts"][0])
    assert aggregator.hosts()["db3"]["labels"] == {"r": "3"}
    assert [line[:80] for line in aggregator.ctl("status").splitlines()[:3]] == [
        "JOB  PROGRESS                     DONE  RUNNING  WAITING  BACKOFF  FAILED  TOTAL",
        "j    [##########xxxxx>>>>>]  50%     6        3        0        0       3     12",
        "Hosts: 3 live"]
    assert [line.split()[:2] for line in aggregator.ctl("hosts").splitlines()[1:4]] == [
        ["db1", "live"], ["db2", "live"], ["db3", "live"]]
    assert json.loads(aggregator.ctl("status", "--json"))["jobs"][0]["done"] == 6
    assert "this command is for an agent" in aggregator.ctl("tasks", status=1)


def test_until_done_sends_a_last_report_to_every_aggregator(lab, agent):
    first, second = lab.aggregator("first").start(), lab.aggregator("second")
    second.address = f"ipc://{lab.folder}/reports"
    second.start()
    agent.configure(["a"], {"j": shell("true")}).run_until_done(
        "--aggregator", first.address.replace("127.0.0.1", "localhost"),
        "--aggregator", second.address)
    for aggregator in (first, second):
        assert aggregator.wait_state("host", "stopped")["done"] == 1


def test_an_agent_needs_no_aggregator_and_catches_one_up(lab, agent):
    aggregator = lab.aggregator()
    agent.configure(["a", "b"], {"j": shell("work")}).start("--aggregator", aggregator.address)
    agent.open_gate("a")
    agent.wait_job("j", done=1)
    aggregator.start().wait_job("j", done=1)
    aggregator.stop(signal.SIGKILL)
    agent.open_gate("b")
    aggregator.start().wait_job("j", done=2)
    aggregator.wait_state("host", "live")


def test_a_silent_host_is_stale_and_keeps_its_counts_across_a_restart(lab, agent):
    aggregator = lab.aggregator().start("--stale-after", "0.5")
    agent.configure(["a"], {"j": shell("work")}).start("--aggregator", aggregator.address)
    aggregator.wait_job("j", running=1)
    agent.stop(signal.SIGKILL)
    aggregator.wait_state("host", "stale")
    assert aggregator.stop() == 0
    reply = aggregator.start().get("/v1/jobs")
    assert (reply["hosts_not_live"], reply["jobs"][0]["running"]) == (1, 1)
    assert aggregator.hosts()["host"]["age_sec"] >= 0.5 and "1 stale" in aggregator.ctl("status")
    agent.open_gate("a")
    agent.start("--aggregator", aggregator.address)
    aggregator.wait_job("j", finished=True)


def test_a_host_whose_nodes_are_unknown_keeps_a_job_unfinished_and_shows_why(lab, agent):
    aggregator = lab.aggregator().start()
    lab.agent("fine").configure(["a"], {"j": shell("true")}).run_until_done(
        "--aggregator", aggregator.address)
    agent.configure(sourced(source("directory", path="/nonexistent")), {"j": shell("true")})
    agent.start("--aggregator", aggregator.address)
    aggregator.wait_job("j", hosts=2, done=1, total=1, known=False, finished=False)
    assert "host: error: node source 1 (directory)" in aggregator.ctl("hosts")


def test_a_sender_that_dies_is_replaced_and_no_task_notices(lab, agent):
    aggregator = lab.aggregator().start()
    agent.configure(["a"], {"j": shell("work")}).start("--aggregator", aggregator.address)
    aggregator.wait_job("j", running=1)
    os.kill(agent.helpers("bistro-sender")[0], signal.SIGKILL)
    agent.open_gate("a")
    aggregator.wait_job("j", done=1)
    assert agent.started() == ["a"]


def test_bad_and_old_reports_are_counted_and_change_nothing(lab):
    aggregator = lab.aggregator().start()
    publish(aggregator, report("a", 5, done=3, field_of_a_later_version=[1]), report("a", 4),
            b"bistro.report.2 {}", b"bistro.report.1 {", b"", report("b", done=-1), report(""))
    reply = aggregator.get("/v1/jobs")
    assert reply["reports"] == {"accepted": 1, "repeated": 1, "dropped": 5}
    assert reply["jobs"][0]["done"] == 3


def test_hosts_are_paged_and_their_names_stay_text(lab):
    aggregator = lab.aggregator().start()
    publish(aggregator, report("\033[2J'; --"), *(report(f"h{i:03}") for i in range(149)))
    first, rest = aggregator.get("/v1/hosts"), aggregator.get("/v1/hosts?offset=140&limit=20")
    assert (first["total"], len(first["hosts"]), rest["hosts"][-1]["name"]) == (150, 100, "h148")
    shown = aggregator.ctl("hosts")
    assert "\\x1b[2J'; --" in shown and "\033" not in shown and "--offset 100" in shown


@pytest.mark.parametrize("agents_key, message", [("other", "wrong key"), (None, "not sealed")])
def test_with_a_key_only_reports_sealed_by_it_count(lab, agents_key, message):
    for name in ("fleet", "other"):
        assert run("bistroctl", "keygen", lab.folder / name).returncode == 0
    assert "File exists" in run("bistroctl", "keygen", lab.folder / "fleet").stderr
    aggregator = lab.aggregator().start("--key-file", lab.folder / "fleet")
    for name, key in (("stranger", agents_key), ("member", "fleet")):
        lab.agent(name).configure(["a"], {}).run_until_done(
            "--aggregator", aggregator.address, *(["--key-file", lab.folder / key] if key else []))
    aggregator.wait_state("member", "stopped")
    assert list(aggregator.hosts()) == ["member"] and message in aggregator.log


def test_the_aggregator_reads_a_config_and_refuses_a_second_of_itself(lab):
    aggregator = lab.aggregator()
    config = lab.folder / "aggregator.json"
    write_json(config, {"aggregator": {"stale_after": 999}})
    write_json(lab.folder / "aggregator.d/a.json", {"aggregator": {"stale_after": 0.01}})
    publish(aggregator.start("--config", config), report("a"))
    aggregator.wait_state("a", "stale")
    second = run("bistro-aggregator", "--data-dir", aggregator.data)
    assert second.returncode == 1 and "another aggregator" in second.stderr


def test_bistroctl_says_plainly_when_nothing_listens(lab):
    result = run("bistroctl", "status", env={"BISTRO_SERVER": str(lab.folder / "agent.sock")})
    assert result.returncode == 1 and "is the daemon running?" in result.stderr
