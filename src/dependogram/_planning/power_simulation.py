"""The power of a test at one sample size, simulated as cheaply as the samples allow.

Untied samples share one null, and get statistics in linear time with nearly the exact ones' law.

Weak dependence shows in the leading terms of each statistic's expansion, and on its diagonal. The
many small terms beyond those only add noise, so a normal variable of their null variance takes
their place. That makes a search for a sample size of 2,000 with five columns three times quicker.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._algorithms.calculator import Calculator, Truncated
from .._algorithms.engine import use_numba
from .._algorithms.features.expansion import TRUNCATED
from .._kernels.base import QuadraticKernel
from .._null import workload
from .._null.base import Null
from .._null.choice import NullChoice
from .._null.hybrid.replicates import HybridScheme
from .._null.moments import Moments, computed_moments
from .._null.replicates import Resampling, block_size
from .._null.rows_needed import limit_rows_needed
from .._null.stages import limit_null, replicator_and_combiner
from .._null.truncation import draw_remainder, leading_terms, remainder_of
from .._parallel.runner import Runner
from .._types import FloatArray, IntArray
from .scenario import TEST_RESAMPLES, Scenario

# A permutation test is taken to have at least this many resamples, over alpha.
_AMPLE = 100
# Leading terms replace the exact statistics from this many rows on, if this many times quicker.
_MIN_LEADING_ROWS, _WORTHWHILE = 200, 2.0
# NumPy takes about this many times as long as numba over them.
_NUMPY_SLOWER = 3
# The workloads of drawing and ranking one value, and of one subset's p-value.
_PER_VALUE, _PER_SUBSET = 80, 300
# With eight variables, going deeper takes longer and hardly moves the quantiles of T.
_DEPTH = TRUNCATED._replace(budgets=(16, 8, 4))


class Effort(NamedTuple):
    """How many samples to draw, and how many replicates of the null that they share, if any."""

    samples: int
    replicates: int


@dataclass(frozen=True)
class PowerSimulation:
    """A scenario at n rows, with the kind of null that `independence_test` would take there."""

    scenario: Scenario
    n: int

    @functools.cached_property
    def has_ties(self) -> bool:
        """Whether each sample needs a null of its own."""
        return self.scenario.has_ties(self.n)

    @property
    def resamples(self) -> bool:
        """Whether the null is drawn, rather than a limit law."""
        return self._choice.method != "asymptotic"

    @property
    def rows_needed(self) -> int:
        """The n from which the limit laws hold their level."""
        return limit_rows_needed(self._choice.test, self.scenario.alpha)[0]

    def seconds(self, effort: Effort) -> float:
        """Return the frozen `workload` of that effort, in its rough seconds."""
        test, hybrid = self._choice.test, self._choice.hybrid
        statistics = self._leading_workload or self._exact_workload
        replicate = (
            hybrid.workload / TEST_RESAMPLES if isinstance(hybrid, HybridScheme) else statistics
        )
        sample = statistics + _PER_VALUE * self.n * self.scenario.d
        pvalues = _PER_SUBSET * len(test.subsets)
        total = effort.samples * (sample + pvalues) + effort.replicates * (replicate + pvalues)
        return total / workload.OPERATIONS_PER_SECOND

    def rejections(self, effort: Effort, rng: np.random.Generator, runner: Runner) -> int:
        """Count the samples in which the test rejects."""
        test, scenario = self._choice.test, self.scenario
        if self.has_ties:
            count = max(TEST_RESAMPLES, math.ceil(_AMPLE / scenario.alpha))
            trials = scenario.run(self.n, effort.samples, "auto", Resampling(count, rng, runner))
            return int((trials.pvalues <= scenario.alpha).sum())
        size = block_size(self.n * scenario.d + len(test.subsets))
        shuffles = _Arrangements(test.design.shuffled, *self._statistics(sum(effort)), size)
        null = self._null(shuffles, Resampling(effort.replicates, rng, runner))
        samples = dataclasses.replace(shuffles, draw=functools.partial(scenario.ranked, self.n))
        blocks = Resampling(effort.samples, rng, runner).summaries(
            samples, np.asarray, f"Samples of {self.n:,}"
        )
        pvalues = scenario.pvalues(test, null, np.concatenate(list(blocks)))
        return int((pvalues <= scenario.alpha).sum())

    def _null(self, shuffles: _Arrangements, resampling: Resampling) -> Null:
        """Return the one null that serves all the samples."""
        choice = self._choice
        if not self.resamples:
            return limit_null(dataclasses.replace(choice.parts, is_exact=True))
        replicator, combiner = replicator_and_combiner(choice, resampling)
        return resampling.null_to_reuse(shuffles if choice.hybrid is None else replicator, combiner)

    def _statistics(self, count: int) -> tuple[Calculator, Moments | None]:
        """Return what computes about that many rows of statistics, and the noise that they need."""
        test = self._choice.test
        if self._leading_workload is None:
            return test.fastest(count), None
        seconds = _NUMPY_SLOWER * count * self._leading_workload / workload.OPERATIONS_PER_SECOND
        expansion = leading_terms(test, _DEPTH, use_numba(seconds))
        expansion.plan_now()
        kept = computed_moments(test, Truncated(expansion, None, test.whole_is_pair))
        sd = remainder_of(expansion, computed_moments(test), kept).sd
        return Calculator(expansion, test.whole_is_pair), Moments(0 * sd, sd, 0 * sd)

    @property
    def _exact_workload(self) -> float:
        """The workload of one more sample's exact statistics."""
        count = functools.partial(workload.exact_statistics, self._choice.test)
        return count(TEST_RESAMPLES + 1) - count(TEST_RESAMPLES)

    @functools.cached_property
    def _leading_workload(self) -> float | None:
        """The workload of a sample's leading terms, if they are to replace the exact statistics."""
        test = self._choice.test
        if self.n < _MIN_LEADING_ROWS or not test.design.has_only(QuadraticKernel):
            return None
        leading = workload.one_feature_sum(leading_terms(test, _DEPTH, numba=True))
        return leading if _WORTHWHILE * leading < self._exact_workload else None

    @functools.cached_property
    def _choice(self) -> NullChoice:
        """The null that a default test of these samples would take."""
        return self.scenario.choice(self.n, "auto", TEST_RESAMPLES, Runner())


@dataclass(frozen=True)
class _Arrangements:
    """Draws arrangements, and returns their statistics."""

    draw: Callable[[np.random.Generator, int], IntArray]
    calculator: Calculator
    #: If that gives only the leading terms: the moments of a normal stand-in for the rest.
    noise: Moments | None
    block_size: int

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        orders = self.draw(rng, count)
        if self.noise is None:
            return self.calculator(orders)
        leading = self.calculator.unclipped(orders)
        return self.calculator.completed(leading + draw_remainder(self.noise, rng, count))
