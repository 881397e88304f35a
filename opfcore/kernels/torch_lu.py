"""The block LU of `sparse_lu` in torch, with few kernel launches.

Buses at one height of the elimination tree do not depend on each other, so a whole level goes at
once. Near the root the levels hold a bus or two each, and those few buses are one dense matrix.

A matrix is (blocks, 2, 2, lanes) and a vector is (buses, 2, batch). With one lane the batch shares
the matrix, and otherwise each snapshot has its own.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from opfcore.arrays import Floats, Ints
from opfcore.kernels.sparse_lu import Pattern

# The dense top has at most this many times √buses, so that its size is linear in the grid's.
TOP = 4


def indices(array: Ints, device: torch.device) -> Tensor:
    """Return an index array on a device."""
    return torch.from_numpy(array.astype(np.int64)).to(device)


@dataclass(frozen=True)
class _Level:
    """An edge joins a bus of the level to a later one. A pair is two edges of one bus."""

    buses: Tensor
    bus: Tensor  # by edge
    later: Tensor
    above: Tensor  # the edge's block of U
    below: Tensor  # and of L
    left: Tensor  # by pair: the block `updated` loses the product of blocks `left` and `right`
    right: Tensor
    updated: Tensor


@dataclass(frozen=True)
class Factors:
    """L D U, cut up as the solves use it."""

    lower: list[Tensor]  # by level
    inverse_diagonal: Tensor
    upper: list[Tensor]
    inverse_top: Tensor  # (lanes, rows, rows)


class LevelledLU:
    """Factorises and solves on one pattern. A singular matrix gives NaN, and never an error."""

    def __init__(self, pattern: Pattern, device: torch.device) -> None:
        starts, later = pattern.starts.astype(np.int64), pattern.later.astype(np.int64)
        self._count = count = len(starts) - 1
        self.blocks = count + 2 * len(later)
        degree = np.diff(starts)
        bus = np.repeat(np.arange(count), degree)
        above = count + np.arange(len(later))
        below = above + len(later)
        width = degree[bus]
        edge = np.repeat(np.arange(len(later)), width)
        other = starts[bus[edge]] + np.arange(len(edge)) - (np.cumsum(width) - width)[edge]

        height = _heights(starts, later)
        remaining = count - np.cumsum(np.bincount(height))
        depth = 1 + int(np.argmax(remaining <= min(TOP * math.sqrt(count), count / 4)))
        self._levels = []
        for level in range(depth):
            edges = height[bus] == level
            pairs = edges[edge]
            by_edge = (array[edges] for array in (bus, later, above, below))
            by_pair = below[edge[pairs]], above[other[pairs]], pattern.updated[pairs]
            arrays = np.flatnonzero(height == level), *by_edge, *by_pair
            self._levels.append(_Level(*(indices(array, device) for array in arrays)))

        top, edges = np.flatnonzero(height >= depth), height[bus] >= depth
        rows = np.searchsorted(top, np.concatenate([top, bus[edges], later[edges]]))
        columns = np.searchsorted(top, np.concatenate([top, later[edges], bus[edges]]))
        self._top = indices(top, device)
        self._top_blocks = indices(np.concatenate([top, above[edges], below[edges]]), device)
        self._top_places = indices(rows * len(top) + columns, device)
        self._cofactor_order = indices(np.array([3, 1, 2, 0]), device)
        self._cofactor_sign = indices(np.array([1, -1, -1, 1]), device)[:, None]

    def factorise(self, matrix: Tensor) -> Factors:
        """Return the factors of `matrix`, which is overwritten."""
        for level in self._levels:
            matrix[level.buses] = self._inverse(matrix[level.buses])
            pivot = matrix[level.bus]
            matrix[level.below] = _product(matrix[level.below], pivot)
            update = _product(matrix[level.left], matrix[level.right])
            matrix.index_add_(0, level.updated, update, alpha=-1)
            matrix[level.above] = _product(pivot, matrix[level.above])
        return self._cut(matrix, torch.linalg.inv_ex(self._dense_top(matrix)).inverse)

    def adopt(self, factors: Floats) -> Factors:
        """Bring shared factors that `sparse_lu` made to the device."""
        matrix = torch.from_numpy(factors).to(self._top.device).view(-1, 2, 2, 1)
        top = self._dense_top(matrix)
        bus = torch.arange(top.shape[1], device=top.device) // 2
        identity = torch.eye(len(bus), dtype=top.dtype, device=top.device)
        lower, upper = (
            torch.linalg.inv_ex(identity + top * part).inverse
            for part in (bus[:, None] > bus, bus[:, None] < bus)
        )
        return self._cut(matrix, upper @ (top * (bus[:, None] == bus)) @ lower)

    def solve(self, factors: Factors, right_side: Tensor, *, transposed: bool = False) -> Tensor:
        """Return the solution for each snapshot."""
        down, up, top = factors.lower, factors.upper, factors.inverse_top
        if transposed:
            down, up, top = up, down, top.mT
        x = right_side.clone()
        for level, blocks in zip(self._levels, down, strict=True):
            x.index_add_(0, level.later, _apply(blocks, x[level.bus], transposed), alpha=-1)
        rows, batch = top.shape[1], x.shape[2]
        at_top = x[self._top].view(rows, batch)
        at_top = top[0] @ at_top if len(top) == 1 else (top @ at_top.T[..., None])[..., 0].T
        x = _apply(factors.inverse_diagonal, x, transposed)
        x[self._top] = at_top.reshape(rows // 2, 2, batch)
        for level, blocks in zip(self._levels[::-1], up[::-1], strict=True):
            x.index_add_(0, level.bus, _apply(blocks, x[level.later], transposed), alpha=-1)
        return x

    def _inverse(self, blocks: Tensor) -> Tensor:
        flat = blocks.flatten(1, 2)
        cofactors = flat[:, self._cofactor_order] * self._cofactor_sign
        determinant = (flat[:, :2] * cofactors[:, ::2]).sum(dim=1, keepdim=True)
        return (cofactors / determinant).view_as(blocks)

    def _dense_top(self, matrix: Tensor) -> Tensor:
        size, lanes = len(self._top), matrix.shape[3]
        dense = matrix.new_zeros(size * size, 2, 2, lanes)
        dense[self._top_places] = matrix[self._top_blocks]
        by_lane = dense.view(size, size, 2, 2, lanes).permute(4, 0, 2, 1, 3)
        return by_lane.reshape(lanes, 2 * size, 2 * size)

    def _cut(self, matrix: Tensor, inverse_top: Tensor) -> Factors:
        lower = [matrix[level.below] for level in self._levels]
        upper = [matrix[level.above] for level in self._levels]
        return Factors(lower, matrix[: self._count], upper, inverse_top)


def _heights(starts: Ints, later: Ints) -> Ints:
    """Return each bus's height in the tree where its parent is its first later neighbour."""
    height = np.zeros(len(starts) - 1, np.int64)
    for bus in np.flatnonzero(np.diff(starts)):
        parent = later[starts[bus]]
        height[parent] = max(height[parent], height[bus] + 1)
    return height


def _product(left: Tensor, right: Tensor) -> Tensor:
    return (left[:, :, :, None] * right[:, None]).sum(dim=2)


def _apply(blocks: Tensor, vectors: Tensor, transposed: bool) -> Tensor:
    if transposed:
        blocks = blocks.transpose(1, 2)
    return torch.addcmul(blocks[:, :, 0] * vectors[:, :1], blocks[:, :, 1], vectors[:, 1:])
