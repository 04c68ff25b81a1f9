"""What bistro-sql does on a PostgreSQL server that stays up."""

import json
import signal

import pytest

from harness import BUILD, wait_for
from postgresql_tasks import ADD_ONE, GATED, fresh_database, shared_server  # noqa: F401

KEYS = {
    "sparse": ("k bigint", "(i - 350) ^ 5", "k"),
    "uuid": ("k uuid", "md5(i::text)::uuid", "k"),
    "text": ("k text",
             r"(ARRAY['a', 'B', 'é', '''', '\', ' ', E'\n', '{chunk}'])[i % 8 + 1] || i", "k"),
    "collated": ('k text COLLATE "en-x-icu"', "(ARRAY['a', 'B', 'é', '_'])[i % 4 + 1] || i", "k"),
    "recollated": ("k text", "(ARRAY['a', 'B', 'é', '_'])[i % 4 + 1] || i", 'k COLLATE "en-x-icu"'),
    "padded": ("k char(9)", "i", "k"),
    "binary": ("k bytea", r"'\x0027'::bytea || decode(md5(i::text), 'hex')", "k"),
    "moment": ("k timestamptz", "'2030-01-02'::timestamptz + i * interval '1.000001 s'", "k"),
    "float": ("k float8", "1 + i * 3e-16 * 2", "k"),
    "list": ("k int[]", "ARRAY[i % 3, i]", "k"),
    "composite": ("a int, b text, k date", "i % 2, i % 3, '2030-01-01'::date + i", "a, b, k"),
    "mixed": ("a int, k int", "i % 5, i", "a DESC, k"),
}


def test_every_row_is_changed_once_under_any_key(db):
    # Under these, a time or a float as plain text does not read back as the same value.
    db.sql(f"""ALTER DATABASE {db.name} SET DateStyle = 'SQL, DMY';
               ALTER DATABASE {db.name} SET TimeZone = 'IST-5:30';
               ALTER DATABASE {db.name} SET extra_float_digits = -5;
               ALTER DATABASE {db.name} SET standard_conforming_strings = off""")
    has_icu = db.sql("SELECT count(*) FROM pg_collation WHERE collname = 'en-x-icu'") == "1"
    for name, parts in KEYS.items():
        columns, values, index = (p if has_icu else p.replace("en-x-icu", "POSIX") for p in parts)
        db.sql(f"""SET standard_conforming_strings = on;
                   CREATE TABLE "{name}" (n int, {columns.replace(",", " NOT NULL,")} NOT NULL);
                   INSERT INTO "{name}" SELECT 0, {values} FROM generate_series(1, 700) AS i;
                   CREATE UNIQUE INDEX ON "{name}" ({index});
                   GRANT SELECT, UPDATE ON "{name}" TO worker""")
        task = db.run(table="public." + name, chunk_ms=1)
        assert task.status["progress"] == {"done": 700, "total": 700, "unit": "rows"}, name
        assert db.sql(f'SELECT min(n), max(n), count(DISTINCT xmin::text) > 1 FROM "{name}"'
                      ) == "1\t1\tt", name


def test_a_table_without_a_usable_key_is_refused(db):
    db.sql("""CREATE TABLE t (a int UNIQUE, b int NOT NULL, c text NOT NULL, n int);
              CREATE INDEX ON t (b); CREATE UNIQUE INDEX ON t (b) WHERE b > 0;
              CREATE UNIQUE INDEX ON t (b, lower(c)); GRANT ALL ON t TO worker""")
    assert "add a primary key" in db.run(result="failed").error


