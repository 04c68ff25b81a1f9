"""Pauses on one host, and the aggregator's orders to many."""

import json
import shutil
import signal
import sqlite3

import pytest

from harness import numbered, run, shell, slots, wait_for
from wire import PUB, greet, listener, send, url_of

ONE_AT_A_TIME = {"instance": {"io": slots(1)}}


@pytest.fixture
def aggregator(lab):
    made = lab.aggregator()
    return made.start("--control", made.control)


def enlist(lab, aggregator, name, job=None, control=True, **labels):
    agent = lab.agent(name).configure(
        numbered(2), {"j": job or shell("work")}, ONE_AT_A_TIME,
        agent={"aggregators": [aggregator.address], "labels": labels,
               **({"control": aggregator.control} if control else {})}).start()
    aggregator.wait_state(name, "live")
    return agent


def pauses(agent):
    return sorted((pause["kind"], pause["job"]) for pause in agent.get("/v1/pauses")["pauses"])


def test_a_local_pause_lets_running_tasks_finish_and_outlasts_a_restart(agent):
    agent.configure(numbered(2), {"j": shell("work")}, ONE_AT_A_TIME).start().wait_marks("start", 1)
    assert 'did you mean "j"' in agent.ctl("pause", "jj", status=1)
    assert "lag on r12" in agent.ctl("pause", "j", "--reason", "lag on r12")
    agent.open_gate("n1", "n2")
    agent.wait_job("j", done=1, waiting=1)
    agent.stop(signal.SIGKILL)
    assert agent.start().wait_hold("j", "paused") == "paused: on this host: lag on r12"
    agent.ctl("pause")
    assert "(every job)" in agent.ctl("resume", "j")
    assert agent.started() == ["n1"]
    assert "Nothing is paused" in agent.ctl("resume")
    agent.wait_job("j", done=2)


def test_a_pause_can_kill_without_using_a_retry_and_can_expire(agent):
    agent.configure(["a"], {"j": shell("work", backoff=["fail"])}).with_faults().start()
    agent.wait_marks("start", 1)
    assert "Killing 1 task." in agent.ctl("pause", "j", "--kill", "--for", "2h")
    agent.wait_job("j", waiting=1)
    agent.skip_ahead(7201)
    agent.wait_marks("start", 2)


def test_a_pause_works_on_a_host_that_cannot_save_it(agent):
    agent.configure(numbered(2), {"j": shell("work")}, ONE_AT_A_TIME).start().wait_marks("start", 1)
    with sqlite3.connect(agent.data / "statuses.db", isolation_level=None) as lock:
        lock.execute("BEGIN IMMEDIATE")
        agent.open_gate("n1")
        agent.wait_message("cannot be saved")
        assert "a restart would forget it" in agent.ctl("pause", "j")
        lock.execute("ROLLBACK")
    wait_for(lambda: agent.query("SELECT job FROM pauses") == [("j",)])


def test_an_order_reaches_the_chosen_hosts_and_names_the_rest(lab, aggregator):
    first, second = (enlist(lab, aggregator, name, rack="r1") for name in ("db1", "db2"))
    other = enlist(lab, aggregator, "db3", rack="r2")
    for agent in (first, second):
        agent.wait_marks("start", 1)
    second.stop()
    aggregator.wait_state("db2", "stopped")
    shown = aggregator.ctl("pause", "j", "--label", "rack=r1", "--reason", "lag", "--kill")
    assert "acknowledged by 1 of 2 hosts" in shown and "db2: stopped, and gets the order" in shown
    first.wait_job("j", running=0, backoff=0, holds=["paused: by the fleet: lag"])
    assert first.query("SELECT kind, job FROM pauses") == [("fleet", "j")] and not pauses(other)
    assert '"reason":"lag"' in aggregator.log and '"source":"127.0.0.1 (' in aggregator.log

    aggregator.stop(signal.SIGKILL)
    aggregator.start("--control", aggregator.control)
    second.start()
    wait_for(lambda: "2 of 2" in aggregator.ctl("pauses"))
    assert second.started() == ["n1"]
    aggregator.wait_state("db1", "live")
    assert "1 of 1 host." in aggregator.ctl("resume", "j", "--host", "*1")
    first.wait_job("j", running=1)
    assert pauses(second) == [("fleet", "j")]
    aggregator.ctl("resume", "j")
    assert not pauses(second) and aggregator.get("/v1/orders")["total"] == 1


def test_control_is_off_unless_the_agent_asks_for_it(lab, aggregator):
    agent = enlist(lab, aggregator, "db1", control=False)
    result = run("bistroctl", "--server", aggregator.server, "pause")
    assert result.returncode == 3 and "db1: live, and takes no orders" in result.stdout
    assert not pauses(agent) and not agent.helpers("bistro-control")
    assert "control is off" in lab.aggregator("other").start().ctl("pause", status=1)


def test_an_order_that_would_reach_nothing_is_refused(lab, aggregator):
    agent = enlist(lab, aggregator, "db1", rack="r1")
    assert 'did you mean "j"' in aggregator.ctl("pause", "jj", status=1)
    assert "no host matches" in aggregator.ctl("pause", "--label", "rack=r9", status=1)
    assert "KEY=VALUE" in aggregator.ctl("pause", "--label", "rack", status=2)
    assert aggregator.request("POST", "/v1/pause", {"hosts": "db9"})[0] == 400
    assert "ask the aggregator" in agent.ctl("pause", "--host", "db9", status=1)
    aggregator.ctl("pause", "later", "--force")
    assert pauses(agent) == [("fleet", "later")]


