"""The null laws of a quadratic kernel's statistics, which tend to weighted sums of chi-squares.

That is Proposition 4.1. In a finite sample the limit's mean and variance are slightly off, and T
adds up the error over the subsets. So where rows are exchangeable only its shape is kept, and it is
shifted and scaled to the exact permutation moments.

Within strata, a subset's sums Z_γ add up over independent strata, in each of which they follow the
central limit theorem for permutations. So they are nearly normal for few large strata and for many
small ones alike, with a covariance that is known exactly. Its eigenvalues are the weights of Σ Z²,
and different subsets' sums are uncorrelated.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from .._algorithms.calculator import Truncated, WantedStatistics
from .._core.combinations import Tail
from .._core.subsets import AllSubsets, ListedSubsets, Subsets, distinct_rows, members_of
from .._designs.gaps import Gaps
from .._kernels.invariants import Invariants
from .._linalg import product
from .._theory.terms import Terms
from .._theory.weighted_chi_square import WeightedChiSquare
from .._types import BoolArray, FloatArray, IntArray
from .evidence import EvidenceScale, Pilot, gamma_scale
from .limit import LimitScale
from .moments import (
    Moments,
    computed_moments,
    cumulants_beyond,
    subset_moments,
    variance_of_sum,
    whole_moments,
)
from .weights import central, subset_terms, sum_terms, whole_terms

# Within the trusted range the skewness is near the limit's; this bounds the damage outside it.
_SKEWNESS_RATIO_RANGE = (0.2, 5.0)
# 1 − corr(Z, −log Φ(−Z)) for a normal Z. For an exponential variable, of skewness 2, it is zero.
_NORMAL_DECORRELATION = 0.0968
# Approximate covariances are added up over a fixed random sample of this many subsets and rows at
# most. Ten columns have fewer subsets, and more columns have small covariances.
_MAX_SUBSETS, _MAX_ROWS = 1024, 1024
# A law costs a few milliseconds. Within strata, past this many subsets, those whose skewnesses are
# within the second share of each other take one law's shape, with their own means and variances.
_MAX_SEPARATE_LAWS, _SKEWNESS_STEP = 64, 0.01
# An eigenvalue under this share of the largest is rounding error.
_ROUNDING = 1e-10
# If none of a subset's terms can vary, its law gets this weight, whose square does not underflow.
_TINY = 1e-100


@dataclass(frozen=True)
class ExchangeableLaws:
    """The laws of subsets whose rows are permuted freely, from the invariants of their margins."""

    margins: tuple[Invariants, ...]
    subsets: Subsets  # of those margins
    keys: tuple[Hashable, ...] = field(compare=False)  # which are equal for equal margins
    #: If the statistics are truncated: their moments, and the covariance of the terms that B keeps.
    truncated_moments: Moments | None = None
    whole_kept: FloatArray | None = None
    #: If each subset has its own rows: the design, and the same subsets as rows of its margins.
    gaps: tuple[Gaps[Any], Subsets] | None = None

    @classmethod
    def of(cls, wanted: WantedStatistics, truncated: Truncated | None) -> ExchangeableLaws:
        """Gather the laws of one part."""
        kernels, moments, whole_kept = wanted.design.kernels, None, None
        if truncated is not None:
            moments = computed_moments(wanted, truncated)
            whole_kept = truncated.expansion.whole_sum.covariance() if wanted.needs_whole else None
        margins, keys = zip(*((kernel.invariants, kernel.key) for kernel in kernels), strict=True)
        return cls(margins, wanted.subsets, keys, moments, whole_kept)

    @classmethod
    def joined(
        cls, located: Sequence[tuple[ExchangeableLaws, IntArray]], gaps: tuple[Gaps[Any], Subsets]
    ) -> ExchangeableLaws:
        """Put together the laws of several parts, whose subsets are at these places."""
        numbers: dict[Hashable, int] = {}
        margins: dict[Hashable, Invariants] = {}
        listed: list[list[int]] = [[]] * len(gaps[1])
        for laws, places in located:
            margins.update(zip(laws.keys, laws.margins, strict=True))
            renumbered = [numbers.setdefault(key, len(numbers)) for key in laws.keys]
            for place, subset in zip(places.tolist(), laws.subsets.members(), strict=True):
                listed[place] = [renumbered[j] for j in subset]
        distinct, subsets = tuple(margins.values()), ListedSubsets.of(len(numbers), listed)
        moments = np.array(subset_moments(distinct, subsets))
        for laws, places in located:
            if laws.truncated_moments is not None:
                moments[:, places] = laws.truncated_moments
        return cls(distinct, subsets, tuple(margins), Moments(*moments), gaps=gaps)

    def selected(self, chosen: BoolArray) -> ExchangeableLaws:
        """Keep the laws of the subsets that are marked."""
        cut = self.truncated_moments and Moments(*np.array(self.truncated_moments)[:, chosen])
        gaps = self.gaps and (self.gaps[0], self.gaps[1].selected(chosen))
        subsets = self.subsets.selected(chosen, same_test=True)
        return replace(self, subsets=subsets, truncated_moments=cut, gaps=gaps)

    @cached_property
    def exact_moments(self) -> Moments:
        """The permutation moments of the statistics if none were truncated."""
        return subset_moments(self.margins, self.subsets)

    @property
    def moments(self) -> Moments:
        """The permutation moments of the statistics as they are computed."""
        return self.truncated_moments or self.exact_moments

    def scale(self, pilot: Pilot, end_width: float) -> EvidenceScale:
        """Return the gamma laws that have those moments."""
        return gamma_scale(self.moments, self.subsets.n_in_test, end_width)

    def limit(self) -> LimitScale:
        """Return the limit laws, given those moments."""
        return _ExchangeableScale(self)


@dataclass(frozen=True, eq=False)
class StratifiedLaws:
    """The laws of subsets that are permuted within strata, by the weights of each one's limit."""

    weights: list[FloatArray]
    shifts: FloatArray  # the constant that each statistic has for the terms that it leaves out
    subsets: Subsets

    @classmethod
    def of(
        cls, groups: Sequence[tuple[FloatArray, IntArray]], shifts: FloatArray, subsets: Subsets
    ) -> StratifiedLaws:
        """Diagonalise the covariances of groups of subsets, each given with its positions."""
        weights = [np.empty(0)] * len(subsets)
        for covariances, positions in groups:
            spectra = np.maximum(np.linalg.eigvalsh(covariances), _TINY)
            for position, spectrum in zip(positions, spectra, strict=True):
                weights[position] = spectrum[spectrum > _ROUNDING * spectrum[-1]]
        return cls(weights, shifts, subsets)

    @classmethod
    def joined(
        cls, located: Sequence[tuple[StratifiedLaws, IntArray]], gaps: tuple[Gaps[Any], Subsets]
    ) -> StratifiedLaws:
        """Put together the laws of several parts, whose subsets are at these places."""
        weights = [spectrum for laws, _ in located for spectrum in laws.weights]
        order = np.argsort(np.concatenate([places for _, places in located]))
        shifts = np.concatenate([laws.shifts for laws, _ in located])
        return cls([weights[k] for k in order], shifts[order], gaps[1])

    def selected(self, chosen: BoolArray) -> StratifiedLaws:
        """Keep the laws of the subsets that are marked."""
        weights = [*compress(self.weights, chosen)]
        return StratifiedLaws(weights, self.shifts[chosen], self.subsets.selected(chosen))

    @cached_property
    def moments(self) -> Moments:
        """The moments of the limit laws. The means are exact."""
        means = np.array([spectrum.sum() for spectrum in self.weights])
        shares = [spectrum / mean for spectrum, mean in zip(self.weights, means, strict=True)]
        second, third = (np.array([(share**k).sum() for share in shares]) for k in (2, 3))
        return Moments.from_cumulants(1 + self.shifts / means, 2 * second, 8 * third).times(means)

    def scale(self, pilot: Pilot, end_width: float) -> EvidenceScale:
        """Return gamma laws with those moments.

        Larger subsets than pairs can vary far more than their limits, so a pilot may raise theirs.
        """
        mean, sd, skewness = self.moments
        if (is_large := self.subsets.sizes > 2).any():
            drawn = pilot(mean)
            sd = np.maximum(sd, is_large * drawn.sd * mean)
            skewness = np.maximum(skewness, is_large * drawn.skewness)
        return gamma_scale(Moments(mean, sd, skewness), len(mean), end_width)

    def limit(self) -> LimitScale:
        """Return the limit laws."""
        kinds = np.arange(len(self.weights))
        if len(kinds) > _MAX_SEPARATE_LAWS:
            kinds = np.round(np.log(self.moments.skewness) / _SKEWNESS_STEP)
        _, first, which = np.unique(kinds, return_index=True, return_inverse=True)
        laws = [Standardised(central(self.weights[k] / self.moments.sd[k])) for k in first]
        return _ChiSquareScale(self.moments, laws, which)


