"""Following a route: the statistics of the data, and the null to set them against."""

from __future__ import annotations

from typing import cast

from .._algorithms.calculator import Job
from .._algorithms.engine import use_numba
from .._algorithms.truncated import Truncated
from .._parallel import Runner
from .._types import FloatArray, IntArray
from .base import Null
from .choice import Route
from .laws import QuadraticLaws
from .permutation.replicates import Permutations, Replicator, Resampling, shuffling_seconds
from .rotation.pvalues import shift_null

# NumPy takes about this many times as long as numba over a hybrid replicate.
_NUMPY_HYBRID = 3


def statistics_of(
    orders: IntArray, job: Job, truncated: Truncated | None, runner: Runner, n_more: int = 0
) -> FloatArray:
    """Compute one arrangement's row of statistics, with ``n_more`` permutations to follow."""
    if truncated is not None:
        runner.expect(truncated.seconds(), "a smaller max_order or more workers would shorten it")
        return truncated(orders, runner).ravel()
    calculator = job.fastest(1 + n_more)
    seconds = calculator.algorithm.total_seconds(1 + n_more) + n_more * shuffling_seconds(
        job.design
    )
    cure = (
        "method='hybrid' or a smaller n_resamples"
        if n_more
        else "a smaller max_order, or method='auto',"
    )
    runner.expect(seconds, f"{cure} would shorten it")
    return calculator(orders, runner).ravel()


def replicator_of(route: Route, resampling: Resampling) -> Replicator:
    """Return what draws the replicates of a permutation or hybrid null."""
    if route.hybrid is None:
        return Permutations(route.plan.fastest(resampling.count))
    numba = use_numba(_NUMPY_HYBRID * route.hybrid.seconds)
    seconds = route.hybrid.seconds * (1 if numba else _NUMPY_HYBRID)
    resampling.runner.expect(seconds, "a smaller n_resamples or max_order would shorten it")
    return route.hybrid.replicator(cast(QuadraticLaws, route.laws).moments, numba)


def infer(orders: IntArray, route: Route, resampling: Resampling) -> tuple[FloatArray, Null]:
    """Return the statistics of the observed arrangement, and their null."""
    permutes = route.method in ("permutation", "hybrid") and route.hybrid is None
    laws, runner = route.laws, resampling.runner
    observed = statistics_of(
        orders, route.plan, laws.truncated, runner, resampling.count * permutes
    )
    if route.method == "asymptotic":
        return observed, laws.limit()
    combiner = route.combiner(resampling)
    if route.method == "shift":
        return observed, shift_null(route.plan, orders, observed, combiner, resampling)
    return observed, resampling.null_for(observed, replicator_of(route, resampling), combiner)
