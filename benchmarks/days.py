"""Operating days as options for `dailyopf retrain`, each with the snapshots that really came."""

import shutil
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import pandas as pd

from opfcore.formats.grids import read_grid
from opfcore.grid.model import Grid
from opfcore.inputs.generators.read import read_generators
from opfcore.inputs.loads.example import EXAMPLE_GRID
from opfcore.inputs.loads.placement import place
from opfcore.inputs.loads.read import read_loads
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.window import day_bounds
from opfcore.inputs.outages import read_outages
from opfcore.inputs.shunts import read_shunts
from opfcore.problem.snapshots import Snapshots

TEXAS_ZONE = "America/Chicago"
COAST, DEARER = 7, 4.0
RTS_DAY, RTS_COMMITTED = date(2020, 7, 15), (date(2020, 7, 5), date(2020, 7, 18))
RTS_UNITS = {
    "PLEXOS_DA_solution_commitment.csv": "status",
    "DAY_AHEAD_wind.csv": "p_max_mw",
    "DAY_AHEAD_pv.csv": "p_max_mw",
    "DAY_AHEAD_rtpv.csv": "p_mw",
    "DAY_AHEAD_hydro.csv": "p_mw",
}


@dataclass(frozen=True, eq=False)
class Day:
    """What is known the day before, and what happened."""

    grid: Grid
    options: list[str]
    actual: Snapshots


def texas_day(folder: Path) -> Day:
    """Read a folder in the layout that `dailyopf example` writes."""
    grid, reading = read_grid(EXAMPLE_GRID), LoadSettings(timezone=TEXAS_ZONE)
    placement = place(read_loads([folder / "loads.csv"], reading), grid, reading)
    actual = placement.snapshots(read_loads([folder / "actual/loads.csv"], reading))
    actual = read_generators([folder / "actual/generators.parquet"], grid, reading).apply(actual)
    actual = read_outages([folder / "outages.csv"], grid, reading).apply(actual)
    options = ["--grid", EXAMPLE_GRID, "--timezone", TEXAS_ZONE, "--switched-shunts", "all"]
    for name in ("loads.csv", "generators.parquet", "forecast.csv", "plan.csv", "outages.csv"):
        options += [f"--{Path(name).stem}", str(folder / name)]
    return Day(grid, options, replace(actual, shunts=read_shunts("all", grid)))


def with_dear_coast(folder: Path, copy: Path) -> Path:
    """Copy a Texas day with a gas shortage around Houston, which congests the lines into it."""
    grid = read_grid(EXAMPLE_GRID)
    dear = grid.generators.number[grid.buses.area[grid.generators.bus] == COAST]
    shutil.copytree(folder, copy, copy_function=shutil.copyfile)
    for path in (copy / "plan.csv", copy / "actual/generators.parquet"):
        is_csv = path.suffix == ".csv"
        table = pd.read_csv(path) if is_csv else pd.read_parquet(path)
        table.loc[table.generator.isin(dear), "cost_factor"] *= DEARER
        (table.to_csv if is_csv else table.to_parquet)(path, index=False)
    return copy


def rts_hours(folder: Path, days: tuple[date, date] = RTS_COMMITTED) -> tuple[Grid, Snapshots]:
    """Read RTS-GMLC as published, from the first of two days to the last."""
    grid, reading = read_grid(folder / "RTS_GMLC.m"), LoadSettings(timezone="UTC")
    table = read_loads([folder / "DAY_AHEAD_regional_Load.csv"], reading)
    start, end = day_bounds(days[0], "UTC")[0], day_bounds(days[1], "UTC")[1]
    hours = place(table.between(None, start), grid, reading).snapshots(table.between(start, end))
    return grid, read_generators(_rts_plan(folder), grid, reading).apply(hours)


def rts_day(folder: Path) -> Day:
    """Return one of its days. The day-ahead hours are both the plan and the test."""
    grid, hours = rts_hours(folder, (RTS_DAY, RTS_DAY))
    loads = str(folder / "DAY_AHEAD_regional_Load.csv")
    options = ["--grid", str(folder / "RTS_GMLC.m"), "--loads", loads, "--forecast", loads]
    return Day(grid, [*options, "--day", str(RTS_DAY), "--plan", *_rts_plan(folder)], hours)


def _rts_plan(folder: Path) -> list[str]:
    return [f"{quantity}={folder / name}" for name, quantity in RTS_UNITS.items()]
