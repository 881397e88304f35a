"""Days with their own plan and outages, through the commands."""

import json
import os
from datetime import date
from pathlib import Path
from types import SimpleNamespace

import mlflow
import numpy as np
import pandas as pd
import pytest
from mlflow.exceptions import MlflowException

from dailyopf.cli.main import main
from dailyopf.flows.backfill import backfill
from dailyopf.flows.retrain import retrain
from dailyopf.store import records
from dailyopf.store.registry import Registry
from dailyopf.store.settings import read_settings
from opfcore.errors import InputError
from tests.pipeline import (
    copy_home,
    tiny,
    webhook_server,
    write_config,
    write_lines,
    write_loads,
    write_units,
)

FIRST, SECOND = date(2024, 7, 5), date(2024, 7, 6)


@pytest.fixture(scope="module")
def site(new_home, prefect_api, july, tmp_path_factory):
    """Two days. On the first, the wind fails and a branch trips."""
    folder, home = tmp_path_factory.mktemp("site"), new_home()
    write_units(folder / "units" / "past.csv", "2024-07-02", 3)
    write_units(folder / "units" / "first.csv", FIRST, factor=0.1)
    for day in (FIRST, SECOND):
        write_units(folder / f"plan-{day}.csv", day)
    outages = f"{FIRST}T18:00Z,{FIRST}T20:00Z,3,no", f"{SECOND}T12:00Z,,5,yes"
    write_lines(folder / "outages.csv", "start,end,branch,planned", *outages)
    write_lines(folder / "shunts.csv", "bus,min_mvar,max_mvar", "9,0,30")
    given = {"plan": "plan-{day}.csv", "outages": "outages.csv", "switched_shunts": "shunts.csv"}
    lenient = {"gate__min_certified_share": 0.5, "gate__share_margin": 0.5}
    config = write_config(folder / "day.toml", loads=july, generators="units", **given, **lenient)
    runs = backfill(read_settings(config), home.root, FIRST, SECOND)
    return SimpleNamespace(folder=folder, home=home, config=config, runs=runs)


@pytest.fixture
def command(capfd):
    def run(home, *arguments):
        capfd.readouterr()
        code = main([*map(str, arguments), "--home", str(home.root), "--json"])
        out, err = capfd.readouterr()
        return code, json.loads(out) if out else err

    return run


def test_a_day_with_other_outages_starts_warm_and_meets_the_champion(site):
    assert [(run.promoted, run.warm_start) for run in site.runs] == [(True, None), (True, 1)]
    first, second = records.read_versions(site.home, "case9")
    assert "champion_certified_share" in [check.name for check in second.checks]
    assert [record.inputs.operating_day.known_outages for record in (first, second)] == [0, 1]
    assert second.inputs.operating_day.capacity.total_mw[0] == pytest.approx(250 + 170)
    page = (site.home.dashboard / "versions" / "case9" / "2.html").read_text()
    assert f"plan-{SECOND}.csv" in page
    assert "Planned capacity" in page


def test_a_day_is_scored_on_its_actual_units_once_they_arrive_and_again_if_revised(site, tmp_path):
    first, second = records.read_versions(site.home, "case9")
    assert first.realised.metrics["unsolvable_snapshots"] == 6  # with unit 3 off, and no wind
    assert first.realised.metrics["price_error_mean"] > 0
    assert second.realised is None
    home = copy_home(site.home.root, tmp_path / "home")
    write_units(tmp_path / "units" / "revised.csv", "2024-07-02", 4)
    retrain(read_settings(site.config, {"generators": str(tmp_path / "units")}), home.root, SECOND)
    assert records.read_version(home, "case9", 1).realised.metrics["unsolvable_snapshots"] == 0


