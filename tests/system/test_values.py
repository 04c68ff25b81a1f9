"""Values and schedules as people type them."""

import json
import time

import jsonschema
import pytest

from harness import SOURCE, shell, slots, source, sourced, wait_for, write_json

JOB = {"owner": "me", "exec": ["true"]}
NEW_YEAR = "2030-01-01T00:00:01"  # a Tuesday


def assert_fits_schema(config, program="agent"):
    schema = SOURCE / f"etc/schema/{program}.schema.json"
    jsonschema.validate(config, json.loads(schema.read_text()))


def checked(agent, status=0):
    result = agent.inspect("--check", "--at", NEW_YEAR)
    assert result.returncode == status, result.stderr
    return result


def test_every_kind_of_key_takes_units_and_a_list_of_one(agent):
    job = {
        "owner": "me", "exec": "true", "cancel": "true", "depends_on": "first",
        "run_only_after_all_nodes_are_done_for": "first", "timeout_sec": "1h30m",
        "reserve_after_sec": "never", "backoff": ["1m", 60, "30s", "repeat"],
        "kill_orphan_tasks_after_sec": "10 min", "kill_subprocess": {"kill_wait_ms": "2s"},
        "task_subprocess": {"poll_ms": "0.02s", "parent_death_signal": "SIGTERM"},
        "kill_signal": "SIGINT", "memory_max": "2gb", "cpu_max": "50%",
        "io_max": {"/": {"write_bps": "20MB/s"}},
        "windows": {"from": "10pm", "to": "06:00", "days": "Mon-Fri", "timezone": "+02:00"},
        "filters": {"db": {"whitelist": "a", "fraction_of_nodes": "1%"}},
        "schedule": {"every_sec": "1 day", "splay_sec": "10m", "start_within_sec": "4h"}}
    nodes = {"levels": "db", "node_sources": source("directory", path="/srv", refresh_sec="1m")}
    settings = {"log_bytes_total": "1G", "log_retention": "2 weeks", "nodes_update_ms": "5m",
                "max_nodes": "1,000,000", "aggregators": f"ipc://{agent.folder}/reports",
                "notify": {"command": "true", "events": "task_failed", "repeat_sec": "1h"}}
    throttles = {"io": {"pressure": "io", "hold_above": "20%", "every_sec": "500ms", "jobs": "j"},
                 "disk": {"free_space": "/", "hold_below": "10 %"}}
    agent.configure(nodes, {"first": JOB, "j": job}, agent=settings, throttles=throttles)
    assert_fits_schema(agent.config)
    assert checked(agent).stderr == ""


def test_a_typed_value_has_the_same_effect_as_its_plain_form(agent):
    job = {**JOB, "backoff": ["1h30m", "1m", 60, "REPEAT"], "kill_orphan_tasks_after_sec": "10m",
           "kill_subprocess": {"method": "Term-Wait-Kill", "kill_wait_ms": "2s"}}
    agent.configure(["a"], {"j": job, "once": {**JOB, "backoff": "fail"}}, scheduler="Round Robin")
    jobs = agent.start().call("jobs")["data"]
    assert jobs["j"]["backoff"] == [5400, 60, 60, "repeat"] and jobs["once"]["backoff"] == ["fail"]
    assert jobs["j"]["kill_orphan_tasks_after_sec"] == 600
    assert jobs["j"]["kill_subprocess"] == {"method": "term_wait_kill", "kill_wait_ms": 2000}
    agent.ctl("pause", "j", "--for", "1h30m")
    pause = agent.get("/v1/pauses")["pauses"][0]
    assert pause["expires_at_ms"] - pause["time_ms"] == 5400000
    agent.wait_job("once", done=1)
    assert "once" in agent.ctl("tasks", "--state", "DONE")
    wait_for(lambda: agent.ctl("logs", "once", "--since", "2 hours ago"))
    assert "takes an age" in agent.ctl("logs", "j", "--since", "12:30:00", status=2)
    assert "--max-age takes a time" in agent.ctl("wait", "j", "--max-age", "1:30", status=2)


def test_a_percentage_and_a_lone_name_choose_the_same_nodes_as_their_plain_forms(agent):
    def chosen(**keys):
        agent.configure([f"n{i}" for i in range(100)], {"j": {**JOB, "filters": {"db": keys}}})
        return sorted(agent.inspect("--dry-run").stdout.splitlines())
    assert 0 < len(chosen(fraction_of_nodes="7%")) < 20
    assert chosen(fraction_of_nodes="7%") == chosen(fraction_of_nodes=0.07)
    assert chosen(whitelist="n7") == ["j on n7: true"] and len(chosen(blacklist="n7")) == 99


def test_memory_is_reserved_by_size(agent):
    def limit(reserve, unit):
        physical = {"ram_mb": {"logical_resource": "ram", "physical_reserve_amount": reserve,
                               "multiply_logical_by": unit}}
        agent.configure(["a"], {}, {"worker": {"ram": slots(1)}}, physical_resources=physical)
        return agent.ctl("reload") and agent.get("/v1/resources")["resources"][0]["limit"]
    agent.configure(["a"], {}).start()
    assert limit("0.25G", "2mb") == limit(256, 2) != limit(0, 2)


