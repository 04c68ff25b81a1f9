"""Which line of stderr a failure is known by, with real programs; and which failures are shown."""

import http.server
import json
import sys
import threading

from databases import MariaDB, PostgreSQL, without_database_variables
from harness import numbered, shell
from servers import tool


def check(agent, cases, env=None):
    """Each case is a script, and a part of the message that it must get."""
    for name, (script, _) in cases.items():
        agent.script(name, script)
    agent.env = {**without_database_variables(agent.env), **(env or {}), "LC_ALL": "C"}
    agent.configure(list(cases), {"j": shell('"$HERE/$BISTRO_NODE"', backoff=["fail"])})
    agent.start().wait_job("j", failed=len(cases))
    tasks = agent.tasks("j")
    assert {name: tasks[name] for name, (_, part) in cases.items()
            if part not in tasks[name]["message"]} == {}
    assert all(len(task.get("context", "").encode()) <= 512 for task in tasks.values())
    return tasks


def test_postgresql_clients(lab):
    server = lab.enter_context(PostgreSQL(lab.folder / "server"))
    server.sql("CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t VALUES (1); CREATE USER guest")
    psql = "psql -X --set=ON_ERROR_STOP=1 "
    tasks = check(lab.agent(), {
        "pointer": (psql + "-c 'SELECT idd FROM t'", 'ERROR:  column "idd" does not exist'),
        "quoting": (psql + "-c \"SELECT 'info: x'::int\"; echo bye >&2; exit 1", "invalid input"),
        "detail": (psql + "-c 'INSERT INTO t VALUES (1)'", "ERROR:  duplicate key value"),
        "function": (psql + """<<'E'
DO $$ BEGIN RAISE NOTICE 'error: none yet'; EXECUTE 'SELECT 1
FROM nosuch'; END $$;
E""", 'ERROR:  relation "nosuch" does not exist'),
        "aborted": ("echo 'BEGIN; SELECT 1/0; SELECT 1; SELECT 2;' | psql -X; echo tidying >&2; "
                    "exit 1", "ERROR:  division by zero"),
        "terminated": (psql + "-f - <<E\nSELECT pg_terminate_backend(pg_backend_pid());\nE",
                       "FATAL:  terminating connection"),
        "down": (psql + '-h "$HERE" -c ""', "psql: error: connection to server"),
        "denied": ("pg_dump -U guest postgres", "permission denied for table t"),
        "missing": ("pg_dump nosuch", 'database "nosuch" does not exist'),
        "usage": ("pg_dump --nosuch", "unrecognized option"),
        "wrapped": (f"""{sys.executable} -c 'import subprocess
subprocess.run(["psql", "-Xc", "TABLE gone"], check=True)'""", 'relation "gone" does not exist'),
    }, server.env)
    assert "LINE 1: SELECT idd FROM t\n               ^\nHINT:" in tasks["pointer"]["context"]


def test_mariadb_clients(lab):
    server = lab.enter_context(MariaDB(lab.folder / "server"))
    options = f"--defaults-file={server.client_file}"
    check(lab.agent(), {
        "column": (f"mariadb {options} -e 'SELECT nosuch'", "ERROR 1054 (42S22)"),
        "syntax": (f"mariadb {options} -e 'SELEC 1,\n2,\n3'", "ERROR 1064 (42000)"),
        "down": ('mariadb --no-defaults --socket="$HERE/none"', "ERROR 2002"),
        "missing": (f"mariadb-dump {options} nosuch; echo gave up >&2; exit 1", "Unknown database"),
        "table": (f"mariadb-dump {options} mysql nosuch; echo gave up >&2; exit 1", "find table"),
    })


