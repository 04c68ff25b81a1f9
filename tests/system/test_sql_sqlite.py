"""bistro-sql on SQLite files, in WAL and rollback modes."""

import contextlib
import signal
import sqlite3
import subprocess

import pytest

from harness import PATIENCE, wait_for
from sql_engines import ADD_ONE, Database, Engine, result_of

COUNT_TO = "WITH RECURSIVE s(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM s WHERE i < {})"


class Shard(Database):
    rebuild = "VACUUM"
    slowly = {"sql": ADD_ONE + " AND length(randomblob(1000000 + 0 * id))", "chunk_ms": 5}

    def __init__(self, folder, mode="wal", name="shard"):
        self.name = name
        self.url = f"sqlite:{folder}/*.db"
        self.path = folder / f"{name}.db"
        self.sql(f"PRAGMA journal_mode = {mode}")

    def sql(self, text):
        return subprocess.run(
            ["sqlite3", "-init", "/dev/null", "-bail", "-tabs", self.path], text=True, check=True,
            input=f".timeout {PATIENCE * 1000:.0f}\n{text}", stdout=subprocess.PIPE).stdout.strip()

    def fill(self, rows):
        self.sql("CREATE TABLE t (id INTEGER PRIMARY KEY, n INT DEFAULT 0);"
                 f"{COUNT_TO.format(rows)} INSERT INTO t (id) SELECT i FROM s")

    def dump(self, table=None):
        if not table:
            return self.sql(".dump")
        return self.sql(f".dump {table}\n"
                        "SELECT sql || ';' FROM sqlite_master WHERE type = 'trigger'")

    @contextlib.contextmanager
    def locked(self):
        with contextlib.closing(sqlite3.connect(self.path, timeout=PATIENCE)) as connection:
            connection.execute("BEGIN IMMEDIATE")
            yield


@pytest.fixture
def shard(lab):
    return Shard(lab.folder)


class TestSQLite(Engine):
    @pytest.fixture(params=["wal", "delete"])
    def db(self, lab, request):
        return Shard(lab.folder, request.param)

    def test_a_shard_that_moves_is_not_made_afresh(self, db):
        db.fill(100000)
        with db.started(**db.slowly) as task:
            wait_for(db.changed)
            with db.locked():
                for path in db.path.parent.glob("shard.db*"):
                    path.rename(path.with_name(path.name.replace("shard", "moved")))
            assert result_of(task) == "error_backoff"
        assert "No such file" in db.run()["error"]
        assert db.ask("tables", table=None).returncode == 1
        assert not db.path.exists()
        db.name, db.path = "moved", db.path.with_name("moved.db")
        db.finish(if_changed="continue")
        assert db.counts() == {1: 100000}

    def test_the_application_gets_its_turn_to_write(self, db):
        db.fill(100000)
        with db.started(**db.slowly) as task:
            wait_for(db.changed)
            for _ in range(5):
                db.sql("INSERT INTO t (n) VALUES (0)")
            assert task.poll() is None


KEYS = {
    "composite": ("a INT NOT NULL, b TEXT NOT NULL, UNIQUE (a, b)", "i % 3, 'k' || i"),
    "descending": ("a INT, b INT, PRIMARY KEY (a, b DESC)", "i % 3, i"),
    "nocase": ("a TEXT COLLATE NOCASE PRIMARY KEY, b", "char(65 + i % 2 * 32) || i || '''', 0"),
    "index's collation": ("a TEXT NOT NULL, b, UNIQUE (a COLLATE NOCASE)",
                          "char(65 + i % 2 * 32) || i, 0"),
    "real": ("a REAL PRIMARY KEY, b", "iif(i = 1, 9e999, 1e-300 / i), 0"),
    "raw text": ("a TEXT PRIMARY KEY, b", "CAST(iif(i % 2, x'ff', x'6100') AS TEXT) || i, 0"),
    "every type": ("a PRIMARY KEY, b",
                   "CASE i % 4 WHEN 0 THEN i WHEN 1 THEN i / 7.0 + 1e-9 WHEN 2 THEN '' || i "
                   "ELSE CAST(i AS BLOB) END, 0"),
    "sparse": ("a INTEGER PRIMARY KEY, b", "iif(i = 1, -9223372036854775808, i * i * i << 30), 0"),
}


