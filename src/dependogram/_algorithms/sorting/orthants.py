"""Pairs in O(n log n), and triples and B at d = 3 in O(n log² n), with or without ties.

Double centring removes any f(i) + f(l) from a kernel. So each column's J can be replaced by one
anchored at its median: with x the signed distance from the median, min(|x_i|, |x_l|) if the two
lie on the same side, and else 0. That splits the rows into orthants, and keeps the terms small
even when nearly all of a column is one value, so little is lost when they cancel.

What is left are sums of products of minima. Once rows are sorted by decreasing height, the minimum
in a pair is the later row's. A second height makes that a dominance sum, and a third adds a level
of divide and conquer. The inner loops are here in NumPy, and in `dominance_numba`.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._kernels.cramer_von_mises import CramerVonMises
from ..._kernels.invariants import centres_of
from ..._parallel.runner import checkpoint
from ..._types import FloatArray, IntArray
from ..algorithm import Algorithm
from ..reference import whole_single_sums

# Long columns are summed in this many pieces, each of whole cells: a pair has four quadrants.
_PIECES = 4
# Beyond this many rows, the vectors of one sum no longer fit in the cache.
_PIECE_ROWS = 2**16
# Rows, over all columns or pairs, whose intermediate vectors are kept for reuse.
_CACHED_ROWS = 2**23


@dataclass(frozen=True)
class _Minima:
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
        sums, pieces = np.empty(len(cells)), cells % _PIECES
        for piece in range(_PIECES):
            if len(rows := np.flatnonzero(pieces == piece)):
                kept = [height[rows] for height in heights]
                sums[rows] = self.times(cells[rows] // _PIECES, kept, vector[rows])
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


class _Term(NamedTuple):
    """1{cell_i = cell_l} weight_i min(height_i, height_l); a weight is constant in a cell."""

    cells: IntArray
    weights: FloatArray | float
    heights: tuple[IntArray, ...]


def _anchored_kernel(kernel: CramerVonMises, rows: IntArray) -> list[_Term]:
    """Write a column's anchored kernel as a sum of terms."""
    ranks, middle = kernel.margin.ranks[0].astype(np.int32)[rows], kernel.n // 2
    if kernel.drops is not None and not kernel.margin.is_ordered_column:
        return [_Term(ranks, -kernel.drops[0][rows], ())]
    distance = ranks - int(kernel.margin.ranks[0, middle])
    terms = [_Term((distance > 0).astype(np.int32), 0.5 / kernel.n, (np.abs(distance),))]
    if kernel.drops is not None:
        drops, central = kernel.drops[0][rows], kernel.drops[0, middle]
        if 6 * central > 0.5:
            # Up to centring, a drop on the dominant value equals one on all the others as one cell.
            others = (distance != 0).astype(np.int32)
            terms.append(_Term(others, -central * others, ()))
            drops = drops * others
        terms.append(_Term(ranks, -drops, ()))
    return terms


def _multiply_out(kernels: Sequence[list[_Term]]) -> Iterator[_Term]:
    """Write a product of kernels as a sum of terms."""
    for first, *others in itertools.product(*kernels):
        checkpoint()
        cells, weights, heights = first
        for term in others:
            cells = cells.astype(np.int64) * (term.cells.max() + 1) + term.cells
            if cells.max() >= 2 * len(cells):
                cells = np.unique(cells, return_inverse=True)[1]
            weights, heights = weights * term.weights, heights + term.heights
        yield _Term(cells.astype(np.int32, copy=False), weights, heights)


