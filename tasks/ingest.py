"""Draw the training and held-out snapshots."""

from dailyopf.tasks.run import Made, Run, stage
from opfcore.loads.sampling import Samples, draw_samples


@stage
def ingest(run: Run) -> Made[Samples]:
    """Widen the history and the forecast by seeded noise."""
    inputs, settings = run.inputs, run.settings

    def draw() -> Samples:
        return draw_samples(run.grid, inputs.history, inputs.forecast, run.sampling, settings.seed)

    return run.resume_arrays(run.samples_key, Samples, draw)
