"""How our figures, settings and champions are written in MLflow."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from mlflow.entities import Metric, Param

from dailyopf.store.records import Realised

RECORD = "record.json"  # an artifact of each version's run
ALIAS = "champion"
CHANGE_TAG = "dailyopf.change."

_LONGEST_PARAMETER = 6000  # MLflow's limit


def change_tag(number: int) -> str:
    """Return the model's tag for a change of champion. The first is number 1."""
    return f"{CHANGE_TAG}{number:06}"


def metrics(figures: Mapping[str, float], prefix: str = "", step: int = 0) -> list[Metric]:
    """Return figures as metrics."""
    now = int(time.time() * 1000)
    return [Metric(prefix + name, float(value), now, step) for name, value in figures.items()]


def training_metrics(curves: Sequence[Mapping[str, float]]) -> list[Metric]:
    """Return the figures of each epoch."""
    return [each for epoch, row in enumerate(curves) for each in metrics(row, "train_", epoch)]


def realised_metrics(realised: Realised) -> list[Metric]:
    """Return a version's score on its day as it went."""
    return metrics(realised.metrics, "realised_") + metrics(realised.drift, "drift_")


def parameters(values: Mapping[str, Any], prefix: str = "") -> list[Param]:
    """Return nested settings as parameters, with dots in their names."""
    flat = []
    for name, value in values.items():
        if isinstance(value, Mapping):
            flat += parameters(value, f"{prefix}{name}.")
        elif value is not None:
            flat.append(Param(prefix + name, str(value)[:_LONGEST_PARAMETER]))
    return flat
