"""What is known of the null distribution under each kind of kernel.

A kernel of no kind that is listed here still gets exact permutation p-values, and an error if it is
asked for large-sample ones.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from .._algorithms.truncated import Truncated
from .._combinations import Combination
from .._margins.invariants import Invariants
from .._margins.kernels.adaptive import Adaptive
from .._margins.kernels.base import QuadraticKernel
from .._subsets import Subsets
from .._types import FloatArray
from .limit import rows_needed as trust
from .limit.adaptive import AdaptiveNull, AdaptiveScores
from .limit.base import LargeSampleNull, without_limit
from .limit.quadratic import QuadraticNull
from .moments.subsets import Moments, subset_moments, truncated_moments
from .permutation.replicates import Combiner, Permutations, Resampling
from .permutation.scale import SOFTNESS, GammaScores, Scores
from .specification import Plan

# Enough replicates to put subsets on roughly one scale; exactness does not depend on it.
_PILOT_SIZE = 200


class KernelLaws:
    """The null of a plan, for a kernel of which nothing is known."""

    def __init__(self, plan: Plan, truncated: Truncated | None) -> None:
        self.plan, self.truncated = plan, truncated

    def combiner(self, resampling: Resampling, softness: float = SOFTNESS) -> Combiner:
        """Return what turns the statistics of the data and of the replicates into combinations."""
        plan = self.plan
        return Combiner(
            plan.combinations,
            plan.subsets,
            self._scores(resampling, softness),
            plan.design.n,
            self._whole_level(),
        )

    def rows_needed(self, alpha: float) -> tuple[int, str]:
        """Return the n from which large-sample p-values hold their level, and what sets it."""
        raise ValueError(self._no_limit)

    def limit(self) -> LargeSampleNull:
        """Return the large-sample null."""
        raise ValueError(self._no_limit)

    def _scores(self, resampling: Resampling, softness: float) -> Scores:
        """Estimate the subsets' moments from replicates of their own."""
        pilot = Resampling(_PILOT_SIZE, resampling.rng, resampling.runner)
        sums = sum(
            pilot.summaries(Permutations(self.plan.fastest(_PILOT_SIZE)), _power_sums, "Pilot")
        )
        return GammaScores(Moments.from_raw(*np.asarray(sums) / _PILOT_SIZE), softness)

    def _whole_level(self) -> float:
        return 1.0

    @property
    def _no_limit(self) -> str:
        return (
            f"The {self.plan.design.kind.title} test has no limit laws. Use method='permutation'."
        )


class QuadraticLaws(KernelLaws):
    """Exact moments, and limit laws that are weighted chi-squares."""

    @functools.cached_property
    def _margins(self) -> tuple[Invariants, ...]:
        return tuple(kernel.invariants for kernel in self.plan.design.kernels)

    @functools.cached_property
    def moments(self) -> Moments:
        """The permutation moments of the subset statistics, as they are computed."""
        moments = subset_moments(self._margins, self.plan.subsets, self.plan.rows_with_gaps)
        if self.truncated is None:
            return moments
        return truncated_moments(moments, self._margins, self.truncated)

    def rows_needed(self, alpha: float) -> tuple[int, str]:
        """Return the n from which large-sample p-values hold their level, and what sets it."""
        return trust.quadratic_rows_needed(self.plan, alpha)

    def limit(self) -> LargeSampleNull:
        """Return the large-sample null."""
        plan, without = self.plan, without_limit(self.plan.combinations, self.plan.design)
        shape = self._margins, plan.subsets, plan.combinations
        if plan.rows_with_gaps is None and self.truncated is None:
            return _reusable_limit(*shape, tuple(without.items()))
        return QuadraticNull(*shape, without, plan.rows_with_gaps, self.truncated)

    def _scores(self, resampling: Resampling, softness: float) -> Scores:
        return GammaScores(self.moments, softness)

    def _whole_level(self) -> float:
        return math.prod(margin.grand_mean for margin in self._margins)


class AdaptiveLaws(KernelLaws):
    """Limit laws that are tabulated."""

    def rows_needed(self, alpha: float) -> tuple[int, str]:
        """Return the n from which large-sample p-values hold their level, and what sets it."""
        return trust.adaptive_rows_needed(self.plan, alpha)

    def limit(self) -> LargeSampleNull:
        """Return the large-sample null."""
        return AdaptiveNull(self.plan)

    def _scores(self, resampling: Resampling, softness: float) -> Scores:
        return AdaptiveScores(self.plan.design, self.plan.subsets, fine=False)


_LAWS: dict[type[Any], type[KernelLaws]] = {QuadraticKernel: QuadraticLaws, Adaptive: AdaptiveLaws}


def laws_of(plan: Plan, truncated: Truncated | None = None) -> KernelLaws:
    """Return what is known of a plan's null distribution."""
    known = (laws for kind, laws in _LAWS.items() if plan.design.has_only(kind))
    return next(known, KernelLaws)(plan, truncated)


@functools.lru_cache(maxsize=2)
def _reusable_limit(
    margins: tuple[Invariants, ...],
    subsets: Subsets,
    combinations: tuple[Combination, ...],
    without_pvalue: tuple[tuple[Combination, str], ...],
) -> QuadraticNull:
    """Build the null, or reuse it in a loop of tests with one shape and one pattern of ties."""
    return QuadraticNull(margins, subsets, combinations, dict(without_pvalue))


def _power_sums(statistics: FloatArray) -> FloatArray:
    return np.array([(statistics[:, :-1] ** power).sum(axis=0) for power in (1, 2, 3)])
