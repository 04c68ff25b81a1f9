"""A host that has the last release's packages gets these."""

import json

import pytest

from jobs import JOBS, SETTINGS, SHARDS, drop_in, finish, start_until_gate
from machine import IMAGE

pytestmark = pytest.mark.skipif(not (IMAGE / "released/commit").exists(),
                                reason="needs the Git history, to build the last release")
AGENTS = ["bistro-agent", "bistro-agent@second"]


@pytest.fixture
def vm(fresh_vm):
    fresh_vm.run("dpkg --install /root/released/*.deb; install -d -m 1777 /srv/work")
    fresh_vm.write("/etc/bistro/agent.d/10-settings.json", json.dumps(SETTINGS))
    return fresh_vm


def test_tasks_of_both_units_carry_on_through_the_upgrade_and_needrestart(vm):
    task = start_until_gate(vm, "old", memory_max="64M")
    vm.write("/etc/bistro/agents/second.json", json.dumps({
        "bistro_settings": {"nodes": {"levels": []}, "resources": {}},
        "bistro_job->other": {"owner": "test", "exec": [
            "sh", "-c", "echo $$ >/srv/work/other.pid; exec sleep 9999"]}}))
    vm.run("systemctl start bistro-agent@second")
    vm.wait("test -s /srv/work/other.pid")
    tasks = [task, vm.run("cat /srv/work/other.pid")]
    # This shows that needrestart is at work.
    vm.run("cp /bin/sleep /usr/sbin/bystander; systemd-run --unit bystander bystander 9999")
    vm.run("cp --remove-destination /bin/sleep /usr/sbin/bystander")
    before = {unit: vm.show(unit, "InvocationID") for unit in [*AGENTS, "bystander"]}

    # As on Ubuntu, it restarts services after apt without asking.
    output = vm.run("NEEDRESTART_MODE=a apt-get install -y /root/next/*.deb 2>&1")
    print(output)
    assert output.count("Upgraded in place") == 2
    assert [unit for unit in before if vm.show(unit, "InvocationID") != before[unit]] == [
        "bystander"]
    deferred = output.split("being deferred")[1]
    assert all(f"{unit}.service" in deferred for unit in AGENTS)
    assert all(vm.succeeds(f"test -d /proc/{pid}") for pid in tasks)
    assert finish(vm, "old") == SHARDS


def test_a_jobs_user_reaches_its_folder_and_nothing_else_in_a_released_data_directory(vm):
    data = "/var/lib/bistro-agent"
    vm.write("/etc/systemd/system/bistro-agent.service.d/root.conf", "[Service]\nUser=root\n")
    vm.run("systemctl daemon-reload; systemctl restart bistro-agent")
    drop_in(vm, "other", "echo secret >file")
    vm.wait_job("other", done=3)
    drop_in(vm, "own", 'echo x >"$PWD/$BISTRO_NODE"', user="nobody")
    vm.wait_job("own", failed=3)
    vm.run(f"sqlite3 {data}/statuses.db '.backup {data}/backup.db'; chmod 644 {data}/backup.db")

    vm.run("dpkg --install /root/next/*.deb; bistroctl forgive own")
    vm.wait_job("own", done=3)
    # systemd sets the data directory's mode again for each of the unit's commands.
    vm.run(f"rm {JOBS}; systemctl reload bistro-agent")
    paths = vm.run(f"find {data} ! -type l").split()
    assert {f"{data}/{name}" for name in ("backup.db", "logs.db", "jobs/other/file")} < set(paths)
    open_to_it = vm.run("runuser -u nobody -- sh -c 'for path; do if [ -r $path -o -w $path ]; "
                        f"then echo $path; fi; done' - {' '.join(paths)}").split()
    assert sorted(open_to_it) == [f"{data}/jobs/own", *(f"{data}/jobs/own/{s}" for s in SHARDS)]
    assert not vm.succeeds(f"runuser -u daemon -- test -x {data}")
