"""Drawing the rotations, and reducing their statistics to the values of a test's combinations.

Rotating series j by o_j turns the subset at lags ℓ_j into the one at ℓ_j + o_j − o_1, modulo n. So
every statistic of a rotation is a statistic of the data at some circular lags.

The sets of series are taken one at a time, so memory does not grow with their number.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._algorithms.calculator import Calculator, WantedStatistics
from ..._algorithms.engine import use_numba
from ..._algorithms.features.components import lagged_sums
from ..._algorithms.features.expansion import TRUNCATED, Expansion
from ..._core.combinations import Combination, Maximum
from ..._designs.series.lags import CrossLags
from ..._designs.views import TimeSeries
from ..._kernels.base import QuadraticKernel
from ..._types import BoolArray, FloatArray, IntArray
from .. import workload
from ..replicates import Combiner, Resampling, block_size
from .series_set import SeriesSet

# A task holds at most this many statistics, of which it makes some ten copies.
_TASK_ENTRIES = 2**20
# Beyond pairs each rotation is computed afresh, and workers share them in tasks of this many.
_TASK_ROTATIONS = 512
# Rotations get exact statistics if that takes no more operations than this,
_AFFORDABLE = 2e7
# or if the leading terms hold less than this share of the null variance.
_NEARLY_ALL = 0.99
# With gaps there are only the leading terms, and below this share they are refused.
_ENOUGH = 0.9
# A rotation is not like the data if gaps leave it under this share of their complete rows.
_LEAST_OVERLAP = 0.25
# Components that are held at once: 32 MB.
_BATCH_ENTRIES = 2**22


class _Rotations(NamedTuple):
    """What is kept of the rotations. The arrays of values have a row for each."""

    #: The value of each combination.
    combined: FloatArray
    #: The same with the statistics that the data have too replaced by their null means.
    far: FloatArray
    #: For each subset, the number of rotations that reach its statistic.
    reached: IntArray
    #: For each set, the chance that given circular lags fall in the window: w.
    window_shares: FloatArray


def rotate(
    sets: Sequence[SeriesSet], observed: FloatArray, combiner: Combiner, resampling: Resampling
) -> _Rotations:
    """Rotate every series by a separate offset, for the ``observed`` row of statistics."""
    n, runner = sets[0].series.n, resampling.runner
    offsets = _offsets(n, 1 + sets[-1].members[-1], resampling)
    operations = sum(_operations(series_set, len(offsets)) for series_set in sets)
    runner.expect(operations / workload.OPERATIONS_PER_SECOND)
    places, tasks, thresholds = [], [], combiner.lowered(observed)
    for k, series_set in enumerate(sets):
        positions, step = series_set.positions, max(_TASK_ENTRIES // len(series_set.factors), 1)
        step = step if len(series_set.members) == 2 else min(step, _TASK_ROTATIONS)
        for start in range(0, len(offsets), step):
            places.append((k, rows := np.s_[start : start + step]))
            tasks.append((series_set, observed[positions], thresholds[positions], offsets[rows]))

    combinations = combiner.combinations
    # A maximum is the largest of the sets' values, and every other combination is their sum.
    is_largest = np.array([isinstance(combination, Maximum) for combination in combinations])
    values = np.zeros((2, len(offsets), len(combinations)))
    reached, usable = np.zeros(len(observed) - 1, dtype=np.int64), np.zeros(len(sets))
    summaries = runner.map(
        functools.partial(_summary, combinations, len(offsets)), tasks, "Rotations"
    )
    for (of_set, counts, share), (k, rows) in zip(summaries, places, strict=True):
        so_far = values[:, rows]
        values[:, rows] = np.where(is_largest, np.maximum(so_far, of_set), so_far + of_set)
        reached[sets[k].positions] += counts
        usable[k] += share * of_set.shape[1] / len(offsets)
    shares = [max(np.count_nonzero(s.factors), 1) / n ** (len(s.members) - 1) for s in sets]
    return _Rotations(values[0], values[1], reached, np.minimum(shares / usable, 1.0))


def _offsets(n: int, n_series: int, resampling: Resampling) -> IntArray:
    """Return every rotation but the data once, if that many are allowed, or else random ones."""
    if n ** (n_series - 1) - 1 <= resampling.count:
        return np.indices([1] + [n] * (n_series - 1)).reshape(n_series, -1).T[1:]
    return resampling.rng.integers(n, size=(resampling.count, n_series))


def _summary(
    combinations: Sequence[Combination],
    n_rotations: int,
    task: tuple[SeriesSet, FloatArray, FloatArray, IntArray],
) -> tuple[FloatArray, IntArray, float]:
    """Return one set's combinations and their far copies, its counts, and its usable share."""
    series_set, observed, thresholds, offsets = task
    members, factors = series_set.members, series_set.factors
    statistics, evidence, in_window, usable = _rotated(
        series_set, observed, offsets[:, members], n_rotations
    )
    # Under the null hypothesis, evidence is exponential with mean 1.
    far = np.where(in_window, series_set.scale.mean * factors, statistics)
    evidence = np.array([evidence, np.where(in_window, 1.0, evidence)]) * (factors > 0)
    values = combine_size(combinations, len(members), np.array([statistics, far]), evidence)
    return values, (statistics >= thresholds).sum(axis=0), usable


