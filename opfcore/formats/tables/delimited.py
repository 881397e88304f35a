"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO

import pyarrow as pa
from pyarrow import csv as arrow_csv

from opfcore.errors import InputError
from opfcore.formats.tables import limits
from opfcore.formats.tables.limits import check_limit
from opfcore.formats.tables.meaning import outline
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.sheet import Batch, Rows, Sheet, batch_of, head_rows
from opfcore.formats.tables.tagged import table_of_loads
from opfcore.formats.tables.unpack import Blob
from opfcore.formats.tables.vocabulary import Says

_BLOCK = 1 << 21
_ARROW_COLUMNS = 20_000  # its reader takes 10 kB for each
_MAX_BLOCK = 1 << 25
# Commas and spaces come last because they also occur inside numbers and times.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_CODE_PAGES = {
    "cp1252": "Western",
    "cp932": "Japanese",
    "gbk": "Chinese",
    "cp950": "Traditional Chinese",
    "cp949": "Korean",
    "cp1251": "Cyrillic",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def text_sheets(blob: Blob, settings: TableSettings) -> Iterator[Sheet]:
    """Yield the text as each likely separator splits it, the likeliest first."""
    encoding, warnings = _encoding(blob, settings)
    lines: list[str] = []
    with _decoded(blob, encoding) as text:
        while line := _line(blob, text):
            lines.append(line)
            if len(lines) >= head_rows(len(line) // 8) + 4:
                break
    sample = "".join(lines)
    if not sample.strip():
        raise InputError(f"{blob.name} is empty. Fetch or save it again.")
    if "\0" in sample:
        raise InputError(f"{blob.name} is not a table. Save it as CSV, xlsx or Parquet.")
    declared = re.fullmatch(r'"?sep=(.)"?\n', lines[0], re.IGNORECASE)
    chosen = settings.separator or (declared and declared[1])
    for separator in [chosen] if chosen else [mark for mark in _SEPARATORS if mark in sample]:
        separated = _SEPARATORS.get(separator, repr(separator))
        sheet = Sheet(
            name=blob.name,
            form=", ".join([*blob.packing, f"{encoding} text", f"separated by {separated}"]),
            head=_split(blob, sample, separator),
            batches=partial(_batches, blob, encoding, separator),
            separator=separator,
            warnings=warnings,
        )
        yield table_of_loads(sheet, partial(_decoded, blob, encoding))


def _encoding(blob: Blob, settings: TableSettings) -> tuple[str, tuple[str, ...]]:
    with blob.open() as stream:
        block = stream.read(_BLOCK)
        for mark, name in _MARKS.items():
            if block.startswith(mark):
                return name, ()
        if settings.encoding:
            return settings.encoding, ()
        even, odd = block[:400:2], block[1:400:2]
        if max(even.count(0), odd.count(0)) > len(even) / 2:
            return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be", ()
        decoder, start = codecs.getincrementaldecoder("utf-8")(), block[: 1 << 16]
        try:
            while block:
                decoder.decode(block)
                block = stream.read(_BLOCK)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            page = _code_page(start)
            return page, (
                f"{blob.name} is not UTF-8 and was read as Windows {_CODE_PAGES[page]} ({page}). "
                "If its names look wrong, set loads.encoding.",
            )
    return "utf-8", ()


def _code_page(start: bytes) -> str:
    """Return the code page in which a word of its own script says load, or else the Western."""
    for page in list(_CODE_PAGES)[1:]:
        try:
            text = codecs.getincrementaldecoder(page)().decode(start)
        except UnicodeDecodeError:
            continue
        if any(outline(word).has(Says.LOAD) for word in re.findall(r"[^\W\x00-\x7f]+", text)[:200]):
            return page
    return "cp1252"


@contextmanager
def _decoded(blob: Blob, encoding: str) -> Iterator[IO[str]]:
    with blob.open() as stream:
        try:
            yield io.TextIOWrapper(stream, encoding)
        except UnicodeError:
            raise InputError(
                f"{blob.name} is not valid {encoding} text. If it is a table in another code page, "
                "name that with loads.encoding. Otherwise fetch or save it again."
            ) from None


def _line(blob: Blob, text: IO[str]) -> str:
    line = text.readline(limits.LINE_CHARACTERS + 1)
    check_limit(blob.name, len(line), limits.LINE_CHARACTERS, "characters in a line")
    return line


def _split(blob: Blob, text: str, separator: str) -> Rows:
    text = text.replace("\x1a", "")  # DOS programs end a file with it
    if separator == " ":
        text = re.sub(r"(?m) +$", "", text)
    try:
        rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        return [[cell.strip() for cell in row] for row in rows]
    except (csv.Error, ValueError):
        raise InputError(
            f"{blob.name} has a quotation mark that is never closed, or is not a table. "
            "Correct it, or fetch it again."
        ) from None


def _batches(blob: Blob, encoding: str, separator: str, skip: int, width: int) -> Iterator[Batch]:
    with _decoded(blob, encoding) as text:
        above = csv.reader(iter(text.readline, ""), delimiter=separator, skipinitialspace=True)
        for _ in range(skip):
            next(above, None)
        row = skip + 1
        while block := text.read(max(_BLOCK, min(1000 * width, _MAX_BLOCK))):
            block += _line(blob, text)
            for _ in range(20):  # a quoted cell may hold line breaks
                if block.count('"') % 2:
                    block += _line(blob, text)
                else:
                    break
            batch = _regular(block, separator, row, width) or batch_of(
                _split(blob, block, separator), row, width, ragged=True
            )
            if '"' in block and len(batch) < block.count("\n"):
                _check_quotes(blob, batch, separator)
            yield batch
            row += len(batch)


def _regular(block: str, separator: str, first_row: int, width: int) -> Batch | None:
    """Split with Arrow, which is many times faster but wants every row equally long."""
    if separator == " " or not separator.isascii() or "\x1a" in block or ' "' in block:
        return None
    if width > _ARROW_COLUMNS:
        return None
    names = [str(index) for index in range(width)]
    data = block.encode(errors="replace")
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(data),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            arrow_csv.ParseOptions(
                delimiter=separator, ignore_empty_lines=False, newlines_in_values=True
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    return Batch([column.combine_chunks() for column in table.columns], first_row)


def _check_quotes(blob: Blob, batch: Batch, separator: str) -> None:
    """Refuse a stray quotation mark, which would swallow the rows after it without a trace."""
    swallowed = re.compile(rf"\n[^\n]*\d[^\n]*{re.escape(separator)}\s*-?\d")
    for column in batch.columns:
        for row, cell in enumerate(column.to_pylist()):
            if "\n" in cell and swallowed.search(cell):
                raise InputError(
                    f"{blob.name}, row {batch.first_row + row}: a quotation mark is not closed "
                    "on its line. Remove or close it."
                )
