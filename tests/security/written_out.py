"""The secure optimum as a textbook has it: one programme with a network for each outage."""

import casadi
import numpy as np
from pandapower.pypower.makeYbus import makeYbus

from benchmarks.judge import matpower_tables


def written_out_optimum(grid, outages, factor, price):
    """Return IPOPT's cost and nodal prices, and the MVA by which the worst limit gives way.

    `outages` are lists of branch rows. Each bus has one unit at most, with a quadratic cost. After
    an outage the units keep P and V, but for the reference's P, and have no reactive limits.
    The others share what a bus that is left with no branch gave or took, by their room.
    """
    buses, units, branches, base = grid.buses, grid.generators, grid.branches, grid.base_mva
    problem, count, paid, excesses = casadi.Opti(), grid.bus_count, 0, []
    reference, rated = np.flatnonzero(buses.is_reference)[0], np.isfinite(branches.rating)

    def network(opened):
        bus, branch = matpower_tables(grid)
        branch[opened, 10] = 0
        vm, va = problem.variable(count), problem.variable(count)
        problem.set_initial(vm, 1)
        problem.subject_to(va[reference] == 0)
        e, f = vm * casadi.cos(va), vm * casadi.sin(va)

        def power(y, at):
            g, b = (casadi.sparsify(casadi.DM(part)) for part in (y.real, y.imag))
            real, imaginary = g @ e - b @ f, b @ e + g @ f
            return e[at] * real + f[at] * imaginary, f[at] * real - e[at] * imaginary

        y_bus, y_from, y_to = (y.toarray() for y in makeYbus(base, bus, branch))
        ends = (
            power(y_from[rated], branches.from_bus[rated]),
            power(y_to[rated], branches.to_bus[rated]),
        )
        return vm, *power(y_bus, np.arange(count)), [p**2 + q**2 for p, q in ends]

    p, q = problem.variable(len(units.bus)), problem.variable(len(units.bus))
    at_bus, (vm, p_out, q_out, squares) = np.eye(count)[:, units.bus], network([])
    balance = p_out - at_bus @ p == -buses.p_load
    problem.subject_to([balance, q_out - at_bus @ q == -buses.q_load])
    for value, least, most in (
        (p, units.p_min, units.p_max),
        (q, units.q_min, units.q_max),
        (vm, buses.vm_min, buses.vm_max),
    ):
        problem.subject_to(problem.bounded(least, value, most))
    problem.subject_to([square <= branches.rating[rated] ** 2 for square in squares])

    limit = factor * branches.rating[rated]
    for opened in outages:
        vm_after, p_after, q_after, squares = network(opened)
        lit = np.union1d(np.delete(branches.from_bus, opened), np.delete(branches.to_bus, opened))
        assert reference in lit
        dark, change = np.setdiff1d(np.arange(count), lit), 0
        if len(dark):
            loses_unit = np.isin(units.bus, dark)
            room = (units.p_max - p if loses_unit.any() else p - units.p_min) * ~loses_unit
            change = at_bus @ room / casadi.sum1(room) * casadi.sum1(p_out[dark])
            problem.subject_to(vm_after[dark] == 1)
        others, loads = np.setdiff1d(lit, reference), np.setdiff1d(lit, units.bus)
        problem.subject_to((p_after - p_out - change)[others] == 0)
        held = np.intersect1d(lit, units.bus)
        problem.subject_to([(q_after - q_out)[loads] == 0, (vm_after - vm)[held] == 0])
        for square in squares:
            excesses.append(excess := problem.variable(len(limit)))
            problem.subject_to([excess >= 0, (square - limit**2) / (2 * limit) <= excess])
            paid += price * base / 2 * casadi.sum1(excess)
    terms = grid.costs.polynomial
    cost = casadi.sum1(terms[:, 0] + terms[:, 1] * p + terms[:, 2] * p**2)
    problem.minimize(cost + paid)
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-9})
    found = problem.solve()
    lmp = found.value(problem.lam_g)[1 : 1 + count] / base
    return found.value(cost), lmp, base * found.value(casadi.vertcat(*excesses)).max()
