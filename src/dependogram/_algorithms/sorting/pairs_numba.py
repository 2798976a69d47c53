"""The compiled loops of `pairs`: by ranks in O(n log n) a pair, and by counting bits.

Under the mid-rank rule D is the double-centred −|s_i − s_l| / 2, so B_A is a distance covariance.
Let x and y be twice the ranks, and a_i = Σ_l |x_i − x_l| and b_i = Σ_l |y_i − y_l| the rows' total
distances. With the rows in the order of x and e_i = Σ_{l<i} |y_i − y_l|, the double sum of the
centred distances' products is

    Σ_i { 2 x_i (2 e_i − b_i) − 2 a_i b_i / n } + Σ a Σ b / n².

Only e is costly. As in Huo and Székely (2016, *Technometrics* 58, 435–447), it comes from a tree of
partial sums over the ranks of y. A *place* below is a row of a margin, whose values are sorted.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import int32, uint64

from ..._types import FloatArray, IntArray
from ..jit import helper, inlined, loop

# A word of the tree holds a count in this many low bits, and a sum of ranks above them.
_COUNT_BITS = 21
# A node has 2⁴ children: two cache lines, or one round of the vectorised loop.
_DIGIT_BITS = 4
# Up to this length, comparing each row with all the earlier ones is quicker than the tree.
_SHORT = 700
# Those comparisons are made this many at a time, and this many terms are added up at a time.
_VECTOR, _RUN = 16, 64
# Entry (k, t) has every bit set if t > k. As an argument its size is unknown to the compiler, which
# then vectorises the update of a node where it would have unrolled it.
AFTER = -np.triu(np.ones((1 << _DIGIT_BITS,) * 2, dtype=np.int64), 1)


@loop(reorder=False)
def pair_statistics(
    orders: IntArray,
    windows: IntArray,
    n: int,
    ranks: IntArray,
    kinds: IntArray,
    pairs: IntArray,
    slots: int,
    after: IntArray,
) -> FloatArray:
    """Return B_A for each arrangement and pair. Margin j has the ranks ``ranks[kinds[j]]``.

    A margin's total distances are kept for its next pair, in one of so many ``slots``. The first
    margins have one each, and the others take turns in the last two.
    """
    length = ranks.shape[1]
    first_nodes, levels, nodes = np.zeros(64 // _DIGIT_BITS, dtype=np.uint64), 0, 0
    while (length - 1) >> (_DIGIT_BITS * levels):
        first_nodes[levels] = nodes
        levels += 1
        nodes += 1 + ((length - 1) >> (_DIGIT_BITS * levels))
    first_nodes, tree = first_nodes[:levels], np.empty((nodes, len(after)), dtype=np.int64)
    occupant = np.empty((slots, length), dtype=np.int32)  # the position of each place, or −1
    distances, totals = np.empty((slots, length), dtype=np.int64), np.empty(slots)
    holder, kind_held = np.empty(slots, dtype=np.int64), np.full(slots, -1)
    # In the order of x: x, the place of y, y and room to work; then a, b and e.
    small, large = np.zeros((4, n + _VECTOR), dtype=np.int32), np.empty((3, n + 3), dtype=np.int64)
    statistics = np.zeros((len(orders), len(pairs)))
    for r in range(len(orders)):
        holder[:] = -1
        for p in range(len(pairs)):
            a, b = pairs[p, 0], pairs[p, 1]
            u, v = min(a, slots - 2), b if b < slots - 2 else slots - 1
            for margin, slot in ((a, u), (b, v)):
                if holder[slot] != margin:
                    source, start, kind = windows[margin, 0], windows[margin, 1], kinds[margin]
                    _locate(orders[r, source, start : start + n], occupant[slot])
                    # A window that holds every place has the same distances in any arrangement.
                    if n < length or kind_held[slot] != kind:
                        totals[slot] = _distances(ranks[kind], occupant[slot], n, distances[slot])
                    holder[slot], kind_held[slot] = margin, kind
            xs, ys, i = ranks[kinds[a]], ranks[kinds[b]], uint64(0)
            second = orders[r, windows[b, 0], windows[b, 1] : windows[b, 1] + n]
            # Gathering before the tree is walked lets the cache misses overlap.
            for place in range(uint64(length)):
                if occupant[u, place] >= 0:
                    other = uint64(second[uint64(occupant[u, place])])
                    small[0, i], small[1, i], small[2, i] = xs[place], other, ys[other]
                    large[0, i], large[1, i] = distances[u, place], distances[v, other]
                    i += uint64(1)
            if length <= _SHORT:
                _minima_directly(small[2], n, small[3], large[2])
            else:
                _minima_by_tree(small[1], small[2], n, first_nodes, tree, after, large[2])
            total = _add_up(small, large, n, xs[length // 2], totals[u] / n * totals[v] / n / n)
            statistics[r, p] = total / (16.0 * length * length * n)
    return statistics


@helper
def _locate(places: IntArray, occupant: IntArray) -> None:
    """Fill in the position at which each place stands in a window, or −1 if it is outside."""
    occupant[:] = -1
    for i in range(uint64(len(places))):
        occupant[uint64(places[i])] = i


@helper
def _distances(ranks: IntArray, occupant: IntArray, n: int, distances: IntArray) -> float:
    """Fill in Σ_l |r − r_l| over the n occupied places, and return the sum of all of those."""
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


@helper
def _minima_directly(y: IntArray, n: int, seen: IntArray, out: IntArray) -> None:
    """Fill in Σ_{l<i} min(y_i, y_l), four rows at a time.

    ``seen`` holds the earlier y and then zeros, so that the loop can run over whole vectors.
    """
    seen[:] = 0
    for i in range(0, n, 4):
        a, b, c, d = y[i], y[i + 1], y[i + 2], y[i + 3]
        of_a, of_b = int32(0), int32(min(a, b))
        of_c, of_d = int32(min(a, c) + min(b, c)), int32(min(a, d) + min(b, d) + min(c, d))
        for t in range(uint64((i + _VECTOR - 1) // _VECTOR * _VECTOR)):
            of_a, of_b = int32(of_a + min(a, seen[t])), int32(of_b + min(b, seen[t]))
            of_c, of_d = int32(of_c + min(c, seen[t])), int32(of_d + min(d, seen[t]))
        seen[i], seen[i + 1], seen[i + 2], seen[i + 3] = a, b, c, d
        out[i], out[i + 1], out[i + 2], out[i + 3] = of_a, of_b, of_c, of_d


@helper
def _minima_by_tree(
    places: IntArray,
    y: IntArray,
    n: int,
    first_nodes: Any,
    tree: IntArray,
    after: IntArray,
    out: IntArray,
) -> None:
    """Fill in Σ_{l<i} min(y_i, y_l), from the count and the sum of the earlier, smaller y.

    A node holds the running sums of its children. So a query reads one word at each level, and an
    update is a few vector instructions, with no branch to mispredict.
    """
    tree[:] = 0
    for i in range(n):
        node, value = uint64(places[i]), np.int64(y[i])
        word, below = (value << _COUNT_BITS) + 1, 0
        for level in range(uint64(len(first_nodes))):
            child = node & uint64((1 << _DIGIT_BITS) - 1)
            node >>= uint64(_DIGIT_BITS)
            at = first_nodes[level] + node
            below += tree[at, child]
            for t in range(uint64(len(after))):
                tree[at, t] += word & after[child, t]
        out[i] = (below >> _COUNT_BITS) + (i - (below & ((1 << _COUNT_BITS) - 1))) * value


@helper
def _add_up(small: IntArray, large: IntArray, n: int, median: int, constant: float) -> float:
    """Turn the sums of minima into e, and return the module's formula.

    Its terms are n times the size of their sum. So x is taken from its ``median``, each term gets
    its share of the ``constant``, and the sum over runs of terms is compensated (Kahan).
    """
    earlier, total, lost = 0, 0.0, 0.0
    for i in range(uint64(n)):
        large[2, i] = np.int64(i) * small[2, i] + earlier - 2 * large[2, i]
        earlier += small[2, i]
    for start in range(0, n, _RUN):
        run = _run_total(small, large, start, min(start + _RUN, n), median, 2 / n, constant) - lost
        total, lost = total + run, (total + run - total) - run
    return total


@inlined
def _run_total(
    small: IntArray, large: IntArray, start: int, stop: int, median: int, share: float, each: float
) -> float:
    """Add up a short run of the formula's terms, in whatever order is quickest."""
    total = 0.0
    for i in range(uint64(start), uint64(stop)):
        a, b, e = large[0, i], large[1, i], large[2, i]
        total += 2.0 * (small[0, i] - median) * (2 * e - b) - share * a * b + each
    return total


