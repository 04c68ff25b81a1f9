"""Loading, merging, checking and reloading the config."""

import json
import signal

import pytest

from harness import manual, run, shell, slots, source, sourced, wait_for

JOB = {"owner": "me", "exec": ["true"]}
TEXT = """{
  "bistro_settings": {
    "nodes": {"levels": ["db"], "node_sources": [{"source": "manual", "prefs": {"é😀": []}}]},
    "resources": {"instance": {"io": {"limit": 2, "default": 1}}}
  },
  "bistro_job->j": {"owner": "me", "exec": ["echo", "http://a/*b*/"]}
}
"""


def printed(agent):
    result = agent.inspect("--print-config")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout), result.stderr


def refusal(agent, *flags):
    result = agent.inspect("--check", *flags)
    assert result.returncode == 2, result.stdout
    return result.stderr


def test_drop_ins_merge_in_name_order(agent):
    agent.configure(["a"], {"j": {**JOB, "priority": 2, "config": {"x": 1}}, "gone": JOB},
                    {"instance": {"io": slots(4)}})
    agent.drop_in("9-b.json", {
        "bistro_settings": {"resources": {"instance": {"io": {"limit": 1}}}}})
    agent.drop_in("10-a.json", {
        "bistro_settings": {"resources": {"instance": {"io": {"limit": 2}}}},
        "bistro_job->gone": None,
        "bistro_job->j": {"priority": None, "exec": ["false"], "config": {"y": None}}})
    for left_over in (".hidden.json", "a.json~", "a.json.dpkg-old"):
        (agent.folder / "agent.d" / left_over).write_text("broken")
    config, warnings = printed(agent)
    assert config["bistro_settings"]["resources"]["instance"]["io"] == {"limit": 1, "default": 1}
    assert config["bistro_job->j"] == {"owner": "me", "exec": ["false"],
                                       "config": {"x": 1, "y": None}}
    assert "bistro_job->gone" not in config
    assert len(warnings.splitlines()) == 1 and '"exec" replaces the whole array' in warnings


def test_an_override_of_a_job_that_is_gone_is_dropped_with_a_warning(agent):
    agent.configure(["a"], {"j": JOB}).drop_in("a.json", {"bistro_job->old": {"enabled": False}})
    result = agent.inspect("--check")
    assert (result.returncode, "1 job" in result.stdout) == (0, True)
    assert 'a.json:2:2: "bistro_job->old" has no "owner"' in result.stderr


def test_an_error_names_the_file_line_column_and_mend(agent):
    agent.config_path.write_text(TEXT)
    (agent.folder / "agent.d").mkdir()
    (agent.folder / "agent.d/20-io.json").write_text(
        '{\n  "bistro_job->j": {\n    "resources":\n       {"iops": 2}}}')
    assert ('agent.d/20-io.json:4:9: job "j": resource "iops" is not defined; did you mean "io"?'
            in refusal(agent))


@pytest.mark.parametrize("saved", [
    pytest.param(b"\xef\xbb\xbf" + TEXT.encode(), id="bom"),
    pytest.param(TEXT.encode("utf-16"), id="utf16"),
    pytest.param(TEXT.encode("utf-16-be"), id="utf16be-no-bom"),
    pytest.param(TEXT.encode("utf-32"), id="utf32"),
    pytest.param(TEXT.replace("\n", "\r\n").encode(), id="crlf"),
    pytest.param(("/* a */" + TEXT.replace("\n", " // b\r")).encode(), id="comments"),
    pytest.param(TEXT.replace("}}}\n", "}}},\n").replace('*/"]}', '*/",],},').encode(),
                 id="commas"),
])
def test_a_file_as_people_save_it_reads_as_a_clean_one(agent, saved):
    agent.config_path.write_bytes(saved)
    assert printed(agent) == (json.loads(TEXT), "")


def test_new_drop_ins_without_content_change_nothing(agent):
    agent.config_path.write_text(TEXT)
    agent.start()
    (agent.folder / "agent.d").mkdir()
    (agent.folder / "agent.d/empty.json").touch()
    (agent.folder / "agent.d/notes.json").write_text("// later\n")
    agent.ctl("reload")
    assert printed(agent) == (json.loads(TEXT), "")


def test_a_drop_in_with_the_wrong_extension_is_pointed_out(agent):
    agent.configure(["a"], {}).drop_in("limits.conf", {})
    assert "limits.conf: not read, because a drop-in's name must end in .json" in printed(agent)[1]


