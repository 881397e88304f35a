"""What starting from yesterday's weights saves, on the Texas example."""

from datetime import timedelta

from benchmarks.data import trained
from benchmarks.record import arguments, record
from benchmarks.texas import texas_dataset
from opfcore.inputs.loads.example import EXAMPLE_DAY
from opfcore.learning.evaluation import evaluate
from opfcore.learning.settings import TrainingSettings

FIGURES = ("raw_gap_abs_mean_pct", "raw_violation_mean_pu", "certified_share", "gap_mean_pct")


def main(argv: list[str] | None = None) -> None:
    """Train for the day after the example's, from nothing and from the example's model."""
    options, settings = arguments(__doc__, ()).parse_args(argv), TrainingSettings()
    yesterday = trained(texas_dataset(options.out), settings)[0]
    today = texas_dataset(options.out, EXAMPLE_DAY + timedelta(days=1), steps=1)
    for name, start in (("cold", None), ("warm", yesterday)):
        model = trained(today, settings, start=start)[0]
        figures = evaluate(model, today.test, today.train)
        row = {"start": name, "warm_started": model.warm_started, "epochs": len(model.curves)}
        row |= {"training_s": sum(epoch["seconds"] for epoch in model.curves)}
        record(options.out, "warm_start", [row | {k: figures[k] for k in FIGURES}], ("start",))


if __name__ == "__main__":
    main()
