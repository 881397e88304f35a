"""The mapping file, which says where each series lies on the grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from opfcore.errors import InputError
from opfcore.formats.tables import words
from opfcore.formats.tables.find import sheets_of
from opfcore.formats.tables.names import fold, series_key
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.sheet import Sheet
from opfcore.formats.tables.unpack import unpack

_SHARE_NAMES = {"share", "shares", "fraction", "factor", "weight", "percent", "pct"}
_SLACK = 0.02  # thirds written as 0.33 do not add up


@dataclass(frozen=True)
class Link:
    """One row of the file."""

    level: str
    target: str
    share: float | None
    place: str  # for messages


@dataclass(frozen=True)
class _Columns:
    header_row: int
    width: int
    series: int
    target: int
    level: str
    share: int | None


def read_mapping(path: Path) -> dict[str, list[Link]]:
    """Return the rows by series. Shares are fractions; percentages are converted."""
    path = path.expanduser()
    if not path.is_file():
        raise InputError(f"{path}: no such mapping file. Check loads.mapping.")
    for sheet in sheets_of(unpack(path)[0], TableSettings()):
        if columns := _columns(sheet):
            return {name: _checked(name, own) for name, own in _links(sheet, columns).items()}
    raise InputError(
        f"{path} is not a mapping file. Give it the columns series, then bus, area or zone, "
        "and optionally share."
    )


def mapped(names: Sequence[str], path: Path | None) -> list[int]:
    """Return the series that a mapping places. The user has said that those are load."""
    if path is None or not path.expanduser().is_file():  # placing them will say so
        return []
    keys = set(map(series_key, read_mapping(path)))
    return [n for n, name in enumerate(names) if series_key(name) in keys]


def _columns(sheet: Sheet) -> _Columns | None:
    for row, cells in enumerate(sheet.head[:20]):
        names = [fold(cell) for cell in cells]
        share = next((n for n, name in enumerate(names) if _SHARE_NAMES & {*name.split()}), None)
        places = [
            (column, level)
            for level, pattern in words.SERIES.items()
            for column, name in enumerate(names)
            if level and pattern.search(name)
        ]
        if not places:
            continue
        # In "zone, area" the first names the series; a bus is never a series' name beside a zone.
        target, level = places[0] if places[0][1] == "bus" else max(places)
        others = [n for n, name in enumerate(names) if name and n not in (target, share)]
        if others:
            series = names.index("series") if "series" in names else others[0]
            return _Columns(row + 1, len(names), series, target, level, share)
    return None


def _links(sheet: Sheet, columns: _Columns) -> dict[str, list[Link]]:
    links: dict[str, list[Link]] = {}
    spelling: dict[str, str] = {}
    for batch in sheet.batches(columns.header_row, columns.width):
        for row in range(len(batch)):
            cells, place = batch.cells(row), f"{sheet.name}, row {batch.first_row + row}"
            if not any(cells) or cells[0].startswith("#"):
                continue
            name, target = cells[columns.series], cells[columns.target]
            if (
                not name
                or not target
                or (batch.widths is not None and batch.widths[row] > len(cells))
            ):
                raise InputError(
                    f"{place} does not fit the header. Give one series and one {columns.level}."
                )
            share = None if columns.share is None else _share(cells[columns.share], place)
            own = links.setdefault(spelling.setdefault(series_key(name), name), [])
            own.append(Link(columns.level, target, share, place))
    return links


def _share(cell: str, place: str) -> float | None:
    try:
        share = float(cell.replace(",", ".").removesuffix("%")) if cell else None
    except ValueError:
        share = -1
    if share is not None and not 0 <= share < float("inf"):
        raise InputError(f"{place}: {cell!r} is not a share. Write a number such as 0.25.")
    return share / 100 if share and cell.endswith("%") else share


def _checked(name: str, links: list[Link]) -> list[Link]:
    shares = [link.share for link in links if link.share is not None]
    if not shares:
        return links
    if len(shares) < len(links):
        raise InputError(f"{links[0].place}: give a share in every row of {name}, or in none.")
    total = sum(shares)
    if any(abs(total / whole - 1) <= _SLACK for whole in (1, 100)):
        return [
            replace(link, share=share / total) for link, share in zip(links, shares, strict=True)
        ]
    if total > 1:
        raise InputError(
            f"{links[0].place}: the shares of {name} add up to {total:g}. Make them add up to 1 "
            "or to 100."
        )
    return links
