"""The loop of `indicators`, in numba."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import uint64

from ..._types import FloatArray, IntArray
from ..jit import helper, inlined, loop


@inlined
def _count_bits(word: Any) -> Any:
    """Count the bits that are set. The compiler knows this formula, and emits one instruction."""
    word -= (word >> uint64(1)) & uint64(0x5555555555555555)
    word = (word & uint64(0x3333333333333333)) + ((word >> uint64(2)) & uint64(0x3333333333333333))
    word = (word + (word >> uint64(4))) & uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((word * uint64(0x0101010101010101)) >> uint64(56))


@loop(reorder=True)
def add_pairs(
    orders: IntArray,
    windows: IntArray,
    n: int,
    values: IntArray,
    bounds: IntArray,
    weights: FloatArray,
    edges: IntArray,
    first: int,
    last: int,
    statistics: FloatArray,
) -> None:
    """Fill in B_A for the pairs whose first margin is from ``first`` up to ``last``."""
    d, words, total = len(windows), (n + 63) // 64, uint64(len(weights))
    bits, sizes = np.empty((words, len(weights)), dtype=np.uint64), np.empty(len(weights))
    shared, sums = np.zeros(len(weights), dtype=np.int64), np.empty(len(weights))
    below = np.empty((bounds.max() + 2, words), dtype=np.uint64)
    for r in range(len(orders)):
        for j in range(first, d):
            rows = orders[r, windows[j, 0], windows[j, 1] : windows[j, 1] + n]
            _mark_rows_below(rows, values[windows[j, 0]], below)
            for k in range(edges[j], edges[j + 1]):
                sizes[k] = 0.0
                for w in range(words):
                    bits[w, k] = below[bounds[1, k], w] ^ below[bounds[0, k], w]
                    sizes[k] += _count_bits(bits[w, k])
        for a in range(first, last):
            later = uint64(edges[a + 1])
            for t in range(later, total):
                sums[t] = 0.0
            for k in range(edges[a], edges[a + 1]):
                for w in range(1, words):
                    word = bits[w, k]
                    for t in range(later, total):
                        shared[t] += _count_bits(word & bits[w, t])
                word, weight, size = bits[0, k], weights[k], sizes[k]
                for t in range(later, total):
                    count = shared[t] + _count_bits(word & bits[0, t])
                    excess = float(n) * count - size * sizes[t]
                    sums[t] += weight * excess * excess
                    shared[t] = 0
            # A running sum would lose digits, so each later margin's sets are added up alone.
            start = a * d - a * (a + 3) // 2 - 1
            for b in range(a + 1, d):
                statistic = 0.0
                for t in range(uint64(edges[b]), uint64(edges[b + 1])):
                    statistic += weights[t] * sums[t]
                statistics[r, start + b] = statistic * (1 / float(n) ** 3)


@helper
def _mark_rows_below(rows: IntArray, values: IntArray, below: Any) -> None:
    """Set, in ``below[v]``, the bits of the positions whose row has a value under v."""
    count = values[-1] + 1
    below[: count + 1] = 0
    for t in range(uint64(len(rows))):
        below[uint64(values[uint64(rows[t])] + 1), t >> uint64(6)] |= uint64(1) << (t & uint64(63))
    for value in range(count):
        for w in range(below.shape[1]):
            below[value + 1, w] |= below[value, w]
