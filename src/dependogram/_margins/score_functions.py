"""The score functions a(u) of the score kernels, for tests on data and for their theory."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._types import FloatArray


class ScoreFunction(NamedTuple):
    """An increasing function on (0, 1) with mean 0 and variance 1, and its integral from 0."""

    title: str
    value: Callable[[FloatArray], FloatArray]
    integral: Callable[[FloatArray], FloatArray]


def _line(u: FloatArray) -> FloatArray:
    return np.asarray(12**0.5 * (u - 0.5))


def _line_integral(u: FloatArray) -> FloatArray:
    return np.asarray(3**0.5 * u * (u - 1))


def _quantile(u: FloatArray) -> FloatArray:
    return np.asarray(special.ndtri(u))


def _quantile_integral(u: FloatArray) -> FloatArray:
    return np.asarray(-np.exp(-(special.ndtri(u) ** 2) / 2) / np.sqrt(2 * np.pi))


def _logarithm(u: FloatArray) -> FloatArray:
    return np.asarray(1 + np.log(u))


def _logarithm_integral(u: FloatArray) -> FloatArray:
    return np.asarray(special.xlogy(u, u))


SCORE_FUNCTIONS = {
    "spearman": ScoreFunction("Spearman", _line, _line_integral),
    "normal": ScoreFunction("Normal-scores", _quantile, _quantile_integral),
    "savage": ScoreFunction("Savage", _logarithm, _logarithm_integral),
}
