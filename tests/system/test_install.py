"""`make install` puts things where it is told. scripts/package and tests/vm go further."""

import os
import subprocess

import pytest

from harness import BUILD, PATIENCE, SOURCE


@pytest.fixture
def stage(lab):
    return lab.folder / "staging area"


def make(target, stage, prefix="/opt/b", sysconfdir="/etc/opt", localstatedir="/var"):
    """The folders are set here, since the build may have been configured with any."""
    env = {name: value for name, value in os.environ.items() if not name.startswith(("MAKE", "MF"))}
    subprocess.run(["make", "--silent", "-C", BUILD, target, f"DESTDIR={stage}", f"prefix={prefix}",
                    f"sysconfdir={sysconfdir}", f"localstatedir={localstatedir}"],
                   env=env, umask=0o077, timeout=PATIENCE, check=True)


def files(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if not path.is_dir()}


def unit(stage, name):
    return (stage / f"opt/b/lib/systemd/system/{name}.service").read_text()


def test_everything_is_installed_in_the_given_folders_for_all_to_read(stage):
    make("install", stage)
    assert files(stage / "etc") == {"opt/bistro/agent.json", "opt/bistro/aggregator.json",
                                    "opt/needrestart/conf.d/bistro-agent.conf"}
    assert sorted(os.listdir(stage)) == ["etc", "opt"]
    assert files(stage / "opt/b") >= {
        "bin/bistroctl", "bin/bistro-sql", "sbin/bistro-agent", "sbin/bistro-aggregator",
        "sbin/bistro-priority", "lib/systemd/system/bistro-priority.socket",
        "lib/sysusers.d/bistro-agent.conf", "share/bistro-fleet/agent.schema.json",
        "share/bash-completion/completions/bistro-agent",
        *(f"share/man/man{page[-1]}/{page}" for page in os.listdir(SOURCE / "man")),
        *(f"share/doc/bistro-fleet/docs/{page.name}" for page in SOURCE.glob("docs/*.md"))}
    assert {(stage / file).stat().st_mode & 0o777 for file in files(stage)} == {0o644, 0o755}


def test_the_units_name_the_given_folders(stage):
    make("install", stage)
    assert ("ExecStart=/opt/b/sbin/bistro-agent --config /etc/opt/bistro/agent.json "
            "--data-dir /var/lib/bistro-agent\n") in unit(stage, "bistro-agent")
    assert "StateDirectory=bistro-agents/%i\n" in unit(stage, "bistro-agent@")

    make("install", stage, localstatedir="/srv/state")
    for name in "bistro-agent", "bistro-agent@", "bistro-aggregator":
        text = unit(stage, name)
        assert "--data-dir /srv/state/lib/" in text and "StateDirectory" not in text


def test_a_config_is_never_overwritten(stage):
    configs = stage / "etc/opt/bistro"
    configs.mkdir(parents=True)
    (configs / "agent.json").write_text("mine")
    (configs / "aggregator.json").symlink_to("elsewhere")
    make("install", stage)
    assert (configs / "agent.json").read_text() == "mine"
    assert os.readlink(configs / "aggregator.json") == "elsewhere"
    assert not (configs / "elsewhere").exists()


def test_uninstalling_leaves_only_an_edited_config(stage):
    make("install", stage)
    (stage / "etc/opt/bistro/agent.json").write_text("mine")
    make("uninstall", stage)
    assert files(stage) == {"etc/opt/bistro/agent.json"}
