"""The examples for mail and for a webhook, run as shipped by a real agent."""

import contextlib
import email
import email.policy
import http.server
import json
import socketserver
import threading

import pytest

from harness import SOURCE, shell, wait_for
from servers import tool

EXAMPLES = SOURCE / "etc/examples"
HOST = "dbé =?UTF-8?B?eA==?= \U0001f418"
NODE = "a\r\n.\r\nBcc: x@example.org"
WORDS = "<!channel> & $(touch pwned) `id` \"q\" \\n %s @/etc/hostname 表"


class MailHandler(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 test\r\n")
        recipients = []
        for line in self.rfile:
            answer = b"250 ok"
            if line.startswith(b"RCPT"):
                recipients.append(line[8:].strip().decode())
                answer = b"550 no such user" if self.server.status else answer
            elif line.startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                self.server.received.append(
                    (recipients, b"".join(iter(self.rfile.readline, b".\r\n"))))
            self.wfile.write(answer + b"\r\n")


class HookHandler(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.received.append((self.path, self.headers["Content-Type"], body))
        self.send_response(self.server.status or 204)
        self.end_headers()

    def log_message(self, *unused):
        pass


@contextlib.contextmanager
def receiver(handler):
    """Setting its status makes it refuse."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), handler) as server:
        server.daemon_threads, server.received, server.status = True, [], None
        server.place = f"127.0.0.1:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield server
        finally:
            server.shutdown()


def fail_a_task(agent, server, *command):
    """Returns what the server gets."""
    tool("curl"), tool("jq")
    agent.name = HOST
    agent.env.update(no_proxy="*", WORDS=WORDS)
    job = shell('printf "%s\\n" "$WORDS" >&2; false', backoff=["fail"])
    notify = {"command": list(map(str, command)), "gather_sec": 0}
    agent.configure([NODE], {"j": job}, agent={"notify": notify}).start(cwd=agent.folder)
    received = wait_for(lambda: server.received)[0]
    assert not (agent.folder / "pwned").exists()
    return received


def test_the_mail_example_keeps_a_tasks_words_as_text_and_says_when_it_fails(agent):
    with receiver(MailHandler) as server:
        recipients, raw = fail_a_task(agent, server, EXAMPLES / "notify-mail", "bistro@example.org",
                                      "a@example.org, b@example.org", f"smtp://{server.place}")
        assert recipients == ["<a@example.org>", "<b@example.org>"]
        assert raw.count(b"\n") == raw.count(b"\r\n") and max(map(len, raw.split(b"\r\n"))) <= 76
        mail = email.message_from_bytes(raw, policy=email.policy.default)
        assert mail["Subject"] == f'[bistro] {HOST}: 1 task of job "j" failed for good'
        assert mail["Bcc"] is None and mail["Date"].datetime and not mail.defects
        headline, sample = mail.get_content().splitlines()
        assert sample.endswith(WORDS) and "Bcc: x@example.org" in sample
        server.status = 550
        assert "550" in agent.ctl("test-notice", status=1)


@pytest.mark.parametrize("status", [302, 500])
def test_the_webhook_example_posts_the_notice_and_says_when_it_fails(agent, status):
    with receiver(HookHandler) as server:
        path, kind, notice = fail_a_task(agent, server, EXAMPLES / "notify-webhook",
                                         f"http://{server.place}/hook")
        assert (path, kind, notice["host"]) == ("/hook", "application/json", HOST)
        [sample] = notice["events"][0]["samples"]
        assert sample["node"] == NODE and sample["message"].endswith(WORDS)
        server.status = status
        assert f"status {status}" in agent.ctl("test-notice", status=1)


def test_the_webhook_example_escapes_text_for_slack_and_can_hide_its_url(agent):
    with receiver(HookHandler) as server:
        (agent.folder / "hook").write_text(f'url = "http://{server.place}/secret"\n')
        path, _, body = fail_a_task(agent, server, EXAMPLES / "notify-webhook", "--slack",
                                    "--config", agent.folder / "hook")
        assert path == "/secret" and body["mrkdwn"] is False
        assert "&lt;!channel&gt; &amp; $(touch pwned)" in body["text"] and "<" not in body["text"]
