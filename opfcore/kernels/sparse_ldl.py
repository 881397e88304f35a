"""L D Lᵀ factorisation of symmetric matrices in 4 × 4 blocks, one matrix a lane.

Block `s` is rows `16s` to `16s + 15` of a tile, row by row: the diagonal blocks, of which only the
lower triangles are read, then those below the diagonal, column by column. Vectors have rows `4k`
to `4k + 3` for bus `k`: two variables, then two multipliers.

A diagonal block is eliminated as two 2 × 2 pivots, each of a variable and a multiplier. That is as
accurate here as Bunch and Kaufman's pivoting. Its explicit inverse is not: near an optimum, that
leaves residuals a hundred thousand times larger. Nothing is pivoted between blocks.
"""

from typing import Any

from scipy import sparse

from opfcore.arrays import Floats
from opfcore.kernels.lanes import if_positive, inlined, loop, magnitude
from opfcore.kernels.narrow_lanes import load, store
from opfcore.kernels.sparse_lu import Pattern, analyse

Four = tuple[Any, Any, Any, Any]

# What takes the place of a diagonal block: its own L below the first pivot, each pivot's inverse,
# and a number that is positive where the two multipliers change places.
_LOWER, _FIRST, _SECOND, _SWAPPED = 0, 4, 7, 10


def analyse_symmetric(links: sparse.csr_array) -> Pattern:
    """Work out the fill of an ordered matrix. Blocks (i, j) and (j, i), i ≤ j, are stored as one.

    `sparse_lu.block_of(pattern, i, j)` finds it, and it holds the entries of (j, i).
    """
    pattern = analyse(links)
    return pattern._replace(updated=pattern.updated[pattern.updated < block_count(pattern)])


def block_count(pattern: Pattern) -> int:
    """Return how many blocks a matrix of this pattern has."""
    return len(pattern.starts) - 1 + len(pattern.later)


@loop
def factorise(pattern: Pattern, matrix: Floats) -> None:
    """Overwrite the diagonal blocks with their factors, and those below them with L D."""
    starts, _, updated = pattern
    count, step = len(starts) - 1, 0
    for k in range(count):
        pivot, first, last = 16 * k, 16 * (count + starts[k]), 16 * (count + starts[k + 1])
        _factorise_pivot(matrix, pivot)
        for at in range(first, last, 4):
            _store_four(matrix, at, _forward(matrix, pivot, _four(matrix, at)))
        for at in range(first, last, 16):
            remaining = (last - at) // 16
            # Two rows of L at a time are what the registers hold.
            for half in range(0, 4, 2):
                upper = _divided(matrix, pivot, _four(matrix, at + 4 * half))
                lower = _divided(matrix, pivot, _four(matrix, at + 4 * half + 4))
                for other in range(remaining):
                    target = 16 * updated[step + other] + half
                    for row in range(0, 16, 4):
                        entries, to = _four(matrix, at + 16 * other + row), target + row
                        store(matrix, to, _less_dot(load(matrix, to), entries, upper))
                        store(matrix, to + 1, _less_dot(load(matrix, to + 1), entries, lower))
            step += remaining


@loop
def substitute(pattern: Pattern, factors: Floats, x: Floats) -> None:
    """Overwrite the right-hand sides in the first rows of `x` with the solutions."""
    starts, later, _ = pattern
    count = len(starts) - 1
    for k in range(count):
        reduced = _forward(factors, 16 * k, _four(x, 4 * k))
        _store_four(x, 4 * k, reduced)
        known = _divided(factors, 16 * k, reduced)
        for edge in range(starts[k], starts[k + 1]):
            at, to = 16 * (count + edge), 4 * later[edge]
            for row in range(4):
                entries = _four(factors, at + 4 * row)
                store(x, to + row, _less_dot(load(x, to + row), entries, known))
    for k in range(count - 1, -1, -1):
        x0, x1, x2, x3 = _four(x, 4 * k)
        for edge in range(starts[k + 1] - 1, starts[k] - 1, -1):
            at = 16 * (count + edge)
            for row in range(3, -1, -1):
                entries, value = _four(factors, at + 4 * row), load(x, 4 * later[edge] + row)
                x0, x1 = x0 - entries[0] * value, x1 - entries[1] * value
                x2, x3 = x2 - entries[2] * value, x3 - entries[3] * value
        divided = _divided(factors, 16 * k, (x0, x1, x2, x3))
        _store_four(x, 4 * k, _backward(factors, 16 * k, divided))


