"""The algorithms that only the numba engine has. Numba is imported when one first runs."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from .._types import FloatArray, IntArray
from .algorithm import Algorithm
from .quadratic import Arranged, Quadratic

# The lattice keeps a sum for each of the 2^d subsets, wanted or not.
_MAX_LATTICE_MARGINS = 22
# More margins or columns than this spill out of the registers, and take long to compile.
_REGISTER_MARGINS, _REGISTER_COLUMNS = 4, 12
# A count and a sum of ranks share one 64-bit word: 21 bits and 42 bits.
_MAX_PACKED_ROWS = 2**21 - 1


class QuadraticNumba(Quadratic):
    """Any margins, if they are few."""

    def applies(self) -> bool:
        """Say whether the table of sums is of a reasonable size."""
        d = self.subsets.d
        return d <= _MAX_LATTICE_MARGINS and 2**d <= 64 * len(self.subsets)

    @property
    def n_units(self) -> int:
        """Half the number of rows."""
        return (self.design.n + 1) // 2

    def seconds(self) -> float:
        """Estimate one arrangement's cost."""
        others = max(self.subsets.d - self.subsets.anchored - 3, 0)
        passes = sum(math.comb(others, size) for size in range(self.subsets.max_order + 1))
        plain = self.n_columns == self.subsets.d and not self.design.margins[0].multilinear
        per_pair = (0.35 if plain else 0.6) * self.n_columns + 0.55 * passes
        if self._fits_registers:
            per_pair = 0.15 * self.n_columns + 0.5 * passes
        return 1e-9 * per_pair * (self.design.n + 30) * self.n_units

    @cached_property
    def _masks(self) -> IntArray:
        first, d = int(self.subsets.anchored), self.subsets.d
        masks = [(1 << (d - 1 - block[:, first:])).sum(axis=1) for block in self.subsets.blocks]
        return np.concatenate([*masks, [-1]])

    def run(self, prepared: Arranged, units: range) -> FloatArray:
        """Sum over some rows. Unit k is the k-th row from each end, so all cost the same."""
        rows = np.union1d(units, self.design.n - 1 - np.array(units))
        sums = (self._register_sums if self._fits_registers else self._lattice_sums)(prepared, rows)
        return 2 * sums[:, self._masks]

    @property
    def _fits_registers(self) -> bool:
        free = self.subsets.d - self.subsets.anchored
        return free <= _REGISTER_MARGINS and self.n_columns <= _REGISTER_COLUMNS

    def _register_sums(self, prepared: Arranged, rows: IntArray) -> FloatArray:
        from .registers_numba import register_sums

        edges, anchored = prepared.edges.tolist(), self.subsets.anchored
        margins = [(j, *range(edges[j], edges[j + 1])) for j in range(self.subsets.d)]
        free = margins[anchored:][::-1] + [(0,)] * _REGISTER_MARGINS
        slots = (*free[:_REGISTER_MARGINS], margins[0] if anchored else (0,))
        drops = prepared.drops if prepared.drops.size else None
        return register_sums(prepared.heights, drops, prepared.centres, prepared.level, slots, rows)

    def _lattice_sums(self, prepared: Arranged, rows: IntArray) -> FloatArray:
        from .lattice_numba import lattice_sums

        anchored, max_order = int(self.subsets.anchored), self.subsets.max_order
        sums = np.zeros((len(prepared.centres), 2 ** max(self.subsets.d - anchored, 3) + 1))
        lattice_sums(*prepared[:5], anchored, max_order, rows, sums)
        return sums


class PairsNumba(Algorithm):
    """Pairs of single columns under the mid-rank rule, in O(n log n) each and in integers."""

    def applies(self) -> bool:
        """Say whether this algorithm can do the job."""
        margins = self.design.margins
        return (
            self.subsets.max_order == 2
            and not self.with_global
            and margins[0].n <= _MAX_PACKED_ROWS
            and all(margin.width == 1 and not margin.multilinear for margin in margins)
        )

    @property
    def n_units(self) -> int:
        """Number of pairs."""
        return len(self.subsets)

    def seconds(self) -> float:
        """Estimate one arrangement's cost."""
        n = self.design.n
        return 1e-9 * n * (self.n_units * (3 + 1.3 * math.log2(n)) + 6 * self.subsets.d)

    @cached_property
    def _ranks(self) -> tuple[IntArray, IntArray]:
        """The distinct margins' ranks, and which of them each margin has."""
        distinct = {margin: i for i, margin in enumerate(dict.fromkeys(self.design.margins))}
        ranks = np.array([margin.ranks[0] for margin in distinct], dtype=np.int32)
        return ranks, np.array([distinct[margin] for margin in self.design.margins])

    def prepare(self, rows: IntArray) -> IntArray:
        """Give the loop the one layout it is compiled for."""
        return np.array(rows, dtype=np.int32, order="C")

    def run(self, prepared: IntArray, units: range) -> FloatArray:
        """Compute the pairs in ``units``."""
        from .pairs_numba import pair_statistics

        span = np.s_[units.start : units.stop]
        statistics = np.zeros((len(prepared), self.n_units + 1))
        statistics[:, span] = pair_statistics(prepared, *self._ranks, self.subsets.blocks[0][span])
        return statistics
