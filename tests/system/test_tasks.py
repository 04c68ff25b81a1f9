"""What a task is given, and what becomes of what it reports."""

import json
import os
import resource
import signal
import socket
import sqlite3
import time

import pytest

from harness import IS_ROOT, NOBODY, manual, numbered, protocol, shell, slots, wait_for


def test_bistros_protocol_passes_node_status_path_and_json(agent):
    worker = agent.script("worker", 'mark start "$# $1 $PWD $3"; echo done >"$2"')
    agent.configure(manual({"vol": ["s9"]}, ["disk", "db"]),
                    {"j": {"owner": "", "config": {"batch": 500, "none": None},
                           "resources": {"net": 0}}},
                    {"disk": {"io": slots(2), "net": slots(2)}, "db": {"lock": slots(1, 0.5)}})
    agent.run_until_done("--worker_command", worker)
    count, node, folder, argument = agent.marks("start")[0][3].split(" ", 3)
    argument = json.loads(argument)
    assert (count, node, folder) == ("3", "s9", str(agent.data / "jobs/j"))
    assert argument.pop("worker_host").startswith(socket.gethostname().split(".")[0])
    assert argument == {
        "id": "j", "config": {"batch": 500, "none": None}, "path_to_node": ["host", "vol", "s9"],
        "resources_by_node": {"vol": {"io": 1, "net": 0}, "s9": {"lock": 0.5}},
        "worker_node": "host"}


def test_data_comes_back_in_prev_status_even_after_a_crash_and_a_restart(agent):
    agent.configure(["a"], {"j": protocol("""
        mark start "$3"
        case $BISTRO_ATTEMPT in
        1) printf ' {"result": "incomplete", "data": {"row": 812}}\\r\\n\\n' >"$2" ;;
        2) kill -9 $$ ;;
        3) echo incomplete >"$2"; echo done >"$2"; exit 3 ;;
        esac""", backoff=[1])}, working_wait=0).start().wait_job("j", backoff=1)
    agent.stop()
    agent.run_until_done()
    previous = [json.loads(line[3]).get("prev_status") for line in agent.marks("start")]
    assert all(abs(status.pop("time") - time.time()) < 100 for status in previous[1:])
    assert previous == [None, {"result_bits": 8, "data": {"row": 812}}, {
        "result_bits": 96, "backoff_duration": 1,
        "data": {"row": 812, "exception": "Failed to read a status"}}]


def test_exec_fills_placeholders_inside_their_one_argument(agent):
    words = ["{node}", "/{disk}/{db}.{job}", "{instance}", "{config.n}{config.s}", "{config.o.k}",
             "{other} {} {{node}}"]
    agent.configure(manual({"v": ["a b"]}, ["disk", "db"]), {"j": {
        "owner": "", "config": {"n": 0.1, "s": "{job}", "o": {"k": [1]}},
        "exec": ["sh", "-c", 'printf "%s\\n" "$@" >"$HERE/words"', "sh", *words]}}).run_until_done()
    assert (agent.folder / "words").read_text().splitlines() == [
        "a b", "/v/a b.j", "host", "0.1{job}", "[1]", "{other} {} {a b}"]


def test_a_real_sqlite_backfill(agent):
    for name in "ab":
        with sqlite3.connect(agent.folder / f"{name}.db") as shard:
            shard.executescript("CREATE TABLE t (x); INSERT INTO t VALUES (1), (2)")
    agent.configure(["a", "b"], {"j": {"owner": "", "exec": [
        "sqlite3", f"{agent.folder}/{{node}}.db", "UPDATE t SET x = x * 10"]}})
    agent.run_until_done().run_until_done()
    for name in "ab":
        assert sqlite3.connect(agent.folder / f"{name}.db").execute(
            "SELECT sum(x) FROM t").fetchone() == (30,)


@pytest.mark.parametrize("job, message", [
    (shell("echo one >&2; echo 'lock timeout' >&2; echo >&2; exit 3"),
     "exited with status 3: lock timeout"),
    (shell("kill -SEGV $$"), "killed by signal 11"),
    (shell("gate never", timeout_sec=0.1), "timed out"),
    (shell("true", cwd="/nonexistent"), "cannot enter the working directory /nonexistent"),
    (shell("true", user="no-such-user"), 'there is no user "no-such-user"'),
    ({"owner": "", "exec": ["no-such-program"]}, 'cannot run "no-such-program": not found on PATH'),
    ({"owner": "", "command": ["sh"]}, 'cannot run "sh": No such file'),
    ({"owner": "", "exec": ["true", "x" * 300000]}, "over the limit"),
    (protocol("true"), "Failed to read a status"),
    (protocol('echo DONE >"$2"'), "Cannot parse status: DONE"),
    (protocol('head -c 200000 /dev/zero | tr "\\0" x >"$2"'), "Cannot parse status: xxx"),
])
def test_an_error_backs_off_and_says_what_happened(agent, job, message):
    agent.configure(["a"], {"j": job}).start().wait_job("j", backoff=1)
    assert agent.tasks("j")["a"]["message"].startswith(message) or message in agent.log
    assert message in agent.ctl("tasks") and 0 < agent.tasks("j")["a"]["retry_in_sec"] <= 15


