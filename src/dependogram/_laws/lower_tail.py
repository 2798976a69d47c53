"""How far down a finite sum can stand for an infinite one.

The lower tail at x is governed by the Laplace transform E exp(-s X), at the s that tilts the mean
to x. Merging the small terms changes the tail by the factor by which it changes that transform,
which grows as x falls.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._types import FloatArray
from .terms import Terms

#: With this relative error, a probability has hardly two digits left.
LOWER_TAIL_ERROR = 0.01
# The values of 2 s that are tried, in units of one over the largest weight. The error is nothing
# at the first and gross at the last, and it grows less than tenfold from each to the next.
_TILTS = np.geomspace(0.1, 1e9, 101)
# The third cumulant of a term that stands for many is in doubt by this many times its size. That
# is what a larger basis shows for B, whose other terms move with it.
_DOUBT = 20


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
