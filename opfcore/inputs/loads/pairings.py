"""Operators' zones that a published grid has an area for."""

from collections.abc import Iterable
from dataclasses import dataclass

from opfcore.formats.tables.names import series_keys
from opfcore.formats.tables.operators import ERCOT_ZONES


@dataclass(frozen=True)
class Pairing:
    """An operator's zones and the areas of a published grid that stand for them."""

    name: str
    zones: tuple[str, ...]  # of areas 1, 2, ...
    buses_by_area: tuple[int, ...]  # identifies the grid under any name, and with any outages


PAIRINGS = (Pairing("ERCOT's weather zones", ERCOT_ZONES, (91, 133, 147, 196, 483, 358, 432, 160)),)


def has_pairing(series: Iterable[str]) -> bool:
    """Say whether these series are the zones of a pairing."""
    keys = set(series_keys(series))
    return any(keys == set(pairing.zones) for pairing in PAIRINGS)
