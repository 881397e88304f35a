"""The limits that bind or are broken, as the grid stands and after an outage: one row for each."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dailyopf.report.results import Results

BRANCH_KINDS = ("flow", "angle")
# The unit of each kind that an outage can break, in the order of the page.
AFTER_OUTAGE = {
    "flow": "MVA",
    "diverged": "",
    "balance": "MW",
    "tripped": "MW",
    "islanded": "MW",
    "voltage": "p.u.",
}

_CONSTRAINTS = [
    "kind",
    "element",
    "contingency",
    "limit",
    "value",
    "shadow_price",
    "unit",
    "broken",
]
_CONTINGENCIES = ["contingency", "kind", "element", "limit", "value"]


@dataclass(frozen=True, eq=False)
class Limits:
    """Each limit once where it is broken and once where it binds, the weightiest first.

    `limit`, `value` and `snapshot` are of the time when it was furthest out or, if it only binds,
    dearest. `count` is of snapshots, and `mean_price` and `max_price` are its shadow price's.
    """

    broken: pd.DataFrame
    branches: pd.DataFrame  # that bind
    voltages: pd.DataFrame
    unserved_mwh: float


def read_constraints(results: Results) -> Limits | None:
    """Add up the `constraints` table."""
    if not results.source.has("constraints", *_CONSTRAINTS):
        return None

    def ranked(rows: pd.DataFrame) -> pd.DataFrame:
        hours = results.timeline.hours
        return rows.assign(
            # A rating may change from hour to hour, but a voltage has two limits that do not.
            side=rows.limit.where(rows.kind != "flow", 0),
            rank=(rows.value - rows.limit).abs().where(rows.broken, rows.shadow_price),
            count=1,
            unserved_mwh=(rows.value.clip(lower=0) * hours[rows.snapshot]).where(
                rows.unit == "MW", 0
            ),
            total_price=rows.shadow_price,
            max_price=rows.shadow_price,
        )

    limits = _worst_of_each(
        map(ranked, results.rows("constraints", _CONSTRAINTS)),
        ["kind", "element", "contingency", "unit", "side", "broken"],
        {"count": "sum", "unserved_mwh": "sum", "total_price": "sum", "max_price": "max"},
    )
    if limits.empty:
        return Limits(limits, limits, limits, 0)
    limits["mean_price"] = limits.total_price / limits["count"]
    # Shadow prices in different units cannot be compared, so each kind is ranked by itself.
    order = {"balance": 0, "flow": 1, "angle": 2, "voltage": 3}
    limits["order"] = limits.kind.map(order)
    limits["weight"] = limits["rank"].where(limits.broken, limits.total_price)
    limits = limits.sort_values(["order", "unit", "weight"], ascending=[True, False, False])
    binding = limits[~limits.broken]
    on_branch = binding.kind.isin(BRANCH_KINDS)
    unserved = float(limits.unserved_mwh.sum())
    return Limits(limits[limits.broken], binding[on_branch], binding[~on_branch], unserved)


def read_contingencies(results: Results) -> pd.DataFrame | None:
    """Return each limit that an outage would break, with `count` and its worst snapshot.

    Overloads come first, by their share of the rating. What has no limit goes by its MW.
    """
    if not results.source.has("contingencies", *_CONTINGENCIES):
        return None

    def ranked(rows: pd.DataFrame) -> pd.DataFrame:
        limit = rows.limit.fillna(0)
        excess = (rows.value - limit).abs() / limit.abs().replace(0, 1)
        return rows.assign(element=rows.element.astype("Int64"), rank=excess.fillna(0), count=1)

    limits = _worst_of_each(
        map(ranked, results.rows("contingencies", _CONTINGENCIES)),
        ["contingency", "kind", "element"],
        {"count": "sum"},
    )
    if limits.empty:
        return limits
    limits["unit"] = limits.kind.map(AFTER_OUTAGE).fillna("")
    limits["order"] = limits.kind.map({kind: place for place, kind in enumerate(AFTER_OUTAGE)})
    return limits.sort_values(["order", "rank", "count"], ascending=[True, False, False])


def branch_ends(results: Results) -> dict[int, tuple[int, int]]:
    """Return the buses of each branch. The rows of one snapshot have them all."""
    columns = ["branch", "from_bus", "to_bus"]
    ends: dict[int, tuple[int, int]] = {}
    if results.source.has("branches", *columns):
        for rows in results.source.batches("branches", columns):
            known, first = len(ends), rows.drop_duplicates("branch")[columns].to_numpy().tolist()
            ends |= {branch: (start, end) for branch, start, end in first}
            if len(ends) == known:
                break
    return ends


def _worst_of_each(
    batches: Iterable[pd.DataFrame], keys: list[str], totals: dict[str, str]
) -> pd.DataFrame:
    """Keep, for each key, the first row of highest `rank`, with totals over all of its rows."""

    def fold(rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows.reset_index(drop=True).fillna({"rank": -np.inf})
        groups = rows.groupby(keys, observed=True, dropna=False, sort=False)
        summed = groups.agg({**totals, "rank": "idxmax"})
        worst = rows.loc[summed["rank"]].assign(
            **{name: summed[name].to_numpy() for name in totals}
        )
        return worst.astype(dict.fromkeys(worst.select_dtypes("category"), object))

    kept: list[pd.DataFrame] = []
    for rows in batches:
        kept = [fold(pd.concat([*kept, fold(rows)]))]
    return kept[0] if kept else pd.DataFrame()
