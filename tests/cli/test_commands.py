"""The commands, in one home whose first model comes from the installed wheel."""

import csv
import json
import re
import shutil
import sqlite3
import tracemalloc
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandapower
import pandapower.networks
import pandas as pd
import pytest
from prefect.settings import temporary_settings

import opfcore
from dailyopf.cli import answerers
from dailyopf.cli.tables import table_writer
from dailyopf.store.dispatch_tables import COLUMNS
from opfcore.formats.named_cases import find_case
from opfcore.problem.snapshots import Snapshots
from tests.cli.running import CASE9_MW, ZONE, Shell, free_ports, write_loads, write_site
from tests.cli.wheel import install_wheel, seen
from tests.pipeline import prefect_api  # noqa: F401

TOO_LARGE = 10  # the site's loads are this many times the grid's, and the model scales them


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    environment = install_wheel(folder)
    config = write_site(folder, "2024-03-07", 4, factor=TOO_LARGE, loads='scale = "peak"')
    shell = Shell(folder, HOME=str(folder / "user"))
    options = ["--home", "home", "--config", "settings.toml", "--day", "2024-03-09", "--json"]
    first = shell.run(environment / "bin" / "dailyopf", "retrain", *options)
    left = shell.processes()
    shell.end_all()
    assert first.returncode == 0, first.stderr
    return SimpleNamespace(
        folder=folder, config=config, environment=environment, first=first, left=left
    )


@pytest.fixture
def trained(site, dailyopf, prefect_api, tmp_path, monkeypatch):  # noqa: F811
    """Run commands in a copy of the site's home, with a Prefect server that is up already."""
    monkeypatch.setenv("PREFECT_API_URL", prefect_api)
    shutil.copytree(site.folder / "home", tmp_path / "home")
    return dailyopf


@pytest.fixture
def day(tmp_path):
    """The day that the clocks go forward, with a lower peak than the history's."""
    rows = write_loads(tmp_path / "day.csv", "2024-03-10", 23, 0.95 * TOO_LARGE)
    return SimpleNamespace(rows=rows, options=["--loads", tmp_path / "day.csv"])


def tables(folder):
    return {
        name: pd.read_parquet(folder / f"{name}.parquet")
        for name in ("snapshots", "generators", "buses", "branches")
    }


def test_the_wheel_retrains_outside_the_checkout(site):
    outcome = json.loads(site.first.stdout)
    assert [outcome[name] for name in ("model", "version", "day")] == ["case9", 1, "2024-03-09"]
    assert outcome["promoted"]
    assert outcome["metrics"]["certified_share"] >= 0.5
    assert outcome["metrics"]["speedup_over_native"] == outcome["metrics"]["speedup"]
    assert outcome["metrics"]["solver_fallbacks"] == 0
    assert outcome["seconds"]["train"] > 0
    assert "train" in site.first.stderr
    code = seen(site.environment, "code")
    assert any(file.endswith("dailyopf/flows/retrain.py") for file in code)
    assert all(file.startswith(str(site.environment)) for file in code)
    assert (site.folder / "home" / "dashboard" / "index.html").is_file()
    assert list(site.environment.glob("lib/*/*/dailyopf/deployments/settings.example.toml"))


def test_a_run_leaves_its_history_and_no_process_and_calls_no_other_host(site):
    assert site.left == []
    assert seen(site.environment, "host") == {"127.0.0.1"}
    with closing(sqlite3.connect(site.folder / "home" / "prefect" / "prefect.db")) as history:
        runs = history.execute("SELECT name, state_type FROM task_run").fetchall()
    assert {state for _, state in runs} == {"COMPLETED"}
    assert {"ingest", "label", "train", "register"} <= {name.split("-")[0] for name, _ in runs}
    assert not list(site.folder.glob("ml*"))
    assert not (site.folder / "user" / ".prefect").exists()


