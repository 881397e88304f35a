"""The first three lines of a RAW file, and the version that the file is of."""

import re
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from opfcore.errors import InputError
from opfcore.formats.psse.layouts import CASE, VERSIONS, sections
from opfcore.formats.psse.lines import Line, Lines
from opfcore.formats.psse.records import Case, Records

TWO_TITLES = "two title lines must follow the first line, even if they are empty"
# As in `/ PSS/E-29.0` and `/ PSS(R)E 30 RAW`. Early versions have no field for it.
_VERSION_IN_COMMENT = re.compile(r"PSS\S{0,4}E[- ]?([1-3][0-9])\b", re.IGNORECASE)
_AT_BUSES = ("load", "fixshunt", "generator", "acline", "sysswd", "transformer", "swshunt")


class Header(NamedTuple):
    """What comes before the data."""

    records: Records
    version: int | None  # None if the file states none
    titles: list[Line]  # those that can be split into fields


def read_header(lines: Lines) -> Header:
    """Read the case identification and the titles."""
    line, records = lines.take("case identification"), Records(CASE)
    records.add(line.cells, line.number)
    if line.cells[0] not in ("0", "1", ""):
        raise InputError(
            f"line {line.number} is not the start of a PSS/E RAW file, which is like "
            "`0, 100.0, 33`. Check that this is the right file, with commas or blanks between "
            "its fields."
        )
    named = _VERSION_IN_COMMENT.search(line.comment)
    version = records.numbers("rev", 0)[0] or (int(named[1]) if named else 0)
    if version and version not in VERSIONS:
        raise InputError(
            f"line {line.number}: the file is of version {version:g}, and versions {VERSIONS[0]} "
            f"to {VERSIONS[-1]} are read. Save the case in one of those, or as RAWX."
        )
    titles = []
    for _ in range(2):
        with suppress(InputError):  # a title may hold anything
            titles.append(lines.split(lines.text() or ""))
    return Header(records, int(version) or None, titles)


def version_by_layout(text: str) -> int:
    """Return 30 if generators follow the loads, and 33 if fixed shunts do.

    The versions next to these differ only in the switched shunts, whose records tell their layout.
    """
    lines = Lines(text)
    read_header(lines)
    for what in ("bus", "load"):
        for _ in lines.section(what):
            pass
        lines.end_section()
    widths = [len(line.cells) for line in islice(lines.section("fixed shunt"), 1)]
    return 30 if widths and widths[0] > len(Records(sections(33)["fixshunt"]).known) else 33


def check_titles(titles: list[Line], case: Case) -> None:
    """Refuse a file whose first buses stand where its titles should."""
    for title in titles:
        # All but the second field of a bus are numbers.
        fields = ",".join(title.cells[:1] + title.cells[2:])
        if not re.fullmatch("[1-9][0-9]{0,8}(,[-+.,0-9eE]*)?", fields):
            continue
        number = int(title.cells[0])
        if number in np.abs(case["bus"]["ibus"]):
            continue
        has_type = len(title.cells) > 6 and title.cells[3] in ("1", "2", "3", "4")
        if has_type or any(
            number in np.abs(case[section].numbers(field, 0))
            for section in _AT_BUSES
            for field in ("ibus", "jbus", "kbus")
        ):
            raise InputError(
                f"line {title.number} is the record of bus {number}, but stands where a title "
                f"should: {TWO_TITLES}. Add what is missing above it."
            )
