"""An error names its real cause, and a renamed host does not repeat its work unasked."""

from harness import run, shell, source, sourced, wait_for


def test_a_program_that_cannot_start_says_why(agent):
    folder = agent.folder / "bin"
    folder.mkdir()
    files = {"windows": (b"#!/bin/sh\r\ntrue\r\n", "its lines end as on Windows"),
             "lost": (b"#! /no/python3 -u\n", '"/no/python3", does not exist'),
             "bare": (b"true\n", "needs a first line such as #!/bin/sh"),
             "marked": (b"\xef\xbb\xbf#!/bin/sh\n", "byte-order mark"),
             "foreign": (b"\x7fELF" + bytes(100), "another processor"),
             "plain": (b"#!/bin/sh\n", f"run chmod +x {folder}/plain")}
    for name, (content, _) in files.items():
        (folder / name).write_bytes(content)
        (folder / name).chmod(0o644 if name == "plain" else 0o755)
    (folder / "link").symlink_to("gone")
    cases = {name: ({"exec": [name], "env": {"PATH": str(folder)}}, cause)
             for name, (_, cause) in files.items()}
    cases.update(link=({"exec": [str(folder / "link")]}, "a symbolic link to nothing"),
                 folder=({"exec": [str(folder)]}, "it is a folder"),
                 relative=({"exec": ["./x"], "cwd": str(folder)}, f"starts from {folder}"),
                 unsearched=({"command": ["true"]}, "not looked for on PATH"))
    jobs = {name: {"owner": "", "backoff": "fail", **keys} for name, (keys, _) in cases.items()}
    agent.configure(["a"], jobs).run_until_done(status=1)
    messages = dict(agent.query("SELECT job, message FROM statuses"))
    for name, (_, cause) in cases.items():
        assert cause in messages[name]


def test_a_data_directory_that_cannot_be_used_says_why(agent):
    agent.configure(["a"], {}, agent={"cgroups": False})
    (agent.folder / "link").symlink_to("unmounted")
    for path, cause in [("/".join(["p" * 99] * 6), "too long"), ("n" * 300, "too long"),
                        ("record", "is a file"), ("link", "a symbolic link to nothing")]:
        result = run("bistro-agent", "--config", agent.config_path, "--until-done",
                     "--data-dir", agent.folder / path)
        assert result.returncode == 1 and cause in result.stderr, result.stderr


def finish_then_rename(agent):
    """The nodes of "named" hold the host's name, and those of "fixed" do not."""
    nodes = sourced(source("range_label", start=1, end=2),
                    source("range_label", parent_level="db", start=1, end=1, format="old-table"),
                    levels=["db", "table"])
    jobs = {"named": shell("mark start", level_for_tasks="db"), "fixed": shell("mark start")}
    notify = {"command": agent.script("notify", 'cat >>"$HERE/notices"; echo >>"$HERE/notices"'),
              "events": "job_paused_itself", "gather_sec": 0}
    agent.name = "old"
    agent.configure(nodes, jobs, agent={"notify": notify}).run_until_done()
    agent.name = "new"
    return agent


def test_a_renamed_host_repeats_its_work_only_when_it_is_told_to(agent):
    finish_then_rename(agent).run_until_done(status=1)
    assert 'this host was "old"' in agent.log
    agent.install().start().wait_job("fixed", done=1, holds=[])
    notices = agent.folder / "notices"
    wait_for(lambda: notices.exists() and notices.read_text().endswith("\n"))
    assert "would run again" in notices.read_text()
    agent.ctl("upgrade")
    assert "2 finished tasks would run again" in agent.wait_hold("named", "paused")
    assert len(agent.started()) == 3
    agent.ctl("resume", "named")
    agent.wait_job("named", done=2)
    agent.stop()
    agent.name = "old"
    assert len(agent.run_until_done().started()) == 5


def test_going_back_to_the_old_name_lifts_the_pause_and_repeats_nothing(agent):
    finish_then_rename(agent).run_until_done(status=1)
    agent.name = "newer"
    agent.run_until_done(status=1)
    agent.name = "old"
    assert len(agent.run_until_done().started()) == 3
