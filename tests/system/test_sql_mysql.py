"""bistro-sql on a real MariaDB, or on the MySQL whose mysqld is in the folder BISTRO_MYSQL."""

import contextlib
import itertools
import json
import re
import select
import signal
import socket
import threading

import pytest

from databases import mysql_server
from harness import Lab, free_port, says, wait_for
from sql_engines import ADD_ONE, Database, Engine, result_of

NUMBERS = itertools.count(1)
# Clocks went back here at 1603587600, so the hour before that and the hour after read the same.
ZONE = "CET-1CEST,M3.5.0,M10.5.0/3"


def start_server(lab):
    number = next(NUMBERS)
    server = mysql_server(lab.folder / f"server{number}", server_id=number, port=free_port(),
                          log_bin="binlog", sync_binlog=0, innodb_flush_log_at_trx_commit=2)
    server.env["TZ"] = ZONE
    lab.enter_context(server)
    monitor = "REPLICA MONITOR, BINLOG MONITOR" if server.is_mariadb else "REPLICATION CLIENT"
    server.sql(f"""SET sql_log_bin = 0; CREATE USER bistro@localhost IDENTIFIED BY 'se@cret';
                   GRANT PROCESS, {monitor} ON *.* TO bistro@localhost;
                   GRANT SELECT, INSERT, UPDATE, DELETE, CREATE, ALTER ON `shop%`.*
                   TO bistro@localhost""")
    return server


@pytest.fixture(scope="module")
def server():
    with Lab() as lab:
        yield start_server(lab)


@pytest.fixture(scope="module")
def spare():
    with Lab() as lab:
        yield start_server(lab)


class Schema(Database):
    rebuild = "OPTIMIZE TABLE {table}"
    slowly = {"sql": ADD_ONE + " AND SLEEP(0.002) = 0", "chunk_ms": 5}

    def __init__(self, server, name):
        self.server, self.name = server, name
        self.url = self.url_for(server.socket)

    def url_for(self, path, login="bistro:se%40cret"):
        return f"mysql://{login}@/?socket={path}&option_file=/dev/null"

    def sql(self, text):
        return self.server.sql(text, self.name)

    def insert(self, rows, values):
        digits = " UNION ".join(f"SELECT {digit} AS d" for digit in range(10))
        self.sql(f"INSERT INTO t WITH d AS ({digits}) SELECT {values} FROM (SELECT 1 + a.d + 10 * "
                 f"b.d + 100 * c.d + 1000 * e.d AS i FROM d a, d b, d c, d e) s WHERE i <= {rows}")

    def fill(self, rows, options=""):
        self.sql(f"CREATE TABLE t (id INT PRIMARY KEY, n INT) {options}")
        self.insert(rows, "i, 0")

    def dump(self, *tables):
        return self.server.run("mariadb-dump", f"--defaults-file={self.server.client_file}",
                               "--compact", self.name, *tables)

    def locked(self):
        return self.server.session("BEGIN; SELECT * FROM t FOR UPDATE", self.name, wait=True)

    def queries(self, word):
        return int(self.sql("SELECT count(*) FROM information_schema.processlist "
                            f"WHERE user = 'bistro' AND info LIKE '%{word}%'"))

    @contextlib.contextmanager
    def settings(self, **values):
        self.sql("".join(f"SET GLOBAL {name} = {value!r};" for name, value in values.items()))
        try:
            yield
        finally:
            self.sql("".join(f"SET GLOBAL {name} = DEFAULT;" for name in values))

    @contextlib.contextmanager
    def watch(self, signal_name, **request):
        """Gives a function that returns the first new reading for which a condition holds."""
        with self.started("watch", every_ms=150, signals=[signal_name], **request) as watcher:
            def reading(condition):
                def matches():
                    line = json.loads(watcher.stdout.readline())
                    print(line)
                    return condition(line) and line
                return wait_for(matches)
            yield reading


@pytest.fixture
def db(server):
    name = f"shop{next(NUMBERS)}"
    server.sql(f"CREATE DATABASE {name}")
    return Schema(server, name)


