"""The limit law of B_A, the statistic of one subset (Proposition 4.1)."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .._types import FloatArray, IntArray
from ..families import Family
from ..families._surfaces import MAX_FREQUENCY
from .indices import bounded_products, count_orderings
from .terms import Terms

# The weights λ_γ = π^(-2k) / m² are listed up to this product m of the indices, and the rest are
# one term with their mean and variance. That leaves an error near 1e-13 in the third cumulant.
_LISTED_PRODUCTS = 4096
# The drift is listed up to m = MAX_FREQUENCY. What is left of it goes to one weight, this share of
# the last: the mean weight if the terms fall like 1 / m², which is the slowest case.
_LEFTOVER_SHARE = 1 / 3


@lru_cache(maxsize=256)
def subset_spectrum(family: Family | None, subset: tuple[int, ...], d: int) -> Terms:
    """Return the spectrum of π^(2k) B_A, whose weights are 1 / m², for a subset of size k."""
    null = listed_subset_spectrum(len(subset))
    if family is None:
        return null.compressed()
    return Terms.sum([null, _drift_spectrum(family, subset, d)]).compressed()


@lru_cache(maxsize=16)
def listed_subset_spectrum(order: int) -> Terms:
    """Return the null terms of a subset of this size: one for each product m, then the rest."""
    indices, counts = _sorted_indices(order, _LISTED_PRODUCTS)
    df = np.bincount(indices.prod(axis=1), counts)[1:]
    weights = 1 / np.arange(1, _LISTED_PRODUCTS + 1) ** 2
    mean_left = (np.pi**2 / 6) ** order - df @ weights
    squares_left = (np.pi**4 / 90) ** order - (df * weights**2)[::-1].sum()
    weights = np.append(weights, squares_left / mean_left)
    return Terms(weights, np.append(df, mean_left**2 / squares_left), 0 * weights)


def _drift_spectrum(family: Family, subset: tuple[int, ...], d: int) -> Terms:
    """Return the non-centralities that a family adds to a subset's law, as terms of zero df.

    Each is the sum of I_γ² over the γ with one product m. Parseval's identity gives the total of
    those that are not listed.
    """
    order, surface = len(subset), family._drift_surface(subset, d)
    if family._exchangeable:
        indices, counts = _sorted_indices(order, MAX_FREQUENCY)
    else:
        indices, counts = bounded_products(order, MAX_FREQUENCY), np.ones(1)
    squares = np.bincount(indices.prod(axis=1), counts * surface.sine_coefficients(indices) ** 2)
    squares = np.append(squares[1:], max(surface.squared_norm() - squares.sum(), 0))
    weights = 1 / np.arange(1, MAX_FREQUENCY + 1) ** 2
    weights = np.append(weights, _LEFTOVER_SHARE * weights[-1])
    return Terms(weights, 0 * weights, np.pi ** (2 * order) * squares / weights)


def _sorted_indices(order: int, bound: int) -> tuple[IntArray, FloatArray]:
    """List the γ with a product within the bound up to their order, and count their orderings."""
    indices = bounded_products(order, bound, sort=True)
    return indices, count_orderings(indices)
