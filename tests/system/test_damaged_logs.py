"""No fault of the task log keeps the agent from working."""

import contextlib
import os
import sqlite3

import pytest

from harness import numbered, shell, wait_for

JOBS = {"j": shell("echo on $BISTRO_NODE")}


def fill_with_zeros(path):
    path.write_bytes(bytes(path.stat().st_size))


def spoil_page(path, number):
    with open(path, "r+b") as file:
        file.seek((number - 1) * 4096)
        file.write(b"garbage!" * 512)


def root_page(path, name):
    with contextlib.closing(sqlite3.connect(path)) as db:
        return db.execute("SELECT rootpage FROM sqlite_master WHERE name = ?", [name]).fetchone()[0]


def run_on(agent, node):
    agent.configure([node], JOBS).ctl("reload")
    wait_for(lambda: agent.tasks("j").get(node, {}).get("state") == "done")


@pytest.fixture
def log_file(agent):
    agent.configure(["a"], JOBS).with_faults().run_until_done()
    return agent.data / "logs.db"


@pytest.mark.parametrize("spoil", [
    fill_with_zeros,
    lambda path: os.truncate(path, 0),
    lambda path: spoil_page(path, root_page(path, "chunks")),
    lambda path: spoil_page(path, root_page(path, "chunks_by_node")),
], ids=["zeros", "emptied", "table", "found-by-a-write"])
def test_a_damaged_log_is_set_aside_and_work_goes_on(agent, log_file, spoil):
    spoil(log_file)
    damaged = log_file.read_bytes()
    run_on(agent.start(), "b")
    assert "logs.db.damaged" in agent.wait_message("task log was damaged", "warnings")
    run_on(agent, "c")
    assert "on c" in agent.ctl("logs", "j") and not agent.get("/v1/jobs")["errors"]
    aside = agent.data / "logs.db.damaged"
    assert aside.read_bytes() == damaged
    aside.unlink()
    agent.skip_ahead(10)
    wait_for(lambda: not agent.get("/v1/jobs")["warnings"])


def test_damage_that_a_search_finds_is_set_aside_too(agent):
    agent.configure(numbered(30), {"j": shell("seq 900")}).run_until_done()
    spoil_page(agent.data / "logs.db", 12)
    assert "malformed" in agent.start().ctl("logs", "j", status=1)
    agent.wait_message("task log was damaged", "warnings")
    assert agent.ctl("logs", "j") == ""


def test_a_newer_log_is_left_alone_and_the_agent_works_without_it(agent, log_file):
    with contextlib.closing(sqlite3.connect(log_file)) as db:
        db.execute("PRAGMA user_version = 99")
    before = log_file.read_bytes()
    run_on(agent.install().start(), "b")
    assert "newer version" in agent.wait_message("task logs are being dropped")
    assert "newer version" in agent.ctl("logs", "j", status=1)
    assert "newer version" in agent.call("task_logs", log_type="stdout")["error"]
    agent.ctl("upgrade")
    assert log_file.read_bytes() == before
    for path in agent.data.glob("logs.db*"):
        path.unlink()
    agent.skip_ahead(10)
    wait_for(lambda: not agent.get("/v1/jobs")["errors"])
    run_on(agent, "c")
    assert "on c" in agent.ctl("logs", "j")
