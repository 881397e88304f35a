"""Choosing the controls from what the labels show."""

import numpy as np

from opfcore.grid.admittance import bus_admittance
from opfcore.grid.islands import islands
from opfcore.powerflow.controls import (
    BusTypes,
    ControlLayout,
    best_unit_by_island,
    conventional_bus_types,
)
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import OperatingPoint

NEAR_REACTIVE_LIMIT = 0.02  # p.u.
NEAR_VOLTAGE_LIMIT = 1e-4
MIN_SHARE_AT_LIMIT = 0.05
# Of the buses with a unit. Where the labels span day and night, nearly each is at a limit in some,
# and with too few that hold their voltage, the power flow diverges.
MIN_SHARE_HOLDING = 0.25


def regulated_bus_types(labelled: Conditions) -> BusTypes:
    """Return those for units that come and go: every bus with a unit or a switched shunt regulates.

    The slack is at the best-connected bus, which an outage is least likely to cut off.
    """
    grid, none = labelled.grid, np.empty(0, np.int64)
    b_min, b_max = np.atleast_2d(*labelled.shunt_range)
    regulated = np.union1d(grid.generators.bus, np.flatnonzero((b_max > b_min).any(axis=0)))
    admittance, island = bus_admittance(grid), islands(grid)
    order = np.lexsort((-np.abs(admittance.diagonal()), -np.diff(admittance.indptr), island))
    return BusTypes(none, none, regulated, order[np.unique(island[order], return_index=True)[1]])


def learned_bus_types(labelled: Conditions, optima: OperatingPoint) -> BusTypes:
    """Return bus types under which the limits that bind most are bounds on the controls themselves.

    A thousandth of a p.u. in a held voltage can move a reactive output by a whole p.u., so a bus
    that runs at a reactive limit is given its reactive output instead. The slack is the unit that
    keeps the most room on both sides.
    """
    grid, units = labelled.grid, labelled.grid.generators
    room = np.minimum(optima.p - labelled.p_min, labelled.p_max - optima.p)
    width = np.minimum(units.p_max - units.p_min, 1e3)
    slack = best_unit_by_island(grid, np.minimum(room, 1e3).mean(axis=0) + 0.02 * width)

    layout = ControlLayout(grid, conventional_bus_types(grid))
    q = layout.by_bus(optima.q)
    q_room = np.minimum(q - layout.by_bus(labelled.q_min), layout.by_bus(labelled.q_max) - q)
    vm_room = np.minimum(optima.vm - grid.buses.vm_min, grid.buses.vm_max - optima.vm)
    at_q_limit = (q_room < NEAR_REACTIVE_LIMIT).mean(axis=0)
    at_vm_limit = (vm_room < NEAR_VOLTAGE_LIMIT).mean(axis=0)
    reactive = np.flatnonzero((at_q_limit >= MIN_SHARE_AT_LIMIT) & (at_q_limit >= at_vm_limit))
    reactive = np.intersect1d(reactive, units.bus)
    most = int((1 - MIN_SHARE_HOLDING) * len(np.unique(units.bus)))
    reactive = reactive[np.argsort(-at_q_limit[reactive], kind="stable")[:most]]
    # Something must hold the voltage in each island.
    holding = best_unit_by_island(grid, np.minimum(q_room, 1e3).min(axis=0)[units.bus])
    return BusTypes(slack, np.setdiff1d(reactive, units.bus[holding]))
