"""Every branch outage of a case's optimum, against lightsim2grid's fastest way, on one core."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import version

import numpy as np

from benchmarks.lightsim import SOLVERS, OutageSweep
from benchmarks.record import Row, arguments, one_core, record, seconds
from opfcore.arrays import take
from opfcore.formats.grids import read_grid
from opfcore.inputs.contingencies.read import read_contingencies
from opfcore.powerflow.controls import BusTypes, ControlLayout
from opfcore.problem.check import BALANCE_TOLERANCE, phasors
from opfcore.problem.conditions import Conditions
from opfcore.problem.contingencies import Security
from opfcore.security.analysis import AfterOutages, Analysis
from opfcore.security.outage_list import OutageList
from opfcore.solvers.catalog import solver_for

GRIDS = ("case1354pegase", "case_ACTIVSg2000")
ROUNDS = 3


def compare(source: str) -> Row:
    """Try each of its solvers on all the outages, and then time the fastest and ours in turns."""
    grid = read_grid(source)
    live, security = grid.live, Security(read_contingencies("all", grid))
    conditions = Conditions.nominal(live)
    point = take(solver_for("auto", live).solve(conditions).point, 0)

    def ours(limited: bool = False, states: bool = False) -> tuple[Analysis, AfterOutages]:
        """Find the outages that split the grid, factorise, solve, and look at every limit.

        Only if `limited` are those solved too: lightsim2grid has no rule for what they cut off.
        """
        analysis = Analysis(OutageList(live, security), conditions[0], point, limited)
        chosen = np.flatnonzero(analysis.opens_branch & (limited | ~analysis.splits))
        moves = np.zeros((len(chosen), 2 * live.bus_count)) if states else None
        return analysis, analysis.solve(chosen, moves=moves)

    analysis, after = ours(states=True)
    solved, opened = ~np.isnan(after.loading), analysis.opens[after.outage].indices
    at_optimum = replace(
        live,
        buses=replace(live.buses, vm=point.vm, va=point.va),
        generators=replace(live.generators, p=point.p, q=point.q),
    )
    slack_units = np.argmax(live.generators.bus == after.slack[0][:, None], axis=1)
    layout = ControlLayout(at_optimum, BusTypes(slack_units, np.empty(0, int)))
    sweeps = {name: OutageSweep(layout, name, opened) for name in SOLVERS}
    trials = {name: seconds(partial(s.solve, BALANCE_TOLERANCE)) for name, s in sweeps.items()}
    converged = {name: sweep.voltages().all(axis=1) for name, sweep in sweeps.items()}
    fastest = min(trials, key=trials.__getitem__)
    theirs = partial(sweeps[fastest].solve, BALANCE_TOLERANCE)
    rounds = np.array(
        [
            [seconds(theirs), seconds(ours), seconds(lambda: ours(limited=True))]
            for _ in range(ROUNDS)
        ]
    )
    polar = after.states.reshape(len(solved), -1, 2)[:, analysis.network[0].place]
    difference = np.abs(sweeps[fastest].voltages() - phasors(polar[..., 1], polar[..., 0]))
    their_ms, our_ms, limited_ms = 1e3 * np.median(rounds, axis=0)
    return {
        "grid": grid.name,
        "outages": len(solved),
        "splitting": int(analysis.splits.sum()),
        "unsolved": int(np.sum(~solved)),
        "their_unsolved": int(np.sum(~converged[fastest])),
        "their_least_unsolved": min(int(np.sum(~marks)) for marks in converged.values()),
        "ours_ms": float(our_ms),
        "lightsim2grid_ms": float(their_ms),
        "speedup": float(np.median(rounds[:, 0] / rounds[:, 1])),
        "with_q_limits_ms": float(limited_ms),
        "voltage_difference_pu": float(difference[solved & converged[fastest]].max()),
        "fastest_mode": fastest,
        "lightsim2grid": version("lightsim2grid"),
    }


def main(argv: Sequence[str] | None = None) -> None:
    """Write the table `contingencies`."""
    options = arguments(__doc__, GRIDS).parse_args(argv)
    with one_core():
        record(options.out, "contingencies", [compare(source) for source in options.grids])


if __name__ == "__main__":
    main()