def test_solve_uses_the_models_scaling_and_agrees_with_pandapower(trained, day, tmp_path):
    result = trained("solve", *day.options, "--out", tmp_path / "out", "--json")
    assert result.code == 0, result.err
    assert result.json["snapshots"] == sum(result.json["status"].values()) == 23
    assert result.json["solve_seconds"] > 0
    written = tables(tmp_path / "out")
    assert {name: " ".join(table) for name, table in written.items()} == {
        "snapshots": "timestamp status reason cost max_violation_pu max_mismatch_pu version",
        "generators": "timestamp generator bus p_mw q_mvar name fuel available_mw",
        "buses": "timestamp bus vm_pu va_deg shunt_mvar area load_mw",
        "branches": "timestamp branch from_bus to_bus p_from_mw q_from_mvar p_to_mw q_to_mvar "
        "loading_percent",
    }
    moment = pd.Timestamp("2024-03-10 06:00", tz=ZONE)  # the peak
    at = {name: table[table.timestamp == moment] for name, table in written.items()}
    units, buses = at["generators"], at["buses"].set_index("bus")
    assert units[["generator", "bus"]].to_numpy().tolist() == [[1, 1], [2, 2], [3, 3]]
    net = pandapower.networks.case9()
    net.load.scaling = 0.95
    net.gen.p_mw, net.gen.vm_pu = units.p_mw.to_numpy()[1:], buses.vm_pu[[2, 3]].to_numpy()
    net.ext_grid.vm_pu = buses.vm_pu[1]
    pandapower.runpp(net, numba=False)
    np.testing.assert_allclose(buses.vm_pu, net.res_bus.vm_pu, atol=1e-5)
    np.testing.assert_allclose(buses.va_deg, net.res_bus.va_degree, atol=1e-3)
    np.testing.assert_allclose(at["branches"].from_bus, net.line.from_bus + 1)
    for flow in ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"):
        np.testing.assert_allclose(at["branches"][flow], net.res_line[flow], atol=1e-2)


def test_raw_is_unchecked_and_exact_answers_the_same_loads(trained, day, tmp_path):
    raw = trained("solve", *day.options, "--out", tmp_path / "raw", "--raw", "--json")
    exact = trained("solve", *day.options, "--out", tmp_path / "exact", "--exact", "--json")
    assert raw.json["status"] == {"unchecked": 23, "failed": 0}
    assert exact.json["status"] == {"solver": 23, "failed": 0}
    costs = [tables(tmp_path / name)["snapshots"].cost for name in ("raw", "exact")]
    np.testing.assert_allclose(*costs, rtol=0.03)  # scaled afresh, they would be 7% apart


@pytest.mark.parametrize(
    ("options", "by_solver"),
    [([], {"native": 1, "ipopt": 0}), (["--solver", "ipopt"], {"native": 0, "ipopt": 1})],
)
@pytest.mark.parametrize("form", ["parquet", "csv"])
def test_exact_with_no_loads_solves_the_case_as_it_stands(
    dailyopf, tmp_path, options, by_solver, form
):
    out = ["--out", tmp_path / "out", "--format", form, "--json"]
    result = dailyopf("solve", "--grid", "case9", "--exact", *out, *options)
    assert (result.code, result.json["by_solver"]) == (0, by_solver), result.err
    (row,) = getattr(pd, f"read_{form}")(tmp_path / "out" / f"snapshots.{form}").itertuples()
    assert pd.isna(row.timestamp)
    assert row.cost == pytest.approx(5296.69, abs=0.01)  # as MATPOWER's manual has it


def test_what_the_native_solver_leaves_goes_to_ipopt_and_is_counted(
    dailyopf, tmp_path, monkeypatch
):
    for attempt in ("WARM", "COLD", "CAUTIOUS"):
        monkeypatch.setattr(f"opfcore.solvers.interior_point.solver.{attempt}", (0.1, 2, 2))
    monkeypatch.setattr("opfcore.solvers.interior_point.solver.RELAXED", [(0.1, 2, 9)] * 2)
    options = ["solve", "--grid", "case14", "--exact", "--out", tmp_path / "out"]
    helped, alone = dailyopf(*options), dailyopf(*options, "--solver", "native")
    assert (helped.code, alone.code) == (0, 3)
    assert re.search("Sent to IPOPT +1", helped.out)
    assert "the native solver ended with iteration_limit" in " ".join(alone.out.split())


