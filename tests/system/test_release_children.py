"""What becomes of the last release's child processes when it is upgraded in place."""

import os
import signal

import pytest

from debugger import debugged
from harness import RELEASED, is_alive, process_fields, shell, source, sourced, wait_for

pytestmark = pytest.mark.skipif(not (RELEASED / "commit").exists(),
                                reason="the last release is built only from a git clone")

# timeout(1) moves to a process group of its own. Only the first run of a command hangs.
HANGS_ONCE = """if mkdir "$0.ran" 2>/dev/null; then
    mark child $$
    sh -c '. "$TOOLS"; mark child $$; gate never' &
    timeout 999 sh -c '. "$TOOLS"; mark child $$; gate never'
fi
"""


@pytest.mark.parametrize("use", ["node script", "config command"])
def test_a_running_command_of_the_release_is_ended_and_reaped(agent, use):
    command = agent.script("command", "echo {}")
    if use == "node script":
        agent.configure(sourced(source("script", script=command, refresh_sec=0.05,
                                       timeout_sec=999)), {})
    else:
        agent.configure(["a"], {}, agent={"config_commands": [
            {"command": [command], "every_sec": 0.05, "timeout_sec": 999}]})
    agent.install(RELEASED).start(start_new_session=True)
    agent.script("command", HANGS_ONCE + "echo {}")
    first, *rest = sorted(int(line[3]) for line in agent.wait_marks("child", 3))
    agent.install().ctl("upgrade")
    assert not any(map(is_alive, rest))
    wait_for(lambda: not process_fields(first), "the command to be reaped")


def test_the_helpers_of_the_release_are_replaced_and_reaped(lab, agent):
    aggregator = lab.aggregator()
    agent.configure(["a"], {"j": shell("true")},
                    agent={"aggregators": [aggregator.address], "control": aggregator.control})
    agent.install(RELEASED).start().wait_job("j", done=1)
    old = [agent.helpers(f"bistro-{role}")[0] for role in ("sender", "control", "keeper")]
    for pid in old:
        os.kill(pid, signal.SIGSTOP)
    agent.install().ctl("upgrade")
    wait_for(lambda: not any(map(process_fields, old)), "the helpers to be reaped")


def test_a_keeper_of_the_release_that_cannot_be_resumed_is_ended_by_a_kill(agent):
    agent.configure(["a"], {"j": shell("mark start $PPID; mark task $$; gate never",
                                       backoff=[9999])}, kill_subprocess={"kill_wait_ms": 100})
    task = int(agent.install(RELEASED).start().wait_marks("task", 1)[0][3])
    with debugged(int(agent.marks("start")[0][3])):
        agent.install().ctl("upgrade")
        assert is_alive(task)
        agent.ctl("kill", "j", "a")
        agent.wait_job("j", backoff=1)
        assert not is_alive(task)
