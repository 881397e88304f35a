"""Reading a long plain load file piece by piece, so that memory does not grow with it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from opfcore.errors import InputError
from opfcore.formats.tables.find import find_tables
from opfcore.formats.tables.layout import Layout
from opfcore.formats.tables.records import RowReader
from opfcore.formats.tables.sheet import Batch, Sheet
from opfcore.formats.tables.sources import find_files
from opfcore.inputs.loads.collate import collate
from opfcore.inputs.loads.columns import find_layout
from opfcore.inputs.loads.gaps import report_oddities
from opfcore.inputs.loads.merge import merge
from opfcore.inputs.loads.pairings import has_pairing
from opfcore.inputs.loads.read import read_loads
from opfcore.inputs.loads.series_choice import only_loads
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.table import LoadTable

PIECE_ROWS = 400_000
_MAX_WARNINGS = 10


@dataclass(frozen=True)
class LoadStream:
    """Tables with the same series, in order of time. Its length is their number of snapshots."""

    first: LoadTable  # carries the warnings of them all
    snapshots: int
    pieces: Callable[[], Iterator[LoadTable]]

    def __len__(self) -> int:
        return self.snapshots

    def __iter__(self) -> Iterator[LoadTable]:
        return self.pieces()


def stream_loads(
    sources: Sequence[str | Path], settings: LoadSettings, *, default_timezone: str | None = None
) -> LoadStream:
    """Check the files through, and return the snapshots that `read_loads` would.

    One plain load file in order of time, with every bus at every time, comes in pieces. Anything
    else needs all of its rows in view, and comes as one table.
    """
    files = find_files(sources, settings.mapping)
    try:
        # Peak scaling, too, needs the whole table.
        stream = (
            _in_pieces(files[0], settings, default_timezone)
            if len(files) == 1 and settings.scale != "peak"
            else None
        )
    except InputError:
        stream = None  # a piece can be unclear where the whole is not
    if stream is not None:
        return stream
    table = read_loads(sources, settings, default_timezone=default_timezone)
    return LoadStream(table, len(table), partial(iter, [table]))


def _in_pieces(path: Path, settings: LoadSettings, zone: str | None) -> LoadStream | None:
    if path.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".zip"):
        return None
    tables = [table for found in find_tables(path, settings) for table in found]
    sheet, header = tables[0]
    layout = find_layout(sheet, header, settings, forecast=False)
    if len(tables) > 1 or layout.operator.name != "plain" or "date" not in layout.time.roles:
        return None
    pieces = partial(_pieces, sheet, layout, settings, zone)
    first, last, snapshots = None, None, 0
    warnings: dict[str, None] = {}
    for piece in pieces():
        first = piece if first is None else first
        if settings.scale is None and has_pairing(piece.series):  # which is scaled to its peaks
            return None
        alike = (piece.series, piece.readings, piece.timezone)
        if alike != (first.series, first.readings, first.timezone) or np.isnan(piece.p_mw).any():
            return None
        if last is not None and piece.timestamps[0] <= last:
            return None
        if piece.q_mvar is not None and np.isnan(piece.q_mvar).any():
            return None
        warnings |= dict.fromkeys(report_oddities(piece).warnings)
        last, snapshots = piece.timestamps[-1], snapshots + len(piece)
    if first is None:
        return None
    first = replace(first, warnings=tuple(warnings)[:_MAX_WARNINGS])
    return LoadStream(
        first, snapshots, partial(iter, [first]) if snapshots == len(first) else pieces
    )


def _pieces(
    sheet: Sheet, layout: Layout, settings: LoadSettings, zone: str | None
) -> Iterator[LoadTable]:
    def finished(reader: RowReader) -> LoadTable:
        part = collate(sheet, layout, reader.finish(), settings, zone)
        return merge([only_loads(part, layout, settings)], sheet.name, settings)

    reader, rows = RowReader(sheet, layout, settings), 0
    settled = settings.model_copy(update={"decimal": reader.decimal})
    for batch in reader.batches():
        rows += len(batch)
        cut = _last_change(batch, layout.time.roles["date"]) if rows > PIECE_ROWS else 0
        if cut:
            reader.add(batch.rows(0, cut))
            yield finished(reader)
            reader, rows = RowReader(sheet, layout, settled), len(batch) - cut
        reader.add(batch.rows(cut, len(batch)))
    yield finished(reader)


def _last_change(batch: Batch, column: int) -> int:
    """Return the row where the stamp changes for the last time but one, or 0.

    The very last change may be to an empty line or a footer.
    """
    changes = batch.changes(column)
    return int(changes[-2]) if len(changes) > 1 else 0
