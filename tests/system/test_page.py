"""The fleet page, in headless Chromium, against real daemons."""

import contextlib
import http.server
import json
import os
import shlex
import signal
import subprocess
import threading
from urllib.parse import quote

import pytest
from selenium.webdriver.common.keys import Keys

from browser import at_work, failure, host_report, large_fleet, nightly
from harness import BUILD, PATIENCE, free_port, numbered, shell, slots, wait_for
from test_fleet import publish

MARKUP = "<img src=x onerror=alert(1)>&amp;\"'"


@pytest.fixture
def aggregator(lab):
    """Simulated hosts report only once, and must not go stale on a slow machine."""
    made = lab.aggregator()
    made.control = f"tcp://127.0.0.1:{free_port()}"
    made.flags = ["--control", made.control, "--stale-after", "3600"]
    return made.start(*made.flags)


def join(agent, aggregator):
    return agent.start("--aggregator", aggregator.address, "--control", aggregator.control)


def publish_hosts(aggregator, count, sequence=1, done=0):
    """Hosts h000 and so on, in the racks r0 and r1, each a task further on than the last."""
    publish(aggregator, *(host_report(f"h{i:03}", {"j": at_work(done + i)}, sequence,
                                      labels={"rack": f"r{i % 2}"}) for i in range(count)))


def confirm(page, acknowledged):
    page.click("dialog .primary")
    page.see("dialog", f"{acknowledged} acknowledged")
    page.click("dialog button", "Close")


def test_the_empty_page_gives_a_command_that_connects_the_first_agent(page, aggregator, agent):
    page.open(aggregator.server)
    page.see("h1", "No host has reported yet")
    command, drop_in = page.texts(".command code")
    program, *flags = shlex.split(command)
    assert program == "bistro-agent" and aggregator.control in flags
    agent.configure(["a"], {"j": shell("true")}).drop_in("fleet.json", json.loads(drop_in))
    assert agent.inspect("--check").returncode == 0
    (agent.folder / "agent.d/fleet.json").unlink()
    agent.start(*flags)
    page.see("#jobs tbody tr", "j Finished 100%")
    assert page.texts("h1") == ["Nothing needs attention"]


def test_the_overview_puts_the_worst_first_and_says_why_nothing_runs(page, lab):
    (lab.folder / "roster").write_text("expected\n")
    aggregator = lab.aggregator().start("--roster", lab.folder / "roster", "--stale-after", "3600")
    full = failure("disk is full", ("n1", "disk is full"))
    publish(aggregator, host_report("left", {"busy": at_work(99)}, goodbye=True),
            host_report("db", {
                "all-done": at_work(200), "busy": at_work(100),
                "held": at_work(0, running=0, holds=['throttle: "lag" reads 7']),
                "sick": at_work(199, failed=1, failures=[full]),
                "typo": {"errors": ['unknown key "filtres"']}}))
    page.open(aggregator.server)
    assert page.texts("#attention li") == [
        "sick: 1 task has failed disk is full",
        'typo: invalid on 1 host, where it starts nothing unknown key "filtres"',
        "1 expected host has never reported "
        "No job counts as finished until every host on the roster has reported.",
        "1 agent has stopped with work left left. Nothing runs there until the agent is started "
        "again. Silent hosts keep busy from being finished. On the host systemctl restart "
        "bistro-agent Copy If it is gone for good bistroctl forget left Copy"]
    assert page.driver.title.startswith("(4)")
    assert page.texts(".states strong") == ["1", "0", "1", "1"]
    rows = page.texts("#jobs tbody tr")
    assert [row.split()[:2] for row in rows] == [
        ["sick", "Failed"], ["typo", "Invalid"], ["all-done", "Unconfirmed"], ["held", "Held"],
        ["busy", "Running"]]
    assert "99%" in rows[0] and 'Throttle "lag" reads 7' in rows[3]
    assert rows[4] == "busy Running 49% 199 0 0 4 197 2.4/min over 43 min"
    page.click("#attention a", "has stopped")
    page.see("h1", "Hosts")
    assert page.texts("#hosts td.subject") == ["left"]


