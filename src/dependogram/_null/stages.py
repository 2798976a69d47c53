"""The two costly stages of a test: the statistics of the data, and their null distribution."""

from __future__ import annotations

from .._algorithms.calculator import WantedStatistics
from .._algorithms.engine import use_numba
from .._algorithms.truncated import Truncated
from .._parallel.runner import Runner
from .._types import FloatArray, IntArray
from . import workload
from .base import Null
from .choice import NullChoice
from .gaps.choice import ChoiceByParts
from .laws import combiner_for, limit_null
from .moments.subsets import computed_moments
from .pair_law import pair_law_null
from .parts import statistics_by_parts
from .replicates import Combiner, Permutations, Replicator, Resampling
from .rotation.pvalues import rotation_null
from .stratified.choice import ChoiceWithinStrata

# NumPy takes about this many times as long as numba over a hybrid replicate.
_NUMPY_HYBRID = 3


def observed_statistics(choice: NullChoice, orders: IntArray, resampling: Resampling) -> FloatArray:
    """Return each subset's statistic for the observed arrangement, then the whole process's.

    Under a quadratic kernel they are B_A,n and B_n of Section 4, which `_algorithms.reference`
    writes out as the paper does.
    """
    if isinstance(choice, ChoiceByParts | ChoiceWithinStrata):
        return choice.observed
    permutes = choice.method in ("permutation", "hybrid") and choice.hybrid is None
    permutes |= choice.test.design.draws_rotations
    n_more = resampling.count if permutes and not choice.by_pair_law else 0
    return statistics_of(orders, choice.test, choice.truncated, resampling.runner, n_more)


def null_distribution(
    choice: NullChoice, orders: IntArray, observed: FloatArray, resampling: Resampling
) -> Null:
    """Derive or draw the null that was chosen, for the ``observed`` statistics."""
    if isinstance(choice, ChoiceByParts | ChoiceWithinStrata):
        return choice.null(resampling)
    if choice.method == "asymptotic":
        return limit_null(choice.test, choice.truncated)
    if choice.by_pair_law:
        return pair_law_null(choice.test, resampling)
    if choice.method == "shift" and not choice.test.design.draws_rotations:
        return rotation_null(choice.test, orders, observed, resampling)
    combiner = combiner_of(choice, resampling)
    return resampling.null_for(observed, replicator_of(choice, resampling), combiner)


def statistics_of(
    orders: IntArray,
    wanted: WantedStatistics,
    truncated: Truncated | None,
    runner: Runner,
    n_more: int = 0,
) -> FloatArray:
    """Compute one arrangement's row of statistics, with ``n_more`` permutations to follow."""
    if "parts" in wanted.design.algorithms:
        return statistics_by_parts(wanted, orders, runner)
    if truncated is not None:
        runner.expect(truncated.seconds())
        return truncated(orders, runner).ravel()
    calculator = wanted.fastest(1 + n_more)
    seconds = calculator.algorithm.total_seconds(1 + n_more)
    seconds += n_more * workload.shuffle(wanted.design) / workload.OPERATIONS_PER_SECOND
    runner.expect(seconds)
    return calculator(orders, runner).ravel()


def combiner_of(choice: NullChoice, resampling: Resampling) -> Combiner:
    """Return what turns the statistics of the data and of the replicates into combinations."""
    if choice.hybrid is None:
        return combiner_for(choice.test, choice.truncated, resampling)
    return combiner_for(choice.test, choice.truncated, resampling, choice.hybrid.softness)


def replicator_of(choice: NullChoice, resampling: Resampling) -> Replicator:
    """Return what draws the replicates of a permutation or hybrid null."""
    if choice.hybrid is None:
        return Permutations(choice.test.fastest(resampling.count))
    seconds = choice.hybrid.workload / workload.OPERATIONS_PER_SECOND
    numba = use_numba(_NUMPY_HYBRID * seconds)
    seconds *= 1 if numba else _NUMPY_HYBRID
    resampling.runner.expect(seconds)
    return choice.hybrid.replicator(computed_moments(choice.test, choice.truncated), numba)
