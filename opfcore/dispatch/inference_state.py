"""What answering needs from training, beside the neural network."""

from dataclasses import dataclass

from opfcore.arrays import Floats
from opfcore.dispatch.trained_range import TrainedRange
from opfcore.grid.shunts import SwitchedShunts
from opfcore.powerflow.controls import BusTypes
from opfcore.problem.solution import Start
from opfcore.security.pairs import WatchedPairs


@dataclass(frozen=True, eq=False)
class InferenceState:
    """It is stored with the model."""

    bus_types: BusTypes
    trained_range: TrainedRange
    mean_optimum: Start  # of the labels: where the power flow and the solver start
    control_scale: Floats  # each control's standard deviation among the labels
    shunts: SwitchedShunts | None = None
    watched: WatchedPairs | None = None  # if the labels were secure optima
