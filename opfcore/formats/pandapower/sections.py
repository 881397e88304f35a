"""What lines and transformers have in common on their way to becoming branches."""

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Bools, Complex, Floats, Ints, Texts
from opfcore.formats.grid_checks import refuse
from opfcore.formats.pandapower.tables import PandapowerNet, Table


@dataclass(frozen=True, eq=False)
class Sections:
    """π sections behind ideal transformers, in p.u., before switches have had their effect."""

    place: Texts
    from_bus: Ints
    to_bus: Ints
    from_closed: Bools
    to_closed: Bools
    in_service: Bools
    series: Complex  # impedance
    shunt: Complex  # admittance, of both ends together
    tap: Floats
    shift: Floats
    rating: Floats
    parallel: Ints
    winding: Ints


def places_of(table: Table, suffix: str = "") -> Texts:
    """Return the name of each row."""
    return np.array([table.place(row) + suffix for row in range(len(table))], dtype=str)


def circuits_of(table: Table) -> Ints:
    """Return how many equal circuits each row stands for. A part of one makes it one circuit."""
    count = table.numbers("parallel", 1)
    return np.where((count > 1) & (count < 2**31) & (count % 1 == 0), count, 1).astype(np.int64)


def closed_ends(net: PandapowerNet, table: Table, kind: str, *columns: str) -> list[Bools]:
    """Say for the end in each column whether no switch is open there. `kind` is a switch's `et`."""
    switch = net["switch"]
    is_open = (switch.texts("et") == kind) & ~switch.flags("closed", default=True)
    opened = switch.numbers("element") + 1j * switch.numbers("bus")
    ends = [table.ids() + 1j * table.numbers(column) for column in columns]
    refuse(
        is_open & np.isin(opened.real, table.ids()) & ~np.isin(opened, ends),
        switch.place,
        f"its bus is not an end of its {table.name}. Correct the bus or the element.",
    )
    return [~np.isin(end, opened[is_open]) for end in ends]


def rating_of(table: Table, full_load: Floats) -> Floats:
    """Return the limit that pandapower's OPF takes: none without `max_loading_percent`."""
    rating = full_load * table.numbers("max_loading_percent") / 100
    return np.where(np.isnan(rating) | (rating == 0), np.inf, rating)
