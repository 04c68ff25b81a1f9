"""Bistro's flags, its status file and its envelope API."""

import contextlib
import http.client
import json
import sqlite3
import time

import pytest

from harness import BUILD, free_port, manual, protocol, run, shell, slots, wait_for


def test_bistros_command_line_config_and_client_carry_over(agent):
    worker = agent.script("worker", 'echo done >"$2"')
    agent.configure(["a"], {"j": {"owner": "x"}}, enabled=True, idle_wait=5)
    port = free_port()
    agent.launch([BUILD / "bistro-agent", f"--config_file={agent.config_path}", "-data_dir",
                  agent.data, f"--worker_command={worker}", "--instance_node_name=box",
                  f"--http_server_port={port}", "--server_port=6789", "--noclean_statuses",
                  "--status_table", "t", "--nodes_update_ms=1000", "--dry_run=false"],
                 env=agent.env)
    wait_for(agent.answers)
    agent.wait_job("j", done=1)
    assert "--server_port has no meaning here" in agent.log
    body = {"n": {"handler": "sorted_node_names"}, "z": {"handler": "zap"}, "prefs": {}}
    client = http.client.HTTPConnection("127.0.0.1", port)
    assert agent.request("POST", "/any/path", body, connection=client) == (200, {
        "n": {"data": {"instance": ["box"], "db": ["a"]}}, "z": {"error": "Unknown handler: zap"}})


def test_with_config_file_a_config_without_enabled_is_refused(agent):
    result = run("bistro-agent", "--config_file", agent.configure(["a"], {}).config_path, "--check")
    assert result.returncode == 2 and "Bistro would run nothing" in result.stderr


def test_clean_statuses_neither_reads_nor_writes_statuses(agent):
    agent.configure(["a"], {"j": shell("mark start")}).run_until_done()
    agent.configure(["a", "b"], {"j": shell("mark start")}).run_until_done("--clean_statuses")
    assert sorted(agent.started()) == ["a", "a", "b"]
    assert agent.query("SELECT node FROM statuses") == [("a",)]


@pytest.fixture
def bistros_file(agent):
    """Left open, so that its rows are still in the WAL file, as after a crash."""
    agent.data.mkdir()
    with contextlib.closing(sqlite3.connect(agent.data / "statuses.sql3")) as db:
        db.executescript("""
            PRAGMA journal_mode = WAL;
            CREATE TABLE my_tier (job_id TEXT, node_id TEXT, timestamp INTEGER, data TEXT,
                                  result INTEGER, PRIMARY KEY (job_id, node_id));
            INSERT INTO my_tier VALUES ('j', 'a', 5, NULL, 1), ('j', 'b', 6, NULL, 2),
                                       ('j', 'c', 7, NULL, 9);""")
        agent.configure(["a", "b", "c"], {"j": shell("mark start")})
        yield db


def test_bistros_statuses_are_imported_once_and_left_untouched(agent, bistros_file):
    def files():
        return {file.name: file.stat().st_mtime_ns for file in agent.data.glob("*.sql3*")}
    before = files()
    assert agent.inspect("--dry_run", "--status_table=my.tier").stdout.startswith("j on c:")
    agent.start("--status_table=my.tier").wait_job("j", done=2, failed=1)
    assert agent.started() == ["c"] and files() == before
    agent.change({"bistro_job->j": {"enabled": False}})
    agent.ctl("forgive", "j")
    agent.stop()
    agent.start("--status_table=my.tier").wait_job("j", done=2, waiting=1)


def test_a_wrong_status_table_is_refused(agent, bistros_file):
    agent.run_until_done("--status_table=typo", status=1)
    assert 'one of: "my_tier"' in agent.log and not agent.started()


@pytest.fixture
def busy(agent):
    nodes = manual({"v1": ["done", "running", "failed", "error"], "v2": ["off", "skip", "new"],
                    "off": {"disabled": True}}, ["vol", "db"])
    job = protocol('mark start; seq 600 | sed "s/^/$1 /"; case $1 in running) gate never;; '
                   'error) ;; *) echo $1 >$2;; esac', filters={"db": {"blacklist": ["skip"]}},
                   backoff=[999, "repeat"], priority=2, config={"k": 1})
    agent.configure(nodes, {"j": job, "bad": {"command": ["ls", {}]}},
                    {"vol": {"io": {**slots(4), "weight": 3}}},
                    node_resources_override={"v2": {"io": 0}}).start()
    agent.wait_job("j", done=1, running=1, failed=1, backoff=1)
    return agent


def test_envelope_jobs_fills_in_inherited_values_and_mirrors_errors(busy):
    jobs = busy.call("jobs")["data"]
    job = jobs["j"]
    assert job.pop("command")[0] == "/bin/sh"
    assert job == {
        "enabled": True, "owner": "test", "level_for_tasks": "db", "priority": 2.0,
        "config": {"k": 1}, "backoff": [999, "repeat"], "kill_orphan_tasks_after_sec": False,
        "resources": {"io": 1}, "filters": {"db": {"blacklist": ["skip"]}},
        "kill_subprocess": {"method": "term_wait_kill", "kill_wait_ms": 10000},
        "task_subprocess": {
            "poll_ms": 10, "max_log_lines_per_poll_interval": 50, "parent_death_signal": 9,
            "process_group_leader": False, "use_canary_pipe": True,
            "cgroups": {"root": "", "slice": "", "subsystems": [], "kill_without_freezer": False}}}
    errors = jobs["bad"]["errors"]
    assert (list(errors["key_errors"]), errors["value"]) == (["owner"], {"command": ["ls", {}]})
    item = errors["nested"]["command"]["nested"]["1"]
    assert item["value"] == {} and "must be a string" in item["error"]
    assert list(busy.call("jobs", jobs=["bad", "unknown"])["data"]) == ["bad"]
    assert list(busy.call("errors")["data"]) == ["job bad"]


