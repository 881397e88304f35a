"""The outages in a file, which may be a table, a PSS/E `.con` file or MATPOWER's `contab`."""

import logging
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePath

from opfcore.errors import InputError
from opfcore.formats import grid_files
from opfcore.formats.matpower.contab import CONTAB_FUNCTIONS, read_contab
from opfcore.formats.matpower.matlab.binary import read_binary
from opfcore.formats.matpower.matlab.script import read_script
from opfcore.formats.tables.advice import rewording_errors
from opfcore.formats.tables.limits import check_limit
from opfcore.formats.tables.unpack import Blob, unpack
from opfcore.grid.model import Grid
from opfcore.inputs.contingencies.columns import Row, outages_in_rows
from opfcore.inputs.contingencies.outage import Outage
from opfcore.inputs.contingencies.psse import outages_in_con
from opfcore.inputs.contingencies.table import rows_of_table

logger = logging.getLogger(__name__)

_SAMPLE_BYTES = 1 << 16
_TABLE = ".csv"
_ENDINGS = {".con": ".con", ".m": ".m", ".mat": ".mat", ".csv": _TABLE, ".tsv": _TABLE}
# What tells each format where the ending does not.
_SIGNS = {
    ".mat": re.compile(r"\AMATLAB \d"),
    ".m": re.compile(r"^[ \t]*(function\b.*=|define_constants\b|\w+[ \t]*=[ \t]*\[)", re.MULTILINE),
    ".con": re.compile(
        r"^[ \t]*(END[ \t]*$|SINGLE[ \t]+\w+[ \t]+(IN|FROM)[ \t]+\w*(SYSTEM|AREA|ZONE)\b[^,;\t\n]*$"
        r"|CONTINGENCY[ \t].*\n[ \t]*(OPEN|TRIP|DISCONNECT|REMOVE)\b[^,;\n]*\bBUS\b[^,;\n]*$)",
        re.MULTILINE | re.IGNORECASE,
    ),
}


def outages_in_file(source: str, grid: Grid) -> list[Outage]:
    """Return the outages of a file, or of all the files in an archive."""
    # Unlike `Path`'s methods, these do not raise on a name that no file could have.
    path = os.path.expanduser(source)  # noqa: PTH111
    if not os.path.isfile(path):  # noqa: PTH113
        raise InputError(
            f"{source[:500]}: no such file of contingencies. Give all, none or a file."
        )
    outages: list[Outage] = []
    rows: list[Row] = []
    with rewording_errors():
        for blob in unpack(Path(path)):
            kind = _kind(blob)
            if kind == _TABLE:
                rows += rows_of_table(blob)
            elif kind == ".con":
                outages += outages_in_con(_text(blob), blob.name, grid)
            else:
                outages += _outages_in_contab(blob, grid, binary=kind == ".mat")
    return outages + outages_in_rows(rows, grid)


def _kind(blob: Blob) -> str:
    if blob.kind != "text":
        return _TABLE
    if kind := _ENDINGS.get(PurePath(blob.name).suffix.lower()):
        return kind
    with blob.open() as stream:
        sample = grid_files.decode(stream.read(_SAMPLE_BYTES), on_guess=None)
    return next((kind for kind, sign in _SIGNS.items() if sign.search(sample)), _TABLE)


def _bytes(blob: Blob) -> bytes:
    with blob.open() as stream:
        data = stream.read(grid_files.MAX_FILE_BYTES + 1)
    check_limit(blob.name, len(data), grid_files.MAX_FILE_BYTES, "bytes")
    return data


def _text(blob: Blob) -> str:
    def warn(_: str) -> None:
        logger.warning(
            "%s is not UTF-8, so its names are read as Windows-1252. If they look wrong, save it "
            "as UTF-8.",
            blob.name,
        )

    return grid_files.decode(_bytes(blob), warn)


def _outages_in_contab(blob: Blob, grid: Grid, *, binary: bool) -> Iterator[Outage]:
    data = _bytes(blob)
    try:
        if binary:
            variables = read_binary(data)
        else:
            variables = read_script(grid_files.decode(data, on_guess=None), CONTAB_FUNCTIONS)
        changes = read_contab(variables, grid)
    except InputError as error:
        raise InputError(f"{blob.name}: {error}") from error
    outages: dict[float, Outage] = {}
    for row, (label, of_unit, element) in enumerate(
        zip(*(c.tolist() for c in changes), strict=True)
    ):
        outage = outages.setdefault(label, Outage(f"{blob.name}, row {row + 1}"))
        (outage.units if of_unit else outage.branches).add(element)
        if len(outage.units) + len(outage.branches) > 1:
            outage.name = f"contingency {label:.15g}"
    yield from outages.values()
