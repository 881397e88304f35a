"""Units, outages and shunts in the commands that need no model."""

import numpy as np
import pandapower
import pandapower.networks
import pandas as pd
import pytest

from dailyopf.cli import answerers
from tests.pipeline import hourly_loads, write_lines, write_loads, write_units

SOLVE = "solve --exact --grid case9 --loads loads.csv"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_loads(tmp_path / "loads.csv", "2024-07-05", 2)
    for day in ("2024-07-05", "2024-07-06"):
        write_units(tmp_path / day / "generators.csv", day, factor=0.6)
    write_lines(tmp_path / "outages.csv", "start,end,branch,planned", "2024-07-06T03:00Z,,5,no")
    write_lines(tmp_path / "shunts.csv", "bus,min_mvar,max_mvar", "9,0,30")


def test_each_chunk_has_its_own_units_outages_and_shunts(dailyopf, monkeypatch):
    monkeypatch.setattr(answerers, "_MAX_SNAPSHOTS", 7)
    given = "--generators {day}/generators.csv --outages outages.csv --switched-shunts shunts.csv"
    result = dailyopf(*f"{SOLVE} {given} --out out".split())
    assert result.code == 0, result.out + result.err
    units, buses, branches = (
        pd.read_parquet(f"out/{name}.parquet") for name in ("generators", "buses", "branches")
    )
    p_mw = units.p_mw.to_numpy().reshape(48, 3)
    assert (p_mw[:, 2] == 0).tolist() == ([True] * 6 + [False] * 18) * 2
    assert p_mw[0, 1] == pytest.approx(0.6 * 170, abs=1e-3)
    assert (branches.query("branch == 5").p_from_mw == 0).tolist() == [False] * 27 + [True] * 21

    moment = units.timestamp.iloc[-1]
    at = buses[buses.timestamp == moment].set_index("bus")
    assert 1 < at.shunt_mvar[9] <= 30 * at.vm_pu[9] ** 2 + 1e-3
    net, loads = pandapower.networks.case9(), hourly_loads("2024-07-05", 2)
    net.load.scaling = loads[loads.timestamp == moment].p_mw.to_numpy() / net.load.p_mw
    net.gen.p_mw, net.gen.vm_pu = p_mw[-1, 1:], at.vm_pu[[2, 3]].to_numpy()
    net.ext_grid.vm_pu, net.line.loc[4, "in_service"] = at.vm_pu[1], False
    pandapower.create_shunt(net, 8, -at.shunt_mvar[9] / at.vm_pu[9] ** 2)
    pandapower.runpp(net, numba=False)
    np.testing.assert_allclose(at.vm_pu, net.res_bus.vm_pu, atol=1e-5)


def test_a_plan_has_the_outages_that_were_known_before_each_of_its_days(dailyopf, tmp_path):
    planned, forced = (
        "2024-07-05T20:00Z,2024-07-05T22:00Z,5,yes",
        "2024-07-05T10:00Z,2024-07-06T02:00Z,8,no",
    )
    write_lines(tmp_path / "outages.csv", "start,end,branch,planned", planned, forced)
    hours = np.arange(48)
    for option, out in (("generators", (hours >= 10) & (hours < 26)), ("plan", hours >= 24)):
        given = f"--{option} {{day}}/generators.csv --outages outages.csv --out {option} --json"
        found = dailyopf(*f"{SOLVE} {given} --relax".split()).json
        flows = pd.read_parquet(f"{option}/branches.parquet").p_from_mw.to_numpy().reshape(48, 9)
        assert np.flatnonzero(flows[:, 4] == 0).tolist() == [20, 21]
        assert (flows[:, 7] == 0).tolist() == out.tolist()
        assert any("unplanned outage" in text for text in found["warnings"]) == (option == "plan")