class Relay(contextlib.AbstractContextManager):
    """Passes on connections from a listener. It can hold back replies, or lose that to a COMMIT."""

    def __init__(self, listener, target):
        self.listener, self.target = listener, target
        self.is_stalled = False
        self.commits_to_lose = 0
        self.ended = False
        self.threads = [threading.Thread(target=self.accept)]
        self.threads[0].start()

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                self.threads.append(threading.Thread(target=self.relay,
                                                     args=[self.listener.accept()[0]]))
                self.threads[-1].start()

    def relay(self, client):
        with contextlib.suppress(OSError), client, socket.socket(socket.AF_UNIX) as server:
            server.connect(str(self.target))
            while not self.ended:
                sources = [client] if self.is_stalled else [client, server]
                for source in select.select(sources, [], [], 0.05)[0]:
                    if source is server and self.is_stalled:
                        continue
                    data = source.recv(65536)
                    if not data:
                        return
                    (server if source is client else client).sendall(data)
                    if data.endswith(b" COMMIT") and self.commits_to_lose:
                        self.commits_to_lose -= 1
                        server.recv(65536)
                        return

    def __exit__(self, *_):
        self.ended = True
        self.listener.shutdown(socket.SHUT_RDWR)
        for thread in self.threads:
            thread.join()
        self.listener.close()


class TestMySQL(Engine):
    pass


def test_a_lost_reply_to_commit_repeats_nothing(db, lab):
    db.fill(1000)
    db.lines("databases")  # MySQL then remembers the password, and needs no TLS to hear it.
    path = lab.folder / "relay"
    with Relay(socket.create_server(str(path), family=socket.AF_UNIX), db.server.socket) as relay:
        relay.commits_to_lose = 3
        db.finish(url=db.url_for(path))
        assert relay.commits_to_lose == 0
    assert db.counts() == {1: 1000}


def test_a_crash_of_the_server_repeats_nothing(db):
    db.fill(500)
    with db.started(**db.slowly) as task:
        wait_for(db.changed)
        db.server.stop()
        db.server.start()
        assert result_of(task) == "done"
        assert "will try again" in task.stderr.read()
    assert db.counts() == {1: 500}


class Pair:
    """The test's database on the server, and on a replica whose link passes through a relay."""

    def __init__(self, db, spare, relay):
        self.relay, self.primary, self.replica = relay, db, Schema(spare, db.name)
        self.source = "MASTER" if spare.is_mariadb else "SOURCE"
        file, offset = self.position()
        change = "MASTER" if spare.is_mariadb else "REPLICATION SOURCE"
        spare.sql(f"""CREATE DATABASE {db.name};
            CHANGE {change} TO @_HOST = '127.0.0.1', @_PORT = {relay.listener.getsockname()[1]},
                @_USER = 'root', @_LOG_FILE = '{file}', @_LOG_POS = {offset};
            START REPLICA""".replace("@", self.source))

    def position(self):
        log = "MASTER" if self.primary.server.is_mariadb else "BINARY LOG"
        return self.primary.sql(f"SHOW {log} STATUS").split("\t")[:2]

    def catch_up(self):
        file, offset = self.position()
        assert self.replica.sql(f"SELECT {self.source}_POS_WAIT('{file}', {offset}) >= 0") == "1"

    def promote(self):
        self.replica.sql("STOP REPLICA; RESET REPLICA ALL")


@pytest.fixture
def pair(db, spare):
    with Relay(socket.create_server(("127.0.0.1", 0)), db.server.socket) as relay:
        made = Pair(db, spare, relay)
        yield made
        made.promote()
    for thread in db.sql("SELECT id FROM information_schema.processlist "
                         "WHERE command LIKE 'Binlog Dump%'").split():
        with contextlib.suppress(AssertionError):
            db.sql(f"KILL {thread}")


