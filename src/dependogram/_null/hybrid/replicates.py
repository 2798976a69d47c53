"""The hybrid null: real permutations of what converges slowly, and random draws for the rest.

Let f_j be the first feature of margin j. Keeping one term of B_A's expansion and its whole
diagonal,

    B_A = Z² + R + E,   Z = n^(−1/2) Σ_i Π_j f_j(i),   R = (1/n) Σ_i {Π_j D_j(i, i) − Π_j f_j(i)²}.

Two things keep the statistics from their limit laws. Rare values make Z take few values, far from
normal ones. And overlapping subsets have the factors D_j(i, i) in common, so their R are
correlated, which widens the law of T. Both Z and R take time linear in n, so a replicate computes
them from a real permutation. E is a sum of many smaller terms, nearly independent of those and of
other subsets' E. It is drawn as in `truncation`, which gives B_A its exact mean, variance and
skewness. B keeps several terms, since its first one does not dominate.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._algorithms.algorithm import Algorithm
from ..._algorithms.calculator import Calculator, WantedStatistics
from ..._algorithms.engine import use_numba
from ..._algorithms.features.expansion import LEADING, Expansion
from ..._types import FloatArray, IntArray
from .. import workload
from ..chi_square_laws import ExchangeableLaws
from ..evidence import END_WIDTH
from ..moments import Moments, leading_moments
from ..parts import Selection
from ..replicates import Replicator, Resampling
from ..rows_needed import hybrid_rows_needed
from ..truncation import draw_remainder, leading_terms, remainder_of
from .contingency import coarse_bins, table_workload, tables_for
from .sparse_pairs import SparsePairs

# NumPy takes about this many times as long as numba over a replicate.
_NUMPY_SLOWER = 3
# Up to this workload, rows are permuted one by one rather than drawn as tables of counts.
_ROW_BY_ROW = 15e9
# Binary margins lose nothing in a table, so they get one from this many rows, if it is quicker.
_TABLE_ROWS = 5000
# Replicates are least exact near zero, where the evidence bends most, and T adds up the error over
# the subsets. For more than this many, rounding that bend off further makes it four times smaller.
_MANY_SUBSETS, _END_WIDTH_FOR_MANY = 100, 1.0
# That costs T some power, so it stops at this many times the rows that the hybrid null needs.
_AMPLE_ROWS = 20
# The replicates of a block are rotations of one shuffle. A block takes 16 MB at most, and has at
# most one replicate for so many rows, so that two of them seldom share a pair's rotation.
_BLOCK_ENTRIES, _MAX_BLOCK, _ROWS_PER_ROTATION = 2**22, 32, 20


@dataclass(frozen=True)
class HybridScheme:
    """How the leading terms of a test's hybrid replicates are drawn: row by row, or as counts."""

    wanted: WantedStatistics
    bins: tuple[IntArray, ...] | None  # if it draws tables of counts, each source's bins
    workload: float  # of all the replicates

    @classmethod
    def of(cls, wanted: WantedStatistics, count: int) -> HybridScheme:
        """Choose the quicker way for ``count`` replicates, from the data's shape and ties alone."""
        design = wanted.design
        leading = Expansion(design, wanted.subsets, wanted.needs_whole, True, LEADING)
        sparse, shuffling = SparsePairs.of(wanted), workload.shuffle(design) / _block_size(wanted)
        by_rows = count * (workload.one_feature_sum(leading) + shuffling + sparse.workload())
        is_binary = all(kernel.margin.n_distinct == 2 for kernel in design.sources)
        is_long = (is_binary and design.n >= _TABLE_ROWS) or by_rows > _ROW_BY_ROW
        if is_long and not len(sparse.positions) and (bins := coarse_bins(wanted)) is not None:
            by_tables = count * table_workload(leading, bins)
            if by_tables < by_rows:
                return cls(wanted, bins, by_tables)
        return cls(wanted, None, by_rows)

    @property
    def end_width(self) -> float:
        """How far the evidence is rounded off at its lower end, as in `GammaScale`."""
        wanted = self.wanted
        return end_width_for(wanted.design.n, hybrid_rows_needed(wanted), len(wanted.subsets))

    def replicator(self, selection: Selection, resampling: Resampling) -> Hybrid:
        """Prepare to draw replicates that have the moments of the selected statistics."""
        assert isinstance(selection.laws, ExchangeableLaws)
        wanted, moments, sparse = self.wanted, selection.laws.moments, SparsePairs.of(self.wanted)
        seconds = self.workload / workload.OPERATIONS_PER_SECOND
        numba = use_numba(_NUMPY_SLOWER * seconds)
        resampling.runner.expect(seconds if numba else _NUMPY_SLOWER * seconds)
        leading = leading_terms(wanted, LEADING, numba, self.bins)
        leading.plan_now()
        remainder = remainder_of(leading, moments, leading_moments(leading.margins, wanted.subsets))
        for moment in remainder:
            moment[sparse.positions] = 0.0  # these are computed in full; tables have none of them
        if self.bins is not None:
            return Hybrid(tables_for(leading), wanted.whole_is_pair, remainder)
        return Hybrid(_LeadingRows(Calculator(leading), sparse), wanted.whole_is_pair, remainder)


def end_width_for(n: int, rows_needed: int, n_subsets: int) -> float:
    """Return how far evidence is rounded off at its lower end, for a hybrid null on n rows."""
    is_short = n < _AMPLE_ROWS * rows_needed
    return _END_WIDTH_FOR_MANY if is_short and n_subsets > _MANY_SUBSETS else END_WIDTH


def _block_size(wanted: WantedStatistics | Algorithm[Any]) -> int:
    """Return how many replicates are drawn from one seed, and so from one shuffle."""
    entries = wanted.design.length * len(wanted.design.sources) + 16 * len(wanted.subsets)
    return max(min(_BLOCK_ENTRIES // entries, wanted.design.n // _ROWS_PER_ROTATION, _MAX_BLOCK), 1)


@dataclass(frozen=True)
class _LeadingRows:
    """Draws Z² + R by rearranging the rows. A pair with a sparse margin gets all of its B_A."""

    calculator: Calculator
    sparse: SparsePairs

    @property
    def block_size(self) -> int:
        """The number of replicates that are drawn from one seed."""
        return _block_size(self.calculator.algorithm)

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Draw ``count`` replicates, a row each."""
        orders = self.calculator.algorithm.design.shuffled_cheaply(rng, count)
        statistics = self.calculator.unclipped(orders)
        statistics[:, self.sparse.positions] = self.sparse(orders)
        return statistics


@dataclass(frozen=True)
class Hybrid:
    """Draws replicates as the ``leading`` terms plus an independent ``remainder``."""

    leading: Replicator
    whole_is_pair: bool
    remainder: Moments

    @property
    def block_size(self) -> int:
        """The number of replicates that are drawn from one seed."""
        return self.leading.block_size

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Draw ``count`` replicates, a row each."""
        statistics = self.leading(rng, count)
        # A replicate may fall below zero. Clipping it would raise the mean of a sum of many.
        statistics += draw_remainder(self.remainder, rng, count)
        if self.whole_is_pair:
            statistics[:, -1] = statistics[:, 0]
        return statistics
