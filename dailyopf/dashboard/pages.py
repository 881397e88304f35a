"""The HTML of the overview and of a version's page."""

from datetime import date
from functools import cache
from urllib.parse import quote

from jinja2 import Environment

from dailyopf.dashboard import details
from dailyopf.dashboard.rendering import new_environment
from dailyopf.dashboard.status import GridStatus, MissingDays, StatusFile, ready_reason
from dailyopf.dashboard.summary import Summary, summarise
from dailyopf.dashboard.trends import is_long, trend_charts
from dailyopf.store.clock import moment
from dailyopf.store.infeasible import clock_span
from dailyopf.store.records import Version
from opfcore.problem.status import MODEL_STATUSES


def overview(status: StatusFile, design: str) -> str:
    """Return index.html. `design` tells browsers when their copy of the scripts is out of date."""
    return (
        _environment().get_template("overview.html").render(status=status, design=design, root="")
    )


def version_page(record: Version, design: str) -> str:
    """Return a version's page, which depends on no other version."""
    return (
        _environment()
        .get_template("version.html")
        .render(
            record=record,
            summary=summarise(record),
            load_chart=details.load_chart(record),
            plan_chart=details.plan_chart(record),
            training_charts=details.training_charts(record),
            voltage_chart=details.voltage_chart(record.voltage),
            design=design,
            root="../../",
        )
    )


def version_path(model: str, version: int) -> str:
    """Return where a version's page lies in the dashboard's folder."""
    return f"versions/{model}/{version}.html"


def _history(grid: GridStatus) -> list[Summary | MissingDays]:
    """Return the rows of the history: versions and gaps, the latest day first."""

    def order(row: Summary | MissingDays) -> tuple[date, int]:
        if isinstance(row, MissingDays):
            return row.first, 0
        return row.day or row.created_at.date(), row.version

    rows: list[Summary | MissingDays] = [*grid.versions, *grid.missing_days]
    return sorted(rows, key=order, reverse=True)


def _later_changes(grid: GridStatus) -> dict[int | None, str]:
    """Return, by version, the last thing that people did to it after the gate."""
    marks: dict[int | None, str] = {}
    for change in grid.changes:
        if change.kind == "rollback":
            marks |= {change.previous: "Rolled back", change.version: "Restored"}
        elif change.kind != "gate":
            marks[change.version] = "Promoted by hand"
    return marks


@cache
def _environment() -> Environment:
    environment = new_environment()
    environment.filters["moment"] = moment
    environment.tests["web_address"] = lambda url: str(url).startswith(("http://", "https://"))
    environment.globals.update(
        clock_span=clock_span,
        history=_history,
        is_long=is_long,
        statuses=MODEL_STATUSES,
        later_changes=_later_changes,
        ready_reason=ready_reason,
        trend_charts=trend_charts,
        version_url=lambda model, version: quote(version_path(model, version)),
    )
    return environment