def test_listings_have_odd_names_and_cover_each_row_once(db):
    odd = 'a.b c/%"\n\'é$$'
    quoted = '"' + odd.replace('"', '""') + '"'
    escaped = 'a%2Eb%20c%2F%25"%0A\'é$$'
    db.sql(f"""
        CREATE SCHEMA {quoted}; GRANT USAGE ON SCHEMA {quoted} TO worker;
        CREATE TABLE {quoted}.{quoted} ({quoted} int PRIMARY KEY, n int);
        CREATE TABLE parted (id int PRIMARY KEY, n int) PARTITION BY HASH (id);
        CREATE TABLE p0 PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE p1 PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        CREATE TABLE parent (id int PRIMARY KEY, n int); CREATE TABLE child () INHERITS (parent);
        CREATE VIEW seen AS SELECT 1;
        GRANT SELECT, UPDATE ON {quoted}.{quoted}, parted, parent TO worker""")
    tables = [f"{quoted}.{quoted}", "parted", "parent", "child"]
    db.sql(";".join(f"INSERT INTO {t} SELECT generate_series(1, 500), 0" for t in tables))
    listed = [f"{db.name}.{name}"
              for name in (f"{escaped}.{escaped}", "public.parent", "public.parted")]
    for node in listed:
        db.run(node=node)
    assert db.call("tables", {"node": db.name}).splitlines() == listed
    assert [db.counts(table) for table in tables[:3]] == [{1: 500}, {1: 500}, {1: 1000}]
    assert sorted(record["node"] for record in db.records()) == listed

    # A name that libpq could take for a connection string.
    db.sql('CREATE DATABASE "host=x y.z"')
    assert db.call("databases", {"database": {"url": db.url, "databases": ["host=* y.?", "temp*"]}}
                   ) == "host=x%20y%2Ez\n"
    assert db.call("tables", {"node": "host=x%20y%2Ez"}) == ""
    assert '"gone" does not exist' in db.call("tables", {"node": "gone"}, status=1)


def test_values_are_quoted_and_never_read_as_sql(db):
    db.sql("CREATE TABLE seen (value text); GRANT ALL ON seen TO worker")
    text = "'); DROP TABLE seen; -- \\' {table} $$"
    db.run(["INSERT INTO seen VALUES ({config.a.text}), (1-{config.minus}) -- {nothing}",
            "INSERT INTO seen SELECT 'listed' WHERE 'b' IN ({config.list}) AND '{1}'::int[] > '{}'",
            "DO $x$ BEGIN INSERT INTO seen VALUES ({config.a.text}); END $x$",
            "INSERT INTO seen SELECT extract(epoch FROM {scheduled}::timestamptz)::int"],
           table=None, period=1700000000,
           config={"a": {"text": text}, "minus": -2, "list": ["a", "b"]})
    assert db.sql("TABLE seen").splitlines() == [text, "3", "listed", text, "1700000000"]
    assert "another tag" in db.run("DO $$ BEGIN PERFORM {config.text}; END $$", table=None,
                                   job="other", config={"text": text}, result="failed").error


def test_statements_that_would_go_wrong_are_refused_before_any_change(db):
    db.fill()
    for sql, complaint in [
            ("UPDATE {table} SET n = 1 WHERE {chunks}", 'did you mean "chunk"'),
            (ADD_ONE + " AND n = 0 OR n = 5", "OR beside {chunk}"),
            ("UPDATE {table} SET n = 1 WHERE ({chunk} AND n = 0) OR n = 5", "OR beside {chunk}"),
            ("DELETE FROM {table} WHERE {chunk} LIMIT 10", "leave rows undone"),
            ("DELETE FROM {table} WHERE id IN (SELECT id FROM {table} WHERE ({chunk})"
             " FOR UPDATE SKIP LOCKED)", "leave rows undone"),
            ("UPDATE {table} SET n = 1, id = id + 5000 WHERE {chunk}", 'changes "id"'),
            ('UPDATE {table} SET (n, "id") = (1, -id) WHERE {chunk}', 'changes "id"'),
            (ADD_ONE + " AND n = '{config.a}'", "inside quotes"),
            (ADD_ONE + " AND n = {config.a}", "no value for {config.a}"),
            (ADD_ONE + " AND now() > {scheduled}", "needs a job with a schedule"),
            ([ADD_ONE, "commit"], "statement 2: a job may not begin or end"),
            (" -- nothing", "is empty")]:
        assert complaint in db.run(sql, result="failed").error
    assert "needs a table" in db.run(table=None, result="failed").error
    assert "neither DATABASE nor" in db.run(table="t", result="error_backoff").error
    assert 'did you mean "chunk_ms"' in db.run(chunk_sm=1, result="error_backoff").error
    assert "as a list" in db.run(ADD_ONE + "; COMMIT", result="error_backoff").error
    assert db.counts() == {0: 1000}
    db.run("UPDATE {table} AS a SET n = CASE WHEN a.id = 1 OR true THEN 1 END FROM t AS b "
           "WHERE {chunk:a} AND (a.id = b.id OR false);")
    assert db.counts() == {1: 1000}
    db.run("UPDATE {table} SET n = (SELECT 2 LIMIT 1) WHERE ({chunk} AND n = {config.limit}) "
           "OR ({chunk} AND n = (SELECT 5 LIMIT 1))", job="other", config={"limit": 1})
    assert db.counts() == {2: 1000}


