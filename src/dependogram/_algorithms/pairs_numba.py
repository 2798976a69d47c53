"""Many pairs of columns in O(n log n) each, in numba and in integers.

Under the mid-rank rule D is the double-centred −|s_i − s_l| / 2. Going through the rows in the
order of one column, a tree over the ranks of the other gives each row's distance to the earlier
ones. A node holds the running sums of its children, so a query reads one word a level, and an
update is a few vector instructions with no branch to mispredict.
"""

from __future__ import annotations

import numpy as np
from numpy import uint64

from .._types import FloatArray, IntArray
from .jit import helper, loop

# A tree word holds a count in this many low bits, and a sum of ranks above them.
_COUNT_BITS = 21
# A node has 2⁴ children: two cache lines, or one round of the vectorised loop.
_DIGIT_BITS = 4


def pair_statistics(
    rows: IntArray, ranks: IntArray, kinds: IntArray, pairs: IntArray
) -> FloatArray:
    """Return B_A for each arrangement and pair. Margin j has sorted ranks ``ranks[kinds[j]]``."""
    # As an argument its size is unknown to the compiler, which then vectorises the update of a
    # node where it would have unrolled it.
    after = -np.triu(np.ones((1 << _DIGIT_BITS,) * 2, dtype=np.int64), 1)
    return _pair_statistics(rows, ranks, kinds, pairs, after)


@loop(reorder=False)
def _pair_statistics(
    rows: IntArray, ranks: IntArray, kinds: IntArray, pairs: IntArray, after: IntArray
) -> FloatArray:
    """Do the work; ``after[k, t]`` has every bit set if t > k."""
    count, d, n = rows.shape
    length = ranks.shape[1]
    first_nodes, levels, nodes = np.zeros(64 // _DIGIT_BITS, dtype=np.uint64), 0, 0
    while (length - 1) >> (_DIGIT_BITS * levels):
        first_nodes[levels] = nodes
        levels += 1
        nodes += 1 + ((length - 1) >> (_DIGIT_BITS * levels))
    tree = np.empty((nodes, len(after)), dtype=np.int64)
    occupant = np.empty((d, length), dtype=np.int32)  # the observation at each place, or −1
    distances = np.empty((d, length), dtype=np.int64)
    mean_distance, ready = np.empty(d), np.empty(d, dtype=np.bool_)
    sweep = np.empty((n, 4), dtype=np.int64)
    statistics = np.empty((count, len(pairs)))
    for r in range(count):
        ready[:] = False
        for p in range(len(pairs)):
            a, b = pairs[p, 0], pairs[p, 1]
            for j in (a, b):
                if not ready[j]:
                    ready[j] = True
                    total = _row_distances(rows[r, j], ranks[kinds[j]], occupant[j], distances[j])
                    mean_distance[j] = total / n / n
            # Gathering first lets the cache misses overlap.
            xs, ys, i = ranks[kinds[a]], ranks[kinds[b]], uint64(0)
            for place in range(uint64(length)):
                if occupant[a, place] >= 0:
                    other = uint64(rows[r, b, uint64(occupant[a, place])])
                    sweep[i, 0], sweep[i, 1] = place, other
                    sweep[i, 2], sweep[i, 3] = ys[other], distances[b, other]
                    i += uint64(1)
            constant = mean_distance[a] * mean_distance[b] * n
            median, seen_sum, result, lost = np.int64(xs[length // 2]), 0, 0.0, 0.0
            tree[:] = 0
            for seen in range(n):
                own, node = uint64(sweep[seen, 0]), uint64(sweep[seen, 1])
                y, row = sweep[seen, 2], sweep[seen, 3]
                word, below = (y << _COUNT_BITS) + 1, 0
                for level in range(uint64(levels)):
                    child = node & uint64((1 << _DIGIT_BITS) - 1)
                    node >>= uint64(_DIGIT_BITS)
                    at = first_nodes[level] + node
                    below += tree[at, child]
                    for t in range(uint64(len(after))):
                        tree[at, t] += word & after[child, t]
                smaller = (below & ((1 << _COUNT_BITS) - 1)) * y - (below >> _COUNT_BITS)
                earlier = 2 * smaller - (seen * y - seen_sum)  # Σ |y − y_l| over earlier rows
                seen_sum += y
                # Terms of size n cancel in this sum, so it is compensated (Kahan).
                term = 2.0 * (xs[own] - median) * (2 * earlier - row)
                term = term + constant - (2.0 / n) * distances[a, own] * row - lost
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
