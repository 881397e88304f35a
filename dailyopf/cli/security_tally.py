"""What the contingencies of a whole `solve` came to."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict, dataclass, field

import numpy as np

from opfcore.arrays import take
from opfcore.dispatch.result import Dispatch
from opfcore.problem.contingencies import Security
from opfcore.problem.status import Status
from opfcore.security.violations import Violations

# What one outage does, and what several do, by the kind of its rows.
_EFFECTS = {
    "flow": ("overloads a branch", "overload a branch"),
    "voltage": ("breaks a voltage limit", "break a voltage limit"),
    "balance": ("cannot be balanced", "cannot be balanced"),
    "islanded": ("splits the grid", "split the grid"),
    "tripped": ("cuts off a unit", "cut off a unit"),
    "diverged": ("has no power flow", "have no power flow"),
}
_CUT_OFF = {"tripped": "generation", "islanded": "load"}


@dataclass(frozen=True)
class WorstLoading:
    """The highest loading after a branch outage. Only an overload names its outage and branch."""

    percent: float
    timestamp: str | None
    contingency: str | None = None
    branch: int | None = None

    def in_words(self) -> str:
        """Return it for the summary."""
        if not self.percent:
            return "none, since no branch with a rating carries a flow"
        where = f", on branch {self.branch} after {self.contingency}" if self.contingency else ""
        when = f", at {self.timestamp}" if self.timestamp else ""
        return f"{self.percent:.1f}% of the emergency rating{where}{when}"


@dataclass
class SecurityTally:
    """How many snapshots are secure, and which outages break something in any of them."""

    outages: int = 0  # of the longest list, if days have their own
    unit_outages: int = 0  # those of them that open no branch
    snapshots: int = 0
    secure: int = 0
    worst: WorstLoading | None = None
    most_cut_off: dict[str, tuple[float, str]] = field(default_factory=dict)  # MW, and by which
    first_reason: str | None = None  # of a dispatch that could not be secured
    names: defaultdict[str, set[str]] = field(default_factory=lambda: defaultdict(set))  # by kind
    branch_names: set[str] = field(default_factory=set)  # of the outages that open a branch

    def add(
        self, dispatch: Dispatch, security: Security, when: Callable[[int], str | None]
    ) -> None:
        """Count some snapshots in. `when` gives the time of a row."""
        broken, percent = dispatch.contingencies, dispatch.worst_contingency_percent
        if broken is None or percent is None or dispatch.secure is None:
            return
        listed = security.contingencies
        if listed.count > self.outages:
            self.outages = listed.count
            self.unit_outages = listed.count - len(np.unique(listed.branch_in))
        if listed.name is not None:
            self.branch_names.update(listed.name[listed.branch_in].tolist())
        self.snapshots += len(percent)
        self.secure += int(dispatch.secure.sum())
        for kind in _EFFECTS:
            self.names[kind].update(broken.contingency[broken.kind == kind].tolist())
        for kind, what in _CUT_OFF.items():
            most = max(_greatest_total(broken, kind), self.most_cut_off.get(what, (0.0, "")))
            if most[0] > 0:
                self.most_cut_off[what] = most
        if not np.isnan(percent).all():
            row = int(np.nanargmax(percent))
            if self.worst is None or percent[row] > self.worst.percent:
                named = _overload_of(broken, row, percent[row])
                self.worst = WorstLoading(float(percent[row]), when(row), *named)
        if security.secure and self.first_reason is None:
            answered = ~np.isin(dispatch.status, (Status.FAILED, Status.RELAXED))
            for row in np.flatnonzero(answered & ~dispatch.secure & (dispatch.reason != ""))[:1]:
                reason = dispatch.reason[row].removeprefix("not secure: ")
                self.first_reason = ": ".join(filter(None, [when(row), reason]))

    def as_json(self) -> dict[str, object]:
        """Return the part of the result, or nothing if no contingencies were checked."""
        if not self.snapshots:
            return {}
        found = {
            "secure": self.secure,
            "not_secure": self.snapshots - self.secure,
            "worst": self.worst and asdict(self.worst),
            "outages": self.outages,
            "most_cut_off": {
                what: {"mw": mw, "contingency": name}
                for what, (mw, name) in self.most_cut_off.items()
            },
            "outages_by_kind": {kind: len(self.names[kind]) for kind in _EFFECTS},
        }
        return {"security": found}

    def in_words(self) -> dict[str, str]:
        """Return rows for the summary, or none if no contingencies were checked."""
        if not self.snapshots:
            return {}
        rest = self.snapshots - self.secure
        of_branches, of_units = self.outages - self.unit_outages, self.unit_outages
        rows = {
            "Secure": f"{self.secure} of {self.snapshots}" + f"; {rest} NOT secure" * bool(rest),
            "First not secure": self.first_reason,
            "Worst loading": self.worst and self.worst.in_words(),
            "Branch outages": of_branches
            and f"{of_branches:,} checked{self._effects(branches=True)}",
            "Most cut off": "; ".join(
                f"{mw:,.1f} MW of {what}, by {name}"
                for what, (mw, name) in self.most_cut_off.items()
            ),
            "Unit outages": of_units
            and f"{of_units:,} checked, and no part of being secure{self._effects(branches=False)}",
        }
        return {name: str(text) for name, text in rows.items() if text}

    def _effects(self, *, branches: bool) -> str:
        effects = []
        for kind, words in _EFFECTS.items():
            names = self.names[kind]
            if count := len(names & self.branch_names if branches else names - self.branch_names):
                effects.append(f"{count:,} {words[count > 1]}")
        return f": {', '.join(effects)}" if effects else ""


def _greatest_total(broken: Violations, kind: str) -> tuple[float, str]:
    """Return the most that one outage's rows of a kind add up to in a snapshot, and its name."""
    rows, totals = take(broken, broken.kind == kind), defaultdict[tuple[int, str], float](float)
    keys = zip(rows.snapshot.tolist(), rows.contingency.tolist(), strict=True)
    for key, value in zip(keys, rows.value.tolist(), strict=True):
        totals[key] += value
    return max(((total, name) for (_, name), total in totals.items()), default=(0.0, ""))


def _overload_of(
    broken: Violations, snapshot: int, percent: float
) -> tuple[str | None, int | None]:
    """Find a loading's outage and branch. The loss of a unit, which it leaves out, may be worse."""
    rows = np.flatnonzero((broken.snapshot == snapshot) & (broken.kind == "flow"))
    same = rows[np.isclose(100 * broken.value[rows], percent * broken.limit[rows], 1e-6)]
    if not len(same):
        return None, None
    return str(broken.contingency[same[0]]), int(broken.element[same[0]])
