"""The large-sample null within strata, and the rows that it needs.

A subset's sums Z_γ add up over independent strata, and within a stratum they follow the central
limit theorem for permutations. So they are nearly normal for few large strata and for many small
ones alike, with a covariance that is known exactly. Σ Z_γ² is then a weighted sum of chi-squares,
whose weights are that matrix's eigenvalues. Different subsets' sums are uncorrelated.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._algorithms.features.stratified import Stratified
from ..._core.combinations import Combination, Tail
from ..._core.subsets import Subsets, members_of
from ..._designs.covariates.conditional import Strata
from ..._theory.weighted_chi_square import WeightedChiSquare
from ..._types import FloatArray
from ..evidence import EvidenceScale
from ..limit import LargeSampleNull
from ..moments.subsets import Moments
from ..weights import central, sum_terms

# Rows are counted less one for each stratum. A subset needs the first number times the product of
# its features' kurtoses, and at least the second. The third keeps T's bias, and the dependence
# between its terms, small. They are the adaptive kernel's, whose law has no exact variance either.
_SPARSE_ROWS, _MIN_ROWS, _BIAS_ROWS = 200, 400, 40
# The sum for two margins of so few values moves in steps, and its deviation must be eight of them.
_LATTICE_VALUES, _LATTICE_ROWS = 3, 64
# A bound can overflow; no table has this many rows.
_NEVER = 1e15
# A law costs a few milliseconds. Past this many subsets, those whose skewnesses are within the
# second share of each other take one law's shape, with their own means and variances.
_MAX_OWN_LAWS, _SKEWNESS_STEP = 64, 0.01
# An eigenvalue under this share of the largest is rounding error.
_ROUNDING = 1e-10
# If none of a subset's terms can vary, its law gets this weight, whose square does not underflow.
_TINY = 1e-100


def rows_needed(
    design: Strata[Any], subsets: Subsets, n_subsets: int, alpha: float
) -> tuple[int, str]:
    """Return the rows that these subsets need, in a test of ``n_subsets``, and what sets that."""
    peaks = np.array([_kurtosis(own.table, own.indices) for own in design.features])
    is_lumpy = np.array([kernel.margin.n_distinct <= _LATTICE_VALUES for kernel in design.sources])
    with np.errstate(over="ignore"):
        products = subsets.products(peaks)
    steps = ((peaks + 3) * is_lumpy)[subsets.by_size[0]].prod(axis=1).max(initial=0.0)
    needed, reason = max(
        (_MIN_ROWS, "the sample is small"),
        (_SPARSE_ROWS * products.max(), "a few rows carry much of some statistics"),
        (_BIAS_ROWS * products.mean() * math.sqrt(n_subsets), "there are many subsets"),
        (
            math.log(n_subsets / alpha) ** 2 * products[: subsets.n_pairs].max(initial=0),
            "alpha is small",
        ),
        (_LATTICE_ROWS * steps, "a pair of nearly binary variables takes few distinct statistics"),
    )
    return math.ceil(min(needed * design.n / design.n_free, _NEVER)), reason


def _kurtosis(table: FloatArray, indices: FloatArray) -> float:
    """Average the features' kurtoses, with the more weight the larger and smoother a feature is."""
    second, fourth = np.transpose([(s.mean(), s @ s / len(s)) for s in map(np.square, table)])
    if not second.any():
        return 1.0
    return float(
        np.average(fourth / np.where(second > 0, second, 1) ** 2, weights=second / indices)
    )


def limit_weights(algorithm: Stratified) -> list[FloatArray]:
    """Return the weights of each subset's limit law under a quadratic kernel."""
    found: dict[int, FloatArray] = {}
    for group, covariances in zip(algorithm.terms.groups, algorithm.covariances(), strict=True):
        eigenvalues = np.maximum(np.linalg.eigvalsh(covariances), _TINY)
        for position, own in zip(group.positions, eigenvalues, strict=True):
            found[position] = own[own > _ROUNDING * own[-1]]
    return [found[position] for position in range(len(found))]


