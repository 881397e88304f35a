"""`solve` and `inspect` with contingencies. Their arithmetic is tested with the core."""

import pandas as pd
import pytest

from dailyopf.cli import answerers
from tests.pipeline import write_lines
from tests.report.made_up import words
from tests.security.test_cut_off import lossless

HOURS = "2024-01-01T23:00+01:00", "2024-01-02T00:00+01:00", "2024-01-02T01:00+01:00"
COLUMNS = ["timestamp", "contingency", "kind", "element", "limit", "value"]


@pytest.fixture
def solve(dailyopf, tmp_path, monkeypatch):
    """Three hours of case30, of which only the first is light enough to be secure as it is."""
    monkeypatch.chdir(tmp_path)
    rows = (f"{hour},{mw}" for hour, mw in zip(HOURS, (115, 142, 185), strict=True))
    write_lines(tmp_path / "loads.csv", "timestamp,load_mw", *rows)
    given = "--grid", "case30", "--exact", "--loads", "loads.csv", "--out", "out"
    return lambda *options: dailyopf("solve", *given, *options)


def table(name, form="parquet"):
    return getattr(pd, f"read_{form}")(f"out/{name}.{form}")


@pytest.mark.parametrize("form", ["parquet", "csv"])
def test_the_summary_agrees_with_the_tables_and_insecure_answers_exit_0(solve, form, monkeypatch):
    # So that the first chunk has no overload, and the worst is in a later one.
    monkeypatch.setattr(answerers.Answerer, "chunk_with", lambda *_: 1)
    result = solve("--contingencies", "all", "--format", form, "--json")
    snapshots, broken = table("snapshots", form), table("contingencies", form)
    assert list(snapshots)[-3:] == ["version", "secure", "worst_contingency_percent"]
    assert (result.code, list(snapshots.secure)) == (0, [True, False, False])
    assert list(broken) == COLUMNS
    flows = broken[broken.kind == "flow"]
    worst, found = flows.loc[(flows.value / flows.limit).idxmax()], result.json["security"]
    assert (found["secure"], found["not_secure"], found["outages"]) == (1, 2, 47)
    assert found["worst"] == {
        "percent": pytest.approx(100 * worst.value / worst.limit),
        "timestamp": "2024-01-02T01:00:00+01:00",
        "contingency": worst.contingency,
        "branch": worst.element,
    }
    counted = {kind: count for kind, count in found["outages_by_kind"].items() if count}
    assert counted == broken.groupby("kind").contingency.nunique().to_dict()


def test_the_summary_and_the_report_say_what_is_not_secure(solve, dailyopf, tmp_path):
    result = solve("--contingencies", "ALL", "--emergency-factor", "1.2")
    said = " ".join(result.out.split())
    assert "Secure 1 of 3; 2 NOT secure" in said
    assert "on branch 35 after branch 36" in said
    lost = table("generators").query("generator == 6").p_mw.max()
    assert f"3 split the grid, 1 cuts off a unit Most cut off {lost:.1f} MW of generation" in said
    assert "by branch 16; 3.4 MW of load, by branch 34 Unit outages 6 checked" in said
    assert "The emergency factor, 1.2, has no effect" in result.err
    dailyopf("report", "out")
    page = words(tmp_path / "out" / "report.html")
    assert "2 of 3 snapshots not secure" in page
    assert "Outages that split the grid (3)" in page
    assert "branch 34 Bus 26 3 3.4 MW" in page
    assert f"branch 16 Unit 6 3 {lost:.1f} MW" in page


def test_a_plain_solve_leaves_no_earlier_list_or_report_behind(solve, dailyopf, tmp_path):
    config = write_lines(tmp_path / "s.toml", 'contingencies = "all"')
    solve("--config", config)
    dailyopf("report", "out")
    assert len(list((tmp_path / "out").iterdir())) == 7
    assert "security" not in solve("--config", config, "--contingencies", "none", "--json").json
    assert len(list((tmp_path / "out").iterdir())) == 5
    assert "secure" not in table("snapshots")
    own = write_lines(tmp_path / "out" / "report.html", "<h1>Mine</h1>")
    solve()
    assert own.exists()


def test_each_day_has_its_own_list_beside_the_settings_and_names_stay_text(solve, tmp_path):
    (site := tmp_path / "site").mkdir()
    config = write_lines(site / "s.toml", 'contingencies = "{day}.csv"')
    write_lines(site / "2024-01-01.csv", "contingency,branch", "007,13")
    refused = solve("--config", config)
    assert (refused.code, "2024-01-02.csv" in refused.err) == (2, True)
    write_lines(site / "2024-01-02.csv", "contingency,branch", "=A1,16")
    solve("--config", config, "--format", "csv")
    lines = (tmp_path / "out" / "contingencies.csv").read_text().splitlines()
    names = [line.split(",")[1] for line in lines if "islanded" in line]
    assert names == ['"007"', '"\'=A1"', '"\'=A1"']