def test_a_failover_that_loses_the_last_commits_skips_and_repeats_nothing(pair):
    primary, replica = pair.primary, pair.replica
    primary.fill(500)
    primary.advance()
    pair.catch_up()
    assert [(r["done"], r["valid"]) for r in replica.records()] == [(False, True)]
    assert "standby" in replica.run(if_changed="continue")["error"]
    replica.sql("STOP REPLICA")
    primary.finish(if_changed="continue")
    with replica.watch("latency") as reading:
        assert reading(bool)["role"] == "standby"
        pair.promote()
        reading(lambda line: line["role"] == "primary")
    assert set(replica.counts()) == {0, 1}
    replica.finish(if_changed="continue")
    assert replica.counts() == {1: 500}


def test_replica_lag_is_true_on_a_slow_link(pair):
    db, replica = pair.primary, pair.replica
    db.fill(1)
    pair.catch_up()
    with db.watch("replica_lag") as reading:
        assert "add replica=HOST:PORT" in reading(bool)["error"]
    with db.watch("replica_lag", database={"url": db.url, "ignore_replicas": "local*"}) as reading:
        assert reading(bool)["replica_lag"] == 0

    gone = db.server.folder / "gone"
    url = f"{db.url}&replica={gone}&replica={db.server.socket}&replica={replica.server.socket}"
    with db.watch("replica_lag", url=url) as reading:
        reading(lambda line: line.get("replica_lag") == 0)
        pair.relay.is_stalled = True
        db.sql("UPDATE t SET n = 1")
        late = reading(lambda line: line["replica_lag"] > 0.5)
        assert late["replica"] == str(replica.server.socket)
        status = replica.server.run(*replica.server.client(None), "--column-names", "-Ee",
                                    "SHOW REPLICA STATUS")
        assert re.search(r"Seconds_Behind_\w+: 0\n", status)
        pair.relay.is_stalled = False
        reading(lambda line: line["replica_lag"] == 0)
        replica.sql("STOP REPLICA SQL_THREAD")
        db.sql("UPDATE t SET n = 0")
        reading(lambda line: "stopped applying" in line.get("error", ""))


def test_a_task_waits_for_a_replica_behind_a_stalled_link(pair):
    db = pair.primary
    db.fill(500)
    pair.catch_up()
    pair.relay.is_stalled = True
    with db.started(url=f"{db.url}&replica={pair.replica.server.socket}", replica_lag_ms=5000,
                    **db.slowly) as task:
        assert says(task.stderr, "a replica is behind") and 0 in db.counts()
        pair.relay.is_stalled = False
        assert result_of(task) == "done"


def test_live_traffic_is_noticed_and_our_other_tasks_are_not_taken_for_it(db):
    db.fill(10000)
    db.sql("CREATE TABLE u LIKE t; INSERT INTO u SELECT * FROM t WHERE id <= 500")
    with db.started(**db.slowly) as task:
        other = db.ask("run", table="u", **db.slowly)
        assert other.returncode == 0 and "gently" not in other.stderr
        with db.server.session("DO SLEEP(0.01);" * 3000):
            assert says(task.stderr, "has live traffic")


def test_only_the_applications_queries_and_waits_are_counted(db):
    db.fill(1)
    with db.watch("active_queries") as active, db.watch("lock_waits") as waits, \
            db.started(table=None, sql="DO SLEEP(600)") as ours:
        wait_for(lambda: db.queries("SLEEP(600)"))
        with db.locked(), db.server.session("UPDATE t SET n = 1", db.name), \
                db.server.session("ALTER TABLE t ADD more INT", db.name):
            waits(lambda line: line["lock_waits"] == 2)
            active(lambda line: line["active_queries"] == 2)
        active(lambda line: line["active_queries"] == 0)
        ours.terminate()
        ours.wait()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_the_query_ends_with_the_task(db, number):
    with db.started(table=None, sql="SELECT BENCHMARK(1e15, SHA2('a', 256))") as task:
        wait_for(lambda: db.queries("BENCHMARK"))
        task.send_signal(number)
        if number == signal.SIGTERM:
            assert result_of(task) == "incomplete" and not db.queries("BENCHMARK")
        wait_for(lambda: not db.queries(""))
    assert not any(record["done"] for record in db.records())


