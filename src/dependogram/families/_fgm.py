"""The two Farlie-Gumbel-Morgenstern copulas (Section 3.2 and Remark 3.1), linear in theta."""

from __future__ import annotations

import math

import numpy as np

from .._types import FloatArray
from ._drift import BuiltIn, parabola


class FGM(BuiltIn):
    """Any d - 1 of the variables are independent, so only the full set has a drift."""

    name = "fgm"
    _profiles = staticmethod(parabola)

    def _profile_weights(self, order: int, d: int) -> float:
        return (-1.0) ** d * (order == d)  # so that the drift is the product of u (1 - u)

    def _theta_range(self, d: int) -> tuple[float, float]:
        return -1.0, 1.0

    def _tau(self, theta: float) -> float:
        return 2 * theta / 9

    def _cdf(self, u: FloatArray, theta: float) -> FloatArray:
        return np.asarray(u.prod(axis=1) * (1 + theta * (1 - u).prod(axis=1)))

    def _draw(self, n: int, d: int, theta: float, rng: np.random.Generator) -> FloatArray:
        u = rng.random((n, d))
        u[:, -1] = _linear_quantile(u[:, -1], theta * (1 - 2 * u[:, :-1]).prod(axis=1))
        return u


class SecondFGM(BuiltIn):
    """The form of Remark 3.1, with the drifts of Ali-Mikhail-Haq.

    Its density is 1 + theta * (d - 1 + product of 2 u_j - sum of 2 u_j), and its margins are of
    the same form.
    """

    name = "fgm2"
    _profiles = staticmethod(parabola)

    def _theta_range(self, d: int) -> tuple[float, float]:
        # The density is extreme at corners of the cube: the low end is -1 / (2^d - d - 1).
        return math.ldexp(-1 / (1 - math.ldexp(d + 1, -d)), -d), 1 / (d - 1)

    def _tau(self, theta: float) -> float:
        return 2 * theta / 9

    def _cdf(self, u: FloatArray, theta: float) -> FloatArray:
        product = u.prod(axis=1)
        return np.asarray(product * (1 + theta * (product - 1 + (1 - u).sum(axis=1))))

    def _draw(self, n: int, d: int, theta: float, rng: np.random.Generator) -> FloatArray:
        u = rng.random((n, d))
        product, density = np.ones(n), np.ones(n)  # over the variables drawn so far
        for j in range(d):
            slope = theta * (1 - product)
            u[:, j] = _linear_quantile(u[:, j], slope / density)
            density += slope * (1 - 2 * u[:, j])
            product *= 2 * u[:, j]
        return u


def _linear_quantile(p: FloatArray, slope: FloatArray) -> FloatArray:
    """Return the quantiles of the density 1 + slope * (1 - 2 u) on (0, 1)."""
    root = np.sqrt(np.maximum((1 + slope) ** 2 - 4 * slope * p, 0))
    return np.asarray(2 * p / (1 + slope + root))
