"""Reading load files as operators have them. `formats.tables` reads the cells."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import numpy as np

from opfcore.errors import InputError
from opfcore.formats.tables.find import find_tables
from opfcore.formats.tables.header import Header
from opfcore.formats.tables.names import listing
from opfcore.formats.tables.records import RowReader
from opfcore.formats.tables.sheet import Sheet
from opfcore.formats.tables.sources import find_files
from opfcore.inputs.loads.collate import SheetLoads, collate
from opfcore.inputs.loads.columns import find_layout
from opfcore.inputs.loads.gaps import fill_gaps, report_oddities
from opfcore.inputs.loads.merge import merge
from opfcore.inputs.loads.series_choice import checked_across_files, only_loads
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.table import LoadTable


def read_loads(
    sources: Sequence[str | Path],
    settings: LoadSettings,
    *,
    forecast: bool = False,
    default_timezone: str | None = None,
) -> LoadTable:
    """Read files, folders and patterns into one table. A newer file replaces earlier values.

    With `forecast`, a file that has both actual and forecast load gives the forecast.
    `default_timezone` is for files whose zone neither the settings nor the file give.
    """
    parts = []
    for path in find_files(sources, settings.mapping):
        for tables in find_tables(path, settings):
            sheets = [
                _read_sheet(sheet, header, settings, forecast, default_timezone)
                for sheet, header in tables
            ]
            _check_sheets(sheets)
            parts += sheets
    table = merge(parts, listing(sources, 3, longest=1000), settings)
    return report_oddities(fill_gaps(checked_across_files(table, parts, settings), settings))


def _read_sheet(
    sheet: Sheet, header: Header, settings: LoadSettings, forecast: bool, zone: str | None
) -> SheetLoads:
    layout = find_layout(sheet, header, settings, forecast=forecast)
    reader = RowReader(sheet, layout, settings)
    for batch in reader.batches():
        reader.add(batch)
    part = collate(sheet, layout, reader.finish(), settings, zone)
    return only_loads(part, layout, settings, forecast=forecast)


def _check_sheets(sheets: list[SheetLoads]) -> None:
    """Allow a sheet a month, or one each for P and Q, but not two with loads for the same time."""
    for one, other in combinations(sheets, 2):
        alike = (one.p_mw is None) == (other.p_mw is None)
        if alike and len(np.intersect1d(one.moments, other.moments)):
            raise InputError(
                f"{one.reading.file} and {other.reading.file} both have loads for the same times. "
                "If one has the whole load, name it with loads.sheet. If each has a part, put them "
                "side by side on one sheet."
            )
