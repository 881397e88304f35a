from itertools import combinations

import numba
import numpy as np
import pytest
from scipy import linalg, sparse

from opfcore.kernels import sparse_ldl
from opfcore.kernels.narrow_lanes import LANES, zero_tile
from opfcore.kernels.ordering import minimum_fill_order
from opfcore.kernels.sparse_lu import block_of

BUSES = 14


@numba.njit
def factorise_and_solve(pattern, matrix, x):
    sparse_ldl.factorise(pattern, matrix)
    sparse_ldl.substitute(pattern, matrix, x)


def random_links(random, buses=BUSES):
    links = np.tril(random.random((buses, buses)) < 0.22, -1)
    return links | links.T | np.eye(buses, dtype=bool)


def saddle(random, links, resistive=False):
    """Return a matrix like a KKT system's, whose multipliers have zeros on the diagonal."""
    dense = np.kron(np.tril(links), np.ones((4, 4))) * random.normal(size=(4 * BUSES, 4 * BUSES))
    dense = np.tril(dense) + np.tril(dense, -1).T
    multiplier = np.tile([False, False, True, True], BUSES)
    dense[np.ix_(multiplier, multiplier)] = 0
    own = 9 * (np.eye(2)[::-1] if resistive else np.eye(2))
    for bus in range(0, 4 * BUSES, 4):
        dense[bus + 2 : bus + 4, bus : bus + 2] = dense[bus : bus + 2, bus + 2 : bus + 4] = own
    return dense


def solved(links, matrices, right):
    pattern = sparse_ldl.analyse_symmetric(sparse.csr_array(links.astype(float)))
    tile, x = zero_tile(16 * sparse_ldl.block_count(pattern)), zero_tile(4 * BUSES)
    rows, columns = np.nonzero(np.tril(links))
    for row, column, block in zip(rows, columns, block_of(pattern, columns, rows), strict=True):
        entries = np.array(matrices)[:, 4 * row : 4 * row + 4, 4 * column : 4 * column + 4]
        tile[16 * block : 16 * block + 16] = entries.reshape(LANES, 16).T
    x[:] = right
    factorise_and_solve(pattern, tile, x)
    return x


@pytest.mark.parametrize("seed", range(8))
def test_each_lane_has_scipys_solution_whichever_multiplier_a_variable_moves(seed):
    random = np.random.default_rng(seed)
    links, right = random_links(random), random.normal(size=(4 * BUSES, LANES))
    matrices = [saddle(random, links, resistive=lane % 2) for lane in range(LANES)]
    found = solved(links, matrices, right)
    for lane, matrix in enumerate(matrices):
        assert found[:, lane] == pytest.approx(linalg.solve(matrix, right[:, lane]), abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_a_binding_limit_costs_no_more_accuracy_than_its_size(seed):
    random = np.random.default_rng(seed)
    links, right = random_links(random), random.normal(size=(4 * BUSES, LANES))
    matrix, limit = saddle(random, links), np.zeros(4 * BUSES)
    matrix -= np.diag(np.tile([0, 0, 1.0, 1.0], BUSES))  # a unit at each bus
    for bus in np.argwhere(np.tril(links, -1))[0]:
        limit[4 * bus : 4 * bus + 2] = random.normal(size=2)
    matrix += 1e10 * np.outer(limit, limit)
    assert np.abs(matrix @ solved(links, [matrix] * LANES, right) - right).max() < 1e-3


@pytest.mark.parametrize("seed", range(6))
def test_the_order_fills_as_little_as_a_plain_search_for_the_least_fill(seed):
    links = random_links(np.random.default_rng(seed), 30)
    near = {bus: set(np.flatnonzero(row)) - {bus} for bus, row in enumerate(links)}

    def fill(bus):
        return sum(b not in near[a] for a, b in combinations(near[bus], 2))

    expected = 0
    while near:
        bus = min(near, key=lambda bus: (fill(bus), len(near[bus]), bus))
        expected += len(near[bus])
        for other in (joined := near.pop(bus)):
            near[other] = (near[other] | joined) - {bus, other}
    order = minimum_fill_order(sparse.csr_array(links.astype(float)))
    assert sorted(order) == list(range(30))
    ordered = sparse.csr_array(links[np.ix_(order, order)].astype(float))
    assert len(sparse_ldl.analyse_symmetric(ordered).later) == expected