def test_a_failed_snapshot_exits_3_with_everything_written_and_needs_no_model(dailyopf, tmp_path):
    lines = [
        f"2024-01-01T0{hour}:00+01:00,{bus},{mw * factor}"
        for hour, factor in enumerate([1, 5, 1])
        for bus, mw in CASE9_MW.items()
    ]
    (tmp_path / "loads.csv").write_text("\n".join(["timestamp,bus,p_mw", *lines]))
    options = ["--loads", tmp_path / "loads.csv", "--out", tmp_path / "out", "--format", "csv"]
    result = dailyopf("solve", "--grid", "case9", "--exact", *options)
    assert result.code == 3
    assert "2 solver, 1 failed" in result.out
    snapshots = pd.read_csv(tmp_path / "out" / "snapshots.csv", parse_dates=["timestamp"])
    assert snapshots.timestamp[0] == pd.Timestamp("2023-12-31 23:00Z")
    assert list(snapshots.status) == ["solver", "failed", "solver"]
    assert snapshots.reason[1] in result.out
    # MATPOWER's published optimum of case9.
    np.testing.assert_allclose(snapshots.cost, [5296.69, np.nan, 5296.69], atol=0.01)
    assert len(pd.read_csv(tmp_path / "out" / "buses.csv")) == 27


def test_a_grid_that_depends_on_the_day_is_that_of_the_loads_local_day(dailyopf, tmp_path):
    shutil.copy(find_case("case9"), tmp_path / "2024-01-01.m")
    shutil.copy(find_case("case14"), tmp_path / "2024-01-02.m")
    options = ["solve", "--exact", "--grid", tmp_path / "{day}.m", "--timezone", ZONE]
    options += ["--loads", tmp_path / "loads.csv", "--out", tmp_path / "out"]
    write_loads(tmp_path / "loads.csv", "2024-01-01 22:00", 2)
    assert dailyopf(*options).code == 0
    assert tables(tmp_path / "out")["buses"].bus.max() == 9
    write_loads(tmp_path / "loads.csv", "2024-01-01 22:00", 3)
    assert "days with different grids" in dailyopf(*options).err


def test_chunks_bound_the_memory_and_do_not_change_the_tables(trained, monkeypatch, tmp_path):
    write_loads(tmp_path / "year.csv", "2024-01-01", 4000, TOO_LARGE)
    options = ["solve", "--raw", "--loads", tmp_path / "year.csv", "--out"]
    peaks = {}
    for chunk in (4000, 100):
        monkeypatch.setattr(answerers, "_MAX_SNAPSHOTS", chunk)
        source = answerers.model_answerer

        def traced_from_here(*arguments, source=source, **keywords):
            opened = source(*arguments, **keywords)
            tracemalloc.start()
            return opened

        with monkeypatch.context() as patch:
            patch.setattr(answerers, "model_answerer", traced_from_here)
            code = trained(*options, tmp_path / str(chunk)).code
        peaks[chunk] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert code == 0
    assert peaks[100] < peaks[4000] / 4
    for name, table in tables(tmp_path / "100").items():
        pd.testing.assert_frame_equal(table, tables(tmp_path / "4000")[name], atol=1e-3)


