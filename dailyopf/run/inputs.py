"""What a run was asked for, and everything that its model may learn from."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cached_property

import numpy as np

from dailyopf.run.sources import example_table, table_from
from dailyopf.store.home import Home
from dailyopf.store.keys import key_of
from dailyopf.store.naming import model_name, with_home_grid
from dailyopf.store.records import InfeasibleHour, LoadCurve
from dailyopf.store.settings import Settings
from opfcore.arrays import Floats, fingerprint
from opfcore.grid.model import Grid
from opfcore.grid.shunts import SwitchedShunts
from opfcore.inputs.loads.example import EXAMPLE_GRID
from opfcore.inputs.loads.table import LoadTable, Times
from opfcore.inputs.sampling import Infeasible
from opfcore.problem.contingencies import Security
from opfcore.problem.snapshots import Snapshots

_CURVE_POINTS = 1500


@dataclass(frozen=True, eq=False)
class Request:
    """What was asked for, with the grid and the model's name settled."""

    settings: Settings
    grid: str
    name: str
    is_example: bool

    @classmethod
    def of(cls, home: Home, settings: Settings) -> "Request":
        """A grid that was left out is the home's only one, or else the example's."""
        settings.require_trainable()
        known = with_home_grid(home, settings)
        grid = known.grid or EXAMPLE_GRID
        bare = not (
            settings.grid or settings.loads.files or settings.forecast or settings.timed_inputs
        )
        name = known.name or model_name(grid)
        settled = known.model_copy(update={"grid": grid})
        return cls(settled, grid, name, is_example=bare and grid == EXAMPLE_GRID)

    def actual_loads(self) -> LoadTable | None:
        """Return all the actual loads, of any day."""
        if self.is_example:
            return example_table()
        files = self.settings.loads.files
        return table_from(files, self.settings) if files else None


@dataclass(frozen=True, eq=False)
class DayInputs:
    """What was known before the day. Without history or forecast, draws are uniform."""

    day: date | None
    timezone: str
    grid: Grid
    history: Snapshots | None = None
    forecast: Snapshots | None = None
    series: tuple[str, ...] = ()
    scaling: dict[str, float] | None = None
    warnings: tuple[str, ...] = ()
    planned: bool = False  # the forecast carries the day's plan
    shunts: SwitchedShunts | None = None
    known_outages: int = 0
    security: Security | None = None  # only of a secure run

    @cached_property
    def data_hash(self) -> str:
        """A hash of the values as placed on the grid, whatever files they came from."""
        parts = [self.history, self.forecast, *([self.shunts] if self.shunts else [])]
        hashes = [None if part is None else fingerprint(part) for part in parts]
        return key_of(hashes + ["planned"] * self.planned)


def total_load(loads: Snapshots | None) -> LoadCurve:
    """Return the total load over time."""
    if loads is None:
        return LoadCurve()
    return curve(loads.timestamps, loads.p_mw.sum(axis=1, dtype=np.float64))


def curve(timestamps: Times, total_mw: Floats) -> LoadCurve:
    """Return power over time, thinned to what a chart can show."""
    rows = slice(None, None, len(timestamps) // _CURVE_POINTS + 1)
    return LoadCurve(times=_in_utc(timestamps[rows]), total_mw=total_mw[rows].round(3).tolist())


def infeasible_hours(inputs: DayInputs, found: Infeasible | None) -> list[InfeasibleHour]:
    """Return the forecast's snapshots that have no dispatch, with their intervals."""
    if not (found and inputs.forecast):
        return []
    times = inputs.forecast.timestamps
    step = np.median(np.diff(times)) if len(times) > 1 else np.timedelta64(1, "h")
    spans = zip(_in_utc(times[found.rows]), _in_utc(times[found.rows] + step), strict=True)
    return [
        InfeasibleHour(start=start, end=end, reason=reason)
        for (start, end), reason in zip(spans, found.reason.tolist(), strict=True)
    ]


def _in_utc(timestamps: Times) -> list[datetime]:
    return [time.replace(tzinfo=UTC) for time in timestamps.astype("datetime64[us]").tolist()]
