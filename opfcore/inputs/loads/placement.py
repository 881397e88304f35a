"""Turning a table's series into the loads of a grid's buses."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from opfcore.arrays import Floats
from opfcore.errors import InputError
from opfcore.formats.tables.names import listing, series_keys
from opfcore.grid.model import Grid
from opfcore.inputs.loads.matching import SYSTEM, Match, match_series
from opfcore.inputs.loads.nonconforming import Nonconforming
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.size import size_mismatch, stray_sizes
from opfcore.inputs.loads.spikes import without_spikes
from opfcore.inputs.loads.table import LoadTable
from opfcore.inputs.loads.window import clock
from opfcore.problem.snapshots import Snapshots


@dataclass(frozen=True, eq=False)
class Placement:
    """A map from series to buses. Each matrix is (series, buses).

    Non-conforming load is taken out of its region's total as one more series, which is negative,
    and put at its own buses. The matrices of Q have rows for those series too.
    """

    series: tuple[str, ...]
    targets: tuple[str, ...]  # where each series goes, in words
    factors: Floats  # by series
    scaling: dict[str, float]  # to store with the model; empty when loads are taken as given
    warnings: tuple[str, ...]
    p_shares: sparse.csr_array
    q_shares: sparse.csr_array
    q_per_p: sparse.csr_array  # the nominal ratio of Q to P, for a series without Q
    q_unscaled: sparse.csr_array  # for the same, at buses with Q but no P to give a power factor
    p_rest: Floats  # the nominal load of the buses that no series reaches
    q_rest: Floats
    nonconforming: Nonconforming | None = None

    def snapshots(self, table: LoadTable, rows: Any = slice(None)) -> Snapshots:
        """Return the buses' loads for some rows of this table, or of another with its series."""
        part = table[rows]
        order = self._columns(table)
        p = part.p_mw[:, order] * self.factors
        q = np.full_like(p, np.nan) if part.q_mvar is None else part.q_mvar[:, order] * self.factors
        p_mw, q_rest = self.p_rest + p @ self.p_shares, self.q_rest
        if fixed := self.nonconforming:
            held = fixed.held(p)
            p_out, q_out = (-held * own.sum(axis=1) for own in (fixed.p_mw, fixed.q_mvar))
            q_out[np.isfinite(q) @ fixed.of_series == 0] = np.nan
            p_mw += held @ fixed.p_mw + p_out @ fixed.shares
            p, q, q_rest = (
                np.hstack([p, p_out]),
                np.hstack([q, q_out]),
                q_rest + held @ fixed.q_mvar,
            )
        absent = np.isnan(q)
        q_mvar = q_rest + np.where(absent, 0, q) @ self.q_shares
        if absent.any():
            q_mvar += (p * absent) @ self.q_per_p + absent.astype(float) @ self.q_unscaled
        return Snapshots(np.ascontiguousarray(p_mw), np.ascontiguousarray(q_mvar), part.timestamps)

    def total_mw(self, table: LoadTable) -> Floats:
        """Return the grid's total load by snapshot, without forming the buses' loads."""
        weights = np.zeros(len(table.series))
        weights[self._columns(table)] = self.factors * self.p_shares.sum(axis=1)
        return np.asarray(table.p_mw @ weights + self.p_rest.sum())

    def _columns(self, table: LoadTable) -> slice | list[int]:
        if table.series == self.series:
            return slice(None)
        column = {key: index for index, key in enumerate(series_keys(table.series))}
        keys = series_keys(self.series)
        if set(keys) != set(column):
            raise InputError(
                f"{table.source} has the series {listing(table.series)}, but the other loads have "
                f"{listing(self.series)}. Give files with the same series."
            )
        return [column[key] for key in keys]


def place(
    table: LoadTable,
    grid: Grid,
    settings: LoadSettings,
    scaling: Mapping[str, float] | None = None,
) -> Placement:
    """Match the series to buses and scale them.

    Peaks come from all of `table`, so pass only what the model may see. A `scaling` from an
    earlier placement is used as it is, and an empty one means that loads are taken as given.
    """
    if not len(table):
        raise InputError(f"{table.source} holds no loads for that time. Give files that cover it.")
    match = match_series(table, grid, settings, as_system=SYSTEM in (scaling or {}))
    warnings = list(match.warnings)
    if scaling is not None:
        scaling = _stored_scaling(table, match, scaling, warnings)
    elif settings.scale == "peak" or (settings.scale is None and match.pairing):
        scaling = _peak_scaling(without_spikes(table, settings), grid, match)
        if settings.scale is None:
            warnings.append(
                f"{match.pairing} are placed on the areas of {grid.name}, each scaled so that its "
                'peak is the area\'s nominal load. Set loads.scale = "given" to keep their MW.'
            )
    placement = _build(table, grid, match, dict(scaling or {}))
    advice = size_mismatch(grid, placement.total_mw(table), min_share=0.2)
    if advice := advice or (None if scaling else stray_sizes(grid, table, match.shares)):
        warnings.append(f"{table.source}: {advice}")
    return replace(placement, warnings=(*warnings, *_below_fixed_load(table, placement)))


