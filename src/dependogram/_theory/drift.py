"""The drift μ_A of Corollary 2.2, and the non-centralities that it gives the limit laws.

Under θ = δ / √n, the Möbius term of a subset A tends to G_A + δ μ_A. `families._drift` computes μ_A
itself. Here it is expanded on the eigenfunctions f_γ of (4.3): I_γ = ∫ μ_A f_γ / √λ_γ.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.scores import SCORE_FUNCTIONS
from ..families import Family
from ..families._custom import MAX_DISTINCT_SUBSETS
from ..families._registry import resolve_family
from ..families._surfaces import MAX_FREQUENCY
from .numerics import bounded_products, sorted_indices
from .terms import Terms

# The drift is listed up to m = MAX_FREQUENCY. What is left of it goes to one weight, this share of
# the last: the mean weight if the terms fall like 1 / m², which is the slowest case.
_LEFTOVER_SHARE = 1 / 3
# A score's mean is found to this share of the drift's size; below it, the two are orthogonal.
_ORTHOGONAL_SHARE = 1e-8


def drift(
    family: str | Family, u: ArrayLike, d: int | None = None, *, subset: Sequence[int] | None = None
) -> Any:
    """Evaluate the drift μ_A: the limit of the Möbius term for A has mean δ μ_A (Corollary 2.2).

    Parameters
    ----------
    family : str or Family
        One of `dependogram.families`, or its name.
    u, d, subset
        As in `families.Family.drift`. ``u`` has shape (..., k), for the k variables in A.

    Returns
    -------
    float or ndarray, shape (...)
        Values of μ_A.

    Notes
    -----
    μ_A is the Möbius transform of the copula's derivative in theta at independence. The corollary
    is that of the reference, and its Section 3 derives the drifts of the built-in families.

    References
    ----------
    Genest, Quessy and Rémillard (2007). Asymptotic local efficiency of Cramér–von Mises tests
    for multivariate independence. *Annals of Statistics* 35, 166–191.

    Examples
    --------
    Clayton's copula moves the pairs only:

    >>> round(dg.drift("clayton", [0.5, 0.5], d=3), 6), dg.drift("clayton", [0.5, 0.5, 0.5])
    (0.120113, 0.0)
    """
    return resolve_family(family).drift(u, d, subset=subset)


def drift_spectrum(family: Family, subset: tuple[int, ...], d: int) -> Terms:
    """Return the non-centralities of Proposition 4.1 at δ = 1, as terms of zero df.

    Each is the sum of I_γ² over the γ whose entries have one product m. Parseval's identity,
    ∫ μ_A² = Σ λ_γ I_γ², gives the total of those that are not listed.
    """
    order, surface = len(subset), family._drift_surface(subset, d)
    if family._exchangeable:
        indices, counts = sorted_indices(order, MAX_FREQUENCY)
    else:
        indices, counts = bounded_products(order, MAX_FREQUENCY), np.ones(1)
    squares = np.bincount(indices.prod(axis=1), counts * surface.sine_coefficients(indices) ** 2)
    squares = np.append(squares[1:], max(surface.squared_norm() - squares.sum(), 0))
    weights = 1 / np.arange(1, MAX_FREQUENCY + 1) ** 2  # λ_γ, in units of π^(−2|A|)
    weights = np.append(weights, _LEFTOVER_SHARE * weights[-1])
    return Terms(weights, 0 * weights, np.pi ** (2 * order) * squares / weights)


@lru_cache(maxsize=2 * MAX_DISTINCT_SUBSETS)
def score_mean(kernel: str, family: Family, subset: tuple[int, ...], d: int) -> float:
    """Return the mean of √n r_A at δ = 1: the integral of ċ times the scores a(u_j), j in A.

    The scores have mean 0, so of ċ only the slope of μ_A counts.
    """
    surface = family._drift_surface(subset, d)
    mean = surface.slope_coefficient(SCORE_FUNCTIONS[kernel].value)
    size = np.pi ** len(subset) * math.sqrt(surface.squared_norm())  # the least norm of that slope
    return mean if abs(mean) > _ORTHOGONAL_SHARE * size else 0.0
