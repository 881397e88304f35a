"""The example day as the files that an operator would have."""

import io
from datetime import date, timedelta
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from opfcore.arrays import Bools, Floats
from opfcore.errors import InputError
from opfcore.formats.grids import read_grid
from opfcore.inputs.example_day.fleet import Fleet
from opfcore.inputs.example_day.outages import branch_outages
from opfcore.inputs.example_day.series import STEPS_AN_HOUR, every_five_minutes, red_noise
from opfcore.inputs.loads.example import EXAMPLE_DAY, EXAMPLE_GRID, example_loads

ORIGINS = {
    "Published": "the synthetic grid and its hourly loads (Birchfield et al., CC BY 4.0)",
    "Made up": "wind, solar, commitment, offers, outages, forecast errors and five-minute detail",
}

_ZONE, _HISTORY_DAYS = "America/Chicago", 14
_STANDARD_TIME = np.timedelta64(6, "h")  # the packaged hours name no zone, and peak as Texas does
_TRIPS, _TRIP_MW = 2, (300, 800)
_SETTINGS = """\
# The operating day {day}, from seed {seed}.
{origins}
grid = "{grid}"
timezone = "{zone}"
switched_shunts = "all"

# The {days} days before
loads = "loads.csv"
generators = "generators.parquet"

# The day as expected. The folder actual/ has it as it went.
forecast = "forecast.csv"
plan = "plan.csv"
outages = "outages.csv"
"""


def write_example_day(
    folder: str | PathLike[str], day: date = EXAMPLE_DAY, seed: int = 0
) -> list[Path]:
    """Write a day of 2016 and return its files. None that holds something else is replaced."""
    contents = {Path(folder) / name: content for name, content in _contents(day, seed).items()}
    for path, content in contents.items():
        nearest = next(parent for parent in path.absolute().parents if parent.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file. Name a new or empty folder.")
        if path.is_symlink() or (path.exists() and (path.is_dir() or path.read_bytes() != content)):
            raise InputError(
                f"{path} is there already, and is not this example's. Name a new or empty folder."
            )
    for path, content in contents.items():
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            unfinished = path.with_name(f".{path.name}.partial")
            try:
                unfinished.write_bytes(content)
                unfinished.replace(path)
            finally:
                unfinished.unlink(missing_ok=True)
    return list(contents)


def _contents(day: date, seed: int) -> dict[str, bytes]:
    origins = "\n".join(f"# {kind}: {parts}." for kind, parts in ORIGINS.items())
    settings = _SETTINGS.format(
        day=day, seed=seed, origins=origins, grid=EXAMPLE_GRID, zone=_ZONE, days=_HISTORY_DAYS
    )
    files = {name: _encoded(name, table) for name, table in _tables(day, seed).items()}
    return files | {"settings.toml": settings.encode()}  # last, so it marks a whole example


def _tables(day: date, seed: int) -> dict[str, pd.DataFrame]:
    if not date(2016, 1, 1 + _HISTORY_DAYS) <= day <= date(2016, 12, 30):
        raise InputError(f"The example has no loads for {day}. Give 2016-01-15 to 2016-12-30.")
    grid, random = read_grid(EXAMPLE_GRID), np.random.default_rng([seed, day.toordinal()])
    fleet = Fleet.of(grid)
    midnights = pd.date_range(day - timedelta(_HISTORY_DAYS), day + timedelta(1), tz=_ZONE)
    # The hours end with the next midnight, up to which the day's last hour is interpolated.
    hours = pd.date_range(midnights[0], midnights[-1], freq="h")
    first = int(hours.searchsorted(midnights[-2]))
    past, today, count = slice(first), slice(first, -1), len(hours) - first - 1
    steps = pd.date_range(hours[first], periods=count * STEPS_AN_HOUR, freq="5min")

    packaged = example_loads()
    loads = packaged.p_mw[np.searchsorted(packaged.timestamps + _STANDARD_TIME, hours.values)]
    areas = loads.shape[1]
    expected_loads = loads.copy()
    expected_loads[today] *= (
        1 + 0.012 * red_noise(random, count, 1, 8) + 0.01 * red_noise(random, count, areas, 6)
    )
    actual_loads = every_five_minutes(loads[first:])
    actual_loads *= 1 + 0.002 * red_noise(random, len(steps), areas, 6)

    weather = fleet.weather(random, len(hours), 18)
    expected_weather = weather.copy()
    expected_weather[today] += 0.3 * fleet.weather(random, count, 6)
    actual_weather = every_five_minutes(weather[first:])
    actual_weather += 0.06 * fleet.weather(random, len(steps), 6)

    available = fleet.available_mw(hours, expected_weather)
    status = fleet.commitment(expected_loads.sum(axis=1), available)
    offers = fleet.cost_factors(random, len(midnights), 0.07)
    offers = offers[midnights.searchsorted(hours, side="right") - 1]
    actual_offers = offers[first] * fleet.cost_factors(random, 1, 0.01)
    actual_status = _with_trips(fleet, np.repeat(status[today], STEPS_AN_HOUR, axis=0), random)
    return {
        "loads.csv": _by_area(hours[past], loads[past]),
        "generators.parquet": _by_unit(
            fleet, hours[past], status[past], available[past], offers[past]
        ),
        "forecast.csv": _by_area(hours[today], expected_loads[today]),
        "plan.csv": _by_unit(fleet, hours[today], status[today], available[today], offers[today]),
        "outages.csv": branch_outages(grid, midnights, random),
        "actual/loads.csv": _by_area(steps, actual_loads),
        "actual/generators.parquet": _by_unit(
            fleet, steps, actual_status, fleet.available_mw(steps, actual_weather), actual_offers
        ),
    }


def _with_trips(fleet: Fleet, status: Bools, random: np.random.Generator) -> Bools:
    """Lose large units that were to run all day, each from some time until the day's end."""
    large = (_TRIP_MW[0] <= fleet.p_max_mw) & (fleet.p_max_mw <= _TRIP_MW[1])
    running = large & np.isin(fleet.fuel, ("coal", "ng")) & status.all(axis=0)
    for unit in random.choice(np.flatnonzero(running), _TRIPS, replace=False):
        status[random.integers(len(status) // 4, 5 * len(status) // 6) :, unit] = False
    return status


def _by_area(times: pd.DatetimeIndex, p_mw: Floats) -> pd.DataFrame:
    areas = {f"Area {column + 1}": p_mw[:, column].round(2) for column in range(p_mw.shape[1])}
    return pd.DataFrame({"timestamp": times, **areas})


def _by_unit(
    fleet: Fleet, times: pd.DatetimeIndex, status: Bools, p_max_mw: Floats, cost_factor: Floats
) -> pd.DataFrame:
    columns = {
        "generator": fleet.number,
        "status": status.astype(np.int8),
        "p_min_mw": fleet.p_min_mw.round(2),
        "p_max_mw": p_max_mw.round(2),
        "cost_factor": cost_factor.round(4),
    }
    long = {name: np.broadcast_to(value, status.shape).ravel() for name, value in columns.items()}
    return pd.DataFrame({"timestamp": times.repeat(len(fleet.number)), **long})


def _encoded(name: str, table: pd.DataFrame) -> bytes:
    if name.endswith(".parquet"):
        content = io.BytesIO()
        table.to_parquet(content, index=False)
        return content.getvalue()
    stamps = {
        str(column): table[column].map(lambda moment: moment.isoformat(timespec="minutes"))
        for column in table.select_dtypes("datetimetz")
    }
    return table.assign(**stamps).to_csv(index=False, lineterminator="\n").encode()
