"""Shared stores, the agents that use them, and private networks between the two."""

import contextlib
import json
import os
import queue
import secrets
import sqlite3
import subprocess
import threading

import pytest

from databases import PostgreSQL, mysql_server, without_database_variables
from harness import BUILD, NOBODY, PATIENCE, assert_no_sanitizer_report, wait_for
from postgresql_tasks import PgBouncer


class Store:
    """`sql` runs a statement, in which {claims} and {store} stand for the tables."""

    def __init__(self, url, run, prefix="bistro_"):
        self.url, self.run, self.prefix = url, run, prefix

    def sql(self, text):
        return self.run(text.format(claims=self.prefix + "claims", store=self.prefix + "store"))

    def hosts(self, condition):
        with contextlib.suppress(sqlite3.OperationalError, AssertionError):
            return self.sql(f"SELECT host FROM {{claims}} WHERE {condition} "
                            "ORDER BY ticket, host").split()

    def count(self, table, condition):
        with contextlib.suppress(sqlite3.OperationalError):
            return int(self.sql(f"SELECT count(*) FROM {table} WHERE {condition}"))

    def wait_holders(self, *hosts):
        wait_for(lambda: self.hosts("ticket = 0") == list(hosts), f"holders {hosts}")

    def wait_waiters(self, *hosts):
        wait_for(lambda: self.hosts("ticket > 0") == list(hosts), f"waiters {hosts}")


def sqlite_store(lab, name="store.db"):
    path = lab.folder / name

    def run(text):
        with contextlib.closing(sqlite3.connect(path, PATIENCE, isolation_level=None)) as db:
            return "\n".join("\t".join(map(str, row)) for row in db.execute(text))
    return Store(f"sqlite:{path}", run)


def store_on(server, socket_folder=None):
    store = Store(f"postgresql://postgres@/postgres?host={socket_folder or server.folder}",
                  server.sql, "bistro_fleet.")
    store.server = server
    return store


def postgresql_store(lab, **settings):
    return store_on(lab.enter_context(PostgreSQL(lab.folder / "postgresql", **settings)))


def pooled_store(lab, connections=2, **settings):
    server = postgresql_store(lab, **settings).server
    pooler = lab.enter_context(PgBouncer(lab.folder / "pooler", server, connections))
    store = store_on(server, pooler.folder)
    store.pooler = pooler
    return store


def mysql_store(lab, **settings):
    server = lab.enter_context(mysql_server(lab.folder / "mysql", **settings))
    server.sql("CREATE DATABASE bistro")
    store = Store(f"mysql://root@/bistro?socket={server.socket}&option_file={server.client_file}",
                  lambda text: server.sql(text, "bistro"))
    store.server = server
    return store


def shared(limit, default=1, **more):
    return {"limit": limit, "default": default, **more}


def member(lab, store, name, nodes, jobs, limits, resources=None, agent=None, **settings):
    """An agent that has yet to start. Its lease is too long to run out on a slow machine."""
    made = lab.agent(name)
    made.env = without_database_variables(made.env)
    return made.configure(nodes, jobs, resources, shared_resources=limits, **settings,
                          agent={"shared_store": store.url, "lease_sec": 300, **(agent or {})})


def witnessed(lab, name, sleep_ms, *scopes, **more):
    """A job whose tasks record how many others are alive in each scope; see witness.c."""
    return {"owner": "test", **more, "exec": list(map(str, [
        BUILD / "tests/system/witness", lab.folder, name, "{node}", sleep_ms, *scopes]))}


def seen_starts(lab):
    """Each start as (name, node, {scope: tasks alive}), once it is seen to be within its limits."""
    path, starts = lab.folder / "record", []
    for line in path.read_text().split("\n")[:-1] if path.exists() else []:
        _, name, node, *scopes = line.split()
        counts = {scope: list(map(int, count.split("/")))
                  for scope, count in (each.split("=") for each in scopes)}
        assert all(alive <= limit for alive, limit in counts.values()), line
        starts.append((name, node, {scope: count[0] for scope, count in counts.items()}))
    return starts


