"""Time an epoch and peak memory of training, by grid size and with ten times the samples."""

from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from benchmarks.record import Row, arguments, record, resident_bytes
from benchmarks.under_way import SAMPLES, begin_training, labelled_samples, training_data_for
from opfcore.formats.grids import read_grid
from opfcore.kernels.torch_threads import one_torch_thread

GRIDS = ("case1354pegase", "case2869pegase", "case9241pegase", "case_ACTIVSg25k")
EPOCHS = 2  # after the warm-up; the last is timed


def measure(source: str, samples: int, out: Path) -> Row:
    """Draw, pseudo-label and begin to train. The memory is the whole process's."""
    data = training_data_for(source, samples, out)
    with one_torch_thread():
        training = begin_training(data, EPOCHS)
    epoch, buses = training.curves[-1], data.grid.bus_count
    return {
        "grid": data.grid.name,
        "buses": buses,
        "samples": len(data.train),
        "epoch_seconds": epoch["seconds"],
        "ns_per_bus_and_sample": 1e9 * epoch["seconds"] / buses / len(training.plan.rows),
        "peak_memory_gb": resident_bytes("VmHWM") / 1e9,
        "converged_share": epoch["converged_share"],
        "labels": len(data.labels),
        "watched": len(training.plan.objective.monitored),
    }


def main(argv: Sequence[str] | None = None) -> None:
    """Write the table `scaling`. The first grid also gets ten times the samples."""
    parser = arguments(__doc__, GRIDS)
    parser.add_argument("--samples", type=int, default=SAMPLES)
    options = parser.parse_args(argv)
    runs = [(source, options.samples) for source in options.grids]
    runs.insert(1, (options.grids[0], 10 * options.samples))
    for source, samples in runs:
        # Labelled here, so that the fresh process only reads the cache.
        labelled_samples(read_grid(source), options.samples, options.out)
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            row = fresh.submit(measure, source, samples, options.out).result()
        record(options.out, "scaling", [row], ("grid", "samples"))


if __name__ == "__main__":
    main()
