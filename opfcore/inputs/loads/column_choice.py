"""Which of a table's columns hold load, and why the others do not."""

import re
from dataclasses import dataclass, field

from opfcore.formats.tables import words
from opfcore.formats.tables.header import Header, is_numeric
from opfcore.formats.tables.names import fold, listing
from opfcore.formats.tables.numbers import is_number
from opfcore.formats.tables.operators import Operator
from opfcore.inputs.loads.settings import LoadSettings


@dataclass
class Choice:
    """The columns still in the running, and an account of those that are out."""

    header: Header
    file: str
    columns: list[int]
    left_out: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def drop(self, columns: list[int], reason: str, *, warn: bool = False) -> None:
        """Leave columns out, with a warning if one of them could be a load after all."""
        gone = set(columns)
        self.columns = [column for column in self.columns if column not in gone]
        names = [self.header.names[column] or f"column {column + 1}" for column in columns]
        self.left_out += [f"{name} ({reason})" for name in names]
        if warn and names:
            self.warnings.append(
                f"{self.file}: left out {listing(names)} ({reason}). To choose the columns "
                "yourself, set loads.load_columns."
            )


def choose_loads(
    choice: Choice, operator: Operator, settings: LoadSettings, *, long: bool, forecast: bool
) -> None:
    """Narrow the choice down to the columns of P and Q."""
    header = choice.header
    if settings.load_columns:
        stated = [header.find(name, "load_columns", choice.file) for name in settings.load_columns]
        choice.drop([n for n in choice.columns if n not in stated], "not in loads.load_columns")
        choice.columns = list(dict.fromkeys(stated))
        return
    known = header.matching(operator.load_column)
    said_load = {n for n in choice.columns if n in known or words.LOAD.search(header.folded[n])}
    labels = [n for n in choice.columns if n not in known and _is_label(header, n)]
    choice.drop([n for n in labels if long or known or _counts(header, n)], "a label")
    choice.drop([n for n in labels if n in choice.columns], "a label, by its name", warn=True)
    texts = [n for n in choice.columns if n not in said_load and not is_numeric(header, n)]
    choice.drop(texts, "text", warn=not (long or known) and len(choice.columns) > len(texts) + 1)

    reactive = {n for n in choice.columns if is_reactive(header, n)}
    predicted = {n for n in choice.columns if words.FORECAST.search(header.folded[n])} - reactive
    if known:
        wanted = reactive | (predicted if forecast and predicted else set(known))
        choice.drop([n for n in choice.columns if n not in wanted], "not the load")
        return
    choice.drop(header.matching(operator.other), "not a zone")
    foreign = [n for n in choice.columns if _is_other_quantity(header, n)]
    choice.drop(foreign, "not a load, by its name", warn=True)
    active = [n for n in choice.columns if n not in reactive]
    if predicted.intersection(active) and not predicted.issuperset(active):
        unwanted = [n for n in active if (n in predicted) != forecast]
        choice.drop(unwanted, "not the forecast" if forecast else "a forecast")
    if long and len(said_load.intersection(choice.columns) - reactive) == 1:
        choice.drop([n for n in choice.columns if n not in said_load | reactive], "not the load")


def is_reactive(header: Header, column: int) -> bool:
    """Tell whether a column's name says that it holds Q."""
    return bool(words.REACTIVE.search(fold(header.names[column])))


def _is_label(header: Header, column: int) -> bool:
    name = header.names[column]
    return name in ("", "#") or bool(words.BOOKKEEPING.search(header.folded[column]))


def _counts(header: Header, column: int) -> bool:
    """Tell row numbers and codes from loads: ID is Idaho too, and NO is Norway."""
    cells = [cell for cell in header.cells(column) if is_number(cell)]
    if not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
        return False
    numbers = set(map(int, cells))
    return not numbers or max(numbers) - min(numbers) < max(len(cells), 7)


def _is_other_quantity(header: Header, column: int) -> bool:
    # Buses are often named with their voltage, as in "Oak 138 kV".
    name = re.sub(r"\d ?kv\b", "", header.folded[column])
    return bool(re.search("[$€£%°]", header.names[column]) or words.OTHER_QUANTITY.search(name))
