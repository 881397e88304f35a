"""From snapshots to solved power flows, by a network of loads or by a network of prices."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch

from opfcore.arrays import Bools, Floats, Ints, fingerprint, join, take
from opfcore.dispatch.inference_state import InferenceState
from opfcore.dispatch.merit_order import MeritOrder
from opfcore.dispatch.networks import NeuralNetwork, PriceNetwork
from opfcore.dispatch.outage_rows import OutageWatcher
from opfcore.dispatch.redispatch import Redispatcher
from opfcore.dispatch.repair import POWER_FLOW_TOLERANCE, Repairer
from opfcore.dispatch.trained_range import unlike_the_grid
from opfcore.grid.model import Grid
from opfcore.grid.shunts import SwitchedShunts
from opfcore.kernels.torch_threads import one_torch_thread
from opfcore.powerflow.completion import Completion
from opfcore.powerflow.controls import ControlLayout
from opfcore.powerflow.monitored import Monitored, limits, outputs
from opfcore.powerflow.power_flow import PowerFlow, PowerFlowSolution
from opfcore.powerflow.regulated_flow import RegulatedPowerFlow
from opfcore.problem.conditions import Conditions
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.solution import Multipliers, OperatingPoint, Start
from opfcore.security.outage_list import OutageList

_ByUnit = TypeVar("_ByUnit", OperatingPoint, Multipliers)


class Prediction(NamedTuple):
    """Some of a batch's snapshots, which have one topology."""

    rows: Ints
    solved: PowerFlowSolution
    repairer: Repairer | Redispatcher
    doubts: dict[int, str]  # by place among `rows`: why the answer may be far from the optimum


class Predictor(ABC):
    """The part of answering that depends on the kind of network."""

    refusal: str  # the reason for a snapshot that is in no prediction

    def __init__(self, grid: Grid, live: Grid, state: InferenceState) -> None:
        self._grid, self._state = grid, state
        self._layout = ControlLayout(live, state.bus_types)
        self._complete = Completion(self._layout)
        self._outputs, self._limits = outputs(self._layout), limits(self._layout)

    def posed(self, snapshots: Snapshots) -> Snapshots:
        """Return the snapshots with the model's own defaults for what they leave open."""
        return snapshots

    @abstractmethod
    def predict(self, snapshots: Snapshots, raw: bool) -> Iterator[Prediction]:
        """Run the network and the power flow. If `raw`, work out neither limits nor doubts."""

    def complete(self, solved: PowerFlowSolution, snapshots: Snapshots) -> OperatingPoint:
        """Return the dispatch, with the units of the grid that `snapshots` are posed on."""
        return self._complete(solved)

    def starts_warm(self, snapshots: Snapshots) -> bool:
        """Say whether the labels' mean multipliers help the solver."""
        return False

    def prices(self, snapshots: Snapshots) -> Floats | None:
        """Return the network's own price of a p.u. at each unit, if it predicts prices."""
        return None

    def start(self, snapshots: Snapshots) -> tuple[Ints, Start | None]:
        """Return the rows that have a power flow, and the solver's start from those."""
        rows, points = [], []
        for found in self.predict(snapshots, raw=True):
            good = found.solved.converged
            rows.append(found.rows[good])
            points.append(self.complete(take(found.solved, good), snapshots))
        if not sum(map(len, rows)):
            return np.empty(0, int), None
        places = np.concatenate(rows)
        return places, Start(join(points), self._multipliers(snapshots, places))

    def _multipliers(self, snapshots: Snapshots, rows: Ints) -> Multipliers:
        return take(self._state.mean_optimum.multipliers, np.zeros(len(rows), int))

    def _monitored(self, raw: bool) -> Monitored:
        return self._outputs if raw else self._limits


class LoadPredictor(Predictor):
    """For a network that sees the loads alone."""

    refusal = "the model was trained on loads alone, with other units, branches or shunts"

    def __init__(self, grid: Grid, network: NeuralNetwork, state: InferenceState) -> None:
        super().__init__(grid, grid.live, state)
        self._network, self._power_flow = network, PowerFlow(self._layout)
        self._mean = self._power_flow.linearise(state.mean_optimum.point.state[0])
        self._repairer = Repairer(self._power_flow, self._mean, self._limits, state.control_scale)

    def predict(self, snapshots: Snapshots, raw: bool) -> Iterator[Prediction]:
        """Run the network and the power flow on the snapshots that leave the grid as it stands."""
        rows = np.flatnonzero(self._as_it_stands(snapshots))
        if not len(rows):
            return
        snapshots = replace(snapshots, status=None, closed=None, shunts=None)
        snapshots = snapshots if len(rows) == len(snapshots) else snapshots[rows]
        conditions = Conditions.of(self._grid, snapshots)
        with np.errstate(over="ignore"):
            loads = np.concatenate([conditions.p_load, conditions.q_load], 1, dtype=np.float32)
        with torch.inference_mode(), one_torch_thread():
            guess = self._network(self._network.encode(torch.from_numpy(loads))).numpy()
        # The network knows only the grid's bounds, and those in float32, which can lie outside.
        controls = np.clip(guess, *self._layout.bounds(conditions))
        solved = self._power_flow.solve(
            controls, conditions, self._mean, self._monitored(raw), POWER_FLOW_TOLERANCE
        )
        doubts = {} if raw else self._state.trained_range.outside(self._grid, snapshots)
        doubts |= {} if raw else unlike_the_grid(conditions)
        yield Prediction(rows, solved, self._repairer, doubts)

    def complete(self, solved: PowerFlowSolution, snapshots: Snapshots) -> OperatingPoint:
        """Return the dispatch, with zeros for the units that a commitment could have turned on."""
        return self._with_every_unit(self._complete(solved), snapshots, "p", "q")

    def starts_warm(self, snapshots: Snapshots) -> bool:
        """Say whether the labels were solved for the same units, branches and shunts."""
        plain = snapshots.status is None and snapshots.closed is None
        return plain and not _switched(snapshots.shunts)

    def _multipliers(self, snapshots: Snapshots, rows: Ints) -> Multipliers:
        mean = super()._multipliers(snapshots, rows)
        return self._with_every_unit(mean, snapshots, "p", "q", "cost_segments")

    def _with_every_unit(self, record: _ByUnit, snapshots: Snapshots, *fields: str) -> _ByUnit:
        """Put zeros in some fields for the units that are in play, but were not in training."""
        known = self._grid.generators.in_service
        known = known[snapshots.posed_on(self._grid).generators.in_service]
        if known.all():
            return record
        wider: dict[str, Any] = {}
        for name in fields:
            values: Floats = getattr(record, name)
            wider[name] = np.zeros((len(values), len(known), *values.shape[2:]))
            wider[name][:, known] = values
        return replace(record, **wider)

    def _as_it_stands(self, snapshots: Snapshots) -> Bools:
        same, grid = np.full(len(snapshots), not _switched(snapshots.shunts)), self._grid
        if snapshots.status is not None:
            same &= (snapshots.status == grid.generators.in_service).all(axis=1)
        if snapshots.closed is not None:
            same &= snapshots.closed.all(axis=1, where=grid.branches.in_service)
        return same


