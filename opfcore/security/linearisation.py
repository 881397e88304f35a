"""From the AC power flows after some outages, to limits that a solver or repair can take."""

from dataclasses import replace

import numpy as np

from opfcore.arrays import Complex, Floats, Ints
from opfcore.grid.admittance import branch_admittance
from opfcore.kernels.sparse_lu import matrix_rows
from opfcore.powerflow.tiles import new_tile
from opfcore.problem.check import phasors
from opfcore.problem.outage_limits import OutageLimits
from opfcore.security.analysis import AfterOutages, Analysis
from opfcore.security.pairs import Pairs
from opfcore.security.power_flow.adjoint import Derivatives, Wanted, differentiate
from opfcore.security.power_flow.equations import Outages, new_outage_tile
from opfcore.security.sharing import Sharing


def pair_flows(analysis: Analysis, after: AfterOutages, pairs: Pairs) -> Floats:
    """Return each pair's four flows, from the states after outages that include its own."""
    branches, place = analysis.listed.grid.branches, analysis.network[0].place
    rows, y = np.searchsorted(after.outage, pairs.outage), branch_admittance(analysis.listed.grid)
    start, end = (
        phasors(after.states[rows, 2 * place[bus] + 1], after.states[rows, 2 * place[bus]])
        for bus in (branches.from_bus[pairs.branch], branches.to_bus[pairs.branch])
    )
    ff, ft, tf, tt = (part[pairs.branch] for part in y)
    ends = start * (ff * start + ft * end).conj(), end * (tf * start + tt * end).conj()
    return np.column_stack(ends).view(float)


def linearise(
    analysis: Analysis, after: AfterOutages, pairs: Pairs, multipliers: Floats, price: float
) -> tuple[OutageLimits, Floats]:
    """Return one snapshot's limits, which give the true flows at its present dispatch.

    With the `multipliers` of each pair's two ends, the tilt makes their gradients true there too.
    Return also, by bus, the part of the tilt that is a cost of its units' output and not of load.
    """
    flows, rating = pair_flows(analysis, after, pairs), analysis.rating[pairs.branch]
    weights = flows * (multipliers / rating[:, None]).repeat(2, axis=1)
    branches, columns = analysis.listed.terms(pairs, analysis.opens)
    outages, response = analysis.posed(after.outage)
    wanted = Wanted(np.searchsorted(after.outage, pairs.outage), pairs.branch, weights)
    found = _derivatives(analysis, outages, after.states, wanted, branches.shape[1] - 1)
    by_term = np.zeros((len(pairs), 4, branches.shape[1], 4))
    by_term[:, :, 0] = np.eye(4)
    pair, term = np.nonzero(columns >= 0)
    by_opened = found.factors.reshape(len(pairs), 4, branches.shape[1] - 1, 4)
    by_term[pair, :, 1 + term] = by_opened[pair, :, columns[pair, term]]
    sharing = Sharing(analysis, pairs, response, outages.units[wanted.outage], found.at_units)
    sharing.add_to(by_term, branches, pair, 1 + term)
    factors = by_term.reshape(len(pairs), 4, 4 * branches.shape[1])
    of_units, of_cut_off = sharing.gradients(weights)
    modelled = np.einsum("pi,pij->pj", weights, factors)
    tilt = _tilt(analysis, found, of_units + of_cut_off, branches, modelled)
    limits = OutageLimits(branches, factors, 0 * flows, rating, tilt, np.zeros(()), price)
    return through(limits, analysis, flows), of_units


def through(limits: OutageLimits, analysis: Analysis, flows: Floats) -> OutageLimits:
    """Move one snapshot's limits so that they give `flows` at its present dispatch."""
    return replace(limits, offset=limits.offset + flows - limits.flows(analysis.ends.T))


def side_by_side(own: list[OutageLimits], places: list[Ints], terms: Ints) -> OutageLimits:
    """Return several snapshots' limits, each at its `places` among pairs with these `terms`."""
    count, (pairs, width) = len(own), terms.shape
    factors, offset = np.zeros((count, pairs, 4, 4 * width)), np.zeros((count, pairs, 4))
    rating = np.full((count, pairs), np.inf)
    for row, (limits, at) in enumerate(zip(own, places, strict=True)):
        factors[row, at, :, : limits.factors.shape[-1]] = limits.factors
        offset[row, at], rating[row, at] = limits.offset, limits.rating
    tilt, damping = (np.array([getattr(a, name) for a in own]) for name in ("tilt", "damping"))
    return OutageLimits(terms, factors, offset, rating, tilt, damping, own[0].price)


def slopes(analysis: Analysis, branches: Ints, prices: Complex) -> tuple[Floats, Floats]:
    """Return the derivatives of the worth of some branches' flows in the intact grid.

    `prices` are those of P + jQ, with a first axis for the two ends. The derivatives are in the
    angle across each branch, and with that axis in its two voltages.
    """
    grid = analysis.listed.grid
    y, ends = branch_admittance(grid), np.array([grid.branches.from_bus, grid.branches.to_bus])
    vm = analysis.vm[ends[:, branches]]
    own = analysis.snapshot.while_closed(np.conj([y.ff, y.tt]), 0)[:, branches] * vm**2
    own, mutual = prices.conj() * own, prices.conj() * (analysis.ends[:, branches] - own)
    return mutual[1].imag - mutual[0].imag, (2 * own.real + mutual.real.sum(axis=0)) / vm


def _derivatives(
    analysis: Analysis, outages: Outages, states: Floats, wanted: Wanted, most_opened: int
) -> Derivatives:
    (topology, pattern), intact = analysis.network, analysis.intact
    rows = len(intact.polar)
    free, matrix, *sums = map(new_tile, (rows, matrix_rows(pattern), rows, rows))
    sums[0][:] = sums[1][:] = 0
    widths = 4 * most_opened, len(intact.unit_buses)
    found = Derivatives(*(np.zeros((len(wanted.outage), 4, width)) for width in widths), *sums)
    tile = new_outage_tile(intact, len(analysis.units.regulators))
    differentiate(topology, pattern, intact, outages, states, wanted, tile, free, matrix, found)
    return found


def _tilt(
    analysis: Analysis, found: Derivatives, by_response: Floats, branches: Ints, modelled: Floats
) -> Floats:
    """Return the gradient of the weighted flows, less that which the factors give.

    Both are sums of the intact grid's flows at some prices, and `modelled` has the second's.
    `by_response` is what each bus's P adds to the first through the units' response.
    """
    grid, place, vm = analysis.listed.grid, analysis.network[0].place, analysis.vm
    worth: Complex = found.in_injection.sum(axis=1).view(complex)[place] + by_response
    ends = np.array([grid.branches.from_bus, grid.branches.to_bus])
    prices = worth[ends]
    np.subtract.at(prices.T, branches, modelled.view(complex).reshape(*branches.shape, 2))
    across, at_ends = slopes(analysis, np.arange(ends.shape[1]), prices)
    in_angle = np.bincount(ends.ravel(), np.r_[across, -across], len(vm))
    in_voltage = np.bincount(ends.ravel(), at_ends.ravel(), len(vm))
    of_shunts = 2 * vm * (grid.buses.g_shunt * worth.real - analysis.b_shunt * worth.imag)
    held = found.in_voltage.sum(axis=1)[1::2][place]
    return np.concatenate([in_angle, in_voltage + of_shunts + held])
