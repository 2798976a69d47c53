"""Many pairs of single columns, by the loops of `pairs_numba`, which is imported on first use."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.subsets import AllSubsets
from ..._kernels.cramer_von_mises import CramerVonMises
from ..._types import FloatArray, IntArray
from ..algorithm import Algorithm

# A count and a sum of ranks share one 64-bit word: 21 bits and 42 bits.
_MAX_PACKED_ROWS = 2**21 - 1
# Rows, over all margins, whose distances are kept for the next pair: 100 MB.
_KEPT_ROWS = 2**23


class _CompiledPairs(Algorithm[CramerVonMises]):
    """What the two algorithms share."""

    family, kernel_class = "sorting", CramerVonMises

    def applies(self) -> bool:
        """Say whether only pairs of single columns are wanted, on the numba engine."""
        return (
            self.numba
            and super().applies()
            and self.subsets.max_order == 2
            and not self.with_whole
            and all(kernel.margin.width == 1 for kernel in self.design.sources)
        )

    def prepare(self, orders: IntArray) -> IntArray:
        """Give the arrangements the one layout that the loops are compiled for."""
        return np.require(orders, np.int32, ["C", "W"])


class PairsNumba(_CompiledPairs):
    """Pairs of single columns whose kernels have no drops, in O(n log n) each and in integers."""

    def applies(self) -> bool:
        """Say whether the columns are also ordered, and under the mid-rank rule."""
        return (
            super().applies()
            and self.design.length <= _MAX_PACKED_ROWS
            and all(kernel.drops is None for kernel in self.design.sources)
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

    def run(self, prepared: IntArray, units: range) -> FloatArray:
        """Compute the pairs in ``units``."""
        from .pairs_numba import AFTER, pair_statistics

        design, span = self.design, np.s_[units.start : units.stop]
        statistics = np.zeros((len(prepared), self.n_units + 1))
        (ranks, kinds), pairs = self._columns, self.subsets.by_size[0][span]
        slots = min(self.subsets.d, _KEPT_ROWS // design.length) + 2
        statistics[:, span] = pair_statistics(
            prepared, design.windows, design.n, ranks, kinds, pairs, slots, AFTER
        )
        return statistics


class IndicatorPairs(_CompiledPairs):
    """Every pair of columns that have few values, by counting bits.

    A column's kernel is J = Σ_k w_k 1_k 1_kᵀ, for a few sets k of rows. The rows up to each value
    are such a set, whose weight is the fall in height to the next value; with drops, so are the
    rows of each value. If sets k and l of two columns hold s_k and s_l rows and share N_kl, then

        B_A = n⁻³ Σ_k Σ_l w_k w_l (n N_kl − s_k s_l)².

    With each set held as bits, one instruction counts what two sets share among 64 rows. A unit of
    work is the pairs that start with one column.
    """

    def applies(self) -> bool:
        """Say whether all the pairs are wanted."""
        return (
            super().applies()
            and isinstance(self.subsets, AllSubsets)
            and not self.subsets.n_common
            and all(kernel.n == self.design.length for kernel in self.design.sources)
        )

    @property
    def n_units(self) -> int:
        """Number of columns that come first in a pair."""
        return self.subsets.d - 1

    def seconds(self) -> float:
        """Estimate one arrangement's cost: of setting the bits, and of counting them."""
        n, kernels = self.design.n, self.design.kernels
        counts = np.array([k.margin.n_distinct * (1.0 + (k.drops is not None)) for k in kernels])
        later, words = counts.sum() - np.cumsum(counts), -(-n // 64)
        counting = counts @ ((0.15 + 0.1 * words) * later + 5 * words) + later.sum()
        return float(1e-9 * (2 * n * len(kernels) + counting))

    def setup_seconds(self) -> float:
        """Estimate the cost of listing the sets, which one short arrangement does not repay."""
        return 3e-5 * len(set(self.design.sources))

    @cached_property
    def _row_sets(self) -> _RowSets:
        """The sets of every margin, which no arrangement changes."""
        design = self.design
        sets = {kernel: _sets(kernel) for kernel in set(design.sources)}
        bounds, weights = zip(*(sets[kernel] for kernel in design.kernels), strict=True)
        values = np.zeros((len(design.sources), design.length), dtype=np.int32)
        for numbers, kernel in zip(values, design.sources, strict=True):
            numbers[kernel.margin.starts[1:]] = 1
        edges = np.cumsum([0, *map(len, weights)])
        return _RowSets(values.cumsum(1, np.int32), np.hstack(bounds), np.hstack(weights), edges)

    def run(self, prepared: IntArray, units: range) -> FloatArray:
        """Compute the pairs whose first column is in ``units``."""
        from .pairs_numba import add_indicator_pairs

        design, statistics = self.design, np.zeros((len(prepared), len(self.subsets) + 1))
        span = units.start, units.stop
        add_indicator_pairs(prepared, design.windows, design.n, *self._row_sets, *span, statistics)
        return statistics


class _RowSets(NamedTuple):
    """The sets of all the margins. Set k holds the values ``bounds[0, k]`` to ``bounds[1, k]``."""

    values: IntArray  # (sources, rows): the number of each row's value, in increasing order
    bounds: IntArray  # the upper one is excluded
    weights: FloatArray
    edges: IntArray  # margin j has the sets edges[j] to edges[j + 1]


def _sets(kernel: CramerVonMises) -> tuple[IntArray, FloatArray]:
    """Return the bounds and the weights of one column's sets."""
    starts = kernel.margin.starts
    heights, numbers = kernel.heights[0].take(starts), np.arange(len(starts))
    count = len(starts) - 1 if kernel.margin.is_ordered_column else 0
    bounds = np.array([0 * numbers, numbers + 1])[:, :count]
    weights = heights[:count] - heights[1 : count + 1]
    if kernel.drops is None:
        return bounds, weights
    return np.hstack([bounds, [numbers, numbers + 1]]), np.append(weights, -kernel.drops[0, starts])
