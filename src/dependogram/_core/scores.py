"""The score functions a(u) of the score kernels, for tests on data and for their theory."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._types import FloatArray


class ScoreFunction(NamedTuple):
    """An increasing function a on (0, 1) with mean 0 and variance 1.

    Its integral from 0 gives a value's score: the mean of a over the ranks that the value covers.
    """

    title: str
    value: Callable[[FloatArray], FloatArray]
    integral: Callable[[FloatArray], FloatArray]


SCORE_FUNCTIONS = {
    "spearman": ScoreFunction(
        "Spearman", value=lambda u: 12**0.5 * (u - 0.5), integral=lambda u: 3**0.5 * u * (u - 1)
    ),
    "normal": ScoreFunction(
        "Normal-scores",
        value=special.ndtri,  # Φ⁻¹(u), whose integral is −φ(Φ⁻¹(u))
        integral=lambda u: -np.exp(-(special.ndtri(u) ** 2) / 2) / np.sqrt(2 * np.pi),
    ),
    "savage": ScoreFunction(
        "Savage", value=lambda u: 1 + np.log(u), integral=lambda u: np.asarray(special.xlogy(u, u))
    ),
}
