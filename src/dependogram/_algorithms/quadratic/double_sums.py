"""The O(n²) algorithm: the vectors from which its loops rebuild each entry of a kernel.

`QuadraticNumba` hands them to `loops_numba`, which is imported when it first runs. The same sums in
NumPy are in `tiles_numpy`.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.subsets import ALL_SUBSETS_UP_TO
from ..._kernels.cramer_von_mises import CramerVonMises
from ..._kernels.invariants import centres_of
from ..._types import FloatArray, IntArray
from ..algorithm import Algorithm
from ..reference import whole_single_sums

# The lattice keeps a sum for each of the 2^d subsets, wanted or not.
_MAX_LATTICE_MARGINS = 22
# More margins or columns than this spill out of the registers, and take long to compile.
_REGISTER_MARGINS, _REGISTER_COLUMNS = 4, 12
# Looking for equal rows takes some milliseconds, which a sum of this length can repay.
_MERGING_SECONDS = 0.1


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
