import json
from pathlib import Path

import pytest

from dailyopf.cli.main import main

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
