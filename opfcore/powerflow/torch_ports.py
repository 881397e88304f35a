"""The powers at a grid's ports, the quantities made of them, and their derivatives, in torch.

`polar` is (buses, 2, batch): angles and magnitudes, with the buses numbered as in `Topology`.
"""

import numpy as np
import torch
from torch import Tensor

from opfcore.arrays import Ints
from opfcore.kernels.torch_lu import indices
from opfcore.powerflow.monitored import (
    ANGLE,
    ANGLE_DIFFERENCE,
    FROM_FLOW,
    PV_Q,
    SLACK_P,
    TO_FLOW,
    VOLTAGE,
    Monitored,
)
from opfcore.powerflow.topology import Topology


class Ports:
    """Some of the topology's ports. Each of their entries adds a term to its port's power.

    A term depends on two buses, so its derivatives are two rows: all those by the port's own bus,
    then all those by the entry's column. They are complex, as (rows, angle or magnitude, lanes).
    """

    def __init__(self, topology: Topology, ports: Ints, device: torch.device) -> None:
        self._count = len(ports)
        starts = topology.starts.astype(np.int64)
        widths = np.diff(starts)[ports]
        port = np.repeat(np.arange(len(ports)), widths)
        entry = np.arange(len(port)) + (starts[ports] - np.cumsum(widths) + widths)[port]
        self.port = indices(np.tile(port, 2), device)  # by row
        self.bus = indices(
            np.concatenate([topology.bus[ports][port], topology.columns[entry]]), device
        )
        self._conjugate = torch.from_numpy((topology.g - 1j * topology.b)[entry, None]).to(device)

    def power(self, polar: Tensor) -> Tensor:
        """Return the complex power into each port, as (ports, batch)."""
        terms = self._terms(polar)
        total = terms.new_zeros(self._count, terms.shape[1])
        return total.index_add_(0, self.port[: len(terms)], terms)

    def derivatives(self, polar: Tensor) -> Tensor:
        """Return the terms' exact derivatives."""
        terms = self._terms(polar)
        here, there = self._ends(polar[:, 1])
        return _rows(terms, terms / here, terms / there)

    def linearised_derivatives(self, polar: Tensor, typical_vm: Tensor) -> Tensor:
        """Return them under the paper's assumptions A1 and A2. `typical_vm` is (buses, 1)."""
        here, there = self._ends(polar)
        typical_here, typical_there = self._ends(typical_vm)
        turn = 1j * (here[:, 0] - there[:, 0])
        by_here = (there[:, 1] + typical_there * turn) * self._conjugate
        by_there = (here[:, 1] + typical_here * turn) * self._conjugate
        return _rows(typical_here * by_here, by_here, by_there)

    def add_gradient(self, total: Tensor, derivatives: Tensor, weights: Tensor) -> None:
        """Add the gradient of the ports' P and Q, weighted by the two parts of `weights`."""
        total.index_add_(0, self.bus, (derivatives * weights[self.port, None].conj()).real)

    def _terms(self, polar: Tensor) -> Tensor:
        here, there = self._ends(torch.polar(polar[:, 1], polar[:, 0]))
        return here * there.conj() * self._conjugate

    def _ends(self, by_bus: Tensor) -> tuple[Tensor, ...]:
        return by_bus[self.bus].tensor_split(2)


def _rows(terms: Tensor, by_here: Tensor, by_there: Tensor) -> Tensor:
    turning = 1j * terms
    return torch.stack([torch.cat([turning, -turning]), torch.cat([by_here, by_there])], dim=1)


class TorchMonitored:
    """A list of quantities on a device. Some measure a port's power, and the rest the state."""

    def __init__(self, topology: Topology, monitored: Monitored, device: torch.device) -> None:
        kind, count = monitored.kind, len(topology.place)
        port = count + monitored.index + (kind == TO_FLOW) * ((len(topology.bus) - count) // 2)
        port[kind < FROM_FLOW] = topology.place[monitored.index[kind < FROM_FLOW]]
        of_state = np.isin(kind, (VOLTAGE, ANGLE, ANGLE_DIFFERENCE))
        self._count = len(monitored)

        # A quantity of the state is one row of it, and a difference takes another row away.
        differences = np.flatnonzero(kind == ANGLE_DIFFERENCE)
        near = 2 * topology.bus[port[of_state]] + (kind[of_state] == VOLTAGE)
        far = 2 * topology.columns[topology.starts[port[differences]] + 1]
        self._state_rows = indices(np.concatenate([near, far]), device)
        self._of_state = indices(np.concatenate([np.flatnonzero(of_state), differences]), device)
        self._sign = indices(np.repeat([1, -1], [len(near), len(far)]), device)[:, None]

        self.ports = Ports(topology, port[~of_state], device)
        self._of_power = indices(np.flatnonzero(~of_state), device)
        self._is_flow = torch.from_numpy(monitored.is_flow[~of_state, None]).to(device)
        part = np.where(kind[~of_state, None] == PV_Q, 1j, 1)
        self._part = torch.from_numpy(part).to(device)

        outputs = np.flatnonzero(np.isin(kind, (SLACK_P, PV_Q)))
        self._outputs = indices(outputs, device)
        self._output_rows = indices(2 * port[outputs] + (kind[outputs] == PV_Q), device)

    def read(self, polar: Tensor, injection: Tensor) -> tuple[Tensor, Tensor]:
        """Return the (quantities, batch) values, and the direction of each port's power in them."""
        power = self.ports.power(polar)
        direction = torch.where(self._is_flow, power.sgn(), self._part)
        values = polar.new_zeros(self._count, polar.shape[2])
        values[self._of_power] = (power * direction.conj()).real
        values.index_add_(0, self._outputs, injection.flatten(0, 1)[self._output_rows], alpha=-1)
        values.index_add_(0, self._of_state, polar.flatten(0, 1)[self._state_rows] * self._sign)
        return values, direction

    def pull_back(
        self, polar: Tensor, derivatives: Tensor, direction: Tensor, weights: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the gradient of the weighted values by the state, and by the injections."""
        by_state, by_injection = polar.new_zeros(2, *polar.shape)
        by_state.flatten(0, 1).index_add_(0, self._state_rows, weights[self._of_state] * self._sign)
        self.ports.add_gradient(by_state, derivatives, direction * weights[self._of_power])
        by_injection.flatten(0, 1).index_add_(0, self._output_rows, -weights[self._outputs])
        return by_state, by_injection
