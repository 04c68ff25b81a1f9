"""Idle priority between the packaged agent and the packaged PostgreSQL, each in its own cgroup."""

import json

import pytest

from jobs import JOBS, cgroup_of

ENDLESS = "SELECT count(*) FROM (SELECT generate_series(1, 1e15::bigint)) AS {}"
DATABASE = {"url": "postgresql://bistro@/postgres?host=/run/postgresql"}


def sql(vm, text):
    return vm.run("cd /; runuser -u postgres -- psql -XqAt", text)


def backend(vm, name):
    query = f"SELECT pid FROM pg_stat_activity WHERE query LIKE '%AS {name}' AND state = 'active'"
    vm.wait(f'cd /; runuser -u postgres -- psql -XqAtc "{query}" | grep .')
    return sql(vm, query)


def wait_policy(vm, pid, policy):
    vm.wait(f"chrt --pid {pid} | grep {policy}")


@pytest.fixture(scope="module")
def installed(shared_vm):
    shared_vm.run("dpkg --install /root/packages/*.deb; "
                  "systemctl start postgresql@$(ls /etc/postgresql)-main")
    shared_vm.wait("pg_isready")
    sql(shared_vm, "CREATE ROLE bistro LOGIN IN ROLE pg_read_all_stats;"
                   "CREATE SCHEMA bistro_fleet AUTHORIZATION bistro")
    return shared_vm


@pytest.fixture
def vm(installed):
    yield installed
    installed.print_journal()
    installed.run(f"systemctl thaw bistro-agent; rm {JOBS}; systemctl restart bistro-agent")
    sql(installed, "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity "
                   "WHERE query LIKE '%1e15%' AND pid <> pg_backend_pid()")


def start(vm, **job):
    vm.write(JOBS, json.dumps({"bistro_settings": {"database": DATABASE},
                               "bistro_job->scan": {"owner": "dba", **job}}))
    return backend(vm, "batch")


def start_lowered(vm, **job):
    vm.run("systemctl enable --now bistro-priority.socket")
    pid = start(vm, **(job or {"sql": ENDLESS.format("batch")}))
    wait_policy(vm, pid, "SCHED_IDLE")
    return pid


def test_it_is_off_until_it_is_asked_for_and_the_status_says_how(vm):
    pid = start(vm, sql=ENDLESS.format("batch"))
    vm.wait("bistroctl status | grep 'systemctl enable --now bistro-priority.socket'")
    assert "SCHED_OTHER" in vm.run(f"chrt --pid {pid}")


def test_a_live_query_gets_the_core_though_the_agent_is_frozen(vm):
    batch = start_lowered(vm)
    guard, agent = (vm.show(f"bistro-{name}.service", "MainPID") for name in ("priority", "agent"))
    assert len({cgroup_of(vm, pid) for pid in (batch, guard, agent)}) == 3
    assert [vm.run(f"awk '/^CapEff/ {{print $2}}' /proc/{pid}/status") for pid in (guard, agent)
            ] == [f"{1 << 23:016x}", f"{0:016x}"]
    assert "normal priority" not in vm.run("bistroctl status")
    vm.run("systemctl freeze bistro-agent; "
           f"systemd-run --uid=postgres psql -Xc '{ENDLESS.format('live')}'")
    live = backend(vm, "live")
    # The VM has one CPU.
    counts = list(map(int, vm.run(f"""for pause in 10 0; do
        awk '{{print $14 + $15}}' /proc/{live}/stat /proc/{batch}/stat; sleep $pause; done"""
                                  ).split()))
    live_ticks, batch_ticks = counts[2] - counts[0], counts[3] - counts[1]
    print(f"ticks of the live query and of the scan: {live_ticks}, {batch_ticks}")
    # With no guard, or on Linux 6.1 with no pushes, the scan would get under 1%.
    assert live_ticks > 2 * batch_ticks > live_ticks / 25


@pytest.mark.parametrize("signal", ["KILL", "STOP"])
def test_a_guard_that_is_killed_or_frozen_leaves_nothing_lowered(vm, signal):
    pid = start_lowered(vm)
    vm.run(f"systemctl kill --kill-whom=main --signal={signal} bistro-priority.service")
    vm.wait("test -z \"$(ls /run/bistro-priority/)\"")
    assert "SCHED_OTHER" in vm.run(f"chrt --pid {pid}")


def test_another_programs_session_is_lowered(vm):
    start_lowered(vm, server_priority="idle", exec=["psql", "-Xc", ENDLESS.format("batch")])
