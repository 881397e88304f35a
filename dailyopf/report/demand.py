"""The load, and the prices that it meets, over time and by area."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dailyopf.report.results import Results
from opfcore.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Prices:
    """Prices a MWh. Series have one value a snapshot, and NaN where it has no prices."""

    mean: Floats  # weighted by load; a negative load has no weight
    lowest: Floats
    highest: Floats
    weight: Floats  # the MWh of load that the mean is over
    areas: pd.DataFrame  # area, energy_mwh, mean, congestion, lowest, highest

    def overall(self, among: Bools | slice = slice(None)) -> float:
        """Return the mean over the load of some snapshots, or NaN if they have no prices."""
        energy = self.weight[among].sum()
        return float(np.nansum((self.mean * self.weight)[among]) / energy) if energy else np.nan


@dataclass(frozen=True, eq=False)
class Demand:
    """What the `buses` table says."""

    load: Floats  # MW, one value a snapshot; NaN in tables that do not have it
    prices: Prices | None


def read_demand(results: Results) -> Demand:
    """Add up the `buses` table."""
    source, count = results.source, len(results.timeline)
    source.require("buses", "bus")
    if not source.has("buses", "area", "load_mw"):
        return Demand(np.full(count, np.nan), None)
    load, sums = np.zeros(count), _PriceSums(results.timeline.hours)
    priced = ["area", "lmp", "lmp_congestion"] if source.has("buses", "lmp") else []
    for rows in results.rows("buses", ["load_mw", *priced]):
        load += np.bincount(rows.snapshot, rows.load_mw, count)
        if priced and (known := rows.lmp.notna()).any():
            sums.add(rows if known.all() else rows[known])
    return Demand(load, sums.prices())


class _PriceSums:
    def __init__(self, hours: Floats) -> None:
        self.hours = hours
        self.paid, self.weight = np.zeros((2, len(hours)))
        self.lowest, self.highest = np.full((2, len(hours)), np.nan)
        self.areas: list[pd.DataFrame] = []

    def add(self, rows: pd.DataFrame) -> None:
        snapshot, lmp = rows.snapshot.to_numpy(), rows.lmp.to_numpy()
        weight, hours = rows.load_mw.to_numpy().clip(0), self.hours[snapshot]
        self.paid += np.bincount(snapshot, weight * lmp, len(self.hours))
        self.weight += np.bincount(snapshot, weight, len(self.hours))
        np.fmin.at(self.lowest, snapshot, lmp)
        np.fmax.at(self.highest, snapshot, lmp)

        # By numpy, which takes a fraction of pandas' time over so many rows.
        area, numbers = pd.factorize(rows.area, use_na_sentinel=False)
        lowest, highest = np.full((2, len(numbers)), np.nan)
        np.fmin.at(lowest, area, lmp)
        np.fmax.at(highest, area, lmp)
        sums = {"lowest": lowest, "highest": highest}
        for name, weights in {"energy": weight * hours, "hours": hours}.items():
            sums[name] = np.bincount(area, weights)
            for price in ("lmp", "lmp_congestion"):
                sums[f"{name}_{price}"] = np.bincount(area, weights * rows[price].to_numpy())
        folds = dict.fromkeys(sums, "sum") | {"lowest": "min", "highest": "max"}
        both = pd.concat([*self.areas, pd.DataFrame(sums, numbers)])
        self.areas = [both.groupby(level=0).agg(folds)]

    def prices(self) -> Prices | None:
        if not self.areas:
            return None
        (sums,) = self.areas
        areas = sums[["lowest", "highest"]].assign(area=sums.index, energy_mwh=sums.energy)
        for name, price in {"mean": "lmp", "congestion": "lmp_congestion"}.items():
            # An area with no load still has prices, and there every bus counts alike.
            plain = sums[f"hours_{price}"] / sums.hours
            areas[name] = (sums[f"energy_{price}"] / sums.energy).fillna(plain)
        with np.errstate(invalid="ignore"):
            mean = self.paid / self.weight
        return Prices(mean, self.lowest, self.highest, self.weight * self.hours, areas)
