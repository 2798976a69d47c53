"""The O(n²) algorithm, which rebuilds each entry of a kernel from a few vectors.

`QuadraticNumba` hands them to `loops_numba`, which is imported when it first runs.

In NumPy, one matrix product gives all the sums over a tile of pairs of rows. Every subset is the
union of a left half and a right half. The products of D over all left halves, times the transposed
products over all right halves, then hold every subset's sum. Pairs (i, i + h mod n), h = 0 … n/2,
cover the symmetric sum in strips of equal length: a shift h is a unit of work, and counts twice
unless it is 0 or n/2.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._core.subsets import ALL_SUBSETS_UP_TO
from ..._kernels.cramer_von_mises import CramerVonMises
from ..._kernels.invariants import centres_of
from ..._linalg import product, work_array
from ..._parallel.runner import checkpoint
from ..._types import FloatArray, IntArray
from ..algorithm import Algorithm
from ..reference import whole_single_sums

# The lattice keeps a sum for each of the 2^d subsets, wanted or not.
_MAX_LATTICE_MARGINS = 22
# More margins or columns than this spill out of the registers, and take long to compile.
_REGISTER_MARGINS, _REGISTER_COLUMNS = 4, 12
# Looking for equal rows takes some milliseconds, which a sum of this length can repay.
_MERGING_SECONDS = 0.1
# A tile's work array takes 12 MB, to stay in the last cache. It may grow to 32 MB to hold enough
# pairs for each NumPy call to outlast its overhead and the hand-over of the GIL.
_TILE_ENTRIES, _MIN_TILE_PAIRS = (3 * 2**19, 2**22), 2**14


class Arranged(NamedTuple):
    """The margins in a batch of arrangements. D_j(i, l) = J_j(i, l) − centres_i − centres_l."""

    heights: FloatArray  # (arrangements, columns, n)
    drops: FloatArray  # (arrangements, columns, n); no columns if all are zero
    centres: FloatArray  # (arrangements, margins, n)
    edges: IntArray  # margin j has columns edges[j] to edges[j + 1]
    level: FloatArray  # Π_j L_j
    offset: FloatArray  # B's single sum
    copies: FloatArray  # how many equal rows each of the n stands for


class Quadratic(Algorithm[CramerVonMises]):
    """What the O(n²) algorithm does on either engine."""

    family, kernel_class = "quadratic", CramerVonMises

    @cached_property
    def n_columns(self) -> int:
        """Number of columns in all the margins."""
        return sum(kernel.margin.width for kernel in self.design.kernels)

    @cached_property
    def has_drops(self) -> bool:
        """Whether any column has drops."""
        return any(kernel.drops is not None for kernel in self.design.sources)

    def prepare(self, orders: IntArray) -> Arranged:
        """Gather each margin's vectors in the order of the arrangements."""
        design, count, d = self.design, len(orders), self.subsets.d
        edges = np.cumsum([0] + [kernel.margin.width for kernel in design.kernels])
        # As one array, this memory is reused from batch to batch; as three, it is paged in anew.
        sizes = [edges[-1], edges[-1] * self.has_drops, d]
        ends = count * design.n * np.cumsum(sizes)
        pieces = np.split(np.empty(ends[-1]), ends[:-1])
        heights, drops, centres = (piece.reshape(count, -1, design.n) for piece in pieces)
        for j, kernel in enumerate(design.kernels):
            rows = design.rows(orders, j)
            for k, column in enumerate(range(edges[j], edges[j + 1])):
                heights[:, column] = kernel.heights[k].take(rows)
                if kernel.drops is not None:
                    drops[:, column] = kernel.drops[k].take(rows)
                elif self.has_drops:
                    drops[:, column] = 0.0
        row_means = design.row_means(orders, out=centres)
        level, offset = whole_single_sums(row_means) if self.with_whole else np.zeros((2, count))
        centres_of(row_means, out=centres)
        return Arranged(heights, drops, centres, edges, level, offset, np.ones(design.n))

    def finish(self, prepared: Arranged, totals: FloatArray) -> FloatArray:
        """Scale the double sums and complete B."""
        totals /= self.design.n
        totals[:, -1] += prepared.offset
        return totals


