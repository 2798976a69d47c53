"""The two compiled loops of the O(n²) algorithm.

`register_sums` serves up to four margins, and keeps every sum in a register. A margin is passed as
a *slot*: a tuple of its position and then its columns, or ``(0,)`` if it is absent. A tuple's
length is part of its type, so numba compiles one loop for each layout, with the columns unrolled
and the absent margins gone.

`lattice_sums` serves any margins, so it is compiled once. It takes all 2^d sums over a tile that
stays in cache. The last three margins' eight products are summed in registers, once for each subset
of the others.

Indices are unsigned, which spares the test for negative ones and lets the loops vectorise.
"""

from __future__ import annotations

import numpy as np
from numpy import uint64

from ..._types import FloatArray, IntArray
from ..jit import helper, inlined, loop, smaller

_Slot = tuple[int, ...]
_Eight = tuple[float, float, float, float, float, float, float, float]
_ZEROS: _Eight = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
# Pairs of rows in a tile. The rows are padded so that they fall in different cache sets.
_TILE, _PADDING = 256, 8


@loop(reorder=True)
def register_sums(
    all_heights: FloatArray,
    all_drops: FloatArray | None,
    all_centres: FloatArray,
    level: FloatArray,
    slots: tuple[_Slot, ...],
    rows: IntArray,
) -> FloatArray:
    """Return Σ Π_{j∈A} D_j for each mask of the first four slots, then Σ (Π_j J_j − level).

    The sums are over i in ``rows`` and l ≥ i, with l = i counting half. The fifth slot is in
    every product.
    """
    count, _, n = all_centres.shape
    sums = np.zeros((count, 17))
    for r in range(count):
        heights, centres, typical = all_heights[r], all_centres[r], level[r]
        drops = None if all_drops is None else all_drops[r]
        for row in rows:
            i = uint64(row)
            for first, last, weight in ((row, row + 1, 0.5), (row + 1, n, 1.0)):
                without_d = with_d = _ZEROS
                total = 0.0
                for k in range(uint64(first), uint64(last)):
                    ja, a = _kernels(heights, drops, centres, slots[0], i, k)
                    jb, b = _kernels(heights, drops, centres, slots[1], i, k)
                    jc, c = _kernels(heights, drops, centres, slots[2], i, k)
                    jd, d = _kernels(heights, drops, centres, slots[3], i, k)
                    jp, p = _kernels(heights, drops, centres, slots[4], i, k)
                    total += ja * jb * jc * jd * jp - typical
                    without_d = _add_eight(without_d, p, a, b, c)
                    with_d = _add_eight(with_d, p * d, a, b, c)
                # The compiler drops whatever is not stored here.
                for mask in range(8):
                    if len(slots[4]) > 1 or mask & (mask - 1):
                        sums[r, mask] += weight * without_d[mask]
                    if len(slots[3]) > 1:
                        sums[r, 8 + mask] += weight * with_d[mask]
                sums[r, 16] += weight * total
    return sums


@inlined
def _kernels(
    heights: FloatArray,
    drops: FloatArray | None,
    centres: FloatArray,
    slot: _Slot,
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
def lattice_sums(
    heights: FloatArray,
    drops: FloatArray,
    centres: FloatArray,
    edges: IntArray,
    level: FloatArray,
    copies: FloatArray,
    n_common: int,
    max_order: int,
    rows: IntArray,
    sums: FloatArray,
) -> None:
    """Add Σ Π_{j∈A} D_j to ``sums[:, mask]``, and Σ (Π_j J_j − level) to ``sums[:, -1]``.

    The sums are over i in ``rows`` and l ≥ i, with l = i counting half. Each row stands for
    so many ``copies``. Margin j is bit d − 1 − j of the mask.
    With ``n_common``, margin 0 is in every product and has no bit.
    """
    _, d, n = centres.shape
    bits, has_drops = max(d - n_common, 3), drops.shape[1] > 0
    centred = np.zeros((bits + 1, _TILE + _PADDING))  # D by bit, then the common margin's
    centred[bits] = 1.0  # unless there is a common margin
    stack = np.empty((bits - 1, _TILE + _PADDING))  # the weights, then those times products of D
    product, kernel = np.empty(_TILE), np.empty(_TILE)
    for r in range(len(centres)):
        position, column = 0, rows[0]
        while position < len(rows):
            for t in range(uint64(_TILE)):
                product[t] = 1.0
            filled = 0
            while filled < _TILE and position < len(rows):
                i, size = rows[position], min(n - column, _TILE - filled)
                first, start, count = uint64(column), uint64(filled), uint64(size)
                weight = copies[i]
                for t in range(count):
                    stack[0, start + t] = weight * copies[first + t]
                if column == i:
                    stack[0, start] /= 2
                for j in range(d):
                    out = bits if n_common and j == 0 else d - 1 - j
                    c, centre = edges[j], centres[r, j, i]
                    if edges[j + 1] == c + 1 and not has_drops:
                        height = heights[r, c, i]
                        for t in range(count):
                            value = smaller(height, heights[r, c, first + t])
                            product[start + t] *= value
                            centred[out, start + t] = value - (centre + centres[r, j, first + t])
                        continue
                    for t in range(count):
                        kernel[t] = 1.0
                    for c in range(edges[j], edges[j + 1]):
                        height, drop = heights[r, c, i], drops[r, c, i] if has_drops else 0.0
                        for t in range(count):
                            other = heights[r, c, first + t]
                            kernel[t] *= smaller(height, other) - (drop if other == height else 0.0)
                    for t in range(count):
                        product[start + t] *= kernel[t]
                        centred[out, start + t] = kernel[t] - (centre + centres[r, j, first + t])
                filled, column = filled + size, column + size
                if column == n:
                    position += 1
                    column = rows[position % len(rows)]
            total, typical = 0.0, level[r]
            for t in range(uint64(filled)):
                total += stack[0, t] * (product[t] - typical)
            sums[r, -1] += total
            _add_tile(centred, stack, uint64(filled), max_order - n_common, sums[r])


@helper
def _add_tile(
    centred: FloatArray, stack: FloatArray, filled: uint64, max_size: int, sums: FloatArray
) -> None:
    """Add the products over one tile of pairs of rows to the sum of every subset.

    The subsets of all but the last three margins are visited in increasing order of their masks. A
    subset less its lowest bit is then on the ``stack``, so its product takes one more
    multiplication. The empty subset's is the weights times the last row of ``centred``.
    """
    bits = len(centred) - 1
    for mask in range(0, 1 << bits, 8):
        size, lowest, rest = 0, 0, mask
        while rest:
            size, rest = size + 1, rest & (rest - 1)
        if size > max_size:
            continue
        while lowest < bits and not (mask >> lowest) & 1:
            lowest += 1
        totals = _ZEROS
        for t in range(filled):
            stack[size + 1, t] = p = stack[size, t] * centred[lowest, t]
            totals = _add_eight(totals, p, centred[0, t], centred[1, t], centred[2, t])
        for offset, total in enumerate(totals):
            sums[mask + offset] += total


@inlined
def _add_eight(sums: _Eight, p: float, a: float, b: float, c: float) -> _Eight:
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
