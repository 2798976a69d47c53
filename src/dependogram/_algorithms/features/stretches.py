"""A subset's components with some stretches of time left out."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..._linalg import product
from ..._parallel.runner import checkpoint
from ..._types import BoolArray, FloatArray, IntArray

# A series is cut into at most this many stretches, which bounds the work.
_MOST_STRETCHES = 32


def stretch_length(n: int, inflation: float) -> int:
    """Return the length of stretches that are nearly independent: √n, or more if memory is long.

    ``inflation`` is what autocorrelation multiplies a component's variance by. It is about the time
    over which the products stay correlated, and two thirds of the length of a lone burst.
    """
    return math.ceil(min(max(n**0.5, 2 * inflation, n / _MOST_STRETCHES), n / 2))


def sums_by_stretch(
    values: Sequence[FloatArray], complete: BoolArray, length: int, count: int
) -> FloatArray:
    """Sum every product of features over the ``complete`` times of ``count`` stretches in a row.

    ``values`` holds each series' features, already moved to its lag. The result has an axis for the
    stretch and then one for each series, on which index 0 stands for no feature and γ for the
    γ-th. So entry (s, 0, 0) of a pair counts the rows, and (s, γ, 0) sums one feature alone.
    """
    stretched = []
    for own in values:
        padded = np.zeros((len(own) + 1, count * length))
        padded[0, : len(complete)], padded[1:, : len(complete)] = complete, own * complete
        stretched.append(padded.reshape(-1, count, length).swapaxes(0, 1))
    *leading, left, right = stretched
    sums = np.empty((count, *(len(own) + 1 for own in values)))
    for taken in itertools.product(*map(range, sums.shape[1:-2])):
        checkpoint()
        factors = (own[:, [k]] for own, k in zip(leading, taken, strict=True))
        np.moveaxis(sums, 0, -3)[taken] = product(
            math.prod(factors, start=left), right.swapaxes(1, 2)
        )
    return sums


def centred_means(sums: FloatArray, terms: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return each term's mean product, with the features centred on the rows that were summed.

    ``sums`` is laid out as in `sums_by_stretch`, for any sets of rows along its first axis. The
    numbers of those rows are returned as well.
    """
    size = terms.shape[1]
    n_rows = sums.reshape(len(sums), -1)[:, 0]
    means = sums / np.maximum(n_rows, 1).reshape(-1, *[1] * size)
    for axis in range(1, size + 1):
        # Σ (f − mean f) g = Σ f g − mean f Σ g, whatever product g of the other series is.
        view = np.moveaxis(means, axis, 1)
        own = view[(slice(None), slice(1, None), *[slice(1)] * (size - 1))]
        view[:, 1:] -= own * view[:, :1]
    return means[(slice(None), *(terms.T + 1))], n_rows