def test_work_on_a_silent_host_is_not_called_running(page, lab):
    aggregator = lab.aggregator().start("--stale-after", "0.01")
    publish_hosts(aggregator, 1)
    page.open(aggregator.server)
    page.see("#attention", "1 host has gone silent")
    assert page.texts("#jobs .status .badge") == ["Silent"]


def test_a_hold_on_every_job_is_one_notice(page, aggregator):
    holds = ["paused: by the fleet, with every job", "store: results cannot be saved: disk is full"]
    held = at_work(0, running=0, paused=True, holds=holds, faults=holds[1:])
    publish(aggregator, host_report("db", dict.fromkeys("abc", held)))
    page.open(aggregator.server)
    assert page.texts("#attention .title") == ["Hosts cannot start any task", "3 jobs are paused"]


def test_a_hold_is_a_fault_if_its_agent_says_so(page, aggregator, agent):
    (agent.folder / "hold").touch()
    join(agent.configure(["a"], {"blind": shell("true"), "held": shell("true")}, throttles={
        "lag": {"probe": ["false"], "hold_above": 1, "jobs": ["blind"]},
        "freeze": {"file": str(agent.folder / "hold"), "jobs": ["held"]}}), aggregator)
    wait_for(lambda: "exists" in str(aggregator.job("held").get("holds")))
    page.open(aggregator.server)
    assert page.texts("#attention .title") == ["blind: tasks cannot start"]
    for job, tone in ("blind", "warning"), ("held", "held"):
        page.open(aggregator.server, f"job?name={job}")
        page.find(f"#holds .icon.{tone}")


def test_work_that_was_not_done_is_never_green_and_has_a_remedy(page, aggregator):
    done = at_work(200)
    publish(aggregator, host_report("canary", {"outdated": {**done, "config_hash": "1"}},
                                    goodbye=True),
            host_report("db", {
                "empty": {}, "missed": nightly([0, 2]), "outdated": done,
                "refused": {**done, "doubts": ["config: it is refused"]},
                "vanished": {**done, "vanished": 3, "doubts": ["vanished: 3 nodes went"]}}))
    page.open(aggregator.server)
    assert page.texts("#jobs .status .badge") == [
        "Missed", "Nodes gone", "No tasks", "Silent", "Unconfirmed"]
    assert page.texts("#jobs .good") == [] and "100%" not in page.texts("#jobs")[0]
    assert len(page.texts("#jobs .bar .done")) == 1
    page.click("#attention summary")
    for title, cause, command in [
            ("missed: 2 tasks have missed a period", "disk is full", "run --missed missed"),
            ("vanished: 3 nodes have vanished", "3 nodes went", "bistroctl accept vanished"),
            ("empty: no tasks", "filters", "--list-nodes"),
            ("outdated: 1 silent host", "another version", "bistroctl forget"),
            ("refused: there may be more work", "It is refused", "--check")]:
        notice = page.see("#attention li", title)
        assert cause in notice and command in notice
    assert "have failed" not in page.texts("#attention")[0]
    for route in ("host?name=canary", "job?name=empty", "job?name=refused", "job?name=vanished",
                  "hosts?job=empty", "hosts?job=refused"):
        page.open(aggregator.server, route)
        assert page.texts(":is(.bar, .heatmap) .done, :is(h1, .status) .good") == [], route
    page.open(aggregator.server, "job?name=vanished")
    page.click("#holds button", "Accept the loss")
    page.see("dialog h2", "Accept the vanished nodes of vanished on all hosts?")
    confirm(page, "0 of 2 hosts")
    assert aggregator.get("/v1/orders")["orders"][0]["action"] == "accept"


