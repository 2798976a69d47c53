"""The O(n²) algorithm in NumPy: over a tile of pairs of rows, one matrix product gives all sums.

Every subset is the union of a left half and a right half. The products of D over all left halves,
times the transposed products over all right halves, then hold every subset's sum.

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

from ..._linalg import product, work_array
from ..._parallel.runner import checkpoint
from ..._types import FloatArray, IntArray
from .double_sums import Arranged, Quadratic

# A tile's work array takes 12 MB, to stay in the last cache. It may grow to 32 MB to hold enough
# pairs for each NumPy call to outlast its overhead and the hand-over of the GIL.
_TILE_ENTRIES, _MIN_TILE_PAIRS = (3 * 2**19, 2**22), 2**14


class QuadraticNumpy(Quadratic):
    """The double sums of any subsets. It also serves numba when there are many margins."""

    @property
    def n_units(self) -> int:
        """Number of shifts."""
        return self.design.n // 2 + 1

    @cached_property
    def _sides(self) -> tuple[_Side, _Side]:
        """The left and the right halves, by whichever rule gives the smaller matrix product.

        Either the first half of the margins goes left, or the first half of each subset does. A
        margin that is common to all the subsets is on neither side.
        """
        first, d = self.subsets.n_common, self.subsets.d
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
        """Whether the left halves are the first of the right halves."""
        left, right = self._sides
        return left.first == right.first

    @cached_property
    def _cells(self) -> tuple[IntArray, IntArray]:
        """Where each subset's sum falls in the matrix product."""
        left, right = self._sides
        rows, columns = [], []
        for of_size in self.subsets.by_size:
            members = of_size[:, self.subsets.n_common :]
            size = members.shape[1]
            on_left = np.arange(size) < size // 2 if self._shares_table else members < right.first
            on_left = np.broadcast_to(on_left, members.shape)
            rows.append(left.locate(members, on_left))
            columns.append(right.locate(members, ~on_left))
        return np.concatenate(rows), np.concatenate(columns)

    def seconds(self) -> float:
        """Estimate one arrangement's cost."""
        left, right = map(len, self._sides)
        per_column = 4.0 if self.has_drops else 2.6
        per_cell = 0.035 if self._sides[0] == self._sides[1] else 0.1
        per_pair = per_column * self.n_columns + 0.5 * (left + right) + per_cell * left * right
        return 1e-9 * per_pair * self.design.n * self.n_units

    def run(self, prepared: Arranged, units: range) -> FloatArray:
        """Sum over the shifts in ``units``."""
        left, right = self._sides
        count, n = len(prepared.centres), self.design.n
        # Each of these is indexed by column or margin, arrangement, shift and row.
        heights, drops, centres = (
            sliding_window_view(np.tile(array.swapaxes(0, 1), 2), n, axis=2)
            for array in prepared[:3]
        )
        n_rows = len(right) + (0 if self._shares_table else len(left)) + 3
        usual, most = (size // n_rows + 1 for size in _TILE_ENTRIES)
        pairs = min(max(usual, _MIN_TILE_PAIRS), most, count * len(units) * n)
        space = work_array(n_rows, pairs)
        space[0] = space[len(right)] = 1.0  # the empty products
        sums, kernel_sums = np.zeros((count, len(left), len(right))), np.zeros(count)
        for batch, shifts, rows, weight in _tiles(count, units, n, pairs):
            checkpoint()
            here, there = np.s_[batch, :1, rows], np.s_[batch, shifts, rows]
            shape = heights[0][there].shape
            tile = space[:, : math.prod(shape)].reshape(-1, *shape)
            rights, (common, factor, joint) = tile[: len(right)], tile[-3:]
            lefts = tile[: len(left)] if self._shares_table else tile[len(right) : -3]
            singles = [common] * self.subsets.n_common
            singles += list(lefts[1 : 1 + right.first - left.first])
            singles += list(rights[1 : 1 + right.last - right.first])
            # One margin at a time: in place on a strided array, NumPy would make a hidden copy.
            for j, single in enumerate(singles):
                kernel = single if j else joint  # the first starts the product of all the J
                for k, column in enumerate(range(*prepared.edges[j : j + 2])):
                    a, b = heights[column][here], heights[column][there]
                    value = np.minimum(a, b, out=factor if k else kernel)
                    if len(drops):
                        value -= (a == b) * drops[column][here]
                    if k:
                        kernel *= value
                if self.with_whole and j:
                    joint *= single
                np.subtract(kernel, centres[j][here], out=single)
                single -= centres[j][there]
            if self.with_whole:
                strips = joint.sum(axis=2) - shape[2] * prepared.level[batch, None]
                kernel_sums[batch] += weight * strips.sum(axis=1)
            right.multiply(rights)
            if not self._shares_table:
                left.multiply(lefts)
            factors = lefts * common if self.subsets.n_common else lefts
            sums[batch] += weight * _inner_products(factors, rights)
        return np.column_stack([sums[:, self._cells[0], self._cells[1]], kernel_sums])


def _inner_products(left: FloatArray, right: FloatArray) -> FloatArray:
    """Return, for each arrangement, the sums over a tile of every left times every right."""
    left, right = (side.reshape(*side.shape[:2], -1) for side in (left, right))
    return product(left.transpose(1, 0, 2), right.transpose(1, 2, 0))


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


@dataclass(frozen=True)
class _Side:
    """One side's halves: the subsets of up to ``size`` of the margins ``first`` to ``last``.

    They are listed by size, and then by their largest margin (colexicographic order). So those
    that one more margin extends are always a run at the start of their size.
    """

    first: int
    last: int
    size: int

    @cached_property
    def offsets(self) -> list[int]:
        """Where the halves of each size start."""
        counts = (math.comb(self.last - self.first, size) for size in range(self.size + 1))
        return [0, *itertools.accumulate(counts)]

    def __len__(self) -> int:
        return self.offsets[-1]

    def locate(self, members: IntArray, inside: np.ndarray) -> IntArray:
        """Return the position of the half of each subset that the mask ``inside`` marks."""
        span = range(self.last - self.first)
        binomials = np.array([[math.comb(j, k) for k in range(self.size + 1)] for j in span or [0]])
        depth = np.cumsum(inside, axis=1)
        terms = binomials[(members - self.first) * inside, depth * inside] * inside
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
