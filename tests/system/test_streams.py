"""Replies and imports that follow the number of nodes, tasks or hosts."""

import contextlib
import http.client
import json
import os
import re
import select
import signal
import socket
import sqlite3
import subprocess
import threading

import pytest

from bulk import Growth, add_statuses, ctl_peak, start_with_statuses
from harness import (PATIENCE, free_port, manual, numbered, protocol, run, shell, slots, source,
                     sourced, wait_for)
from servers import nginx, tool
from wire import publish, report

MANY = 50000
VERSIONS = "--http1.0", "--http1.1"
NAMES = {"x": {"handler": "sorted_node_names"}}
NODES = {"x": {"handler": "nodes"}}


@pytest.fixture(autouse=True)
def freed_memory_is_reused(monkeypatch):
    monkeypatch.setenv("ASAN_OPTIONS", os.environ.get("ASAN_OPTIONS", "") + ":quarantine_size_mb=0")


def curl_argv(daemon, version, path, body=None):
    over_tcp = str(daemon.server).startswith("http:")
    return ["curl", "-sSf", "--noproxy", "*", version,
            *([] if body is None else ["-d", json.dumps(body)]),
            *([daemon.server + path] if over_tcp
              else ["--unix-socket", daemon.server, "http://localhost" + path])]


def fetch(*args):
    return subprocess.run(curl_argv(*args), check=True, stdout=subprocess.PIPE,
                          timeout=PATIENCE).stdout


def stall(lab, *args):
    """A curl that has had the start of its reply, and reads no more until communicate()."""
    curl = lab.enter_context(subprocess.Popen(curl_argv(*args), stdout=subprocess.PIPE, bufsize=0))
    lab.callback(curl.kill)
    curl.first = curl.stdout.read(1)
    assert curl.first
    return curl


def finish(curl):
    """What it printed, or None if it failed."""
    text = curl.first + curl.communicate(timeout=PATIENCE)[0]
    return None if curl.returncode else text


def test_export_and_import_take_little_memory_at_either_end(lab):
    old = start_with_statuses(lab.agent("old"), MANY)
    new = lab.agent("new").configure(numbered(MANY), {"j": shell("true", enabled=False)}).start()
    new.wait_job("j", total=MANY)
    least, growths = ctl_peak(old, "status"), [Growth(old), Growth(new)]
    for flags in ([], ["--json"]):
        with open(lab.folder / "export", "w") as file:
            assert ctl_peak(old, "export", *flags, stdout=file) < least + 8
        assert ctl_peak(new, "import", lab.folder / "export") < least + 8
    assert growths[0].peak() < 8 and growths[1].peak() < 20
    everything = "SELECT * FROM statuses"
    assert new.query(everything) == old.query(everything) and new.job("j")["done"] == MANY


def test_an_export_has_each_chosen_status_once(agent):
    tables = source("range_label", parent_level="db", start=1, end=21000, format="{parent}.{i}")
    agent.configure(["a"], {}).run_until_done()
    names = [f"{db}.{i}" for db in "ab" for i in range(1, 21001, 7)]
    for job in "jkl":
        add_statuses(agent, job, [*names, "gone"])
    agent.configure(sourced({"source": "manual", "prefs": {"a": [], "b": []}}, tables,
                            levels=["db", "table"]), {"j": shell("true", enabled=False)}).start()
    agent.wait_job("j", total=42000)
    for body, jobs, nodes in (({}, "jkl", [*names, "gone"]),
                              ({"jobs": ["l", "none", "j"]}, "lj", [*names, "gone"]),
                              ({"nodes": ["b.8", "gone"]}, "jkl", ["b.8", "gone"]),
                              ({"nodes": ["b", "gone"], "jobs": ["k"]}, "k",
                               [*names[3000:], "gone"])):
        for version in VERSIONS:
            rows = json.loads(fetch(agent, version, "/v1/export", body))["statuses"]
            assert [(row["job"], row["node"]) for row in rows] == [
                (job, node) for job in jobs for node in sorted(nodes)]


