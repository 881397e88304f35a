"""What each limit is worth, from the multipliers that come with the labels."""

import numpy as np

from opfcore.arrays import Floats
from opfcore.powerflow import monitored
from opfcore.powerflow.controls import ControlLayout
from opfcore.powerflow.monitored import Monitored
from opfcore.solvers.ipopt.solver import Optima


def energy_price(optima: Optima) -> float:
    """Return the typical cost an hour of one more p.u. of load: the unit of the default loss."""
    price = np.median(np.abs(optima.energy_price), axis=1).mean()
    # Where free units are marginal the price is zero, and the mean cost of energy stands in.
    average = np.abs(optima.cost).mean() / max(np.abs(optima.p).sum(axis=1).mean(), 1e-9)
    return float(max(price, 0.1 * average)) or 1.0


def limit_prices(layout: ControlLayout, limits: Monitored, optima: Optima) -> Floats:
    """Return the size of each limit's multiplier in each label, as (labels, limits)."""
    units = layout.grid.generators
    slack_price, q_price = np.zeros((2, *optima.vm.shape))
    slack_price[:, layout.slack_buses] = optima.p_price[:, layout.roles.slack_units]
    q_price[:, units.bus] = optima.q_price  # the units of one bus share their price
    by_kind = {
        monitored.ACTIVE: slack_price,
        monitored.REACTIVE: q_price,
        monitored.VOLTAGE: optima.vm_price,
        monitored.FROM_FLOW: optima.flow_price,
        monitored.TO_FLOW: optima.flow_price,
        monitored.ANGLE_DIFFERENCE: optima.angle_price,
    }
    prices = np.zeros((len(optima.cost), len(limits)))
    for kind, price in by_kind.items():
        columns = limits.kind == kind
        prices[:, columns] = np.abs(price[:, limits.index[columns]])
    return prices
