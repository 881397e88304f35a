"""The overview's charts: each figure over the days, against the gate."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from itertools import pairwise

from dailyopf.dashboard import wording
from dailyopf.dashboard.chart import DAY_MS, Chart, Layer, Style, needs_log, on_axis, steps
from dailyopf.dashboard.status import GridStatus
from dailyopf.dashboard.summary import Figures, Summary

MAX_TICKS = 5
VERDICTS: dict[Style, str] = {
    "promoted": "Held out, promoted",
    "rejected": "Held out, rejected",
    "superseded": "Held out, superseded",
}


@dataclass(frozen=True)
class Trend:
    """One figure to follow, in the unit of its axis."""

    title: str
    quantity: str
    unit: str
    value: Callable[[Figures], float | None]
    threshold: Callable[[Summary], float | None] = lambda row: None
    threshold_name: str | None = None


def _percent(fraction: float | None) -> float | None:
    return None if fraction is None else 100 * fraction


TRENDS = (
    Trend(
        "Cost gap",
        "Mean gap",
        "%",
        lambda figures: figures.gap_pct,
        lambda row: row.max_gap_pct,
        "Gate: at most",
    ),
    Trend(
        "Certified without the solver",
        "Snapshots",
        "%",
        lambda figures: _percent(figures.certified_share),
        lambda row: _percent(row.min_certified_share),
        "Gate: at least",
    ),
    Trend("Speed-up over the solver", "Speed-up", "×", lambda figures: figures.speedup),
)
SECURE_TRENDS = (
    Trend(
        "Secure without the solver",
        "Snapshots",
        "%",
        lambda figures: _percent(figures.secure_share),
        lambda row: _percent(row.security.min_secure_share if row.security else None),
        "Gate: at least",
    ),
    Trend("Cost of security", "Extra cost", "%", lambda figures: figures.security_cost_pct),
    Trend("Watched pairs", "Branch and outage", " pairs", lambda figures: figures.watched_pairs),
)


def trend_charts(grid: GridStatus) -> list[Chart]:
    """Return the charts of a grid that has versions."""
    timeline = _Timeline(grid)
    trends = (*TRENDS, *SECURE_TRENDS) if grid.has_secure_runs else TRENDS
    return [timeline.chart(trend) for trend in trends]


def is_long(grid: GridStatus) -> bool:
    """Tell whether a history needs wide charts, in which lines would hide the points."""
    return len(grid.versions) > 60


class _Timeline:
    """Places versions by operating day, or by number if none of them has a day."""

    def __init__(self, grid: GridStatus) -> None:
        self.grid = grid
        days = {row.version: on_axis(row.day) for row in grid.versions if row.day}
        self.by_day = bool(days)
        self.place = days or {row.version: row.version for row in grid.versions}
        self.step = DAY_MS if days else 1
        placed = (row for row in grid.versions if row.version in self.place)
        self.rows = sorted(placed, key=lambda row: (self.place[row.version], row.version))

    def chart(self, trend: Trend) -> Chart:
        held_out = {row.version: trend.value(row.held_out) for row in self.rows}
        realised = {row.version: trend.value(row.realised) for row in self.rows if row.realised}
        thresholds = {self.place[row.version]: trend.threshold(row) for row in self.rows}
        lines = [self._line("main", held_out), self._line("second", realised)]
        layers = [
            *self._events(),
            steps(trend.threshold_name, thresholds, self.step),
            *([] if is_long(self.grid) else lines),
            *(
                self._markers(style, name, held_out, trend.unit, verdict=style)
                for style, name in VERDICTS.items()
            ),
            self._markers("realised", "On actual loads", realised, trend.unit),
        ]
        log = needs_log([value for layer in layers for value in layer.y])
        first, last = min(self.place.values()), max(self.place.values())
        margin = max(self.step / 2, (last - first) / 50)
        return Chart(
            title=trend.title,
            x_label="Operating day" if self.by_day else "Version",
            y_label=f"{trend.quantity} ({trend.unit.strip()}{', log scale' if log else ''})",
            layers=layers,
            x_kind="time" if self.by_day else "count",
            x_range=(first - margin, last + margin),
            x_ticks=self._day_ticks(),
            y_log=log,
            y_from_zero=trend.threshold_name is None,
        )

    def _line(self, style: Style, values: dict[int, float | None]) -> Layer:
        """Join consecutive days, through the latest version of each."""
        latest = {self.place[version]: value for version, value in values.items()}
        for before, after in pairwise(list(latest)):
            if after - before > self.step:
                latest[before + self.step] = None
        x = sorted(latest)
        return Layer(style, None, x, [latest[place] for place in x])

    def _markers(
        self,
        style: Style,
        name: str,
        values: dict[int, float | None],
        unit: str,
        verdict: str | None = None,
    ) -> Layer:
        rows = [
            row
            for row in self.rows
            if values.get(row.version) is not None and verdict in (None, row.verdict)
        ]
        return Layer(
            style,
            name,
            x=[self.place[row.version] for row in rows],
            y=[values[row.version] for row in rows],
            tips=[
                f"Version {row.version}{f', {row.day}' if row.day else ''}. "
                f"{name}: {wording.figure(values[row.version], unit)}"
                for row in rows
            ],
        )

    def _events(self) -> list[Layer]:
        def places(*kinds: str) -> list[int]:
            changes = (change for change in self.grid.changes if change.kind in kinds)
            return [self.place[c.version] for c in changes if c.version in self.place]

        missing = self.grid.missing_days
        return [
            Layer(
                "missing",
                "No version",
                x=[on_axis(days.first) - DAY_MS / 2 for days in missing],
                x_end=[on_axis(days.last) + DAY_MS / 2 for days in missing],
            ),
            Layer("rollback", "Restored by rollback", places("rollback")),
            Layer("by-hand", "Promoted by hand", places("promote", "outside")),
        ]

    def _day_ticks(self) -> list[tuple[float, str]]:
        """Tick whole days over a short span, where the library would tick hours."""
        first, last = self.rows[0].day, self.rows[-1].day
        if not first or not last or (last - first).days > 60:
            return []
        span = (last - first).days
        days = (first + timedelta(days=n) for n in range(0, span + 1, span // MAX_TICKS + 1))
        return [(on_axis(day), f"{day.day} {day:%b}") for day in days]
