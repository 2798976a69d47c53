"""A kernel's leading eigenvalues, from its projection on a few vectors instead of n × n entries."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._linalg import eigenpairs
from .._types import FloatArray
from .features import Features

# Eigenvalues below this share of the largest are rounding error.
_RANK_TOLERANCE = 1e-12


class Compressed(NamedTuple):
    """The ``matrix`` of J / n in a basis of a few orthonormal vectors (Rayleigh–Ritz).

    The basis spans the constant vector, whose coordinates at unit length are ``constant``. Centring
    J is a projection away from that vector, so it can be done in the small matrix.
    """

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
        """Return the matrix of D / n in the same basis."""
        unit = self.constant
        half = self.matrix - np.outer(unit, unit @ self.matrix)
        return np.asarray(half - np.outer(half @ unit, unit))


def inverse_root(gram: FloatArray) -> FloatArray:
    """Return W with W gram Wᵀ = I, less the directions in which ``gram`` vanishes."""
    values, vectors = eigenpairs(gram)
    kept = values > _RANK_TOLERANCE * values[-1]
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T)