@loop(reorder=True)
def add_indicator_pairs(
    orders: IntArray,
    windows: IntArray,
    n: int,
    values: IntArray,
    bounds: IntArray,
    weights: FloatArray,
    edges: IntArray,
    first: int,
    last: int,
    statistics: FloatArray,
) -> None:
    """Fill in `IndicatorPairs`' formula, where the first margin is ``first`` up to ``last``."""
    d, words, total = len(windows), (n + 63) // 64, uint64(len(weights))
    bits, sizes = np.empty((words, len(weights)), dtype=np.uint64), np.empty(len(weights))
    shared, sums = np.zeros(len(weights), dtype=np.int64), np.empty(len(weights))
    below = np.empty((bounds.max() + 2, words), dtype=np.uint64)
    for r in range(len(orders)):
        for j in range(first, d):
            rows = orders[r, windows[j, 0], windows[j, 1] : windows[j, 1] + n]
            _mark_rows_below(rows, values[windows[j, 0]], below)
            for k in range(edges[j], edges[j + 1]):
                sizes[k] = 0.0
                for w in range(words):
                    bits[w, k] = below[bounds[1, k], w] ^ below[bounds[0, k], w]
                    sizes[k] += _count_bits(bits[w, k])
        for a in range(first, last):
            later = uint64(edges[a + 1])
            for t in range(later, total):
                sums[t] = 0.0
            for k in range(edges[a], edges[a + 1]):
                for w in range(1, words):
                    word = bits[w, k]
                    for t in range(later, total):
                        shared[t] += _count_bits(word & bits[w, t])
                word, weight, size = bits[0, k], weights[k], sizes[k]
                for t in range(later, total):
                    count = shared[t] + _count_bits(word & bits[0, t])
                    excess = float(n) * count - size * sizes[t]
                    sums[t] += weight * excess * excess
                    shared[t] = 0
            # A running sum would lose digits, so each later margin's sets are added up alone.
            start = a * d - a * (a + 3) // 2 - 1
            for b in range(a + 1, d):
                statistic = 0.0
                for t in range(uint64(edges[b]), uint64(edges[b + 1])):
                    statistic += weights[t] * sums[t]
                statistics[r, start + b] = statistic * (1 / float(n) ** 3)


@helper
def _mark_rows_below(rows: IntArray, values: IntArray, below: Any) -> None:
    """Set, in ``below[v]``, the bits of the positions whose row has a value under v."""
    count = values[-1] + 1
    below[: count + 1] = 0
    for t in range(uint64(len(rows))):
        below[uint64(values[uint64(rows[t])] + 1), t >> uint64(6)] |= uint64(1) << (t & uint64(63))
    for value in range(count):
        for w in range(below.shape[1]):
            below[value + 1, w] |= below[value, w]


@inlined
def _count_bits(word: Any) -> Any:
    """Count the bits that are set. The compiler knows this formula, and emits one instruction."""
    word -= (word >> uint64(1)) & uint64(0x5555555555555555)
    word = (word & uint64(0x3333333333333333)) + ((word >> uint64(2)) & uint64(0x3333333333333333))
    word = (word + (word >> uint64(4))) & uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((word * uint64(0x0101010101010101)) >> uint64(56))
