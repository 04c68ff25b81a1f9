"""Does what the guides say, to the letter. One VM is both db1 and monitor."""

import json
import re
import shlex

import pytest

from harness import SOURCE
from machine import AGGREGATOR


def section(page, heading):
    text = (SOURCE / "docs" / page).read_text()
    return re.search(rf"^##+ {re.escape(heading)}.*?(?=^##|\Z)", text, re.M | re.S)[0]


def run_as(vm, user, commands):
    if user == "root":
        commands = commands.replace("sudo ", "")
    return vm.run(f"runuser --login {user} -c {shlex.quote('set -e; ' + commands)} 2>&1")


def follow(vm, text, user="root"):
    """Runs each block of commands, and saves each file under the name on its first line."""
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S)
    assert blocks
    for language, block in blocks:
        if language == "sh":
            print(block, run_as(vm, user, block), sep="")
        else:
            vm.write(block.split()[1], block)


def count_indexed_shards(vm):
    return int(vm.run("grep -l by_email /srv/shards/*.db | wc -l"))


@pytest.mark.parametrize("user", ["root", "ordinary"])
def test_getting_started_goes_from_nothing_to_a_canary_to_every_shard(fresh_vm, user):
    vm = fresh_vm
    vm.run("useradd --create-home --shell /bin/bash ordinary")
    vm.write("/etc/sudoers.d/ordinary", "ordinary ALL = (ALL) NOPASSWD: ALL\n")
    vm.run(f"cp /root/packages/* ~{user}")
    for step in "1234":
        follow(vm, section("getting-started.md", f"{step}."), user)
    canary = vm.wait_job("index-email", AGGREGATOR, finished=True)["done"]
    assert 0 < canary < 10 and count_indexed_shards(vm) == canary

    follow(vm, section("getting-started.md", "5."), user)
    assert count_indexed_shards(vm) == 200
    vm.wait_job("index-email", AGGREGATOR, done=200)
    for command in re.findall(r"`((?:sudo|bistroctl) .*?)`", section("getting-started.md", "If ")):
        print(command, run_as(vm, user, command)[:500], sep="\n")
    vm.wait("bistroctl status | grep -i 'paused.*fleet'")


def test_an_agent_can_change_its_user_and_have_a_second_beside_it(fresh_vm):
    vm = fresh_vm
    vm.run("dpkg --install /root/packages/*.deb; useradd --system postgres")
    fleet = {"agent": {"aggregators": ["tcp://127.0.0.1:7400"]}}
    vm.write("/etc/bistro/agent.d/10-first.json", json.dumps(
        {**fleet, "bistro_job->first": {"owner": "dba", "exec": ["id", "-un"]}}))
    vm.wait_job("first", done=1)

    follow(vm, section("installing.md", "Run as the database's user"))
    vm.run("systemctl daemon-reload; systemctl restart bistro-agent")
    vm.write("/etc/bistro/agent.d/20-second.json", json.dumps(
        {"bistro_job->second": {"owner": "dba", "exec": ["id", "-un"], "memory_max": "64M"}}))
    vm.wait_job("second", done=1)
    vm.wait("runuser -u postgres bistroctl logs second | grep 'postgres$'")
    assert "postgres" not in vm.run("bistroctl logs first")

    follow(vm, section("installing.md", "Several agents on one host"))
    vm.write("/etc/bistro/agents/billing.d/10-fleet.json", json.dumps(fleet))
    vm.wait(f"bistroctl {AGGREGATOR} hosts | grep 'db1-billing .*live'")
    assert vm.run("dpkg --install /root/next/*.deb").count("Upgraded in place") == 2


def test_the_units_from_make_install_work_in_usr_local(fresh_vm):
    vm = fresh_vm
    vm.run("cp -r /root/staged/usr/local /usr; systemd-sysusers")
    # A first try as root makes the data directory.
    vm.run("/usr/local/sbin/bistro-agent --until-done; ls /usr/local/var/lib/bistro-agent/logs.db")
    vm.write("/usr/local/etc/bistro/agent.d/job.json", json.dumps({
        "agent": {"aggregators": ["tcp://127.0.0.1:7400"]},
        "bistro_job->local": {"owner": "dba", "exec": ["touch", "here"]}}))
    vm.run("systemctl enable --now bistro-agent bistro-aggregator")
    vm.wait_job("local", AGGREGATOR, done=1)
    assert vm.run("stat -c %U /usr/local/var/lib/bistro-agent/jobs/local/here") == "bistro"


def test_the_ansible_example_rolls_out_a_job_and_stops_at_a_bad_drop_in(fresh_vm):
    vm = fresh_vm
    version = vm.run("dpkg-deb --field /root/packages/bistroctl_*.deb Version")
    play = ("cd /root/ansible; ansible-playbook -i inventory.ini --connection local "
            f"-e version={version} site.yml --limit ")
    vm.run("""cd /root/ansible; cp ../packages/* .; dpkg-deb --extract bistroctl_*.deb /root/ctl
              /root/ctl/usr/bin/bistroctl keygen fleet.key
              mkdir /srv/shards; for i in 1 2 3; do sqlite3 /srv/shards/$i.db VACUUM; done""")
    vm.run(play + "monitor")
    vm.run(play + "db1")
    vm.wait_job("check", AGGREGATOR, done=3, finished=True)

    vm.write("/root/ansible/agent.d/30-bad.json", '{"bistro_job->check": {"timeout_sec": "soon"}}')
    status, output, _ = vm.attempt(play + "db1,db2 --start-at-task 'Copy the drop-ins'")
    assert status != 0 and "30-bad.json:1:" in output and "[db2]" not in output
