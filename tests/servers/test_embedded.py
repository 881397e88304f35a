"""The Prefect server that a command starts for itself."""

import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from tests.cli.running import Shell, eventually, free_ports

FLOW = """
import sys
from pathlib import Path
from dailyopf.servers.embedded import embedded_prefect

with embedded_prefect(Path(sys.argv[1])) as ready:
    from prefect import flow, task

    step = task(lambda number: number, name="step")
    ready()
    print("ready", flush=True)
    sys.stdin.readline()
    flow(lambda: [step(number) for number in range(20)], name="steps")()
"""


def rows(database, query):
    with closing(sqlite3.connect(database)) as connection:
        return connection.execute(query).fetchall()


@pytest.fixture
def shell(tmp_path):
    shell = Shell(tmp_path)
    yield shell
    shell.end_all()


def start(shell, home, **variables):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return shell.start(sys.executable, "-c", FLOW, home, variables=variables, **pipes)


def test_commands_share_a_new_home_and_one_that_is_killed_leaves_nothing(shell, tmp_path):
    home = tmp_path / "100% odd? home"
    with start(shell, home) as killed, start(shell, home) as survivor:
        assert killed.stdout.readline() == survivor.stdout.readline() == "ready\n"
        assert len(shell.processes()) == 4
        killed.kill()
        eventually(lambda: len(shell.processes()) == 2, seconds=60)
        survivor.communicate("\n")
    assert survivor.returncode == 0
    assert not shell.processes()
    database = home / "prefect" / "prefect.db"
    assert rows(database, "SELECT state_type FROM flow_run") == [("COMPLETED",)]
    assert rows(database, "SELECT state_type FROM task_run") == [("COMPLETED",)] * 20

    # Prefect's own migration, as after an upgrade, accepts the database and keeps its history.
    (home / "prefect" / "migrated").write_text("3.0.0")
    dead_proxy = f"http://127.0.0.1:{free_ports(1)[0]}"
    with start(shell, home, http_proxy=dead_proxy, no_proxy="", NO_PROXY="") as later:
        later.communicate("\n")
    assert rows(database, "SELECT state_type FROM task_run") == [("COMPLETED",)] * 40
    assert (home / "prefect" / "migrated").read_text() != "3.0.0"


def test_the_quick_database_is_the_one_that_prefect_would_make(shell, tmp_path):
    script = """
import asyncio, pathlib
from prefect.server.database import provide_database_interface
from dailyopf.servers.prefect_database import create_database

create_database(pathlib.Path("quick.db"))
asyncio.run(provide_database_interface().create_db())
"""
    result = shell.run(sys.executable, "-c", script, variables={"PREFECT_HOME": str(tmp_path)})
    assert result.returncode == 0, result.stderr

    def contents(database):
        schema = rows(database, "SELECT type, name, sql FROM sqlite_master")
        # A table's constraints come in no fixed order.
        lines = {name: sorted(map(clause, (sql or "").split("\n"))) for _, name, sql in schema}
        tables = [name for kind, name, _ in schema if kind == "table"]
        counts = {name: rows(database, f"SELECT count(*) FROM '{name}'") for name in tables}
        return lines, counts, rows(database, "SELECT * FROM alembic_version")

    def clause(line):
        return line.strip(" ,\t")

    assert contents(tmp_path / "quick.db") == contents(tmp_path / "prefect.db")
