"""How samples are drawn."""

from pydantic import BaseModel, ConfigDict, Field


class SamplingSettings(BaseModel):
    """The training set. Each noise level is the half-width of a uniform factor around 1."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    history_days: int = Field(
        default=14, ge=1, le=3660, description="Days before the operating day."
    )
    samples: int | None = Field(default=None, ge=1, le=1_000_000, description="For training.")
    system_noise: float = Field(default=0.06, ge=0, lt=1, description="Shared by all loads.")
    zone_noise: float = Field(default=0.05, ge=0, lt=1, description="By area, or else by zone.")
    bus_noise: float = Field(default=0.03, ge=0, lt=1, description="By bus, and again for its Q.")
    uniform_range: float = Field(
        default=0.2, ge=0, le=1, description="Around nominal, with no history."
    )
    generation_noise: float = Field(
        default=0.25,
        ge=0,
        lt=1,
        description="Of wind and solar: in all, and less by area and unit.",
    )
    offer_noise: float = Field(
        default=0.06, ge=0, lt=1, description="Of each unit's cost, at most."
    )
    trip_chance: float = Field(
        default=0.005, ge=0, le=0.5, description="That a unit of the mean size is off in a sample."
    )
