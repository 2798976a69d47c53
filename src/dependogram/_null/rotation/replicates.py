"""Drawing the rotations, and reducing them to the values of a test's combinations.

The sets of series are taken one at a time, so memory does not grow with their number.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.combinations import Combination, Maximum
from ..._types import FloatArray, IntArray
from .. import workload
from ..permutation.replicates import Combiner, Resampling
from .series_set import SeriesSet
from .statistics import operations, rotated

# A task holds at most this many statistics, of which it makes some ten copies.
_TASK_ENTRIES = 2**20
# Beyond pairs each rotation is computed afresh, and workers share them in tasks of this many.
_TASK_ROTATIONS = 512


class Rotations(NamedTuple):
    """What is kept of the rotations. The arrays of values have a row for each."""

    #: The value of each combination.
    combined: FloatArray
    #: The same with the data's own statistics replaced by their null means.
    far: FloatArray
    #: For each subset, the number of rotations that reach its statistic.
    reached: IntArray
    #: For each set, the chance that given circular lags fall in the window: w.
    own_shares: FloatArray


def rotate(
    sets: Sequence[SeriesSet], observed: FloatArray, combiner: Combiner, resampling: Resampling
) -> Rotations:
    """Rotate every series by its own offset, for the ``observed`` row of statistics."""
    n, runner = sets[0].series.n, resampling.runner
    offsets = _offsets(n, 1 + sets[-1].members[-1], resampling)
    runner.expect(
        sum(operations(own, len(offsets)) for own in sets) / workload.OPERATIONS_PER_SECOND
    )
    places, tasks, thresholds = [], [], combiner.lowered(observed)
    for k, own in enumerate(sets):
        step = max(_TASK_ENTRIES // len(own.factors), 1)
        step = step if len(own.members) == 2 else min(step, _TASK_ROTATIONS)
        for start in range(0, len(offsets), step):
            places.append((k, rows := np.s_[start : start + step]))
            tasks.append((own, observed[own.positions], thresholds[own.positions], offsets[rows]))

    combinations = combiner.combinations
    # A maximum is the largest of the sets' own, and every other combination is their sum.
    is_largest = np.array([isinstance(combination, Maximum) for combination in combinations])
    values = np.zeros((2, len(offsets), len(combinations)))
    reached, usable = np.zeros(len(observed) - 1, dtype=np.int64), np.zeros(len(sets))
    summaries = runner.map(
        functools.partial(_summary, combinations, len(offsets)), tasks, "Rotations"
    )
    for (part, counts, share), (k, rows) in zip(summaries, places, strict=True):
        so_far = values[:, rows]
        values[:, rows] = np.where(is_largest, np.maximum(so_far, part), so_far + part)
        reached[sets[k].positions] += counts
        usable[k] += share * part.shape[1] / len(offsets)
    shares = [max(np.count_nonzero(own.factors), 1) / n ** (len(own.members) - 1) for own in sets]
    return Rotations(values[0], values[1], reached, np.minimum(shares / usable, 1.0))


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
    """Return one set's part of `Rotations`: its combinations, its counts and its usable share."""
    own, observed, thresholds, offsets = task
    found = rotated(own, observed, offsets[:, own.members], n_rotations)
    # Under the null hypothesis, evidence is exponential with mean 1.
    far_statistics = np.where(found.is_own, own.scale.mean * own.factors, found.statistics)
    far_evidence = np.where(found.is_own, 1.0 * (own.factors > 0), found.evidence)
    statistics = np.array([found.statistics, far_statistics])
    values = part_of(
        combinations, len(own.members), statistics, np.array([found.evidence, far_evidence])
    )
    return values, (found.statistics >= thresholds).sum(axis=0), found.usable


def part_of(
    combinations: Sequence[Combination], size: int, statistics: FloatArray, evidence: FloatArray
) -> FloatArray:
    """Combine subsets of one size along the last axis; a combination that omits them gets 0."""
    orders, zero = np.full(statistics.shape[-1], size), np.zeros(statistics.shape[:-1])
    values = [
        c.value(statistics, evidence, orders, zero) if size <= (c.cap or size) else zero
        for c in combinations
    ]
    return np.stack(values, axis=-1)
