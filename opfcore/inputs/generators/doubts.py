"""What generator files say that may not be meant."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from opfcore.arrays import Bools
from opfcore.formats.tables.names import listing
from opfcore.formats.tables.zones import wall_text
from opfcore.grid.model import Grid
from opfcore.inputs.elements import unit_label
from opfcore.inputs.generators.coverage import Span


def doubts(
    grid: Grid, spans: Sequence[Span], ever_on: Bools, replaced: Mapping[str, int]
) -> Iterator[str]:
    """Yield the warnings. `replaced` counts the older values that each file overrules."""
    units = grid.generators
    committed, described = np.zeros((2, len(ever_on)), bool)
    for span in spans:
        file = span.file
        yield from file.warnings
        yield from _gaps(span)
        if count := replaced.get(file.name):
            yield f"{file.name} is newer and replaces {count:,} earlier values."
        for name, counts in file.counts.items():
            (committed if name == "status" else described)[counts > 0] = True
    if (idle := described & ~committed & ~units.in_service).any():
        yield (
            f"{_listed(grid, idle)}: out of service in {grid.name} and given no status, so the "
            "values have no effect. Give the status 1 to turn a unit on."
        )
    condensers = units.in_service & (units.p_min == 0) & (units.p_max == 0)
    if (unused := condensers & committed & ~ever_on).any():
        yield (
            f"{_listed(grid, unused)}: only a source of reactive power, and never on. A commitment "
            "from a DC model turns such units off; leave them out of it to keep their Q."
        )


def _gaps(span: Span) -> Iterator[str]:
    moments = span.file.moments
    if not span.step or not any((2 * n > len(moments)).any() for n in span.file.counts.values()):
        return
    if len(gaps := np.flatnonzero(np.diff(moments) > 1.5 * span.step)):
        more = f", and {len(gaps) - 1:,} more such gaps" if len(gaps) > 1 else ""
        yield (
            f"{span.file.name} has no rows between {wall_text(moments[gaps[0]])} and "
            f"{wall_text(moments[gaps[0] + 1])} UTC{more}. The values before a gap hold through it."
        )


def _listed(grid: Grid, marked: Bools) -> str:
    return listing([unit_label(grid, unit) for unit in np.flatnonzero(marked).tolist()], 3)
