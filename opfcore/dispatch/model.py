"""A trained model, and its folder: JSON and safetensors, so that loading runs no code."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from safetensors import SafetensorError
from safetensors.numpy import load, save

from opfcore.arrays import Floats, digest, flatten, restore
from opfcore.dispatch.dispatcher import Dispatcher
from opfcore.dispatch.exact import Columns, ShuntChoice
from opfcore.dispatch.inference_state import InferenceState
from opfcore.dispatch.networks import Architecture, NeuralNetwork, build_network
from opfcore.dispatch.options import Options, security_of_call
from opfcore.dispatch.result import Dispatch
from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.grid.shunts import SwitchedShunts
from opfcore.grid.storage import load_grid, save_grid
from opfcore.inputs.contingencies.read import ContingencyChoice
from opfcore.inputs.from_arrays import snapshots_from_arrays, with_operations
from opfcore.inputs.labelled import in_case_order
from opfcore.problem.contingencies import Security
from opfcore.problem.penalties import Penalties
from opfcore.problem.snapshots import Snapshots
from opfcore.solvers.ipopt.vectors import start_from_format_1
from opfcore.solvers.names import SolverName

FORMAT_VERSION = 4
_FACTS, _ARRAYS, _GRID = "model.json", "model.safetensors", "grid.safetensors"
_DESCRIPTIONS = ("warm_started", "metrics", "scaling", "details", "curves")
_RENAMED_IN_FORMAT_2 = {
    "roles.slack_units": "bus_types.slack_units",
    "roles.reactive_buses": "bus_types.pq_unit_buses",
    **{f"envelope.{name}": f"trained_range.{name}" for name in ("p_mw", "q_mvar", "total_mw")},
}

_Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Model:
    """A neural network for one grid, with what it takes to certify its answers."""

    grid: Grid = field(repr=False)
    network: NeuralNetwork = field(repr=False)
    inference_state: InferenceState = field(repr=False)
    curves: list[dict[str, float]] = field(repr=False)
    warm_started: bool = False
    metrics: dict[str, float] = field(default_factory=dict)
    scaling: dict[str, float] = field(default_factory=dict)  # factor on each series of loads
    details: dict[str, Any] = field(default_factory=dict)

    def solve(
        self,
        p_mw: ArrayLike,
        q_mvar: ArrayLike | None = None,
        *,
        raw: bool = False,
        solver: SolverName = "auto",
        generators: Columns | None = None,
        branches: Columns | None = None,
        switched_shunts: ShuntChoice | None = None,
        prices: bool = False,
        relax: bool = False,
        penalties: Mapping[str, float] | None = None,
        contingencies: ContingencyChoice | None = None,
        emergency_factor: float = 1.0,
        secure: bool = False,
    ) -> Dispatch:
        """Dispatch loads of (snapshots, buses), in the case's order or labelled by bus.

        Without `q_mvar` each bus keeps its nominal power factor. `raw` stops after the power flow.
        `solver` takes the snapshots that the neural network and repair cannot answer, or with
        `prices` finishes them all. The other arguments are those of `opfcore.solve`, and the
        shunts default to the model's own.
        """
        given = in_case_order(self.grid, p_mw, q_mvar, generators, branches)
        p_mw, q_mvar, generators, branches = given
        loads = snapshots_from_arrays(self.grid, p_mw, q_mvar)
        snapshots = with_operations(self.grid, loads, generators, branches, switched_shunts)
        return self.answer(
            snapshots,
            raw=raw,
            solver=solver,
            prices=prices,
            relax=relax,
            penalties=Penalties.of(penalties),
            security=security_of_call(self.grid, contingencies, emergency_factor, secure),
        )

    def answer(
        self,
        snapshots: Snapshots,
        *,
        raw: bool = False,
        fallback: bool = True,
        solver: SolverName = "auto",
        prices: bool = False,
        relax: bool = False,
        penalties: Penalties | None = None,
        hurried: bool = False,
        security: Security | None = None,
    ) -> Dispatch:
        """Like `solve`. Without `fallback`, a snapshot that needs the solver is `failed`."""
        options = Options(solver, prices, relax, penalties or Penalties(), hurried, security)
        if (prices or relax) and (raw or not fallback):
            raise InputError("Prices and relaxed answers need the solver, which raw leaves out.")
        if raw and security and security.secure:
            raise InputError("A secure dispatch needs repair and the solver, which raw leaves out.")
        if raw:
            return self._dispatcher.raw(snapshots, options)
        return self._dispatcher.certified(snapshots, options, fallback)

    def predicted_prices(self, snapshots: Snapshots) -> Floats | None:
        """Return the network's own price a MWh at each connected unit, if it predicts prices."""
        return self._dispatcher.predicted_prices(snapshots)

    @property
    def switched_shunts(self) -> SwitchedShunts | None:
        """The shunts that were controls in training. They are so in answers, unless others are."""
        return self.inference_state.shunts

    def is_trained_for(self, security: Security) -> bool:
        """Say whether its labels were secure against these outages, at these ratings."""
        watched = self.inference_state.watched
        return watched is not None and watched.are_for(security)

    @property
    def security(self) -> Security | None:
        """What its labels were secure against, if anything. The outages have no names."""
        return watched.security if (watched := self.inference_state.watched) else None

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the network's numbers."""
        return digest(self._weights())

    def described(self, **facts: dict[str, Any]) -> "Model":
        """Return a copy with other `metrics`, `scaling` or `details`."""
        return replace(self, **facts)  # type: ignore[arg-type]

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the folder that `load_model` reads."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        arrays = self._weights() | {
            k: np.atleast_1d(a) for k, a in flatten(self.inference_state).items()
        }
        (folder / _ARRAYS).write_bytes(
            save({k: np.ascontiguousarray(v) for k, v in arrays.items()})
        )
        save_grid(self.grid, folder / _GRID)
        facts = {
            "format_version": self._format,
            "grid": self.grid.name,
            "digest": _digest(arrays, self.grid),
            "shape": asdict(self.network.architecture),
        } | {name: getattr(self, name) for name in _DESCRIPTIONS}
        # Last, so that a folder whose writing was cut short is not taken for a model.
        (folder / _FACTS).write_text(json.dumps(facts, indent=1), encoding="utf-8")

    @property
    def _format(self) -> int:
        """The oldest that holds it: 3 only adds the price network, and 4 the watched pairs."""
        return 4 if self.security else 3 if self.network.architecture.kind == "price" else 2

    @cached_property
    def _dispatcher(self) -> Dispatcher:
        return Dispatcher(self.grid, self.network, self.inference_state)

    def _weights(self) -> _Arrays:
        return {f"network.{k}": v.numpy() for k, v in self.network.state_dict().items()}


