"""A grid file's bytes and text, and the limits on its size."""

import codecs
from pathlib import Path

from opfcore.errors import InputError

# The largest public case has 82,000 buses in 23 MB.
MAX_FILE_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_BUSES = 500_000

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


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


def decode(data: bytes) -> str:
    """Return the text with plain line ends. A wrong code page can spoil a name, never a number."""
    encoding = next((name for mark, name in MARKS.items() if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode(encoding or "cp1252", errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")
