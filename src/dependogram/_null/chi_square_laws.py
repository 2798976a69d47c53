"""The large-sample null of a quadratic kernel: limit laws that are given the exact moments.

In the limit B_A is a weighted sum of chi-square variables (Proposition 4.1). In a finite sample
that law's mean and variance are slightly off, and T adds up the error over the subsets. So only its
shape is kept, and it is shifted and scaled to the exact permutation moments.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from .._algorithms.truncated import Truncated
from .._core.combinations import Combination, Tail
from .._core.subsets import AllSubsets, Subsets, members_of
from .._kernels.invariants import Invariants
from .._theory.terms import Terms
from .._theory.weighted_chi_square import WeightedChiSquare
from .._types import FloatArray
from .limit import LargeSampleNull
from .moments.subsets import Moments, subset_moments, truncated_moments, variance_of_sum
from .moments.whole import cumulants_beyond, whole_moments
from .weights import central, subset_terms, sum_terms, whole_terms

# Within the trusted range the skewness is near the limit's; this bounds the damage outside it.
_SKEWNESS_RATIO_RANGE = (0.2, 5.0)
# 1 − corr(Z, −log Φ(−Z)) for a normal Z. For an exponential variable, of skewness 2, it is zero.
_NORMAL_DECORRELATION = 0.0968


class _Standardised:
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


class QuadraticLimitNull(LargeSampleNull):
    """Each B_A has three exact moments; L, W, T and B have two, covariances included.

    If the statistics are ``truncated``, the moments are theirs.
    """

    def __init__(
        self,
        margins: tuple[Invariants, ...],
        subsets: Subsets,
        combinations: tuple[Combination, ...],
        without_pvalue: Mapping[Combination, str],
        truncated: Truncated | None = None,
    ) -> None:
        super().__init__(subsets, combinations, without_pvalue)
        self._margins, self._truncated = margins, truncated
        # The covariances between subsets are always those of the exact statistics.
        self._plain = subset_moments(margins, subsets)
        moments = self._computed_moments()
        self.means, self._sds = moments.mean, moments.sd
        terms, self._which = subset_terms(margins, subsets)
        self._members = members_of(self._which)
        self._laws = [
            _Standardised(law, float(moments.skewness[members].mean()))
            for law, members in zip(terms, self._members, strict=True)
        ]

    def _computed_moments(self) -> Moments:
        """Return the moments of the statistics as they are computed: exact, or truncated."""
        if self._truncated is None:
            return self._plain
        return truncated_moments(self._plain, self._margins, self._truncated)

    def _evidence(self, statistics: FloatArray) -> FloatArray:
        """Return −log p for rows of subset statistics."""
        z = (statistics - self.means) / self._sds
        evidence = np.empty(z.shape)
        for law, members in zip(self._laws, self._members, strict=True):
            evidence[:, members] = -law.logsf(z[:, members])
        return evidence

    def _quantiles(self, level: float, count: int) -> FloatArray:
        """Return the values that the first ``count`` subsets each exceed with this chance."""
        which = self._which[:count]
        z = np.array([law.isf(level) for law in self._laws[: which.max() + 1]])
        return np.asarray(self.means[:count] + self._sds[:count] * z[which])

    def of_whole(self) -> Tail:
        """Return the tail of B."""
        mean, variance = whole_moments(self._margins)
        if self._truncated is not None:
            kept = self._truncated.expansion.whole_sum.covariance()
            variance = max(variance - cumulants_beyond(self._margins, kept)[0], 2 * (kept**2).sum())
        return _Standardised(whole_terms(self._margins, mean, variance)).moved(mean, variance)

    def of_sum(self, by_size: FloatArray) -> Tail:
        """Return the tail of Σ by_size[|A|] B_A, over the sizes that ``by_size`` reaches."""
        count = int(np.searchsorted(self._subsets.sizes, len(by_size)))
        weights, which = by_size[self._subsets.sizes[:count]], self._which[:count]
        sds, plain = weights * self._sds[:count], weights * self._plain.sd[:count]
        variance = (sds**2).sum() * self._overlap(by_size, np.ones(self._subsets.d), plain)
        scales = sds / np.array([law.sd for law in self._laws])[which]
        law = _Standardised(sum_terms([law.terms for law in self._laws], which, scales))
        return law.moved(float((weights * self.means[:count]).sum()), variance)

    def _fisher_inflation(self, count: int) -> float:
        """Return the variance of T over its value for independent subsets.

        The covariances of the B_A are known exactly, but not those of their evidence. So each −log
        p_A is replaced by its linear regression on B_A. The slope is written as a factor for the
        size of A times one for each margin, which is the form that `variance_of_sum` can add up.
        """
        by_margin = np.array([1 / (m.scale * math.sqrt(m.energy)) for m in self._margins])
        spreads = (self._plain.sd * self._subsets.products(by_margin))[:count]
        skewness = np.clip(self._plain.skewness[:count], 0.0, 4.0)
        explained = (1 - _NORMAL_DECORRELATION * (1 - skewness / 2) ** 2) ** 2
        sizes = self._subsets.sizes[:count]
        by_size = np.zeros(sizes[-1] + 1)
        by_size[2:] = np.sqrt(
            np.bincount(sizes, explained)[2:] / np.bincount(sizes, spreads**2)[2:]
        )
        overlap = self._overlap(by_size, by_margin, by_size[sizes] * spreads)
        return float(1 + (overlap - 1) * explained.sum() / count)

    def _overlap(self, by_size: FloatArray, by_margin: FloatArray, sds: FloatArray) -> float:
        """Return the factor by which covariances raise the variance of a weighted sum of the B_A.

        The weight of B_A is ``by_size[|A|]`` times the product of ``by_margin`` over A. ``sds`` are
        the standard deviations of the weighted terms.
        """
        if not isinstance(self._subsets, AllSubsets):
            return 1.0  # between series, `rows_needed` asks for enough rows to make it so
        n = self._margins[0].n
        variance = variance_of_sum(self._margins, self._subsets, n, by_size, by_margin)
        return variance / float((sds**2).sum())
