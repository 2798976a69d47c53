"""Conditional ranks: estimates of F(X | Z), whose joint law is the partial copula (Bergsma 2011).

If columns are independent given Z, so are any functions of one column and Z each. The estimates
therefore need not be right for a test to be valid. The better they are, the less is left for the
second fit, that of their features, and the more power there is.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._core.ranks import Margin, sort_column
from ..._types import BoolArray, FloatArray, IntArray
from .smoother import PilotFit, Smoother, explained_by, stratum_slopes
from .strata import DECIMALS, Covariates, means_within, neighbourhoods, ranks_within

# The smoother takes this many of a nominal column's levels, the most frequent, for its pilot fit.
_PILOT_LEVELS = 3
# In placing rows in neighbourhoods, a spread that is 1% larger counts as much as a location that is
# this many hundredths of the mean spread higher.
_SPREAD_WEIGHT = 2.0
# A column is left as it is if a value fills this share of it, and more than this many rows. Taking
# a location out would spread those rows in the order of the covariates.
_HEAVY_TIE, _HEAVY_TIE_ROWS = 0.05, 3
# A local spread is at least this share of the mean one: where a column is nearly a function of the
# covariates, dividing by less would magnify the fit's own error.
_SMALLEST_SPREAD = 0.5
# In a stratum of fewer rows than this, aligned ranks have more power than ranks within it.
_SMALL_STRATUM = 10
# Strata that mostly have fewer rows than this get lines of their own, but no curves.
_STRAIGHTENED_STRATUM = 50
# The scales on which a column may be straight within strata: the g and h of Tukey's family, from
# the normal scores themselves to skewed and heavy-tailed ones.
_SKEWS, _TAILS = np.array([*itertools.product((0, -0.3, 0.3, -0.6, 0.6), (0, 0.1, 0.2, 0.3))]).T


class Conditioned(NamedTuple):
    """Margins of conditional ranks, and how the covariates are taken out of their features."""

    margins: tuple[Margin, ...]
    orders: IntArray  # the observed arrangement, as a batch of one
    strata: IntArray  # within which rows are exchanged: with a smoother, the neighbourhoods
    smoother: Smoother | None  # if any covariate is continuous
    df: FloatArray  # for each margin, the degrees of freedom that its location's fit used up
    residuals: FloatArray  # (pilots, rows): what that fit leaves of the pilots, of variance 1
    owners: IntArray  # the margin of each pilot


def condition(
    margins: Sequence[Margin],
    orders: IntArray,
    covariates: Covariates,
    pilot_fit: PilotFit | None = None,
) -> Conditioned:
    """Replace each column by its ranks given the covariates, where it has the values for that."""
    columns = [margin.ranks[:, rows] for margin, rows in zip(margins, orders[0], strict=True)]
    if len(covariates.continuous):
        return _by_smoothing(margins, columns, covariates, pilot_fit)
    strata, keys, aligned = covariates.strata, [], _is_aligned(margins, covariates.strata)
    for margin, ranks in zip(margins, columns, strict=True):
        pairs = zip(ranks, margin.nominal, strict=True)
        keys.append([x if nominal else _ranked_in(x, strata, aligned) for x, nominal in pairs])
    no_pilots = np.empty((0, len(strata))), np.arange(0)
    return Conditioned(*_joined(margins, keys), strata, None, np.zeros(len(margins)), *no_pilots)


def _is_aligned(margins: Sequence[Margin], strata: IntArray) -> BoolArray:
    """Mark the rows of small strata; none of a series, which is given one spread in them all."""
    return np.asarray((np.bincount(strata)[strata] < _SMALL_STRATUM) & (len(margins) > 1))


def _ranked_in(column: IntArray, strata: IntArray, aligned: BoolArray) -> FloatArray:
    """Rank an ordered column within its strata, unless it has two values or varies in none.

    Centred in a stratum, a binary column is already a multiple of its mid-ranks there. Left as it
    is, it gives the Cochran–Mantel–Haenszel statistic.

    Ranks within two rows keep only the sign of a change. So the ``aligned`` rows are ranked
    together, by their normal scores less their stratum's mean (Hodges and Lehmann 1962). A
    permutation within the strata only moves those ranks, so the test stays exact.
    """
    if ((column == column.min()) | (column == column.max())).all():
        return column.astype(np.float64)
    keys: NDArray[Any] = column
    if aligned.any():
        scores = normal_scores_of(column)[None]
        keys = np.where(aligned, (scores - means_within(scores, strata))[0].round(DECIMALS), keys)
        strata = np.where(aligned, 0, strata + 1)
    ranks = ranks_within(keys, strata)
    return ranks if np.ptp(ranks) else column.astype(np.float64)


def _by_smoothing(
    margins: Sequence[Margin],
    columns: Sequence[IntArray],
    covariates: Covariates,
    pilot_fit: PilotFit | None,
) -> Conditioned:
    """Take the fitted location and spread out of the continuous columns, and rank what is left."""
    keys, pilots, places = [list(ranks) for ranks in columns], [], []
    has_small_strata = np.median(np.bincount(covariates.strata)) < _STRAIGHTENED_STRATUM
    for j, margin in enumerate(margins):
        for k, is_nominal in enumerate(margin.nominal):
            functions = _indicators(keys[j][k]) if is_nominal else [normal_scores_of(keys[j][k])]
            if has_small_strata and not is_nominal and _is_continuous(keys[j][k]):
                functions = [_straightened(functions[0], covariates)]
            pilots += [(x - x.mean()) / (x.std() or 1.0) for x in functions]
            places += [(j, k)] * len(functions)
    scores, owners = np.array(pilots), np.array([j for j, _ in places])
    smoother = Smoother(covariates, scores, pilot_fit)
    location = smoother.pilot_fit
    residuals = scores - location.values
    if _is_aligned(margins, covariates.strata).mean() > 1 / 2:
        # Dividing by a small stratum's own spread would leave little but the residuals' signs.
        pooled = dataclasses.replace(covariates, strata=0 * covariates.strata)
        spread = Smoother(pooled, np.abs(residuals)).pilot_fit.values
    else:
        spread = smoother.fit(np.abs(residuals)).values
    floors = _SMALLEST_SPREAD * spread.mean(axis=1, keepdims=True) + np.finfo(float).tiny
    left = residuals / np.maximum(spread, floors, out=spread)
    for (j, k), values in zip(places, left.round(DECIMALS), strict=True):
        if not margins[j].nominal[k] and _is_continuous(keys[j][k]) and np.ptp(values):
            keys[j][k] = values
    coordinates = covariates.continuous
    if len(coordinates) > 1:
        # Rows that are close in several covariates are few. Rows with like fits serve as well.
        units = np.tile(spread.mean(axis=1, keepdims=True), (2, 1))
        coordinates = np.vstack([location.values, _SPREAD_WEIGHT * spread])
        coordinates /= np.maximum(units, 10.0 ** -(DECIMALS / 2))
    df = np.array([location.df[owners == j].max() for j in range(len(margins))])
    near = neighbourhoods(coordinates, covariates.strata)
    return Conditioned(*_joined(margins, keys), near, smoother, df, residuals, owners)


def _straightened(scores: FloatArray, covariates: Covariates) -> FloatArray:
    """Put normal scores t on the scale on which the strata's own lines fit them best.

    A line in a column's values is a curve in its normal scores. A small stratum has no rows for a
    curve, so columns with the same slopes would share what the lines miss. The scale is the
    likeliest of (exp(g t) − 1) exp(h t² / 2) / g, as in the method of Box and Cox.
    """
    if not len(slopes := stratum_slopes(covariates, scores[None])):
        return scores
    strata, g, h = covariates.strata, _SKEWS[:, None], _TAILS[:, None]
    skewed = scores * special.exprel(g * scores)
    scales = skewed * np.exp(h * scores**2 / 2)
    log_slopes = np.log(np.exp(g * scores) + h * scores * skewed) + h * scores**2 / 2
    squares = ((scales - means_within(scales, strata)) ** 2).sum(axis=1)
    squares -= explained_by(slopes, scales, strata)
    log_spreads = np.log(np.maximum(squares, 10.0**-DECIMALS)) / 2
    return np.asarray(scales[(log_slopes.mean(axis=1) - log_spreads).argmax()])


def _indicators(column: IntArray) -> list[FloatArray]:
    """Mark the rows of a nominal column's first levels, which are its most frequent."""
    levels = np.unique(column)
    return [1.0 * (column == level) for level in levels[: max(len(levels) - 1, 1)][:_PILOT_LEVELS]]


