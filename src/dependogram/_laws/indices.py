"""Multi-indices with a bounded product, which carry the largest weights of a product kernel."""

from __future__ import annotations

import numpy as np
from scipy.special import factorial

from .._types import FloatArray, IntArray


def bounded_products(length: int, bound: int, *, step: int = 1, sort: bool = False) -> IntArray:
    """List the rows with entries among 1, 1 + step, ... and a product of at most ``bound``.

    With ``sort``, only the rows whose entries never rise are listed.
    """
    rows = np.ones((1, 0), dtype=np.int64)
    for _ in range(length):
        largest = bound // rows.prod(axis=1)
        if sort:
            largest = np.minimum(largest, rows.min(axis=1, initial=bound))
        counts = (largest - 1) // step + 1
        ranks = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        rows = np.column_stack([np.repeat(rows, counts, axis=0), 1 + step * ranks])
    return rows


def count_orderings(rows: IntArray) -> FloatArray:
    """Count the distinct orderings of each sorted row."""
    counts = np.full(len(rows), float(factorial(rows.shape[1], exact=True)))
    run = np.ones(len(rows))
    for j in range(1, rows.shape[1]):
        run = np.where(rows[:, j] == rows[:, j - 1], run + 1, 1)
        counts /= run
    return counts
