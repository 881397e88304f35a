"""The balances g, the limits h and the gradient of the Lagrangian f + λ·g + z·h at an iterate."""

from typing import Any

from opfcore.arrays import Floats
from opfcore.kernels.lanes import inlined, loop, sine_and_cosine
from opfcore.kernels.narrow_lanes import add, load, spread, store
from opfcore.solvers.interior_point import after_outages
from opfcore.solvers.interior_point.branch import Flow, Three, branch_flows, combined
from opfcore.solvers.interior_point.structure import ANGLE, P_BALANCE, Q_BALANCE, VOLTAGE, Network
from opfcore.solvers.interior_point.variables import Layout, Problem, Residuals, first_flow_limit


@loop
def evaluate(network: Network, layout: Layout, problem: Problem, x: Floats, at: Residuals) -> None:
    """Fill `at`, but for the limits' part of the gradient, which `add_limit_gradients` adds."""
    _buses(network, problem, x, at)
    _sources(layout, problem, x, at.gradient)
    _branches(network, layout, problem, x, at)
    after_outages.evaluate(network, layout, problem, x, at)
    for pair, row in enumerate(layout.bounded):
        _between_bounds(problem.bound, at.h, 2 * pair, load(x, row))
    for pair, branch in enumerate(layout.angled):
        angle = load(x, 4 * network.from_bus[branch]) - load(x, 4 * network.to_bus[branch])
        _between_bounds(problem.bound, at.h, 2 * (len(layout.bounded) + pair), angle)


@inlined
def _between_bounds(bound: Floats, h: Floats, limit: int, value: Any) -> None:
    store(h, limit, value - load(bound, limit))
    store(h, limit + 1, load(bound, limit + 1) - value)


@inlined
def _buses(network: Network, problem: Problem, x: Floats, at: Residuals) -> None:
    for bus in range(len(network.shunt)):
        row, g, b = 4 * bus, network.shunt[bus, 0], network.shunt[bus, 1]
        v = load(x, row + VOLTAGE)
        sine, cosine = sine_and_cosine(load(x, row + ANGLE))
        store(at.phasor, 3 * bus, v * cosine)
        store(at.phasor, 3 * bus + 1, v * sine)
        store(at.phasor, 3 * bus + 2, 1.0 / v)
        price = g * load(x, row + P_BALANCE) - b * load(x, row + Q_BALANCE)
        store(at.gradient, row + ANGLE, 0.0)
        store(at.gradient, row + VOLTAGE, 2.0 * v * price)
        store(at.gradient, row + P_BALANCE, load(problem.load, 2 * bus) + g * v * v)
        store(at.gradient, row + Q_BALANCE, load(problem.load, 2 * bus + 1) - b * v * v)


@inlined
def marginal_cost(problem: Problem, source: int, value: Any) -> tuple[Any, Any]:
    """Return the first and the second derivative of a source's cost."""
    terms = len(problem.marginal_cost) // len(problem.movable)
    slope, curvature = load(problem.marginal_cost, terms * source), spread(0.0)
    for term in range(terms * source + 1, terms * source + terms):
        curvature = curvature * value + slope
        slope = slope * value + load(problem.marginal_cost, term)
    return slope, curvature


@inlined
def _sources(layout: Layout, problem: Problem, x: Floats, gradient: Floats) -> None:
    first = len(x) - len(layout.source_row)
    for source, balance in enumerate(layout.source_row):
        value, price, gain = load(x, first + source), load(x, balance), spread(1.0)
        if source >= layout.first_shunt:
            v = load(x, balance - Q_BALANCE + VOLTAGE)
            gain = v * v
            add(gradient, balance - Q_BALANCE + VOLTAGE, -2.0 * v * value * price)
        add(gradient, balance, -(gain * value))
        store(gradient, first + source, marginal_cost(problem, source, value)[0] - gain * price)


@inlined
def _branches(network: Network, layout: Layout, problem: Problem, x: Floats, at: Residuals) -> None:
    first_flow = first_flow_limit(layout)
    for branch in range(len(network.block)):
        p_f, q_f, p_t, q_t = branch_flows(network, x, at.phasor, problem.closed, branch)
        f, t = 4 * network.from_bus[branch], 4 * network.to_bus[branch]
        of_from, of_to = _enter(x, at.gradient, f, p_f, q_f), _enter(x, at.gradient, t, p_t, q_t)
        total = of_from[0] + of_to[0], of_from[1] + of_to[1], of_from[2] + of_to[2]
        _add_at_ends(at.gradient, f, t, total)
        limit = layout.flow_limit[branch]
        if limit > 0:
            rating = load(problem.bound, limit)
            _flow_limit(at, limit, limit - first_flow, p_f, q_f, rating)
            _flow_limit(at, limit + 1, limit + 1 - first_flow, p_t, q_t, rating)


