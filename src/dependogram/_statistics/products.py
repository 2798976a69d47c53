"""Matrix products that stay on the calling thread.

BLAS starts threads of its own for all but small products. On the thin matrices here they gain
little, they fight with ours, and on a busy machine they can cost a hundred times the product.
"""

from __future__ import annotations

import numpy as np

from .._types import FloatArray

# OpenBLAS keeps a product of up to this many multiplications on one thread.
_ONE_THREAD = 2**18
# A product too large to cut into pieces this long is worth BLAS's threads.
_MIN_PIECE = 64


def product(a: FloatArray, b: FloatArray) -> FloatArray:
    """Return ``a @ b``, in pieces along the axis that is summed."""
    length, piece = a.shape[-1], _ONE_THREAD // max(a.shape[-2] * b.shape[-1], 1)
    if not _MIN_PIECE <= piece < length:
        return a @ b
    pieces = (a[..., t : t + piece] @ b[..., t : t + piece, :] for t in range(0, length, piece))
    return np.asarray(sum(pieces))


def dot(a: FloatArray, b: FloatArray) -> float:
    """Return the inner product of two vectors."""
    return float(np.einsum("i,i", a, b))
