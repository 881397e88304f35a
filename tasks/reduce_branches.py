"""Find the branches whose limits training must watch."""

from dailyopf.run.context import Run, StageResult, stage
from dailyopf.store.arrays import read_arrays, write_arrays
from opfcore.arrays import Ints
from opfcore.learning import stages
from opfcore.learning.pseudo_labels import PseudoLabels


@stage
def reduce_branches(run: Run, targets: StageResult[PseudoLabels]) -> StageResult[Ints]:
    """Keep the branches that the targets load heavily."""
    return run.resume(
        targets.key,
        lambda: stages.reduce_branches(run.job, targets.value),
        lambda branches, folder: write_arrays(folder, {"branches": branches}),
        lambda folder: read_arrays(folder)["branches"],
    )
