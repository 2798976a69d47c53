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


def _line(u: FloatArray) -> FloatArray:
    """Return Spearman's score, √12 (u − ½)."""
    return np.asarray(12**0.5 * (u - 0.5))


def _line_integral(u: FloatArray) -> FloatArray:
    """Integrate Spearman's score from 0 to u."""
    return np.asarray(3**0.5 * u * (u - 1))


def _quantile(u: FloatArray) -> FloatArray:
    """Return the normal score, Φ⁻¹(u)."""
    return np.asarray(special.ndtri(u))


def _quantile_integral(u: FloatArray) -> FloatArray:
    """Integrate the normal score from 0 to u, which gives −φ(Φ⁻¹(u))."""
    return np.asarray(-np.exp(-(special.ndtri(u) ** 2) / 2) / np.sqrt(2 * np.pi))


def _logarithm(u: FloatArray) -> FloatArray:
    """Return Savage's score, 1 + log u."""
    return np.asarray(1 + np.log(u))


def _logarithm_integral(u: FloatArray) -> FloatArray:
    """Integrate Savage's score from 0 to u, which gives u log u."""
    return np.asarray(special.xlogy(u, u))


SCORE_FUNCTIONS = {
    "spearman": ScoreFunction("Spearman", _line, _line_integral),
    "normal": ScoreFunction("Normal-scores", _quantile, _quantile_integral),
    "savage": ScoreFunction("Savage", _logarithm, _logarithm_integral),
}
