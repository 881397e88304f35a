"""Load series over time, as they were read and before they are placed on a grid."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opfcore.arrays import Bools, Floats, digest
from opfcore.formats.tables.settings import Level

Times = NDArray[np.datetime64]


@dataclass(frozen=True)
class Reading:
    """What was understood of one file, in words for `inspect`."""

    file: str
    form: str  # the container, encoding and separator
    layout: str
    time: str
    units: str
    left_out: tuple[str, ...] = ()  # each with its reason


@dataclass(frozen=True, eq=False)
class LoadTable:
    """Loads as (snapshots, series), in order of time."""

    timestamps: Times  # interval starts in UTC, as datetime64[ns], each once
    series: tuple[str, ...]
    p_mw: Floats  # all finite
    q_mvar: Floats | None  # NaN where the files give none
    timezone: str
    interval: np.timedelta64
    level: Level | None = None  # what the series are, where the file says so
    source: str = "the loads"  # for messages
    warnings: tuple[str, ...] = ()
    readings: tuple[Reading, ...] = ()
    filled: Bools | None = None  # snapshots with an interpolated value, which draws on later ones

    def __len__(self) -> int:
        return len(self.timestamps)

    def __getitem__(self, rows: Any) -> "LoadTable":
        """Select snapshots by slice, mask or index array."""
        return replace(
            self,
            timestamps=self.timestamps[rows],
            p_mw=self.p_mw[rows],
            q_mvar=None if self.q_mvar is None else self.q_mvar[rows],
            filled=None if self.filled is None else self.filled[rows],
        )

    def between(self, start: np.datetime64 | None, end: np.datetime64 | None) -> "LoadTable":
        """Return the snapshots from `start` up to but not including `end`. None is open."""
        first = None if start is None else int(np.searchsorted(self.timestamps, start))
        last = None if end is None else int(np.searchsorted(self.timestamps, end))
        return self[first:last]

    @property
    def total_mw(self) -> Floats:
        """The sum of the series, by snapshot."""
        return np.asarray(self.p_mw.sum(axis=1))

    @property
    def fingerprint(self) -> str:
        """A hash of the times, names and values, whatever files they came from."""
        arrays = {"timestamps": self.timestamps, "series": np.array(self.series), "p": self.p_mw}
        return digest(arrays if self.q_mvar is None else arrays | {"q": self.q_mvar})
