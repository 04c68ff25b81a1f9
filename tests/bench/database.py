"""What batch work costs live traffic: under a careful DBA's loops, and under the agent's defaults.

    database.py [scans] [same] [other] [full] [disk] [purge]

scans  `pgbench -S` at 1,000 a second, beside CPU-heavy scans. Here the agent also runs at normal
       priority, with an adaptive limit that aims its own `latency` signal at 1 ms.
same   `pgbench -N` at 500 a second, beside a backfill of the table that it writes.
other  The same, beside a backfill of another table.
full   `pgbench -N` as fast as it can go, beside a backfill of the table that it writes.
disk   `pgbench -S` at 500 a second on a table five times the server's memory, beside scans of it.
purge  sysbench's oltp_read_write at 200 a second on MariaDB, beside a purge of another table.

The agent's config is a URL and a statement, and it sees nothing of the traffic's own figures. It
needs root, for idle priority. A loop is the server's own client with ready-made statements, on one
connection. Its chunks, and pt-archiver's, have 1,000 rows unless their name says otherwise. A live
query's latency includes the time that it waited to be sent.

BISTRO_ROUNDS and BISTRO_SECONDS set the length, BISTRO_CONTENDERS picks some by name with
semicolons between, and BISTRO_PLOT names a file for the plot.
"""

import os
import re
import sys
from pathlib import Path

from arena import NONE, OURS, agent_with, compete, own_cgroup, programs
from databases import MariaDB, PostgreSQL
from figures import target
from harness import Lab
from plot import draw

# Every contender's statement counts each hundredth row that it reaches.
COUNTED = "(aid % 100 <> 0 OR nextval('progress') > 0)"
SCAN = "SELECT count(*) FROM {} WHERE " + COUNTED + " AND {}"
HEAVY = "md5(md5(aid::text)) LIKE '%00%'"
FILL = "UPDATE {} SET filler = 'filled' WHERE {} AND " + COUNTED
ROWS = 3000000
PACED = "-c4", "-R500"
ADAPTIVE = "An adaptive limit"
# The least that anything can cost which keeps both cores busy.
SPINNING = "Two empty loops at idle priority"


class OnPostgreSQL:
    def __init__(self, lab, scale, more="", **settings):
        self.lab = lab
        self.server = lab.enter_context(PostgreSQL(lab.folder / "postgres", **{
            "autovacuum": "off", "jit": "off", "shared_buffers": "2GB", "max_wal_size": "8GB",
            **settings}))
        self.database = {"url": f"postgresql://postgres@/postgres?host={self.server.folder}",
                         "databases": ["shop"]}
        self.server.sql("CREATE DATABASE shop")
        self.server.run("pgbench", "--initialize", f"--scale={scale}", "--quiet", "shop")
        self.sql(f"CREATE SEQUENCE progress; CREATE EXTENSION pg_prewarm; {more}; VACUUM FREEZE")

    def sql(self, text):
        return self.server.sql(text, "shop")

    def rows_done(self):
        return 100 * int(self.sql("SELECT last_value FROM progress"))

    def end_sessions(self):
        self.server.sql("SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity "
                        "WHERE datname = 'shop'")

    def traffic(self, *options):
        def run(seconds):
            prefix = self.lab.folder / "latencies"
            self.server.run("pgbench", "-n", *options, f"-T{seconds}", "--log",
                            f"--log-prefix={prefix}", "shop")
            latencies = []
            for log in self.lab.folder.glob("latencies.*"):
                latencies += [int(line.split()[2]) / 1000 for line in log.read_text().splitlines()]
                log.unlink()
            return latencies
        return run

    def loops(self, count, statements, sleep_sec=0):
        script = self.lab.folder / f"loop-{sleep_sec}.sql"
        pause = f"SELECT pg_sleep({sleep_sec});" if sleep_sec else ""
        script.write_text("".join(f"{each}; {pause}\n" for each in statements))
        return lambda: programs([[*self.server.client("shop"), "-f", script]] * count,
                                self.server.environment())

    def agent(self, job, **settings):
        return lambda: agent_with(self.lab, self.database, job, **settings)