def start_broker(url, **options):
    return subprocess.Popen(
        [BUILD / "bistro-sql", "lease"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, **options,
        env={**without_database_variables(os.environ), "BISTRO_SQL": json.dumps({"database": url})})


class Broker(contextlib.AbstractContextManager):
    """One `bistro-sql lease`, for which the test plays the agent."""

    def __init__(self, store, host):
        self.process = start_broker(store.url, stderr=subprocess.PIPE, text=True)
        self.events = queue.Queue()
        self.reader = threading.Thread(
            target=lambda: [self.events.put(json.loads(line)) for line in self.process.stdout])
        self.reader.start()
        self.send(do="greet", host=host, owner=host)

    def send(self, **line):
        print(json.dumps(line), file=self.process.stdin, flush=True)

    def want(self, keep_ms=600000, **needs):
        """Each need is (amount, limit). Returns the claim's ID."""
        claim = secrets.token_hex(8)
        self.send(do="want", id=claim, job="j", node="it's \\ é", lease_ms=keep_ms, keep_ms=keep_ms,
                  needs=[{"resource": name, "amount": amount, "limit": limit}
                         for name, (amount, limit) in needs.items()])
        return claim

    def until(self, event, claim=None, **fields):
        """A grant that comes while something else is awaited is a failure."""
        def matches():
            line = self.events.get(timeout=PATIENCE)
            assert line["event"] != "granted" or event == "granted", line
            return (line["event"] == event and line.get("id") == claim
                    and fields.items() <= line.items() and line)
        return wait_for(matches, (event, fields))

    def take(self, **terms):
        return self.until("granted", self.want(**terms))

    def drop(self, claim):
        self.send(do="drop", id=claim)
        self.until("dropped", claim)

    def __exit__(self, *_):
        with self.process:
            self.process.stdin.close()
            self.reader.join(PATIENCE)
            assert_no_sanitizer_report(self.process.stderr.read())


class Namespace(contextlib.ExitStack):
    """A private network."""

    def __init__(self):
        super().__init__()
        holder = self.enter_context(subprocess.Popen(
            ["unshare", "--net", "sh", "-c", "ip link set lo up && echo && exec cat"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        if not holder.stdout.readline():
            self.close()
            pytest.skip("namespaces cannot be made here")
        self.pid = holder.pid
        self.wrapper = ["nsenter", "--net", "--target", str(holder.pid)]

    def ip(self, *commands):
        subprocess.run([*self.wrapper, "ip", "-batch", "-"], input="\n".join(commands) + "\n",
                       text=True, check=True)


class DistantPostgreSQL(PostgreSQL):
    def __init__(self, folder, namespace, address, primary=None):
        super().__init__(folder, primary, listen_addresses=address, fsync="off",
                         synchronous_standby_names="*", wal_keep_size="64MB",
                         wal_retrieve_retry_interval=100)
        self.namespace, self.address = namespace, address

    def create(self):
        super().create()
        with open(self.data / "pg_hba.conf", "a") as rules:
            print("host all all all trust", file=rules)
        self.owner = {}

    def command(self):
        return [*self.namespace.wrapper, f"--setuid={NOBODY}", f"--setgid={NOBODY}",
                *super().command()]


class Cluster(Store):
    """A primary and its synchronous standby, in a private network that each agent has a link to."""

    def __init__(self, lab):
        super().__init__("postgresql://postgres@192.0.2.1,192.0.2.2/postgres"
                         "?target_session_attrs=read-write",
                         lambda text: self.primary.sql(text), "bistro_fleet.")
        self.lab, self.links, self.servers = lab, {}, 0
        self.network = lab.enter_context(Namespace())
        self.network.ip("address add 192.0.2.1/32 dev lo", "address add 192.0.2.2/32 dev lo")
        self.primary = self.add_server("192.0.2.1")
        self.standby = self.add_server("192.0.2.2", self.primary)

    def add_server(self, address, primary=None):
        self.servers += 1
        return self.lab.enter_context(DistantPostgreSQL(
            self.lab.folder / f"server{self.servers}", self.network, address, primary))

    def connect(self, name):
        """Returns the wrapper that puts a program at the far end of a new link."""
        far, index = self.lab.enter_context(Namespace()), len(self.links)
        ours, self.links[name] = (f"198.51.100.{4 * index + end}" for end in (1, 2))
        self.network.ip(f"link add wire{index} type veth peer wire netns {far.pid}",
                        f"address add {ours}/30 dev wire{index}", f"link set wire{index} up")
        far.ip(f"address add {self.links[name]}/30 dev wire", "link set wire up",
               f"route add default via {ours}")
        return far.wrapper

    @contextlib.contextmanager
    def cut_off(self, name):
        """Its statements may still arrive, but it hears nothing."""
        self.network.ip(f"route add blackhole {self.links[name]}/32")
        yield
        self.network.ip(f"route del blackhole {self.links[name]}/32")

    def restart(self):
        self.primary.stop()
        self.primary.start()

    def fail_over(self):
        old, self.primary = self.primary, self.standby
        old.stop()
        self.primary.sql("SELECT pg_promote()")
        self.standby = self.add_server(old.address, self.primary)
