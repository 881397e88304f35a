"""A branch's flows and their derivatives in δ, the angle across it, and its two voltages."""

from typing import Any, NamedTuple

from opfcore.arrays import Floats
from opfcore.kernels.lanes import inlined
from opfcore.kernels.narrow_lanes import load
from opfcore.solvers.interior_point.structure import VOLTAGE, Network

Three = tuple[Any, Any, Any]  # in δ, the from end's voltage and the to end's


class Flow(NamedTuple):
    """A P or Q that enters one end: `own` V² at that end, plus `mutual`, a sinusoid in δ."""

    value: Any
    own: Any
    mutual: Any
    gradient: Three


@inlined
def branch_flows(
    network: Network, x: Floats, phasor: Floats, closed: Floats, branch: int
) -> tuple[Flow, Flow, Flow, Flow]:
    """Return P and Q into the from end, then into the to end."""
    f, t, y, on = (
        network.from_bus[branch],
        network.to_bus[branch],
        network.admittance,
        load(closed, branch),
    )
    real_f, imaginary_f = on * load(phasor, 3 * f), on * load(phasor, 3 * f + 1)
    real_t, imaginary_t = load(phasor, 3 * t), load(phasor, 3 * t + 1)
    cosine = real_f * real_t + imaginary_f * imaginary_t  # V_f V_t cos δ
    sine = imaginary_f * real_t - real_f * imaginary_t
    p_from = y[branch, 2] * cosine + y[branch, 3] * sine
    q_from = y[branch, 2] * sine - y[branch, 3] * cosine
    p_to = y[branch, 4] * cosine - y[branch, 5] * sine
    q_to = -y[branch, 4] * sine - y[branch, 5] * cosine
    v_f, v_t = load(x, 4 * f + VOLTAGE), load(x, 4 * t + VOLTAGE)
    per_v = load(phasor, 3 * f + 2), load(phasor, 3 * t + 2)
    return (
        _at_from_end(on * y[branch, 0], p_from, -q_from, v_f, per_v),
        _at_from_end(on * -y[branch, 1], q_from, p_from, v_f, per_v),
        _at_to_end(on * y[branch, 6], p_to, q_to, v_t, per_v),
        _at_to_end(on * -y[branch, 7], q_to, -p_to, v_t, per_v),
    )


@inlined
def _at_from_end(own: Any, mutual: Any, in_angle: Any, v: Any, per_v: tuple[Any, Any]) -> Flow:
    gradient = in_angle, mutual * per_v[0] + 2.0 * (own * v), mutual * per_v[1]
    return Flow(own * v * v + mutual, own, mutual, gradient)


@inlined
def _at_to_end(own: Any, mutual: Any, in_angle: Any, v: Any, per_v: tuple[Any, Any]) -> Flow:
    gradient = in_angle, mutual * per_v[0], mutual * per_v[1] + 2.0 * (own * v)
    return Flow(own * v * v + mutual, own, mutual, gradient)


@inlined
def combined(a: Any, first: Three, b: Any, second: Three) -> Three:
    """Return a × first + b × second."""
    return a * first[0] + b * second[0], a * first[1] + b * second[1], a * first[2] + b * second[2]
