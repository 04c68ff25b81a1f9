"""Both daemons under other people's clients, and under clients that behave badly."""

import contextlib
import json
import os
import select
import socket
import struct
import subprocess
import urllib.request

import pytest

from harness import BUILD, PATIENCE, free_port, numbered, shell, slots, wait_for
from servers import nginx, prometheus
from wire import SUB, greet, publish, receive, report

MOST_CONNECTIONS = 64
JOBS = b"GET /v1/jobs HTTP/1.1\r\n\r\n"
FORGIVE = b'POST /v1/forgive HTTP/1.1\r\nContent-Length: 12\r\n\r\n{"job": "j"}'


def connect(address):
    client = socket.socket(socket.AF_UNIX if isinstance(address, str) else socket.AF_INET)
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    client.settimeout(PATIENCE)
    client.connect(address)
    return client


def read_all(client):
    return client.makefile("rb").read()


def is_closed(client):
    watcher = select.poll()
    watcher.register(client, select.POLLRDHUP)
    return bool(watcher.poll(0))


def descriptors(daemon):
    return len(os.listdir(f"/proc/{daemon.process.pid}/fd"))


def curl(*args):
    return subprocess.run(["curl", "-sSf", "--noproxy", "*", *map(str, args)], check=True,
                          stdout=subprocess.PIPE, timeout=PATIENCE).stdout


class Fleet:
    """An aggregator, and an agent that obeys it and has done its one task."""

    def __init__(self, lab):
        self.lab = lab
        self.aggregator = lab.aggregator()
        self.aggregator.start("--control", self.aggregator.control)
        self.agent = lab.agent().configure(["a"], {"j": shell("mark start")}, agent={
            "aggregators": [self.aggregator.address], "control": self.aggregator.control})
        self.agent.port = free_port()
        self.agent.start("--listen", f"127.0.0.1:{self.agent.port}")
        self.daemons = self.agent, self.aggregator
        self.aggregator.wait_job("j", done=1)
        wait_for(lambda: b"control_connections 1" in self.aggregator.get("/metrics"))
        self.descriptors = [descriptors(daemon) for daemon in self.daemons]
        self.urls = [f"http://127.0.0.1:{daemon.port}" for daemon in self.daemons]
        self.addresses = [str(self.agent.server), *(("127.0.0.1", d.port) for d in self.daemons)]

    def check(self):
        """Orders still go out, tasks still start, and no descriptor is left."""
        runs = len(self.agent.started())
        assert self.aggregator.request("POST", "/v1/pause", {"job": "j"})[0] == 200
        self.agent.wait_hold("j", "paused")
        self.agent.ctl("rerun", "j", "a")
        assert self.aggregator.request("POST", "/v1/resume", {"job": "j"})[0] == 200
        self.agent.wait_marks("start", runs + 1)
        for daemon, before in zip(self.daemons, self.descriptors):
            wait_for(lambda: descriptors(daemon) <= before, f"{before} descriptors")


@pytest.fixture
def fleet(lab):
    made = Fleet(lab)
    yield made
    made.check()


def test_orders_still_go_out_after_clients_that_close_their_connections(lab):
    aggregator = lab.aggregator()
    aggregator.start("--control", aggregator.control)
    address = "127.0.0.1", aggregator.port
    with greet(socket.create_connection(("127.0.0.1", int(aggregator.control.split(":")[2]))),
               SUB) as host, contextlib.ExitStack() as stack:
        assert aggregator.request("POST", "/v1/pause", {"job": "j", "force": True})[0] == 200
        for client in [stack.enter_context(connect(address)) for _ in range(8)]:
            client.sendall(b"GET /healthz HTTP/1.1\r\nConnection: close\r\n\r\n")
            assert b" 200 " in read_all(client)
        # Each repeat of the order takes descriptors, which get the numbers that those had. A new
        # connection meanwhile would take them instead.
        repeats = 0
        while repeats < 3:
            repeats += b'"pause"' in receive(host)


def test_curl_and_urllib_are_served_in_each_version_of_http(fleet):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    over_the_socket = ["--unix-socket", fleet.agent.server, "http://localhost/v1/jobs"]
    for target in (over_the_socket, *([url + "/v1/jobs"] for url in fleet.urls)):
        for style in (["--http1.0"], ["--http1.0", "-H", "Connection: keep-alive"], ["--http1.1"],
                      ["--http2"], ["-H", "Connection: close"]):
            head, body = curl("-i", *style, *target).split(b"\r\n\r\n")
            assert json.loads(body)["jobs"][0]["done"] == 1
            assert b"Content-Length: %d\r\n" % len(body) in head
        assert b"Content-Type: application/json" in curl("--head", *target)
    for url in fleet.urls:
        for style in (["-H", "Transfer-Encoding: chunked"], ["-H", "Expect: 100-continue"]):
            assert json.loads(curl(*style, "-d", '{"job": "j"}', url + "/v1/forgive"))
        for _ in range(12):
            with opener.open(url + "/v1/jobs", timeout=PATIENCE) as reply:
                assert json.load(reply)["jobs"][0]["done"] == 1


