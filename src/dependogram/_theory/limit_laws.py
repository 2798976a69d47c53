"""The limit laws of B_A (Proposition 4.1) and of B (equation (4.1)), when θ = δ / √n.

Both are sums Σ λ_γ (Z_γ + δ I_γ)², with independent standard normal Z_γ. A *spectrum* is the
`Terms` of such a sum at δ = 1, and `law_at` makes it the law at any δ.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from .._core.scores import SCORE_FUNCTIONS
from .._types import FloatArray, IntArray
from ..families import Family
from ..families._custom import MAX_DISTINCT_SUBSETS
from .drift import drift_spectrum, score_mean
from .numerics import bounded_products, sorted_indices
from .terms import Terms
from .weighted_chi_square import WeightedChiSquare

# The weights λ_γ = π^(-2k) / m² are listed up to this product m of the indices, and the rest are
# one term with their mean and variance. That leaves an error near 1e-13 in the third cumulant.
_LISTED_PRODUCTS = 4096
# Basis functions kept. Critical values are then within 1e-5 of those from three times as many,
# and the time grows like the cube of their number.
_BASIS_SIZE = 800
# Rounding leaves eigenvalues of either sign near 0; this share of the largest is as good as 0.
_SMALLEST_SHARE = 1e-12


def law_at(terms: Terms, delta: float = 0.0) -> WeightedChiSquare:
    """Return the law Σ λ_γ (Z_γ + δ I_γ)² of a spectrum."""
    weights, df, noncentrality = terms.at(np.array(delta))
    used = (df > 0) | (noncentrality > 0)
    return WeightedChiSquare(weights[used], df[used], noncentrality[used])


@lru_cache(maxsize=2 * MAX_DISTINCT_SUBSETS)
def subset_spectrum(family: Family | None, subset: tuple[int, ...], d: int) -> Terms:
    """Return the spectrum of π^(2k) B_A, for a subset of size k (Proposition 4.1).

    By (4.3), λ_γ = π^(-2k) / m², where m is the product of γ's entries. So the γ with one product
    make one term, of weight 1 / m², with a degree of freedom for each.
    """
    null = _listed_subset_spectrum(len(subset))
    if family is None:
        return null.compressed()
    return Terms.sum([null, drift_spectrum(family, subset, d)]).compressed()


@lru_cache(maxsize=16)
def _listed_subset_spectrum(order: int) -> Terms:
    """Return the null terms of a subset of this size: one for each product m, then the rest."""
    indices, counts = sorted_indices(order, _LISTED_PRODUCTS)
    df = np.bincount(indices.prod(axis=1), counts)[1:]
    weights = 1 / np.arange(1, _LISTED_PRODUCTS + 1) ** 2
    mean_left = (np.pi**2 / 6) ** order - df @ weights
    squares_left = (np.pi**4 / 90) ** order - (df * weights**2)[::-1].sum()
    weights = np.append(weights, squares_left / mean_left)
    return Terms(weights, np.append(df, mean_left**2 / squares_left), 0 * weights)


@lru_cache(maxsize=64)
def global_spectrum(family: Family | None, d: int) -> Terms:
    """Return the spectrum of the limit of B, which by equation (4.1) is ∫ (ℂ + δ Ċ)².

    Each non-centrality is the squared coefficient of Ċ on an eigenfunction of Λ, over its
    eigenvalue.
    """
    if family is None:
        return diagonalise(d).null.compressed()
    surface = family._derivative_surface(d)
    indices, vectors, null = diagonalise(d)
    squares = (surface.sine_coefficients(indices, offset=0.5) @ vectors) ** 2
    squares = np.append(squares, max(surface.squared_norm() - squares.sum(), 0))
    return Terms(null.weights, null.df, squares / null.weights).compressed()


def covariance(u: FloatArray) -> FloatArray:
    """Return the matrix of Λ (Proposition 2.1) between the rows of ``u``, inside the cube."""
    every, each = 1.0, 0.0
    for column in u.T:
        ratio = 1 / np.maximum.outer(column, column)  # M / P
        every, each = every * ratio, each + ratio
    independence = u.prod(axis=1)
    return np.asarray(np.outer(independence, independence) * (every + u.shape[1] - 1 - each))


class _Diagonalised(NamedTuple):
    """The covariance Λ, diagonalised on a finite basis of products of sines."""

    indices: IntArray  # of the basis functions: the frequencies are these less 1/2
    vectors: FloatArray
    null: Terms  # B's terms under independence: each eigenvalue, then one term for the rest


@lru_cache(maxsize=4)
def diagonalise(d: int) -> _Diagonalised:
    """Find the eigenvalues of Λ.

    With M(u, v) = min(u, v) and P(u, v) = u v, Proposition 2.1 says that Λ is

        M ⊗ ... ⊗ M  +  (d - 1) P ⊗ ... ⊗ P  -  the sum over j of P ⊗ ... ⊗ M (at j) ⊗ ... ⊗ P.

    The first term is diagonal on products of √2 sin(m π u / 2), m odd, and the others have closed
    forms there. Λ is diagonalised on the products with the largest diagonal entries, and one more
    term restores the mean and variance of those left out.
    """
    odd = _largest_products(d, _BASIS_SIZE)
    eigenvalues = (2 / (np.pi * odd)) ** 2  # of M
    ramp = np.sqrt(2) * (-1) ** (odd // 2) * eigenvalues  # the coefficients of the function u
    ramps = ramp.prod(axis=1)
    matrix = np.full((len(odd), len(odd)), d - 1.0)
    for j in range(d):  # M / P at j, which is 0 off the diagonal
        matrix -= np.equal.outer(odd[:, j], odd[:, j]) * (eigenvalues[:, j] / ramp[:, j] ** 2)
    matrix = matrix * np.outer(ramps, ramps) + np.diag(eigenvalues.prod(axis=1))
    weights, vectors = np.linalg.eigh(matrix)
    weights = np.maximum(weights, _SMALLEST_SHARE * weights[-1])

    trace, trace_of_square = _traces(d)
    mean_left, squares_left = trace - weights.sum(), trace_of_square - weights @ weights
    df = np.append(np.ones(weights.size), mean_left**2 / squares_left)
    null = Terms(np.append(weights, squares_left / mean_left), df, 0 * df)
    return _Diagonalised((odd + 1) // 2, vectors, null)


def _largest_products(d: int, size: int) -> IntArray:
    """Return at most ``size`` rows of odd numbers: all those with a product below some bound."""
    bound = 1
    while len(odd := bounded_products(d, bound, step=2)) <= size:
        bound *= 2
    products = odd.prod(axis=1)
    return np.asarray(odd[products < np.sort(products)[size]])


def _traces(d: int) -> tuple[float, float]:
    """Return the traces of Λ and Λ², from those of M, P, M², M P and P²."""
    m, p, mm, mp, pp = 1 / 2, 1 / 3, 1 / 6, 2 / 15, 1 / 9
    trace = m**d + (d - 1) * p**d - d * m * p ** (d - 1)
    squares = mm**d + (d - 1) ** 2 * pp**d + d * mm * pp ** (d - 1)
    squares += d * (d - 1) * mp**2 * pp ** (d - 2)
    products = (d - 1) * mp**d - d * mm * mp ** (d - 1) - d * (d - 1) * mp * pp ** (d - 1)
    return trace, squares + 2 * products


def squared_normal(noncentrality: float) -> Terms:
    """Return the terms of the square of a normal variable with a variance of 1."""
    return Terms(np.ones(1), np.ones(1), np.array([noncentrality]))


def _score_spectrum(kernel: str, family: Family | None, subset: tuple[int, ...], d: int) -> Terms:
    """Return the spectrum of a score kernel's B_A = n r_A², where √n r_A tends to a normal."""
    return squared_normal(0.0 if family is None else score_mean(kernel, family, subset, d) ** 2)


class SubsetLaws(NamedTuple):
    """What the theory needs of a kernel. The defaults are those of a score kernel."""

    name: str
    #: The spectrum of B_A over its largest weight, given the family, the subset and d.
    terms: Callable[[Family | None, tuple[int, ...], int], Terms]
    #: If that merges small terms: the unmerged ones under independence, given the subset's size.
    listed_terms: Callable[[int], Terms] | None = None
    #: The kernel's largest eigenvalue, whose power |A| is the largest weight in the law of B_A.
    eigenvalue: float = 1.0
    #: Whether the kernel has a statistic of the whole process.
    has_whole: bool = False
    #: How a subset can have no local power.
    why_no_power: str = "the drift is 0, or orthogonal to the kernel's scores,"


SUBSET_LAWS = {
    "cvm": SubsetLaws(
        "cvm", subset_spectrum, _listed_subset_spectrum, np.pi**-2, True, "the drift is 0"
    ),
    **{name: SubsetLaws(name, partial(_score_spectrum, name)) for name in SCORE_FUNCTIONS},
}
