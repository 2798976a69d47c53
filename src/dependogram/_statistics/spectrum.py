"""The leading eigenvalues of a margin's kernel, from a small matrix that stands in for it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import FloatArray
from .margins import Margin

# A column is pooled into this many bins: its first eigenvalue is then right to about 1e-6.
_BINS = 64
# A group is seen through this many of its rows: its first eigenvalue is right to about 1%.
_LANDMARKS = 192
# Eigenvalues below this share of the largest are rounding error.
_RANK_TOLERANCE = 1e-12


class Compressed(NamedTuple):
    """J / n restricted to a few orthonormal vectors, and the unit constant vector in them."""

    matrix: FloatArray
    constant: FloatArray

    def centred(self) -> FloatArray:
        """Return the same restriction of D / n."""
        projection = np.eye(len(self.constant)) - np.outer(self.constant, self.constant)
        return np.asarray(projection @ self.matrix @ projection)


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
    """Approximate J by its columns at evenly spaced rows (Nyström's method)."""
    n, landmarks = margin.n, margin.starts
    if len(landmarks) > _LANDMARKS:
        landmarks = np.unique((np.arange(_LANDMARKS) * 2 + 1) * n // (2 * _LANDMARKS))
    values, vectors = np.linalg.eigh(margin.kernel(landmarks[:, None], landmarks))
    kept = values > _RANK_TOLERANCE * values[-1]
    features = margin.kernel(np.arange(n)[:, None], landmarks) @ vectors[:, kept]
    features /= np.sqrt(n * values[kept])
    # In an orthonormal basis of the constant and the features, J / n is R Rᵀ.
    spanning = np.column_stack([np.full(n, n**-0.5), features])
    triangle = np.asarray(np.linalg.qr(spanning, mode="r"))
    return Compressed(triangle[:, 1:] @ triangle[:, 1:].T, triangle[:, 0])
