"""STRT: FCNN, from weights that were first trained on the labels alone."""

from benchmarks.rivals.fcnn import probe
from benchmarks.rivals.interface import Answer, Rival, Task
from benchmarks.rivals.layers import fully_connected
from benchmarks.rivals.supervision import control_targets, regress

FIRST_RATE = 1e-2
RATE = 2e-3
FIRST_SHARE = 0.6  # of the steps


def learn(task: Task) -> Answer:
    """Pre-train, and go on at a lower rate."""
    targets, first = control_targets(task), int(FIRST_SHARE * task.steps)
    network = fully_connected(task.loads, targets.count)
    regress(task, network, targets, first, FIRST_RATE)
    return probe(task, network, targets, task.steps - first, RATE)


RIVAL = Rival(learn, supervised=True, steps=(6000, 4000))
