"""A snapshot as the price network sees it: dispatched at one price, as if it had no branches."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from opfcore.arrays import Floats
from opfcore.dispatch.offers import NO_LIMIT, Offers, clear
from opfcore.grid.islands import islands
from opfcore.powerflow.controls import ControlLayout
from opfcore.problem.conditions import Conditions

# Both in typical prices. Soft offers keep the inputs from jumping when two units change places.
SOFTNESS = 0.05
MIN_SCALE = 0.25
BRANCH_WEIGHT = 3.0  # p.u. of load that count for as much in the inputs as an open branch
MAX_REACTIVE = 10.0  # p.u.


class Market(NamedTuple):
    """One row a snapshot. Prices are in multiples of `scale`, and measured from `price`."""

    # The P load less the merit order's outputs by bus, the Q load, the units' reactive ranges,
    # the share of each branch that is lost, and the islands' prices.
    inputs: Tensor
    load: Tensor  # by island, in p.u.
    price: Tensor  # by island: the cost an hour of one more p.u.
    scale: Tensor  # by island: the size of that price, with a floor
    offers: Offers


class MeritOrder:
    """Works on a regulated layout. Its islands are in the order of the slack buses."""

    def __init__(self, layout: ControlLayout, typical_price: float) -> None:
        self.layout, self.typical_price, grid = layout, typical_price, layout.grid
        island = islands(grid)
        self._buses_in_island: Floats = 1.0 * (island[:, None] == island[layout.slack_buses])
        self.in_island = torch.from_numpy(self._buses_in_island[grid.generators.bus]).float()

    @np.errstate(over="ignore", invalid="ignore")
    def __call__(self, conditions: Conditions) -> Market:
        """Dispatch the snapshots."""
        grid, count, typical = self.layout.grid, len(conditions), self.typical_price
        offers = Offers.of(conditions)
        net_load = conditions.p_load - grid.buses.p_fixed
        load = torch.from_numpy(net_load @ self._buses_in_island).float()
        price, share = clear(offers.softened(SOFTNESS * typical), load, self.in_island)
        p = offers.start[:, 0] + (share * offers.width).sum(dim=1)

        usual = grid.branches.rating.clip(max=NO_LIMIT)
        left = conditions.while_closed(conditions.rating.clip(max=NO_LIMIT) / usual, 0)
        parts = (
            conditions.p_load - self.layout.by_bus(p.numpy()),
            conditions.q_load,
            (conditions.q_max - conditions.q_min).clip(max=MAX_REACTIVE),
            BRANCH_WEIGHT * (1 - left),
            price.numpy() / typical,
        )
        rows = [np.broadcast_to(part, (count, part.shape[-1])) for part in parts]
        inputs = torch.from_numpy(np.concatenate(rows, axis=1, dtype=np.float32))

        scale = price.abs().clamp_min(MIN_SCALE * typical)
        level, unit = ((by_island @ self.in_island.T)[:, None] for by_island in (price, scale))
        relative = offers._replace(price=(offers.price - level) / unit, span=offers.span / unit)
        return Market(inputs, load, price, scale, relative)