def test_steps_run_once_each_and_chunked_neighbours_share_a_transaction(db):
    db.fill().sql("ALTER TABLE t OWNER TO worker; GRANT CREATE ON SCHEMA public TO worker")
    steps = ["SET work_mem = '7MB'", "CREATE TABLE archive (id int, memory text)",
             "INSERT INTO archive SELECT id, current_setting('work_mem') FROM t WHERE {chunk}",
             GATED, "VACUUM FULL {table}", "ALTER TABLE {table} ALTER n TYPE bigint", ADD_ONE]
    db.run_part(sql=steps)
    assert int(db.sql("SELECT count(*) FROM archive")) == db.counts()[1]
    assert db.run(steps).data["changed"] == 3000
    assert db.counts() == {2: 1000}
    assert db.sql("SELECT memory, count(*) FROM archive GROUP BY 1") == "7MB\t1000"


def test_a_job_may_drop_its_own_table(db):
    db.fill().sql("ALTER TABLE t OWNER TO worker")
    for _ in range(2):
        db.run([ADD_ONE, "DROP TABLE {table}", "SELECT 1"])
    assert "does not exist" in db.run(job="other", result="error_backoff").error


def test_rows_added_meanwhile_are_met_only_between_the_checkpoint_and_the_first_end(db):
    db.fill().sql("DELETE FROM t WHERE id IN (5, 900)")
    db.run_part()
    db.sql("INSERT INTO t VALUES (5), (900), (1001)")
    db.run(GATED)
    assert db.sql("SELECT id FROM t WHERE n <> 1 ORDER BY id").split() == ["5", "1001"]


def test_a_chunk_that_meets_slow_rows_is_given_up_for_smaller_ones(db):
    db.fill(400).sql("CREATE SEQUENCE tries; GRANT ALL ON tries TO worker")
    db.run(ADD_ONE + " AND CASE WHEN id = 350 THEN "
           "pg_sleep(CASE nextval('tries') WHEN 1 THEN 600 ELSE 0 END)::text = '' ELSE true END",
           lock_timeout_ms=1, chunk_ms=100)
    assert db.counts() == {1: 400} and db.sql("SELECT last_value > 1 FROM tries") == "t"


def test_only_a_later_period_or_restart_starts_a_task_afresh(db):
    db.fill()
    for times, request in [(1, {"period": 100}), (1, {"period": 100}), (2, {"period": 200}),
                           (2, {"period": 100}), (3, {"period": 200, "restart": 7}), (3, {}),
                           (4, {"period": 300}), (4, {"period": 300, "restart": 7})]:
        db.run(**request)
        assert db.counts() == {times: 1000}, request
    assert db.records(job="fill") == [{"job": "fill", "node": f"{db.name}.public.t", "epoch": 300,
                                       "restart": 7, "done": True, "rows": 1000, "valid": True}]
    assert db.records(job="other") == []
    db.run(period=2 ** 35)
    assert "in the future" in db.run(period=400, result="failed").error
    db.run(period=400, restart=8)
    db.run(period=500)
    assert db.counts() == {7: 1000}