def test_errors_wait_out_each_delay_and_then_fail(agent):
    agent.configure(["a"], {"j": shell('mark start "$(cut -d" " -f1 /proc/uptime)"; false',
                                       backoff=[1, 2])}).run_until_done(status=1)
    first, second, third = [float(line[3]) for line in agent.marks("start")]
    assert second - first > 0.98 and third - second > 1.98
    assert agent.query("SELECT state, result_bits, attempts FROM statuses") == [("failed", 80, 3)]


def test_a_task_that_is_incomplete_at_once_does_not_spin(agent):
    agent.configure(["a"], {"j": protocol(
        'mark start "$(cut -d" " -f1 /proc/uptime)"; echo incomplete >"$2"')}, working_wait=0)
    times = [float(line[3]) for line in agent.start().wait_marks("start", 11)]
    assert times[10] - times[0] > 0.48


def test_forgiveness_lets_failed_and_waiting_tasks_run_and_survives_a_restart(agent):
    job = protocol('mark start; if [ -e "$HERE/gates/mended" ]; then echo done; '
                   'elif [ $1 = a ]; then echo failed; else echo backoff; fi >"$2"', backoff=[999])
    agent.configure(["a", "b"], {"j": job}).start().wait_job("j", failed=1, backoff=1)
    agent.change({"bistro_job->j": {"enabled": False}})
    assert agent.ctl("forgive", "j") == "Forgave 2 tasks.\n"
    agent.stop(signal.SIGKILL)
    agent.open_gate("mended")
    agent.drop_in("50-test.json", {})
    assert len(agent.run_until_done().started()) == 4


def test_a_task_starts_clean(agent):
    def spoil():
        signal.signal(signal.SIGQUIT, signal.SIG_IGN)
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
        resource.setrlimit(resource.RLIMIT_NOFILE,
                           (300, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))

    agent.env.update(NOTIFY_SOCKET="@x", WATCHDOG_USEC="1", INVOCATION_ID="x", KEPT="yes", A="old")
    agent.configure(["a"], {"j": {"owner": "", "exec": ["sleep", "1000"], "cwd": str(agent.folder),
                                  "env": {"A": "b c", "N": 5}}})
    with open(agent.config_path) as stray:
        agent.start(preexec_fn=spoil, pass_fds=[stray.fileno()], stdin=stray)
    keeper = wait_for(lambda: agent.helpers("bistro-keeper"))[0]
    task = "/proc/%d" % wait_for(lambda: agent.helpers("sleep", parent=keeper))[0]
    wait_for(lambda: "\nState:\tS" in open(f"{task}/status").read())
    assert sorted(os.listdir(f"{task}/fd")) == ["0", "1", "2"]
    assert (os.readlink(f"{task}/fd/0"), os.readlink(f"{task}/cwd")) == (
        "/dev/null", str(agent.folder))
    status = dict(line.split(":\t") for line in open(f"{task}/status") if ":\t" in line)
    assert int(status["SigIgn"], 16) == int(status["SigBlk"], 16) == 0
    assert resource.prlimit(int(task[6:]), resource.RLIMIT_NOFILE)[0] == 300
    env = dict(item.split("=", 1) for item in open(f"{task}/environ").read().split("\0") if item)
    assert not {"NOTIFY_SOCKET", "WATCHDOG_USEC", "INVOCATION_ID"} & set(env)
    assert [env[name] for name in ("KEPT", "A", "N", "BISTRO_JOB", "BISTRO_NODE",
                                   "BISTRO_ATTEMPT")] == ["yes", "b c", "5", "j", "a", "1"]


def test_a_task_does_not_inherit_protection_from_the_oom_killer(agent):
    agent.configure(["a"], {"j": shell(
        'mark start "$(cat /proc/self/oom_score_adj) $(cat /proc/$PPID/oom_score_adj)"',
        enabled=False)}).start()
    try:
        with open(f"/proc/{agent.process.pid}/oom_score_adj", "w") as file:
            file.write("-500")
    except PermissionError:
        pytest.skip("needs CAP_SYS_RESOURCE")
    agent.change({"bistro_job->j": {"enabled": True}})
    assert agent.wait_marks("start", 1)[0][3] == "0 -500"


@pytest.mark.skipif(not IS_ROOT, reason="needs root")
def test_a_root_agent_runs_a_job_as_its_user(agent):
    agent.configure(["a"], {"j": protocol(
        'touch own && mark start "$(id -u) $(id -G) $USER" && echo done >"$2"', user="nobody")})
    assert agent.run_until_done().marks("start")[0][3] == f"{NOBODY} {NOBODY} nobody"


def test_an_ordinary_agent_refuses_to_run_a_job_as_another_user(agent):
    agent.configure(["a"], {"j": shell("mark start", user="root", backoff=["fail"])})
    agent.run_until_done(status=1, **agent.as_ordinary_user())
    assert "the agent is not root" in agent.log and not agent.started()


def test_keepers_are_reused_and_retired_when_idle(agent):
    agent.configure(numbered(20), {"j": shell("mark start $PPID")}, {"instance": {"io": slots(2)}})
    agent.start().wait_job("j", done=20)
    assert len({line[3] for line in agent.marks("start")}) == 2
    wait_for(lambda: not agent.helpers("bistro-keeper"))
