"""The reader's advice for tables other than loads, which the `[loads]` settings do not reach."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from opfcore.errors import InputError

_TIMES = "Write each interval's start as 2024-01-31 13:00, in one column named timestamp."
_INSTEAD = {
    "date_order": "Write dates as 2024-01-31.",
    "decimal": "Write numbers as 1234.5, in a file separated by commas.",
    "encoding": "Save it as UTF-8.",
    "stamps": _TIMES,
    "interval_minutes": _TIMES,
    "time_columns": _TIMES,
    "clock_changes": "Otherwise add a UTC offset to the time stamps.",
}
# A message names a setting in its last clause.
_SETTING = re.compile(rf"(.*[.;]) .*?(?<![\w/])loads\.({'|'.join(_INSTEAD)})\b.*", re.DOTALL)


def reworded(message: str) -> str:
    """Return the message with a change to the file in place of any setting that it advises."""
    match = _SETTING.fullmatch(message)
    return f"{match[1][:-1]}. {_INSTEAD[match[2]]}" if match else message


@contextmanager
def rewording_errors() -> Iterator[None]:
    """Reword the reader's errors on their way out."""
    try:
        yield
    except InputError as error:
        raise InputError(reworded(str(error))) from None
