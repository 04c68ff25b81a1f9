"""etc/examples/postgresql, on a real server."""

import contextlib

from databases import PostgreSQL
from harness import wait_for
from test_database_examples import Examples


class TestPostgreSQL(Examples):
    server_class = PostgreSQL
    example = "postgresql"
    maintenance = "vacuum"
    replica_throttle = "standby"
    schema = ".public."
    numbers = "generate_series(1, {}) AS seq"
    sleep = "pg_sleep(600)::text"
    lock_users = "BEGIN; LOCK users"
    count_queries = ("SELECT count(*) FROM pg_stat_activity "
                     "WHERE usename = 'bistro' AND query LIKE '%users%'")
    dump_failure = 1
    query_failure = 3

    def primary_settings(self):
        return {"fsync": "off", "autovacuum": "off", "wal_keep_size": "128MB"}

    def create_account(self, server):
        server.sql("CREATE ROLE app; CREATE ROLE bistro LOGIN")

    def log_in(self, agent, server):
        agent.env["PGUSER"] = "bistro"

    def quote(self, name):
        return '"' + name.replace('"', '""') + '"'

    def create_table(self, server, database, table, rows):
        super().create_table(server, database, table, rows)
        server.sql(f"ALTER TABLE {self.quote(table)} OWNER TO app", database)

    def is_maintained(self, server, database, table):
        return server.sql("SELECT vacuum_count, analyze_count FROM pg_stat_user_tables "
                          f"WHERE relname = $name${table}$name$", database) == "1\t1"

    def restore(self, server, dump, database):
        server.run("pg_restore", "--exit-on-error", "--dbname", database, dump)

    def start_replica(self, lab, primary):
        return lab.enter_context(PostgreSQL(lab.folder / "replica", primary, fsync="off"))

    def watch(self, agent, replica):
        wait_for(lambda: replica.primary.sql("SELECT replay_lsn FROM pg_stat_replication"))

    @contextlib.contextmanager
    def falling_behind(self, primary, replica):
        replica.sql("SELECT pg_wal_replay_pause()")
        primary.sql("SELECT pg_logical_emit_message(true, 'filler', repeat('x', 34 << 20))")
        yield
        replica.sql("SELECT pg_wal_replay_resume()")

    def promote(self, replica):
        replica.sql("SELECT pg_promote()")

    def test_a_backfill_follows_a_text_key_through_partitions_in_any_schema(self, agent, server):
        server.sql(r"""
            CREATE SCHEMA "a.""b" AUTHORIZATION app; SET ROLE app; SET search_path = "a.""b";
            CREATE TABLE users ("the key" text PRIMARY KEY, runs int DEFAULT 0)
                PARTITION BY RANGE ("the key");
            CREATE TABLE early_users PARTITION OF users FOR VALUES FROM (MINVALUE) TO ('b');
            CREATE TABLE late_users PARTITION OF users DEFAULT;
            INSERT INTO users VALUES (''), (''' OR true --'), ('\'), (':rows'), (E'é\n"')""")
        self.keep_only(agent, "backfill")
        agent.drop_in("50-test.json", {"bistro_job->backfill": self.backfill(
            "runs = runs + 1 -- once", key="the key", rows=1)})
        agent.run_until_done()
        assert server.sql('SELECT runs FROM "a.""b".users').split() == ["1"] * 5

    def test_a_role_with_too_few_rights_is_an_error_and_not_a_quiet_success(self, agent, server):
        node = self.create_shop(server)
        server.sql("REVOKE pg_monitor, app FROM bistro")
        assert "skipping" in self.run_script(agent, "vacuum", node, status=1)
        assert "pg_monitor" in self.run_script(agent, "probe", "connections", status=1)
