"""Whether rows that share a covariate's value are still alike once a smooth fit is taken out.

They are if the covariate numbers subjects or sites, which a curve in that number cannot follow.
"""

from __future__ import annotations

import numpy as np

from .._types import FloatArray, IntArray

# Residuals are alike if their products within groups add up to this many standard errors. Two
# columns must show it before a note is made, which by chance is rarer than 1 in 1,000.
_STANDARD_ERRORS = 2.5


def are_alike_within(residuals: FloatArray, groups: IntArray) -> bool:
    """Test for a positive intraclass correlation, by the products of residuals in one group."""
    first, second, fourth = (np.bincount(groups, residuals**k) for k in (1, 2, 4))
    variance = 2 * max(float((second**2 - fourth).sum()), 0.0)
    return bool(variance > 0 and (first**2 - second).sum() > _STANDARD_ERRORS * variance**0.5)
