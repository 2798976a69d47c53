"""The shift null: each series is rotated by its own offset, which keeps its autocorrelation.

A rotation by a small offset shows some of the data's own lags again. Counting such rotations is
exact, but puts a floor of (2 max_lag + 1) / n under the p-value of M. Dropping them leaves p-values
that look far smaller than so few distinct windows can support. So a *far* copy of each replicate
hides the data's own lags, and:

- M is ranked among the far copies, with the share of the rotations that it stands for added;
- any other combination is ranked among the replicates as they are;
- a value above every far copy gets the p-value of the largest, times an exponential tail that is
  fitted to them, with the fit's own error allowed for.

That tail has no basis if a series is a few bursts: two of them meet by chance, and no far copy
shows what that is like. So each burst beyond the first two may lower a p-value only so far.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ..._algorithms.calculator import WantedStatistics
from ..._combinations import Combination, Maximum
from ..._diagnostics.row_order import episodes
from ..._margins.designs.cross_lags import CrossLags
from ..._types import BoolArray, FloatArray, IntArray
from ..base import PValues
from ..permutation.replicates import Combiner, ResampledNull, Resampling, block_size
from ..permutation.scale import EvidenceScale
from .statistics import Rotations, rotations_of

# The tail is fitted to this share of the far copies, or to this many separate windows if more.
_FITTED_SHARE, _FITTED_WINDOWS = 0.25, 3
# Up to this many bursts, no p-value is below the data's own share; each more divides that by this.
_LONE_BURSTS, _PER_BURST = 2, 10.0
# Far copies within this relative distance are equal but for rounding.
_TIED = 1e-9
# Enough rotations to put pairs of series on roughly one scale; the level does not depend on it.
_PILOT_SIZE = 64
# This many grids, each within a cell of the last, take a bracket to rounding error.
_REFINEMENTS, _GRID_POINTS = 8, 257


@dataclass(frozen=True, kw_only=True)
class ShiftNull(ResampledNull):
    """The replicates, and their ``far`` copies."""

    far: FloatArray
    own_share: float  # the chance that the largest statistic of all rotations is one of the data's
    is_lattice: bool  # whether the statistics take so few values that the data's recurs
    floor: float

    @property
    def smallest_pvalue(self) -> float:
        """Where the fitted tail stops."""
        return self.floor

    def pvalues(self, statistics: FloatArray) -> PValues:
        """Return the p-values; a subset's own is never above its adjusted one."""
        found = super().pvalues(statistics)
        pvalues = np.minimum(
            found.subset_pvalues, self.adjusted_pvalues(statistics, found.evidence)
        )
        return found._replace(subset_pvalues=pvalues, subset_log_pvalues=np.log(pvalues))

    def tail(self, combination: Combination, values: FloatArray) -> FloatArray:
        """Return the chance that the combination reaches each value."""
        far = self._sorted_far[self.combiner.combinations.index(combination)]
        if isinstance(combination, Maximum):
            within, at_top = self._among_far(far, values), self._own_share
        else:
            within = super().tail(combination, values)
            at_top = float(super().tail(combination, np.nextafter(far[-1:], np.inf))[0])
        beyond = at_top * self._fitted_tail(far, np.maximum(values - far[-1], 0.0))
        return np.asarray(np.clip(np.where(values > far[-1], beyond, within), self.floor, 1.0))

    def threshold(self, combination: Combination, alpha: float) -> float:
        """Return the value beyond which the `tail` is at most ``alpha``."""
        grid = np.append(0.0, 4.0 ** np.arange(32))
        for _ in range(_REFINEMENTS):
            kept = int((self.tail(combination, grid) > alpha).sum())
            if kept == len(grid):
                return math.inf
            grid = np.linspace(grid[max(kept - 1, 0)], grid[kept], _GRID_POINTS)
        return float(grid[0])

    @functools.cached_property
    def _sorted_far(self) -> FloatArray:
        return np.sort(self.far.T, axis=1)

    @property
    def _own_share(self) -> float:
        return max(self.own_share, 1 / (1 + len(self.far)))

    def _among_far(self, far: FloatArray, values: FloatArray) -> FloatArray:
        """Rank a maximum. Each large score is in many windows, so its steps are joined by lines."""
        above: FloatArray | IntArray
        if self.is_lattice:
            above = len(far) - np.searchsorted(far, values)
        else:
            passed = np.searchsorted(far, far * (1 + _TIED), side="right")
            above = np.interp(values, far, len(far) - passed, len(far))
        return np.asarray(above / (1 + len(far)) + self._own_share)

    def _fitted_tail(self, far: FloatArray, gaps: FloatArray) -> FloatArray:
        """Return the chance of such gaps above the largest far copy, given that it is passed."""
        windows = 1 / self._own_share - 1  # that do not overlap
        share = min(max(_FITTED_SHARE, _FITTED_WINDOWS / windows), 1.0)
        fitted, count = far[-math.ceil(share * len(far)) :], max(share * windows - 0.5, 1.0)
        # The predictive law of an exponential variable, from ``count`` others and its own start.
        total = share * windows * (fitted - fitted[0]).mean() + fitted[-1] - fitted[0]
        # Values that come in steps can all be equal there: the scale is then that of a step.
        if len(lower := far[far < fitted[0] * (1 - _TIED)]):
            total = max(total, count * (fitted[0] - lower[-1]))
        if total <= _TIED * far[-1]:
            return np.ones(gaps.shape)
        with np.errstate(under="ignore"):
            return np.asarray((1 + gaps / total) ** -count)


