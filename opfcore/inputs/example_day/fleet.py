"""The example's units: what wind and sun allow, which units are on, and what gas costs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d
from scipy.special import expit

from opfcore.arrays import Bools, Floats, Ints, Texts
from opfcore.formats.matpower.format import INDEX_FUNCTIONS
from opfcore.formats.matpower.matlab.script import read_script
from opfcore.formats.named_cases import named_cases
from opfcore.grid.model import Grid
from opfcore.inputs.example_day.series import red_noise

_RESERVE = 0.14  # of the load, for losses, misses and trips
_MIN_GAS_SHARE = 0.3  # of each area's gas capacity stays on, to hold the voltage
_MIN_HOURS_ON = 3
_SOLAR_NOON = 13.0  # on the local clock


@dataclass(frozen=True, eq=False)
class Fleet:
    """One row for each unit in service."""

    number: Ints
    fuel: Texts
    area: Ints
    p_min_mw: Floats
    p_max_mw: Floats
    average_cost: Floats  # a MWh, at full output

    @classmethod
    def of(cls, grid: Grid) -> "Fleet":
        """Take the fuels from the file of a named case, since a `Grid` does not keep them."""
        case: Any = read_script(named_cases()[grid.name].read_text(), INDEX_FUNCTIONS)["mpc"]
        units, costs = grid.live.generators, grid.live.costs
        full_cost = sum(term * units.p_max**power for power, term in enumerate(costs.terms()))
        fuel = np.ravel(case["genfuel"]).astype(str)[grid.generators.in_service]
        p_min_mw, p_max_mw = units.p_min * grid.base_mva, units.p_max * grid.base_mva
        return cls(
            number=units.number,
            fuel=fuel,
            area=grid.live.buses.area[units.bus],
            p_min_mw=np.where(np.isin(fuel, ("wind", "solar")), 0, p_min_mw),
            p_max_mw=p_max_mw,
            average_cost=full_cost / np.maximum(p_max_mw, 1),
        )

    def weather(self, random: np.random.Generator, steps: int, memory: float) -> Floats:
        """Return noise by unit, part of which all units share, and part those of an area."""
        system, by_area, by_unit = (
            red_noise(random, steps, columns, memory)
            for columns in (1, self.area.max() + 1, len(self.area))
        )
        return np.asarray(0.8 * system + 0.45 * by_area[:, self.area] + 0.4 * by_unit)

    def available_mw(self, times: pd.DatetimeIndex, weather: Floats) -> Floats:
        """Return each unit's maximum. Texas wind is strongest at night."""
        hour = (times.hour + times.minute / 60).to_numpy()[:, None]
        wind = expit(weather - 0.2 + 0.6 * np.cos(2 * np.pi * (hour - 1) / 24))
        sun = np.maximum(np.cos(np.pi * np.clip((hour - _SOLAR_NOON) / 13, -1, 1)), 0)
        solar = sun * expit(1.8 + weather)
        share = np.where(self.fuel == "wind", wind, np.where(self.fuel == "solar", solar, 1))
        return np.asarray(share * self.p_max_mw)

    def commitment(self, load_mw: Floats, available_mw: Floats) -> Bools:
        """Turn on the same share of each area's gas units, the cheapest first. The rest stay on."""
        gas = self.fuel == "ng"
        needed = (1 + _RESERVE) * load_mw - available_mw[:, ~gas].sum(axis=1)
        share = np.maximum(needed / self.p_max_mw[gas].sum(), _MIN_GAS_SHARE)
        cheaper = np.zeros(len(gas))
        for area in np.unique(self.area[gas]):
            units = np.flatnonzero(gas & (self.area == area))
            units = units[np.argsort(self.average_cost[units], kind="stable")]
            capacity = self.p_max_mw[units]
            cheaper[units] = (np.cumsum(capacity) - capacity) / capacity.sum()
        return np.asarray(cheaper < maximum_filter1d(share, _MIN_HOURS_ON)[:, None])

    def cost_factors(self, random: np.random.Generator, days: int, spread: float) -> Floats:
        """Return each day's factors: a gas price that wanders, and a little by unit."""
        price = red_noise(random, days, 1, 10) + 0.25 * red_noise(random, days, len(self.fuel), 3)
        return np.where(self.fuel == "ng", np.exp(spread * price), 1.0)