@pytest.mark.parametrize("job, message", [
    ({"filtres": {}}, 'unknown key "filtres"; did you mean "filters"?'),
    ({"filters": {"db": {"whitelst": ["a"]}}}, 'did you mean "whitelist"?'),
    ({"filters": {"dbs": {}}}, 'level "dbs" is not listed'),
    ({"filters": {"db": {"whitelist_regex": "("}}}, "bad regular expression"),
    ({"filters": {"db": {"fraction_of_nodes": 5}}}, "from 0 to 1"),
    ({"depends_on": ["nobody"]}, 'unknown job "nobody"'),
    ({"depends_on": ["j"]}, "cycle"),
    ({"backoff": [5, 0]}, "seconds from 1"),
    ({"backoff": ["repeat"]}, "at least one delay"),
    ({"priority": None}, '"priority" must be a number, not null'),
    ({"exec": "ls -l"}, "no shell splits it"),
    ({"exec": ["echo", "{config.missing}"]}, "lacks that key"),
    ({"command": ["x"]}, "not both"),
    ({"resources": {"io": 0.00001}}, "more than four decimals"),
    ({"resources": {"gpu": 1.5}}, "a whole number of them or a fraction of one"),
    ({"kill_signal": "STOP"}, '"kill_signal" must be one of'),
    ({"errors": {"error": "x"}}, 'came with "errors"'),
])
def test_a_mistake_in_a_job_makes_it_invalid(agent, job, message):
    agent.configure(["a"], {"j": {**JOB, **job}},
                    {"db": {"io": slots(1), "gpu": {**slots(4), "ids": True}}})
    assert message in refusal(agent)


@pytest.mark.parametrize("name", ["", "..", "a/b", "a\nb", "x" * 256])
def test_a_job_name_that_is_no_folder_name_is_an_error(agent, name):
    assert "a job's name" in refusal(agent.configure(["a"], {name: JOB}))


def test_warnings_alone_pass_the_check(agent):
    agent.configure(["a"], {"j": {"owner": "me", "description": "x", "priority": "7",
                                  "enabled": "no", "filters": {"db": {"whitelist": []}},
                                  "exec": ["sh", "-ec", "echo {node}"]}}, schedular="long_tail")
    result = agent.inspect("--check", "--until-done", "--key-file", "/not/on/this/host")
    assert result.returncode == 0
    for warning in ('"description" is ignored', 'did you mean "scheduler"?', "passes every node",
                    '"$BISTRO_NODE"'):
        assert warning in result.stderr


@pytest.mark.parametrize("nodes, message", [
    (sourced(source("range_label", start=1, end=10**12)), "agent.max_nodes"),
    (sourced(*[source("range_label", parent_level=level, start=1, end=3000)
               for level in ("instance", "a", "b")], levels="abc"), "agent.max_nodes"),
    (sourced(source("add_time", schedule=[{"cron": {"epoch": {}}, "lifetime": 3155760000}])),
     "agent.max_nodes"),
    (sourced(source("add_time", schedule=[{"cron": "* * * * *", "lifetime": 3155760000}])),
     "agent.max_nodes"),
    (manual({f"n{i}": [f"n{i + 1}"] * 50 for i in range(9)}, "abcdefghij"), "agent.max_nodes"),
    (sourced(levels="abcdefghijklmnopq"), "limit of 16"),
    (manual(["x" * 1025]), "limit of 1,024 bytes"),
])
def test_input_past_a_limit_is_refused_by_name(agent, nodes, message):
    assert message in refusal(agent.configure(nodes, {}))


def test_too_many_jobs_and_too_large_a_file_are_refused(agent):
    assert "limit of 4,096" in refusal(agent.configure(["a"], {str(i): JOB for i in range(4097)}))
    agent.config_path.write_text(TEXT + " " * 2**24)
    assert "limit of 16 MiB" in refusal(agent)


@pytest.mark.parametrize("program, flags, message", [
    ("bistro-agent", ["--untill-done"], "did you mean --until-done?"),
    ("bistro-agent", ["--config", "/nonexistent.json"], "No such file"),
    ("bistro-agent", ["--name"], "needs a value"),
    ("bistro-aggregator", ["--stale-after", "soon"], "must be a number"),
    ("bistro-aggregator", ["--bind", "127.0.0.1:1"], "is not tcp://HOST:PORT"),
    ("bistroctl", ["stauts"], 'did you mean "status"?'),
    ("bistroctl", ["kill", "job"], "usage: bistroctl kill JOB NODE"),
    ("bistroctl", ["status", "--follow"], "does not take --follow"),
])
def test_bad_usage_exits_2(program, flags, message):
    result = run(program, *flags)
    assert (result.returncode, message in result.stderr) == (2, True), result.stderr


