"""The charts of one version."""

from datetime import datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

from dailyopf.dashboard import wording
from dailyopf.dashboard.chart import Chart, Layer, Style, clock_ticks, needs_log, on_axis, steps
from dailyopf.store.infeasible import clock_span
from dailyopf.store.records import LoadCurve, Version, VoltageProfile

# The figures of an epoch that are drawn: each one's title, quantity and unit.
TRAINING_CURVES = {
    "warm_up_loss": ("Warm-up loss", "Loss", "no unit"),
    "loss": ("Training loss", "Loss", "no unit"),
    "violation_pu": ("Mean worst violation", "Violation", "p.u."),
}
BUS_TICKS = 6


def load_chart(record: Version) -> Chart:
    """Return the total load that the model learned from, and that of its operating day."""
    zone = ZoneInfo(record.timezone)

    def line(style: Style, name: str, curve: LoadCurve) -> Layer:
        times = [time.astimezone(zone) for time in curve.times]
        tips = [
            f"{time:%Y-%m-%d %H:%M %Z}: {wording.figure(load, ' MW')}"
            for time, load in zip(times, curve.total_mw, strict=True)
        ]
        return Layer(style, name, [on_axis(time) for time in times], curve.total_mw, tips=tips)

    layers = [
        line("main", "Training window", record.window),
        line("third", "Forecast", record.forecast),
        line("second", "Actual load", record.realised.actual if record.realised else LoadCurve()),
    ]
    if record.day:
        start, end = on_axis(record.day), on_axis(record.day + timedelta(days=1))
        layers.insert(0, Layer("shade", "Operating day", [start], x_end=[end]))
    places = [x for layer in layers for x in (*layer.x, *layer.x_end)]
    return Chart(
        title="Load window and operating day",
        x_label=f"Time ({record.timezone})",
        y_label="Total load (MW)",
        layers=layers,
        x_kind="time",
        x_range=(min(places), max(places)) if len(set(places)) > 1 else None,
    )


def plan_chart(record: Version) -> Chart | None:
    """Return the capacity that is on against the forecast, if the day had a plan."""
    given, zone = record.inputs.operating_day, ZoneInfo(record.timezone)
    if not (given and given.capacity.times):
        return None
    times, capacity = given.capacity.times, given.capacity.total_mw
    by_time = dict(zip(record.forecast.times, record.forecast.total_mw, strict=True))
    forecast = [by_time.get(time) for time in times]
    starts = [int(time.timestamp()) for time in times]
    ends = [*starts[1:], starts[-1] + min((b - a for a, b in pairwise(starts)), default=3600)]

    def tip(start: int, end: int, most: float, load: float | None) -> str:
        span = (datetime.fromtimestamp(second, zone) for second in (start, end))
        margin = None if load is None else most - load
        figures = {"Planned capacity": most, "Forecast": load, "Margin": margin}
        lines = (f"{name}: {wording.figure(mw, ' MW')}" for name, mw in figures.items())
        return "\n".join([clock_span(next(span), next(span), record.timezone), *lines])

    def offset_at(second: float) -> int:
        return int(
            (datetime.fromtimestamp(second, zone).utcoffset() or timedelta()).total_seconds()
        )

    layers = [
        Layer("area", "Planned capacity", starts, capacity, ends, [0] * len(ends), colour="range"),
        Layer(
            "alarm",
            "No AC dispatch",
            [hour.start.timestamp() for hour in record.infeasible],
            x_end=[hour.end.timestamp() for hour in record.infeasible],
            colour="failed",
        ),
        Layer("ink", "Forecast", starts, forecast, ends),
        Layer(
            "readout", None, starts, x_end=ends, tips=[*map(tip, starts, ends, capacity, forecast)]
        ),
    ]
    return Chart(
        title="The day's plan: the capacity that is on, against the forecast",
        x_label=f"Time ({record.timezone})",
        y_label="Power (MW)",
        layers=layers,
        x_range=(starts[0], ends[-1]),
        x_ticks=clock_ticks(starts[0], ends[-1], offset_at),
        y_from_zero=True,
    )


def training_charts(record: Version) -> list[Chart]:
    """Return the curves of training, but for a phase that it did not have."""
    charts = []
    for name, (title, quantity, unit) in TRAINING_CURVES.items():
        epochs = [epoch for epoch, figures in enumerate(record.curves, start=1) if name in figures]
        values = [record.curves[epoch - 1][name] for epoch in epochs]
        log = needs_log(values)
        tips = [
            f"Epoch {epoch}: {wording.figure(value)}"
            for epoch, value in zip(epochs, values, strict=True)
        ]
        charts.append(
            Chart(
                title=title,
                x_label="Epoch",
                y_label=f"{quantity} ({unit}{', log scale' if log else ''})",
                layers=[Layer("main", title, epochs, values, tips=tips)],
                y_log=log,
                y_from_zero=name == "violation_pu",
            )
        )
    return [chart for chart in charts if not chart.is_empty]


def voltage_chart(profile: VoltageProfile) -> Chart:
    """Return each bus's voltage. Buses are evenly spaced, since their numbers can be far apart."""
    order = sorted(range(len(profile.bus)), key=profile.bus.__getitem__)
    x = list(range(len(order)))
    tips = [
        f"Bus {profile.bus[row]}: {profile.lowest[row]:.3f} to {profile.highest[row]:.3f} p.u."
        for row in order
    ]
    return Chart(
        title="Voltage profile",
        x_label="Bus number",
        y_label="Voltage (p.u.)",
        layers=[
            Layer(
                "range",
                "Lowest to highest",
                x,
                y=[profile.lowest[row] for row in order],
                y_end=[profile.highest[row] for row in order],
            ),
            steps("Limits", dict(enumerate(profile.upper_limit[row] for row in order))),
            steps(None, dict(enumerate(profile.lower_limit[row] for row in order))),
            Layer("promoted", "Mean", x, [profile.mean[row] for row in order], tips=tips),
        ],
        x_ticks=[
            (at, str(profile.bus[order[at]])) for at in x[:: (len(x) - 1) // BUS_TICKS + 1 or 1]
        ],
    )
