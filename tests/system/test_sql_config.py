"""What `database` and `sql` mean in a config. No server is needed for these."""

import json
import shutil
import sqlite3

import pytest

from harness import SOURCE, manual, source, sourced, write_json

URL = "postgresql://bistro:hunter2@/postgres?host=/nowhere"
FILL = {"owner": "dba", "tables": "users", "sql": "UPDATE {table} SET n = n + 1 WHERE {chunk}"}


def configure(agent, job=FILL, **settings):
    write_json(agent.config_path,
               {"bistro_settings": {"database": URL, **settings}, "bistro_job->j": job})
    return agent


def printed(agent):
    result = agent.inspect("--print-config")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)["bistro_settings"]


def test_a_url_brings_levels_limits_and_throttles_that_can_be_changed_by_name(agent):
    settings = printed(configure(agent))
    assert settings["nodes"]["levels"] == ["database", "table"]
    assert settings["resources"]["table"]["table"]["limit"] == 1
    assert set(settings["throttles"]) == {"replica_lag", "active_queries"}
    agent.drop_in("own.json", {"bistro_settings": {
        "throttles": {"active_queries": None, "replica_lag": {"hold_above": 60}}}})
    assert printed(agent)["throttles"] == {
        "replica_lag": {"database": "replica_lag", "hold_above": 60}}


def test_it_works_as_a_drop_in_over_the_shipped_config(agent):
    shutil.copy(SOURCE / "etc/agent.json", agent.config_path)
    agent.drop_in("db.json", {"bistro_settings": {"database": URL}, "bistro_job->j": FILL})
    result = agent.inspect("--check")
    assert (result.returncode, result.stderr) == (0, "")
    assert printed(agent)["nodes"]["levels"] == ["database", "table"]


@pytest.mark.parametrize("job, settings, message", [
    (FILL, {"database": "oracle://bistro:hunter2@host"}, "starts with postgresql://"),
    (FILL, {"database": {"url": URL, "password_file": "secret"}}, "absolute path"),
    (FILL, {"database": URL.replace("nowhere", "{parent}")}, "{parent}"),
    (FILL, {"database": None, "nodes": manual(["a"]), "resources": {}}, "needs bistro_settings"),
    ({**FILL, "exec": ["true"]}, {}, 'takes no "exec"'),
    ({**FILL, "tables": None}, {}, 'need "tables"'),
    ({**FILL, "tables": []}, {}, "is empty"),
    ({**FILL, "tables": "a,b"}, {}, "commas do not split"),
    ({**FILL, "sql": "VACUUM {tabel} {chunks}", "rest_ratio": -1}, {}, 'did you mean "chunk"'),
    ({**FILL, "rest_ratio": -1}, {}, "from 0 to 1000"),
    ({**FILL, "level_for_tasks": "database"}, {}, 'runs on the level "table"'),
    ({**FILL, "sql": "SELECT {scheduled} FROM {table}"}, {}, 'no "schedule"'),
    ({**FILL, "run_on": "standby"}, {"database": "sqlite:/srv/*.db"}, '"run_on" needs'),
    (FILL, {"database": "sqlite:/srv/*.db",
            "throttles": {"t": {"database": "latency", "hold_above": 1}}}, "this signal needs"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_a_mistake_is_named_without_the_password(agent, job, settings, message):
    result = configure(agent, job, **settings).inspect("--check")
    assert result.returncode == 2 and message in result.stderr
    assert "hunter2" not in result.stdout + result.stderr


def test_a_checkpoint_in_the_agent_is_said_to_be_at_least_once(agent):
    result = configure(agent, {**FILL, "checkpoint": "agent"}).inspect("--check")
    assert "may run twice" in result.stderr


def test_a_server_that_cannot_be_reached_is_never_finished_and_shows_no_password(agent):
    configure(agent).start().wait_hold("j", "role is not known")
    agent.wait_message("/nowhere")
    agent.ctl("wait", "j", "--allow-empty", "--timeout", "1", status=3)
    shown = [agent.ctl("status"), agent.ctl("why", "j"), agent.log,
             agent.ctl("throttles"), json.dumps(agent.get("/v1/job?job=j"))]
    assert [text for text in shown if "hunter2" in text] == []


def test_one_agent_serves_many_servers_by_their_parents_names(agent):
    for server in "east", "we*st":
        (agent.folder / server).mkdir()
        with sqlite3.connect(agent.folder / server / "app.db") as db:
            db.executescript("CREATE TABLE users (id INTEGER PRIMARY KEY, n);"
                             "INSERT INTO users VALUES (1, 0), (2, 0)")
    nodes = sourced(
        source("manual", **{"east": [], "we*st": []}),
        source("database", parent_level="server", url=f"sqlite:{agent.folder}/{{parent}}/*.db"),
        levels=("server", "database", "table"))
    del nodes["node_sources"][0]["prefs"]["parent_level"]
    agent.configure(nodes, {"j": FILL}).run_until_done()
    for server in "east", "we*st":
        with sqlite3.connect(agent.folder / server / "app.db") as db:
            assert db.execute("SELECT n FROM users").fetchall() == [(1,), (1,)]