@pytest.mark.parametrize("index", [0, 1], ids=["agent", "aggregator"])
def test_the_guides_nginx_recipe_serves_browsers_and_bistroctl(fleet, index):
    proxy = nginx(fleet.lab, fleet.urls[index])
    site = f"https://127.0.0.1:{proxy.tls_port}"
    for _ in range(12):
        assert proxy.job("j")["done"] == 1
    assert json.loads(curl("--cacert", proxy.certificate, "-H", f"Origin: {site}", "-d",
                           '{"job": "j"}', site + "/v1/forgive"))
    assert "1 of 1 done" in proxy.ctl("wait", "j")


def test_prometheus_scrapes_both_daemons(fleet):
    publish(fleet.aggregator, *(report(f"other{i}", jobs=[]) for i in range(500)))
    server = prometheus(fleet.lab, (fleet.agent.port, {}),
                        (fleet.aggregator.port, {"per_host": ["1"]}))
    wait_for(lambda: server.value('sum(bistro_tasks{bistro_job="j",state="done"})') == 2)
    wait_for(lambda: server.value("count(bistro_host_tasks)") == 501 * 5)
    server.stop()


def test_clients_that_hang_up_halfway_leave_nothing_behind(fleet):
    for address in fleet.addresses:
        for text in (b"", JOBS[:9], JOBS[:-2], JOBS, FORGIVE[:-5], FORGIVE, JOBS * 50):
            for with_a_reset in (0, 1):
                with connect(address) as client:
                    client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER,
                                      struct.pack("ii", with_a_reset, 0))
                    client.sendall(text)


def test_pipelined_requests_are_answered_in_order_though_the_client_has_finished_sending(fleet):
    for address in fleet.addresses:
        with connect(address) as client:
            client.sendall(b"".join(b"GET /v1/host?name=h%d HTTP/1.1\r\n\r\n" % i
                                    for i in range(50)) + FORGIVE)
            client.shutdown(socket.SHUT_WR)
            *refusals, last = read_all(client).split(b"HTTP/1.1 ")[1:]
        assert [b'"h%d\\"' % i in text for i, text in enumerate(refusals)] == [True] * 50
        assert last.startswith(b"200")


def stuff(client, text):
    """Sends text over and over, until the daemon takes no more or the limit is reached."""
    sent = 0
    client.setblocking(False)
    while sent < 100 << 20 and select.select([], [client], [], 0.2)[1]:
        sent += client.send(text[sent % len(text):])
    client.settimeout(PATIENCE)
    return sent


def test_clients_that_never_read_hold_up_no_order_task_upgrade_or_stop(lab):
    fleet = Fleet(lab)
    for address in fleet.addresses:
        assert stuff(lab.enter_context(connect(address)), JOBS * 1000) < 20 << 20
    fleet.descriptors = [fleet.descriptors[0] + 2, fleet.descriptors[1] + 1]
    fleet.check()
    fleet.agent.ctl("upgrade")
    stuff(lab.enter_context(connect(fleet.addresses[0])), JOBS * 1000)
    assert [daemon.stop() for daemon in fleet.daemons] == [0, 0]


def test_a_line_with_no_end_is_refused_without_spinning(fleet):
    for address in fleet.addresses:
        with connect(address) as client:
            with contextlib.suppress(ConnectionError):
                client.sendall(b"POST /v1/pause HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n"
                               + b"0" * 1100000)
            wait_for(lambda: is_closed(client))


def test_at_the_cap_an_idle_connection_goes_before_a_busy_one(fleet):
    for address in fleet.addresses:
        with contextlib.ExitStack() as stack:
            sending, reading = (stack.enter_context(connect(address)) for _ in range(2))
            sending.sendall(JOBS[:9])
            stuff(reading, JOBS * 1000)
            idle = []
            for _ in range(MOST_CONNECTIONS + 10):
                idle.append(stack.enter_context(connect(address)))
                idle[-1].sendall(b"GET /healthz HTTP/1.1\r\n\r\n")
                assert b'"ok"' in idle[-1].recv(4096)
            wait_for(lambda: is_closed(idle[11]))
            assert list(map(is_closed, idle)) == [True] * 12 + [False] * (MOST_CONNECTIONS - 2)
            sending.sendall(JOBS[9:])
            assert b" 200 " in sending.recv(100) and not is_closed(reading)


