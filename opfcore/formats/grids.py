"""Read a grid from a name, a file or a pandapower network."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from opfcore.errors import InputError
from opfcore.formats.grid_files import decode, read_bytes
from opfcore.formats.matpower.case import from_matpower
from opfcore.formats.matpower.dispatchable_loads import is_pglib
from opfcore.formats.matpower.format import INDEX_FUNCTIONS
from opfcore.formats.matpower.matlab.binary import read_binary
from opfcore.formats.matpower.matlab.script import read_script
from opfcore.formats.matpower.tables import check_size
from opfcore.formats.named_cases import find_case, unknown_case
from opfcore.formats.pandapower.network import from_pandapower
from opfcore.formats.pandapower.tables import network_from_json, network_from_object
from opfcore.formats.psse.case import CostFile, from_psse
from opfcore.formats.psse.raw import read_raw
from opfcore.formats.psse.rawx import read_rawx
from opfcore.grid.model import Grid


def _from_script(data: bytes, path: Path, rating: int | None) -> Grid:
    text, name = decode(data), path.stem
    check_size(text)
    variables = read_script(text, INDEX_FUNCTIONS)
    return from_matpower(variables, name, rating, pglib=is_pglib(name, text))


def _from_binary(data: bytes, path: Path, rating: int | None) -> Grid:
    return from_matpower(read_binary(data), path.stem, rating, pglib=is_pglib(path.stem))


def _from_json(data: bytes, path: Path, rating: int | None) -> Grid:
    return from_pandapower(network_from_json(decode(data)), path.stem, rating)


def _from_psse(data: bytes, path: Path, rating: int | None) -> Grid:
    text, costs = decode(data), None
    is_json = path.suffix.lower() == ".rawx" or text.lstrip().startswith("{")
    if beside := cost_file(path):
        with _reading(beside.name):
            costs = CostFile(beside.name, decode(read_bytes(beside)))
    case = (read_rawx if is_json else read_raw)(text, path.stem)
    return from_psse(case, path.stem, costs, rating)


# Each takes the file's bytes, its path, and the choice of the emergency rating.
READERS: dict[str, Callable[[bytes, Path, int | None], Grid]] = {
    ".m": _from_script,
    ".mat": _from_binary,
    ".json": _from_json,
    ".raw": _from_psse,
    ".rawx": _from_psse,
}


def cost_file(source: str | Path) -> Path | None:
    """Return the .rop file that is read with a PSS/E case, if there is one."""
    path = Path(os.path.expanduser(source))  # noqa: PTH111
    if READERS.get(path.suffix.lower()) is not _from_psse:
        return None
    # Files from Windows have their endings in either case.
    return next(filter(os.path.isfile, map(path.with_suffix, (".rop", ".ROP", ".Rop"))), None)


def is_grid(source: str | Path) -> bool:
    """Say whether `source` is meant as a grid, by its ending or as the name of a case."""
    return Path(source).suffix.lower() in READERS or find_case(str(source)) is not None


def read_grid(
    source: str | Path | Mapping[str, Any], *, emergency_rating: int | None = None
) -> Grid:
    """Read a named case, a MATPOWER or PSS/E file, or a pandapower network or its JSON.

    `emergency_rating` says which of the case's ratings holds after an outage, counted from 1.
    By default it is the third, or the second of a branch that has no third.

    Nothing in a file is run or imported. `InputError` names whatever is wrong or not modelled.
    """
    counted = isinstance(emergency_rating, int | np.integer) and emergency_rating >= 1
    if emergency_rating is not None and (not counted or isinstance(emergency_rating, bool)):
        raise InputError(
            f"The emergency rating is {emergency_rating!r:.40}. Give the number of one of the "
            "case's ratings, counted from 1: rating B is 2."
        )
    if isinstance(source, Mapping):
        with _reading("pandapower network"):
            stated = source.get("name")
            name = stated.strip() if isinstance(stated, str) else ""
            return from_pandapower(network_from_object(source), name or "network", emergency_rating)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A {type(source).__name__} is not a grid. "
            "Give the name of a case, a file or a pandapower network."
        )
    path = _locate(source)
    with _reading(os.fspath(source)):
        return READERS[path.suffix.lower()](read_bytes(path), path, emergency_rating)


def _locate(source: str | Path) -> Path:
    # Unlike `Path`'s methods, these do not raise on a name that no file could have.
    path = Path(os.path.expanduser(source))  # noqa: PTH111
    if os.path.isfile(path) and path.suffix.lower() in READERS:  # noqa: PTH113
        return path
    if case := find_case(os.fspath(source)):
        return case
    if os.path.exists(path):  # noqa: PTH110
        raise InputError(
            f"{source}: not a grid file. Give a MATPOWER .m or .mat file, a PSS/E .raw or .rawx "
            "file, or a pandapower .json file. PSS/E can write a .sav case as .raw."
        )
    raise unknown_case(os.fspath(source))


@contextmanager
def _reading(source: str) -> Iterator[None]:
    """Put the source before each error. Bad numbers are found by checks, not numpy's warnings."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
