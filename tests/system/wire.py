"""Speaks nanomsg over raw TCP, to stand in for hosts and for aggregators."""

import json
import socket
import struct

from harness import PATIENCE, wait_for

PUB, SUB = b"\0SP\0\0\x20\0\0", b"\0SP\0\0\x21\0\0"


def greet(peer, role):
    peer.settimeout(PATIENCE)
    peer.sendall(role)
    peer.recv(8, socket.MSG_WAITALL)
    return peer


def send(peer, message):
    peer.sendall(struct.pack(">Q", len(message)) + message)


def receive(peer):
    def exactly(count):
        data = b""
        while len(data) < count:
            more = peer.recv(count - len(data))
            assert more, "the connection has closed"
            data += more
        return data
    return exactly(struct.unpack(">Q", exactly(8))[0])


def listener(port=0):
    server = socket.create_server(("127.0.0.1", port))
    server.settimeout(PATIENCE)
    return server


def url_of(server):
    return f"tcp://127.0.0.1:{server.getsockname()[1]}"


def publish(aggregator, *messages):
    """Sends them as an agent would, and waits until they are counted."""
    def count():
        return sum(aggregator.get("/v1/jobs")["reports"].values())
    expected = count() + len(messages)
    with greet(socket.create_connection(("127.0.0.1", aggregator.report_port)), PUB) as peer:
        for message in messages:
            send(peer, message)
        wait_for(lambda: count() >= expected)


def report(host, sequence=1, done=1, job=None, **more):
    """Of one job, "j", unless `jobs` is given. `job` adds to it."""
    job = {"name": "j", "waiting": 1, "done": done, **(job or {})}
    return b"bistro.report.1 " + json.dumps({
        "host": host, "run_id": "1", "sequence": sequence, "known": True, "jobs": [job], **more,
    }).encode()
