"""What a user can choose about training."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

from opfcore.solvers.names import SolverName

HELD_OUT_FOR_IPOPT = 40

EstimatorName = Literal["m0", "m1", "m2", "m3", "m4", "refined", "exact"]


class TrainingSettings(BaseModel):
    """A setting left at None takes the preset's value."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    preset: Literal["default", "paper"] = "default"
    method: EstimatorName | None = None
    labels: int = Field(default=100, ge=5)
    held_out: int = Field(default=300, ge=1)
    epochs: int | None = Field(default=None, ge=1)
    learning_rate: float | None = Field(default=None, gt=0)
    beta: float = Field(default=0.7, ge=0, le=1)
    device: Literal["auto", "cpu", "cuda"] = "auto"
    solver: SolverName = "auto"

    @model_validator(mode="before")
    @classmethod
    def _hold_out_fewer_for_ipopt(cls, given: Any) -> Any:
        slow = isinstance(given, dict) and given.get("solver") == "ipopt"
        return {"held_out": HELD_OUT_FOR_IPOPT} | given if slow else given
