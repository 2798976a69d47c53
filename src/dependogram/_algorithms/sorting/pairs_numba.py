"""Many pairs of columns in O(n log n) each, in numba and in integers.

Under the mid-rank rule D is the double-centred −|s_i − s_l| / 2. Going through the rows in the
order of one column, a tree over the ranks of the other gives each row's distance to the earlier
ones. A node holds the running sums of its children, so a query reads one word a level, and an
update is a few vector instructions with no branch to mispredict.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import uint64

from ..._types import FloatArray, IntArray
from ..jit import helper, loop

# A tree word holds a count in this many low bits, and a sum of ranks above them.
_COUNT_BITS = 21
# A node has 2⁴ children: two cache lines, or one round of the vectorised loop.
_DIGIT_BITS = 4
# Rows, over all margins, whose distances are kept for the next pair: 100 MB.
_KEPT_ROWS = 2**23


def pair_statistics(
    orders: IntArray, windows: IntArray, n: int, columns: tuple[Any, ...], pairs: IntArray
) -> FloatArray:
    """Return B_A for each arrangement and pair, given the ranks as `PairsNumba` lays them out."""
    # As an argument its size is unknown to the compiler, which then vectorises the update of a
    # node where it would have unrolled it.
    after = -np.triu(np.ones((1 << _DIGIT_BITS,) * 2, dtype=np.int64), 1)
    slots = min(len(windows), _KEPT_ROWS // columns[0].shape[1]) + 2
    ranks, kinds = columns
    return _pair_statistics(orders, windows, n, ranks, kinds, pairs, slots, after)


@loop(reorder=False)
def _pair_statistics(
    orders: IntArray,
    windows: IntArray,
    n: int,
    ranks: IntArray,
    kinds: IntArray,
    pairs: IntArray,
    slots: int,
    after: IntArray,
) -> FloatArray:
    """Do the work. The first margins keep their distances in a slot; the last two are shared."""
    length = ranks.shape[1]
    first_nodes, levels, nodes = np.zeros(64 // _DIGIT_BITS, dtype=np.uint64), 0, 0
    while (length - 1) >> (_DIGIT_BITS * levels):
        first_nodes[levels] = nodes
        levels += 1
        nodes += 1 + ((length - 1) >> (_DIGIT_BITS * levels))
    first_nodes, tree = first_nodes[:levels], np.empty((nodes, len(after)), dtype=np.int64)
    occupant = np.empty((slots, length), dtype=np.int32)  # the observation at each place, or −1
    distances = np.empty((slots, length), dtype=np.int64)
    mean_distance, holder = np.empty(slots), np.empty(slots, dtype=np.int64)
    sweep = np.empty((n, 4), dtype=np.int64)
    statistics = np.zeros((len(orders), len(pairs)))
    for r in range(len(orders)):
        holder[:] = -1
        for p in range(len(pairs)):
            a, b = pairs[p, 0], pairs[p, 1]
            xs, ys = ranks[kinds[a]], ranks[kinds[b]]
            first = orders[r, windows[a, 0], windows[a, 1] : windows[a, 1] + n]
            second = orders[r, windows[b, 0], windows[b, 1] : windows[b, 1] + n]
            u, v = min(a, slots - 2), b if b < slots - 2 else slots - 1
            for margin, slot, rows, values in ((a, u, first, xs), (b, v, second, ys)):
                if holder[slot] != margin:
                    total = _row_distances(rows, values, occupant[slot], distances[slot])
                    holder[slot], mean_distance[slot] = margin, total / n / n
            _gather(occupant[u], second, ys, distances[v], sweep)
            constant = mean_distance[u] * mean_distance[v] * n
            result = _sweep(sweep, xs, distances[u], constant, first_nodes, tree, after)
            statistics[r, p] = result / (16.0 * length * length * n)
    return statistics


@helper
def _gather(
    occupant: IntArray, rows: IntArray, ys: IntArray, distances: IntArray, sweep: IntArray
) -> None:
    """List what `_sweep` needs of each row. Doing so first lets the cache misses overlap."""
    i = uint64(0)
    for place in range(uint64(len(occupant))):
        if occupant[place] >= 0:
            other = uint64(rows[uint64(occupant[place])])
            sweep[i, 0], sweep[i, 1] = place, other
            sweep[i, 2], sweep[i, 3] = ys[other], distances[other]
            i += uint64(1)


@helper
def _sweep(
    sweep: IntArray,
    xs: IntArray,
    distances: IntArray,
    constant: float,
    first_nodes: Any,
    tree: IntArray,
    after: IntArray,
) -> float:
    """Return the sum of the products of the two double-centred distances.

    ``sweep`` lists, in the order of x, each row's places in x and y, its y and its sum of distances
    in y. ``after[k, t]`` has every bit set if t > k.
    """
    tree[:] = 0
    n, median, seen_sum, result, lost = len(sweep), np.int64(xs[len(xs) // 2]), 0, 0.0, 0.0
    for seen in range(n):
        own, node = uint64(sweep[seen, 0]), uint64(sweep[seen, 1])
        y, row = sweep[seen, 2], sweep[seen, 3]
        word, below = (y << _COUNT_BITS) + 1, 0
        for level in range(uint64(len(first_nodes))):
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
        term = term + constant - (2.0 / n) * distances[own] * row - lost
        total = result + term
        result, lost = total, (total - result) - term
    return result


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