def normal_scores_of(keys: NDArray[Any]) -> FloatArray:
    """Return Φ⁻¹ of the mid-ranks."""
    return np.asarray(special.ndtri(ranks_within(keys)))


def _is_continuous(keys: NDArray[Any]) -> bool:
    """Say whether an ordered column has ties so light that its location can be taken out."""
    counts = np.unique(keys, return_counts=True)[1]
    return len(counts) > 2 and bool(counts.max() <= max(_HEAVY_TIE * len(keys), _HEAVY_TIE_ROWS))


def _joined(
    margins: Sequence[Margin], keys: Sequence[Sequence[FloatArray]]
) -> tuple[tuple[Margin, ...], IntArray]:
    """Make a margin of each group of columns' keys. Equal margins are one object."""
    seen: dict[Hashable, Margin] = {}
    made = []
    for margin, group in zip(margins, keys, strict=True):
        columns, order = [sort_column(column) for column in group], [0]
        if len(columns) > 1:
            # A group's features are cut and made orthogonal in the order of its columns. So that
            # order comes from a moment of their ranks, which no permutation of the rows changes.
            ranks = np.array([ordered[places] for ordered, places in columns], dtype=np.float64)
            order = np.argsort(ranks**2 @ ranks.sum(axis=0)).tolist()
        nominal = tuple(margin.nominal[k] for k in order)
        made.append(Margin.from_columns([columns[k] for k in order], nominal))
    orders = np.array([[places for _, places in made]], dtype=np.int32)
    return tuple(seen.setdefault(margin.key, margin) for margin, _ in made), orders
