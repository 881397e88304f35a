"""Find the branches whose limits training must watch."""

from dailyopf.run.context import Run, StageResult, stage
from dailyopf.store.arrays import read_arrays, write_arrays
from opfcore.arrays import Ints
from opfcore.learning import branch_set
from opfcore.learning.pseudo_labels import PseudoLabels


@stage
def reduce_branches(run: Run, targets: StageResult[PseudoLabels]) -> StageResult[Ints]:
    """Keep the branches that the targets load heavily."""
    return run.resume(
        targets.key,
        lambda: branch_set.reduce_branches(run.grid, targets.value, run.settings.training),
        lambda branches, folder: write_arrays(folder, {"branches": branches}),
        lambda folder: read_arrays(folder)["branches"],
    )
