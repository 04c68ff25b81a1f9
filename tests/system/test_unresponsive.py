"""A keeper or a helper that is stopped, or held by a debugger, keeps nothing from ending."""

import contextlib
import os
import signal

import pytest

from debugger import debugged
from harness import PATIENCE, is_alive, process_fields, shell, wait_for

TASK = """(setsid sh -c '. "$TOOLS"; trap "" TERM; mark escaped $$; gate never' &);
          trap 'mark asked; exit' TERM; mark start $PPID; gate never"""


def start_task(agent, cgroups=False, **job):
    """Returns the PIDs of its keeper, and of a process that has left its session."""
    agent.configure(["a"], {"j": shell(TASK, **job)}, agent={"cgroups": cgroups},
                    kill_subprocess={"kill_wait_ms": 500}).install().with_faults().start()
    return [int(agent.wait_marks(what, 1)[0][3]) for what in ("start", "escaped")]


def stop(pid):
    os.kill(pid, signal.SIGSTOP)
    wait_for(lambda: process_fields(pid)[0] == "T")


def hurry_until(agent, condition):
    """Runs the clock fast, but leaves a sound process time to answer."""
    def step():
        agent.skip_ahead(1)
        with contextlib.suppress(OSError):
            agent.request("GET", "/healthz")
        return condition()
    wait_for(step)


def test_a_stopped_keeper_is_resumed_and_ends_its_task_as_usual(agent):
    keeper, escapee = start_task(agent)
    os.kill(keeper, signal.SIGSTOP)
    agent.ctl("kill", "j", "a")
    agent.wait_job("j", backoff=1)
    assert agent.marks("asked") and not is_alive(escapee)
    assert f"process {keeper} was stopped by a signal" in agent.log


def test_a_task_that_keeps_stopping_its_keeper_still_times_out(agent):
    job = shell("while kill -STOP $PPID; do sleep 0.01; done", timeout_sec=0.3)
    agent.configure(["a"], {"j": job}).start().wait_job("j", backoff=1)
    assert agent.tasks("j")["a"]["message"].startswith("timed out")


def test_a_stopped_keeper_ends_its_task_when_the_agent_dies(agent):
    keeper, escapee = start_task(agent)
    stop(agent.process.pid)
    stop(keeper)
    agent.stop(signal.SIGKILL)
    wait_for(lambda: not is_alive(escapee) and not is_alive(keeper))


def test_a_stopped_keeper_of_the_previous_agent_does_not_hold_the_next(agent):
    job = shell("trap '' TERM; mark start $PPID; gate go")
    agent.configure(["a"], {"j": job}, kill_subprocess={"kill_wait_ms": 999000}).start()
    keeper = int(agent.wait_marks("start", 1)[0][3])
    agent.stop(signal.SIGKILL)
    stop(keeper)
    agent.open_gate("go")
    agent.start().wait_job("j", done=1)


@pytest.mark.parametrize("how, cgroups", [
    ("timeout", False), ("upgrade, then timeout", False), ("kill", False), ("kill", True),
    ("stop", False)])
def test_a_keeper_that_cannot_be_resumed_is_ended_with_its_task(agent, how, cgroups):
    timeout = {"timeout_sec": 10} if "timeout" in how else {}
    keeper, escapee = start_task(agent, cgroups, cancel=["sh", "-c", '. "$TOOLS"; mark cancel'],
                                 backoff=[9999], **timeout)
    with debugged(keeper):
        if how == "kill":
            agent.ctl("kill", "j", "a")
        elif how == "stop":
            agent.process.terminate()
        elif "upgrade" in how:
            agent.ctl("upgrade")
        hurry_until(agent, lambda: f"keeper {keeper} does not answer" in agent.log)
        if how == "stop":
            assert agent.wait_exit() == 0
        else:
            agent.wait_job("j", backoff=1)
            assert (agent.tasks("j")["a"]["message"] == "timed out") == ("timeout" in how)
        assert agent.marks("cancel") and not is_alive(escapee)
    wait_for(lambda: not process_fields(keeper), "the keeper to be reaped")


def test_a_keeper_that_is_late_but_sound_is_left_to_finish(agent):
    start_task(agent, cancel=["sh", "-c", '. "$TOOLS"; mark cancel; gate go'])
    agent.ctl("kill", "j", "a")
    agent.wait_marks("cancel", 1)
    for _ in range(10):
        agent.skip_ahead(4)
        agent.ctl("status")
    agent.open_gate("go")
    agent.wait_job("j", backoff=1)
    assert len(agent.marks("cancel")) == 1 and "does not answer" not in agent.log


@pytest.mark.parametrize("how", ["reload", "upgrade", "stop"])
def test_a_helper_that_cannot_be_reaped_blocks_nothing(lab, agent, how):
    agent.configure(["a"], {}, agent={"aggregators": [lab.aggregator().address]})
    agent.install().start()
    sender = wait_for(lambda: agent.helpers("bistro-sender"))[0]
    with debugged(sender):
        if how == "reload":
            agent.change({"agent": {"aggregators": []}})
        elif how == "upgrade":
            agent.ctl("upgrade")
        else:
            assert agent.stop() == 0
        wait_for(lambda: not is_alive(sender))
    wait_for(lambda: not process_fields(sender), "the helper to be reaped")


def test_a_stopped_receiver_is_resumed_and_passes_the_fleets_order_on(lab, agent):
    aggregator = lab.aggregator()
    aggregator.start("--control", aggregator.control)
    agent.configure(["a"], {"j": shell("work")})
    agent.start("--aggregator", aggregator.address, "--control", aggregator.control)
    aggregator.wait_job("j", running=1)
    receiver = agent.helpers("bistro-control")
    os.kill(receiver[0], signal.SIGSTOP)
    assert "1 of 1" in aggregator.ctl("pause", "j", "--timeout", PATIENCE)
    assert agent.helpers("bistro-control") == receiver


def test_a_stopped_sender_still_says_goodbye(lab, agent):
    aggregator = lab.aggregator().start()
    agent.configure(["a"], {}).start("--aggregator", aggregator.address)
    aggregator.wait_state("host", "live")
    os.kill(agent.helpers("bistro-sender")[0], signal.SIGSTOP)
    assert agent.stop() == 0
    aggregator.wait_state("host", "stopped")


def test_a_stopped_helper_does_not_outlive_an_agent_that_dies(lab, agent):
    agent.configure(["a"], {}).start("--aggregator", lab.aggregator().address)
    sender = wait_for(lambda: agent.helpers("bistro-sender"))[0]
    stop(agent.process.pid)
    stop(sender)
    agent.stop(signal.SIGKILL)
    wait_for(lambda: not is_alive(sender))
