"""A `solve`'s snapshots in the order of time, and the other tables' rows beside them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dailyopf.report.source import AGAIN, Source
from dailyopf.report.timeline import NO_TIME, Timeline, read_stamps
from opfcore.arrays import Bools, Ints
from opfcore.errors import InputError
from opfcore.problem.status import Status

_SNAPSHOT_COLUMNS = ("status", "reason", "cost", "version", "secure", "worst_contingency_percent")
_KINDS: dict[str, Any] = {"status": str, "reason": str, "version": "Int64", "secure": "boolean"}


@dataclass(frozen=True, eq=False)
class Results:
    """The `snapshots` table, which is small, and the way to the others."""

    source: Source
    timeline: Timeline
    snapshots: pd.DataFrame  # one row for each of the timeline's

    @classmethod
    def read(cls, source: Source) -> "Results":
        """Read the snapshots."""
        source.require("snapshots", "status", "reason", "cost")
        path, parts = source.path("snapshots"), [*source.batches("snapshots", _SNAPSHOT_COLUMNS)]
        if not parts:
            raise source.empty("snapshots")
        stamps = [_stamps(source, "snapshots", part.timestamp) for part in parts]
        instants, offsets = np.hstack(stamps)
        if len(instants) > 1 and (NO_TIME in instants or not pd.Index(instants).is_unique):
            raise InputError(
                f"{path} has a time stamp that is empty or comes twice, so the other tables' rows "
                "cannot be matched to it. Give each snapshot its own."
            )
        order = np.argsort(instants)
        zone = getattr(parts[0].timestamp.dtype, "tz", None)
        table = pd.concat(part.drop(columns="timestamp").astype(_KINDS) for part in parts)
        if unknown := {*table.status} - {*Status}:
            raise InputError(f"{path}: no snapshot can have the status {min(unknown)!r}. {AGAIN}")
        timeline = Timeline(instants[order], offsets[order], zone and str(zone))
        return cls(source, timeline, table.iloc[order].reset_index(drop=True))

    def having(self, status: Status) -> Bools:
        """Mark the snapshots of one status."""
        return np.asarray(self.snapshots.status == status)

    def rows(self, table: str, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        """Yield a table in batches, with each row's `snapshot` in place of its time stamp."""
        known = self.timeline.instants
        for batch in self.source.batches(table, columns):
            codes, distinct = pd.factorize(batch.pop("timestamp"), use_na_sentinel=False)
            instants, _ = _stamps(self.source, table, pd.Series(distinct))
            snapshot = np.searchsorted(known, instants).clip(max=len(known) - 1)
            if (known[snapshot] != instants).any():
                raise InputError(
                    f"{self.source.path(table)} has times that are not among the snapshots, so the "
                    "tables are from different runs. Remove it, or solve into a new folder."
                )
            batch["snapshot"] = snapshot[codes]
            yield batch


def _stamps(source: Source, table: str, stamps: pd.Series) -> tuple[Ints, Ints]:
    try:
        return read_stamps(stamps)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{source.path(table)}: a time stamp cannot be read ({error}). {AGAIN}"
        ) from error
