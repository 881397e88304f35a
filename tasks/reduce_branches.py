"""Find the flows whose limits training must watch."""

from dailyopf.run.context import Run, StageResult, stage
from opfcore.learning import stages
from opfcore.learning.branch_set import BranchSet
from opfcore.learning.labels import LabelSets
from opfcore.learning.pseudo_labels import PseudoLabels


@stage
def reduce_branches(
    run: Run, targets: StageResult[PseudoLabels], solved: StageResult[LabelSets] | None = None
) -> StageResult[BranchSet]:
    """Keep the branches that the targets load heavily, and a secure run's pairs."""
    labels = solved.value if solved else None
    return run.resume_arrays(
        targets.key, BranchSet, lambda: stages.reduce_branches(run.job, targets.value, labels)
    )
