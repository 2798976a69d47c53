"""The hybrid null: real permutations of what converges slowly, and random draws for the rest.

Let f_j be the first feature of margin j. Keeping one term of B_A's expansion and its whole
diagonal,

    B_A = Z² + R + E,   Z = n^(−1/2) Σ_i Π_j f_j(i),   R = (1/n) Σ_i {Π_j D_j(i, i) − Π_j f_j(i)²}.

Two things keep the statistics from their limit laws. Rare values make Z take few values, far from
normal ones. And overlapping subsets have the factors D_j(i, i) in common, so their R are
correlated, which widens the law of T. Both Z and R take time linear in n, so a replicate computes
them from a real permutation. E is a sum of many smaller terms, nearly independent of those and of
other subsets' E. It is drawn as in `remainder`, which gives B_A its exact mean, variance and
skewness. B keeps several terms, since its first one does not dominate.

A statistic as its leading terms plus a remainder.

`_algorithms.features.expansion` writes B_A as a sum of squared terms, and shows that what the
small ones add beyond the diagonal has a null mean near zero and is nearly independent of the
leading ones. Cumulants of independent variables add. So the remainder's first three are the
statistic's exact ones less the leading terms'. Three things are built on that:

- a truncated statistic leaves the remainder out, and gets the leading terms' own null moments;
- a hybrid replicate draws it from the gamma law with those cumulants;
- a simulation of power, which keeps many terms, draws it from a normal law.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._algorithms.algorithm import Algorithm
from ..._algorithms.calculator import Calculator, WantedStatistics
from ..._algorithms.features.expansion import LEADING, Depth, Expansion
from ..._types import FloatArray, IntArray
from .. import workload
from ..evidence import SOFTNESS
from ..moments.subsets import Moments, gamma_shape, leading_moments, subset_scales
from ..moments.whole import cumulants_beyond, whole_moments
from ..replicates import Replicator
from ..rows_needed import hybrid_rows_needed
from .contingency import coarse_bins, table_workload, tables_for
from .sparse_pairs import SparsePairs

# Up to this workload, rows are permuted one by one rather than drawn as tables of counts.
_ROW_BY_ROW = 15e9
# Binary margins lose nothing in a table, so they get one from this many rows, if it is quicker.
_TABLE_ROWS = 5000
# Replicates are least exact near zero, where the evidence bends most, and T adds up the error over
# the subsets. For more than this many, rounding that bend off further makes it four times smaller.
_MANY_SUBSETS, _SOFTNESS_FOR_MANY = 100, 1.0
# That costs T some power, so it stops at this many times the rows that the hybrid null needs.
_AMPLE_ROWS = 20
# The replicates of a block are rotations of one shuffle. A block takes 16 MB at most, and has at
# most one replicate for so many rows, so that two of them seldom share a pair's rotation.
_BLOCK_ENTRIES, _MAX_BLOCK, _ROWS_PER_ROTATION = 2**22, 32, 20
# A remainder with less than this share of the variance is rounding error: nothing was left out.
_NEGLIGIBLE = 1e-9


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
        """How far the evidence is rounded off at its lower end, as in `GammaScale`."""
        wanted = self.wanted
        return softness_for(wanted.design.n, hybrid_rows_needed(wanted), len(wanted.subsets))

    def replicator(self, moments: Moments, numba: bool) -> Hybrid:
        """Prepare to draw replicates of statistics with these ``moments``."""
        wanted, sparse = self.wanted, SparsePairs.of(self.wanted)
        leading = leading_terms(wanted, LEADING, numba, self.bins)
        leading.plan_now()
        remainder = remainder_of(leading, moments, leading_moments(leading.margins, wanted.subsets))
        for own in remainder:
            own[sparse.positions] = 0.0  # these are computed in full; tables have none of them
        if self.bins is not None:
            return Hybrid(tables_for(leading), wanted.whole_is_pair, remainder)
        return Hybrid(_LeadingRows(Calculator(leading), sparse), wanted.whole_is_pair, remainder)


def softness_for(n: int, rows_needed: int, n_subsets: int) -> float:
    """Return how far evidence is rounded off at its lower end, for a hybrid null on n rows."""
    is_short = n < _AMPLE_ROWS * rows_needed
    return _SOFTNESS_FOR_MANY if is_short and n_subsets > _MANY_SUBSETS else SOFTNESS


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
        algorithm = self.calculator.algorithm
        statistics = self.calculator.unclipped(
            orders := algorithm.design.shuffled_cheaply(rng, count)
        )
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


def leading_terms(
    wanted: WantedStatistics, depth: Depth, numba: bool, bins: tuple[IntArray, ...] | None = None
) -> Expansion:
    """Return what computes the terms up to ``depth``, shifted so that B keeps its exact mean."""
    design, needs_whole = wanted.design, wanted.needs_whole
    mean = whole_moments([k.invariants for k in design.kernels])[0] if needs_whole else None
    return Expansion(design, wanted.subsets, needs_whole, numba, depth, bins, mean)


def remainder_of(leading: Expansion, exact: Moments, kept: Moments) -> Moments:
    """Return the moments of what ``leading`` leaves out of each subset's statistic, then of B.

    The subsets' statistics have the ``exact`` moments, and their leading terms the ``kept`` ones.
    """
    margins = [kernel.invariants for kernel in leading.design.kernels]
    unit, whole = subset_scales(margins, leading.subsets), np.zeros(3)
    if mean := leading.whole_mean:
        beyond = cumulants_beyond(margins, leading.whole_sum.covariance())
        whole[1:] = np.divide(beyond, [mean**2, mean**3])
        whole[1:] *= whole[1] > _NEGLIGIBLE
    cumulants = np.column_stack([remainder_cumulants(exact, kept, unit), whole])
    return Moments.from_cumulants(*cumulants).times(np.append(unit, mean or 0.0))


def remainder_cumulants(exact: Moments, kept: Moments, unit: FloatArray) -> FloatArray:
    """Return the remainder's three cumulants, in a ``unit`` that keeps them from underflowing."""
    rest = exact.cumulants(unit) - kept.cumulants(unit)
    rest[1:, rest[1] < _NEGLIGIBLE * (exact.sd / unit) ** 2] = 0.0
    return np.asarray(rest)


def draw_remainder(remainder: Moments, rng: np.random.Generator, count: int) -> FloatArray:
    """Draw ``count`` rows of shifted gamma variables, or of normal ones if none is skewed."""
    mean, sd, skewness = remainder
    if not skewness.any():
        return np.asarray(mean + sd * rng.standard_normal((count, len(sd))))
    shape = gamma_shape(np.abs(skewness))
    deviations = (rng.standard_gamma(shape, (count, len(sd))) - shape) / np.sqrt(shape)
    return np.asarray(mean + np.copysign(sd, skewness) * deviations)