def _below_fixed_load(table: LoadTable, placement: Placement) -> list[str]:
    if not (fixed := placement.nonconforming):
        return []
    short = fixed.held(table.p_mw * placement.factors) < 1 - 1e-9
    return [
        f"{table.source}: at {short[:, n].sum():,} of {len(table):,} times, first at "
        f"{clock(table.timestamps[short[:, n].argmax()], table.timezone)}, the load of "
        f"{fixed.regions[n]} is below its {fixed.p_mw.sum(axis=1)[n]:,.1f} MW of non-conforming "
        "load (SCALE 0). That is then cut to the total, and the other loads get none. If the file "
        "leaves that load out, add it."
        for n in np.flatnonzero(short.any(axis=0))[:3]
    ]


def _conforming(grid: Grid, match: Match) -> tuple[Floats, Floats]:
    """Return the buses' nominal MW and MVAr, without what stays fixed."""
    p_load, q_load = grid.buses.p_load * grid.base_mva, grid.buses.q_load * grid.base_mva
    if not (fixed := match.nonconforming):
        return p_load, q_load
    p_load, q_load = p_load - fixed.p_mw.sum(axis=0), q_load - fixed.q_mvar.sum(axis=0)
    return np.where(np.abs(p_load) < 1e-9, 0, p_load), q_load


def _stored_scaling(
    table: LoadTable, match: Match, stored: Mapping[str, float], warnings: list[str]
) -> dict[str, float]:
    lacking = [key for key in match.keys if key not in stored]
    if not lacking:
        return dict(stored)
    if len(lacking) < len(match.keys):
        raise InputError(
            f"{table.source}: the model has no scale factor for {listing(lacking)}. "
            f"Give the series that it was trained on: {listing(list(stored))}."
        )
    if stored or match.pairing:
        warnings.append(f"{table.source}: the model has no scale factors for it; MW are as given.")
    return {}


def _peak_scaling(table: LoadTable, grid: Grid, match: Match) -> dict[str, float]:
    p_load = grid.buses.p_load * grid.base_mva
    if match.keys[0] == SYSTEM:
        peaks = table.total_mw.max(keepdims=True)
        nominal = p_load[grid.buses.in_service].sum(keepdims=True)
    else:
        # Series that share a bus share its nominal load, by what each brings to it.
        sizes = np.maximum(table.p_mw.max(axis=0), -table.p_mw.min(axis=0))
        contribution = sparse.diags_array(sizes) @ abs(match.shares)
        nominal = contribution @ _ratio(_conforming(grid, match)[0], contribution.sum(axis=0))
        if fixed := match.nonconforming:
            brought = sparse.diags_array(sizes) @ fixed.of_series
            nominal += brought @ _ratio(fixed.p_mw.sum(axis=1), brought.sum(axis=0))
        peaks = np.where(nominal < 0, table.p_mw.min(axis=0), table.p_mw.max(axis=0))
        peaks = peaks * match.shares.sum(axis=1)
    # With no nominal load, or one of the other sign, there is nothing to scale to.
    factors = np.where(nominal * peaks > 0, _ratio(nominal, peaks), 1.0)
    return dict(zip(match.keys, factors.tolist(), strict=False))


def _build(table: LoadTable, grid: Grid, match: Match, scaling: dict[str, float]) -> Placement:
    (p_load, q_load), fixed = _conforming(grid, match), match.nonconforming
    shares = sparse.vstack([match.shares, fixed.shares], "csr") if fixed else match.shares
    reached = (shares != 0).astype(float)
    series_at_bus = reached.sum(axis=0)
    q_per_p = shares @ sparse.diags_array(_ratio(q_load, p_load))
    q_without_p = _ratio(np.where(p_load == 0, q_load, 0), series_at_bus)
    # A series' Q follows its buses' nominal Q, unless their signs cancel and that would blow up.
    net, gross = q_per_p.sum(axis=1), abs(q_per_p).sum(axis=1)
    by_q = np.abs(net) > 0.5 * gross
    q_shares = sparse.diags_array(by_q * _ratio(shares.sum(axis=1), net)) @ q_per_p
    q_shares += sparse.diags_array(1.0 - by_q) @ shares
    return Placement(
        series=table.series,
        targets=match.targets,
        factors=np.array([scaling.get(key, 1.0) for key in match.keys]),
        scaling=scaling,
        warnings=(),
        p_shares=match.shares,
        q_shares=q_shares,
        q_per_p=q_per_p,
        q_unscaled=reached @ sparse.diags_array(q_without_p),
        p_rest=np.where(series_at_bus > 0, 0, p_load),
        q_rest=np.where(series_at_bus > 0, 0, q_load),
        nonconforming=fixed,
    )


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom != 0)
