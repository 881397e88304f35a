"""The promotion gate: whether a candidate becomes champion, from its figures alone."""

from collections.abc import Mapping
from datetime import date

from dailyopf.store.records import Check, Verdict
from dailyopf.store.settings import Gate

Figures = Mapping[str, float]

_MINIMUM, _CHAMPIONS = "the minimum of", "the champion's less the margin,"
_SAID_OF_A_PASS = ("gap", "certified_share", "secure_share")


def check_figures(
    gate: Gate, candidate: Figures, champion: Figures | None, *, same_optimum: bool = True
) -> list[Check]:
    """Compare with the thresholds, and with the champion's figures on the same snapshots.

    Security has a cost. So the gaps are compared only with `same_optimum`: both were trained
    against the same outages, or neither against any.
    """
    gap, share = candidate.get("gap_mean_pct"), candidate["certified_share"]
    checks = [
        _gap_within("gap", gap, gate.max_gap_pct, "the limit of"),
        _share_reaches("certified_share", share, gate.min_certified_share, _MINIMUM),
    ]
    if champion is None:
        return checks
    least = max(0, champion["certified_share"] - gate.share_margin)
    checks.append(_share_reaches("champion_certified_share", share, least, _CHAMPIONS))
    # A champion that answers only the easy snapshots has a gap that cannot be compared.
    answers_as_many = all(
        champion.get(name, 0) >= candidate.get(name, 0) - gate.share_margin
        for name in ("certified_share", "secure_share")
    )
    if same_optimum and answers_as_many and "gap_mean_pct" in champion:
        most = champion["gap_mean_pct"] + gate.gap_margin_pct
        checks.append(_gap_within("champion_gap", gap, most, "the champion's plus the margin,"))
    return checks


def check_security(gate: Gate, candidate: Figures, champion: Figures | None) -> list[Check]:
    """Compare a secure run's secure share with its threshold, and with the champion's."""
    if (share := candidate.get("secure_share")) is None:
        # That is the grid's state and no fault of the model's, and no other model would do better.
        detail = "No held-out snapshot can be secured, so there is no secure share."
        return [Check(name="secure_share", passed=True, detail=detail)]
    checks = [_share_reaches("secure_share", share, gate.min_secure_share, _MINIMUM)]
    if champion and "secure_share" in champion:
        least = max(0, champion["secure_share"] - gate.share_margin)
        checks.append(_share_reaches("champion_secure_share", share, least, _CHAMPIONS))
    return checks


def check_day(day: date | None, champion_day: date | None) -> list[Check]:
    """A model for an earlier day never replaces one for a later day."""
    if day is None or champion_day is None:
        return []
    relation = "later than" if champion_day > day else "not later than"
    detail = f"The champion's day, {champion_day}, is {relation} {day}."
    return [Check(name="day", passed=champion_day <= day, detail=detail)]


def verdict_of(checks: list[Check]) -> tuple[Verdict, str]:
    """Return the verdict and its reason."""
    failed = [check for check in checks if not check.passed]
    if poor := [check.detail for check in failed if check.name != "day"]:
        return "rejected", " ".join(poor)
    if failed:
        return "superseded", failed[0].detail
    return "promoted", " ".join(c.detail for c in checks if c.name in _SAID_OF_A_PASS)


def _gap_within(name: str, gap: float | None, most: float, what: str) -> Check:
    if gap is None:
        detail = "No answer was certified without the solver, so there is no cost gap."
        return Check(name=name, passed=False, detail=detail, threshold=most)
    passed = gap <= most
    relation = "within" if passed else "above"
    detail = f"The mean cost gap, {gap:.3g}%, is {relation} {what} {most:.3g}%."
    return Check(name=name, passed=passed, detail=detail, value=gap, threshold=most)


def _share_reaches(name: str, share: float, least: float, what: str) -> Check:
    passed = share >= least - 1e-9  # a share exactly on a subtracted margin passes
    relation = "meets" if passed else "is below"
    quantity = name.removeprefix("champion_").replace("_", " ")
    detail = f"The {quantity}, {share:.1%}, {relation} {what} {least:.1%}."
    return Check(name=name, passed=passed, detail=detail, value=share, threshold=least)
