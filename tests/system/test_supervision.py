"""No task leaks or runs twice at once, whatever dies. docs/guarantees.md refers to these."""

import os
import resource
import signal
import subprocess

import pytest

from harness import (BUILD, IS_ROOT, NOBODY, PATIENCE, is_alive, numbered, protocol, run, shell,
                     slots, wait_for)

# A grandchild that has left the session, lost its parent, closed its pipes and ignores TERM.
ESCAPEE = """(setsid sh -c '. "$TOOLS"; trap "" TERM; mark escaped $$; gate never' \
    >/dev/null 2>&1 &) ;"""
QUICK_KILL = {"kill_wait_ms": 100}
needs_root = pytest.mark.skipif(not IS_ROOT, reason="needs root")


def escapee(agent):
    return int(agent.wait_marks("escaped", 1)[0][3])


def needs_cgroup(agent):
    if not agent.get("/v1/agent")["cgroup"]:
        pytest.skip("needs a cgroup v2 to create groups in")


@pytest.mark.parametrize("how", ["kill", "timeout", "stop", "crash"])
def test_a_tasks_whole_tree_ends_as_an_ordinary_user_without_cgroups(agent, how):
    job = shell(ESCAPEE + "gate never", **({"timeout_sec": 2} if how == "timeout" else {}))
    agent.configure(["a"], {"j": job}, agent={"cgroups": False}, kill_subprocess=QUICK_KILL)
    pid = escapee(agent.start(**agent.as_ordinary_user()))
    if how == "kill":
        agent.ctl("kill", "j", "a")
    if how in ("kill", "timeout"):
        agent.wait_job("j", backoff=1)
    elif how == "stop":
        assert agent.stop() == 0
    else:
        agent.stop(signal.SIGKILL)
        wait_for(lambda: not is_alive(pid))
    assert not is_alive(pid)


def test_resources_are_freed_only_when_the_tree_is_gone(agent):
    agent.configure(["a", "b"], {"j": shell("mark start; (setsid sh -c '. \"$TOOLS\"; mark left; "
                                            "gate go; mark end' >/dev/null 2>&1 &)")},
                    {"instance": {"io": slots(1)}}).start().wait_marks("left", 1)
    agent.wait_job("j", running=1, waiting=1)
    agent.open_gate("go")
    agent.wait_job("j", done=2)
    assert agent.peak() == 1


def test_without_the_canary_leftovers_are_ended_when_the_first_process_exits(agent):
    agent.configure(["a"], {"j": shell(ESCAPEE + "gate go")}, kill_subprocess=QUICK_KILL,
                    task_subprocess={"use_canary_pipe": False}).start()
    pid = escapee(agent)
    agent.open_gate("go")
    agent.wait_job("j", done=1)
    assert not is_alive(pid)


def test_a_kill_uses_up_no_retry_but_a_timeout_does(agent):
    agent.configure(["a"], {"killed": shell("work", backoff=["fail"]),
                            "slow": shell("gate never", backoff=["fail"], timeout_sec=0.1)}).start()
    agent.wait_marks("start", 1)
    agent.ctl("kill", "killed", "a")
    agent.wait_job("killed", backoff=1)
    agent.wait_job("slow", failed=1)
    assert "is not running" in agent.ctl("kill", "killed", "a", status=1)


@needs_root
def test_a_survivor_of_kill_shows_as_stuck_and_keeps_its_resources(agent):
    agent.configure(["a", "b"], {"j": shell("work", user="nobody", cwd="/")},
                    {"instance": {"io": slots(1)}}, kill_subprocess=QUICK_KILL)
    # Without this capability, root cannot signal another user's process.
    agent.start(wrapper=["setpriv", "--bounding-set", "-kill"]).wait_marks("start", 1)
    agent.ctl("kill", "j", "a")
    agent.wait_job("j", stuck=1, running=1, waiting=1)
    assert 'stuck on "a"' in agent.ctl("status")
    agent.open_gate("a", "b")
    agent.wait_job("j", stuck=0, done=1, backoff=1)
    assert agent.peak() == 1


CANCELLED = shell("trap 'mark interrupted; exit 0' INT; mark start $PPID; gate $BISTRO_NODE",
                  kill_signal="INT", cancel=[
                      "sh", "-c", '. "$TOOLS"; mark cancel $0; gate cancel; mark end', "{node}"])


