"""A statistic as its leading terms plus a remainder.

`_algorithms.features.eigen_sums` writes B_A as a sum of squared terms, and shows that what the
small ones add beyond the diagonal has a null mean near zero and is nearly independent of the
leading ones. Cumulants of independent variables add. So the remainder's first three are the
statistic's exact ones less the leading terms'. Three things are built on that:

- a truncated statistic leaves the remainder out, and gets the leading terms' own null moments;
- a hybrid replicate draws it from the gamma law with those cumulants;
- a simulation of power, which keeps many terms, draws it from a normal law.
"""

from __future__ import annotations

import numpy as np

from ..._algorithms.calculator import WantedStatistics
from ..._algorithms.features.expansion import Depth, Expansion
from ..._types import FloatArray, IntArray
from ..moments.subsets import Moments, gamma_shape, subset_scales
from ..moments.whole import cumulants_beyond, whole_moments

# A remainder with less than this share of the variance is rounding error: nothing was left out.
_NEGLIGIBLE = 1e-9


def leading_terms(
    wanted: WantedStatistics, depth: Depth, numba: bool, bins: tuple[IntArray, ...] | None = None
) -> Expansion:
    """Return what computes the terms up to ``depth``, shifted so that B keeps its exact mean."""
    design, needs_whole = wanted.design, wanted.needs_whole
    mean = whole_moments([k.invariants for k in design.kernels])[0] if needs_whole else None
    return Expansion(design, wanted.subsets, needs_whole, numba, depth, bins, mean)


def remainder_of(leading: Expansion, exact: Moments, kept: Moments) -> Moments:
    """Return the moments of what ``leading`` leaves out of each subset's statistic, then of B.

    The subsets' statistics have the ``exact`` moments, and their leading terms the ``kept`` ones.
    """
    margins = [kernel.invariants for kernel in leading.design.kernels]
    unit, whole = subset_scales(margins, leading.subsets), np.zeros(3)
    if mean := leading.whole_mean:
        beyond = cumulants_beyond(margins, leading.whole_sum.covariance())
        whole[1:] = np.divide(beyond, [mean**2, mean**3])
        whole[1:] *= whole[1] > _NEGLIGIBLE
    cumulants = np.column_stack([remainder_cumulants(exact, kept, unit), whole])
    return Moments.from_cumulants(*cumulants).times(np.append(unit, mean or 0.0))


def remainder_cumulants(exact: Moments, kept: Moments, unit: FloatArray) -> FloatArray:
    """Return the remainder's three cumulants, in a ``unit`` that keeps them from underflowing."""
    rest = exact.cumulants(unit) - kept.cumulants(unit)
    rest[1:, rest[1] < _NEGLIGIBLE * (exact.sd / unit) ** 2] = 0.0
    return np.asarray(rest)


def draw_remainder(remainder: Moments, rng: np.random.Generator, count: int) -> FloatArray:
    """Draw ``count`` rows of shifted gamma variables, or of normal ones if none is skewed."""
    mean, sd, skewness = remainder
    if not skewness.any():
        return np.asarray(mean + sd * rng.standard_normal((count, len(sd))))
    shape = gamma_shape(np.abs(skewness))
    deviations = (rng.standard_gamma(shape, (count, len(sd))) - shape) / np.sqrt(shape)
    return np.asarray(mean + np.copysign(sd, skewness) * deviations)
