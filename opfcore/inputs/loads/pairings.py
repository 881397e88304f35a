"""Operators' zones that a published grid has an area for."""

from dataclasses import dataclass

from opfcore.formats.tables.operators import ERCOT_ZONES


@dataclass(frozen=True)
class Pairing:
    """An operator's zones and the areas of a published grid that stand for them."""

    name: str
    zones: tuple[str, ...]  # of areas 1, 2, ...
    buses_by_area: tuple[int, ...]  # identifies the grid under any name, and with any outages


PAIRINGS = (Pairing("ERCOT's weather zones", ERCOT_ZONES, (91, 133, 147, 196, 483, 358, 432, 160)),)
