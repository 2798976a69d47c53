"""Probabilities, densities and quantiles of a weighted chi-square, over its whole range.

The terms are `Terms.relative` ones, and points are in units of twice the largest weight.

How far down a finite sum can stand for an infinite one.

The lower tail at x is governed by the Laplace transform E exp(-s X), at the s that tilts the mean
to x. Merging the small terms changes the tail by the factor by which it changes that transform,
which grows as x falls.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri_exp

from .._types import BoolArray, FloatArray, IntArray
from .._warnings import AccuracyWarning, warn
from .gil_pelaez import Inversion, invert
from .numerics import interpolated, solve_increasing
from .terms import Terms

# A warning is due when a probability's estimated relative error passes this (in a far tail, its
# logarithm's). The usual error is 1e-13; a law that is narrow beside its mean loses more.
_PROMISED_ACCURACY = 1e-7
# The inversion cannot overflow between these points. Below them the lower tail is a power of x,
# and above them the log of the upper one is linear.
_SMALLEST_POINT, _LARGEST_POINT = 1e-200, 1e150
# Newton's error is squared at each step, so one more step from here reaches rounding.
_QUANTILE_TOLERANCE = 1e-8
_TINY = 1e-320
#: With this relative error, a probability has hardly two digits left.
LOWER_TAIL_ERROR = 0.01
# The values of 2 s that are tried, in units of one over the largest weight. The error is nothing
# at the first and gross at the last, and it grows less than tenfold from each to the next.
_TILTS = np.geomspace(0.1, 1e9, 101)
# The third cumulant of a term that stands for many is in doubt by this many times its size. That
# is what a larger basis shows for B, whose other terms move with it.
_DOUBT = 20


def log_probability(terms: Terms, x: FloatArray, upper: bool) -> FloatArray:
    """Return log P(X > x) if ``upper``, and otherwise log P(X <= x)."""
    above = x > _mean(terms)
    log_tail = np.full(x.shape, -np.inf)
    for side in (above & (x < np.inf), ~above & (x > 0)):
        if side.any():
            log_tail[side] = interpolated(lambda y: _invert(terms, y).log_tail, x[side])
    return np.where(above == upper, log_tail, log_complement(log_tail))


def log_density(terms: Terms, x: FloatArray) -> FloatArray:
    """Return the logarithm of the density."""
    values = np.full(x.shape, -np.inf)
    inside = (x > 0) & (x < np.inf)
    values[inside] = interpolated(lambda y: _invert(terms, y).log_density, x[inside])
    # Near zero the density is a multiple of x ** (total df / 2 - 1).
    if terms.shapes.sum() < 1:
        values[x == 0] = np.inf
    elif terms.shapes.sum() == 1:
        values[x == 0] = -terms.shapes @ np.log(terms.weights) - terms.shifts.sum()
    return values


def quantile(terms: Terms, log_odds: FloatArray) -> FloatArray:
    """Return the points where log(cdf / sf) is ``log_odds``."""
    finite, mean = np.isfinite(log_odds), _mean(terms)
    targets = log_odds[finite]

    def equation(v: FloatArray, rows: IntArray) -> tuple[FloatArray, FloatArray, BoolArray]:
        x = mean * np.exp(v)
        at = _invert(terms, x)
        log_rest = log_complement(at.log_tail)
        odds = np.where(at.upper, 1, -1) * (log_rest - at.log_tail)
        slope = np.exp(np.log(x) + at.log_density - at.log_tail - log_rest)
        # The odds grow exponentially with v = log(x / mean); arcsinh makes that linear.
        miss = np.arcsinh(odds) - np.arcsinh(targets[rows])
        return miss, slope / np.hypot(1, odds), np.abs(miss) < _QUANTILE_TOLERANCE

    points = np.where(log_odds > 0, np.inf, 0.0)
    with np.errstate(under="ignore"):
        log_sf = -np.logaddexp(0, targets)
        spread = terms.cumulant(2) ** 0.5 / (2 * mean)
        deviations = -ndtri_exp(-np.logaddexp(0, np.abs(targets)))
        start = np.sign(targets) * np.log1p(spread * deviations)
        low = np.full(targets.shape, np.log(_TINY) - np.log(min(mean, 1)))
        # Chernoff's bound at s = 1/2, where K is at most the mean.
        high = np.log(2 - 2 * log_sf / mean)
        points[finite] = mean * np.exp(solve_increasing(equation, start, low, high))
    return points


def checked(inversion: Inversion) -> Inversion:
    """Return ``inversion``, with a warning if it is less accurate than promised."""
    worst = (inversion.error / np.maximum(1, -inversion.log_tail)).max(initial=0)
    if not worst <= _PROMISED_ACCURACY:
        warn(
            f"A probability of this weighted chi-square may have a relative error of {worst:.0e}: "
            "its degrees of freedom are too close to 0, or its spread too small beside its mean, "
            "for double precision.",
            AccuracyWarning,
        )
    return inversion


def log_complement(log_p: FloatArray) -> FloatArray:
    """Return log(1 - p), accurately for p near 0 and near 1."""
    log_p = np.minimum(log_p, -_TINY)
    with np.errstate(divide="ignore", under="ignore"):
        return np.where(log_p < -1, np.log1p(-np.exp(log_p)), np.log(-np.expm1(log_p))) + 0.0


def _mean(terms: Terms) -> float:
    """Return the law's mean, in units of twice the largest weight."""
    return float((terms.df + terms.noncentrality) @ terms.weights) / 2


