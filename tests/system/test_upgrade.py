"""The in-place upgrade."""

import json
import os
import signal

import pytest

from harness import is_alive, protocol, shell, slots, wait_for


def test_tasks_carry_on_with_their_output_exit_codes_and_resources(lab, agent):
    aggregator = lab.aggregator().start()
    job = shell('echo before; work "$BISTRO_IDS_IO"; echo after; [ $BISTRO_NODE != b ] || exit 7')
    agent.configure(["a", "b", "c"], {"j": job}, {"instance": {"io": {**slots(2), "ids": True}}})
    agent.install().start("--aggregator", aggregator.address).wait_marks("start", 2)
    aggregator.wait_job("j", running=2)
    agent.install()
    assert os.readlink(f"/proc/{agent.process.pid}/exe").endswith("(deleted)")
    assert "Upgraded in place" in agent.ctl("upgrade")
    assert os.readlink(f"/proc/{agent.process.pid}/exe") == str(agent.program)
    agent.wait_job("j", running=2, waiting=1)

    agent.open_gate("b")
    assert agent.wait_marks("start", 3)[2] == ("start", "j", "c", "1")
    agent.open_gate("a", "c")
    aggregator.wait_job("j", done=2, backoff=1)
    assert agent.tasks("j")["b"]["message"] == "exited with status 7"
    lines = agent.get("/v1/logs?node=a&stream=stdout")["lines"]
    assert [line["text"] for line in lines] == ["before\n", "after\n"]
    assert lines[0]["run"] == lines[1]["run"] and (len(agent.started()), agent.peak()) == (3, 2)
    aggregator.stop()
    # A goodbye, or a new run, would have retired the first run's ID.
    assert aggregator.query("SELECT retired_runs FROM hosts", "fleet.db") == [("",)]


def test_timeouts_kills_and_crash_cover_survive_repeated_upgrades(agent):
    waits = "mark start $$; gate never"
    agent.configure(["a"], {"slow": shell(waits, timeout_sec=3), "killed": shell(waits),
                            "left": shell(waits)}).install().start().wait_marks("start", 3)
    descriptors = []
    for count in (1, 2, 3):
        agent.process.send_signal(signal.SIGUSR2)
        wait_for(lambda: agent.log.count("upgraded in place") == count)
        descriptors.append(len(os.listdir(f"/proc/{agent.process.pid}/fd")))
    assert descriptors[2] <= descriptors[0] + 2
    agent.ctl("kill", "killed", "a")
    agent.wait_job("killed", backoff=1)
    agent.wait_job("slow", backoff=1)
    assert agent.tasks("slow")["a"]["message"] == "timed out"
    pid = agent.marks("start", "left")[0][3]
    assert is_alive(pid)
    agent.stop(signal.SIGKILL)
    wait_for(lambda: not is_alive(pid))


def test_the_task_of_a_deleted_job_survives_with_its_status(agent):
    agent.configure(["a"], {"j": protocol(
        """[ $BISTRO_ATTEMPT = 1 ] && echo '{"result":"incomplete","data":{"a":1}}' >$2 ||
           work""")},
        working_wait=0).install().start().wait_marks("start", 1)
    agent.change({"bistro_job->j": None})
    agent.ctl("upgrade")
    agent.open_gate("a")
    rows = wait_for(lambda: agent.query("SELECT data FROM statuses WHERE attempts = 2"))
    assert json.loads(rows[0][0])["a"] == 1


@pytest.mark.parametrize("spoil, message", [
    (lambda agent: agent.program.unlink(), "No such file"),
    (lambda agent: agent.script("installed", "exit 1"), "exited with status 1"),
    (lambda agent: agent.script("installed", "true"), "does not answer as bistro-agent does"),
    (lambda agent: agent.script("installed", """echo '{"handover_version": 0}'"""), "too old"),
    (lambda agent: agent.drop_in("a.json", {"bistro_settings": {"scheduler": "x"}}), "not one of"),
    (lambda agent: agent.drop_in("a.json", {"agent": {"key_file": "/none"}}), "/none: cannot read"),
    (lambda agent: agent.drop_in("a.json", {"agent": {"listen": "127.0.0.1:1"}}), "a restart"),
], ids=["missing", "crashes", "other-program", "older", "bad-config", "no-key", "new-port"])
def test_an_upgrade_that_would_fail_is_refused_and_nothing_is_disturbed(agent, spoil, message):
    agent.configure(["a"], {"j": shell("work")}).install().start().wait_marks("start", 1)
    spoil(agent)
    assert message in agent.ctl("upgrade", status=1)
    agent.open_gate("a")
    agent.wait_job("j", done=1)
    assert agent.started() == ["a"] and agent.get("/v1/agent")["upgrades"] == 0


def test_an_upgrade_waits_until_results_are_saved(agent):
    agent.configure(["a"], {"j": shell("work")}).install().with_faults().start()
    agent.wait_marks("start", 1)
    (agent.folder / "stall").touch()
    agent.open_gate("a")
    agent.wait_hold("j", "slow disk")
    agent.process.send_signal(signal.SIGUSR2)
    agent.wait_hold("j", "being upgraded")
    assert agent.get("/v1/agent")["upgrades"] == 0
    (agent.folder / "stall").unlink()
    wait_for(lambda: "upgraded in place" in agent.log)
    agent.wait_job("j", done=1)
    assert agent.started() == ["a"]
