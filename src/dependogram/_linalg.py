"""Linear algebra that stays on the calling thread.

BLAS starts threads of its own for all but small products. On the thin matrices here they gain
little, they fight with ours, and on a busy machine they can cost a hundred times the product.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ._types import FloatArray

# OpenBLAS keeps a product of up to this many multiplications on one thread.
_ONE_THREAD = 2**18
# A product too large to cut into pieces this long is worth BLAS's threads.
_MIN_PIECE = 32
# NumPy holds the GIL through a matrix product unless it has over 500 outputs.
_RELEASES_GIL = 512
# Numbers in a cache line.
_LINE = 8


def product(a: FloatArray, b: FloatArray) -> FloatArray:
    """Return ``a @ b``, cut along the summed axis into pieces too small for BLAS's threads."""
    length, cells = a.shape[-1], max(a.shape[-2] * b.shape[-1], 1)
    piece = min(_ONE_THREAD // cells, length * cells // _RELEASES_GIL)
    if not _MIN_PIECE <= piece < length:
        return a @ b
    whole = length - length % piece
    left = a[..., :whole].reshape(*a.shape[:-1], -1, piece).swapaxes(-2, -3)
    right = b[..., :whole, :].reshape(*b.shape[:-2], -1, piece, b.shape[-1])
    return np.asarray((left @ right).sum(axis=-3) + a[..., whole:] @ b[..., whole:, :])


def dot(a: FloatArray, b: FloatArray) -> float:
    """Return the inner product of two vectors without BLAS, which starts threads for long ones."""
    return float(np.einsum("i,i", a, b))


def mix(weights: FloatArray, table: FloatArray) -> FloatArray:
    """Return ``weights @ table`` for a small matrix and a long one, in pieces along its length."""
    out = np.empty((len(weights), table.shape[1]))
    piece = max(_ONE_THREAD // max(weights.size, 1), _MIN_PIECE)
    for start in range(0, table.shape[1], piece):
        out[:, start : start + piece] = weights @ table[:, start : start + piece]
    return out


def eigenpairs(matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Diagonalise a small positive semi-definite matrix, with the driver that starts no threads."""
    values, vectors = linalg.eigh(matrix, driver="ev", check_finite=False)
    return np.maximum(values, 0.0), np.asarray(vectors)


def work_array(rows: int, length: int) -> FloatArray:
    """Allocate rows that each start on a cache line, and that fall in different cache sets."""
    stride = (length // _LINE + 1 | 1) * _LINE
    memory = np.empty(rows * stride + _LINE)
    start = -memory.ctypes.data // memory.itemsize % _LINE
    return memory[start : start + rows * stride].reshape(rows, stride)
