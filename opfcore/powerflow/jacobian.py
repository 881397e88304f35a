"""The derivatives of the ports' powers, exact and linearised, and the factors of the buses'.

Each entry of a port at bus i, in column j, adds the term w = v_i conj(y v_j) to its power. Its
derivatives are three complex numbers, stored as six rows: `a`, where dw/dθ_i = ja = -dw/dθ_j, then
dw/dV_j, then dw/dV_i.
"""

from typing import Any

import numpy as np

from opfcore.arrays import Floats
from opfcore.kernels.lanes import inlined, kernel, load, loop, store
from opfcore.kernels.sparse_lu import Pattern, factorise, matrix_rows
from opfcore.powerflow.topology import Topology


@inlined
def _exact_term(topology: Topology, polar: Floats, voltage: Floats, bus: int, entry: int) -> Any:
    here, there = 2 * bus, 2 * topology.columns[entry]
    e, f = load(voltage, there), load(voltage, there + 1)
    real = topology.g[entry] * e - topology.b[entry] * f
    imaginary = topology.g[entry] * f + topology.b[entry] * e
    e, f = load(voltage, here), load(voltage, here + 1)
    p, q = e * real + f * imaginary, f * real - e * imaginary
    by_there, by_here = 1.0 / load(polar, there + 1), 1.0 / load(polar, here + 1)
    return p, q, p * by_there, q * by_there, p * by_here, q * by_here


@inlined
def _add_term(topology: Topology, matrix: Floats, bus: int, entry: int, term: Any) -> None:
    """Add a term's derivatives to the blocks [[dP/dθ, dP/dV], [dQ/dθ, dQ/dV]] that it touches."""
    free, there = topology.free, 2 * topology.columns[entry]
    has_p, has_q = free[2 * bus], free[2 * bus + 1]
    at = 4 * topology.blocks[entry]
    store(matrix, at, load(matrix, at) + term[1] * (has_p * free[there]))
    store(matrix, at + 1, load(matrix, at + 1) + term[2] * (has_p * free[there + 1]))
    store(matrix, at + 2, load(matrix, at + 2) - term[0] * (has_q * free[there]))
    store(matrix, at + 3, load(matrix, at + 3) + term[3] * (has_q * free[there + 1]))
    at = 4 * bus
    store(matrix, at, load(matrix, at) - term[1] * has_p)
    store(matrix, at + 1, load(matrix, at + 1) + term[4] * (has_p * has_q))
    store(matrix, at + 2, load(matrix, at + 2) + term[0] * (has_p * has_q))
    store(matrix, at + 3, load(matrix, at + 3) + term[5] * has_q)


@loop
def _clear(topology: Topology, matrix: Floats) -> None:
    """Zero the matrix, but for a 1 on the diagonal where the unknown is given."""
    for row in range(len(matrix)):
        store(matrix, row, 0.0)
    for bus in range(len(topology.place)):
        store(matrix, 4 * bus, 1.0 - topology.free[2 * bus])
        store(matrix, 4 * bus + 3, 1.0 - topology.free[2 * bus + 1])


@loop
def factor_each_lane(
    topology: Topology, pattern: Pattern, polar: Floats, voltage: Floats, matrix: Floats
) -> None:
    """Fill the tile `matrix` with the factors of each lane's own Jacobian."""
    assemble_each_lane(topology, polar, voltage, matrix)
    factorise(pattern, matrix)


@loop
def assemble_each_lane(topology: Topology, polar: Floats, voltage: Floats, matrix: Floats) -> None:
    """Fill the tile `matrix` with each lane's own Jacobian."""
    _clear(topology, matrix)
    for bus in range(len(topology.place)):
        for entry in range(topology.starts[bus], topology.starts[bus + 1]):
            _add_term(
                topology, matrix, bus, entry, _exact_term(topology, polar, voltage, bus, entry)
            )


@kernel
def shared_factors(topology: Topology, pattern: Pattern, terms: Floats, decoupled: bool) -> Floats:
    """Return the factors of one Jacobian; if `decoupled`, of its P-θ and Q-V blocks alone."""
    matrix = np.empty(matrix_rows(pattern))
    _assemble(topology, terms, matrix)
    if decoupled:
        for at in range(0, len(matrix), 4):
            matrix[at + 1] = matrix[at + 2] = 0.0
    factorise(pattern, matrix)
    return matrix


@loop
def _assemble(topology: Topology, terms: Floats, matrix: Floats) -> None:
    _clear(topology, matrix)
    for bus in range(len(topology.place)):
        for entry in range(topology.starts[bus], topology.starts[bus + 1]):
            _add_term(topology, matrix, bus, entry, stored_term(terms, entry))


@inlined
def stored_term(terms: Floats, entry: int) -> Any:
    """Return the six numbers of an entry."""
    at = 6 * entry
    return terms[at], terms[at + 1], terms[at + 2], terms[at + 3], terms[at + 4], terms[at + 5]


@kernel
def exact_terms(topology: Topology, state: Floats, ports: int) -> Floats:
    """Return the terms of the first `ports` ports at one state."""
    count = len(topology.place)
    polar, voltage = np.empty(2 * count), np.empty(2 * count)
    for bus, place in enumerate(topology.place):
        va, vm = state[bus], state[count + bus]
        polar[2 * place], polar[2 * place + 1] = va, vm
        voltage[2 * place], voltage[2 * place + 1] = vm * np.cos(va), vm * np.sin(va)
    terms = np.empty(6 * topology.starts[ports])
    _fill_exact(topology, polar, voltage, ports, terms)
    return terms


@loop
def _fill_exact(
    topology: Topology, polar: Floats, voltage: Floats, ports: int, terms: Floats
) -> None:
    for port in range(ports):
        for entry in range(topology.starts[port], topology.starts[port + 1]):
            term = _exact_term(topology, polar, voltage, topology.bus[port], entry)
            for part in range(6):
                terms[6 * entry + part] = term[part]


def linearised_terms(topology: Topology, state: Floats, typical_vm: Floats) -> Floats:
    """Return every port's terms at one state under the paper's assumptions A1 and A2.

    Angle differences are small, and a magnitude that multiplies another variable is replaced by
    its typical value, so that the terms are linear in the state.
    """
    bus = np.argsort(topology.place)
    here, there = bus[np.repeat(topology.bus, np.diff(topology.starts))], bus[topology.columns]
    va, vm = np.split(state, 2)
    turn = 1j * (va[here] - va[there])
    parts = [
        typical_vm[here] * (vm[there] + typical_vm[there] * turn),
        vm[here] + typical_vm[here] * turn,
        vm[there] + typical_vm[there] * turn,
    ]
    terms = np.stack(parts, axis=1) * (topology.g - 1j * topology.b)[:, None]
    return np.asarray(terms.view(float).ravel())