@dataclass(frozen=True)
class _Inflated:
    """The scores of statistics that autocorrelation has multiplied by ``factors``."""

    scale: EvidenceScale
    factors: FloatArray

    @property
    def mean(self) -> FloatArray:
        return self.scale.mean * self.factors

    def __call__(self, statistics: FloatArray) -> FloatArray:
        return self.scale(statistics / self.factors)

    def inverse(self, evidence: float) -> FloatArray:
        return self.scale.inverse(evidence) * self.factors


def shift_null(
    wanted: WantedStatistics,
    orders: IntArray,
    observed: FloatArray,
    combiner: Combiner,
    resampling: Resampling,
) -> ShiftNull:
    """Draw the null for the observed arrangement and its row of statistics."""
    design, subsets, rng = cast(CrossLags[Any], wanted.design), wanted.subsets, resampling.rng
    n, runner = design.n, resampling.runner
    if design.n_variables == 2 and n - 1 <= resampling.count:  # take every rotation once
        offsets = np.outer(1 + np.argsort(np.arange(n - 1) * (5**0.5 - 1) / 2 % 1), [0, 1])
    else:
        offsets = rng.integers(n, size=(resampling.count, design.n_variables))
    rotations = rotations_of(wanted, orders, observed, offsets, runner)
    factors = _inflation(wanted, rotations(offsets[:_PILOT_SIZE])[:, :-1], combiner.scale)
    combiner = dataclasses.replace(combiner, scale=_Inflated(combiner.scale, factors))

    thresholds = combiner.lowered(observed)[:-1]
    step = block_size(len(subsets) + n * subsets.d * (subsets.max_order > 2))
    blocks = [offsets[start : start + step] for start in range(0, len(offsets), step)]
    task = functools.partial(_summary, wanted, rotations, combiner, thresholds)
    combined, far, counts = [], [], np.zeros((1, len(subsets)), dtype=np.int64)
    for values, hidden, reached in (runner if subsets.max_order > 2 else runner.local()).map(
        task, blocks, "Rotations"
    ):
        combined.append(values)
        far.append(hidden)
        counts += reached

    largest = np.concatenate(far)[:, combiner.combinations.index(Maximum())]
    low, high = (
        combiner.lowered_evidence(row).max()
        for row in (observed, 3 * observed - 2 * combiner.lowered(observed))
    )
    own_share = float((((2 * design.max_lag + 1) / n) ** (subsets.orders - 1)).mean())
    evidence = combiner.lowered_evidence(observed)
    bursts = _fewest_bursts(wanted, orders, evidence >= min(evidence.max(), largest.max()))
    return ShiftNull(
        combiner,
        np.concatenate(combined),
        lambda _: counts,
        far=np.concatenate(far),
        own_share=own_share,
        is_lattice=bool(((low <= largest) & (largest <= high)).any()),
        floor=max(
            1 / (1 + resampling.count), own_share * _PER_BURST ** min(_LONE_BURSTS - bursts, 0)
        ),
    )


def _fewest_bursts(wanted: WantedStatistics, orders: IntArray, marked: BoolArray) -> float:
    """Return the least number of `episodes` among the series of the marked subsets."""
    design = wanted.design
    margins = {j for subset in itertools.compress(wanted.subsets.members(), marked) for j in subset}
    return min(episodes(design.kernels[j].margin, design.rows(orders, j)[0]) for j in margins)


def _inflation(wanted: WantedStatistics, pilot: FloatArray, scale: EvidenceScale) -> FloatArray:
    """Compare the upper quartile of each set of series, over its lags, with that by permutation."""
    lags, factors = 2 * cast(CrossLags[Any], wanted.design).max_lag + 1, []
    ratios = pilot / np.maximum(
        scale.inverse(math.log(4)), np.maximum(scale.mean, np.finfo(float).tiny)
    )
    for order in range(2, wanted.subsets.max_order + 1):
        own = ratios[:, wanted.subsets.orders == order].reshape(len(pilot), -1, lags ** (order - 1))
        factors.append(np.repeat(np.quantile(own, 0.75, axis=(0, 2)), own.shape[2]))
    return np.maximum(np.concatenate(factors), 1.0)


def _is_own(wanted: WantedStatistics, offsets: IntArray) -> BoolArray:
    """Mark the statistics of each rotation that the data have too."""
    design, marks = cast(CrossLags[Any], wanted.design), []
    sources, starts = design.windows.T
    places = offsets[:, sources] + starts
    for block in wanted.subsets.blocks:
        lags = places[:, block[:, 1:]] - places[:, block[:, :1]]
        marks.append(((lags + design.max_lag) % design.n <= 2 * design.max_lag).all(axis=2))
    return np.concatenate(marks, axis=1)


def _summary(
    wanted: WantedStatistics,
    rotations: Rotations,
    combiner: Combiner,
    thresholds: FloatArray,
    offsets: IntArray,
) -> tuple[FloatArray, FloatArray, IntArray]:
    """Return a block's combinations, those of its far copies, and its counts for the subsets."""
    statistics = rotations(offsets)
    evidence = combiner.scale(statistics[:, :-1])
    reached = (statistics[:, :-1] >= thresholds).sum(axis=0)
    values, own = combiner(statistics, evidence), _is_own(wanted, offsets)
    # Under the null a score has the mean 1.
    statistics[:, :-1] = np.where(own, combiner.scale.mean, statistics[:, :-1])
    return values, combiner(statistics, np.where(own, 1.0, evidence)), reached
