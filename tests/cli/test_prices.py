import pandas as pd
import pytest

from tests.pipeline import write_lines

COLUMNS = ["timestamp", "kind", "element", "contingency", "limit", "value", "shadow_price"]


@pytest.fixture
def solve(dailyopf, tmp_path):
    """Three hours of case9. A branch binds in the second, and bus 5 cannot be fed in the third."""
    hours = [f"2024-01-01T0{hour}:00+01:00" for hour in range(3)]
    rows = [f"{hour},90,100,125" for hour in hours]
    loads = write_lines(tmp_path / "loads.csv", "timestamp,5,7,9", *rows)
    derated = f"{hours[1]},{hours[2]},7,100", f"{hours[2]},,2,80", f"{hours[2]},,3,"
    outages = write_lines(tmp_path / "outages.csv", "start,end,branch,rating_mva", *derated)
    given = "--grid", "case9", "--exact", "--loads", loads, "--outages", outages
    return lambda *options: dailyopf("solve", *given, "--out", tmp_path / "out", *options)


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_a_relaxed_snapshot_exits_3_with_its_prices_and_its_broken_limit(solve, tmp_path, form):
    result = solve("--relax", "--format", form, "--json")
    assert (result.code, result.json["status"]) == (3, {"solver": 2, "failed": 0, "relaxed": 1})
    snapshots, buses, limits = (
        getattr(pd, f"read_{form}")(tmp_path / "out" / f"{name}.{form}")
        for name in ("snapshots", "buses", "constraints")
    )
    assert list(snapshots.status) == ["solver", "solver", "relaxed"]
    assert list(buses.lmp) == pytest.approx(
        buses.lmp_energy + buses.lmp_loss + buses.lmp_congestion
    )
    assert buses.lmp[0] == pytest.approx(24.756, abs=1e-3)  # as MATPOWER prints it
    assert list(limits.columns) == [*COLUMNS, "unit", "broken"]
    flows = limits[limits.kind == "flow"]
    assert list(flows.timestamp) == list(snapshots.timestamp[1:])
    assert flows[["element", "limit", "broken"]].to_numpy().tolist() == [[7, 100, 0], [2, 80, 1]]


def test_without_relax_the_reason_is_the_same_and_the_status_is_not_listed(solve, tmp_path):
    assert solve("--json").json["status"] == {"solver": 2, "failed": 1}
    said = " ".join(solve().out.split())
    assert "02:00:00+01:00: the rating of branch 2 (bus 4 to 5) cannot be met" in said
    assert "Congestion branch 7 in 1 of the snapshots" in said
    assert not pd.read_parquet(tmp_path / "out" / "constraints.parquet").broken.any()


def test_the_settings_relax_and_set_the_penalties(solve, tmp_path):
    config = write_lines(tmp_path / "s.toml", "relax = true", "[penalties]", "flow = 1e6")
    assert "MW cannot be served, at bus 5" in " ".join(solve("--config", config).out.split())
    refused = solve("--config", write_lines(config, "[penalties]", "load = -1"))
    assert (refused.code, "penalties.load" in refused.err) == (2, True)


def test_raw_answers_have_no_prices(dailyopf, tmp_path):
    result = dailyopf("solve", "--raw", "--prices", "--loads", "any.csv", "--out", tmp_path)
    assert (result.code, "need the solver" in result.err) == (2, True)
