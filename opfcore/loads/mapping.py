"""The mapping file, which says where each series lies on the grid."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd


@dataclass(frozen=True)
class Link:
    """One row of the file."""

    level: str
    target: str
    share: float | None
    place: str


def read_mapping(path: Path) -> dict[str, list[Link]]:
    """Return the rows by series."""
    frame = pd.read_csv(path, dtype=str)
    links: dict[str, list[Link]] = {}
    for row in frame.to_numpy():
        share = float(row[2]) if len(row) > 2 else None
        links.setdefault(row[0], []).append(Link(frame.columns[1], row[1], share, str(path)))
    return links
