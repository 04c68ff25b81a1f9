"""What the examples for every kind of database must do.

test_postgresql.py and test_mariadb.py each run these tests on a real server of their kind.
"""

import contextlib
import re
import shlex
import signal
import subprocess

import pytest

from harness import PATIENCE, SOURCE, protocol, slots, wait_for

# Each with its spelling in a node's name.
HOSTILE_NAMES = {
    "--help it's \"x\"; DROP TABLE y": "--help%20it's%20\"x\";%20DROP%20TABLE%20y",
    "host=a.b/c %2E\n\\q\t`id`$(id)é*:x": "host=a%2Eb%2Fc%20%252E%0A\\q%09`id`$(id)é*:x",
}


class Examples:
    """A subclass gives the attributes below, and these methods:

    create_account(server)        the account `bistro`, less what the README grants it
    log_in(agent, server)         leads the agent's clients to the server, as that account
    quote(name)                   an identifier
    is_maintained(server, database, table)
    restore(server, dump, database)
    start_replica(lab, primary)   returns a new server that follows the primary
    watch(agent, replica)         makes the lag probe look at the replica
    falling_behind(primary, replica)    a context in which the lag is over the threshold
    promote(replica)
    """

    server_class = None
    example = None  # The folder in etc/examples.
    maintenance = None  # The name of the nightly job on tables.
    replica_throttle = None  # The name of the throttle that holds on a replica.
    schema = None  # What comes between a database and a table in a node's name.
    numbers = None  # An SQL table of the integers `seq` from 1 to {}.
    sleep = None  # An SQL string expression that takes ten minutes.
    analyze_users = None  # SQL that updates the statistics of the table `users`.
    lock_users = None  # SQL that shuts everyone else out of the table `users`.
    count_queries = None  # SQL that counts the account's queries on `users` in the process list.
    dump_failure = query_failure = None  # The clients' exit statuses.

    def path(self, name=""):
        return SOURCE / "etc/examples" / self.example / name

    def primary_settings(self):
        return {}

    @pytest.fixture
    def server(self, lab):
        server = lab.enter_context(
            self.server_class(lab.folder / "server", **self.primary_settings()))
        self.create_account(server)
        server.sql(re.search(r"^GRANT .*", self.path("README.md").read_text(), re.M)[0])
        return server

    @pytest.fixture
    def agent(self, lab, server):
        """Made after the server, so that it ends first."""
        return self.install(lab.agent(), server)

    def install(self, agent, server):
        """Adds the example to the default config, with only its paths changed."""
        agent.config_path.write_text((SOURCE / "etc/agent.json").read_text())
        for name in "agent.d", "backups":
            (agent.folder / name).mkdir()
        paths = {f"/etc/bistro/{self.example}/": f"{self.path()}/",
                 "/etc/bistro/": f"{agent.folder}/",
                 f"/var/backups/{self.example}": f"{agent.folder}/backups"}
        for file in self.path().glob("*.json"):
            (agent.folder / "agent.d" / f"10-{file.name}").write_text(
                re.sub("|".join(paths), lambda found: paths[found[0]], file.read_text()))
        agent.drop_in("20-haste.json", {"agent": {"stop_grace_sec": 0}, "bistro_settings": {
            "working_wait": 0.05, "backoff": [1, "repeat"]}})
        agent.env = {**server.environment(), "TZ": "UTC",
                     "HERE": agent.env["HERE"], "TOOLS": agent.env["TOOLS"]}
        self.log_in(agent, server)
        return agent

    @property
    def jobs(self):
        return ["backfill", self.maintenance, "dump"]

    def start_night(self, agent):
        """Starts the agent, and opens a period of each job that has a schedule."""
        agent.start()
        for job in wait_for(lambda: agent.get("/v1/jobs")["jobs"]):
            if agent.wait_job(job["name"], known=True)["hosts_scheduled"]:
                agent.ctl("run", job["name"])
        return agent

    def keep_only(self, agent, job):
        agent.drop_in("30-only.json", {f"bistro_job->{other}": None
                                       for other in self.jobs if other != job})

    def backfill(self, assignments, key="id", rows=1000):
        return {"command": [str(self.path("backfill")), key, str(rows), assignments]}

    def run_script(self, agent, name, *arguments, status=0):
        """Returns its stdout, or its stderr if it should fail."""
        result = subprocess.run([self.path(name), *arguments], env=agent.env, text=True,
                                stdin=subprocess.DEVNULL, capture_output=True, timeout=PATIENCE)
        assert result.returncode == status, result.stderr
        return (result.stderr if status else result.stdout).strip()

    def create_table(self, server, database, table, rows):
        server.sql(f"""
            CREATE TABLE {self.quote(table)} (id int PRIMARY KEY, email text, email_lower text);
            INSERT INTO {self.quote(table)} (id, email)
            SELECT seq, concat('Zoë', seq) FROM {self.numbers.format(rows)}""", database)

    def create_shop(self, server, rows=10):
        """Returns the node of its table `users`."""
        server.sql("CREATE DATABASE shop")
        self.create_table(server, "shop", "users", rows)
        return f"shop{self.schema}users"

    def count_filled(self, server, database="shop", table="users"):
        return int(server.sql(f"SELECT count(*) FROM {self.quote(table)} "
                              "WHERE email_lower = concat('zoë', id)", database))

    def dumps(self, agent):
        return sorted((agent.folder / "backups").iterdir())

    def wait_until_done(self, agent):
        for job in self.jobs:
            assert agent.wait_job(job, known=True, waiting=0, running=0, backoff=0)["done"] > 0

    def wait_until_held(self, agent, throttle):
        """By that throttle's reading alone, and not by a probe that failed or has yet to answer."""
        holds = []

        def is_held(job):
            holds[:] = agent.job(job)["holds"]
            return len(holds) == 1 and holds[0].startswith(f'throttle: "{throttle}" reads ')
        for job in self.jobs:
            agent.wait_job(job, known=True)
            wait_for(lambda: is_held(job), (throttle, holds))

    def assert_nothing_has_run(self, agent):
        for job in self.jobs:
            assert {(task["state"], task.get("attempts"))
                    for task in agent.tasks(job).values()} == {("waiting", None)}

    def wait_for_query(self, server):
        wait_for(lambda: server.sql(self.count_queries) != "0", "the task's query")

    def test_every_job_works_on_databases_and_tables_with_hostile_names(self, agent, server):
        tables = {}
        for database, database_node in HOSTILE_NAMES.items():
            server.sql(f"CREATE DATABASE {self.quote(database)}")
            for table, table_node in HOSTILE_NAMES.items():
                self.create_table(server, database, table + "users", rows=3 + len(tables))
                tables[f"{database_node}{self.schema}{table_node}users"] = database, table + "users"
        server.sql("CREATE VIEW viewed_users AS SELECT 1 AS id", database)
        assert not any(self.is_maintained(server, *table) for table in tables.values())

        self.wait_until_done(self.start_night(agent))
        assert {node["name"] for node in agent.nodes() if node["level"] == "table"} == set(tables)
        for rows, table in enumerate(tables.values(), 3):
            assert self.count_filled(server, *table) == rows and self.is_maintained(server, *table)

        for number, (database, node) in enumerate(HOSTILE_NAMES.items()):
            dump, = (path for path in self.dumps(agent) if path.name.startswith(node + "."))
            assert dump.stat().st_mode & 0o077 == 0
            server.sql(f"CREATE DATABASE restored{number}")
            self.restore(server, dump, f"restored{number}")
            for table in HOSTILE_NAMES:
                query = f"SELECT id, email FROM {self.quote(table + 'users')} ORDER BY id"
                assert server.sql(query, f"restored{number}") == server.sql(query, database)

    def test_a_backfill_resumes_from_its_checkpoint_after_a_kill_and_a_crash(self, agent, server):
        node = self.create_shop(server, rows=3500)
        self.keep_only(agent, "backfill")
        agent.drop_in("50-test.json", {"bistro_job->backfill": {"backoff": [999], **self.backfill(
            f"email_lower = CASE id WHEN 2500 THEN {self.sleep} ELSE lower(email) END")}})
        server.sql(self.analyze_users, "shop")
        agent.start()
        wait_for(lambda: r'{\"after\":\"2000\",' in agent.ctl("export"), "the checkpoint")
        self.wait_for_query(server)
        assert self.count_filled(server) == 2000
        # The total is the server's estimate.
        assert agent.job("backfill")["progress"] == pytest.approx(2000 / 3500, rel=0.1)
        assert "2,000 of 3," in agent.ctl("status")
        # A backfill that started over would fill these in again.
        server.sql("UPDATE users SET email_lower = NULL WHERE id IN (1, 2000)", "shop")

        # Cancelling another task leaves this one alone.
        self.run_script(agent, "cancel")
        self.wait_for_query(server)
        agent.ctl("kill", "backfill", node)
        agent.wait_job("backfill", backoff=1)
        agent.ctl("forgive", "backfill")
        self.wait_for_query(server)
        agent.stop(signal.SIGKILL)
        agent.drop_in("50-test.json", {})
        agent.run_until_done()
        assert self.count_filled(server) == 3498
        assert agent.query("SELECT progress_done, progress_total FROM statuses") == [(3500, 3500)]
        assert server.sql("SELECT id FROM users WHERE email_lower IS NULL ORDER BY id",
                          "shop") == "1\n2000"

    # After INT a client may cancel its own query. After KILL only `cancel` can.
    @pytest.mark.parametrize("job, kill", [
        ("backfill", {}), ("backfill", {"kill_signal": "KILL"}), ("dump", {"kill_signal": "KILL"})],
        ids=["backfill", "backfill-KILL", "dump-KILL"])
    def test_a_query_that_times_out_is_gone_before_its_slot_is_reused(self, agent, server, job,
                                                                      kill):
        self.create_shop(server)
        self.keep_only(agent, job)
        # Always next in line for the only slot, this notes what the server is running.
        witness = protocol(
            f'mark saw "$(echo "$QUERY" | {shlex.join(server.client(None))})"; '
            'echo incomplete >"$2"',
            level_for_tasks="instance", env={**server.env, "QUERY": self.count_queries})
        slow = self.backfill(f"email_lower = {self.sleep}") if job == "backfill" else {}
        agent.drop_in("50-test.json", {
            "bistro_settings": {"resources": {"instance": {"tasks": slots(1)}}},
            f"bistro_job->{job}": {"timeout_sec": 1.5, "filters": {"database": {
                "whitelist": ["shop"]}}, **kill, **slow},
            "bistro_job->witness": witness})

        with server.session("SELECT 1" if slow else self.lock_users, "shop", wait=True):
            self.start_night(agent)
            self.wait_for_query(server)
            agent.wait_marks("saw", len(agent.marks("saw")) + 1)
            wait_for(lambda: [task for task in agent.tasks(job).values()
                              if task.get("message", "").startswith("timed out")])
            assert agent.stop() == 0
        assert {mark[3] for mark in agent.marks("saw")} == {"0"}
        assert server.sql("SELECT count(email_lower) FROM users", "shop") == "0"
        assert [path for path in self.dumps(agent) if path.suffix != ".partial"] == []

    def test_scripts_fail_on_what_is_missing_but_cancel_has_nothing_to_do(self, agent, server):
        node = self.create_shop(server)
        status = agent.folder / "status"
        assert "gone" in self.run_script(agent, self.maintenance, node + "gone", status=1)
        assert "gone" in self.run_script(agent, "dump", agent.folder / "backups", "gone", "1",
                                         status=self.dump_failure)
        assert "gone" in self.run_script(agent, "backfill", "id", "5", "gone = 1", node, status,
                                         "{}", status=self.query_failure)
        assert self.dumps(agent) == [] and not status.exists()
        server.stop()
        self.run_script(agent, "cancel")

    def test_a_dump_takes_its_database_and_time_from_a_time_node_too(self, agent, server):
        self.create_shop(server)
        self.run_script(agent, "dump", agent.folder / "backups", "shop/all@1")
        self.run_script(agent, "dump", agent.folder / "backups", "shop", "2")
        assert [path.stem for path in self.dumps(agent)] == ["shop.1", "shop.2"]

    def test_jobs_wait_while_the_server_is_busy(self, agent, server):
        self.create_shop(server)
        with contextlib.ExitStack() as live:
            live.enter_context(server.session(self.lock_users, "shop", wait=True))
            for _ in range(17):
                live.enter_context(server.session("SELECT * FROM users", "shop"))
            wait_for(lambda: int(self.run_script(agent, "probe", "connections")) >= 17)
            self.wait_until_held(self.start_night(agent), "connections")
            self.assert_nothing_has_run(agent)
        self.wait_until_done(agent)
        assert "warning" not in agent.log

    def test_jobs_wait_while_a_replica_is_behind(self, lab, agent, server):
        self.create_shop(server)
        replica = self.start_replica(lab, server)
        self.watch(agent, replica)
        with self.falling_behind(server, replica):
            self.wait_until_held(self.start_night(agent), "lag")
            self.assert_nothing_has_run(agent)
        self.wait_until_done(agent)
        wait_for(lambda: self.count_filled(replica) == 10)

    def test_nothing_runs_on_a_replica_until_it_is_promoted(self, lab, server):
        node = self.create_shop(server)
        replica = self.start_replica(lab, server)
        agent = self.start_night(self.install(lab.agent(), replica))
        self.wait_until_held(agent, self.replica_throttle)
        self.assert_nothing_has_run(agent)
        # As if they had started on a reading from before a failover.
        self.run_script(agent, self.maintenance, node, status=1)
        self.run_script(agent, "backfill", "id", "5", "email_lower = lower(email)", node,
                        agent.folder / "status", "{}", status=self.query_failure)
        assert self.count_filled(replica) == 0
        self.promote(replica)
        self.wait_until_done(agent)
        assert (self.count_filled(replica), self.count_filled(server)) == (10, 0)
