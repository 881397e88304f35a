"""The fixed parts of a network: its bounds, its view of the loads and the scale of its outputs."""

from typing import Literal

import numpy as np
import torch
from sklearn.utils.extmath import randomized_svd

from opfcore.arrays import Floats, take
from opfcore.dispatch.networks import Network, Shape, build_network
from opfcore.learning.training_data import Lesson
from opfcore.powerflow.monitored import ACTIVE, power_equivalent

MOST_LIMITS = 512
MOST_SAMPLES = 1024
LOAD_DIRECTIONS = 16
LEAST_IMPORTANCE = 0.05  # in energy prices: that of a limit that is close but never binds
WHITENING = 0.3


def paper_network(lesson: Lesson, hidden: tuple[int, ...]) -> Network:
    """Return the paper's network, untrained."""
    layout = lesson.layout
    # A tanh cannot be stretched over an infinite range, so the labels say how far is far enough.
    reach = 1 + 2 * np.abs(lesson.optimal_controls).max(axis=0)
    lower = np.where(np.isfinite(layout.lower), layout.lower, -reach)
    upper = np.where(np.isfinite(layout.upper), layout.upper, reach)
    load_mean = lesson.loads(slice(MOST_SAMPLES)).mean(axis=0)
    shape = _shape(lesson, "paper", 0, hidden)
    return _filled(shape, lower=lower, upper=upper, load_mean=load_mean)


def balanced_network(lesson: Lesson, features: int, hidden: tuple[int, ...]) -> Network:
    """Return the default network, untrained: it answers with the labels' mean."""
    layout, flow, anchor = lesson.layout, lesson.flow, lesson.anchor
    slack = take(lesson.limits, lesson.limits.kind == ACTIVE)
    delivery = -flow.sensitivities(anchor, slack)[:, layout.active].T
    weighted_load = flow.load_sensitivities(anchor, slack, np.eye(len(slack))).T

    sample = lesson.loads(slice(MOST_SAMPLES)).astype(np.float32)
    load_mean = sample.mean(axis=0)
    sample -= load_mean
    view = _features(lesson, sample, features)

    controls = lesson.optimal_controls
    centred = lesson.loads(lesson.labels.rows) - load_mean
    outputs = np.hstack([controls, controls[:, layout.active] @ delivery - centred @ weighted_load])
    return _filled(
        _shape(lesson, "balanced", view.shape[1], hidden),
        lower=layout.lower,
        upper=layout.upper,
        load_mean=load_mean,
        projection=np.hstack([view, weighted_load]),
        output_mean=outputs.mean(axis=0),
        output_scale=np.concatenate(
            [control_scale(lesson), outputs[:, layout.count :].std(axis=0) + lesson.fine]
        ),
        delivery=delivery,
    )


def control_scale(lesson: Lesson) -> Floats:
    """Return how far each control moves among the labels, with a floor so that all can move."""
    least = np.full(lesson.layout.count, lesson.fine)
    least[lesson.layout.voltage] /= 20
    return np.asarray(least + lesson.optimal_controls.std(axis=0))


def _features(lesson: Lesson, sample: Floats, count: int) -> Floats:
    """Return the directions in load space that matter, as (loads, features).

    The optimum depends on the loads mostly through the limits that bind, so the directions are
    those that move these limits, and those in which the loads themselves vary most.
    """
    importance = lesson.prices.mean(axis=0) + LEAST_IMPORTANCE * power_equivalent(lesson.limits)
    rows = np.argsort(-importance * lesson.close, kind="stable")[
        : min(MOST_LIMITS, lesson.close.sum())
    ]
    weights = np.diag(importance[rows])
    moving = lesson.flow.load_sensitivities(lesson.anchor, take(lesson.limits, rows), weights)
    varying = randomized_svd(sample, min(LOAD_DIRECTIONS, *sample.shape), random_state=0)[2]
    directions = np.vstack([moving.astype(np.float32), varying * LEAST_IMPORTANCE])
    response = (sample @ directions.T).astype(float)
    variance, axes = np.linalg.eigh(response.T @ response / len(sample))
    kept = np.argsort(-variance)[: max(1, min(count, np.sum(variance > 1e-10 * variance[-1])))]
    size = np.sqrt(np.maximum(variance[kept], 1e-12))
    # Partly whitened: weak directions become visible, and strong ones still count for more.
    wanted = size ** (1 - WHITENING)
    wanted *= np.sqrt(len(kept) / np.sum(wanted**2))
    return np.asarray(directions.T @ (axes[:, kept] * (wanted / size)).astype(np.float32))


def _shape(
    lesson: Lesson, kind: Literal["paper", "balanced"], features: int, hidden: tuple[int, ...]
) -> Shape:
    layout = lesson.layout
    sizes = layout.count, len(layout.units), len(layout.slack_buses)
    return Shape(kind, 2 * layout.grid.bus_count, features, hidden, *sizes)


def _filled(shape: Shape, **constants: Floats) -> Network:
    network = build_network(shape)
    for name, value in constants.items():
        network.get_buffer(name).copy_(torch.from_numpy(np.ascontiguousarray(value)))
    return network
