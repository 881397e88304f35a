"""Label the other samples by ridge regression."""

from dailyopf.run.context import Run, StageResult, stage
from dailyopf.tasks.label import LabelSets
from opfcore.inputs.sampling import Samples
from opfcore.learning import pseudo_labels
from opfcore.learning.pseudo_labels import PseudoLabels


@stage
def pseudo_label(
    run: Run, samples: StageResult[Samples], solved: StageResult[LabelSets]
) -> StageResult[PseudoLabels]:
    """Give every training sample a target."""
    training, seed = run.settings.training, run.settings.seed

    def regress() -> PseudoLabels:
        train, labels = samples.value.train, solved.value.train
        return pseudo_labels.pseudo_label(run.grid, train, labels, training, seed)

    return run.resume_arrays((solved.key, training.model_dump()), PseudoLabels, regress)
