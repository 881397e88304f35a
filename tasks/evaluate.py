"""Score the model on snapshots that training never saw."""

from pathlib import Path

import numpy as np
from pydantic import BaseModel

from dailyopf.run.context import Run, StageResult, stage
from dailyopf.store.records import LoadedBranch, VoltageProfile
from opfcore.arrays import Floats
from opfcore.dispatch.model import Model
from opfcore.grid.model import Grid
from opfcore.learning import stages
from opfcore.learning.labels import LabelSets
from opfcore.learning.pseudo_labels import PseudoLabels
from opfcore.problem.status import Status

_BRANCHES_SHOWN = 15


class Evaluation(BaseModel):
    """The held-out figures, and how hard the answers work the grid."""

    metrics: dict[str, float]
    loaded_branches: list[LoadedBranch] = []
    voltage: VoltageProfile = VoltageProfile()


@stage
def evaluate(
    run: Run,
    model: StageResult[Model],
    solved: StageResult[LabelSets],
    targets: StageResult[PseudoLabels],
) -> StageResult[Evaluation]:
    """Measure the raw and the certified answers, and ridge alone as the baseline."""
    train, held_out = solved.value.train, solved.value.held_out

    def measure() -> Evaluation:
        figures = stages.evaluate(run.job, model.value, solved.value, targets.value)
        figures |= targets.value.summary()
        figures["labels_replaced"] = sum(part.attempts - len(part) for part in (train, held_out))
        figures = {name: value for name, value in figures.items() if np.isfinite(value)}
        dispatch = model.value.answer(held_out.snapshots, solver=run.settings.training.solver)
        certified = dispatch.status != Status.FAILED
        if not certified.any():
            return Evaluation(metrics=figures)
        return Evaluation(
            metrics=figures,
            loaded_branches=_most_loaded(run.grid, dispatch.flows.loading_percent[certified]),
            voltage=_profile(run.grid, dispatch.vm_pu[certified]),
        )

    return run.resume((model.key, model.value.fingerprint), measure, _write, _read)


def _most_loaded(grid: Grid, loading: Floats) -> list[LoadedBranch]:
    branches, buses = grid.branches, grid.buses.number
    rated = np.flatnonzero(branches.in_service & np.isfinite(branches.rating))
    order = np.argsort(-loading[:, rated].max(axis=0), kind="stable")
    return [
        LoadedBranch(
            branch=int(branches.number[row]),
            from_bus=int(buses[branches.from_bus[row]]),
            to_bus=int(buses[branches.to_bus[row]]),
            mean_percent=round(float(loading[:, row].mean()), 2),
            max_percent=round(float(loading[:, row].max()), 2),
        )
        for row in rated[order[:_BRANCHES_SHOWN]]
    ]


def _profile(grid: Grid, vm_pu: Floats) -> VoltageProfile:
    buses, live = grid.buses, grid.buses.in_service

    def limits(values: Floats) -> list[float | None]:
        return [limit if np.isfinite(limit) else None for limit in values[live].round(4).tolist()]

    return VoltageProfile(
        bus=buses.number[live].tolist(),
        lowest=vm_pu.min(axis=0)[live].round(4).tolist(),
        mean=vm_pu.mean(axis=0)[live].round(4).tolist(),
        highest=vm_pu.max(axis=0)[live].round(4).tolist(),
        lower_limit=limits(buses.vm_min),
        upper_limit=limits(buses.vm_max),
    )


def _write(evaluation: Evaluation, folder: Path) -> None:
    (folder / "evaluation.json").write_text(evaluation.model_dump_json())


def _read(folder: Path) -> Evaluation:
    return Evaluation.model_validate_json((folder / "evaluation.json").read_bytes())
