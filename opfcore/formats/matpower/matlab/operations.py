"""The operators, functions and constants that a case file may use. There are no others."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from opfcore.formats.matpower.matlab.values import (
    Matrix,
    NotUnderstood,
    Spend,
    Value,
    numbers,
    scalar,
    single,
)

RANGE, SUM, SIGN, POWER = 6, 7, 9, 10
# Each operator with how tightly it binds.
OPERATORS: dict[str, tuple[int, np.ufunc]] = {
    "||": (1, np.logical_or),
    "&&": (2, np.logical_and),
    "|": (3, np.logical_or),
    "&": (4, np.logical_and),
    "==": (5, np.equal),
    "~=": (5, np.not_equal),
    "!=": (5, np.not_equal),
    "<": (5, np.less),
    "<=": (5, np.less_equal),
    ">": (5, np.greater),
    ">=": (5, np.greater_equal),
    "+": (SUM, np.add),
    "-": (SUM, np.subtract),
    "*": (8, np.multiply),
    ".*": (8, np.multiply),
    "/": (8, np.divide),
    "./": (8, np.divide),
    "^": (POWER, np.power),
    ".^": (POWER, np.power),
}
SIGNS: dict[str, np.ufunc] = {
    "-": np.negative,
    "+": np.positive,
    "~": np.logical_not,
    "!": np.logical_not,
}
CONSTANTS: dict[str, Value] = {
    "pi": scalar(np.pi),
    "Inf": scalar(np.inf),
    "inf": scalar(np.inf),
    "NaN": scalar(np.nan),
    "nan": scalar(np.nan),
    "true": np.array([[True]]),
    "false": np.array([[False]]),
    "struct": {},
}


def _find(table: Matrix) -> Matrix:
    found = np.flatnonzero(table.ravel(order="F")) + 1.0
    return found[None] if len(table) == 1 else found[:, None]


FUNCTIONS: dict[str, Callable[[Matrix], Matrix]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "isinf": np.isinf,
    "isnan": np.isnan,
    "find": _find,
    "length": lambda table: scalar(max(table.shape) if table.size else 0),
    "size": lambda table: np.array([table.shape], dtype=float),
}
FILLS = {"zeros": 0.0, "ones": 1.0}


def apply(operator: str, left: Value, right: Value, spend: Spend) -> Matrix:
    """Return `left operator right`."""
    a, b = numbers(left), numbers(right)
    by_element = {"*": 1 in (a.size, b.size), "/": b.size == 1, "^": a.size == b.size == 1}
    if not by_element.get(operator, True):
        raise NotUnderstood(f"matrix algebra with {operator}")
    try:
        shape = np.broadcast_shapes(a.shape, b.shape)
    except ValueError as error:
        raise NotUnderstood(f"{operator} between matrices of different sizes") from error
    spend(math.prod(shape))
    return np.asarray(OPERATORS[operator][1](a, b))


def call(name: str, arguments: Sequence[Value], spend: Spend) -> Value:
    """Return the result of a function or the value of a constant."""
    if name in CONSTANTS and not arguments:
        return CONSTANTS[name]
    if name in FUNCTIONS and len(arguments) == 1:
        spend(numbers(arguments[0]).size)
        return FUNCTIONS[name](numbers(arguments[0]))
    if name == "size" and len(arguments) == 2 and single(arguments[1]) in (1, 2):
        return scalar(numbers(arguments[0]).shape[int(single(arguments[1])) - 1])
    if name in FILLS and len(arguments) == 2:
        rows, columns = (max(single(argument), 0) for argument in arguments)
        spend((rows + 1) * (columns + 1))
        return np.full((int(rows), int(columns)), FILLS[name])
    raise NotUnderstood(f"the function or variable `{name[:40]}`")


def count(start: Value, step: Value, stop: Value, spend: Spend) -> Matrix:
    """Return `start:step:stop`."""
    first, stride = single(start), single(step)
    steps = (single(stop) - first) / stride if stride else -1
    length = max(np.floor(steps + 1e-10) + 1, 0)
    spend(length)
    return first + stride * np.arange(length)[None]