def test_a_changed_statement_or_key_needs_a_decision(db):
    db.fill().run("UPDATE {table} SET misspelled = 1 WHERE {chunk}", result="error_backoff")
    db.run_part()
    assert "SQL has changed" in db.run(result="failed").error
    db.sql("ALTER TABLE t DROP CONSTRAINT t_pkey, ADD PRIMARY KEY (n, id)")
    assert "the table's is now" in db.run("SELECT FROM {table} WHERE {chunk}", result="failed",
                                          if_changed="continue").error
    db.sql("ALTER TABLE t DROP CONSTRAINT t_pkey, ADD PRIMARY KEY (id)")
    db.run(if_changed="continue")
    assert db.counts() == {1: 1000}
    add = "UPDATE {table} SET n = n + {config.step} WHERE {chunk}"
    db.run(add, config={"step": 2}, if_changed="restart")
    db.run(add, config={"step": 2, "unused": 1})
    db.run(add, config={"step": 3}, result="failed")
    assert db.counts() == {3: 1000}


def test_a_table_that_is_made_again_or_refilled_is_not_taken_for_done(db):
    db.fill().run()
    db.sql("DROP TABLE t")
    db.fill()
    assert [record["valid"] for record in db.records()] == [False]
    db.run()
    db.sql("VACUUM FULL t")
    db.run()
    assert db.counts() == {1: 1000}
    db.sql("TRUNCATE t; INSERT INTO t SELECT generate_series(1, 1000)")
    assert "written anew" in db.run(result="failed").error
    db.run(if_changed="restart")
    db.run()
    db.sql("ALTER TABLE t ALTER n TYPE bigint")
    assert "bistroctl forgive" in db.run(result="failed").error
    db.run(if_changed="continue")
    db.run()
    assert db.counts() == {1: 1000}


def test_a_table_that_is_swapped_during_a_run_is_started_afresh(db):
    db.fill(3000).sql("CREATE TABLE u (LIKE t INCLUDING ALL); INSERT INTO u TABLE t;"
                      "GRANT ALL ON u TO worker")
    with db.gate():
        task = db.start_to_gate()
        swap = "BEGIN; DROP TABLE t; ALTER TABLE u RENAME TO t; COMMIT"
        db.enter_context(db.session(swap, wait=False))
        wait_for(lambda: db.sql("SELECT 1 FROM pg_locks WHERE relation = 't'::regclass "
                                "AND NOT granted"))
    assert "starts afresh" in task.end().log
    assert db.counts() == {1: 3000}


def test_a_whole_database_that_is_restored_goes_on_from_its_own_record(db):
    db.fill().run_part()
    dump = db.server.run("pg_dump", db.name)
    db.run(GATED)
    db.name += "_restored"
    db.server.sql(f"CREATE DATABASE {db.name}")
    db.sql(dump)
    assert [(record["done"], record["valid"]) for record in db.records()] == [(False, True)]
    db.run(GATED)
    assert db.counts() == {1: 1000}


def test_old_records_are_pruned_only_if_their_tables_are_gone(db):
    db.fill(1).sql("CREATE TABLE old (); CREATE TABLE recent ()")
    for table in "t", "old", "recent":
        db.run("SELECT 1", table="public." + table)
    db.sql("DROP TABLE old, recent; UPDATE bistro_fleet.records SET updated = updated - 31 * 86400 "
           "WHERE target <> 'public.recent'")
    db.run(job="other")
    assert {record["node"].split(".")[2] for record in db.records(job="fill")} == {"t", "recent"}


def test_the_agent_can_keep_the_checkpoint_for_a_role_that_cannot(db):
    db.fill().sql("DROP SCHEMA bistro_fleet")
    advice = 'CREATE SCHEMA bistro_fleet AUTHORIZATION "worker"'
    assert advice in db.run(result="error_backoff").error
    assert advice in db.call("plan", db.request(), status=1)
    first = db.run_part(checkpoint="agent")
    assert "a chunk may run again" in first.log
    failed = db.run(GATED, checkpoint="agent", data=first.data, result="error_backoff",
                    database=db.url + "/nowhere")
    db.run(GATED, checkpoint="agent", data=failed.data)
    assert db.counts() == {1: 1000} and db.records() == []


def test_many_first_tasks_can_create_the_records_at_once(db):
    db.fill().sql(f"DROP SCHEMA bistro_fleet; GRANT CREATE ON DATABASE {db.name} TO worker")
    for task in [db.start(job=f"job{number % 3}") for number in range(6)]:
        task.end()
    assert db.counts() == {3: 1000}


