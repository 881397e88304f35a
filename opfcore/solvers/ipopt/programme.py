"""The AC optimal power flow of a live grid, written out for CasADi as docs/problem.md has it."""

from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from opfcore.arrays import Bools, Complex, Floats, Ints, digest, flatten
from opfcore.grid.admittance import BranchAdmittance, branch_admittance
from opfcore.grid.costs import Costs, polynomial_value
from opfcore.grid.islands import islands, reference_of
from opfcore.grid.model import Grid
from opfcore.problem.conditions import Conditions
from opfcore.problem.outage_limits import OutageLimits
from opfcore.problem.penalties import Penalties

Expression = Any


class Blocks:
    """Named, bounded pieces of one long vector: the variables, or the constraints."""

    def __init__(self) -> None:
        self.expressions: list[Expression] = []
        self.span: dict[str, slice] = {}
        self.lower: Floats = np.empty(0)
        self.upper: Floats = np.empty(0)

    def add(self, name: str, expression: Expression, lower: Any, upper: Any) -> Expression:
        """Append a piece, and return it."""
        size = expression.numel()
        self.span[name] = slice(len(self.lower), len(self.lower) + size)
        if size:
            self.expressions.append(expression)
        self.lower = np.append(self.lower, np.broadcast_to(lower, size))
        self.upper = np.append(self.upper, np.broadcast_to(upper, size))
        return expression

    def variable(self, name: str, lower: Floats, upper: Floats) -> Expression:
        """Append a new symbol with one entry for each bound."""
        return self.add(name, casadi.MX.sym(name, len(lower)), lower, upper)


@dataclass(frozen=True)
class NonlinearProgramme:
    """Loads and costs are parameters. The bounds are those of the snapshot it was built for."""

    grid: Grid
    segments: int
    expressions: dict[str, Expression]
    variables: Blocks
    constraints: Blocks
    rated: Ints  # the branches that have a flow constraint
    angle_limited: Ints
    piecewise: Ints  # the units that have a cost variable
    pairs: Bools | None  # which of the limits after outages it has


def structure_of(snapshot: Conditions) -> str:
    """Return a hash that is the same for all the snapshots that one programme can serve."""
    costs = snapshot.costs
    sizes = costs.polynomial.shape[1], costs.slopes.shape[1], snapshot.has_shunt_range
    marks = {"rated": np.isfinite(snapshot.rating), "closed": _closed(snapshot)}
    if snapshot.penalties:
        marks["prices"] = np.append(snapshot.rating, snapshot.penalties.per_unit(snapshot.grid))
    if snapshot.loss_price is not None:
        marks["loss_price"] = snapshot.loss_price
    if after := snapshot.outage_limits:
        marks |= flatten(after)
    return digest(marks | {"piecewise": _piecewise(costs), "sizes": np.array(sizes)})


def parameters(programme: NonlinearProgramme, snapshot: Conditions) -> Floats:
    """Return the values of the programme's parameters."""
    costs = snapshot.costs
    slopes = costs.slopes[programme.piecewise].T.ravel() / costs.steepest_slope
    return np.concatenate([snapshot.loads, *costs.terms(), slopes, [costs.steepest_slope]])


def _piecewise(costs: Costs) -> Ints:
    return np.flatnonzero(costs.slopes.any(axis=1) | costs.intercepts.any(axis=1))


def _closed(snapshot: Conditions) -> Bools:
    return snapshot.grid.branches.in_service if snapshot.closed is None else snapshot.closed


