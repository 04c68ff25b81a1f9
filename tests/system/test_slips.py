"""Slips in a config: which are pointed out, and which stop work."""

import pytest

from harness import manual, shell, source, sourced

JOB = {"owner": "me", "exec": ["true"]}
PROBE = {"probe": ["echo", "1"], "hold_above": 5}


def check(agent, jobs, /, nodes=("a",), **settings):
    agent.configure(nodes if isinstance(nodes, dict) else list(nodes), jobs, **settings)
    result = agent.inspect("--check")
    return result.returncode, result.stderr


def assert_each_job_is_named(stderr, cases):
    """cases has a job's keys and a part of its message; the job is named for its place."""
    for i, (_, message) in enumerate(cases):
        assert [line for line in stderr.splitlines() if f'job "{i}"' in line and message in line], (
            cases[i], stderr)


def jobs_of(cases):
    return {str(i): {**JOB, **keys} for i, (keys, _) in enumerate(cases)}


def test_what_is_almost_surely_a_slip_gets_a_warning(agent):
    cases = [
        ({"exec": ["pg_dump", "{node}", "|", "gzip"]}, "no shell to act on it"),
        ({"exec": ["pg_dump", ">/backup/{node}"]}, "no shell to act on it"),
        ({"exec": ["dump", "--to=$HOME/x"]}, "no shell to expand it"),
        ({"cancel": ["rm", "/tmp/*.sql"]}, "no shell to list the files"),
        ({"exec": ["vacuumdb --all"]}, "taken for the program's name"),
        ({"exec": ["PGHOST=x", "psql"]}, 'put "env" before it'),
        ({"exec": ["psql", "--host db1"]}, "make them two strings"),
        ({"exec": ["dump", "{nodes}.sql"]}, "did you mean {node}?"),
        ({"exec": ["dump", "{ DB }"]}, "did you mean {db}?"),
        ({"exec": ["dump", "{shard}"]}, "{shard} is no placeholder"),
        ({"exec": ["dump", "{size}"], "config": {"size": 1}}, "{config.KEY}"),
        ({"exec": ["dump", "{{node}}"]}, "keeps its outer braces"),
        ({"exec": ["dump", "{scheduled}"]}, 'the job has no "schedule"'),
        ({"env": {"OUT": "/backup/{node}"}}, 'this one in "env" stays'),
        ({"cwd": "/srv/{node}"}, 'this one in "cwd" stays'),
        ({"env": {"PATH": "/opt/bin:$PATH"}}, "$PATH is not expanded"),
        ({"filters": {"db": {"blacklist": ["prod*"]}}}, "takes exact names"),
        ({"io_max": {"/": {"read_bps": 20}}}, "20 bytes a second"),
        ({"timeout_sec": "6M"}, "taken as minutes"),
        ({"backoff": [5, "fail", 10]}, "is ignored"),
    ]
    status, stderr = check(agent, jobs_of(cases), throttles={
        "disk": {"free_space": "/", "hold_below": 10},
        "lag": {**PROBE, "probe": ["lag", "|", "head"]}})
    assert status == 0 and "10 bytes of free space" in stderr
    assert_each_job_is_named(stderr, cases)
    assert len(stderr.splitlines()) == len(cases) + 2


def test_what_only_looks_like_a_slip_gets_none(agent):
    commands = [
        ["sh", "-c", 'dump "${NODE}" | gzip >"$HOME/$1"', "sh", "{node}"],
        ["find", "/srv", "-path", "/srv/*/old", "-exec", "rm", "{}", ";"],
        ["psql", "-c", "DO $$ BEGIN PERFORM 1 WHERE 2 > 1 AND $1 = '{a,b}'; END $$"],
        ["awk", "{print}", "{node}"], ["perl", "-e", "print $row{name}"],
        ["curl", "-d", '{"db": "{node}", "n": {"job": 1}}', "-w", "%{time}"],
        ["/opt/My Tools/dump", "--format=a b", "--"]]
    jobs = {str(i): {**JOB, "exec": command, "x-team": "dba"} for i, command in enumerate(commands)}
    assert check(agent, jobs) == (0, "")


def test_an_unknown_key_that_would_widen_a_job_or_lift_a_protection_stops_only_that_job(agent):
    cases = [
        ({"whitelist": ["a"]}, 'write "filters"'),
        ({"onlyShards": ["a"]}, 'write "filters"'),
        ({"filters": {"db": {"include": ["a"]}}}, "the keys here are: whitelist"),
        ({"disabled": True}, '"enabled": false'),
        ({"dry_run": True}, "--dry-run"),
        ({"concurrency": 1}, "bistro_settings.resources"),
        ({"cron": "0 2 * * *"}, '"schedule"'),
        ({"max_runtime": 60}, '"timeout_sec"'),
        ({"after": ["good"]}, '"depends_on"'),
        ({"throttles": ["lag"]}, "bistro_settings.throttles"),
        ({"windows": [{"from": "0:00", "to": "24:00", "weekdays": "sun"}]}, "the keys here"),
        ({"schedule": {"every_sec": 1, "jitter": 60}}, "the keys here"),
    ]
    jobs = {name: {**job, **shell("mark start")} for name, job in jobs_of(cases).items()}
    good = shell("mark start", team="dba", skip_reason="none", disabled=False,
                 filters={"db": {"whitelist": "a", "comment": "a canary"}})
    status, stderr = check(agent, {**jobs, "good": good}, ["a", "b"])
    assert status == 2
    assert_each_job_is_named(stderr, cases)
    agent.run_until_done(status=1)
    assert [line[1:3] for line in agent.record()] == [("good", "a")]


@pytest.mark.parametrize("settings, message", [
    ({"throtles": {}}, 'did you mean "throttles"?'),
    ({"filters": {}}, "inside each job"),
    ({"throttles": {"lag": {**PROBE, "kill_above": 9}}}, "the keys here"),
    ({"nodes": {**manual(["a"]), "partiton": {}}}, 'did you mean "partition"?'),
    ({"nodes": manual({"a": {"enabled": False}})}, "children, disabled"),
    ({"nodes": sourced(source("directory", path="/srv", pattern="*.db"))}, '"glob"'),
    ({"nodes": {}, "database": {"url": "sqlite:/srv/*", "database": "a"}}, '"databases"'),
    ({"agent": {"max_running_task": 1}}, 'did you mean "max_running_tasks"?'),
], ids=str)
def test_such_a_key_outside_the_jobs_refuses_the_config(agent, settings, message):
    status, stderr = check(agent, {}, **settings)
    assert status == 2 and message in stderr


@pytest.mark.parametrize("slip", [{"throttles": {}}, {"bistro_job-j": {"enabled": False}}], ids=str)
def test_a_drop_in_with_such_a_key_leaves_the_last_good_config_running(agent, slip):
    agent.configure(["a"], {"j": shell("work")}).start().wait_marks("start", 1)
    agent.drop_in("a.json", slip)
    assert "unknown key" in agent.ctl("reload", status=1)
    agent.open_gate("a")
    agent.wait_job("j", done=1)


def test_a_job_that_is_stopped_already_does_not_hold_up_an_upgrade(agent):
    agent.configure(["a"], {"j": {**JOB, "exclude": ["a"]}}).install().start()
    assert "Upgraded in place" in agent.ctl("upgrade")
