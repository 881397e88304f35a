from datetime import UTC, datetime

from dailyopf.dashboard.details import plan_chart
from dailyopf.store import records
from tests.dashboard.written import add_version, curve


def test_the_plan_is_drawn_against_the_forecast_with_the_hours_that_have_no_dispatch(home):
    record = add_version(home, 1)
    assert plan_chart(record) is None

    forecast = curve(datetime(2020, 11, 1, 5, tzinfo=UTC), 25)  # the clock goes back
    times = forecast.times
    given = records.OperatingDay(capacity=records.LoadCurve(times=times, total_mw=[230] * 25))
    changed = {
        "forecast": forecast,
        "inputs": record.inputs.model_copy(update={"operating_day": given}),
        "infeasible": [records.InfeasibleHour(start=times[6], end=times[7], reason="")],
    }
    chart = plan_chart(record.model_copy(update=changed))
    capacity, infeasible, load, readout = chart.layers
    assert (capacity.y, load.y) == ([230] * 25, forecast.total_mw)
    assert (infeasible.x, infeasible.x_end) == ([times[6].timestamp()], [times[7].timestamp()])
    assert readout.tips[6].splitlines()[::3] == ["05:00 to 06:00 CST", "Margin: -10 MW"]
    assert [((at - load.x[0]) / 3600, label) for at, label in chart.x_ticks[::4]] == [
        (0, "1 Nov"),
        (13, "12:00"),
        (25, "2 Nov"),
    ]
