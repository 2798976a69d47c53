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
from .._null.moments.subsets import computed_moments
from .._null.moments.whole import cumulants_beyond, whole_moments
from .._types import FloatArray, IntArray

# With eight variables, going deeper takes longer and hardly moves the quantiles of T.
_DEPTH = TRUNCATED._replace(budgets=(16, 8, 4))


def leading_expansion(wanted: WantedStatistics, *, numba: bool) -> Expansion:
    """Return the leading terms of the statistics of a quadratic kernel."""
    design, needs_whole = wanted.design, wanted.needs_whole
    mean = whole_moments([k.invariants for k in design.kernels])[0] if needs_whole else None
    return Expansion(design, wanted.subsets, needs_whole, numba, _DEPTH, whole_mean=mean)


@dataclass(frozen=True)
class LeadingTermsWithNoise:
    """The leading terms of each statistic, and the standard deviation of its other terms."""

    calculator: Calculator
    noise: FloatArray

    @classmethod
    def of(cls, wanted: WantedStatistics, *, numba: bool) -> LeadingTermsWithNoise:
        """Choose the terms, and find the null variance that they leave out."""
        expansion = leading_expansion(wanted, numba=numba)
        expansion.plan_now()
        kept = computed_moments(wanted, Truncated(expansion, None, wanted.whole_is_pair))
        variances = np.append(np.maximum(computed_moments(wanted).sd ** 2 - kept.sd**2, 0.0), 0.0)
        if wanted.needs_whole:
            margins = [kernel.invariants for kernel in wanted.design.kernels]
            variances[-1] = cumulants_beyond(margins, expansion.whole_sum.covariance())[0]
        return cls(Calculator(expansion, wanted.whole_is_pair), np.sqrt(variances))

    def __call__(self, orders: IntArray, rng: np.random.Generator) -> FloatArray:
        """Give each arrangement a row of statistics."""
        leading = self.calculator.unclipped(orders)
        return self.calculator.completed(leading + self.noise * rng.standard_normal(leading.shape))
