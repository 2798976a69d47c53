"""The empirical copula (1.2), and its centred process (Section 4).

Both are functions of the indicators 1(R_ij ≤ n u_j). Those are held in one array, with the column j
along its first axis, the points u along the second, and the row i along the last.
"""

from __future__ import annotations

import math

import numpy as np

from .._types import FloatArray, IntArray


def rank_indicators(ranks: FloatArray, u: FloatArray) -> FloatArray:
    """Return 1(R_ij ≤ n u_j), for ranks of shape (d, n) and points of shape (points, d)."""
    n = ranks.shape[1]
    return np.asarray(ranks[:, None, :] / n <= u.T[:, :, None], dtype=np.float64)


def multilinear_indicators(ranks: FloatArray, counts: IntArray, u: FloatArray) -> FloatArray:
    """Return indicators that rise evenly from 0 to 1 across the ranks that tied values share.

    They make C_n the multilinear copula. ``counts`` holds the `tie_counts` of the ranks.
    """
    n, below = ranks.shape[1], ranks - (counts + 1) / 2
    ramps = (n * u.T[:, :, None] - below[:, None, :]) / counts[:, None, :]
    return np.asarray(np.clip(ramps, 0.0, 1.0))


def empirical_copula(indicators: FloatArray) -> FloatArray:
    """Return C_n(u) = (1/n) Σ_i Π_j 1(R_ij ≤ n u_j), equation (1.2)."""
    return np.asarray(indicators.prod(axis=0).mean(axis=-1))


def uniform_margins(indicators: FloatArray) -> FloatArray:
    """Return U_j(u_j) = (1/n) Σ_i 1(R_ij ≤ n u_j), the margins of C_n.

    Without ties each is the paper's U_n, the uniform distribution function on 1/n, ..., n/n.
    """
    return np.asarray(indicators.mean(axis=-1))


def centred_process(indicators: FloatArray) -> FloatArray:
    """Return √n {C_n(u) − Π_j U_j(u_j)}: the process (1.1), centred as in Section 4."""
    n, independent = indicators.shape[-1], uniform_margins(indicators).prod(axis=0)
    return np.asarray(math.sqrt(n) * (empirical_copula(indicators) - independent))
