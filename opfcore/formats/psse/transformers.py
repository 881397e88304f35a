"""The transformers of a PSS/E case.

Each winding has an ideal ratio at its bus. The impedance lies between those ratios, so in p.u. it
does not depend on the windings' nominal voltages. The magnetising admittance is at the first bus.
"""

from dataclasses import replace

import numpy as np

from opfcore.arrays import Bools, Complex, Floats, Ints, join, take
from opfcore.formats.grid_checks import refuse
from opfcore.formats.psse.branches import BranchRows, plain_branches
from opfcore.formats.psse.corrections import correction_factors
from opfcore.formats.psse.records import Case, Records
from opfcore.grid.model import Buses

_BUS_FIELDS = {1: "ibus", 2: "jbus", 3: "kbus"}
_OUT_AT_STATUS = {1: 4, 2: 2, 3: 3}  # by winding, the STAT at which it alone is out of service
_STAR_VM_MAX = 2.0  # no equipment is at a star point, so its voltage has no real limits
_ROUNDING = 1e-3  # by which a loss may exceed the magnitude that includes it


def read_transformers(case: Case, buses: Buses, base: float, name: str) -> tuple[BranchRows, Buses]:
    """Return the branches in the records' order, and the buses with the star points after them."""
    records = case["transformer"]
    has_third = records["kbus"] != 0
    for n in _BUS_FIELDS:
        is_shifter = (n == 1) & (records["ang1"] != 0) & (records["cw"] == 1) & ~has_third
        is_used = (records["stat"] != 0) & (has_third | (n < 3))
        records.warn(
            is_used & ~is_shifter & (records.numbers(f"windv{n}", 1) == 0),
            name,
            f"WINDV{n} is 0, and is read as the nominal ratio. Give the winding's real one.",
        )
    two, three = (
        _Transformers(records.where(chosen), case["impcor"], buses, base, name)
        for chosen in (~has_third, has_third)
    )
    parts = [
        replace(two.as_one_branch(), record=np.flatnonzero(~has_third)),
        *(replace(leg, record=np.flatnonzero(has_third)) for leg in three.as_star()),
    ]
    rows = join(parts)
    return take(rows, np.argsort(rows.record, kind="stable")), join([buses, three.star_points()])


