"""Runs of secure solves, as jobs that any process or machine can take."""

import time
from dataclasses import replace

import numpy as np

from opfcore.problem.contingencies import Security
from opfcore.problem.penalties import Penalties
from opfcore.problem.solution import Securing, Solution
from opfcore.security.outage_list import OutageList
from opfcore.security.secure import secure_optima, with_prices_moved
from opfcore.solvers.catalog import solver_for
from opfcore.solvers.chains import Chain, solve_chain

PAIRS_KEPT = 96


def solve_secure_chain(security: Security, chain: Chain) -> Solution:
    """Solve a chain and secure its optima. Their `seconds` include the checks."""
    plain, grid, count = solve_chain(chain), chain.conditions.grid, len(chain.conditions)
    solver, began = solver_for(chain.solver, grid), time.perf_counter()
    listed = OutageList(grid, security)
    found, outcomes = secure_optima(solver, chain.conditions, plain, listed, Penalties())
    share = (time.perf_counter() - began) / max(len(outcomes), 1)
    pairs, figures = np.zeros((2, count, PAIRS_KEPT), int), np.zeros((2, count, PAIRS_KEPT))
    secure = np.zeros(count, bool)
    for row, outcome in outcomes.items():
        loading, secure[row] = outcome.flow / outcome.rating, outcome.verdict.secure
        kept = np.argsort(-loading, kind="stable")[:PAIRS_KEPT]
        pairs[:, row, : len(kept)] = outcome.pairs.outage[kept], outcome.pairs.branch[kept]
        figures[:, row, : len(kept)] = loading[kept], outcome.price[kept]
    securing = Securing(secure, plain.cost, *pairs, *figures)
    found = with_prices_moved(found, outcomes, -1)  # the network's prices steer the units
    return replace(found, seconds=plain.seconds + share, securing=securing)
