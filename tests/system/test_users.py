"""The data directory, where root, the service's user and the users of jobs meet."""

import json
import os
import signal
import subprocess

import pytest

from harness import IS_ROOT, NOBODY, shell

pytestmark = pytest.mark.skipif(not IS_ROOT, reason="needs root")
WRITE = 'echo x >"$1/$BISTRO_JOB/out"'


def writer(agent, user, script=WRITE):
    job = shell(script, user=user, backoff=["fail"])
    job["exec"] += ["task", str(agent.data / "jobs")]
    return job


def open_to(user, folder):
    """What the user can read or write there, even knowing every name."""
    paths = [folder, *(path for path in folder.rglob("*") if not path.is_symlink())]
    found = subprocess.run(
        ["sh", "-c", 'for p; do if [ -r "$p" ] || [ -w "$p" ]; then echo "$p"; fi; done', "-",
         *paths], user=user, group=NOBODY, extra_groups=[], capture_output=True, text=True)
    return {os.path.relpath(path, folder) for path in found.stdout.splitlines()}


@pytest.mark.parametrize("umask", [0o022, 0o077])
def test_a_jobs_user_can_use_its_working_directory_and_nothing_else(agent, umask):
    # The first two share the group nogroup.
    users = ["nobody", "sync", "daemon", "root"]
    agent.configure(["a"], {user: writer(agent, user) for user in users}).start(umask=umask)
    for user in users:
        agent.wait_job(user, done=1)
    for user in users[:-1]:
        assert open_to(user, agent.data) == {f"jobs/{user}", f"jobs/{user}/out"}
    assert subprocess.run(["test", "-x", agent.data], user="bin", group="bin",
                          extra_groups=[]).returncode == 1


def test_files_that_relied_on_a_closed_data_directory_stay_closed_to_a_jobs_user(agent):
    (agent.data / "jobs/old").mkdir(parents=True)
    for name in "fleet.key", "backup.db", "jobs/old/dump":
        (agent.data / name).touch(0o644)
    (agent.data / "link").symlink_to(agent.folder / "tools")
    agent.data.chmod(0o750)
    agent.configure(["a"], {"j": writer(agent, "nobody")}).run_until_done()
    assert open_to("nobody", agent.data) == {"jobs/j", "jobs/j/out"}


def test_a_jobs_user_reaches_its_working_directory_on_a_file_system_without_acls(agent):
    agent.data.mkdir()
    ramfs = ["unshare", "--mount", "sh", "-c", 'mount -t ramfs -o mode=750 - "$0" && exec "$@"',
             agent.data]
    if subprocess.run([*ramfs, "true"]).returncode:
        pytest.skip("needs a mount namespace")
    job = writer(agent, "nobody", WRITE + ' && ! cat "$1/../statuses.db" && ! ls "$1"')
    agent.configure(["a"], {"j": job}).run_until_done(wrapper=ramfs)


def test_a_closed_folder_above_the_data_directory_stays_closed_and_is_named(agent):
    agent.data = agent.folder / "private/data"
    agent.server = agent.data / "agent.sock"
    agent.data.parent.mkdir(0o700)
    agent.configure(["a"], {"j": writer(agent, "nobody", "touch relative")}).start()
    agent.wait_job("j", done=1)
    assert f"may not enter {agent.data.parent};" in agent.ctl("logs", "j")
    assert agent.data.parent.stat().st_mode & 0o777 == 0o700


def owned_by_root(folder):
    """Each start makes the socket and the link to the cgroup anew."""
    return [path for path in folder.rglob("*")
            if path.lstat().st_uid == 0 and not path.is_socket() and not path.is_symlink()]


@pytest.mark.parametrize("mode", ["--salvage", "--dry-run", "--check", "--list-nodes"])
def test_a_mode_run_as_root_leaves_the_data_directory_to_its_owner(agent, mode):
    options = agent.as_ordinary_user()
    agent.configure(["a"], {"j": shell("mark start")}, agent={"cgroups": False}).start(**options)
    agent.wait_job("j", done=1)
    agent.stop(signal.SIGKILL)
    # As in a restored backup.
    for name in "agent.lock", "statuses.db-shm":
        (agent.data / name).unlink()
    assert agent.inspect(mode).returncode == 0
    assert owned_by_root(agent.data) == []
    assert agent.run_until_done(**options).started() == ["a"]


def test_an_agent_run_as_root_leaves_the_data_directory_to_its_owner(agent):
    options = agent.as_ordinary_user()
    agent.data.mkdir()
    os.chown(agent.data, NOBODY, NOBODY)
    job = shell("work; touch out", cancel=["sh", "-c", '. "$TOOLS"; mark cancel'])
    agent.configure(["a"], {"j": job}, agent={
        "cgroups": False, "allow_job_edits": True,
        "config_commands": [["echo", json.dumps({"bistro_job->j": {"priority": 2}})]]}).start()
    assert "error" not in agent.call("save_job", job_id="k", job=shell("true"))
    agent.wait_marks("start", 1)
    for pattern in "central-*.json", "job_edits.json", "running/*", "jobs/j", "logs.db":
        assert list(agent.data.glob(pattern)), pattern
    assert owned_by_root(agent.data) == []
    agent.stop(signal.SIGKILL)
    agent.open_gate("a")
    agent.run_until_done(**options)


def test_an_aggregator_run_as_root_leaves_the_data_directory_to_its_owner(lab):
    aggregator = lab.aggregator()
    aggregator.data.mkdir()
    os.chown(aggregator.data, NOBODY, NOBODY)
    aggregator.start().stop(signal.SIGKILL)
    assert (aggregator.data / "fleet.db").exists() and owned_by_root(aggregator.data) == []


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_root_does_not_give_away_what_a_link_in_the_data_directory_leads_to(agent, link):
    agent.data.mkdir()
    os.chown(agent.data, NOBODY, NOBODY)
    (agent.folder / "roots").touch()
    link(agent.folder / "roots", agent.data / "agent.lock")
    agent.configure(["a"], {"j": shell("true")}).run_until_done()
    assert (agent.folder / "roots").stat().st_uid == 0
