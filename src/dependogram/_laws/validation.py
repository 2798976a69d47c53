"""Checks of what a user gives to a weighted chi-square."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._input.arrays import check_finite
from .._input.options import check_rng
from .._types import Seed
from .terms import Terms

# The inversion cannot overflow if the degrees of freedom and non-centralities stay within these.
_SMALLEST_DF, _LARGEST_DF = 1e-30, 1e50
# A computed eigenvalue is off by up to the matrix's size times 1e-16 of the largest. A negative
# term below this share of the largest weight is such an error, in any matrix that fits in memory.
_ROUNDING_SHARE = 1e-10


def check_terms(weights: ArrayLike, df: ArrayLike, noncentrality: ArrayLike) -> Terms:
    """Return the terms in their order, with 0 for a weight that rounding made negative."""
    given = {"weights": weights, "df": df, "noncentrality": noncentrality}
    arrays = [np.atleast_1d(check_finite(name, value)) for name, value in given.items()]
    sizes = {array.size for array in arrays} - {1}
    if len(sizes) > 1 or 0 in sizes or any(array.ndim > 1 for array in arrays):
        raise ValueError(
            "weights, df and noncentrality must be numbers or non-empty vectors of one length, "
            f"but have shapes {', '.join(str(array.shape) for array in arrays)}."
        )
    for name, array in zip(("df", "noncentrality"), arrays[1:], strict=True):
        if array.min() < 0 or array.max() > _LARGEST_DF:
            raise ValueError(f"{name} must not be negative, nor larger than {_LARGEST_DF:g}.")
    terms = Terms(*(array.copy() for array in np.broadcast_arrays(*arrays)))
    largest = terms.weights.max()
    if largest <= 0:
        raise ValueError(f"At least one weight must be positive, but the largest is {largest}.")
    with np.errstate(under="ignore"):
        rounding = _ROUNDING_SHARE * largest / np.maximum(1, terms.df + terms.noncentrality)
    if (negative := terms.weights[terms.weights < -rounding]).size:
        raise ValueError(
            f"weights must be positive or 0, but one is {negative.min()}, which is more than "
            "rounding. If it stands for 0, pass np.maximum(weights, 0)."
        )
    if terms.df[terms.weights == largest].sum() < _SMALLEST_DF:
        raise ValueError(f"df must be positive (at least {_SMALLEST_DF:g}) for the largest weight.")
    return Terms(np.maximum(terms.weights, 0), terms.df, terms.noncentrality)


def check_source(rng: Seed, random_state: Seed | np.random.RandomState) -> np.random.Generator:
    """Return the generator that ``rng``, or SciPy's name ``random_state``, asks for."""
    if random_state is None:
        return check_rng(rng)
    if rng is not None:
        raise TypeError("rng and random_state are two names for one option; give only one.")
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(np.frombuffer(random_state.bytes(16), np.uint32))
    return check_rng(random_state)