@pytest.mark.parametrize(("chosen", "mva"), [((), 90), (("--emergency-rating", "2"), 70)])
def test_the_chosen_rating_holds_after_an_outage(dailyopf, tmp_path, monkeypatch, chosen, mva):
    monkeypatch.chdir(tmp_path)
    lossless(tmp_path, [0, 100], [(1, 300, 10), (2, 300, 40)], [(1, 2, 0.01, 60)] * 2)
    case = tmp_path / "small.m"
    case.write_text(case.read_text().replace(" 60 0 0 ", " 60 70 90 "))
    dailyopf("solve", "--grid", case, "--exact", "--secure", *chosen, "--out", "out")
    assert table("generators").p_mw.tolist() == pytest.approx([mva, 100 - mva], abs=0.02)


def test_a_grid_with_no_ratings_is_said_to_show_no_overload(dailyopf, tmp_path):
    result = dailyopf("solve", "--grid", "case14", "--exact", "--secure", "--out", tmp_path / "out")
    assert "no branch has a rating, so no overload can be found" in " ".join(result.err.split())
    as_json = dailyopf(
        "solve", "--grid", "case14", "--exact", "--secure", "--out", tmp_path, "--json"
    )
    assert "no branch has a rating" in as_json.json["warnings"][0]
    assert "Worst loading none" in " ".join(result.out.split())


def test_a_list_that_breaks_nothing_gives_an_empty_table(dailyopf, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    listed = write_lines(tmp_path / "list.csv", "branch", "2")
    dailyopf("solve", "--grid", "case9", "--exact", "--contingencies", listed, "--out", "out")
    assert (list(table("contingencies")), len(table("contingencies"))) == (COLUMNS, 0)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--contingencies out/contingencies.csv --format csv", "land on the list of contingencies"),
        ("--emergency-factor 1.1", "Give --contingencies or --secure"),
        ("--emergency-rating 2", "Give --contingencies or --secure"),
        ("--secure --emergency-rating 0", "emergency_rating"),
        ("--secure --emergency-factor nan", "emergency_factor"),
        ("--secure --contingencies none", "needs contingencies"),
    ],
)
def test_solve_refuses(solve, tmp_path, options, said):
    (tmp_path / "out").mkdir()
    write_lines(tmp_path / "out" / "contingencies.csv", "branch", "1")
    result = solve(*options.split())
    assert (result.code, said in result.err) == (2, True), result.err


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("solve --raw --secure --loads any.csv --out any", "--raw leaves out"),
        ("retrain --contingencies all", "--contingencies needs --secure"),
        ("retrain --emergency-rating 2", "--emergency-rating needs --secure"),
        ("backfill --from 2024-01-01 --to 2024-01-02 --emergency-factor 1.1", "needs --secure"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(dailyopf, arguments, said):
    result = dailyopf(*arguments.split())
    assert (result.code, said in result.err) == (2, True), result.err


def test_inspect_counts_the_list(dailyopf, tmp_path):
    rows = "contingency,branch,generator", "A,1,", "A,2,", "B,3,", "C,,2"
    listed = write_lines(tmp_path / "list.csv", *rows)
    found = dailyopf("inspect", "case9", "--contingencies", listed, "--json").json["contingencies"]
    assert list(found.values()) == [3, 2, 1, 1, 9, 9]


def test_a_secure_solve_names_the_outage_behind_each_limit(solve, dailyopf, tmp_path):
    """Nothing relieves branch 40 when branch 10 is lost, but in the first hour."""
    write_lines(tmp_path / "list.csv", "contingency,branch", "West,36", "East,10")
    result = solve("--secure", "--contingencies", "list.csv")
    limits, snapshots = table("constraints"), table("snapshots")
    assert (result.code, list(snapshots.status)) == (0, ["solver"] * 3)
    assert list(snapshots.secure) == [True, False, False]
    assert "East" in set(limits.contingency[limits.broken])
    assert "First not secure 2024-01-02T00:00:00+01:00: the loss of East" in " ".join(
        result.out.split()
    )
    dailyopf("report", "out")
    page = words(tmp_path / "out" / "report.html")
    assert "The first that is not secure, 2 Jan 00:00: the loss of East" in page
    assert "Branch 40 8 → 28 after East" in page
