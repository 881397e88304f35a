"""Records written directly, for histories that real runs would take too long to make."""

import math
from datetime import UTC, date, datetime, timedelta

from dailyopf.store import records
from dailyopf.store.settings import Settings

FIRST_DAY = date(2020, 8, 1)
ZONE = "America/Chicago"


def day(number):
    return FIRST_DAY + timedelta(days=number - 1)


def run_time(number):
    """06:05 in Chicago, on the day before."""
    return datetime(2020, 7, 31, 11, 5, tzinfo=UTC) + timedelta(days=number - 1)


def curve(start, hours):
    return records.LoadCurve(
        times=[start + timedelta(hours=hour) for hour in range(hours)],
        total_mw=[200 + 40 * math.sin(hour * math.pi / 12) for hour in range(hours)],
    )


def add_version(home, number, verdict="promoted", model="north", **changed):
    """Store the version for `day(number)`, and make it champion if it was promoted."""
    midnight = run_time(number) + timedelta(hours=17, minutes=55)
    fields = {
        "model": model,
        "version": number,
        "key": str(number),
        "day": day(number),
        "timezone": ZONE,
        "created_at": run_time(number),
        "verdict": verdict,
        "reason": f"The gate's reason for {number}.",
        "checks": [records.Check(name="gap", passed=verdict != "rejected", detail="A detail.")],
        "metrics": {"gap_mean_pct": 0.02, "certified_share": 0.975, "speedup": 80.0},
        "curves": [{"loss": 1 / epoch} for epoch in range(1, 30)],
        "window": curve(midnight - timedelta(days=3), 72),
        "voltage": records.VoltageProfile(
            bus=[9001, 7, 120],
            lowest=[0.97, 1.0, 1.01],
            mean=[0.98, 1.01, 1.02],
            highest=[0.99, 1.02, 1.03],
            lower_limit=[0.95, None, 0.95],
            upper_limit=[1.05, None, 1.05],
        ),
        "seconds": {"label": 20.0, "train": 45.0},
        "weights_hash": "weights",
        "inputs": records.Provenance(
            grid="north.m", grid_hash="grid", buses=3, generators=2, branches=3, data_hash="data"
        ),
        "settings": Settings(timezone=ZONE).public(),
    }
    record = records.Version(**fields | changed)
    records.write(home, record)
    if verdict == "promoted":
        change_champion(home, number, "gate", record.created_at + timedelta(seconds=1), model)
    return record


def score(home, record, **metrics):
    realised = records.Realised(
        scored_at=record.created_at + timedelta(days=2),
        loads_hash="actual",
        metrics=metrics,
        drift={"outside_share": 0.25},
        actual=curve(record.window.times[-1] + timedelta(hours=1), 24),
    )
    records.write(home, record.model_copy(update={"realised": realised}))


def change_champion(home, version, kind, time, model="north", reason="The reason."):
    history = records.read_champion(home, model)
    change = records.Change(
        time=time, kind=kind, version=version, previous=history.version, reason=reason
    )
    records.write(home, records.Champion(model=model, changes=[*history.changes, change]))


def add_failure(home, number, model="north", message="The loads end too early.", **changed):
    fields = {"time": run_time(number), "day": day(number), "stage": "ingest", "kind": "input"}
    records.write(home, records.Failure(model=model, message=message, **fields | changed))
