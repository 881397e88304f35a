"""Sorting a long table by time without holding it, as when it gives one unit after another."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from opfcore.grid.model import Grid
from opfcore.inputs.generators.changes import Changes, checked
from opfcore.inputs.generators.pieces import Piece
from opfcore.inputs.generators.spool import Spool, Stored

# A window of time unpacks its own blocks, and at most one more of each piece.
BLOCK_ENTRIES = 4096
_WINDOW_BLOCKS = 64


def in_order_of_time(pieces: Iterable[Piece], grid: Grid, file: str) -> Iterator[Piece]:
    """Yield the same rows in pieces that follow one another. Each given one is sorted in itself."""
    spool, timeline = Spool(), None
    blocks: list[Stored] = []
    warnings: list[str] = []
    for piece in pieces:
        blocks += spool.store(piece.changes, BLOCK_ENTRIES)
        warnings += piece.warnings
        timeline = timeline or piece.timeline
        if piece.timeline.timezone != timeline.timezone:  # the offset changes
            timeline = replace(timeline, timezone=None)
    assert timeline is not None
    starts = np.unique(sorted(block.first for block in blocks)[::_WINDOW_BLOCKS]).tolist()
    for start, end in pairwise([*starts, max(block.last for block in blocks) + 1]):
        parts = []
        for block in blocks:
            if block.last >= start and block.first < end:
                changes = spool.load(block)
                parts.append(changes[slice(*np.searchsorted(changes.time, [start, end]))])
        window = checked(Changes.joined(parts), grid, file, assumed_utc=timeline.assumed_utc)
        yield Piece(window, timeline, warnings)
