"""The whole method in one call, for use without Prefect or MLflow."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from opfcore.cores import limit_thread_pools
from opfcore.dispatch.exact import Columns, ShuntChoice
from opfcore.dispatch.model import Model
from opfcore.dispatch.options import security_of_call
from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.inputs.contingencies.read import ContingencyChoice
from opfcore.inputs.from_arrays import snapshots_if_given, with_operations
from opfcore.inputs.labelled import in_case_order
from opfcore.inputs.settings import SamplingSettings
from opfcore.interrupts import interruptible
from opfcore.learning.device import choose_device
from opfcore.learning.settings import TrainingSettings
from opfcore.learning.solvable import cut_off
from opfcore.learning.stages import PLAIN_STAGES, TrainingJob, default_shunts, run_stages
from opfcore.problem.snapshots import Snapshots


@interruptible()
def train(
    grid: Grid,
    p_mw: ArrayLike | None = None,
    q_mvar: ArrayLike | None = None,
    *,
    seed: int = 0,
    generators: Columns | None = None,
    branches: Columns | None = None,
    switched_shunts: ShuntChoice | None = None,
    contingencies: ContingencyChoice | None = None,
    emergency_factor: float = 1.0,
    secure: bool = False,
    **settings: Any,
) -> Model:
    """Train a model on a history of loads, (snapshots, buses), or else on uniform draws.

    `generators`, `branches` and `switched_shunts` are as for `opfcore.solve`, for that history.
    With `secure`, it learns optima that are secure against `contingencies`.
    `settings` are those of the settings file's `[training]` and `[sampling]` tables. The model's
    `metrics` are measured on snapshots that training never saw.
    """
    drawing = {k: settings.pop(k) for k in SamplingSettings.model_fields if k in settings}
    try:
        sampling, training = SamplingSettings(**drawing), TrainingSettings(**settings)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"The setting {problem['loc'][0]}: {problem['msg']}.") from error
    security = security_of_call(grid, contingencies, emergency_factor, secure)
    if security and not secure:
        raise InputError("Contingencies change training only with secure=True. Give that too.")
    limit_thread_pools()
    choose_device(training.device)
    p_mw, q_mvar, generators, branches = in_case_order(grid, p_mw, q_mvar, generators, branches)
    history = snapshots_if_given(grid, p_mw, q_mvar)
    loads = Snapshots.nominal(grid) if history is None else history
    given = with_operations(grid, loads, generators, branches, switched_shunts)
    if generators is not None or branches is not None:
        history = given
    for doubt in _doubts(grid, sampling, history):
        warnings.warn(doubt, stacklevel=3)
    shunts = given.shunts or default_shunts(grid, training)
    job = TrainingJob(grid, sampling, training, seed, history, shunts=shunts, security=security)
    results = run_stages(PLAIN_STAGES, job)
    model: Model = results.model
    return model.described(metrics=results.evaluation)


def _doubts(grid: Grid, sampling: SamplingSettings, history: Snapshots | None) -> list[str]:
    """Name the settings that these inputs leave nothing to act on, and snapshots of no use."""
    idle = {"history_days": "every snapshot that is given is learned from"}
    if history is None:
        noises = "system_noise", "zone_noise", "bus_noise"
        idle |= dict.fromkeys(noises, "without p_mw, loads are drawn within uniform_range")
    else:
        idle["uniform_range"] = "it is for training with no p_mw, generators or branches"
    if history is None or not replace(history, shunts=None).has_operations:
        of_units = "generation_noise", "offer_noise", "trip_chance"
        idle |= dict.fromkeys(of_units, "without generators or branches, only the loads vary")
    chosen = sampling.model_fields_set
    doubts = [f"{name} has no effect: {why}." for name, why in idle.items() if name in chosen]
    cut, why = cut_off(grid, history) if history else (np.zeros(0, bool), "")
    if not cut.all() and why:
        doubts.append(
            f"{cut.sum():,} of the {len(cut):,} snapshots are left out. In snapshot {cut.argmax()} "
            f"(counted from 0), {why}."
        )
    return doubts
