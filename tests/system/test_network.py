"""The ways in which nanomsg and the network fail, and that the view mends itself after each."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess

import pytest

from debugger import debugged
from harness import BUILD, IS_ROOT, PATIENCE, free_port, is_alive, numbered, shell, wait_for
from wire import PUB, SUB, greet, listener, publish, receive, report, url_of


def decoded(message):
    return json.loads(message.split(b" ", 1)[1])


def test_a_peer_that_greets_and_closes_without_reading_does_not_silence_the_agent(lab, agent):
    aggregator = lab.aggregator()
    with listener(aggregator.report_port) as server:
        agent.configure(["a"], {"j": shell("work")}).with_faults()
        agent.start("--aggregator", aggregator.address)
        with server.accept()[0] as peer:
            peer.sendall(SUB)
    aggregator.start()
    agent.skip_ahead(121)
    aggregator.wait_state("host", "live")


def test_a_connection_that_died_in_silence_is_replaced(agent):
    with listener() as server:
        agent.configure(["a"], {"j": shell("work")}).with_faults()
        agent.start("--aggregator", url_of(server))
        with greet(server.accept()[0], SUB) as silent:
            first = decoded(receive(silent))
            agent.skip_ahead(121)
            with greet(server.accept()[0], SUB) as fresh:
                assert decoded(receive(fresh))["run_id"] == first["run_id"]


def test_a_silent_control_connection_is_replaced(agent):
    with listener() as server:
        agent.configure(["a"], {}).with_faults().start("--control", url_of(server))
        with greet(server.accept()[0], PUB) as silent:
            agent.skip_ahead(31)
            agent.ctl("reload")
            server.accept()[0].close()
            assert silent.recv(1) == b""


@pytest.mark.parametrize("fault", ["abort", "wedge"])
def test_a_helper_that_aborts_or_wedges_is_replaced_and_no_task_notices(lab, agent, fault):
    aggregator = lab.aggregator()
    aggregator.start("--control", aggregator.control, "--stale-after", "999")
    agent.configure(["a"], {"j": shell("work")}).with_faults()
    agent.start("--aggregator", aggregator.address, "--control", aggregator.control)
    aggregator.wait_job("j", running=1)
    old = agent.helpers("bistro-sender") + agent.helpers("bistro-control")
    with contextlib.ExitStack() as debugger:
        for pid in old:
            if fault == "abort":
                os.kill(pid, signal.SIGABRT)
            else:
                debugger.enter_context(debugged(pid))
        wait_for(lambda: agent.skip_ahead(1) or not agent.answers() or not any(map(is_alive, old)))
    wait_for(lambda: not any(os.path.exists(f"/proc/{pid}") for pid in old))
    assert len(old) == 2 and "1 of 1" in aggregator.ctl("pause", "j", "--timeout", PATIENCE)
    assert agent.started() == ["a"]


def test_a_last_report_over_nanomsgs_default_limit_arrives(lab, agent):
    aggregator = lab.aggregator().start()
    jobs = {f"{i:0250}": shell("true", enabled=False) for i in range(4000)}
    agent.configure(["a"], jobs).run_until_done("--aggregator", aggregator.address)
    assert aggregator.wait_state("host", "stopped")["total"] == 4000
    aggregator.stop()
    assert aggregator.query("SELECT length(report) > 1 << 20 FROM hosts", "fleet.db") == [(1,)]


def test_reports_travel_over_ipv6(lab, agent):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("there is no IPv6 loopback")
    aggregator = lab.aggregator()
    aggregator.address = f"tcp://[::1]:{aggregator.report_port}"
    aggregator.start()
    agent.configure(["a"], {}).start("--aggregator", aggregator.address)
    aggregator.wait_state("host", "live")


def test_stray_connections_do_no_harm_and_running_short_of_descriptors_is_said(lab):
    aggregator = lab.aggregator().start(wrapper=["prlimit", "--nofile=50:256"])
    address = ("127.0.0.1", aggregator.report_port)
    with contextlib.ExitStack() as peers:
        peers.enter_context(socket.create_connection(address)).sendall(b"GET / HTTP/1.1\r\n\r\n")
        for _ in range(150):
            peers.enter_context(greet(socket.create_connection(address), PUB))
        aggregator.wait_message("near its limit of 256 open files")
    publish(aggregator, report("a"))
    wait_for(lambda: not aggregator.get("/v1/jobs")["errors"])


def test_the_aggregator_queues_a_crowd_and_will_notice_a_vanished_peer(lab):
    aggregator = lab.aggregator().start()

    def sockets(*flags):
        return subprocess.check_output(["ss", "-tnoH", *flags, f"sport = {aggregator.report_port}"],
                                       text=True)
    assert int(sockets("-l").split()[2]) > 100
    with greet(socket.create_connection(("127.0.0.1", aggregator.report_port)), PUB):
        wait_for(lambda: "keepalive" in sockets())


def test_without_a_key_nanocat_reads_the_reports(agent):
    if not shutil.which("nanocat"):
        pytest.skip("there is no nanocat")
    address = f"tcp://127.0.0.1:{free_port()}"
    with subprocess.Popen(["timeout", str(PATIENCE), "nanocat", "--sub", "--bind", address,
                           "--ascii"], stdout=subprocess.PIPE) as reader:
        agent.configure(["a"], {"j": shell("true")}).start("--aggregator", address)
        line = reader.stdout.readline()
        reader.terminate()
    assert decoded(line)["jobs"][0]["name"] == "j"


class Namespace(contextlib.ExitStack):
    """A private network, with a private /etc/hosts."""

    def __init__(self, hosts):
        super().__init__()
        holder = self.enter_context(subprocess.Popen(
            ["unshare", "--net", "--mount", "sh", "-c",
             'mount --bind "$0" /etc/hosts && ip link set lo up && echo && exec cat', hosts],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        if not holder.stdout.readline():
            self.close()
            pytest.skip("namespaces cannot be made here")
        self.pid = holder.pid
        self.wrapper = ["nsenter", "--net", "--mount", "--target", str(holder.pid)]

    def run(self, *argv, check=True):
        return subprocess.run([*self.wrapper, *map(str, argv)], check=check, text=True,
                              stdout=subprocess.PIPE).stdout


@pytest.mark.skipif(not IS_ROOT, reason="network namespaces need root")
def test_the_view_and_orders_catch_up_after_a_partition_and_a_change_of_address(lab):
    hosts = lab.folder / "hosts"
    hosts.write_text("192.0.2.1 monitor\n")
    near, far = (lab.enter_context(Namespace(hosts)) for _ in range(2))
    near.run("ip", "link", "add", "wire", "type", "veth", "peer", "wire", "netns", far.pid)
    for side, address in ((near, "192.0.2.1/24"), (far, "192.0.2.2/24")):
        side.run("ip", "address", "add", address, "dev", "wire")
        side.run("ip", "link", "set", "wire", "up")
    aggregator, agent = lab.aggregator(), lab.agent()
    aggregator.address = "tcp://*:7400"

    def ctl(*args):
        return near.run(BUILD / "bistroctl", "--server", aggregator.server, *args, check=False)

    def shows(**expected):
        listed = json.loads(ctl("hosts", "--json") or "{}").get("hosts")
        return listed and expected.items() <= listed[0].items()

    aggregator.start("--insecure", "--stale-after", "1", wrapper=near.wrapper, wait=False)
    agent.configure(numbered(2), {"j": shell("work")}).with_faults()
    agent.start("--aggregator", "tcp://monitor", "--control", "tcp://monitor", "--insecure",
                wrapper=far.wrapper)
    wait_for(lambda: shows(running=2))

    near.run("ip", "address", "del", "192.0.2.1/24", "dev", "wire")
    agent.open_gate("n1")
    agent.wait_job("j", done=1)
    wait_for(lambda: shows(state="stale", done=0))
    near.run("ip", "address", "add", "192.0.2.1/24", "dev", "wire")
    wait_for(lambda: shows(state="live", done=1))

    near.run("ip", "address", "del", "192.0.2.1/24", "dev", "wire")
    near.run("ip", "address", "add", "192.0.2.3/24", "dev", "wire")
    hosts.write_text("192.0.2.3 monitor\n")
    agent.open_gate("n2")
    wait_for(lambda: shows(state="stale", done=1))
    assert "0 of 1" in ctl("pause", "j")
    agent.skip_ahead(121)
    agent.ctl("reload")
    wait_for(lambda: shows(done=2) and "1 of 1" in ctl("pauses"))