def test_an_aggregator_that_lost_its_data_lifts_nothing_and_can_still_resume(lab, aggregator):
    agent = enlist(lab, aggregator, "db1")
    aggregator.ctl("pause", "j")
    aggregator.stop()
    shutil.rmtree(aggregator.data)
    aggregator.start("--control", aggregator.control).wait_job("j", hosts_paused=1)
    aggregator.ctl("forgive", "j")
    assert pauses(agent) == [("fleet", "j")]
    aggregator.ctl("resume", "j")
    assert not pauses(agent)


def test_local_and_fleet_pauses_are_separate_and_a_host_can_override_the_fleet(lab, aggregator):
    agent = enlist(lab, aggregator, "db1")
    agent.ctl("pause", "j")
    aggregator.ctl("pause", "j")
    agent.ctl("resume", "j")
    assert pauses(agent) == [("fleet", "j")]
    agent.ctl("pause", "j")
    agent.ctl("resume", "j", "--fleet")
    agent.stop()
    agent.start()
    aggregator.wait_state("db1", "live")
    # Its acknowledgement shows that the old pause has been repeated too.
    aggregator.ctl("forgive", "j")
    aggregator.ctl("resume")
    assert pauses(agent) == [("local", "j")]


def test_a_fleet_pause_expires_with_no_aggregator_and_whatever_the_hosts_clock(lab, aggregator):
    agent = enlist(lab, aggregator, "db1")
    agent.stop()
    agent.set_clock(10**6)
    agent.with_faults().start()
    aggregator.wait_state("db1", "live")
    aggregator.ctl("pause", "--for", "1h")
    aggregator.stop()
    assert pauses(agent) == [("fleet", None)]
    agent.skip_ahead(3601)
    wait_for(lambda: not pauses(agent))


def test_a_short_pause_never_ends_a_longer_one(lab, aggregator):
    present, away = (enlist(lab, aggregator, name) for name in ("db1", "db2"))
    away.stop()
    aggregator.wait_state("db2", "stopped")
    for daemon in (present, aggregator):
        daemon.ctl("pause", "j", "--reason", "incident")
        shown = daemon.ctl("pause", "j", "--for", "1h")
        assert ("A longer pause is in force" in shown) == (daemon is present)
    away.start()
    wait_for(lambda: aggregator.ctl("pauses").count("2 of 2") == 2)
    kept = present.get("/v1/pauses")["pauses"] + away.get("/v1/pauses")["pauses"]
    assert [(pause["reason"], "expires_at_ms" in pause) for pause in kept] == [
        ("incident", False)] * 3


def test_a_pause_counts_as_acknowledged_only_where_it_is_in_force(lab, aggregator):
    agent = enlist(lab, aggregator, "db1")
    aggregator.ctl("pause", "j")
    assert "j is still paused on 1 host" in aggregator.ctl("resume")
    agent.ctl("resume", "j", "--fleet")
    wait_for(lambda: "0 of 1" in aggregator.ctl("pauses"))
    agent.stop()
    aggregator.wait_state("db1", "stopped")
    assert "not yet in force on any host" in aggregator.ctl("pause", "j", status=3)


def test_a_repeated_forgiveness_acts_once_even_across_a_restart(lab, aggregator):
    agent = enlist(lab, aggregator, "db1", shell("mark start; false", backoff=["fail"]))
    agent.wait_job("j", failed=2)
    aggregator.ctl("forgive", "j")
    agent.wait_marks("start", 4)
    agent.wait_job("j", failed=2)
    agent.stop()
    agent.start()
    aggregator.wait_state("db1", "live")
    aggregator.ctl("resume", "j")
    assert agent.job("j")["failed"] == 2 and len(agent.started()) == 4


def orders(*items):
    return b"bistro.control.1 " + json.dumps({"orders": items}).encode()


def test_old_and_unknown_orders_change_nothing(agent):
    with listener() as server:
        agent.configure(["a"], {"j": shell("work")}).start("--control", url_of(server))
        with greet(server.accept()[0], PUB) as peer:
            agent.wait_marks("start", 1)

            def deliver(version, *items):
                marker = {"version": version, "action": "pause", "job": f"marker{version}"}
                wait_for(lambda: send(peer, orders(*items, marker))
                         or ("fleet", marker["job"]) in pauses(agent))
            deliver(9, {"version": 5, "action": "pause", "job": "j", "kill": True},
                    {"version": 6, "action": "resume", "job": "j"})
            deliver(10, {"version": 5, "action": "pause", "job": "j", "kill": True},
                    {"version": 7, "action": "exec", "job": "j", "argv": ["false"]})
            agent.wait_job("j", running=1, hosts_paused=0)
            assert len(agent.started()) == 1


def test_with_a_key_only_sealed_orders_count(lab, agent):
    run("bistroctl", "keygen", lab.folder / "key")
    key = ["--key-file", lab.folder / "key"]
    with listener() as server:
        agent.configure(["a"], {"j": shell("work")}).start("--control", url_of(server), *key)
        with greet(server.accept()[0], PUB) as peer:
            wait_for(lambda: send(peer, orders({"version": 1, "action": "pause"}))
                     or "orders are being dropped: it is not sealed" in agent.ctl("status"))
    assert not pauses(agent)
    aggregator = lab.aggregator()
    aggregator.start("--control", aggregator.control, *key)
    agent.stop()
    agent.start("--aggregator", aggregator.address, "--control", aggregator.control, *key)
    aggregator.wait_state("host", "live")
    assert "1 of 1" in aggregator.ctl("pause", "j")
