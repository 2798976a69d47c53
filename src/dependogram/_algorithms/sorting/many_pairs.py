"""Many pairs of columns on the numba engine, which is imported when it first runs."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..._margins.invariants import centres_of
from ..._margins.kernels.cramer_von_mises import CramerVonMises
from ..._types import FloatArray, IntArray
from ..algorithm import Algorithm

# A count and a sum of ranks share one 64-bit word: 21 bits and 42 bits.
_MAX_PACKED_ROWS = 2**21 - 1


class PairsNumba(Algorithm[CramerVonMises]):
    """Pairs of single columns whose kernels have no drops, in O(n log n) each and in integers."""

    family = "sorting"

    def applies(self) -> bool:
        """Say whether this algorithm can do the job."""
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
        n, per_pair = self.design.n, 8 if self.design.present is None else 20
        return 1e-9 * n * (self.n_units * (per_pair + 1.6 * math.log2(n)) + 6 * self.subsets.d)

    @cached_property
    def _columns(self) -> tuple[IntArray, IntArray, IntArray, FloatArray]:
        """The distinct margins' ranks, their lengths, and which of them each margin has.

        With gaps there follows what double-centres each margin's distances over its own rows.
        """
        distinct = {kernel: k for k, kernel in enumerate(dict.fromkeys(self.design.sources))}
        lengths = np.array([kernel.n for kernel in distinct])
        ranks = np.zeros((len(distinct), lengths.max()), dtype=np.int32)
        centres = np.zeros((0, 0) if self.design.present is None else ranks.shape)
        for kernel, k in distinct.items():
            ranks[k, : kernel.n] = own = kernel.margin.ranks[0]
            if centres.size:
                distances = (2 * np.arange(1, kernel.n + 1) - kernel.n) * own + own.sum()
                centres[k, : kernel.n] = centres_of((distances - 2 * np.cumsum(own)) / kernel.n)
        return ranks, lengths, np.array([distinct[k] for k in self.design.kernels]), centres

    def prepare(self, orders: IntArray) -> IntArray:
        """Give the loop the one layout it is compiled for."""
        return np.require(orders, np.int32, ["C", "W"])

    def run(self, prepared: IntArray, units: range) -> FloatArray:
        """Compute the pairs in ``units``."""
        from .pairs_numba import pair_statistics

        design, span = self.design, np.s_[units.start : units.stop]
        statistics = np.zeros((len(prepared), self.n_units + 1))
        statistics[:, span] = pair_statistics(
            prepared, design.windows, design.n, self._columns, self.subsets.blocks[0][span]
        )
        return statistics
