"""Seeded grids with every oddity, and snapshots that differ in everything that may differ."""

from dataclasses import replace

import numpy as np

from opfcore.arrays import take
from opfcore.grid.costs import Costs
from opfcore.problem.conditions import Conditions
from tests.awkward import awkward_grid, with_own_limits


def drawn_grid(seed):
    """Return the awkward grid with more branches: parallel, shifting, or with no reactance."""
    grid, random = awkward_grid().live, np.random.default_rng(seed)
    count = len(grid.branches.r)
    branches = take(grid.branches, np.r_[np.arange(count), 2, 2, 2])
    for row in range(count, count + 3):
        branches.from_bus[row], branches.to_bus[row] = random.choice(6, 2, replace=False)
    branches.r[count:], branches.x[count:] = random.uniform(0.1, 0.4, (2, 3)) * [[0.2], [1]]
    branches.r[-1], branches.x[-1] = 0.5, 0
    branches.tap[count:], branches.shift[count:] = random.normal([[1], [0]], 0.01, (2, 3))
    branches.g[count:], branches.rating[count:] = 0.002, random.uniform(0.2, 1, 3)
    return replace(grid, branches=replace(branches, number=np.arange(count + 3) + 1))


def drawn_conditions(grid, count, seed):
    """Return snapshots with their own loads, limits, offers, ratings, outages and shunts."""
    random, own = (
        np.random.default_rng(seed),
        Conditions.of(awkward_grid(), with_own_limits(count, seed)),
    )
    rating = np.hstack([own.rating, np.tile(grid.branches.rating[-3:], (count, 1))])
    rating[::2, 0], rating[1::3, 2] = 0.9, np.inf  # one that the case lacks, and one taken away
    closed = np.ones(rating.shape, bool)
    closed[np.arange(count), random.choice([-1, -2, -3, 6], count)] = False
    closed[1::4, 7] = False  # which splits the second island in two
    for limit in (own.p_min, own.p_max, own.q_min, own.q_max):
        limit[2::3, 4] = 0  # a unit that is off
    own.q_max[:, -1], own.p_load[:, 6] = 0.2, 0.05
    b_min, b_max = np.tile(grid.buses.b_shunt, (2, count, 1))
    b_min[::2, 3], b_max[::3, 4] = 0, random.uniform(0, 0.1)
    # In some snapshots the first unit offers three steps.
    polynomial = own.costs.polynomial
    slopes, intercepts = (a[..., [0, 1, 1]] for a in (own.costs.slopes, own.costs.intercepts))
    polynomial[::2, 0], slopes[::2, 0] = 0, [800, 1500, 6000]
    intercepts[::2, 0] = [0, -700 * 0.13, -700 * 0.13 - 4500 * 0.16]
    costs = Costs(polynomial, slopes, intercepts)
    return replace(
        own, grid=grid, rating=rating, closed=closed, b_min=b_min, b_max=b_max, costs=costs
    )
