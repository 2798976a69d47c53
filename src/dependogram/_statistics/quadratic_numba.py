"""The O(n²) algorithm in numba: all 2^d sums over a tile of pairs that stays in the L1 cache.

The last three margins' eight products are summed in registers, once for each subset of the
others. One loop serves every d, so it is compiled once.
"""

from __future__ import annotations

import numpy as np
from numpy import uint64

from .._types import FloatArray, IntArray
from .jit import helper, loop

# Pairs of rows in a tile. The rows are padded so that they fall in different cache sets.
_TILE, _PADDING = 512, 8


@loop(reorder=True)
def lattice_sums(
    heights: FloatArray,
    drops: FloatArray,
    centres: FloatArray,
    edges: IntArray,
    level: FloatArray,
    anchored: int,
    max_order: int,
    first_shift: int,
    last_shift: int,
    sums: FloatArray,
) -> None:
    """Add Σ Π_{j∈A} D_j to ``sums[:, mask]`` and Σ (Π_j J_j − level) to ``sums[:, -1]``.

    Margin j is bit d − 1 − j of the mask. If ``anchored``, margin 0 is in every product and has
    no bit.
    """
    d, n = centres.shape[1], centres.shape[2] // 2
    free = max(d - anchored, 3)
    centred = np.zeros((free + 1, _TILE + _PADDING))  # D, by bit
    stack = np.zeros((free - 1, _TILE + _PADDING))  # weight × a product of D, by its size
    scratch = np.zeros((3, _TILE + _PADDING))
    for r in range(len(centres)):
        shift, row = first_shift, 0
        while shift < last_shift:
            filled = 0
            while filled < _TILE and shift < last_shift:
                size = min(n - row, _TILE - filled)
                weight = 1.0 if shift == 0 or 2 * shift == n else 2.0
                for t in range(uint64(filled), uint64(filled + size)):
                    scratch[0, t] = scratch[1, t] = weight
                # Offsets from a place in the tile to the two rows; unsigned sums wrap around.
                here, there = uint64(row - filled), uint64(row + shift - filled)
                start, stop = uint64(filled), uint64(filled + size)
                for j in range(d):
                    bit = d - 1 - j
                    out = free if anchored and j == 0 else bit
                    column = edges[j]
                    if edges[j + 1] == column + 1 and drops.shape[1] == 0:
                        for t in range(start, stop):
                            a, b = heights[r, column, t + here], heights[r, column, t + there]
                            kernel = a if a < b else b
                            scratch[1, t] *= kernel
                            centre = centres[r, j, t + here] + centres[r, j, t + there]
                            centred[out, t] = kernel - centre
                        continue
                    for t in range(start, stop):
                        scratch[2, t] = 1.0
                    for column in range(edges[j], edges[j + 1]):
                        if drops.shape[1] == 0:
                            for t in range(start, stop):
                                a, b = heights[r, column, t + here], heights[r, column, t + there]
                                scratch[2, t] *= a if a < b else b
                        else:
                            for t in range(start, stop):
                                a, b = heights[r, column, t + here], heights[r, column, t + there]
                                drop = drops[r, column, t + here]
                                scratch[2, t] *= (a if a < b else b) - (drop if a == b else 0.0)
                    for t in range(start, stop):
                        scratch[1, t] *= scratch[2, t]
                        centre = centres[r, j, t + here] + centres[r, j, t + there]
                        centred[out, t] = scratch[2, t] - centre
                filled, row = filled + size, row + size
                if row == n:
                    shift, row = shift + 1, 0
            total = 0.0
            for t in range(uint64(filled)):
                total += scratch[1, t] - scratch[0, t] * level[r]
            sums[r, -1] += total
            for t in range(uint64(filled)):
                stack[0, t] = scratch[0, t] * (centred[free, t] if anchored else 1.0)
            _add_tile(centred, stack, filled, max_order - anchored, sums[r])


@helper
def _add_tile(
    centred: FloatArray, stack: FloatArray, filled: int, max_size: int, sums: FloatArray
) -> None:
    """Add one tile's sums. In increasing order, a mask less its lowest bit is on the stack."""
    for mask in range(0, 1 << (len(centred) - 1), 8):
        size, lowest, rest = 0, 0, mask
        while rest:
            size, rest = size + 1, rest & (rest - 1)
        if size > max_size:
            continue
        if size:
            while not (mask >> lowest) & 1:
                lowest += 1
            for t in range(uint64(filled)):
                stack[size, t] = stack[size - 1, t] * centred[lowest, t]
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
        for t in range(uint64(filled)):
            p, a, b, c = stack[size, t], centred[0, t], centred[1, t], centred[2, t]
            pa, bc = p * a, b * c
            s0 += p
            s1 += pa
            s2 += p * b
            s3 += pa * b
            s4 += p * c
            s5 += pa * c
            s6 += p * bc
            s7 += pa * bc
        for offset, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
            sums[mask + offset] += total
