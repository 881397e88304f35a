"""The training loop: the paper's Algorithm 2, for any plan."""

import math
import time
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from opfcore.errors import TrainingError
from opfcore.learning.batches import Batches
from opfcore.learning.plan import Plan
from opfcore.learning.training_data import TrainingData
from opfcore.powerflow.backend import Backend, through_physics
from opfcore.powerflow.monitored import power_equivalent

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
        self._batches = Batches(data, plan.network, device)

    def epochs(self) -> Iterator[dict[str, float]]:
        """Train, and yield each epoch's figures."""
        plan, count = self._plan, len(self._plan.rows)
        for epoch in range(plan.epochs):
            began, warming = time.perf_counter(), epoch < plan.warm_up_epochs
            drawn = self._batches.draw(plan.rows, plan.batch, self._random)
            groups = [int(self._data.groups.of_sample[rows[0]]) for rows in drawn]
            order = torch.from_numpy(np.concatenate(drawn)).to(self._device)
            batches = torch.split(order, [len(rows) for rows in drawn])
            total = torch.zeros(2, device=self._device)
            for index, (rows, group) in enumerate(zip(batches, groups, strict=True)):
                rate_factor = plan.rate_factor(epoch + index / len(batches))
                total += self.step(rows, rate_factor, warming, group)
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
                alike = [rows for rows, of in zip(batches, groups, strict=True) if of == groups[0]]
                figures |= {"converged_share": converged / count}
                figures |= self._check_all_limits(torch.cat(alike)[:SAMPLES_CHECKED], groups[0])
            yield figures | {"seconds": time.perf_counter() - began}

    def step(
        self, rows: Tensor, rate_factor: float, warming: bool = False, group: int = 0
    ) -> Tensor:
        """Learn from one batch. Return the sum of its losses and how many samples counted."""
        plan = self._plan
        encoded, batch = self._batches(rows, group)
        if warming:
            losses = plan.objective.warm_up(plan.network, encoded, rows)
            counted = torch.ones_like(losses, dtype=torch.bool)
        else:
            outputs, monitored = plan.network(encoded), plan.objective.monitored
            controls = outputs[:, : self._data.layout.count]
            values, counted = through_physics(self._backend, controls, batch, monitored)
            losses = plan.objective.full(outputs, values, rows) * counted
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
    def _check_all_limits(self, rows: Tensor, group: int) -> dict[str, float]:
        limits, objective = self._data.groups.bounds(group), self._plan.objective
        encoded, batch = self._batches(rows, group)
        controls = self._plan.network(encoded)[:, : self._data.layout.count]
        result = self._backend.flow(controls, batch, self._data.limits)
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