KEYS = {
    "composite": ("a INT, b BIGINT UNSIGNED, PRIMARY KEY (a, b)", "i % 2, ~i"),
    "descending": ("a INT, b INT, PRIMARY KEY (a, b DESC)", "i % 7, i"),
    "one tenant": ("a VARCHAR(9) CHARACTER SET latin1, b INT, PRIMARY KEY (a, b)", "'é', i"),
    "collated": ("a VARCHAR(20) COLLATE utf8mb4_unicode_ci PRIMARY KEY, b INT",
                 "CONCAT(ELT(1 + i % 5, 'a', 'Ä', '\\\\', '''', '😀'), i), 0"),
    "other charsets": ("a CHAR(9) CHARACTER SET sjis, b VARCHAR(9) CHARACTER SET utf16, "
                       "PRIMARY KEY (a, b)", "ELT(1 + i % 3, '', '表', 'ソ'), i"),
    "binary": ("a VARBINARY(16) PRIMARY KEY, b INT", "UNHEX(MD5(i)), 0"),
    "enum": ("a ENUM('z', '2', 'a,b', 'm'), b INT, PRIMARY KEY (a, b)", "1 + i % 4, i"),
    "float": ("a FLOAT PRIMARY KEY, b INT", "i / 7e0, 0"),
    "double": ("a DOUBLE PRIMARY KEY, b INT", "-1e300 / i, 0"),
    "decimal": ("a DECIMAL(40, 30) PRIMARY KEY, b INT", "1 + i * 0." + "0" * 29 + "1, 0"),
    "bits and year": ("a YEAR, b BIT(64), PRIMARY KEY (a, b)", "i % 3, ~i"),
    "datetime": ("a DATETIME(6), b TIME, PRIMARY KEY (a, b)",
                 "'2020-01-01' + INTERVAL i % 9 MICROSECOND, SEC_TO_TIME(i - 900)"),
    "unique index": ("a INT UNIQUE, b INT NOT NULL UNIQUE", "NULL, i"),
    "partitioned": ("a INT PRIMARY KEY, b INT) PARTITION BY HASH (a) PARTITIONS 3 #", "i, 0"),
    "uuid": ("a UUID PRIMARY KEY, b INT", "UUID(), 0"),
    "versioned": ("a INT PRIMARY KEY, b INT) WITH SYSTEM VERSIONING #", "i, 0"),
}


def rows_read(db):
    return sum(int(line.split("\t")[1]) for line in db.sql(
        "SHOW GLOBAL STATUS WHERE variable_name IN "
        "('Handler_read_next', 'Handler_read_prev', 'Handler_read_rnd_next')").splitlines())


@pytest.mark.parametrize("kind", KEYS)
def test_every_kind_of_key_is_walked_once_by_its_index(db, kind):
    if kind in ("uuid", "versioned") and not db.server.is_mariadb:
        pytest.skip("only MariaDB has it")
    columns, values = KEYS[kind]
    db.sql(f"CREATE TABLE t (n INT, {columns})")
    db.insert(4000, "0, " + values)
    db.sql("ANALYZE TABLE t")
    before = rows_read(db)
    status = db.finish(chunk_ms=1)
    # Once to find a chunk's end, once to change it, and some in the server's own tables.
    assert rows_read(db) - before < 5 * 4000
    assert status["progress"]["done"] == 4000 and db.counts() == {1: 4000}


def test_a_timestamp_key_is_walked_once_through_a_change_of_the_clocks(db):
    db.sql("CREATE TABLE t (n INT, at TIMESTAMP(3) PRIMARY KEY, seen DATETIME(3))")
    times = ", ".join(f"(0, FROM_UNIXTIME({1603587600 + i * 20.001:.3f}), NULL)"
                      for i in range(-1500, 1500))
    db.sql(f"SET time_zone = '+00:00'; INSERT INTO t VALUES {times}")
    status = db.finish(chunk_ms=1, sql="UPDATE {table} SET n = n + 1, seen = at WHERE {chunk}")
    assert status["progress"]["done"] == 3000 and db.counts() == {1: 3000}
    assert db.sql("SELECT count(DISTINCT HOUR(seen)), sum(CONCAT(seen) <> CONCAT(at)) FROM t") \
        == "17\t0"


