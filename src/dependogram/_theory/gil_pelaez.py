"""Tails, densities and quantiles of a weighted chi-square, by Gil-Pelaez's formula (Section 5.1).

    P(X > x) = 1/2 + (1 / 2π) ∫ Im{exp(-i x t) φ(t) / t} dt.

The weights here fall from 1, and points are in units of twice the largest weight. The logarithm of
the characteristic function φ is then K(i t), where

    K(s) = sum of  -shape * log(1 - weight * s) + shift * weight * s / (1 - weight * s).

A term's shape is half its degrees of freedom, and its shift half its non-centrality, δ² I_γ² / 2.
With the paper's own weights, exp(-i x t / 2) φ(t / 2) is its exp(i κ) / ζ.

The formula integrates along the imaginary axis, where a small tail is lost beside the 1/2. But by
Cauchy's theorem, ∫ exp(K(s) - s x) ds / (2πi s) is the upper tail along any path that crosses the
real axis between 0 and 1, and minus the lower tail if it crosses below 0. Crossing at the saddle
point takes the size of the tail out as a factor, and leaves an integral of order 1.

The path is a hyperbola that leans to the right, where exp(-s x) dies out even if the
characteristic function does not. Within 45 degrees of the vertical no term of K can make the
integrand grow, so the trapezoidal rule converges geometrically on a path at half that angle.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import expit, ndtri_exp

from .._types import BoolArray, FloatArray, IntArray
from .._warnings import AccuracyWarning, warn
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
# The path's angle to the vertical, far from the real axis.
_LEAN = np.pi / 8
# The rule's error is near exp(-2 pi * _LEAN / _STEP) = 1e-15.
_STEP = 1 / 14
# Nodes are added this many at a time; one batch is enough for a nearly normal law.
_BATCH = 32
# The path grows like exp(t): it is then 1e39 times its first width, enough for df = 1e-30.
_MAX_BATCHES = 40
# The integrand is 1 at the saddle, and is cut where it no longer changes the sum.
_NEGLIGIBLE = 1e-17
# The hyperbola's size, in standard deviations of the integrand's peak and in distances to the
# nearest singularity. Larger ones would bring either inside the strip that the rule relies on.
_PEAK_WIDTHS, _SINGULARITY_DISTANCES = 4.0, 2.0
# The path need only cross near the saddle: a Newton step from this many deviations is ample.
_SADDLE_TOLERANCE = 0.3
# Past this curvature the peak is Gaussian to 1e-12, and rounding would spoil the integral.
_GAUSSIAN_CURVATURE = 1e12
# With this rounding error in its exponent, the integrand is no better than that Gaussian.
_HOPELESS_NOISE = 0.01
# Points times terms in one pass, which keeps the work arrays in cache.
_PASS_SIZE = 1024
_EPSILON = float(np.finfo(float).eps)
# Bisection alone takes the widest bracket we use (1,500) down to rounding in under 70 steps.
_MAX_ROOT_STEPS = 150
# A step this small, relative to the unknown or to 1, is lost in rounding.
_ROUNDING = 4e-16
# At this degree one or two panels cover the bulk of a law.
_DEGREE = 23
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_VALUES_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
# A panel may fail and be split, so it must replace several times as many points as it has nodes.
_FEWEST_POINTS = 3 * _NODES.size
# A Chebyshev expansion has converged when its last terms are this small, which is just above the
# noise of an inversion.
_CHEBYSHEV_TOLERANCE = 1e-12
_LAST_TERMS = 3
# The nodes are rounded to this relative error, which a steep function turns into noise.
_NODE_ROUNDING = 1e-15


class _Inversion(NamedTuple):
    """The tail and the density of a weighted chi-square at each of some points."""

    upper: BoolArray  # whether the point is above the mean
    log_tail: FloatArray  # of the tail on the point's side of the mean
    log_density: FloatArray
    error: FloatArray  # estimated absolute error of log_tail


class _Crossing(NamedTuple):
    """The terms of K, rewritten about the real point c at which the path crosses the axis.

    The variable is z, with s = c + unit * z, so that nothing overflows however far the tail.
    """

    point: FloatArray  # c
    unit: FloatArray  # about the distance from c to the nearest singularity
    gaps: FloatArray  # 1 - weight * c
    rates: FloatArray  # a term is singular at z = 1 / rate
    shifts: FloatArray  # those of the law tilted by exp(c x)
    pole: FloatArray  # 1 / s is singular at z = -1 / pole
    mean: FloatArray  # dK / dz
    variance: FloatArray  # d2K / dz2
    curvature: FloatArray  # the same, with the factor 1 / s of the tail's integrand


def log_probability(terms: Terms, x: FloatArray, upper: bool) -> FloatArray:
    """Return log P(X > x) if ``upper``, and otherwise log P(X <= x)."""
    above = x > terms.cumulant(1) / 2
    log_tail = np.full(x.shape, -np.inf)
    for side in (above & (x < np.inf), ~above & (x > 0)):
        if side.any():
            log_tail[side] = interpolated(lambda y: _invert_anywhere(terms, y).log_tail, x[side])
    return np.where(above == upper, log_tail, log_complement(log_tail))


def log_density(terms: Terms, x: FloatArray) -> FloatArray:
    """Return the logarithm of the density."""
    values = np.full(x.shape, -np.inf)
    inside = (x > 0) & (x < np.inf)
    values[inside] = interpolated(lambda y: _invert_anywhere(terms, y).log_density, x[inside])
    # Near zero the density is a multiple of x ** (total df / 2 - 1).
    if terms.shapes.sum() < 1:
        values[x == 0] = np.inf
    elif terms.shapes.sum() == 1:
        values[x == 0] = -terms.shapes @ np.log(terms.weights) - terms.shifts.sum()
    return values


def quantile(terms: Terms, log_odds: FloatArray) -> FloatArray:
    """Return the points where log(cdf / sf) is ``log_odds``."""
    finite, mean = np.isfinite(log_odds), terms.cumulant(1) / 2
    targets = log_odds[finite]

    def equation(v: FloatArray, rows: IntArray) -> tuple[FloatArray, FloatArray, BoolArray]:
        x = mean * np.exp(v)
        at = _invert_anywhere(terms, x)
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
        points[finite] = mean * np.exp(_solve_increasing(equation, start, low, high))
    return points


def in_standard_units(terms: Terms, x: FloatArray) -> tuple[Terms, FloatArray]:
    """Rescale terms whose largest weight comes first, and points, as `invert` wants them."""
    largest = terms.weights[0]
    return terms._replace(weights=terms.weights / largest), x / (2 * largest)


def invert(terms: Terms, x: FloatArray, mixture: FloatArray | None = None) -> _Inversion:
    """Compute tails and densities at positive points ``x``, with a warning if they are inexact.

    The weights fall from 1, and the non-centralities have a row for each point.

    With ``mixture``, the density is the sum over terms of ``mixture[k]`` times the density that
    the law has with two more degrees of freedom in term k, as in Proposition A.2.
    """
    upper = 2 * x > (terms.df + terms.noncentrality) @ terms.weights
    results = np.empty((3, x.size))
    size = max(1, _PASS_SIZE // terms.weights.size)
    with np.errstate(under="ignore"):
        for side in (True, False):
            rows = np.flatnonzero(upper == side)
            if not rows.size:
                continue
            saddles = _find_saddles(terms.take(rows), x[rows], side)
            for start in range(0, rows.size, size):
                some = rows[start : start + size]
                chosen = terms.take(some)
                crossing = _cross(chosen, saddles[start : start + size], side)
                results[:, some] = _integrate(chosen, x[some], crossing, mixture)
    inversion = _Inversion(upper, results[0], results[1], results[2])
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


def _invert_anywhere(terms: Terms, x: FloatArray) -> _Inversion:
    """Return the log density and log tail at each x, by inverting the characteristic function.

    Where that could overflow, they follow their asymptotic forms: e^(−x), or a power of x near 0.
    """
    safe = np.clip(x, _SMALLEST_POINT, _LARGEST_POINT)
    noncentralities = terms.noncentrality[None].repeat(x.size, axis=0)
    at = invert(Terms(terms.weights, terms.df, noncentralities), safe)
    for row in np.flatnonzero(safe != x):
        if at.upper[row]:
            at.log_tail[row] = at.log_density[row] = -x[row]
        else:
            exponent = safe[row] * np.exp(at.log_density[row] - at.log_tail[row])  # x f(x) / F(x)
            at.log_tail[row] += exponent * np.log(x[row] / safe[row])
            at.log_density[row] += (exponent - 1) * np.log(x[row] / safe[row])
    return at


def _cross(terms: Terms, v: FloatArray, upper: bool) -> _Crossing:
    """Rewrite the terms about c = expit(v) for an upper tail, or c = -exp(-v) for a lower one.

    Working with v keeps both c and 1 - c accurate.
    """
    if upper:
        point, room = expit(v), expit(-v)
        unit = point * room
    else:
        unit = np.exp(-v)
        point, room = -unit, 1 + unit
    gaps = (1 - terms.weights) + room[:, None] * terms.weights
    rates = unit[:, None] * terms.weights / gaps
    shapes, tilted = terms.shapes, terms.noncentrality / gaps
    shifts = tilted / 2
    mean = ((shapes + shifts) * rates).sum(axis=1)
    variance = ((shapes + tilted) * rates**2).sum(axis=1)
    pole = unit / point
    return _Crossing(point, unit, gaps, rates, shifts, pole, mean, variance, variance + pole**2)


def _find_saddles(terms: Terms, x: FloatArray, upper: bool) -> FloatArray:
    """Solve K'(c) = x + 1 / c for the v of `_cross`."""

    def equation(v: FloatArray, rows: IntArray) -> tuple[FloatArray, FloatArray, BoolArray]:
        at = _cross(terms.take(rows), v, upper)
        left, right = at.mean, at.unit * x[rows]
        if upper:
            right = right + at.pole
            slope = at.variance / left + at.pole**2 / right
        else:
            left = left + 1
            slope = (at.variance + 1) / left
        close = np.abs(left - right) < _SADDLE_TOLERANCE * np.sqrt(at.curvature)
        return np.log(left / right), slope, close

    # Start from the saddle of the normal law with the same mean and variance.
    shapes = terms.shapes
    amounts = shapes + terms.shifts
    mean = amounts @ terms.weights
    variance = (shapes + terms.noncentrality) @ terms.weights**2
    distance = np.abs(x - mean)
    normal = (distance + np.hypot(distance, 2 * np.sqrt(variance))) / (2 * variance)
    if upper:
        # K' is at most mean / (1 - c)^2, and at least the first term's share above the mean.
        low = -np.log(np.maximum(1, 2 * mean))
        high = np.log((distance + 1) / shapes[0] + 1)
        start = np.log(normal) - np.log(np.maximum(1 - normal, normal * np.exp(-high)))
    else:
        # |c| K'(c) lies between 0 and the sum of the shapes and shifts.
        high = np.log(x)
        low = high - np.log1p(amounts.sum(axis=1))
        start = -np.log(normal)
    return _solve_increasing(equation, start, low, high)


