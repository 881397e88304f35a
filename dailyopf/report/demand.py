"""The load, and the prices that it meets, over time and by area."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dailyopf.report.results import Results
from opfcore.arrays import Bools, Floats

_BY_AREA = {
    **dict.fromkeys(("energy", "paid", "congestion", "hours", "plain", "plain_congestion"), "sum"),
    "lowest": "min",
    "highest": "max",
}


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
        if priced:
            sums.add(rows[rows.lmp.notna()])
    return Demand(load, sums.prices())


class _PriceSums:
    def __init__(self, hours: Floats) -> None:
        self.hours = hours
        self.paid, self.weight = np.zeros((2, len(hours)))
        self.lowest, self.highest = np.full((2, len(hours)), np.nan)
        self.areas: list[pd.DataFrame] = []

    def add(self, rows: pd.DataFrame) -> None:
        if rows.empty:
            return
        snapshot, lmp = rows.snapshot.to_numpy(), rows.lmp.to_numpy()
        weight, hours = rows.load_mw.to_numpy().clip(0), self.hours[snapshot]
        self.paid += np.bincount(snapshot, weight * lmp, len(self.hours))
        self.weight += np.bincount(snapshot, weight, len(self.hours))
        np.fmin.at(self.lowest, snapshot, lmp)
        np.fmax.at(self.highest, snapshot, lmp)
        energy, congestion = weight * hours, rows.lmp_congestion.to_numpy()
        terms = (
            *(energy, energy * lmp, energy * congestion),
            *(hours, hours * lmp, hours * congestion),
            *(lmp, lmp),
        )
        table = pd.DataFrame(dict(zip(_BY_AREA, terms, strict=True)), copy=False)
        areas = table.groupby(rows.area.to_numpy()).agg(_BY_AREA)
        self.areas = [pd.concat([*self.areas, areas]).groupby(level=0).agg(_BY_AREA)]

    def prices(self) -> Prices | None:
        if not self.areas:
            return None
        (sums,) = self.areas
        # An area with no load still has prices, and there every bus counts alike.
        areas = pd.DataFrame(
            {
                "area": sums.index,
                "energy_mwh": sums.energy,
                "mean": (sums.paid / sums.energy).fillna(sums.plain / sums.hours),
                "congestion": (sums.congestion / sums.energy).fillna(
                    sums.plain_congestion / sums.hours
                ),
                "lowest": sums.lowest,
                "highest": sums.highest,
            }
        )
        with np.errstate(invalid="ignore"):
            mean = self.paid / self.weight
        return Prices(mean, self.lowest, self.highest, self.weight * self.hours, areas)