def test_import_takes_a_reply_whatever_its_texts_hold_and_refuses_a_part_of_one(agent):
    agent.configure(["a"], {}).start()
    rows = [{"job": "j", "node": node, "state": "failed", "message": node * 2000}
            for node in ('a"]}', "b\\", 'c\\",{', "d[é")]
    text = json.dumps({"statuses": rows})
    for end in (len(text) - 1, text.index('}, {"job') + 1):
        assert "line 1" in agent.ctl("import", input=text[:end], status=1)
    assert agent.ctl("export") == ""
    assert "Imported 4 statuses" in agent.ctl("import", input="\ufeff" + text)
    assert [(row["node"], row["message"]) for row in map(json.loads, agent.ctl(
        "export").splitlines())] == [(row["node"], row["message"]) for row in rows]


def test_a_bad_import_names_the_bad_status_and_can_be_repeated_once_mended(agent):
    start_with_statuses(agent, 3)
    before = agent.ctl("export")
    lines = [json.dumps({"job": "k", "node": f"n{i}", "state": "done"}) for i in range(20000)]
    for bad in ("42", '"text"', "[]", '{"statuses": 5}', '{"error": "no"}', '{"job": "k", "sta'):
        assert "line 20001" in agent.ctl("import", input="\n".join([*lines, bad]), status=1)
        assert agent.ctl("export") == before
    bad = '{"job": "j", "node": "n1", "state": "finished"}'
    message = agent.ctl("import", input="\n".join([*lines, bad]), status=1)
    place, first = map(int, re.findall(r"status (\d+)", message))
    assert '"state" must be' in message and first + place - 1 == 20001
    assert agent.ctl("export", "--job", "k").count("\n") == first - 1 > 0
    assert "Imported 20000 statuses" in agent.ctl("import", input="\n".join(lines))
    assert agent.ctl("export", "--job", "j") == before


def test_an_export_is_refused_while_the_nodes_below_a_chosen_one_are_not_known(agent):
    agent.configure(["a"], {}).run_until_done()
    add_statuses(agent, "j", ["good.t", "locked", "locked.t"])
    script = agent.script("list", 'gate "list-$1"; echo t')
    agent.open_gate("list-good")
    agent.configure(sourced(
        source("script", script=agent.script("top", "gate top; echo good; echo locked")),
        source("script", parent_level="db", script=script, format="{parent}.{name}"),
        levels=["db", "table"]), {"j": shell("true", enabled=False)}).start()
    assert 'under "host" are not known' in agent.ctl("export", "good", status=1)
    agent.open_gate("top")
    agent.wait_job("j", done=1)
    for name in ("locked", "host"):
        assert 'under "locked" are not known' in agent.ctl("export", name, status=1)
    assert [agent.ctl("export", *names).count("\n") for names in (["good", "gone"], [])] == [1, 3]
    agent.open_gate("list-locked")
    agent.wait_job("j", done=2)
    assert agent.ctl("export", "locked").count("\n") == 2


def test_an_export_with_nowhere_to_wait_says_so(agent):
    start_with_statuses(agent, 10000)
    assert "set TMPDIR" in agent.ctl("export", status=1, env={"TMPDIR": str(agent.folder / "none")})


def test_the_envelope_lists_many_nodes_in_little_memory(agent):
    agent.configure(numbered(2 * MANY), {"j": shell("true", enabled=False)},
                    {"db": {"io": slots(1)}}).start().wait_job("j", total=2 * MANY)
    growth = Growth(agent)
    names = [f"n{i + 1}" for i in range(2 * MANY)]
    calls = {"a": NAMES["x"], "b": {"handler": "nodes", "fields": ["none"]}, "c": NODES["x"],
             "d": {"handler": "running_tasks"}}
    for version in VERSIONS:
        reply = json.loads(fetch(agent, version, "/", calls))
        assert reply["a"] == {"data": {"instance": ["host"], "db": names}}
        assert reply["b"] == {"error": "Unknown field name: none"} and reply["d"] == {"data": {}}
        assert reply["c"]["data"]["results"]["db"] == dict.fromkeys(
            names, {"resources": {"io": {"default": 1, "limit": 1}}})
    assert growth.peak() < 8


