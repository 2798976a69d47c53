"""The empirical copula, its process and its Möbius terms, as their formulas state them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._types import FloatArray, IntArray
from .cramer_von_mises import CramerVonMises

#: A column's kernel, with its rows as they were observed.
Observed = tuple[CramerVonMises, IntArray]

# Points times rows handled at once, to bound the memory.
_CHUNK_ENTRIES = 2**18


def copula_at(columns: Sequence[Observed], u: FloatArray) -> FloatArray:
    """Return C_n(u) = (1/n) Σ_i Π_j 1(R_ij ≤ n u_j), equation (1.2)."""
    return _at_points(columns, u, lambda indicators: np.prod(indicators, axis=0).mean(axis=1))


def process_at(columns: Sequence[Observed], u: FloatArray) -> FloatArray:
    """Return √n {C_n(u) − Π_j U_j(u_j)}, with U_j the mean of column j's indicators (Section 4)."""

    def difference(indicators: FloatArray) -> FloatArray:
        """Return the joint distribution function less the product of its margins."""
        return np.asarray(
            indicators.prod(axis=0).mean(axis=1) - indicators.mean(axis=2).prod(axis=0)
        )

    return math.sqrt(columns[0][0].n) * _at_points(columns, u, difference)


def mobius_term_at(columns: Sequence[Observed], u: FloatArray) -> FloatArray:
    """Return G_A(u) = n^(−1/2) Σ_i Π_{j∈A} {1(R_ij ≤ n u_j) − U_j(u_j)} (Section 4)."""

    def mean_product(indicators: FloatArray) -> FloatArray:
        """Centre each column's indicators, and average their product over the rows."""
        centred = indicators - indicators.mean(axis=2, keepdims=True)
        return np.asarray(centred.prod(axis=0).mean(axis=1))

    return math.sqrt(columns[0][0].n) * _at_points(columns, u, mean_product)


def _at_points(
    columns: Sequence[Observed], u: FloatArray, formula: Callable[[FloatArray], FloatArray]
) -> FloatArray:
    """Apply a formula to indicators of shape (columns, points, rows), a few points at a time."""
    points = u.reshape(-1, len(columns))
    values, step = np.empty(len(points)), max(1, _CHUNK_ENTRIES // columns[0][0].n // len(columns))
    indicators = [kernel.indicators(rows) for kernel, rows in columns]
    for start in range(0, len(points), step):
        some = points[start : start + step].T[:, :, None]
        values[start : start + step] = formula(
            np.array([f(at) for f, at in zip(indicators, some, strict=True)])
        )
    return values.reshape(u.shape[:-1])[()]
