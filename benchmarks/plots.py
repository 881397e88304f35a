"""Draw the recorded `certified`, `solver` and `scaling` tables."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from benchmarks.record import arguments, read

Rows = list[dict[str, Any]]


def answer_times(rows: Rows) -> Figure:
    """Return the time a snapshot of raw and certified answers and of both solvers, by grid."""
    rows = sorted((row for row in rows if row["seed"] == 0), key=lambda row: -row["buses"])
    figure = Figure(figsize=(7.5, 1.4 + 0.28 * len(rows)), layout="constrained")
    axes = figure.subplots()
    names = [row["grid"] for row in rows]
    series = (
        ("raw_ms", "Raw", "o"),
        ("certified_ms", "Certified", "s"),
        ("native_ms", "Native solver", "D"),
        ("ipopt_ms", "Warm IPOPT", "^"),
    )
    for key, label, marker in series:
        axes.plot([row[key] for row in rows], names, marker, label=label)
    axes.set(xscale="log", xlabel="Time a snapshot, on one core (ms)")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper right", ncols=4, frameon=False)
    return figure


def solver_speedups(rows: Rows) -> Figure:
    """Return how many times faster than IPOPT the native solver is, in a batch and alone."""
    rows = sorted(rows, key=lambda row: -row["buses"])
    figure = Figure(figsize=(7.5, 1.2 + 0.42 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for key, label, offset in (
        ("native_speedup", "In a batch, against warm IPOPT", 0.2),
        ("alone_speedup", "Alone, against cold IPOPT", -0.2),
    ):
        places = [place + offset for place in range(len(rows))]
        bars = axes.barh(places, [row[key] for row in rows], 0.38, label=label)
        axes.bar_label(bars, fmt="{:.0f}×", padding=3, fontsize=8)
    axes.set_yticks(range(len(rows)), [row["grid"] for row in rows])
    axes.set_xlabel("Times faster, on one core")
    axes.margins(x=0.08)
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure


def epoch_times(rows: Rows) -> Figure:
    """Return the time an epoch against the work in it, beside a line of slope one."""
    figure = Figure(figsize=(7.5, 3.4), layout="constrained")
    axes = figure.subplots()
    work = [row["buses"] * row["samples"] for row in rows]
    seconds = [row["epoch_seconds"] for row in rows]
    ends = [min(work), max(work)]
    axes.plot(ends, [seconds[0] * end / work[0] for end in ends], "--", c="grey", label="Linear")
    axes.plot(work, seconds, "o", label="Measured (buses × samples)")
    for row, x, y in zip(rows, work, seconds, strict=True):
        text = f"{row['buses']:,} × {row['samples']:,}"
        axes.annotate(text, (x, y), (4, -12), textcoords="offset points", ha="left", fontsize=8)
    axes.set(xscale="log", yscale="log", xlabel="Buses × samples", ylabel="Time an epoch (s)")
    axes.margins(0.16)
    axes.legend(frameon=False, loc="lower right")
    return figure


def main(argv: list[str] | None = None) -> None:
    """Write a picture for each of the tables that has rows."""
    parser = arguments(__doc__, ())
    parser.add_argument("--images", type=Path, default=Path("docs/images"))
    options = parser.parse_args(argv)
    drawn = {"certified": answer_times, "solver": solver_speedups, "scaling": epoch_times}
    for table, draw in drawn.items():
        if rows := read(options.out, table):
            draw(rows).savefig(options.images / f"{table}.png", dpi=100)


if __name__ == "__main__":
    main()
