"""The Newton system of the optimality conditions, reduced to four unknowns a bus.

    ┌ ∇²L + ∇hᵀ Σ ∇h   ∇gᵀ ┐ ┌ Δx ┐      ┌ ∇L + ∇hᵀ shift ┐
    └ ∇g                0  ┘ └ Δλ ┘  = - └ g              ┘

A source touches one bus alone, so it is eliminated into that bus's block.
"""

from typing import Any

from opfcore.arrays import Floats
from opfcore.kernels import sparse_ldl
from opfcore.kernels.lanes import inlined, larger, loop
from opfcore.kernels.narrow_lanes import add, load, spread, store
from opfcore.kernels.sparse_lu import Pattern
from opfcore.solvers.interior_point import after_outages
from opfcore.solvers.interior_point.branch import Flow, Three, branch_flows
from opfcore.solvers.interior_point.residuals import (
    add_limit_gradients,
    flow_gradient,
    limit_changes,
    marginal_cost,
)
from opfcore.solvers.interior_point.structure import P_BALANCE, Q_BALANCE, VOLTAGE, Network
from opfcore.solvers.interior_point.variables import Layout, Workspace, first_flow_limit

# These keep the matrix regular where a source has no bounds, and where a bus has no branch left.
REGULARISATION, DUAL_REGULARISATION = 1e-9, 1e-14
# No equation changes if all of an island's angles shift together, so any weight holds one of them.
ANCHOR_WEIGHT = 1e6

# A symmetric 3 × 3 in δ and the two voltages: δδ, δf, δt, ff, ft, tt.
Hessian = tuple[Any, Any, Any, Any, Any, Any]


@loop
def assemble(network: Network, layout: Layout, work: Workspace) -> None:
    """Fill the matrix and the sources' compliance, given the residuals and the limits' weights."""
    matrix, weight = work.system.matrix, work.system.weight
    matrix[:] = 0.0
    _buses(network, layout, work)
    _sources(layout, work)
    after_outages.assemble(layout, work)
    for branch in range(len(network.block)):
        _branch(network, layout, work, branch)
    for pair, branch in enumerate(layout.angled):
        limit = 2 * (len(layout.bounded) + pair)
        both = load(weight, limit) + load(weight, limit + 1)
        add(matrix, 16 * network.from_bus[branch], both)
        add(matrix, 16 * network.to_bus[branch], both)
        add(matrix, 16 * network.block[branch], -both)


@inlined
def _buses(network: Network, layout: Layout, work: Workspace) -> None:
    matrix, weight, x = work.system.matrix, work.system.weight, work.iterate.x
    for bus in range(len(network.shunt)):
        at, g, b = 16 * bus, 2 * network.shunt[bus, 0], 2 * network.shunt[bus, 1]
        limit, v = 2 * (len(layout.source_row) + bus), load(x, 4 * bus + VOLTAGE)
        curvature = g * load(x, 4 * bus + P_BALANCE) - b * load(x, 4 * bus + Q_BALANCE)
        store(matrix, at, ANCHOR_WEIGHT * load(work.problem.anchored, bus))
        store(matrix, at + 5, curvature + load(weight, limit) + load(weight, limit + 1))
        store(matrix, at + 4 * P_BALANCE + VOLTAGE, g * v)
        store(matrix, at + 4 * Q_BALANCE + VOLTAGE, -b * v)
        store(matrix, at + 5 * P_BALANCE, -DUAL_REGULARISATION)
        store(matrix, at + 5 * Q_BALANCE, -DUAL_REGULARISATION)


@inlined
def _coupling(layout: Layout, x: Floats, source: int) -> tuple[Any, Any]:
    """Return a source's entries, negated, in the rows of its bus's voltage and of its balance."""
    if source < layout.first_shunt:
        return spread(0.0), spread(1.0)
    balance = layout.source_row[source]
    v = load(x, balance - Q_BALANCE + VOLTAGE)
    return 2.0 * v * load(x, balance), v * v