def test_hidden_rows_and_skipped_work_are_errors(db):
    db.fill().sql("ALTER TABLE t ENABLE ROW LEVEL SECURITY")
    assert "BYPASSRLS" in db.run(result="error_backoff").error
    for sql in "VACUUM {table}", "ANALYZE {table}", "GRANT SELECT ON {table} TO PUBLIC":
        db.sql(f"ALTER DATABASE {db.name} SET client_min_messages = error")
        assert "skipped the work" in db.run(sql, result="error_backoff").error
    db.sql("ALTER TABLE t DISABLE ROW LEVEL SECURITY; REVOKE UPDATE ON t FROM worker")
    assert "(SQLSTATE 42501); GRANT" in db.run(result="error_backoff").error
    assert "GRANT" in db.call("plan", db.request(), status=1)
    assert "harmless" in db.run("DO $$ BEGIN RAISE WARNING 'harmless'; END $$").log


def test_statements_that_cannot_run_in_a_transaction_do_and_ignore_the_roles_timeout(db):
    db.fill().sql(f"""ALTER TABLE t OWNER TO worker;
        CREATE PROCEDURE twice() LANGUAGE plpgsql AS $$ BEGIN
            UPDATE t SET n = n + 1; COMMIT; PERFORM pg_sleep(0.3); UPDATE t SET n = n + 1; END $$;
        ALTER ROLE worker IN DATABASE {db.name} SET statement_timeout = 250""")
    for _ in range(2):
        db.run(["CALL twice()", "VACUUM (ANALYZE) {table}", "COPY {table} TO STDOUT"])
    assert db.counts() == {2: 1000}
    assert db.sql("SELECT reltuples FROM pg_class WHERE relname = 't'") == "1000"
    assert "no input" in db.run("COPY {table} FROM STDIN", job="in", result="error_backoff").error


@pytest.mark.parametrize("name", ["IF NOT EXISTS by_n", ""])
def test_a_failed_concurrent_index_is_neither_left_nor_taken_for_success(db, name):
    db.fill().sql("ALTER TABLE t OWNER TO worker; GRANT CREATE ON SCHEMA public TO worker")
    build = f"CREATE UNIQUE INDEX CONCURRENTLY {name} ON {{table}} (CAST(n AS bigint))"
    validity = "SELECT indisvalid FROM pg_index WHERE indrelid = 't'::regclass AND NOT indisprimary"
    assert "23505" in db.run(build, result="error_backoff").error
    assert db.sql(validity) == ""
    db.sql("UPDATE t SET n = id")
    with db.session("BEGIN; UPDATE t SET n = n WHERE id = 1"):
        task = db.start(build, lock_timeout_ms=1, retry_ms=0)
        db.wait_backends("wait_event = 'virtualxid'")
        task.end("incomplete", signal.SIGINT)
    assert db.sql(validity) == "f"
    db.run(build)
    assert db.sql(validity) == "t"
    assert "not a valid index" in db.run("CREATE INDEX IF NOT EXISTS t ON {table} (n)", job="other",
                                         result="error_backoff").error


def test_live_queries_do_not_stay_queued_behind_a_lock_wait(db):
    db.fill().sql("ALTER TABLE t OWNER TO worker")
    alter = "ALTER TABLE {table} ADD m int"
    with db.session("BEGIN; SELECT FROM t LIMIT 1"):
        assert "55P03" in db.run(alter, retry_ms=0, lock_timeout_ms=1, result="error_backoff").error
        task = db.start(alter)
        db.wait_backends("wait_event_type = 'Lock'")
        assert db.counts() == {0: 1000}
    assert "will try again" in task.end().log
    assert db.sql("SELECT count(m) FROM t") == "0"