def test_a_job_with_only_standbys_is_not_blamed_on_its_filters_alone(page, aggregator):
    hold = "role: a standby has no tasks of this job, which runs on the primary"
    publish(aggregator, host_report("db", {"j": {"holds": [hold]}}))
    page.open(aggregator.server)
    assert "runs on the primary. No host in that role" in page.see("#attention li", "no tasks")


def test_a_job_that_waits_for_its_schedule_is_in_no_trouble_and_can_be_run(page, aggregator, agent):
    join(agent.configure(["a"], {"j": shell("true", schedule="0 0 29 2 *")}), aggregator)
    aggregator.wait_job("j", known=True, waiting=1, hosts_held=0, faults=[])
    page.open(aggregator.server)
    assert page.texts("h1") == ["Nothing needs attention"]
    page.see("#jobs tbody tr", "j Scheduled 0% Next ")
    page.click("#jobs a")
    page.see(".heatmap .legend", "1 scheduled")
    assert page.texts("#holds") == [] and "held" not in aggregator.ctl("status")
    page.click("button", "Run now")
    confirm(page, "1 of 1 host")
    page.see("#periods tbody tr", "Done 1 0 0 0 1 host · run by hand")
    page.see("#orders", "Run j on all hosts")


def test_periods_and_old_successes_take_one_look(page, aggregator):
    publish(aggregator, host_report("db1", {"j": nightly([0, 0, 0, 0])}),
            host_report("db2", {"j": nightly([0, 1, 0, 25], tasks=30, cause=MARKUP)}))
    for route, outcomes in ("", ["done", "missed"] * 2), ("host?name=db1", ["done"] * 4):
        page.open(aggregator.server, route)
        assert page.strip("#jobs") == outcomes
    page.open(aggregator.server, "job?name=j")
    assert page.texts("#periods tbody tr")[0].endswith(f"Missed 21 25 0 0 On db2 {MARKUP}")
    marks = page.run("return [...document.querySelectorAll('.period path')]"
                     ".map(path => path.getAttribute('d'))")
    assert marks[0] == marks[2] != marks[1]
    page.see("#periods header", "Oldest success 3")
    page.see("#successes", "At least 20 tasks have had no success in the last 26 hours")
    page.see("#successes", "Up to 10 more tasks on 1 host db2")
    page.choose("older_than_sec", "50 hours")
    page.see("#successes", "Every task has succeeded in the last 50 hours")
    page.choose("older_than_sec", "26 hours")
    page.click("#successes a", "All 20")
    page.see("h1", "Last successes")
    assert len(page.texts("#successes tbody tr")) == 20


def test_many_recurring_jobs_cost_the_overview_one_request(page, aggregator):
    publish(aggregator, host_report("db", {f"j{i}": nightly([0, 0]) for i in range(40)}))
    page.open(aggregator.server)
    assert page.strip("#jobs") == ["done"] * 80
    requests = page.run("return performance.getEntriesByType('resource').map(each => each.name)")
    assert len({name for name in requests if "periods=" in name or "/v1/history" in name}) == 1


def test_progress_inside_tasks_and_the_lines_around_an_error_are_shown(page, aggregator):
    rows = {"unit": "rows", "done": 4150000, "total": 10000000}
    sick = failure("syntax error", ("n1", "syntax error"))
    sick["samples"][0]["context"] = f"LINE 1: {MARKUP}\n        ^"
    publish(aggregator, host_report("db", {"sick": {"failed": 1, "failures": [sick]}, "j": {
        "running": 1, "parts": 415000000, "sized": 1, "rate": 0.0012, "eta_sec": 487,
        "units": [{**rows, "rate": 12010}], "longest": [{"node": "n", "running_sec": 9, **rows}]}}))
    page.open(aggregator.server)
    page.see("#jobs tr", "41% 4.1 of 10 million rows, 12,000 rows a second")
    bar, begun = (page.find(f"#jobs tr:last-child {part}").size["width"]
                  for part in (".bar", ".begun"))
    assert begun / bar == pytest.approx(0.415, abs=0.01)
    page.open(aggregator.server, "job?name=j")
    page.see(".heading", "41%, 4.1 of 10 million rows, 12,000 rows a second")
    page.see("#figures", "Rate 12,000 rows a second Time left 8 min")
    page.see("#longest", "n 41%, 4.1 of 10 million rows")
    page.open(aggregator.server, "failures")
    page.click(".failure summary")
    assert page.find(".context").get_property("innerText") == sick["samples"][0]["context"]


