"""Three bad nights of the PostgreSQL example, as its DBA finds them on the page and in a terminal.

With BISTRO_SCREENSHOTS=FOLDER it saves what there is to see each morning.
"""

import json
import os
import time
from pathlib import Path

import test_postgresql
from databases import PostgreSQL
from harness import run, wait_for
from nights import DAY, close_period, history, open_period, set_time, start_at

HOUR = 3600
DATABASES = {"db1": ["orders", "shop"], "db2": ["billing", "users"]}
WAIT = "wait dump --timeout 0.1"
COMMANDS = ["status", "failures", "history dump", "history dump --older-than 26h", "why dump",
            WAIT]
# Four nights later it is yesterday.
FIRST = (int(time.time()) // DAY - 5) * DAY + 9000


class Site:
    """Two hosts that run the shipped job `dump`, each on its own databases of one server."""

    def __init__(self, lab, page):
        example = test_postgresql.TestPostgreSQL()
        self.server = lab.enter_context(PostgreSQL(lab.folder / "server", fsync="off"))
        self.server.sql("CREATE ROLE bistro LOGIN; GRANT pg_monitor TO bistro")
        self.aggregator = lab.aggregator().with_faults()
        set_time(self.aggregator, FIRST - HOUR)
        self.aggregator.start("--control", self.aggregator.control)
        self.agents = []
        for host, databases in DATABASES.items():
            for database in databases:
                self.server.sql(f"CREATE DATABASE {database}")
            agent = example.install(lab.agent(host), self.server)
            example.keep_only(agent, "dump")
            own = agent.script("list", f'"{example.path("list")}" "$@" | grep -x -e '
                               + " -e ".join(databases))
            nodes = agent.folder / "agent.d/10-agent.json"
            nodes.write_text(nodes.read_text().replace(str(example.path("list")), own, 1))
            agent.drop_in("50-test.json", {
                "bistro_settings": {"throttles": {
                    "freeze": {"file": str(agent.folder / "freeze"), "every_sec": 0.1},
                    "standby": None, "lag": None, "connections": None}},
                "bistro_job->dump": {"backoff": [DAY, "repeat"]}})
            self.agents.append(agent)
            self.start(agent, FIRST - HOUR)
        self.aggregator.wait_job("dump", known=True, waiting=4)
        self.page = page

    def start(self, agent, moment):
        start_at(agent, moment, "--aggregator", self.aggregator.address,
                 "--control", self.aggregator.control)

    def night(self, number, *outcomes):
        """Runs each live agent's period until its counts are as given, and goes on to 08:30."""
        self.now = FIRST + number * DAY
        for agent, counts in zip(self.agents, outcomes):
            open_period(agent, self.now, "dump")
        for agent, counts in zip(self.agents, outcomes):
            agent.wait_job("dump", **counts)
        self.now += 6 * HOUR
        for agent, _ in zip(self.agents, outcomes):
            close_period(agent, self.now, "dump")
        set_time(self.aggregator, self.now)
        wait_for(lambda: [(period["time"], period["open"]) for period in history(
            self.aggregator, "dump", limit=1)] == [(self.now - 6 * HOUR, False)])

    def terminal(self, daemon):
        """Each command's exit status and output."""
        results = {command: run("bistroctl", "--server", daemon.server, *command.split(),
                                env={**daemon.env, "TZ": "UTC"}) for command in COMMANDS}
        return {command: f"{result.stdout}{result.stderr}exit {result.returncode}"
                for command, result in results.items()}

    def morning(self, name):
        """Returns the terminals of db1 and of the fleet, and leaves the job's page open."""
        terminals = self.terminal(self.agents[0]), self.terminal(self.aggregator)
        folder = os.environ.get("BISTRO_SCREENSHOTS")
        if folder:
            Path(folder, f"{name}.json").write_text(json.dumps(terminals, indent=1))
            for view, route in ("overview", ""), ("job", "job?name=dump"):
                self.page.open(self.aggregator.server, route)
                self.page.run(f"Date.now = () => {self.now}000; dispatchEvent(new Event('redraw'))")
                self.page.photograph(f"{folder}/{name}-{view}.png")
        self.page.open(self.aggregator.server, "job?name=dump")
        return terminals

    def assert_seen(self, name, cause, old, strip):
        """By db1 and by the fleet. `old` are the databases with no dump in 26 hours."""
        for terminal in self.morning(name):
            assert "MISSED" in terminal["status"]
            assert all(cause in terminal[command] for command in (
                "failures", "history dump", "why dump", WAIT))
            assert terminal[WAIT].endswith("exit 1")
        assert self.page.texts("h1") == ["dump Missed"] and cause in self.page.texts("#holds")[0]
        self.assert_record(terminal, old, strip)
        return terminal

    def assert_record(self, terminal, old, strip):
        lines = terminal["history dump --older-than 26h"].splitlines()
        assert sorted(line.split()[0] for line in lines if " ago " in line) == old
        assert sorted(self.page.texts("#successes td.subject")) == old
        assert self.page.strip("#periods") == strip


def test_no_bad_night_looks_good_and_each_names_its_cause(lab, page):
    site = Site(lab, page)
    first, second = site.agents
    good = {"done": 2, "finished": True}
    site.night(0, good, good)

    site.server.sql("CREATE TABLE secrets (id int)", "shop")
    site.night(1, {"done": 1, "backoff": 1}, good)
    site.aggregator.wait_job("dump", missed=1, done=3)
    site.assert_seen("failed", "permission denied for table secrets", ["shop"], ["done", "missed"])

    site.server.sql("GRANT SELECT ON secrets TO bistro", "shop")
    (first.folder / "freeze").touch()
    wait_for(lambda: first.get("/v1/throttles")["throttles"][0]["holding"])
    site.night(2, {"waiting": 2}, good)
    site.aggregator.wait_job("dump", missed=2, done=2)
    fleet = site.assert_seen("held", 'throttle: "freeze" holds', ["orders", "shop"],
                             ["done", "missed", "missed"])
    assert 'held on 1 host: throttle: "freeze"' in fleet["status"]

    (first.folder / "freeze").unlink()
    second.stop()
    site.night(3, good)
    site.aggregator.wait_job("dump", missed=0, hosts_silent=1)
    host, fleet = site.morning("off")
    assert host[WAIT].endswith("exit 0")
    assert fleet[WAIT].endswith("exit 3")
    assert "[????" in fleet["status"] and "as far as is known" in fleet["failures"]
    assert all("db2" in fleet[command] for command in COMMANDS[2:])
    assert page.texts("h1") == ["dump Silent"] and page.texts(".bar .done") == []
    site.assert_record(fleet, ["billing", "users"], ["done", "missed", "missed", "unknown"])

    site.start(second, site.now)
    site.aggregator.wait_job("dump", missed=2)
    page.driver.refresh()
    page.see("#holds", "the agent was not running")
    page.click("#holds button", "Run missed tasks")
    page.click("dialog .primary")
    site.aggregator.wait_job("dump", finished=True)
    page.driver.refresh()
    page.see("h1", "Finished")
    page.see("#successes", "Every task has succeeded in the last 26 hours")
    stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(FIRST + 3 * DAY))
    assert (second.folder / f"backups/billing.{stamp}.dump").exists()