def test_a_day_is_scored_on_a_grid_whose_costs_are_all_offers(home, july, tmp_path):
    units = (f"{bus},'1',50,0,200,-200,1.0,0,100,0,1,0,0,1,1,100,400,0" for bus in (1, 2))
    buses, line = ("1,'A',230,3", "2,'B',230,2"), "1,2,'1',0.01,0.05,0,400,400,400"
    sections = *buses, "0", "2,'1',1,1,1,300,30", "0", "0", *units, "0", line, "0", "0", "Q"
    grid = write_lines(tmp_path / "bare.raw", "0, 100.0, 33", "", "", *sections)
    hours = pd.date_range("2024-07-01", periods=240, freq="h", tz="UTC")
    rows = (f"{hour.isoformat()},{unit},{20 * unit}" for hour in hours for unit in (1, 2))
    offers = write_lines(tmp_path / "offers.csv", "timestamp,generator,marginal_cost", *rows)
    settings = tiny(grid=grid, loads=july, loads__by="system", generators=offers)
    later = backfill(settings, home.root, FIRST, SECOND)[-1]
    assert not [warning for warning in later.warnings if "not scored" in warning]
    assert records.read_version(home, "bare", 1).realised.metrics["snapshots"] == 24


def test_the_model_and_the_solver_answer_one_problem_with_the_models_shunts(
    site, command, tmp_path
):
    def solve(*options):
        code, result = command(site.home, "solve", "--loads", loads, "--out", tmp_path, *options)
        assert code == 0, result
        tables = (pd.read_parquet(tmp_path / f"{name}.parquet") for name in ("snapshots", "buses"))
        return result["warnings"], next(tables).cost, next(tables).shunt_mvar.max()

    loads = write_loads(tmp_path / "in" / "loads.csv", SECOND)
    units = write_units(tmp_path / "in" / "units.csv", SECOND, factor=0.9)
    given = "--generators", units, "--outages", site.folder / "outages.csv"
    (warnings, cost, shunt), (_, optimum, exact_shunt) = solve(*given), solve(*given, "--exact")
    assert warnings == []
    assert min(shunt, exact_shunt) > 1
    assert np.all((cost > optimum * (1 - 1e-4)) & (cost < optimum * 1.05))
    warnings, _, shunt = solve("--switched-shunts", "none")
    assert (len(warnings), shunt) == (2, 0)
    assert "With no --generators" in warnings[0]


def test_prices_come_only_when_asked_and_leave_no_old_table_behind(site, command, tmp_path):
    loads, out = write_loads(tmp_path / "loads.csv", SECOND), tmp_path / "out"
    options = "solve", "--loads", loads, "--out", out, "--format", "csv"
    _, priced = command(site.home, *options, "--prices")
    lmp = pd.read_csv(out / "buses.csv").lmp
    _, exact = command(site.home, *options, "--exact")
    assert priced["status"]["solver"] == 24
    assert list(lmp) == pytest.approx(pd.read_csv(out / "buses.csv").lmp, abs=1e-2)
    assert min(priced["iterations"], exact["iterations"]) > 24
    assert (out / "constraints.csv").exists()
    command(site.home, *options)
    assert "lmp" not in pd.read_csv(out / "buses.csv")
    assert not (out / "constraints.csv").exists()
    own = write_lines(out / "constraints.csv", "my,notes", "1,2")
    command(site.home, *options)
    assert own.read_text() == "my,notes\n1,2\n"


def test_a_plan_with_few_feasible_hours_gets_a_model_and_a_warning(home, july, tmp_path):
    """Until 21:00 a branch is too small for the least output of the unit behind it."""
    forecast = write_loads(tmp_path / "in" / "forecast.csv", FIRST)
    plan = write_units(tmp_path / "plan.csv", FIRST)
    derated = write_lines(
        tmp_path / "out.csv", "start,end,branch,rating_mva", f"{FIRST},{FIRST} 21:00,7,5"
    )
    given = {"loads": july, "forecast": forecast, "plan": plan, "outages": derated}
    with webhook_server() as (url, posted):
        settings = tiny(**given, webhook__url=url, webhook__events=["infeasible"])
        outcome, again = (retrain(settings, home.root, FIRST) for _ in range(2))
    warning = "As planned, 2024-07-05 has no AC dispatch from 00:00 to 21:00 UTC. At 00:00, "
    assert (outcome.version, again.skipped) == (1, True)
    assert outcome.warnings[-1].startswith(warning)
    assert all("the rating of branch 7 (bus 8 to 2)" in hour.reason for hour in outcome.infeasible)
    assert again.warnings[-1] == outcome.warnings[-1]
    assert [hour.start.hour for hour in outcome.infeasible] == list(range(21))
    assert [call["message"] for call in posted] == outcome.warnings[-1:]
    assert warning in (home.dashboard / "index.html").read_text()
    write_lines(derated, "start,end,branch,rating_mva", f"{FIRST},,7,5")
    with pytest.raises(InputError, match=r"none in 24 of its 24 .* the rating of branch 7"):
        retrain(settings, home.root, FIRST)