def _integrate(
    terms: Terms, x: FloatArray, at: _Crossing, mixture: FloatArray | None
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the log tail, the log density and the error, from the hyperbola through ``at``."""
    tilted_mixture = None if mixture is None else mixture / at.gaps
    noise = _EPSILON * (1 + np.abs(at.point) * x)  # in the exponent, K(s) - s x
    wanted = (at.curvature < _GAUSSIAN_CURVATURE) & (noise < _HOPELESS_NOISE)
    tail, density, coarse, magnitude = _trapezoid_sums(terms.shapes, at, x, tilted_mixture, wanted)

    # Halving the step squares the rule's relative error. Where no sum was made, or rounding
    # ruined it, the saddle-point approximation stands in.
    summed = (tail > 0) & (density > 0)
    gaussian = 1 / np.sqrt(2 * np.pi * at.curvature)
    tail = np.where(summed, tail, gaussian)
    peak = 1 if tilted_mixture is None else tilted_mixture.sum(axis=1)
    density = np.where(summed, density, gaussian * peak)
    summing_error = (coarse / tail - 1) ** 2 + noise * magnitude / tail
    error = np.where(summed, summing_error, 1 / at.curvature + noise)

    products = at.point[:, None] * terms.weights
    log_gaps = np.where(products < 0.5, np.log1p(-np.minimum(products, 0.5)), np.log(at.gaps))
    tilts = terms.shifts * (products / at.gaps)
    height = (tilts - terms.shapes * log_gaps).sum(axis=1) - at.point * x
    log_tail = np.minimum(height + np.log(np.abs(at.pole)) + np.log(tail), 0)
    return log_tail, height + np.log(at.unit) + np.log(density), error


def _trapezoid_sums(
    shapes: FloatArray, at: _Crossing, x: FloatArray, mixture: FloatArray | None, wanted: BoolArray
) -> FloatArray:
    """Apply the trapezoidal rule along the path, until the integrands have died out.

    The four rows of the result are the tail, the density, the tail at twice the step (which
    estimates the rule's error), and the tail's integrand in modulus (which estimates the rounding
    error).
    """
    size = np.minimum(_PEAK_WIDTHS / np.sqrt(at.curvature), _SINGULARITY_DISTANCES)
    sums = np.zeros((4, x.size))
    rows = np.flatnonzero(wanted)
    for batch in range(_MAX_BATCHES):
        if not rows.size:
            return sums
        t = _STEP * np.arange(batch * _BATCH, (batch + 1) * _BATCH)
        z = size[rows, None] * (np.sin(_LEAN) * (np.cosh(t) - 1) + 1j * np.cos(_LEAN) * np.sinh(t))
        # dz / (i pi): the lower half of the path is the conjugate of the upper.
        dz = size[rows, None] * (_STEP / np.pi * np.cos(_LEAN + 1j * t) * np.where(t, 1, 0.5))

        # Real arithmetic on 1 - rate * z = (1 - p) - i q is faster, and has an accurate log1p.
        rates = at.rates[rows, None, :]
        p, q = z.real[..., None] * rates, z.imag[..., None] * rates
        excess = p * (p - 2) + q * q
        exponent = -(np.log1p(excess) @ shapes) / 2 + 1j * (np.arctan2(q, 1 - p) @ shapes)
        shifts = at.shifts[rows]
        if shifts.any():
            exponent += z * _sum_of_fractions(shifts * at.rates[rows], p, q, excess)

        density = np.exp(exponent - z * (at.unit * x)[rows, None]) * dz
        tail = density / (1 + at.pole[rows, None] * z)
        alive = np.abs(density[:, -1]) > _NEGLIGIBLE * size[rows]
        if mixture is not None:
            density *= _sum_of_fractions(mixture[rows], p, q, excess)
        sums[:, rows] += (
            tail.real.sum(axis=1),
            density.real.sum(axis=1),
            2 * tail.real[:, ::2].sum(axis=1),
            np.abs(tail).sum(axis=1),
        )
        rows = rows[alive]
    sums[:, rows] = 0
    return sums


def _sum_of_fractions(
    numerators: FloatArray, p: FloatArray, q: FloatArray, excess: FloatArray
) -> np.typing.NDArray[np.complex128]:
    """Sum numerators / (1 - p - i q) over the terms; 1 + excess is the squared modulus."""
    scaled = numerators[:, None, :] / (1 + excess)
    real, imaginary = (np.einsum("xzk,xzk->xz", scaled, factor) for factor in (1 - p, q))
    return np.asarray(real + 1j * imaginary)


def _solve_increasing(
    equation: Callable[[FloatArray, IntArray], tuple[FloatArray, FloatArray, BoolArray]],
    start: FloatArray,
    low: FloatArray,
    high: FloatArray,
) -> FloatArray:
    """Find the roots of increasing functions, each between ``low`` and ``high``.

    ``equation(v, rows)`` returns, for the unsolved equations ``rows``, their values at ``v``,
    their slopes, and whether one last Newton step is enough.
    """
    roots = np.empty_like(start)
    rows: IntArray = np.arange(start.size)
    point, last_move = np.clip(start, low, high), high - low
    for _ in range(_MAX_ROOT_STEPS):
        value, slope, close = equation(point, rows)
        low, high = np.where(value < 0, point, low), np.where(value > 0, point, high)
        with np.errstate(all="ignore"):
            newton = point - value / slope
        trusted = (low <= newton) & (newton <= high) & (np.abs(newton - point) < last_move)
        following = np.where(trusted, newton, np.where(close, point, (low + high) / 2))
        last_move = np.abs(following - point)
        roots[rows] = point = following
        unsolved = ~close & (last_move > _ROUNDING * np.maximum(1, np.abs(point)))
        if not unsolved.any():
            break
        rows = rows[unsolved]
        point, low, high, last_move = (array[unsolved] for array in (point, low, high, last_move))
    return roots


def interpolated(function: Callable[[FloatArray], FloatArray], x: FloatArray) -> FloatArray:
    """Return ``function(x)`` at positive ``x``, from Chebyshev panels in log x where that pays.

    The error is about 1e-12 times the larger of 1 and the value.
    """
    if x.size < _FEWEST_POINTS:
        return function(x)
    points, position = np.unique(x, return_inverse=True)
    return _by_panels(function, points)[position]


def _by_panels(function: Callable[[FloatArray], FloatArray], x: FloatArray) -> FloatArray:
    """Interpolate over the sorted points ``x`` with one polynomial, or else halve their range."""
    if x.size < _FEWEST_POINTS:
        return function(x)
    centre = np.sqrt(x[0]) * np.sqrt(x[-1])
    radius = np.log(x[-1] / centre)
    values = function(centre * np.exp(radius * _NODES))
    coefficients = _VALUES_TO_COEFFICIENTS @ values
    allowed = (
        _CHEBYSHEV_TOLERANCE * max(1, np.abs(values).min())
        + _NODE_ROUNDING * abs(coefficients[1]) / radius
    )
    if np.abs(coefficients[-_LAST_TERMS:]).max() <= allowed:
        return np.asarray(chebyshev.chebval(np.log(x / centre) / radius, coefficients))
    halves = np.split(x, [np.searchsorted(x, centre)])
    return np.concatenate([_by_panels(function, half) for half in halves])
