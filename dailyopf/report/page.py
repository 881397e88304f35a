"""The report as one file of HTML, which has its style, scripts and figures inside it."""

import base64
import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dailyopf.dashboard.chart import Chart
from dailyopf.dashboard.rendering import LIBRARY_SCRIPTS, STATIC, new_environment
from dailyopf.report import answers, charts, wording
from dailyopf.report.figures import Figures, read_figures
from dailyopf.report.limits import BRANCH_KINDS
from dailyopf.report.thinning import MAX_UNTHINNED
from dailyopf.store.dispatch_tables import REPORT
from dailyopf.store.home import write_whole
from opfcore.arrays import Floats
from opfcore.errors import InputError

MIN_UNUSED_MW = 0.5  # an interior-point solver stops just short of a limit


def write_report(folder: Path) -> Path:
    """Write the page beside the tables of a `solve`, and return it."""
    page, html = folder / REPORT, render(read_figures(folder))
    try:
        write_whole(page, html)
    except OSError as error:
        raise InputError(
            f"{page} cannot be written ({error.strerror}). Copy the tables to another folder."
        ) from error
    return page


def render(figures: Figures) -> str:
    """Return the page."""
    results, timeline = figures.results, figures.results.timeline
    # Each snapshot's sum, so that many units that stop just short do not add up to a finding.
    unused = np.sum([np.zeros(len(timeline)), *figures.supply.unused.values()], axis=0)
    spills = bool((unused > MIN_UNUSED_MW).any())
    drawn = _charts(figures, spills=spills)
    paths = (*LIBRARY_SCRIPTS, STATIC / "charts.js") if drawn else ()
    scripts = [path.read_text(encoding="utf-8") for path in paths]
    environment = new_environment(Path(__file__).with_name("templates"))
    environment.filters.update(number=wording.number, counted=wording.counted, records=_records)
    environment.globals.update(wording=wording, peak=_peak, branch_kinds=BRANCH_KINDS)
    return environment.get_template("report.html").render(
        figures=figures,
        timeline=timeline,
        snapshots=results.snapshots,
        # A folder's name need not be UTF-8.
        folder=results.source.folder.name.encode(errors="replace").decode(),
        energy_unit="MWh" if len(timeline) > 1 else "MW",
        counts=answers.status_counts(results),
        stretches=answers.stretches_not_certified(results),
        versions=answers.versions(results),
        unused=unused,
        spills=spills,
        is_thinned=len(timeline) > MAX_UNTHINNED,
        charts=drawn,
        style=(STATIC / "style.css").read_text(encoding="utf-8"),
        scripts=scripts,
        allowed_scripts=" ".join(map(_hash, scripts)) or "'none'",
    )


def _charts(figures: Figures, *, spills: bool) -> dict[str, Chart]:
    """One snapshot has no course over time, and its page needs no script."""
    if len(figures.results.timeline) == 1:
        return {}
    makers = {
        "output": charts.output_chart,
        "unused": spills and charts.unused_chart,
        "prices": figures.prices and charts.price_chart,
        "contingencies": charts.contingency_chart,
        "status": charts.status_chart,
    }
    return {name: make(figures) for name, make in makers.items() if callable(make)}


def _records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _peak(series: Floats) -> int | None:
    return None if np.isnan(series).all() else int(np.nanargmax(series))


def _hash(script: str) -> str:
    """The page's policy names its scripts by their hashes, so the browser runs no other."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
