"""The kernels of the Cramér–von Mises statistics, one for each rule for ties (Section 4).

For an ordered column, J(i, l) is the integral over u of the product of the two rows' indicators
1{R ≤ n u}. The algorithms take every column's kernel in one form,

    J(i, l) = min(height_i, height_l) − 1{x_i = x_l} drop_i.

A row's height is the integral of its indicator. Its drop is what J loses between equal values when
ties are spread out, or minus its weight in a nominal column. A group's kernel is the product of its
columns' kernels.
"""

from __future__ import annotations

import itertools
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._core.cramer_von_mises import rank_kernel
from .._linalg import eigenpairs
from .._types import FloatArray, IntArray
from .base import QuadraticKernel
from .features import Features
from .invariants import Compressed, Invariants, centres_of, ordered_edges
from .nominal import level_weights, rare_level_first

# The algorithms tell equal values by their equal heights. A nominal column's heights are therefore
# distinct, but so small that they add nothing to J.
_NOMINAL_HEIGHT = 2.0**-100
# For its eigenvalues, a column's rows are pooled into this many bins. The first is then right to
# 1e-5 without ties and 3e-4 with them, and the exact moments absorb most of that error.
_SPECTRUM_BINS = 64
# Features are constant on bins. With this many, the eighth feature loses 0.6% of its variance.
_FEATURE_BINS = 96
# An expansion in more features than this is slower than the other algorithms.
_MAX_FEATURES = 64
# At n = 100, an exact copy of one column of a group this wide is found 40% of the time.
_WIDE_GROUP = 10


