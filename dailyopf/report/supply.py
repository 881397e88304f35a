"""What the units gave, by fuel and by unit, and what wind and sun had to spare."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dailyopf.report.results import Results
from opfcore.arrays import Floats
from opfcore.problem.status import Status

# From the bottom of a stack: what runs steadily comes first. Each has a colour in style.css.
FUELS = (
    *("nuclear", "coal", "geothermal", "biomass", "hydro", "gas", "oil"),
    *("other", "storage", "wind", "solar"),
)
VARIABLE_FUELS = ("wind", "solar")
ALL_UNITS = "output"  # stands for the fuel where the case gives none


@dataclass(frozen=True, eq=False)
class Supply:
    """Series are in MW, one value a snapshot. Those of a dispatch are NaN where it failed."""

    output: dict[str, Floats]  # by fuel
    unused: dict[str, Floats]  # for those of wind and sun that the case has
    capacity: Floats  # of the units that are on; NaN if one has no limit
    units: pd.DataFrame  # generator, bus, name, fuel, energy_mwh, unused_mwh

    @property
    def total(self) -> Floats:
        """The output of all units."""
        return np.asarray(np.sum([*self.output.values()], axis=0))


def read_supply(results: Results) -> Supply:
    """Add up the `generators` table."""
    results.source.require("generators", "generator", "bus", "p_mw")
    count, hours = len(results.timeline), results.timeline.hours
    output: dict[str, Floats] = defaultdict(lambda: np.zeros(count))
    unused: dict[str, Floats] = defaultdict(lambda: np.zeros(count))
    capacity, described, energies = np.zeros(count), [], []
    identity = ["generator", "bus", "name", "fuel"]
    for rows in results.rows("generators", [*identity, "p_mw", "available_mw"]):
        capacity += np.bincount(rows.snapshot, rows.available_mw, count)
        spare = (rows.available_mw - rows.p_mw).clip(lower=0)
        rows["spare"] = spare.where(rows.fuel.isin(VARIABLE_FUELS))
        for given, own in rows.groupby("fuel", observed=True):
            fuel = str(given) if given in FUELS else "other" if given else ALL_UNITS
            output[fuel] += np.bincount(own.snapshot, own.p_mw, count)
            if fuel in VARIABLE_FUELS:
                unused[fuel] += np.bincount(own.snapshot, own.spare.fillna(0), count)
        energy = rows[["p_mw", "spare"]].mul(hours[rows.snapshot], axis=0)
        energies.append(energy.groupby(rows.generator).sum())
        described.append(rows.drop_duplicates("generator")[identity].astype(object))
        # Folded as they come, so that memory does not grow with the number of snapshots.
        energies = [pd.concat(energies).groupby(level=0).sum()]
        described = [pd.concat(described).drop_duplicates("generator")]
    if not described:
        raise results.source.empty("generators")
    if len(output) > 1 and ALL_UNITS in output:
        output["other"] += output.pop(ALL_UNITS)
    totals = energies[0].set_axis(["energy_mwh", "unused_mwh"], axis=1)
    failed = results.having(Status.FAILED)

    def in_order(series: dict[str, Floats]) -> dict[str, Floats]:
        fuels = (fuel for fuel in (*FUELS, ALL_UNITS) if fuel in series)
        return {fuel: np.where(failed, np.nan, series[fuel]) for fuel in fuels}

    units = described[0].join(totals, on="generator")
    return Supply(in_order(output), in_order(unused), capacity, units)
