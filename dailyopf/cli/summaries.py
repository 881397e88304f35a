"""Runs and versions, for people to read."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich.table import Table

from dailyopf.cli.output import facts, table
from dailyopf.store.home import Home
from dailyopf.store.outcome import FailedDay, PlannedDay, RunOutcome
from dailyopf.store.records import SecuredAgainst
from opfcore.solvers.names import TITLES, speedup_baseline

# Heading, metric and format.
_FIGURES = (
    ("Certified", "certified_share", "{:.1%}"),
    ("Mean gap", "gap_mean_pct", "{:.4f}%"),
    ("Speed-up", "speedup", "{:,.1f}×"),
)
_SECURE_FIGURES = (
    ("Secure", "secure_share", "{:.1%}"),
    ("Security cost", "security_cost_pct", "{:.2f}%"),
)
_NONE = "-"

_Columns = Sequence[tuple[str, str, str]]


def run_summary(outcome: RunOutcome, home: Home) -> Table:
    """Return what one run made, and how good it is."""
    metrics = outcome.metrics
    certified, gap, speedup = _figures(metrics)
    rows = {
        "Model": f"{outcome.model}, version {outcome.version}"
        + (f", for {outcome.day}" if outcome.day else ""),
        "Verdict": f"{outcome.verdict}: {outcome.reason}",
        "Champion": f"version {outcome.champion}" if outcome.champion else "none yet",
        "Held out": f"{certified} certified without the solver, mean gap {gap}, "
        f"{speedup} the speed of {TITLES[speedup_baseline(metrics)]}",
    }
    if outcome.security:
        rows |= _security_rows(outcome.security, metrics)
    if handed_over := metrics.get("share_solver"):
        rows["Handed over"] = f"{handed_over:.1%} go to the solver when it stands behind the model"
    if fallbacks := metrics.get("solver_fallbacks"):
        rows["Labels"] = f"{fallbacks:.0f} that the native solver did not finish went to IPOPT"
    for name, prefix in (("Raw network", "raw"), ("Ridge alone", "ridge")):
        gap = _figure(metrics, f"{prefix}_gap_abs_mean_pct", "{:.4f}%")
        violation = _figure(metrics, f"{prefix}_violation_mean_pu", "{:.4f} p.u.")
        rows[name] = f"mean absolute gap {gap}, mean worst violation {violation}"
    if "price_error_mean" in metrics:
        rows["Own prices"] = f"{metrics['price_error_mean']:.2f} a MWh from the solver's on average"
    if outcome.skipped:
        rows["Skipped"] = "these inputs and settings were already registered; --force trains again"
    else:
        rows["Seconds"] = ", ".join(f"{name} {took:.1f}" for name, took in outcome.seconds.items())
    if outcome.resumed:
        rows["Resumed"] = ", ".join(outcome.resumed)
    if (page := home.dashboard / "index.html").exists():
        rows["Dashboard"] = str(page)
    return facts(rows)


def backfill_summary(days: Sequence[RunOutcome | FailedDay]) -> Table:
    """Return a row a day."""
    columns = _columns(day.metrics for day in days if isinstance(day, RunOutcome))
    headings = ["Day", "Version", "Result", *_headings(columns), "Why"]
    return table(headings, (_backfill_row(day, columns) for day in days))


def plan_summary(days: Sequence[PlannedDay]) -> Table:
    """Return what a backfill would do."""
    rows = ([day.day, day.action, day.version or _NONE, day.reason or ""] for day in days)
    return table(["Day", "Action", "Version", "Why"], rows)


def versions_summary(versions: Sequence[Mapping[str, Any]]) -> Table:
    """Return a row a version."""
    columns = _columns(version["metrics"] for version in versions)
    rows = (
        [
            version["model"],
            version["version"],
            version["day"] or _NONE,
            "champion" if version["champion"] else "",
            version["verdict"] or _NONE,
            *_figures(version["metrics"], columns),
            version["reason"] if version["verdict"] != "promoted" else "",
        ]
        for version in versions
    )
    return table(["Model", "Version", "Day", "Live", "Verdict", *_headings(columns), "Why"], rows)


def _security_rows(against: SecuredAgainst, metrics: Mapping[str, float]) -> dict[str, str]:
    secure, cost = _figures(metrics, _SECURE_FIGURES)
    securable = _figure(metrics, "securable_share", "{:.1%}")
    pairs = _figure(metrics, "watched_pairs", "{:,.0f}")
    answered = f", and the model secures {secure} of those without the solver"
    return {
        "Secured against": against.in_words(),
        "Secure": f"{securable} can be secured" + answered * ("secure_share" in metrics),
        "Security cost": f"{cost} above the plain optimum",
        "Watched": f"{pairs} pairs of a branch and an outage",
    }


def _columns(metrics: Iterable[Mapping[str, float]]) -> _Columns:
    """A listing has the figures of security only if some run in it was secure."""
    secure = any("securable_share" in figures for figures in metrics)
    return (*_FIGURES, *_SECURE_FIGURES) if secure else _FIGURES


def _headings(columns: _Columns) -> list[str]:
    return [heading for heading, _, _ in columns]


def _backfill_row(day: RunOutcome | FailedDay, columns: _Columns) -> list[object]:
    if isinstance(day, FailedDay):
        return [day.day, _NONE, "failed", *_figures({}, columns), day.error]
    result = "skipped" if day.skipped else day.verdict
    why = "already done" if day.skipped else "" if day.promoted else day.reason
    return [day.day, day.version, result, *_figures(day.metrics, columns), why]


def _figures(metrics: Mapping[str, float], columns: _Columns = _FIGURES) -> list[str]:
    return [_figure(metrics, name, form) for _, name, form in columns]


def _figure(metrics: Mapping[str, float], name: str, form: str) -> str:
    return form.format(metrics[name]) if name in metrics else _NONE
