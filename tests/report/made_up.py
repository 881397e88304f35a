"""Tables written directly, with all that a report can show."""

import re
from html import unescape

import numpy as np
import pandas as pd

ZONE = "America/Chicago"
MARKUP = "<script>alert(1)</script></script><img src=x> $$x$$ &amp;"
FORMULA = '=1+1, "two"\nlines'
FAILED, RELAXED = 3, 5  # rows of the snapshots

UNITS = pd.DataFrame(
    {
        "generator": [1, 2, 3, 4, 5],
        "bus": [10, 10, 20, 30, 40],
        "name": [FORMULA, "NA", MARKUP, "", "Battery"],
        "fuel": ["coal", "", "wind", "solar", "storage"],
    }
)
BUSES = pd.DataFrame({"bus": [10, 20, 30, 40], "area": [1, 1, 7, 9]})
BRANCHES = pd.DataFrame({"branch": [1, 2], "from_bus": [10, 20], "to_bus": [20, 30]})


def day(count=12, start="2024-11-03 00:00", step="30min"):
    """Return the tables by name. By default the clock goes back after the fourth snapshot."""
    random = np.random.default_rng(0)
    times = pd.date_range(start, periods=count, freq=step, tz=ZONE)
    snapshots = pd.DataFrame(
        {
            "timestamp": times,
            "status": "solver",
            "reason": "",
            "cost": random.uniform(1e3, 2e3, count),
            "version": np.where(np.arange(count) < 8, 4, 5),
            "secure": pd.array(np.arange(count) != 7, "boolean"),
            "worst_contingency_percent": np.where(np.arange(count) == 7, 130.0, 90.0),
        }
    )
    snapshots.loc[:1, "status"] = ["network", "repaired"]
    snapshots.loc[[FAILED, RELAXED], "status"] = ["failed", "relaxed"]
    snapshots.loc[[FAILED, RELAXED], "reason"] = [MARKUP, FORMULA]
    snapshots.loc[FAILED, ["cost", "secure", "worst_contingency_percent"]] = None

    units, buses, branches = (
        snapshots[["timestamp"]].merge(table, how="cross") for table in (UNITS, BUSES, BRANCHES)
    )
    units["available_mw"] = random.uniform(50, 100, len(units))
    units["p_mw"] = units.available_mw * random.uniform(0.5, 1, len(units))
    units.loc[units.fuel == "storage", "p_mw"] -= 60
    buses["load_mw"] = random.uniform(-10, 120, len(buses)) * (buses.area != 9)
    buses["lmp"], buses["lmp_congestion"] = random.uniform(-5, 60, (2, len(buses)))
    units.loc[units.timestamp == times[FAILED], "p_mw"] = np.nan
    buses.loc[buses.timestamp.isin(times[[0, 1, FAILED]]), ["lmp", "lmp_congestion"]] = np.nan

    def listed(columns, rows):
        table = pd.DataFrame(rows, columns=["timestamp", *columns.split()])
        return table.assign(timestamp=times[table.timestamp]).astype({"element": "Int64"})

    constraints = listed(
        "kind element contingency limit value shadow_price unit broken",
        [
            (2, "flow", 2, "", 100.0, 100.0, 4.0, "MVA", False),
            (2, "voltage", 30, "", 1.05, 1.05, 70.0, "p.u.", False),
            (4, "flow", 2, "", 80.0, 80.0, 10.0, "MVA", False),
            (4, "voltage", 30, "", 0.95, 0.95, 90.0, "p.u.", False),
            (RELAXED, "flow", 2, "", 80.0, 96.0, 2400.0, "MVA", True),
            (RELAXED, "balance", 30, "", 0.0, 12.0, 1e4, "MW", True),
            (RELAXED, "balance", 30, "", 0.0, 3.0, 1e4, "MVAr", True),
            (6, "flow", 1, "", 50.0, 50.0, 1.0, "MVA", False),
            (7, "flow", 2, "", 100.0, 100.0, 1.0, "MVA", False),
        ],
    )
    contingencies = listed(
        "contingency kind element limit value",
        [
            (6, MARKUP, "flow", 2, 100.0, 110.0),
            (7, MARKUP, "flow", 2, 100.0, 130.0),
            (7, "branch 2", "islanded", None, None, None),
            (8, MARKUP, "flow", 2, 100.0, 105.0),
            (8, "branch 2", "islanded", None, None, None),
        ],
    )
    return {
        "snapshots": snapshots,
        "generators": units,
        "buses": buses,
        "branches": branches,
        "constraints": constraints,
        "contingencies": contingencies,
    }


def write(folder, tables, form="parquet"):
    folder.mkdir(exist_ok=True)
    for name, table in tables.items():
        if form == "parquet":
            table.to_parquet(folder / f"{name}.parquet", index=False)
        else:
            stamps = table.timestamp.map(pd.Timestamp.isoformat)
            guarded = table.replace(FORMULA, f"'{FORMULA}").assign(timestamp=stamps)
            guarded.to_csv(folder / f"{name}.csv", index=False)
    return folder


def words(page):
    """Return what a page says, without its markup."""
    body = re.sub(r"<(script|style).*?</\1>", "", page.read_text(), flags=re.DOTALL)
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", body)).split())
