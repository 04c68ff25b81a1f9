"""No state is lost. docs/guarantees.md refers to these."""

import contextlib
import json
import os
import re
import resource
import shutil
import signal
import sqlite3
import subprocess

import pytest

from harness import SOURCE, manual, numbered, protocol, shell, slots, wait_for

ONE_AT_A_TIME = {"instance": {"io": slots(1)}}

VERSIONS = sorted(filter(str.isdigit, os.listdir(SOURCE / "tests/fixtures")), key=int)


def test_a_restart_never_reruns_a_finished_task(agent):
    agent.configure(numbered(6), {"j": protocol(
        'mark start; case $1 in n1) echo failed;; n2) echo backoff;; n6) gate n6; echo done;;'
        ' *) echo done;; esac >$2', backoff=[999])}).start()
    agent.wait_job("j", done=3, failed=1, backoff=1, running=1)
    agent.wait_marks("start", 6)
    agent.stop(signal.SIGKILL)
    agent.start().wait_marks("start", 7)
    agent.wait_job("j", done=3, failed=1, backoff=1, running=1)
    assert agent.started()[6:] == ["n6"] and 900 < agent.tasks("j")["n2"]["retry_in_sec"] <= 999


def test_removing_and_restoring_a_job_does_not_rerun_it(agent):
    agent.configure(["a"], {"j": shell("mark start")}).start().wait_job("j", done=1)
    agent.change({"bistro_job->j": None})
    agent.change({"bistro_job->j": {"priority": 5}})
    assert agent.job("j")["done"] == 1 and agent.started() == ["a"]


def test_a_result_shows_only_once_synced_and_a_slow_disk_stalls_nothing_else(agent):
    agent.configure(["a"], {
        "j": shell("work"), "next": shell("mark start", depends_on=["j"]),
        "slow": shell("trap 'mark timeout; exit' TERM; gate never", timeout_sec=2)})
    agent.with_faults().start().wait_marks("start", 1)
    (agent.folder / "stall").touch()
    agent.open_gate("a")
    agent.wait_hold("j", "slow disk")
    agent.change({"bistro_job->late": shell("mark start")})
    agent.wait_marks("timeout", 1)
    assert agent.job("j")["running"] == 1 and agent.started() == ["a"]
    (agent.folder / "stall").unlink()
    agent.wait_job("next", done=1)
    agent.wait_job("late", done=1)


@contextlib.contextmanager
def locked(agent):
    with contextlib.closing(sqlite3.connect(agent.data / "statuses.db")) as other:
        other.execute("BEGIN IMMEDIATE")
        yield "database is locked"


@contextlib.contextmanager
def over_quota(agent):
    limits = resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (1, limits[1]))
    yield "statuses.db: disk I/O error"
    resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, limits)


@contextlib.contextmanager
def full(agent):
    ballast = agent.data / "ballast"
    with contextlib.suppress(OSError):
        ballast.write_bytes(bytes(8 << 20))
    yield "disk is full"
    ballast.unlink()


def mount_small_disk(lab, agent):
    agent.data.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", agent.data]).returncode:
        pytest.skip("needs to mount a tmpfs")
    lab.callback(subprocess.run, ["umount", "--lazy", agent.data], check=True)
    lab.callback(agent.close)


@pytest.mark.parametrize("fault", [locked, over_quota, full])
def test_an_agent_that_cannot_save_holds_says_why_and_resumes_unaided(lab, agent, fault):
    if fault is full:
        mount_small_disk(lab, agent)
    agent.configure(["a", "b", "c"], {"j": shell("work")}, ONE_AT_A_TIME).start()
    agent.wait_marks("start", 1)
    with fault(agent) as cause:
        agent.open_gate("a")
        agent.wait_hold("j", cause)
        agent.open_gate("b", "c")
        wait_for(lambda: agent.get("/v1/resources")["resources"][0]["used"] == 0)
        assert agent.job("j")["done"] == 0 and "c" not in agent.started()
        assert cause in agent.ctl("status")
    agent.wait_job("j", done=3)
    assert agent.started() == ["a", "b", "c"]