class PricePredictor(Predictor):
    """For a network that predicts prices."""

    refusal = "an outage splits the grid"

    def __init__(self, grid: Grid, network: PriceNetwork, state: InferenceState) -> None:
        super().__init__(grid, grid.with_every_unit.live, state)
        self._network, self._power_flow = network, RegulatedPowerFlow(self._layout)
        self._outages = state.watched and OutageList(self._layout.grid, state.watched.security)
        self._merit_order = MeritOrder(self._layout, float(network.typical_price))
        self._mean = self._power_flow.linearise(state.mean_optimum.point.state[0])

    def posed(self, snapshots: Snapshots) -> Snapshots:
        """Return the snapshots with a status for every unit, and by default the model's shunts."""
        in_service = self._grid.generators.in_service
        usual = np.broadcast_to(in_service, (len(snapshots), len(in_service)))
        status = usual if snapshots.status is None else snapshots.status
        return replace(snapshots, status=status, shunts=snapshots.shunts or self._state.shunts)

    def predict(self, snapshots: Snapshots, raw: bool) -> Iterator[Prediction]:
        """Run the network, and a power flow for each topology that has the grid's islands."""
        conditions, network = Conditions.of(self._grid, snapshots), self._network
        with torch.inference_mode(), one_torch_thread():
            guess = network(network.encode_market(self._merit_order(conditions))).numpy()
        controls = np.clip(guess[:, : self._layout.count], *self._layout.bounds(conditions))
        doubts = {} if raw else self._doubts(snapshots)
        for flow, rows in self._power_flow.by_topology(conditions):
            if flow is None:
                continue
            some = conditions if len(rows) == len(conditions) else conditions[rows]
            solved = flow.solve(
                controls[rows], some, self._mean, self._monitored(raw), POWER_FLOW_TOLERANCE
            )
            repairer = Redispatcher(flow, self._limits, self._watcher())
            its_doubts = {at: doubts[row] for at, row in enumerate(rows.tolist()) if row in doubts}
            yield Prediction(rows, solved, repairer, its_doubts)

    def prices(self, snapshots: Snapshots) -> Floats:
        """Return the merit order's price, moved by what the network predicts."""
        with torch.inference_mode(), one_torch_thread():
            market = self._merit_order(Conditions.of(self._grid, snapshots))
            return self._network.prices(market).double().numpy()

    def _multipliers(self, snapshots: Snapshots, rows: Ints) -> Multipliers:
        """Return the labels' mean, brought to the level of the network's prices.

        Its prices by unit would save little, and under congestion they mislead the solver.
        """
        mean, prices = super()._multipliers(snapshots, rows), self.prices(snapshots)[rows]
        level, typical = np.median(prices, axis=1, keepdims=True), self._merit_order.typical_price
        p_balance = level * (1 + (mean.p_balance - np.median(mean.p_balance[0])) / typical)
        names = "q_balance", "vm", "from_flow", "to_flow", "angle"
        scaled = {name: getattr(mean, name) * np.abs(level) / typical for name in names}
        return replace(mean, p_balance=p_balance, **scaled)

    def _watcher(self) -> OutageWatcher | None:
        watched = self._state.watched
        if not (watched and watched.pairs and self._outages):
            return None
        return OutageWatcher(self._outages, watched.pairs, self._complete)

    def _doubts(self, snapshots: Snapshots) -> dict[int, str]:
        if _switched(snapshots.shunts) != _switched(self._state.shunts):
            reason = "the switched shunts are not those that the model was trained with"
            return dict.fromkeys(range(len(snapshots)), reason)
        trained, grid = self._state.trained_range, self._grid
        return trained.higher_ratings(grid, snapshots) | trained.outside(grid, snapshots)


def predictor_for(grid: Grid, network: NeuralNetwork, state: InferenceState) -> Predictor:
    """Return the one that suits a network."""
    if isinstance(network, PriceNetwork):
        return PricePredictor(grid, network, state)
    return LoadPredictor(grid, network, state)


def _switched(shunts: SwitchedShunts | None) -> str:
    """Return a hash of the shunts that are controls, which is empty if there are none."""
    return fingerprint(shunts) if shunts and len(shunts.bus) else ""
