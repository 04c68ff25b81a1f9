"""What the daemons' own SQLite files cost the disk, and damage that no query reports."""

import contextlib
import sqlite3

import pytest

from harness import numbered, shell, wait_for

MEGABYTES = 40


def change(path, script):
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.executescript("PRAGMA synchronous = OFF;" + script)


def insert_megabytes(path, table, row):
    change(path, f"""
        WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {MEGABYTES * 250})
        INSERT INTO {table} SELECT {row} FROM n, (SELECT hex(zeroblob(1900)) AS filler)""")


def lose_rows(path, page):
    """Lowers the count of rows on that page to one. Every query still succeeds."""
    with open(path, "r+b") as file:
        file.seek(4096 * (page - 1) + 3)
        file.write(b"\0\1")


@pytest.fixture
def full_log(agent):
    agent.configure(["a"], {}, agent={"log_prune_frequency": 0}).start().stop()
    insert_megabytes(agent.data / "logs.db", "chunks", "i << 12, 0, 'j', 'a', 1, 0, filler")
    return agent.start()


def test_expired_logs_are_not_written_again(full_log):
    full_log.change({"agent": {"log_prune_frequency": 3600}})
    wait_for(lambda: full_log.query("SELECT count(*) FROM chunks", "logs.db") == [(0,)])
    assert full_log.bytes_written() < MEGABYTES * 1e6 / 10


def test_a_lower_cap_shrinks_the_log_file_without_rewriting_it(full_log):
    full_log.change({"agent": {"log_bytes_total": 2**20}})
    wait_for(lambda: (full_log.data / "logs.db").stat().st_size <= 2**20)
    assert full_log.bytes_written() < MEGABYTES * 1e6 / 3
    assert full_log.query("SELECT max(id) >> 12 FROM chunks", "logs.db") == [(MEGABYTES * 250,)]


def test_salvage_says_when_rows_were_lost_without_an_error(agent):
    agent.configure(numbered(3), {"j": shell("true")}).run_until_done()
    assert "all that it had" in agent.inspect("--salvage").stderr
    lose_rows(agent.data / "statuses.db", page=3)
    assert "is corrupt" in agent.run_until_done(status=1).log
    assert "1 statuses, but others were unreadable" in agent.inspect("--salvage").stderr


def test_bistros_file_is_refused_when_rows_were_lost_without_an_error(agent):
    agent.data.mkdir()
    change(agent.data / "statuses.sql3", """
        CREATE TABLE statuses (job_id, node_id, timestamp, data, result);
        INSERT INTO statuses VALUES ('j', 'n1', 5, NULL, 1), ('j', 'n2', 5, NULL, 1)""")
    lose_rows(agent.data / "statuses.sql3", page=2)
    agent.configure(numbered(2), {"j": shell("mark start")})
    agent.run_until_done("--status_table=statuses", status=1)
    assert "is corrupt" in agent.log and not agent.started()
