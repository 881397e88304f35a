"""Answering loads in chunks, so that memory does not grow with their number."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from dailyopf.cli.answerers import Answerer
from dailyopf.cli.asked import Asked
from dailyopf.cli.price_tally import PriceTally
from dailyopf.cli.progress import Report
from dailyopf.cli.security_tally import SecurityTally
from dailyopf.cli.tables import table_writer
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.status import Status
from opfcore.solvers.names import TITLES

_NOT_CERTIFIED = {Status.FAILED: "failure", Status.RELAXED: "relaxed"}


@dataclass
class Tally:
    """How the snapshots ended."""

    status: Counter[str]
    by_solver: Counter[str] = field(default_factory=lambda: Counter(dict.fromkeys(TITLES, 0)))
    versions: Counter[int | None] = field(default_factory=Counter)
    seconds: float = 0.0
    iterations: int = 0  # of the solvers, in all
    # The time and reason of the first failure, and of the first that is relaxed.
    first: dict[str, str] = field(default_factory=dict)
    prices: PriceTally = field(default_factory=PriceTally)
    security: SecurityTally = field(default_factory=SecurityTally)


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
        for own, snapshots, security in asked.chunks:
            stop_if_interrupted()
            if own.load_kernels and own.version not in tally.versions:
                own.load_kernels(snapshots[:1], security)
            show("solve", tally.status.total(), count)
            began = time.perf_counter()
            dispatch = own.answer(snapshots, security)
            tally.seconds += time.perf_counter() - began
            append(snapshots, dispatch, own.version)
            tally.versions[own.version] += len(snapshots)
            tally.status.update(map(str, dispatch.status))
            tally.by_solver.update(filter(None, map(str, dispatch.solver)))
            tally.iterations += int(dispatch.iterations.sum())
            tally.prices.add(dispatch, snapshots.p_mw)
            when = partial(_time_of, snapshots, timezone)
            if security:
                tally.security.add(dispatch, security, when)
            for status, name in _NOT_CERTIFIED.items():
                for row in np.flatnonzero(dispatch.status == status)[:1]:
                    said = ": ".join(filter(None, [when(row), dispatch.reason[row]]))
                    tally.first.setdefault(name, said)
        stop_if_interrupted()
    show("solve", count, count)
    return tally


def _time_of(snapshots: Snapshots, timezone: str, row: int) -> str | None:
    when = pd.Timestamp(snapshots.timestamps[row], tz="UTC").tz_convert(timezone)
    return when.isoformat() if pd.notna(when) else None