@pytest.mark.parametrize("mode", ["", "NO_BACKSLASH_ESCAPES,ANSI"])
def test_values_are_exact_whatever_the_servers_settings(db, mode):
    db.sql("CREATE TABLE t (id INT PRIMARY KEY, n INT, a TEXT, b TEXT, at TIMESTAMP NULL) "
           "COMMENT 'it''s \\\\ ours'; INSERT INTO t (id) VALUES (1), (2)")
    config = {"a": "\\' OR 1; -- \"😀\n", "b": "it's"}
    with db.settings(sql_mode=mode, init_connect="SET NAMES gbk", autocommit=0, sql_safe_updates=1,
                     sql_select_limit=1, completion_type="CHAIN"):
        db.finish(config=config, period=86400, sql="UPDATE {table} SET a = {config.a}, "
                  "b = {config.b}, at = {scheduled} WHERE {chunk}")
        cut = db.run(job="cut", sql="UPDATE {table} SET n = 1e30 WHERE {chunk}")
    assert "(error 1264)" in cut["error"]
    assert db.sql("SELECT HEX(a), b, UNIX_TIMESTAMP(at) FROM t").splitlines() \
        == [f"{config['a'].encode().hex().upper()}\tit's\t86400"] * 2
    assert "COMMENT='it''s \\\\ ours [bistro:" in db.dump("t")


def test_a_server_that_logs_only_statements_is_no_obstacle(db):
    db.fill(300)
    with db.settings(binlog_format="STATEMENT"):
        db.finish()
    assert db.counts() == {1: 300}


@pytest.mark.parametrize("comment", ["new", ""])
def test_a_changed_comment_never_repeats_the_work_unasked(db, comment):
    db.fill(10)
    db.finish()
    db.sql(f"ALTER TABLE t COMMENT '{comment}'")
    assert not db.records()[0]["valid"]
    assert "bistroctl rerun" in db.run()["error"]
    db.finish(if_changed="continue")
    assert db.counts() == {1: 10} and db.records()[0]["valid"]


def test_work_that_the_server_skips_is_not_done(db):
    db.fill(10, "ENGINE = MEMORY")
    assert "doesn't support" in db.run(job="a", sql="ANALYZE TABLE {table}")["error"]
    db.sql("ALTER TABLE t ENGINE = InnoDB")
    assert "doesn't exist" in db.run(job="b", sql="ANALYZE TABLE gone, {table}")["error"]
    if not db.server.is_mariadb:
        assert "(error 1031)" in db.run(job="c", sql="ALTER TABLE {table} DISABLE KEYS")["error"]
    with db.locked():
        assert "(error 1205)" in db.run(job="d", sql=db.rebuild, retry_ms=0)["error"]
    db.finish(job="e", sql=["ANALYZE TABLE {table}", db.rebuild, "CHECK TABLE {table}"])


def test_a_statement_that_commits_by_itself_runs_alone_and_never_in_a_chunk(db):
    db.fill(300)
    status = db.run(job="a", sql=[ADD_ONE, "CREATE TABLE u SELECT * FROM {table} WHERE {chunk}"])
    assert status["result"] == "failed" and db.counts() == {0: 300}
    db.finish(sql=["ALTER TABLE {table} ADD more INT", ADD_ONE, "ALTER TABLE {table} DROP more"])
    assert db.counts() == {1: 300} and db.records()[0]["valid"]


def test_myisam_is_said_not_to_be_exactly_once_and_its_chunks_are_not_cut_short(db):
    db.fill(30, "ENGINE = MyISAM")
    assert "no, because its engine, MyISAM" in db.lines("plan")[-1]
    result = db.ask("run", sql=ADD_ONE + " AND SLEEP(0.02) = 0", chunk_ms=1, lock_timeout_ms=1)
    assert "a chunk may run again" in result.stderr
    assert db.counts() == {1: 30}


