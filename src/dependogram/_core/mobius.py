"""The Möbius decomposition of the centred process, with a term for each subset (Sections 2 and 4).

Write each indicator as U_j(u_j) plus what is left, and multiply out the product in (1.2). Then

    √n {C_n(u) − Π_j U_j(u_j)} = Σ_A G_A(u) Π_{j∉A} U_j(u_j),

over the subsets A of two or more columns. The term G_A depends on the columns in A alone. Under
independence the terms tend to Gaussian processes that are independent of each other.
"""

from __future__ import annotations

import math

import numpy as np

from .._types import FloatArray
from .empirical_copula import uniform_margins


def mobius_term(indicators: FloatArray) -> FloatArray:
    """Return G_A(u) = n^(−1/2) Σ_i Π_{j∈A} {1(R_ij ≤ n u_j) − U_j(u_j)}, from A's indicators."""
    n, centred = indicators.shape[-1], indicators - uniform_margins(indicators)[..., None]
    return np.asarray(math.sqrt(n) * centred.prod(axis=0).mean(axis=-1))
