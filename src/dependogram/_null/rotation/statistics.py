"""The statistics of series that are rotated against each other."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ..._algorithms.calculator import Calculator, WantedStatistics
from ..._algorithms.engine import use_numba
from ..._algorithms.features.expansion import TRUNCATED, Expansion, FeatureAlgorithm
from ..._algorithms.features.fourier import rotated_sums
from ..._margins.designs.cross_lags import CrossLags
from ..._margins.kernels.base import QuadraticKernel
from ..._parallel import Runner
from ..._types import FloatArray, IntArray
from .. import workload
from ..permutation.replicates import block_size

#: Gives a row of statistics for each row of offsets, which has one for each series.
Rotations = Callable[[IntArray], FloatArray]

# Rotations get exact statistics if their workload is no more than this.
_AFFORDABLE = 2e7
# Or if series that are cut short would lose more than this share of a null variance.
_MAX_VARIANCE_CUT = 0.01


def rotations_of(
    wanted: WantedStatistics,
    orders: IntArray,
    observed: FloatArray,
    offsets: IntArray,
    runner: Runner,
) -> Rotations:
    """Prepare the statistics of the observed ``orders`` at these rows of offsets."""
    design = cast(CrossLags[Any], wanted.design)
    if wanted.subsets.max_order > 2:
        calculator = _calculator(wanted, len(offsets))
        runner.expect(calculator.algorithm.total_seconds(len(offsets)))
        return functools.partial(_computed, calculator, orders)
    lags = np.arange(-design.max_lag, design.max_lag + 1)
    pairs = list(itertools.combinations(range(design.n_variables), 2))
    task = functools.partial(
        _pair_table, design, orders[:, :, design.max_lag :][:, :, : design.n], offsets
    )
    tables = np.array(list(runner.map(task, pairs, "Rotations")))
    tables[:, lags] = observed[:-1].reshape(len(pairs), -1)
    return functools.partial(_looked_up, tables, np.array(pairs), lags)


def _calculator(wanted: WantedStatistics, count: int, *, by_features: bool = False) -> Calculator:
    """Choose between exact statistics and series that are cut so late that it does not show."""
    design = wanted.design
    if (
        design.has_only(QuadraticKernel)
        and (exact := workload.exact_statistics(wanted, count)) > _AFFORDABLE
    ):
        series = Expansion(design, wanted.subsets, False, True, TRUNCATED)
        if series.variance_kept().min() > 1 - _MAX_VARIANCE_CUT:
            if by_features:
                return Calculator(series)
            if workload.feature_sums(series, count) < exact:
                return Calculator(
                    dataclasses.replace(series, numba=use_numba(3 * series.total_seconds(count)))
                )
    return wanted.fastest(count)


def _computed(calculator: Calculator, orders: IntArray, offsets: IntArray) -> FloatArray:
    return calculator(cast(CrossLags[Any], calculator.algorithm.design).rotated(orders, offsets))


def _pair_table(
    design: CrossLags[Any], series: IntArray, offsets: IntArray, pair: tuple[int, int]
) -> FloatArray:
    """Return a pair's statistic at each circular lag that the offsets bring into a window."""
    (a, b), n, table = pair, design.n, np.zeros(design.n)
    lags = np.arange(-design.max_lag, design.max_lag + 1)
    needed = np.unique((np.unique(offsets[:, b] - offsets[:, a])[:, None] + lags) % n)
    two, orders = CrossLags((design.sources[a], design.sources[b]), 0), series[:, [a, b]]
    calculator = _calculator(
        WantedStatistics(two, two.subsets(2), False), len(needed), by_features=True
    )
    if isinstance(algorithm := calculator.algorithm, FeatureAlgorithm):
        sums = [rotated_sums(part, orders[0, 0], orders[0, 1], needed) for part in algorithm.parts]
        table[needed] = np.maximum(algorithm.statistics(sums, orders)[:, 0], 0.0)
    else:
        for some in np.array_split(needed, -(-len(needed) // block_size(2 * n))):
            table[some] = _computed(calculator, orders, np.outer(some, [0, 1]))[:, 0]
    return table


def _looked_up(
    tables: FloatArray, pairs: IntArray, lags: IntArray, offsets: IntArray
) -> FloatArray:
    apart = offsets[:, pairs[:, 1]] - offsets[:, pairs[:, 0]]
    found = tables[np.arange(len(pairs))[:, None], (apart[:, :, None] + lags) % tables.shape[1]]
    return np.column_stack([found.reshape(len(offsets), -1), np.zeros(len(offsets))])
