"""The packages and their units. These share one VM, and each has jobs of its own."""

import json
import re

import pytest

from jobs import JOBS, SETTINGS, SHARDS, cgroup_of, drop_in, finish, start_until_gate
from machine import AGGREGATOR

UNITS = ["bistro-agent", "bistro-aggregator"]


@pytest.fixture(scope="module")
def first_status(shared_vm):
    """Installs the packages, and gives what `bistroctl status` said with the shipped config."""
    shared_vm.run("apt-get install -y /root/packages/*.deb; install -d -m 1777 /srv/work")
    status = shared_vm.run("bistroctl status")
    shared_vm.write("/etc/bistro/agent.d/10-settings.json", json.dumps(SETTINGS))
    return status


@pytest.fixture
def vm(shared_vm, first_status):
    yield shared_vm
    shared_vm.print_journal()


def test_installing_starts_both_daemons_as_their_own_users(vm, first_status):
    assert "no jobs" in first_status
    for unit, user in zip(UNITS, ["bistro", "bistro-aggregator"]):
        assert vm.run(f"systemctl is-active {unit}; systemctl is-enabled {unit}").split() == [
            "active", "enabled"]
        assert vm.run(f"stat -c %U /proc/{vm.show(unit, 'MainPID')}/task") == user
    assert vm.run("systemd-analyze verify --man=no bistro-{agent,agent@x,aggregator}.service 2>&1"
                  ) == ""


def test_a_job_from_a_drop_in_finishes_at_the_aggregator_and_leaves_the_journal_quiet(vm):
    drop_in(vm, "quiet", "echo chatter; echo chatter >&2")
    vm.wait_job("quiet", AGGREGATOR, done=3)
    assert not re.search(r"chatter|\bs[123]\b", vm.run("journalctl --unit bistro-agent"))
    vm.wait("systemctl status bistro-agent | grep 'Status: .*3.* done'")
    vm.wait("systemctl status bistro-aggregator | grep 'Status: .*1 .*live'")


def test_a_broken_config_fails_the_reload_and_is_an_error_in_the_journal(vm):
    pid = vm.show("bistro-agent", "MainPID")
    vm.write(JOBS, "{ broken")
    assert not vm.succeeds("systemctl reload bistro-agent")
    vm.wait(f"journalctl _PID={pid} --priority err | grep 20-jobs.json")
    assert vm.run(f"journalctl --quiet _PID={pid} --priority info..info") != ""
    vm.run(f"rm {JOBS}; systemctl reload bistro-agent")
    assert vm.show("bistro-agent", "MainPID") == pid


def test_the_aggregator_reloads_inside_a_tight_sandbox(vm):
    pid = vm.show("bistro-aggregator", "MainPID")
    vm.run("systemctl reload bistro-aggregator")
    vm.wait(f"journalctl _PID={pid} | grep -i reloaded")
    assert int(vm.run(f"awk '/open files/ {{print $4}}' /proc/{pid}/limits")) > 20000
    verdict = vm.run("systemd-analyze security bistro-aggregator | tail -n 1")
    print(verdict)
    assert float(re.search(r": (\d+\.\d)", verdict)[1]) <= 2.0


def test_the_sandbox_lets_a_task_write_a_backup_but_not_the_system(vm):
    places = "/var/backups/db /home/db /mnt/db /tmp/db"
    vm.run(f"install -d -o bistro {places} /etc/db")
    drop_in(vm, "backup", f"""set -e; ! touch /etc/db/x || exit 1
        for place in {places}; do sqlite3 :memory: .dump >$place/$BISTRO_NODE.sql; done""")
    vm.wait_job("backup", done=3)
    vm.run(f"for place in {places}; do grep COMMIT $place/s3.sql; done")


def test_a_task_has_its_limits_in_a_cgroup_and_not_the_agents_oom_protection(vm):
    task = start_until_gate(vm, "limited", cpu_max=0.5, memory_max="64M",
                            io_max={"/srv": {"write_bps": 1048576, "read_iops": 200}})
    agent = vm.show("bistro-agent", "MainPID")
    unit = "/sys/fs/cgroup/system.slice/bistro-agent.service"
    group = cgroup_of(vm, task)
    assert group.startswith(unit + "/") and cgroup_of(vm, agent) not in (unit, group)
    quota, period = map(int, vm.run(f"cat {group}/cpu.max").split())
    assert quota / period == 0.5
    assert vm.run(f"cat {group}/memory.max") == str(64 << 20)
    disk = vm.run("cat /sys/block/vda/dev")
    assert vm.run(f"cat {group}/io.max") == f"{disk} rbps=max wbps=1048576 riops=200 wiops=max"
    assert vm.run(f"cat /proc/{{{agent},{task}}}/oom_score_adj").split() == ["-500", "0"]
    assert finish(vm, "limited") == SHARDS


