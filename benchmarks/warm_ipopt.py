"""The yardstick: IPOPT at its fastest, with each solve started from a neighbour's optimum."""

import numpy as np

from benchmarks.record import one_core
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import Start
from opfcore.solvers.chains import Chain, solve_chain

CHAINS = 3


def warm_ipopt_seconds(conditions: Conditions, mean: Start, solves: int) -> float:
    """Return the median of about so many solves, in chains at a low, a middle and a high load."""
    order, length = np.argsort(conditions.p_load.sum(axis=1)), max(solves // CHAINS, 1)
    times = []
    with one_core():
        for band in filter(len, np.array_split(order, CHAINS)):
            rows = band[max(len(band) - length, 0) // 2 :][:length]
            found = solve_chain(Chain("ipopt", conditions[rows], mean))
            times += list(found.seconds[found.solved])
    return float(np.median(times))
