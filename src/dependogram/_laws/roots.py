"""Newton's method with a safety bracket, for many equations at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._types import BoolArray, FloatArray, IntArray

# Bisection alone takes the widest bracket we use (1,500) down to rounding in under 70 steps.
_MAX_STEPS = 150
# A step this small, relative to the unknown or to 1, is lost in rounding.
_ROUNDING = 4e-16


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
