"""Probes, node scripts, config commands and every other child that is not a task."""

import os
import resource
import signal
from pathlib import Path

import pytest

from harness import IS_ROOT, is_alive, process_fields, shell, source, sourced, wait_for

# A grandchild that has left the session, lost its parent, closed its pipes and ignores TERM.
ESCAPE = """echo "$(setsid sh -c '. "$TOOLS"; trap "" TERM; mark escaped $$; exec >&- 2>&-
    gate never' &)" >/dev/null;"""
NO_CGROUPS = {"cgroups": False}


def as_probe(agent, program, **timing):
    agent.configure(["a"], {}, agent=NO_CGROUPS, throttles={
        "lag": {"probe": [program], "hold_above": 5, "every_sec": 999, "timeout_sec": 999,
                **timing}})
    return "echo 1"


def as_node_script(agent, program, **timing):
    agent.configure(sourced(source("script", script=program, **{"timeout_sec": 999, **timing})),
                    {"j": shell("true")}, agent=NO_CGROUPS)
    return "echo a"


def as_config_command(agent, program, **timing):
    agent.configure(["a"], {}, agent={**NO_CGROUPS, "config_commands": [
        {"command": [program], "every_sec": 999, "timeout_sec": 999, **timing}]})
    return "echo {}"


def as_nvidia_smi(agent, program):
    agent.env["PATH"] = f"{agent.folder}:{os.environ['PATH']}"
    (agent.folder / "nvidia-smi").symlink_to(program)
    agent.configure(["a"], {}, {"worker": {"gpu": {"limit": 1, "default": 0}}}, agent=NO_CGROUPS,
                    physical_resources={"gpu_card": {"logical_resource": "gpu"}})
    return "echo 'GPU 0'"


WITH_TIMEOUTS = [as_probe, as_node_script, as_config_command]


def set_up(agent, use, body, **timing):
    """Makes the agent run a script that does body, and then gives a good answer."""
    answer = use(agent, str(agent.folder / "command"), **timing)
    agent.script("command", f"{body}\n{answer}")
    return agent


def marked(agent, what, count=1):
    return [int(line[3]) for line in agent.wait_marks(what, count)]


def wait_gone(pids):
    wait_for(lambda: not any(map(is_alive, pids)), f"the end of {pids}")


def children(agent):
    """Zombies too."""
    return [int(folder.name) for folder in Path("/proc").glob("[0-9]*")
            if (process_fields(folder.name) or "??")[1] == str(agent.process.pid)]


@pytest.mark.parametrize("use", [*WITH_TIMEOUTS, as_nvidia_smi])
def test_a_command_starts_as_cleanly_as_a_task(agent, use):
    def spoil():
        signal.signal(signal.SIGQUIT, signal.SIG_IGN)
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
        resource.setrlimit(resource.RLIMIT_NOFILE,
                           (300, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))

    set_up(agent, use, "exec sleep 1000")
    agent.env.update(NOTIFY_SOCKET="@x", WATCHDOG_USEC="1", KEPT="yes")
    with open(agent.config_path) as stray:
        agent.start(preexec_fn=spoil, pass_fds=[stray.fileno()], stdin=stray, wait=False)
    warden = wait_for(lambda: agent.helpers("bistro-warden"))[0]
    pid = wait_for(lambda: agent.helpers("sleep", parent=warden))[0]
    wait_for(lambda: process_fields(pid)[0] == "S")
    folder = Path(f"/proc/{pid}")
    assert sorted(os.listdir(folder / "fd")) == ["0", "1", "2"]
    assert os.readlink(folder / "fd/0") == "/dev/null"
    status = dict(line.split(":\t") for line in open(folder / "status") if ":\t" in line)
    assert int(status["SigIgn"], 16) == int(status["SigBlk"], 16) == 0
    assert resource.prlimit(pid, resource.RLIMIT_NOFILE)[0] == 300
    assert os.getpgid(pid) == pid and os.getsid(pid) != os.getsid(agent.process.pid)
    names = {item.split("=")[0] for item in (folder / "environ").read_text().split("\0")}
    assert "KEPT" in names and not {"NOTIFY_SOCKET", "WATCHDOG_USEC"} & names
    agent.stop(signal.SIGKILL)


@pytest.mark.parametrize("use", [*WITH_TIMEOUTS, as_nvidia_smi])
def test_what_a_command_leaves_behind_ends_when_it_exits(agent, use):
    set_up(agent, use, ESCAPE).start()
    wait_gone(marked(agent, "escaped"))
    wait_for(lambda: not agent.helpers("bistro-warden"))
    assert "error" not in agent.log


@pytest.mark.parametrize("use", WITH_TIMEOUTS)
def test_a_commands_whole_tree_is_gone_before_its_timeout_is_reported(agent, use):
    set_up(agent, use, ESCAPE + "gate never", timeout_sec=1)
    pids = marked(agent.start(wait=False, **agent.as_ordinary_user()), "escaped")
    wait_for(lambda: "timed out after 1 s" in agent.log)
    assert not is_alive(pids[0])
    if use == as_config_command:
        assert agent.wait_exit() == 2


@pytest.mark.parametrize("use, number", [
    (as_probe, signal.SIGTERM), (as_node_script, signal.SIGTERM),
    *((use, signal.SIGKILL) for use in [*WITH_TIMEOUTS, as_nvidia_smi])])
def test_a_commands_whole_tree_ends_with_the_agent(agent, use, number):
    set_up(agent, use, ESCAPE + "gate never").start(wait=number == signal.SIGTERM)
    pids = marked(agent, "escaped") + agent.helpers("bistro-warden")
    agent.stop(number)
    wait_gone(pids)


