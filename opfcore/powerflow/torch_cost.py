"""The cost of a power flow's dispatch, in torch, so that it has a gradient."""

import numpy as np
import torch
from torch import Tensor

from opfcore.arrays import Floats
from opfcore.grid.costs import polynomial_value, segment_values
from opfcore.powerflow.controls import ControlLayout


class VariableCost:
    """The part of the cost an hour that the controls can change, divided by `unit`."""

    def __init__(
        self,
        layout: ControlLayout,
        unit: float,
        device: torch.device,
        dtype: torch.dtype = torch.float32,
    ) -> None:
        def constant(array: Floats) -> Tensor:
            return torch.tensor(array / unit, dtype=dtype, device=device)

        costs = layout.grid.costs.of_units(
            np.concatenate([layout.units, layout.bus_types.slack_units])
        )
        self._units, self._slacks = layout.active, len(layout.slack_buses)
        self._terms = [constant(term) for term in costs.terms()[1:]]
        self._piecewise = bool(costs.slopes.any())
        self._segments = constant(costs.slopes), constant(costs.intercepts)

    def __call__(self, controls: Tensor, values: Tensor) -> Tensor:
        """Return each snapshot's cost. The slack units' outputs are the first of `values`."""
        p = torch.cat([controls[:, self._units], values[:, : self._slacks]], dim=1)
        cost: Tensor = polynomial_value(self._terms, p) * p
        if self._piecewise:
            cost = cost + segment_values(*self._segments, p).amax(dim=-1)
        return cost.sum(dim=1)
