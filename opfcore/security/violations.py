"""What the outages break, in the user's units."""

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Floats, Ints, Texts, join, take


@dataclass(frozen=True, eq=False)
class Violations:
    """One row for each limit that an outage breaks, and for each outage that has no answer.

    | `kind`   | `element`                | `limit` | `value`                             |
    | flow     | the branch               | MVA     | MVA, at its more loaded end         |
    | voltage  | the bus                  | p.u.    | p.u.                                |
    | balance  | the slack bus            | 0       | MW that the other units cannot give |
    | islanded | the first bus cut off    | NaN     | MW of load that is cut off          |
    | tripped  | a unit that is cut off   | NaN     | MW that it gave                     |
    | diverged | a bus of a lost element  | NaN     | NaN                                 |
    """

    snapshot: Ints  # its row in the dispatch
    contingency: Texts
    kind: Texts
    element: Ints  # the user's number
    limit: Floats
    value: Floats

    @classmethod
    def gathered(cls, parts: list["Violations"]) -> "Violations":
        """Join some, in the order of the snapshots."""
        whole, number, text = (np.empty(0, kind) for kind in (int, float, str))
        joined = join([cls(whole, text, text, whole, number, number), *parts])
        return take(joined, np.argsort(joined.snapshot, kind="stable"))