def _invert(terms: Terms, x: FloatArray) -> Inversion:
    """Return the log density and log tail at each x, by inverting the characteristic function.

    Where that could overflow, they follow their asymptotic forms: e^(−x), or a power of x near 0.
    """
    safe = np.clip(x, _SMALLEST_POINT, _LARGEST_POINT)
    noncentralities = terms.noncentrality[None].repeat(x.size, axis=0)
    at = checked(invert(Terms(terms.weights, terms.df, noncentralities), safe))
    for row in np.flatnonzero(safe != x):
        if at.upper[row]:
            at.log_tail[row] = at.log_density[row] = -x[row]
        else:
            exponent = safe[row] * np.exp(at.log_density[row] - at.log_tail[row])  # x f(x) / F(x)
            at.log_tail[row] += exponent * np.log(x[row] / safe[row])
            at.log_density[row] += (exponent - 1) * np.log(x[row] / safe[row])
    return at


def largest_trusted_tilt(merged: Terms, parts: Sequence[Terms]) -> float:
    """Return the largest 2 s at which ``merged`` has the Laplace transform of the ``parts``' sum.

    ``merged`` is the output of `Terms.compressed`. Each part lists its largest terms one by one,
    and then one term with the mean and variance of all the others.
    """
    tilts = _TILTS / merged.weights.max()
    listed = sum(_log_transform(part, tilts) for part in parts)
    third = sum(part.df[-1] * (tilts * part.weights[-1]) ** 3 / 6 for part in parts)
    errors = np.abs(_log_transform(merged, tilts) - listed) + _DOUBT * third
    return float(tilts[np.argmax(errors > LOWER_TAIL_ERROR)])


def tilted_mean(terms: Terms, tilt: float) -> float:
    """Return the mean of the law tilted by exp(-s x), with ``tilt`` = 2 s.

    It is the point whose lower tail depends on the Laplace transform near s.
    """
    gaps = 1 + tilt * terms.weights
    return float(terms.weights / gaps @ (terms.df + terms.noncentrality / gaps))


def _log_transform(terms: Terms, tilts: FloatArray) -> FloatArray:
    """Return log E exp(-s X) for central terms, at each 2 s in ``tilts``."""
    return np.asarray(-np.log1p(np.outer(tilts, terms.weights)) @ terms.shapes)
