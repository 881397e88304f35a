"""Who answered the snapshots, and why some are not certified."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dailyopf.report.results import Results
from opfcore.problem.status import WITHOUT_SOLVER, Status

NOT_CERTIFIED = (Status.RELAXED, Status.FAILED)
MAX_LISTED_SINGLY = 50


@dataclass(frozen=True)
class Stretch:
    """Snapshots in a row that have one status, with the reason of the first."""

    first: int
    last: int
    status: str
    reason: str


def status_counts(results: Results) -> dict[Status, int]:
    """Count the statuses that occur, in the order of the steps that give them."""
    order = (*(status for status in Status if status not in NOT_CERTIFIED), *NOT_CERTIFIED)
    return {status: count for status in order if (count := int(results.having(status).sum()))}


def stretches_not_certified(results: Results) -> list[Stretch]:
    """Return the failed and relaxed snapshots: one by one if they are few, else in stretches."""
    status, reason = (results.snapshots[name].to_numpy() for name in ("status", "reason"))
    rows = np.flatnonzero(results.snapshots.status.isin(NOT_CERTIFIED))
    opens = (np.diff(rows) > 1) | (status[rows[1:]] != status[rows[:-1]])
    parts = np.split(rows, np.flatnonzero(opens | (len(rows) <= MAX_LISTED_SINGLY)) + 1)
    return [
        Stretch(int(part[0]), int(part[-1]), status[part[0]], reason[part[0]])
        for part in parts
        if len(part)
    ]


def versions(results: Results) -> pd.DataFrame:
    """Return each model `version` with its `first` and `last` snapshot, `count` and `unaided`.

    The last is the share that it answered without the solver.
    """
    table = results.snapshots.reset_index(names="snapshot")
    table["unaided"] = table.status.isin(WITHOUT_SOLVER)
    return table.groupby("version", sort=False, as_index=False).agg(
        first=("snapshot", "min"),
        last=("snapshot", "max"),
        count=("snapshot", "size"),
        unaided=("unaided", "mean"),
    )
