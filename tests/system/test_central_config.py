"""agent.config_commands, with real curl and a server on loopback."""

import http.server
import json
import threading

import pytest

from harness import shell, slots, wait_for


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(self.server.status)
        self.end_headers()
        self.wfile.write(self.server.body.encode())

    def log_message(self, *args):
        pass


@pytest.fixture
def server(agent):
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as made:
        made.status, made.body = 200, json.dumps({"bistro_job->first": shell("true")})
        command = ["curl", "-fsS", "--noproxy", "*", f"http://127.0.0.1:{made.server_port}/"]
        agent.configure(["a"], {}, {"instance": {"io": slots(1)}},
                        agent={"config_commands": [{"command": command, "every_sec": 0.1}]})
        thread = threading.Thread(target=made.serve_forever, args=[0.02])
        thread.start()
        yield made
        made.shutdown()
        thread.join()


def limit_of(agent):
    return agent.get("/v1/resources")["resources"][0]["limit"]


def with_limit(limit):
    return {"bistro_settings": {"resources": {"instance": {"io": {"limit": limit}}}}}


def test_output_merges_between_the_file_and_the_drop_ins(agent, server):
    agent.start().wait_job("first", done=1)
    server.body = json.dumps({**with_limit(5), "bistro_job->second": shell("true")})
    agent.wait_job("second", done=1)
    assert (agent.job("first"), limit_of(agent)) == ({}, 5)
    agent.change(with_limit(2))
    assert limit_of(agent) == 2


def test_an_agent_boots_with_the_source_down_on_the_last_good_output(agent, server):
    agent.start().wait_job("first", done=1)
    server.body = '{"bistro_settings": {"scheduler": "fifo"}}'
    agent.wait_message("the new output of config command 1 is not used")
    agent.stop()
    server.status = 503
    agent.start().wait_job("first", done=1)
    agent.wait_message("503")
    server.status, server.body = 200, "{}"
    wait_for(lambda: not agent.get("/v1/jobs")["errors"] and not agent.job("first"))


@pytest.mark.parametrize("body", ["", "<html>", '{"bistro_job->first": {'])
def test_a_bad_output_removes_no_job_and_blocks_no_local_edit(agent, server, body):
    agent.start().wait_job("first", done=1)
    server.body = body
    agent.wait_message("config command 1")
    agent.change(with_limit(3))
    assert (agent.job("first")["done"], limit_of(agent)) == (1, 3)


def test_with_no_output_ever_the_agent_refuses_to_start(agent, server):
    server.status = 503
    assert "no earlier output is kept" in agent.run_until_done(status=2).log