@inlined
def _enter(x: Floats, gradient: Floats, row: int, p: Flow, q: Flow) -> Three:
    """Add one end's flows to its bus's balances. Return the gradient of their worth."""
    add(gradient, row + P_BALANCE, p.value)
    add(gradient, row + Q_BALANCE, q.value)
    return combined(load(x, row + P_BALANCE), p.gradient, load(x, row + Q_BALANCE), q.gradient)


@inlined
def _flow_limit(at: Residuals, limit: int, place: int, p: Flow, q: Flow, rating: Any) -> None:
    """h is (P² + Q² - S²) / 2S. That is smooth, and its multiplier is the price of the rating S."""
    per_rating = 1.0 / rating
    p_share, q_share = p.value * per_rating, q.value * per_rating
    store(at.h, limit, 0.5 * (p_share * p.value + q_share * q.value - rating))
    gradient = combined(p_share, p.gradient, q_share, q.gradient)
    store(at.flow_gradient, 3 * place, gradient[0])
    store(at.flow_gradient, 3 * place + 1, gradient[1])
    store(at.flow_gradient, 3 * place + 2, gradient[2])


@inlined
def _add_at_ends(vector: Floats, f: int, t: int, values: Three) -> None:
    add(vector, f + ANGLE, values[0])
    add(vector, f + VOLTAGE, values[1])
    add(vector, t + ANGLE, -values[0])
    add(vector, t + VOLTAGE, values[2])


@inlined
def flow_gradient(at: Residuals, place: int) -> Three:
    """Return ∇h of the flow limit that comes at `place` among them."""
    tile = at.flow_gradient
    return load(tile, 3 * place), load(tile, 3 * place + 1), load(tile, 3 * place + 2)


@loop
def add_limit_gradients(
    network: Network, layout: Layout, at: Residuals, weights: Floats, vector: Floats
) -> None:
    """Add ∇hᵀ weights to a vector of the unknowns."""
    limit = 0
    for row in layout.bounded:
        add(vector, row, load(weights, limit) - load(weights, limit + 1))
        limit += 2
    for branch in layout.angled:
        weight = load(weights, limit) - load(weights, limit + 1)
        add(vector, 4 * network.from_bus[branch], weight)
        add(vector, 4 * network.to_bus[branch], -weight)
        limit += 2
    for pair, branch in enumerate(layout.rated):
        at_from, at_to = flow_gradient(at, 2 * pair), flow_gradient(at, 2 * pair + 1)
        total = combined(load(weights, limit), at_from, load(weights, limit + 1), at_to)
        _add_at_ends(vector, 4 * network.from_bus[branch], 4 * network.to_bus[branch], total)
        limit += 2
    after_outages.add_gradients(layout, at, weights, vector)


@loop
def limit_changes(
    network: Network, layout: Layout, at: Residuals, step: Floats, changes: Floats
) -> None:
    """Fill `changes` with ∇h step."""
    limit = 0
    for row in layout.bounded:
        store(changes, limit, load(step, row))
        store(changes, limit + 1, -load(step, row))
        limit += 2
    for branch in layout.angled:
        angle = load(step, 4 * network.from_bus[branch]) - load(step, 4 * network.to_bus[branch])
        store(changes, limit, angle)
        store(changes, limit + 1, -angle)
        limit += 2
    for pair, branch in enumerate(layout.rated):
        f, t = 4 * network.from_bus[branch], 4 * network.to_bus[branch]
        angle, v_f, v_t = (
            load(step, f) - load(step, t),
            load(step, f + VOLTAGE),
            load(step, t + VOLTAGE),
        )
        for end in range(2):
            gradient = flow_gradient(at, 2 * pair + end)
            store(changes, limit + end, gradient[0] * angle + gradient[1] * v_f + gradient[2] * v_t)
        limit += 2
    after_outages.changes(layout, at, step, changes)
