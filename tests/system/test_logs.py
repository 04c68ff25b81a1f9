"""Task logs: what is kept, how it is read, and its caps."""

import json
import re
import subprocess
import time

from harness import BUILD, numbered, shell, slots, wait_for


def all_lines(agent, query):
    lines, start = [], 0
    while True:
        page = agent.get(f"/v1/logs?{query}&start_id={start}")
        lines += page["lines"]
        start = page["next_id"]
        if not page["more"]:
            return lines


def test_a_run_has_its_output_and_events(agent):
    agent.configure(["a"], {"j": shell(
        r"echo out; printf 'err\033[2J\377' >&2; "
        "head -c 30000000 /dev/zero | sort >/dev/null; exit 3")}).start().wait_job("j", backoff=1)
    lines = all_lines(agent, "job=j&node=a")
    assert [(line["stream"], line["text"]) for line in lines[1:3]] == [
        ("stdout", "out\n"), ("stderr", "err\033[2J\ufffd")]
    assert all(abs(line["time_ms"] / 1000 - time.time()) < 100 for line in lines)
    events = [json.loads(line["text"]) for line in lines if line["stream"] == "events"]
    assert [event["event"] for event in events] == [
        "running", "process_exited", "task_pipes_closed", "got_status"]
    ended = events[1]
    assert (ended["exit_status"], ended["message"]) == (3, "exited with status 3")
    assert ended["duration_sec"] > 0 and ended["cpu_sec"] > 0 and ended["peak_memory_kb"] > 25000
    shown = agent.ctl("logs", "j")
    assert "a stdout: out\n" in shown and "err\\x1b[2J" in shown and "\033" not in shown


def test_logs_can_be_searched_by_regex_and_time(agent):
    agent.configure(["a", "b"], {"j": shell("seq 1500; echo $BISTRO_NODE-end")}).start()
    agent.wait_job("j", done=2)
    assert len(agent.ctl("logs", "j", "--stream", "stdout").splitlines()) == 3002
    found = agent.ctl("logs", "j", "b", "--regex", r"^(1499|\w-end)$").splitlines()
    assert [line.split(" ", 1)[1] for line in found] == ["b stdout: 1499", "b stdout: b-end"]
    stamp = found[1].split()[0]
    assert "b-end" in agent.ctl("logs", "j", "--since", stamp, "--until", stamp)
    assert "b-end" in agent.ctl("logs", "j", "--since", "10m")
    assert agent.ctl("logs", "j", "--until", "10m") == ""
    assert agent.ctl("logs", "j", "--since", int(time.time()) + 100) == ""
    assert "--since takes" in agent.ctl("logs", "j", "--since", "teatime", status=2)


def test_follow_prints_lines_as_they_come(agent):
    agent.configure(["a"], {"j": shell("echo one; gate go; echo two; gate never")}).start()
    with subprocess.Popen([BUILD / "bistroctl", "--server", agent.server, "logs", "j", "--follow",
                           "--stream", "stdout"], stdout=subprocess.PIPE, text=True) as follower:
        try:
            assert follower.stdout.readline().endswith("one\n")
            agent.open_gate("go")
            assert follower.stdout.readline().endswith("two\n")
        finally:
            follower.kill()


def test_a_run_keeps_its_start_and_end_and_says_how_much_was_dropped(agent):
    agent.configure(["a"], {"j": shell("seq 100000")}, agent={"log_bytes_per_run": 2000}).start()
    agent.wait_job("j", done=1)
    text = "".join(line["text"] for line in all_lines(agent, "stream=stdout"))
    head, dropped, tail = re.split(r"\[bistro-agent: (\d+) bytes of output dropped.*\n", text)
    whole = "".join(f"{i}\n" for i in range(1, 100001))
    assert whole.startswith(head) and whole.endswith("\n" + tail)
    assert len(head) + int(dropped) + len(tail) == len(whole)
    assert 800 < len(head) <= 1000 and 800 < len(tail) <= 1000


def peak_kb(pid):
    return int(re.search(r"VmHWM:\s*(\d+)", open(f"/proc/{pid}/status").read())[1])


def test_a_gigabyte_with_no_newline_costs_little_and_holds_up_nobody(agent):
    agent.env["ASAN_OPTIONS"] = "quarantine_size_mb=1"
    agent.configure(["a"], {"flood": shell("mark start $PPID; gate go; head -c 1G /dev/zero; "
                                           "mark flooded; gate never")}).start()
    processes = [agent.process.pid, agent.wait_marks("start", 1)[0][3]]
    before = sum(map(peak_kb, processes))
    agent.open_gate("go")
    agent.change({"bistro_job->other": shell("echo fine")})
    agent.wait_job("other", done=1)
    agent.wait_marks("flooded", 1)
    assert sum(map(peak_kb, processes)) - before < 10000
    agent.stop()
    assert sum(file.stat().st_size for file in agent.data.glob("logs.db*")) < 1.2e6


def test_the_oldest_logs_go_when_the_total_cap_is_reached(agent):
    agent.configure(numbered(60), {"j": shell("seq 20000")}, {"instance": {"io": slots(2)}},
                    agent={"log_bytes_total": 2**20}).run_until_done()
    assert 2**19 < (agent.data / "logs.db").stat().st_size <= 2**20
    kept = {node for node, in agent.query("SELECT node FROM chunks", "logs.db")}
    assert "n60" in kept and "n1" not in kept


def test_logs_go_when_they_are_too_old(agent):
    agent.configure(["a"], {"j": shell("echo hello")}, agent={"log_prune_frequency": 0.05})
    agent.with_faults().start().wait_job("j", done=1)
    assert "hello" in agent.ctl("logs", "j")
    agent.set_clock(31 * 86400)
    wait_for(lambda: agent.ctl("logs", "j") == "")
