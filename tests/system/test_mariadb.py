"""etc/examples/mysql, on a real MariaDB server."""

import contextlib
import re

from databases import MariaDB
from harness import free_port, wait_for
from test_database_examples import Examples


class TestMariaDB(Examples):
    server_class = MariaDB
    example = "mysql"
    maintenance = "analyze"
    replica_throttle = "replica"
    schema = "."
    numbers = "seq_1_to_{}"
    sleep = "SLEEP(600)"
    lock_users = "LOCK TABLES users WRITE"
    count_queries = ("SELECT count(*) FROM information_schema.processlist "
                     "WHERE user = 'bistro' AND info LIKE '%users%'")
    dump_failure = 2
    query_failure = 1

    def primary_settings(self):
        # With this, ANALYZE TABLE leaves a row in mysql.table_stats, which nothing else does.
        return {"use_stat_tables": "preferably",
                "port": free_port(), "server_id": 1, "log_bin": "binlog"}

    def create_account(self, server):
        server.sql("CREATE USER bistro@localhost")

    def options(self, server):
        return f"[client]\nsocket={server.socket}\nuser=bistro\n"

    def log_in(self, agent, server):
        (agent.folder / "mysql-replicas").mkdir()
        (agent.folder / "mysql.cnf").write_text(self.options(server))
        agent.env["BISTRO_MYSQL_CNF"] = str(agent.folder / "mysql.cnf")

    def quote(self, name):
        return "`" + name.replace("`", "``") + "`"

    def is_maintained(self, server, database, table):
        return server.sql("SELECT count(*) FROM mysql.table_stats WHERE db_name = DATABASE() "
                          f"AND table_name = x'{table.encode().hex()}'", database) == "1"

    def restore(self, server, dump, database):
        server.sql(dump.read_text(), database)

    def start_replica(self, lab, primary):
        """It is not read-only, so only the scripts stand between a task and a write."""
        replica = lab.enter_context(MariaDB(lab.folder / "replica", server_id=2))
        position = primary.sql("SELECT @@gtid_binlog_pos")
        assert replica.sql(f"""
            CHANGE MASTER TO master_host = '127.0.0.1', master_port = {primary.settings["port"]},
                master_user = 'root', master_use_gtid = slave_pos;
            START REPLICA; SELECT MASTER_GTID_WAIT('{position}')""") == "0"
        return replica

    def watch(self, agent, replica):
        (agent.folder / "mysql-replicas/the replica.cnf").write_text(self.options(replica))

    def lag(self, replica):
        status = replica.run(*replica.client(None), "--column-names", "-Ee", "SHOW REPLICA STATUS")
        return int(re.search(r"Seconds_Behind_Master: (\d+)", status)[1])

    @contextlib.contextmanager
    def falling_behind(self, primary, replica):
        with replica.session(self.lock_users, "shop", wait=True):
            primary.sql("UPDATE users SET email_lower = 'late'", "shop")
            wait_for(lambda: self.lag(replica) > 6)
            yield

    def promote(self, replica):
        replica.sql("STOP REPLICA; RESET REPLICA ALL")

    def test_a_stopped_replica_is_no_reading_and_read_only_counts_as_a_replica(self, lab, agent,
                                                                               server):
        replica = self.start_replica(lab, server)
        self.watch(agent, replica)
        lag = "probe", "lag", agent.folder / "mysql-replicas"
        assert self.run_script(agent, *lag).isdigit()
        replica.sql("STOP REPLICA")
        assert "is not replicating" in self.run_script(agent, *lag, status=1)
        assert self.run_script(agent, "probe", "replica") == "0"
        server.sql("SET GLOBAL read_only = 1")
        assert self.run_script(agent, "probe", "replica") == "1"

    def test_a_backfill_reaches_every_integer_key_once_and_refuses_others(self, agent, server):
        server.sql(f"""
            CREATE DATABASE shop; USE shop;
            CREATE TABLE signed_users (`the key` bigint PRIMARY KEY, runs int DEFAULT 0);
            CREATE TABLE unsigned_users (`the key` bigint unsigned PRIMARY KEY, runs int DEFAULT 0);
            CREATE TABLE named_users (`the key` char(9) PRIMARY KEY, runs int DEFAULT 0);
            INSERT INTO signed_users (`the key`) VALUES ({-2**63}), ({1 - 2**63}), (0);
            INSERT INTO unsigned_users (`the key`) VALUES ({2**64 - 2}), ({2**64 - 1});
            SET GLOBAL sql_mode = 'TRADITIONAL,ANSI_QUOTES,NO_BACKSLASH_ESCAPES'""")
        self.keep_only(agent, "backfill")
        agent.drop_in("50-test.json", {"bistro_job->backfill": {
            **self.backfill("runs = runs + 1 -- once", key="the key", rows=1),
            "backoff": ["fail"]}})
        agent.start().wait_job("backfill", done=2, failed=1)
        assert "no integer column" in agent.ctl("logs", "backfill", "shop.named_users")
        assert server.sql("SELECT runs FROM signed_users; SELECT runs FROM unsigned_users",
                          "shop").split() == ["1"] * 5
