"""The O(n²) algorithm in NumPy: over a tile of pairs of rows, one matrix product gives all sums.

Each subset is the union of a left part and a right part. The products of D over all left parts,
times the transposed products over all right parts, hold every subset's sum.

Pairs (i, i + h mod n), h = 0 … n/2, cover the symmetric sum in strips of equal length: a shift h
is a unit of work, and counts twice unless it is 0 or n/2.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._types import FloatArray, IntArray
from .products import product
from .quadratic import Arranged, Quadratic

# Numbers in a tile's work arrays: about the size of a core's cache, yet enough for each NumPy
# call to outlast the hand-over of the GIL.
_TILE_ENTRIES = 2**18
# With fewer pairs than this in a tile, a large matrix product spends its time on its output.
_MIN_TILE_PAIRS = 512


@dataclass(frozen=True)
class _Side:
    """Subsets of up to ``size`` of the margins ``first`` to ``last``, by size, then colex."""

    first: int
    last: int
    size: int

    @cached_property
    def offsets(self) -> list[int]:
        counts = (math.comb(self.last - self.first, size) for size in range(self.size + 1))
        return [0, *itertools.accumulate(counts)]

    def __len__(self) -> int:
        return self.offsets[-1]

    def locate(self, block: IntArray, inside: np.ndarray) -> IntArray:
        """Return the position of the part of each subset that the mask ``inside`` marks."""
        span = range(self.last - self.first)
        binomials = np.array([[math.comb(j, k) for k in range(self.size + 1)] for j in span or [0]])
        depth = np.cumsum(inside, axis=1)
        terms = binomials[(block - self.first) * inside, depth * inside] * inside
        return np.asarray(np.array(self.offsets)[depth[:, -1]] + terms.sum(axis=1))

    def multiply(self, table: FloatArray) -> None:
        """Fill the products of two or more margins, given the single ones at ``table[1:]``."""
        for size in range(2, self.size + 1):
            source, target = self.offsets[size - 1], self.offsets[size]
            for j in range(size - 1, self.last - self.first):
                count = math.comb(j, size - 1)
                np.multiply(
                    table[source : source + count], table[1 + j], out=table[target : target + count]
                )
                target += count


class QuadraticNumpy(Quadratic):
    """Any margins and any subsets."""

    @property
    def n_units(self) -> int:
        """Number of shifts."""
        return self.design.n // 2 + 1

    @cached_property
    def _sides(self) -> tuple[_Side, _Side]:
        """Halve the margins, or else halve each subset: whichever makes less work."""
        first, d = int(self.subsets.anchored), self.subsets.d
        size, middle = self.subsets.max_order - first, (first + d) // 2
        by_margin = (
            _Side(first, middle, min(size, middle - first)),
            _Side(middle, d, min(size, d - middle)),
        )
        by_size = (_Side(first, d, size // 2), _Side(first, d, size - size // 2))
        sizes = [left.offsets[-1] * right.offsets[-1] for left, right in (by_margin, by_size)]
        return by_margin if sizes[0] <= sizes[1] else by_size

    @property
    def _shares_table(self) -> bool:
        """Whether the left parts are the first of the right parts."""
        left, right = self._sides
        return left.first == right.first

    @cached_property
    def _cells(self) -> tuple[IntArray, IntArray]:
        """Where each subset's sum falls in the matrix product."""
        left, right = self._sides
        rows, columns = [], []
        for whole in self.subsets.blocks:
            block = whole[:, int(self.subsets.anchored) :]
            size = block.shape[1]
            on_left = np.arange(size) < size // 2 if self._shares_table else block < right.first
            on_left = np.broadcast_to(on_left, block.shape)
            rows.append(left.locate(block, on_left))
            columns.append(right.locate(block, ~on_left))
        return np.concatenate(rows), np.concatenate(columns)

    def seconds(self) -> float:
        """Estimate one arrangement's cost."""
        left, right = (side.offsets[-1] for side in self._sides)
        per_column = 4.0 if self.design.margins[0].multilinear else 2.6
        per_cell = 0.025 if self._sides[0] == self._sides[1] else 0.1
        per_pair = per_column * self.n_columns + 0.5 * (left + right) + per_cell * left * right
        return 1e-9 * per_pair * self.design.n * self.n_units

    def run(self, prepared: Arranged, units: range) -> FloatArray:
        """Sum over the shifts in ``units``."""
        left, right = self._sides
        count, n = len(prepared.centres), self.design.n
        # Each of these is indexed by column or margin, arrangement, shift and row.
        heights, drops, centres = (
            sliding_window_view(np.tile(array.swapaxes(0, 1), 2), n, axis=2) for array in prepared[:3]
        )
        n_rows = self.n_columns + len(left) + len(right)
        pairs = max(_MIN_TILE_PAIRS, _TILE_ENTRIES // n_rows)
        spaces = [np.empty(size * pairs) for size in (self.n_columns, len(left), len(right))]
        sums, kernel_sums = np.zeros((count, len(left), len(right))), np.zeros(count)
        for batch, shifts, rows, weight in _tiles(count, units, n, pairs):
            here, there = np.s_[:, batch, :1, rows], np.s_[:, batch, shifts, rows]
            shape = heights[there].shape[1:]
            kernels, lefts, rights = (
                space[: len(space) // pairs * math.prod(shape)].reshape(-1, *shape)
                for space in spaces
            )
            np.minimum(heights[here], heights[there], out=kernels)
            if len(drops):
                kernels -= (heights[here] == heights[there]) * drops[here]
            if len(kernels) > len(centres):
                kernels = _join_groups(kernels, prepared.edges)
            if self.with_global:
                np.multiply.reduce(kernels, axis=0, out=rights[0])
                rights[0] -= prepared.level[batch, None, None]
                kernel_sums[batch] += weight * rights[0].reshape(shape[0], -1).sum(axis=1)
            kernels -= centres[here]
            for side, table in [(right, rights), (left, lefts)][: 2 - self._shares_table]:
                table[0] = 1.0
                span = np.s_[side.first : side.last]
                singles = table[1 : 1 + side.last - side.first]
                np.subtract(kernels[span], centres[there][span], out=singles)
                side.multiply(table)
            factors = rights[: len(left)] if self._shares_table else lefts
            if self.subsets.anchored:
                factors = np.multiply(factors, kernels[0] - centres[there][0], out=lefts)
            sums[batch] += weight * _inner_products(factors, rights)
        return np.column_stack([sums[:, self._cells[0], self._cells[1]], kernel_sums])


def _tiles(
    count: int, units: range, n: int, pairs: int
) -> Iterator[tuple[slice, slice, slice, float]]:
    """Cut arrangements × shifts × rows into tiles of at most ``pairs``, each of one weight."""
    for low, high, weight in ((0, 1, 1.0), (1, (n + 1) // 2, 2.0), ((n + 1) // 2, n, 1.0)):
        shifts = range(max(low, units.start), min(high, units.stop))
        if shifts:
            n_rows = min(n, pairs)
            n_shifts = min(len(shifts), pairs // n_rows)
            n_batch = pairs // (n_rows * n_shifts)
            for b, h, i in itertools.product(
                range(0, count, n_batch), shifts[::n_shifts], range(0, n, n_rows)
            ):
                stop = min(h + n_shifts, shifts.stop)
                yield slice(b, b + n_batch), slice(h, stop), slice(i, i + n_rows), weight


def _join_groups(kernels: FloatArray, edges: IntArray) -> FloatArray:
    """Multiply the columns' kernels within each margin, in place."""
    for margin, (first, last) in enumerate(itertools.pairwise(edges)):
        for column in range(first + 1, last):
            kernels[first] *= kernels[column]
        kernels[margin] = kernels[first]
    return kernels[: len(edges) - 1]


def _inner_products(left: FloatArray, right: FloatArray) -> FloatArray:
    """Return, for each arrangement, the sums over a tile of every left times every right."""
    count = left.shape[1]
    a = left.reshape(len(left), count, -1).transpose(1, 0, 2)
    b = right.reshape(len(right), count, -1).transpose(1, 2, 0)
    if len(left) <= 2:  # too thin to repay the copies that a matrix product makes
        return np.concatenate([product(a[:, k : k + 1], b) for k in range(len(left))], axis=1)
    return product(a, b)