class Standardised:
    """A weighted chi-square law, shifted and scaled to mean 0 and variance 1.

    If a ``skewness`` is given, the degrees of freedom are changed to match it too.
    """

    def __init__(self, terms: Terms, skewness: float | None = None) -> None:
        if skewness is not None:
            # Multiplying every df by ν keeps the kind of tail, and divides the skewness by √ν.
            ratio = skewness * terms.cumulant(2) ** 1.5 / terms.cumulant(3)
            terms = central(terms.weights, terms.df / np.clip(ratio, *_SKEWNESS_RATIO_RANGE) ** 2)
        self.terms, self._law = terms, WeightedChiSquare(terms.weights, terms.df)
        self._mean, self.sd = terms.cumulant(1), math.sqrt(terms.cumulant(2))

    def logsf(self, z: FloatArray) -> FloatArray:
        """Return log P(Z > z)."""
        return np.asarray(self._law.logsf(self._mean + self.sd * z))

    def moved(self, mean: float, variance: float) -> Tail:
        """Return the survival function of the law after it is given this mean and variance."""
        return lambda value: np.exp(self.logsf((value - mean) / math.sqrt(variance)))

    def isf(self, probability: float) -> float:
        """Return the z that is exceeded with this probability."""
        return (float(self._law.isf(probability)) - self._mean) / self.sd


