"""The units' fuels, from the words and codes that cases use for them."""

import re
from collections.abc import Iterable

import numpy as np

from opfcore.arrays import Texts

# Beside plain words, these are MATPOWER's fuels and those of its unit types that imply a fuel.
# A steam or combustion turbine may burn anything, so its type is not here.
_WORDS = {
    "nuclear": "uranium nb nh np",
    "coal": "hardcoal lignite browncoal",
    "gas": "ng lng naturalgas ccgt ocgt",
    "oil": "dfo rfo jetfuel diesel fueloil",
    "hydro": "hy ha hb hk water hydropower runofriver ror",
    "wind": "wt ws wp w1 w2 w3 w4 windonshore windoffshore onshorewind offshorewind",
    "solar": "pv rtpv csp photovoltaic",
    "biomass": "wood refuse waste biogas",
    "geothermal": "",
    "storage": "ess hydrops battery pumpedstorage ba ce es fw ps",
    "other": "wasteheat syncgen synccond dl",
}
_FUELS = {word: fuel for fuel, words in _WORDS.items() for word in (fuel, *words.split())}


def unit_fuels(*descriptions: Iterable[str]) -> Texts | None:
    """Return each unit's fuel, from the first description that names one, or None if none does."""
    fuels = [next(filter(None, map(_fuel, words)), "") for words in zip(*descriptions, strict=True)]
    return np.array(fuels, dtype=str) if any(fuels) else None


def _fuel(word: str) -> str | None:
    return _FUELS.get(re.sub(r"[\W_]", "", word).lower())
