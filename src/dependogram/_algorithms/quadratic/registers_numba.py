"""The O(n²) algorithm in numba for up to four margins, with every sum kept in a register.

A margin is passed as a *slot*: a tuple of its position and then its columns, or ``(0,)`` if it is
absent. A tuple's length is part of its type, so numba compiles one loop for each layout, with the
columns unrolled and the absent margins gone.
"""

from __future__ import annotations

import numpy as np
from numpy import uint64

from ..._types import FloatArray, IntArray
from ..jit import inlined, loop, smaller

Slot = tuple[int, ...]
Eight = tuple[float, float, float, float, float, float, float, float]


@inlined
def add_eight(sums: Eight, p: float, a: float, b: float, c: float) -> Eight:
    """Add p times the product over each subset of a, b and c, which are bits 0, 1 and 2."""
    pa, bc = p * a, b * c
    return (
        sums[0] + p,
        sums[1] + pa,
        sums[2] + p * b,
        sums[3] + pa * b,
        sums[4] + p * c,
        sums[5] + pa * c,
        sums[6] + p * bc,
        sums[7] + pa * bc,
    )


@inlined
def _kernels(
    heights: FloatArray,
    drops: FloatArray | None,
    centres: FloatArray,
    slot: Slot,
    i: uint64,
    k: int,
) -> tuple[float, float]:
    """Return J and D between two rows; both are 1 for an absent margin."""
    if len(slot) == 1:
        return 1.0, 1.0
    kernel = 1.0
    for place in range(1, len(slot)):
        column = uint64(slot[place])
        a, b = heights[column, i], heights[column, k]
        if drops is None:
            kernel *= smaller(a, b)
        else:
            drop = drops[column, i]
            kernel *= smaller(a, b) - (drop if a == b else 0.0)
    return kernel, kernel - centres[uint64(slot[0]), i] - centres[uint64(slot[0]), k]


@loop(reorder=True)
def register_sums(
    all_heights: FloatArray,
    all_drops: FloatArray | None,
    all_centres: FloatArray,
    level: FloatArray,
    slots: tuple[Slot, ...],
    rows: IntArray,
) -> FloatArray:
    """Return Σ Π_{j∈A} D_j for each mask of the first four slots, then Σ (Π_j J_j − level).

    The sums are over i in ``rows`` and l ≥ i, with l = i counting half. The fifth slot is in
    every product.
    """
    count, _, n = all_centres.shape
    sums = np.zeros((count, 17))
    zeros = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for r in range(count):
        heights, centres, typical = all_heights[r], all_centres[r], level[r]
        drops = None if all_drops is None else all_drops[r]
        for row in rows:
            i = uint64(row)
            for first, last, weight in ((row, row + 1, 0.5), (row + 1, n, 1.0)):
                without_d = with_d = zeros
                total = 0.0
                for k in range(uint64(first), uint64(last)):
                    ja, a = _kernels(heights, drops, centres, slots[0], i, k)
                    jb, b = _kernels(heights, drops, centres, slots[1], i, k)
                    jc, c = _kernels(heights, drops, centres, slots[2], i, k)
                    jd, d = _kernels(heights, drops, centres, slots[3], i, k)
                    jp, p = _kernels(heights, drops, centres, slots[4], i, k)
                    total += ja * jb * jc * jd * jp - typical
                    without_d = add_eight(without_d, p, a, b, c)
                    with_d = add_eight(with_d, p * d, a, b, c)
                # The compiler drops whatever is not stored here.
                for mask in range(8):
                    if len(slots[4]) > 1 or mask & (mask - 1):
                        sums[r, mask] += weight * without_d[mask]
                    if len(slots[3]) > 1:
                        sums[r, 8 + mask] += weight * with_d[mask]
                sums[r, 16] += weight * total
    return sums
