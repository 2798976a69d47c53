"""The equicorrelated Gaussian copula (Section 3.1)."""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from .._types import FloatArray
from ._base import INSIDE
from ._drift import BuiltIn

# The trapezoidal rule against a normal density. Its integrands are entire and at most about
# sqrt(d) times as steep as that density, so it is exact to rounding up to d = 100.
_STEP = 1 / 16
_NODES = np.arange(-9, 9 + _STEP, _STEP)
_WEIGHTS = _STEP * np.exp(-(_NODES**2) / 2) / np.sqrt(2 * np.pi)

# A negative correlation is integrated along a ray, by the same rule in the logarithm of the
# distance. Past exp(9) rounding would swamp the integrand, and its mass is under 1e-9.
_RAY_ANGLE = np.pi / 8
_LOG_DISTANCES = np.arange(-4, 9, _STEP / 2)
_DISTANCES = np.exp(_LOG_DISTANCES - np.exp(-_LOG_DISTANCES))
_DISTANCE_WEIGHTS = _STEP / 2 * _DISTANCES * (1 + np.exp(-_LOG_DISTANCES))


class Gaussian(BuiltIn):
    """Normal variables with one correlation theta; only pairs have a drift."""

    name = "gaussian"
    _only_pairs = True

    @staticmethod
    def _profiles(u: FloatArray) -> FloatArray:
        return np.asarray(np.exp(-(ndtri(u) ** 2) / 2) / np.sqrt(2 * np.pi))[:, None]

    def _theta_range(self, d: int) -> tuple[float, float]:
        return -1 / (d - 1), 1.0

    def _tau(self, theta: float) -> float:
        return float(2 * np.arcsin(theta) / np.pi)

    def _cdf(self, u: FloatArray, theta: float) -> FloatArray:
        x = ndtri(np.clip(u, *INSIDE))
        if theta > 0:
            return _positive_cdf(x, theta)
        if u.shape[1] == 2:
            return np.asarray(u[:, 0] - _positive_cdf(x * [1, -1], -theta))
        return np.array([_negative_cdf(point, theta) for point in x])

    def _draw(self, n: int, d: int, theta: float, rng: np.random.Generator) -> FloatArray:
        noise = rng.standard_normal((n, d))
        mean = noise.mean(axis=1, keepdims=True)
        along, across = np.sqrt(max(0, 1 + (d - 1) * theta)), np.sqrt(1 - theta)
        return np.asarray(ndtr(along * mean + across * (noise - mean)))


def _positive_cdf(x: FloatArray, theta: float) -> FloatArray:
    """Return the normal distribution function for a positive correlation, by one integral.

    With X_j = √theta Z + √(1 - theta) e_j, it is taken over whichever of Z and e_j has the smaller
    factor, so that the integrand is smooth.
    """
    common, specific = np.sqrt(theta), np.sqrt(1 - theta)
    if specific == 0:
        return np.asarray(ndtr(x.min(axis=1)))
    total = np.zeros(len(x))
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        if common <= specific:
            total += weight * ndtr((x - common * node) / specific).prod(axis=1)
            continue
        for j in range(x.shape[1]):  # the variable that bounds Z most tightly, with e_j = node
            others = ndtr(node + (np.delete(x, j, axis=1) - x[:, [j]]) / specific).prod(axis=1)
            total += weight * ndtr((x[:, j] - specific * node) / common) * others
    return total


def _negative_cdf(x: FloatArray, theta: float) -> float:
    """Integrate over the common variable Z, whose factor is now imaginary.

    Near the lowest theta the integrand oscillates for long on the real axis, so the path is
    turned to the side where the oscillation becomes decay.
    """
    direction = np.exp(1j * _RAY_ANGLE * np.tanh(x.sum() / x.size**0.5))
    z = direction * _DISTANCES
    standardised = (x - 1j * np.sqrt(-theta) * z[:, None]) / np.sqrt(1 - theta)
    integrand = np.exp(log_ndtr(standardised).sum(axis=1) - z**2 / 2)
    return float(np.sqrt(2 / np.pi) * (direction * integrand).real @ _DISTANCE_WEIGHTS)
