"""A grid file's bytes and text, and the limits on its size."""

import codecs
import logging
import re
from collections.abc import Callable
from pathlib import Path

from opfcore.errors import InputError

logger = logging.getLogger(__name__)

# The largest packaged cases have 82,000 buses, and take 27 MB.
MAX_FILE_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_BUSES = 500_000
MAX_RECORDS = 1_000_000  # of one kind, in a PSS/E file
MAX_LINES = 10_000_000  # in a PSS/E file, with its comments and empty lines

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Python escapes each byte that is not UTF-8 as one of these characters.
WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(0x80, 0x100)}
ESCAPE_OUTSIDE_COMMENT = re.compile("^[^%\n\udc80-\udcff]*+[\udc80-\udcff]", re.MULTILINE)


def read_bytes(path: Path) -> bytes:
    """Return a file's contents, unless it is empty or past the limit."""
    try:
        size = path.stat().st_size
        if size > MAX_FILE_BYTES:
            raise InputError(
                f"the file has {size / 1e6:,.0f} MB, and the limit for a grid is "
                f"{MAX_FILE_BYTES / 1e6:,.0f} MB. Save the case without results or drawings."
            )
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be opened ({error.strerror}). Check its permissions.") from error
    if not data:
        raise InputError("the file is empty. Save or copy it again.")
    return data


def _warn_of_names(escaped: str) -> None:
    if ESCAPE_OUTSIDE_COMMENT.search(escaped):
        logger.warning(
            "The grid file is not UTF-8, so its names are read as Windows-1252. "
            "If they look wrong, save it as UTF-8."
        )


def decode(data: bytes, on_guess: Callable[[str], None] | None = _warn_of_names) -> str:
    """Return the text with plain line ends. A wrong code page can spoil a name, never a number.

    If the code page is a guess, `on_guess` gets the text with the bytes that are not UTF-8 escaped.
    """
    encoding = next((name for mark, name in MARKS.items() if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding, "replace") if encoding else _utf8_or_windows(data, on_guess)
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")


def _utf8_or_windows(data: bytes, on_guess: Callable[[str], None] | None) -> str:
    """Decode byte by byte, so that one stray byte does not spoil the names in a UTF-8 file."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        text = data.decode(errors="surrogateescape")
    if on_guess:
        on_guess(text)
    return text.translate(WINDOWS_1252)
