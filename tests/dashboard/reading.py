"""Reading a page in the browser."""

from playwright.sync_api import expect

_CHARTS = """() => {
    const plots = Bokeh.index.roots.filter(({ model }) => model.data_renderers);
    const describe = ({ glyph, data_source: source }) => ({
        kind: glyph.marker?.value ?? glyph.type,
        ...Object.fromEntries(source.columns().map((name) => [name, [...source.get(name)]])),
    });
    return Object.fromEntries(plots.map(({ el, model }) => [
        el.closest("figure").querySelector("h3").textContent,
        {
            axes: [model.below[0].axis_label, model.left[0].axis_label],
            glyphs: model.data_renderers.map(describe),
        },
    ]));
}"""


def charts(page):
    """Wait for the charts, and return what the library holds: by title, each glyph's data."""
    page.wait_for_load_state()
    expect(page.locator(".chart:not([data-drawn])")).to_have_count(0)
    return page.evaluate(_CHARTS)


def glyphs(chart, kind):
    return [glyph for glyph in chart["glyphs"] if glyph["kind"] == kind]


def rows(page, table):
    """Return the text of a table's body, cell by cell."""
    return page.locator(f"{table} tbody tr").evaluate_all(
        "rows => rows.map(row => [...row.cells].map(cell => cell.innerText.trim()))"
    )


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")