class CramerVonMises(QuadraticKernel):
    """The Cramér–von Mises kernel. A subclass gives the rule for ties."""

    title = "Cramer-von Mises"
    untied_eigenvalue = np.pi**-2

    #: A height is 1 − mid-rank / n, plus this many times 1 / (2n).
    half_steps: ClassVar[int]
    #: The factor of a nominal column's weights that gives two levels the D of a 0/1 column.
    nominal_entry: ClassVar[float]
    #: An ordered column's drop is this many times its value's frequency.
    tie_drop: ClassVar[float]

    @cached_property
    def heights(self) -> FloatArray:
        """The height of each row of the margin, as an array of shape (columns, n)."""
        heights = (2 * self.n + self.half_steps - self.margin.ranks) / (2.0 * self.n)
        for column in itertools.compress(heights, self.margin.nominal):
            column[:] = (column + 1) * _NOMINAL_HEIGHT
        return np.asarray(heights)

    @cached_property
    def drops(self) -> FloatArray | None:
        """The drop of each row of the margin, shaped like `heights`; None if all are zero."""
        if not self.tie_drop and not any(self.margin.nominal):
            return None
        drops = self.tie_drop * self.margin.frequencies()
        for column in np.flatnonzero(self.margin.nominal):
            drops[column] = -self.nominal_entry * level_weights(self.margin.ranks[column])
        return drops

    def entries(self, left: IntArray, right: IntArray) -> FloatArray:
        """Return J between the rows ``left`` and ``right``: the product of the columns' kernels."""
        product: Any = None
        for column, heights in enumerate(self.heights):
            factor = np.minimum(first := heights[left], second := heights[right])
            if self.drops is not None:
                factor -= (first == second) * self.drops[column][left]
            product = factor if product is None else np.multiply(product, factor, out=factor)
        return np.asarray(product)

    def cautions(self, name: str) -> list[str]:
        """Refuse a group whose kernel is zero, and warn that a wide one has little power."""
        width = self.margin.width
        if width > 1 and (self.heights == 0).any(axis=0).all():
            raise ValueError(
                f"{name} has too many columns for its rows: each row is the largest in some "
                "column, so its statistics are all zero. Use fewer columns."
            )
        if width < _WIDE_GROUP:
            return []
        return [
            f"{name} has {width} columns. This kernel has little power against dependence on a "
            "few of so many; kernel='adaptive' has more."
        ]

    # For one column, the sums below take linear time. A group leaves them to the base class.

    @cached_property
    def needs_entry_sums(self) -> bool:  # type: ignore[override, unused-ignore]
        """Whether the margin is a group, whose kernel has no structure to exploit."""
        return self.margin.width > 1

    @cached_property
    def row_means(self) -> FloatArray:
        """K, the row means of J."""
        if self.margin.width > 1:
            return super().row_means
        if not self.margin.is_ordered_column:
            return -self._mean_drops()
        # Integer sums keep K exact to the last bit at any n.
        n, ranks = self.n, self.margin.ranks[0]
        maxima = ranks * np.arange(1, n + 1) + (n * (n + 1) - np.cumsum(ranks))
        means: FloatArray = (n * (2 * n + self.half_steps) - maxima) / (2.0 * n * n)
        return means if self.drops is None else means - self._mean_drops()

    def edges(self, diagonal: FloatArray) -> FloatArray:
        """Return the four `GraphSums` of D that run over two indices."""
        if self.margin.width > 1:
            return super().edges(diagonal)
        centres, margin = centres_of(self.row_means), self.margin
        # For l < i, D(i, l) = low_l + high_i. Measuring both from the median keeps them small on a
        # value that fills most of the column, so that little is lost when they cancel.
        middle = centres[self.n // 2]
        rows = margin.starts if margin.n_distinct < self.n else np.s_[:]
        low, high = middle - centres[rows], (self.heights[0] - centres - middle)[rows]
        return ordered_edges(low, high, diagonal[rows], margin.run_lengths.astype(np.float64))

    def compressed(self) -> Compressed:
        """Return a small matrix with the leading eigenvalues of J."""
        if self.margin.width > 1:
            return super().compressed()
        # The eigenvalues are too low if J is averaged within each bin, and too high by as much if
        # the bin's rows are taken to be tied. Halfway between, the two errors cancel.
        return self._pooled(self.margin.bin_starts(_SPECTRUM_BINS), spread_taken=0.5)

    def _new_invariants(self) -> Invariants:
        """With gaps there are thousands of margins, and a small matrix is quicker for most."""
        if self.exact_rank is None:
            return super()._new_invariants()
        starts = self.margin.starts
        return Invariants.of_matrix(self.entries(starts[:, None], starts), self.margin.run_lengths)

    @property
    def exact_rank(self) -> int | None:
        """The rank of D, if the margin is one column with so few values that `features` has all."""
        distinct = self.margin.n_distinct
        return distinct - 1 if self.margin.width == 1 and distinct <= _MAX_FEATURES else None

    @cached_property
    def factor(self) -> Features:
        """Features with J(i, l) ≈ Σ f(i) f(l)."""
        if self.margin.width > 1:
            return super().factor
        starts = self.margin.fine_bin_starts(_FEATURE_BINS)
        matrix, roots = self._pooled(starts, spread_taken=1.0)
        values, vectors = eigenpairs(matrix)
        table = (vectors * np.sqrt(values)).T[::-1][:_MAX_FEATURES] / roots
        return Features.on_runs(table, starts, self.n, np.ones(len(table)))

    @cached_property
    def features(self) -> Features:
        """The leading eigenfunctions of D, each times the root of its eigenvalue."""
        features = super().features
        return rare_level_first(features) if self.margin.nominal == (True,) else features

    def _mean_drops(self) -> FloatArray:
        """Return the row means of a column's drops."""
        drops = self.drops
        return np.zeros(self.n) if drops is None else (drops * self.margin.frequencies())[0]

    def _pooled(self, starts: IntArray, spread_taken: float) -> Compressed:
        """Return a column's J / n on the bins of rows that begin at ``starts``.

        Between two bins, the mean of min(height_i, height_l) is the smaller mean height. Within
        one it is less than the mean height, by the bin's spread, of which this share is taken off.
        """
        sizes = np.diff(starts, append=self.n)
        heights, row_means, drops = (
            np.add.reduceat(values, starts) / sizes
            for values in (self.heights[0], self.row_means, self._mean_drops())
        )
        kernel, shares = np.minimum.outer(heights, heights), sizes / self.n
        spread, roots = kernel @ shares - row_means - drops, np.sqrt(shares)
        matrix = kernel * np.outer(roots, roots) - np.diag(drops + spread_taken * spread)
        return Compressed(matrix, roots)


class MidRank(CramerVonMises):
    """Tied values share their mean rank: J(i, l) = 1 − max(s_i, s_l), with s = mid-rank / n."""

    half_steps, nominal_entry, tie_drop = 0, 1 / 4, 0.0

    def entries(self, left: IntArray, right: IntArray) -> FloatArray:
        """Return J between the rows ``left`` and ``right``; for one column, as the paper has it."""
        if not self.margin.is_ordered_column:
            return super().entries(left, right)
        doubled = self.margin.ranks[0]
        return rank_kernel(doubled[left] / 2, doubled[right] / 2, self.n)


class Multilinear(CramerVonMises):
    """Tied values are spread evenly over the ranks that they cover (the multilinear copula)."""

    half_steps, nominal_entry = 1, 1 / 6
    tie_drop = 1 / 6  # the integral of the ramp over the tied ranks, less that of its square
