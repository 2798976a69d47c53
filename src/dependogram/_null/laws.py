"""The large-sample null that goes with each kind of kernel.

The scale of evidence on which replicates are combined, for each kind of kernel and design.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from .._algorithms.truncated import Truncated
from .._core.combinations import Combination
from .._core.subsets import Subsets
from .._kernels.adaptive import Adaptive
from .._kernels.base import QuadraticKernel
from .._kernels.invariants import Invariants
from .._types import FloatArray
from .chi_square_laws import QuadraticLimitNull
from .evidence import SOFTNESS, EvidenceScale, GammaScale, TabulatedScale
from .limit import LargeSampleNull, without_limit
from .mixture_laws import AdaptiveLimitNull, AdaptiveScale
from .moments.subsets import Moments, computed_moments
from .replicates import Combiner, Permutations, Resampling
from .specification import Specification

# Enough replicates to put subsets on roughly one scale; exactness does not depend on it.
_PILOT_SIZE = 200
# Beyond this many subsets, the gamma law's tail would take a second for the default replicates.
_MANY_SUBSETS = 4096


def limit_null(test: Specification, truncated: Truncated | None = None) -> LargeSampleNull:
    """Return the limit laws of a test, whose kernel must be quadratic or adaptive."""
    if test.design.has_only(Adaptive):
        return AdaptiveLimitNull(test)
    margins = tuple(kernel.invariants for kernel in test.design.kernels)
    without = without_limit(test.combinations, test.design)
    if truncated is None:
        return _reusable(margins, test.subsets, test.combinations, tuple(without.items()))
    return QuadraticLimitNull(margins, test.subsets, test.combinations, without, truncated)


@functools.lru_cache(maxsize=2)
def _reusable(
    margins: tuple[Invariants, ...],
    subsets: Subsets,
    combinations: tuple[Combination, ...],
    without_pvalue: tuple[tuple[Combination, str], ...],
) -> QuadraticLimitNull:
    """Build a quadratic kernel's null, or reuse the last one if the margins are the same.

    The laws take longer to build than a small test's statistics, so a loop of tests gains much.
    """
    return QuadraticLimitNull(margins, subsets, combinations, dict(without_pvalue))


def combiner_for(
    test: Specification,
    truncated: Truncated | None,
    resampling: Resampling,
    softness: float = SOFTNESS,
) -> Combiner:
    """Return what turns rows of statistics into the values of a test's combinations.

    The scale comes from the exact moments or the limit laws where the design says that they hold,
    and else from a pilot sample of permutations. The p-values are exact on any scale.
    """
    design = test.design
    is_quadratic = design.has_only(QuadraticKernel)
    gamma = TabulatedScale if test.subsets.n_in_test > _MANY_SUBSETS else GammaScale
    scale: EvidenceScale
    if is_quadratic and "moments" in design.nulls:
        scale = gamma(computed_moments(test, truncated), softness)
    elif design.has_only(Adaptive) and "limit" in design.nulls:
        scale = AdaptiveScale(design, test.subsets, fine=False)
    else:
        scale = gamma(_pilot_moments(test, resampling), softness)
    level = math.prod(k.invariants.grand_mean for k in design.kernels) if is_quadratic else 1.0
    return Combiner(test.combinations, test.subsets, scale, design.n, level)


def _pilot_moments(test: Specification, resampling: Resampling) -> Moments:
    """Estimate the subsets' moments from permutations that are drawn for that purpose alone."""
    pilot = Resampling(_PILOT_SIZE, resampling.rng, resampling.runner)
    sums = sum(pilot.summaries(Permutations(test.fastest(_PILOT_SIZE)), _power_sums, "Pilot"))
    return Moments.from_raw(*np.asarray(sums) / _PILOT_SIZE)


def _power_sums(statistics: FloatArray) -> FloatArray:
    """Add up the first three powers of each subset's statistic over a block of replicates."""
    return np.array([(statistics[:, :-1] ** power).sum(axis=0) for power in (1, 2, 3)])
