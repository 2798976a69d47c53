"""The inner loops of `orthants`, in numba.

Both keep sums in a binary tree over ranks. A node holds the sum of its left subtree, so a
walk from a leaf to the root reads where it comes from the right and adds where it comes from the
left. The walk has a fixed length and no branch to mispredict.
"""

from __future__ import annotations

import numpy as np
from numpy import uint64

from ..._types import FloatArray, IntArray
from ..jit import helper, loop, smaller

# In runs of rows this short, the plain double sum beats the tree.
_DIRECT_ROWS = 128


@helper
def _leaves(n: int) -> int:
    """Return the number of leaves of a tree over n ranks: the next power of two."""
    size = 1
    while size < n:
        size *= 2
    return size


@loop(reorder=False)
def dominance_sums(ranks: IntArray, weights: FloatArray) -> FloatArray:
    """Return Σ ``weights[:, l]`` over l < i with ``ranks[l] < ranks[i]``; weights come in twos."""
    leaves = _leaves(len(ranks))
    tree = np.empty((leaves, 2))
    sums = np.empty_like(weights)
    for k in range(0, len(weights), 2):
        tree[:] = 0.0
        for i in range(len(ranks)):
            first, second, node = weights[k, i], weights[k + 1, i], uint64(ranks[i] + leaves)
            first_sum = second_sum = 0.0
            while node > uint64(1):
                from_right = float(np.int64(node & uint64(1)))
                node >>= uint64(1)
                first_sum += tree[node, 0] * from_right
                second_sum += tree[node, 1] * from_right
                tree[node, 0] += first * (1.0 - from_right)
                tree[node, 1] += second * (1.0 - from_right)
            sums[k, i], sums[k + 1, i] = first_sum, second_sum
    return sums


@loop(reorder=True)
def earlier_products(
    u: FloatArray, v: FloatArray, w: FloatArray, by_v: IntArray, by_w: IntArray, edges: IntArray
) -> FloatArray:
    """Return shares of Σ_{l<i} u_i min(v_i, v_l) min(w_i, w_l) within each cell of rows.

    The cells lie between the ``edges``. Within each, ``by_v`` lists the rows by decreasing v and
    ``by_w`` by increasing w; both are overwritten. A cell is halved, the pairs across the two
    halves are summed with a tree over w, and each half is treated in turn: O(n log² n).
    """
    shares = np.zeros(len(u))
    tree = np.empty((_leaves(len(u)), 4))
    rank, spare = np.empty_like(by_w), np.empty_like(by_w)
    pending = np.empty((64, 2), dtype=np.int64)
    for cell in range(len(edges) - 1):
        pending[0, 0], pending[0, 1], depth = edges[cell], edges[cell + 1], 1
        while depth:
            depth -= 1
            low, high = pending[depth, 0], pending[depth, 1]
            if high - low <= _DIRECT_ROWS:
                for row in range(uint64(low), uint64(high)):
                    total = 0.0
                    for k in range(uint64(low), row):
                        total += smaller(v[k], v[row]) * smaller(w[k], w[row])
                    shares[row] += u[row] * total
                continue
            leaves = _leaves(high - low)
            middle = low + leaves // 2
            for t in range(low, high):
                rank[by_w[t]] = t - low
            tree[:leaves] = 0.0
            totals = np.zeros(2)
            for t in range(low, high):
                i = uint64(by_v[t])
                later = np.int64(by_v[t] >= middle)
                weight = u[i] if later else 1.0
                moment = weight * w[i]
                this, other = uint64(2 * later), uint64(2 - 2 * later)
                weights = moments = 0.0
                node = uint64(rank[i] + leaves)
                while node > uint64(1):
                    from_right = float(np.int64(node & uint64(1)))
                    node >>= uint64(1)
                    weights += tree[node, other] * from_right
                    moments += tree[node, other + uint64(1)] * from_right
                    tree[node, this] += weight * (1.0 - from_right)
                    tree[node, this + uint64(1)] += moment * (1.0 - from_right)
                shares[i] += weight * v[i] * (moments + w[i] * (totals[1 - later] - weights))
                totals[later] += weight
            _split(by_v, spare, low, middle, high)
            _split(by_w, spare, low, middle, high)
            pending[depth, 1] = pending[depth + 1, 0] = middle
            pending[depth + 1, 1] = high
            depth += 2
    return shares


@helper
def _split(rows: IntArray, spare: IntArray, low: int, middle: int, high: int) -> None:
    """Move the rows before ``middle`` to the front, keeping the order within each half."""
    front, back = low, middle
    for t in range(low, high):
        later = int(rows[t] >= middle)
        spare[uint64(front + later * (back - front))] = rows[t]
        front, back = front + 1 - later, back + later
    for t in range(low, high):
        rows[t] = spare[t]