def test_a_job_shows_its_history_holds_stragglers_and_versions(page, aggregator):
    publish_hosts(aggregator, 4)
    publish(aggregator, host_report("bare", {}), host_report("canary", {"j": at_work(
        69, running=1, rate=0, config_hash="c0ffee0000000000", holds=["window: closed"])}))
    page.open(aggregator.server, "job?name=j")
    assert page.texts("#holds li") == ["Window: closed On canary"]
    assert page.texts("#slowest td.subject") == ["canary", "h000", "h001", "h002", "h003"]
    assert page.texts("#longest tbody tr")[0].startswith("shard69 canary")
    assert page.texts("#versions tbody tr") == [
        "5d1c09a7 4 h000, h001 and 2 more", "c0ffee00 1 canary", "Not configured 1 bare"]
    assert page.texts(".heatmap .legend li") == ["1 held", "4 working", "1 no job"]
    publish_hosts(aggregator, 4, sequence=2, done=100)
    page.find(".chart[aria-label*='to 475 of 1,000'] .line.done")
    page.click("#versions a", "c0ffee00")
    page.see(".heading", "1 host matches")
    assert page.texts("#hosts td.subject") == ["canary"]
    page.driver.back()
    page.click(".heatmap .legend a", "4 working")
    page.see(".heading", "4 hosts match")
    page.click(".filters .chip", "working")
    page.see(".heading", "6 hosts match")
    assert page.texts("#hosts td.subject") == ["canary", "h000", "h001", "h002", "h003", "bare"]


def test_markup_stays_text_and_the_command_for_a_log_works(page, aggregator, agent):
    job, host, node = "job" + MARKUP, "host" + MARKUP, f"-$(touch ran) {MARKUP}\u202e"
    agent.name = host
    agent.env["SAY"] = "said" + MARKUP
    agent.configure([node], {job: shell('echo "$SAY" >&2; exit 1', backoff=["fail"])},
                    agent={"labels": {"key<b>": "value" + MARKUP}})
    join(agent, aggregator)
    aggregator.wait_job(job, failed=1)
    aggregator.request("POST", "/v1/pause", {"job": job, "reason": "reason" + MARKUP})
    views = {"": ["job", "said", "reason"], "hosts": ["host", "value"], "orders": ["job", "reason"],
             f"job?name={quote(job)}&group_by=key<b>": ["job", "host", "value", "said"],
             f"host?name={quote(host)}": ["job", "host", "value", "said"],
             f"job?name=no{quote(MARKUP)}": ["no"], "failures": ["job", "said"]}
    for route, words in views.items():
        page.open(aggregator.server, route)
        for word in words:
            page.see("main", word + MARKUP)
        assert page.texts("main img, main b") == []
    page.click(".failure summary")
    page.see(".failure li strong", MARKUP + "\\u202e")
    shown = subprocess.run(
        ["bash", "-c", page.find(".failure code").get_property("textContent")], cwd=agent.folder,
        env={"PATH": f"{BUILD}:{os.environ['PATH']}", "BISTRO_SERVER": str(agent.server)},
        capture_output=True, text=True, timeout=PATIENCE)
    assert "said" + MARKUP in shown.stdout, shown.stderr
    assert not (agent.folder / "ran").exists()
    page.click(".failure li a")
    page.see("h1", host)
    assert shlex.split(page.texts("#commands code")[0]) == ["bistroctl", "logs", job]
    page.click("#commands button", "Copy")
    command = page.texts("#commands code")[0]
    page.click("#tabs a", "Hosts")
    page.find("#search").send_keys(Keys.CONTROL, "v")
    assert page.find("#search").get_property("value") == command