def test_a_flag_wins_over_its_key(agent):
    agent.configure(["a"], {}, agent={"name": "from-file"})
    assert agent.nodes()[0]["name"] == "host"
    listed = run("bistro-agent", "--config", agent.config_path, "--list-nodes")
    assert listed.stdout.startswith("from-file ")


def test_edits_take_effect_by_themselves(agent):
    agent.configure(["a", "b", "c"], {"j": shell("work")}, {"instance": {"io": slots(1)}}).start()
    agent.wait_job("j", running=1)
    agent.drop_in("a.json", {"bistro_settings": {"resources": {"instance": {"io": {"limit": 3}}}}})
    agent.wait_job("j", running=3)
    agent.configure(["a", "b", "c", "d"], {"j": shell("work"), "k": JOB},
                    {"instance": {"io": slots(1, 0)}})
    agent.wait_job("k", done=4)


def test_sighup_reloads_although_no_file_has_changed(agent):
    agent.configure(["a"], {}).start().process.send_signal(signal.SIGHUP)
    wait_for(lambda: "config reloaded" in agent.log)


@pytest.mark.parametrize("file, text, message", [
    ("agent.json", '{"bistro_settings": {', "ends too early"),
    ("agent.json", "", "has become empty"),
    ("agent.d/limit.json", "", "has become empty"),
    ("agent.d/other.json", '{"bistro_settings": {"scheduler": "fifo"}}', '"fifo" is not one of'),
])
def test_a_bad_edit_leaves_the_last_good_config_running(agent, file, text, message):
    agent.configure(["a", "b", "c"], {"j": shell("work")}, {"instance": {"io": slots(3)}})
    agent.drop_in("limit.json", {"bistro_settings": {"resources": {"instance": {"io": slots(1)}}}})
    agent.start().wait_marks("start", 1)
    path = agent.folder / file
    good = path.read_text() if path.exists() else "{}"
    path.write_text(text)
    assert file in agent.wait_message(message)
    assert message in agent.ctl("status") and message in agent.ctl("reload", status=1)
    agent.open_gate("a", "b", "c")
    agent.wait_job("j", done=3)
    assert agent.peak() == 1
    path.write_text(good)
    wait_for(lambda: not agent.get("/v1/jobs")["errors"])


def test_a_broken_drop_in_at_start_exits_2(agent):
    agent.configure(["a"], {"j": shell("mark start")}).drop_in("a.json", [])
    assert not agent.run_until_done(status=2).started()


def test_an_invalid_job_starts_nothing_and_the_others_go_on(agent):
    agent.configure(["a"], {"bad": shell("mark start", filtres={}), "good": shell("mark start")})
    agent.start().wait_job("good", done=1)
    assert "filtres" in agent.wait_job("bad", waiting=1, finished=False)["errors"][0]
    assert not agent.started("bad")


def test_a_setting_that_needs_a_restart_says_so(agent):
    agent.configure(["a"], {}).start().change({"agent": {"cgroups": False}})
    agent.wait_message("agent.cgroups takes effect when the agent is restarted", "warnings")


def test_a_dry_run_prints_what_is_left_and_changes_nothing(agent):
    job = {"owner": "me", "exec": ["touch", "{node} x"]}
    agent.configure(["a"], {"j": job})
    assert agent.inspect("--dry_run").stdout == "j on a: touch 'a x'\n"
    assert not agent.data.exists()
    agent.run_until_done().configure(["a", "b"], {"j": job})
    before = {path: path.stat().st_mtime_ns for path in agent.data.rglob("*")}
    assert agent.inspect("--dry-run").stdout == "j on b: touch 'b x'\n"
    assert before == {path: path.stat().st_mtime_ns for path in agent.data.rglob("*")}


def test_a_misspelt_owner_in_a_drop_in_is_an_error_and_not_a_dropped_job(agent):
    agent.configure(["a"], {}).drop_in("a.json", {"bistro_job->j": {"onwer": "", "exec": ["true"]}})
    result = agent.inspect("--check")
    assert result.returncode == 2 and 'did you mean "owner"' in result.stderr
