"""An untrained neural network, with its bounds, its inputs and the scale of its outputs set."""

from dataclasses import replace
from typing import Literal

import numpy as np
import torch
from scipy.linalg import block_diag
from sklearn.utils.extmath import randomized_svd

from opfcore.arrays import Floats, take
from opfcore.dispatch.merit_order import MeritOrder
from opfcore.dispatch.networks import Architecture, NeuralNetwork, build_network
from opfcore.learning.binding_limits import BindingLimits
from opfcore.learning.training_data import TrainingData
from opfcore.powerflow.monitored import SLACK_P, power_equivalent
from opfcore.powerflow.power_flow import LinearisationPoint
from opfcore.powerflow.regulated_flow import RegulatedPowerFlow
from opfcore.problem.conditions import chunks

MAX_LIMITS = 512
MAX_SAMPLES = 1024
LOAD_DIRECTIONS = 16
SWITCHING_FEATURES = 24  # of the commitment, the outages and the price
MIN_PREMIUM_SCALE, MIN_VOLTAGE_SCALE = 1e-3, 1e-3
MIN_IMPORTANCE = 0.05  # in marginal costs: that of a limit that is close but never binds
WHITENING = 0.3
MAX_TANH = 0.99  # at the start: nearer to 1, it would have no slope to learn from


def paper_network(data: TrainingData, hidden: tuple[int, ...]) -> NeuralNetwork:
    """Return the paper's network, untrained: it answers with the pseudo-labels' mean.

    From a random start, the published warm-up ends far from them, and the rate then falls.
    """
    layout = data.layout
    # A tanh cannot be stretched over an infinite range, so the labels say how far is far enough.
    reach = 1 + 2 * np.abs(data.optimal_controls).max(axis=0)
    lower = np.where(np.isfinite(layout.lower), layout.lower, -reach)
    upper = np.where(np.isfinite(layout.upper), layout.upper, reach)
    load_mean = data.conditions(slice(MAX_SAMPLES)).loads.mean(axis=0)
    architecture = _architecture(data, "paper", 0, hidden)
    network = _filled(architecture, lower=lower, upper=upper, load_mean=load_mean)
    share = (data.targets.controls.mean(axis=0) - lower) / np.maximum(upper - lower, 1e-9)
    bias = np.arctanh(np.clip(2 * share - 1, -MAX_TANH, MAX_TANH))
    with torch.no_grad():
        network.get_parameter("head.weight").zero_()
        network.get_parameter("head.bias").copy_(torch.from_numpy(bias))
    return network


def balanced_network(
    data: TrainingData, binding: BindingLimits, features: int, hidden: tuple[int, ...]
) -> NeuralNetwork:
    """Return the default network, untrained: it answers with the labels' mean."""
    layout, flow = data.layout, data.flow
    mean = flow.linearise(data.targets.mean_state)
    slack = take(data.limits, data.limits.kind == SLACK_P)
    delivery = -flow.sensitivities(mean, slack)[:, layout.active].T
    weighted_load = flow.load_sensitivities(mean, slack, np.eye(len(slack))).T

    sample = data.conditions(slice(MAX_SAMPLES)).loads.astype(np.float32)
    load_mean = sample.mean(axis=0)
    sample -= load_mean
    view = _features(data, binding, mean, sample, features)

    controls = data.optimal_controls
    centred = data.conditions(data.labels.rows).loads - load_mean
    outputs = np.hstack([controls, controls[:, layout.active] @ delivery - centred @ weighted_load])
    return _filled(
        _architecture(data, "balanced", view.shape[1], hidden),
        lower=layout.lower,
        upper=layout.upper,
        load_mean=load_mean,
        projection=np.hstack([view, weighted_load]),
        output_mean=outputs.mean(axis=0),
        output_scale=np.concatenate(
            [control_scale(data), outputs[:, layout.count :].std(axis=0) + data.small_power]
        ),
        delivery=delivery,
    )