@pytest.mark.parametrize("kind", KEYS)
def test_every_kind_of_key_is_walked_once(shard, kind):
    columns, values = KEYS[kind]
    shard.sql(f"CREATE TABLE t (n INT, {columns});"
              f"{COUNT_TO.format(1500)} INSERT INTO t SELECT 0, {values} FROM s")
    assert shard.finish(chunk_ms=1)["progress"]["done"] == 1500
    assert shard.counts() == {1: 1500}


def test_a_key_that_may_change_or_holds_a_null_is_refused(shard):
    shard.sql("CREATE TABLE bare (n INT); CREATE TABLE t (id TEXT PRIMARY KEY, n INT);"
              "INSERT INTO t VALUES (NULL, 0), ('a', 0)")
    for table in "bare", "t":
        assert "has no key" in shard.run(table=table)["error"]


def test_only_databases_and_real_tables_are_listed(lab, shard):
    shard.sql("CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT);"
              "CREATE VIRTUAL TABLE words USING fts5(body)")
    assert shard.lines("tables", table=None) == ["shard.t"]
    (lab.folder / "folder.db").mkdir()
    with shard.locked():
        assert shard.lines("databases", url=f"sqlite:{lab.folder}/*") == ["shard%2Edb"]
    (lab.folder / "junk.db").write_text("not a database" * 100)
    assert shard.lines("databases") == ["junk", "shard"]
    assert "narrow the URL's glob" in shard.ask("tables", node="junk").stderr
    assert "does not match" in shard.ask("tables", node="%2E%2E%2Fshard").stderr
    assert "cannot enter" in shard.ask("databases", url=f"sqlite:{lab.folder}/gone/*").stderr
    assert "whole path" in shard.ask("databases", url="sqlite:*.db").stderr


def test_a_check_that_reports_trouble_in_rows_fails(shard):
    shard.sql("CREATE TABLE t (id INTEGER PRIMARY KEY, n CHECK (n > 0) REFERENCES t)")
    shard.finish(job="sound", sql="PRAGMA quick_check")
    shard.sql("PRAGMA ignore_check_constraints = 1; INSERT INTO t VALUES (1, -1)")
    assert "is damaged" in shard.run(job="a", sql="PRAGMA main.quick_check")["error"]
    assert "refers to none" in shard.run(job="b", sql="PRAGMA foreign_key_check")["error"]


def test_a_purge_follows_foreign_keys(shard):
    shard.fill(10)
    shard.sql("CREATE TABLE child (n REFERENCES t ON DELETE CASCADE); INSERT INTO child VALUES (1)")
    assert shard.finish(sql="DELETE FROM {table} WHERE {chunk}")["changed"] == 10
    assert shard.counts("child") == {}


@pytest.mark.parametrize("sql, cause", [
    ("UPDATE t SET n = 1; UPDATE t SET n = 2", "one statement"),
    ("UPDATE t SET n = :value", "parameter"),
    ('UPDATE t SET n = "misspelt"', "no such column")])
def test_sql_that_would_quietly_do_something_else_is_refused(shard, sql, cause):
    shard.fill(10)
    assert cause in shard.run(sql=sql)["error"]
    assert shard.counts() == {0: 10}


def test_a_signal_ends_a_long_statement(shard):
    shard.fill(10)
    endless = f"UPDATE t SET n = ({COUNT_TO.format('1e18')} SELECT count(*) FROM s)"
    with shard.started(sql=["UPDATE t SET n = 1", endless]) as task:
        wait_for(shard.changed)
        task.send_signal(signal.SIGTERM)
        assert result_of(task) == "incomplete"
    assert shard.counts() == {1: 10}
