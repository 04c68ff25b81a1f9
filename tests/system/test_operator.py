"""What someone on call asks of bistroctl, and what systemd is told."""

import contextlib
import fcntl
import json
import os
import pty
import re
import signal
import socket
import struct
import subprocess
import termios

import pytest

from harness import (BUILD, PATIENCE, SOURCE, manual, numbered, protocol, run, shell, slots,
                     wait_for, write_json)

DISKS = manual({"d1": ["a", "b", "c"], "d2": ["d", "e", "f", "g"], "f": {"disabled": True}},
               ("disk", "db"))


def reasons(agent, job, node=None):
    query = f"/v1/why?job={job}" + (f"&node={node}" if node else "")
    return agent.get(query)["reasons"]


def test_why_gives_each_task_its_real_reason(agent):
    agent.configure(DISKS, {
        "j": shell("case $BISTRO_NODE in d) echo no space >&2; exit 1;; e) ;; *) work;; esac",
                   backoff=[900], filters={"db": {"blacklist": ["g"]}}),
        "next": shell("true", depends_on=["j"]),
        "huge": shell("true", resources={"io": 2})}, {"disk": {"io": slots(1)}}).start()
    agent.wait_job("j", running=1, backoff=1, done=1)
    assert re.fullmatch(r'j on b: waiting\n    resource: it needs 1 of "io" on "d1", where 1 of 1 '
                        r"is in use\n        j on a holds 1, for \d+s\n",
                        agent.ctl("why", "j", "b"))
    for job, node, text in (
            ("j", "a", "running for"), ("j", "e", "it is done"), ("j", "f", '"f" is disabled'),
            ("j", "d", "next try is in 15m, after attempt 1: exited with status 1: no space"),
            ("j", "g", 'leave out "g", on the level db'),
            ("next", "d", 'waits for "j" on "d", whose state is backoff'),
            ("next", "g", "that job has no task there"),
            ("huge", "a", 'needs 2 of "io", but the limit on "d1" is 1')):
        assert text in agent.ctl("why", job, node)
    assert {reason["kind"]: reason["count"] for reason in reasons(agent, "j")} == {
        "running": 1, "resource": 2, "backoff": 1, "done": 1, "disabled": 1, "filter": 1}
    assert "resource: 2 tasks\n    such as b: it needs" in agent.ctl("why", "j")
    agent.ctl("pause", "j")
    assert [reason["kind"] for reason in reasons(agent, "j", "b")] == ["paused", "resource"]
    assert 'no node "d1" on the job\'s level, db' in agent.ctl("why", "j", "d1", status=1)
    assert 'did you mean "next"' in agent.ctl("why", "nxet", status=1)


def test_why_names_a_reservation_and_an_invalid_job(agent):
    agent.configure(["a", "b"], {"small": shell("work", filters={"db": {"whitelist": ["a"]}})},
                    {"instance": {"io": slots(2)}}).start().wait_job("small", running=1)
    agent.change({"bistro_job->small": {"filters": None, "priority": 0},
                  "bistro_job->big": shell("true", resources={"io": 2}, reserve_after_sec=0),
                  "bistro_job->bad": shell("true", timeout_sec="soon")})
    assert "the rest is kept for the job big" in agent.ctl("why", "small", "b")
    assert reasons(agent, "bad", "a")[0]["kind"] == "invalid"


def test_wait_has_an_exit_status_for_each_outcome(agent):
    agent.configure(["a", "b"], {
        "j": shell("work"), "bad": shell("[ $BISTRO_NODE = a ]", backoff=["fail"]),
        "behind": shell("true", depends_on=["bad"]), "soon": shell("true", depends_on=["j"]),
        "off": shell("true", enabled=False)}).start()
    for job in ("bad", "behind", "off"):
        assert "cannot finish" in agent.ctl("wait", job, status=1)
    assert "timed out" in agent.ctl("wait", "soon", "--timeout", "0.1", status=3)
    assert 'did you mean "soon"' in agent.ctl("wait", "son", status=1)
    assert "takes a time" in agent.ctl("wait", "j", "--timeout", "soon", status=2)
    with subprocess.Popen([BUILD / "bistroctl", "--server", agent.server, "wait", "soon", "--json"],
                          stdout=subprocess.PIPE) as waiting:
        agent.open_gate("a", "b")
        assert json.loads(waiting.communicate(timeout=PATIENCE)[0])["job"]["done"] == 2
    assert waiting.returncode == 0


