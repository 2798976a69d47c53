"""The limit laws of B_A (Proposition 4.1) and of B (equation (4.1)), when θ = δ / √n.

The Möbius term of a subset A then tends to G_A + δ μ_A (Corollary 2.2). `families._drift` computes
the drift μ_A. Here it is expanded on the eigenfunctions f_γ of (4.3): I_γ = ∫ μ_A f_γ / √λ_γ.

Both laws are sums Σ λ_γ (Z_γ + δ I_γ)², with independent standard normal Z_γ. A *spectrum* is the
`Terms` of such a sum at δ = 1, and `law_at` makes it the law at any δ.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core.scores import SCORE_FUNCTIONS
from .._types import FloatArray, IntArray
from ..families import Family
from ..families._custom import MAX_DISTINCT_SUBSETS
from ..families._registry import resolve_family
from ..families._surfaces import MAX_FREQUENCY
from .gil_pelaez import log_complement
from .terms import Terms
from .weighted_chi_square import WeightedChiSquare

#: The kernels that have a theory: the paper's, and the scores.
THEORY_KERNELS = ("cvm", *SCORE_FUNCTIONS)
# The drift is listed up to m = MAX_FREQUENCY. What is left of it goes to one weight, this share of
# the last: the mean weight if the terms fall like 1 / m², which is the slowest case.
_LEFTOVER_SHARE = 1 / 3
# A score's mean is found to this share of the drift's size; below it, the two are orthogonal.
_ORTHOGONAL_SHARE = 1e-8
# The weights λ_γ = π^(-2k) / m² are listed up to this product m of the indices, and the rest are
# one term with their mean and variance. That leaves an error near 1e-13 in the third cumulant.
_LISTED_PRODUCTS = 4096
# Basis functions kept. Critical values are then within 1e-5 of those from three times as many,
# and the time grows like the cube of their number.
_BASIS_SIZE = 800
# Rounding leaves eigenvalues of either sign near 0; this share of the largest is as good as 0.
_SMALLEST_SHARE = 1e-12


def drift(
    family: str | Family, u: ArrayLike, d: int | None = None, *, subset: Sequence[int] | None = None
) -> Any:
    """Evaluate the drift μ_A: the limit of the Möbius term for A has mean δ μ_A (Corollary 2.2).

    μ_A is the Möbius transform of the copula's derivative in theta at independence. Section 3 of
    Genest, Quessy and Rémillard (2007) derives the drifts of the built-in families.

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

    Examples
    --------
    Clayton's copula moves the pairs only:

    >>> round(dg.drift("clayton", [0.5, 0.5], d=3), 6), dg.drift("clayton", [0.5, 0.5, 0.5])
    (0.120113, 0.0)
    """
    return resolve_family(family).drift(u, d, subset=subset)


def law_at(terms: Terms, delta: float = 0.0) -> WeightedChiSquare:
    """Return the law Σ λ_γ (Z_γ + δ I_γ)² of a spectrum."""
    weights, df, noncentrality = terms.at(np.array(delta))
    used = (df > 0) | (noncentrality > 0)
    return WeightedChiSquare(weights[used], df[used], noncentrality[used])


@lru_cache(maxsize=2 * MAX_DISTINCT_SUBSETS)
def subset_spectrum(kernel: str, family: Family | None, subset: tuple[int, ...], d: int) -> Terms:
    """Return the spectrum of B_A over its largest weight (Proposition 4.1).

    Under a score kernel B_A is n r_A², where √n r_A tends to a normal variable.
    """
    if kernel in SCORE_FUNCTIONS:
        return squared_normal(
            0.0 if family is None else _score_mean(kernel, family, subset, d) ** 2
        )
    null = listed_spectrum(len(subset))
    if family is None:
        return null.compressed()
    return Terms.sum([null, _drift_spectrum(family, subset, d)]).compressed()


def quantile_at_evidence(kernel: str, order: int, y: FloatArray) -> FloatArray:
    """Return the values of B_A, over its largest weight, at which -log p is ``y``."""
    law = law_at(subset_spectrum(kernel, None, tuple(range(order)), order))
    return law._quantile(log_complement(-y) + y)


@lru_cache(maxsize=16)
def listed_spectrum(order: int) -> Terms:
    """Return the null terms of π^(2k) B_A for a subset of size k, and a last one for the rest.

    By (4.3), λ_γ = π^(-2k) / m², where m is the product of γ's entries. So the γ with one product
    make one term, of weight 1 / m², with a degree of freedom for each.
    """
    indices, counts = _sorted_indices(order, _LISTED_PRODUCTS)
    df = np.bincount(indices.prod(axis=1), counts)[1:]
    weights = 1 / np.arange(1, _LISTED_PRODUCTS + 1) ** 2
    mean_left = (np.pi**2 / 6) ** order - df @ weights
    squares_left = (np.pi**4 / 90) ** order - (df * weights**2)[::-1].sum()
    weights = np.append(weights, squares_left / mean_left)
    return Terms(weights, np.append(df, mean_left**2 / squares_left), 0 * weights)


def _drift_spectrum(family: Family, subset: tuple[int, ...], d: int) -> Terms:
    """Return the non-centralities of Proposition 4.1 at δ = 1, as terms of zero df.

    Each is the sum of I_γ² over the γ whose entries have one product m. Parseval's identity,
    ∫ μ_A² = Σ λ_γ I_γ², gives the total of those that are not listed.
    """
    order, surface = len(subset), family._drift_surface(subset, d)
    if family._exchangeable:
        indices, counts = _sorted_indices(order, MAX_FREQUENCY)
    else:
        indices, counts = _bounded_products(order, MAX_FREQUENCY), np.ones(1)
    squares = np.bincount(indices.prod(axis=1), counts * surface.sine_coefficients(indices) ** 2)
    squares = np.append(squares[1:], max(surface.squared_norm() - squares.sum(), 0))
    weights = 1 / np.arange(1, MAX_FREQUENCY + 1) ** 2  # λ_γ, in units of π^(−2|A|)
    weights = np.append(weights, _LEFTOVER_SHARE * weights[-1])
    return Terms(weights, 0 * weights, np.pi ** (2 * order) * squares / weights)


def _score_mean(kernel: str, family: Family, subset: tuple[int, ...], d: int) -> float:
    """Return the mean of √n r_A at δ = 1: the integral of ċ times the scores a(u_j), j in A.

    The scores have mean 0, so of ċ only the slope of μ_A counts.
    """
    surface = family._drift_surface(subset, d)
    mean = surface.slope_coefficient(SCORE_FUNCTIONS[kernel].value)
    size = np.pi ** len(subset) * math.sqrt(surface.squared_norm())  # the least norm of that slope
    return mean if abs(mean) > _ORTHOGONAL_SHARE * size else 0.0


def squared_normal(noncentrality: float) -> Terms:
    """Return the terms of the square of a normal variable with a variance of 1."""
    return Terms(np.ones(1), np.ones(1), np.array([noncentrality]))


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
    while len(odd := _bounded_products(d, bound, step=2)) <= size:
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


def _bounded_products(length: int, bound: int, *, step: int = 1, sort: bool = False) -> IntArray:
    """List the rows with entries among 1, 1 + step, ... and a product of at most ``bound``.

    With ``sort``, only the rows whose entries never rise are listed.
    """
    rows = np.ones((1, 0), dtype=np.int64)
    for _ in range(length):
        largest = bound // rows.prod(axis=1)
        if sort:
            largest = np.minimum(largest, rows.min(axis=1, initial=bound))
        counts = (largest - 1) // step + 1
        ranks = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        rows = np.column_stack([np.repeat(rows, counts, axis=0), 1 + step * ranks])
    return rows


def _sorted_indices(length: int, bound: int) -> tuple[IntArray, FloatArray]:
    """List the sorted rows of `_bounded_products`, and count the distinct orderings of each."""
    rows = _bounded_products(length, bound, sort=True)
    counts = np.full(len(rows), float(math.factorial(length)))
    run = np.ones(len(rows))
    for j in range(1, length):
        run = np.where(rows[:, j] == rows[:, j - 1], run + 1, 1)
        counts /= run
    return rows, counts