class QuadraticNumba(Quadratic):
    """The double sums of all the subsets of a few margins at once, in compiled loops."""

    def applies(self) -> bool:
        """Say whether a sum for each of the 2^d subsets is not far more than is wanted."""
        d = self.subsets.d
        is_wanted = d <= ALL_SUBSETS_UP_TO or 2**d <= 64 * len(self.subsets)
        return self.numba and d <= _MAX_LATTICE_MARGINS and is_wanted and super().applies()

    @property
    def n_units(self) -> int:
        """Half the number of rows."""
        return (self.design.n + 1) // 2

    def seconds(self) -> float:
        """Estimate one arrangement's cost."""
        others = max(self.subsets.d - self.subsets.n_common - 3, 0)
        passes = sum(math.comb(others, size) for size in range(self.subsets.max_order + 1))
        plain = self.n_columns == self.subsets.d and not self.has_drops
        per_pair = (0.35 if plain else 0.6) * self.n_columns + 0.55 * passes
        if self._fits_registers:
            per_pair = 0.15 * self.n_columns + 0.5 * passes
        return 1e-9 * per_pair * (self.design.n + 30) * self.n_units

    @cached_property
    def _masks(self) -> IntArray:
        """The column of the loops' output that holds each subset's sum; B's is the last.

        It is the subset's bit mask, in which margin j is bit d − 1 − j. A margin that is in every
        subset has no bit.
        """
        first, d = self.subsets.n_common, self.subsets.d
        masks = [(1 << (d - 1 - members[:, first:])).sum(1) for members in self.subsets.by_size]
        return np.concatenate([*masks, [-1]])

    def prepare(self, orders: IntArray) -> Arranged:
        """Gather the margins' vectors. In a single long table, keep one copy of equal rows.

        Tied data often repeat whole rows, and the time goes as the square of the number kept.
        """
        arranged = super().prepare(orders)
        if len(orders) > 1 or self._fits_registers or self.costs[1] < _MERGING_SECONDS:
            return arranged
        rows = np.vstack([arranged.heights[0], arranged.centres[0]])
        _, kept, copies = np.unique(rows, return_index=True, return_counts=True, axis=1)
        heights, drops, centres = (vectors.take(kept, axis=2) for vectors in arranged[:3])
        return arranged._replace(
            heights=heights, drops=drops, centres=centres, copies=copies.astype(np.float64)
        )

    def run(self, prepared: Arranged, units: range) -> FloatArray:
        """Sum over some rows. Unit k is the k-th row from each end, so all cost the same."""
        n = len(prepared.copies)
        start, stop = (edge * ((n + 1) // 2) // self.n_units for edge in (units.start, units.stop))
        if start == stop:
            return np.zeros((len(prepared.centres), len(self._masks)))
        rows = np.r_[start:stop, max(n - stop, stop) : n - start]
        sums = (self._register_sums if self._fits_registers else self._lattice_sums)(prepared, rows)
        return 2 * sums[:, self._masks]

    @property
    def _fits_registers(self) -> bool:
        """Whether the margins are so few that every sum can stay in a processor register."""
        free = self.subsets.d - self.subsets.n_common
        return free <= _REGISTER_MARGINS and self.n_columns <= _REGISTER_COLUMNS

    def _register_sums(self, prepared: Arranged, rows: IntArray) -> FloatArray:
        """Return half the double sums over ``rows``, by the loop for up to four margins."""
        from .loops_numba import register_sums

        edges, n_common = prepared.edges.tolist(), self.subsets.n_common
        margins = [(j, *range(edges[j], edges[j + 1])) for j in range(self.subsets.d)]
        free = margins[n_common:][::-1] + [(0,)] * _REGISTER_MARGINS
        slots = (*free[:_REGISTER_MARGINS], margins[0] if n_common else (0,))
        drops = prepared.drops if prepared.drops.size else None
        return register_sums(prepared.heights, drops, prepared.centres, prepared.level, slots, rows)

    def _lattice_sums(self, prepared: Arranged, rows: IntArray) -> FloatArray:
        """Return half the double sums over ``rows``, by the loop for any number of margins."""
        from .loops_numba import lattice_sums

        n_common, max_order = self.subsets.n_common, self.subsets.max_order
        sums = np.zeros((len(prepared.centres), 2 ** max(self.subsets.d - n_common, 3) + 1))
        lattice_sums(*prepared[:5], prepared.copies, n_common, max_order, rows, sums)
        return sums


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