def test_rerun_starts_a_task_afresh_and_asks_before_a_whole_job(agent):
    job = protocol('mark start "$3"; gate $1; echo \'{"result": "done", "data": {"row": 9}}\' >$2')
    agent.configure(["a", "b", "c"], {"j": job}).open_gate("a", "b")
    agent.start().wait_job("j", done=2, running=1)
    assert "is running" in agent.ctl("rerun", "j", "c", status=1)
    assert "1 task will run again" in agent.ctl("rerun", "j", "a")
    assert "prev_status" not in agent.wait_marks("start", 4)[-1][3]
    agent.wait_job("j", done=2)
    assert "its 2 finished tasks again?" in agent.ctl("rerun", "j", status=1)
    assert "nothing was changed" in agent.ctl("rerun", "j", input="n\n", status=1)
    agent.ctl("pause", "j")
    assert "2 tasks will run again" in agent.ctl("rerun", "j", input="y\n")
    agent.open_gate("c")
    agent.wait_job("j", done=1, waiting=2)
    assert agent.query("SELECT node FROM statuses") == [("c",)]
    assert "1 task will" in agent.ctl("rerun", "j", "--yes")


@contextlib.contextmanager
def terminal(daemon, *args, columns=80, **env):
    """Yields a function that reads until some text has come, or without one to the end."""
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, columns, 0, 0))
    seen = bytearray()

    def read(text=None):
        with contextlib.suppress(OSError):
            while not (text and text.encode() in seen):
                seen.extend(os.read(ours, 4096))
        return seen.decode()
    with subprocess.Popen(["timeout", str(PATIENCE), BUILD / "bistroctl", "--server", daemon.server,
                           *args], stdout=theirs, env={"LANG": "C.UTF-8", **env}) as process:
        os.close(theirs)
        try:
            yield read
        finally:
            process.terminate()
            os.close(ours)


@pytest.mark.parametrize("columns", [76, 100])
def test_tables_fit_the_terminal_and_only_it_gets_colour(agent, columns):
    job = shell("printf '\\033[2J%0200d' 0 >&2; false", backoff=["fail"])
    agent.configure(["x" * 90], {"long" * 9: job}).start().wait_job("long" * 9, failed=1)
    for command in ("status", "tasks"):
        with terminal(agent, command, columns=columns, NO_COLOR="1") as read:
            lines = read().splitlines()
        assert len(lines[0]) <= columns >= len(lines[1]) > 70 and "\033" not in "".join(lines)
    with terminal(agent, "status") as read:
        assert "\033[31m1\033[0m" in read()
    assert "\033" not in agent.ctl("status") + agent.ctl("failures")
    assert "x" * 90 in agent.ctl("tasks")


def test_watch_and_wait_redraw_as_the_job_goes_on(agent):
    agent.configure(["a", "b"], {"j": shell("work")}).start()
    with terminal(agent, "status", "--watch") as watched, terminal(agent, "wait", "j") as waited:
        agent.open_gate("a")
        assert " 50%" in watched(" 50%") and "1 of 2 done" in waited("1 of 2 done")
        agent.open_gate("b")
        assert "100%" in watched("100%") and waited().endswith("2 of 2 done\r\n")
        agent.stop()
        assert "is the daemon running?" in watched("is the daemon running?")


def test_a_command_for_the_other_daemon_says_where_to_run_it(lab, agent):
    assert "for the aggregator" in agent.configure(["a"], {}).start().ctl("forget", "x", status=1)
    assert "run it on the host" in lab.aggregator().start().ctl("why", "j", "a", status=1)
    assert 'did you mean "pause"' in run("bistroctl", "puase").stderr


