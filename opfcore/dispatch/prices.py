"""Nodal prices, and their parts."""

import numpy as np

from opfcore.arrays import Bools, Floats, Ints
from opfcore.grid.islands import islands, reference_of
from opfcore.powerflow.loss_factors import supply_for_load
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import Start
from opfcore.security.unit_response import MIN_REACTIVE_RANGE


def nodal_prices(conditions: Conditions, optima: Start) -> tuple[Floats, Floats, Floats]:
    """Return each bus's price a MWh, and its parts for energy and for losses.

    The energy is the load-weighted mean price of the bus's island. The losses are those of one
    more MW at the bus, if the island's loads make way for it in proportion.
    """
    grid, (patterns, which) = conditions.grid, conditions.topologies
    price = optima.multipliers.p_balance / grid.base_mva
    if conditions.penalties:  # more load could always be left unserved
        price = price.clip(max=conditions.penalties.load)
    references = np.array([reference_of(grid, islands(grid, closed)) for closed in patterns])[which]
    slack = references == np.arange(grid.bus_count)
    regulated = _has_reactive_control(conditions)
    # In an island with no such bus, the reference stands in.
    regulated |= slack & (_island_sums(regulated, references) == 0)
    needed = supply_for_load(conditions, optima.point, slack, regulated)
    weights = conditions.p_load.clip(1e-30)  # an island with no load weighs its buses alike
    total = _island_sums(weights, references)
    energy, mean_needed = (
        _island_sums(weights * values, references) / total for values in (price, needed)
    )
    parts = np.array([price, energy, energy * (needed / mean_needed - 1)])
    if conditions.energised is not None:
        parts[:, ~conditions.energised & (conditions.p_load <= 0)] = np.nan
    return parts[0], parts[1], parts[2]


def _island_sums(values: Floats | Bools, references: Ints) -> Floats:
    """Return, at each bus of each snapshot, the sum over that bus's island."""
    island = references + references.shape[1] * np.arange(len(references))[:, None]
    return np.asarray(np.bincount(island.ravel(), values.ravel())[island], float)


def _has_reactive_control(conditions: Conditions) -> Bools:
    b_min, b_max = conditions.shunt_range
    reach = np.array(np.broadcast_to(b_max - b_min, conditions.p_load.shape))
    units = conditions.grid.generators.bus
    of_units = np.broadcast_to(conditions.q_max - conditions.q_min, (len(reach), len(units)))
    np.add.at(reach.T, units, of_units.T)
    return np.asarray(reach > MIN_REACTIVE_RANGE)
