"""All pairs of many columns that have few values, by counting bits (numba only).

A column's kernel is J = Σ_k w_k 1_k 1_kᵀ, for a few sets k of rows. The rows up to each value are
such a set, whose weight is the fall in height to the next value; with drops, so are the rows of
each value. If sets k and l of two columns hold s_k and s_l rows and share N_kl of them, then

    B_A = n⁻³ Σ_k Σ_l w_k w_l (n N_kl − s_k s_l)².

With each set held as bits, one instruction counts what two sets share among 64 rows.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.subsets import AllSubsets
from ..._kernels.cramer_von_mises import CramerVonMises
from ..._types import FloatArray, IntArray
from ..algorithm import Algorithm


class RowSets(NamedTuple):
    """The sets of all the margins. Set k holds the values ``bounds[0, k]`` to ``bounds[1, k]``."""

    values: IntArray  # (sources, rows): the number of each row's value, in increasing order
    bounds: IntArray  # the upper one is excluded
    weights: FloatArray
    edges: IntArray  # margin j has the sets edges[j] to edges[j + 1]


def _sets(kernel: CramerVonMises) -> tuple[IntArray, FloatArray]:
    """Return the bounds and the weights of one column's sets."""
    starts, bounds, weights = kernel.margin.starts, [], []
    numbers = np.arange(len(starts))
    if kernel.margin.is_ordered_column:
        bounds.append(np.array([0 * numbers[1:], numbers[1:]]))
        weights.append(-np.diff(kernel.heights[0, starts]))
    if kernel.drops is not None:
        bounds.append(np.array([numbers, numbers + 1]))
        weights.append(-kernel.drops[0, starts])
    return np.hstack(bounds), np.hstack(weights)


class IndicatorPairs(Algorithm[CramerVonMises]):
    """Every pair of single columns. A unit of work is the pairs that start with one column."""

    family = "sorting"

    def applies(self) -> bool:
        """Say whether the statistics are those of all the pairs of some single columns."""
        return (
            self.numba
            and self.design.has_only(CramerVonMises)
            and self.subsets == AllSubsets(self.subsets.d, 2)
            and not self.with_whole
            and all(k.margin.width == 1 and k.n == self.design.length for k in self.design.sources)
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

    @cached_property
    def _row_sets(self) -> RowSets:
        """The sets of every margin, which no arrangement changes."""
        design = self.design
        found = {kernel: _sets(kernel) for kernel in set(design.sources)}
        bounds, weights = zip(*(found[kernel] for kernel in design.kernels), strict=True)
        values = np.zeros((len(design.sources), design.length), dtype=np.int32)
        for own, kernel in zip(values, design.sources, strict=True):
            own[kernel.margin.starts[1:]] = 1
        edges = np.cumsum([0, *map(len, weights)])
        return RowSets(values.cumsum(1, np.int32), np.hstack(bounds), np.hstack(weights), edges)

    def prepare(self, orders: IntArray) -> IntArray:
        """Give the arrangements the one layout that the loop is compiled for."""
        return np.require(orders, np.int32, ["C", "W"])

    def run(self, prepared: IntArray, units: range) -> FloatArray:
        """Compute the pairs whose first column is in ``units``."""
        from .indicators_numba import add_pairs

        design, statistics = self.design, np.zeros((len(prepared), len(self.subsets) + 1))
        span = units.start, units.stop
        add_pairs(prepared, design.windows, design.n, *self._row_sets, *span, statistics)
        return statistics
