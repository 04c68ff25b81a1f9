"""What bistro-sql must do alike on MySQL and on SQLite.

A subclass gives the fixture `db`: an empty database with `name`, `url`, `sql()` and `fill()`.
"""

import contextlib
import json
import os
import signal
import subprocess

import pytest

from databases import without_database_variables
from harness import BUILD, PATIENCE, assert_no_sanitizer_report, run, wait_for

ADD_ONE = "UPDATE {table} SET n = n + 1 WHERE {chunk}"


class Database:
    def request(self, table="t", sql=ADD_ONE, url=None, **more):
        return {"database": {"url": url or self.url}, "job": "job", "sql": sql,
                "node": f"{self.name}.{table}" if table else self.name, **more}

    def ask(self, mode, **request):
        return run("bistro-sql", mode, input=json.dumps(self.request(**request)),
                   env=without_database_variables(os.environ))

    def lines(self, mode, **request):
        result = self.ask(mode, **request)
        assert result.returncode == 0, result.stderr
        return result.stdout.splitlines()

    def records(self, **request):
        return [json.loads(line) for line in self.lines("records", table=None, **request)]

    def run(self, **request):
        """Returns the last status, with its data merged in."""
        status = json.loads(self.ask("run", **request).stdout.splitlines()[-1])
        return {**status, **status["data"]}

    def finish(self, **request):
        status = self.run(**request)
        assert status["result"] == "done", status
        return status

    @contextlib.contextmanager
    def started(self, mode="run", **request):
        env = {**without_database_variables(os.environ),
               "BISTRO_SQL": json.dumps(self.request(**request))}
        with subprocess.Popen([BUILD / "bistro-sql", mode], env=env, text=True,
                              stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            try:
                yield process
            finally:
                process.kill()
                assert_no_sanitizer_report(process.stderr.read())

    def counts(self, table="t"):
        """How many rows have each value of n."""
        rows = self.sql(f"SELECT n, count(*) FROM {table} GROUP BY n").splitlines()
        return dict(map(int, row.split("\t")) for row in rows)

    def changed(self):
        return int(self.sql("SELECT count(*) FROM t WHERE n > 0"))

    def advance(self, **request):
        """Runs the task for some chunks, and stops it before its end."""
        before = self.changed()
        with self.started(**{**self.slowly, **request}) as task:
            wait_for(lambda: self.changed() > before)
            task.send_signal(signal.SIGUSR1)
            assert result_of(task) == "incomplete"


def result_of(process):
    process.wait(PATIENCE)
    return json.loads(process.stdout.read().splitlines()[-1])["result"]


class Engine:
    def test_each_row_changes_once_however_often_the_task_is_killed(self, db):
        db.fill(500)
        for _ in range(3):
            before = db.changed()
            with db.started(**db.slowly):
                wait_for(lambda: db.changed() > before)
        assert 0 in db.counts()
        status = db.finish(if_changed="continue")
        assert db.counts() == {1: 500}
        assert status["progress"] == {"done": 500, "total": 500, "unit": "rows"}
        assert status["changed"] == 500

    def test_tasks_that_race_change_each_row_once(self, db):
        db.fill(5000)
        with contextlib.ExitStack() as stack:
            tasks = [stack.enter_context(db.started(chunk_ms=1)) for _ in range(3)]
            assert [result_of(task) for task in tasks] == ["done"] * 3
        assert db.counts() == {1: 5000}

    def test_an_agent_that_loses_its_data_repeats_nothing(self, db, lab):
        db.fill(300)
        for name in "first", "second":
            job = {"owner": "dba", "command": [str(BUILD / "bistro-sql"), "run"],
                   "config": {"database": {"url": db.url}, "sql": ADD_ONE}}
            lab.agent(name).configure([f"{db.name}.t"], {"job": job}).run_until_done()
            assert db.counts() == {1: 300}

    def test_a_table_that_is_made_again_is_not_done(self, db):
        db.fill(10)
        db.finish()
        assert [(r["done"], r["valid"], r["rows"]) for r in db.records()] == [(True, True, 10)]
        db.sql("DROP TABLE t")
        assert not db.records()[0]["valid"]
        db.fill(10)
        assert not db.records()[0]["valid"]
        assert "has lost its mark" in db.run()["error"]
        db.finish(job="marks it anew", sql="UPDATE {table} SET n = n WHERE {chunk}")
        assert "has lost its mark" in db.run()["error"]
        db.finish(if_changed="restart")
        assert db.counts() == {1: 10} and db.records()[0]["valid"]

    def test_a_table_that_is_restored_from_before_the_task_is_not_done(self, db):
        db.fill(10)
        db.finish(job="earlier")
        backup = db.dump("t")
        db.finish()
        db.sql("DROP TABLE t")
        db.sql(backup)
        assert db.records(job="earlier")[0]["valid"] and not db.records()[0]["valid"]
        db.finish(job="earlier")
        db.finish()
        assert db.counts() == {2: 10}

    def test_a_table_that_is_altered_or_rebuilt_is_the_same_table(self, db):
        db.fill(500)
        db.advance()
        db.sql("ALTER TABLE t ADD COLUMN more INT")
        db.finish(job="rebuild", sql=db.rebuild)
        db.finish(job="other", sql="UPDATE {table} SET more = 1 WHERE {chunk}")
        db.finish(if_changed="continue")
        assert db.counts() == {1: 500} and db.records()[0]["valid"]

    def test_a_new_period_or_a_rerun_starts_afresh(self, db):
        db.fill(10)
        for more, times in (({"period": 60}, 1), ({"period": 60}, 1), ({"period": 120}, 2),
                            ({"period": 120, "restart": 5}, 3), ({"period": 120}, 3)):
            db.finish(**more)
            assert db.counts() == {times: 10}

    def test_a_restart_that_is_written_ahead_is_done_once_by_any_runner(self, db):
        db.fill(10)
        db.finish()
        for _ in range(2):
            db.lines("restart", table=None,
                     data=[{"job": "job", "node": f"{db.name}.t", "restart": 5}])
            db.finish()
            assert db.counts() == {2: 10}

    def test_a_plan_changes_nothing(self, db):
        db.fill(300)
        before = db.dump()
        plan = "\n".join(db.lines("plan"))
        assert "<= 100" in plan and "exactly once: yes" in plan
        assert "wrong" in db.ask("plan", sql="UPDATE {table} SET wrong = 1 WHERE {chunk}").stderr
        assert db.dump() == before

    def test_a_table_without_a_usable_key_is_refused(self, db):
        db.sql("CREATE TABLE t (id INT UNIQUE, n INT); INSERT INTO t VALUES (NULL, 0)")
        status = db.run()
        assert status["result"] == "failed" and "add a primary key" in status["error"]

    def test_odd_names_are_listed_and_worked_on(self, db):
        db.sql("CREATE TABLE `a.b ``c'\"%é` (`k``\" y` INT PRIMARY KEY, n INT);"
               "INSERT INTO `a.b ``c'\"%é` VALUES (1, 0), (2, 0);"
               "CREATE VIEW v AS SELECT 1 AS one")
        name = "a%2Eb%20`c'\"%25é"
        assert db.finish(table=name)["changed"] == 2
        assert db.lines("tables", table=None) == [f"{db.name}.{name}"]
        assert db.name in db.lines("databases")

    def test_a_lock_is_not_waited_for_long_and_is_tried_again(self, db):
        db.fill(10)
        with contextlib.ExitStack() as stack:
            with db.locked():
                task = stack.enter_context(db.started())
                assert "will try again" in task.stderr.readline()
            assert result_of(task) == "done"
        assert db.counts() == {1: 10}

    @pytest.mark.parametrize("second", ["CREATE INDEX i ON t (n); DROP TABLE t", "SELECT nothing"])
    def test_a_bad_statement_is_an_error_that_changes_nothing(self, db, second):
        db.fill(10)
        status = db.run(sql=[ADD_ONE, second + " /* */ FROM {table} WHERE {chunk}"])
        assert status["result"] in ("failed", "error_backoff")
        assert db.counts() == {0: 10}
