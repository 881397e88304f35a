"""MATLAB's values, and its rules for indexing them.

A matrix is a two-dimensional array of floats or of truth values, a cell array is one of objects,
a text is a `str` and a struct is a `dict`. No value is ever changed in place.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opfcore.arrays import Ints

Matrix = NDArray[Any]
Value = Matrix | str | dict[str, Any]
Spend = Callable[[float], None]


class NotUnderstood(Exception):
    """An operation that MATLAB forbids or that is not offered here. The message names it."""


def scalar(number: float) -> Matrix:
    """Return a number as a matrix."""
    return np.array([[number]], dtype=float)


def matrix(value: Value) -> Matrix:
    """Return a value that must be a matrix."""
    if not isinstance(value, np.ndarray) or value.dtype == object:
        raise NotUnderstood("a text, cell array or struct in place of numbers")
    return value


def numbers(value: Value) -> Matrix:
    """Return a matrix as floats."""
    return matrix(value).astype(float, copy=False)


def single(value: Value) -> float:
    """Return the one number in a matrix."""
    if numbers(value).size != 1:
        raise NotUnderstood("a matrix in place of one number")
    return float(numbers(value).item())


def extent(table: Matrix, axis: int, subscripts: int) -> int:
    """Return what `end` means in a subscript."""
    return table.size if subscripts == 1 else int(table.shape[min(axis, 1)])


def pick(table: Matrix, subscripts: Sequence[Value], spend: Spend) -> Matrix:
    """Return `table(subscripts)`."""
    places = _places(table, subscripts, grow=False)
    if len(places) == 2:
        spend(len(places[0]) * len(places[1]))
        return table[np.ix_(*places)]
    spend(table.size + len(places[0]))
    picked, index = table.ravel(order="F")[places[0]], subscripts[0]
    if not isinstance(index, np.ndarray):
        return picked[:, None]
    if table.size > 1 and 1 in table.shape and 1 in index.shape:
        return picked[None] if len(table) == 1 else picked[:, None]
    if index.dtype == bool:
        return picked[None] if len(index) == 1 else picked[:, None]
    return picked.reshape(index.shape, order="F")


def put(table: Matrix, subscripts: Sequence[Value], new: Value, spend: Spend) -> Matrix:
    """Return the table after `table(subscripts) = new`. It grows with zeros where it must."""
    new = matrix(new)
    table = matrix(table).astype(np.result_type(table, new), copy=False)
    places = _places(table, subscripts, grow=len(subscripts) == 2)
    block = tuple(len(place) for place in places)
    if new.size != 1 and [n for n in block if n != 1] != [n for n in new.shape if n != 1]:
        raise NotUnderstood("an assignment whose two sides differ in size")
    values = new.item() if new.size == 1 else new.reshape(block)
    if len(places) == 1:
        spend(table.size + block[0])
        flat = table.flatten(order="F")
        flat[places[0]] = values
        return flat.reshape(table.shape, order="F")
    rows, columns = (
        max(size, int(place.max(initial=-1)) + 1)
        for size, place in zip(table.shape, places, strict=True)
    )
    spend(max(rows * columns, block[0] * block[1]))
    result = np.zeros((rows, columns), dtype=table.dtype)
    result[: len(table), : table.shape[1]] = table
    result[np.ix_(*places)] = values
    return result


def delete(table: Matrix, subscripts: Sequence[Value], spend: Spend) -> Matrix:
    """Return the table after `table(rows, :) = []` or `table(:, columns) = []`."""
    places = _places(table, subscripts, grow=False)
    whole = [isinstance(subscript, str) for subscript in subscripts]
    if len(places) != 2 or not any(whole):
        raise NotUnderstood("deleting anything but whole rows or columns")
    spend(table.size)
    axis = 0 if whole[1] else 1
    return np.delete(table, places[axis], axis=axis)


def _places(table: Matrix, subscripts: Sequence[Value], *, grow: bool) -> list[Ints]:
    """Return each subscript as positions from 0."""
    if len(subscripts) not in (1, 2):
        raise NotUnderstood(f"an index with {len(subscripts)} subscripts")
    places: list[Ints] = []
    for axis, subscript in enumerate(subscripts):
        size = extent(table, axis, len(subscripts))
        if isinstance(subscript, str) and subscript == ":":
            places.append(np.arange(size))
            continue
        index = numbers(subscript).ravel(order="F")
        if isinstance(subscript, np.ndarray) and subscript.dtype == bool:
            index = np.flatnonzero(index) + 1
        if not np.all((index >= 1) & (index <= (2**31 if grow else size)) & (index % 1 == 0)):
            raise NotUnderstood("an index outside its table")
        places.append(index.astype(np.int64) - 1)
    return places
