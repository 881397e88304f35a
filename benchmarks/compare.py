"""Compare the paper's ten rivals, ridge alone, m0 to m4 and our defaults on any grid."""

import argparse
import math
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

from benchmarks.comparison.entrants import ENTRANTS, LARGE_GRID, with_labels
from benchmarks.comparison.isolation import run_all
from benchmarks.comparison.plot import plot
from benchmarks.comparison.table import table
from benchmarks.data import uniform_dataset
from benchmarks.record import Row, read, record
from opfcore import InputError, read_grid
from opfcore.cores import core_count

TABLE = "comparison"
LABELS = (1500, 500)  # for the supervised rivals, on a small grid and on a large one
MIN_LABELS = 10
ORDER = [*ENTRANTS, "certified"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    options = _parser().parse_args(argv)
    try:
        rows = compare(options)
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Stopped. Finished rows are kept: add --resume to go on.", file=sys.stderr)
        return 130
    picture = options.out / f"{TABLE}-{rows[0]['grid']}.png"
    plot(rows, picture)
    print(f"{table(rows)}\n\n![Quality against total time](<{picture.name}>)")
    print(f"The figures are in {options.out / TABLE}.json, the plot in {picture}.", file=sys.stderr)
    return 0


def compare(options: argparse.Namespace) -> list[Row]:
    """Run the methods and record each as it ends. Return all rows that were made the same way."""
    grid, out = read_grid(options.grid), options.out
    most = min(options.labels or LABELS[grid.bus_count >= LARGE_GRID], options.samples)
    setup = {
        "grid": grid.name,
        "fingerprint": grid.fingerprint,
        "training_samples": options.samples,
        "most_labels": most,
        "tested": options.tested,
        "effort": options.effort,
        "seed": options.seed,
    }

    def recorded() -> list[Row]:
        rows: list[Row] = [row for row in read(out, TABLE) if setup.items() <= row.items()]
        return sorted(rows, key=lambda row: ORDER.index(row["method"]))

    done = [row["method"] for row in recorded()] if options.resume else []
    labels = {name: ENTRANTS[name].labels(most) for name in options.methods if name not in done}
    if not labels:
        return recorded()
    wanted = max(*labels.values(), MIN_LABELS)
    print(f"Labelling {wanted:,} + {options.tested:,} snapshots, if not cached.", file=sys.stderr)
    data = uniform_dataset(
        options.grid, out, samples=options.samples, labels=wanted, tested=options.tested
    )
    rehearsal = uniform_dataset("case9", out, samples=32, labels=MIN_LABELS, tested=2)
    jobs = {name: with_labels(data, count) for name, count in labels.items()}
    for name, results in run_all(jobs, rehearsal, options.effort, options.seed):
        shared = setup | {
            "kind": ENTRANTS[name].kind,
            "labels": len(jobs[name].labels),
            "test_snapshots": len(data.test),
            "labelling_seconds": jobs[name].labelling_seconds * core_count(),
        }
        rows = [shared | {"method": method} | figures for method, figures in results.items()]
        with redirect_stdout(StringIO()):
            record(out, TABLE, rows, keys=(*setup, "method"))
        ending = rows[0].get("failure") or f"{rows[0]['training_seconds']:.1f} s"
        print(f"{name}: {ending}", file=sys.stderr)
    return recorded()


def _parser() -> argparse.ArgumentParser:
    def count(text: str) -> int:
        if int(text) < MIN_LABELS:
            raise argparse.ArgumentTypeError(f"give {MIN_LABELS} or more")
        return int(text)

    def factor(text: str) -> float:
        if not 0 < float(text) < math.inf:
            raise argparse.ArgumentTypeError("give a number above 0")
        return float(text)

    def seed(text: str) -> int:
        if not 0 <= int(text) < 2**32:
            raise argparse.ArgumentTypeError("give a whole number from 0 to 2³² - 1")
        return int(text)

    parser = argparse.ArgumentParser("python -m benchmarks.compare", description=__doc__)
    add = parser.add_argument
    add("grid", help="the name of a case, or a file")
    add("--methods", nargs="+", choices=list(ENTRANTS), default=list(ENTRANTS), help="default: all")
    add("--samples", type=count, default=4000, help="training samples")
    add("--labels", type=count, help="how many of them the supervised rivals get labels for")
    add("--tested", type=count, default=100, help="test snapshots")
    add("--effort", type=factor, default=1.0, help="times the epochs of the rivals and m0 to m4")
    add("--seed", type=seed, default=0, help="of the training; the samples stay the same")
    add("--resume", action="store_true", help="skip the methods that are already recorded")
    add("--out", type=Path, default=Path(".benchmarks"), help="for the figures and cached labels")
    return parser


if __name__ == "__main__":
    sys.exit(main())
