"""Mehrotra's predictor and corrector.

With w = ρ - z, the central path is s z = μ and e w = μ. Newton's method on those two and on
h + s - e = 0 gives, for targets t_s and t_e in place of μ,

    Δz = Σ (∇h·Δx + h + t_s / z - t_e / w),   where   1/Σ = s/z + e/w
    Δs = (t_s - s Δz) / z - s
    Δe = (t_e + e Δz) / w - e
"""

from typing import Any

from opfcore.kernels import sparse_ldl
from opfcore.kernels.lanes import if_positive, inlined, larger, loop, smaller
from opfcore.kernels.narrow_lanes import add, load, spread, store
from opfcore.kernels.sparse_lu import Pattern
from opfcore.solvers.interior_point import kkt
from opfcore.solvers.interior_point.structure import P_BALANCE, Network
from opfcore.solvers.interior_point.variables import Layout, Workspace

TO_BOUNDARY = 0.995
MIN_CENTRING, MAX_CENTRING = 0.02, 0.5
MAX_WEIGHT = 1e9  # of Σ


@inlined
def _reciprocal(value: Any) -> Any:
    """Return zero for zero, which keeps a limit that is absent out of every sum."""
    return if_positive(value, 1.0 / value, 0.0)


@inlined
def _reciprocals(a: Any, b: Any) -> tuple[Any, Any]:
    both = _reciprocal(a * b)
    return both * b, both * a


@loop
def take_step(
    network: Network, pattern: Pattern, layout: Layout, work: Workspace, min_target: Any
) -> Any:
    """Move the iterate, aiming at no μ below `min_target`. Return the primal step's length."""
    gap = _weigh_limits(layout, work)
    kkt.assemble(network, layout, work)
    sparse_ldl.factorise(pattern, work.system.matrix)
    kkt.solve(network, pattern, layout, work)
    predicted_gap, length = _predict(layout, work, gap)
    fall = predicted_gap / gap
    centring = smaller(larger(fall * fall, MIN_CENTRING), MAX_CENTRING)
    target = larger(centring * gap / (2.0 * load(work.progress.limit_count, 0)), min_target)
    # The predictor's second-order term is trusted less if its step was short.
    _aim(layout, work, target, smaller(2.0 * length, 1.0))
    kkt.solve(network, pattern, layout, work)
    primal, dual = _correct(layout, work)
    _move(layout, work, primal, dual)
    return primal


@inlined
def _weigh_limits(layout: Layout, work: Workspace) -> Any:
    """Set each Σ, and the shifts of the predictor, whose targets are zero. Return the gap."""
    now, system, gap = work.iterate, work.system, spread(0.0)
    for limit in range(len(now.z)):
        s, e, z = load(now.s, limit), load(now.e, limit), load(now.z, limit)
        w = layout.penalty[limit] - z
        weight = z * w * _reciprocal(s * w + e * z + z * w * (1 / MAX_WEIGHT))
        store(system.weight, limit, weight)
        store(system.shift, limit, weight * load(work.residuals.h, limit))
        gap += s * z + e * w
    return gap


@inlined
def _multiplier_step(work: Workspace, limit: int) -> Any:
    """Return Δz, from what `kkt.solve` has left."""
    system = work.system
    return load(system.shift, limit) - load(system.weight, limit) * load(work.step.z, limit)


@inlined
def _predict(layout: Layout, work: Workspace, gap: Any) -> tuple[Any, Any]:
    """Return the gap after the predictor's step, and the shorter of its two lengths.

    The second-order terms, Δs Δz / z and Δe Δw / w, are left in `step.s` and `step.e`.
    """
    now, step = work.iterate, work.step
    lowest = highest = first_order = second_order = spread(0.0)
    for limit in range(len(now.z)):
        s, e, z = load(now.s, limit), load(now.e, limit), load(now.z, limit)
        w, dz = layout.penalty[limit] - z, _multiplier_step(work, limit)
        per_z, per_w = _reciprocals(z, w)
        # With targets of zero, Δs/s = -1 - Δz/z and Δe/e = -1 - Δw/w.
        in_z, in_w = dz * per_z, -(dz * per_w)
        lowest = smaller(lowest, smaller(in_z, in_w))
        highest = larger(highest, larger(in_z, in_w))
        ds, de = -(s + s * in_z), -(e + e * in_w)
        first_order += (s - e) * dz
        second_order += (ds - de) * dz
        store(step.s, limit, ds * in_z)
        store(step.e, limit, de * in_w)
    primal, dual = 1.0 / (1.0 + highest), 1.0 / larger(-lowest, 1.0)
    predicted = gap - primal * (gap + first_order) + dual * (first_order + primal * second_order)
    return predicted, smaller(primal, dual)


@inlined
def _aim(layout: Layout, work: Workspace, target: Any, trust: Any) -> None:
    """Set the corrector's shifts, and leave t_s / z and t_e / w in `step.s` and `step.e`."""
    step, system = work.step, work.system
    for limit in range(len(step.z)):
        z = load(work.iterate.z, limit)
        per_z, per_w = _reciprocals(z, layout.penalty[limit] - z)
        for_s = target * per_z - trust * load(step.s, limit)
        for_e = target * per_w - trust * load(step.e, limit)
        store(step.s, limit, for_s)
        store(step.e, limit, for_e)
        add(system.shift, limit, load(system.weight, limit) * (for_s - for_e))


@inlined
def _correct(layout: Layout, work: Workspace) -> tuple[Any, Any]:
    """Complete the step. Return the primal and the dual length that keep it inside."""
    now, step = work.iterate, work.step
    primal = dual = spread(-TO_BOUNDARY)  # the steepest relative fall so far
    for limit in range(len(now.z)):
        s, e, z = load(now.s, limit), load(now.e, limit), load(now.z, limit)
        dz = _multiplier_step(work, limit)
        per_z, per_w = _reciprocals(z, layout.penalty[limit] - z)
        per_s, per_e = _reciprocals(s, e)
        in_z, in_w = dz * per_z, -(dz * per_w)
        ds, de = load(step.s, limit) - s - s * in_z, load(step.e, limit) - e - e * in_w
        primal = smaller(primal, smaller(ds * per_s, de * per_e))
        dual = smaller(dual, smaller(in_z, in_w))
        store(step.s, limit, ds)
        store(step.e, limit, de)
        store(step.z, limit, dz)
    return -TO_BOUNDARY / primal, -TO_BOUNDARY / dual


@inlined
def _move(layout: Layout, work: Workspace, primal: Any, dual: Any) -> None:
    """Take the step, of which `step.x` is the negative. Multipliers take the dual length."""
    now, step = work.iterate, work.step
    first_source = len(now.x) - len(layout.source_row)
    for row in range(0, first_source, 4):
        for unknown in range(4):
            length = primal if unknown < P_BALANCE else dual
            at = row + unknown
            store(now.x, at, load(now.x, at) - length * load(step.x, at))
    for row in range(first_source, len(now.x)):
        store(now.x, row, load(now.x, row) - primal * load(step.x, row))
    for limit in range(len(now.z)):
        add(now.s, limit, primal * load(step.s, limit))
        add(now.e, limit, primal * load(step.e, limit))
        add(now.z, limit, dual * load(step.z, limit))