def test_kill_signal_is_sent_and_cancel_runs_before_the_slot_is_reused(agent):
    agent.configure(["a", "b"], {"j": CANCELLED}, {"instance": {"io": slots(1)}}).start()
    agent.wait_marks("start", 1)
    agent.ctl("kill", "j", "a")
    agent.wait_marks("cancel", 1)
    agent.wait_job("j", running=1, waiting=1)
    agent.open_gate("cancel", "b")
    agent.wait_job("j", backoff=1, done=1)
    assert [line[0] + " " + line[2] for line in agent.record()] == [
        "start a", "interrupted a", "cancel a", "end a", "start b"]
    assert "cancel command: exited with status 0" in agent.ctl("logs", "j", "a")
    assert not os.listdir(agent.data / "running")


@pytest.mark.parametrize("victims", ["agent", "keeper", "both"])
def test_cancel_runs_after_a_crash_before_anything_starts(agent, victims):
    agent.configure(["a", "b"], {"j": CANCELLED}, {"instance": {"io": slots(1)}}).start()
    keeper = int(agent.wait_marks("start", 1)[0][3])
    if victims == "both":
        agent.process.send_signal(signal.SIGSTOP)
    if victims != "agent":
        os.kill(keeper, signal.SIGKILL)
    if victims != "keeper":
        agent.stop(signal.SIGKILL)
        agent.start().wait_hold("j", "recovery")
    assert agent.wait_marks("cancel", 1) == [("cancel", "j", "a", "a")]
    agent.open_gate("cancel")
    agent.wait_marks("start", 2)
    assert [line[0] for line in agent.record()][-3:] == ["cancel", "end", "start"]


def test_after_kill_9_the_next_agent_starts_nothing_until_the_old_tree_is_gone(agent):
    agent.configure(["a"], {"j": shell("trap '' TERM; work")},
                    kill_subprocess={"kill_wait_ms": 999000}).start().wait_marks("start", 1)
    agent.stop(signal.SIGKILL)
    agent.start().wait_job("j", known=True, waiting=1)
    agent.wait_hold("j", "previous agent's tasks")
    agent.open_gate("a")
    agent.wait_job("j", done=1)
    assert (len(agent.started()), agent.peak()) == (2, 1)


def test_without_cgroups_a_dead_keepers_session_is_ended(agent):
    agent.configure(["a"], {"j": shell("(trap '' TERM; sh -c '. \"$TOOLS\"; mark escaped $$; "
                                       "gate never' &); gate never")}, agent={"cgroups": False})
    pid = escapee(agent.start())
    os.kill(agent.helpers("bistro-keeper")[0], signal.SIGKILL)
    agent.wait_job("j", backoff=1)
    assert not is_alive(pid) and agent.tasks("j")["a"]["message"] == "its keeper died"


@pytest.mark.parametrize("agent_dies_too", [False, True])
def test_a_cgroup_covers_the_keepers_own_death(agent, agent_dies_too):
    agent.configure(["a"], {"j": shell(ESCAPEE + "gate never")}, kill_subprocess=QUICK_KILL).start()
    pid = escapee(agent)
    needs_cgroup(agent)
    keeper = agent.helpers("bistro-keeper")[0]
    if agent_dies_too:
        agent.process.send_signal(signal.SIGSTOP)
    os.kill(keeper, signal.SIGKILL)
    if agent_dies_too:
        agent.stop(signal.SIGKILL)
        assert is_alive(pid)
        agent.start().wait_marks("escaped", 2)
    else:
        agent.wait_job("j", backoff=1)
    assert not is_alive(pid)
    group = agent.get("/v1/agent")["cgroup"]
    agent.stop()
    assert not os.path.exists(group)


@needs_root
def test_nothing_signals_a_stranger_that_has_reused_a_pid(agent):
    if subprocess.run(["unshare", "-pf", "--mount-proc", "true"]).returncode:
        pytest.skip("needs a PID namespace")
    agent.configure(["a"], {"j": shell('[ -e "$HERE/gates/go" ] && exit; '
                                       'mark start "$$ $PPID"; exec sleep 1000', cancel=["true"])})
    script = """
        "$@" & first=$!
        until [ -s "$HERE/record" ]; do sleep 0.02; done
        read -r _ _ _ task keeper <"$HERE/record"
        kill -STOP $first; kill -9 $keeper $task $first
        for pid in $first $keeper $task; do
            while [ -e /proc/$pid ]; do sleep 0.02; done
        done
        for pid in $first $keeper $task; do
            echo $((pid - 1)) >/proc/sys/kernel/ns_last_pid
            setsid sleep 1000 &
            [ $! = $pid ] || exit 9
        done
        touch "$HERE/gates/go"
        "$@" --until-done && [ "$(jobs -rp | wc -l)" = 3 ]
    """
    result = subprocess.run(["unshare", "-pf", "--mount-proc", "--kill-child", "bash", "-c", script,
                             "bash", BUILD / "bistro-agent", *agent.flags()],
                            env=agent.env, timeout=PATIENCE, capture_output=True)
    assert result.returncode == 0, result.stderr


