"""The status in Prometheus's text format."""

from typing import get_args

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from dailyopf.dashboard.status import GridStatus, Result, StatusFile

GAUGES = {
    "champion_version": "The champion's version number.",
    "champion_age_seconds": "The champion's age when this file was written.",
    "champion_created_timestamp_seconds": "When the champion was registered.",
    "champion_stale_timestamp_seconds": "When the champion becomes stale.",
    "champion_gap_ratio": "The champion's mean cost gap on held-out snapshots; 0.01 is 1%.",
    "champion_certified_ratio": "The share of held-out snapshots certified without the solver.",
    "last_run_timestamp_seconds": "When the last run ended.",
    "infeasible_snapshots": "The expected snapshots of the latest day that have no AC dispatch.",
}
SECURE_GAUGES = {
    "champion_securable_ratio": "The share of held-out snapshots that can be secured.",
    "champion_secure_ratio": "Of those that can be secured, the share secured without the solver.",
    "champion_security_cost_ratio": "The secure optimum's mean extra cost; 0.01 is 1%.",
    "champion_watched_pairs": "The pairs of a branch and an outage that the champion watches.",
    "champion_contingencies": "The outages in the list that the champion was trained against.",
}


def exposition(status: StatusFile) -> str:
    """Return the text of metrics.prom. A figure that is not known is left out."""
    registry = CollectorRegistry()

    def gauge(name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(name, meaning, ["model", *labels], namespace="dailyopf", registry=registry)

    secure = any(grid.has_secure_runs for grid in status.grids)
    meanings = GAUGES | (SECURE_GAUGES if secure else {})
    gauges = {name: gauge(name, meaning) for name, meaning in meanings.items()}
    results = gauge("last_run_result", "1 for the last run's result, 0 for the others.", "result")
    for grid in status.grids:
        model = grid.model or ""
        for name, value in _values(grid, status).items():
            if value is not None:
                gauges[name].labels(model).set(value)
        if grid.last_run:
            for result in get_args(Result):
                results.labels(model, result).set(result == grid.last_run.result)
    return generate_latest(registry).decode()


def _values(grid: GridStatus, status: StatusFile) -> dict[str, float | None]:
    values: dict[str, float | None] = {}
    if grid.last_run:
        values["last_run_timestamp_seconds"] = grid.last_run.time.timestamp()
    if grid.latest_day:
        values["infeasible_snapshots"] = grid.latest_day.infeasible_snapshots
    if champion := grid.champion:
        gap, stale = champion.held_out.gap_pct, champion.stale_at
        values |= {
            "champion_version": champion.version,
            "champion_age_seconds": (status.written_at - champion.created_at).total_seconds(),
            "champion_created_timestamp_seconds": champion.created_at.timestamp(),
            "champion_stale_timestamp_seconds": stale.timestamp() if stale else None,
            "champion_gap_ratio": None if gap is None else gap / 100,
            "champion_certified_ratio": champion.held_out.certified_share,
        }
        if security := champion.security:
            cost = champion.held_out.security_cost_pct
            values |= {
                "champion_secure_ratio": champion.held_out.secure_share,
                "champion_securable_ratio": security.securable_share,
                "champion_security_cost_ratio": None if cost is None else cost / 100,
                "champion_watched_pairs": champion.held_out.watched_pairs,
                "champion_contingencies": security.outages,
            }
    return values
