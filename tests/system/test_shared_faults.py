"""Shared limits through frozen agents, partitions, and restarts and failovers of the store."""

import os
import signal

import pytest

from harness import IS_ROOT, is_alive, shell, wait_for
from shared_turmoil import SharedChaos
from stores import Cluster, member, shared, sqlite_store

ONE = {"dumps": shared(1)}
needs_root = pytest.mark.skipif(not IS_ROOT, reason="network namespaces need root")


def test_the_keeper_of_a_frozen_agent_ends_the_task_and_the_slot_waits_for_cancel(lab):
    store = sqlite_store(lab)
    job = shell("trap '' TERM; work $$", kill_subprocess={"kill_wait_ms": 200},
                cancel=["sh", "-c", '. "$TOOLS"; mark cancel'])
    a = member(lab, store, "a", ["x"], {"j": job}, ONE, agent={"lease_sec": 2}).start()
    a.wait_marks("start", 1)
    a.ctl("pause", "j")
    b = member(lab, store, "b", ["y"], {"j": shell("work")}, ONE).with_faults()
    a.process.send_signal(signal.SIGSTOP)
    try:
        wait_for(lambda: a.record()[-1][0] == "cancel")
        assert not any(is_alive(mark[3]) for mark in a.marks("start"))
        if store.hosts("ticket = 0"):
            assert int(store.sql("SELECT keep_ms FROM {claims} WHERE ticket = 0")) > 63200
            b.start().wait_hold("j", "1 of 1 in use")
            b.skip_ahead(64)
            wait_for(lambda: b.answers() and b.started())
    finally:
        a.process.send_signal(signal.SIGCONT)
    wait_for(lambda: "lost its lease" in a.tasks("j")["x"].get("message", ""))
    assert a.job("j")["waiting"] == 1


def test_a_task_whose_place_was_given_away_by_a_store_that_lost_commits_is_ended(lab):
    store = sqlite_store(lab)
    a, b = (member(lab, store, name, ["x"], {"j": shell("work $$")}, ONE).with_faults()
            for name in "ab")
    pid = a.start().wait_marks("start", 1)[0][3]
    store.sql("DELETE FROM {claims}")
    b.start().wait_marks("start", 1)
    a.skip_ahead(61)
    wait_for(lambda: a.answers() and not is_alive(pid))
    a.wait_hold("j", "in line")
    assert "has lost its lease" in a.log


@needs_root
def test_a_restart_and_a_failover_of_the_store_within_the_lease_kill_nothing(lab):
    store = Cluster(lab)
    a, b = (member(lab, store, name, ["x"], {"j": shell("work $$")}, ONE).with_faults()
            for name in "ab")
    pid = a.start(wrapper=store.connect("a")).wait_marks("start", 1)[0][3]
    b.start(wrapper=store.connect("b")).wait_hold("j", "in line")
    beat = "SELECT beat FROM {claims} WHERE ticket = 0"
    for fault in store.restart, store.fail_over:
        before = store.sql(beat)
        fault()
        a.skip_ahead(61)
        wait_for(lambda: a.answers() and store.sql(beat) != before)
    assert is_alive(pid) and not b.started()
    a.open_gate("x")
    b.wait_marks("start", 1)
    assert a.wait_job("j", done=1) and a.started() == ["x"]


@needs_root
def test_no_shared_limit_is_exceeded_through_kills_freezes_partitions_and_failovers(lab):
    figures = SharedChaos(lab, int(os.environ.get("BISTRO_SEED", 1))).run(rounds=1)
    assert figures["starts of the task that never ends"] >= 3
