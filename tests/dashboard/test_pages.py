"""The pages in a browser, for histories that are written directly."""

import math
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from dailyopf.dashboard.site import refresh
from dailyopf.store import records
from tests.dashboard.reading import charts, glyphs, overflows, rows
from tests.dashboard.written import add_failure, add_version, change_champion, run_time, score

PHONE = {"width": 360, "height": 740}
MARKUP = "</script><script>alert(1)</script><img src=x> $$x$$ &amp;"


def august(day, hour=0):
    return datetime(2020, 8, day, hour, tzinfo=UTC)


def axis(day):
    return august(day).timestamp() * 1000


def test_an_empty_home_says_what_to_do(page, home):
    page.set_viewport_size(PHONE)
    page.goto(refresh(home).as_uri())
    expect(page.get_by_text("No model has been trained yet")).to_be_visible()
    expect(page.get_by_text("dailyopf retrain", exact=True)).to_be_visible()
    assert not overflows(page)


def test_the_hours_with_no_dispatch_are_named_on_the_grids_clock(page, home):
    hours = [
        records.InfeasibleHour(start=august(3, hour), end=august(3, hour + 1), reason=MARKUP)
        for hour in (1, 3, 4)
    ]
    add_version(home, 2, "rejected", infeasible=hours)
    add_version(home, 1)
    page.set_viewport_size(PHONE)
    page.goto(refresh(home).as_uri())
    said = f"from 20:00 to 21:00 CDT, 22:00 to 24:00 CDT. At 20:00, {MARKUP}"
    expect(page.locator(".warning")).to_contain_text(said)
    page.get_by_text("See each hour").click()
    expect(page.locator("#infeasible li")).to_have_count(3)
    expect(page.locator("#infeasible li").last).to_contain_text(f"23:00 to 24:00 CDT{MARKUP}")
    assert not overflows(page)
    feed = (home.dashboard / "metrics.prom").read_text()
    assert 'dailyopf_infeasible_snapshots{model="north"} 3' in feed


def test_an_open_page_goes_stale_by_the_clock_of_the_grid(page, home):
    add_version(home, 5)
    page.clock.install(time=august(3, 12))
    page.goto(refresh(home).as_uri())
    charts(page)
    for now, words in [
        (august(4, 4), "Ready for 2020-08-05"),  # still the 3rd in Chicago
        (august(5, 4), "Ready for tomorrow"),
        (august(5, 14), "Ready for today"),
        (august(5, 15), "Stale"),
    ]:
        page.clock.set_system_time(now)
        page.clock.fast_forward("00:31")
        expect(page.locator(".state-name")).to_have_text(words)
    expect(page.locator(".reason")).to_contain_text("was due at 2020-08-05 10:00 CDT")
    expect(page.locator("[data-since]")).to_have_text("27 h")


def test_an_open_page_picks_up_a_new_run(page, home):
    page.clock.install(time=august(1))
    page.goto(refresh(home).as_uri())
    add_failure(home, 1)
    refresh(home)
    page.clock.fast_forward("05:01")
    expect(page.locator(".state-name")).to_have_text("Last run failed")


def test_history_marks_every_event_against_the_gate(page, home):
    score(home, add_version(home, 1), gap_mean_pct=0.04, certified_share=0.75)
    add_version(home, 2)
    add_version(home, 5, "rejected", metrics={"gap_mean_pct": 0.9, "certified_share": 0.5})
    change_champion(home, 5, "promote", run_time(6))
    change_champion(home, 2, "rollback", run_time(7))
    add_failure(home, 8)
    page.goto(refresh(home).as_uri())

    expect(page.locator(".state-name")).to_have_text("Last run failed")
    expect(page.locator(".also")).to_contain_text("Also stale")
    assert [" | ".join(row) for row in rows(page, ".versions")] == [
        "5 | 2020-08-05 | Rejected Rolled back | 0.9000% | – | 50% | – | – | 1 min 5 s",
        " | No version for 2020-08-03 to 2020-08-04",
        "2 | 2020-08-02 | Promoted Restored Champion | 0.0200% | – | 97.5% | – | 80× | 1 min 5 s",
        "1 | 2020-08-01 | Promoted | 0.0200% | 0.0400% | 97.5% | 75% | 80× | 1 min 5 s",
    ]
    drawn = charts(page)
    gap = drawn["Cost gap"]
    for kind, x, y in [("circle", [1, 2], [0.02] * 2), ("x", [5], [0.9]), ("diamond", [1], [0.04])]:
        (markers,) = glyphs(gap, kind)
        assert (markers["x"], markers["y"]) == ([axis(day) for day in x], y)
    gate, held_out, _ = glyphs(gap, "Line")
    assert set(gate["y"]) == {0.5}
    assert held_out["y"] == pytest.approx([0.02, 0.02, math.nan, 0.9], nan_ok=True)
    assert [mark["x"] for mark in glyphs(gap, "VSpan")] == [[axis(2)], [axis(5)]]
    (missing,) = glyphs(gap, "VStrip")
    assert axis(2) < missing["x0"][0] < axis(3) < axis(4) < missing["x1"][0] < axis(5)
    assert set(glyphs(drawn["Certified without the solver"], "Line")[0]["y"]) == {90}


