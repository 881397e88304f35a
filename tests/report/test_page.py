"""The report in a browser."""

import shutil

import numpy as np
from playwright.sync_api import expect

from dailyopf.report.page import write_report
from tests.dashboard.conftest import browser, chromium, page  # noqa: F401
from tests.dashboard.reading import charts, glyphs, overflows, rows
from tests.report.made_up import FAILED, MARKUP, day, write


def test_the_page_by_itself_draws_the_tables_keeps_text_as_text_and_fits_a_phone(page, tmp_path):  # noqa: F811
    tables, requests = day(), []
    mailed = tmp_path / "mailed.html"
    shutil.move(write_report(write(tmp_path / "<script>", tables)), mailed)
    page.on("request", lambda request: requests.append(request.url))
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(mailed.as_uri())

    drawn = charts(page)
    assert list(drawn) == [
        "Output against load",
        "Wind and sun left unused",
        "Prices over time",
        "Worst loading after an outage",
        "Status over time",
    ]
    output = drawn["Output against load"]
    loads = tables["buses"].groupby("timestamp").load_mw.sum()
    _, load = glyphs(output, "Line")
    np.testing.assert_allclose(load["y"][:-1:2], loads, atol=0.01)
    assert load["x"][:-1:2] == [time.timestamp() for time in loads.index]
    # Each fuel is in two pieces, with the failed snapshot marked between them.
    assert [len(area["xs"]) for area in glyphs(output, "Patches")] == [2] * 5
    assert glyphs(output, "VStrip")[0]["x0"] == [loads.index[FAILED].timestamp()]

    expect(page.locator(".state-name")).to_have_text("1 of 12 snapshots failed")
    for place in (".reason", "#units", "#unused", "#contingencies", "#not-certified"):
        expect(page.locator(place)).to_contain_text(MARKUP)
    expect(page.locator(".written")).to_contain_text("<script>")
    energy = tables["generators"].groupby("fuel").p_mw.sum() / 2
    assert rows(page, "#fuels")[0][:2] == ["Solar", f"{energy['solar']:.0f}"]
    assert [" ".join(cell.split()) for cell in rows(page, "#broken")[-1][:6]] == [
        *("Branch 2 20 → 30", "Flow", "1", ""),
        *("96.0 MVA 120.0%", "80.0 MVA"),
    ]
    assert (page.locator("img").count(), overflows(page)) == (0, False)
    assert requests == [mailed.as_uri()]

    page.locator(".chart").first.hover(position={"x": 290, "y": 100})
    expect(page.get_by_text("Capacity on: ")).to_be_visible()
