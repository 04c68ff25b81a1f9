"""Presses Tab in a real bash."""

import os
import pty
import re
import select
import shlex
import subprocess

import pytest

from harness import BUILD, PATIENCE, SOURCE, run, shell

# Each Control-T prints the line as it stands, and Meta-* has put every match on it.
BASHRC = r"""
    . /usr/share/bash-completion/bash_completion
    . "$COMPLETION"
    bind -x '"\C-t": printf "<<%s>>" "$READLINE_LINE"'
    PS1=ready
"""
ALL = "\x1b*"


class Terminal:
    def __init__(self, fd):
        self.fd = fd

    def expect(self, pattern):
        seen = b""
        while not (found := re.search(pattern, seen)):
            assert select.select([self.fd], [], [], PATIENCE)[0], seen
            seen += os.read(self.fd, 65536)
        return found

    def words(self, keys):
        """The words on the line after these keys."""
        os.write(self.fd, keys.encode() + b"\x14\x15")
        return shlex.split(self.expect(rb"<<(.*)>>")[1].decode())

    def offers(self, line):
        return set(self.words(line + ALL)) - set(line.split())


@pytest.fixture
def terminal(agent):
    (agent.folder / "bashrc").write_text(BASHRC)
    ours, theirs = pty.openpty()
    env = {"PATH": f"{BUILD}:/usr/bin:/bin", "HOME": agent.folder, "INPUTRC": "/dev/null",
           "TERM": "dumb", "LANG": "C.UTF-8", "BISTRO_SERVER": agent.server,
           "COMPLETION": SOURCE / "etc/completion/bistroctl"}
    with subprocess.Popen(["setsid", "--ctty", "bash", "--rcfile", "bashrc", "-i"], env=env,
                          cwd=agent.folder, stdin=theirs, stdout=theirs, stderr=theirs) as bash:
        try:
            made = Terminal(ours)
            made.expect(b"ready")
            yield made
        finally:
            bash.kill()
            os.close(ours)
            os.close(theirs)


def listed(program, pattern):
    text = re.sub(r"Examples:.*?\n\n", "", run(program, "--help").stdout, flags=re.S)
    return set(re.findall(rf"^  ({pattern})", text, re.M))


def test_every_command_and_flag_is_offered(terminal):
    commands = listed("bistroctl", "[a-z][-a-z]+")
    assert "status" in commands and terminal.offers("bistroctl ") == commands
    flags = set().union(*(terminal.offers(f"bistroctl {command} --") for command in commands))
    assert flags == listed("bistroctl", "--[-a-z]+")
    for daemon in "bistro-agent", "bistro-aggregator":
        assert terminal.offers(f"{daemon} --") == listed(daemon, "--[-a-z]+")


def test_a_command_is_offered_only_its_own_flags(terminal):
    assert {"--follow", "--json"} <= terminal.offers("bistroctl logs --")
    assert terminal.offers("bistroctl tasks --fol") == set()


def test_the_values_of_flags_are_completed(terminal):
    assert terminal.words("bistroctl tasks --state b\t")[-1] == "backoff"
    assert terminal.words("bistroctl tasks --state=f\t")[-1] == "--state=failed"
    assert terminal.words("bistroctl hosts --state l\t")[-1] == "live"
    assert terminal.offers("bistroctl logs --stream ") == {"stdout", "stderr", "events"}
    assert terminal.words("bistro-agent --config bashr\t")[-1] == "bashrc"


def test_job_and_node_names_come_from_the_daemon(terminal, agent):
    agent.configure(["a:1", "b"], {"vacuum": shell("true"), "backfill": shell("true")}).start()
    agent.wait_job("vacuum", done=2)
    assert terminal.offers("bistroctl forgive ") == {"vacuum", "backfill"}
    assert terminal.offers("bistroctl logs --since 1h vacuum ") == {"a:1", "b"}
    assert terminal.words("bistroctl kill vacuum a:\t")[-1] == "a:1"
    assert terminal.offers("bistroctl --server nowhere forgive ") == set()


def test_the_aggregator_named_on_the_line_is_asked(terminal, agent, lab):
    aggregator = lab.aggregator().start()
    lab.agent("other").configure(["a"], {"vacuum": shell("true")}).start(
        "--aggregator", aggregator.address)
    aggregator.wait_job("vacuum", done=1)
    assert terminal.offers(f"bistroctl --server {aggregator.server} wait ") == {"vacuum"}
    assert terminal.offers(f"bistroctl --server {aggregator.server} forget ") == {"other"}


def test_an_awkward_name_is_quoted_and_never_run(terminal, agent):
    name = "it's \"a\" {job} $(touch ran) é"
    agent.configure(["a"], {name: shell("true")}).start()
    agent.wait_job(name, done=1)
    assert terminal.words("bistroctl logs i\t\t") == ["bistroctl", "logs", name, "a"]
    assert not (agent.folder / "ran").exists()