def test_the_token_is_asked_for_checked_kept_and_forgotten(page, lab):
    (lab.folder / "token").write_text("s3cret\n")
    aggregator = lab.aggregator().start()
    publish_hosts(aggregator, 1)
    aggregator.stop()
    page.open(aggregator.start("--token-file", lab.folder / "token").server, "host?name=h000")
    page.see("h1", "needs a token")
    page.find("input:focus")
    page.press("wrong", Keys.ENTER)
    page.see("[role=alert]", "not accepted")
    page.press(Keys.BACKSPACE * 5, "s3cret", Keys.ENTER)
    page.see("h1", "h000")
    page.driver.refresh()
    page.see("h1", "h000")
    assert "s3cret" not in page.driver.current_url
    page.click("button", "Forget token")
    page.see("h1", "needs a token")
    assert page.texts(".error") == []


def test_pause_and_resume_ask_first_and_count_acknowledgements(page, lab, aggregator):
    agents = [join(lab.agent(f"db{i}").configure(
        numbered(2), {"j": shell("work")}, {"instance": {"io": slots(1)}},
        agent={"labels": {"rack": f"r{i}"}}), aggregator) for i in range(2)]
    publish(aggregator, host_report("deaf", {"j": at_work(0, running=0)}))
    aggregator.wait_job("j", running=2)
    page.open(aggregator.server, "job?name=j")
    page.click("button", "Pause")
    page.see("dialog", "This goes to 3 hosts")
    page.click("dialog button", "Cancel")
    assert aggregator.get("/v1/orders")["total"] == 0

    page.click("button", "Pause")
    page.press("replica lag")
    page.choose("length", "1 hour")
    page.click("dialog [name=kill]")
    confirm(page, "2 of 3 hosts")
    aggregator.wait_job("j", running=0, hosts_paused=2)
    order, = aggregator.get("/v1/orders")["orders"]
    assert order["expires_at_ms"] - order["time_ms"] == 3600000
    page.see("#holds", "replica lag")
    page.click("#orders summary", "1 out of reach")
    page.see("#orders", "deaf takes no orders")

    page.click("#orders button", "Resume")
    page.choose("hosts", "rack=r1")
    page.see("dialog h2", "Resume j on hosts with rack=r1?")
    page.see("dialog", "This goes to 1 host")
    confirm(page, "1 of 1 host")
    agents[1].wait_job("j", running=1)
    assert agents[0].job("j")["hosts_paused"] == 1


def test_forgiving_runs_failed_tasks_again(page, aggregator, agent):
    job = shell('[ -e "$HERE/gates/mended" ]', backoff=["fail"])
    join(agent.configure(["a"], {"j": job}), aggregator)
    aggregator.wait_job("j", failed=1)
    page.open(aggregator.server, "job?name=j")
    page.see("h1", "Failed")
    agent.open_gate("mended")
    page.click("button", "Forgive")
    confirm(page, "1 of 1 host")
    page.see("h1", "Finished")


def test_a_host_is_paused_alone_and_forgotten_only_when_confirmed(page, aggregator):
    publish(aggregator, host_report("db*", {"j": at_work(1)}, goodbye=True),
            host_report("db1", {"j": at_work(1)}))
    page.open(aggregator.server, "host?name=db*")
    page.see("#attention", "was shut down")
    page.click("button", "Pause")
    page.see("dialog h2", "Pause every job on db*?")
    confirm(page, "0 of 1 host")
    page.click("button", "Forget")
    assert list(aggregator.hosts()) == ["db*", "db1"]
    page.click("dialog .primary")
    page.see("h1", "Hosts")
    assert page.texts("#hosts td.subject") == ["db1"]


