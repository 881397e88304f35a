"""What commands print: the result on standard output, everything else on standard error.

File names, zone names and reasons come from users, so nothing printed here is read as markup.
"""

import json
import math
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import date

from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from dailyopf.cli.options import Shared

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_UNWRAPPED_WIDTH = 10_000


def report(shared: Shared, value: object, *readable: RenderableType) -> None:
    """Print a command's result: `value` with --json, else the readable parts."""
    if shared.json:
        print(json.dumps(_jsonable(value), indent=2, allow_nan=False), flush=True)
        return
    for part in readable:
        _print(console(stderr=False), part)


def tell(message: str, style: str = "") -> None:
    """Print progress, a warning or an error."""
    target = console(stderr=True)
    with target.capture() as captured:
        target.print(text(message, style), soft_wrap=True)
    # Progress bars stand in for sys.stderr, and so can keep the line above themselves.
    print(captured.get(), end="", file=sys.stderr, flush=True)


def facts(rows: Mapping[str, object]) -> Table:
    """Return names and values, side by side."""
    listing = Table.grid(padding=(0, 2))
    listing.add_column(style="bold", no_wrap=True)
    listing.add_column(overflow="fold")
    for name, value in rows.items():
        listing.add_row(text(name), text(value))
    return listing


def table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    """Return a table with a header row."""
    listing = Table(box=None, pad_edge=False)
    for header in headers:
        listing.add_column(text(header), overflow="fold")
    for row in rows:
        listing.add_row(*map(text, row))
    return listing


def text(value: object, style: str = "") -> Text:
    """Return `value` as literal text, with the characters that steer a terminal spelled out."""
    spelled = _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], str(value))
    return Text(spelled.encode(errors="backslashreplace").decode(), style)


def console(*, stderr: bool) -> Console:
    """Return a console that wraps lines on a terminal, but not in a pipe or a log."""
    result = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not result.is_terminal:
        result.width = _UNWRAPPED_WIDTH
    return result


def _print(target: Console, part: RenderableType) -> None:
    if isinstance(part, str):
        target.print(text(part), soft_wrap=True)
    elif target.is_terminal:
        target.print(part)
    else:
        with target.capture() as captured:
            target.print(part)
        for line in captured.get().splitlines():
            print(line.rstrip(), file=target.file, flush=True)


def _jsonable(value: object) -> object:
    if isinstance(value, Mapping):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, date):
        return value.isoformat()
    if hasattr(value, "tolist"):
        return _jsonable(value.tolist())
    return str(value)
