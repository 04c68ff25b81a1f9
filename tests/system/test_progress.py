"""Progress inside a task: what a task may say, what outlasts it, and how it is added up."""

import json
import signal

import pytest

from harness import IS_ROOT, numbered, protocol, shell, slots, wait_for
from wire import publish, report


def line(done, total=None, unit="rows", **more):
    return json.dumps({**more, "progress": {"done": done, "total": total, "unit": unit}})


def say(*arguments, **options):
    return f"echo '{line(*arguments, **options)}' >\"$BISTRO_PROGRESS\""


def amounts(job):
    return [(unit["unit"], unit["done"], unit["total"]) for unit in job["units"]]


def events(agent, name):
    lines = agent.get("/v1/logs?stream=events")["lines"]
    return [event for event in (json.loads(line["text"]) for line in lines)
            if event["event"] == name]


def test_part_of_one_task_shows_on_the_host_and_in_the_fleet(lab, agent):
    aggregator = lab.aggregator().start()
    job = protocol(f"echo '{line(0, 10**7)}' >$2; gate more; echo '{line(4_150_000, 10**7)}' >$2;"
                   "gate end; echo done >$2")
    agent.configure(["users"], {"j": job}).start("--aggregator", aggregator.address)
    assert agent.wait_job("j", tasks_without_total=0, running=1)["progress"] == 0
    agent.open_gate("more")
    for daemon in agent, aggregator:
        job = daemon.wait_job("j", progress=0.415)
        assert amounts(job) == [("rows", 4_150_000, 10**7)]
        assert job["units"][0]["rate"] == pytest.approx(job["rate"] * 10**7, rel=0.4)
        assert job["eta_sec"] == pytest.approx(0.585 / job["rate"], rel=0.4, abs=2)
        status = daemon.ctl("status")
        assert "[########>>>>>>>>>>>>]  41%" in status
        assert "j: 41%, 4.1 of 10 million rows, " in status and " rows a second" in status
        assert daemon.ctl("job", "j").count("4.1 of 10 million rows") == 2
        assert " 41%" in daemon.ctl("hosts")
        metrics = daemon.get("/metrics").decode()
        assert 'bistro_job_progress{bistro_job="j"} 0.415\n' in metrics
        assert 'bistro_job_units_done{bistro_job="j",unit="rows"} 4150000\n' in metrics
    assert "41%, 4.1 of 10 million rows" in agent.ctl("tasks")
    agent.open_gate("end")
    assert "100%  1 of 1 done; 10 million rows" in agent.ctl("wait", "j")
    assert amounts(aggregator.wait_job("j", progress=1)) == [("rows", 10**7, 10**7)]


@pytest.mark.parametrize("user", [None, "nobody"])
def test_an_ordinary_program_reports_through_a_variable_but_cannot_give_a_status(agent, user):
    if user and not IS_ROOT:
        pytest.skip("needs root")
    job = shell(f'{say(1, 4)}; gate end; echo done >"$BISTRO_PROGRESS"; exit 1', backoff=["fail"],
                **({"user": user} if user else {}))
    agent.configure(["a"], {"j": job}).start().wait_job("j", progress=0.25, running=1)
    agent.open_gate("end")
    agent.wait_job("j", progress=0.25, failed=1)
    assert wait_for(lambda: events(agent, "bad_progress"))[0]["line"] == "done"


def test_a_program_may_use_descriptor_3_for_a_file_of_its_own(agent):
    job = shell(f'echo precious >"$HERE/own"; exec 3<"$HERE/own"; {say(1, 2)}; gate end')
    agent.configure(["a"], {"j": job}).start().wait_job("j", progress=0.5)
    assert (agent.folder / "own").read_text() == "precious\n"


def test_progress_is_never_taken_for_the_status_nor_for_the_whole(agent):
    agent.configure(["a"], {
        "silent": protocol(say(10, 10), backoff=["fail"]),
        "late": protocol(f"echo done >$2; yes '{line(3, 10)}' | head -n 9000 >$2"),
        "beyond": protocol(f"{say(20, 10)}; gate more; {say(30, 10)}; gate end")}).start()
    assert 0.99 < agent.wait_job("silent", failed=1)["progress"] < 1
    assert agent.tasks("silent")["a"]["message"].startswith("Failed to read a status")
    agent.wait_job("late", done=1, progress=1)
    first = wait_for(lambda: agent.job("beyond")["progress"])
    agent.open_gate("more")
    wait_for(lambda: first < agent.job("beyond")["progress"] < 1)
    assert "100%" not in agent.ctl("status", "beyond") + agent.ctl("tasks", "beyond")


def test_bad_lines_change_nothing_and_the_first_few_are_events(agent):
    bad = ['{"progress": {"done": , "total": 9}}', line(-1), '{"progress": 0.4}', line("7"),
           line(1, unit="x" * 24), line(1, 1e300), '{ "progress": {"do']
    (agent.folder / "bad").write_text("\n".join(bad) + "\n")
    job = protocol(f'{say(1, 4)}; cat "$HERE/bad" >$2; gate end; '
                   'echo done >$2; cat "$HERE/bad" >$2')
    agent.configure(["a"], {"j": job}).start().wait_job("j", progress=0.25)
    wait_for(lambda: len(events(agent, "bad_progress")) == 3)
    agent.open_gate("end")
    agent.wait_job("j", done=1)
    assert wait_for(lambda: events(agent, "process_exited"))[0]["bad_progress_lines"] == 14
    complaints = events(agent, "bad_progress")
    assert [event["line"] for event in complaints] == bad[:3]
    assert '"done" in "progress" must be a number' in complaints[1]["message"]