def test_an_order_that_does_not_go_through_says_so(page, lab, aggregator):
    without_control = lab.aggregator("plain").start()
    publish_hosts(without_control, 1)
    page.open(without_control.server)
    page.click("button", "Pause")
    page.see("dialog", "Start the aggregator with --control")

    publish(aggregator, host_report("gone", {"j": at_work(1)}, goodbye=True))
    page.open(aggregator.server, "job?name=j")
    page.click("button", "Pause")
    aggregator.request("POST", "/v1/forget", {"host": "gone"})
    page.click("dialog .primary")
    page.see("dialog [role=alert]", 'There is no job "j"')
    aggregator.stop()
    page.click("dialog .primary")
    page.see("dialog [role=alert]", "did not confirm")


def test_it_says_when_it_has_lost_the_aggregator_and_recovers(page, aggregator):
    publish_hosts(aggregator, 2)
    page.open(aggregator.server, "host?name=h000")
    aggregator.stop()
    page.see("#lost", "What you see is from")
    assert page.texts("h1") == ["h000 Live"] and "Disconnected" in page.driver.title
    page.run("location.hash = '#/host?name=h001'")
    wait_for(lambda: page.texts("h1") == [], "the other host's figures to go")
    aggregator.start(*aggregator.flags)
    page.see("h1", "h001")
    assert page.texts("#lost") == [""]


def test_an_aggregator_that_hangs_counts_as_lost(page, aggregator):
    page.open(aggregator.server)
    aggregator.process.send_signal(signal.SIGSTOP)
    try:
        page.see("#lost", "It is not answering")
    finally:
        aggregator.process.send_signal(signal.SIGCONT)


def test_a_refresh_keeps_scroll_position_typing_and_focus(page, aggregator):
    publish_hosts(aggregator, 50)
    page.open(aggregator.server, "hosts?sort=progress")
    page.press("/", "h", Keys.ARROW_LEFT)
    page.see(".heading", "50 hosts match")
    page.run("scrollTo(0, 500)")
    publish_hosts(aggregator, 50, sequence=2, done=100)
    page.see("#hosts tbody tr", "h000 Live Working 50%")
    assert page.run("const box = document.activeElement;"
                    "return [scrollY, box.value, box.selectionStart]") == [500, "h", 0]

    page.run("arguments[0].focus()", page.find("#hosts a", "h049"))
    publish(aggregator, host_report("h049", {"j": at_work(0)}, 3))
    page.see("#hosts tbody tr:first-child", "h049")
    assert page.texts(":focus") == ["h049"]


def test_hosts_are_searched_sorted_and_paged_and_each_view_has_an_address(page, aggregator):
    def expect(first, count):
        page.see("#hosts tbody tr:first-child", first)
        assert len(page.texts("#hosts tbody tr")) == count

    publish_hosts(aggregator, 120)
    page.open(aggregator.server, "hosts")
    expect("h000", 50)
    page.click("th a", "Progress")
    page.find("th[aria-sort=ascending]", "Progress")
    page.click("th a", "Progress")
    expect("h119", 50)
    page.press("/", "r0")
    page.see(".heading", "60 hosts match")
    page.click(".pager a", "Next")
    expect("h018", 10)
    page.open(aggregator.server, page.route)
    expect("h018", 10)
    assert page.find("#search").get_property("value") == "r0"

    page.click(".pager a", "Previous")
    expect("h118", 50)
    page.run("scrollTo(0, 600)")
    page.click("#hosts a", "h080")
    page.see("h1", "h080")
    assert page.run("return scrollY") == 0
    page.driver.back()
    expect("h118", 50)
    assert page.run("return scrollY") == 600
    page.choose("state", "Stale")
    page.see("#hosts", "No host matches")
    for route in ("nonsense", "host?name=nobody", "constructor"):
        page.open(aggregator.server, route)
        assert page.texts("h1") == ["Not found"]


