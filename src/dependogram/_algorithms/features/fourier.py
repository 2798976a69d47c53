"""The sums of a pair's products of features at every circular offset, by Fourier transforms."""

from __future__ import annotations

import numpy as np

from ..._parallel import checkpoint
from ..._types import FloatArray, IntArray
from .sums import ProductSums

# Entries transformed at once: 8 MB.
_BATCH_ENTRIES = 2**20


def rotated_sums(
    part: ProductSums, first: IntArray, second: IntArray, offsets: IntArray
) -> FloatArray:
    """Return Σ_t f(first[t]) g(second[t + offset]) for each offset (rows) and term (f, g)."""
    from scipy import fft  # kept out of the package's import time

    left, right = (
        fft.rfft(own.values(rows)) for own, rows in zip(part.features, (first, second), strict=True)
    )
    terms, sums = np.concatenate(part.terms), np.empty((len(offsets), len(part)))
    step = max(_BATCH_ENTRIES // len(first), 1)
    for start in range(0, len(terms), step):
        checkpoint()
        f, g = terms[start : start + step].T
        every = fft.irfft(left[f].conj() * right[g - len(left)], len(first))
        sums[:, start : start + step] = every[:, offsets].T
    return sums
