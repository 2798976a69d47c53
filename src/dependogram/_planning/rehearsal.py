"""A test rehearsed on many samples from a copula, as cheaply as its power allows.

A copula has no ties, so its samples are drawn and ranked in batches. Every choice rests on
estimated costs with numba, so none depends on the machine or the engine.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from .._algorithms.calculator import Calculator
from .._algorithms.engine import use_numba
from .._algorithms.features.expansion import TRUNCATED, Expansion
from .._algorithms.truncated import Truncated
from .._margins.kernels.base import QuadraticKernel
from .._null.laws import laws_of
from .._null.null import Null
from .._null.plan import Plan
from .._null.resampling import Permutations, Resampling, block_size
from .._null.route import Route
from .._null.whole_moments import whole_moments
from .._parallel import Runner, seeded_blocks
from .._types import FloatArray
from .search import Effort
from .study import Study

# The default of `independence_test`, on which its choice of a null depends.
_TEST_RESAMPLES = 1999
# Series cut here keep about 95% of each subset's null variance or more, and cost a tenth of
# the exact statistics at n = 1,000 and d = 8.
_SHORT = TRUNCATED._replace(budgets=(16, 12, 8, 4))
# They replace the exact statistics from this many rows on, if they are this many times quicker.
_MIN_SHORT_ROWS, _WORTHWHILE = 200, 2.0
# NumPy takes about this many times as long as numba over them.
_NUMPY_SERIES = 3
# The cost of drawing and ranking one value, and of scoring one subset's statistic.
_VALUE_SECONDS, _SCORE_SECONDS = 8e-8, 3e-7


@dataclass(frozen=True)
class Rehearsal:
    """A study at n rows, with the kind of null that `independence_test` would take there."""

    study: Study
    n: int

    @property
    def resamples(self) -> bool:
        """Whether the null is drawn, rather than a limit law."""
        return self._route.method != "asymptotic"

    @property
    def rows_needed(self) -> int:
        """The n from which the limit laws hold their level."""
        return self._route.laws.rows_needed(self.study.alpha)[0]

    def seconds(self, effort: Effort) -> float:
        """Estimate the cost on one core."""
        plan = self._route.plan
        each = (self._short or plan.best(sum(effort), numba=True)).seconds()
        each += _SCORE_SECONDS * len(plan.subsets)
        return each * sum(effort) + _VALUE_SECONDS * self.n * self.study.d * effort.samples

    def rejections(self, effort: Effort, rng: np.random.Generator, runner: Runner) -> int:
        """Count the samples in which the test rejects."""
        plan, study = self._route.plan, self.study
        calculator, truncated = self._statistics(sum(effort))
        laws, resampling = laws_of(plan, truncated), Resampling(effort.replicates, rng, runner)
        null: Null
        if self.resamples:
            null = resampling.null_to_reuse(Permutations(calculator), laws.combiner(resampling))
        else:
            null = laws.limit()
        blocks = seeded_blocks(rng, effort.samples, block_size(self.n * study.d))
        task = functools.partial(_drawn_statistics, study, self.n, calculator)
        statistics = np.concatenate(list(runner.map(task, blocks, f"Samples of {self.n:,}")))
        return int((study.pvalues(plan, null, statistics) <= study.alpha).sum())

    @functools.cached_property
    def _route(self) -> Route:
        return self.study.route(self.n, "auto", _TEST_RESAMPLES, Runner())

    def _statistics(self, count: int) -> tuple[Calculator, Truncated | None]:
        """Return what computes that many rows of statistics, and how it truncates them."""
        plan = self._route.plan
        if self._short is None:
            return plan.fastest(count), None
        series = _series(plan, use_numba(_NUMPY_SERIES * self._short.seconds() * count))
        series.plan_now()
        return Calculator(series, plan.whole_is_pair), Truncated(series, None, plan.whole_is_pair)

    @functools.cached_property
    def _short(self) -> Expansion | None:
        """Return the short series, if they are to stand in for the exact statistics."""
        plan = self._route.plan
        if self.n < _MIN_SHORT_ROWS or not plan.design.has_only(QuadraticKernel):
            return None
        series, exact = _series(plan, numba=True), plan.best(_TEST_RESAMPLES, numba=True)
        return series if _WORTHWHILE * series.seconds() < exact.seconds() else None


def _series(plan: Plan, numba: bool) -> Expansion:
    margins = [kernel.invariants for kernel in plan.design.kernels]
    mean = whole_moments(margins)[0] if plan.needs_whole else None
    return Expansion(plan.design, plan.subsets, plan.needs_whole, numba, _SHORT, whole_mean=mean)


def _drawn_statistics(
    study: Study, n: int, calculator: Calculator, block: tuple[np.random.SeedSequence, int]
) -> FloatArray:
    seed, count = block
    rows = study.sampler(count * n, study.d, study.theta, np.random.default_rng(seed))
    columns = rows[:, : study.width].reshape(count, n, study.width).transpose(0, 2, 1)
    places = np.empty(columns.shape, dtype=np.int32)
    np.put_along_axis(places, np.argsort(columns), np.arange(n, dtype=np.int32), axis=-1)
    return calculator(places)
