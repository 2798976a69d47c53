"""Numerical tools: many roots at once, Chebyshev interpolation, and lists of multi-indices."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import factorial

from .._types import BoolArray, FloatArray, IntArray

# Bisection alone takes the widest bracket we use (1,500) down to rounding in under 70 steps.
_MAX_STEPS = 150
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
_TOLERANCE = 1e-12
_LAST_TERMS = 3
# The nodes are rounded to this relative error, which a steep function turns into noise.
_NODE_ROUNDING = 1e-15


def solve_increasing(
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
    for _ in range(_MAX_STEPS):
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
        _TOLERANCE * max(1, np.abs(values).min()) + _NODE_ROUNDING * abs(coefficients[1]) / radius
    )
    if np.abs(coefficients[-_LAST_TERMS:]).max() <= allowed:
        return np.asarray(chebyshev.chebval(np.log(x / centre) / radius, coefficients))
    halves = np.split(x, [np.searchsorted(x, centre)])
    return np.concatenate([_by_panels(function, half) for half in halves])


def bounded_products(length: int, bound: int, *, step: int = 1, sort: bool = False) -> IntArray:
    """List the rows with entries among 1, 1 + step, ... and a product of at most ``bound``.

    With ``sort``, only the rows whose entries never rise are listed.
    """
    rows = np.ones((1, 0), dtype=np.int64)
    for _ in range(length):
        largest = bound // rows.prod(axis=1)
        if sort:
            largest = np.minimum(largest, rows.min(axis=1, initial=bound))
        counts = (largest - 1) // step + 1
        ranks = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        rows = np.column_stack([np.repeat(rows, counts, axis=0), 1 + step * ranks])
    return rows


def sorted_indices(length: int, bound: int) -> tuple[IntArray, FloatArray]:
    """List the sorted rows of `bounded_products`, and count the distinct orderings of each."""
    rows = bounded_products(length, bound, sort=True)
    counts = np.full(len(rows), float(factorial(length, exact=True)))
    run = np.ones(len(rows))
    for j in range(1, length):
        run = np.where(rows[:, j] == rows[:, j - 1], run + 1, 1)
        counts /= run
    return rows, counts
