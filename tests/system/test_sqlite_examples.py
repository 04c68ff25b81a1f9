"""The examples for SQLite shards do their work, and fail where the sqlite3 program would not."""

import contextlib
import re
import shutil
import sqlite3
import subprocess

import pytest

from harness import PATIENCE, SOURCE

ODD_NAMES = ["a?mode=rwc&.db", "b#c.db", "%41.db", "-it's \"$(so)\" odd\n.db"]
BACKUP = SOURCE / "etc/examples/sqlite-backup"


def connect(path):
    return contextlib.closing(sqlite3.connect(path, isolation_level=None))


def make_shard(path):
    """It has three rows on its second page, and a megabyte of free pages."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with connect(path) as shard:
        shard.executescript("""
            PRAGMA synchronous = OFF; CREATE TABLE users (email);
            INSERT INTO users VALUES (zeroblob(999999)); DELETE FROM users;
            INSERT INTO users VALUES ('first'), ('second'), ('third')""")
    return path


def lose_rows(path):
    """Lowers a page's count of rows. Every query still succeeds."""
    with open(path, "r+b") as file:
        file.seek(4096 + 3)
        file.write(b"\0\1")


def configs_in(page):
    return re.findall(r"```jsonc?\n(.*?)```", (SOURCE / page).read_text(), re.S)


def install(agent, config, *drop_ins):
    def moved(text):
        return text.replace("/srv", str(agent.folder)).replace("/etc/bistro", str(BACKUP.parent))
    agent.config_path.write_text(moved(config))
    (agent.folder / "agent.d").mkdir()
    for number, text in enumerate(drop_ins):
        (agent.folder / f"agent.d/{number}.json").write_text(moved(text))


def install_readme(agent):
    install(agent, configs_in("README.md")[1])
    return "vacuum"


def install_guide(agent):
    configs = configs_in("docs/getting-started.md")
    install(agent, configs[0], configs[-1].replace("0.01", "1"))
    return "index-email"


def install_ansible(agent):
    """Less the part that names an aggregator."""
    fleet, check = (path.read_text()
                    for path in sorted(SOURCE.glob("etc/examples/ansible/agent.d/*")))
    install(agent, (SOURCE / "etc/agent.json").read_text(),
            re.sub(r'.*"aggregators".*', "", fleet), check)
    return "check"


@pytest.mark.parametrize("install_job, query", [
    (install_readme, "SELECT freelist_count = 0 FROM pragma_freelist_count"),
    (install_guide, "SELECT count(*) FROM pragma_index_list('users')")], ids=["readme", "guide"])
def test_an_example_changes_shards_that_are_in_use_and_have_odd_names(agent, install_job, query):
    install_job(agent)
    with contextlib.ExitStack() as stack:
        shards = [stack.enter_context(connect(make_shard(agent.folder / "shards" / name)))
                  for name in ODD_NAMES]
        # The task must find this shard's WAL file, or it would lose the row.
        shards[0].executescript("PRAGMA journal_mode = WAL; INSERT INTO users VALUES ('fourth')")
        assert "warning" not in agent.run_until_done().log
        assert [shard.execute("SELECT count(*) FROM users").fetchone()[0]
                for shard in shards] == [4, 3, 3, 3]
        assert [shard.execute(query).fetchone()[0] for shard in shards] == [1] * 4
    assert {path.name for path in (agent.folder / "shards").iterdir()} == set(ODD_NAMES)


@pytest.mark.parametrize("install_job", [install_readme, install_guide, install_ansible],
                         ids=["readme", "guide", "ansible"])
def test_an_example_fails_on_a_shard_that_has_moved_and_creates_nothing(agent, install_job):
    job = install_job(agent)
    shards = [make_shard(agent.folder / "shards" / name) for name in ODD_NAMES]
    (agent.folder / "hold").touch()
    agent.drop_in("50-test.json", {"bistro_settings": {"throttles": {
        "hold": {"file": str(agent.folder / "hold"), "every_sec": 0.1}}}})
    agent.start().wait_job(job, waiting=4)
    for shard in shards:
        shard.rename(agent.folder / shard.name)
    (agent.folder / "hold").unlink()
    agent.wait_job(job, backoff=4, done=0)
    assert list((agent.folder / "shards").iterdir()) == []


def test_the_ansible_example_fails_on_a_damaged_shard(agent):
    make_shard(agent.folder / "shards" / ODD_NAMES[0])
    lose_rows(make_shard(agent.folder / "shards/damaged.db"))
    job = install_ansible(agent)
    agent.start().wait_job(job, done=1, backoff=1)
    assert "page 2" in agent.tasks(job)["damaged.db"]["message"].lower()


def test_the_nightly_example_backs_up_shards_with_odd_names(agent):
    for name in ODD_NAMES:
        make_shard(agent.folder / "disks/d1" / name)
    (agent.folder / "backups").mkdir()
    config = (SOURCE / "etc/examples/nightly-sqlite-backups.json").read_text()
    install(agent, config)
    agent.start().wait_job("backup", waiting=len(ODD_NAMES))
    agent.ctl("run", "backup")
    agent.ctl("wait", "backup")
    assert "warning" not in agent.log
    backups = list((agent.folder / "backups").iterdir())
    assert {path.name.rsplit(".", 2)[0] for path in backups} == set(ODD_NAMES)
    assert all(path.suffix == ".sql" and "'third'" in path.read_text() for path in backups)


@pytest.mark.parametrize("fault, cause", [
    ("missing", "unable to open"), ("damaged", "is damaged"), ("locked", "is locked"),
    ("locked after the check", "is locked"), ("full disk", "No space left")])
def test_a_backup_that_is_not_whole_fails_and_leaves_no_file(agent, fault, cause):
    shard = make_shard(agent.folder / "a.db")
    backups = agent.folder / "backups"
    backups.mkdir()
    with connect(shard) as other:
        if fault == "missing":
            shard.unlink()
        elif fault == "damaged":
            lose_rows(shard)
        elif fault == "full disk":
            (backups / ".night.partial").symlink_to("/dev/full")
        elif fault == "locked":
            other.execute("BEGIN EXCLUSIVE")
        else:
            agent.script("sqlite3", f"""case $* in *.dump) mark dumping; gate dump ;; esac
                                        exec {shutil.which("sqlite3")} "$@" """)
        env = {**agent.env, "PATH": f"{agent.folder}:{agent.env['PATH']}", "LC_ALL": "C"}
        with subprocess.Popen([BACKUP, shard, "night"], cwd=backups, env=env, text=True,
                              stderr=subprocess.PIPE) as backup:
            if fault == "locked after the check":
                agent.wait_marks("dumping", 1)
                other.execute("BEGIN EXCLUSIVE")
                agent.open_gate("dump")
            assert cause in backup.communicate(timeout=PATIENCE)[1] and backup.returncode != 0
    assert list(backups.iterdir()) == []
