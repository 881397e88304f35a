"""The rows of a list of outages or contingencies, and what spreadsheets and pandas add to one.

Cells stay as they are written. A name is free text, `n/a` is not an empty cell, and a row that was
passed over would be an outage that is never applied.
"""

import re
from collections.abc import Callable, Iterator

from opfcore.errors import InputError
from opfcore.formats.tables import words
from opfcore.formats.tables.find import sheets_of
from opfcore.formats.tables.names import fold
from opfcore.formats.tables.numbers import is_number
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.sheet import Sheet
from opfcore.formats.tables.unpack import Blob

# To advise removing a column would turn a derating into an outage, or revive a cancelled one.
RENAME = "Rename it for what it holds, or as comment if it makes no difference to its row."

_TITLE_ROWS = 100
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")
_INDEX = re.compile(r"unnamed(?: \d+)+|(?:index )?level \d+|(?:null dask )?index")
_TOTAL = re.compile(
    r"(?:grand |sub ?)?(?:total(?:s|e|es|t)?|totaal|sum|summe|somme|suma|summa|gesamt\w*|insgesamt|"
    r"count|anzahl|razem|yhteensä|итого|всего|[合总總小][計计]|합계)(?: (?:general|général|mw))?"
)


def is_index(heading: str) -> bool:
    """Say whether pandas gives this name, or none, to the index of a table that it saves."""
    return not heading or bool(_INDEX.fullmatch(fold(heading)))


def is_remark(heading: str) -> bool:
    """Say whether a column only describes its row."""
    return bool(heading) and (is_index(heading) or bool(words.REMARK.search(fold(heading))))


def says_total(cell: str) -> bool:
    """Say whether a cell is nothing but the label of a row of sums, unlike `Total blackout`."""
    return bool(_TOTAL.fullmatch(fold(cell)))


def find_headers(
    blob: Blob, settings: TableSettings, is_header: Callable[[list[str]], bool]
) -> list[tuple[Sheet, int | None]]:
    """Return each sheet with its row of column names, if it has one. A text is one sheet."""
    sheets = list(sheets_of(blob, settings))
    if blob.kind != "text":
        return [(sheet, _header_row(sheet, is_header)) for sheet in sheets]
    # A single column has no separator to find, and blanks are the last to be tried as one.
    sheets += sheets_of(blob, settings.model_copy(update={"separator": ","}))
    for sheet in sorted(sheets, key=lambda sheet: sheet.separator == " "):
        if (header := _header_row(sheet, is_header)) is not None:
            return [(sheet, header)]
    return []


def _header_row(sheet: Sheet, is_header: Callable[[list[str]], bool]) -> int | None:
    rows = [
        at
        for at, cells in enumerate(sheet.head[:_TITLE_ROWS])
        if is_header(cells) and not (cells[0].startswith("#") and len(cells) == 1)
    ]
    # A title may be the one word Branches.
    wide = [at for at in rows[:2] if sum(map(bool, sheet.head[at])) > 1]
    titled = wide and all(sum(map(bool, cells)) == 0 for cells in sheet.head[rows[0] + 1 : wide[0]])
    return wide[0] if titled else next(iter(rows), None)


def rows_under(sheet: Sheet, header: int, *, named_first: bool) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is no comment, with its number as an editor counts.

    With `named_first`, the first column holds names, which may begin with `#`.
    """
    headings = sheet.head[header]
    # An index comes first, except in Parquet, where nothing else lacks a name.
    first = len(headings) if sheet.named_columns else [*map(bool, headings)].index(True)
    unnamed = [at for at in range(first, len(headings)) if not headings[at]]
    for batch in sheet.batches(header + 1, len(headings)):
        for row in range(len(batch)):
            cells, place = batch.cells(row), f"{sheet.name}, row {batch.first_row + row}"
            if not any(cells) or cells == headings or _is_comment(cells, named_first):
                continue
            if batch.widths is not None and batch.widths[row] > len(headings):
                raise InputError(
                    f"{place} has {batch.widths[row]} cells, and the header has {len(headings)}. "
                    "Give each element a row of its own, and quote a cell that holds the separator."
                )
            if stray := [at + 1 for at in unnamed if is_number(cells[at])]:
                raise InputError(f"{place}: column {stray[0]} has a number but no name. {RENAME}")
            yield batch.first_row + row, cells


def _is_comment(cells: list[str], named_first: bool) -> bool:
    """Tell a comment from a name such as `#12`, and from a branch written so."""
    first = cells[0]
    if not first.startswith("#"):
        return False
    if named_first:
        return not any(cells[1:]) or (first.startswith("# ") and not any(map(str.isdigit, cells)))
    return not (first[1:].isdigit() or _SPREADSHEET_ERROR.fullmatch(first))
