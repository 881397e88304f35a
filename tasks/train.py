"""Train the network."""

from dailyopf.run.context import Made, Run, stage
from dailyopf.run.progress import report
from dailyopf.tasks.label import Solved
from opfcore.arrays import Ints
from opfcore.dispatch.model import Model, load_model
from opfcore.inputs.sampling import Samples
from opfcore.learning.fit import fit_model
from opfcore.learning.pseudo_labels import PseudoLabels


@stage
def train(
    run: Run,
    samples: Made[Samples],
    solved: Made[Solved],
    targets: Made[PseudoLabels],
    branches: Made[Ints],
    start: Made[Model] | None,
) -> Made[Model]:
    """Fit a model, from the weights of `start` if there is one."""

    def fit() -> Model:
        return fit_model(
            run.grid,
            samples.value.train,
            solved.value.train,
            targets.value,
            branches.value,
            run.settings.training,
            run.settings.seed,
            start=start.value if start else None,
            on_epoch=lambda epoch, epochs, _: report("train", epoch, epochs),
        )

    return run.resume((branches.key, start and start.key), fit, Model.save, load_model)
