"""Series whose names say that they are not load: prices, weather, generation and the like."""

import re
from collections.abc import Sequence

from opfcore.formats.tables.meaning import Meaning, names_place
from opfcore.formats.tables.vocabulary import Says
from opfcore.inputs.loads.sifted import MANY, OTHER, Sifted, believed, says_load


def drop_other_quantities(sifted: Sifted, names: Sequence[str], said: list[Meaning]) -> None:
    """Leave them out, and note if the company that they keep puts the rest in doubt."""
    units = {n: unit for n in sifted.kept if (unit := said[n].unit)}
    other = {n for n, unit in units.items() if unit.foreign}
    other.update(n for n in sifted.kept if said[n].has(Says.OTHER))
    other.update(_between_two_others(names, said))
    sifted.drop(sorted(other), OTHER)
    # Alone, a load in MVA or per cent is refused later, with advice on its unit.
    unconverted = [n for n in sifted.kept if n in units and units[n].size is None]
    if any(n not in unconverted and (n in units or says_load(said[n])) for n in sifted.kept):
        sifted.drop([n for n in unconverted if not says_load(said[n]) or len(units) > 1], OTHER)

    supply = believed(said, sifted.kept, Says.SUPPLY)
    vague = [n for n in sifted.kept if said[n].has(Says.SUPPLY) and not says_load(said[n])]
    vague = [n for n in vague if n not in supply]
    plain = [n for n in sifted.kept if not said[n].has(Says.SUPPLY)]
    if supply or len(plain) < MANY * len(vague):
        # "North wind" is generation, but "Toronto Hydro" is a utility.
        sure = [n for n in vague if supply or _is_surely_supply(names[n], said[n])]
        sifted.unsure = len(sure) < len(vague)
        supply += sure
    supply += [n for n in sifted.kept if said[n].has(Says.SUPPLY) and said[n].has(Says.FORECAST)]
    sifted.drop(supply, OTHER)
    # Beside several kinds of generation or flow, a plain name is as likely to be another.
    power = len(supply) + sum(said[n].has(Says.OTHER) and _is_power(names[n]) for n in other)
    if power >= min(2, len(sifted.kept)) and len(sifted.kept) < MANY:
        sifted.unsure |= not all(
            names_place(said[n].place) or (len(sifted.kept) == 1 and said[n].has(Says.ACTUAL))
            for n in sifted.kept
        )

    derived = believed(said, sifted.kept, Says.STATISTIC)
    if len(derived) < len(sifted.kept):
        beside_load = any(says_load(said[n]) for n in sifted.kept)
        sifted.drop(derived, "a bound, a peak or an earlier value" if beside_load else OTHER)


def _between_two_others(names: Sequence[str], said: list[Meaning]) -> list[int]:
    """Find flows such as `SE1-SE2` beside `SE1` and `SE2`. `North-East` is a place of its own."""
    known = {name for name, own in zip(names, said, strict=True) if not own.has(Says.LEVEL)}
    ends = ([end.strip() for end in name.split("-")] for name in names)
    return [n for n, own in enumerate(ends) if len(own) == 2 and known.issuperset(own)]


def _is_surely_supply(name: str, said: Meaning) -> bool:
    return names_place(said.place) or bool(re.search(r"(?i)wind|solar|pv", name))


def _is_power(name: str) -> bool:
    return bool(re.search(r"(?i)gen|prod|flow|(?:im|ex)port|change|\b[kmg]w", name))
