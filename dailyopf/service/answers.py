"""A dispatch as the fields of a response, which can be cut and joined by snapshot."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from dailyopf.service.schema import DispatchResponse, Limit, Violation
from opfcore.arrays import Ints
from opfcore.dispatch.constraints import Constraints
from opfcore.dispatch.result import Dispatch
from opfcore.security.violations import Violations

Answer = dict[str, NDArray[Any]]  # each has one entry a snapshot, which may be a dict of arrays

# The fields in which a snapshot has a list of rows.
TABLES: dict[str, type[BaseModel]] = {"constraints": Limit, "contingencies": Violation}
_PLAIN = [k for k in DispatchResponse.model_fields if k not in ("version", "flows", *TABLES)]


def answer_of(dispatch: Dispatch, version: int, with_flows: bool) -> Answer:
    """Return the fields that the dispatch has."""
    count = len(dispatch.status)
    answer: Answer = {"version": np.full(count, version)}
    answer |= {name: value for name in _PLAIN if (value := getattr(dispatch, name)) is not None}
    for name, row_type in TABLES.items():
        if table := getattr(dispatch, name):
            answer[name] = _by_snapshot(table, list(row_type.model_fields), count)
    if with_flows:
        flows = vars(dispatch.flows)
        answer["flows"] = np.array([{k: v[row] for k, v in flows.items()} for row in range(count)])
    return answer


def cut(answer: Answer, rows: Ints | slice) -> Answer:
    """Return some of the snapshots."""
    return {name: values[rows] for name, values in answer.items()}


def in_order(parts: Sequence[tuple[Ints, Answer]]) -> Answer:
    """Join answers, each with its rows in the request."""
    if len(parts) == 1:
        return parts[0][1]
    order = np.argsort(np.concatenate([rows for rows, _ in parts]))
    return {name: np.concatenate([part[name] for _, part in parts])[order] for name in parts[0][1]}


def _by_snapshot(limits: Constraints | Violations, names: list[str], count: int) -> NDArray[Any]:
    ends = pairwise(np.searchsorted(limits.snapshot, np.arange(count + 1)))
    return np.array([{k: getattr(limits, k)[first:end] for k in names} for first, end in ends])
