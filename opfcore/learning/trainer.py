"""The training loop: the paper's Algorithm 2, for any plan."""

import math
import time
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from opfcore.errors import TrainingError
from opfcore.learning.plan import Plan
from opfcore.learning.training_data import TrainingData
from opfcore.powerflow.backend import Backend, TorchConditions, through_physics
from opfcore.powerflow.monitored import power_equivalent
from opfcore.problem.conditions import chunks

# After each epoch this many samples are checked against every limit, watched or not.
SAMPLES_CHECKED = 128
NEAR_LIMIT = 0.03  # p.u. of power from a limit
OUTLIER = 2.0  # times the recent length of the gradient


class Trainer:
    """Carries out a plan. Within an epoch nothing is read back from the device."""

    def __init__(
        self, data: TrainingData, plan: Plan, backend: Backend, device: torch.device, seed: int
    ) -> None:
        self._data, self._plan, self._backend, self._device = data, plan, backend, device
        self._random = np.random.default_rng(seed)
        self._weights = list(plan.network.parameters())
        self._usual_length: Tensor | None = None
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
        if plan.network.architecture.features:
            rows = torch.arange(len(train), device=device)
            parts = [self._batch(rows[part])[0] for part in chunks(len(train), grid.bus_count)]
            self._encoded = torch.cat(parts)

    def epochs(self) -> Iterator[dict[str, float]]:
        """Train, and yield each epoch's figures."""
        plan, count = self._plan, len(self._plan.rows)
        for epoch in range(plan.epochs):
            began, warming = time.perf_counter(), epoch < plan.warm_up_epochs
            drawn = np.array_split(
                self._random.permutation(plan.rows), math.ceil(count / plan.batch)
            )
            # Like loads take like numbers of power flow steps, so they go in the same tile.
            in_order = np.concatenate([rows[np.argsort(self._total[rows])] for rows in drawn])
            order = torch.from_numpy(in_order).to(self._device)
            batches = order.tensor_split(len(drawn))
            total = torch.zeros(2, device=self._device)
            for index, rows in enumerate(batches):
                total += self.step(rows, plan.rate_factor(epoch + index / len(batches)), warming)
            loss, converged = total.tolist()
            if not (math.isfinite(loss) and all(w.isfinite().all() for w in self._weights)):
                raise self._diverged(epoch, "the loss or the weights turned to NaN")
            if not converged:
                raise self._diverged(epoch, "no sample's power flow converged")
            figures = {
                "epoch": epoch + 1.0,
                "warm_up_loss" if warming else "loss": loss / converged,
            }
            if not warming:
                figures |= {"converged_share": converged / count} | self._check_all_limits(
                    order[:SAMPLES_CHECKED]
                )
            yield figures | {"seconds": time.perf_counter() - began}

    def step(self, rows: Tensor, rate_factor: float, warming: bool = False) -> Tensor:
        """Learn from one batch. Return the sum of its losses and how many samples counted."""
        plan = self._plan
        encoded, batch = self._batch(rows)
        if warming:
            losses = plan.objective.warm_up(plan.network, encoded, rows)
            counted = torch.ones_like(losses, dtype=torch.bool)
        else:
            controls = plan.network(encoded)
            monitored = plan.objective.monitored
            values, counted = through_physics(self._backend, controls, batch, monitored)
            losses = plan.objective.full(controls, values, rows) * counted
        for weight in self._weights:
            weight.grad = None
        loss = losses.mean()
        loss.backward()  # type: ignore[no-untyped-call]
        if plan.clip_outliers and not warming:
            self._clip()
        for optimiser in plan.warm_up_optimisers if warming else plan.optimisers:
            optimiser.param_groups[0]["lr"] = rate_factor * optimiser.defaults["lr"]
            optimiser.step()
        return torch.stack([loss.detach() * len(rows), counted.sum()])

    def _batch(self, rows: Tensor) -> tuple[Tensor, TorchConditions]:
        loads = [load.index_select(0, rows) for load in (self._p_mw, self._q_mvar)]
        if self._live is not None:
            loads = [load.index_select(1, self._live) for load in loads]
        batch = TorchConditions(*(load.div_(self._data.grid.base_mva) for load in loads))
        if self._encoded is not None:
            return self._encoded[rows], batch
        return self._plan.network.encode(torch.cat(batch, dim=1)), batch

    def _clip(self) -> None:
        """Shorten a gradient far longer than the recent ones: a sample near collapse gives such."""
        length = torch.nn.utils.get_total_norm(
            [w.grad for w in self._weights if w.grad is not None]
        )
        usual = length if self._usual_length is None else self._usual_length
        allowed = torch.minimum(length, OUTLIER * usual + 1e-9)
        for weight in self._weights:
            if weight.grad is not None:
                weight.grad.mul_(allowed / (length + 1e-30))
        self._usual_length = usual.lerp(allowed, 0.05)

    @torch.no_grad()
    def _check_all_limits(self, rows: Tensor) -> dict[str, float]:
        limits, objective = self._data.limits, self._plan.objective
        encoded, batch = self._batch(rows)
        result = self._backend.flow(self._plan.network(encoded), batch, limits)
        excess = limits.excess(result.values.cpu().numpy()[result.converged.cpu().numpy()])
        if not len(excess):
            return {}
        objective.watch(excess.max(axis=0) * power_equivalent(limits) > -NEAR_LIMIT)
        return {"violation_pu": float(excess.max(axis=1).clip(0).mean())}

    def _diverged(self, epoch: int, what: str) -> TrainingError:
        return TrainingError(
            f"Training diverged in epoch {epoch + 1}: {what}. Lower training.learning_rate, or"
            " leave it and the method at their defaults."
        )