def test_stalled_clients_cannot_lock_others_out(fleet):
    for address in fleet.addresses:
        with contextlib.ExitStack() as stack:
            for _ in range(MOST_CONNECTIONS):
                stalled = stack.enter_context(connect(address))
                stalled.sendall(b"GET /healthz HTTP/1.1\r\n\r\n" + JOBS[:9])
                assert stalled.recv(100)
            for client in [stack.enter_context(connect(address)) for _ in range(5)]:
                client.sendall(JOBS)
                assert b" 200 " in client.recv(100)


def test_requests_that_wait_for_a_stalled_disk_cannot_pile_up(agent):
    agent.configure(["a"], {"j": shell("true")}).with_faults().start().wait_job("j", done=1)
    body = json.dumps({"statuses": [{"job": "k", "node": "a", "state": "done"}]}).ljust(200000)
    post = f"POST /v1/import HTTP/1.1\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()
    before = descriptors(agent)
    (agent.folder / "stall").touch()
    with contextlib.ExitStack() as stack:
        clients = []
        while not (answered := [c for c in clients[-20:] if select.select([c], [], [], 0)[0]]):
            assert len(clients) < 3 * MOST_CONNECTIONS
            clients.append(stack.enter_context(connect(str(agent.server))))
            clients[-1].sendall(post)
            assert agent.answers()
        assert b"waiting for the disk" in answered[0].recv(4096)
        assert descriptors(agent) <= before + MOST_CONNECTIONS and agent.job("j")["done"] == 1
    (agent.folder / "stall").unlink()
    wait_for(lambda: agent.request("POST", "/v1/import", body.encode())[0] == 200)


@contextlib.contextmanager
def following(server, *args):
    with subprocess.Popen([BUILD / "bistroctl", "--server", server, *args], text=True,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        try:
            yield process
        finally:
            process.kill()


def test_wait_and_watch_ride_out_a_restart_of_the_aggregator_behind_nginx(lab, agent):
    aggregator = lab.aggregator().start()
    publish(aggregator, report("host"))
    proxy = nginx(lab, aggregator.server)
    with following(proxy.server, "wait", "j", "--max-age", "1h") as waiting, \
            following(proxy.server, "status", "--watch", "--json") as watching:
        wait_for(lambda: proxy.answered(200, "/v1/job?") and watching.stdout.readline())
        aggregator.stop()
        assert "proxy" in proxy.ctl("status", status=1)
        wait_for(lambda: proxy.answered(502, "/v1/job?") and proxy.answered(502, "/v1/jobs") > 1)
        assert "timed out" in proxy.ctl("wait", "j", "--timeout", "0.3", status=3)
        publish(aggregator.start(), report("host", 2, done=2, job={"waiting": 0}))
        assert waiting.wait(PATIENCE) == 0
        assert any('"finished":true' in line for line in watching.stdout)


def test_follow_and_upgrade_ride_out_the_agents_absence_behind_nginx(lab, agent):
    port = free_port()
    agent.configure(numbered(2), {"j": shell("gate $BISTRO_NODE; echo from $BISTRO_NODE")},
                    {"instance": {"io": slots(1)}}, agent={"listen": f"127.0.0.1:{port}"}).start()
    proxy = nginx(lab, f"http://127.0.0.1:{port}")
    assert "Upgraded" in proxy.ctl("upgrade")
    agent.open_gate("n1")
    with following(proxy.server, "logs", "j", "--follow", "--stream", "stdout") as follower:
        assert follower.stdout.readline().endswith("from n1\n")
        agent.wait_job("j", done=1)
        agent.stop()
        wait_for(lambda: proxy.answered(502, "/v1/logs"))
        agent.start().open_gate("n2")
        assert follower.stdout.readline().endswith("from n2\n")


def test_a_new_failure_is_not_given_the_cause_of_an_old_one(lab):
    aggregator = lab.aggregator().start()
    with following(aggregator.server, "status", "--watch") as watching:
        assert watching.stdout.readline()
        aggregator.stop()
        assert any("nothing is listening" in line for line in watching.stdout)
        with socket.create_server(("127.0.0.1", aggregator.port)) as mute:
            mute.settimeout(PATIENCE)
            for _ in range(2):
                with mute.accept()[0] as client:
                    client.recv(4096)
        watching.kill()
        assert "no reply from" in watching.stdout.read()
