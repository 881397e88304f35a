"""Label the other samples by ridge regression."""

from dailyopf.run.context import Run, StageResult, stage
from opfcore.inputs.sampling import Samples
from opfcore.learning import stages
from opfcore.learning.labels import LabelSets
from opfcore.learning.pseudo_labels import PseudoLabels


@stage
def pseudo_label(
    run: Run, samples: StageResult[Samples], solved: StageResult[LabelSets]
) -> StageResult[PseudoLabels]:
    """Give every training sample a target."""
    return run.resume_arrays(
        (solved.key, run.settings.training.model_dump()),
        PseudoLabels,
        lambda: stages.pseudo_label(run.job, samples.value, solved.value),
    )
