"""What `dailyopf inspect` says of a grid."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import RenderableType

from dailyopf.cli.output import facts
from opfcore.formats.tables.names import listing
from opfcore.grid.balance import stored_balance
from opfcore.grid.model import Grid
from opfcore.grid.shunts import marked_shunts
from opfcore.inputs.loads.size import nominal_mw
from opfcore.problem.supply import supply_range


@contextmanager
def logged_warnings() -> Iterator[list[str]]:
    """Gather what the grid readers warn of, to be reported with the rest."""
    warnings: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        warnings.append(record.getMessage())
        return False

    handler, logger = logging.Handler(logging.WARNING), logging.getLogger("opfcore")
    handler.addFilter(keep)
    logger.addHandler(handler)
    try:
        yield warnings
    finally:
        logger.removeHandler(handler)


def grid_findings(grid: Grid) -> tuple[dict[str, Any], list[RenderableType]]:
    """Return the facts for --json, and for people."""
    counts: dict[str, int] = {}
    shown = {}
    for kind in ("buses", "generators", "branches"):
        total, live = (len(getattr(part, kind).number) for part in (grid, grid.live))
        counts |= {kind: total, f"{kind}_in_service": live}
        shown[kind.capitalize()] = f"{total:,}" + (f" ({live:,} in service)" * (live < total))
    least, most = supply_range(grid)
    areas, zones = (sorted(set(kind.tolist())) for kind in (grid.buses.area, grid.buses.zone))
    islands = int(grid.live.buses.is_reference.sum())
    value = {
        "name": grid.name,
        **counts,
        "load_mw": nominal_mw(grid),
        "supply_min_mw": least,
        "supply_max_mw": most,
        "base_mva": grid.base_mva,
        "islands": islands,
        "areas": areas,
        "zones": zones,
        "fingerprint": grid.fingerprint,
    }
    rest = {
        "Nominal load": f"{nominal_mw(grid):,.1f} MW",
        "Units supply": f"{least:,.1f} to {most:,.1f} MW",
        "Base": f"{grid.base_mva:g} MVA",
        "Islands": islands,
        "Areas": listing(areas),
        "Zones": listing(zones),
    }
    found, said = _state_findings(grid)
    return value | found, [facts({"Grid": grid.name, **shown, **rest, **said})]


def _state_findings(grid: Grid) -> tuple[dict[str, Any], dict[str, str]]:
    """Return how well the case's own state balances, and what it has of costs and shunts."""
    live, balance, shunts = grid.live, stored_balance(grid), marked_shunts(grid)
    needs_offer, held = live.generators.needs_offer, live.buses.p_nonconforming
    value = {
        "stored_mismatch_mva": balance.mva,
        "stored_mismatch_bus": balance.bus,
        "generators_without_cost": 0 if needs_offer is None else int(needs_offer.sum()),
        "switched_shunts": len(shunts.bus) if shunts else 0,
        "nonconforming_load_mw": 0.0 if held is None else float(held.sum() * grid.base_mva),
    }
    shown = {
        "Stored voltages": f"balance to {balance.mva:,.3f} MVA, the worst at bus {balance.bus}"
    }
    if (live.buses.va == live.buses.va[0]).all():
        shown["Stored voltages"] = "a flat start, so there is no solved state to check"
    if count := value["generators_without_cost"]:
        shown["Costs"] = f"none for {count:,} units in service; give a .rop file, or offers"
    if held is not None:
        shown["Non-conforming load"] = (
            f"{value['nonconforming_load_mw']:,.1f} MW, which does not follow a total"
        )
    if shunts:
        shown["Switched shunts"] = f"{len(shunts.bus):,}, as the case marks them"
    return value, shown
