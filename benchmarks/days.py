"""Operating days as training jobs, each with the snapshots that really came."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from opfcore.formats.grids import read_grid
from opfcore.grid.costs import Costs
from opfcore.inputs.generators.read import read_generators
from opfcore.inputs.loads.example import EXAMPLE_GRID
from opfcore.inputs.loads.placement import place
from opfcore.inputs.loads.read import read_loads
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.outages import read_outages
from opfcore.inputs.settings import SamplingSettings
from opfcore.inputs.shunts import read_shunts
from opfcore.learning.settings import TrainingSettings
from opfcore.learning.stages import TrainingJob
from opfcore.problem.snapshots import Snapshots

COAST, DEARER = 7, 4.0


@dataclass(frozen=True, eq=False)
class Day:
    """What is known the day before, and what happened."""

    job: TrainingJob
    actual: Snapshots


def with_dear_coast(day: Day) -> Day:
    """Return the day as in a gas shortage around Houston, which congests the lines into it."""
    grid = day.job.grid
    factor = np.where(grid.buses.area[grid.generators.bus] == COAST, DEARER, 1.0)[:, None]

    def dearer(snapshots: Snapshots | None) -> Snapshots:
        assert snapshots
        assert snapshots.costs
        costs = Costs(*(table * factor for table in vars(snapshots.costs).values()))
        return replace(snapshots, costs=costs)

    return Day(replace(day.job, forecast=dearer(day.job.forecast)), dearer(day.actual))


def texas_day(folder: Path) -> Day:
    """Read a folder in the layout that `dailyopf example` writes."""
    grid, reading = read_grid(EXAMPLE_GRID), LoadSettings(timezone="America/Chicago")
    placement = place(read_loads([folder / "loads.csv"], reading), grid, reading)
    outages, shunts = (
        read_outages([folder / "outages.csv"], grid, reading),
        read_shunts("all", grid),
    )

    def snapshots(loads: str, units: str) -> Snapshots:
        placed = placement.snapshots(read_loads([folder / loads], reading))
        return read_generators([folder / units], grid, reading).apply(placed)

    plan = snapshots("forecast.csv", "plan.csv")
    plan = outages.known_before(plan.timestamps[0]).apply(plan)
    actual = outages.apply(snapshots("actual/loads.csv", "actual/generators.parquet"))
    job = TrainingJob(grid, SamplingSettings(), TrainingSettings(), 0, None, plan, True, shunts)
    return Day(job, replace(actual, shunts=shunts))
