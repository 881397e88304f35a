"""What the units' sharing of a loss adds to the derivatives of the flows after an outage."""

import numpy as np

from opfcore.arrays import Floats, Ints
from opfcore.security.analysis import Analysis
from opfcore.security.outage_list import entries
from opfcore.security.pairs import Pairs
from opfcore.security.unit_response import Response


class Sharing:
    """`rows` has each pair's row of the response, and `at_units` its flows' slopes in their P."""

    def __init__(
        self, analysis: Analysis, pairs: Pairs, response: Response, rows: Ints, at_units: Floats
    ) -> None:
        self._analysis, self._outage = analysis, pairs.outage
        self._moved = moved = np.flatnonzero(rows)  # the pairs whose outage moves units
        self._part, self._taken_back = response.part[rows[moved]], response.taken_back[rows[moved]]
        self._at_units = at_units[moved]
        self._shared = np.zeros((len(pairs), 4))  # what sharing one more p.u. adds to each flow
        self._shared[moved] = np.einsum("pij,pj->pi", self._at_units, self._part)

    def add_to(self, factors: Floats, branches: Ints, pair: Ints, term: Ints) -> None:
        """Change (pairs, 4, terms, 4) in place. `pair` and `term` pick the branches that open."""
        analysis, opened = self._analysis, branches[pair, term]
        ends = analysis.listed.grid.branches.from_bus, analysis.listed.grid.branches.to_bus
        dark = [entries(analysis.cuts_off, self._outage[pair], bus[opened]) > 0 for bus in ends]
        # The units make up for what came in from the buses that are cut off.
        inflow = np.column_stack([dark[1] & ~dark[0], dark[0] & ~dark[1]])
        factors[pair, :, term, ::2] -= self._shared[pair, :, None] * inflow[:, None]
        # A unit that moves up has less room, and takes less after the outage. With the loads as
        # they are, that flattens every flow's slope by the share of the room that is used.
        used = np.max(self._taken_back * (self._part > 0), axis=1, initial=0)
        factors[self._moved, :, :, ::2] *= 1 - used[:, None, None, None]

    def gradients(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return those of the weighted flows by bus: in its units' output, and in its injection.

        Load and units count alike at a bus that is cut off, so that has only the second.
        """
        analysis, moved = self._analysis, self._moved
        cuts_off, at = analysis.cuts_off[self._outage], analysis.units.buses
        shared = (weights * self._shared).sum(axis=1)
        own = np.einsum("pi,pij->pj", weights[moved], self._at_units)
        by_pair = self._taken_back * (shared[moved, None] - own)
        by_pair[cuts_off[moved][:, at].nonzero()] = 0
        of_units = np.zeros(len(analysis.vm))
        of_units[at] = by_pair.sum(axis=0)
        return of_units, shared @ cuts_off
