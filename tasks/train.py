"""Train the network."""

from dailyopf.run.context import Run, StageResult, stage
from dailyopf.run.progress import report
from opfcore.dispatch.model import Model, load_model
from opfcore.inputs.sampling import Samples
from opfcore.learning import stages
from opfcore.learning.branch_set import BranchSet
from opfcore.learning.labels import LabelSets
from opfcore.learning.pseudo_labels import PseudoLabels


@stage
def train(
    run: Run,
    samples: StageResult[Samples],
    solved: StageResult[LabelSets],
    targets: StageResult[PseudoLabels],
    branches: StageResult[BranchSet],
    start: StageResult[Model] | None,
) -> StageResult[Model]:
    """Fit a model, from the weights of `start` if there is one."""

    def fit() -> Model:
        earlier = samples.value, solved.value, targets.value, branches.value
        return stages.train(
            run.job,
            *earlier,
            start=start.value if start else None,
            on_epoch=lambda epoch, epochs, _: report("train", epoch, epochs),
        )

    return run.resume((branches.key, start and start.key), fit, Model.save, load_model)
