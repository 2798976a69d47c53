"""The large-sample null: limit laws, moved onto the exact permutation moments."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import special

from .._algorithms.profile import Profile
from .._laws import WeightedChiSquare
from .._subsets import Subsets, subset_level
from .._types import FloatArray
from .moments import global_moments, subset_moments, variance_of_sum
from .null import Evidence
from .rules import Rule, combine
from .spectra import Terms, global_terms, subset_terms, sum_terms

#: P-values are never reported as zero; below this, read their logarithms.
SMALLEST_PVALUE = float(np.finfo(np.float64).tiny)
# Within the trusted range the skewness is near the limit's; this bounds the damage outside it.
_SKEWNESS_RATIO_RANGE = (0.2, 5.0)
# 1 − corr(Z, −log Φ(−Z)) for a normal Z. For an exponential variable, of skewness 2, it is zero.
_NORMAL_DECORRELATION = 0.0968

_SERIAL_B = (
    "in a series, shifted sets of lags repeat the same Mobius term, so B does not follow "
    "the limit law of independent columns"
)


def rules_left_out(rules: tuple[Rule, ...], subsets: Subsets) -> dict[Rule, str]:
    """Return the rules that have no large-sample p-value, with the reason."""
    several_lags = subsets.anchored and subsets.d > 2
    return {rule: _SERIAL_B for rule in rules if rule.letter == "B" and several_lags}


class _Standardised:
    """A weighted chi-square law, shifted and scaled to mean 0 and variance 1."""

    def __init__(self, terms: Terms, skewness: float | None = None) -> None:
        if skewness is not None:
            # Multiplying every df by ν keeps the kind of tail, and divides the skewness by √ν.
            ratio = skewness * (2 * terms.power_sum(2)) ** 1.5 / (8 * terms.power_sum(3))
            terms = Terms(terms.weights, terms.df / np.clip(ratio, *_SKEWNESS_RATIO_RANGE) ** 2)
        self.terms, self._law = terms, WeightedChiSquare(terms.weights, terms.df)
        self._mean, self.sd = terms.power_sum(1), math.sqrt(2 * terms.power_sum(2))

    def logsf(self, z: FloatArray) -> FloatArray:
        return np.asarray(self._law.logsf(self._mean + self.sd * z))

    def isf(self, probability: float) -> float:
        return (float(self._law.isf(probability)) - self._mean) / self.sd


class AsymptoticNull:
    """Each B_A has three exact moments; L, W, T and B have two, covariances included."""

    def __init__(
        self, profiles: tuple[Profile, ...], subsets: Subsets, rules: tuple[Rule, ...]
    ) -> None:
        self._profiles, self._subsets = profiles, subsets
        self.left_out = rules_left_out(rules, subsets)
        self._rules = rules
        self.means, self._sds, self._skewness = subset_moments(profiles, subsets)
        terms, self._which = subset_terms(profiles, subsets)
        edges = np.cumsum(np.bincount(self._which))[:-1]
        self._members = np.split(np.argsort(self._which, kind="stable"), edges)
        self._laws = [
            _Standardised(law, float(self._skewness[members].mean()))
            for law, members in zip(terms, self._members, strict=True)
        ]
        self._tails = {rule: self._tail(rule) for rule in rules if rule not in self.left_out}
        self._critical: dict[tuple[int, float], FloatArray] = {}

    def weigh(self, statistics: FloatArray) -> Evidence:
        """Return the p-values of each row of statistics."""
        z = (statistics[:, :-1] - self.means) / self._sds
        scores = np.empty(z.shape)
        for law, members in zip(self._laws, self._members, strict=True):
            scores[:, members] = -law.logsf(z[:, members])
        combined = combine(self._rules, self._subsets, statistics, scores)
        values = dict(zip(self._rules, combined.T, strict=True))
        with np.errstate(under="ignore", divide="ignore"):
            subset_pvalues = np.maximum(np.exp(-scores), SMALLEST_PVALUE)
            pvalues = {
                rule: np.maximum(tail(values[rule]), SMALLEST_PVALUE)
                if tail
                else subset_pvalues[:, 0]
                for rule, tail in self._tails.items()
            }
        return Evidence(values, pvalues, subset_pvalues, -scores, scores)

    def critical_values(self, rule: Rule, alpha: float) -> FloatArray:
        """Return each subset's quantile at the level α′ of equation (4.5)."""
        size = rule.size(self._subsets)
        if (size, alpha) not in self._critical:
            level, which = subset_level(alpha, size), self._which[:size]
            z = np.array([law.isf(level) for law in self._laws[: which.max() + 1]])
            self._critical[size, alpha] = self.means[:size] + self._sds[:size] * z[which]
        return self._critical[size, alpha].copy()

    def _tail(self, rule: Rule) -> Callable[[FloatArray], FloatArray] | None:
        """Return the rule's survival function, or None if it is that of the first subset."""
        size = rule.size(self._subsets)
        if size == 1:
            return None
        if rule.letter == "M":
            # The smallest of so many independent p-values.
            return lambda score: -np.expm1(size * np.log1p(-np.exp(-score)))
        if rule.letter == "T":
            # Brown's method: a chi-square law, rescaled to the variance of dependent terms.
            inflation = self._fisher_inflation(rule)
            return lambda t: np.asarray(special.gammaincc(size / inflation, t / 2 / inflation))
        if rule.letter == "B":
            mean, variance = global_moments(self._profiles)
            law = _Standardised(global_terms(self._profiles, mean, variance))
        else:
            by_size, which = rule.weights(self._subsets), self._which[:size]
            weights = by_size[self._subsets.orders[:size]]
            mean = float((weights * self.means[:size]).sum())
            ones = np.ones(self._subsets.d)
            variance = variance_of_sum(self._profiles, self._subsets, by_size, ones)
            scales = weights * self._sds[:size] / np.array([law.sd for law in self._laws])[which]
            law = _Standardised(sum_terms([law.terms for law in self._laws], which, scales))
        return lambda value: np.exp(law.logsf((value - mean) / math.sqrt(variance)))

    def _fisher_inflation(self, rule: Rule) -> float:
        """Return Var T over its value for independent subsets.

        Each −log p_A is replaced by its regression on B_A, whose slope is a factor for the size
        of A times one for each margin. The covariances of the B_A are exact.
        """
        subsets, size = self._subsets, rule.size(self._subsets)
        by_margin = np.array([1 / (p.scale * math.sqrt(p.energy)) for p in self._profiles])
        spreads = (self._sds * subsets.products(by_margin))[:size]
        skewness = np.clip(self._skewness[:size], 0.0, 4.0)
        explained = (1 - _NORMAL_DECORRELATION * (1 - skewness / 2) ** 2) ** 2
        orders = subsets.orders[:size]
        by_size = np.zeros(orders[-1] + 1)
        by_size[2:] = np.sqrt(
            np.bincount(orders, explained)[2:] / np.bincount(orders, spreads**2)[2:]
        )
        shared = variance_of_sum(self._profiles, subsets, by_size, by_margin) - explained.sum()
        return float(1 + shared / size)


@functools.lru_cache(maxsize=2)
def asymptotic_null(
    profiles: tuple[Profile, ...], subsets: Subsets, rules: tuple[Rule, ...]
) -> AsymptoticNull:
    """Build the null, or reuse it in a loop of tests with one shape and one pattern of ties."""
    return AsymptoticNull(profiles, subsets, rules)