def test_a_full_page_of_tasks_takes_little_memory(agent):
    agent.configure(["a"], {}).run_until_done()
    add_statuses(agent, "j", (f"n{i + 1}" for i in range(10000)), "failed")
    with contextlib.closing(sqlite3.connect(agent.data / "statuses.db")) as db, db:
        db.execute("UPDATE statuses SET data = ?", [json.dumps({"rows": [0] * 30})])
    agent.configure(numbered(10001), {"j": shell("true", enabled=False)}).start()
    agent.wait_job("j", failed=10000)
    growth = Growth(agent)
    reply = agent.get("/v1/tasks?limit=10000")
    assert reply["total"] == 10001 and growth.peak() < 8
    assert [task["data"] for task in reply["tasks"]] == [{"rows": [0] * 30}] * 10000


def test_forgiving_many_tasks_takes_little_memory(agent):
    start_with_statuses(agent, 2 * MANY, "failed")
    growth = Growth(agent)
    assert agent.request("POST", "/v1/forgive", {"job": "j"})[1] == {"forgiven": 2 * MANY}
    assert growth.peak() < 8
    assert agent.query("SELECT state, result_bits, count(*) FROM statuses GROUP BY 1, 2") == [
        ("waiting", 32, 2 * MANY)]


def test_forgive_and_rerun_leave_the_stored_statuses_of_running_tasks_and_other_jobs(agent):
    job = protocol("[ $BISTRO_ATTEMPT = 2 ] && work; case $1 in b|d) echo error >$2;; "
                   "*) echo failed >$2;; esac", backoff=[1, 999])
    agent.configure(manual(list("adcbe")), {"j": job}).start().wait_marks("start", 2)
    agent.ctl("pause")
    add_statuses(agent, "k", "a", "failed")
    others = "SELECT * FROM statuses WHERE node IN ('b', 'd') OR job = 'k'"
    before = agent.query(others)
    assert "3 tasks" in agent.ctl("forgive", "j") and agent.query(others) == before
    assert agent.query("SELECT node FROM statuses WHERE state = 'waiting' AND NOT last_delay_sec") \
        == [("a",), ("c",), ("e",)]
    agent.ctl("rerun", "j", "--yes")
    assert agent.query("SELECT * FROM statuses") == before and len(before) == 3


def test_a_stalled_export_holds_up_no_result_or_checkpoint_and_outlasts_a_new_config(lab, agent):
    start_with_statuses(agent, 20000)
    curl = stall(lab, agent, "--http1.1", "/v1/export", {"jobs": ["j"]})
    agent.change({"bistro_job->k": shell("true", level_for_tasks="instance")})
    agent.wait_job("k", done=1)
    with contextlib.closing(sqlite3.connect(agent.data / "statuses.db")) as db:
        assert db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall() == [(0, 0, 0)]
    assert len(json.loads(finish(curl))["statuses"]) == 20000


@pytest.mark.parametrize("cut", [
    lambda agent: agent.stop(), lambda agent: agent.stop(signal.SIGKILL),
    lambda agent: agent.ctl("upgrade")], ids=["stop", "kill", "upgrade"])
def test_a_stream_holds_up_no_stop_or_upgrade_and_is_then_seen_to_be_cut(lab, agent, cut):
    start_with_statuses(agent, 20000)
    curls = [stall(lab, agent, version, "/v1/export", {}) for version in VERSIONS]
    cut(agent)
    assert list(map(finish, curls)) == [None, None]


def test_exports_that_keep_the_writer_reading_hold_up_no_upgrade(lab, agent):
    start_with_statuses(agent, 20000)
    clients = [lab.enter_context(contextlib.closing(agent.connect())) for _ in range(20)]
    for client in clients:
        client.request("POST", "/v1/export", json.dumps({"nodes": ["none"], "jobs": ["j"] * 10000}))
    agent.ctl("upgrade")
    for client in clients:
        with pytest.raises(ConnectionError):
            client.getresponse()


