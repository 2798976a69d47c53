"""The drift μ_A = M_A(Ċ) of Corollary 2.2, and its closed forms in Section 3.

Ċ is the copula's derivative in theta at independence. Every built-in drift is a mixture of products
Π h(u_j) over j in A, as in equation (4.4), and such an h is called a *profile*:

    family                      profile h(u)          weight
    Gaussian (Section 3.1)      φ{Φ⁻¹(u)}             1 for pairs
    FGM (Section 3.2)           u (u − 1)             (−1)^d for the set of all d variables
    Frank (Example 3.1)         u (u − 1)             1/2, and 1 for those of Remark 3.1
    Clayton (Example 3.2)       u log u               1 for pairs, and −1 for Gumbel-Barnett
    Gumbel (Example 3.3)        u^(1 + t) − u         dt / t², for t > 0

FGM's drift is thus Π u (1 − u). The paper prints a further factor (−1)^d, which is an error.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from itertools import product

import numpy as np

from .._types import FloatArray
from ._base import INSIDE, Family
from ._surfaces import ProductMixture


def drift_at(derivative: Callable[[FloatArray], FloatArray], u: FloatArray) -> FloatArray:
    """Return μ_A(u) = Σ over B ⊂ A of (−1)^|A − B| Ċ(u^B) Π over A − B of u_j (Corollary 2.2).

    The rows of ``u`` hold the coordinates in A, and u^B has 1 outside B. Ċ(u^B) is 0 if |B| < 2.
    """
    total = np.zeros(len(u))
    for kept in product((False, True), repeat=u.shape[1]):
        if sum(kept) > 1:
            total += np.where(kept, 1, -u).prod(axis=1) * derivative(np.where(kept, u, 1))
    return total


def drift_on_grid(values: FloatArray, axis: FloatArray) -> FloatArray:
    """Return μ_A on a grid, from the values of Ċ on that grid with 1 added to each axis.

    The Möbius operator of Corollary 2.2 acts on one axis at a time, as f(u) − u f(1).
    """
    for _ in range(values.ndim):
        values = np.moveaxis(values[..., :-1] - axis * values[..., -1:], -1, 0)
    return values


def archimedean_derivative(
    generator_derivative: Callable[[FloatArray], FloatArray], u: FloatArray
) -> FloatArray:
    """Return Ċ(u) = Π u_j {f(Π u_j) − Σ f(u_j)}, where f is the generator's derivative: (3.1)."""
    independence = u.prod(axis=1)
    t = np.clip(np.column_stack([independence, u]), *INSIDE)
    values = generator_derivative(t.ravel()).reshape(t.shape)
    return np.asarray(independence * (values[:, 0] - values[:, 1:].sum(axis=1)))


class BuiltIn(Family):
    """A family with μ_A(u) = sum over profiles h of weight * product over A of h(u_j)."""

    # The weight of each profile, and whether only the pairs have a drift.
    _weights: FloatArray | float = 1.0
    _only_pairs = False

    @staticmethod
    @abstractmethod
    def _profiles(u: FloatArray) -> FloatArray:
        """Return the profiles at the points ``u``, one column each."""

    def _profile_weights(self, order: int, d: int) -> FloatArray | float:
        """Return the profiles' weights in the drift of ``order`` variables out of ``d``."""
        return 0.0 if self._only_pairs and order > 2 else self._weights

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
        weights = np.zeros((orders.stop, np.size(self._weights)))
        for order in orders:
            weights[order] = self._profile_weights(order, d)
        return ProductMixture(self._profiles, weights)
