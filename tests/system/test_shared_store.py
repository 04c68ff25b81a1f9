"""The shared store on each engine, through `bistro-sql lease`."""

import sqlite3

import pytest

from harness import SOURCE, run, wait_for
from stores import Broker, mysql_store, pooled_store, sqlite_store


def brokers(lab, store, names):
    return [lab.enter_context(Broker(store, name)) for name in names]


@pytest.mark.parametrize("make", [sqlite_store, pooled_store, mysql_store])
def test_each_engine_grants_in_turn_renews_evicts_and_refuses_newer_tables(lab, make):
    store = make(lab)
    a, b, c = hosts = brokers(lab, store, "abc")
    # They all make the tables at once.
    claims = [host.want(io=(0.5, 1.5)) for host in hosts]
    fences = [host.until("granted", claim)["fence"] for host, claim in zip(hosts, claims)]
    assert len(set(fences)) == 3

    large = a.want(io=(1, 1.5))
    waiting = a.until("waiting", large, used=1.5, ahead=0)
    assert {(each["host"], each["node"]) for each in waiting["holders"]} == {
        (name, "it's \\ é") for name in "abc"}
    small = b.want(io=(0.5, 1.5))
    b.until("waiting", small, ahead=1)
    c.drop(claims[2])
    b.until("waiting", small, used=1)
    b.drop(claims[1])
    assert a.until("granted", large)["fence"] > max(fences)
    a.send(do="renew")
    a.until("renewed", large)
    a.drop(large)
    a.drop(large)
    b.until("granted", small)

    brief = c.take(keep_ms=200, lock=(1, 1))
    assert a.take(lock=(1, 1))["fence"] > brief["fence"]
    c.send(do="renew")
    c.until("lost", brief["id"])

    store.sql("UPDATE {store} SET version = 2")
    a.want(other=(1, 1))
    assert "version 2" in a.until("failing")["error"]


def test_a_claim_that_waits_for_a_narrow_resource_keeps_nothing_of_a_wide_one(lab):
    a, b, c = brokers(lab, sqlite_store(lab), "abc")
    first = a.take(rack=(1, 1), fleet=(1, 2))
    second = b.want(rack=(1, 1), fleet=(1, 2))
    b.until("waiting", second, need=0)
    other = c.take(fleet=(1, 2))
    third = c.want(fleet=(1, 2))
    c.until("waiting", third, ahead=0)
    c.drop(third)
    c.drop(other["id"])
    a.drop(first["id"])
    b.until("granted", second)


def test_a_demand_over_another_hosts_limit_holds_up_nobody(lab):
    low, large, small = brokers(lab, sqlite_store(lab), ["low", "large", "small"])
    held = low.take(io=(1, 2))
    claim = large.want(io=(3, 4))
    large.until("waiting", claim, limit=2, lowered_by="low")
    small.take(io=(1, 4))
    low.drop(held["id"])
    large.until("granted", claim)


def test_a_waiter_that_dies_is_passed_over_and_one_that_was_late_keeps_its_place(lab):
    store = sqlite_store(lab)
    holder, dead, late, last = brokers(lab, store, ["holder", "dead", "late", "last"])
    held = holder.take(io=(1, 1))
    claims = {}
    for host in dead, late, last:
        claims[host] = host.want(io=(1, 1))
        host.until("waiting", claims[host])
    dead.process.kill()
    dead.process.wait()
    store.sql("UPDATE {claims} SET expires_ms = 0 WHERE host = 'dead'")
    store.sql("DELETE FROM {claims} WHERE host = 'late'")
    store.wait_waiters("late", "last")
    holder.drop(held["id"])
    late.until("granted", claims[late])


def test_no_room_is_kept_for_a_waiter_whose_next_look_is_far_off(lab):
    store = sqlite_store(lab)
    holder, asleep, awake = brokers(lab, store, ["holder", "asleep", "awake"])
    held = holder.take(io=(1, 1))
    asleep.until("waiting", asleep.want(io=(1, 1)))
    asleep.process.kill()
    asleep.process.wait()
    store.sql("UPDATE {claims} SET expires_ms = strftime('%s') * 1000 + 110000")
    holder.drop(held["id"])
    awake.take(io=(1, 1))
    assert store.hosts("ticket > 0") == ["asleep"]


def test_a_claim_far_back_in_a_long_line_reads_only_its_front(lab):
    store = sqlite_store(lab)
    holder, last, tiny = brokers(lab, store, ["holder", "last", "tiny"])
    holder.take(io=(1, 2))
    copies = ("WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n WHERE i < 3000) "
              "INSERT INTO {claims} SELECT i, pool, %s, 1, pool_limit, beat, keep_ms, expires_ms + "
              "100000, since_ms, '', 'other', job, node, resource, scope FROM n, {claims}")
    store.sql(copies % "i")
    claim = last.want(io=(1.5, 2))
    last.until("waiting", claim, ahead=1199, more_ahead=True)
    last.drop(claim)
    store.sql("UPDATE {claims} SET ticket = 0")
    claim = tiny.want(io=(0.8, 2))
    tiny.until("waiting", claim, used=1.3)
    tiny.drop(claim)
    tiny.take(io=(0.7, 2))


def test_a_lease_that_the_store_has_lost_is_put_back_and_fences_still_rise(lab):
    store = sqlite_store(lab)
    a, b = brokers(lab, store, "ab")
    held = a.take(io=(1, 1))
    store.sql("DELETE FROM {claims}")
    store.sql("UPDATE {store} SET counter = 0")
    a.send(do="renew")
    a.until("renewed", held["id"])
    claim = b.want(io=(1, 1))
    b.until("waiting", claim, used=1)
    a.drop(held["id"])
    assert b.until("granted", claim)["fence"] > held["fence"]


def test_a_store_of_the_first_version_still_opens_and_is_what_the_program_makes(lab):
    store = sqlite_store(lab)
    fixture = (SOURCE / "tests/fixtures/shared/claims-1.sql").read_text()
    old = sqlite3.connect(":memory:")
    old.executescript(fixture)
    [host] = brokers(lab, store, ["new"])
    host.drop(host.take(io=(1, 1))["id"])
    schema = "SELECT sql FROM sqlite_schema WHERE sql NOT NULL ORDER BY name"
    assert store.sql(schema) == "\n".join(row[0] for row in old.execute(schema))
    for line in fixture.splitlines():
        if line.startswith("INSERT INTO bistro_claims"):
            store.sql(line)
    waiting = host.until("waiting", host.want(dumps=(1, 1)), used=1)
    assert [each["host"] for each in waiting["holders"]] == ["db7"]


def test_a_host_that_waits_for_nothing_holds_no_connection(lab):
    store = pooled_store(lab)
    store.url = store.url.replace(str(store.pooler.folder), str(store.server.folder))
    [host] = brokers(lab, store, "a")
    held = host.take(io=(1, 1))
    connected = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'bistro-sql'"
    wait_for(lambda: store.sql(connected) == "0")
    host.send(do="renew")
    host.until("renewed", held["id"])


@pytest.mark.parametrize("line, complaint", [
    ('{"do": "take"}', "greet, want"), ('{"do": "drop", "id": "x\'"}', "hexadecimal"),
    ('{"do": "want", "id": "1"}', "needs"), ("want", "stdin")])
def test_a_line_that_makes_no_sense_is_an_error(lab, line, complaint):
    result = run("bistro-sql", "lease", input=line + "\n",
                 env={"BISTRO_SQL": f'{{"database": "{sqlite_store(lab).url}"}}'})
    assert result.returncode == 1 and complaint in result.stderr