def test_a_missing_privilege_is_named(db):
    db.fill(10)
    user = f"{db.name}@localhost"
    url = db.url_for(db.server.socket, db.name)
    db.sql(f"CREATE USER {user}; GRANT SELECT, UPDATE ON t TO {user}")
    with db.watch("active_queries", url=url) as reading:
        assert "GRANT PROCESS" in reading(bool)["error"]
        monitor = "REPLICA MONITOR" if db.server.is_mariadb else "REPLICATION CLIENT"
        db.sql(f"GRANT {monitor} ON *.* TO {user}")
    with db.watch("active_queries", url=url) as reading:
        assert "GRANT PROCESS" in reading(bool)["error"]
    assert "CREATE, SELECT, INSERT, UPDATE and DELETE" in db.run(url=url)["error"]
    db.sql(f"GRANT CREATE, SELECT, INSERT, UPDATE, DELETE ON bistro_records TO {user}")
    for error in db.run(url=url)["error"], db.ask("plan", url=url).stderr:
        assert "ALTER command denied" in error and "marks=off" in error
    db.finish(url=url + "&marks=off")
    assert "[bistro:" not in db.dump("t")
    db.sql(f"GRANT ALTER ON t TO {user}")
    db.finish(url=url, job="another")
    db.finish(url=url)
    assert db.counts() == {2: 10}


def test_a_login_comes_from_the_url_a_password_file_or_an_option_file(db, lab):
    (lab.folder / "password").write_text("se@cret\n")
    (lab.folder / "cnf").write_text(
        f"[client]\nsocket={db.server.socket}\nuser=bistro\ndatabase=none\n"
        "default-character-set=latin1\n[bistro]\npassword=se@cret\n")
    for database in (
            {"url": db.url_for(db.server.socket, "bistro"),
             "password_file": str(lab.folder / "password")},
            {"url": f"mysql://bistro:se%40cret@127.0.0.1:{db.server.settings['port']}/{db.name}"
                    "?option_file=/dev/null"},
            {"url": f"mariadb://?socket={db.server.socket}&option_file={lab.folder}/cnf"}):
        db.sql("FLUSH PRIVILEGES")  # MySQL's first login after this takes a longer way.
        assert db.name in db.lines("databases", database=database)


def test_tls_that_was_asked_for_is_never_done_without(db):
    url = (f"mysql://bistro:se%40cret@127.0.0.1:{db.server.settings['port']}/"
           "?option_file=/dev/null&ssl_mode=")
    assert "(error 2026)" in db.ask("databases", url=url + "verify_identity").stderr
    if db.server.is_mariadb:
        assert "TLS" in db.ask("databases", url=url + "required").stderr
    else:  # It has made itself a certificate.
        db.fill(300)
        db.finish(url=url + "required")
        assert db.counts() == {1: 300}


def test_a_server_that_never_answers_is_given_up_on(db, lab):
    path = lab.folder / "silent"
    with socket.create_server(str(path), family=socket.AF_UNIX):
        result = db.ask("databases", url=db.url_for(path) + "&connect_timeout=1")
    assert "did not answer in time" in result.stderr


def test_a_chunk_that_takes_too_long_is_undone_and_tried_in_smaller_parts(db):
    db.fill(100)
    stall = " AND SLEEP(600 * ((SELECT count(*) FROM u WHERE {chunk}) = 100 AND id = 50)) = 0"
    db.sql("CREATE TABLE u SELECT id FROM t")
    db.finish(sql=ADD_ONE + stall, lock_timeout_ms=1)
    assert db.counts() == {1: 100}


@pytest.mark.parametrize("login, more, cause", [
    ("bistro:hunter2", "", "check the user"), ("bistro:hunter2%", "", "bad % escape"),
    ("bistro", "&hunter2=1", "unknown parameter"),
    ("bistro", "&ssl_mode=maybe", "must be required"),
    ("bistro", "&replica=hunter2:0", "from 1 to 65535"),
    ("bistro", "&option_file=/dev/null/x", "cannot read the option file")])
def test_a_bad_login_is_explained_without_its_password(db, login, more, cause):
    result = db.ask("databases", url=db.url_for(db.server.socket, login) + more)
    assert result.returncode == 1 and cause in result.stderr and "hunter2" not in result.stderr
