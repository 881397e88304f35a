"""The comparison as Markdown."""

from collections.abc import Sequence

import numpy as np

from benchmarks.comparison.published import published
from benchmarks.record import Row

NAMES = {"ridge": "Ridge alone", "defaults": "Defaults, raw", "certified": "Defaults, certified"}

# Each figure's heading, and the factor that it is shown with.
COLUMNS = {
    "labels": ("Labels", 1),
    "epochs": ("Epochs", 1),
    "gap_mean_pct": ("Gap, %", 1),
    "lv_max": ("l_v max", 1),
    "lv_mean": ("l_v mean, 10⁻⁴", 1e4),
    "violation_worst_pu": ("Worst, p.u.", 1),
    "load_mismatch_pct": ("Load mismatch, %", 1),
    "feasible_share": ("Feasible, %", 100),
    "labelling_seconds": ("Labelling, s", 1),
    "training_seconds": ("Training, s", 1),
    "memory_mb": ("Memory, MB", 1),
}


def title(row: Row) -> str:
    """Return a method's name as the paper or the docs write it."""
    method = str(row["method"])
    return NAMES.get(method, method if row["kind"] == "paper" else method.upper())


def table(rows: Sequence[Row]) -> str:
    """Return the rows of one comparison, under a line that says how they were made."""
    first, machine = rows[0], rows[0]["machine"]
    caption = (
        f"`{first['grid']}`: {first['training_samples']:,} training samples,"
        f" {first['test_snapshots']:,} test snapshots, seed {first['seed']}, effort"
        f" {first['effort']:g}. One core of {machine['processor']}, torch {machine['torch']}."
    )
    if any(published(row["grid"], row["method"]) for row in rows):
        caption += " The paper's figures are in brackets."
    headings = ["Method", *(heading for heading, _ in COLUMNS.values())]
    lines = [headings, ["---"] + ["---:"] * len(COLUMNS), *map(_cells, rows)]
    parts = [caption, "\n".join(f"| {' | '.join(line)} |" for line in lines)]
    return "\n\n".join(parts + [_note(row) for row in rows if _is_partial(row)])


def _cells(row: Row) -> list[str]:
    paper, cells = published(row["grid"], row["method"]), [title(row)]
    for name, (_, factor) in COLUMNS.items():
        cell = _number(row[name] * factor) if name in row else ""
        if name == "gap_mean_pct" and "failure" in row:
            cell = row["failure"].replace("|", r"\|")
        cells.append(f"{cell} ({paper[name]:g})".strip() if name in paper else cell)
    return cells


def _is_partial(row: Row) -> bool:
    return "failure" not in row and row["converged_share"] < 1


def _note(row: Row) -> str:
    why = "would go to the solver" if row["method"] == "certified" else "have no power flow"
    return (
        f"{title(row)}: {100 * (1 - row['converged_share']):.3g}% of the test snapshots {why}. They"
        " count as infeasible, and are left out of the gap and the violations."
    )


def _number(value: float) -> str:
    """Two significant digits, or all before the point, and no more than four after it."""
    if abs(value) >= 10:
        return f"{value:,.0f}"
    return np.format_float_positional(round(float(f"{value:.2g}"), 4) + 0.0, trim="-")
