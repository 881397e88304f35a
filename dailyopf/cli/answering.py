"""Answering loads in chunks, so that memory does not grow with their number."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from dailyopf.cli.answerers import Answerer
from dailyopf.cli.asked import Asked
from dailyopf.cli.progress import Report
from dailyopf.cli.tables import table_writer
from opfcore.problem.status import Status
from opfcore.solvers.names import TITLES


@dataclass
class Tally:
    """How the snapshots ended."""

    status: Counter[str]
    by_solver: Counter[str] = field(default_factory=lambda: Counter(dict.fromkeys(TITLES, 0)))
    seconds: float = 0.0
    first_failure: str | None = None  # its time and reason


def answer_all(
    answerer: Answerer,
    asked: Asked,
    folder: Path,
    form: str,
    show: Report,
    stop_if_interrupted: Callable[[], None],
) -> Tally:
    """Answer all the snapshots and write the tables, or none of them if interrupted."""
    count, timezone = asked.count, asked.timezone
    tally = Tally(Counter(dict.fromkeys(map(str, answerer.statuses), 0)))
    with table_writer(folder, form, answerer.grid, timezone) as append:
        for snapshots in asked.chunks:
            stop_if_interrupted()
            if answerer.load_kernels and not tally.status.total():
                answerer.load_kernels(snapshots[:1])
            show("solve", tally.status.total(), count)
            began = time.perf_counter()
            dispatch = answerer.answer(snapshots)
            tally.seconds += time.perf_counter() - began
            append(snapshots.timestamps, dispatch)
            tally.status.update(map(str, dispatch.status))
            tally.by_solver.update(filter(None, map(str, dispatch.solver)))
            if tally.status[Status.FAILED] and not tally.first_failure:
                row = list(dispatch.status).index(Status.FAILED)
                when = pd.Timestamp(snapshots.timestamps[row], tz="UTC").tz_convert(timezone)
                opening = f"{when.isoformat()}: " if pd.notna(when) else ""
                tally.first_failure = opening + dispatch.reason[row]
        stop_if_interrupted()
    show("solve", count, count)
    return tally
