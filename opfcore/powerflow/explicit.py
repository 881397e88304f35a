"""The forward AC equations in torch: from every bus's voltage to outputs, flows and mismatch."""

import numpy as np
import torch
from torch import Tensor

from opfcore.grid.admittance import branch_admittance
from opfcore.powerflow import monitored
from opfcore.powerflow.controls import ControlLayout

# Stands in for an infinite active limit when a bus's output is shared out, in p.u.
_NO_LIMIT = 1e4


class ExplicitEquations:
    """Needs no power flow, so autograd differentiates it. All tensors are float64, in p.u."""

    def __init__(self, layout: ControlLayout, limits: monitored.Monitored) -> None:
        grid = layout.grid
        buses, units, branches = grid.buses, grid.generators, grid.branches
        self._from, self._to = torch.tensor(branches.from_bus), torch.tensor(branches.to_bus)
        self._admittance = [torch.tensor(entry) for entry in branch_admittance(grid)]
        self._shunt = torch.tensor(buses.g_shunt - 1j * buses.b_shunt)
        self._fixed = torch.tensor(np.stack([buses.p_fixed, buses.q_fixed]))

        least, most = np.clip([units.p_min, units.p_max], -_NO_LIMIT, _NO_LIMIT)
        width = layout.by_bus(most - least)
        self._unit_bus, self._least = torch.tensor(units.bus), torch.tensor(least)
        self._least_by_bus = torch.tensor(layout.by_bus(least))
        self._share = torch.tensor((most - least) / np.maximum(width[units.bus], 1e-300))
        has_unit = np.isin(np.arange(grid.bus_count), units.bus)
        self._unsupplied = torch.tensor(np.stack([width == 0, ~has_unit]))

        self._slacks = torch.tensor(layout.bus_types.slack_units)
        self._kinds, self._places = zip(
            *(
                (kind, torch.tensor(limits.index[limits.kind == kind]))
                for kind in dict.fromkeys(limits.kind.tolist())
            ),
            strict=True,
        )

    def __call__(self, vm: Tensor, va: Tensor, loads: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return each unit's active output, the limited quantities, and the mismatch by bus."""
        voltage = torch.complex(vm * va.cos(), vm * va.sin())
        start, end = voltage.index_select(1, self._from), voltage.index_select(1, self._to)
        ff, ft, tf, tt = self._admittance
        at_from, at_to = (
            start * (ff * start + ft * end).conj(),
            end * (tf * start + tt * end).conj(),
        )
        leaving = (vm.square() * self._shunt).index_add(1, self._from, at_from)
        leaving = leaving.index_add(1, self._to, at_to)
        needed = torch.stack([leaving.real, leaving.imag], dim=1) + loads - self._fixed
        p_spare, q = needed[:, 0] - self._least_by_bus, needed[:, 1]
        p = self._least + self._share * p_spare.index_select(1, self._unit_bus)

        def measure(kind: int, place: Tensor) -> Tensor:
            if kind == monitored.SLACK_P:
                return p[:, self._slacks]
            if kind in (monitored.PV_Q, monitored.VOLTAGE):
                return (q if kind == monitored.PV_Q else vm).index_select(1, place)
            if kind == monitored.ANGLE_DIFFERENCE:
                return va.index_select(1, self._from[place]) - va.index_select(1, self._to[place])
            power = (at_from if kind == monitored.FROM_FLOW else at_to).index_select(1, place)
            return (power.real.square() + power.imag.square() + 1e-30).sqrt()

        values = torch.cat(list(map(measure, self._kinds, self._places)), dim=1)
        return p, values, -torch.stack([p_spare, q], dim=1) * self._unsupplied