@inlined
def _sources(layout: Layout, work: Workspace) -> None:
    matrix, weight, x = work.system.matrix, work.system.weight, work.iterate.x
    first = len(x) - len(layout.source_row)
    for source, balance in enumerate(layout.source_row):
        value, at, kind = load(x, first + source), 16 * (balance // 4), balance % 4
        diagonal = marginal_cost(work.problem, source, value)[1] + REGULARISATION
        diagonal += load(weight, 2 * source) + load(weight, 2 * source + 1)
        compliance = load(work.problem.movable, source) / diagonal
        store(work.system.compliance, source, compliance)
        with_voltage, gain = _coupling(layout, x, source)
        add(matrix, at + 5 * kind, -(compliance * gain * gain))
        if source >= layout.first_shunt:
            v, price = load(x, balance - Q_BALANCE + VOLTAGE), load(x, balance)
            eliminated = compliance * with_voltage
            add(matrix, at + 5 * VOLTAGE, -2.0 * value * price - eliminated * with_voltage)
            add(matrix, at + 4 * Q_BALANCE + VOLTAGE, -2.0 * value * v - eliminated * gain)


@inlined
def _branch(network: Network, layout: Layout, work: Workspace, branch: int) -> None:
    x, z, at, matrix = work.iterate.x, work.iterate.z, work.residuals, work.system.matrix
    p_f, q_f, p_t, q_t = branch_flows(network, x, at.phasor, work.problem.closed, branch)
    f, t = network.from_bus[branch], network.to_bus[branch]
    # What one more p.u. of each flow costs: its bus's price, and below, its limits'.
    on_p_f, on_q_f = load(x, 4 * f + P_BALANCE), load(x, 4 * f + Q_BALANCE)
    on_p_t, on_q_t = load(x, 4 * t + P_BALANCE), load(x, 4 * t + Q_BALANCE)
    row, prices = layout.flow_price[branch], work.system.flow_price
    if row > 0:
        on_p_f, on_q_f = on_p_f + load(prices, row), on_q_f + load(prices, row + 1)
        on_p_t, on_q_t = on_p_t + load(prices, row + 2), on_q_t + load(prices, row + 3)
    zero = spread(0.0)
    hessian = zero, zero, zero, zero, zero, zero
    limit = layout.flow_limit[branch]
    if limit > 0:
        per_rating, weight = 1.0 / load(work.problem.bound, limit), work.system.weight
        z_f, z_t = load(z, limit) * per_rating, load(z, limit + 1) * per_rating
        on_p_f, on_q_f = on_p_f + z_f * p_f.value, on_q_f + z_f * q_f.value
        on_p_t, on_q_t = on_p_t + z_t * p_t.value, on_q_t + z_t * q_t.value
        hessian = _plus_square(_plus_square(hessian, z_f, p_f.gradient), z_f, q_f.gradient)
        hessian = _plus_square(_plus_square(hessian, z_t, p_t.gradient), z_t, q_t.gradient)
        place = limit - first_flow_limit(layout)
        hessian = _plus_square(hessian, load(weight, limit), flow_gradient(at, place))
        hessian = _plus_square(hessian, load(weight, limit + 1), flow_gradient(at, place + 1))

    mutual = on_p_f * p_f.mutual + on_q_f * q_f.mutual + on_p_t * p_t.mutual + on_q_t * q_t.mutual
    turning = on_p_f * p_f.gradient[0] + on_q_f * q_f.gradient[0]
    turning = turning + on_p_t * p_t.gradient[0] + on_q_t * q_t.gradient[0]
    per_v_f, per_v_t = load(at.phasor, 3 * f + 2), load(at.phasor, 3 * t + 2)
    dd, ft = hessian[0] - mutual, hessian[4] + mutual * per_v_f * per_v_t
    df, dt = hessian[1] + turning * per_v_f, hessian[2] + turning * per_v_t
    ff = hessian[3] + 2.0 * (on_p_f * p_f.own + on_q_f * q_f.own)
    tt = hessian[5] + 2.0 * (on_p_t * p_t.own + on_q_t * q_t.own)

    # Where prices make a branch's losses worth having, its curvature is negative, and Newton's step
    # would head for a saddle. That part is left out, which changes the path and not the optimum.
    concave = larger(mutual, 0.0)
    dd, ff, tt, ft = dd + concave, ff + concave, tt + concave, ft - concave

    # δ rises with the from end's angle, and falls with the to end's.
    _add_diagonal(matrix, 16 * f, (dd, df, ff), _in_from(p_f), _in_from(q_f))
    _add_diagonal(matrix, 16 * t, (dd, -dt, tt), _in_to(p_t), _in_to(q_t))
    # The block holds the later bus's rows. These step through the to end's rows and from end's.
    block, down, across = 16 * network.block[branch], 4 if t > f else 1, 1 if t > f else 4
    _add_two(matrix, block, across, (-dd, -df))
    _add_two(matrix, block + VOLTAGE * down, across, (dt, ft))
    _add_two(matrix, block + P_BALANCE * down, across, _in_from(p_t))
    _add_two(matrix, block + Q_BALANCE * down, across, _in_from(q_t))
    _add_two(matrix, block + P_BALANCE * across, down, _in_to(p_f))
    _add_two(matrix, block + Q_BALANCE * across, down, _in_to(q_f))


@inlined
def _plus_square(h: Hessian, weight: Any, v: Three) -> Hessian:
    """Return h + weight v vᵀ."""
    d, f, t = weight * v[0], weight * v[1], weight * v[2]
    return (
        h[0] + d * v[0],
        h[1] + d * v[1],
        h[2] + d * v[2],
        h[3] + f * v[1],
        h[4] + f * v[2],
        h[5] + t * v[2],
    )


@inlined
def _in_from(flow: Flow) -> tuple[Any, Any]:
    return flow.gradient[0], flow.gradient[1]


@inlined
def _in_to(flow: Flow) -> tuple[Any, Any]:
    return -flow.gradient[0], flow.gradient[2]


@inlined
def _add_two(matrix: Floats, at: int, stride: int, values: tuple[Any, Any]) -> None:
    add(matrix, at, values[0])
    add(matrix, at + stride, values[1])


@inlined
def _add_diagonal(
    matrix: Floats, at: int, hessian: Three, p: tuple[Any, Any], q: tuple[Any, Any]
) -> None:
    add(matrix, at, hessian[0])
    _add_two(matrix, at + 4 * VOLTAGE, 1, (hessian[1], hessian[2]))
    _add_two(matrix, at + 4 * P_BALANCE, 1, p)
    _add_two(matrix, at + 4 * Q_BALANCE, 1, q)


@loop
def solve(network: Network, pattern: Pattern, layout: Layout, work: Workspace) -> None:
    """With the matrix factorised and the shifts set, put -Δx in `step.x`, -∇h Δx in `step.z`."""
    x, step, compliance = work.iterate.x, work.step.x, work.system.compliance
    first = len(x) - len(compliance)
    for row in range(len(step)):
        store(step, row, load(work.residuals.gradient, row))
    add_limit_gradients(network, layout, work.residuals, work.system.shift, step)
    for source, balance in enumerate(layout.source_row):
        own = load(compliance, source) * load(step, first + source)
        with_voltage, gain = _coupling(layout, x, source)
        store(step, first + source, own)
        add(step, balance // 4 * 4 + VOLTAGE, own * with_voltage)
        add(step, balance, own * gain)
    sparse_ldl.substitute(pattern, work.system.matrix, step)
    for source, balance in enumerate(layout.source_row):
        with_voltage, gain = _coupling(layout, x, source)
        pull = with_voltage * load(step, balance // 4 * 4 + VOLTAGE) + gain * load(step, balance)
        add(step, first + source, load(compliance, source) * pull)
    limit_changes(network, layout, work.residuals, step, work.step.z)
