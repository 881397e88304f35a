"""Contingency analysis of one dispatch: a full AC power flow for each outage."""

import math
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from opfcore.arrays import Bools, Complex, Floats, Ints, join
from opfcore.grid.admittance import branch_admittance, bus_admittance
from opfcore.grid.model import Grid
from opfcore.kernels.lanes import LANES
from opfcore.kernels.ordering import minimum_fill_order
from opfcore.kernels.sparse_lu import Pattern, matrix_rows
from opfcore.kernels.threads import run_on_cores
from opfcore.powerflow.tiles import new_coarse_tile, new_tile
from opfcore.powerflow.topology import Topology, bare_topology, with_open_branches
from opfcore.problem.check import BALANCE_TOLERANCE, LIMIT_TOLERANCE, branch_power, phasors
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import OperatingPoint
from opfcore.security.outage_list import OutageList
from opfcore.security.power_flow.chord import new_chord
from opfcore.security.power_flow.equations import Intact, Outages, new_outage_tile
from opfcore.security.power_flow.iteration import Findings, Scratch, Thresholds, solve_outages
from opfcore.security.power_flow.shared import Shared, share_factors
from opfcore.security.unit_response import Response, RunningUnits

NEAR = 0.9  # of an emergency rating: a dispatch that moves a little may overload such a pair
RISE = 0.02  # of the rating. A branch that is nearly full would else pair with every outage.
BUSES_WORTH_A_THREAD = 4000  # times tiles
# Buses times outages in one piece. That bounds the units' tables, and the wait for an interrupt.
WORK_A_PIECE, NEWTON_WORK_A_CALL = 8_000_000, 400_000
NOTES_AT_FIRST = 1 << 18
LOST_UNIT_REACTANCE = 0.02  # p.u.: it only orders the work

