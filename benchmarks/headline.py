"""Measure the README's figures, print its table, and draw the plots from the same records."""

from pathlib import Path

from benchmarks import certified, plots, retrain, solver
from benchmarks.record import Row, arguments, markdown, read


def table(out: Path) -> list[Row]:
    """Return the network and the two solvers side by side, for each grid that is recorded."""
    walls = {row["grid"]: row["wall_s"] for row in read(out, "retrain") if not row["options"]}
    return [
        {
            "Grid": row["grid"],
            "No dispatch": f"{row['unsolved']} of {row['draws']}",
            "Network (ms)": row["certified_ms"],
            "Native solver (ms)": row["native_ms"],
            "Warm IPOPT (ms)": row["ipopt_ms"],
            "Without a solver (%)": row["certified_pct"],
            "Mean gap (%)": row["gap_mean_pct"],
            "Retraining (s)": walls.get(row["grid"], ""),
        }
        for row in sorted(read(out, "certified"), key=lambda row: row["buses"])
        if row["seed"] == 0
    ]


def main(argv: list[str] | None = None) -> None:
    """Run the three benchmarks on each grid, one thing at a time."""
    parser = arguments(__doc__, solver.GRIDS)
    parser.add_argument("--images", type=Path, default=Path("docs/images"))
    parser.add_argument(
        "--hard-day", nargs=2, metavar=("DAY", "FILE"), help="a day of other loads on Texas"
    )
    options = parser.parse_args(argv)
    out = ["--out", str(options.out)]
    for name in options.grids:
        solver.main([name, *(["texas-day"] if name == "texas" else []), *out])
        retrain.main([name, *out])
        certified.main([name, *(["texas-widened"] if name == "texas" else []), *out])
    if options.hard_day:
        certified.main([":".join(["texas", *options.hard_day]), *out])
    plots.main([*out, "--images", str(options.images)])
    print(markdown(table(options.out)))


if __name__ == "__main__":
    main()
