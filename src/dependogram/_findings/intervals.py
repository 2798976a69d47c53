"""Confidence intervals for strengths and correlations, from a grouped jackknife.

Each group of rows is left out in turn, and the rest are ranked again. Given covariates, the fit
stays as it is, since a product of two residuals depends on its errors only at second order.

A correlation r gets Student's interval on Fisher's scale, artanh r. The squared strength θ is a
scaled chi-square near independence, so it is first made like a correlation, as r = √(θ + c). A
standard error is never below its value under the null, nor below that of a count of rare rows.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from .._algorithms.engine import use_numba
from .._core.ranks import Margin
from .._designs.base import Design, Part
from .._designs.covariates.conditional import Strata
from .._designs.gaps import ColumnsWithGaps, Gaps
from .._designs.series.given import GivenCrossLags
from .._designs.views import SubsetSample, TimeSeries
from .._null.rotation.series_set import Memory, autocovariances
from .._parallel.runner import Runner
from .._types import BoolArray, FloatArray, IntArray
from .._warnings import AccuracyWarning, warn
from .._words import listed
from .effects import STRENGTH, Effects, centred_features, from_features, strength_of, with_effect
from .outcome import Display

# The groups of rows. A series has fewer, so that each stretch outlasts its memory.
_GROUPS, _STRETCHES = 30, 10
# A stratum of fewer rows than this is left out whole, since its rows are centred on each other.
_SMALL_STRATUM = 10
# See `_rows_lost`. A series loses more for each term of its fit, since its spread is fitted too.
_LOST_IN_SERIES = 0.75
# c is this many null standard deviations of θ, which makes √(θ + c) nearly symmetric.
_SHIFT = 1.13
# An interval needs this many rows, less one for each stratum, and this many in which a variable
# differs from its most frequent value.
_FEWEST_ROWS, _FEWEST_UNUSUAL = 30, 3
# Stretches miss the covariance across their ends. This share of the variance can be made up for.
_MOST_MISSED = 0.2
# Subsets that are fitted or ranked separately are shared between workers in this many tasks.
_TASKS = 32
# Seconds for NumPy to take one row of one subset's statistic, for the choice of an engine.
_SECONDS_PER_ROW = 2e-7
# Why a subset has no interval. The first stands for no reason.
_REASONS = (
    "",
    f"there are fewer than {_FEWEST_ROWS} rows, beyond one for each stratum",
    f"a variable differs from its most frequent value in fewer than {_FEWEST_UNUSUAL} rows",
    "the series remember their past for too much of their length; test their differences",
)
# A message names this many subsets at most.
_MOST_NAMED = 3


def intervals(
    display: Display, positions: IntArray, level: float, effect: str
) -> tuple[FloatArray, FloatArray]:
    """Return the limits for one effect of some subsets, or say why there are none."""
    if display.noun == "lags":
        raise ValueError(
            "No interval is known to hold for a series against its own past, whose memory is both "
            "the effect and the cause of its error. Fit a model of the series instead."
        )
    effects = display.effects
    wanted = np.sort(positions if effect == STRENGTH else positions[positions < display.n_pairs])
    runner, limits = effects.runner(math.inf), np.full((3, len(display.evidence)), np.nan)
    compute = functools.partial(_of_subsets, effects, effect, level)
    if isinstance(effects.design, Gaps) or effects.design.centres_each_subset:
        tasks = np.array_split(wanted, min(_TASKS, max(len(wanted), 1)))
        limits[:, wanted] = np.hstack([*runner.map(compute, tasks, "Intervals")])
    else:
        limits[:, wanted] = compute(wanted, runner)
    low, high, reasons = limits[:, positions]
    refusals = []
    for reason in np.unique(reasons[reasons > 0]).astype(int).tolist():
        refused = positions[reasons == reason]
        labels = listed([f"({display.label(k)})" for k in refused], _MOST_NAMED)
        refusals.append(f"No interval would hold for the {effect} of {labels}: {_REASONS[reason]}.")
    if refusals and np.isnan(low).all():
        raise ValueError(" ".join(refusals))
    if refusals:
        warn(" ".join([*refusals, "Those limits are NaN."]), AccuracyWarning)
    return low, high


def _of_subsets(
    effects: Effects, effect: str, level: float, positions: IntArray, runner: Runner | None = None
) -> FloatArray:
    """Return rows of lower limits, upper limits and `_REASONS`, for increasing positions."""
    limits = np.full((3, len(positions)), np.nan)
    for part in filter(None, (with_effect(effect, part) for part in effects.parts(positions))):
        by_subset = _jackknives(effects, effect, part, runner or Runner())
        for k, jackknife in zip(np.searchsorted(positions, part.positions), by_subset, strict=True):
            limits[:, k] = _limits(*jackknife, _rows_lost(part.design), level)
    return limits


def _rows_lost(design: Design[Any]) -> float:
    """Return k, such that estimating the conditional ranks may weaken an effect by a share k / n.

    Their errors act as noise in each variable. The jackknife does not see that bias, which matters
    where dependence is strong, so the limit farther from 0 allows for it. In simulations k grows by
    one for each covariate, and by half for each degree of freedom and each stratum ranked alone.
    """
    if isinstance(design, GivenCrossLags):
        return _LOST_IN_SERIES * design.n_fitted
    if not isinstance(design, Strata):
        return 0.0
    rows = max(np.count_nonzero(np.bincount(design.given_strata) >= _SMALL_STRATUM) / 2, 1.0)
    if design.smoother is not None:
        rows += len(design.smoother.covariates.continuous) + design.df.max() / 2
    return float(rows)


def _jackknives(
    effects: Effects, effect: str, part: Part, runner: Runner
) -> Iterator[tuple[SubsetSample, FloatArray, FloatArray]]:
    """Yield each subset's observations, its estimate, and its θ or r without each group."""
    design = effects.design_for(effect, part.design)
    sample_of: Any = functools.partial(design.subset_sample, part.orders)
    samples = map(sample_of, part.subsets.members())
    if design.centres_each_subset:
        for sample in samples:
            terms, values = centred_features(sample)
            others = []
            for kept in _without_each_group(sample):
                strata = None if sample.strata is None else sample.strata[kept]
                rest = SubsetSample(sample.kernels, sample.rows[:, kept], strata)
                centred = [rest.centred(f[:, kept]) for f in values]
                others.append(from_features(effect, rest, terms, centred)[0])
            yield sample, from_features(effect, sample, terms, values), np.array(others)
        return
    if effect == STRENGTH:  # the engine is chosen now, and not halfway through
        use_numba(_GROUPS * _SECONDS_PER_ROW * design.n * len(part.subsets))
    observed = effects.estimates(effect, part, runner)
    masks = _without_each_group(sample_of(next(part.subsets.members())))
    one = functools.partial(_ranked_again, effects, effect, part)
    without = np.array([*runner.map(one, masks, "Intervals")])
    yield from zip(samples, observed, without.T, strict=True)