def test_the_keyboard_alone_reaches_a_job_a_dialog_and_a_host(page, aggregator):
    def tab_to(selector, text=""):
        for _ in range(30):
            page.press(Keys.TAB)
            if any(text in whole for whole in page.texts(selector + ":focus")):
                return
        raise AssertionError(f"Tab never reached {selector} {text}")

    publish_hosts(aggregator, 3)
    page.open(aggregator.server)
    tab_to("#jobs a")
    page.press(Keys.ENTER)
    page.see("h1", "j Running")
    tab_to("button", "Pause")
    page.press(Keys.ENTER)
    page.find("dialog[open] input:focus")
    page.press(Keys.ESCAPE)
    page.see("main button:focus", "Pause")
    tab_to(".groups")
    page.press(Keys.END, Keys.ARROW_LEFT)
    page.see(".readout", "h001 · Working · 1 of 200 tasks done")
    page.press(Keys.ENTER)
    page.see("h1", "h001")


def test_every_view_fits_a_phone_and_the_colours_follow_the_system(page, aggregator):
    name = "long" * 40
    sick = at_work(1, failed=1, holds=["store: " + name], failures=[failure(name, (name, name))])
    publish(aggregator, host_report(name, {name: {**nightly([1] * 14, cause=name), **sick}},
                                    labels={name: name}, errors=[name]))
    aggregator.request("POST", "/v1/pause", {"job": name, "reason": name})
    for route in ("", "hosts", "failures", "orders", f"job?name={name}&group_by={name}",
                  f"host?name={name}", f"successes?name={name}"):
        page.open(aggregator.server, route)
        page.see("main", name)
        for width in (1024, 768, 360):
            page.emulate(width=width, scheme="dark")
            wait_for(lambda: page.run("return document.documentElement.scrollWidth") == width,
                     f"{route} to fit in {width} pixels")

    def brightness():
        return page.run("return +getComputedStyle(document.body).backgroundColor.match(/\\d+/)")
    assert brightness() < 50
    page.emulate(scheme="light")
    assert brightness() > 200


def test_it_works_under_the_sub_path_of_a_proxy(page, aggregator):
    class Proxy(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            if not self.path.startswith("/fleet/"):
                return self.send_error(404)
            with contextlib.closing(aggregator.connect()) as upstream:
                upstream.request("GET", self.path.removeprefix("/fleet"), headers=self.headers)
                reply = upstream.getresponse()
                self.send_response(reply.status)
                self.send_header("Content-Type", reply.getheader("Content-Type"))
                self.end_headers()
                self.wfile.write(reply.read())

    publish_hosts(aggregator, 1)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever).start()
        try:
            page.open(f"http://127.0.0.1:{proxy.server_port}/fleet")
            page.click("#jobs a")
            page.see("#slowest", "h000")
            assert page.run("return document.images[0].naturalWidth") > 0
        finally:
            proxy.shutdown()


def test_the_heat_map_has_a_cell_for_each_of_10000_hosts(page, aggregator):
    publish(aggregator, *large_fleet(10000, jobs=1))
    failing = aggregator.get("/v1/hosts?only=failing")["total"]
    page.open(aggregator.server, "job?name=job00")
    assert page.texts(".heatmap .legend li")[0] == f"{failing} failing"
    assert page.run("return [...document.querySelectorAll('.groups .cell')]"
                    ".map(path => path.getAttribute('d')).join('').split('M').length - 1") == 10000
    assert page.run("return document.querySelectorAll('*').length") < 1000
    page.choose("group_by", "rack")
    page.find("figcaption", "r099")
    assert len(page.texts("figure")) == 100 and page.route.endswith("group_by=rack")
    actions = page.point_at("figure:nth-child(43) svg", 20, 4)
    page.see(".readout", "db04202")
    actions.click().perform()
    page.see("h1", "db04202")
