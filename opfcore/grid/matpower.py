"""A MATPOWER case's tables as a grid."""

from typing import Any

import numpy as np

from opfcore.grid.costs import Costs
from opfcore.grid.model import Branches, Buses, Generators, Grid


def from_matpower(case: dict[str, Any], name: str) -> Grid:
    """Return the grid of a case's fields."""
    base, bus, gen, branch = case["baseMVA"], case["bus"].T, case["gen"].T, case["branch"].T
    number = bus[0].astype(np.int64)
    order = np.argsort(number)
    at, start, end = (order[np.searchsorted(number[order], n)] for n in (gen[0], *branch[:2]))
    on, zero, units = bus[1] != 4, np.zeros(len(number)), len(at)
    buses = Buses(
        number,
        np.full(len(number), ""),
        on,
        bus[1] == 3,
        bus[6].astype(np.int64),
        bus[10].astype(np.int64),
        bus[9],
        bus[2] / base,
        bus[3] / base,
        zero,
        zero,
        bus[4] / base,
        bus[5] / base,
        bus[12],
        bus[11],
        bus[7],
        np.radians(bus[8]),
    )
    generators = Generators(
        np.arange(units) + 1, at, (gen[7] > 0) & on[at], *(gen[[9, 8, 4, 3, 1, 2]] / base)
    )
    free = (branch[11] == 0) & (branch[12] == 0)
    branches = Branches(
        np.arange(len(start)) + 1,
        start,
        end,
        (branch[10] > 0) & on[start] & on[end],
        branch[2],
        branch[3],
        np.zeros(len(start)),
        branch[4],
        np.where(branch[8] == 0, 1, branch[8]),
        np.radians(branch[9]),
        np.where(branch[5] == 0, np.inf, branch[5] / base),
        np.where(free | (branch[11] <= -360), -np.inf, np.radians(branch[11])),
        np.where(free | (branch[12] >= 360), np.inf, np.radians(branch[12])),
    )
    cost = case["gencost"][:units]
    lines = int(max(cost[cost[:, 0] == 1, 3].max(initial=2) - 1, 1))
    polynomial, (slopes, intercepts) = np.zeros((units, 3)), np.zeros((2, units, lines))
    for unit, row in enumerate(cost):
        n = int(row[3])
        if row[0] == 2:
            polynomial[unit, :n] = row[4 : 4 + n][::-1] * base ** np.arange(n)
        else:
            p, c = row[4 : 4 + 2 * n : 2] / base, row[5 : 4 + 2 * n : 2]
            slope, keep = np.diff(c) / np.diff(p), np.minimum(np.arange(lines), n - 2)
            slopes[unit], intercepts[unit] = slope[keep], (c[:-1] - slope * p[:-1])[keep]
    return Grid(name, base, buses, generators, branches, Costs(polynomial, slopes, intercepts))
