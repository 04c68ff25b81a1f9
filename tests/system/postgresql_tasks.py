"""Runs bistro-sql by itself on a PostgreSQL database, as an ordinary role."""

import contextlib
import itertools
import json
import os
import shutil
import subprocess

import pytest

from databases import PostgreSQL, without_database_variables
from harness import BUILD, PATIENCE, Lab, assert_no_sanitizer_report, run, wait_for
from servers import tool

SETTINGS = {"fsync": "off", "autovacuum": "off", "shared_buffers": "32MB"}
ADD_ONE = "UPDATE {table} SET n = n + 1 WHERE {chunk}"
# Each chunk that reaches the row `pause` waits there while the test holds this lock.
GATED = ADD_ONE + " AND (n >= 0 AND pass(id))"
ENVIRONMENT = without_database_variables(os.environ)
names = (f"db{number}" for number in itertools.count())


def start_server(lab, name="server", **settings):
    server = lab.enter_context(PostgreSQL(lab.folder / name, **{**SETTINGS, **settings}))
    if "primary" not in settings:
        server.sql("CREATE ROLE worker LOGIN IN ROLE pg_read_all_stats")
    return server


@pytest.fixture(scope="module", name="server")
def shared_server():
    with Lab() as lab:
        yield start_server(lab)


@pytest.fixture(name="db")
def fresh_database(server):
    with Database(server) as database:
        yield database


class PgBouncer(PostgreSQL):
    """In transaction mode, with that many connections to the server for each database."""

    def __init__(self, folder, primary, connections=1):
        super().__init__(folder, primary)
        self.connections = connections

    def create(self):
        (self.folder / "users").write_text('"worker" ""\n"postgres" ""\n')
        (self.folder / "ini").write_text(
            f"[databases]\n* = host={self.primary.folder}\n[pgbouncer]\npool_mode = transaction\n"
            f"unix_socket_dir = {self.folder}\nlisten_port = 5432\nmax_client_conn = 2000\n"
            f"default_pool_size = {self.connections}\nlog_connections = 0\nlog_disconnections = 0\n"
            f"auth_type = trust\nauth_file = {self.folder}/users\n")

    def command(self):
        # Where the server's user can reach it.
        return [shutil.copy(tool("pgbouncer"), self.folder), self.folder / "ini"]


class Run:
    """One process of `bistro-sql run`. Its other attributes are set once it has ended."""

    def __init__(self, request):
        self.process = subprocess.Popen(
            [BUILD / "bistro-sql", "run"], env={**ENVIRONMENT, "BISTRO_SQL": json.dumps(request)},
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)

    def end(self, result="done", signal=None):
        if signal:
            self.process.send_signal(signal)
        output, self.log = self.process.communicate(timeout=PATIENCE)
        assert_no_sanitizer_report(self.log)
        self.lines = [json.loads(line) for line in output.splitlines()]
        if result:
            self.status = self.lines[-1]
            self.data = self.status["data"]
            self.error = self.data.get("error")
            assert self.status["result"] == result, self.log
            assert self.process.returncode == (result not in ("done", "incomplete"))
        return self


class Database(contextlib.ExitStack):
    """A new database, in which the role `worker` has a schema for its records and nothing else."""

    def __init__(self, server):
        super().__init__()
        self.server = server
        self.name = next(names)
        self.url = f"postgresql://worker@/postgres?host={server.folder}"
        server.sql(f"CREATE DATABASE {self.name}")
        self.sql("CREATE SCHEMA bistro_fleet AUTHORIZATION worker")

    def sql(self, text):
        return self.server.sql(text, self.name)

    def session(self, text, wait=True):
        return self.server.session(text, self.name, wait)

    def fill(self, rows=1000, pause=600):
        """Makes the table t, whose every n is 0."""
        self.sql(f"""
            CREATE TABLE t (id int PRIMARY KEY, n int NOT NULL DEFAULT 0);
            INSERT INTO t SELECT generate_series(1, {rows});
            GRANT SELECT, UPDATE ON t TO worker;
            CREATE OR REPLACE FUNCTION pass(id int) RETURNS bool LANGUAGE plpgsql COST 10000 AS $$
            BEGIN
                IF id = {pause} THEN PERFORM pg_advisory_xact_lock_shared(1); END IF;
                RETURN true;
            END $$""")
        return self

    def gate(self):
        return self.session("SELECT pg_advisory_lock(1)")

    def counts(self, table="t"):
        """How many rows have each value of n."""
        lines = self.sql(f"SELECT n, count(*) FROM {table} GROUP BY n").splitlines()
        return dict(map(int, line.split()) for line in lines)

    def request(self, sql=ADD_ONE, table="public.t", **more):
        node = f"{self.name}.{table}" if table else self.name
        return {"database": {"url": self.url}, "job": "fill", "node": node, "sql": sql, **more}

    def start(self, *args, **more):
        task = Run(self.request(*args, **more))
        self.callback(task.process.wait)
        self.callback(task.process.kill)
        return task

    def run(self, *args, result="done", **more):
        return self.start(*args, **more).end(result)

    def start_to_gate(self, sql=GATED, **more):
        """Returns a run that has committed some chunks, and waits inside the next."""
        task = self.start(sql, **{"lock_timeout_ms": 600000, **more})
        self.wait_backends("wait_event = 'advisory'")
        return task

    def run_part(self, **more):
        """Leaves the task with some of its rows done."""
        with self.gate():
            task = self.start_to_gate(**more).end("incomplete", signal=15)
        assert self.counts().keys() == {0, 1}
        return task

    def backends(self, condition="true"):
        return self.sql("SELECT pid FROM pg_stat_activity WHERE usename = 'worker' AND "
                        f"datname = current_database() AND {condition}").split()

    def wait_backends(self, condition):
        return wait_for(lambda: self.backends(condition), condition)

    def call(self, mode, request, status=0):
        """Returns what was printed, or the error."""
        result = run("bistro-sql", mode, env=ENVIRONMENT,
                     input=json.dumps({"database": {"url": self.url}, **request}))
        assert result.returncode == status, result.stderr
        return result.stderr if status else result.stdout

    def records(self, **more):
        lines = self.call("records", {"node": self.name, **more}).splitlines()
        return [json.loads(line) for line in lines]
