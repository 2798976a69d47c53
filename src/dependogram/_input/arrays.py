"""Checks of real numbers and of arrays of them."""

from __future__ import annotations

import numbers

import numpy as np
from numpy.typing import ArrayLike

from .._types import FloatArray


def check_reals(name: str, value: ArrayLike) -> FloatArray:
    """Return a copy of ``value`` as an array of floats without NaN."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; remove or fill them.")
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array of numbers.") from None
    if array.dtype.kind not in "iuf" and not (
        array.dtype == object and all(isinstance(item, numbers.Real) for item in array.flat)
    ):
        raise TypeError(f"{name} must hold real numbers, not values of type {array.dtype}.")
    reals = array.astype(np.float64)
    if np.isnan(reals).any():
        raise ValueError(f"{name} must not be or contain NaN.")
    return reals


def check_finite(name: str, value: ArrayLike) -> FloatArray:
    """Return a copy of ``value`` as an array of finite floats."""
    reals = check_reals(name, value)
    if np.isinf(reals).any():
        raise ValueError(f"{name} must be finite.")
    return reals


def check_number(name: str, value: float) -> float:
    """Return ``value`` as one finite float."""
    reals = check_finite(name, value)
    if reals.ndim:
        raise TypeError(f"{name} must be one number, not an array of shape {reals.shape}.")
    return float(reals)


def check_unit_interval(name: str, value: ArrayLike) -> FloatArray:
    """Return a copy of ``value`` as an array of floats between 0 and 1."""
    reals = check_reals(name, value)
    outside = reals[(reals < 0) | (reals > 1)]
    if outside.size:
        raise ValueError(f"{name} must lie between 0 and 1, but holds {outside[0]}.")
    return reals


def check_points(u: ArrayLike) -> FloatArray:
    """Return ``u`` as points of a unit cube, with the coordinates on the last axis."""
    points = check_unit_interval("u", u)
    if points.ndim == 0 or points.shape[-1] < 2:
        raise ValueError(
            f"u must have at least 2 coordinates on its last axis, but has shape {points.shape}."
        )
    return points


def unwrap(values: FloatArray) -> FloatArray | float:
    """Return a float for an array without axes, as a NumPy function would."""
    return values if np.ndim(values) else float(values)