def test_a_deadlock_is_retried(db):
    db.fill().sql(f"ALTER DATABASE {db.name} SET deadlock_timeout = 100")
    with db.session("""SET deadlock_timeout = '1h'; BEGIN; UPDATE t SET n = n WHERE id = 60;
            DO $$ BEGIN WHILE NOT EXISTS (SELECT FROM pg_locks WHERE NOT granted AND
                transactionid::text = txid_current()::text) LOOP END LOOP; END $$;
            UPDATE t SET n = n WHERE id = 1; COMMIT""", wait=False):
        wait_for(lambda: db.sql("SELECT xmax <> 0 FROM t WHERE id = 60") == "t")
        task = db.run(lock_timeout_ms=2000)
    assert db.counts() == {1: 1000} and "will try again" in task.log


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT", "SIGKILL"])
def test_a_signal_ends_the_query_in_the_server(db, name):
    if name == "SIGKILL" and int(db.sql("SHOW server_version_num")) < 140000:
        pytest.skip("before 14, the server does not notice that a client is gone")
    task = db.start("SELECT pg_sleep(600)", table=None)
    db.wait_backends("wait_event = 'PgSleep'")
    task.end(None if name == "SIGKILL" else "incomplete", signal.Signals[name])
    wait_for(lambda: not db.backends())


def test_only_chunks_give_way_to_sigusr1(db):
    db.fill()
    with db.gate():
        task = db.start_to_gate().end("incomplete", signal.SIGUSR1)
        assert task.status["progress"]["done"] == db.counts()[1]
        assert 0 < task.lines[0]["progress"]["done"] < task.lines[0]["progress"]["total"]
        whole = db.start_to_gate("SELECT pass(600)", job="whole")
        whole.process.send_signal(signal.SIGUSR1)
    whole.end()


def test_a_plan_tells_what_would_run_and_changes_nothing(db):
    db.fill().sql("ANALYZE t")
    assert db.call("plan", db.request()).splitlines() == [
        f"{db.name}.public.t", '  key:          "id"', "  rows:         about 1000",
        """  first chunk:  UPDATE "public"."t" SET n = n + 1 WHERE ("id" <= '100')""",
        "  exactly once: yes"]
    assert "no, because the agent" in db.call("plan", db.request(checkpoint="agent"))
    assert db.counts() == {0: 1000} and db.sql("SELECT to_regclass('bistro_fleet.records')") == ""
    db.run_part()
    assert f"""("id" > '{db.counts()[1]}' AND""" in db.call("plan", db.request(GATED))


def test_passwords_work_and_are_never_shown(db, lab):
    rules = db.server.data / "pg_hba.conf"
    rules.write_text("local all guarded scram-sha-256\n" + rules.read_text())
    db.sql("SET password_encryption = 'scram-sha-256'; "
           "CREATE ROLE guarded LOGIN PASSWORD 'se@cret'; SELECT pg_reload_conf()")
    (lab.folder / "password").write_text("se@cret\n")

    def url(password):
        return db.url.replace("worker", "guarded" + password)

    for database in url(":se%40cret"), {"url": url(""), "password_file": f"{lab.folder}/password"}:
        assert db.name in db.call("databases", {"database": database})
    for database, advice in [(url(":secret"), "check the role's password"), (url(""), "password"),
                             (url(":se@cret"), "%40"), (url(":cret/a=b"), "%2F"),
                             (url(":secret%"), "%25"), (url(":secret") + "&bad=1", "options"),
                             ("oracle://u:secret@/", "must start with")]:
        message = db.call("databases", {"database": database}, status=1)
        assert advice in message and "cret" not in message and message.count("\n") == 1


def test_it_is_a_command_for_the_agent_and_survives_the_loss_of_its_data(db, lab):
    db.fill()
    job = {"owner": "dba", "command": [str(BUILD / "bistro-sql"), "run"],
           "config": {"database": db.url, "sql": GATED, "lock_timeout_ms": 600000}}
    nodes = [f"{db.name}.public.t"]
    with db.gate():
        first = lab.agent("first").configure(nodes, {"fill": job}).start()
        db.wait_backends("wait_event = 'advisory'")
        wait_for(lambda: first.job("fill")["progress"] > 0)
        first.stop(signal.SIGKILL)
    lab.agent("second").configure(nodes, {"fill": job}).run_until_done()
    assert db.counts() == {1: 1000}

    job["config"]["sql"] = "SELECT 1 / 0"
    third = lab.agent("third").configure(nodes, {"bad": job}).start()
    wait_for(lambda: "division by zero (SQLSTATE 22012)" in json.dumps(third.tasks("bad")))
