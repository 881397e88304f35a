"""All that the page shows, worked out from the tables."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from dailyopf.report.answers import NOT_CERTIFIED
from dailyopf.report.demand import Prices, read_demand
from dailyopf.report.limits import Limits, branch_ends, read_constraints, read_contingencies
from dailyopf.report.results import Results
from dailyopf.report.source import Source
from dailyopf.report.supply import Supply, read_supply
from opfcore.arrays import Floats


@dataclass(frozen=True, eq=False)
class Figures:
    """A part that is None is not in the tables."""

    results: Results
    supply: Supply
    load: Floats
    prices: Prices | None
    constraints: Limits | None
    contingencies: pd.DataFrame | None
    branch_ends: dict[int, tuple[int, int]]

    @property
    def unpriced(self) -> int:
        """How many snapshots have an answer but no prices, and so no list of limits that bind."""
        answered = ~self.results.snapshots.status.isin(NOT_CERTIFIED).to_numpy()
        return int((answered & np.isnan(self.prices.lowest if self.prices else np.nan)).sum())

    def over_time(self, hourly: Floats) -> float:
        """Return the MWh of some MW, or the sum of a cost an hour, where there are values."""
        return float(np.nansum(hourly * self.results.timeline.hours))


def read_figures(folder: Path) -> Figures:
    """Go once through the tables of a `solve`."""
    results = Results.read(Source.in_folder(folder))
    supply, demand = read_supply(results), read_demand(results)
    limits = read_constraints(results), read_contingencies(results)
    return Figures(results, supply, demand.load, demand.prices, *limits, branch_ends(results))