def combine_size(
    combinations: Sequence[Combination], size: int, statistics: FloatArray, evidence: FloatArray
) -> FloatArray:
    """Combine subsets of one size along the last axis; a combination that omits them gets 0."""
    orders, zero = np.full(statistics.shape[-1], size), np.zeros(statistics.shape[:-1])
    values = [
        c.value(statistics, evidence, orders, zero) if size <= (c.cap or size) else zero
        for c in combinations
    ]
    return np.stack(values, axis=-1)


def _rotated(
    series_set: SeriesSet, observed: FloatArray, offsets: IntArray, n_rotations: int
) -> tuple[FloatArray, FloatArray, BoolArray, float]:
    """Return a set's statistics and their evidence, at some of ``n_rotations`` rows of offsets.

    Also mark those that are among the ``observed`` ones, at some lag of the data's window, and
    return the share of the rotations that the gaps leave usable.
    """
    series, n, max_lag = series_set.series, series_set.series.n, series_set.series.max_lag
    every = ((offsets[:, 1:] - offsets[:, :1])[:, None] + series.lags()) % n
    lags = every.reshape(-1, every.shape[2])
    index: IntArray = np.arange(len(lags))
    if every.shape[2] == 1:  # a pair has only n lags, each of which is in many windows
        distinct, index = np.unique(lags[:, 0], return_inverse=True)
        lags = distinct[:, None]
    index, from_start = index.reshape(len(offsets), -1), (lags + max_lag) % n
    in_window, usable = (from_start <= 2 * max_lag).all(axis=1), 1.0
    if series.has_gaps:
        values, usable = _with_gaps(series_set, lags, in_window)
    elif lags.shape[1] == 1:
        values = _of_pair(series_set, lags) / series_set.memory.inflation
    else:
        values = _computed(series, offsets, n_rotations).ravel() / series_set.memory.inflation
    # The data's statistics must recur exactly, even if the others are approximate.
    places = np.ravel_multi_index(tuple(from_start[in_window].T), [2 * max_lag + 1] * lags.shape[1])
    values[in_window] = series_set.standardised(observed)[places]
    evidence = series_set.evidence(values)[index]
    return values[index] * series_set.factors, evidence, in_window[index], usable


def _of_pair(series_set: SeriesSet, lags: IntArray) -> FloatArray:
    """Return a complete pair's statistic at these circular lags."""
    at_lag_zero = dataclasses.replace(series_set.series, max_lag=0)
    if series_set.components.is_exact or (
        series_set.components.variance_kept > _NEARLY_ALL
        and workload.exact_statistics(_wanted(at_lag_zero), len(lags)) > _AFFORDABLE
    ):
        return _from_components(series_set, lags, np.full(len(lags), series_set.series.n))
    return _computed(at_lag_zero, lags * np.array([0, 1]), len(lags))[:, 0]


