"""What it costs to break a limit, where no dispatch meets them all."""

import math
from collections.abc import Mapping

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from opfcore.errors import InputError
from opfcore.grid.model import Grid


class Penalties(BaseModel):
    """Each is in the case's money an hour. At the defaults, limits give way before load does."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    flow: float = Field(default=2_000, gt=0)  # for each MVA above a rating
    # For each p.u. By default, as much as dropping an average bus's load: no one figure suits both
    # a feeder and a transmission grid.
    voltage: float | None = Field(default=None, gt=0)
    angle: float = Field(default=10_000, gt=0)  # for each degree
    load: float = Field(default=10_000, gt=0)  # for each MW or MVAr that is unserved, or left over
    # For each MVA above an emergency rating, after each outage that a secure dispatch heeds.
    contingency: float = Field(default=5_000, gt=0)

    @classmethod
    def of(cls, given: Mapping[str, float] | None) -> "Penalties":
        """Return the defaults, with those that a caller has named in their place."""
        try:
            return cls.model_validate(given or {})
        except ValidationError as error:
            problem = error.errors()[0]
            raise InputError(
                f"penalties{''.join(f'[{name!r}]' for name in problem['loc'])}: {problem['msg']}."
                f" Give a positive price for any of {', '.join(cls.model_fields)}."
            ) from None

    def per_unit(self, grid: Grid) -> tuple[float, float, float, float]:
        """Return those of a p.u. of flow at each end, of voltage, a radian and a p.u. of load."""
        load, loads = self.load * grid.base_mva, grid.buses.p_load[grid.buses.p_load > 0]
        voltage = self.voltage or load * (float(loads.mean()) if len(loads) else 1.0)
        return self.flow * grid.base_mva / 2, voltage, math.degrees(self.angle), load