_topologies: WeakKeyDictionary[Grid, tuple[Topology, Pattern]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Beyond:
    """Flows or voltages that are past their thresholds, in p.u."""

    outage: Ints  # its number in the list
    element: Ints  # a row of the live branches or buses
    value: Floats


@dataclass(frozen=True, eq=False)
class AfterOutages:
    """The power flows of some outages, of all that they do not cut off."""

    outage: Ints
    loading: Floats  # the highest flow over its emergency rating; NaN if it did not converge
    flows: Beyond
    voltages: Beyond
    slack: Ints  # (outages, islands), like the next
    shortage: Floats
    states: Floats  # in the kernels' order, if they were asked for


class Analysis:
    """One snapshot's dispatch, ready for its outages. Unless `limited`, no unit has a Q limit."""

    def __init__(
        self, listed: OutageList, snapshot: Conditions, point: OperatingPoint, limited: bool = True
    ) -> None:
        grid, self.listed, self.snapshot, self.point = listed.grid, listed, snapshot, point
        self.rating = snapshot.while_closed(listed.ratings(snapshot), np.inf)
        self.opens, self.cuts_off, self.loses = listed.under(snapshot.closed)
        self.units = RunningUnits(snapshot, point, limited)
        self.vm = (
            point.vm if snapshot.energised is None else np.where(snapshot.energised, point.vm, 1)
        )
        self.b_shunt = grid.buses.b_shunt if point.b_shunt is None else point.b_shunt
        ends = np.array(branch_power(grid, phasors(self.vm, point.va)[None]))[:, 0]
        self.ends = snapshot.while_closed(ends, 0)  # the power into each branch, as (2, branches)

    @cached_property
    def opens_branch(self) -> Bools:
        """Which outages open a branch that is closed. Security rests on these."""
        return np.asarray(np.diff(self.opens.indptr) > 0)

    @cached_property
    def splits(self) -> Bools:
        """Which outages split the grid."""
        return np.asarray(np.diff(self.cuts_off.indptr) > 0)

    @cached_property
    def moves_units(self) -> Bools:
        """Which outages lose a unit that is running, or cut off what may have been load."""
        return np.asarray((self.loses @ self.units.on.astype(float) > 0) | self.splits)

    @cached_property
    def injection(self) -> Complex:
        """What each bus gives. It follows from the voltages, so unserved load stays unserved."""
        grid = self.listed.grid
        power = self.vm**2 * (grid.buses.g_shunt - 1j * self.b_shunt)
        np.add.at(power, np.r_[grid.branches.from_bus, grid.branches.to_bus], self.ends.ravel())
        return np.asarray(power)

    def solve(
        self,
        chosen: Ints,
        tolerance: float = BALANCE_TOLERANCE,
        moves: Floats | None = None,
    ) -> AfterOutages:
        """Solve some outages. Note the flows that come near their ratings.

        With `moves`, a guess at how each changes the intact state, the states are kept too.
        """
        states = np.empty((0, 2 * len(self.vm))) if moves is None else self.intact.polar + moves
        pieces = max(math.ceil(len(chosen) * len(self.vm) / WORK_A_PIECE), 1)
        parts = zip(np.array_split(chosen, pieces), np.array_split(states, pieces), strict=True)
        found = [self._solve(some, tolerance, kept) for some, kept in parts]
        return found[0] if pieces == 1 else join(found)

    def _solve(self, chosen: Ints, tolerance: float, kept: Floats) -> AfterOutages:
        outages, response = self.posed(chosen)
        buses, order = self.listed.grid.buses, np.argsort(self.network[0].place)
        margin = np.full(len(order), LIMIT_TOLERANCE)
        if self.snapshot.energised is not None:
            margin[~self.snapshot.energised] = np.inf
        near = np.maximum(NEAR * self.rating, np.abs(self.ends).max(axis=0) + RISE * self.rating)
        thresholds = Thresholds(
            np.minimum(near, self.rating + LIMIT_TOLERANCE),
            self.rating,
            (buses.vm_min - margin)[order],
            (buses.vm_max + margin)[order],
            tolerance,
        )
        found = self._findings(outages, response, thresholds, kept, NOTES_AT_FIRST)
        if found.note_count[0] > len(found.notes):
            found = self._findings(
                outages, response, thresholds, kept, 2 * int(found.note_count[0])
            )
        notes = found.notes[: found.note_count[0]]
        (place, element), value = notes[:, :2].astype(int).T, notes[:, 2]
        is_flow = element >= 0
        return AfterOutages(
            chosen,
            found.loading,
            _in_order(chosen[place[is_flow]], element[is_flow], value[is_flow]),
            _in_order(chosen[place[~is_flow]], order[-1 - element[~is_flow]], value[~is_flow]),
            response.slack[outages.units],
            response.shortage[outages.units],
            kept,
        )

    def posed(self, chosen: Ints) -> tuple[Outages, Response]:
        """Return some outages as the kernels take them."""
        opens, cuts_off = self.opens[chosen], self.cuts_off[chosen]
        with_units, place = self.moves_units[chosen], self.network[0].place
        response = self.units.with_all
        if with_units.any():
            lost = (self.loses[chosen[with_units]] > 0).toarray() & self.units.on
            dropped = (cuts_off[np.flatnonzero(with_units)] @ self._load_by_island).toarray()
            response = self.units.without(*(np.pad(t, [(1, 0), (0, 0)]) for t in (lost, dropped)))
        outages = Outages(
            opens.indptr.astype(int),
            opens.indices.astype(int),
            opens.data,
            cuts_off.indptr.astype(int),
            place[cuts_off.indices].astype(int),
            np.where(with_units, np.cumsum(with_units), 0),
            np.ascontiguousarray(response.change),
            np.ascontiguousarray(response.room),
            place[response.slack],
        )
        return outages, response

    @cached_property
    def _load_by_island(self) -> sparse.csr_array:
        """(buses, islands): all that each bus takes of its units' output, or of the grid's."""
        island, at = self.units.island, self.listed.grid.generators.bus
        load = np.bincount(at, self.point.p * self.units.on, len(island)) - self.injection.real
        return sparse.csr_array((load, (np.arange(len(island)), island)))

    @cached_property
    def network(self) -> tuple[Topology, Pattern]:
        """The admittances of the snapshot's own branches and shunts."""
        grid, closed = self.listed.grid, self.snapshot.closed
        if grid not in _topologies:
            _topologies[grid] = bare_topology(grid, minimum_fill_order(bus_admittance(grid)))
        topology, pattern = _topologies[grid]
        if closed is not None:
            topology = with_open_branches(topology, grid, closed, np.ones(grid.bus_count, bool))
        b, diagonal = topology.b.copy(), np.flatnonzero(topology.blocks < grid.bus_count)
        b[diagonal[topology.place]] += self.b_shunt - grid.buses.b_shunt
        return topology._replace(b=b), pattern

    @cached_property
    def intact(self) -> Intact:
        """The snapshot as the kernels take it."""
        place, units = self.network[0].place, self.units
        order, regulator_of = np.argsort(place), np.full(len(place), -1)
        regulator_of[place[units.regulators]] = np.arange(len(units.regulators))
        polar = np.column_stack([self.point.va, self.vm])[order].ravel()
        return Intact(polar, self.injection[order].view(float), place[units.buses], regulator_of)

    @cached_property
    def _shared(self) -> Shared:
        (topology, pattern), count = self.network, len(self.units.regulators)
        rows, intact = matrix_rows(pattern), self.intact
        shared = Shared(
            np.empty(rows, np.float32),
            np.empty(2 * len(topology.blocks)),
            np.empty((count, count), np.float32),
            np.empty(count),
        )
        none = self.posed(np.empty(0, int))[0]
        none = none._replace(
            starts=np.zeros(2, int), cut_off_starts=np.zeros(2, int), units=np.zeros(1, int)
        )
        tiles = new_outage_tile(intact, count), new_tile(rows), new_coarse_tile(len(intact.polar))
        share_factors(topology, pattern, intact, none, *tiles, shared)
        return shared

    def _findings(
        self,
        outages: Outages,
        response: Response,
        thresholds: Thresholds,
        states: Floats,
        room: int,
    ) -> Findings:
        """Try the chord where it applies, and then Newton's method on all that are left."""
        sizes, loading = np.diff(outages.starts), np.full(len(outages.units), np.nan)
        found = Findings(loading, states, np.zeros(1, int), np.empty((room, 3)))
        order = np.argsort(-self._disturbance(outages), kind="stable")
        same_slack = (response.slack == response.slack[0]).all(axis=1)[outages.units]
        self._run(outages, thresholds, order[((sizes <= 1) & same_slack)[order]], found, False)
        self._run(outages, thresholds, order[np.isnan(loading[order])], found, True)
        return found

    def _disturbance(self, outages: Outages) -> Floats:
        """Guess the angle that each opens up. Those alike take as many steps, and share a tile."""
        grid, opened = self.listed.grid, outages.branch
        ends = np.array([grid.branches.from_bus, grid.branches.to_bus])
        y = np.abs(branch_admittance(grid).ft)
        by_bus = np.bincount(ends.ravel(), np.tile(self.snapshot.while_closed(y, 0), 2))
        detour = (by_bus[ends[:, opened]].min(axis=0) - y[opened]).clip(1e-6)
        angle = np.abs(self.ends[0, opened]) * (1 / y[opened] + 1 / detour)
        sizes = np.diff(outages.starts)
        angle[np.diff(outages.cut_off_starts).repeat(sizes) > 0] = 0  # their flow takes no detour
        of_units = LOST_UNIT_REACTANCE * np.abs(outages.change).max(axis=1)[outages.units]
        of_branches = np.bincount(np.arange(len(sizes)).repeat(sizes), angle, len(sizes))
        return np.asarray(of_units + of_branches)

    def _run(
        self, outages: Outages, thresholds: Thresholds, chosen: Ints, found: Findings, newton: bool
    ) -> None:
        if not len(chosen):
            return
        (topology, pattern), intact, shared = self.network, self.intact, self._shared
        rows, regulators, buses = len(intact.polar), len(shared.stiffness), len(topology.place)
        given = topology, pattern, intact, outages, shared, thresholds

        def take_tiles(_: int, __: int, some: Ints, next_tile: Ints) -> None:
            own = (len(self.rating), rows, matrix_rows(pattern) * newton)
            tiles = new_outage_tile(intact, regulators), new_chord(rows, regulators)
            solve_outages(*given, some, next_tile, *tiles, Scratch(*map(new_tile, own)), found)

        calls = math.ceil(len(chosen) * buses / NEWTON_WORK_A_CALL) if newton else 1
        for some in np.array_split(chosen, calls):
            tiles, worth = math.ceil(len(some) / LANES), math.ceil(BUSES_WORTH_A_THREAD / buses)
            run_on_cores(take_tiles, tiles, worth, some, np.zeros(1, int))


def _in_order(outage: Ints, element: Ints, value: Floats) -> Beyond:
    order = np.lexsort((element, outage))
    return Beyond(outage[order], element[order], value[order])
