"""The tests of Section 4.3 in the limit: the laws of L, W, M and T, and their critical values.

The limits of the B_A are independent (Corollary 2.2), so each law follows from Proposition 4.1.
B, a single B_A and the optimal test are described in the same way.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from .._core.combinations import Combination, Linear, Weighted, WeightedSum
from .._core.subsets import subset_level
from .._types import FloatArray
from ..families import Family
from .limit_laws import SubsetLaws, diagonalise, global_spectrum, law_at, squared_normal
from .terms import Terms, largest_trusted_tilt
from .weighted_chi_square import WeightedChiSquare


class _AlikeSubsets(NamedTuple):
    """Subsets of one size whose statistics have the same law and the same weight."""

    order: int
    number: int
    terms: Terms  # of w_A B_A


_Subset: TypeAlias = tuple[int, ...]
#: For each subset in turn, the group that it belongs to, and draws from that group's law.
_SubsetDraws: TypeAlias = Iterable[tuple[_AlikeSubsets, FloatArray]]


@dataclass(frozen=True)
class Limit(ABC):
    """The large-sample behaviour of a test on the subsets of up to ``order`` variables of ``d``."""

    d: int
    order: int
    laws: SubsetLaws
    #: The w_A. M and T do not depend on them and take W's, which scale each largest weight to 1.
    weights: WeightedSum

    @classmethod
    def of(cls, combination: Combination, d: int, laws: SubsetLaws) -> Limit:
        """Return the limit of a combination of ``d`` variables."""
        weights = Linear() if combination.uses_whole else combination
        if isinstance(weights, Weighted) or not isinstance(weights, WeightedSum):
            weights = Weighted(eigenvalue=laws.eigenvalue)
        return cls(d, min(combination.cap or d, d), laws, weights)

    @property
    def size(self) -> int:
        """The number of subsets that have a weight."""
        return sum(number for _, number, _ in self.representatives(None))

    def representatives(self, family: Family | None) -> Iterator[tuple[_Subset, int, float]]:
        """Yield one subset for each law and weight, with the number of subsets that share them.

        The third item is the factor that turns the kernel's terms into those of w_A B_A.
        """
        for order in range(2, self.order + 1):
            usual, first = self.weights.weight(order), tuple(range(order))
            named = {a: weight for a, weight in self.weights.by_subset if len(a) == order}
            if family is None or family._exchangeable:
                numbers = Counter((first, weight) for weight in named.values())
                numbers[first, usual] += math.comb(self.d, order) - len(named)
            else:
                every = combinations(range(self.d), order) if usual else named
                numbers = Counter((subset, named.get(subset, usual)) for subset in every)
            for (subset, weight), number in numbers.items():
                if weight and number:  # dividing makes the factor exactly 1 for W
                    yield subset, number, weight / self.laws.eigenvalue**-order

    def subsets(self, family: Family | None) -> list[_AlikeSubsets]:
        """Group the subsets by weight, and by their law under ``family`` or under independence."""
        if family is not None:
            family._check_subsets(self.size, self.order)
        return [
            _AlikeSubsets(len(a), number, self.laws.terms(family, a, self.d).repeated(1, factor))
            for a, number, factor in self.representatives(family)
        ]

    def thresholds(self, alpha: float) -> dict[int, float]:
        """Return q_|A|(α′) for a subset's terms, for each size, with the α′ of equation (4.5)."""
        level = subset_level(alpha, self.size)
        return {order: law_at(terms).isf(level) for order, _, terms in self.subsets(None)}

    def has_power(self, family: Family) -> bool:
        """Tell whether the family changes the limit law at all."""
        return any(alike.terms.noncentrality.any() for alike in self.subsets(family))

    def is_certain(self, family: Family) -> bool:
        """Tell whether the power is 1 at every δ but 0, so that there is no law to shift."""
        return False

    @abstractmethod
    def critical_value(self, alpha: float) -> float:
        """Return the value above which the test rejects."""

    @abstractmethod
    def combine(self, draws: _SubsetDraws, alpha: float) -> FloatArray:
        """Turn draws of the subsets' statistics into draws of the test's (Remark 5.1)."""