def test_a_walk_of_the_tree_outlasts_a_new_config_and_is_cut_by_a_new_tree(lab, agent):
    start_with_statuses(agent, MANY, resources={"db": {"io": slots(1)}})
    whole, *curls = [stall(lab, agent, version, "/", NODES) for version in (VERSIONS[1], *VERSIONS)]
    agent.change({"bistro_job->k": shell("true", level_for_tasks="instance")})
    agent.wait_job("k", done=1)
    assert len(json.loads(finish(whole))["x"]["data"]["results"]["db"]) == MANY
    agent.change({"bistro_settings": {"nodes": numbered(3)}})
    agent.wait_job("j", total=3)
    assert list(map(finish, curls)) == [None, None]
    wait_for(lambda: "the config or the nodes changed" in agent.log)


def test_an_export_of_a_large_subtree_outlasts_a_new_tree_unless_its_top_has_gone(lab, agent):
    def nodes(*names):
        return sourced({"source": "manual", "prefs": dict.fromkeys(names, [])},
                       source("range_label", parent_level="db", start=1, end=21000,
                              format="{parent}.{i}"), levels=["db", "table"])
    agent.configure(["a"], {}).run_until_done()
    add_statuses(agent, "j", (f"{db}.{i + 1}" for db in "ab" for i in range(21000)))
    agent.configure(nodes("a", "b"), {"j": shell("true", enabled=False)}).start()
    agent.wait_job("j", done=42000)
    stays, goes = (stall(lab, agent, "--http1.1", "/v1/export", {"nodes": [db]}) for db in "ab")
    agent.configure(nodes("a"), {"j": shell("true", enabled=False)}).ctl("reload")
    agent.wait_job("j", total=21000)
    assert len(json.loads(finish(stays))["statuses"]) == 21000 and finish(goes) is None


def test_an_error_late_in_an_export_is_never_taken_for_its_end(lab, agent):
    port = free_port()
    start_with_statuses(agent, 5000, flags=["--listen", f"127.0.0.1:{port}"])
    with contextlib.closing(sqlite3.connect(agent.data / "statuses.db")) as db, db:
        db.execute("PRAGMA ignore_check_constraints = ON")
        db.execute("UPDATE statuses SET state = 'damaged' WHERE node = 'n999'")
    for server in (agent, nginx(lab, f"http://127.0.0.1:{port}")):
        for flags in ([], ["--json"]):
            result = run("bistroctl", "--server", server.server, "export", *flags)
            assert result.returncode == 1 and result.stdout == ""
            assert "cut short" in result.stderr or "a row is corrupt" in result.stderr
        for version in VERSIONS:
            with pytest.raises(subprocess.CalledProcessError):
                fetch(server, version, "/v1/export", {})
    wait_for(lambda: "a row is corrupt" in agent.log)


def test_bistroctl_sees_a_cut_that_a_proxy_has_hidden():
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        def answer():
            with proxy.accept()[0] as client, client.makefile("rb") as request:
                while request.read(1) not in (b"}", b""):
                    pass
                client.sendall(b'HTTP/1.0 200 OK\r\n\r\n{"statuses":[{"state":"done"},')
        threading.Thread(target=answer, daemon=True).start()
        result = run("bistroctl", "--server", f"127.0.0.1:{proxy.getsockname()[1]}", "export")
    assert (result.returncode, result.stdout) == (1, "") and "cut short" in result.stderr


def test_over_http_1_0_a_reply_may_grow_a_little_and_is_cut_if_it_grows_much(lab, agent):
    start_with_statuses(agent, 20000)
    for job, count, total in (("k", 100, 20100), ("l", 5000, None)):
        curl = stall(lab, agent, "--http1.0", "/v1/export", {})
        add_statuses(agent, job, map(str, range(count)))
        text = finish(curl)
        assert (text and len(json.loads(text)["statuses"])) == total


def test_clients_that_leave_or_stall_in_a_stream_cost_little(agent):
    start_with_statuses(agent, 20000)
    descriptors, growth = len(os.listdir(f"/proc/{agent.process.pid}/fd")), Growth(agent)
    with contextlib.ExitStack() as stack:
        for i in range(100):
            client = stack.enter_context(contextlib.closing(agent.connect()))
            client.request("POST", "/v1/export")
            if i % 5:
                assert client.sock.recv(1)
            else:
                client.close()
        assert growth.peak() < 40
    wait_for(lambda: len(os.listdir(f"/proc/{agent.process.pid}/fd")) <= descriptors)


