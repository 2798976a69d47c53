"""The tests of Section 4.3 in the limit: critical value, power and curvature of each."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._laws.global_law import global_spectrum
from .._laws.subset_law import subset_spectrum
from .._laws.terms import Terms
from .._subsets import subset_level
from .._types import FloatArray
from ..families import Family


class Subsets(NamedTuple):
    """Subsets of one size whose statistics have the same law."""

    order: int
    number: int
    spectrum: Terms  # of π^(2 order) B_A


@dataclass(frozen=True)
class Rule(ABC):
    """A test on the subsets of up to ``order`` variables out of ``d``."""

    d: int
    order: int

    @property
    def size(self) -> int:
        """The number of subsets."""
        return sum(group.number for group in self.subsets(None))

    def subsets(self, family: Family | None) -> list[Subsets]:
        """Group the subsets by their law under ``family``, or under independence."""
        d, orders = self.d, range(2, self.order + 1)
        if family is None or family._exchangeable:
            groups = ((tuple(range(k)), math.comb(d, k)) for k in orders)
        else:
            groups = ((subset, 1) for k in orders for subset in combinations(range(d), k))
        return [Subsets(len(A), number, subset_spectrum(family, A, d)) for A, number in groups]

    def has_power(self, family: Family) -> bool:
        """Tell whether the family changes the limit law at all."""
        return any(group.spectrum.noncentrality.any() for group in self.subsets(family))

    @abstractmethod
    def critical_value(self, alpha: float) -> float:
        """Return the value above which the test rejects."""

    @abstractmethod
    def power(self, family: Family, deltas: FloatArray, alpha: float) -> FloatArray:
        """Return the local power at each of the distinct, positive ``deltas``."""

    @abstractmethod
    def curvature(self, family: Family, alpha: float) -> float:
        """Return the limit of (power - alpha) / δ² at δ = 0."""


class QuadraticRule(Rule):
    """A test whose statistic has a weighted chi-square law (Propositions 5.1, 5.3 and 6.1)."""

    def factor(self, order: int) -> float:
        """Return the weight of π^(2 order) B_A in the statistic."""
        return float(np.pi ** (-2 * order))

    def spectrum(self, family: Family | None) -> Terms:
        """Return the statistic's spectrum under ``family``, or under independence."""
        return _summed_spectrum(self, family)

    def critical_value(self, alpha: float) -> float:
        """Return the upper quantile under independence."""
        return float(self.spectrum(None).law().isf(alpha))

    def power(self, family: Family, deltas: FloatArray, alpha: float) -> FloatArray:
        """Return the mass above the critical value."""
        return -np.expm1(self.spectrum(family).log_cdf(self.critical_value(alpha), deltas))

    def curvature(self, family: Family, alpha: float) -> float:
        """Apply Proposition A.2 at the critical value."""
        point = np.array([self.critical_value(alpha)])
        return math.exp(self.spectrum(family).log_curvature(point)[0])


class LinearRule(QuadraticRule):
    """L, the sum of the B_A (Section 4.3.1)."""


class WeightedRule(QuadraticRule):
    """W, the sum of the π^(2|A|) B_A (Section 4.3.4)."""

    def factor(self, order: int) -> float:
        """Return 1: the spectra are on this scale already."""
        return 1.0


class SingleSubsetRule(QuadraticRule):
    """B_A for the first ``order`` variables (Section 4.2)."""

    def subsets(self, family: Family | None) -> list[Subsets]:
        """Return the one subset."""
        return [Subsets(self.order, 1, subset_spectrum(family, tuple(range(self.order)), self.d))]


class GlobalRule(QuadraticRule):
    """B, the squared norm of the whole copula process (Section 4.1)."""

    def spectrum(self, family: Family | None) -> Terms:
        """Return the spectrum of B, which for two variables is that of their one subset."""
        return super().spectrum(family) if self.d == 2 else global_spectrum(family, self.d)

    def has_power(self, family: Family) -> bool:
        """Tell whether Ċ is anything but 0."""
        return bool(self.spectrum(family).noncentrality.any())


class MaximumRule(Rule):
    """M, which rejects if any subset does at the level α′ (Section 4.3.2)."""

    def subset_level(self, alpha: float) -> float:
        """Return α′ of equation (4.5)."""
        return subset_level(alpha, self.size)

    def thresholds(self, alpha: float) -> dict[int, float]:
        """Return the critical value of π^(2|A|) B_A for each size of subset."""
        level = self.subset_level(alpha)
        return {group.order: group.spectrum.law().isf(level) for group in self.subsets(None)}

    def critical_value(self, alpha: float) -> float:
        """Return 1: each subset's statistic is divided by its own critical value."""
        return 1.0

    def power(self, family: Family, deltas: FloatArray, alpha: float) -> FloatArray:
        """Apply equation (5.1)."""
        thresholds = self.thresholds(alpha)
        log_accepted = np.zeros(deltas.size)
        for order, number, spectrum in self.subsets(family):
            log_accepted += number * spectrum.log_cdf(thresholds[order], deltas)
        return -np.expm1(log_accepted)

    def curvature(self, family: Family, alpha: float) -> float:
        """Apply Proposition 6.1 (iv)."""
        thresholds = self.thresholds(alpha)
        total = sum(
            number * math.exp(spectrum.log_curvature(np.array([thresholds[order]]))[0])
            for order, number, spectrum in self.subsets(family)
        )
        return (1 - alpha) / (1 - self.subset_level(alpha)) * total


@lru_cache(maxsize=64)
def _summed_spectrum(rule: QuadraticRule, family: Family | None) -> Terms:
    return Terms.sum(
        Terms(rule.factor(order) * one.weights, number * one.df, number * one.noncentrality)
        for order, number, one in rule.subsets(family)
    ).compressed()
