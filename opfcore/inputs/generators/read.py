"""Reading the units' commitment, limits and offers. `formats.tables` reads the cells."""

from collections.abc import Sequence
from pathlib import Path

from opfcore.errors import InputError
from opfcore.formats.tables.advice import rewording_errors
from opfcore.formats.tables.find import find_tables
from opfcore.formats.tables.names import listing, suggestion
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.sources import find_files
from opfcore.grid.model import Grid
from opfcore.inputs.elements import UnitFinder
from opfcore.inputs.generators import quantities
from opfcore.inputs.generators.columns import find_columns
from opfcore.inputs.generators.file import read_file
from opfcore.inputs.generators.pieces import PieceReader
from opfcore.inputs.generators.sources import split_source
from opfcore.inputs.generators.spool import Spool
from opfcore.inputs.generators.table import GeneratorTable

_WANTED = (
    "values under it. Begin it with timestamp,generator,p_max_mw and then give rows such as "
    "2024-01-31T13:00Z,4,21.7."
)


def read_generators(
    sources: Sequence[str | Path],
    grid: Grid,
    settings: TableSettings,
    *,
    default_timezone: str | None = None,
) -> GeneratorTable:
    """Read and check files, folders and patterns. `quantity=` in front says what wide tables hold.

    `default_timezone` is for files whose zone neither the settings nor the file give.
    """
    files, spool, finder = [], Spool(), UnitFinder(grid)
    with rewording_errors():
        for quantity, path in _oldest_first(sources):
            for tables in find_tables(path, settings, _WANTED):
                for sheet, header in tables:
                    columns = find_columns(sheet, header, quantity, finder, settings)
                    reader = PieceReader(sheet, columns, grid, settings, default_timezone)
                    files.append(read_file(sheet, columns, reader, grid, spool))
    return GeneratorTable(grid, files, spool, listing(sources, 3, longest=1000))


def _oldest_first(sources: Sequence[str | Path]) -> list[tuple[str | None, Path]]:
    if not sources:
        raise InputError("No generator file was given. Name a file, a folder or a pattern.")
    found = {}
    for source in sources:
        quantity, where = split_source(str(source))
        prefix, _, rest = where.partition("=")
        if rest and Path(rest).exists() and not Path(where).exists():
            raise InputError(
                f"{source}: {prefix} is not a quantity.{suggestion(prefix, quantities.NAMED)} "
                f"Give one of {quantities.IN_WORDS}."
            )
        for path in find_files([where], kind="generator"):
            found[quantity, path.resolve()] = quantity, path
    return sorted(found.values(), key=lambda file: file[1].stat().st_mtime_ns)
