"""When the snapshots are, how long each lasts, and what the grid's clock read."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from opfcore.arrays import Bools, Floats, Ints

HOUR = 3600
NO_TIME = np.iinfo(np.int64).min
_NANOSECONDS = 10**9


@dataclass(frozen=True, eq=False)
class Timeline:
    """One row a snapshot, in the order of time."""

    instants: Ints  # nanoseconds since 1970 in UTC, or NO_TIME
    offsets: Ints  # seconds by which the clock is ahead of UTC
    zone: str | None  # CSV keeps only the offsets

    def __len__(self) -> int:
        return len(self.instants)

    @property
    def is_timed(self) -> bool:
        """Whether there are time stamps. The case as it stands has none."""
        return bool(self.instants[0] != NO_TIME)

    @cached_property
    def starts(self) -> Ints:
        """In seconds since 1970."""
        return self.instants // _NANOSECONDS

    @cached_property
    def ends(self) -> Ints:
        """A snapshot lasts until the next, but a step longer than both of its neighbours is a gap.

        One alone lasts an hour, so that its energy reads as its power.
        """
        steps = np.diff(self.starts)
        if len(steps) > 1:
            beside = np.pad(steps, 1)
            steps = np.minimum(steps, np.maximum(beside[:-2], beside[2:]))
        return np.asarray(self.starts + np.r_[steps, steps[-1] if len(steps) else HOUR])

    @cached_property
    def hours(self) -> Floats:
        """How long each snapshot lasts."""
        return (self.ends - self.starts) / HOUR

    @cached_property
    def clock(self) -> str:
        """The zone's name, or else its offsets."""
        # The name of a fixed offset has the opposite sign: Etc/GMT+5 is UTC-05:00.
        if self.zone and not self.zone.startswith("Etc/GMT"):
            return self.zone
        return " and ".join(map(_offset_name, dict.fromkeys(self.offsets.tolist())))

    def offset_at(self, second: float) -> int:
        """Return the clock's offset at any time, which is that of the snapshot before."""
        return int(self.offsets[max(int(np.searchsorted(self.starts, second, "right")) - 1, 0)])

    def reading(self, second: float) -> datetime:
        """Return what the clock read."""
        return datetime(1970, 1, 1) + timedelta(seconds=int(second) + self.offset_at(second))

    def moment(self, row: int) -> str:
        """Name a snapshot. The offset tells apart the two hours that read alike in autumn."""
        if not self.is_timed:
            return "–"
        time = self.reading(self.starts[row])
        offset = f" {_offset_name(int(self.offsets[row]))}" if self._repeated[row] else ""
        return f"{time.day} {time:%b %H:%M}{offset}"

    @cached_property
    def _repeated(self) -> Bools:
        return np.asarray(pd.Index(self.starts + self.offsets).duplicated(keep=False))


def read_stamps(stamps: pd.Series) -> tuple[Ints, Ints]:
    """Return the instants and offsets of a column of times, or of their ISO texts."""
    if isinstance(stamps.dtype, pd.CategoricalDtype):
        stamps = stamps.cat.remove_unused_categories()
        times = [pd.Timestamp(text) for text in stamps.cat.categories]
        offsets = [
            0 if pd.isna(t) else (t.utcoffset() or timedelta()).total_seconds() for t in times
        ]
        codes = stamps.cat.codes.to_numpy()
        return np.array([time.value for time in times])[codes], np.array(offsets, int)[codes]
    index = pd.DatetimeIndex(stamps).as_unit("ns")
    instants = index.to_numpy("datetime64[ns]").view(np.int64)
    return instants, (index.tz_localize(None).to_numpy().view(np.int64) - instants) // _NANOSECONDS


def _offset_name(seconds: int) -> str:
    hours, minutes = divmod(abs(seconds) // 60, 60)
    return f"UTC{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}" if seconds else "UTC"
