"""LU factorisation in 2 × 2 blocks, one block row a bus, on a pattern that is fixed once.

Block `s` of a matrix is rows `4s` to `4s + 3` of its array: the diagonal blocks, then those
above it, then those below. Vectors have rows `2k` and `2k + 1` for bus `k`. There is no pivoting,
as is usual for power flow: every use is iterated or checked against its residual.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from opfcore.arrays import Floats, Ints
from opfcore.kernels.lanes import kernel, load, loop, store


class Pattern(NamedTuple):
    """Where the factors are not zero, with buses numbered in the order of elimination."""

    starts: Ints  # bus k's later neighbours are later[starts[k]:starts[k + 1]]
    later: Ints
    updated: Ints  # the block that each step of the elimination changes


def elimination_order(links: sparse.csr_array) -> Ints:
    """Return the buses in an order that keeps the factors sparse (SuperLU's minimum degree)."""
    ones = sparse.csc_array((np.ones(links.nnz), links.indices, links.indptr), shape=links.shape)
    dominant = (ones + sparse.diags_array(ones.sum(axis=0) + 1)).tocsc()
    factors = splu(dominant, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    return np.argsort(factors.perm_c)


def analyse(links: sparse.csr_array) -> Pattern:
    """Work out the fill of a structurally symmetric matrix that is already ordered."""
    upper = sparse.triu(links, 1, format="csr")
    neighbours = [set(row.tolist()) for row in np.split(upper.indices, upper.indptr[1:-1])]
    for later in neighbours:
        if later:
            parent = min(later)
            neighbours[parent] |= later - {parent}
    degree = np.array([len(later) for later in neighbours])
    starts = np.concatenate([[0], np.cumsum(degree)])
    flat = np.array([bus for later in neighbours for bus in sorted(later)], dtype=np.int64)

    repeats = np.repeat(degree, degree)
    within = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    rows = np.repeat(flat, repeats)
    columns = flat[np.repeat(starts[:-1], degree**2) + within]
    pattern = Pattern(starts.astype(np.uint32), flat.astype(np.uint32), np.empty(0, np.uint32))
    return pattern._replace(updated=block_of(pattern, rows, columns))


def block_of(pattern: Pattern, rows: Ints, columns: Ints) -> Ints:
    """Return where the blocks at (rows, columns) are stored."""
    count = len(pattern.starts) - 1
    keys = np.repeat(np.arange(count), np.diff(pattern.starts)) * count + pattern.later
    low = np.minimum(rows, columns).astype(np.int64)
    edge = np.searchsorted(keys, low * count + np.maximum(rows, columns))
    off_diagonal = count + edge + np.where(rows > columns, len(keys), 0)
    return np.where(rows == columns, rows, off_diagonal).astype(np.uint32)


@kernel
def matrix_rows(pattern: Pattern) -> int:
    """Return how many rows an array needs to hold a matrix of this pattern."""
    return 4 * (len(pattern.starts) - 1 + 2 * len(pattern.later))


@loop
def factorise(pattern: Pattern, matrix: Floats) -> None:
    """Overwrite `matrix` with L, the inverse of D, and U, where it equals L D U."""
    starts, later, updated = pattern
    count = len(starts) - 1
    above, below = 4 * count, 4 * (count + len(later))
    step = 0
    for k in range(count):
        a, b = load(matrix, 4 * k), load(matrix, 4 * k + 1)
        c, d = load(matrix, 4 * k + 2), load(matrix, 4 * k + 3)
        scale = 1.0 / (a * d - b * c)
        a, b, c, d = d * scale, 0.0 - b * scale, 0.0 - c * scale, a * scale
        store(matrix, 4 * k, a)
        store(matrix, 4 * k + 1, b)
        store(matrix, 4 * k + 2, c)
        store(matrix, 4 * k + 3, d)
        first, last = starts[k], starts[k + 1]
        for edge in range(first, last):
            at = below + 4 * edge
            m0, m1 = load(matrix, at), load(matrix, at + 1)
            m2, m3 = load(matrix, at + 2), load(matrix, at + 3)
            l0, l1, l2, l3 = m0 * a + m1 * c, m0 * b + m1 * d, m2 * a + m3 * c, m2 * b + m3 * d
            store(matrix, at, l0)
            store(matrix, at + 1, l1)
            store(matrix, at + 2, l2)
            store(matrix, at + 3, l3)
            for other in range(first, last):
                at, to = above + 4 * other, 4 * updated[step]
                step += 1
                m0, m1 = load(matrix, at), load(matrix, at + 1)
                m2, m3 = load(matrix, at + 2), load(matrix, at + 3)
                store(matrix, to, load(matrix, to) - l0 * m0 - l1 * m2)
                store(matrix, to + 1, load(matrix, to + 1) - l0 * m1 - l1 * m3)
                store(matrix, to + 2, load(matrix, to + 2) - l2 * m0 - l3 * m2)
                store(matrix, to + 3, load(matrix, to + 3) - l2 * m1 - l3 * m3)
        for edge in range(first, last):
            at = above + 4 * edge
            m0, m1 = load(matrix, at), load(matrix, at + 1)
            m2, m3 = load(matrix, at + 2), load(matrix, at + 3)
            store(matrix, at, a * m0 + b * m2)
            store(matrix, at + 1, a * m1 + b * m3)
            store(matrix, at + 2, c * m0 + d * m2)
            store(matrix, at + 3, c * m1 + d * m3)


@loop
def substitute(pattern: Pattern, factors: Floats, x: Floats, transposed: bool) -> None:
    """Overwrite the right-hand sides `x`, (2 buses, LANES), with the solutions."""
    starts, later, _ = pattern
    count = len(starts) - 1
    above, below = 4 * count, 4 * (count + len(later))
    down, up, right, left = (above, below, 2, 1) if transposed else (below, above, 1, 2)
    for k in range(count):
        x0, x1 = load(x, 2 * k), load(x, 2 * k + 1)
        for edge in range(starts[k], starts[k + 1]):
            at, to = down + 4 * edge, 2 * later[edge]
            y0 = load(x, to) - load(factors, at) * x0 - load(factors, at + right) * x1
            y1 = load(x, to + 1) - load(factors, at + left) * x0 - load(factors, at + 3) * x1
            store(x, to, y0)
            store(x, to + 1, y1)
        store(x, 2 * k, load(factors, 4 * k) * x0 + load(factors, 4 * k + right) * x1)
        store(x, 2 * k + 1, load(factors, 4 * k + left) * x0 + load(factors, 4 * k + 3) * x1)
    for k in range(count - 1, -1, -1):
        x0, x1 = load(x, 2 * k), load(x, 2 * k + 1)
        for edge in range(starts[k], starts[k + 1]):
            at, to = up + 4 * edge, 2 * later[edge]
            y0, y1 = load(x, to), load(x, to + 1)
            x0 -= load(factors, at) * y0 + load(factors, at + right) * y1
            x1 -= load(factors, at + left) * y0 + load(factors, at + 3) * y1
        store(x, 2 * k, x0)
        store(x, 2 * k + 1, x1)
