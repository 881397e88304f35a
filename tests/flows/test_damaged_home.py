"""A home whose files are damaged, or whose disk takes no more."""

import json
import re
import shutil
import sqlite3
import subprocess
from contextlib import closing
from datetime import date

import pytest

from dailyopf.flows.retrain import retrain
from dailyopf.store import records
from dailyopf.store.registry import Registry
from tests.cli.conftest import dailyopf  # noqa: F401
from tests.cli.running import DAILYOPF, Shell
from tests.cli.scheduled import ANY_PORTS
from tests.pipeline import tiny, write_config

SATURDAY, SUNDAY = date(2024, 7, 6), date(2024, 7, 7)
PAGE = 4096
DAMAGES = {
    "halved": lambda data: data[: len(data) // 2],
    "a few bytes short": lambda data: data[:-100],
    "emptied": lambda data: b"",
    "overwritten": lambda data: b"\xff" * len(data),
}


def damage(path, change):
    path.write_bytes(change(path.read_bytes()))


def spoil_table(database, table):
    """Overwrite a table's first page, and leave the file's size and its schema as they are."""
    with closing(sqlite3.connect(database)) as connection:
        query = "SELECT rootpage FROM sqlite_master WHERE name = ?"
        start = (connection.execute(query, [table]).fetchone()[0] - 1) * PAGE
    damage(database, lambda data: data[:start] + b"\xff" * PAGE + data[start + PAGE :])


def follow_advice(message):
    subprocess.run(re.search("`(mv .*?)`", message)[1], shell=True, check=True)


@pytest.fixture
def home(trained, tmp_path):
    """The home of the `dailyopf` fixture, with three versions."""
    return trained.three_days(tmp_path / "home")


@pytest.fixture
def commands(july, tmp_path):
    config = "--config", write_config(tmp_path / "settings.toml", loads=july)
    return {
        "models": [],
        "promote": [1],
        "rollback": [],
        "export": [1, tmp_path / "exported"],
        "solve": ["--loads", july, "--out", tmp_path / "out"],
        "backfill": [*config, "--from", SUNDAY, "--to", SUNDAY],
        "retrain": [*config, "--day", SUNDAY],
    }


@pytest.mark.parametrize("how", [*DAMAGES, "one table"])
def test_the_registry_s_commands_name_a_damaged_database(home, dailyopf, commands, how):  # noqa: F811
    if how in DAMAGES:
        damage(home.mlflow_database, DAMAGES[how])
    else:
        spoil_table(home.mlflow_database, "model_version_tags")
    commands["backfill"].append("--dry-run")
    for command in commands.keys() - {"retrain"}:
        result = dailyopf(command, *commands[command])
        assert (result.code, "Traceback" in result.err) == (1, False), command
        assert f"{home.mlflow_database} is damaged" in result.err, command


def test_the_cure_for_mlflow_s_database_loses_no_version_and_no_champion(
    home, july, prefect_api, tmp_path
):
    def described():
        registry = Registry(home)
        runs = [registry.client.get_run(entry.run_id) for entry in registry.entries("case9")]
        entries = [vars(entry) | {"format": None} for entry in registry.entries("case9")]
        return entries, [run.data.metrics for run in runs], registry.registered("case9").tags

    shell = Shell(tmp_path, DAILYOPF_HOME=str(home.root))
    Registry(home).client.delete_model_version("case9", "1")
    shutil.rmtree(
        home.mlflow_artifacts / records.read_version(home, "case9", 1).links.mlflow_run_id
    )
    shell.json(DAILYOPF, "rollback")
    before = described()
    damage(home.mlflow_database, DAMAGES["halved"])
    records.version_path(home, "case9", 2).unlink()

    with shell.start(DAILYOPF, "serve", "--port", 0, stderr=subprocess.PIPE) as service:
        message = next(line for line in service.stderr if "damaged" in line or "Running" in line)
        service.terminate()
    follow_advice(message)
    listed = shell.json(DAILYOPF, "models")
    assert [(row["version"], row["champion"]) for row in listed] == [(2, True), (3, False)]

    # This process still has the old file open, and a home that has moved is opened afresh.
    old, home = home, type(home)(home.root.rename(tmp_path / "moved"))
    entries, *rest = described()
    for entry in entries:
        entry["source"] = entry["source"].replace(str(home.root), str(old.root))
    assert (entries, *rest) == before
    assert retrain(tiny(loads=july), home.root, SATURDAY).skipped
    sunday = retrain(tiny(loads=july), home.root, SUNDAY)
    assert (sunday.version, sunday.warm_start, sunday.champion) == (4, 2, 4)


def test_the_cure_for_prefect_s_database_keeps_the_models(home, dailyopf, commands, tmp_path):  # noqa: F811
    home.prefect.mkdir(exist_ok=True)
    for how in [*DAMAGES, "one table"]:
        # Any database will do, for it is refused before Prefect sees it.
        shutil.copy(home.mlflow_database, home.prefect_database)
        if how in DAMAGES:
            damage(home.prefect_database, DAMAGES[how])
        else:
            spoil_table(home.prefect_database, "metrics")
        for command, options in {**commands, "up": ANY_PORTS}.items():
            if command in ("retrain", "backfill", "up"):
                result = dailyopf(command, *options)
                assert result.code == 1
                assert f"{home.prefect_database} is damaged" in result.err, (how, command)
    assert dailyopf("solve", *commands["solve"]).code == 0
    follow_advice(result.err)
    again = *commands["retrain"][:2], "--day", SATURDAY, "--home", home.root
    assert Shell(tmp_path).json(DAILYOPF, "retrain", *again)["version"] == 3


@pytest.mark.parametrize("command", ["promote", "solve", "dashboard", "up"])
def test_a_limit_on_the_size_of_files_is_named(home, commands, tmp_path, command):
    Registry(home)  # which follows the copy to its place
    shutil.rmtree(home.dashboard)
    options = {**commands, "dashboard": [], "up": ANY_PORTS}[command]
    limited = "bash", "-c", 'ulimit -f 16 && exec "$@"', "-", DAILYOPF
    shell = Shell(tmp_path, PYTHONDONTWRITEBYTECODE="1")  # Python would keep bytecode cut short
    result = shell.run(*limited, command, *options, "--home", home.root)
    assert (result.returncode, "Traceback" in result.stderr) == (1, False), result.stderr
    assert "Raise `ulimit -f`" in result.stderr
    assert list(tmp_path.rglob("*.partial")) == []


def test_a_full_disk_is_named_and_freeing_it_is_the_cure(trained, small_disk, july, dailyopf):  # noqa: F811
    home, out = trained.three_days(small_disk / "home"), small_disk / "out"
    solve = "solve", "--loads", july, "--out", out
    writers = [solve, ["promote", 1], ["export", 1, small_disk / "exported"], ["dashboard"]]
    Registry(home)
    records.version_path(home, "case9", 2).unlink()
    with pytest.raises(OSError, match="No space"):
        (small_disk / "ballast").write_bytes(bytes(32 << 20))
    assert len(dailyopf("models", "--home", home.root, "--json").json) == 3
    for command in writers:
        result = dailyopf(*command, "--home", home.root)
        assert (result.code, "Traceback" in result.err) == (1, False), command
        assert f"The disk is full at {small_disk}" in result.err, command
    (small_disk / "ballast").unlink()
    for command in writers:
        assert dailyopf(*command, "--home", home.root).code == 0


def test_output_to_a_full_disk_is_named(tmp_path):
    result = Shell(tmp_path).run("bash", "-c", '"$0" dashboard --home home >/dev/full', DAILYOPF)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert result.stderr.startswith("The disk is full")


@pytest.mark.parametrize("how", ["halved", "emptied", "overwritten"])
def test_the_next_run_replaces_damaged_records_and_pages(home, july, prefect_api, how):
    retrain(tiny(loads=july), home.root, SATURDAY)
    files = [path for top in (home.records, home.dashboard) for path in top.rglob("[!.]*.*")]
    lasting = {
        path: path.read_bytes()
        for path in files
        if path.parent != home.dashboard and path.name != "last_success.json"
    }
    assert {"1.json", "1.html", "champion.json", "charts.js"} <= {path.name for path in lasting}
    for path in files:
        damage(path, DAMAGES[how if home.records in path.parents else "halved"])
    assert retrain(tiny(loads=july), home.root, SATURDAY).champion == 3
    assert [path for path in lasting if path.read_bytes() != lasting[path]] == []
    (grid,) = json.loads((home.dashboard / "status.json").read_text())["grids"]
    assert grid["champion"]["version"] == 3


def test_a_record_that_is_damaged_in_the_registry_too_stops_no_command(home, dailyopf):  # noqa: F811
    run = records.read_version(home, "case9", 1).links.mlflow_run_id
    damage(home.mlflow_artifacts / run / "artifacts" / "record.json", DAMAGES["halved"])
    damage(records.version_path(home, "case9", 1), DAMAGES["halved"])
    first, *others = dailyopf("models", "--json").json
    assert "is damaged in the registry" in first["reason"]
    assert all(row["metrics"] for row in others)
    assert dailyopf("promote", 1).code == 0
