"""A test rehearsed on many samples from a copula, as cheaply as its power allows.

A copula has no ties, so its samples are drawn and ranked in batches. Every choice rests on
estimated costs with numba, so none depends on the machine or the engine.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._algorithms.calculator import Calculator
from .._algorithms.engine import use_numba
from .._margins.kernels.base import QuadraticKernel
from .._null.base import Null
from .._null.choice import Route
from .._null.inference import replicator_of
from .._null.permutation.replicates import Resampling, block_size
from .._parallel import Runner
from .._types import FloatArray, IntArray
from .search import Effort
from .short_series import ShortSeries, short_expansion
from .study import Study

# The default of `independence_test`, on which its choice of a null depends.
_TEST_RESAMPLES = 1999
# Short series replace the exact statistics from this many rows on, if this many times quicker.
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
        plan, hybrid = self._route.plan, self._route.hybrid
        statistics = self._short_seconds or self._exact_seconds
        replicate = statistics if hybrid is None else hybrid.seconds / _TEST_RESAMPLES
        sample = statistics + _VALUE_SECONDS * self.n * self.study.d
        scores = _SCORE_SECONDS * len(plan.subsets)
        return effort.samples * (sample + scores) + effort.replicates * (replicate + scores)

    def rejections(self, effort: Effort, rng: np.random.Generator, runner: Runner) -> int:
        """Count the samples in which the test rejects."""
        plan, study, statistics = self._route.plan, self.study, self._statistics(sum(effort))
        size = block_size(self.n * study.d + len(plan.subsets))
        shuffles = _Arrangements(plan.design.shuffled, statistics, size)
        null = self._null(shuffles, Resampling(effort.replicates, rng, runner))
        samples = _Arrangements(functools.partial(_ranked, study, self.n), statistics, size)
        blocks = Resampling(effort.samples, rng, runner).summaries(
            samples, np.asarray, f"Samples of {self.n:,}"
        )
        return int((study.pvalues(plan, null, np.concatenate(list(blocks))) <= study.alpha).sum())

    def _null(self, shuffles: _Arrangements, resampling: Resampling) -> Null:
        route = self._route
        if not self.resamples:
            return route.laws.limit()
        replicator = shuffles if route.hybrid is None else replicator_of(route, resampling)
        return resampling.null_to_reuse(replicator, route.combiner(resampling))

    def _statistics(self, count: int) -> Callable[[IntArray, np.random.Generator], FloatArray]:
        """Return what computes about that many rows of statistics."""
        plan = self._route.plan
        if self._short_seconds is None:
            return functools.partial(_exact, plan.fastest(count))
        return ShortSeries.of(plan, numba=use_numba(_NUMPY_SERIES * self._short_seconds * count))

    @functools.cached_property
    def _route(self) -> Route:
        return self.study.route(self.n, "auto", _TEST_RESAMPLES, Runner())

    @property
    def _exact_seconds(self) -> float:
        return self._route.plan.best(_TEST_RESAMPLES, numba=True).seconds()

    @functools.cached_property
    def _short_seconds(self) -> float | None:
        """The cost of a sample's short series, if they are to replace the exact statistics."""
        plan = self._route.plan
        if self.n < _MIN_SHORT_ROWS or not plan.design.has_only(QuadraticKernel):
            return None
        seconds = short_expansion(plan, numba=True).seconds()
        return seconds if _WORTHWHILE * seconds < self._exact_seconds else None


@dataclass(frozen=True)
class _Arrangements:
    """Draws arrangements, and returns their statistics."""

    draw: Callable[[np.random.Generator, int], IntArray]
    statistics: Callable[[IntArray, np.random.Generator], FloatArray]
    block_size: int

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        return self.statistics(self.draw(rng, count), rng)


def _exact(calculator: Calculator, orders: IntArray, rng: np.random.Generator) -> FloatArray:
    return calculator(orders)


def _ranked(study: Study, n: int, rng: np.random.Generator, count: int) -> IntArray:
    """Draw that many samples as one, and rank each one's columns from 0."""
    rows = study.sampler(count * n, study.d, study.theta, rng)
    columns = rows[:, : study.width].reshape(count, n, study.width).transpose(0, 2, 1)
    places = np.empty(columns.shape, dtype=np.int32)
    np.put_along_axis(places, np.argsort(columns), np.arange(n, dtype=np.int32), axis=-1)
    return places
