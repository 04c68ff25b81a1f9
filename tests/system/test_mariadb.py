"""etc/examples/mysql, on a real MariaDB server."""

import contextlib
import re
import select
import socket
import threading

from databases import MariaDB
from harness import free_port, wait_for
from test_database_examples import Examples


class Link(contextlib.AbstractContextManager):
    """Relays one connection to a port. While `is_slow`, replies pass at 200 bytes a second."""

    def __init__(self, target):
        self.target = target
        self.is_slow = False
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port = self.listener.getsockname()[1]
        self.ended = threading.Event()
        self.thread = threading.Thread(target=self.relay)
        self.thread.start()

    def relay(self):
        with contextlib.suppress(OSError), self.listener.accept()[0] as client, \
                socket.create_connection(("127.0.0.1", self.target)) as server:
            while not self.ended.wait(0.05 if self.is_slow else 0):
                for source in select.select([client, server], [], [], 0.05)[0]:
                    data = source.recv(10 if self.is_slow else 65536)
                    if not data:
                        return
                    (server if source is client else client).sendall(data)

    def __exit__(self, *_):
        self.ended.set()
        self.listener.shutdown(socket.SHUT_RDWR)
        self.thread.join()
        self.listener.close()


class TestMariaDB(Examples):
    server_class = MariaDB
    example = "mysql"
    maintenance = "analyze"
    replica_throttle = "replica"
    schema = "."
    numbers = "seq_1_to_{}"
    sleep = "SLEEP(600)"
    analyze_users = "ANALYZE TABLE users"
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

    def start_replica(self, lab, primary, port=None):
        """It is not read-only, so only the scripts stand between a task and a write."""
        replica = lab.enter_context(MariaDB(lab.folder / "replica", server_id=2))
        position = primary.sql("SELECT @@gtid_binlog_pos")
        assert replica.sql(f"""
            CHANGE MASTER TO master_host = '127.0.0.1',
                master_port = {port or primary.settings["port"]},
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
            yield

    def promote(self, replica):
        replica.sql("STOP REPLICA; RESET REPLICA ALL")

    def test_a_stopped_replica_is_no_reading_and_read_only_counts_as_a_replica(self, lab, agent,
                                                                               server):
        replica = self.start_replica(lab, server)
        self.watch(agent, replica)
        lag = "probe", "lag", agent.folder / "mysql-replicas"
        wait_for(lambda: float(self.run_script(agent, *lag)) < 2)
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
            CREATE TABLE null_users (`the key` int UNIQUE, runs int DEFAULT 0);
            INSERT INTO signed_users (`the key`) VALUES ({-2**63}), ({1 - 2**63}), (0);
            INSERT INTO unsigned_users (`the key`) VALUES ({2**64 - 2}), ({2**64 - 1});
            SET GLOBAL sql_mode = 'TRADITIONAL,ANSI_QUOTES,NO_BACKSLASH_ESCAPES'""")
        self.keep_only(agent, "backfill")
        agent.drop_in("50-test.json", {"bistro_job->backfill": {
            **self.backfill("runs = runs + 1 -- once", key="the key", rows=1),
            "backoff": ["fail"]}})
        agent.start().wait_job("backfill", done=2, failed=2)
        assert "no integer column" in agent.ctl("logs", "backfill", "shop.named_users")
        assert server.sql("SELECT runs FROM signed_users; SELECT runs FROM unsigned_users",
                          "shop").split() == ["1"] * 5

    def test_lag_counts_a_slow_link_but_not_a_delay_that_is_meant(self, lab, agent, server):
        self.create_shop(server)
        link = lab.enter_context(Link(server.settings["port"]))
        replica = self.start_replica(lab, server, link.port)
        self.watch(agent, replica)

        def reading():
            folder = agent.folder / "mysql-replicas"
            return float(self.run_script(agent, "probe", "lag", folder, "1"))
        link.is_slow = True
        server.sql(f"UPDATE users SET email = '{'x' * 50000}'", "shop")
        assert reading() == 1 and self.lag(replica) == 0
        link.is_slow = False
        server.sql("FLUSH BINARY LOGS")
        wait_for(lambda: reading() < 1)

        replica.sql(f"""STOP REPLICA; CHANGE MASTER TO master_delay = 3600,
            master_port = {server.settings["port"]}; START REPLICA""")
        server.sql("DELETE FROM users", "shop")
        wait_for(lambda: self.lag(replica))
        wait_for(lambda: reading() < 1)
        assert replica.sql("SELECT count(*) FROM users", "shop") == "10"

    def test_only_real_queries_count_as_load(self, lab, agent, server):
        self.start_replica(lab, server)
        server.sql("SET GLOBAL event_scheduler = ON")
        assert self.run_script(agent, "probe", "connections") == "0"
        with server.session("SELECT SLEEP(600)"):
            wait_for(lambda: self.run_script(agent, "probe", "connections") == "1")
        server.sql("REVOKE PROCESS ON *.* FROM bistro@localhost")
        assert "PROCESS" in self.run_script(agent, "probe", "connections", status=1)

    def test_a_dump_keeps_history_and_large_rows(self, agent, server):
        server.sql("SET GLOBAL max_allowed_packet = 1 << 30; CREATE DATABASE shop")
        server.sql("""
            CREATE TABLE prices (price text) WITH SYSTEM VERSIONING;
            INSERT INTO prices VALUES ('former'); UPDATE prices SET price = 'present';
            CREATE TABLE large ENGINE = Aria SELECT CONCAT(REPEAT('x', 30 << 20), 'y')""", "shop")
        self.run_script(agent, "dump", agent.folder / "backups", "shop/all@1")
        dump = self.dumps(agent)[0].read_text()
        assert ("'former'" in dump, "xxxy'" in dump) == (True, True)

    def test_the_servers_time_limit_does_not_end_a_task(self, agent, server):
        node = self.create_shop(server, rows=1)
        server.sql("SET GLOBAL max_statement_time = 0.3")
        slow = "email_lower = IF(SLEEP(0.4), '', lower(email))"
        self.run_script(agent, "backfill", "id", "5", slow, node, agent.folder / "status", "{}")
        assert self.count_filled(server) == 1
