"""Answering loads in chunks, so that memory does not grow with their number."""

import os
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from dailyopf.cli.answerers import Answerer
from dailyopf.cli.progress import Report
from dailyopf.cli.tables import table_paths, table_writer
from opfcore.errors import InputError
from opfcore.inputs.loads.placement import Placement
from opfcore.inputs.loads.stream import LoadStream
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.status import Status
from opfcore.solvers.names import TITLES


@dataclass
class Tally:
    """How the snapshots ended."""

    status: Counter[str]
    by_solver: Counter[str] = field(default_factory=lambda: Counter(dict.fromkeys(TITLES, 0)))
    seconds: float = 0.0
    first_failure: str | None = None  # its time and reason


def check_output(folder: Path, form: str, sources: Sequence[str]) -> None:
    """Refuse a folder that cannot take the tables, before any time is spent on them."""
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"--out {folder}: {nearest} is a file. Name a folder.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"--out {folder}: {nearest} cannot be written to. Name another folder.")
    inputs = {Path(source).resolve() for source in sources}
    for path in table_paths(folder.resolve(), form).values():
        if inputs & {path, path.parent}:
            raise InputError(f"--out {folder}: {path.name} would land on the loads. Name another.")
        if path.is_dir():
            raise InputError(f"--out {folder}: {path.name} is a folder there. Name another.")


def in_chunks(loads: LoadStream, placement: Placement, size: int) -> Iterator[Snapshots]:
    """Yield the snapshots of a stream, `size` at a time."""
    for table in loads:
        for start in range(0, len(table), size):
            yield placement.snapshots(table, slice(start, start + size))


def answer_all(
    answerer: Answerer,
    chunks: Iterable[Snapshots],
    count: int,
    folder: Path,
    form: str,
    timezone: str,
    show: Report,
    stop_if_interrupted: Callable[[], None],
) -> Tally:
    """Answer all `count` snapshots and write the tables, or none of them if interrupted."""
    tally = Tally(Counter(dict.fromkeys(map(str, answerer.statuses), 0)))
    with table_writer(folder, form, answerer.grid, timezone) as append:
        for snapshots in chunks:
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
