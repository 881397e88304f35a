"""CNN: ordinary convolutions along the buses, and a power flow afterwards."""

from torch import Tensor, nn

from benchmarks.rivals.interface import Answer, Rival, Task
from benchmarks.rivals.layers import Centred, dense
from benchmarks.rivals.ordering import InOrder
from benchmarks.rivals.supervision import learn_controls

RATE = 5e-3
KERNEL = 5
CHANNELS = 8


class Convolutions(nn.Module):
    """Two convolutions, added to the loads that they started from. Pooling would blur the buses."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv1d(2, CHANNELS, KERNEL, padding="same"),
            nn.SiLU(),
            nn.Conv1d(CHANNELS, 2, KERNEL, padding="same"),
        )

    def forward(self, loads: Tensor) -> Tensor:
        """Return (snapshots, 2 × buses)."""
        features: Tensor = loads + self.layers(loads)
        return features.flatten(1)


def learn(task: Task) -> Answer:
    """Convolve, and end in dense layers."""
    grid = task.problem.grid
    readout = dense(2 * grid.bus_count, len(task.problem.lower))
    network = nn.Sequential(Centred(task.loads), InOrder(grid), Convolutions(), readout)
    return learn_controls(task, network, RATE)


RIVAL = Rival(learn, supervised=True, steps=(4000, 2500))
