"""`dailyopf report` on what `solve` writes, on older and odd tables, and on other folders."""

import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import opfcore
from dailyopf.cli.main import main
from dailyopf.cli.tables import table_writer
from opfcore.problem.snapshots import Snapshots
from tests.report.made_up import day, words, write

RELEASED = {
    "snapshots": "timestamp status reason cost",
    "generators": "timestamp generator bus p_mw",
    "buses": "timestamp bus",
    "branches": "timestamp branch from_bus to_bus",
}


@pytest.fixture
def report(capsys):
    """Return what the page of a folder says."""

    def run(folder):
        assert main(["report", str(folder), "--json"]) == 0
        page = folder / "report.html"
        assert json.loads(capsys.readouterr().out) == {"report": str(page), "url": page.as_uri()}
        return words(page)

    return run


@pytest.fixture(scope="module")
def solved():
    """The case as it stands, with a wind farm that is held back and a unit that is off."""
    grid = opfcore.read_grid("case9")
    described = {"name": np.array(["-A", "B", "C"]), "fuel": np.array(["gas", "wind", "solar"])}
    grid = replace(grid, generators=replace(grid.generators, **described))
    limits = {"p_max_mw": np.array([[np.inf, 280, 50]]), "status": np.array([[True, True, False]])}
    dispatch = opfcore.solve(grid, generators={"status": limits["status"]})
    return grid, replace(Snapshots.nominal(grid), **limits), dispatch


@pytest.mark.parametrize("form", ["parquet", "csv"])
def test_the_case_as_it_stands_is_shown_from_the_tables_of_solve(report, solved, tmp_path, form):
    grid, snapshots, dispatch = solved
    with table_writer(tmp_path, form, grid, "UTC") as append:
        append(snapshots, dispatch, None)
    units = getattr(pd, f"read_{form}")(tmp_path / f"generators.{form}")
    np.testing.assert_array_equal(units.available_mw, [np.nan, 280, 0])
    said, (gas, wind, _) = report(tmp_path), dispatch.p_mw[0]
    for expected in (
        "The case as it stands Certified",
        "Load 315 MW",
        f"Cost {dispatch.cost[0]:,.0f} an hour",
        f"Wind and sun unused {280 - wind:.0f} MW",
        f" -A bus 1 Gas {gas:.0f}",
        f"Mean price a MWh {np.average(dispatch.lmp[0], weights=snapshots.p_mw[0]):.2f}",
    ):
        assert expected in said
    assert "<script" not in (tmp_path / "report.html").read_text()


def test_tables_of_the_first_release_give_the_total_output(report, tmp_path):
    tables = day()
    said = report(
        write(tmp_path, {name: tables[name][RELEASED[name].split()] for name in RELEASED})
    )
    units = tables["generators"]
    assert f"Peak output {units.groupby('timestamp').p_mw.sum().max():.0f} MW" in said
    assert f"Output {units.p_mw.sum() / 2:,.0f} MWh" in said
    for expected in ("Total output", "The tables give no unit's fuel", "The tables have no prices"):
        assert expected in said
    assert not {"Limits", "Contingencies", "nan", "None"} & {*said.split()}


def test_without_prices_the_page_does_not_say_that_nothing_binds(report, tmp_path):
    tables = day()
    tables["buses"] = tables["buses"].drop(columns=["lmp", "lmp_congestion"])
    tables["constraints"] = tables["constraints"].query("broken")
    said = report(write(tmp_path, tables))
    assert "6.0 MWh of load is unserved" in said
    assert "What binds is not known for the 10 snapshots without prices" in said
    assert "branch binds" not in said


def test_when_all_failed_the_page_has_the_load_and_the_reasons(report, tmp_path):
    tables = day(60)
    tables["snapshots"] = tables["snapshots"][["timestamp"]].assign(
        status="failed", reason="too much load", cost=np.nan
    )
    tables["generators"]["p_mw"] = tables["buses"]["lmp"] = np.nan
    tables["constraints"] = tables["constraints"][:0]
    del tables["contingencies"]
    said = report(write(tmp_path, tables, "csv"))
    for expected in ("60 of 60 snapshots failed", "Peak load", "60 failed. The first: too much"):
        assert expected in said
    assert not {"Cost", "Limits", "nan", "None"} & {*said.split()}


def test_of_two_formats_the_newer_is_shown_and_a_users_own_file_is_passed_over(report, tmp_path):
    write(write(tmp_path, day(12)), day(14), "csv")
    (tmp_path / "contingencies.csv").write_text("name,branch\nA,1\n")
    os.utime(tmp_path / "snapshots.parquet", (1, 1))
    said = report(tmp_path)
    assert "of 14 snapshots" in said
    assert "Splits the grid" not in said
    os.utime(tmp_path / "snapshots.csv", (0, 0))
    assert "of 12 snapshots" in report(tmp_path)


def changed(name, change):
    return lambda folder: write(folder, {name: change(day()[name])})


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda folder: folder.rename(folder.with_name("gone")), "there is no such folder"),
        (lambda folder: Path(folder, "snapshots.parquet").unlink(), "has no snapshots.parquet or"),
        (lambda folder: Path(folder, "buses.parquet").unlink(), "buses.parquet is missing"),
        (lambda folder: Path(folder, "buses.parquet").write_text("x"), "buses.parquet cannot be"),
        (lambda folder: Path(folder, "report.html").mkdir(), "report.html cannot be written"),
        (changed("snapshots", lambda table: table.drop(columns="status")), "no column status"),
        (changed("snapshots", lambda table: table[:0]), "snapshots.parquet has no rows"),
        (changed("snapshots", lambda table: table[1:]), "from different runs"),
        (changed("snapshots", lambda table: table.iloc[[0, 0]]), "comes twice"),
        (changed("snapshots", lambda table: table.assign(timestamp="soon")), "a time stamp"),
        (changed("snapshots", lambda table: table.assign(status="fine")), "the status 'fine'"),
        (changed("generators", lambda table: table.assign(p_mw="much")), "cannot be read"),
    ],
)
def test_a_folder_that_is_not_a_solves_is_refused_with_the_cause(tmp_path, capsys, spoil, named):
    folder = write(tmp_path / "out", day())
    spoil(folder)
    assert main(["report", str(folder)]) == 2
    assert named in capsys.readouterr().err
    assert not (folder / "report.html").is_file()
