"""A distributed slack in compiled code: the units share what the slack buses would take up."""

from typing import NamedTuple

from opfcore.arrays import Floats, Ints
from opfcore.kernels.lanes import (
    if_positive,
    larger,
    load,
    loop,
    magnitude,
    smaller,
    store,
)
from opfcore.powerflow.tiles import (
    clear,
)
from opfcore.powerflow.topology import Topology

AT_LIMIT = 1e-4  # p.u.: the network's outputs miss their limits by float32's rounding
MAX_ROOM = 1.0  # p.u.: the most that a unit takes of an imbalance in one step


class Balancing(NamedTuple):
    """How the units share what the slack buses would take up. With no `p_min` rows, they do not."""

    island: Ints  # by bus, in the order of elimination
    slack_rows: Ints  # by island
    p_min: Floats  # by unit, with a row a snapshot or one for all
    p_max: Floats


@loop
def share_surplus(
    topology: Topology,
    balancing: Balancing,
    p_min: Floats,
    p_max: Floats,
    surplus: Floats,
    room: Floats,
    p: Floats,
    injection: Floats,
    mismatch: Floats,
) -> None:
    """Take each island's surplus off its units, in proportion to their room."""
    clear(room)
    for moving in (False, True):
        for unit in range(len(p_min)):
            row = topology.control_rows[unit]
            island, now = balancing.island[row // 2], load(p, unit)
            up = smaller(load(p_max, unit) - now, MAX_ROOM)
            down = smaller(now - load(p_min, unit), MAX_ROOM)
            over = load(surplus, island)
            that_way = if_positive(over, down, up)
            # First the units between their limits, as far as they can, and then the others.
            free = if_positive(smaller(up, down) - AT_LIMIT, that_way, 0.0)
            if not moving:
                store(room, 2 * island, load(room, 2 * island) + free)
                store(room, 2 * island + 1, load(room, 2 * island + 1) + that_way - free)
                continue
            first = smaller(magnitude(over) / (load(room, 2 * island) + 1e-30), 1.0)
            rest = larger(magnitude(over) - load(room, 2 * island), 0.0)
            second = smaller(rest / (load(room, 2 * island + 1) + 1e-30), 1.0)
            change = (first * free + second * (that_way - free)) * if_positive(over, -1.0, 1.0)
            store(p, unit, now + change)
            store(injection, row, load(injection, row) + change)
            store(mismatch, row, load(mismatch, row) + change)
