"""LSTM: reads the buses as a sequence and predicts the whole solution, then a power flow."""

import math

from torch import Tensor, nn

from benchmarks.rivals.interface import Answer, Rival, Task
from benchmarks.rivals.layers import Centred, dense
from benchmarks.rivals.ordering import InOrder
from benchmarks.rivals.supervision import learn_everything, whole_targets

RATE = 1e-2
LENGTH = 8
HIDDEN = 32


class Reader(nn.Module):
    """Snapshots are independent, so the sequence is one of groups of neighbouring buses."""

    def __init__(self, buses: int) -> None:
        super().__init__()
        group = math.ceil(buses / LENGTH)
        self.padding = LENGTH * group - buses
        self.lstm = nn.LSTM(2 * group, HIDDEN, batch_first=True, bidirectional=True)

    def forward(self, loads: Tensor) -> Tensor:
        """Return the states after every group, in both directions, side by side."""
        padded = nn.functional.pad(loads, (0, self.padding)).transpose(1, 2)
        states: Tensor = self.lstm(padded.reshape(len(loads), LENGTH, -1))[0]
        return states.flatten(1)


def learn(task: Task) -> Answer:
    """Read, and end in dense layers."""
    grid, targets = task.problem.grid, whole_targets(task)
    readout = dense(2 * HIDDEN * LENGTH, targets.count)
    network = nn.Sequential(Centred(task.loads), InOrder(grid), Reader(grid.bus_count), readout)
    return learn_everything(task, network, targets, RATE)


RIVAL = Rival(learn, supervised=True, steps=(3500, 2500))