def test_an_option_says_which_of_the_settings_files_it_replaces(dailyopf, tmp_path):
    write_lines(tmp_path / "settings.toml", 'outages = "outages.csv"', 'generators = "old.csv"')
    write_lines(tmp_path / "more.csv", "start,end,branch")
    command = f"{SOLVE} --config settings.toml --out out --json --generators {{day}}/generators.csv"
    alone = dailyopf(*f"{command} --outages more.csv".split())
    (warning,) = alone.json["warnings"]
    assert warning.startswith(f"--outages replaces the settings' {tmp_path / 'outages.csv'}.")
    assert warning in alone.err
    assert f"--generators replaces the settings' {tmp_path / 'old.csv'}" in alone.err
    assert dailyopf(*f"{command} --outages more.csv outages.csv".split()).json["warnings"] == []


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--generators 2024-07-05/generators.csv", "snapshot at 2024-07-06 00:00"),
        ("--config settings.toml", "--generators takes another"),
        ("--generators absent/{day}.csv", "absent/2024-07-05.csv"),
        ("--generators status=wide.csv", "Z9"),
        ("--outages bad.csv", "99"),
        ("--switched-shunts some", "all, none or a file"),
        ("--plan a.csv --generators b.csv", "both give the units"),
    ],
)
def test_bad_input_exits_2_before_anything_is_written(dailyopf, tmp_path, options, said):
    write_lines(tmp_path / "settings.toml", 'generators = "2024-07-05"')
    write_lines(tmp_path / "wide.csv", "time,Z9", "2024-07-05T00:00Z,1", "2024-07-05T01:00Z,0")
    write_lines(tmp_path / "bad.csv", "start,end,branch", "2024-07-05T00:00Z,,99")
    result = dailyopf(*f"{SOLVE} {options} --out out".split())
    assert (result.code, result.out, len(result.err.splitlines())) == (2, "", 1)
    assert said in result.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "options",
    [
        "--generators {day}/generators.csv --out 2024-07-06",
        "--plan 2024-*/*.csv --out 2024-07-06",
        "--generators 2024-07-05 2024-07-06 --out 2024-07-06",
        "--generators 2024-07-05 2024-07-06 --config settings.toml --out history",
    ],
)
def test_the_tables_replace_no_input(dailyopf, tmp_path, options):
    write_lines(tmp_path / "settings.toml", 'generators = "status=history/generators.csv"')
    result = dailyopf(*f"{SOLVE} {options} --format csv".split())
    assert result.code == 2
    assert "would land on the" in result.err
    assert not list(tmp_path.rglob("buses.csv"))


def test_inspect_shows_the_capacity_that_is_on_against_the_load(dailyopf, tmp_path):
    write_units(tmp_path / "calm.csv", "2024-07-06", factor=0)
    options = "inspect loads.csv --grid case9 --generators calm.csv --outages outages.csv"
    found = dailyopf(*options.split(), "--json").json
    load = hourly_loads("2024-07-06").groupby("timestamp").p_mw.sum()
    hours = pd.DataFrame(found["hours"])
    assert (hours.hour[0], found["unplanned_outages"]) == ("2024-07-06T00:00:00Z", 1)
    assert hours.load_mw.tolist() == pytest.approx(load.tolist())
    assert hours.capacity_mw.tolist() == pytest.approx([250] * 6 + [520] * 18)
    assert hours.branches_out.tolist() == [0] * 3 + [1] * 21
    assert found["above_capacity"]["snapshots"] == 6
    assert "lacks 24 snapshots" in found["warnings"][-1]
    planned = dailyopf(*options.replace("generators", "plan").split(), "--json").json
    assert [hour["branches_out"] for hour in planned["hours"]] == [0] * 24
    alone = dailyopf("inspect", "case9", "--generators", "calm.csv").out.splitlines()
    assert alone[-1].split() == ["2024-07-06", "23:00", "UTC", "315", "20", "520", "205", "3", "0"]


def test_the_example_says_what_is_made_up_and_its_files_fit_each_other(dailyopf):
    assert "wind" in dailyopf("example", "day", "--json").json["made_up"]
    options = "day/actual/loads.csv --generators day/actual/generators.parquet --json"
    found = dailyopf("inspect", "--config", "day/settings.toml", *options.split()).json
    assert (found["snapshots"], len(found["hours"]), found["warnings"]) == (288, 24, [])
    assert min(hour["margin_mw"] for hour in found["hours"]) > 0
