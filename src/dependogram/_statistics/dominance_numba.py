"""The inner loops of the sub-quadratic algorithms, in numba.

All three keep sums in a binary tree over ranks. A node holds the sum of its left subtree, so a
walk from a leaf to the root reads where it comes from the right and adds where it comes from the
left. The walk has a fixed length and no branch to mispredict.
"""

from __future__ import annotations

import numpy as np
from numpy import uint64

from .._types import FloatArray, IntArray
from .jit import helper, loop

# A tree word holds a count in this many low bits, and a sum of ranks above them.
_COUNT_BITS = 21
# In blocks this small, the plain double sum beats the tree.
_DIRECT_ROWS = 128


@helper
def _leaves(n: int) -> int:
    size = 1
    while size < n:
        size *= 2
    return size


@loop(reorder=False)
def pair_statistics(
    rows: IntArray, ranks: IntArray, kinds: IntArray, pairs: IntArray
) -> FloatArray:
    """Return B_A for each arrangement and pair. Margin j has sorted ranks ``ranks[kinds[j]]``.

    D is the double-centred −|s_i − s_l| / 2. Each row's sums of distances are exact integers, and
    the sum over rows is compensated.
    """
    count, d, n = rows.shape
    length = ranks.shape[1]
    leaves = _leaves(length)
    tree = np.empty(leaves, dtype=np.int64)
    occupant = np.empty((d, length), dtype=np.int32)  # the observation at each place, or −1
    distances = np.empty((d, length), dtype=np.int64)
    mean_distance = np.empty(d)
    ready = np.empty(d, dtype=np.bool_)
    statistics = np.empty((count, len(pairs)))
    for r in range(count):
        ready[:] = False
        for p in range(len(pairs)):
            for side in range(2):
                j = pairs[p, side]
                if not ready[j]:
                    ready[j] = True
                    total = _row_distances(rows[r, j], ranks[kinds[j]], occupant[j], distances[j])
                    mean_distance[j] = total / n / n
            a, b = pairs[p, 0], pairs[p, 1]
            xs, ys = ranks[kinds[a]], ranks[kinds[b]]
            constant = mean_distance[a] * mean_distance[b] * n
            median = np.int64(xs[length // 2])
            tree[:] = 0
            seen = seen_sum = 0
            result = lost = 0.0
            for place in range(length):
                if occupant[a, place] < 0:
                    continue
                other = uint64(rows[r, b, uint64(occupant[a, place])])
                y = np.int64(ys[other])
                word, below, node = (y << _COUNT_BITS) + 1, 0, other + uint64(leaves)
                while node > uint64(1):
                    from_right = -np.int64(node & uint64(1))
                    node >>= uint64(1)
                    below += tree[node] & from_right
                    tree[node] += word & ~from_right
                smaller = (below & ((1 << _COUNT_BITS) - 1)) * y - (below >> _COUNT_BITS)
                earlier = 2 * smaller - (seen * y - seen_sum)  # Σ |y − y_l| over earlier rows
                seen, seen_sum = seen + 1, seen_sum + y
                row = distances[b, other]
                term = 2.0 * (xs[place] - median) * (2 * earlier - row)
                term += constant - 2.0 * distances[a, place] * row / n - lost
                total = result + term
                result, lost = total, (total - result) - term
            statistics[r, p] = result / (16.0 * length * length * n)
    return statistics


@helper
def _row_distances(
    places: IntArray, ranks: IntArray, occupant: IntArray, distances: IntArray
) -> float:
    """Fill Σ_l |r − r_l| over the occupied places; return the sum over all of them."""
    n = len(places)
    occupant[:] = -1
    for i in range(n):
        occupant[uint64(places[i])] = i
    balance = seen = total = 0
    for place in range(len(ranks)):
        if occupant[place] >= 0:
            balance += ranks[place]
    for place in range(len(ranks)):
        if occupant[place] >= 0:
            distances[place] = (2 * seen - n) * ranks[place] + balance
            total += distances[place]
            seen, balance = seen + 1, balance - 2 * ranks[place]
    return float(total)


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
    u: FloatArray, v: FloatArray, w: FloatArray, by_v: IntArray, by_w: IntArray, blocks: IntArray
) -> FloatArray:
    """Return shares of Σ_{l<i} u_i min(v_i, v_l) min(w_i, w_l) within each block of rows.

    ``blocks`` holds their edges. Within each, ``by_v`` lists the rows by decreasing v and
    ``by_w`` by increasing w; both are overwritten. A block is halved, the pairs across the two
    halves are summed with a tree over w, and each half is treated in turn: O(n log² n).
    """
    shares = np.zeros(len(u))
    tree = np.empty((_leaves(len(u)), 4))
    rank, spare = np.empty_like(by_w), np.empty_like(by_w)
    pending = np.empty((64, 2), dtype=np.int64)
    for block in range(len(blocks) - 1):
        pending[0, 0], pending[0, 1], depth = blocks[block], blocks[block + 1], 1
        while depth:
            depth -= 1
            low, high = pending[depth, 0], pending[depth, 1]
            if high - low <= _DIRECT_ROWS:
                for i in range(uint64(low), uint64(high)):
                    total = 0.0
                    for k in range(uint64(low), i):
                        total += (v[k] if v[k] < v[i] else v[i]) * (w[k] if w[k] < w[i] else w[i])
                    shares[i] += u[i] * total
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
                own, other = uint64(2 * later), uint64(2 - 2 * later)
                weights = moments = 0.0
                node = uint64(rank[i] + leaves)
                while node > uint64(1):
                    from_right = float(np.int64(node & uint64(1)))
                    node >>= uint64(1)
                    weights += tree[node, other] * from_right
                    moments += tree[node, other + uint64(1)] * from_right
                    tree[node, own] += weight * (1.0 - from_right)
                    tree[node, own + uint64(1)] += moment * (1.0 - from_right)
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
        later = np.int64(rows[t] >= middle)
        spare[uint64(front + later * (back - front))] = rows[t]
        front, back = front + 1 - later, back + later
    for t in range(low, high):
        rows[t] = spare[t]
