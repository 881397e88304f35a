"""What a chart shows. static/charts.js draws it, and its key is HTML.

No text of the user's goes into a chart, where the library would read `$$…$$` as a formula.
"""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time
from itertools import pairwise
from typing import Literal

DAY_MS = 86_400_000
MAX_CLOCK_TICKS = 9

_DAY = 86_400
_TICK_SECONDS = [60 * minutes for minutes in (1, 5, 15, 30, 60, 120, 180, 360, 720)]

# Each has its own colour and its own shape or dash, in static/charts.js and static/style.css.
Style = Literal[
    "main", "second", "third", "ink", "limit", "range",
    "promoted", "rejected", "superseded", "realised",
    "shade", "missing", "rollback", "by-hand",
    "area", "block", "alarm", "ribbon", "readout",
]  # fmt: skip


@dataclass(frozen=True)
class Layer:
    """A line, markers, a range from `y` to `y_end`, or marks of the chart's whole height.

    None in `y` breaks a line. A shaded span runs from `x` to `x_end`, and so does each value of a
    line or an area that has an `x_end`. A ribbon is spans along the chart's top, and a readout is
    spans that show nothing but their tips.
    """

    style: Style
    name: str | None  # in the key
    x: Sequence[float]
    y: Sequence[float | None] = ()
    x_end: Sequence[float] = ()
    y_end: Sequence[float | None] = ()
    tips: Sequence[str] = ()
    colour: str | None = None  # of what is filled: a variable of static/style.css


@dataclass(frozen=True)
class Chart:
    """One pair of axes, each named with its unit."""

    title: str
    x_label: str
    y_label: str
    layers: list[Layer]
    x_kind: Literal["time", "count"] = "count"
    x_range: tuple[float, float] | None = None
    x_ticks: list[tuple[float, str]] = field(default_factory=list)
    y_ticks: list[tuple[float, str]] = field(default_factory=list)
    y_log: bool = False
    y_from_zero: bool = False

    @property
    def key(self) -> list[Layer]:
        """The layers to explain: those that have a name and something to draw, figures first."""
        named = [layer for layer in self.layers if layer.name and _shows(layer)]
        return sorted(named, key=lambda layer: (not layer.tips, not layer.y))

    @property
    def is_empty(self) -> bool:
        """Whether there is no figure to draw, limits and marks aside."""
        return not any(layer.y and layer.style != "limit" for layer in self.key)

    def to_json(self) -> str:
        """Return JSON that is safe inside a script element."""
        layers = [
            vars(layer) | {"y": _short(layer.y), "y_end": _short(layer.y_end)}
            for layer in self.layers
            if _shows(layer)
        ]
        text = json.dumps(vars(self) | {"layers": layers}, separators=(",", ":"), allow_nan=False)
        return text.replace("<", "\\u003c")


def steps(name: str | None, limits: Mapping[int, float | None], width: float = 1) -> Layer:
    """Return a limit that has its own value at each place, and keeps it until the next."""
    edges = [place - width / 2 for place in limits]
    edges += [edge + width for edge in edges[-1:]]
    x = [edge for ends in pairwise(edges) for edge in ends]
    return Layer("limit", name, x, [value for value in limits.values() for _ in range(2)])


def on_axis(when: date | datetime) -> int:
    """Return a day, or a time as its own clock reads, in the milliseconds of a time axis."""
    reading = when if isinstance(when, datetime) else datetime.combine(when, time())
    return round(reading.replace(tzinfo=UTC).timestamp() * 1000)


def clock_ticks(start: int, end: int, offset_at: Callable[[float], int]) -> list[tuple[float, str]]:
    """Return ticks at round times of a clock, for an axis in seconds since 1970 in UTC.

    `offset_at` gives the seconds by which the clock is ahead. On such an axis, unlike that of
    `on_axis`, a change of the clock neither folds nor tears a line.
    """
    least = (end - start) / MAX_CLOCK_TICKS
    step = next((step for step in _TICK_SECONDS if step >= least), math.ceil(least / _DAY) * _DAY)
    first, last = start + offset_at(start), end + offset_at(end)
    ticks = {}
    for reading in range(first + -first % min(step, _DAY), last + 1, step):
        at = reading - offset_at(reading - offset_at(start))
        if at + offset_at(at) == reading:  # else it is in the hour that spring skips
            clock = datetime.fromtimestamp(reading, UTC)
            ticks[at] = f"{clock:%H:%M}" if reading % _DAY else f"{clock.day} {clock:%b}"
    return list(ticks.items())


def needs_log(values: Sequence[float | None]) -> bool:
    """Tell whether a linear axis would press the small values flat, and a log axis can hold all."""
    known = [value for value in values if value is not None]
    return bool(known) and min(known) > 0 and max(known) > 20 * min(known)


def _shows(layer: Layer) -> bool:
    return any(value is not None for value in layer.y) if layer.y else bool(layer.x)


def _short(values: Sequence[float | None]) -> list[float | None]:
    return [None if value is None else float(f"{value:.8g}") for value in values]
