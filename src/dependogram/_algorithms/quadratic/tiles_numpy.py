"""The O(n²) algorithm in NumPy: over a tile of pairs of rows, one matrix product gives all sums.

Pairs (i, i + h mod n), h = 0 … n/2, cover the symmetric sum in strips of equal length: a shift h
is a unit of work, and counts twice unless it is 0 or n/2.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._linalg import product, work_array
from ..._parallel.runner import checkpoint
from ..._types import FloatArray
from .arranged import Arranged, Quadratic
from .split import Split

# A tile's work array takes 12 MB, to stay in the last cache. It may grow to 32 MB to hold enough
# pairs for each NumPy call to outlast its overhead and the hand-over of the GIL.
_TILE_ENTRIES, _MIN_TILE_PAIRS = (3 * 2**19, 2**22), 2**14
# OpenBLAS starts threads for an inner product of more than 10,000 terms.
_MAX_STRIP = 8192


class QuadraticNumpy(Quadratic):
    """The double sums of any subsets. It also serves numba when there are many margins."""

    @property
    def n_units(self) -> int:
        """Number of shifts."""
        return self.design.n // 2 + 1

    @cached_property
    def _split(self) -> Split:
        """Each subset as a left part and a right part, whose products meet in a matrix product."""
        return Split(self.subsets)

    def seconds(self) -> float:
        """Estimate one arrangement's cost."""
        left, right = (side.offsets[-1] for side in self._split.sides)
        per_column = 4.0 if self.has_drops else 2.6
        per_cell = 0.035 if self._split.sides[0] == self._split.sides[1] else 0.1
        per_pair = per_column * self.n_columns + 0.5 * (left + right) + per_cell * left * right
        return 1e-9 * per_pair * self.design.n * self.n_units

    def run(self, prepared: Arranged, units: range) -> FloatArray:
        """Sum over the shifts in ``units``."""
        split = self._split
        left, right = split.sides
        count, n = len(prepared.centres), self.design.n
        # Each of these is indexed by column or margin, arrangement, shift and row.
        heights, drops, centres = (
            sliding_window_view(np.tile(array.swapaxes(0, 1), 2), n, axis=2)
            for array in prepared[:3]
        )
        n_rows = len(right) + len(left) * (not split.shares_table) + 3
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
            lefts = tile[: len(left)] if split.shares_table else tile[len(right) : -3]
            singles = [common] * self.subsets.n_common
            singles += list(lefts[1 : 1 + right.first - left.first])
            singles += list(rights[1 : 1 + right.last - right.first])
            # One margin at a time: in place on a strided block, NumPy would make a hidden copy.
            for j, single in enumerate(singles):
                kernel = single if j else joint  # the first starts the product of all the J
                for k, column in enumerate(range(*prepared.edges[j : j + 2])):
                    a, b = heights[column][here], heights[column][there]
                    value = np.minimum(a, b, out=factor if k else kernel)
                    if len(drops):
                        value -= (a == b) * drops[column][here]
                    if k:
                        kernel *= value
                if self.with_whole and 0 < j < len(singles) - 1:
                    joint *= single
                elif self.with_whole and j:
                    strips = (
                        _strip_products(joint, single) - shape[-1] * prepared.level[batch, None]
                    )
                    kernel_sums[batch] += weight * strips.sum(axis=1)
                np.subtract(kernel, centres[j][here], out=single)
                single -= centres[j][there]
            right.multiply(rights)
            if not split.shares_table:
                left.multiply(lefts)
            factors = lefts * common if self.subsets.n_common else lefts
            sums[batch] += weight * _inner_products(factors, rights)
        return np.column_stack([sums[:, split.cells[0], split.cells[1]], kernel_sums])


def _strip_products(left: FloatArray, right: FloatArray) -> FloatArray:
    """Return the inner products along the last axis."""
    return (left[..., None, :] @ right[..., None])[..., 0, 0]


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
            n_rows = min(n, pairs, _MAX_STRIP)
            n_shifts = min(len(shifts), pairs // n_rows)
            n_batch = pairs // (n_rows * n_shifts)
            for b, h, i in itertools.product(
                range(0, count, n_batch), shifts[::n_shifts], range(0, n, n_rows)
            ):
                stop = min(h + n_shifts, shifts.stop)
                yield slice(b, b + n_batch), slice(h, stop), slice(i, i + n_rows), weight
