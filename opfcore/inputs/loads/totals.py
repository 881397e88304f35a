"""Totals: series that sum the others, and must never be added to them."""

import re
from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Bools, Floats
from opfcore.errors import InputError
from opfcore.formats.tables import words
from opfcore.formats.tables.conventions import Operator
from opfcore.formats.tables.meaning import is_generic, meaning, names_place, outline
from opfcore.formats.tables.names import fold, series_key
from opfcore.formats.tables.vocabulary import Says
from opfcore.formats.tables.zones import wall_text
from opfcore.inputs.loads.collate import SheetLoads
from opfcore.inputs.loads.doubts import not_one_load
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.unnamed_totals import UnnamedTotals

_DISAGREEING = 0.005  # of the total


def is_whole(name: str) -> bool:
    """Tell whether a name says only that it is the load or the total, as `National demand` does."""
    said = meaning(name)
    return not said.place and not said.has(Says.OTHER | Says.SUPPLY | Says.STATISTIC)


@dataclass
class Totals:
    """Finds a table's totals by their names and their numbers, and checks the parts by them."""

    part: SheetLoads
    values: Floats
    sample: Floats  # some rows of the values
    operator: Operator
    settings: LoadSettings
    trusted: bool  # there is reason to take the series for places
    chosen: bool  # the user has named them
    warnings: list[str]

    def among(self, inside: list[int]) -> list[int]:
        """Return those of the series that are totals of others."""
        names, operator = self.part.series, self.operator
        if self.settings.totals is not None:
            stated = {series_key(name) for name in self.settings.totals}
            return [column for column in inside if series_key(names[column]) in stated]
        named = [column for column in inside if self._is_named(names[column])]
        if len(named) == len(inside):  # "North total" and "South total" are parts of "Total"
            whole = f"(?:{operator.totals})"
            named = [n for n in named if is_whole(names[n]) or re.fullmatch(whole, fold(names[n]))]
        parts = sorted(set(inside) - set(named))
        if not parts or self.settings.series:
            return named if parts else []
        unsure = [n for n in parts if is_generic(names[n]) and len(names[n]) > 1 and len(parts) > 1]
        if len(parts) == 1 and named and not operator.totals and self.part.level is None:
            unsure = named
        if unsure and not self.chosen and not (self.part.level and unsure is not named):
            rest = [column for column in parts if column not in unsure]
            if self._misfit(rest, unsure[:1]).mean() > 0.05:
                why = f"{names[unsure[0]]} is not the sum of the others"
                raise self._refusal(unsure + rest, why)
            return sorted({*named, *unsure})
        if operator.totals and (named or not operator.subtotals):
            return named
        search = UnnamedTotals(self.part, self.sample, self.chosen, self.warnings)
        wholes = [n for n in named if is_whole(names[n])]
        if wholes and self._misfit(parts, wholes[:1]).mean() <= 0.05:
            return named
        return named + ((not named and search.whole(parts)) or search.nested(parts, wholes))

    def check(self, parts: list[int], totals: list[int]) -> None:
        """Warn if the parts miss their total, and refuse them if they cannot be its parts."""
        names, values = self.part.series, self.values
        total = max(totals, key=lambda column: np.nansum(np.abs(values[:, column])))
        rows = np.flatnonzero(self._misfit(parts, [total]) & self._misfit(parts, totals))
        if not len(rows):
            return
        summed, whole = values[rows][:, parts].sum(axis=1), values[rows, total]
        if (
            len(rows) > 0.9 * len(values)
            and is_whole(names[total])
            and self.settings.totals is None
        ):
            share = np.median(summed / np.where(whole == 0, np.nan, whole)) if whole.all() else 1
            places = self.trusted or all(names_place(meaning(names[n]).place) for n in parts)
            if (share > 1.1 and not self.chosen) or (share < 0.5 and not places):
                why = f"the others add up to {share:.0%} of {names[total]}"
                raise self._refusal([total, *parts], why)
        self.warnings.append(
            f"{self.part.reading.file}: the series do not add up to the total {names[total]} at "
            f"{len(rows):,} of {len(values):,} times. At {wall_text(self.part.moments[rows[0]])} "
            f"UTC they give {summed[0]:,.1f} against {whole[0]:,.1f}. The series are used; "
            "loads.totals and loads.series decide."
        )

    def check_chosen(self, kept: list[int]) -> None:
        """Warn if the settings keep a total beside its own parts."""
        names = self.part.series
        for total in kept if len(kept) > 2 else ():
            rest = [n for n in kept if n != total] if self._is_named(names[total]) else []
            if rest and self._misfit(rest, [total]).mean() <= 0.05:
                self.warnings.append(
                    f"{self.part.reading.file}: {names[total]} is the sum of the other series, and "
                    "is added to them as set. Name it in loads.totals and not in loads.series."
                )
                return

    def _is_named(self, name: str) -> bool:
        if patterns := "|".join(filter(None, (self.operator.totals, self.operator.subtotals))):
            return any(
                re.fullmatch(patterns, own) for own in (fold(name), " ".join(outline(name).place))
            )
        said = outline(name)
        return (said.has(Says.WHOLE) and not said.place) or bool(words.TOTAL.search(fold(name)))

    def _misfit(self, parts: list[int], totals: list[int]) -> Bools:
        """Return the moments at which the parts do not add up to the totals."""
        summed, total = (self.values[:, own].sum(axis=1) for own in (parts, totals))
        rounding = np.minimum(0.5 * len(parts) * (total == total.round()), 0.02 * np.abs(summed))
        return np.asarray(
            np.abs(summed - total) > np.maximum(_DISAGREEING * np.abs(total), rounding)
        )

    def _refusal(self, columns: list[int], why: str) -> InputError:
        names = [(self.part.headings or self.part.series)[n] for n in columns]
        return not_one_load(self.part.reading.file, names, why, long=not self.part.headings)