def test_equal_and_falling_delays_are_each_used_once_across_a_restart_and_an_upgrade(agent):
    job = shell("mark start; false", backoff=["1h", "1h", "10m"])
    agent.configure(["a"], {"j": job}).install().with_faults().start()
    query = "SELECT attempts, delay_sec FROM statuses"
    for attempt, delay in enumerate([3600, 3600, 600], 1):
        wait_for(lambda: agent.query(query) == [(attempt, delay)])
        if attempt == 1:
            agent.stop()
            agent.start().wait_job("j", backoff=1)
        elif attempt == 2:
            agent.ctl("upgrade")
            assert json.loads(agent.ctl("export"))["errors_in_a_row"] == 2
        agent.wait_job("j", backoff=1)
        agent.skip_ahead(delay)
        agent.answers()
    agent.wait_job("j", failed=1)
    assert len(agent.started()) == 4


def test_the_aggregator_takes_the_same_forms(lab):
    aggregator = lab.aggregator()
    config = {"aggregator": {"control": aggregator.control, "forget_after": "7 days",
                             "notify": "true"}}
    assert_fits_schema(config, "aggregator")
    write_json(lab.folder / "aggregator.json", config)
    aggregator.start("--config", lab.folder / "aggregator.json", "--stale-after", "1m30s")
    assert "warning" not in aggregator.log


@pytest.mark.parametrize("job, message", [
    ({"timeout_sec": "1:30"}, "could be hours or minutes"),
    ({"timeout_sec": "1h30"}, "each number needs its unit"),
    ({"timeout_sec": "1 month"}, "count days"),
    ({"memory_max": 512}, "a bare number is bytes"),
    ({"backoff": ["500ms"]}, "a whole number of seconds"),
    ({"ionice": -1}, "is not one of"),
    ({"filters": {"db": {"blacklist": "a,b"}}}, "commas do not split a string"),
    ({"filters": {"db": {"blacklist": ""}}}, "must be a list"),
    ({"depends_on": "nobody"}, 'unknown job "nobody"'),
    ({"exec": "vacuumdb --all"}, 'write ["vacuumdb","--all"]'),
    ({"exec": "dump | gzip"}, 'write ["sh","-c","dump | gzip"]'),
    ({"windows": {"from": "1:00", "to": "2:00", "days": "1-5"}}, "use names"),
    ({"windows": {"from": "13pm", "to": "2:00"}}, "a time of day"),
    ({"schedule": {"cron": "TZ=Asia/Tokyo 0 2 * * *", "timezone": "UTC"}}, "another zone"),
], ids=str)
def test_a_value_with_two_readings_is_refused_with_the_mend(agent, job, message):
    assert message in checked(agent.configure(["a"], {"j": {**JOB, **job}}), 2).stderr


def test_the_check_prints_the_next_three_times_of_each_schedule(agent):
    times = source("add_time", parent_level="db", schedule={
        "cron": "0 12 L * ?", "lifetime": "1d", "timezone": "europe/paris"})
    jobs = {"tokyo": {**JOB, "schedule": "CRON_TZ=Asia/Tokyo 30 2 * * sun"},
            "often": {**JOB, "schedule": {"every_sec": "90s"}},
            "asked": {**JOB, "schedule": "manual"}}
    agent.configure(sourced(times, levels=["db", "time"]), jobs, level_for_tasks="db")
    assert checked(agent).stdout.splitlines()[1:] == [
        'next times of job "tokyo": Sun 2030-01-06 02:30 +09:00, Sun 2030-01-13 02:30 +09:00, '
        'Sun 2030-01-20 02:30 +09:00',
        'next times of job "often": Tue 2030-01-01 00:01:30 UTC, Tue 2030-01-01 00:03 UTC, '
        'Tue 2030-01-01 00:04:30 UTC',
        'next times of level "time": Thu 2030-01-31 12:00 +01:00, Thu 2030-02-28 12:00 +01:00, '
        'Sun 2030-03-31 12:00 +02:00']


@pytest.mark.parametrize("schedule, doubt", [
    ("* 2 * * *", "every minute of that hour"),
    ("*/45 * * * *", "the gaps are not all 45"),
    ("0 */36 * * *", "the gaps are not all 36"),
    ("0 2 1-7 * mon", "mon#1"),
    ("0 2 31 * *", "the last day of each is L"),
    ("0 2 ? * 2", "Sunday in Quartz"),
    ({"cron": "0 12 * * *", "timezone": "UTC+2"}, 'write "+02:00" to be ahead'),
    ("CRON_TZ=Etc/GMT-5 0 12 * * *", 'write "-05:00" to be behind'),
], ids=str)
def test_a_schedule_that_misleads_its_writer_gets_a_warning_with_its_times(agent, schedule, doubt):
    warning = checked(agent.configure(["a"], {"j": {**JOB, "schedule": schedule}})).stderr
    assert doubt in warning and "the next times are: " in warning


def test_usual_schedules_get_no_warning(agent):
    lines = ["* * * * *", "*/15 9-17 * * 1-5", "0,45 * * * *", "0 */6 * * *", "0 0 1,15 * 5"]
    jobs = {str(i): {**JOB, "schedule": line} for i, line in enumerate(lines)}
    assert checked(agent.configure(["a"], jobs)).stderr == ""


def test_a_reversed_zone_keeps_its_meaning_in_a_window_and_says_so(agent):
    window = {"from": "22:00", "to": "23:00", "timezone": "UTC+2"}
    agent.configure(["a"], {"j": {**JOB, "windows": [window]}}).with_faults()
    agent.set_clock(1893499200 - int(time.time()))  # noon UTC on 1 January 2030
    assert "closed until 2030-01-02T00:00:00Z" in agent.start().wait_hold("j", "closed")
    agent.wait_message("the window opens at 00:00 UTC", "warnings")
