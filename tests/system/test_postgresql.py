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
    analyze_users = "ANALYZE users"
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

    def test_a_service_file_changes_neither_the_database_nor_the_tasks_mark(self, agent, server):
        self.create_shop(server)
        services = agent.folder / "services"
        services.write_text(f"[here]\nhost={server.folder}\nuser=bistro\ndbname=postgres\n"
                            "application_name=other\noptions=-c work_mem=1MB\n")
        del agent.env["PGUSER"]
        agent.env.update(PGSERVICE="here", PGSERVICEFILE=str(services))
        agent.drop_in("50-test.json", {"bistro_job->backfill": self.backfill(
            "email_lower = left(current_setting('application_name'), 7)")})
        self.wait_until_done(self.start_night(agent))
        dump, = (path for path in self.dumps(agent) if path.name.startswith("shop."))
        assert "Zoë10" in server.run("pg_restore", "--file=-", dump)
        assert server.sql("SELECT DISTINCT email_lower FROM users", "shop") == "bistro-"

    def test_rows_that_would_be_missed_fail_the_task(self, agent, server):
        node = self.create_shop(server)
        status = agent.folder / "status"
        rest = "20", "email_lower = lower(email)", node, status, "{}"
        assert "NOT NULL" in self.run_script(agent, "backfill", "email", *rest, status=1)
        server.sql("ALTER TABLE users ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY", "shop")
        assert "row-level security" in self.run_script(agent, "backfill", "id", *rest, status=3)
        assert "row-level security" in self.run_script(
            agent, "dump", agent.folder / "backups", "shop/all@1", status=1)
        assert self.dumps(agent) == [] and not status.exists()
        server.sql("ALTER ROLE bistro BYPASSRLS")
        self.run_script(agent, "backfill", "id", *rest)
        assert self.count_filled(server) == 10

    def test_the_databases_timeout_does_not_end_a_task(self, agent, server):
        node = self.create_shop(server, rows=1)
        server.sql("ALTER ROLE bistro IN DATABASE shop SET statement_timeout = 300")
        self.run_script(agent, "backfill", "id", "5", "email_lower = lower(email) || pg_sleep(0.4)",
                        node, agent.folder / "status", "{}")
        assert self.count_filled(server) == 1

    def test_vacuum_fails_for_a_skipped_partition_but_not_for_a_warning(self, agent, server):
        node = self.create_shop(server)
        server.sql("""
            UPDATE pg_database SET datcollversion = 'old' WHERE datname = 'shop';
            CREATE TABLE parts (id int) PARTITION BY LIST (id); ALTER TABLE parts OWNER TO app;
            CREATE TABLE part PARTITION OF parts DEFAULT""", "shop")
        assert "collation version" in server.run("sh", "-c", "psql -Xc '' shop 2>&1")
        self.run_script(agent, "vacuum", node)
        assert self.is_maintained(server, "shop", "users")
        assert "skipped part;" in self.run_script(agent, "vacuum", "shop.public.parts", status=1)
        server.sql("ALTER TABLE part OWNER TO app", "shop")
        self.run_script(agent, "vacuum", "shop.public.parts")

    def test_a_standby_that_is_delayed_on_purpose_does_not_hold_jobs(self, lab, agent, server):
        self.create_shop(server)
        self.watch(agent, lab.enter_context(PostgreSQL(
            lab.folder / "replica", server, fsync="off", recovery_min_apply_delay="1h",
            cluster_name="15/delayed")))
        server.sql("CREATE ROLE late; "
                   "SELECT pg_logical_emit_message(true, 'filler', repeat('x', 34 << 20))")
        assert float(self.run_script(agent, "probe", "lag")) > 32
        self.wait_until_done(self.start_night(agent))
