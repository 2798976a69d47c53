"""The Cramér–von Mises statistics B_A,n and B_n (Section 4).

B_A,n is the integral over the unit cube of the squared Möbius term G_A, and B_n that of the squared
centred process. A squared sum over the rows is a sum over pairs of rows (i, l), and each pair's
integral is a product over the columns. Column j therefore enters only through

    J_j(i, l) = ∫ 1(R_ij ≤ n u) 1(R_lj ≤ n u) du,

its row means K_j(i), and their mean L_j. Without ties these are the factors of the paper's three
sums for B_n: K = {n (n − 1) − R (R − 1)} / (2n²), and L = (n − 1) (2n − 1) / (6n²).

Other kernels change J and nothing else. A matrix here may hold only some of the rows i, against all
n of the rows l. The statistics of such strips add up to that of the whole matrix.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._types import FloatArray


def rank_kernel(left: FloatArray, right: FloatArray, n: int) -> FloatArray:
    """Return J(i, l) = 1 − max(R_i, R_l) / n, for two arrays of ranks that broadcast."""
    return np.asarray((n - np.maximum(left, right)) / n)


def centred_kernel(kernel: FloatArray, row_means: FloatArray, rows: slice = np.s_[:]) -> FloatArray:
    """Return the paper's D_n: D(i, l) = J(i, l) − K(i) − K(l) + L, for the given rows i of J."""
    return np.asarray(kernel - row_means[rows, None] - (row_means - row_means.mean()))


def subset_statistic(centred_kernels: Sequence[FloatArray]) -> float:
    """Return B_A,n = (1/n) Σ_i Σ_l Π_{j∈A} D_j(i, l), from the D_j of the columns in A."""
    n = centred_kernels[0].shape[1]
    return float(np.sum(math.prod(centred_kernels)) / n)


def whole_statistic(
    kernels: Sequence[FloatArray], row_means: FloatArray, rows: slice = np.s_[:]
) -> float:
    """Return B_n = (1/n) Σ_i Σ_l Π_j J_j(i, l) − 2 Σ_i Π_j K_j(i) + n Π_j L_j.

    ``row_means`` has a row for each column j. The last term is shared out between the two sums,
    which keeps them near zero and so saves digits.
    """
    n, level = row_means.shape[1], row_means.mean(axis=1).prod()
    double_sum = np.sum(math.prod(kernels) - level) / n
    return float(double_sum - 2 * np.sum(row_means[:, rows].prod(axis=0) - level))
