"""Random draws from a weighted chi-square."""

from __future__ import annotations

import math
import operator

import numpy as np

from .._types import FloatArray
from ..families._base import MAX_DRAWN_VALUES
from .terms import Terms

# Draws times distinct weights. Each takes some 30 ns, so this many take hours.
_MAX_DRAWN_TERMS = 3 * 10**11


def draw(terms: Terms, size: int | tuple[int, ...] | None, rng: np.random.Generator) -> FloatArray:
    """Draw half the weighted sum, as a sum of gamma variables.

    Half a non-central chi-square is a gamma variable whose shape has a Poisson variable added to
    it.
    """
    total = np.zeros(_check_size(size, terms.weights.size))
    for weight, shape, shift in zip(terms.weights, terms.shapes, terms.shifts, strict=True):
        if shape >= 0.5:  # one normal variable can carry the whole shift
            total += weight * rng.normal(shift**0.5, 0.5**0.5, total.shape) ** 2
            total += weight * rng.standard_gamma(shape - 0.5, total.shape)
        else:
            total += weight * rng.gamma(shape + rng.poisson(shift, total.shape))
    return total


def _check_size(size: int | tuple[int, ...] | None, n_terms: int) -> tuple[int, ...]:
    """Return the shape of a sample, unless it would exhaust memory or take hours."""
    if size is None:
        return ()
    try:
        lengths = tuple(map(operator.index, np.atleast_1d(size)))
    except TypeError:
        raise TypeError(f"size must be an integer or a tuple of them, not {size!r}.") from None
    if min(lengths, default=0) < 0:
        raise ValueError(f"size must not be negative, but is {size}.")
    most = min(MAX_DRAWN_VALUES, _MAX_DRAWN_TERMS // n_terms)
    if math.prod(lengths) > most:
        raise ValueError(
            f"size must be at most {most:,} draws in all for this law, not {size}: more would "
            "exhaust memory or take hours. Draw in batches, or use sf and isf, which are exact."
        )
    return lengths