def test_the_tree_of_the_upgrades_check_ends_with_it(agent):
    agent.configure(["a"], {}, agent=NO_CGROUPS).install().start()
    agent.script("installed", ESCAPE + "exit 1")
    assert "exited with status 1" in agent.ctl("upgrade", status=1)
    assert not is_alive(marked(agent, "escaped")[0])


def test_the_tree_of_a_cancel_command_ends_with_it(agent):
    job = shell("work", cancel=[agent.script("cancel", ESCAPE)])
    agent.configure(["a"], {"j": job}, agent=NO_CGROUPS).start().wait_marks("start", 1)
    agent.ctl("kill", "j", "a")
    agent.wait_job("j", backoff=1)
    assert not is_alive(marked(agent, "escaped")[0])


@pytest.mark.parametrize("then", ["timeout", "crash"])
def test_a_stopped_warden_keeps_no_command_alive(agent, then):
    set_up(agent, as_probe, ESCAPE + "gate go; kill -STOP $PPID; gate never",
           timeout_sec=1 if then == "timeout" else 999).start()
    pids = marked(agent, "escaped") + agent.helpers("bistro-warden")
    if then == "crash":
        agent.process.send_signal(signal.SIGSTOP)
    agent.open_gate("go")
    if then == "crash":
        wait_for(lambda: process_fields(pids[1])[0] == "T")
        agent.stop(signal.SIGKILL)
    wait_gone(pids)


def test_the_session_of_a_warden_that_dies_is_ended(agent):
    set_up(agent, as_node_script, """timeout 999 sh -c '. "$TOOLS"; mark query $$; gate never'""")
    query = marked(agent.start(), "query")[0]
    os.kill(agent.helpers("bistro-warden")[0], signal.SIGKILL)
    wait_for(lambda: "its warden died" in agent.log)
    assert not is_alive(query)


def test_a_frequent_probe_reuses_its_warden_which_leaves_when_it_is_not_needed(agent):
    set_up(agent, as_probe, "mark run $PPID", every_sec=0.02).start()
    first, second = marked(agent, "run", 2)[:2]
    assert first == second
    os.kill(first, signal.SIGKILL)
    wait_for(lambda: marked(agent, "run")[-1] != first)
    agent.change({"bistro_settings": {"throttles": None}})
    wait_for(lambda: not children(agent))


@pytest.mark.skipif(not IS_ROOT, reason="needs root")
def test_a_probe_that_survives_kill_is_not_run_beside_itself_and_holds_back_an_upgrade(agent):
    as_another_user = "setpriv --reuid=65534 sh -c '. \"$TOOLS\"; mark query $$; gate go'"
    set_up(agent, as_probe, as_another_user, every_sec=0.05, timeout_sec=0.5)
    # Without this capability, root cannot signal another user's process.
    agent.install().with_faults().start(wrapper=["setpriv", "--bounding-set", "-kill"])
    wait_for(lambda: "survives KILL" in str(agent.get("/v1/throttles")))
    agent.process.send_signal(signal.SIGUSR2)
    wait_for(lambda: agent.skip_ahead(5) or not agent.answers() or "not upgrading" in agent.log)
    assert 'command" has not ended' in agent.log and len(agent.marks("query")) == 1
    agent.open_gate("go")
    wait_for(lambda: agent.get("/v1/throttles")["throttles"][0]["reading"] == 1)


# Notes any process of an earlier run that is still alive.
ALONE = """for pid in $(awk '$1 == "escaped" { print $NF }' "$HERE/record"); do
               ! kill -0 $pid 2>/dev/null || mark overlap $pid
           done;"""


@pytest.mark.parametrize("use", [as_probe, as_node_script])
def test_an_upgrade_ends_and_reaps_a_running_command_before_it_runs_again(agent, use):
    set_up(agent, use, ALONE + ESCAPE + "gate go").install().start().wait_marks("escaped", 1)
    agent.ctl("upgrade")
    agent.wait_marks("escaped", 2)
    agent.open_gate("go")
    wait_for(lambda: all(pid in agent.helpers("bistro-keeper") for pid in children(agent)))
    assert not agent.marks("overlap") and "error" not in agent.log


def test_an_upgrade_ends_a_running_config_command_before_it_runs_again(agent):
    hangs_once = f'if mkdir "$HERE/hang" 2>/dev/null; then {ESCAPE} gate never; fi'
    (agent.folder / "hang").mkdir()
    set_up(agent, as_config_command, hangs_once, every_sec=0.05).install().start()
    (agent.folder / "hang").rmdir()
    pids = marked(agent, "escaped") + agent.helpers("bistro-warden")
    agent.ctl("upgrade")
    assert not any(map(process_fields, pids))


@pytest.mark.parametrize("use", [as_probe, as_node_script])
def test_commands_carry_on_after_an_upgrade_that_fails_at_the_last_step(agent, use):
    set_up(agent, use, ALONE + ESCAPE + "gate go").install().start().wait_marks("escaped", 1)
    # It passes the check, and is then gone.
    agent.program.rename(agent.folder / "real")
    agent.script("installed", 'rm "$0"; exec "$HERE/real" "$@"')
    assert "cannot execute" in agent.ctl("upgrade", status=1)
    agent.wait_marks("escaped", 2)
    agent.open_gate("go")
    if use == as_probe:
        wait_for(lambda: agent.get("/v1/throttles")["throttles"][0]["reading"] == 1)
    else:
        agent.wait_job("j", done=1)
    assert not agent.marks("overlap") and "cancelled" not in agent.log