def test_sigterm_starts_nothing_gives_grace_records_results_and_says_goodbye(lab, agent):
    aggregator = lab.aggregator().start()
    agent.configure(["a", "b"], {"j": shell("work")}, {"instance": {"io": slots(1)}},
                    agent={"stop_grace_sec": 999}).start("--aggregator", aggregator.address)
    agent.wait_marks("start", 1)
    agent.process.send_signal(signal.SIGTERM)
    agent.wait_hold("j", "stopping")
    agent.open_gate("a")
    assert agent.wait_exit() == 0 and agent.started() == ["a"]
    assert agent.query("SELECT node, state FROM statuses") == [("a", "done")]
    assert aggregator.wait_state("host", "stopped")["done"] == 1


def test_after_the_grace_period_tasks_are_ended_and_may_save_a_checkpoint(agent):
    job = protocol("""save() { echo '{"result": "incomplete", "data": {"at": 5}}' >$status; exit; }
                      status=$2; trap save TERM; work""")
    agent.configure(["a"], {"j": job}, agent={"stop_grace_sec": 0.1}).start().wait_marks("start", 1)
    assert agent.stop() == 0
    assert agent.query("SELECT state, data FROM statuses") == [("waiting", '{"at":5}')]


def test_a_second_signal_hurries_the_stop(agent):
    agent.configure(["a"], {"j": shell(ESCAPEE + "gate never")}, agent={"stop_grace_sec": 999},
                    kill_subprocess={"kill_wait_ms": 999000}).start()
    pid = escapee(agent)
    agent.process.send_signal(signal.SIGTERM)
    agent.wait_hold("j", "stopping")
    assert agent.stop() == 0 and not is_alive(pid)
    assert agent.query("SELECT state, last_delay_sec FROM statuses") == [("waiting", 0)]


def test_a_second_agent_on_the_same_data_directory_is_refused(agent):
    agent.configure(["a"], {"j": shell("work")}).start().wait_marks("start", 1)
    second = run("bistro-agent", *agent.flags())
    assert second.returncode == 1 and "another agent is already running" in second.stderr
    assert agent.job("j")["running"] == 1


def test_a_shortage_of_descriptors_delays_starts_and_uses_up_no_retry(agent):
    agent.configure(numbered(40), {"j": shell("mark start; gate go", backoff=["fail"],
                                              enabled=False)}).start()
    connection = agent.connect()
    connection.connect()

    def job():
        connection.request("GET", "/v1/jobs")
        return connection.getresponse().read().decode()
    job()
    limits = resource.prlimit(agent.process.pid, resource.RLIMIT_NOFILE)
    in_use = len(os.listdir(f"/proc/{agent.process.pid}/fd"))
    resource.prlimit(agent.process.pid, resource.RLIMIT_NOFILE, (in_use + 10, limits[1]))
    agent.drop_in("on.json", {"bistro_job->j": {"enabled": True}})
    wait_for(lambda: "Too many open files" in job())
    resource.prlimit(agent.process.pid, resource.RLIMIT_NOFILE, limits)
    agent.open_gate("go")
    agent.wait_job("j", done=40)
    assert agent.query("SELECT max(attempts) FROM statuses") == [(1,)]


@needs_root
def test_a_shortage_of_processes_delays_starts_and_uses_up_no_retry(agent):
    agent.configure(numbered(30), {"j": {"owner": "", "exec": ["sleep", "0.2"],
                                         "backoff": ["fail"]}}).install()
    # The limit counts all of a user's processes, so this takes a user ID that nothing else has.
    user = NOBODY + 100000 + os.getpid()
    os.chown(agent.folder, user, user)
    agent.env["ASAN_OPTIONS"] = "detect_leaks=0"
    agent.run_until_done(wrapper=["prlimit", "--nproc=20", "setpriv", f"--reuid={user}"],
                         cwd=agent.folder)
    assert "starts are delayed" in agent.log
    assert agent.query("SELECT count(*), max(attempts) FROM statuses") == [(30, 1)]
