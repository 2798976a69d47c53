"""Sums of products of minima over the pairs of rows that share a cell, in sub-quadratic time.

Once rows are sorted by decreasing height, the minimum in a pair is the later row's. A second
height makes that a dominance sum, and a third adds a level of divide and conquer. The inner loops
are here in NumPy, and in `dominance_numba`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._parallel.runner import checkpoint
from ..._types import FloatArray, IntArray

#: Long columns are summed in this many pieces, each of whole cells: a pair has four quadrants.
PIECES = 4
# Beyond this many rows, the vectors of one sum no longer fit in the cache.
_PIECE_ROWS = 2**16


@dataclass(frozen=True)
class Minima:
    """Sums of Π_h min(h_i, h_l) over rows i, l with equal ``cells``.

    Cells and heights are non-negative integers, cells under 2n and heights under ``limit``.
    """

    limit: int
    numba: bool

    def times(self, cells: IntArray, heights: Sequence[IntArray], vector: FloatArray) -> FloatArray:
        """Return Σ_l Π_h min(h_i, h_l) vector_l over each row i's cell, for up to two heights."""
        if not heights:
            return np.asarray(np.bincount(cells, vector)[cells], dtype=np.float64)
        if len(cells) > _PIECE_ROWS and cells.any():
            return self._in_pieces(cells, heights, vector)
        order, edges = self._sort(cells, heights[0])
        u, weights = heights[0][order], vector[order]
        sums = np.empty(len(order))
        if len(heights) == 1:
            # min(u_i, u_l) is u_l, plus u_i − u_l if l comes first.
            weighted = u * weights
            whole = np.repeat(np.add.reduceat(weighted, edges[:-1]), np.diff(edges))
            sums[order] = whole + u * _earlier(weights, edges) - _earlier(weighted, edges)
            return sums
        plain, scaled = self._earlier_minima(edges, heights[1][order], [weights, u * weights])
        sums[order] = u * plain - scaled
        return sums + self.times(cells, heights[1:], heights[0] * vector)

    def _in_pieces(
        self, cells: IntArray, heights: Sequence[IntArray], vector: FloatArray
    ) -> FloatArray:
        """Return `times` from some of the cells at a time, which takes less memory and cache."""
        sums, pieces = np.empty(len(cells)), cells % PIECES
        for piece in range(PIECES):
            if len(rows := np.flatnonzero(pieces == piece)):
                kept = [height[rows] for height in heights]
                sums[rows] = self.times(cells[rows] // PIECES, kept, vector[rows])
        return sums

    def shares(self, cells: IntArray, heights: Sequence[IntArray]) -> FloatArray:
        """Return a vector that adds up to each cell's double sum, for up to three heights."""
        n = len(cells)
        if len(heights) < 2:
            return self.times(cells, heights, np.ones(n))
        order, edges = self._sort(cells, heights[0])
        u, v, *third = (height[order] for height in heights)
        diagonal = u.astype(np.float64) * v
        if third:
            earlier, diagonal = self._earlier_products(edges, u, v, third[0]), diagonal * third[0]
        else:
            earlier = u * self._earlier_minima(edges, v, [np.ones(n)])[0]
        shares = np.empty(n)
        shares[order] = 2 * earlier + diagonal
        return shares

    def _sort(self, cells: IntArray, height: IntArray) -> tuple[IntArray, IntArray]:
        """Order rows by cell, then by decreasing height; also return the cells' edges."""
        sizes = np.bincount(cells)
        edges = np.concatenate([[0], np.cumsum(sizes[sizes > 0])])
        return _order(cells.astype(np.int64) * self.limit - height), edges

    def _earlier_minima(
        self, edges: IntArray, v: IntArray, weights: Sequence[FloatArray]
    ) -> list[FloatArray]:
        """Return Σ w_l min(v_i, v_l) over the earlier rows l of the cell, for each w."""
        # Earlier cells get higher ranks, so that they never count as "earlier and smaller".
        ranks = np.empty(len(v), dtype=np.int64)
        ranks[_order(v - _cell_numbers(edges) * self.limit)] = np.arange(len(v))
        both = np.array([term for weight in weights for term in (weight, weight * v)])
        if self.numba:
            from .dominance_numba import dominance_sums

            smaller = dominance_sums(ranks, both)
        else:
            smaller = _dominance_sums(ranks, both)
        return [
            smaller[2 * k + 1] + v * (_earlier(weight, edges) - smaller[2 * k])
            for k, weight in enumerate(weights)
        ]

    def _earlier_products(
        self, edges: IntArray, u: IntArray, v: IntArray, w: IntArray
    ) -> FloatArray:
        """Return shares of Σ u_i min(v_i, v_l) min(w_i, w_l) over l before i in a cell."""
        cells = _cell_numbers(edges)
        if self.numba:
            from .dominance_numba import earlier_products

            by_v, by_w = _order(cells * self.limit - v), _order(cells * self.limit + w)
            heights = np.array([u, v, w], dtype=np.float64)
            return earlier_products(heights[0], heights[1], heights[2], by_v, by_w, edges)
        # Two rows of a cell separate at the highest bit in which their places differ.
        rows, shares = np.arange(len(u)), np.zeros(len(u))
        places = rows - edges[cells]
        for bit in range(int(places.max()).bit_length()):
            order, runs = self._sort(rows - places % (2 << bit), v)
            later = (places[order] >> bit) & 1
            first, second = 1.0 - later, 1.0 * later * u[order]
            firsts, seconds = self._earlier_minima(runs, w[order], [first, second])
            shares[order] += v[order] * (second * firsts + first * seconds)
        return shares


def _order(keys: IntArray) -> IntArray:
    """Return the order that sorts integers.

    If there is room, each key carries its row in its low bits: `sort` is quicker than `argsort`.
    """
    bits = len(keys).bit_length()
    if np.abs(keys).max() >= 2 ** (62 - bits):
        return np.argsort(keys)
    packed = keys << bits | np.arange(len(keys))
    packed.sort()
    packed &= (1 << bits) - 1
    return np.asarray(packed)


def _cell_numbers(edges: IntArray) -> IntArray:
    """Return the cell of each row, from the edges between cells."""
    return np.repeat(np.arange(len(edges) - 1), np.diff(edges))


def _earlier(values: FloatArray, edges: IntArray) -> FloatArray:
    """Return the sum of the earlier values in each row's cell."""
    running = np.cumsum(values) - values
    return running - np.repeat(running[edges[:-1]], np.diff(edges))


def _dominance_sums(ranks: IntArray, weights: FloatArray) -> FloatArray:
    """Return Σ ``weights[:, l]`` over l < i with ``ranks[l] < ranks[i]``, in O(n log n).

    ``ranks`` is a permutation. Bit by bit from the top, the rows that agree on all higher bits
    form a run, in their first order. A row with the bit set collects the weights of the earlier
    rows of its run without it, and the run splits in two. Padded to a power of two, all
    runs have one size, so each step is a few passes over whole arrays.
    """
    n = len(ranks)
    size = 1 << (n - 1).bit_length()
    keys = np.concatenate([ranks, np.arange(n, size)]).astype(np.int32)
    # A row's weights and its sums side by side, so that one gather moves them all.
    width = len(weights)
    state = np.zeros((size, 2 * width))
    state[:n, :width] = weights.T
    spare, half = np.empty_like(state), size // 2
    ones_before = np.arange(half)
    for bit in reversed(range(size.bit_length() - 1)):
        checkpoint()
        is_set = (keys & (1 << bit)) != 0
        ones = np.flatnonzero(is_set)
        order = np.concatenate([np.flatnonzero(~is_set), ones])
        keys = keys.take(order)
        state, spare = state.take(order, axis=0, out=spare, mode="clip"), state
        # Each run's running sums start with a zero, hence one more place for each run.
        running = np.zeros((half >> bit, (1 << bit) + 1, width))
        np.cumsum(state[:half, :width].reshape(-1, 1 << bit, width), axis=1, out=running[:, 1:])
        places = ones - ones_before + (ones_before >> bit)
        state[half:, width:] += running.reshape(-1, width).take(places, axis=0)
    by_rank = np.empty(size, dtype=np.intp)
    by_rank[keys] = np.arange(size)
    return state.take(by_rank[ranks], axis=0)[:, width:].T
