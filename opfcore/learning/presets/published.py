"""The settings that the paper publishes for each of its grids."""

import math
from dataclasses import dataclass

from opfcore.inputs.settings import SamplingSettings
from opfcore.learning.settings import TrainingSettings

PAPER_BATCH = 32
WARM_UP_VOLTAGE_WEIGHT = 10.0


@dataclass(frozen=True)
class Published:
    """One row of the paper's table of structures and weights."""

    samples: int  # for training
    hidden: tuple[int, ...]
    voltage_weight: float  # w_v
    cost_weight: float  # w_o
    supervised_weight: float  # w_s
    warm_up_epochs: int
    epochs: int  # the warm-up included
    learning_rate: float
    milestone: int
    decay: float


PUBLISHED = {
    118: Published(7000, (50,), 10, 0.1, 0.1, 1, 100, 5e-4, 90, 0.2),
    1354: Published(7000, (50, 50), 100, 0.01, 0.01, 1, 100, 5e-4, 70, 0.2),
    2869: Published(7000, (50, 50, 50), 100, 1e-3, 0.01, 1, 10, 5e-4, 1, 0.1),
    9241: Published(2800, (50, 50, 50), 100, 1e-4, 0.01, 5, 15, 1e-3, 5, 0.01),
}


def published_for(buses: int) -> Published:
    """Return the settings of the paper's grid that is nearest in size."""
    return PUBLISHED[min(PUBLISHED, key=lambda size: abs(math.log(size / buses)))]


def sampling_for(
    sampling: SamplingSettings, training: TrainingSettings, buses: int
) -> SamplingSettings:
    """Return the sampling, with the paper's number of samples under its preset if none is set."""
    if training.preset != "paper" or sampling.samples:
        return sampling
    return sampling.model_copy(update={"samples": published_for(buses).samples})
