"""What `dailyopf inspect` says of a list of contingencies."""

from datetime import date
from typing import Any

import numpy as np
from rich.console import RenderableType

from dailyopf.cli.grid_findings import logged_warnings
from dailyopf.cli.output import facts
from dailyopf.run.security import chosen_security
from dailyopf.store.naming import varies_by_day
from dailyopf.store.settings import Settings
from opfcore.errors import InputError
from opfcore.formats.tables.names import listing
from opfcore.grid.model import Grid
from opfcore.inputs.contingencies.read import rating_warnings


def list_findings(
    grid: Grid, settings: Settings, day: date | None
) -> tuple[dict[str, Any], list[RenderableType]]:
    """Return the facts for --json, and for people."""
    if day is None and varies_by_day(source := settings.contingency_list or ""):
        raise InputError(f"{source} depends on the day. Name one file, or inspect a load file.")
    with logged_warnings() as warnings:
        security = chosen_security(settings, grid, day)
    if security is None:
        return {}, []
    listed, branches = security.contingencies, grid.branches
    elements = np.bincount(np.r_[listed.branch_in, listed.unit_in], minlength=listed.count)
    rated = branches.in_service & np.isfinite(branches.rating)
    own = np.zeros_like(rated)
    if branches.emergency_rating is not None:
        own = rated & np.isfinite(branches.emergency_rating)
    counts = {
        "outages": listed.count,
        "of_branches": len(np.unique(listed.branch_in)),
        "of_units": len(np.unique(listed.unit_in)),
        "of_several_elements": int(np.sum(elements > 1)),
        "rated_branches": int(rated.sum()),
        "emergency_ratings": int(own.sum()),
    }
    shown = {
        "Contingencies": "{outages:,}: {of_branches:,} with a branch, {of_units:,} with a unit, "
        "{of_several_elements:,} with several elements".format(**counts),
        "Their names": listing([] if listed.name is None else listed.name.tolist(), 5),
        "Emergency ratings": "the case has them for {emergency_ratings:,} of its "
        "{rated_branches:,} rated branches".format(**counts),
    }
    value = {"contingencies": counts, "warnings": warnings + rating_warnings(security, grid)}
    return value, ["", facts(shown)]
