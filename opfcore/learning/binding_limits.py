"""Which limits bind in the labels and how hard, from the multipliers that come with them."""

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Bools, Floats
from opfcore.learning.labels import typical_price
from opfcore.learning.training_data import TrainingData
from opfcore.powerflow import monitored
from opfcore.problem.conditions import Conditions

# A limit this close, in p.u. of power, in any label is watched from the start.
CLOSE = 0.1


@dataclass(frozen=True, eq=False)
class BindingLimits:
    """Arrays have a column for each of the training data's `limits`."""

    marginal_cost: float  # an hour, of one more p.u. of load: the unit of the default loss
    multipliers: Floats  # (labels, limits), unsigned, in multiples of the marginal cost
    close: Bools  # whether some label comes close; the slack units' limits always count


def binding_limits(data: TrainingData) -> BindingLimits:
    """Look at the labels."""
    optima, limits, labelled = data.labels.optima, data.limits, data.conditions(data.labels.rows)
    mean = data.flow.linearise(data.targets.mean_state)
    close = np.zeros(len(limits), bool)
    for flow, rows in data.flow.by_topology(labelled):
        if flow:
            given = data.optimal_controls[rows], labelled[rows], mean, limits
            solved = flow.solve(*given, 1e-5, optima.point.state[rows])
            excess = monitored.limits_under(solved.conditions, data.layout, limits).excess(
                solved.values
            )
            close |= (excess * monitored.power_equivalent(limits) > -CLOSE).any(axis=0)
    unit = typical_price(optima)
    return BindingLimits(
        unit, _multipliers(data, labelled) / unit, close | (limits.kind == monitored.SLACK_P)
    )


def _multipliers(data: TrainingData, labelled: Conditions) -> Floats:
    layout, limits, known = data.layout, data.limits, data.labels.optima.multipliers
    of_slack, of_q = np.zeros((2, *known.vm.shape))
    if not layout.regulated:  # there the power flow itself keeps these limits
        of_slack[:, layout.slack_buses] = known.p[:, layout.bus_types.slack_units]
        of_q[:, layout.grid.generators.bus] = known.q  # the units of one bus have the same one
    of_flow = known.flow(labelled.rating)
    by_kind = {
        monitored.SLACK_P: of_slack,
        monitored.PV_Q: of_q,
        monitored.VOLTAGE: known.vm,
        monitored.FROM_FLOW: of_flow,
        monitored.TO_FLOW: of_flow,
        monitored.ANGLE_DIFFERENCE: known.angle,
    }
    multipliers = np.zeros((len(labelled), len(limits)))
    for kind, by_element in by_kind.items():
        columns = limits.kind == kind
        multipliers[:, columns] = np.abs(by_element[:, limits.index[columns]])
    return multipliers
