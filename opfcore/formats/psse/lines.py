"""The lines of a RAW or ROP file, split into fields."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from opfcore.errors import InputError
from opfcore.formats import grid_files

MAX_LINE = 10_000

# Programs leave the apostrophes in names such as 'O'HARE' and '12' TAP'. A mark that no comma
# follows is part of the name if a letter follows it, or if the next mark cannot open a field.
_INNER = r"""(?<!,)'(?!\s*+,)(?=
      [A-Za-z]
    | [^',]*+'\s*+,                               # the next mark ends a field,
    | [^',/]*+(?:(?<!\s)'|'[^']*+$)                # or follows no blank, or is the last
)"""
_QUOTED = "|".join(f"(?x:'(?:[^']++|{_INNER})*+')".replace("'", mark) for mark in "'\"")
_IN_WORD = "(?<=[A-Za-z])'(?=[A-Za-z])"  # of a name that has no quotation marks
_DATA = re.compile(rf"""(?:[^'"/]++|{_IN_WORD}|{_QUOTED})*+""")
# Fields are parted by a comma or by blanks, and two commas have an empty field between them.
_FIELD = re.compile(rf"""\s*+({_QUOTED}|(?:[^\s,'"]++|{_IN_WORD})*+)\s*+,?""")
_FIELD_TO_COMMA = re.compile(rf"""\s*+({_QUOTED}|(?:[^,'"]++|{_IN_WORD})*+)\s*+,?""")
_RECORD = re.compile(r"\n[ \t]*+[^\s/@]")
_END_OF_SECTION = re.compile(r"\n[ \t]*+0[^\d\n/]*+(?:/|$)", re.MULTILINE)
_TYPOGRAPHIC = str.maketrans("\u2018\u2019\u201c\u201d", "''\"\"")


class Line(NamedTuple):
    """One line of data."""

    number: int
    cells: list[str]  # without quotes or padding
    comment: str

    @property
    def ends_section(self) -> bool:
        """Whether it is the zero after the last record, perhaps with a remark."""
        return self.cells[:1] == ["0"] and not any(map(str.isdigit, "".join(self.cells[1:])))

    @property
    def ends_file(self) -> bool:
        """Whether it is the Q that stands for all the remaining sections."""
        return self.cells in (["Q"], ["q"])


class Lines:
    """A file that is read from top to bottom. With `bare_names`, blanks may be inside a field."""

    def __init__(self, text: str, *, bare_names: bool = False) -> None:
        if text.count("\n") > grid_files.MAX_LINES:
            raise InputError(
                f"the file has over {grid_files.MAX_LINES:,} lines, which is the limit. Reduce "
                "the grid, or remove its comments and empty lines."
            )
        self._text, self._bare_names = text, bare_names
        self._start = self.number = 0
        # Where line ends were converted twice, every other line is empty.
        self._end = "\n\n" if "\n" not in text.rstrip().replace("\n\n", "") else "\n"
        self._ahead: Line | None = None

    def text(self) -> str | None:
        """Return the next line as it is written, or None at the end. Headings are left out."""
        while self._start < len(self._text):
            stop = self._text.find(self._end, self._start)
            stop = len(self._text) if stop < 0 else stop
            line, self._start = self._text[self._start : stop], stop + len(self._end)
            self.number += 1
            if not line.lstrip().startswith("@!"):
                return line
        return None

    def peek(self) -> Line | None:
        """Return the next line that has data, and stay before it."""
        while self._ahead is None and (text := self.text()) is not None:
            if text.lstrip()[:1] not in ("", "/") and (line := self.split(text)).cells:
                self._ahead = line
        return self._ahead

    def take(self, inside: str) -> Line:
        """Return the next line that has data. `inside` is what must not end here."""
        if (line := self.peek()) is None:
            raise _cut_short(inside)
        self._ahead = None
        return line

    def continuation(self, inside: str) -> Line:
        """Return the next line of a record, which is empty if all its fields have their default."""
        if (text := self.text()) is None:
            raise _cut_short(inside)
        return self.split(text)

    def section(self, what: str) -> Iterator[Line]:
        """Yield the first line of each record, and stop before the line that ends them."""
        while line := self.peek():
            if line.ends_section or line.ends_file:
                return
            yield self.take(what)
        raise _cut_short(what)

    def end_section(self) -> str:
        """Pass the zero after a section, but never a Q. Return the comment beside it."""
        line = self.peek()
        if line is None or not line.ends_section:
            return ""
        self._ahead = None
        return line.comment

    def section_lengths(self) -> Iterator[tuple[int, int]]:
        """Yield where each section that lies ahead begins, and how many lines of data it has.

        No line is split, so this takes a small part of the time that reading them does.
        """
        text, start, number = self._text, self._start - 1, self.number + 1
        waiting = self._ahead is not None
        if self._ahead and self._ahead.ends_section:
            yield self.number, 0
            waiting = False
        stops = (end.start() for end in _END_OF_SECTION.finditer(text, start))
        for stop in chain(stops, [len(text)]):
            yield number - waiting, waiting + sum(1 for _ in _RECORD.finditer(text, start, stop))
            if (after := text.find("\n", stop + 1)) < 0:
                return
            number += text.count(self._end, start, after)
            start, waiting = after, False

    def split(self, text: str) -> Line:
        """Return the fields of the line that was read last."""
        if len(text) > MAX_LINE:
            raise InputError(
                f"line {self.number} has over {MAX_LINE:,} characters, which no record has. "
                "Check that this is the right file."
            )
        if "'" not in text and not text.isascii():
            text = text.translate(_TYPOGRAPHIC)
        data = _DATA.findall(text)[0]
        comment = text[len(data) :]
        if comment[:1] in ("'", '"'):
            raise InputError(
                f"line {self.number}: a quotation mark is not closed. Close it, or remove it if "
                "it is an apostrophe in a name."
            )
        form = _FIELD_TO_COMMA if self._bare_names and "," in data else _FIELD
        cells = [
            (cell[1:-1] if cell[:1] in ("'", '"') else cell).strip() for cell in form.findall(data)
        ]
        while cells and not cells[-1]:
            cells.pop()
        return Line(self.number, cells, comment)


def count_of(line: Line, position: int, what: str) -> int:
    """Return a field that says how much follows it."""
    cell = line.cells[position] if position < len(line.cells) else ""
    if not re.fullmatch(r"\+?[0-9]{1,9}(\.0*)?", cell):
        raise InputError(f"line {line.number}: {what} is not a whole number. Correct it.")
    return int(float(cell))


def _cut_short(inside: str) -> InputError:
    return InputError(
        f"the file ends inside its {inside} data, so it is cut short. Save or copy it again."
    )