def scan_contenders(on, table, condition):
    """The agent has a task for each of many empty tables, and each task makes one scan."""
    on.sql("".join(f"CREATE TABLE turn{number} ();" for number in range(500)))
    scans = [SCAN.format(table, condition)] * 500
    job = {"tables": "turn*", "sql": scans[0] + " AND NOT EXISTS (SELECT FROM {table})"}
    return {"One loop, with sleeps": on.loops(1, scans, 1), "One loop": on.loops(1, scans),
            "Two loops": on.loops(2, scans), OURS: on.agent(job)}, job


def scans(lab):
    on = OnPostgreSQL(lab, 5, "CREATE TABLE numbers AS SELECT generate_series(1, 1000000) AS aid")
    contenders, job = scan_contenders(on, "numbers", HEAVY)
    contenders[ADAPTIVE] = on.agent(
        {**job, "server_priority": "normal"}, resources={"instance": {"tasks": {"limit": 16}}},
        throttles={"latency": {"database": "latency", "adapt": {"resource": "tasks", "target": 1}}})
    contenders[SPINNING] = lambda: programs(
        [["chrt", "--idle", "0", "sh", "-c", "while :; do :; done"]] * 2, None)
    results = compete(contenders, on.traffic("-S", "-c4", "-R1000"), on.rows_done, on.end_sessions)
    results.print("pgbench -S beside CPU-heavy scans", "Rows scanned a second")
    results.pop(SPINNING, None)
    cost, share = results.ratio(OURS, NONE, "p99"), results.ratio(OURS, "Two loops", "work")
    print(target(f"\n{cost:.2f}x the p99 at {share:.0%} of two loops' work; 1.5x at 90%",
                 cost <= 1.5 and share >= 0.9))
    return "Reads, beside scans", results


def disk(lab):
    group = lab.enter_context(own_cgroup("memory"))
    assert group, "this needs root and the memory controller of cgroup v1"
    (group / "memory.limit_in_bytes").write_text("300M")
    on = OnPostgreSQL(lab, 100, shared_buffers="64MB")
    results = compete(scan_contenders(on, "pgbench_accounts", "abalance = 0")[0],
                      on.traffic("-S", "-c4", "-R500"), on.rows_done, on.end_sessions)
    results.print("pgbench -S on 1.5 GB in 300 MB of memory, beside scans", "Rows scanned a second")
    device = os.stat(lab.folder).st_dev
    block = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}").resolve()
    queue = block / "queue" if (block / "queue").exists() else block.parent / "queue"
    print("\nThe disk's scheduler:", re.search(r"\[(.*)]", (queue / "scheduler").read_text())[1])
    return "Reads from disk, beside scans", results