def _without_each_group(sample: SubsetSample) -> list[BoolArray]:
    """Mark the observations that remain without each group.

    Rows are grouped by lot, since a table may be sorted, and with a fixed seed.
    """
    units = np.arange(sample.n)
    if sample.in_time_order:
        return [units * _STRETCHES // sample.n != k for k in range(_STRETCHES)]
    if (strata := sample.strata) is not None:
        is_small = np.bincount(strata)[strata] < _SMALL_STRATUM
        units = np.unique(np.where(is_small, sample.n + strata, units), return_inverse=True)[1]
    groups = np.random.default_rng(0).permutation(units.max() + 1)[units] % _GROUPS
    return [groups != k for k in range(groups.max() + 1)]


def _ranked_again(effects: Effects, effect: str, part: Part, kept: BoolArray) -> FloatArray:
    """Return θ or r of a part's subsets on some rows, as if the others were gaps."""
    kernels, values = part.design.kernels, np.zeros(len(part.subsets))
    rows = np.stack([part.design.rows(part.orders, j) for j in range(len(kernels))], axis=1)
    design = ColumnsWithGaps(kernels, present=np.tile(kept, (len(kernels), 1)))
    for rest in design.parts(rows, part.subsets):
        values[rest.positions] = effects.estimates(effect, rest, Runner(), is_of_test=False)[:, 0]
    return values


def _limits(
    sample: SubsetSample, estimate: FloatArray, others: FloatArray, lost: float, level: float
) -> tuple[float, float, int]:
    """Return a subset's limits, and the place in `_REASONS` of why it has none."""
    n = sample.n - (1 if sample.strata is None else len(np.unique(sample.strata)))
    margins, inflation = [kernel.margin for kernel in sample.kernels], 1.0
    if n + 1 < _FEWEST_ROWS:
        return math.nan, math.nan, 1
    if min(margin.n - margin.run_lengths.max() for margin in margins) < _FEWEST_UNUSUAL:
        return math.nan, math.nan, 2
    if sample.in_time_order:
        series = TimeSeries(sample.kernels, tuple(sample.rows), 0)
        inflation = Memory.of([autocovariances(series, j) for j in range(len(margins))]).inflation
    if (missed := (inflation - 1 / inflation) / (2 * n / _STRETCHES)) > _MOST_MISSED:
        return math.nan, math.nan, 3
    step = math.prod(sorted(map(_largest_jump, margins))[-2:]) / (2 * n)
    # A series with memory visits its range unevenly, which makes its ranks noisy too.
    widening = 1 + (lost + inflation - 1) / sample.n
    around = functools.partial(_student, step=step, missed=missed, level=level)
    others = np.nan_to_num(others)
    if len(estimate) == 1:  # a correlation
        low, high = around(estimate[0], others, math.sqrt(inflation / (n - 2)))
        return max(min(low, low * widening), -1), min(max(high, high * widening), 1), 0
    excess, null_mean, null_sd = estimate
    # Autocorrelation multiplies the null's spread, and its mean by as much at most.
    shift, bias = _SHIFT * inflation * null_sd, (inflation - 1) * null_mean
    null_error = math.sqrt(shift / (1 + shift)) / (2 * _SHIFT)

    def root(theta: Any) -> Any:
        """Return √(θ + c), scaled to reach 1 when θ does."""
        return np.sqrt(np.maximum(theta + shift, shift / 2) / (1 + shift))

    low = around(root(excess - bias), root(others), null_error)[0]
    high = around(root(excess), root(others), null_error)[1]
    low, high = strength_of(np.maximum([low, high], 0) ** 2 * (1 + shift) - shift)
    return low, min(high * widening, 1), 0


def _student(
    r: float, others: FloatArray, null_error: float, *, step: float, missed: float, level: float
) -> FloatArray:
    """Return Student's interval on Fisher's scale, given r without each group.

    With ties, a row that moves to a neighbouring value can change r by ``step``. Such rows may be
    too rare for the sample to show any, so r has at least the variance of their count. The scale
    ends a step beyond ±1, so that a perfect sample does not claim a perfect population.
    """
    top, df = 1 + step, len(others) - 1
    z = np.arctanh(np.clip(np.append(r, others), -1, 1) / top)
    of_count = step * top**2 / (2 * (top**2 - min(r * r, 1)))
    error = math.sqrt(max(df * z[1:].var() / (1 - missed), null_error**2, of_count))
    margin = error * special.stdtrit(df, (1 + level) / 2)
    return np.clip(top * np.tanh([z[0] - margin, z[0] + margin]), -1, 1)


def _largest_jump(margin: Margin) -> float:
    """Return the largest distance between neighbouring values' standardised mid-ranks."""
    shares = margin.run_lengths / margin.n
    return float((shares[1:] + shares[:-1]).max() / 2 / np.sqrt((1 - (shares**3).sum()) / 12))
