"""The leading eigenvalues of a kernel, from a small matrix that stands in for it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._linalg import eigenpairs
from .._types import FloatArray
from .features import Features

# Eigenvalues below this share of the largest are rounding error.
_RANK_TOLERANCE = 1e-12


class Compressed(NamedTuple):
    """J / n restricted to a few orthonormal vectors, and the unit constant vector in them."""

    matrix: FloatArray
    constant: FloatArray

    @classmethod
    def from_factor(cls, factor: Features) -> Compressed:
        """Write the kernel Σ f(i) f(l) in the span of its features and the constant."""
        spanning = factor.beside(np.ones(factor.table.shape[1]), factor.table)
        # Any square root of the Gram matrix gives coordinates in an orthonormal basis of the span.
        values, vectors = eigenpairs(spanning.gram())
        coordinates = (vectors * np.sqrt(values)).T
        return cls(coordinates[:, 1:] @ coordinates[:, 1:].T, coordinates[:, 0])

    def centred(self) -> FloatArray:
        """Return the same restriction of D / n."""
        unit = self.constant
        half = self.matrix - np.outer(unit, unit @ self.matrix)
        return np.asarray(half - np.outer(half @ unit, unit))


def inverse_root(gram: FloatArray) -> FloatArray:
    """Return W with W gram Wᵀ = I, less the directions in which ``gram`` vanishes."""
    values, vectors = eigenpairs(gram)
    kept = values > _RANK_TOLERANCE * values[-1]
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T)