class _ChiSquareScale(LimitScale):
    """Subset k has the law ``laws[which[k]]``, moved to its own mean and variance."""

    def __init__(self, moments: Moments, laws: Sequence[Standardised], which: IntArray) -> None:
        self.mean, self.sd, self._laws, self._which = moments.mean, moments.sd, laws, which

    def __call__(self, statistics: FloatArray) -> FloatArray:
        """Return −log p for statistics of shape (..., subsets)."""
        z, evidence = (statistics - self.mean) / self.sd, np.empty(statistics.shape)
        for law, members in zip(self._laws, self._members, strict=True):
            evidence[..., members] = -law.logsf(z[..., members])
        return evidence

    @cached_property
    def _members(self) -> list[IntArray]:
        """The subsets that have each law."""
        return members_of(self._which)

    def quantiles(self, level: float, count: int) -> FloatArray:
        """Return the values that the first ``count`` subsets each exceed with this chance."""
        which = self._which[:count]
        z = np.array([law.isf(level) for law in self._laws[: which.max() + 1]])
        return np.asarray(self.mean[:count] + self.sd[:count] * z[which])

    def of_sum(self, weights: FloatArray) -> Tail:
        """Return the tail of the weighted sum of the first statistics."""
        count = len(weights)
        which, sds = self._which[:count], weights * self.sd[:count]
        scales = sds / np.array([law.sd for law in self._laws])[which]
        # A few heavy subsets decide the far tail, so only those of about one weight are pooled.
        grades = np.unique(np.frexp(weights)[1], return_inverse=True)[1]
        first, kinds = distinct_rows(np.column_stack([which, grades]))
        law = Standardised(sum_terms([self._laws[k].terms for k in which[first]], kinds, scales))
        variance = (sds**2).sum() * self._overlap(weights)
        return law.moved(float((weights * self.mean[:count]).sum()), variance)

    def _overlap(self, weights: FloatArray, by_margin: FloatArray | None = None) -> float:
        """Return the factor by which covariances raise the variance of such a sum."""
        return 1.0


