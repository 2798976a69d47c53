"""The best two-sided test for one who knows the family: the square of Rao's score statistic.

Its limit is a chi-square with one degree of freedom and the non-centrality δ² ∫ ċ². The slopes of
the drifts are orthogonal and add up to ċ, so that information is a sum over the subsets.
"""

from __future__ import annotations

import math
from functools import lru_cache

from ..families import Family
from .limit_laws import squared_normal
from .limits import AlikeSubsets, QuadraticLimit
from .terms import Terms

OPTIMAL = "optimal"


class OptimalLimit(QuadraticLimit):
    """One statistic of all the variables, whatever the kernel."""

    @property
    def size(self) -> int:
        """The number of statistics to combine."""
        return 1

    def subsets(self, family: Family | None) -> list[AlikeSubsets]:
        """Return the full set, with the information of all its subsets."""
        information = 0.0 if family is None else _information(self, family)
        return [AlikeSubsets(self.d, 1, squared_normal(information))]

    def factor(self, order: int) -> float:
        """Return 1: the score statistic is standardised."""
        return 1.0

    def listed_terms(self) -> list[Terms]:
        """Return nothing: the one term is exact."""
        return []

    def is_certain(self, family: Family) -> bool:
        """Tell whether the information is infinite."""
        return _information(self, family) == math.inf

    def curvature(self, family: Family, alpha: float) -> float:
        """Return infinity where the power leaps from alpha to 1."""
        return math.inf if self.is_certain(family) else super().curvature(family, alpha)


def certainty_message(family: Family) -> str:
    """Say what infinite information means."""
    return (
        f"The family {family.name!a} has infinite information at independence: the optimal test "
        "detects a theta smaller than any delta / sqrt(n)."
    )


@lru_cache(maxsize=64)
def _information(limit: OptimalLimit, family: Family) -> float:
    """Return the Fisher information ∫ ċ², as the sum of its subsets' shares."""
    total = 0.0
    for subset, number in limit.representatives(family):
        total += number * family._drift_information(subset, limit.d)
        if total == math.inf:
            break
    return total