class _Transformers:
    def __init__(
        self, records: Records, tables: Records, buses: Buses, base: float, name: str
    ) -> None:
        self._records, self._tables, self._buses = records, tables, buses
        self._base, self._name = base, name

    def as_one_branch(self) -> BranchRows:
        first, second = self._ratio(1), self._ratio(2)
        # Our branches have one ratio, so the second moves across the impedance.
        impedance = self._impedance("1_2") * self._correction(1, first) * second**2
        rows = self._branch(1, self._bus(2), impedance)
        return replace(rows, in_service=self._records.status(), tap=first / second)

    def as_star(self) -> list[BranchRows]:
        records = self._records
        z12, z23, z31 = map(self._impedance, ("1_2", "2_3", "3_1"))
        legs = {1: z12 + z31 - z23, 2: z12 + z23 - z31, 3: z23 + z31 - z12}
        star = len(self._buses.number) + np.arange(len(records))
        records.warn(
            (records["zcod"] == 1) & np.any([records[f"tab{n}"] for n in legs], axis=0),
            self._name,
            "ZCOD of 1 is not modelled, so the correction tables scale the windings' impedances.",
        )
        return [
            replace(
                self._branch(n, star, twice / 2 * self._correction(n, self._ratio(n))),
                winding=np.full(len(records), n),
                in_service=self._winding_is_on(n),
                tap=self._ratio(n),
            )
            for n, twice in legs.items()
        ]

    def star_points(self) -> Buses:
        records, buses = self._records, self._buses
        count, first = len(records), take(buses, self._bus(1))
        zeros = np.zeros(count)
        connected = [self._winding_is_on(n) & buses.in_service[self._bus(n)] for n in _BUS_FIELDS]
        return replace(
            first,
            number=buses.number.max() + 1 + np.arange(count),
            name=np.full(count, ""),
            in_service=np.any(connected, axis=0),
            is_reference=np.zeros(count, bool),
            p_load=zeros,
            q_load=zeros,
            p_fixed=zeros,
            q_fixed=zeros,
            g_shunt=zeros,
            b_shunt=zeros,
            b_min=None if first.b_min is None else zeros,
            b_max=None if first.b_max is None else zeros,
            p_nonconforming=None if first.p_nonconforming is None else zeros,
            q_nonconforming=None if first.q_nonconforming is None else zeros,
            vm_min=zeros,
            vm_max=np.full(count, _STAR_VM_MAX),
            vm=np.where(records["vmstar"] <= 0, 1, records["vmstar"]),
            va=np.radians(records["anstar"]),
        )

    def _branch(self, n: int, to_bus: Ints, impedance: Complex) -> BranchRows:
        records = self._records
        records.warn(
            (records["stat"] != 0) & (records[f"cod{n}"] > 0),
            self._name,
            f"the automatic control of winding {n} is not modelled, so it keeps its stored ratio "
            "and phase shift.",
        )
        rows = plain_branches(records, self._bus(n), to_bus, impedance, f"wdg{n}rate")
        rows = replace(rows, shift=np.radians(records[f"ang{n}"]))
        return replace(rows, from_shunt=self._magnetising()) if n == 1 else rows

    def _bus(self, n: int) -> Ints:
        return self._records.buses(_BUS_FIELDS[n], self._buses.number)

    def _winding_is_on(self, n: int) -> Bools:
        return ~np.isin(self._records.code("stat", range(5)), (0, _OUT_AT_STATUS[n]))

    def _ratio(self, n: int) -> Floats:
        """Return a winding's voltage in p.u. of its bus's base voltage."""
        records = self._records
        code, kv = records.code("cw", range(1, 4)), self._buses.base_kv[self._bus(n)]
        refuse((code == 2) & (kv <= 0), records.place, _needs_kv(n))
        nominal = np.where(code == 2, kv, 1.0)
        given = records.numbers(f"windv{n}", nominal)
        # MATPOWER exports its TAP as it is, and there 0 means 1.
        given = np.where(given == 0, nominal, given)
        ratio = np.where(code == 2, given / kv, given * self._nominal(n, code == 3))
        on = records["stat"] != 0
        refuse(on & (ratio <= 0), records.place, f"WINDV{n} is not above 0. Correct it.")
        return ratio

    def _nominal(self, n: int, needed: Bools) -> Floats:
        """Return a winding's nominal voltage in p.u. of its bus's where needed, and else 1."""
        nominal, kv = self._records[f"nomv{n}"], self._buses.base_kv[self._bus(n)]
        stated = needed & (nominal != 0)
        refuse(stated & (kv <= 0), self._records.place, _needs_kv(n))
        return np.where(stated, nominal / kv, 1.0)

    def _rated_mva(self, pair: str, needed: Bools) -> Floats:
        mva = np.where(needed, self._records.numbers(f"sbase{pair}", self._base), self._base)
        refuse(mva <= 0, self._records.place, f"SBASE{pair} is not above 0. Give it in MVA.")
        return mva

    def _impedance(self, pair: str) -> Complex:
        """Return what is measured between two windings, on the system's MVA base."""
        records = self._records
        code, r, x = records.code("cz", range(1, 4)), records[f"r{pair}"], records[f"x{pair}"]
        mva = self._rated_mva(pair, code != 1)
        r = np.where(code == 3, r / 1e6 / mva, r)  # from the load loss in watts
        x = np.where(code == 3, self._imaginary_part(x, r, code == 3, f"X{pair}"), x)
        return np.asarray((r + 1j * x) * (self._base / mva))

    def _magnetising(self) -> Complex:
        records = self._records
        g, b = records["mag1"], records["mag2"]
        measured = (records.code("cm", range(1, 3)) == 2) & ((g != 0) | (b != 0))
        mva = self._rated_mva("1_2", measured)
        loss = g / 1e6 / mva  # from the no-load loss in watts, beside the exciting current
        rated = loss - 1j * self._imaginary_part(np.abs(b), loss, measured, "MAG2")
        on_system_base = rated * mva / self._base / self._nominal(1, measured) ** 2
        return np.where(measured, on_system_base, g + 1j * b)

    def _imaginary_part(self, magnitude: Floats, real: Floats, used: Bools, field: str) -> Floats:
        self._records.warn(
            used & (magnitude != 0) & (np.abs(real) > np.abs(magnitude) * (1 + _ROUNDING)),
            self._name,
            f"{field} is less than the loss in watts alone makes it, so it adds nothing to that.",
        )
        return np.asarray(np.sign(magnitude) * np.sqrt((magnitude**2 - real**2).clip(min=0)))

    def _correction(self, n: int, ratio: Floats) -> Complex:
        return correction_factors(self._records, n, ratio, self._tables, self._name)


def _needs_kv(n: int) -> str:
    return f"winding {n} has a voltage in kV, and its bus has no base voltage. Give the bus BASKV."
