"""The training samples on their device, and the batches that an epoch draws from them."""

import math

import numpy as np
import torch
from torch import Tensor

from opfcore.arrays import Ints
from opfcore.dispatch.merit_order import MeritOrder
from opfcore.dispatch.networks import NeuralNetwork, PriceNetwork
from opfcore.kernels.lanes import LANES
from opfcore.learning.training_data import TrainingData
from opfcore.powerflow.backend import TorchConditions
from opfcore.powerflow.regulated_flow import RegulatedPowerFlow
from opfcore.problem.conditions import chunks


class Batches:
    """A batch has one topology and one set of ratings: its samples are of one group."""

    def __init__(self, data: TrainingData, network: NeuralNetwork, device: torch.device) -> None:
        self._data, self._network = data, network
        grid, train = data.grid, data.train
        # On the CPU these share their memory with the samples, which can be large.
        self._p_mw, self._q_mvar = (
            torch.from_numpy(np.require(load, np.float32, "W")).to(device)
            for load in (train.p_mw, train.q_mvar)
        )
        self._total = train.p_mw.sum(axis=1)
        live = grid.buses.in_service
        self._live = None if live.all() else torch.from_numpy(np.flatnonzero(live)).to(device)
        self._encoded: Tensor | None = None
        self._regulators: Tensor | None = None
        parts = chunks(len(train), grid.bus_count)
        if isinstance(network, PriceNetwork):
            self._encoded, self._regulators = self._markets(network, parts, device)
        elif network.architecture.features:
            rows = torch.arange(len(train), device=device)
            self._encoded = torch.cat([self(rows[part])[0] for part in parts])

    def draw(self, rows: Ints, size: int, random: np.random.Generator) -> list[Ints]:
        """Return an epoch's batches of some samples."""
        rows, drawn = random.permutation(rows), []
        group = self._data.groups.of_sample[rows]
        for number in np.unique(group):
            some = rows[group == number]
            drawn += np.array_split(some, math.ceil(len(some) / size))
        if self._regulators is not None:
            drawn = [drawn[place] for place in random.permutation(len(drawn))]
        # Like loads take like numbers of power flow steps, so they go in the same tile.
        drawn = [batch[np.argsort(self._total[batch])] for batch in drawn]
        if self._regulators is None:
            return drawn
        # Regulators slow the lightest loads most, so each thread gets some of those tiles.
        return [
            batch[np.argsort(np.arange(len(batch)) // LANES % 2, kind="stable")] for batch in drawn
        ]

    def __call__(self, rows: Tensor, group: int = 0) -> tuple[Tensor, TorchConditions]:
        """Return what the network takes of some samples, and what the physics does."""
        loads = [load.index_select(0, rows) for load in (self._p_mw, self._q_mvar)]
        if self._live is not None:
            loads = [load.index_select(1, self._live) for load in loads]
        p_load, q_load = (load.div_(self._data.grid.base_mva) for load in loads)
        batch = TorchConditions(p_load, q_load)
        if self._regulators is not None:
            flow = self._data.groups.flows[group]
            assert isinstance(flow, RegulatedPowerFlow)
            batch = batch._replace(regulators=self._regulators[:, rows], topology=flow)
        if self._encoded is not None:
            return self._encoded[rows], batch
        return self._network.encode(torch.cat([p_load, q_load], dim=1)), batch

    def _markets(
        self, network: PriceNetwork, parts: list[slice], device: torch.device
    ) -> tuple[Tensor, Tensor]:
        data, encoded, regulators = self._data, [], []
        assert isinstance(data.flow, RegulatedPowerFlow)
        assert data.targets.typical_price
        merit_order = MeritOrder(data.layout, data.targets.typical_price)
        for conditions in map(data.conditions, parts):
            encoded.append(network.encode_market(merit_order(conditions)))
            regulators.append(
                np.array(np.broadcast_arrays(*data.flow.regulators(conditions)), np.float32)
            )
        return torch.cat(encoded), torch.from_numpy(np.concatenate(regulators, axis=1)).to(device)
