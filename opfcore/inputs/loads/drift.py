"""How far a day's actual loads moved from the history that its model learned."""

import numpy as np

from opfcore.problem.snapshots import Snapshots


def drift(window: Snapshots, actual: Snapshots) -> dict[str, float]:
    """Compare `actual` with `window`. A figure that has no meaning for these loads is left out.

    `mean_change_pct` and `peak_change_pct` are changes of the total load. `outside_share` is the
    share of snapshots whose total lies outside the window's range. `shape_change_pct` is the part
    of the load that would have to move between buses to give the window's mean pattern.
    """
    if not len(window) or not len(actual):
        return {}
    before, after = (loads.p_mw.sum(axis=1, dtype=np.float64) for loads in (window, actual))
    figures = {"outside_share": np.mean((after < before.min()) | (after > before.max()))}
    if before.mean() > 0 and after.mean() > 0:
        old, new = (loads.p_mw.mean(axis=0, dtype=np.float64) for loads in (window, actual))
        figures |= {
            "mean_change_pct": 100 * (after.mean() / before.mean() - 1),
            "peak_change_pct": 100 * (after.max() / before.max() - 1),
            "shape_change_pct": 50 * np.abs(new / new.sum() - old / old.sum()).sum(),
        }
    return {name: float(value) for name, value in figures.items()}
