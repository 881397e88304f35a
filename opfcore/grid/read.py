"""Read a grid from a name, a file or a pandapower network."""

from pathlib import Path

from opfcore.grid.matlab import read_case
from opfcore.grid.matpower import from_matpower
from opfcore.grid.model import Grid
from opfcore.grid.named import find_case, unknown_case

ENDINGS = (".m", ".mat", ".json")


def is_grid(source: str | Path) -> bool:
    """Say whether `source` is meant as a grid, by its ending or as the name of a case."""
    return Path(source).suffix.lower() in ENDINGS or find_case(str(source)) is not None


def read_grid(source: str | Path) -> Grid:
    """Read a named case or a MATPOWER file."""
    path = Path(source) if Path(source).is_file() else find_case(str(source))
    if path is None:
        raise unknown_case(str(source))
    return from_matpower(read_case(path.read_text(errors="replace")), path.stem)