def test_pointing_at_a_version_tells_its_figure(page, home):
    add_version(home, 1)
    page.goto(refresh(home).as_uri())
    charts(page)
    x, y = page.evaluate(
        """([x, y]) => {
            const { frame, el } = Bokeh.index.roots.find(({ frame }) => frame);
            const box = el.getBoundingClientRect();
            return [box.x + frame.x_scale.compute(x), box.y + frame.y_scale.compute(y)];
        }""",
        [axis(1), 0.02],
    )
    page.mouse.move(x, y, steps=2)
    expect(page.get_by_text("Version 1, 2020-08-01. Held out, promoted: 0.02%")).to_be_visible()


def test_users_text_stays_text_and_fits_a_phone(page, home):
    inputs = records.Provenance(
        grid=MARKUP,
        grid_hash="0" * 64,
        buses=3,
        generators=2,
        branches=3,
        data_hash="data",
        loads=["/" + "long" * 60],
        series=[MARKUP],
        scaling={"system total": 0.25},
    )
    links = records.Links(mlflow_url="javascript:alert(1)", prefect_url="https://prefect.test/1")
    named = {"model": "Süd.1", "inputs": inputs, "links": links}
    add_version(home, 1, reason=MARKUP, warnings=[MARKUP], **named)
    change_champion(home, 1, "promote", run_time(1) + timedelta(hours=1), "Süd.1", MARKUP)
    add_failure(home, 2, model=MARKUP, message=MARKUP)
    page.set_viewport_size(PHONE)
    page.clock.set_system_time(august(1))
    page.goto(refresh(home).as_uri())

    charts(page)
    expect(page.locator(".reason")).to_contain_text([MARKUP, MARKUP])
    assert (page.locator("img").count(), overflows(page)) == (0, False)
    page.get_by_role("link", name="Version 1").click()
    for place in (".reason", ".warning", ".inputs", ".series"):
        expect(page.locator(place)).to_contain_text(MARKUP)
    expect(page.locator(".series p")).to_have_text("Scaled: system total by 0.25.")
    (mean,) = glyphs(charts(page)["Voltage profile"], "circle")
    assert (mean["y"], mean["tip"][2]) == ([1.01, 1.02, 0.98], "Bus 9001: 0.970 to 0.990 p.u.")
    assert (page.locator("img").count(), overflows(page)) == (0, False)
    addresses = page.locator(".inputs a").evaluate_all("links => links.map(link => link.href)")
    assert addresses == ["https://prefect.test/1"]


def test_a_version_with_nothing_certified_and_no_day_is_drawn(page, home):
    nothing = {"window": records.LoadCurve(), "voltage": records.VoltageProfile(), "curves": []}
    add_version(home, 1, "rejected", day=None, metrics={"certified_share": 0.0}, **nothing)
    page.goto(refresh(home).as_uri())
    (only,) = charts(page).values()
    assert only["axes"] == ["Version", "Snapshots (%)"]
    page.get_by_role("link", name="See the gate's checks").click()
    expect(page.get_by_text("No answer was certified.", exact=True)).to_be_visible()
    expect(page.locator(".tag.champion")).to_be_hidden()
