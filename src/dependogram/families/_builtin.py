"""What the built-in families share: each drift is a mixture of products, as in equation (4.4).

A *profile* is a function h of one variable, whose product over the coordinates is such a term.
"""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from .._types import FloatArray
from ._base import INSIDE, Family
from ._surfaces import ProductMixture


class BuiltIn(Family):
    """A family with μ_A(u) = sum over profiles h of weight * product over A of h(u_j)."""

    @staticmethod
    @abstractmethod
    def _profiles(u: FloatArray) -> FloatArray:
        """Return the profiles at the points ``u``, one column each."""

    @abstractmethod
    def _profile_weights(self, order: int, d: int) -> FloatArray | float:
        """Return the profiles' weights in the drift of ``order`` variables out of ``d``."""

    @abstractmethod
    def _draw(self, n: int, d: int, theta: float, rng: np.random.Generator) -> FloatArray:
        """Sample at a theta other than 0."""

    def _sample(self, n: int, d: int, theta: float, rng: np.random.Generator) -> FloatArray:
        return np.clip(self._draw(n, d, theta, rng) if theta else rng.random((n, d)), *INSIDE)

    def _derivative(self, u: FloatArray) -> FloatArray:
        return self._derivative_surface(u.shape[1])(u)

    def _drift(self, u: FloatArray, subset: tuple[int, ...], d: int) -> FloatArray:
        return self._drift_surface(subset, d)(u)

    def _derivative_surface(self, d: int) -> ProductMixture:
        return self._mixture(range(2, d + 1), d)

    def _drift_surface(self, subset: tuple[int, ...], d: int) -> ProductMixture:
        return self._mixture(range(len(subset), len(subset) + 1), d)

    def _drift_information(self, subset: tuple[int, ...], d: int) -> float:
        return self._drift_surface(subset, d).squared_slope_norm()

    def _mixture(self, orders: range, d: int) -> ProductMixture:
        """Return the sum of the Möbius terms of Ċ over the subsets of these sizes."""
        weights = np.zeros((orders.stop, np.size(self._profile_weights(2, d))))
        for order in orders:
            weights[order] = self._profile_weights(order, d)
        return ProductMixture(self._profiles, weights)


def parabola(u: FloatArray) -> FloatArray:
    """Return u (u - 1), the profile of Example 3.1."""
    return (u * (u - 1))[:, None]


def u_log_u(u: FloatArray) -> FloatArray:
    """Return u log u, the profile of Example 3.2."""
    return np.asarray(u * np.log(u))[:, None]