class _PairSums:
    """Sums over the pairs of n positions, of products of the anchored kernels."""

    def __init__(self, kernel: Callable[[int], list[_Term]], n: int, minima: _Minima) -> None:
        self._n, self._minima = n, minima
        keep = functools.lru_cache(max(6, _CACHED_ROWS // n))
        kernel, ones = keep(kernel), np.broadcast_to(1.0, n)

        def times(columns: tuple[int, ...], vector: FloatArray) -> FloatArray:
            """Multiply the entrywise product of these columns' kernels by a vector."""
            terms = _multiply_out([kernel(j) for j in columns])
            return np.asarray(
                sum(t.weights * minima.times(t.cells, t.heights, vector) for t in terms)
            )

        # Closures, not methods: a cache that referred to self would keep its vectors alive.
        self._kernel, self._times = kernel, times
        self._row_sums = keep(lambda *columns: times(columns, ones))

    def total(self, columns: Sequence[int], piece: int | None = None) -> float:
        """Return the double sum of the product of these columns' kernels, or a piece of it."""
        totals = []
        for cells, weights, heights in _multiply_out([self._kernel(j) for j in columns]):
            if piece is not None:
                if not len(rows := np.flatnonzero(cells % _PIECES == piece)):
                    continue
                cells, heights = cells[rows], tuple(height[rows] for height in heights)
                weights = np.broadcast_to(weights, self._n)[rows]
            totals.append((weights * self._minima.shares(cells, heights)).sum())
        return math.fsum(totals)

    def centres(self, column: int) -> FloatArray:
        """Return the vector that double-centres a column's kernel."""
        return centres_of(self._row_sums(column) / self._n)

    def pair(self, centres: dict[int, FloatArray], *, reused: bool) -> float:
        """Return Σ_i Σ_l Π_j (J_j(i, l) − c_j(i) − c_j(l)); if triples follow, through row sums."""
        (a, first), (b, second) = centres.items()
        terms = [
            self._row_sums(a, b).sum() if reused else self.total((a, b)),
            -2 * (first * self._row_sums(b)).sum(),
            -2 * (second * self._row_sums(a)).sum(),
            2 * self._n * (first * second).sum(),
            2 * first.sum() * second.sum(),
        ]
        return math.fsum(terms)

    def third_of_triple(self, a: int, centres: dict[int, FloatArray]) -> float:
        """Return the terms of a triple's double sum that single out column ``a``.

        Multiplying out Π_j (J_j(i, l) − c_j(i) − c_j(l)) over three columns gives the `total`, and
        these terms once for each column.
        """
        b, c = (j for j in centres if j != a)
        both = centres[b] * centres[c]
        terms = [
            -2 * self._n * (centres[a] * both).sum() / 3,
            -2 * (centres[a] * self._row_sums(b, c)).sum(),
            2 * (both * self._row_sums(a)).sum(),
            2 * (centres[b] * self._times((a,), centres[c])).sum(),
            -2 * centres[a].sum() * both.sum(),
        ]
        return math.fsum(terms)


class Orthants(Algorithm[CramerVonMises]):
    """Pairs and triples of single columns, under either rule for ties and on either engine."""

    family, kernel_class = "sorting", CramerVonMises

    def applies(self) -> bool:
        """Say whether only pairs and triples of single columns are wanted, or B for three."""
        return (
            super().applies()
            and self.subsets.max_order <= 3
            and (self.subsets.d == 3 or not self.with_whole)
            and all(kernel.margin.width == 1 for kernel in self.design.sources)
        )

    @property
    def n_units(self) -> int:
        """Number of subsets; or, for three columns, their pairs and the pieces of their total."""
        return 3 + _PIECES if self._is_one_triple else len(self.subsets)

    @property
    def _is_one_triple(self) -> bool:
        """Whether there are three columns, whose triple or B then shares sums with the pairs."""
        has_triple = self.subsets.max_order == 3 or self.with_whole
        return self.subsets.d == 3 and has_triple

    def seconds(self) -> float:
        """Estimate one arrangement's cost."""
        n, pairs = self.design.n, self.subsets.n_pairs
        triples, bits = max(len(self.subsets) - pairs, self.with_whole), math.log2(n)
        pair = 180e-6 + 150e-9 * n if self.numba else 45e-6 * bits + 45e-9 * n * bits
        triple = 700e-6 + 45e-9 * n * bits if self.numba else 0.75 * pair * bits
        ties = 1.8 if any(kernel.drops is not None for kernel in self.design.sources) else 1.0
        return ties * (pairs * pair * (1.8 if triples else 1.0) + triples * triple)

    def run(self, prepared: IntArray, units: range) -> FloatArray:
        """Compute the units, for each arrangement."""
        sums = np.zeros((len(prepared), len(self.subsets) + 1))
        fill = self._fill_one_triple if self._is_one_triple else self._fill_subsets
        for k, out in enumerate(sums):
            fill(prepared[k : k + 1], units, out)
        sums /= self.design.n
        return sums

    def _sums(self, orders: IntArray) -> _PairSums:
        """Return what sums products of the anchored kernels, for one arrangement."""
        design = self.design

        def kernel(j: int) -> list[_Term]:
            """Return margin j's anchored kernel, with its rows in the order of the arrangement."""
            return _anchored_kernel(design.kernels[j], design.rows(orders, j)[0])

        return _PairSums(kernel, design.n, _Minima(2 * design.length + 1, self.numba))

    def _fill_subsets(self, orders: IntArray, units: range, out: FloatArray) -> None:
        """Write n B_A into ``out`` for the subsets in ``units``."""
        by_size, pairs, sums = self.subsets.by_size, self.subsets.n_pairs, self._sums(orders)
        for unit in units:
            columns = (by_size[0][unit] if unit < pairs else by_size[1][unit - pairs]).tolist()
            centres = {j: sums.centres(j) for j in columns}
            if unit < pairs:
                out[unit] = sums.pair(centres, reused=units.stop > pairs)
            else:
                thirds = (sums.third_of_triple(j, centres) for j in columns)
                out[unit] = sums.total(columns) + sum(thirds)

    def _fill_one_triple(self, orders: IntArray, units: range, out: FloatArray) -> None:
        """Give the triple and B their shares of the sums that they and the pairs have in common."""
        sums, n = self._sums(orders), self.design.n
        places = {tuple(subset): k for k, subset in enumerate(self.subsets.members())}
        total = math.fsum(sums.total(range(3), unit - 3) for unit in units if unit >= 3)
        triple = whole = total
        if singled_out := [unit for unit in units if unit < 3]:
            centres = {j: sums.centres(j) for j in range(3)}
            for a in singled_out:
                others = {j: centres[j] for j in centres if j != a}
                if tuple(others) in places:
                    out[places[tuple(others)]] = sums.pair(others, reused=True)
                triple += sums.third_of_triple(a, centres)
            if self.with_whole:
                # The true J is the anchored one, centred and then given its row means.
                means = self.design.row_means(orders, np.empty((1, 3, n)))[0]
                level, offset = whole_single_sums(means)
                for j in centres:
                    centres[j] -= centres_of(means[j], out=means[j])
                del means
                whole += sum(sums.third_of_triple(a, centres) for a in singled_out)
                if 0 in units:
                    whole += n * float(offset - n * level)
        out[-1] = whole
        if (0, 1, 2) in places:
            out[places[0, 1, 2]] = triple
