"""Sizes past which a file is refused before it can fill the memory."""

from opfcore.errors import InputError

FILE_BYTES = 8 * 10**9  # as stored, and unpacked
WORKBOOK_BYTES = 10**9  # unpacked
PACKING_RATIO = 200  # of an archive that unpacks to more than RATIO_FROM_BYTES
RATIO_FROM_BYTES = 10**8
ARCHIVE_MEMBERS = 100_000
ARCHIVE_DEPTH = 3
LINE_CHARACTERS = 10**7
SERIES = 200_000
VALUES = 10**9  # snapshots times series


def check_limit(name: str, amount: float, limit: float, what: str) -> None:
    """Refuse a file that has more than `limit` of `what`."""
    if amount > limit:
        raise InputError(
            f"{name} is too large: it has more than the limit of {limit:,.0f} {what}. "
            "Check that it is the right file, and give a shorter period or fewer series."
        )
