"""The registered model: an MLflow pyfunc around a model folder, with no pickle in it.

Every registered version names this module as its loader, so it must keep its name.
"""

import warnings
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import mlflow.pyfunc
import numpy as np
from mlflow.exceptions import MlflowException
from mlflow.models import ModelSignature
from mlflow.types import ParamSchema, ParamSpec, Schema, TensorSpec
from mlflow.types.schema import AnyType, Object, Property
from numpy.typing import NDArray

from opfcore.dispatch.model import Model, load_model
from opfcore.errors import InputError
from opfcore.inputs.contingencies.read import ContingencyChoice
from opfcore.inputs.generators.quantities import NAMED, step_names
from opfcore.inputs.shunts import SHUNT_COLUMNS
from opfcore.problem.penalties import Penalties

_TEXTS = ("status", "reason")
_FIGURES = ("cost", "max_violation_pu", "max_mismatch_pu")
_BY_GENERATOR, _BY_BUS = ("p_mw", "q_mvar"), ("vm_pu", "va_deg", "shunt_mvar")
_PRICES = ("lmp", "lmp_energy", "lmp_loss", "lmp_congestion")
_FLAGS = ("raw", "prices", "relax", "secure")
_SECURITY = ("secure", "worst_contingency_percent")
_TABLES = ("constraints", "contingencies")
_OFFER_STEPS = 20
# MLflow's tensor inputs cannot be optional, so these are parameters: each a dict.
_OPERATIONS = {
    "generators": (*NAMED, *step_names(_OFFER_STEPS)),
    "branches": ("status", "rating_mva"),
    "switched_shunts": SHUNT_COLUMNS,
    "penalties": tuple(Penalties.model_fields),
}
# A parameter has one type, so `contingencies` takes the words, and this one takes the columns.
_LIST = "contingency_list"
_LIST_COLUMNS = ("contingency", "branch", "generator")


class ServedModel:
    """Answers MLflow's `predict` as `Model.solve` does."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def get_raw_model(self) -> Model:
        """Return the opfcore model. MLflow offers this under the same name."""
        return self._model

    def predict(
        self, loads: Mapping[str, NDArray[Any]], params: Mapping[str, Any] | None = None
    ) -> dict[str, NDArray[Any]]:
        """Dispatch `p_mw` and `q_mvar`, each (snapshots, buses)."""
        params = params or {}
        given = {name: params[name] for name in _OPERATIONS if params.get(name)}
        given |= {name: bool(params.get(name)) for name in _FLAGS}
        given["emergency_factor"] = params.get("emergency_factor", 1.0)
        try:
            given["contingencies"] = _contingencies(params)
            dispatch = self._model.solve(loads["p_mw"], loads["q_mvar"], **given)
        except InputError as error:
            raise MlflowException.invalid_parameter_value(str(error)) from None
        answer = {name: np.asarray(getattr(dispatch, name), dtype=str) for name in _TEXTS}
        for name in _FIGURES + _BY_GENERATOR + _BY_BUS + _PRICES + _SECURITY:
            if (values := getattr(dispatch, name)) is not None:
                answer[name] = _masked(values)
        for name in _TABLES:
            if table := getattr(dispatch, name):
                answer |= {f"{name}.{column}": _masked(v) for column, v in vars(table).items()}
        return answer


def _contingencies(params: Mapping[str, Any]) -> ContingencyChoice | None:
    """Return a word or columns. `Model.solve` would take any other text for a file's path."""
    word, columns = params.get("contingencies"), params.get(_LIST)
    if word not in (None, "", "all", "none"):
        raise InputError(f"contingencies is all or none. Give a list as {_LIST}.")
    if word and columns:
        raise InputError(f"Give contingencies or {_LIST}, and not both.")
    return dict(columns) if columns else word or None


def _masked(values: NDArray[Any]) -> NDArray[Any]:
    """JSON has no NaN. MLflow's server writes a masked value as null."""
    if values.dtype.kind != "f" or np.isfinite(values).all():
        return values
    return np.ma.masked_invalid(values)


def save_served(model: Model, scratch: Path) -> Path:
    """Write the MLflow model inside the folder `scratch`, and return its path."""
    model.save(scratch / "model")
    with warnings.catch_warnings():
        # MLflow would load the model once more to try an example. The gate does that anyway.
        warnings.filterwarnings("ignore", ".*An input example was not provided")
        mlflow.pyfunc.save_model(
            scratch / "served",
            loader_module=__name__,
            data_path=str(scratch / "model"),
            signature=signature_for(model.grid.bus_count, len(model.grid.generators.number)),
            # Not dailyopf: it is on no index, so anybody could publish a package of that name.
            pip_requirements=[f"mlflow=={version('mlflow')}"],
            # Otherwise it copies the lock file of whatever project the working folder holds.
            uv_project_path=scratch,
        )
    return scratch / "served"


def signature_for(buses: int, generators: int) -> ModelSignature:
    """Return what a model of that size takes and gives."""

    def columns(names: tuple[str, ...]) -> Object:
        array = AnyType()  # type: ignore[no-untyped-call]
        return Object([Property(name, array, required=False) for name in names])

    def figures(names: tuple[str, ...], *shape: int) -> list[Any]:
        return [TensorSpec(np.dtype(np.float64), (-1, *shape), name) for name in names]

    outputs: list[Any] = [TensorSpec(np.dtype(str), (-1,), name) for name in _TEXTS]
    outputs += figures(_FIGURES) + figures(_BY_GENERATOR, generators)
    params = [ParamSpec(name, columns(names), {}) for name, names in _OPERATIONS.items()]
    params += [
        ParamSpec("contingencies", "string", ""),
        ParamSpec(_LIST, columns(_LIST_COLUMNS), {}),
        ParamSpec("emergency_factor", "double", 1.0),
    ]
    return ModelSignature(
        inputs=Schema(figures(("p_mw", "q_mvar"), buses)),
        outputs=Schema(outputs + figures(_BY_BUS, buses)),
        params=ParamSchema([*(ParamSpec(name, "boolean", False) for name in _FLAGS), *params]),
    )


def _load_pyfunc(path: str) -> ServedModel:
    return ServedModel(load_model(Path(path)))