def overwrite(path, offset, data):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)


def from_the_future(path):
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")


def with_a_bad_state(path):
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.executescript("PRAGMA ignore_check_constraints = ON; UPDATE statuses SET state = 'dane'")


@pytest.mark.parametrize("spoil, message", [
    (lambda path: overwrite(path, 0, b"garbage!" * 20), "is corrupt"),
    (lambda path: overwrite(path, 8192, b"garbage!" * 400), "is corrupt"),
    (lambda path: os.truncate(path, 5000), "is corrupt"),
    (lambda path: os.truncate(path, 0), "is corrupt"),
    (with_a_bad_state, "is corrupt"),
    (from_the_future, "newer version"),
], ids=["header", "page", "truncated", "emptied", "row", "newer"])
def test_a_damaged_or_newer_database_is_refused_and_left_alone(agent, spoil, message):
    agent.configure(numbered(3), {"j": shell("mark start")}).run_until_done()
    path = agent.data / "statuses.db"
    spoil(path)
    before = path.read_bytes()
    agent.run_until_done(status=1)
    assert message in agent.log and ("To recover" in agent.log or "Install the newer" in agent.log)
    assert path.read_bytes() == before and len(agent.started()) == 3


@pytest.mark.parametrize("spoil", [
    lambda path: overwrite(path, path.stat().st_size - 3 * 4096, b"garbage!" * 512),
    lambda path: os.truncate(path, path.stat().st_size - 4096)], ids=["page", "truncated"])
def test_salvage_keeps_the_statuses_that_can_be_read(agent, spoil):
    agent.configure(numbered(2000), {"j": shell("true", enabled=False)}).start()
    agent.ctl("import", input="".join(
        json.dumps({"job": "j", "node": f"n{i + 1}", "state": "done"}) + "\n" for i in range(2000)))
    assert "already running" in agent.inspect("--salvage").stderr
    agent.stop()
    spoil(agent.data / "statuses.db")
    damaged = (agent.data / "statuses.db").read_bytes()
    assert "--salvage" in agent.run_until_done(status=1).log
    assert "others were unreadable" in agent.inspect("--salvage").stderr
    assert next(agent.data.glob("statuses.db.damaged-*[0-9]")).read_bytes() == damaged
    assert 1800 < agent.start().wait_job("j", known=True)["done"] < 2000


@pytest.mark.parametrize("version", VERSIONS)
def test_the_files_of_every_released_format_open_whole(lab, agent, version):
    aggregator = lab.aggregator()
    for daemon, name in ((agent, "statuses"), (agent, "logs"), (aggregator, "fleet")):
        daemon.data.mkdir(exist_ok=True)
        with contextlib.closing(sqlite3.connect(daemon.data / f"{name}.db")) as db:
            db.executescript((SOURCE / "tests/fixtures" / version / f"{name}.sql").read_text())
    agent.configure(["done", "failed", "backoff", "waiting"], {"j": shell("true", enabled=False)},
                    agent={"log_prune_frequency": 0}).start().wait_job("j", done=1, failed=1)
    rows = {row["node"]: row for row in map(json.loads, agent.ctl("export").splitlines())
            if row["job"] == "j"}
    assert all(row["state"] == node for node, row in rows.items()) and len(rows) == 4
    assert (rows["waiting"]["data"], rows["backoff"]["last_delay_sec"]) == ('{"row":7}', 15)
    assert "done stdout: hello from done" in agent.ctl("logs", "j")
    assert aggregator.start().job("j")["total"] == 4
    assert aggregator.hosts()["host"]["state"] == "stopped"
    if version != "1":
        assert [pause["reason"] for pause in agent.get("/v1/pauses")["pauses"]] == ["own", "all"]
        assert aggregator.get("/v1/orders")["orders"][0]["acknowledged"] == 1
        assert aggregator.get("/v1/job?job=j")["history"]["points"][0][0] == 1797869351