def test_csv_text_is_no_formula_and_an_interrupted_solve_keeps_the_old_tables(tmp_path):
    grid = opfcore.read_grid("case9")
    reasons = ["=1+1", "+a", "-b", "@c", " =d", 'plain, "quoted"']
    loads = [np.tile(mw * grid.base_mva, (6, 1)) for mw in (grid.buses.p_load, grid.buses.q_load)]
    dispatch = replace(opfcore.solve(grid, *loads), reason=np.array(reasons))
    times = pd.date_range("2024-11-03 05:00", periods=6, freq="h").to_numpy()
    snapshots = Snapshots(*loads, times)
    with table_writer(tmp_path, "csv", grid, ZONE) as append:
        append(snapshots, dispatch, None)

    def interrupted():
        with table_writer(tmp_path, "csv", grid, "UTC") as append:
            append(snapshots, dispatch, None)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert {path.stem for path in tmp_path.iterdir()} == {*COLUMNS} - {"contingencies"}
    rows = list(csv.DictReader((tmp_path / "snapshots.csv").read_text().splitlines()))
    assert [row["reason"] for row in rows] == [*(f"'{text}" for text in reasons[:5]), reasons[5]]
    repeated_hour = ["2024-11-03T01:00:00-05:00", "2024-11-03T01:00:00-06:00"]
    assert [row["timestamp"] for row in rows[1:3]] == repeated_hour


@pytest.mark.parametrize(
    ("command", "named"),
    [
        ("solve --loads absent.csv --out out", "absent.csv"),
        ("solve --loads day.csv --out out --grid case14", "another grid"),
        ("solve --loads day.csv --out out --model 7", "no version 7"),
        ("solve --loads day.csv --out day.csv/out", "is a file"),
        ("solve --loads . --out .", "land on the loads"),
        ("promote 7", "no version 7"),
        ("rollback", "no earlier champion"),
        ("export 1 .", "already exists"),
        ("retrain --grid case9999", "case9999"),
        ("retrain --loads day.csv --day 2020-01-01", "2020-01-01"),
    ],
)
def test_bad_input_exits_2_and_changes_nothing(trained, day, monkeypatch, tmp_path, command, named):
    monkeypatch.chdir(tmp_path)
    result = trained(*command.split(), "--json")
    assert (result.code, result.out) == (2, "")
    assert named in result.err
    assert "Traceback" not in result.err
    assert not (tmp_path / "out").exists()
    assert [(row["version"], row["champion"]) for row in trained("models", "--json").json] == [
        (1, True)
    ]


def test_an_outside_server_that_is_down_exits_1_without_its_password(dailyopf, monkeypatch):
    address = f"127.0.0.1:{free_ports(1)[0]}"
    url = f"http://me:hunter2@{address}/api"
    monkeypatch.setenv("PREFECT_API_URL", url)
    with temporary_settings({"api.url": url}):
        result = dailyopf("retrain", "--grid", "case9")
    assert result.code == 1
    assert f"{address}/api does not answer" in result.err
    assert "hunter2" not in result.err
    assert "Traceback" not in result.err


def test_backfill_then_rollback_promote_and_export(site, trained, tmp_path):
    def champions():
        return [row["version"] for row in trained("models", "--json").json if row["champion"]]

    days = ["--config", site.config, "--from", "2024-03-07", "--to", "2024-03-09"]
    planned = trained("backfill", *days, "--dry-run", "--json").json
    assert [day["action"] for day in planned] == ["fail", "train", "skip"]
    assert "train" in trained("backfill", *days, "--dry-run").out
    assert len(trained("models", "--json").json) == 1

    result = trained("backfill", *days, "--json")
    assert result.code == 1
    failed, earlier, done = result.json
    assert failed["day"] == "2024-03-07"
    assert failed["error"]
    assert (earlier["version"], earlier["promoted"]) == (2, False)
    assert (done["version"], done["skipped"]) == (1, True)
    assert champions() == [1]

    assert trained("promote", 2, "--reason", "[drill]", "--json").json["reason"] == "[drill]"
    assert champions() == [2]
    assert trained("rollback").out == (
        "Version 1 is the champion of case9, in place of version 2.\n"
    )
    assert champions() == [1]
    listing = trained("models").out.splitlines()
    assert listing[1].split()[:4] == ["case9", "1", "2024-03-09", "champion"]

    assert trained("export", 2, tmp_path / "exported", "--json").json["version"] == 2
    assert opfcore.load_model(tmp_path / "exported").metrics["gap_mean_pct"] == pytest.approx(
        earlier["metrics"]["gap_mean_pct"]
    )
