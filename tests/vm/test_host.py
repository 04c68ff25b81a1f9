"""Where the agent relies on the kernel and on systemd. These share one VM."""

import json

import pytest

from jobs import JOBS, SETTINGS, SHARDS, cgroup_of, drop_in, finish, start_until_gate

OVERRIDE = "/etc/systemd/system/bistro-agent.service.d/test.conf"


@pytest.fixture(scope="module")
def installed(shared_vm):
    shared_vm.run("dpkg --install /root/packages/*.deb; install -d -m 1777 /srv/work")
    shared_vm.write("/etc/bistro/agent.d/10-settings.json", json.dumps(SETTINGS))
    return shared_vm


@pytest.fixture
def vm(installed):
    yield installed
    installed.print_journal()


def test_a_nice_task_yields_the_cpu_to_another_task(vm):
    def spinner(nice):
        return {"owner": "test", "nice": nice, "kill_orphan_tasks_after_sec": 0,
                "level_for_tasks": "instance", "resources": {"tasks": 0}, "exec": [
                    "sh", "-c", f"echo $$ >/srv/work/nice{nice}.pid; while :; do :; done"]}
    vm.write(JOBS, json.dumps({f"bistro_job->nice{nice}": spinner(nice) for nice in (0, 5, 19)}))
    vm.wait("cd /srv/work; test -s nice0.pid -a -s nice5.pid -a -s nice19.pid")
    # The VM has one CPU.
    counts = list(map(int, vm.run("""
        stats=$(printf '/proc/%s/stat ' $(cat /srv/work/nice{0,5,19}.pid))
        for pause in 10 0; do awk '{print $14 + $15}' $stats; sleep $pause; done""").split()))
    vm.run(f"rm {JOBS}; bistroctl reload")
    normal, lower, lowest = (after - before for before, after in zip(counts, counts[3:]))
    print(f"ticks at nice 0, 5 and 19: {normal}, {lower}, {lowest}")
    assert normal > 2 * lower > 10 * lowest


def test_ionice_warns_of_a_disk_that_ignores_it_and_is_a_weight_under_bfq(vm):
    def use(scheduler):
        vm.run(f"echo {scheduler} | tee /sys/block/vd?/queue/scheduler")
    warning = "bistroctl status | grep 'job \"polite\" runs without its limit ionice"
    use("none")
    drop_in(vm, "polite", "true", ionice="idle")
    vm.wait(f"{warning}.*vda (none)'")
    use("mq-deadline")
    vm.wait(f"! {warning}'")
    drop_in(vm, "polite", "true", ionice=7)
    vm.wait(f"{warning}.*vda (mq-deadline)'")
    vm.run("modprobe bfq")
    use("bfq")
    vm.wait(f"! {warning}'")

    task = start_until_gate(vm, "weighed", ionice=7)
    assert vm.run(f"cat {cgroup_of(vm, task)}/io.bfq.weight") == "default 25"
    assert finish(vm, "weighed") == SHARDS


def test_the_service_starts_after_a_salvage_as_root(vm):
    start_until_gate(vm, "salvaged")
    assert finish(vm, "salvaged") == SHARDS
    vm.run("systemctl stop bistro-agent; bistro-agent --salvage; systemctl start bistro-agent")
    vm.wait_job("salvaged", done=3)
    assert finish(vm, "salvaged") == SHARDS


@pytest.mark.parametrize("how", ["restart", "kill --signal KILL --kill-who main"])
def test_the_agent_starts_beside_a_stuck_task_and_waits_for_it(vm, how):
    name = how.split()[0]
    # systemd waits this long for the task, twice.
    vm.write(OVERRIDE, "[Service]\nTimeoutStopSec=5\n")
    # A write to a frozen file system cannot be killed.
    vm.run(f"""systemctl daemon-reload; truncate -s 16M /srv/{name}.disk
               mkfs.ext4 -q /srv/{name}.disk; mount --mkdir /srv/{name}.disk /mnt/{name}
               chmod 777 /mnt/{name}; fsfreeze --freeze /mnt/{name}""")
    try:
        drop_in(vm, name, f"echo $$ >>/srv/work/{name}; echo >/mnt/{name}/file",
                level_for_tasks="instance", backoff=[1, "repeat"], memory_max="64M")
        vm.wait(f"grep 'State:.D' /proc/$(cat /srv/work/{name})/status")
        stuck = vm.run(f"cat /srv/work/{name}")
        vm.run(f"systemctl {how} bistro-agent")
        vm.wait("bistroctl status | grep \"waiting for the previous agent's tasks to end\"")
        vm.run(f"sleep 3; grep 'State:.D' /proc/{stuck}/status")
        assert vm.run(f"cat /srv/work/{name}") == stuck
    finally:
        vm.run(f"fsfreeze --unfreeze /mnt/{name}; rm {OVERRIDE}; systemctl daemon-reload")
    vm.wait_job(name, done=1)
    assert "219/CGROUP" not in vm.run("journalctl --unit bistro-agent")

    task = start_until_gate(vm, f"after-{name}", memory_max="48M")
    assert vm.run(f"cat {cgroup_of(vm, task)}/memory.max") == str(48 << 20)
    assert finish(vm, f"after-{name}") == SHARDS
