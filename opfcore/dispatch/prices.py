"""Nodal prices, and their parts."""

import numpy as np

from opfcore.arrays import Bools, Floats, Ints
from opfcore.grid.islands import islands, reference_of
from opfcore.powerflow.loss_factors import supply_for_load
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import Start

MIN_REACTIVE_RANGE = 1e-6  # p.u.: with less, a bus cannot hold its voltage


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
    needed = supply_for_load(conditions, optima.point, slack, _regulated(conditions, references))
    # An island with no load weighs its buses alike.
    weights, group = conditions.p_load.clip(1e-30), _groups(references)
    total = np.bincount(group.ravel(), weights.ravel())[group]
    energy, mean_needed = (
        np.bincount(group.ravel(), (weights * values).ravel())[group] / total
        for values in (price, needed)
    )
    parts = np.array([price, energy, energy * (needed / mean_needed - 1)])
    if conditions.energised is not None:
        parts[:, ~conditions.energised & (conditions.p_load <= 0)] = np.nan
    return parts[0], parts[1], parts[2]


def _groups(references: Ints) -> Ints:
    """Return a number for each island of each snapshot, by bus."""
    return np.asarray(references + references.shape[1] * np.arange(len(references))[:, None])


def _regulated(conditions: Conditions, references: Ints) -> Bools:
    """Say which buses have a reactive control. In an island with none, the reference stands in."""
    b_min, b_max = conditions.shunt_range
    reach = np.array(np.broadcast_to(b_max - b_min, references.shape))
    units = conditions.grid.generators.bus
    of_units = np.broadcast_to(conditions.q_max - conditions.q_min, (len(reach), len(units)))
    np.add.at(reach.T, units, of_units.T)
    regulated, group = reach > MIN_REACTIVE_RANGE, _groups(references)
    has_none = np.bincount(group.ravel(), regulated.ravel())[group] == 0
    return np.asarray(regulated | (has_none & (references == np.arange(references.shape[1]))))