def price_network(
    data: TrainingData, binding: BindingLimits, features: int, hidden: tuple[int, ...]
) -> NeuralNetwork:
    """Return the price network, untrained: it answers with the pseudo-labels' mean."""
    layout, flow, targets = data.layout, data.flow, data.targets
    assert isinstance(flow, RegulatedPowerFlow)
    assert targets.softness is not None
    merit_order = MeritOrder(layout, binding.marginal_cost)
    parts = chunks(min(MAX_SAMPLES, len(data.train)), layout.grid.bus_count)
    sample = torch.cat([merit_order(data.conditions(part)).inputs for part in parts]).numpy()
    input_mean = sample.mean(axis=0)
    net_loads, switching = np.hsplit(sample - input_mean, [2 * layout.grid.bus_count])

    regulators = flow.regulators(data.conditions(data.labels.rows))
    _, slope = flow.slopes(data.optimal_controls, data.labels.optima.point.state, regulators)
    plain = flow.with_slopes(slope.mean(axis=0), targets.mean_state)
    mean = plain.linearise(targets.mean_state)
    varying = randomized_svd(switching, min(SWITCHING_FEATURES, *switching.shape), random_state=0)
    view = block_diag(
        _features(replace(data, flow=plain), binding, mean, net_loads, features),
        _whitened(switching, varying[2], SWITCHING_FEATURES),
    )
    architecture = replace(_architecture(data, "price", view.shape[1], hidden), loads=len(view))
    return _filled(
        architecture,
        lower=layout.lower,
        upper=layout.upper,
        load_mean=input_mean,
        projection=view,
        output_mean=targets.controls.mean(axis=0),
        output_scale=output_scale(data),
        softness=targets.softness,
        in_island=merit_order.in_island.numpy(),
        typical_price=np.array([binding.marginal_cost]),
    )


def output_scale(data: TrainingData) -> Floats:
    """Return how far each of the price network's outputs moves among the labels, with a floor."""
    known, layout = data.targets.controls[data.labels.rows], data.layout
    floor = np.full(known.shape[1], data.small_power)
    floor[layout.active], floor[layout.voltage] = MIN_PREMIUM_SCALE, MIN_VOLTAGE_SCALE
    return np.asarray(floor + known.std(axis=0))


def control_scale(data: TrainingData) -> Floats:
    """Return how far each control moves among the labels, with a floor so that all can move."""
    floor = np.full(data.layout.count, data.small_power)
    floor[data.layout.voltage] /= 20
    return np.asarray(floor + data.optimal_controls.std(axis=0))


def _features(
    data: TrainingData, binding: BindingLimits, mean: LinearisationPoint, sample: Floats, count: int
) -> Floats:
    """Return the directions in load space that matter, as (loads, features).

    The optimum depends on the loads mostly through the limits that bind, so the directions are
    those that move these limits, and those in which the loads themselves vary most.
    """
    importance = binding.multipliers.mean(axis=0) + MIN_IMPORTANCE * power_equivalent(data.limits)
    rows = np.argsort(-importance * binding.close, kind="stable")[
        : min(MAX_LIMITS, binding.close.sum())
    ]
    weights = np.diag(importance[rows])
    moving = data.flow.load_sensitivities(mean, take(data.limits, rows), weights)
    varying = randomized_svd(sample, min(LOAD_DIRECTIONS, *sample.shape), random_state=0)[2]
    return _whitened(
        sample, np.vstack([moving.astype(np.float32), varying * MIN_IMPORTANCE]), count
    )


def _whitened(sample: Floats, directions: Floats, count: int) -> Floats:
    """Return the mixtures of `directions` in which a centred sample varies most, as columns."""
    response = (sample @ directions.T).astype(float)
    variance, axes = np.linalg.eigh(response.T @ response / len(sample))
    kept = np.argsort(-variance)[: max(1, min(count, np.sum(variance > 1e-10 * variance[-1])))]
    size = np.sqrt(np.maximum(variance[kept], 1e-12))
    # Partly whitened: weak directions become visible, and strong ones still count for more.
    wanted = size ** (1 - WHITENING)
    wanted *= np.sqrt(len(kept) / np.sum(wanted**2))
    return np.asarray(directions.T @ (axes[:, kept] * (wanted / size)).astype(np.float32))


def _architecture(
    data: TrainingData,
    kind: Literal["paper", "balanced", "price"],
    features: int,
    hidden: tuple[int, ...],
) -> Architecture:
    layout = data.layout
    sizes = layout.count, len(layout.units), len(layout.slack_buses)
    return Architecture(kind, 2 * layout.grid.bus_count, features, hidden, *sizes)


def _filled(architecture: Architecture, **constants: Floats) -> NeuralNetwork:
    network = build_network(architecture)
    for name, value in constants.items():
        network.get_buffer(name).copy_(torch.from_numpy(np.ascontiguousarray(value)))
    return network