def test_the_registered_model_takes_the_day_as_parameters(site):
    served = mlflow.pyfunc.load_model(Registry(site.home).entry("case9", 2).source)
    buses = served.get_raw_model().grid.buses
    loads = {"p_mw": 90 * buses.p_load[None], "q_mvar": 90 * buses.q_load[None]}
    params = {
        "generators": {"status": np.array([[1, 1, 0]]), "p_max_mw": [None, 120, None]},
        "branches": {"rating_mva": [200] * 9},
        "switched_shunts": {"bus": [5], "min_mvar": [10], "max_mvar": [10]},
    }
    answer = served.predict(loads, params=params)
    assert answer["p_mw"][0, 1:] == pytest.approx([120, 0], abs=2)
    assert answer["shunt_mvar"][0, 4] == pytest.approx(10 * answer["vm_pu"][0, 4] ** 2, abs=0.02)
    assert served.predict(loads)["p_mw"][0, 2] > 10
    short = {"generators": {"status": [1, 0, 0]}, "relax": True, "penalties": {"load": 900.0}}
    relaxed = served.predict(loads, params=short | {"prices": True})
    assert (relaxed["status"][0], relaxed["lmp"].max()) == ("relaxed", pytest.approx(900))
    assert "balance" in relaxed["constraints.kind"]
    for wrong, said in (({"status": [1, 1]}, "shape"), ({"pmax": [1, 1, 1]}, "pmax")):
        with pytest.raises(MlflowException, match=said):
            served.predict(loads, params={"generators": wrong})


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("retrain --day 2024-07-05 --preset paper", "from loads alone"),
        ("retrain --day 2024-07-07", "plan-2024-07-07.csv"),
        ("backfill --from 2024-07-05 --to 2024-07-06 --switched-shunts absent.csv", "absent.csv"),
    ],
)
def test_bad_input_exits_2(site, home, command, arguments, said):
    code, message = command(home, *arguments.split(), "--config", site.config)
    assert (code, said in message) == (2, True), message
    assert records.model_names(home) == []


@pytest.mark.skipif("DAILYOPF_TEST_DATA" not in os.environ, reason="needs the published files")
def test_rts_gmlc_retrains_as_published(home, command, tmp_path, monkeypatch):
    monkeypatch.chdir(Path(os.environ["DAILYOPF_TEST_DATA"]) / "rts_gmlc")
    options = """retrain --grid RTS_GMLC.m --loads DAY_AHEAD_regional_Load.csv --day 2020-07-06
        --plan status=PLEXOS_DA_solution_commitment.csv p_max_mw=DAY_AHEAD_wind.csv
        p_max_mw=DAY_AHEAD_pv.csv p_mw=DAY_AHEAD_rtpv.csv p_mw=DAY_AHEAD_hydro.csv"""
    code, outcome = command(home, *options.split(), "--config", write_config(tmp_path / "t.toml"))
    assert code == 0, outcome
    assert (outcome["model"], outcome["metrics"]["share_failed"]) == ("RTS_GMLC", 0)
    assert len(outcome["infeasible"]) > 18
    assert records.read_version(home, "RTS_GMLC", 1).inputs.series == ["1", "2", "3"]