@pytest.mark.parametrize("version", VERSIONS[2:])
def test_the_periods_and_misses_of_every_released_format_are_kept(agent, version):
    agent.data.mkdir()
    with contextlib.closing(sqlite3.connect(agent.data / "statuses.db")) as db:
        db.executescript((SOURCE / "tests/fixtures" / version / "statuses.sql").read_text())
    agent.configure(["done", "failed", "backoff", "waiting"],
                    {"nightly": shell("false", schedule="0 0 29 2 *")}).start()
    assert agent.wait_job("nightly", known=True)["missed"] >= 1
    assert re.search(r"2026-12-24 10:51:57 UTC +MISSED +3 +1 .*disk full",
                     agent.ctl("history", "nightly"))


@pytest.mark.parametrize("version", VERSIONS)
def test_a_dry_run_and_a_salvage_read_every_released_format(agent, version):
    agent.data.mkdir()
    with contextlib.closing(sqlite3.connect(agent.data / "statuses.db")) as db:
        db.executescript((SOURCE / "tests/fixtures" / version / "statuses.sql").read_text())
    agent.configure(["done", "waiting"], {"j": {"owner": "", "exec": ["echo", "on-{node}"]}})
    planned = agent.inspect("--dry-run").stdout
    assert "on-waiting" in planned and "on-done" not in planned
    count = 4 if version in "12" else 8
    assert f"salvaged {count} statuses, which is all" in agent.inspect("--salvage").stderr


def test_jumps_of_the_wall_clock_throw_neither_timeouts_nor_backoff(agent):
    agent.configure(["a"], {"long": shell("work", timeout_sec=999),
                            "failing": shell("mark start; false", backoff=[999])})
    agent.with_faults().start().wait_job("failing", backoff=1)
    agent.set_clock(10**6)
    agent.change({"bistro_job->short": shell("gate never", timeout_sec=1, backoff=[1])})
    agent.wait_job("short", running=1)
    agent.set_clock(-10**6)
    agent.wait_job("short", failed=1)
    assert (agent.job("long")["running"], len(agent.started())) == (1, 2)
    agent.stop()
    agent.start().wait_job("failing", backoff=1)
    assert agent.tasks("failing")["a"]["retry_in_sec"] <= 999


def test_statuses_move_with_a_shard(lab):
    job = protocol("""mark start "$3"; [ $1 = t2 ] && [ $BISTRO_ATTEMPT = 1 ] &&
                      echo '{"result":"failed","data":{"row":9}}' >$2 || echo done >$2""")
    nodes = manual({"moving": ["t1", "t2"], "staying": ["t3"]}, ["db", "table"])
    old = lab.agent("old").configure(nodes, {"j": job}).start()
    old.wait_job("j", done=2, failed=1)
    exported = old.ctl("export", "moving")
    assert [json.loads(line)["node"] for line in exported.splitlines()] == ["t1", "t2"]
    assert old.ctl("export", "moving", "--job", "other") == ""

    new = lab.agent("new").configure(manual({"own": ["t0"]}, ["db", "table"]), {"j": job}).start()
    assert "line 3" in new.ctl("import", input=exported + "oops\n", status=1)
    assert "Imported 2 statuses" in new.ctl("import", input=exported.replace("\n", "\r\n"))
    new.configure(nodes, {"j": job}).wait_job("j", total=3, done=2, failed=1)
    new.ctl("forgive", "j")
    new.wait_job("j", done=3)
    assert "t1" not in new.started()
    assert json.loads(new.marks("start")[-1][3])["prev_status"]["data"] == {"row": 9}
    new.ctl("import", input=exported)
    assert new.job("j")["done"] == 3 and new.query("SELECT DISTINCT state FROM statuses") == [
        ("done",)]


def test_a_data_directory_with_a_long_path_works(agent):
    agent.data = agent.folder / ("x" * 120) / "data"
    agent.server = agent.data
    agent.configure(["a"], {"j": shell("true")}).start(wait=False)
    wait_for(lambda: "started" in agent.log)
    assert "Hosts: 1 live" in agent.ctl("status")
    agent.stop()
    shutil.rmtree(agent.data)