def test_a_task_over_its_memory_limit_fails_alone_as_out_of_memory(vm):
    invocation = vm.show("bistro-agent", "InvocationID")
    drop_in(vm, "greedy", """[ $BISTRO_NODE = s2 ] && size=200M || size=1M
                             exec dd if=/dev/zero of=/dev/null count=1 bs=$size""",
            memory_max="32M")
    vm.wait_job("greedy", AGGREGATOR, done=2, failed=1)
    assert "out of memory" in vm.run("bistroctl tasks greedy --state failed")
    assert vm.show("bistro-agent", "InvocationID") == invocation


def test_a_running_task_carries_on_through_a_package_upgrade(vm):
    task = start_until_gate(vm, "upgraded", memory_max="64M")
    before = [vm.show("bistro-agent", name) for name in ("MainPID", "InvocationID")]
    old_program = vm.run(f"stat -L -c %i /proc/{before[0]}/exe")
    assert "Upgraded in place" in vm.run("apt-get install -y /root/next/*.deb")
    assert [vm.show("bistro-agent", name) for name in ("MainPID", "InvocationID")] == before
    running, installed = vm.run(
        f"stat -L -c %i /proc/{before[0]}/exe /usr/sbin/bistro-agent").split()
    assert running == installed != old_program
    assert vm.succeeds(f"test -d /proc/{task}")
    assert finish(vm, "upgraded") == SHARDS

    task = start_until_gate(vm, "after", memory_max="48M")
    assert vm.run(f"cat {cgroup_of(vm, task)}/memory.max") == str(48 << 20)
    assert finish(vm, "after") == SHARDS


def test_an_upgrade_that_the_agent_refuses_leaves_it_running_and_says_so(vm):
    pid = vm.show("bistro-agent", "MainPID")
    vm.write(JOBS, "{ broken")
    output = vm.run("dpkg --install /root/next/bistro-agent_*.deb 2>&1")
    assert "20-jobs.json" in output and "still on the old program" in output
    vm.run(f"rm {JOBS}; bistroctl upgrade")
    assert vm.show("bistro-agent", "MainPID") == pid


@pytest.mark.parametrize("unit", UNITS)
def test_the_watchdog_is_fed(vm, unit):
    before = vm.show(unit, "WatchdogTimestampMonotonic")
    vm.wait(f"sleep 1; [ $(systemctl show -P WatchdogTimestampMonotonic {unit}) -gt {before} ]")
    assert vm.show(unit, "NRestarts") == "0"


def test_after_kill_9_the_agent_comes_back_and_reruns_only_what_was_running(vm):
    task = start_until_gate(vm, "killed", memory_max="64M")
    vm.run(f"kill -9 {vm.show('bistro-agent', 'MainPID')}")
    vm.wait("[ $(grep -c s2 /srv/work/killed) = 2 ]")
    assert not vm.succeeds(f"test -d /proc/{task}")
    assert sorted(finish(vm, "killed")) == ["s1", "s2", "s2", "s3"]


def test_after_a_reboot_nothing_that_had_finished_runs_again(vm):
    start_until_gate(vm, "rebooted")
    vm.reboot()
    assert sorted(finish(vm, "rebooted")) == ["s1", "s2", "s2", "s3"]
    assert vm.run("systemctl is-system-running --wait") == "running"


def test_an_upgrade_leaves_a_stopped_agent_stopped(vm):
    vm.run("systemctl stop bistro-agent; dpkg --install /root/next/bistro-agent_*.deb")
    assert vm.show("bistro-agent", "ActiveState") == "inactive"
    vm.run("systemctl start bistro-agent")


def test_removal_keeps_the_state_and_purge_deletes_it(vm):
    start_until_gate(vm, "removed")
    assert finish(vm, "removed") == SHARDS
    vm.write("/etc/bistro/agents/second.json", vm.run("cat /etc/bistro/agent.json"))
    vm.run("systemctl enable --now bistro-agent@second")
    vm.run("dpkg --remove bistro-agent bistro-aggregator")
    assert not vm.succeeds("grep -s ^bistro- /proc/*/comm")
    assert not re.search("timed out|Killing process", vm.run("journalctl -n 20 --unit 'bistro-*'"))
    vm.run("ls /var/lib/{bistro-agent{,s/second}/statuses.db,bistro-aggregator/fleet.db}")

    vm.run("dpkg --install /root/next/*.deb")
    vm.wait_job("removed", done=3)
    assert finish(vm, "removed") == SHARDS

    vm.run("dpkg --purge bistro-agent bistro-aggregator bistroctl")
    assert vm.run("find /var/lib /etc/systemd -maxdepth 3 -name 'bistro*'") == ""
    assert vm.run("ls /etc/bistro").split() == ["agent.d", "agents"]
