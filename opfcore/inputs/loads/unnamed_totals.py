"""Totals that only their numbers give away."""

import re
from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Floats
from opfcore.errors import InputError
from opfcore.formats.tables.meaning import meaning, names_place
from opfcore.formats.tables.names import listing, numbered
from opfcore.inputs.loads import subtotals
from opfcore.inputs.loads.collate import SheetLoads

_ROUNDING = 2e-4
_GROUP = re.compile(r"r[eé]gi[oóã]|system|\b(?:iso|rto|interconnection|group|division)\b")


@dataclass
class UnnamedTotals:
    """Finds them among some of a table's series."""

    part: SheetLoads
    sample: Floats  # some rows of its values
    chosen: bool  # the user has named the series
    warnings: list[str]

    def _complete(self, columns: list[int]) -> Floats:
        sample = self.sample[:, columns]
        return np.asarray(sample[~np.isnan(sample).any(axis=1)])

    def whole(self, parts: list[int]) -> list[int]:
        """Find a total by its numbers. A numbered bus or area can equal the rest by design."""
        sample, file = self._complete(parts), self.part.reading.file
        if len(parts) < 3 or not len(sample):
            return []
        index = int(np.abs(sample).sum(axis=0).argmax())
        total, name = sample[:, index], self.part.series[parts[index]]
        off = np.abs(sample.sum(axis=1) - 2 * total)
        rounding = (
            0.5 * len(parts) ** 0.5 if (sample == sample.round()).all() else 0.01 * len(parts)
        )
        exact = np.mean(off <= _ROUNDING * np.abs(total) + rounding) >= 0.8
        close = np.mean(off <= 0.03 * np.abs(total)) >= 0.95
        if numbered(name) or not total.any() or not (exact or close):
            return []
        # Series that follow one profile keep their ratios, so a chance match would last all day.
        shares = sample[total != 0] / total[total != 0, None]
        varied = np.ptp(shares, axis=0).max() >= 1e-3 or subtotals.adds_to_the_digit(sample, index)
        if exact and len(sample) > 1 and (len(parts) > 3 or varied):
            self.warnings.append(
                f"{file}: {name} equals the sum of the other series and is left out as their "
                "total. To keep it, set loads.totals = []."
            )
            return [parts[index]]
        at_an_end = index in (0, len(parts) - 1) and not names_place(meaning(name).place)
        others = [meaning(self.part.series[n]).place for n in parts if n != parts[index]]
        odd_one = len(parts) > 4 or all(map(names_place, others))
        if at_an_end and odd_one and len(sample) > 1 and not self.chosen:
            raise InputError(
                f"{file}: {name} is close to the sum of the other series. If it is their total, "
                f'set loads.totals = ["{name}"]. If it is one of them, set loads.totals = [].'
            )
        self.warnings.append(
            f"{file}: {name} is close to the sum of the other series, and is kept as one of them. "
            "If it is their total, name it in loads.totals."
        )
        return []

    def nested(self, parts: list[int], wholes: list[int]) -> list[int]:
        """Find the totals of regions, and of the whole if it has no telling name."""
        if not 4 <= len(parts) + len(wholes) <= subtotals.MAX_SERIES or self.part.level == "bus":
            return []
        columns = parts + wholes[:1]
        names, sample = [self.part.series[n] for n in columns], self._complete(columns)
        if len(sample) < 2 or self.chosen:
            return []
        eligible = [not numbered(name) for name in names]
        hierarchy = subtotals.find_hierarchy(sample, eligible)
        sums = hierarchy or subtotals.find_sums(sample, eligible)
        tree = subtotals.form_a_tree(sums, len(columns))
        if tree and not (hierarchy or wholes):
            widest = max(sums, key=lambda total: len(sums[total]))
            tree = subtotals.adds_to_the_digit(sample[:, [widest, *sums[widest]]], 0)
        found = []
        for total, own in sums.items():
            grouped = _GROUP.search(names[total].lower()) and not any(
                _GROUP.search(names[n].lower()) for n in own
            )
            if len(own) == 1:  # a region of one zone, or two zones that are alike
                sure = tree and any(own < other for other in sums.values()) and len(sums) > 2
            else:
                sure = tree or subtotals.is_no_chance(sample, total, own)
            if (sure or grouped) and columns[total] not in wholes:
                found.append(columns[total])
        if found:
            shown = listing([self.part.series[n] for n in found])
            self.warnings.append(
                f"{self.part.reading.file}: left out {shown}, each being the sum of other series. "
                "To decide yourself, name every total in loads.totals."
            )
        self._check_levels([n for n in parts if n not in found], bool(found or wholes))
        return found

    def _check_levels(self, parts: list[int], explained: bool) -> None:
        """Refuse series that add up to just three or four times the largest: a whole among them."""
        sample = self._complete(parts)
        largest = int(sample.sum(axis=0).argmax())
        name, rest = self.part.series[parts[largest]], frozenset(range(len(parts))) - {largest}
        for levels in () if explained or numbered(name) or len(parts) < 6 else (2, 3):
            scaled = np.where(np.arange(len(parts)) == largest, levels, 1) * sample
            off = np.abs(scaled.sum(axis=1) - 2 * scaled[:, largest])
            near = (off <= 2e-3 * np.abs(scaled[:, largest])).all()
            if near and len(sample) >= 12 and subtotals.is_no_chance(scaled, largest, rest):
                raise InputError(
                    f"{self.part.reading.file}: the other series add up to {levels} times {name}, "
                    f"so some of {listing([self.part.series[n] for n in parts], 30)} are totals. "
                    "Name every total in loads.totals, or set it to []."
                )
