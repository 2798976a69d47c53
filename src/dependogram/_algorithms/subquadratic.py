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
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._parallel import checkpoint
from .._types import FloatArray, IntArray
from .algorithm import Algorithm
from .margins import Margin
from .minima import Minima
from .quadratic import centres_of, global_terms

# Rows, over all columns or pairs, whose intermediate vectors are kept for reuse.
_CACHED_ROWS = 2**23


class _Term(NamedTuple):
    """1{cell_i = cell_l} weight_i min(height_i, height_l); a weight is constant in a cell."""

    cells: IntArray
    weights: FloatArray | float
    heights: tuple[IntArray, ...]


def _anchored_kernel(margin: Margin, rows: IntArray) -> list[_Term]:
    """Write a column's anchored kernel as a sum of terms."""
    ranks, middle = margin.ranks[0][rows], margin.n // 2
    distance = ranks - margin.ranks[0, middle]
    terms = [_Term((distance > 0).astype(np.int64), 0.5 / margin.n, (np.abs(distance),))]
    if margin.multilinear:
        drops, central = margin.drops[0][rows], margin.drops[0, middle]
        if 6 * central > 0.5:
            # Up to centring, a block on the dominant value equals a block on all the others.
            others = (distance != 0).astype(np.int64)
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
            cells = cells * (term.cells.max() + 1) + term.cells
            if cells.max() >= 2 * len(cells):
                cells = np.unique(cells, return_inverse=True)[1]
            weights, heights = weights * term.weights, heights + term.heights
        yield _Term(cells, weights, heights)


class _Sums:
    """Sums of products of the anchored kernels, for one arrangement."""

    def __init__(self, margins: Sequence[Margin], rows: IntArray, numba: bool) -> None:
        self._n, self._minima = int(rows.shape[1]), Minima(2 * margins[0].n + 1, numba)
        keep = functools.lru_cache(max(6, _CACHED_ROWS // self._n))
        kernel = keep(lambda j: _anchored_kernel(margins[j], rows[j]))
        minima, ones = self._minima, np.ones(self._n)

        def times(columns: tuple[int, ...], vector: FloatArray) -> FloatArray:
            terms = _multiply_out([kernel(j) for j in columns])
            return np.asarray(
                sum(t.weights * minima.times(t.cells, t.heights, vector) for t in terms)
            )

        # Closures, not methods: a cache that referred to self would keep its vectors alive.
        self._kernel, self._times = kernel, times
        self._row_sums = keep(lambda *columns: times(columns, ones))

    def total(self, *columns: int) -> float:
        """Return the double sum of the product of these columns' kernels."""
        terms = _multiply_out([self._kernel(j) for j in columns])
        return math.fsum((t.weights * self._minima.shares(t.cells, t.heights)).sum() for t in terms)

    def centres(self, column: int) -> FloatArray:
        """Return the vector that double-centres a column's kernel."""
        return centres_of(self._row_sums(column) / self._n)

    def pair(self, a: int, b: int, *, reused: bool) -> float:
        """Return B_A; if triples follow, from the row sums that they need as well."""
        n, first, second = self._n, self._row_sums(a), self._row_sums(b)
        total = self._row_sums(a, b).sum() if reused else self.total(a, b)
        return float(total - 2 * (first * second).sum() / n + first.mean() * second.mean()) / n

    def triple(self, total: float, centres: dict[int, FloatArray]) -> float:
        """Return (1/n) Σ_i Σ_l Π_j (J_j(i, l) − c_j(i) − c_j(l)), given the sum of Π_j J_j."""
        parts = [total, -2 * self._n * np.prod(list(centres.values()), axis=0).sum()]
        for a in centres:
            b, c = (j for j in centres if j != a)
            both = centres[b] * centres[c]
            parts += [
                -2 * (centres[a] * self._row_sums(b, c)).sum(),
                2 * (both * self._row_sums(a)).sum(),
                2 * (centres[b] * self._times((a,), centres[c])).sum(),
                -2 * centres[a].sum() * both.sum(),
            ]
        return math.fsum(parts) / self._n


@dataclass(frozen=True)
class Subquadratic(Algorithm):
    """Pairs and triples of single columns, under either tie rule and on either engine."""

    numba: bool

    def applies(self) -> bool:
        """Say whether this algorithm can do the job."""
        return (
            self.subsets.max_order <= 3
            and (self.subsets.d == 3 or not self.with_global)
            and all(margin.width == 1 for margin in self.design.margins)
        )

    @property
    def n_units(self) -> int:
        """Number of subsets; three columns share so much that they are one unit."""
        return 1 if self.subsets.d == 3 else len(self.subsets)

    def seconds(self) -> float:
        """Estimate one arrangement's cost."""
        n, pairs = self.design.n, self.subsets.n_pairs
        triples, bits = max(len(self.subsets) - pairs, self.with_global), math.log2(n)
        pair = 180e-6 + 150e-9 * n if self.numba else 45e-6 * bits + 45e-9 * n * bits
        triple = 700e-6 + 45e-9 * n * bits if self.numba else 0.75 * pair * bits
        ties = 1.8 if self.design.margins[0].multilinear else 1.0
        return ties * (pairs * pair * (1.8 if triples else 1.0) + triples * triple)

    def run(self, prepared: IntArray, units: range) -> FloatArray:
        """Compute the subsets in ``units``."""
        statistics = np.zeros((len(prepared), len(self.subsets) + 1))
        for rows, out in zip(prepared, statistics, strict=True):
            self._fill(rows, range(len(self.subsets)) if self.n_units == 1 else units, out)
        return statistics

    def _fill(self, rows: IntArray, units: range, out: FloatArray) -> None:
        sums = _Sums(self.design.margins, rows, self.numba)
        total = functools.cache(sums.total)
        blocks, pairs = self.subsets.blocks, self.subsets.n_pairs
        for unit in units:
            if unit < pairs:
                out[unit] = sums.pair(*blocks[0][unit].tolist(), reused=units.stop > pairs)
            else:
                columns = blocks[1][unit - pairs].tolist()
                out[unit] = sums.triple(total(*columns), {j: sums.centres(j) for j in columns})
        if self.with_global:
            # The true J is the anchored one, centred and then given its own row means.
            means = self.design.row_means(rows[None], np.empty((1, *rows.shape)))[0]
            centres = {j: sums.centres(j) - centres_of(means[j]) for j in range(3)}
            level, offset = global_terms(means)
            out[-1] = sums.triple(total(0, 1, 2), centres) - self.design.n * level + offset
