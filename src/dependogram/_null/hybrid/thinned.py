"""The hybrid null of subsets that have different rows.

As in `replicates`, a replicate of B_A is Z² + R and an independent gamma variable that
restores the exact mean, variance and skewness. With f the first feature of each margin,

    Z = n^(−1/2) Σ_i Π_j f_j(i)    and    R = (1/n) Σ_i {Π_j D_j(i, i) − Π_j f_j(i)²}.

Subsets with different rows cannot share their products, so long ones are *thinned*: Z′ and R′ are
computed on a share s of the rows, with each margin's values taken at evenly spaced quantiles. What
sets Z and R apart from their limits, and makes overlapping subsets dependent, is of order 1/n: the
fourth joint cumulants of the Z, the covariances of the R, and those between R and Z². On s n rows
each is 1/s times too large. With N a normal variable of Z's variance,

    Z = s^(1/4) Z′ + (1 − √s)^(1/2) N    and    R = E R + √s (R′ − E R)

have them all right again. A pair among pairs alone is uncorrelated with the others, so if it has
the rows for its limit law it takes s = 0, and is not permuted at all.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._algorithms.calculator import WantedStatistics
from ..._algorithms.engine import use_numba
from ..._algorithms.features.expansion import LEADING, Expansion
from ..._algorithms.features.sums import ProductSums
from ..._core.subsets import Subsets
from ..._designs.base import Design
from ..._kernels.features import Features
from ..._kernels.terms import variance_factor
from ..._parallel.runner import Runner, checkpoint
from ..._types import FloatArray, IntArray
from .. import workload
from ..chi_square_laws import ExchangeableLaws
from ..coupled import Coupled, Drawn, Exact, PermutedPart
from ..moments import Moments, leading_moments, subset_scales
from ..parts import REMEMBERED_PARTS, Parts, Selection
from ..replicates import Resampling
from ..rows_needed import hybrid_misses_rare_levels, hybrid_rows_needed
from ..truncation import remainder_cumulants
from .replicates import Hybrid, end_width_for
from .sparse_pairs import SparsePairs

#: A part with fewer rows than this is permuted in full, which is then quick.
MIN_HYBRID_PART_ROWS = 30
# Thinning leaves the median part about this many rows, so that the terms of order 1/n², which
# are not rescaled, stay small.
_TYPICAL_ROWS = 300
# It leaves every part this many rows, and this many times the product of its margins' peakedness,
# which is about the number of rows that carry a statistic.
_FEWEST_ROWS, _SPARSE_ROWS = 100, 20
# Rows are kept in runs of this many, so that the lags of a series still overlap.
_RUN = 32
# Entries of the products that are multiplied at once: they should stay in the second cache.
_TILE_ENTRIES = 2**15
# The frozen workload of one margin of one subset on one row; and that of setting up a part's
# leading terms, below which it is permuted in full.
_OPERATIONS_PER_VALUE, _SETUP_OPERATIONS = 3, 2e7
# About what one margin of one subset takes on one row, for the notice of a long run.
_SECONDS_PER_VALUE = 1.5e-9


def _allows_hybrid(wanted: WantedStatistics, parts: Parts) -> bool:
    """Say whether a part has the rows for the hybrid null.

    T adds up the null's small bias over all the subsets. If they are pairs, its standard deviation
    is that of independent terms, which `hybrid_rows_needed` assumes. Larger subsets depend so much
    on each other, on few rows, that it is several times greater, and the same bias matters less.
    """
    every = parts.test.subsets
    count = len(parts.subsets) if every.max_order == 2 else every.n_pairs
    needed = max(MIN_HYBRID_PART_ROWS, hybrid_rows_needed(wanted, count))
    return wanted.design.n >= needed and not hybrid_misses_rare_levels(wanted)


@dataclass(frozen=True)
class ThinnedScheme:
    """How the hybrid replicates of several parts are drawn."""

    #: Most parts keep one run of rows in this many. Sharing those rows keeps them dependent.
    stride: int
    #: How far the evidence is rounded off at its lower end, as in `GammaScale`.
    end_width: float
    workload: float  # of all the replicates

    @classmethod
    def of(cls, selection: Selection, n_resamples: int) -> ThinnedScheme:
        """Suit the scheme to the median part."""
        parts, count = selection.parts, len(selection.test.subsets)
        n = int(np.median([shared.n for shared in selection.groups]))
        end_width = end_width_for(n, hybrid_rows_needed(parts.test, count), count)
        stride = max(n // _TYPICAL_ROWS, 1)
        values = int(selection.test.subsets.sizes.sum()) * n / stride
        return cls(stride, end_width, n_resamples * _OPERATIONS_PER_VALUE * values)

    def replicator(self, selection: Selection, resampling: Resampling) -> Hybrid:
        """Prepare to draw each part from its limit law, by its leading terms, or else in full."""
        parts, laws, count = selection.parts, selection.laws, resampling.count
        assert isinstance(laws, ExchangeableLaws)
        has_limit = np.zeros(len(parts.tested), dtype=bool)
        for summary, positions in parts.located:
            has_limit[positions] = summary.n >= summary.need[0] and parts.subsets.max_order == 2
        has_limit &= selection.chosen

        @functools.lru_cache(REMEMBERED_PARTS)
        def statistics_for(wanted: WantedStatistics, n_kept: int | None) -> Exact | Leading:
            """Prepare the leading terms on ``n_kept`` rows, or else all, once for equal parts."""
            return Leading(wanted, n_kept, count) if n_kept else Exact(wanted.fastest(count))

        permuted, drawn = [], np.array(laws.moments)  # the moments of what is drawn, so far all
        others = [shared for shared in selection.groups if not has_limit[shared.positions[0]]]
        for part in selection.made(others):
            checkpoint()
            prepared = parts.prepared(WantedStatistics(part.design, part.subsets, False), Runner())
            wanted = prepared.wanted
            is_slow = workload.permutations(wanted, count) > _SETUP_OPERATIONS
            is_leading = bool(prepared.truncated) or (is_slow and _allows_hybrid(wanted, parts))
            rows = _thinned_rows(wanted, part.rows, self.stride) if is_leading else part.rows
            statistics = statistics_for(wanted, len(rows) if is_leading else None)
            permuted.append(PermutedPart.of(selection, part, statistics, rows))
            if isinstance(statistics, Leading):
                cut = np.delete(np.arange(len(part.subsets)), statistics.exact)
                drawn[:, permuted[-1].places[cut]] = np.array(statistics.moments)[:, cut]
        coupled = Coupled(permuted, len(laws.subsets), is_pooled=not parts.test.design.reuses_rows)
        resampling.runner.expect(count * coupled.seconds())
        places = selection.places[has_limit]
        firsts = np.array([margin.scale * margin.eigenvalues[0] for margin in laws.margins])
        with_limits = _WithLimits(coupled, places, laws.subsets.products(firsts)[places])
        drawn[:, places] = with_limits.moments
        unit = subset_scales(laws.margins, laws.subsets)
        rest = np.pad(remainder_cumulants(laws.moments, Moments(*drawn), unit), ((0, 0), (0, 1)))
        return Hybrid(with_limits, False, Moments.from_cumulants(*rest).times(np.append(unit, 0.0)))


def _thinned_rows(wanted: WantedStatistics, rows: IntArray, stride: int) -> IntArray:
    """Keep every ``stride``-th run of a part's rows, and further runs until it has enough."""
    peaks = np.array([kernel.invariants.peakedness for kernel in wanted.design.kernels])
    needed = max(_FEWEST_ROWS, _SPARSE_ROWS * wanted.subsets.products(peaks).max())
    if needed >= len(rows):
        return rows
    turns = rows // _RUN % stride
    return rows[turns <= np.searchsorted(np.cumsum(np.bincount(turns)), needed)]


