"""Answering loads in chunks, so that memory does not grow with their number."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from dailyopf.cli.answerers import Answerer
from dailyopf.cli.asked import Asked
from dailyopf.cli.progress import Report
from dailyopf.cli.tables import table_writer
from opfcore.arrays import Floats
from opfcore.dispatch.result import Dispatch
from opfcore.problem.status import Status
from opfcore.solvers.names import TITLES

_NOT_CERTIFIED = {Status.FAILED: "failure", Status.RELAXED: "relaxed"}


@dataclass
class PriceTally:
    """The range of the nodal prices, and what the load pays."""

    lowest: float = np.inf
    highest: float = -np.inf
    paid: float = 0.0
    load: float = 0.0
    binding: Counter[str] = field(default_factory=Counter)  # snapshots, by branch

    def add(self, dispatch: Dispatch, p_mw: Floats) -> None:
        """Count some snapshots in."""
        if dispatch.lmp is None or dispatch.constraints is None:
            return
        priced, limits = np.isfinite(dispatch.lmp), dispatch.constraints
        lmp, load = dispatch.lmp[priced], p_mw[priced].clip(0)
        self.lowest, self.highest = lmp.min(initial=self.lowest), lmp.max(initial=self.highest)
        self.paid, self.load = self.paid + float(lmp @ load), self.load + float(load.sum())
        self.binding.update(map(str, limits.element[np.isin(limits.kind, ("flow", "angle"))]))

    def in_words(self) -> dict[str, str]:
        """Return rows for the summary, or none if there are no prices."""
        if self.lowest > self.highest:
            return {}
        mean = f", {self.paid / self.load:,.2f} weighted by load" if self.load else ""
        most = ", ".join(f"{branch} in {count}" for branch, count in self.binding.most_common(3))
        more = f", and {len(self.binding) - 3} more" if len(self.binding) > 3 else ""
        return {
            "Prices a MWh": f"{self.lowest:,.2f} to {self.highest:,.2f}{mean}",
            "Congestion": f"branch {most} of the snapshots{more}" if most else "no branch binds",
        }


@dataclass
class Tally:
    """How the snapshots ended."""

    status: Counter[str]
    by_solver: Counter[str] = field(default_factory=lambda: Counter(dict.fromkeys(TITLES, 0)))
    seconds: float = 0.0
    iterations: int = 0  # of the solvers, in all
    # The time and reason of the first failure, and of the first that is relaxed.
    first: dict[str, str] = field(default_factory=dict)
    prices: PriceTally = field(default_factory=PriceTally)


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
            tally.iterations += int(dispatch.iterations.sum())
            tally.prices.add(dispatch, snapshots.p_mw)
            for status, name in _NOT_CERTIFIED.items():
                for row in np.flatnonzero(dispatch.status == status)[:1]:
                    when = pd.Timestamp(snapshots.timestamps[row], tz="UTC").tz_convert(timezone)
                    opening = f"{when.isoformat()}: " if pd.notna(when) else ""
                    tally.first.setdefault(name, opening + dispatch.reason[row])
        stop_if_interrupted()
    show("solve", count, count)
    return tally