@inlined
def _factorise_pivot(matrix: Floats, at: int) -> None:
    """Pair the second variable with the multiplier that it moves more, and then the other two."""
    a00, a10, a11 = load(matrix, at), load(matrix, at + 4), load(matrix, at + 5)
    a30, a31, a32, a33 = _four(matrix, at + 12)
    swapped = magnitude(load(matrix, at + 9)) - magnitude(a31)
    a20, a30 = _swap(swapped, load(matrix, at + 8), a30)
    a21, a31 = _swap(swapped, load(matrix, at + 9), a31)
    a22, a33 = _swap(swapped, load(matrix, at + 10), a33)
    i11, i31, i33 = _store_inverse(matrix, at + _FIRST, a11, a31, a33)
    l01, l03 = a10 * i11 + a30 * i31, a10 * i31 + a30 * i33
    l21, l23 = a21 * i11 + a32 * i31, a21 * i31 + a32 * i33
    a00, a20 = a00 - l01 * a10 - l03 * a30, a20 - l21 * a10 - l23 * a30
    _store_inverse(matrix, at + _SECOND, a00, a20, a22 - l21 * a21 - l23 * a32)
    _store_four(matrix, at + _LOWER, (l01, l03, l21, l23))
    store(matrix, at + _SWAPPED, swapped)


@inlined
def _store_inverse(matrix: Floats, at: int, a: Any, b: Any, c: Any) -> tuple[Any, Any, Any]:
    """Store and return the inverse of the symmetric matrix with rows (a, b) and (b, c)."""
    scale = 1.0 / (a * c - b * b)
    inverse = c * scale, -b * scale, a * scale
    store(matrix, at, inverse[0])
    store(matrix, at + 1, inverse[1])
    store(matrix, at + 2, inverse[2])
    return inverse


@inlined
def _forward(factors: Floats, pivot: int, x: Four) -> Four:
    """Solve with a diagonal block's own L."""
    x2, x3 = _swap(load(factors, pivot + _SWAPPED), x[2], x[3])
    l01, l03, l21, l23 = _four(factors, pivot + _LOWER)
    return x[0] - l01 * x[1] - l03 * x3, x[1], x2 - l21 * x[1] - l23 * x3, x3


@inlined
def _divided(factors: Floats, pivot: int, x: Four) -> Four:
    """Solve with its D."""
    i11, i31, i33, i00 = _four(factors, pivot + _FIRST)
    i20, i22 = load(factors, pivot + _SECOND + 1), load(factors, pivot + _SECOND + 2)
    x0, x1, x2, x3 = x
    return i00 * x0 + i20 * x2, i11 * x1 + i31 * x3, i20 * x0 + i22 * x2, i31 * x1 + i33 * x3


@inlined
def _backward(factors: Floats, pivot: int, x: Four) -> Four:
    """Solve with its Lᵀ."""
    l01, l03, l21, l23 = _four(factors, pivot + _LOWER)
    x2, x3 = _swap(load(factors, pivot + _SWAPPED), x[2], x[3] - l03 * x[0] - l23 * x[2])
    return x[0], x[1] - l01 * x[0] - l21 * x[2], x2, x3


@inlined
def _swap(swapped: Any, a: Any, b: Any) -> tuple[Any, Any]:
    return if_positive(swapped, b, a), if_positive(swapped, a, b)


@inlined
def _less_dot(value: Any, a: Four, b: Four) -> Any:
    return value - a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3]


@inlined
def _four(tile: Floats, at: int) -> Four:
    return load(tile, at), load(tile, at + 1), load(tile, at + 2), load(tile, at + 3)


@inlined
def _store_four(tile: Floats, at: int, values: Four) -> None:
    store(tile, at, values[0])
    store(tile, at + 1, values[1])
    store(tile, at + 2, values[2])
    store(tile, at + 3, values[3])
