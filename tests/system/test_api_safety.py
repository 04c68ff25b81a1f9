"""Who may use the API, and how much of it."""

import http.client
import json
import select
import socket
import stat

import pytest

from harness import SOURCE, free_port, run, shell, wait_for

SAVE = {"x": {"handler": "save_job", "job_id": "new", "job": shell("true")}}


def over_tcp(agent, port, method, path, body=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port)
    return agent.request(method, path, body, headers, connection)


@pytest.fixture
def port(agent):
    agent.configure(["a"], {}, agent={"allow_job_edits": True})
    return free_port()


def test_the_socket_is_0660(agent, port):
    assert stat.S_IMODE(agent.start(umask=0).server.stat().st_mode) == 0o660


def test_beyond_loopback_needs_a_token_or_a_key(agent, port):
    for flags, message in ((["--listen", "0.0.0.0:7401"], "requires --token-file"),
                           (["--aggregator", "tcp://monitor.example"], "requires --key-file")):
        result = agent.inspect("--check", *flags)
        assert result.returncode == 2 and message in result.stderr
    assert agent.inspect("--check", "--listen", "0.0.0.0:7401", "--token-file", "t",
                         "--aggregator", "tcp://monitor.example", "--insecure").returncode == 0


def test_with_a_token_tcp_needs_it_and_the_socket_does_not(agent, port):
    token = agent.folder / "token"
    token.write_text("s3cret\r\n")
    agent.start("--listen", f"127.0.0.1:{port}", "--token-file", token)
    for offered in ("", "Bearer s3cre", "Bearer s3crett", "s3cret"):
        assert over_tcp(agent, port, "POST", "/", SAVE, Authorization=offered)[0] == 401
    assert over_tcp(agent, port, "GET", "/healthz")[0] == 200 and agent.job("new") == {}
    assert over_tcp(agent, port, "POST", "/", SAVE, Authorization="Bearer s3cret") == (
        200, {"x": {"data": "saved"}})
    server = ["--server", f"127.0.0.1:{port}"]
    assert "token is missing or wrong" in run("bistroctl", *server, "status").stderr
    assert "new" in run("bistroctl", *server, "--token-file", token, "status").stdout


def test_job_edits_over_tcp_always_need_the_token(agent, port):
    agent.start("--listen", f"127.0.0.1:{port}")
    assert "need a token" in over_tcp(agent, port, "POST", "/", SAVE)[1]["x"]["error"]
    assert over_tcp(agent, port, "GET", "/v1/jobs")[1]["jobs"] == []


@pytest.mark.parametrize("headers", [
    {"Origin": "http://site.example"}, {"Origin": "null"}, {"Origin": "http://127.0.0.1:1"},
    {"Host": "site.example"}, {"Host": "site.example", "Origin": "http://site.example"},
    {"Host": "127.0.0.1.site.example"}])
def test_a_web_page_cannot_drive_the_api(agent, port, headers):
    agent.start("--listen", f"127.0.0.1:{port}")
    assert over_tcp(agent, port, "POST", "/v1/reload", **headers)[0] == 403
    assert over_tcp(agent, port, "GET", "/v1/reload")[0] == 405
    assert "reloaded" not in agent.log


def connect(agent):
    client = socket.socket(socket.AF_UNIX)
    client.settimeout(60)
    client.connect(str(agent.server))
    return client


@pytest.mark.parametrize("request_text, status", [
    (b"POST / HTTP/1.1\r\nContent-Length: 2000000\r\n\r\n", b"413"),
    (b"GET /v1/jobs HTTP/1.1\r\nX: " + b"x" * 20000 + b"\r\n\r\n", b"400")], ids=["body", "header"])
def test_bodies_and_headers_are_bounded(agent, port, request_text, status):
    with connect(agent.start()) as client:
        client.sendall(request_text)
        assert client.recv(100).split()[1] == status


def test_idle_connections_are_closed(agent, port):
    with connect(agent.with_faults().start()) as client:
        agent.get("/healthz")
        agent.skip_ahead(20)
        agent.get("/healthz")
        assert not select.select([client], [], [], 0)[0]
        agent.skip_ahead(11)
        agent.get("/healthz")
        agent.get("/healthz")
        assert select.select([client], [], [], 0)[0] and client.recv(1) == b""


def test_errors_are_a_status_and_a_message(agent):
    agent.configure(["a"], {"vacuum": shell("true")}).start()
    for method, path, body, status, message in (
            ("GET", "/v1/nothing", None, 404, "no route"),
            ("GET", "/v1/hosts?limit=-1", None, 400, '"limit" must be'),
            ("GET", "/v1/tasks?job=vacum", None, 404, 'did you mean "vacuum"?'),
            ("GET", "/v1/logs?regex=%28", None, 400, "bad regular expression"),
            ("POST", "/v1/kill", b"{", 400, "invalid JSON"),
            ("POST", "/v1/import", {"statuses": [{"job": "j"}]}, 400, "status 1")):
        reply = agent.request(method, path, body)
        assert reply[0] == status and message in reply[1]["error"]


def test_every_kept_fuzz_input_gets_an_answer(agent):
    agent.configure(["a"], {"j": shell("true")}, enabled=False,
                    agent={"allow_job_edits": True}).start()
    for file in (SOURCE / "tests/fuzz/corpus/api").iterdir():
        path, body = file.read_bytes().split(b"\n", 1)
        status, _ = agent.request("POST" if body else "GET", "/" + path.decode(), body or None)
        assert status in (200, 400, 404), file


def test_secrets_in_env_are_never_served_or_reported(lab, agent):
    aggregator = lab.aggregator().start()
    secret = {"PGPASSWORD": "hunter2"}
    agent.configure(["a"], {
        "good": shell('[ "$PGPASSWORD" ] && exit 1', env=secret),
        "no-owner": {"exec": ["true"], "env": secret},
        "bad-env": shell("true", env={"A": ["hunter2"], "B=hunter2": ""}),
        "list-env": shell("true", env=["A=hunter2"]), "text-env": shell("true", env="A=hunter2"),
        "misspelt": shell("true", evn=secret)}).start("--aggregator", aggregator.address)
    aggregator.wait_job("good", backoff=1)
    seen = [agent.log, agent.ctl("reload"), agent.ctl("export"), agent.call("jobs"),
            agent.call("errors"), aggregator.get("/v1/jobs"), aggregator.get("/v1/hosts"),
            *(agent.get("/v1/" + route) for route in ("jobs", "hosts", "tasks", "logs", "agent"))]
    assert wait_for(lambda: agent.job("bad-env")["errors"]) and "hunter2" not in json.dumps(seen)
