"""The δ at which a test reaches a given power."""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from ..families import Family
from .limits import Limit
from .optimal import certainty_message

# The relative error of δ: that of the powers themselves, for B and T.
_TOLERANCE = 1e-7


def delta_for_power(limit: Limit, family: Family, power: float, alpha: float) -> float:
    """Solve for δ > 0, given ``alpha < power < 1`` and a family that the test can detect.

    The formula's sample size is (δ / theta)², under whichever kernel the limit has.
    """
    from scipy.optimize import brentq  # slow to import, and needed only here

    if limit.is_certain(family):
        raise ValueError(
            f"{certainty_message(family)} So local power gives it no sample size; choose another "
            "statistic, such as 'T'."
        )

    @cache
    def shortfall(delta: float) -> float:
        return power - float(limit.power(family, np.array([delta]), alpha)[0] if delta else alpha)

    # Start where the parabola at δ = 0 has doubled the level.
    low, high = 0.0, math.sqrt(alpha / limit.curvature(family, alpha))
    while shortfall(high) > 0:
        low, high = high, 2 * high
    return float(brentq(shortfall, low, high, xtol=_TOLERANCE * high / 2))
