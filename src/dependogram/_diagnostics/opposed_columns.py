"""Columns of a group that run against the others, as reverse-coded items of a questionnaire do.

A group's Cramér–von Mises kernel compares the events "every column is below its threshold". If some
columns rise as the others fall, those events are rare, and the statistic sees little of what the
columns have in common.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from .._linalg import eigenpairs, product
from .._types import BoolArray, IntArray

# This many rows give a correlation to about 0.02.
_ENOUGH_ROWS = 2000
# The chance that each of the two tests below is passed by columns that are not opposed.
_FALSE_ALARM = 0.005
# Reversing a column whose correlation with the others is weaker than this gains little power.
_HARMLESS = 0.2


def find_opposed(ranks: IntArray) -> BoolArray:
    """Mark the columns, which are the rows of ``ranks``, that clearly run against the others.

    The columns must be correlated, by the chi-square test of the sum of their squared rank
    correlations. The signs of the first principal component then part them in two. A column of the
    lighter part is marked if it has a significant negative correlation with the other part's sum.
    """
    x = ranks[:, :: math.ceil(ranks.shape[1] / _ENOUGH_ROWS)].astype(np.float64)
    x -= x.mean(axis=1, keepdims=True)
    x /= np.maximum(np.linalg.norm(x, axis=1, keepdims=True), np.finfo(float).tiny)
    (width, n), correlations = x.shape, product(x, x.T)
    squares = correlations[np.triu_indices(width, 1)] ** 2
    if width < 2 or special.chdtrc(len(squares), (n - 1) * squares.sum()) > _FALSE_ALARM:
        return np.zeros(width, dtype=bool)
    loadings = eigenpairs(correlations)[1][:, -1]
    # The first column decides between two parts of equal weight, such as those of a pair.
    main = loadings * np.sign(loadings.sum().round(9) or loadings[0]) > 0
    with_main = correlations[:, main].sum(axis=1) / np.sqrt(correlations[main][:, main].sum())
    limit = max(_HARMLESS, -special.ndtri(_FALSE_ALARM / width) / np.sqrt(n - 1))
    return np.asarray(~main & (with_main < -limit))