class QuadraticLimit(Limit):
    """A test whose statistic has a weighted chi-square law.

    Unless a subclass says otherwise, that statistic is Σ w_A B_A: L, W (Sections 4.3.1 and 4.3.4),
    one B_A, or the user's sum.
    """

    def terms(self, family: Family | None) -> Terms:
        """Return the statistic's terms under ``family``, or under independence."""
        return _summed_terms(self, family)

    def listed_terms(self) -> list[Terms]:
        """Return the null terms of each size of subset, before `Terms.compressed` merges them."""
        if (listed := self.laws.listed_terms) is None:
            return []
        return [
            listed(len(subset)).repeated(number, factor)
            for subset, number, factor in self.representatives(None)
        ]

    def law(self, family: Family | None, delta: float) -> WeightedChiSquare:
        """Return the law for a user; it warns where merged terms make its lower tail inexact."""
        law = law_at(self.terms(family), delta)
        if (tilt := _trusted_tilt(self)) is not None:
            law._trust_up_to(tilt)
        return law

    def critical_value(self, alpha: float) -> float:
        """Return the upper quantile under independence."""
        return float(law_at(self.terms(None)).isf(alpha))

    def combine(self, draws: _SubsetDraws, alpha: float) -> FloatArray:
        """Add up the subsets' draws."""
        return reduce(np.add, (values for _, values in draws))


class WholeLimit(QuadraticLimit):
    """B, the squared norm of the whole copula process (Section 4.1, equation (4.1))."""

    def terms(self, family: Family | None) -> Terms:
        """Return the terms of B, which for two variables are those of their one subset."""
        return super().terms(family) if self.d == 2 else global_spectrum(family, self.d)

    def listed_terms(self) -> list[Terms]:
        """Return the eigenvalues that were computed, and a term for the rest."""
        return super().listed_terms() if self.d == 2 else [diagonalise(self.d).null]

    def has_power(self, family: Family) -> bool:
        """Tell whether Ċ is anything but 0."""
        return bool(self.terms(family).noncentrality.any())


class MaximumLimit(Limit):
    """M, which rejects if any subset does at the level α′ (Section 4.3.2)."""

    def critical_value(self, alpha: float) -> float:
        """Return 1: each subset's statistic is divided by its own critical value."""
        return 1.0

    def combine(self, draws: _SubsetDraws, alpha: float) -> FloatArray:
        """Take the largest ratio to a critical value."""
        thresholds = self.thresholds(alpha)
        return reduce(np.maximum, (values / thresholds[alike.order] for alike, values in draws))


class FisherLimit(Limit):
    """T, which is -2 times the sum of the logarithms of the p-values (Section 4.3.3)."""

    def critical_value(self, alpha: float) -> float:
        """Return the upper quantile of a chi-square with two degrees of freedom a subset."""
        return float(special.chdtri(2 * self.size, alpha))

    def combine(self, draws: _SubsetDraws, alpha: float) -> FloatArray:
        """Add up twice each subset's evidence."""
        return np.asarray(-2 * sum(law_at(alike.terms).logsf(values) for alike, values in draws))


class OptimalLimit(QuadraticLimit):
    """The best two-sided test for one who knows the family: the square of Rao's score statistic.

    Its limit is a chi-square with one degree of freedom and the non-centrality δ² ∫ ċ², whatever
    the kernel. The slopes of the drifts are orthogonal and add up to ċ, so that information is a
    sum over the subsets.
    """

    @property
    def size(self) -> int:
        """The number of statistics to combine."""
        return 1

    def subsets(self, family: Family | None) -> list[_AlikeSubsets]:
        """Return the full set, with the information of all its subsets."""
        information = 0.0 if family is None else _information(self, family)
        return [_AlikeSubsets(self.d, 1, squared_normal(information))]

    def listed_terms(self) -> list[Terms]:
        """Return nothing: the one term is exact."""
        return []

    def is_certain(self, family: Family) -> bool:
        """Tell whether the information is infinite."""
        return _information(self, family) == math.inf


@lru_cache(maxsize=64)
def _summed_terms(limit: QuadraticLimit, family: Family | None) -> Terms:
    """Return the terms of the weighted sum of the subsets' statistics, which are independent."""
    summands = (terms.repeated(number, 1.0) for _, number, terms in limit.subsets(family))
    return Terms.sum(summands).compressed()


@lru_cache(maxsize=64)
def _trusted_tilt(limit: QuadraticLimit) -> float | None:
    """Return the `largest_trusted_tilt` of a statistic's null law, or None if that law is exact."""
    summands = limit.listed_terms()
    return largest_trusted_tilt(limit.terms(None), summands) if summands else None


@lru_cache(maxsize=64)
def _information(limit: OptimalLimit, family: Family) -> float:
    """Return the Fisher information ∫ ċ², as the sum of its subsets' shares."""
    total = 0.0
    for subset, number, _ in limit.representatives(family):
        total += number * family._drift_information(subset, limit.d)
        if total == math.inf:
            break
    return total