def test_a_client_that_stops_reading_a_stream_is_dropped_after_30_seconds(agent):
    start_with_statuses(agent.with_faults(), 20000)
    with contextlib.closing(agent.connect()) as client:
        client.request("POST", "/v1/export")
        reply = client.getresponse()
        watcher = select.poll()
        watcher.register(client.sock, select.POLLRDHUP)
        # Each write that the socket still has room for starts the 30 s again.
        wait_for(lambda: agent.skip_ahead(31) or agent.get("/healthz") and watcher.poll(0))
        with pytest.raises(http.client.IncompleteRead):
            reply.read()


def test_a_heatmap_of_the_largest_fleet_takes_little_memory_and_follows_a_change(lab):
    names = [f"db{i:06}.{'x' * 40}" for i in range(100000)]
    roster = lab.folder / "roster"
    roster.write_text("\n".join(names))
    aggregator = lab.aggregator().start("--roster", roster)
    growth = Growth(aggregator)
    curl = stall(lab, aggregator, "--http1.1", "/v1/heatmap")
    assert [host["name"] for host in aggregator.get("/v1/hosts?limit=10000")["hosts"]] \
        == names[:10000]
    assert growth.peak() < 25
    (lab.folder / "draft").write_text("\n".join(names[:-1]))
    (lab.folder / "draft").rename(roster)
    wait_for(lambda: aggregator.get("/v1/jobs")["host_states"]["missing"] == len(names) - 1)
    listed = [cell[0] for cell in json.loads(finish(curl))["groups"][0]["cells"]]
    assert listed in (names, names[:-1])
    curls = [stall(lab, aggregator, version, "/v1/heatmap") for version in VERSIONS]
    assert aggregator.stop() == 0
    assert all(text is None or json.loads(text) for text in map(finish, curls))


def test_long_views_of_a_fleet_are_whole_in_each_version_of_http_and_through_nginx(lab):
    aggregator = lab.aggregator().start("--stale-after", 3600)
    names = [f"db{i:04}" for i in range(3000)]
    publish(aggregator, *(
        report(name, labels={"rack": f"r{i % 200:03}"},
               job={"failures": [{"message": name, "count": 1}]}) for i, name in enumerate(names)))
    for server, version in ((aggregator, "--http1.1"), (aggregator, "--http1.0"),
                            (nginx(lab, aggregator.server), "--http1.1")):
        def get(path):
            return json.loads(fetch(server, version, path))
        assert [host["name"] for host in get("/v1/hosts?limit=9999&order=desc")["hosts"]] \
            == names[::-1]
        assert [group["message"] for group in get("/v1/failures?limit=9999")["failures"]] == names
        assert [(group["value"], [cell[0] for cell in group["cells"]])
                for group in get("/v1/heatmap?group_by=rack")["groups"]] == [
                    (f"r{i:03}", names[i::200]) for i in range(200)]
        assert [group["jobs"][0]["done"] for group in get("/v1/jobs?group_by=rack")["groups"]] \
            == [15] * 200
        metrics = fetch(server, version, "/metrics?per_host=1")
        assert metrics.count(b"\nbistro_host_") == 6 * len(names)
        subprocess.run([tool("promtool"), "check", "metrics"], input=metrics, check=True)
    with contextlib.closing(aggregator.connect()) as connection:
        for method in ("HEAD", "GET", "HEAD"):
            connection.request(method, "/v1/heatmap")
            assert bool(connection.getresponse().read()) == (method == "GET")
    for version in (b"1.0", b"1.1"):
        with socket.create_connection(("127.0.0.1", aggregator.port), PATIENCE) as client:
            client.sendall(b"GET /v1/hosts?limit=9999 HTTP/%s\r\n\r\n" % version)
            client.shutdown(socket.SHUT_WR)
            reply = http.client.HTTPResponse(client)
            reply.begin()
            assert len(json.load(reply)["hosts"]) == len(names)
