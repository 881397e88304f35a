"""Between IPOPT's long vectors and the values that the rest of the package knows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from opfcore.arrays import Floats, Ints
from opfcore.grid.costs import Costs
from opfcore.grid.model import Grid
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import Multipliers, OperatingPoint, Start
from opfcore.solvers.ipopt.programme import NonlinearProgramme, build_programme, parameters

Arguments = dict[str, Floats]  # of a CasADi solver


def bounds_and_parameters(programme: NonlinearProgramme, snapshot: Conditions) -> Arguments:
    """Return what poses one snapshot."""
    x, g = programme.variables, programme.constraints
    lbx, ubx, lbg, ubg = (bound.copy() for bound in (x.lower, x.upper, g.lower, g.upper))
    lbx[x.span["p"]], ubx[x.span["p"]] = snapshot.p_min, snapshot.p_max
    lbx[x.span["q"]], ubx[x.span["q"]] = snapshot.q_min, snapshot.q_max
    if "b_shunt" in x.span:
        lbx[x.span["b_shunt"]], ubx[x.span["b_shunt"]] = snapshot.shunt_range
    ubg[g.span["from_flow"]] = ubg[g.span["to_flow"]] = snapshot.rating[programme.rated] ** 2
    if snapshot.penalties:
        least, most = (np.split(bound, 2) for bound in snapshot.unserved_range())
        for name, surplus, shortage in zip(("p_balance", "q_balance"), least, most, strict=True):
            ubx[x.span[f"{name}_above"]], ubx[x.span[f"{name}_below"]] = shortage, -surplus
    if len(programme.piecewise):
        intercepts = snapshot.costs.intercepts[programme.piecewise].T.ravel()
        lbg[g.span["segment_0"].start :] = intercepts / snapshot.costs.steepest_slope
    return {"p": parameters(programme, snapshot), "lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg}


def cold_guess(programme: NonlinearProgramme, problem: Arguments) -> Arguments:
    """Return a cold start: outputs in the middle of their ranges, and voltages of 1 p.u."""
    span, buses, lower, upper = (
        programme.variables.span,
        programme.grid.buses,
        problem["lbx"],
        problem["ubx"],
    )
    bounded = np.isfinite(lower) & np.isfinite(upper)
    x = np.clip(np.zeros(len(bounded)), lower, upper)
    x[bounded] = (lower[bounded] + upper[bounded]) / 2
    x[span["va"]] = buses.va
    x[span["vm"]] = np.clip(1.0, buses.vm_min, buses.vm_max)
    return {"x0": x}


def warm_guess(programme: NonlinearProgramme, costs: Costs, start: Start) -> Arguments:
    """Return a warm start, from one snapshot's plain vectors."""
    point, known = start.point, start.multipliers
    segment_cost = costs.segments(point.p)[programme.piecewise].max(axis=1) / costs.steepest_slope
    x, g = programme.variables, programme.constraints
    on_bounds, on_constraints = np.zeros(len(x.lower)), np.zeros(len(g.lower))
    for name in ("p", "q", "vm"):
        on_bounds[x.span[name]] = getattr(known, name)
    for name, (_, elements) in _constraints(programme).items():
        on_constraints[g.span[name]] = getattr(known, name)[elements]
    # The start may come from other costs, with other numbers of segments.
    for segment, multiplier in enumerate(known.cost_segments[programme.piecewise].T):
        if f"segment_{segment}" in g.span:
            on_constraints[g.span[f"segment_{segment}"]] = multiplier
    values = [point.va, point.vm, point.p, point.q, segment_cost]
    if "b_shunt" in x.span:
        values.append(programme.grid.buses.b_shunt if point.b_shunt is None else point.b_shunt)
        on_bounds[x.span["b_shunt"]] = 0 if known.b_shunt is None else known.b_shunt
    if programme.pairs is not None:
        values.append(np.zeros(2 * programme.pairs.sum()))
        if known.outage_flow is not None and len(known.outage_flow) == len(programme.pairs):
            on_constraints[g.span["outage_flow"]] = known.outage_flow[programme.pairs].ravel()
    return {
        "x0": np.concatenate(values),
        "lam_x0": on_bounds,
        "lam_g0": on_constraints,
    }


def read_point(programme: NonlinearProgramme, x: Floats) -> OperatingPoint:
    """Take rows of variables."""
    span = programme.variables.span
    names = ("p", "q", "vm", "va", "b_shunt")
    return OperatingPoint(*(x[:, span[name]] for name in names if name in span))


def read_multipliers(
    programme: NonlinearProgramme, on_bounds: Floats, on_constraints: Floats
) -> Multipliers:
    """Take rows of the multipliers of the variables' bounds, and of the constraints."""
    x, g, count = programme.variables.span, programme.constraints.span, len(on_bounds)
    found: dict[str, Floats] = {
        name: on_bounds[:, x[name]] for name in ("p", "q", "vm", "b_shunt") if name in x
    }
    if "vm" in g:
        found["vm"] = on_constraints[:, g["vm"]]
    for name, (size, elements) in _constraints(programme).items():
        found[name] = np.zeros((count, size))
        found[name][:, elements] = on_constraints[:, g[name]]
    if (pairs := programme.pairs) is not None:
        found["outage_flow"] = np.zeros((count, len(pairs), 2))
        found["outage_flow"][:, pairs] = on_constraints[:, g["outage_flow"]].reshape(count, -1, 2)
    segments = np.zeros((count, len(programme.grid.generators.bus), programme.segments))
    for segment in range(segments.shape[2] if len(programme.piecewise) else 0):
        segments[:, programme.piecewise, segment] = on_constraints[:, g[f"segment_{segment}"]]
    return Multipliers(**found, cost_segments=segments)


def start_from_format_1(grid: Grid, arrays: Mapping[str, Any], prefix: str) -> Start:
    """Read the optima in a model or a label stage of format 1, which stored IPOPT's own vectors."""

    def rows(*names: str) -> list[Floats]:
        return [np.atleast_2d(arrays[prefix + name]) for name in names]

    programme = build_programme(Conditions.nominal(grid.live)[0])
    multipliers = read_multipliers(programme, *rows("bound_multipliers", "constraint_multipliers"))
    return Start(OperatingPoint(*rows("p", "q", "vm", "va")), multipliers)


def _constraints(programme: NonlinearProgramme) -> dict[str, tuple[int, Ints | slice]]:
    """Return, for each kind of constraint, the number of buses or branches and which have one."""
    buses, branches = programme.grid.bus_count, len(programme.grid.branches.number)
    return {
        "p_balance": (buses, slice(None)),
        "q_balance": (buses, slice(None)),
        "from_flow": (branches, programme.rated),
        "to_flow": (branches, programme.rated),
        "angle": (branches, programme.angle_limited),
    }