def backfill(lab, table, *options):
    on = OnPostgreSQL(lab, ROWS // 100000, "" if table == "pgbench_accounts" else f"""
        CREATE TABLE {table} AS TABLE pgbench_accounts; ALTER TABLE {table} ADD PRIMARY KEY (aid)
        """)
    on.server.sql("ALTER DATABASE shop RENAME TO fresh")

    def reset():
        on.server.sql("DROP DATABASE IF EXISTS shop WITH (FORCE); "
                      "CREATE DATABASE shop TEMPLATE fresh STRATEGY file_copy")
        on.sql("SELECT pg_prewarm(oid) FROM pg_class WHERE relkind IN ('r', 'i') AND oid > 16383")

    def chunks_of(rows):
        return [FILL.format(table, f"aid > {start} AND aid <= {start + rows}")
                for start in range(0, ROWS, rows)]

    chunks = chunks_of(1000)
    contenders = {"A loop, with 10 ms sleeps": on.loops(1, chunks, 0.01)}
    if options == PACED and table == "pgbench_accounts":
        # Here live queries wait for a chunk's rows, so a DBA would try shorter chunks too.
        contenders["A loop of 200 rows, with 2 ms sleeps"] = on.loops(1, chunks_of(200), 0.002)
    contenders.update({"A loop": on.loops(1, chunks),
                       OURS: on.agent({"tables": table, "sql": FILL.format("{table}", "{chunk}")})})
    return compete(contenders, on.traffic("-N", *options), on.rows_done, reset)


def others_p99_at_our_work(results):
    """On the line through the other contenders, or that of the fastest if we did more."""
    points = sorted((results.median(name, "work"), results.median(name, "p99"))
                    for name in results if name != OURS)
    work = results.median(OURS, "work")
    for (less, low), (more, high) in zip(points, points[1:]):
        if work <= more:
            return low + (high - low) * (work - less) / (more - less)
    return points[-1][1]


def judge_writes(results, most_cost=None):
    ours, theirs = results.median(OURS, "p99"), others_p99_at_our_work(results)
    print(target(f"\nA p99 of {ours:.2f} ms, against the others' {theirs:.2f} ms at the same work; "
                 "lower", ours < theirs))
    if most_cost:
        cost = results.ratio(OURS, NONE, "p99")
        print(target(f"{cost:.2f}x the p99 with no batch work; {most_cost}x", cost <= most_cost))


def paced_backfill(table, which):
    def scenario(lab):
        results = backfill(lab, table, *PACED)
        results.print(f"pgbench -N beside a backfill of {which} table", "Rows filled a second")
        judge_writes(results, 2)
        return f"Writes, beside a backfill of {which} table", results
    return scenario


def full(lab):
    results = backfill(lab, "pgbench_accounts", "-c8", "-j2")
    results.print("pgbench -N flat out, beside a backfill of its table", "Rows filled a second")
    cost = results.ratio(OURS, "A loop", "worst")
    print(target(f"\n{cost:.2f}x a loop's worst latency; 2x, with the backfill advancing",
                 cost <= 2 and min(each["work"] for each in results[OURS]) > 0))
    return "Writes flat out, beside a backfill", results


def purge(lab):
    server = MariaDB(lab.folder / "mariadb", innodb_buffer_pool_size="2G")
    server.storage[-1] = "--innodb-log-file-size=1G"
    lab.enter_context(server).sql("CREATE DATABASE shop")
    sysbench = ["sysbench", "oltp_read_write", f"--mysql-socket={server.socket}",
                "--mysql-user=root", "--mysql-db=shop", "--table-size=200000", "--delete_inserts=0"]
    server.run(*sysbench, "prepare")

    def reset():
        server.sql(f"""DROP TABLE IF EXISTS events;
            CREATE TABLE events (id int PRIMARY KEY, old bool, body char(40))
            SELECT seq AS id, true AS old, md5(seq) AS body FROM seq_1_to_{ROWS};
            FLUSH TABLES events FOR EXPORT""", "shop")

    def traffic(seconds):
        report = server.run(*sysbench, "--threads=4", "--rate=200", f"--time={seconds}",
                            "--histogram", "run")
        return [float(ms) for ms, count in re.findall(r"(?m)^ *([\d.]+) \|\** +(\d+)$", report)
                for _ in range(int(count))]

    def archiver(rows):
        return lambda: programs([[
            "pt-archiver", "--purge", "--bulk-delete", f"--limit={rows}", "--commit-each",
            "--primary-key-only", "--no-check-charset", "--no-version-check", "--where=old",
            f"--source=F={server.client_file},S={server.socket},D=shop,t=events"]],
            server.environment())

    url = f"mysql://root@/shop?socket={server.socket}&option_file=/dev/null"
    job = {"tables": "events", "sql": "DELETE FROM {table} WHERE {chunk} AND old"}
    results = compete(
        {"pt-archiver, 200 rows": archiver(200), "pt-archiver": archiver(1000),
         OURS: lambda: agent_with(lab, url, job)}, traffic,
        lambda: int(server.sql("SHOW GLOBAL STATUS LIKE 'Handler_delete'").split()[1]), reset)
    results.print("sysbench on MariaDB, beside a purge", "Rows purged a second")
    judge_writes(results)
    return "MariaDB, beside a purge", results


SCENARIOS = {"scans": scans, "same": paced_backfill("pgbench_accounts", "the same"),
             "other": paced_backfill("copy", "another"), "full": full, "disk": disk, "purge": purge}
panels = []
with own_cgroup("cpu"):
    for name in sys.argv[1:] or SCENARIOS:
        with Lab() as made:
            panels.append(SCENARIOS[name](made))
if "BISTRO_PLOT" in os.environ:
    Path(os.environ["BISTRO_PLOT"]).write_text(draw(panels))