class _ExchangeableScale(_ChiSquareScale):
    """Each B_A has three exact moments; L, W, T and B have two, covariances included."""

    def __init__(self, laws: ExchangeableLaws) -> None:
        self._margins, self._subsets, self._gaps = laws.margins, laws.subsets, laws.gaps
        # The covariances between subsets are always those of the exact statistics.
        self._exact, self._whole_kept = laws.exact_moments, laws.whole_kept
        terms, which = subset_terms(laws.margins, laws.subsets)
        skewness = [float(laws.moments.skewness[members].mean()) for members in members_of(which)]
        super().__init__(laws.moments, list(map(Standardised, terms, skewness)), which)

    def of_whole(self) -> Tail:
        """Return the tail of B."""
        mean, variance = whole_moments(self._margins)
        if (kept := self._whole_kept) is not None:
            variance = max(variance - cumulants_beyond(self._margins, kept)[0], 2 * (kept**2).sum())
        return Standardised(whole_terms(self._margins, mean, variance)).moved(mean, variance)

    def fisher_inflation(self, count: int) -> float:
        """Return the variance of T over its value for independent subsets.

        The covariances of the B_A are known exactly, but not those of their evidence. So each −log
        p_A is replaced by its linear regression on B_A. The slope is written as a factor for the
        size of A times one for each margin, which is the form that `variance_of_sum` can add up.
        """
        by_margin = np.array([1 / (m.scale * math.sqrt(m.energy)) for m in self._margins])
        spreads = (self._exact.sd * self._subsets.products(by_margin))[:count]
        skewness = np.clip(self._exact.skewness[:count], 0.0, 4.0)
        explained = (1 - _NORMAL_DECORRELATION * (1 - skewness / 2) ** 2) ** 2
        sizes = self._subsets.sizes[:count]
        slopes = np.sqrt(
            np.bincount(sizes, explained)[sizes] / np.bincount(sizes, spreads**2)[sizes]
        )
        return float(1 + (self._overlap(slopes, by_margin) - 1) * explained.sum() / count)

    def _overlap(self, weights: FloatArray, by_margin: FloatArray | None = None) -> float:
        """Return the factor by which covariances raise the variance of a weighted sum of the B_A.

        Each weight is multiplied by the product of ``by_margin`` over its subset. The factor is
        exact for all the subsets of a table, if their weights go by size.
        """
        subsets, count = self._subsets, len(weights)
        by_margin = np.ones(subsets.d) if by_margin is None else by_margin
        sds = weights * (self._exact.sd * subsets.products(by_margin))[:count]
        by_size = np.zeros(subsets.sizes[count - 1] + 1)
        by_size[subsets.sizes[:count]] = weights
        if isinstance(subsets, AllSubsets) and (by_size[subsets.sizes[:count]] == weights).all():
            n = self._margins[0].n
            variance = variance_of_sum(self._margins, subsets, n, by_size, by_margin)
            return variance / float((sds**2).sum())
        # Two pairs are uncorrelated. Between series, `rows_needed` makes larger subsets nearly so.
        if len(by_size) == 3 or not isinstance(subsets, AllSubsets | ListedSubsets):
            return 1.0
        sample, correlations = self._correlations
        sampled = np.pad(sds, (0, len(subsets) - count))[sample]
        covariances = (correlations * np.outer(sampled, sampled)).sum()
        return float(1 + covariances * (len(subsets) / len(sample)) ** 2 / (sds**2).sum())

    @cached_property
    def _correlations(self) -> tuple[IntArray, FloatArray]:
        """Some subsets, and the correlations of their statistics, with zeros on the diagonal.

        Write μ_A for the mean of B_A, n_A for its rows, and p_j for margin j's peakedness. To order
        1/n, two terms remain of the patterns in `moments`:

        - The diagonals Σ_i Π_j D_j(i, i) of A and A′ share the n_{A∪A′} rows that are complete for
          both. Each margin's Σ_i D_j(i, i) is fixed, which takes out the terms linear in one margin
          and leaves μ_A μ_A′ n_{A∪A′} / (n_A n_A′) × {Π p_j − 1 − Σ (p_j − 1)}, over j in A ∩ A′.
        - If A′ is A with one more margin, whose entries off the diagonal have a mean of −1/n times
          those on it, they add −(μ_A′ / μ_A) Var(B_A) / n_A.
        """
        (design, columns), rng = self._gaps or (None, self._subsets), np.random.default_rng(0)
        sample = np.sort(rng.permutation(len(columns))[:_MAX_SUBSETS])
        is_sampled = np.isin(np.arange(len(columns)), sample)
        listed = list(self._subsets.selected(is_sampled).members())
        peaks = np.zeros((len(sample), columns.d))
        for row, subset, margins in zip(
            peaks, columns.selected(is_sampled).members(), listed, strict=True
        ):
            row[subset] = [self._margins[k].peakedness for k in margins]
        n = np.array([self._margins[margins[0]].n for margins in listed])
        mean, sd = self._exact.mean[sample], self._exact.sd[sample]
        # A margin's p can differ between A and A′. Geometric means make the sums matrix products.
        logs = np.sqrt(np.log(np.maximum(peaks, 1.0)))
        roots = np.sqrt(np.maximum(peaks - 1, 0.0))
        excess = np.expm1(product(logs, logs.T)) - product(roots, roots.T)
        inside = (peaks > 0).astype(np.float64)
        common, sizes = product(inside, inside.T), inside.sum(axis=1)
        if design is not None:
            rows = rng.permutation(design.n)[:_MAX_ROWS]
            present = np.array([design.present_in(j)[rows] for j in range(columns.d)])
            complete = (product(inside, 1.0 - present) == 0).astype(np.float64)
            # A subset's share of the sampled rows is estimated too, so that errors cancel.
            unit = complete / np.sqrt(np.maximum(complete.sum(axis=1, keepdims=True), 1))
            excess *= product(unit, unit.T)
        ratio = mean / sd / np.sqrt(n)
        is_nested = (common == sizes[:, None]) & (sizes == sizes[:, None] + 1)
        nested = is_nested * np.outer(sd / mean / n, mean / sd)
        correlations = np.outer(ratio, ratio) * excess * (common > 1) - nested - nested.T
        np.fill_diagonal(correlations, 0.0)
        return sample, correlations
