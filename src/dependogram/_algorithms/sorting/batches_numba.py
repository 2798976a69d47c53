"""The loop of `many_pairs` for a short pair of columns in many arrangements, in numba and integers.

Let x and y be the ranks, and a_i = Σ_l min(x_i, x_l) and b_i = Σ_l min(y_i, y_l). With the rows in
decreasing order of x and e_i = Σ_{l<i} min(y_i, y_l), the double sum of the centred minima is

    Σ_i { x_i (y_i + 2 e_i) − 2 a_i b_i / n } + Σ a Σ b / n².

The rows are taken in blocks of about √n. Within its block a row is compared with each earlier one,
and what the earlier blocks add to e_i is read from a table with an entry for every y. That is n^1.5
steps and not n log n, but the steps are the same in every arrangement, so one vector instruction
does eight of them. Arrangements run along the last axis of each array.
"""

from __future__ import annotations

import numpy as np
from numpy import int32, uint64

from ..._types import FloatArray, IntArray
from ..jit import helper, loop

# This many arrangements go together: enough to hide the start of a loop, and not a power of two,
# whose rows would compete for the same lines of the cache.
_TOGETHER = 72
# A block has this many times √n rows.
_BLOCK_ROOTS = 2.5


@loop(reorder=False)
def double_sums(orders: IntArray, one: int, other: int, x: IntArray, y: IntArray) -> FloatArray:
    """Return the module's formula for two sources of the arrangements, given their sorted ranks."""
    count, _, n = orders.shape
    a, b, width = _row_sums(x), _row_sums(y), min(count, _TOGETHER)
    constant, block = a.sum() * b.sum(), int(_BLOCK_ROOTS * n**0.5)
    places = np.zeros((n, width), dtype=np.int32)  # of y, in decreasing order of x
    work = np.zeros((2, n, width), dtype=np.int32)
    products, sums = np.zeros(width, dtype=np.int64), np.empty(count)
    for start in range(0, count, width):
        size = min(width, count - start)
        for r in range(size):
            first, second, total = orders[start + r, one], orders[start + r, other], 0
            for i in range(uint64(n)):
                places[uint64(n - 1 - first[i]), r] = second[i]
                total += a[uint64(first[i])] * b[uint64(second[i])]
            products[r] = total
        minima = _sums_of_minima(places, x, y, block, work[0], work[1])
        for r in range(size):
            sums[start + r] = (n * n * minima[r] - 2 * n * products[r] + constant) / (n * n)
    return sums


@helper
def _row_sums(ranks: IntArray) -> IntArray:
    """Return Σ_l min(r, r_l) for each of the sorted ranks."""
    return np.cumsum(ranks.astype(np.int64)) + np.arange(len(ranks) - 1, -1, -1) * ranks


@helper
def _sums_of_minima(
    places: IntArray, x: IntArray, y: IntArray, block: int, seen: IntArray, table: IntArray
) -> IntArray:
    """Return Σ x_i (y_i + 2 e_i) for each arrangement. ``seen`` and ``table`` are room to work."""
    n, width = len(places), uint64(places.shape[1])
    earlier = np.empty((block + 3, width), dtype=np.int32)  # the block's y so far, and then zeros
    own, e = np.empty(width, dtype=np.int32), np.empty(width, dtype=np.int32)
    totals = np.zeros(width, dtype=np.int64)
    seen[:] = 0
    for start in range(0, n, block):
        _tabulate(seen, y, start, table)
        earlier[:] = 0
        for k in range(min(block, n - start)):
            for r in range(width):
                place = uint64(places[uint64(start + k), r])
                own[r], e[r], seen[place, r] = y[place], table[place, r], 1
            for t in range(0, k, 4):
                p, q, s, u = uint64(t), uint64(t + 1), uint64(t + 2), uint64(t + 3)
                for r in range(width):
                    first_two = min(own[r], earlier[p, r]) + min(own[r], earlier[q, r])
                    e[r] += first_two + min(own[r], earlier[s, r]) + min(own[r], earlier[u, r])
            weight = np.int64(x[n - 1 - start - k])
            for r in range(width):
                totals[r] += weight * int32(own[r] + 2 * e[r])
                earlier[uint64(k), r] = own[r]
    return totals


@helper
def _tabulate(seen: IntArray, y: IntArray, count: int, table: IntArray) -> None:
    """Fill in Σ min(y, y_l) for every y, over the ``count`` rows l that have been ``seen``."""
    width = uint64(seen.shape[1])
    above, total = np.full(width, count, dtype=np.int32), np.zeros(width, dtype=np.int32)
    last = 0
    for place in range(uint64(len(y))):
        step, last = int32(y[place] - last), y[place]
        for r in range(width):
            total[r] += step * above[r]
            table[place, r] = total[r]
            above[r] -= seen[place, r]
