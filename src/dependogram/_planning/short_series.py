"""Statistics in linear time with nearly the exact ones' law, under weak dependence or none.

Dependence shows in the leading terms of each series and on its diagonal. The many small terms
beyond those only add noise, so a normal variable of their null variance takes their place.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._algorithms.calculator import Calculator, Job
from .._algorithms.features.expansion import TRUNCATED, Expansion
from .._algorithms.truncated import Truncated
from .._null.moments.subsets import subset_moments, truncated_moments
from .._null.moments.whole import cumulants_beyond, whole_moments
from .._types import FloatArray, IntArray

# With eight variables, going deeper takes longer and hardly moves the quantiles of T.
_SHORT = TRUNCATED._replace(budgets=(16, 8, 4))


def short_expansion(job: Job, *, numba: bool) -> Expansion:
    """Return the leading terms of a job on quadratic kernels."""
    margins = [kernel.invariants for kernel in job.design.kernels]
    mean = whole_moments(margins)[0] if job.needs_whole else None
    return Expansion(job.design, job.subsets, job.needs_whole, numba, _SHORT, whole_mean=mean)


@dataclass(frozen=True)
class ShortSeries:
    """The leading terms, and the standard deviation of the rest of each statistic."""

    calculator: Calculator
    noise: FloatArray

    @classmethod
    def of(cls, job: Job, *, numba: bool) -> ShortSeries:
        """Plan them for a job on quadratic kernels."""
        expansion = short_expansion(job, numba=numba)
        expansion.plan_now()
        margins = [kernel.invariants for kernel in job.design.kernels]
        exact = subset_moments(margins, job.subsets)
        kept = truncated_moments(exact, margins, Truncated(expansion, None, job.whole_is_pair))
        variances = np.append(np.maximum(exact.sd**2 - kept.sd**2, 0.0), 0.0)
        if job.needs_whole:
            variances[-1] = cumulants_beyond(margins, expansion.whole_series.covariance())[0]
        return cls(Calculator(expansion, job.whole_is_pair), np.sqrt(variances))

    def __call__(self, orders: IntArray, rng: np.random.Generator) -> FloatArray:
        """Give each arrangement a row of statistics."""
        leading = self.calculator.unclipped(orders)
        return self.calculator.completed(leading + self.noise * rng.standard_normal(leading.shape))
