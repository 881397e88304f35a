"""The sections of a RAW file, as records."""

import logging
import re
from collections.abc import Callable
from functools import cache

from opfcore.errors import InputError
from opfcore.formats.psse.header import TWO_TITLES, check_titles, read_header, version_by_layout
from opfcore.formats.psse.layouts import (
    PARTLY_LISTED,
    RATING_UNITS,
    SUBSTATION_PARTS,
    VERSIONS,
    Section,
    sections,
    switched_shunt,
    winding,
)
from opfcore.formats.psse.lines import Line, Lines, count_of
from opfcore.formats.psse.records import Case, Records, check_record_count

logger = logging.getLogger(__name__)

_ENDED = re.compile(r"/\W*end (?:of )?(.*?) (?:data|section)\b", re.IGNORECASE)
_BEGINS_TRANSFORMERS = re.compile(r"begin\w* (?:of )?transformer", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?\.?[0-9][-+.0-9dDeE]*")
_POINTS_A_LINE = 6
_TRANSFORMER_LINES = 4  # with two windings


def read_raw(text: str, name: str) -> Case:
    """Return the records of every section that the newest version has."""
    lines = Lines(text)
    header = read_header(lines)
    if header.version:
        case = _Reader(lines, header.version, stated=True).read()
    else:
        _check_size(lines, sections(33))
        version = version_by_layout(text)
        reading = f"the first line states no version, so the file is read as of version {version}"
        try:
            case = _Reader(lines, version, stated=False).read()
        except InputError as error:
            raise InputError(
                f"{error} Note that {reading}, and none before {VERSIONS[0]} can be read."
            ) from None
        logger.warning("%s: %s, whose layout it has.", name, reading)
    check_titles(header.titles, case)
    return {"caseid": header.records, **case}


def _check_size(lines: Lines, ahead: dict[str, Section]) -> None:
    """Refuse a file that is too large before the work of reading it."""
    for (name, section), (first, count) in zip(
        ahead.items(), lines.section_lengths(), strict=False
    ):
        # Where the switching devices are left out, the transformers have their place.
        is_transformers = name in ("sysswd", "transformer")
        per_record = _TRANSFORMER_LINES if is_transformers else len(section.lines)
        check_record_count(section, count // per_record, f"from line {first}")


class _Reader:
    def __init__(self, lines: Lines, version: int, *, stated: bool) -> None:
        self._lines, self._version, self._sections = lines, version, sections(version)
        self._stated = stated
        every = sections(VERSIONS[-1]) | self._sections | SUBSTATION_PARTS
        every["swdratnam"] = RATING_UNITS
        self.case = {name: Records(section) for name, section in every.items()}
        self._widths = {
            name: [len(line.split()) for line in section.lines] for name, section in every.items()
        }

    def read(self) -> Case:
        lines, comment = self._lines, ""
        self._before_buses()
        _check_size(lines, self._sections)
        readers: dict[str, Callable[[Line], None]] = {
            "transformer": self._transformer,
            "impcor": self._correction_table,
            "ntermdc": self._multi_terminal_line,
            "gne": self._gne_device,
            "sub": self._substation,
        }
        if self._version < 32 or not self._stated:
            readers["swshunt"] = self._old_switched_shunt
        needed = {"swshunt", "impcor"}
        for name, section in self._sections.items():
            # Some programs leave out the switching devices, or all that follows the AC network.
            if name == "sysswd" and self._transformers_come_next(comment):
                continue
            if not needed and lines.peek() is None:
                break
            needed.discard(name)
            for line in lines.section(section.what):
                if name in readers:
                    readers[name](line)
                else:
                    rest = [lines.continuation(section.what) for _ in section.lines[1:]]
                    self._add(name, [line, *rest])
            comment = lines.end_section()
            if len(self.case[name]):
                self._check_order(section, comment)
        lines.end_section()
        if (extra := lines.peek()) and not (extra.ends_file or extra.ends_section):
            raise InputError(
                f"line {extra.number} comes after the last section of version {self._version}. "
                "Look for a 0 too many between the sections above it."
            )
        return self.case

    def _before_buses(self) -> None:
        """Pass the system-wide data, which are mostly settings of PSS/E's own solvers."""
        lines = self._lines
        while (line := lines.peek()) and line.cells[0][:1].isalpha() and not line.ends_file:
            if self._version < 34:
                raise InputError(
                    f"line {line.number} is not the record of a bus, which begins with its "
                    f"number. In version {self._version}, {TWO_TITLES}, and then the buses. "
                    "Check the version in the first line, or remove this line."
                )
            lines.take("system-wide")
            if line.cells[0].upper() == "SWDRATNAM":
                self.case["swdratnam"].add(line.cells[1:], line.number)
        if self._version >= 34:
            lines.end_section()

    def _transformers_come_next(self, comment: str) -> bool:
        if _BEGINS_TRANSFORMERS.search(comment):
            return True
        # A transformer has its three codes where a switching device has ratings.
        cells = line.cells if (line := self._lines.peek()) else []
        has_codes = len(cells) > 6 and {*cells[4:7]} <= {"1", "2", "3"}
        return has_codes and "." not in cells[3] and "switching" not in comment.lower()

    def _check_order(self, section: Section, comment: str) -> None:
        """PSS/E goes by position alone, but a comment shows when that has slipped."""
        if not (ended := _ENDED.match(comment)):
            return
        for other in self._sections.values():
            if other is not section and re.fullmatch(other.title, ended[1], re.IGNORECASE):
                raise InputError(
                    f"line {self._lines.number} says that it ends the {other.what} data, but in "
                    f"version {self._version} the records above it are {section.what} data. End "
                    "each section, even an empty one, with one line that holds 0."
                )

    def _add(self, name: str, lines: list[Line]) -> None:
        cells: list[str] = []
        start = 0
        for line, width in zip(lines, self._widths[name], strict=False):
            if len(line.cells) > width and name not in PARTLY_LISTED:
                raise InputError(
                    f"line {line.number} has {len(line.cells)} fields, and this line of "
                    f"{self.case[name].section.what} data has at most {width} in version "
                    f"{self._version}. Check the version in the first line, and put names in "
                    "quotation marks."
                )
            cells += [""] * (start - len(cells)) + line.cells[:width]
            start += width
        self.case[name].add(cells, lines[0].number)

    def _transformer(self, first: Line) -> None:
        has_third = "".join(first.cells[2:3]).strip("+-0.") != ""
        impedances, *windings = (
            self._lines.continuation("transformer") for _ in range(3 + has_third)
        )
        if self._version == 34:
            windings = list(map(_with_node_last, windings))
        self._add("transformer", [first, impedances, *windings])

    def _old_switched_shunt(self, line: Line) -> None:
        """The place of RMIDNT, the record's one text, tells its layout where versions disagree."""
        cells, numeric = line.cells, [bool(_NUMBER.fullmatch(cell)) for cell in line.cells]
        fitting = [
            fields
            for fields in map(_shunt_fields, (29, 30, 32))
            if numeric[(at := fields.index("rmidnt")) : at + 2] == [False, True]
        ]
        fields = fitting[-1] if fitting else _shunt_fields(self._version)
        given = dict(zip(fields, cells, strict=False))
        if not fitting and (not self._stated or "." in given.get("rmidnt", "")):
            raise InputError(
                f"line {line.number}: the layout of this switched shunt cannot be told, since it "
                "has no RMIDNT before its BINIT. Check the version in the first line, and write "
                "'' for an RMIDNT that is not used."
            )
        moved = [given.get(field, "") for field in _shunt_fields(32)] + cells[len(fields) :]
        self._add("swshunt", [line._replace(cells=moved)])

    def _correction_table(self, line: Line) -> None:
        """From version 34, factors are complex, and the points go on until one that is zero."""
        size, table, cells = 3 if self._version >= 34 else 2, line.cells[0], line.cells[1:]
        while True:
            points = [cells[start : start + size] for start in range(0, len(cells), size)]
            for point in points:
                if not re.search("[^-+0.eE]", "".join(point[1:])):
                    return
                self.case["impcor"].add([table, *point], line.number)
            if size == 2 or len(points) < _POINTS_A_LINE:
                return
            if (ahead := self._lines.peek()) and ahead.ends_section:
                return
            line = self._lines.take("impedance correction")
            cells = line.cells

    def _multi_terminal_line(self, line: Line) -> None:
        self._add("ntermdc", [line])
        for position, field in enumerate(("NCONV", "NDCBS", "NDCLN"), start=1):
            for _ in range(count_of(line, position, field)):
                self._lines.take("multi-terminal DC line")

    def _gne_device(self, line: Line) -> None:
        """Its counts say how many values follow, after a status, an owner and a metered end."""
        self._add("gne", [line])
        first = 3 + count_of(line, 2, "NTERM")
        # Some programs give a device with one bus a second one of 0.
        first += line.cells[first : first + 1] == ["0"] and len(line.cells) - first in (4, 7)
        counts = [count_of(line, first + n, "a count of values") for n in range(3)]
        if len(line.cells) == first + 3:
            self._lines.take("GNE device")
        for count in counts:
            for _ in range(0, count, 10):
                self._lines.take("GNE device")

    def _substation(self, line: Line) -> None:
        self._add("sub", [line])
        for name, part in SUBSTATION_PARTS.items():
            for member in self._lines.section(part.what):
                self._add(name, [member._replace(cells=[line.cells[0], *member.cells])])
            self._lines.end_section()


_NODE, _TAP_COUNT = winding(35, 1).split().index("node1"), winding(34, 1).split().index("ntp1")


@cache
def _shunt_fields(version: int) -> list[str]:
    return [field.partition("=")[0] for field in switched_shunt(version).split()]


def _with_node_last(line: Line) -> Line:
    """Some programs write version 34's windings in the order of 35, which moves TAB along."""
    cells = line.cells
    if len(cells) <= _TAP_COUNT + 1 or not cells[_NODE].isdigit():
        return line
    if re.fullmatch("[2-9]|[1-9][0-9]+", cells[_TAP_COUNT]):
        return line
    return line._replace(cells=cells[:_NODE] + cells[_NODE + 1 :])