def build_programme(snapshot: Conditions) -> NonlinearProgramme:
    """Write the problem in polar form, with whole-vector expressions so that it builds quickly."""
    grid, costs = snapshot.grid, snapshot.costs
    buses, units, branches = grid.buses, grid.generators, grid.branches
    closed = _closed(snapshot)
    rated = np.flatnonzero(closed & np.isfinite(snapshot.rating))
    angle_limited = np.flatnonzero(
        closed & (np.isfinite(branches.angle_min) | np.isfinite(branches.angle_max))
    )
    piecewise, segments = _piecewise(costs), costs.slopes.shape[1]

    x = Blocks()
    is_reference = reference_of(grid, islands(grid, closed)) == np.arange(grid.bus_count)
    angle_range = np.where(is_reference, 0, np.inf)
    va = x.variable("va", buses.va - angle_range, buses.va + angle_range)
    any_voltage = np.zeros(grid.bus_count), np.full(grid.bus_count, np.inf)
    vm = x.variable("vm", *(any_voltage if snapshot.penalties else (buses.vm_min, buses.vm_max)))
    pg = x.variable("p", snapshot.p_min, snapshot.p_max)
    qg = x.variable("q", snapshot.q_min, snapshot.q_max)
    unbounded = np.full(len(piecewise), np.inf)
    # Divided by the steepest slope, so that the variable has the size of a power.
    segment_cost = x.variable("segment_cost", -unbounded, unbounded)
    b_shunt = (
        x.variable("b_shunt", *snapshot.shunt_range) if snapshot.has_shunt_range else buses.b_shunt
    )
    p_load, q_load = (casadi.MX.sym(name, grid.bus_count) for name in ("p_load", "q_load"))
    terms = [casadi.MX.sym("term", len(units.bus)) for _ in costs.terms()]
    slopes = [casadi.MX.sym("slope", len(piecewise)) for _ in range(segments)]
    steepest = casadi.MX.sym("steepest")

    y = BranchAdmittance(*(part * closed for part in branch_admittance(grid)))
    vm_from, vm_to = _pick(vm, branches.from_bus), _pick(vm, branches.to_bus)
    angle = _pick(va, branches.from_bus) - _pick(va, branches.to_bus)
    real, imaginary = vm_from * vm_to * casadi.cos(angle), vm_from * vm_to * casadi.sin(angle)
    p_from, q_from = _end_power(y.ff, y.ft, vm_from, real, imaginary)
    p_to, q_to = _end_power(y.tt, y.tf, vm_to, real, -imaginary)

    at_unit, at_from, at_to = (
        _sum_by_bus(rows, grid.bus_count)
        for rows in (units.bus, branches.from_bus, branches.to_bus)
    )
    p_out = at_from @ p_from + at_to @ p_to + vm**2 * buses.g_shunt
    q_out = at_from @ q_from + at_to @ q_to - vm**2 * b_shunt

    g, paid = Blocks(), []
    penalties = (snapshot.penalties or Penalties()).per_unit(grid)
    on_flow, on_vm, on_angle, on_load = penalties

    def require(name: str, expression: Expression, lower: Any, upper: Any, price: Any) -> None:
        """Add a constraint. Under penalties it may be missed on either side, at a price."""
        if snapshot.penalties and (size := expression.numel()):
            above, below = (
                x.variable(f"{name}_{side}", np.zeros(size), np.full(size, np.inf))
                for side in ("above", "below")
            )
            paid.append(casadi.sum1((above + below) * price))
            expression = expression - above + below
        g.add(name, expression, lower, upper)

    require("p_balance", p_out + p_load - at_unit @ pg, buses.p_fixed, buses.p_fixed, on_load)
    require("q_balance", q_out + q_load - at_unit @ qg, buses.q_fixed, buses.q_fixed, on_load)
    rating = snapshot.rating[rated]
    for name, p, q in (("from_flow", p_from, q_from), ("to_flow", p_to, q_to)):
        require(name, _pick(p**2 + q**2, rated), -np.inf, rating**2, on_flow / (2 * rating))
    angle_limits = branches.angle_min[angle_limited], branches.angle_max[angle_limited]
    require("angle", _pick(angle, angle_limited), *angle_limits, on_angle)
    if snapshot.penalties:
        require("vm", vm, buses.vm_min, buses.vm_max, on_vm)
    if snapshot.loss_price is not None:
        paid.append(casadi.dot(casadi.DM(snapshot.loss_price), p_out))
    if after := snapshot.outage_limits:
        intact = casadi.vec(casadi.horzcat(p_from, q_from, p_to, q_to).T)
        paid.append(_add_outage_limits(after, intact, x, g))
        paid.append(casadi.dot(casadi.DM(after.tilt), casadi.vertcat(va, vm)))
        paid.append(casadi.sum1(vm**2 * (float(after.damping) / 2)))
    for segment, slope in enumerate(slopes if len(piecewise) else []):
        g.add(f"segment_{segment}", segment_cost - _pick(pg, piecewise) * slope, 0, np.inf)

    cost = casadi.sum1(polynomial_value(terms, pg)) + steepest * casadi.sum1(segment_cost)
    expressions = {
        "x": casadi.vertcat(*x.expressions),
        "p": casadi.vertcat(p_load, q_load, *terms, *slopes, steepest),
        "f": sum(paid, cost),
        "g": casadi.vertcat(*g.expressions),
    }
    pairs = np.isfinite(after.rating) if after else None
    return NonlinearProgramme(
        grid, segments, expressions, x, g, rated, angle_limited, piecewise, pairs
    )


def _add_outage_limits(after: OutageLimits, intact: Expression, x: Blocks, g: Blocks) -> Expression:
    """Add a limit at each end of the snapshot's own pairs. Return what breaking them costs."""
    own = np.isfinite(after.rating)
    factors, rating = after.factors[own], after.rating[own].repeat(2)
    columns = (4 * after.branches[own][..., None] + np.arange(4)).reshape(-1, 1, factors.shape[2])
    rows, columns = np.broadcast_arrays(np.arange(2 * len(rating)).reshape(-1, 4, 1), columns)
    shape = 2 * len(rating), intact.numel()
    matrix = sparse.csc_matrix((factors.ravel(), (rows.ravel(), columns.ravel())), shape)
    flows = casadi.DM(matrix) @ intact + after.offset[own].ravel()
    excess = x.variable("outage_excess", np.zeros(len(rating)), np.full(len(rating), np.inf))
    square = (
        _pick(flows, np.arange(0, shape[0], 2)) ** 2 + _pick(flows, np.arange(1, shape[0], 2)) ** 2
    )
    g.add("outage_flow", square / (2 * rating) - excess, -np.inf, rating / 2)
    return casadi.sum1(excess * (after.price / 2))


def _end_power(
    self_admittance: Complex,
    mutual: Complex,
    vm: Expression,
    real: Expression,
    imaginary: Expression,
) -> tuple[Expression, Expression]:
    """Return the power entering one end; `real + j imaginary` is v_here * conj(v_there)."""
    return (
        vm**2 * self_admittance.real + real * mutual.real + imaginary * mutual.imag,
        vm**2 * -self_admittance.imag + imaginary * mutual.real - real * mutual.imag,
    )


def _pick(vector: Expression, rows: Ints) -> Expression:
    return vector[rows.tolist(), 0]


def _sum_by_bus(bus: Ints, count: int) -> Expression:
    columns = np.arange(len(bus))
    return casadi.DM(sparse.csc_matrix((np.ones(len(bus)), (bus, columns)), (count, len(bus))))
