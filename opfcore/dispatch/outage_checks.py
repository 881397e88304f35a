"""What the outages do to the answers of a dispatch, as those come in."""

from dataclasses import replace
from typing import Any

import numpy as np

from opfcore.dispatch.constraints import Constraints, constraints_after_outages
from opfcore.grid.model import Grid
from opfcore.problem.contingencies import Security
from opfcore.security.outage_list import OutageList
from opfcore.security.pairs import Pairs
from opfcore.security.rounds import Secured
from opfcore.security.verdict import Verdict
from opfcore.security.violations import Violations
from opfcore.security.watch import worst_new


class OutageChecks:
    """`verdicts` has the rows whose present answer has been checked."""

    def __init__(self, live: Grid, security: Security) -> None:
        self.listed = OutageList(live, security)
        self.verdicts: dict[int, Verdict] = {}
        self.known = Pairs.among()  # those that a model has learned to heed

    def expected(self, row: int) -> Pairs:
        """Return the pairs that are likely to matter to a row's secure optimum."""
        if row not in self.verdicts:
            return self.known
        return Pairs.among(self.known, worst_new(self.verdicts[row].flows, self.known))

    def keep(self, row: int, secured: Secured) -> Constraints:
        """Take the last check of a secure optimum, and return its limits after outages."""
        self.verdicts[row] = secured.verdict
        return constraints_after_outages(self.listed, secured, row)

    def fields(self, count: int) -> dict[str, Any]:
        """Return those of a `Dispatch` of so many rows."""
        secure, worst, parts = np.zeros(count, bool), np.full(count, np.nan), []
        for row, verdict in self.verdicts.items():
            secure[row], worst[row] = verdict.secure, verdict.worst_percent
            parts.append(replace(verdict.violations, snapshot=verdict.violations.snapshot + row))
        broken = Violations.gathered(parts)
        return {"secure": secure, "worst_contingency_percent": worst, "contingencies": broken}
