"""Many pairs of columns on the numba engine, which is imported when it first runs."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..._kernels.cramer_von_mises import CramerVonMises
from ..._types import FloatArray, IntArray
from ..algorithm import Algorithm

# A count and a sum of ranks share one 64-bit word: 21 bits and 42 bits.
_MAX_PACKED_ROWS = 2**21 - 1


class PairsNumba(Algorithm[CramerVonMises]):
    """Pairs of single columns whose kernels have no drops, in O(n log n) each and in integers."""

    family = "sorting"

    def applies(self) -> bool:
        """Say whether only pairs of single, ordered columns are wanted, under the mid-rank rule."""
        return (
            self.numba
            and self.design.has_only(CramerVonMises)
            and self.subsets.max_order == 2
            and not self.with_whole
            and self.design.length <= _MAX_PACKED_ROWS
            and all(k.margin.width == 1 and k.drops is None for k in self.design.sources)
        )

    @property
    def n_units(self) -> int:
        """Number of pairs."""
        return len(self.subsets)

    def seconds(self) -> float:
        """Estimate one arrangement's cost."""
        n = self.design.n
        per_row = min(5 + 0.012 * n, 4 + 1.6 * math.log2(n))
        return 1e-9 * (self.n_units * (100 + n * per_row) + 2 * n * self.subsets.d)

    @cached_property
    def _columns(self) -> tuple[IntArray, IntArray]:
        """The distinct margins' ranks, and which of them each margin has."""
        distinct = {kernel: k for k, kernel in enumerate(dict.fromkeys(self.design.sources))}
        ranks = np.array([kernel.margin.ranks[0] for kernel in distinct], dtype=np.int32)
        return ranks, np.array([distinct[kernel] for kernel in self.design.kernels])

    def prepare(self, orders: IntArray) -> IntArray:
        """Give the loop the one layout it is compiled for."""
        return np.require(orders, np.int32, ["C", "W"])

    def run(self, prepared: IntArray, units: range) -> FloatArray:
        """Compute the pairs in ``units``."""
        from .pairs_numba import pair_statistics

        design, span = self.design, np.s_[units.start : units.stop]
        statistics = np.zeros((len(prepared), self.n_units + 1))
        statistics[:, span] = pair_statistics(
            prepared, design.windows, design.n, self._columns, self.subsets.by_size[0][span]
        )
        return statistics
