"""How a snapshot was answered."""

from enum import StrEnum


class Status(StrEnum):
    """The first three are certified: they have passed the check."""

    NETWORK = "network"  # by the neural network and a power flow
    REPAIRED = "repaired"
    SOLVER = "solver"
    UNCHECKED = "unchecked"  # the raw answer was asked for
    FAILED = "failed"
    RELAXED = "relaxed"  # no dispatch is feasible, and this one breaks limits at the least cost


WITHOUT_SOLVER = (Status.NETWORK, Status.REPAIRED)
# What each way of answering can end with, unless it is asked to relax.
MODEL_STATUSES = (*WITHOUT_SOLVER, Status.SOLVER, Status.FAILED)
EXACT_STATUSES = (Status.SOLVER, Status.FAILED)
RAW_STATUSES = (Status.UNCHECKED, Status.FAILED)
