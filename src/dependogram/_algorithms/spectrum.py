"""The leading eigenvalues of a margin's kernel, from a small matrix that stands in for it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._types import FloatArray
from .margins import Margin
from .products import product

# A column is pooled into this many bins. Its first eigenvalue is then right to 1e-5 without ties
# and 3e-4 with them, and the exact moments absorb most of that.
_BINS = 64
# A group is seen through this many of its rows: its first eigenvalue is right to about 0.1%.
_LANDMARKS = 24
# Eigenvalues below this share of the largest are rounding error.
_RANK_TOLERANCE = 1e-12


class Compressed(NamedTuple):
    """J / n restricted to a few orthonormal vectors, and the unit constant vector in them."""

    matrix: FloatArray
    constant: FloatArray

    def centred(self) -> FloatArray:
        """Return the same restriction of D / n."""
        unit = self.constant
        half = self.matrix - np.outer(unit, unit @ self.matrix)
        return np.asarray(half - np.outer(half @ unit, unit))


def compress(margin: Margin) -> Compressed:
    """Shrink a margin's kernel. Nothing is lost if it has few distinct rows."""
    return _pool_column(margin) if margin.width == 1 else _sketch_group(margin)


def _pool_column(margin: Margin) -> Compressed:
    """Average J over bins of neighbouring values."""
    n, starts = margin.n, margin.starts
    if len(starts) > _BINS:
        # Cut at the value that holds each quantile, and after it if it fills a bin by itself.
        holders = np.searchsorted(starts, np.arange(_BINS) * n // _BINS, side="right") - 1
        cuts, ends = starts[holders], np.append(starts, n)[holders + 1]
        starts = np.union1d(cuts, ends[(ends - cuts >= n / _BINS) & (ends < n)])
    sizes = np.diff(np.append(starts, n))
    shares = sizes / n
    heights, row_means, drops = (
        np.add.reduceat(values, starts) / sizes
        for values in (margin.heights[0], margin.row_means, 6 * margin.drops[0] ** 2)
    )
    kernel = np.minimum.outer(heights, heights)
    # Averaging within a bin takes `spread` from the diagonal, and lowers the eigenvalues by as
    # much as ignoring the spread raises them. Taking half cancels the error.
    spread = kernel @ shares - row_means - drops
    roots = np.sqrt(shares)
    return Compressed(kernel * np.outer(roots, roots) - np.diag(drops + spread / 2), roots)


def _sketch_group(margin: Margin) -> Compressed:
    """Approximate J by J V (Vᵀ J V)⁻¹ Vᵀ J, with V its columns at evenly spaced rows (Nyström)."""
    n, landmarks = margin.n, margin.starts
    if len(landmarks) > _LANDMARKS:
        landmarks = np.unique((np.arange(_LANDMARKS) * 2 + 1) * n // (2 * _LANDMARKS))
    constant = np.full((1, n), n**-0.5)
    probes = margin.kernel(landmarks[:, None], np.arange(n))
    probes /= np.maximum(probes.max(axis=1, keepdims=True), np.finfo(float).tiny)
    probes = np.concatenate([constant, probes])
    probes = _whiten(product(probes, probes.T), probes)
    images = np.concatenate([product(probes, strip.T) for _, strip in margin.strips()], axis=1) / n
    spanning = np.concatenate([constant, _whiten(product(probes, images.T), images)])
    # Any square root of the Gram matrix gives coordinates in an orthonormal basis of the span.
    values, vectors = eigenpairs(product(spanning, spanning.T))
    coordinates = (vectors * np.sqrt(values)).T
    return Compressed(coordinates[:, 1:] @ coordinates[:, 1:].T, coordinates[:, 0])


def _whiten(gram: FloatArray, rows: FloatArray) -> FloatArray:
    """Return gram^(−1/2) rows, less the directions in which ``gram`` vanishes."""
    values, vectors = eigenpairs(gram)
    kept = values > _RANK_TOLERANCE * values[-1]
    return np.asarray(np.einsum("ak,ai->ki", vectors[:, kept] / np.sqrt(values[kept]), rows))


def eigenpairs(matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Diagonalise a small positive semi-definite matrix, with the driver that starts no threads."""
    values, vectors = linalg.eigh(matrix, driver="ev", check_finite=False)
    return np.maximum(values, 0.0), np.asarray(vectors)
