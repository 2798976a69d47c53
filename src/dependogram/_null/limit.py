"""The large-sample null, whatever the kernel and the design.

In the limit the subsets' statistics are independent (Section 4.3). So each subset's evidence, −log
p, is a standard exponential variable, and the laws of M and T follow. The subsets' own laws are in
`chi_square_laws` and `mixture_laws`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._core.combinations import Combination, Tail, combine
from .._core.subsets import Subsets, subset_level
from .._designs.base import Design
from .._types import SMALLEST_PVALUE, FloatArray
from .base import PValues

# A statistic under this share of its mean is zero but for rounding, and is no evidence at all.
_NEARLY_ZERO = 1e-9


def without_limit(
    combinations: tuple[Combination, ...], design: Design[Any]
) -> dict[Combination, str]:
    """Return the combinations that have no large-sample p-value, with the reason."""
    reasons = {
        c: design.without_limit.get(c.letter) if c.has_tail else "its limit law is not known"
        for c in combinations
    }
    return {combination: why for combination, why in reasons.items() if why}


class LimitScale(ABC):
    """The evidence of each subset under its limit law, and the laws of sums of the statistics."""

    mean: FloatArray
    sd: FloatArray  # needed only where the statistics have a sum

    @abstractmethod
    def __call__(self, statistics: FloatArray) -> FloatArray:
        """Return −log p for statistics of shape (..., subsets)."""

    @abstractmethod
    def quantiles(self, level: float, count: int) -> FloatArray:
        """Return the values that the first ``count`` subsets each exceed with this chance."""

    def fisher_inflation(self, count: int) -> float:
        """Return the variance of T over its value for independent subsets.

        Where the covariances are unknown, `rows_needed` keeps them small.
        """
        return 1.0

    def of_evidence_sum(self, count: int) -> Tail:
        """Return the tail of T: a chi-square law, rescaled to T's variance (Brown 1975).

        Overlapping subsets are slightly dependent in a finite sample, which adds to that variance.
        """
        inflation = self.fisher_inflation(count)
        return lambda t: np.asarray(special.gammaincc(count / inflation, t / 2 / inflation))

    def of_largest_evidence(self, count: int) -> Tail:
        """Return the tail of M: the largest evidence of ``count`` independent subsets."""
        return lambda evidence: np.asarray(-np.expm1(count * np.log1p(-np.exp(-evidence))))

    def of_sum(self, weights: FloatArray) -> Tail:
        """Return the tail of the weighted sum of the first statistics, such as L or W."""
        raise NotImplementedError("Sums of these statistics have no large-sample law.")

    def of_whole(self) -> Tail:
        """Return the tail of B."""
        raise NotImplementedError("This test has no statistic of the whole process.")


class LimitNull:
    """The null of subsets that have their limit laws."""

    n_resamples = smallest_pvalue = None

    def __init__(
        self,
        scale: LimitScale,
        subsets: Subsets,
        combinations: tuple[Combination, ...],
        without_pvalue: dict[Combination, str],
    ) -> None:
        self._scale, self._subsets, self._combinations = scale, subsets, combinations
        self.means, self.without_pvalue = scale.mean, without_pvalue
        self._critical: dict[tuple[int, float], FloatArray] = {}

    @property
    def resolution(self) -> FloatArray:
        """Zeros, since there are no replicates."""
        return np.zeros((2, len(self._subsets)))

    def pvalues(self, statistics: FloatArray) -> PValues:
        """Return the p-values of each row of statistics."""
        is_positive = statistics[:, :-1] > _NEARLY_ZERO * self.means
        evidence = self._scale(statistics[:, :-1]) * is_positive
        combined = combine(self._combinations, self._subsets, statistics, evidence)
        values = dict(zip(self._combinations, combined.T, strict=True))
        with np.errstate(under="ignore", divide="ignore"):
            subset_pvalues = np.maximum(np.exp(-evidence), SMALLEST_PVALUE)
            pvalues = {
                c: np.maximum(tail(values[c]), SMALLEST_PVALUE) if tail else subset_pvalues[:, 0]
                for c, tail in self._tails.items()
            }
        return PValues(values, pvalues, subset_pvalues, -evidence, evidence)

    def tail(self, combination: Combination, values: FloatArray) -> FloatArray:
        """Return the chance that a combination of two or more subsets reaches each value."""
        tail = self._tails[combination]
        assert tail is not None
        with np.errstate(under="ignore"):
            return tail(values.ravel()).reshape(values.shape)

    def varies(self, combination: Combination) -> bool:
        """Say whether a combination gives any of the subsets some weight."""
        ones = np.ones(len(self._subsets) + 1)
        return bool(combine([combination], self._subsets, ones, ones[:-1])[0] > 0)

    def adjusted_pvalues(self, statistics: FloatArray, evidence: FloatArray) -> FloatArray:
        """Adjust each p-value for there being m subsets, as 1 − (1 − p)^m (Šidák)."""
        of_largest = self._scale.of_largest_evidence(len(evidence))
        with np.errstate(under="ignore", divide="ignore"):
            tail = np.exp(-evidence) if len(evidence) == 1 else of_largest(evidence)
        return np.maximum(tail, SMALLEST_PVALUE)

    def critical_values(self, maximum: Combination, alpha: float) -> FloatArray:
        """Return each subset's quantile at the level α′ of equation (4.5)."""
        count = maximum.count(self._subsets.sizes)
        if (count, alpha) not in self._critical:
            floor = np.maximum(_NEARLY_ZERO * self.means[:count], SMALLEST_PVALUE)
            self._critical[count, alpha] = np.maximum(
                self._scale.quantiles(subset_level(alpha, count), count), floor
            )
        return self._critical[count, alpha].copy()

    @cached_property
    def _tails(self) -> dict[Combination, Tail | None]:
        """Each combination's tail; None if it has one subset, whose p-value it takes."""
        sizes, tails = self._subsets.sizes, {}
        for combination in self._combinations:
            if combination not in self.without_pvalue:
                count = combination.count(sizes)
                has_law = count > 1 or not self.varies(combination)
                bound = combination.bound(self._subsets)
                tails[combination] = bound.tail(self._scale, sizes[:count]) if has_law else None
        return tails
