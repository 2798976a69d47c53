"""The sums of a pair's products of features at every circular offset, by Fourier transforms."""

from __future__ import annotations

import numpy as np

from ..._parallel import checkpoint
from ..._types import FloatArray, IntArray
from .sums import ProductSums


def rotated_sums(
    part: ProductSums, first: IntArray, second: IntArray, offsets: IntArray
) -> FloatArray:
    """Return Σ_t f(first[t]) g(second[t + offset]) for each offset (rows) and term (f, g)."""
    from scipy import fft  # kept out of the package's import time

    left, right = (
        fft.rfft(own.values(rows)) for own, rows in zip(part.features, (first, second), strict=True)
    )
    sums = np.empty((len(part), len(offsets)))
    for out, (f, g) in zip(sums, np.concatenate(part.terms).tolist(), strict=True):
        checkpoint()
        fft.irfft(left[f].conj() * right[g - len(left)], len(first)).take(offsets, out=out)
    return sums.T