def load_model(folder: str | PathLike[str]) -> Model:
    """Read a folder that `Model.save` or `dailyopf export` wrote."""
    folder = Path(folder)
    if not (folder / _FACTS).is_file():
        raise InputError(f"{folder} has no {_FACTS}. Give a folder that `dailyopf export` wrote.")
    try:
        facts = json.loads((folder / _FACTS).read_text(encoding="utf-8"))
        if facts["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder}: the model has format {facts['format_version']}, and this release reads"
                f" up to {FORMAT_VERSION}. Upgrade dailyopf."
            )
        arrays, grid = load((folder / _ARRAYS).read_bytes()), load_grid(folder / _GRID)
        if _digest(arrays, grid) != facts["digest"]:
            raise _damaged(folder, "its files do not match their hash")
        if facts["format_version"] == 1:
            arrays = _from_format_1(arrays, grid)
        with torch.random.fork_rng(devices=[]):
            network = build_network(
                Architecture(**facts["shape"] | {"hidden": (*facts["shape"]["hidden"],)})
            )
        network.load_state_dict(
            {name: torch.tensor(arrays[f"network.{name}"]) for name in network.state_dict()}
        )
        described = {name: facts[name] for name in _DESCRIPTIONS}
        return Model(grid, network, restore(InferenceState, arrays), **described)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError, SafetensorError) as error:
        raise _damaged(folder, f"{type(error).__name__}: {error}") from error


def _digest(arrays: _Arrays, grid: Grid) -> str:
    """Tie the arrays to the grid: compiled kernels trust the indices in both."""
    numbers = {f"grid.{k}": array for k, array in flatten(grid).items() if array.dtype.kind != "U"}
    # Releases that do not know these ratings leave them out of the hash, and can read the rest.
    numbers.pop("grid.branches.emergency_rating", None)
    return digest(arrays | numbers)


def _from_format_1(arrays: _Arrays, grid: Grid) -> _Arrays:
    """Format 1 had other names, and kept the labels' mean as IPOPT's own vectors."""
    mean_optimum = flatten(start_from_format_1(grid, arrays, "typical."))
    renamed = {_RENAMED_IN_FORMAT_2.get(name, name): array for name, array in arrays.items()}
    return renamed | {f"mean_optimum.{name}": array for name, array in mean_optimum.items()}


def _damaged(folder: Path, cause: str) -> InputError:
    return InputError(f"{folder}: the model is damaged ({cause}). Export it again.")