def _with_gaps(
    series_set: SeriesSet, lags: IntArray, in_window: BoolArray
) -> tuple[FloatArray, float]:
    """Return standardised statistics at these circular lags, and the share that is usable.

    A series takes its gaps along. Lags at which the series then hardly overlap repeat the
    statistics of the others, which leaves those in the same proportions.
    """
    if series_set.components.variance_kept < _ENOUGH:
        raise ValueError(
            "With nan_policy='pairwise', nominal series of so many levels cannot be rotated. Merge "
            "their rare levels, or lower max_order."
        )
    series, memory = series_set.series, series_set.memory
    n_rows, inflation = memory.with_gaps(series, lags)
    in_data = memory.with_gaps(series, series.lags() % series.n)[0].max()
    values = _from_components(series_set, lags, np.maximum(n_rows, 1)) / inflation
    is_usable = n_rows >= _LEAST_OVERLAP * in_data
    if len(others := values[is_usable & ~in_window]):
        values[~is_usable] = np.resize(others, (~is_usable).sum())
    return values, max(is_usable.sum(), 1) / len(lags)


def _from_components(series_set: SeriesSet, lags: IntArray, n_rows: FloatArray) -> FloatArray:
    """Return the statistic at each row of circular lags, at which ``n_rows`` are complete."""
    components, terms = series_set.components, series_set.components.terms
    values = [series_set.series.features(j, count) for j, count in enumerate(components.counts)]
    statistics, step = np.empty(len(lags)), _BATCH_ENTRIES // len(terms)
    for start in range(0, len(lags), step):
        some = np.s_[start : start + step]
        z = lagged_sums(values, terms, lags[some]) / np.sqrt(n_rows[some, None])
        statistics[some] = components.statistic(z)
    return statistics


def _wanted(series: TimeSeries) -> WantedStatistics:
    """Ask for the subsets of every size of these series, at every lag."""
    design = CrossLags(series.kernels, series.max_lag)
    return WantedStatistics(design, design.subsets(len(series.kernels)), False)


def _computed(series: TimeSeries, offsets: IntArray, n_rotations: int) -> FloatArray:
    """Rotate complete series, and compute the subsets that hold them all as for any data."""
    calculator = _calculator(_wanted(series), n_rotations)
    times = np.arange(-series.max_lag, series.n + series.max_lag)
    n_subsets, step = len(series.lags()), block_size(len(series.rows) * series.n)
    statistics = []
    for start in range(0, len(offsets), step):
        moved = zip(series.rows, offsets[start : start + step].T, strict=True)
        orders = np.stack([rows.take(by[:, None] + times, mode="wrap") for rows, by in moved], 1)
        statistics.append(calculator(orders)[:, -1 - n_subsets : -1])
    return np.concatenate(statistics)


def _calculator(wanted: WantedStatistics, count: int) -> Calculator:
    """Choose between exact statistics, and expansions cut so late that it does not show."""
    design = wanted.design
    exact = workload.exact_statistics(wanted, count) if design.has_only(QuadraticKernel) else 0.0
    if exact > _AFFORDABLE:
        expansion = Expansion(design, wanted.subsets, False, True, TRUNCATED)
        is_close = expansion.variance_kept().min() > _NEARLY_ALL
        if is_close and workload.feature_sums(expansion, count) < exact:
            numba = use_numba(3 * expansion.total_seconds(count))
            return Calculator(dataclasses.replace(expansion, numba=numba))
    return wanted.fastest(count)


def _operations(series_set: SeriesSet, n_rotations: int) -> float:
    """Count roughly the operations of a set's rotations, for the notice of a long run."""
    n, n_lags = series_set.series.n, len(series_set.factors)
    passes = 3 * np.log2(n) if len(series_set.members) == 2 else 0.2 * n_rotations * n_lags
    return float(passes * n * len(series_set.components.terms))
