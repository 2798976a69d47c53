"""The hybrid null: real permutations of what converges slowly, and random draws for the rest.

What keeps B_A from its limit law is its first term, which rare values make lumpy, and the diagonal
i = l, which overlapping subsets share. Both take time linear in n, so a replicate computes them
from a real permutation. It then adds an independent gamma variable, which gives the sum the exact
permutation mean, variance and skewness of B_A.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._algorithms.algorithm import Algorithm
from ..._algorithms.calculator import Calculator, WantedStatistics
from ..._algorithms.features.expansion import LEADING, Expansion
from ..._types import FloatArray, IntArray
from .. import workload
from ..limit.rows_needed import hybrid_rows_needed
from ..moments.subsets import Moments, gamma_shape, leading_moments, subset_scales
from ..moments.whole import cumulants_beyond, whole_moments
from ..permutation.replicates import Replicator
from ..permutation.scale import SOFTNESS
from .contingency import coarse_bins, table_workload, tables_for
from .sparse_pairs import SparsePairs

# Up to this workload, rows are permuted one by one rather than drawn as tables of counts.
_ROW_BY_ROW = 15e9
# Binary margins lose nothing in a table, so they get one from this many rows, if it is quicker.
_TABLE_ROWS = 5000
# A remainder with less than this share of the variance is rounding error: nothing was left out.
_NEGLIGIBLE = 1e-9
# Replicates are least exact near zero, where a sharp score bends most, and T adds up the error over
# the subsets. For more than this many, a softer score makes it four times smaller.
_MANY_SUBSETS, _SOFTNESS_FOR_MANY = 100, 1.0
# That costs T some power, so it stops at this many times the rows that the hybrid null needs.
_AMPLE_ROWS = 20
# A block of replicates shares one shuffle. It takes 16 MB at most, and few of the rotations.
_BLOCK_ENTRIES, _MAX_BLOCK, _ROWS_PER_ROTATION = 2**22, 32, 20


@dataclass(frozen=True)
class HybridScheme:
    """Which part of the statistics the replicates of a job compute, and how."""

    wanted: WantedStatistics
    bins: tuple[IntArray, ...] | None  # if it draws tables of counts, each source's bins
    workload: float  # of all the replicates

    @classmethod
    def of(cls, wanted: WantedStatistics, count: int) -> HybridScheme:
        """Choose from the shape and the ties of the data."""
        design = wanted.design
        leading = Expansion(design, wanted.subsets, wanted.needs_whole, True, LEADING)
        sparse, shuffling = SparsePairs.of(wanted), workload.shuffle(design) / _block_size(wanted)
        by_rows = count * (workload.one_feature_sum(leading) + shuffling + sparse.workload())
        is_binary = (
            all(k.margin.n_distinct == 2 for k in design.sources) and design.n >= _TABLE_ROWS
        )
        may_pool = (is_binary or by_rows > _ROW_BY_ROW) and not len(sparse.positions)
        if may_pool and (bins := coarse_bins(wanted)) is not None:
            by_tables = count * table_workload(leading, bins)
            if by_tables < by_rows:
                return cls(wanted, bins, by_tables)
        return cls(wanted, None, by_rows)

    @property
    def softness(self) -> float:
        """How far the scores are rounded off at their lower end."""
        wanted = self.wanted
        return softness_for(wanted.design.n, hybrid_rows_needed(wanted), len(wanted.subsets))

    def replicator(self, moments: Moments, numba: bool) -> Hybrid:
        """Prepare to draw replicates of statistics with these ``moments``."""
        wanted, design = self.wanted, self.wanted.design
        margins = [kernel.invariants for kernel in design.kernels]
        whole_mean = whole_moments(margins)[0] if wanted.needs_whole else None
        leading = Expansion(
            design, wanted.subsets, wanted.needs_whole, numba, LEADING, self.bins, whole_mean
        )
        leading.plan_now()

        unit = subset_scales(margins, wanted.subsets)
        rest = remainder_cumulants(moments, leading_moments(leading.margins, wanted.subsets), unit)
        sparse = SparsePairs.of(wanted)  # of which there are none if the replicates are tables
        rest[:, sparse.positions] = 0.0
        whole = np.zeros(3)
        if whole_mean is not None:
            beyond = cumulants_beyond(margins, leading.whole_sum.covariance())
            whole[1:] = np.divide(beyond, [whole_mean**2, whole_mean**3])
            whole[1:] *= whole[1] > _NEGLIGIBLE
        remainder = Moments.from_cumulants(*np.column_stack([rest, whole]))
        remainder = remainder.times(np.append(unit, whole_mean or 0.0))
        drawn = (
            _LeadingRows(Calculator(leading), sparse) if self.bins is None else tables_for(leading)
        )
        return Hybrid(drawn, wanted.whole_is_pair, remainder)


def softness_for(n: int, rows_needed: int, n_subsets: int) -> float:
    """Return how far evidence is rounded off at its lower end, for a hybrid null on n rows."""
    is_short = n < _AMPLE_ROWS * rows_needed
    return _SOFTNESS_FOR_MANY if is_short and n_subsets > _MANY_SUBSETS else SOFTNESS


def remainder_cumulants(exact: Moments, leading: Moments, unit: FloatArray) -> FloatArray:
    """Return the three cumulants, over ``unit``, that the leading terms leave to the remainder."""
    rest = exact.cumulants(unit) - leading.cumulants(unit)
    rest[1:, rest[1] < _NEGLIGIBLE * (exact.sd / unit) ** 2] = 0.0
    return np.asarray(rest)


def _block_size(wanted: WantedStatistics | Algorithm[Any]) -> int:
    entries = wanted.design.length * len(wanted.design.sources) + 16 * len(wanted.subsets)
    return max(min(_BLOCK_ENTRIES // entries, wanted.design.n // _ROWS_PER_ROTATION, _MAX_BLOCK), 1)


@dataclass(frozen=True)
class _LeadingRows:
    """The leading parts of random permutations; of a pair with a sparse margin, all of it."""

    calculator: Calculator
    sparse: SparsePairs

    @property
    def block_size(self) -> int:
        return _block_size(self.calculator.algorithm)

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        algorithm = self.calculator.algorithm
        statistics = self.calculator.unclipped(
            orders := algorithm.design.shuffled_cheaply(rng, count)
        )
        statistics[:, self.sparse.positions] = self.sparse(orders)
        return statistics


@dataclass(frozen=True)
class Hybrid:
    """Draws replicates as a leading part plus a remainder."""

    leading: Replicator
    whole_is_pair: bool
    remainder: Moments

    @property
    def block_size(self) -> int:
        """How many to draw from one seed."""
        return self.leading.block_size

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Draw that many."""
        statistics, (mean, sd, skewness) = self.leading(rng, count), self.remainder
        shape = gamma_shape(np.abs(skewness))
        deviations = (rng.standard_gamma(shape, statistics.shape) - shape) / np.sqrt(shape)
        # A replicate may fall below zero. Clipping it would raise the mean of a sum of many.
        statistics += mean + np.copysign(sd, skewness) * deviations
        if self.whole_is_pair:
            statistics[:, -1] = statistics[:, 0]
        return statistics
