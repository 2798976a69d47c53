"""Statistics in linear time with nearly the exact ones' law, under weak dependence or none.

Weak dependence shows in the leading terms of each statistic's expansion, and on its diagonal. The
many small terms beyond those only add noise, so a normal variable of their null variance takes
their place. That makes a search for a sample size of 2,000 with five columns three times quicker.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._algorithms.calculator import Calculator, WantedStatistics
from .._algorithms.features.expansion import TRUNCATED, Expansion
from .._algorithms.truncated import Truncated
from .._null.hybrid.remainder import draw_remainder, leading_terms, remainder_of
from .._null.moments.subsets import Moments, computed_moments
from .._types import FloatArray, IntArray

# With eight variables, going deeper takes longer and hardly moves the quantiles of T.
_DEPTH = TRUNCATED._replace(budgets=(16, 8, 4))


def leading_expansion(wanted: WantedStatistics, *, numba: bool) -> Expansion:
    """Return the leading terms of the statistics of a quadratic kernel."""
    return leading_terms(wanted, _DEPTH, numba)


@dataclass(frozen=True)
class LeadingTermsWithNoise:
    """The leading terms of each statistic, and the moments of a normal stand-in for the rest."""

    calculator: Calculator
    noise: Moments

    @classmethod
    def of(cls, wanted: WantedStatistics, *, numba: bool) -> LeadingTermsWithNoise:
        """Choose the terms, and find the null variance that they leave out."""
        expansion = leading_expansion(wanted, numba=numba)
        expansion.plan_now()
        kept = computed_moments(wanted, Truncated(expansion, None, wanted.whole_is_pair))
        sd = remainder_of(expansion, computed_moments(wanted), kept).sd
        return cls(Calculator(expansion, wanted.whole_is_pair), Moments(0 * sd, sd, 0 * sd))

    def __call__(self, orders: IntArray, rng: np.random.Generator) -> FloatArray:
        """Give each arrangement a row of statistics."""
        leading = self.calculator.unclipped(orders)
        return self.calculator.completed(leading + draw_remainder(self.noise, rng, len(orders)))