def test_sqlite_shells_curl_and_python(agent):
    class Refusing(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(503)
    sqlite, curl = tool("sqlite3"), tool("curl") + " -q --noproxy '*' --fail "
    with http.server.HTTPServer(("127.0.0.1", 0), Refusing) as web:
        threading.Thread(target=web.serve_forever, daemon=True).start()
        try:
            tasks = check(agent, {
                "sqlite": (f"{sqlite} :memory: 'SELECT nosuch'", "no such column: nosuch"),
                "piped": (f"echo 'SELEC 1;' | {sqlite}", 'near "SELEC": syntax error'),
                "found": ("nosuch; echo tidying >&2; exit 1", "nosuch: "),
                "traced": ("set -ex; trap 'rm -f draft' EXIT; cat nosuch", "nosuch: No such file"),
                "syntax": ("echo 'if then' >bad; bash bad", "syntax error near"),
                "unbound": ("bash -uc 'trap \"echo bye >&2\" EXIT; : $x'", "x: unbound variable"),
                "http": (curl + f"http://127.0.0.1:{web.server_port}", "22: curl: (22) "),
                "scheme": (curl + "nosuch://127.0.0.1", "1: curl: (1) "),
                "option": (curl + "--nosuch", "option --nosuch: is unknown"),
                "python": (f"""{sys.executable} -c 'try: {{}}[1]
except KeyError: raise RuntimeError("no shard\\nsee the manual")'""", "1: RuntimeError: no shard"),
                "plain": ("echo starting >&2; echo out of luck >&2; exit 1", "1: out of luck"),
                "foreign": ("printf 'FEHLER: x\\nZEILE 1: y\\n   ^\\n' >&2; exit 1", "FEHLER: x"),
                "long_ago": ("{ echo ERROR: x; seq 40; echo the end; } >&2; exit 1", "1: the end"),
                "bytes": (r"printf 'a\nerror: \377\0%9000s.\nb' >&2; exit 1",
                          "error: \ufffd\ufffd"),
                "tail": ("{ echo error: x; seq 9; } >&2; exit 1", "1: error: x"),
            })
        finally:
            web.shutdown()
    assert tasks["tail"]["context"] == "error: x\n1\n2\n3\n...\n9"
    assert 'File "<string>", line 2' in tasks["python"]["context"]
    assert "context" not in tasks["scheme"]


def test_the_lines_around_an_error_outlast_a_restart_and_reach_the_fleet(lab, agent):
    job = shell(f"{tool('sqlite3')} :memory: 'SELECT nosuch'", backoff=["fail"])
    agent.configure(["a", "b"], {"j": job}).run_until_done(status=1)
    aggregator = lab.aggregator().start()
    agent.start("--aggregator", aggregator.address)
    aggregator.wait_job("j", failed=2)
    for daemon in agent, aggregator:
        samples = daemon.get("/v1/failures")["failures"][0]["samples"]
        assert ["SELECT nosuch" in sample["context"] for sample in samples] == [True, True]
        assert daemon.ctl("failures").count("\n      |   SELECT nosuch\n") == 1


def test_the_commonest_message_comes_first_after_any_number_of_rare_ones(agent):
    def status(number):
        rare = "key " + "".join(chr(ord("g") + int(digit)) for digit in str(number))
        return json.dumps({"job": "j", "node": f"n{number}", "state": "failed",
                           "message": rare if number < 2999 else "refused", "context": "x" * 500})
    agent.configure(numbered(3000), {"j": shell("true", enabled=False)}).start()
    agent.wait_job("j", known=True, total=3000)
    agent.ctl("import", input="\n".join(map(status, range(1, 3001))))
    agent.ctl("reload")
    groups = agent.get("/v1/failures")["failures"]
    assert (groups[0]["message"], groups[0]["count"]) == ("refused", 2)
    assert sum(group["count"] for group in groups) == 3000
    assert 0 < sum(len(sample.get("context", "")) for group in groups
                   for sample in group["samples"]) <= 3072


def test_a_message_that_is_minor_on_each_host_may_be_the_commonest_of_the_fleet(lab):
    aggregator = lab.aggregator().start()
    job = shell('n=${BISTRO_NODE#n}; [ $n -le 24 ] && echo "$(basename "$HERE")x$((n % 8))" | '
                "tr 0-9 g-p >&2 || echo refused >&2; exit 1", backoff=["fail"])
    for name in "ab":
        lab.agent(name).configure(numbered(26), {"j": job}).start("--aggregator",
                                                                  aggregator.address)
    aggregator.wait_job("j", failed=52)
    groups = aggregator.get("/v1/failures")["failures"]
    assert groups[0]["message"].endswith("refused") and groups[0]["hosts"] == 2
    assert sum(group["count"] for group in groups) == 52
