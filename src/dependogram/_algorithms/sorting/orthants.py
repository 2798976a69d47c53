"""Pairs in O(n log n), and triples and B at d = 3 in O(n log² n), with or without ties.

Double centring removes any f(i) + f(l) from a kernel. So each column's J can be replaced by one
anchored at its median: with x the signed distance from the median, min(|x_i|, |x_l|) if the two
lie on the same side, and else 0. That splits the rows into orthants, and keeps the terms small
even when nearly all of a column is one value, so little is lost when they cancel.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._kernels.cramer_von_mises import CramerVonMises
from ..._kernels.invariants import centres_of
from ..._parallel.runner import checkpoint
from ..._types import FloatArray, IntArray
from ..algorithm import Algorithm
from ..reference import whole_single_sums
from .minima import PIECES, Minima

# Rows, over all columns or pairs, whose intermediate vectors are kept for reuse.
_CACHED_ROWS = 2**23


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

    def __init__(self, kernel: Callable[[int], list[_Term]], n: int, minima: Minima) -> None:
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
                if not len(rows := np.flatnonzero(cells % PIECES == piece)):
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
        return 3 + PIECES if self._is_one_triple else len(self.subsets)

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

        return _PairSums(kernel, design.n, Minima(2 * design.length + 1, self.numba))

    def _fill_subsets(self, orders: IntArray, units: range, out: FloatArray) -> None:
        """Write n B_A into ``out`` for the subsets in ``units``."""
        by_size, pairs, sums = self.subsets.by_size, self.subsets.n_pairs, self._sums(orders)
        for unit in units:
            columns = (by_size[0][unit] if unit < pairs else by_size[1][unit - pairs]).tolist()
            centres = {j: sums.centres(j) for j in columns}
            if unit < pairs:
                out[unit] = sums.pair(centres, reused=units.stop > pairs)
            else:
                out[unit] = sums.total(columns) + sum(
                    sums.third_of_triple(j, centres) for j in columns
                )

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
