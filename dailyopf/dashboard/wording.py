"""Figures and durations as people read them."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

NOTHING = "–"


def figure(value: float | None, unit: str = "") -> str:
    """Return about three significant digits and the unit."""
    if value is None:
        return NOTHING
    return (f"{value:,.0f}" if abs(value) >= 999.5 else f"{value + 0.0:.3g}") + unit


def gap(percent: float | None) -> str:
    """Return a cost gap, with the same decimals in every row."""
    return NOTHING if percent is None else f"{round(percent, 4) + 0.0:.4f}%"


def cost(percent: float | None) -> str:
    """Return what security adds to the cost."""
    return NOTHING if percent is None else f"{round(percent, 2) + 0.0:.2f}%"


def change(percent: float | None) -> str:
    """Return a rise or a fall, with its sign."""
    return NOTHING if percent is None else f"{round(percent, 1) + 0.0:+.1f}%"


def share(fraction: float | None) -> str:
    """Return a share in percent, rounded down so that 100% means all."""
    if fraction is None:
        return NOTHING
    return f"{math.floor(round(fraction * 1000, 6)) / 10:g}%"


def duration(seconds: float) -> str:
    """Return a run time."""
    if seconds < 59.95:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def dotted(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield nested settings under their dotted names."""
    for name, value in settings.items():
        if isinstance(value, dict) and value:
            yield from dotted(value, f"{prefix}{name}.")
        elif value is None or value in ([], {}):
            yield prefix + name, NOTHING
        elif isinstance(value, list):
            yield prefix + name, ", ".join(map(str, value))
        else:
            yield prefix + name, str(value).lower() if isinstance(value, bool) else str(value)
