"""Permutations of long tables, drawn as tables of counts in a time that does not grow with n.

The terms Z² + R of `replicates` hardly change if each margin's rows are pooled into a few bins, and
the remainder makes up the moments that pooling loses. A random permutation then matters only
through the count of each combination of bins, and those counts are hypergeometric.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._algorithms.calculator import WantedStatistics
from ..._algorithms.features.expansion import Expansion
from ..._core.subsets import distinct_rows, members_of
from ..._kernels.base import QuadraticKernel
from ..._kernels.features import Features
from ..._types import FloatArray, IntArray
from .. import workload
from ..replicates import Replicator, block_size

# The numbers of bins that are tried. With more, a table is seldom quicker than the rows.
_BIN_COUNTS = (2, 3, 4, 6, 8, 12, 16, 32)
# Pooling must keep these shares of the mean squares of the diagonal and of the squared first
# feature: they are what makes a statistic jump. An untied column then has six bins.
_KEPT_OF_DIAGONAL, _KEPT_OF_FEATURE = 0.98, 0.9
# NumPy's hypergeometric draws take fewer rows than this.
_MAX_ROWS = 10**9


def coarse_bins(wanted: WantedStatistics) -> tuple[IntArray, ...] | None:
    """Return where each source's bins start, or None if the test cannot be drawn as counts.

    Lags of one series share their values, so only their pairs can be.
    """
    design = wanted.design
    if design.n >= _MAX_ROWS or (design.reuses_rows and not _is_pairwise(wanted)):
        return None
    by_kernel = {kernel: _fewest_bins(kernel) for kernel in set(design.sources)}
    bins = tuple(starts for kernel in design.sources if (starts := by_kernel[kernel]) is not None)
    return bins if len(bins) == len(design.sources) else None


def _fewest_bins(kernel: QuadraticKernel) -> IntArray | None:
    """Return the starts of the fewest bins that keep those mean squares; None if none do."""
    first, diagonal = kernel.features.first(1), kernel.diagonal()

    def peaks(feature: Features) -> FloatArray:
        """Return the mean squares of D(i, i) and of f², once both are averaged within bins."""
        return feature.beside(feature.averaged(diagonal), feature.table**2).mean_squares

    wanted = peaks(first) * [_KEPT_OF_DIAGONAL, _KEPT_OF_FEATURE]
    choices = map(kernel.margin.bin_starts, _BIN_COUNTS)
    return next(
        (starts for starts in choices if (peaks(first.pooled(starts)) >= wanted).all()), None
    )


def _is_pairwise(wanted: WantedStatistics | Expansion) -> bool:
    """Say whether every statistic is of two margins, so that two-way tables are enough."""
    return wanted.subsets.max_order == 2 and not (wanted.with_whole and wanted.subsets.d > 2)


def table_workload(leading: Expansion, bins: tuple[IntArray, ...]) -> float:
    """Count the operations for one replicate on these bins."""
    sizes = [len(bins[source]) for source in leading.design.windows[:, 0]]
    return workload.count_table(leading, sizes, by_pairs=_is_pairwise(leading))


def tables_for(leading: Expansion) -> Replicator:
    """Return what draws Z² + R as counts, for an expansion whose features are on coarse bins."""
    return _PairTables(leading) if _is_pairwise(leading) else _JointTables(leading)


def _counts(features: Features) -> IntArray:
    """Return the number of rows in each bin."""
    return np.rint(features.shares * len(features.bins)).astype(np.int64)


@dataclass(frozen=True)
class _JointTables:
    """Draws one table of all the margins. Its occupied cells act as rows, weighted by counts."""

    leading: Expansion
    block_size: int = 16

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        leading, tables = self.leading, [self._table(rng) for _ in range(count)]
        windows = leading.design.windows
        sums = []
        for add_up in leading.product_sums:
            each = [add_up(rows[None], windows, range(len(n)), None, n) for rows, n in tables]
            sums.append(np.concatenate(each))
        return leading.statistics(sums, np.zeros((count, len(windows), 0), dtype=np.int32))

    def _table(self, rng: np.random.Generator) -> tuple[IntArray, FloatArray]:
        """Draw a table, and return its occupied cells, as a row of each margin, and their counts.

        Each margin's bins are assigned in turn, without replacement, to the cells of the earlier
        margins.
        """
        rows, counts = np.zeros((0, 1), dtype=np.int32), np.array([self.leading.design.n])
        for margin, starts in zip(self.leading.margins, self.leading.bins or (), strict=True):
            drawn = []
            for size in _counts(margin.features)[:-1]:
                drawn.append(rng.multivariate_hypergeometric(counts, size))
                counts = counts - drawn[-1]
            table = np.array([*drawn, counts])
            new, old = np.nonzero(table)
            rows, counts = np.vstack([rows[:, old], starts[new].astype(np.int32)]), table[new, old]
        return rows, 1.0 * counts


class _PairTables:
    """Draws a separate two-way table for each pair.

    Under permutation the statistics of two pairs are independent, even if they share a margin. What
    three pairs have in common is of order 1 / n, and tables are used only at large n.
    """

    def __init__(self, leading: Expansion) -> None:
        margins, pairs = leading.margins, leading.subsets.by_size[0]
        self._n, self._n_pairs = leading.design.length, len(pairs)
        self.block_size = block_size(4 * len(pairs))
        # For each margin and bin: its count, then f, D(i, i) and f².
        tables = []
        for margin in margins:
            first, diagonal = margin.features.table, margin.diagonal.table
            tables.append(np.vstack([_counts(margin.features), first, diagonal, first**2]))
        shapes = np.array([table.shape[1] for table in tables])[pairs]
        self._groups = []
        for positions in members_of(distinct_rows(shapes)[1]):
            sides = (np.stack([tables[j] for j in side], axis=-1) for side in pairs[positions].T)
            self._groups.append((positions, *sides))

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        statistics = np.zeros((count, self._n_pairs + 1))
        for positions, first, second in self._groups:
            table = _two_way_tables(rng, first[0], second[0], count)
            feature, diagonal, square = np.einsum("abrp,kap,kbp->krp", table, first[1:], second[1:])
            statistics[:, positions] = (feature**2 + diagonal - square) / self._n
        return statistics


def _two_way_tables(
    rng: np.random.Generator, down: FloatArray, across: FloatArray, count: int
) -> FloatArray:
    """Draw ``count`` tables for each pair, a cell at a time given the totals that are left.

    The totals ``down`` and ``across`` have the shape (bins, pairs), and the result (bins, bins,
    count, pairs).
    """
    table = np.empty((len(down), len(across), count, down.shape[1]))
    left: Any = np.repeat(across.astype(np.int64)[:, None], count, axis=1)
    for row, total in zip(table[:-1], down.astype(np.int64), strict=False):
        wanted, later = np.tile(total, (count, 1)), left.sum(axis=0)
        for column in range(len(across)):
            later -= left[column]
            is_last = column == len(across) - 1
            drawn = wanted if is_last else rng.hypergeometric(left[column], later, wanted)
            row[column] = drawn
            left[column], wanted = left[column] - drawn, wanted - drawn
    table[-1] = left
    return table
