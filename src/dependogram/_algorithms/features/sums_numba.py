"""The loop of the features algorithm, in numba.

Over a run of rows it looks up the features, multiplies them into monomials, and sums the products
of four left and three right monomials at a time, in twelve vector registers.
"""

from __future__ import annotations

import numpy as np
from numpy import uint64

from ..._types import FloatArray, IntArray
from ..jit import inlined, loop
from .monomials import TILE_LEFT, TILE_RIGHT, Monomials


@loop(reorder=True)
def add_sums(
    orders: IntArray,
    windows: IntArray,
    shifts: FloatArray,
    weights: FloatArray,
    bins: IntArray,
    bin_starts: IntArray,
    values: FloatArray,
    value_starts: IntArray,
    edges: IntArray,
    monomials: Monomials,
    run: int,
    work: FloatArray,
    cells: FloatArray,
) -> None:
    """Add to ``cells`` the sums over as many positions as there are weights."""
    parents, factors, _generations, lefts, rights, rectangles, _cells = monomials
    n_features, row_bins = edges[-1], np.empty(run, dtype=np.uint32)
    work[n_features + 1] = 1.0
    for r in range(len(orders)):
        for at in range(0, len(weights), run):
            size = uint64(min(run, len(weights) - at))
            for t in range(size):
                work[n_features, t] = weights[uint64(at) + t]
            for j in range(len(windows)):
                rows = orders[r, windows[j, 0], windows[j, 1] + at :]
                margin_bins = bins[bin_starts[j] :]
                for t in range(size):
                    row_bins[t] = margin_bins[uint64(rows[t])]
                for f in range(edges[j], edges[j + 1]):
                    table, shift, out = values[value_starts[f] :], shifts[r, f], work[f]
                    for t in range(size):
                        out[t] = table[row_bins[t]] - shift
            for m in range(len(parents)):
                out, parent, factor = work[n_features + 2 + m], work[parents[m]], work[factors[m]]
                for t in range(size):
                    out[t] = parent[t] * factor[t]
            for k in range(len(rectangles)):
                first, last, width = rectangles[k, 0], rectangles[k, 1], rectangles[k, 2]
                down, across = (last - first) // TILE_LEFT, width // TILE_RIGHT
                # The shorter side is the inner loop, so that it stays in cache.
                for outer in range(max(down, across)):
                    for inner in range(min(down, across)):
                        row = TILE_LEFT * (outer if down > across else inner)
                        column = TILE_RIGHT * (inner if down > across else outer)
                        cell = uint64(rectangles[k, 3] + row * width + column)
                        for sums in _tile(work, lefts, first + row, rights, column, size):
                            cells[r, cell] += sums[0]
                            cells[r, cell + uint64(1)] += sums[1]
                            cells[r, cell + uint64(2)] += sums[2]
                            cell += uint64(width)


@inlined
def _tile(
    work: FloatArray, lefts: IntArray, row: int, rights: IntArray, column: int, size: uint64
) -> tuple[tuple[float, float, float], ...]:
    """Return the sums of the products of four lefts and three rights."""
    a, b = uint64(lefts[uint64(row)]), uint64(lefts[uint64(row + 1)])
    c, d = uint64(lefts[uint64(row + 2)]), uint64(lefts[uint64(row + 3)])
    x, y = uint64(rights[uint64(column)]), uint64(rights[uint64(column + 1)])
    z = uint64(rights[uint64(column + 2)])
    ax = ay = az = bx = by = bz = cx = cy = cz = dx = dy = dz = 0.0
    for t in range(size):
        u, v, w = work[x, t], work[y, t], work[z, t]
        ax, ay, az = ax + work[a, t] * u, ay + work[a, t] * v, az + work[a, t] * w
        bx, by, bz = bx + work[b, t] * u, by + work[b, t] * v, bz + work[b, t] * w
        cx, cy, cz = cx + work[c, t] * u, cy + work[c, t] * v, cz + work[c, t] * w
        dx, dy, dz = dx + work[d, t] * u, dy + work[d, t] * v, dz + work[d, t] * w
    return (ax, ay, az), (bx, by, bz), (cx, cy, cz), (dx, dy, dz)
