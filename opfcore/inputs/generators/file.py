"""One generator table once it has been read through: its stored rows, and what they give."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import PurePath

import numpy as np

from opfcore.arrays import Bools, Floats, Ints
from opfcore.errors import InputError
from opfcore.formats.tables.sheet import Sheet
from opfcore.grid.model import Grid
from opfcore.inputs.generators.columns import Columns
from opfcore.inputs.generators.ordering import in_order_of_time
from opfcore.inputs.generators.pieces import Piece, PieceReader
from opfcore.inputs.generators.quantities import SAYS_SHARE, SHARES, is_power
from opfcore.inputs.generators.shares import suspected_shares
from opfcore.inputs.generators.spool import Spool, Stored
from opfcore.inputs.loads.table import Reading

_STORED_ENTRIES = 2**18  # are unpacked at once


@dataclass
class GeneratorFile:
    """A file, or a sheet or member of one."""

    reading: Reading
    timezone: str | None
    warnings: list[str]
    has_clock: bool  # its first rows have a time of day, and not only a date
    ever_on: Bools  # the units that it turns on at some time
    stored: list[Stored] = field(default_factory=list)  # in order of time
    moments: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # seconds since 1970
    counts: dict[str, Ints] = field(default_factory=dict)  # of values, by quantity and unit
    nonzero: dict[str, Ints] = field(default_factory=dict)  # this and the next: of MW and MVAr
    peaks: dict[str, Floats] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The file's name, for messages."""
        return self.reading.file


def read_file(
    sheet: Sheet, columns: Columns, reader: PieceReader, grid: Grid, spool: Spool
) -> GeneratorFile:
    """Read a table into the spool: in one pass if it is in order of time."""

    def read(pieces: Iterable[Piece]) -> GeneratorFile | None:
        file = None
        for piece in pieces:
            if file is None:
                file = _begin(sheet, columns, piece, len(grid.generators.number))
            elif piece.changes.time[0] <= file.moments[-1]:
                return None
            _add(file, piece, spool)
        return file

    file = read(reader.pieces()) or read(in_order_of_time(reader.pieces(), grid, sheet.name))
    assert file is not None
    in_shares = {SHARES.get(value.series) for value in columns.layout.values}
    for name, doubt in suspected_shares(grid, file.peaks, file.counts, file.nonzero):
        if name in in_shares:
            continue
        if columns.units and SAYS_SHARE.search(PurePath(sheet.name).name):
            raise InputError(
                f"{sheet.name}: its name speaks of shares, and {doubt} If they are MW, rename it."
            )
        file.warnings.append(f"{sheet.name}: {doubt}")
    return file


def _begin(sheet: Sheet, columns: Columns, piece: Piece, units: int) -> GeneratorFile:
    layout, timeline = columns.layout, piece.timeline
    shape = (
        "wide" if columns.units else f"long, by {layout.header.names[layout.series_column or 0]}"
    )
    reading = Reading(
        file=sheet.name,
        form=sheet.form,
        layout=", ".join([shape, *piece.changes.values]),
        time=timeline.words,
        units="MW, MVAr, and prices a MWh",
        left_out=tuple(layout.left_out),
    )
    # Whether offsets name one zone matters for the days of loads, and not for these.
    doubts = timeline.warnings if timeline.timezone or timeline.assumed_utc else []
    warnings = [*sheet.warnings, *layout.warnings, *doubts]
    return GeneratorFile(
        reading, timeline.timezone, warnings, layout.time.has_clock, np.zeros(units, bool)
    )


def _add(file: GeneratorFile, piece: Piece, spool: Spool) -> None:
    changes = piece.changes
    file.stored += spool.store(changes, _STORED_ENTRIES)
    file.moments = np.append(file.moments, changes.time[np.diff(changes.time, prepend=np.inf) != 0])
    file.warnings = list(dict.fromkeys([*file.warnings, *piece.warnings]))
    if piece.timeline.timezone != file.timezone:  # the offset changes
        file.timezone = None
    for name, values in changes.values.items():
        given = np.bincount(changes.unit[~np.isnan(values)], minlength=len(file.ever_on))
        file.counts[name] = file.counts.get(name, 0) + given
        if is_power(name):
            sizes = np.abs(values)
            units, sizes = changes.unit[sizes > 0], sizes[sizes > 0]
            file.nonzero[name] = file.nonzero.get(name, 0) + np.bincount(
                units, minlength=len(given)
            )
            np.maximum.at(file.peaks.setdefault(name, np.zeros(len(given))), units, sizes)
    if "status" in changes.values:
        file.ever_on[changes.unit[changes.values["status"] == 1]] = True
