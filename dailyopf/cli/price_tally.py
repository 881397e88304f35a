"""The prices of a whole `solve`, in two lines."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from opfcore.arrays import Floats
from opfcore.dispatch.result import Dispatch


@dataclass
class PriceTally:
    """The range of the nodal prices, and what the load pays."""

    lowest: float = np.inf
    highest: float = -np.inf
    paid: float = 0.0
    load: float = 0.0
    binding: Counter[str] = field(default_factory=Counter)  # snapshots, by branch

    def add(self, dispatch: Dispatch, p_mw: Floats) -> None:
        """Count some snapshots in."""
        if dispatch.lmp is None or dispatch.constraints is None:
            return
        priced, limits = np.isfinite(dispatch.lmp), dispatch.constraints
        lmp, load = dispatch.lmp[priced], p_mw[priced].clip(0)
        self.lowest, self.highest = lmp.min(initial=self.lowest), lmp.max(initial=self.highest)
        self.paid, self.load = self.paid + float(lmp @ load), self.load + float(load.sum())
        on_branch = np.isin(limits.kind, ("flow", "angle"))
        # A branch may bind after several outages in one snapshot.
        pairs = zip(limits.snapshot[on_branch], limits.element[on_branch], strict=True)
        self.binding.update(str(branch) for _, branch in dict.fromkeys(pairs))

    def in_words(self) -> dict[str, str]:
        """Return rows for the summary, or none if there are no prices."""
        if self.lowest > self.highest:
            return {}
        mean = f", {self.paid / self.load:,.2f} weighted by load" if self.load else ""
        most = ", ".join(f"{branch} in {count}" for branch, count in self.binding.most_common(3))
        more = f", and {len(self.binding) - 3} more" if len(self.binding) > 3 else ""
        return {
            "Prices a MWh": f"{self.lowest:,.2f} to {self.highest:,.2f}{mean}",
            "Congestion": f"branch {most} of the snapshots{more}" if most else "no branch binds",
        }
