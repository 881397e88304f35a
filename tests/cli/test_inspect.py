import json
from pathlib import Path

import pandas as pd
import pytest

from dailyopf.cli.main import main
from tests.formats.psse.cases import ROP, raw

LAYOUTS = Path(__file__).parents[1] / "inputs" / "layouts"


@pytest.fixture
def inspect(capsys, tmp_path):
    def run(*arguments):
        code = main(["inspect", *map(str, arguments), "--home", str(tmp_path / "home")])
        out, err = capsys.readouterr()
        assert not (tmp_path / "home").exists()
        return code, json.loads(out) if "--json" in arguments and not code else out, err

    return run


def test_loads_as_json(inspect):
    code, found, _ = inspect(LAYOUTS / "ieso.csv", "--json")
    expected = {
        "snapshots": 3,
        "series": 3,
        "first": "2021-07-02T03:00:00Z",
        "last": "2021-07-02T05:00:00Z",
        "first_total_mw": 7100,
        "peak_total_mw": 7100,
    }
    assert (code, {key: found[key] for key in expected}) == (0, expected)


def test_what_was_understood_is_shown(inspect):
    _, out, _ = inspect(LAYOUTS / "smard.csv")
    for fact in ("SMARD", "Europe/Berlin", "15 minutes", "MWh", "Residuallast", "4,437.0 MW"):
        assert fact in out


def test_timezone_option_ends_the_warning(inspect):
    assert "--timezone" in inspect(LAYOUTS / "rts_gmlc.csv")[2]
    _, found, err = inspect(LAYOUTS / "rts_gmlc.csv", "--timezone", "America/Phoenix", "--json")
    assert (found["first"], err) == ("2020-07-15T07:00:00Z", "")


def test_grid_as_json(inspect):
    _, found, _ = inspect("case14", "--json")
    sizes = [found[key] for key in ("buses", "generators", "branches", "load_mw")]
    assert sizes == pytest.approx([14, 5, 20, 259])


def test_case_without_costs_shows_its_balance_and_what_is_not_modelled(inspect, tmp_path):
    # Across 0.1 p.u., 30 degrees carry 250 MW and take 67 MVAr from each end.
    text = raw(
        bus="1,'',230,3,1,1,1,1.0,30.0\n2",
        load="2,'1',1,,,246,-69.987",
        generator="1,'1',250,66.987,,,,,,,,,,,,,300,0",
        acline="1,2,'1',0,0.1",
        facts="'SVC',2",
        **dict.fromkeys(("fixshunt", "transformer", "swshunt"), ""),
    )
    (path := tmp_path / "west.raw").write_text(text)
    _, found, _ = inspect(path, "--json")
    assert found["stored_mismatch_mva"] == pytest.approx(5, abs=1e-3)
    assert (found["stored_mismatch_bus"], found["generators_without_cost"]) == (2, 1)
    assert ["FACTS device SVC" in warning for warning in found["warnings"]] == [True]
    _, out, err = inspect(path)
    assert "balance to 5.000 MVA, the worst at bus 2" in out
    assert err.count("FACTS") == 1


def test_solve_switches_the_shunts_that_inspect_counts_and_gives_the_ids(inspect, tmp_path):
    path, out = tmp_path / "west.raw", tmp_path / "out"
    path.write_text(raw(swshunt="5,2,0,1,1,1,0,100,'',0,1,4"), encoding="utf-8")
    path.with_suffix(".rop").write_text(ROP)
    assert inspect(path, "--json")[1]["switched_shunts"] == 1
    options = ["--grid", path, "--out", out, "--home", tmp_path / "other"]
    assert main(["solve", "--exact", *map(str, options)]) == 0
    units, branches, buses = (
        pd.read_parquet(out / f"{name}.parquet") for name in ("generators", "branches", "buses")
    )
    assert units.unit_id.tolist() == ["1", "A", "B"]
    assert branches.circuit.tolist() == ["1", "1", "1", "2A", "T1"]
    assert buses.shunt_mvar[3] > 1


def test_grid_option_shows_the_mapping_and_the_hours_beyond_the_units(inspect, tmp_path):
    path = tmp_path / "loads.csv"  # case9's units give 30 to 820 MW
    rows = (f"2024-01-31T0{hour}:00Z,{mw}" for hour, mw in enumerate([20, 300, 900, 910]))
    path.write_text("\n".join(["time,[red]load", *rows]))
    _, found, _ = inspect(path, "--grid", "case9", "--json")
    assert [(row["target"], row["buses"]) for row in found["mapping"]] == [("the whole grid", 3)]
    assert found["below_minimum"]["snapshots"] == 1
    assert found["above_capacity"]["spans"] == [
        {"from": "2024-01-31T02:00:00Z", "to": "2024-01-31T04:00:00Z"}
    ]
    _, out, _ = inspect(path, "--grid", "case9")
    assert "2 snapshots: 2024-01-31 02:00 UTC to 2024-01-31 04:00 UTC" in out
    assert "[red]load" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere.csv"], "nowhere.csv: no such file"),
        ([LAYOUTS / "plain.csv", "--timezone", "Mars/Olympus"], "not a time zone"),
        ([LAYOUTS / "ieso.csv", "--grid", "case9"], "no area Ottawa"),
    ],
)
def test_bad_input_exits_2_with_one_message(inspect, arguments, message):
    code, out, err = inspect(*arguments)
    assert (code, out) == (2, "")
    assert message in err
