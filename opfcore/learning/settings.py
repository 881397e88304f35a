"""What a user can choose about training."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

EstimatorName = Literal["m0", "m1", "m2", "m3", "m4", "refined", "exact"]


class TrainingSettings(BaseModel):
    """A setting left at None takes the preset's value."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    preset: Literal["default", "paper"] = "default"
    method: EstimatorName | None = None
    labels: int = Field(default=100, ge=5)
    held_out: int = Field(default=40, ge=1)
    epochs: int | None = Field(default=None, ge=1)
    learning_rate: float | None = Field(default=None, gt=0)
    beta: float = Field(default=0.7, ge=0, le=1)
    device: Literal["auto", "cpu", "cuda"] = "auto"