def limit_moments(weights: Sequence[FloatArray]) -> Moments:
    """Return the moments of sums of chi-squares with these weights. The means are exact."""
    means = np.array([own.sum() for own in weights])
    shares = [own / mean for own, mean in zip(weights, means, strict=True)]
    second, third = (np.array([(own**k).sum() for own in shares]) for k in (2, 3))
    return Moments.from_cumulants(np.ones(len(means)), 2 * second, 8 * third).times(means)


class ChiSquareScale:
    """−log of each subset's tail under its own weighted chi-square law."""

    def __init__(self, weights: Sequence[FloatArray]) -> None:
        self.mean, self._sd, skewness = limit_moments(weights)
        kinds = np.arange(len(weights))
        if len(weights) > _MAX_OWN_LAWS:
            kinds = np.round(np.log(skewness) / _SKEWNESS_STEP)
        _, first, self._which = np.unique(kinds, return_index=True, return_inverse=True)
        self._laws = [WeightedChiSquare(weights[k] / self._sd[k]) for k in first]
        # A statistic over its standard deviation, less this, has its law's mean.
        self._shifts = self.mean / self._sd - (self.mean / self._sd)[first][self._which]

    def __call__(self, statistics: FloatArray) -> FloatArray:
        """Return the evidence of statistics of shape (..., subsets)."""
        values, evidence = statistics / self._sd - self._shifts, np.empty(statistics.shape)
        for law, members in zip(self._laws, members_of(self._which), strict=True):
            evidence[..., members] = -law.logsf(values[..., members])
        return evidence

    def inverse(self, evidence: float) -> FloatArray:
        """Return the value of each statistic that has this evidence."""
        values = np.array([law.isf(math.exp(-evidence)) for law in self._laws])
        return np.asarray((values[self._which] + self._shifts) * self._sd)

    def tail_of_sum(self, factors: FloatArray) -> Tail:
        """Return the tail of the sum of the first statistics, each times its factor."""
        used = np.s_[: len(factors)]
        scales, mean = factors * self._sd[used], factors @ self.mean[used]
        terms = sum_terms([central(law.weights) for law in self._laws], self._which[used], scales)
        law = WeightedChiSquare(terms.weights, terms.df)
        slope = law.std() / np.linalg.norm(scales)
        return lambda value: np.asarray(law.sf(law.mean() + slope * (value - mean)))


class StratifiedLimitNull(LargeSampleNull):
    """The subsets have their limit laws, and are independent."""

    def __init__(
        self, scale: EvidenceScale, subsets: Subsets, combinations: tuple[Combination, ...]
    ) -> None:
        unknown = {c: "its limit law is not known" for c in combinations if not c.has_tail}
        super().__init__(subsets, combinations, unknown)
        self._scale, self.means = scale, scale.mean

    def _evidence(self, statistics: FloatArray) -> FloatArray:
        """Return −log p for rows of subset statistics."""
        return self._scale(statistics)

    def _quantiles(self, level: float, count: int) -> FloatArray:
        """Return the values that the first ``count`` subsets each exceed with this chance."""
        return self._scale.inverse(-math.log(level))[:count]

    def _fisher_inflation(self, count: int) -> float:
        """Return 1: `rows_needed` makes the dependence between the subsets negligible."""
        return 1.0

    def of_whole(self) -> Tail:
        """Refuse: the design leaves B out."""
        raise NotImplementedError("A conditional test has no statistic of the whole process.")

    def of_sum(self, by_size: FloatArray) -> Tail:
        """Return the tail of Σ by_size[|A|] B_A, over the sizes that ``by_size`` reaches."""
        if not isinstance(self._scale, ChiSquareScale):
            raise NotImplementedError("Sums of adaptive statistics have no large-sample law.")
        sizes = self._subsets.sizes
        return self._scale.tail_of_sum(by_size[sizes[sizes < len(by_size)]])
