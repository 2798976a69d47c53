"""The exact statistic of pairs in which one margin is nearly all one value.

Such a statistic has few possible values, which a random remainder would blur. It is also cheap:
anchored at its common value, the margin's kernel is zero outside its few other rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._algorithms.calculator import Job
from .._margins.designs.base import Design
from .._margins.kernels.base import QuadraticKernel
from .._subsets import members_of
from .._types import FloatArray, IntArray

# A margin is sparse if at most this many rows differ from its most common one.
_MAX_RARE_ROWS = 12


class _Rare(NamedTuple):
    """A margin's rare rows, and J(i, l) − J(i, c) − J(c, l) + J(c, c) between them."""

    rows: IntArray
    anchored: FloatArray


def _rare(kernel: QuadraticKernel) -> _Rare | None:
    lengths = kernel.margin.run_lengths
    if kernel.n - lengths.max() > _MAX_RARE_ROWS:
        return None
    common = kernel.margin.starts[lengths.argmax()]
    rows = np.r_[common, :common, common + lengths.max() : kernel.n]
    entries = kernel.entries(rows[:, None], rows)
    return _Rare(rows[1:], entries[1:, 1:] - entries[:1, 1:] - entries[1:, :1] + entries[0, 0])


@dataclass(frozen=True)
class SparsePairs:
    """Computes the subsets at ``positions``, whose margins are ``pairs``, the sparse one first."""

    design: Design[QuadraticKernel]
    positions: IntArray
    pairs: IntArray
    rare: dict[int, _Rare]

    @classmethod
    def of(cls, job: Job) -> SparsePairs:
        """Find them, in a design whose windows hold all the rows."""
        design, pairs = job.design, job.subsets.blocks[0]
        is_whole = design.present is None and design.n == design.length
        found = {kernel: _rare(kernel) for kernel in set(design.sources) if is_whole}
        rare = {j: own for j, kernel in enumerate(design.kernels) if (own := found.get(kernel))}
        sizes = np.array([len(rare[j].rows) if j in rare else np.inf for j in range(job.subsets.d)])
        # Two margins of one feature each have no remainder.
        single = np.array([kernel.exact_rank == 1 for kernel in design.kernels])
        positions = np.flatnonzero((sizes[pairs].min(axis=1) < np.inf) & ~single[pairs].all(axis=1))
        pairs = pairs[positions]
        return cls(
            design, positions, np.take_along_axis(pairs, sizes[pairs].argsort(axis=1), 1), rare
        )

    def seconds(self) -> float:
        """Estimate one arrangement's cost."""
        size = max((len(own.rows) for own in self.rare.values()), default=0)
        return 1e-8 * len(self.pairs) * size**2

    def __call__(self, orders: IntArray) -> FloatArray:
        """Return B_A = (1/n) Σ Σ anchored(i, l) D(i, l), over the rare rows of the first margin."""
        design, statistics = self.design, np.empty((len(orders), len(self.pairs)))
        if not len(self.pairs):
            return statistics
        places, anchored = self._rare_places(orders)
        for other, own in enumerate(members_of(self.pairs[:, 1])):
            if len(own):
                kernel, sparse = (
                    design.kernels[other],
                    np.searchsorted(list(self.rare), self.pairs[own, 0]),
                )
                rows = design.rows(orders, other)[
                    np.arange(len(orders))[:, None, None], places[:, sparse]
                ]
                centres = kernel.row_means[rows] - kernel.invariants.grand_mean / 2
                centred = (
                    kernel.entries(rows[..., None], rows[..., None, :]) - 2 * centres[..., None]
                )
                statistics[:, own] = np.einsum("rpil,pil->rp", centred, anchored[sparse]) / design.n
        return statistics

    def _rare_places(self, orders: IntArray) -> tuple[IntArray, FloatArray]:
        """Return where each sparse margin's rare rows stand, and its kernel; padded to one size."""
        size = max(len(own.rows) for own in self.rare.values())
        places = np.zeros((len(orders), len(self.rare), size), dtype=np.intp)
        anchored = np.zeros((len(self.rare), size, size))
        inverse = np.empty((len(orders), self.design.n), dtype=np.intp)
        for k, (j, own) in enumerate(self.rare.items()):
            np.put_along_axis(
                inverse, self.design.rows(orders, j), np.arange(self.design.n), axis=1
            )
            places[:, k, : len(own.rows)] = inverse[:, own.rows]
            anchored[k, : len(own.rows), : len(own.rows)] = own.anchored
        return places, anchored
