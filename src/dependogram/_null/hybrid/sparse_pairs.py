"""The exact statistic of pairs in which one margin is nearly all one value.

Such a statistic has few possible values, which a random remainder would blur. It is also cheap.
Centring ignores any f(i) + f(l) in a kernel, so the sparse margin's can be anchored at its common
row c, as J(i, l) − J(i, c) − J(c, l) + J(c, c), which is zero outside its few other rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._algorithms.calculator import WantedStatistics
from ..._core.subsets import members_of
from ..._designs.base import Design
from ..._kernels.base import QuadraticKernel
from ..._types import FloatArray, IntArray

# A margin is sparse if at most this many rows differ from its most common one. A replicate's
# cost goes as the square of their number, and with more the statistic is smooth enough.
_MAX_RARE_ROWS = 12


class _Anchored(NamedTuple):
    """The entries i ≤ l of an anchored kernel that are not zero; those off the diagonal doubled."""

    rows: IntArray  # (2, entries)
    values: FloatArray


def _anchored(kernel: QuadraticKernel) -> _Anchored | None:
    """Return a margin's kernel anchored at its common value, or None if it is not sparse."""
    lengths = kernel.margin.run_lengths
    if kernel.n - lengths.max() > _MAX_RARE_ROWS:
        return None
    c = kernel.margin.starts[lengths.argmax()]
    rare = np.r_[:c, c + lengths.max() : kernel.n]
    i, k = rare[np.array(np.triu_indices(len(rare)))]
    entries = kernel.entries(np.array([i, i, k, 0 * i + c]), np.array([k, *[0 * i + c] * 3]))
    return _Anchored(np.array([i, k]), np.array([1, -1, -1, 1]) @ entries * (1 + (i != k)))


@dataclass(frozen=True)
class SparsePairs:
    """Computes the exact statistics of the subsets at ``positions``.

    ``pairs`` has their margins, a sparse one first, and ``sparse`` has each such margin's anchored
    kernel.
    """

    design: Design[QuadraticKernel]
    positions: IntArray
    pairs: IntArray
    sparse: dict[int, _Anchored]

    @classmethod
    def of(cls, wanted: WantedStatistics) -> SparsePairs:
        """Find the pairs with a sparse margin. Lags have none: a window may lose rare rows."""
        design, pairs = wanted.design, wanted.subsets.by_size[0]
        is_whole = design.n == design.length
        anchored = {kernel: _anchored(kernel) for kernel in set(design.sources) if is_whole}
        sparse = {
            j: entries
            for j, kernel in enumerate(design.kernels)
            if (entries := anchored.get(kernel))
        }
        is_sparse = np.isin(pairs, list(sparse))
        # Two margins of one feature each have no remainder.
        single = np.array([kernel.exact_rank == 1 for kernel in design.kernels])
        positions = np.flatnonzero(is_sparse.any(axis=1) & ~single[pairs].all(axis=1))
        pairs = np.where(is_sparse[:, :1], pairs, pairs[:, ::-1])[positions]
        return cls(design, positions, pairs, sparse)

    def workload(self) -> float:
        """Count the operations for one arrangement, in the frozen units of `workload`."""
        entries = sum(len(kernel.values) for kernel in self.sparse.values())
        return 20.0 * entries * len(np.unique(self.pairs[:, 1]))

    def __call__(self, orders: IntArray) -> FloatArray:
        """Return B_A = (1/n) Σ Σ anchored(i, l) D(i, l), with D the other margin's kernel."""
        design, statistics = self.design, np.empty((len(orders), len(self.pairs)))
        if not len(self.pairs):
            return statistics
        places, inverse = [], np.empty((len(orders), design.n), dtype=np.int32)
        for j, anchored in self.sparse.items():
            np.put_along_axis(inverse, design.rows(orders, j), np.arange(design.n), axis=1)
            places.append(inverse[:, anchored.rows])
        where = np.concatenate(places, axis=2)
        values = np.concatenate([anchored.values for anchored in self.sparse.values()]) / design.n
        starts = np.cumsum([0, *(rows.shape[2] for rows in places[:-1])])
        which = np.searchsorted(list(self.sparse), self.pairs[:, 0])
        for other, pairs in enumerate(members_of(self.pairs[:, 1])):
            if len(pairs):
                kernel = design.kernels[other]
                rows = design.rows(orders, other)[np.arange(len(orders))[:, None, None], where]
                entries, means = kernel.entries(rows[:, 0], rows[:, 1]), kernel.row_means
                centred = entries - means[rows].sum(axis=1) + means.mean()
                statistics[:, pairs] = np.add.reduceat(centred * values, starts, 1)[:, which[pairs]]
        return statistics
