"""The report's charts. Time runs in UTC and is labelled by the clock, so no hour is drawn twice."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dailyopf.dashboard.chart import Chart, Layer, Style, clock_ticks
from dailyopf.report import wording
from dailyopf.report.answers import status_counts
from dailyopf.report.figures import Figures
from dailyopf.report.results import Results
from dailyopf.report.thinning import Steps, spans, thin
from dailyopf.report.timeline import Timeline
from opfcore.arrays import Bools, Floats
from opfcore.problem.status import Status

LANE = 0.35  # half of a lane's height


def output_chart(figures: Figures) -> Chart:
    """Return the output, stacked by fuel, against the load."""
    results, supply = figures.results, figures.supply
    steps = thin(results.timeline, figures.load, supply.total)
    running = {fuel: mw for fuel, mw in supply.output.items() if np.nansum(np.abs(mw)) > 0}
    told = {"Load": figures.load, "Capacity on": supply.capacity}
    told |= {fuel.capitalize(): mw for fuel, mw in reversed(running.items())}
    layers = [
        *_stack(steps, running),
        _line(steps, "third", "Capacity on", supply.capacity),
        _line(steps, "ink", "Load", figures.load),
        *_faults(results),
        _readout(results, steps, told, "{:,.0f} MW"),
    ]
    title = "Output against load" if np.isfinite(figures.load).any() else "Total output"
    return _over_time(results.timeline, title, "Power (MW)", layers)


def unused_chart(figures: Figures) -> Chart:
    """Return what wind and sun could have given beyond their output."""
    results, unused = figures.results, figures.supply.unused
    steps = thin(results.timeline, np.sum([*unused.values()], axis=0))
    told = {fuel.capitalize(): mw for fuel, mw in unused.items()}
    layers = [
        *_stack(steps, unused),
        *_faults(results),
        _readout(results, steps, told, "{:,.1f} MW"),
    ]
    return _over_time(results.timeline, "Wind and sun left unused", "Power (MW)", layers)


def price_chart(figures: Figures) -> Chart:
    """Return the mean price, inside the range of the buses'."""
    results, prices = figures.results, figures.prices
    assert prices
    steps = thin(results.timeline, prices.mean, prices.lowest, prices.highest)
    told = {"Highest": prices.highest, "Mean": prices.mean, "Lowest": prices.lowest}
    layers = [
        _area(steps, "range", "Lowest to highest bus", prices.lowest, prices.highest),
        _line(steps, "main", "Mean, weighted by load", prices.mean),
        *_faults(results),
        _readout(results, steps, told, "{:,.2f}"),
    ]
    chart = _over_time(results.timeline, "Prices over time", "Price a MWh", layers)
    return replace(chart, y_from_zero=False)


def contingency_chart(figures: Figures) -> Chart:
    """Return the highest loading that any outage would bring."""
    results, timeline = figures.results, figures.results.timeline
    worst = results.snapshots.worst_contingency_percent.to_numpy()
    steps, whole = thin(timeline, worst), [int(timeline.starts[0]), int(timeline.ends[-1])]
    insecure = results.snapshots.secure.eq(False).to_numpy(bool, na_value=False)
    layers = [
        _marks(timeline, insecure, "ribbon", "Not secure", "warn"),
        Layer("limit", "Rating after an outage", whole, [100, 100]),
        _line(steps, "main", "Worst loading", worst),
        _readout(results, steps, {"Worst loading": worst}, "{:,.1f}%"),
    ]
    chart = _over_time(timeline, "Worst loading after an outage", "Loading (%)", layers)
    return replace(chart, y_from_zero=False)


def status_chart(figures: Figures) -> Chart:
    """Return a lane for each status, marked wherever a snapshot has it."""
    results, timeline = figures.results, figures.results.timeline
    layers, lanes = [], []
    for lane, (status, count) in enumerate(status_counts(results).items()):
        groups = spans(timeline, results.having(status))
        layers.append(
            Layer(
                "block",
                f"{status.capitalize()}: {count:,}",
                x=[int(timeline.starts[rows[0]]) for rows in groups],
                x_end=[int(timeline.ends[rows[-1]]) for rows in groups],
                y=[-lane - LANE] * len(groups),
                y_end=[-lane + LANE] * len(groups),
                tips=[
                    f"{wording.between(timeline, rows[0], rows[-1])}: {len(rows):,} {status}"
                    for rows in groups
                ],
                colour=status,
            )
        )
        lanes.append((float(-lane), status.capitalize()))
    version = results.snapshots.version.to_numpy(int, na_value=0)
    changes = spans(timeline, np.r_[False, np.diff(version) != 0])
    at = [int(timeline.starts[rows[0]]) for rows in changes]
    layers.append(Layer("by-hand", "Another model version takes over", at))
    chart = _over_time(timeline, "Status over time", "Status", layers)
    return replace(chart, y_from_zero=False, y_ticks=lanes)


def _over_time(timeline: Timeline, title: str, y_label: str, layers: list[Layer]) -> Chart:
    start, end = int(timeline.starts[0]), int(timeline.ends[-1])
    return Chart(
        title=title,
        x_label=f"Time ({timeline.clock})",
        y_label=y_label,
        layers=layers,
        x_range=(start, end),
        x_ticks=clock_ticks(start, end, timeline.offset_at),
        y_from_zero=True,
    )


def _line(steps: Steps, style: Style, name: str, series: Floats) -> Layer:
    return Layer(style, name, steps.starts, steps.of(series), steps.ends)


def _area(steps: Steps, colour: str, name: str, start: Floats, end: Floats) -> Layer:
    y, y_end = steps.of(start), steps.of(end)
    return Layer("area", name, steps.starts, y, steps.ends, y_end, colour=colour)


def _stack(steps: Steps, by_fuel: Mapping[str, Floats]) -> list[Layer]:
    """What draws power, such as storage that charges, hangs below the axis."""
    layers, above, below = [], np.zeros(1), np.zeros(1)
    for fuel, mw in by_fuel.items():
        base = np.where(mw < -0.5, below, above) + 0 * mw
        layers.append(_area(steps, fuel, fuel.capitalize(), base, base + mw))
        above, below = above + mw.clip(0), below + mw.clip(max=0)
    return layers


def _faults(results: Results) -> list[Layer]:
    """A relaxed snapshot has figures, which shading would hide."""
    styles: dict[Status, Style] = {Status.RELAXED: "ribbon", Status.FAILED: "alarm"}
    return [
        _marks(results.timeline, results.having(status), style, status.capitalize(), status)
        for status, style in styles.items()
    ]


def _marks(timeline: Timeline, marked: Bools, style: Style, name: str, colour: str) -> Layer:
    groups = spans(timeline, marked)
    starts = [int(timeline.starts[rows[0]]) for rows in groups]
    ends = [int(timeline.ends[rows[-1]]) for rows in groups]
    return Layer(style, name, starts, x_end=ends, colour=colour)


def _readout(results: Results, steps: Steps, series: Mapping[str, Floats], form: str) -> Layer:
    status = results.snapshots.status.to_numpy()

    def tip(row: int) -> str:
        known = {name: values[row] for name, values in series.items() if np.isfinite(values[row])}
        lines = (f"{name}: {form.format(value)}" for name, value in known.items())
        return "\n".join([f"{results.timeline.moment(row)}, {status[row]}", *lines])

    return Layer("readout", None, steps.starts, x_end=steps.ends, tips=[*map(tip, steps.rows)])
