"""The limit law of the global statistic B, equation (4.1), without simulation.

With M(u, v) = min(u, v) and P(u, v) = u v, the covariance Λ of Proposition 2.1 is

    M ⊗ ... ⊗ M  +  (d - 1) P ⊗ ... ⊗ P  -  the sum over j of P ⊗ ... ⊗ M (at j) ⊗ ... ⊗ P.

The first term is diagonal on products of √2 sin(m π u / 2), m odd, and the others have closed
forms there. Λ is diagonalised on the products with the largest diagonal entries, and one more
term restores the mean and variance of those left out.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._types import FloatArray, IntArray
from ..families import Family
from .indices import bounded_products
from .terms import Terms

# Basis functions kept. Critical values are then within 1e-5 of those from three times as many,
# and the time grows like the cube of their number.
_BASIS_SIZE = 800
# Rounding leaves eigenvalues of either sign near 0; this share of the largest is as good as 0.
_SMALLEST_SHARE = 1e-12


class _Diagonalised(NamedTuple):
    """The covariance Λ, diagonalised on a finite basis of products of sines."""

    indices: IntArray  # of the basis functions: the frequencies are these less 1/2
    vectors: FloatArray
    null: Terms  # the eigenvalues, then the term for the rest


@lru_cache(maxsize=64)
def global_spectrum(family: Family | None, d: int) -> Terms:
    """Return the terms of B's limit law, with the family's non-centralities at δ = 1.

    Each non-centrality is the squared coefficient of Ċ on an eigenfunction of Λ, over its
    eigenvalue.
    """
    if family is None:
        return listed_global_spectrum(d).compressed()
    surface = family._derivative_surface(d)
    indices, vectors, null = _diagonalise(d)
    squares = (surface.sine_coefficients(indices, offset=0.5) @ vectors) ** 2
    squares = np.append(squares, max(surface.squared_norm() - squares.sum(), 0))
    return Terms(null.weights, null.df, squares / null.weights).compressed()


def listed_global_spectrum(d: int) -> Terms:
    """Return B's terms under independence: each computed eigenvalue, then one term for the rest."""
    return _diagonalise(d).null


def covariance(u: FloatArray) -> FloatArray:
    """Return the matrix of Λ (Proposition 2.1) between the rows of ``u``, inside the cube."""
    every, each = 1.0, 0.0
    for column in u.T:
        ratio = 1 / np.maximum.outer(column, column)  # M / P
        every, each = every * ratio, each + ratio
    independence = u.prod(axis=1)
    return np.asarray(np.outer(independence, independence) * (every + u.shape[1] - 1 - each))


@lru_cache(maxsize=4)
def _diagonalise(d: int) -> _Diagonalised:
    """Build the matrix of Λ from the module's formula, and find its eigenvalues."""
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
