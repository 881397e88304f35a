"""The power flow after an outage as pandapower finds it, with the elements taken out."""

import warnings

import networkx
import numpy as np
import pandapower
from pandapower.converter.pypower import from_ppc

from benchmarks.judge import matpower_tables, rebuilt_case
from opfcore.problem.check import branch_power


class Reference:
    """One answer of a dispatch. It follows the rules of docs/security.md by its own arithmetic."""

    def __init__(self, dispatch, snapshots, row=0):
        self.case = case = rebuilt_case(dispatch.grid, snapshots, dispatch, row)
        self.p, self.vm = dispatch.p_mw[row], dispatch.vm_pu[row]
        self.va, base = dispatch.va_deg[row], case.base_mva
        bus, branch = matpower_tables(case)
        bus[:, 1], bus[:, 9] = np.where(case.buses.in_service, 1, 4), 100
        tables = {"baseMVA": base, "bus": bus[:, :13], "branch": branch[:, :13]}
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            self.net = from_ppc(tables | {"gen": np.zeros((0, 21))})
        every = np.arange(case.bus_count)
        pandapower.create_loads(self.net, every, base * case.buses.p_load, base * case.buses.q_load)
        pandapower.create_gens(self.net, every, 0.0, self.vm)
        pandapower.create_sgens(self.net, every, 0.0)

    def pieces(self, opened=()):
        """Return the sets of buses that hang together."""
        branches, graph = self.case.branches, networkx.MultiGraph()
        graph.add_nodes_from(np.flatnonzero(self.case.buses.in_service))
        closed = np.setdiff1d(np.flatnonzero(branches.in_service), opened)
        graph.add_edges_from(zip(branches.from_bus[closed], branches.to_bus[closed], strict=True))
        return list(networkx.connected_components(graph))

    def after(self, opened=(), lost=()):
        """Return the MVA at each branch's fuller end, the voltages, and the buses at a Q limit."""
        case, net, units, base = self.case, self.net, self.case.generators, self.case.base_mva
        closed, on = case.branches.in_service.copy(), units.in_service.copy()
        closed[list(opened)], on[list(lost)] = False, False
        lit = np.zeros(case.bus_count, bool)
        for island in self.pieces():
            lit[list(max((p for p in self.pieces(opened) if p <= island), key=len))] = True
        net.bus["in_service"] = lit
        closed &= lit[case.branches.from_bus]
        on &= lit[units.bus]
        for (element, kind), status in zip(
            net._from_ppc_lookups["branch"].values, closed, strict=True
        ):
            net[kind].at[int(element), "in_service"] = status

        def by_bus(values):
            return np.bincount(units.bus[on], values[on], case.bus_count)

        p, slack = self.p.copy(), np.zeros(case.bus_count, bool)
        for piece in self.pieces():
            inside = np.isin(units.bus, list(piece))
            dark = [bus for bus in piece if not lit[bus]]
            needed = self.p[inside & ~on].sum() - base * case.buses.p_load[dark].sum()
            to = base * (units.p_max if needed >= 0 else units.p_min)
            room = (to - self.p) * (on & inside)
            p += room * min(needed / room.sum(), 1)
            capacity = by_bus(units.p_max) + 1e6 * case.buses.is_reference
            slack[max(units.bus[on & inside], key=lambda bus: capacity[bus])] = True
        least, most = base * by_bus(units.q_min), base * by_bus(units.q_max)
        limit = np.where(most > least, np.nan, most)
        for _ in range(30):
            holds = np.isnan(limit)
            assert holds[slack].all(), "pandapower's slack has no reactive limits"
            net.gen["in_service"], net.gen["slack"], net.gen["p_mw"] = holds, slack, by_bus(p)
            net.sgen["in_service"], net.sgen["p_mw"] = ~holds, by_bus(p)
            net.sgen["q_mvar"] = np.nan_to_num(limit)
            pandapower.runpp(net, init="dc", trafo_model="pi", tolerance_mva=1e-7, numba=False)
            q, vm = net.res_gen.q_mvar.to_numpy(), net.res_bus.vm_pu.to_numpy()
            passed = holds & ((q > most + 1e-6) | (q < least - 1e-6))
            freed = (most > least) & np.where(limit == most, vm > self.vm, limit == least)
            freed &= (limit == most) | (vm < self.vm)
            if not (passed | freed).any():
                break
            limit = np.where(passed, q.clip(least, most), np.where(freed, np.nan, limit))
        voltage = vm * np.exp(1j * np.radians(net.res_bus.va_degree.to_numpy()))
        flow = base * np.abs(branch_power(case, np.nan_to_num(voltage)[None])).max(axis=0)[0]
        return flow * closed, vm, np.flatnonzero(~holds & (most > least))
