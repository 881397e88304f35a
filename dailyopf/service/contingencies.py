"""What a request asks about contingencies. Only the settings can name a file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from pathlib import Path

import numpy as np

from dailyopf.service.refusal import UNAVAILABLE, Refusal
from dailyopf.service.schema import Choices
from dailyopf.service.versions import Loaded
from dailyopf.store.local_day import day_of_each
from dailyopf.store.naming import for_day, varies_by_day
from dailyopf.store.settings import Settings
from opfcore.arrays import Ints
from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.inputs.contingencies.read import ContingencyChoice, read_contingencies, read_security
from opfcore.inputs.loads.table import Times
from opfcore.problem.contingencies import Contingencies, Security

FILES_KEPT = 4


@dataclass(frozen=True)
class SecurityChoice:
    """A request's three fields, with the settings in place of those that it left out."""

    listed: ContingencyChoice | None
    file: str | None
    emergency_factor: float
    secure: bool

    @classmethod
    def of(cls, request: Choices, settings: Settings) -> "SecurityChoice":
        """With `raw`, or with no contingencies, the settings' `secure` is passed over."""
        listed: ContingencyChoice | None = request.contingencies
        secure, factor, file = request.secure, request.emergency_factor, None
        if secure and request.raw:
            raise InputError("raw: It leaves out the solver, which secure needs.")
        if secure is None:
            secure = settings.secure and not request.raw and listed != "none"
        if listed is None and settings.contingencies == "all":
            listed = "all"
        elif listed is None and settings.contingencies != "none":
            file = settings.contingencies
        if factor is not None and listed in (None, "none") and not (file or secure):
            raise InputError(
                "emergency_factor: It holds after an outage. Give contingencies or secure too."
            )
        return cls(listed, file, factor or settings.emergency_factor, secure)

    def split(
        self, loaded: Loaded, times: Times, rows: Ints
    ) -> Iterator[tuple[Security | None, Ints]]:
        """Yield each list with those of a version's rows that it holds for."""
        grid = loaded.model.grid
        if self.file is None:
            yield read_security(grid, self.listed, self.emergency_factor, self.secure), rows
            return
        days = _local_days(times[rows], loaded.timezone) if varies_by_day(self.file) else [None]
        for day in dict.fromkeys(days):
            listed = _in_file(for_day(self.file, day), grid)
            own = rows if day is None else rows[np.array(days) == day]
            yield Security(listed, self.emergency_factor, self.secure), own


def _local_days(times: Times, timezone: str) -> Sequence[date | None]:
    """A snapshot with no time stamp is taken to be of now."""
    known = np.where(np.isnat(times), np.datetime64("now"), times)
    return day_of_each(known, timezone)


def _in_file(path: str, grid: Grid) -> Contingencies:
    """Read a file again once it has changed. A fault in it is not the client's."""
    try:
        found = Path(path).stat()
        return _read(path, grid, (found.st_ino, found.st_size, found.st_ctime_ns))
    except (OSError, InputError) as error:
        cause = f"{path}: {error.strerror}." if isinstance(error, OSError) else error
        raise Refusal(UNAVAILABLE, f"The settings' contingencies cannot be read. {cause}") from None


@lru_cache(FILES_KEPT)
def _read(path: str, grid: Grid, _stamp: object) -> Contingencies:
    return read_contingencies(path, grid)
