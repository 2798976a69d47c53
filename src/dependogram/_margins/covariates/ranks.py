"""Conditional ranks: estimates of F(X | Z), whose joint law is the partial copula (Bergsma 2011).

If columns are independent given Z, so are any functions of one column and Z each. The estimates
therefore need not be right for a test to be valid. The better they are, the less is left for the
second fit, that of their features, and the more power there is.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._types import FloatArray
from .smoother import Fit, Smoother
from .strata import ranks_within

# A column is left as it is if a value fills this share of it, and more than this many rows. Taking
# a location out would spread those rows in the order of the covariates.
_HEAVY_TIE, _HEAVY_TIE_ROWS = 0.05, 3
# A local spread is at least this share of the mean one: where a column is nearly a function of the
# covariates, dividing by less would magnify the fit's own error.
_SMALLEST_SPREAD = 0.5


def normal_scores(keys: NDArray[Any]) -> FloatArray:
    """Return Φ⁻¹ of the mid-ranks."""
    return np.asarray(special.ndtri(ranks_within(keys, np.zeros(len(keys), dtype=np.int64))))


def is_continuous(keys: NDArray[Any]) -> bool:
    """Say whether an ordered column has ties so light that its location can be taken out."""
    counts = np.unique(keys, return_counts=True)[1]
    return len(counts) > 2 and bool(counts.max() <= max(_HEAVY_TIE * len(keys), _HEAVY_TIE_ROWS))


def standardised(
    scores: FloatArray, smoother: Smoother, location: Fit | None = None
) -> tuple[FloatArray, Fit, Fit]:
    """Take the fitted location and spread out of continuous columns' normal scores.

    The ranks of what is left are the conditional ranks. The two fits are returned as well, of
    which that of the ``location`` may be known already.
    """
    location = location or smoother.fit(scores)
    residuals = scores - location.values
    spread = smoother.fit(np.abs(residuals))
    floors = _SMALLEST_SPREAD * spread.values.mean(axis=1, keepdims=True) + np.finfo(float).tiny
    residuals /= np.maximum(spread.values, floors, out=spread.values)
    return residuals, location, spread