def test_a_status_stands_though_its_progress_is_bad(agent):
    job = protocol(f"echo '{line('many', result='done')}' >$2")
    agent.configure(["a"], {"j": job}).start().wait_job("j", done=1, units=[])
    wait_for(lambda: events(agent, "bad_progress"))


def test_a_flood_neither_reaches_nor_waits_for_the_agent(agent):
    job = shell("mark start; gate flood; seq 200000 | sed 's/.*/{\"progress\": {\"done\": &}}/' "
                '>"$BISTRO_PROGRESS"; mark end; gate end')
    agent.configure(["a"], {"j": job}).start().wait_marks("start", 1)
    agent.process.send_signal(signal.SIGSTOP)
    try:
        agent.open_gate("flood")
        agent.wait_marks("end", 1)
    finally:
        agent.process.send_signal(signal.SIGCONT)
    wait_for(lambda: amounts(agent.job("j")) == [("items", 200000, 200000)])
    assert "j: 0%, 200,000 items" in agent.ctl("status")
    assert len(agent.get("/v1/logs")["lines"]) <= 1


def test_progress_outlasts_runs_errors_an_upgrade_a_stop_and_a_crash(agent):
    job = protocol(f"""case $BISTRO_NODE$BISTRO_ATTEMPT in
        small*) echo '{line(90, 100, result="done")}' >$2;;
        big1) echo '{line(200, 1000, result="incomplete")}' >$2;;
        big2) exit 1;;
        big3) {say(400, 1000)}; gate more; {say(600, 1000)}; gate never;;
        *) gate never;;
        esac""", backoff=[999])
    agent.configure(["big", "small"], {"j": job}, working_wait=0.01).install().start()
    assert amounts(agent.wait_job("j", backoff=1, done=1, progress=0.6)) == [("rows", 290, 1090)]
    agent.ctl("forgive", "j")
    agent.wait_job("j", running=1, progress=0.7)
    agent.ctl("upgrade")
    assert agent.wait_job("j", running=1, progress=0.7)["units"][0]["rate"] > 0
    agent.open_gate("more")
    agent.wait_job("j", progress=0.8)
    for number in signal.SIGTERM, signal.SIGKILL:
        agent.stop(number)
        assert amounts(agent.start().wait_job("j", progress=0.8)) == [("rows", 690, 1090)]
    assert agent.tasks("j")["small"]["progress"] == {"done": 90, "total": 90, "unit": "rows"}


def test_progress_moves_with_a_status_and_goes_with_a_rerun_or_its_node(lab, agent):
    job = protocol(f"""[ $1 = a ] && echo '{line(8, 8, result="done")}' >$2 ||
                       echo '{line(1, 4, result="failed")}' >$2""")
    agent.configure(["a", "b"], {"j": job}).start().wait_job("j", done=1, failed=1, progress=0.625)
    other = lab.agent("other").configure(["a", "b"], {"j": {**job, "enabled": False}}).start()
    other.wait_job("j", known=True, total=2)
    other.ctl("import", input=agent.ctl("export"))
    assert amounts(other.wait_job("j", progress=0.625)) == [("rows", 9, 12)]
    other.ctl("rerun", "j", "a")
    assert amounts(other.wait_job("j", progress=0.125)) == [("rows", 1, 4)]
    agent.change({"bistro_job->j": {"filters": {"db": {"blacklist": ["b"]}}}})
    assert amounts(agent.wait_job("j", progress=1)) == [("rows", 8, 8)]


def test_units_are_kept_apart_and_a_total_that_may_grow_says_so(agent):
    job = shell(f"case $BISTRO_NODE in n1) {say(500, 1000)};; n2) {say(1, 4, 'files')};; "
                f"n3) {say(70)};; esac; gate end")
    agent.configure(numbered(5), {"j": job}, {"instance": {"io": slots(3)}}).start()
    wait_for(lambda: sorted(amounts(agent.job("j"))) == [("files", 1, 4), ("rows", 570, 1070)])
    agent.wait_job("j", progress=0.15, tasks_without_total=3)
    assert "570 of at least 1,070 rows" in agent.ctl("status")


def test_a_fleet_adds_up_its_hosts_and_takes_away_what_they_said_before(lab):
    aggregator = lab.aggregator().start()

    def host(name, done, **more):
        return report(name, job={
            "waiting": 0, "running": 1, "parts": done * 10**6, "sized": 1, "rate": 0.01,
            "eta_sec": 60, "units": [{"unit": "rows", "done": done, "total": 1000, "rate": 10}]},
            **more)
    publish(aggregator, host("a", 100), host("b", 300), report("old", job={"waiting": 2}))
    job = aggregator.wait_job("j", hosts=3, tasks_without_total=2)
    assert job["units"] == [{"unit": "rows", "done": 400, "total": 2000, "rate": 20}]
    assert job["progress"] == pytest.approx((job["done"] + 0.4) / job["total"])
    assert 60 <= job["eta_sec"] <= 63
    publish(aggregator, host("a", 900, sequence=2), report("b", sequence=2, job={"waiting": 0}))
    wait_for(lambda: amounts(aggregator.job("j")) == [("rows", 900, 1000)])