class Leading:
    """Z² + R for the subsets of one part, from arrangements of ``n_kept`` of its rows.

    The pairs at the positions ``exact`` are `SparsePairs`, and are computed in full.
    """

    def __init__(self, wanted: WantedStatistics, n_kept: int, count: int) -> None:
        numba = use_numba(1e-10 * count * n_kept * len(wanted.subsets))
        design: Design[Any] = wanted.design
        margins, n = Expansion(design, wanted.subsets, False, numba, LEADING).margins, design.n
        self.moments = leading_moments(margins, subsets := wanted.subsets)
        eigenvalues = np.array([margin.features.mean_squares[0] for margin in margins])
        traces = np.array([margin.trace for margin in margins])

        self._sparse = SparsePairs.of(wanted)
        self.exact = self._sparse.positions if n_kept == n else np.empty(0, dtype=np.int64)

        quantiles = (2 * np.arange(n_kept) + 1) * n // (2 * n_kept)
        self._by_rank = design.rows_by_rank()
        kept = [
            (margin, self._by_rank[j][quantiles] if j in self._by_rank else quantiles)
            for j, margin in enumerate(margins)
        ]
        first = np.array([margin.features.values(rows)[0] for margin, rows in kept])
        first -= first.mean(axis=1, keepdims=True)
        first *= np.sqrt(eigenvalues / (first**2).mean(axis=1))[:, None]
        diagonal = np.array([margin.diagonal.values(rows)[0] for margin, rows in kept])
        diagonal *= (traces / diagonal.mean(axis=1))[:, None]
        self._tables, self._subsets = np.array([first, diagonal]), subsets
        self._lattice = None
        if len(subsets) > subsets.d:
            tables = first, first**2, diagonal
            self._lattice = [_product_sums(table, subsets, numba) for table in tables]

        self._root_share = root = math.sqrt(n_kept / n)
        variance = subsets.products(eigenvalues) * variance_factor(n, subsets.sizes)
        self._noise = np.sqrt((1 - root) * variance)
        factor = variance_factor(n, subsets.sizes) / variance_factor(n_kept, subsets.sizes)
        self._slope = np.sqrt(root * factor / n_kept)
        self._mean_rest = subsets.products(traces) - subsets.products(eigenvalues)

    def seconds(self) -> float:
        """Estimate one arrangement's cost on one core."""
        subsets = self._subsets
        values = subsets.sizes.sum() if self._lattice is None else 4 * subsets.d + len(subsets) / 4
        return float(_SECONDS_PER_VALUE * values * self._tables.shape[2])

    def __call__(self, drawn: Drawn, rng: np.random.Generator) -> FloatArray:
        """Return a row for each arrangement."""
        sums, squares, diagonals = self._sums(drawn)
        z = self._slope * sums + self._noise * rng.standard_normal(sums.shape)
        rest = (diagonals - squares) / self._tables.shape[2] - self._mean_rest
        replicates = np.asarray(z**2 + self._mean_rest + self._root_share * rest)
        if len(self.exact):
            batches = drawn.batches(self._by_rank)
            replicates[:, self.exact] = np.concatenate([*map(self._sparse, batches)])
        return replicates

    def _sums(self, drawn: Drawn) -> FloatArray:
        """Return Σ Π f, Σ Π f² and Σ Π D(i, i), by arrangement and subset."""
        _, d, n = self._tables.shape
        if self._lattice is not None:
            windows = np.outer(np.arange(d), [1, 0])
            totals = [
                [lattice(orders, windows, range(n)) for lattice in self._lattice]
                for orders in drawn.batches({})  # the tables are in the order of the ranks
            ]
            return np.concatenate(totals, axis=1)
        # With few subsets, arrange each margin's values once for the pool, and multiply whole rows.
        pools = [self._tables[:, j].take(drawn.pool[:, j], axis=1) for j in range(d)]
        out = np.empty((3, len(drawn.choices), len(self._subsets)))
        step = _TILE_ENTRIES // (2 * n) + 1
        for k, (leader, *others) in enumerate(self._subsets.members()):
            checkpoint()
            for start in range(0, len(drawn.choices), step):
                choices, sums = drawn.choices[start : start + step], out[:, start : start + step, k]
                products = pools[leader].take(choices[:, leader], axis=1)
                for j in others:
                    products *= pools[j].take(choices[:, j], axis=1)
                sums[::2] = np.einsum("trn->tr", products)
                sums[1] = np.einsum("rn,rn->r", products[0], products[0])
        return out


def _product_sums(table: FloatArray, subsets: Subsets, numba: bool) -> ProductSums:
    """Prepare the sums over each subset of the products of one row of values for each margin."""
    rows = np.arange(table.shape[1], dtype=np.int32)
    return ProductSums(
        [Features(values[None], rows, np.ones(1)) for values in table], subsets.by_size, numba
    )


@dataclass(frozen=True)
class _WithLimits:
    """Coupled replicates, in which the subsets at ``places`` get Z² from its limit law."""

    coupled: Coupled
    places: IntArray
    eigenvalues: FloatArray  # the variance of each of those Z

    @property
    def block_size(self) -> int:
        """The number of replicates that are drawn from one seed."""
        return self.coupled.block_size

    @property
    def moments(self) -> Moments:
        """The moments of those Z², each a multiple of a chi-square with one degree of freedom."""
        mean = self.eigenvalues
        return Moments(mean, math.sqrt(2) * mean, np.full(len(mean), math.sqrt(8)))

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Draw ``count`` replicates, a row each."""
        replicates = self.coupled(rng, count)
        z = rng.standard_normal((count, len(self.places)))
        replicates[:, self.places] = self.eigenvalues * z * z
        return replicates
