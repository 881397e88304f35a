"""The pages that real runs leave behind. Nothing here asks for them to be drawn."""

import json
import re
import shutil
from datetime import UTC, date, datetime
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from dailyopf.flows.retrain import retrain
from dailyopf.run.promotion import rollback
from dailyopf.store.registry import Registry
from opfcore.errors import InputError
from tests.dashboard.reading import charts, glyphs, overflows, rows
from tests.pipeline import hourly_loads, new_home, prefect_api, tiny  # noqa: F401

ZONES = {5: "<script>", 7: "East & West", 9: "South"}
CASE9_BRANCHES = ["1 → 4", "4 → 5", "5 → 6", "3 → 6", "6 → 7", "7 → 8", "8 → 2", "8 → 9", "9 → 4"]


# Automatic, so that the flows have ended before the browser starts its event loop.
@pytest.fixture(scope="module", autouse=True)
def runs(chromium, new_home, prefect_api, tmp_path_factory):  # noqa: F811
    """Two promotions, a rejection, a rollback and a failure, and the pages after each."""
    folder = tmp_path_factory.mktemp("runs")
    home, pages = new_home(folder / "home"), {}
    loads = hourly_loads("2024-07-01", 7).pivot(index="timestamp", columns="bus", values="p_mw")
    loads.rename(columns=ZONES).to_csv(folder / "loads.csv")
    mapping = "".join(f"{zone},{bus}\n" for bus, zone in ZONES.items())
    (folder / "zones.csv").write_text("series,bus\n" + mapping)

    def run(day, **changed):
        settings = tiny(loads=folder / "loads.csv", loads__mapping=folder / "zones.csv", **changed)
        return retrain(settings, home.root, date(2024, 7, day))

    def keep(name):
        pages[name] = (shutil.copytree(home.dashboard, folder / name) / "index.html").as_uri()

    outcomes = [run(day, gate__max_gap_pct=5, gate__gap_margin_pct=5) for day in (4, 5)]
    keep("promoted")
    outcomes.append(run(7, gate__max_gap_pct=0))
    keep("rejected")
    rollback(Registry(home), "case9", "Version 2 looked odd.")
    keep("rolled back")
    with pytest.raises(InputError) as failure:
        run(25)
    keep("failed")
    return SimpleNamespace(home=home, pages=pages, outcomes=outcomes, error=str(failure.value))


def visit(page, address, day):
    page.clock.set_system_time(datetime(2024, 7, day, 12, tzinfo=UTC))
    page.goto(address)
    return charts(page)


def test_the_state_follows_each_run(page, runs):
    for step, day, state, reason, champion in [
        ("promoted", 4, "Ready for tomorrow", runs.outcomes[1].reason, 2),
        ("promoted", 6, "Stale", "The champion is for 2024-07-05", 2),
        ("rejected", 4, "Last candidate rejected", "is above the limit of 0%", 2),
        ("rolled back", 3, "Ready for tomorrow", "Version 2 looked odd.", 1),
        ("failed", 3, "Last run failed", runs.error, 1),
    ]:
        visit(page, runs.pages[step], day)
        expect(page.locator(".state-name")).to_have_text(state)
        expect(page.locator(".reason")).to_contain_text(reason)
        expect(page.locator(".facts a")).to_have_text(f"Version {champion}")


def test_the_history_agrees_with_the_registry(page, runs):
    drawn = visit(page, runs.pages["rolled back"], 3)
    assert [row[:3] for row in rows(page, ".versions")] == [
        ["3", "2024-07-07", "Rejected"],
        ["", "No version for 2024-07-06"],
        ["2", "2024-07-05", "Promoted Rolled back"],
        ["1", "2024-07-04", "Promoted Restored Champion"],
    ]
    client = Registry(runs.home).client
    logged = [
        client.get_run(client.get_model_version("case9", number).run_id).data.metrics
        for number in "123"
    ]
    for kind, metric, versions in [
        ("circle", "gap_mean_pct", logged[:2]),
        ("x", "gap_mean_pct", logged[2:]),
        ("diamond", "realised_gap_mean_pct", logged[:2]),
    ]:
        (markers,) = glyphs(drawn["Cost gap"], kind)
        assert markers["y"] == pytest.approx([figures[metric] for figures in versions], rel=1e-5)
    assert glyphs(drawn["Cost gap"], "Line")[0]["y"] == [5, 5, 5, 5, 0, 0]


def test_a_version_explains_itself_on_a_phone(page, runs):
    page.set_viewport_size({"width": 360, "height": 740})
    visit(page, runs.pages["rolled back"], 3)
    page.get_by_role("link", name="Version 1").click()
    expect(page.locator("h1")).to_have_text("Version 1 Champion", use_inner_text=True)
    drawn = charts(page)

    expect(page.locator(".series li")).to_have_text(list(ZONES.values()))
    assert not overflows(page)
    assert all(re.search(r"\(.+\)$", chart["axes"][1]) for chart in drawn.values())
    totals = hourly_loads("2024-07-01", 4).groupby("timestamp").p_mw.sum().tolist()
    window, actual = glyphs(drawn["Load window and operating day"], "Line")
    assert window["y"] == pytest.approx(totals[:72], abs=0.1)
    assert actual["y"] == pytest.approx(totals[72:], abs=0.1)
    assert len(glyphs(drawn["Voltage profile"], "circle")[0]["y"]) == 9
    assert "Epoch" in {chart["axes"][0] for chart in drawn.values()}

    branches = {int(row[0]): row[1] for row in rows(page, ".branches")}
    assert branches == dict(enumerate(CASE9_BRANCHES, start=1))
    assert "–" not in {cell for row in rows(page, ".answers")[:-1] for cell in row}
    assert {"Label", "Train", "Register"} <= {row[0] for row in rows(page, ".stages")}
    run_id = Registry(runs.home).client.get_model_version("case9", "1").run_id
    expect(page.get_by_role("link", name=run_id)).to_have_attribute("href", re.compile(run_id))
    expect(page.locator(".inputs a[href*='/runs/flow-run/']")).to_have_count(1)


def test_a_rejection_leads_to_the_check_that_failed(page, runs):
    visit(page, runs.pages["rejected"], 4)
    page.get_by_role("link", name="See the gate's checks").click()
    failed = page.locator(".checks li", has_text="Failed").first
    expect(failed).to_contain_text("is above the limit of 0%")
    charts(page)
    expect(page.locator(".tag.champion")).to_be_hidden()
    feed = json.loads((runs.home.dashboard / "versions/case9/3.json").read_text())
    assert (feed["format"], feed["metrics"]) == (1, runs.outcomes[2].metrics)