def test_envelope_histogram_and_nodes(busy):
    data = busy.call("histogram", num_samples=2)["data"]
    assert data["histograms"] == {"j": {
        "db": {"E": 1, "C": 1, "Q": 1, "gB": 1, "AE": 1, "AC": 1, "B": 1},
        "vol": {"2B": 1, "BG": 1}, "instance": {"3H": 1}}}
    assert data["samples"]["j"]["db"]["gB"] == ["error"]
    assert "samples" not in busy.call("histogram")["data"]
    assert busy.call("nodes", nodes=["v1", "off", "unknown"])["data"] == {"results": {
        "vol": {"v1": {"resources": {"io": {"default": 1, "limit": 4, "weight": 3}}}},
        "db": {"off": {"disabled": True}}}}
    assert busy.call("nodes", fields=["size"]) == {"error": "Unknown field name: size"}
    assert abs(busy.call("refresh_time")["data"] - time.time()) < 100


def test_envelope_running_kill_and_forgive(busy):
    running = busy.call("running_tasks")["data"]["j"]["running"]
    assert running["worker_shard"] == "local" and abs(running["start_time"] - time.time()) < 100
    assert 0 <= busy.call("job_node_runtime", jobs=["j"])["data"]["j"]["running"] < 100
    assert busy.call("kill_task", job_id="x", node_id="a") == {"error": "Unknown job x"}
    assert busy.call("kill_task", job_id="j", node_id="a") == {"error": "Unknown running task j, a"}
    assert "node_id" in busy.call("kill_task", job_id="j")["error"]
    assert busy.call("kill_task", job_id="j", node_id="running") == {"data": "signaled"}
    busy.wait_job("j", backoff=2)
    assert busy.call("histogram")["data"]["histograms"]["j"]["db"]["IJ"] == 1
    assert busy.call("forgive_jobs", jobs=["x"]) == {"error": "Invalid job id: x"}
    assert busy.call("forgive_jobs", jobs=["j"]) == {"data": "forgiven"}
    wait_for(lambda: busy.started().count("failed") == 2)
    status, reply = busy.request("POST", "/", b"[]")
    assert status == 200 and isinstance(reply, str)


@pytest.mark.parametrize("sort", ["ASC", "desc"])
def test_envelope_task_logs_pages_through_everything(busy, sort):
    def read(**parameters):
        lines, start = [], {}
        while start != {"line_id": "-1"}:
            page = busy.call("task_logs", log_type="stdout", sort=sort, **parameters,
                             **start)["data"]
            assert len(page["lines"]) <= 1000
            lines += page["lines"]
            start = {"line_id": page["next_line_id"]}
        return lines
    lines = read(nodes=["done", "failed", "error"])
    ids = [int(line[4]) for line in lines]
    assert len(set(ids)) == 1800 and ids == sorted(ids, reverse=sort == "desc")
    assert lines[0][0] == "j" and abs(lines[0][2] - (ids[0] >> 32)) <= 1
    assert len(read(regex_filter=r"^(done|failed|error) (?!7\n)")) == 1797
    early = busy.call("task_logs", log_type="stdout", sort=sort, time=5)["data"]["lines"]
    assert len(early) == (1000 if sort == "ASC" else 0)


def test_envelope_task_logs_has_events_and_errors(busy):
    line = busy.call("task_logs", log_type="statuses", nodes=["done"])["data"]["lines"][0]
    event = json.loads(line[3])
    assert (event["event"], event["raw_status"], event["status"]) == (
        "got_status", "done", {"result_bits": 4})
    for parameters, message in (
            ({"log_type": "x"}, "Unknown table for logs: x"),
            ({"log_type": "stdout", "sort": "up"}, "Unknown sort order: up"),
            ({"log_type": "stdout", "time": 1, "line_id": "1"},
             "Cannot specify both time and line_id")):
        assert busy.call("task_logs", **parameters) == {"error": message}


def test_job_edits_are_off_by_default_and_last_when_on(agent):
    agent.configure(["a"], {"filed": shell("true")}).start()
    job = shell("mark start", config={"none": None})
    assert "allow_job_edits" in agent.call("save_job", job_id="j", job=job)["error"]
    assert "allow_job_edits" in agent.call("delete_job", job_id="filed")["error"]
    agent.change({"agent": {"allow_job_edits": True}})
    assert "folder" in agent.call("save_job", job_id="../j", job=job)["error"]
    assert "not saved" in agent.call("save_job", job_id="filed", job={"owner": 1})["error"]
    assert agent.call("save_job", job_id="j", job=job) == {"data": "saved"}
    agent.wait_job("j", done=1)
    # What `jobs` shows can be saved as it is.
    settings = agent.call("jobs")["data"]["j"]
    assert agent.call("save_job", job_id="j", job=settings) == {"data": "saved"}
    assert agent.call("delete_job", job_id="filed") == {"data": "deleted"}
    agent.stop()
    assert agent.start().call("jobs")["data"] == {"j": settings}
