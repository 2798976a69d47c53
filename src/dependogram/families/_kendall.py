"""Kendall's tau of a copula of two variables, and the theta that gives a tau."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._types import FloatArray

# Cells on each axis of the finest grid. The error is then under 1e-6 up to a tau of 0.8.
_CELLS = 256
# The search for theta goes out from independence through these sizes, as a user's cdf may hold
# only near it. At the last, the tau of an unbounded family is 1 to rounding.
_SEARCHED_SIZES = [2.0**power for power in range(-4, 61)]
# A tau this close to that at an end of the range is taken to be it.
_END_ROUNDING = 1e-13
# No smaller theta differs from independence. Bisection alone would reach it in under 200 steps.
_THETA_TOLERANCE, _MAX_STEPS = 1e-20, 200


def tau_by_quadrature(copula: Callable[[FloatArray], FloatArray]) -> tuple[float, float]:
    """Return 4 E C(U, V) - 1, and an estimate of its error.

    A copula that is spread evenly over each cell of a grid has a tau in closed form, whose error
    goes as the square of the step. Extrapolation removes that term.
    """
    axis = np.sin(np.linspace(0, np.pi / 2, _CELLS + 1)) ** 2  # finer in the corners
    values = np.outer(axis, axis)  # right on the boundary, for every copula
    inside = np.stack(np.meshgrid(axis[1:-1], axis[1:-1], indexing="ij"), axis=-1)
    values[1:-1, 1:-1] = copula(inside.reshape(-1, 2)).reshape(inside.shape[:2])
    fine, middle, coarse = (_checkerboard_tau(values[::step, ::step]) for step in (1, 2, 4))
    best, second = (4 * fine - middle) / 3, (4 * middle - coarse) / 3
    return min(max(best, -1.0), 1.0), abs(best - second)


def _checkerboard_tau(values: FloatArray) -> float:
    """Return the tau of the copula that has these values on a grid and is even in each cell."""
    masses = np.diff(np.diff(values, axis=0), axis=1)
    corners = values[:-1, :-1] + values[:-1, 1:] + values[1:, :-1] + values[1:, 1:]
    return float((masses * corners).sum() - 1)


def solve_for_theta(
    tau: Callable[[float], float],
    target: float,
    ends: tuple[float, float],
    upper_end_included: bool,
    name: str,
) -> float:
    """Invert ``tau``, which rises or falls through 0 at independence, between the ``ends``."""
    from scipy.optimize import brentq  # slow to import, and needed only here

    if abs(target) > 1:
        raise ValueError(f"tau must lie between -1 and 1, not {target}.")
    if target == 0:
        return 0.0
    furthest = 0.0
    for end, included in ((ends[1], upper_end_included), (ends[0], True)):
        near, end = 0.0, end if included else math.nextafter(end, 0)
        for size in _SEARCHED_SIZES if end else ():
            far = math.copysign(min(size, abs(end)), end)
            value = tau(far)
            if (value > 0) != (target > 0):
                break
            furthest = max(furthest, value, key=abs)
            if far == end and included and abs(value - target) <= _END_ROUNDING:
                return end
            if abs(target) <= abs(value) and abs(target) < 1:
                return float(
                    brentq(
                        lambda theta: tau(theta) - target,
                        near,
                        far,
                        xtol=_THETA_TOLERANCE,
                        maxiter=_MAX_STEPS,
                    )
                )
            if far == end:
                break
            near = far
    verb = "only tends to" if abs(furthest) > 1 - _END_ROUNDING else "stops at"
    raise ValueError(
        f"No theta gives tau = {target} in the family {name!r}: on that side of 0, its tau "
        f"{verb} {furthest:.6g}. Choose a weaker tau, or another family."
    )
