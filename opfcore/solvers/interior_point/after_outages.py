"""The limits after outages. Each is like a flow limit, on a sum of several branches' flows.

So it joins buses that no branch does, and the matrix's pattern has those blocks too.
"""

from typing import Any

from opfcore.arrays import Floats
from opfcore.kernels.lanes import inlined, loop
from opfcore.kernels.narrow_lanes import add, load, spread, store
from opfcore.solvers.interior_point.branch import branch_flows, combined
from opfcore.solvers.interior_point.structure import ANGLE, VOLTAGE, Network
from opfcore.solvers.interior_point.variables import (
    Layout,
    Problem,
    Residuals,
    Workspace,
    first_outage_limit,
)


@loop
def evaluate(network: Network, layout: Layout, problem: Problem, x: Floats, at: Residuals) -> None:
    """Fill in these limits and their gradients, and add the tilt to the Lagrangian's."""
    for bus in range(len(problem.tilt) // 2):
        damped = load(problem.damping, 0) * load(x, 4 * bus + VOLTAGE)
        add(at.gradient, 4 * bus + ANGLE, load(problem.tilt, 2 * bus))
        add(at.gradient, 4 * bus + VOLTAGE, load(problem.tilt, 2 * bus + 1) + damped)
    (pairs, slots), share = layout.slots.shape, at.outage_share
    for pair in range(pairs):
        for flow in range(4 * pair, 4 * pair + 4):
            store(share, flow, load(problem.offset, flow))
        for term in range(slots // 4):
            branch = layout.terms[pair, term]
            p_f, q_f, p_t, q_t = branch_flows(network, x, at.phasor, problem.closed, branch)
            for flow in range(4 * pair, 4 * pair + 4):
                row = flow * slots + 4 * term
                a, b = load(problem.factors, row), load(problem.factors, row + 1)
                c, d = load(problem.factors, row + 2), load(problem.factors, row + 3)
                add(share, flow, a * p_f.value + b * q_f.value + c * p_t.value + d * q_t.value)
                of_from = combined(a, p_f.gradient, b, q_f.gradient)
                of_to = combined(c, p_t.gradient, d, q_t.gradient)
                store(at.outage_gradient, row, of_from[0] + of_to[0])
                store(at.outage_gradient, row + 1, -(of_from[0] + of_to[0]))
                store(at.outage_gradient, row + 2, of_from[1] + of_to[1])
                store(at.outage_gradient, row + 3, of_from[2] + of_to[2])
    for end in range(2 * pairs):
        limit = first_outage_limit(layout) + end
        rating, p, q = load(problem.bound, limit), load(share, 2 * end), load(share, 2 * end + 1)
        store(share, 2 * end, p / rating)
        store(share, 2 * end + 1, q / rating)
        store(at.h, limit, 0.5 * ((p * p + q * q) / rating - rating))


@inlined
def _gradients(at: Residuals, slots: int, end: int, slot: int) -> tuple[Any, Any, Any]:
    """Return the derivatives in one slot of an end's P, its Q, and its limit."""
    p = load(at.outage_gradient, 2 * end * slots + slot)
    q = load(at.outage_gradient, (2 * end + 1) * slots + slot)
    return p, q, load(at.outage_share, 2 * end) * p + load(at.outage_share, 2 * end + 1) * q


@loop
def add_gradients(layout: Layout, at: Residuals, weights: Floats, vector: Floats) -> None:
    """Add their part of ∇hᵀ weights to a vector."""
    pairs, slots = layout.slots.shape
    for end in range(2 * pairs):
        weight = load(weights, first_outage_limit(layout) + end)
        for slot in range(slots):
            add(vector, layout.slots[end // 2, slot], weight * _gradients(at, slots, end, slot)[2])


@loop
def changes(layout: Layout, at: Residuals, step: Floats, found: Floats) -> None:
    """Fill in their part of ∇h step."""
    pairs, slots = layout.slots.shape
    for end in range(2 * pairs):
        change = spread(0.0)
        for slot in range(slots):
            change += _gradients(at, slots, end, slot)[2] * load(step, layout.slots[end // 2, slot])
        store(found, first_outage_limit(layout) + end, change)


@loop
def assemble(layout: Layout, work: Workspace) -> None:
    """Add them to the matrix, but for the curvature of the flows, for which this sets prices."""
    at, system, (pairs, slots) = work.residuals, work.system, layout.slots.shape
    for bus in range(len(work.problem.tilt) // 2):
        add(system.matrix, 16 * bus + 5 * VOLTAGE, load(work.problem.damping, 0))
    for row in range(len(system.flow_price)):
        store(system.flow_price, row, 0.0)
    for end in range(2 * pairs):
        pair, limit = end // 2, first_outage_limit(layout) + end
        z, weight = load(work.iterate.z, limit), load(system.weight, limit)
        curvature = z / load(work.problem.bound, limit)
        on_p, on_q = z * load(at.outage_share, 2 * end), z * load(at.outage_share, 2 * end + 1)
        for slot in range(slots):
            price = on_p * load(work.problem.factors, 2 * end * slots + slot)
            price += on_q * load(work.problem.factors, (2 * end + 1) * slots + slot)
            first_price = layout.flow_price[layout.terms[pair, slot // 4]]
            add(system.flow_price, first_price + slot % 4, price)
            p, q, h = _gradients(at, slots, end, slot)
            p, q, h = curvature * p, curvature * q, weight * h
            for other in range(slots):
                if layout.entries[pair, slot, other] >= 0:
                    of_p, of_q, of_h = _gradients(at, slots, end, other)
                    entry = p * of_p + q * of_q + h * of_h
                    add(system.matrix, layout.entries[pair, slot, other], entry)