def test_print_config_says_which_file_set_each_value(agent):
    agent.configure(["a"], {}, {"instance": {"io": slots(4)}})
    agent.drop_in("20-io.json",
                  {"bistro_settings": {"resources": {"instance": {"io": {"limit": 1}}}}})
    shown = agent.inspect("--print-config", "--sources").stdout
    assert "/agent.d/20-io.json:6: bistro_settings.resources.instance.io.limit = 1\n" in shown
    assert re.search(r"/agent\.json:\d+: bistro_settings\.resources\.instance\.io\.default", shown)


def test_every_example_in_the_api_guide_works(lab, agent):
    aggregator = lab.aggregator()
    notify = {"notify": {"command": ["sh", "-c", "cat >/dev/null"]}}
    write_json(lab.folder / "aggregator.json", {"aggregator": notify})
    aggregator.start("--control", aggregator.control, "--config", lab.folder / "aggregator.json")
    for name in ("db7", "db1"):
        agent = lab.agent(name).configure(
            ["shard7"], {"vacuum": shell("work"), "nightly": shell("true", schedule="manual")},
            agent={"labels": {"rack": "r1"}, **notify})
        agent.install().start("--aggregator", aggregator.address)
        aggregator.wait_state(name, "live")
        if name == "db7":
            agent.stop()
            aggregator.wait_state(name, "stopped")
    guide = (SOURCE / "docs/api.md").read_text()
    functions = re.search(r"```sh\n(.*?)```", guide, re.S)[1].replace("7401", str(aggregator.port))
    functions = functions.replace("/var/lib/bistro-agent/agent.sock", str(agent.server))
    examples = re.findall(r"^\| `((?:fleet|agent) .*?)` \|", guide, re.M)
    for example in examples:
        if "/v1/kill" in example or "/v1/rerun" in example:
            agent.wait_job("vacuum", running=int("/v1/kill" in example))
        if "/v1/forgive" in example and example.startswith("agent"):
            agent.ctl("pause")
        wait_for(lambda: agent.answers() and not agent.get("/v1/agent")["upgrading"])
        result = subprocess.run(["bash", "-c", f"{functions}{example} --fail --noproxy '*'"],
                                capture_output=True)
        assert result.returncode == 0, example
        if "/v1/upgrade" in example:
            wait_for(lambda: "upgraded in place" in agent.log and agent.answers())
    routes = "".join((SOURCE / name).read_text() for name in (
        "agent/api/routes.c", "aggregator/api.c", "common/view/view.h"))
    assert set(re.findall(r'"(/v1/[\w-]+)"', routes)) == set(re.findall(
        r"/v1/[\w-]+", str(examples)))


def test_systemd_hears_of_readiness_life_and_progress_and_the_journal_of_priorities(lab, agent):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(lab.folder / "notify"))
        systemd.settimeout(PATIENCE)

        def hear(text):
            return wait_for(lambda: text in systemd.recv(4096).decode())
        agent.log_path.touch()
        log = agent.log_path.stat()
        agent.env.update(NOTIFY_SOCKET=str(lab.folder / "notify"), WATCHDOG_USEC="300000",
                         JOURNAL_STREAM=f"{log.st_dev}:{log.st_ino}")
        job = shell('[ -z "$NOTIFY_SOCKET$JOURNAL_STREAM" ] && [ $BISTRO_NODE != n1 ]',
                    backoff=["fail"])
        agent.configure(numbered(3), {"j": job}).install().start()
        hear("READY=1")
        hear("WATCHDOG=1\nSTATUS=1 job: 2 of 3 tasks done, 0 running, 1 failed")
        agent.process.send_signal(signal.SIGUSR2)
        hear("READY=1")
        agent.process.terminate()
        hear("STOPPING=1")
    assert [line[:3] for line in agent.log.splitlines()[:2]] == ["<6>", "<4>"]
    assert "n2" not in agent.log
