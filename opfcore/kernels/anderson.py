"""Anderson's acceleration of a linear iteration, in every lane of a tile."""

from typing import Any

from opfcore.arrays import Floats
from opfcore.kernels.lanes import inlined, load, loop, spread, square_root, store


@loop
def extrapolate(changes: Floats, moves: Floats, sweep: int, step: Floats) -> None:
    """Turn a sweep's step into Anderson's, which leaves the least of it that those before allow.

    For each earlier sweep, `changes` has the change that followed in the plain step, made
    orthonormal to the others, and `moves` has that plus the step taken.
    """
    rows = len(step)
    last, following = (sweep - 1) * rows, sweep * rows
    for row in range(rows):
        store(changes, following + row, 0.0 - load(step, row))
        if sweep:
            store(changes, last + row, load(changes, last + row) + load(step, row))
            store(moves, last + row, load(moves, last + row) + load(step, row))
    for earlier in range(0, following, rows):
        overlap = _dot(changes, earlier, last, rows)
        scale = 1.0 / square_root(overlap + 1e-24)
        for row in range(rows):
            change, move = load(changes, last + row), load(moves, last + row)
            if earlier == last:
                change, move = change * scale, move * scale
            else:
                change = change - overlap * load(changes, earlier + row)
                move = move - overlap * load(moves, earlier + row)
            store(changes, last + row, change)
            store(moves, last + row, move)

    for earlier in range(0, following, rows):
        weight = _dot(changes, earlier, following, rows)
        for row in range(rows):
            store(step, row, load(step, row) + weight * load(moves, earlier + row))
    for row in range(rows):
        store(moves, following + row, load(step, row) + load(changes, following + row))


@inlined
def _dot(table: Floats, first: int, second: int, rows: int) -> Any:
    total = spread(0.0)
    for row in range(rows):
        total += load(table, first + row) * load(table, second + row)
    return total
