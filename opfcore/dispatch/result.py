"""The answer to a batch of snapshots, in the user's units and the case's order."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from opfcore.arrays import Bools, Floats, Ints, Texts
from opfcore.dispatch.constraints import Constraints
from opfcore.grid.model import Grid
from opfcore.problem.check import branch_power, phasors
from opfcore.security.violations import Violations


@dataclass(frozen=True, eq=False)
class Flows:
    """The power entering each branch at its two ends, as (snapshots, branches)."""

    p_from_mw: Floats
    q_from_mvar: Floats
    p_to_mw: Floats
    q_to_mvar: Floats
    loading_percent: Floats  # of the more loaded end; 0 for a branch with no rating


@dataclass(frozen=True, eq=False)
class Dispatch:
    """One row a snapshot. What is out of service is 0, and a failed snapshot is NaN."""

    status: Texts  # values of `Status`
    reason: Texts
    cost: Floats
    max_violation_pu: Floats
    max_mismatch_pu: Floats
    p_mw: Floats  # (snapshots, generators)
    q_mvar: Floats
    vm_pu: Floats  # (snapshots, buses)
    va_deg: Floats
    grid: Grid = field(repr=False)
    _rating_mva: Floats | None = field(default=None, repr=False)  # the snapshots' own
    # `native` or `ipopt`: the last solver that worked on each snapshot, and empty if none did.
    solver: Texts = field(default_factory=lambda: np.array([], str))
    _closed: Bools | None = field(default=None, repr=False)
    _b_shunt: Floats | None = field(default=None, repr=False)  # in p.u., if not the case's
    iterations: Ints = field(default_factory=lambda: np.array([], int))  # of all the solvers
    # Each bus's price a MWh, and its parts; None unless prices were asked for. A bus that has no
    # price, such as one that is out of service, has NaN.
    lmp: Floats | None = None
    lmp_energy: Floats | None = None
    lmp_loss: Floats | None = None
    lmp_congestion: Floats | None = None
    # Of every snapshot that has prices or is relaxed; None unless either was asked for.
    constraints: Constraints | None = None
    # None unless contingencies were checked. A failed snapshot is not secure, and has NaN.
    secure: Bools | None = None
    worst_contingency_percent: Floats | None = None  # of an emergency rating, after a branch outage
    contingencies: Violations | None = None

    @cached_property
    def shunt_mvar(self) -> Floats:
        """What each bus's shunt injects at the solved voltage, as (snapshots, buses)."""
        b_shunt = self.grid.buses.b_shunt if self._b_shunt is None else self._b_shunt
        return np.asarray(b_shunt * self.vm_pu**2 * self.grid.base_mva)

    @cached_property
    def flows(self) -> Flows:
        """The branch flows, worked out when first asked for."""
        grid, buses = self.grid, self.grid.buses.in_service
        voltage = phasors(self.vm_pu, np.radians(self.va_deg))[:, buses]
        ends = np.zeros((2, len(voltage), len(grid.branches.number)), complex)
        ends[:, :, grid.branches.in_service] = branch_power(grid.live, voltage)
        if self._closed is not None:
            ends *= self._closed
        own = self._rating_mva
        rating = grid.branches.rating if own is None else own / grid.base_mva
        loading = 100 * np.abs(ends).max(axis=0) / rating
        start, end = ends * grid.base_mva
        return Flows(start.real, start.imag, end.real, end.imag, loading)
