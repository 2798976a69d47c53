"""The Kolmogorov–Smirnov statistics S_n and S_{A,n} (Section 4), exactly.

The processes are step functions, so their suprema are maxima over the grid of observed values.
"""

from __future__ import annotations

import math
from functools import cached_property, reduce

import numpy as np

from .._kernels.supremum import KolmogorovSmirnov
from .._parallel.runner import checkpoint
from .._types import FloatArray, IntArray
from .algorithm import Algorithm


class Kolmogorov(Algorithm[KolmogorovSmirnov]):
    """Every subset of single columns, from one table of cumulative counts."""

    family, kernel_class = "grid", KolmogorovSmirnov

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        """The shape of the grid: each column's number of distinct values."""
        return tuple(kernel.margin.n_distinct for kernel in self.design.kernels)

    @property
    def n_units(self) -> int:
        """The grid is not divided."""
        return 1

    def seconds(self) -> float:
        """Estimate one arrangement's cost."""
        return 1e-8 * self.subsets.d * (math.prod(self._shape) + self.design.n)

    def run(self, prepared: IntArray, units: range) -> FloatArray:
        """Evaluate the copula process on the grid, and take its suprema and its Möbius terms'."""
        n, d = self.design.n, self.subsets.d
        starts = [kernel.margin.starts for kernel in self.design.kernels]
        cdfs = [np.append(start[1:], n) / n for start in starts]
        levels = [np.searchsorted(starts[j], prepared[:, j], side="right") - 1 for j in range(d)]
        cells = np.ravel_multi_index(levels, self._shape)
        product = reduce(np.multiply.outer, cdfs, np.array(float(n)))
        # In the table of maxima, index 1 on an axis means that the margin is left out.
        places = [2**d - 1 - (1 << (d - 1 - members)).sum(1) for members in self.subsets.by_size]
        statistics = np.empty((len(prepared), len(self.subsets) + 1))
        for occupied, out in zip(cells, statistics, strict=True):
            checkpoint()
            grid = np.zeros(self._shape)
            np.add.at(grid.reshape(-1), occupied, 1.0)
            for axis in range(d):
                np.cumsum(grid, axis=axis, out=grid)
            grid -= product
            out[-1] = max(grid.max(), -grid.min())
            out[:-1] = _mobius_maxima(grid, cdfs).reshape(-1)[np.concatenate(places)]
        return statistics / math.sqrt(n)


def _mobius_maxima(grid: FloatArray, cdfs: list[FloatArray]) -> FloatArray:
    """Return the largest absolute value of every Möbius term; ``grid`` is overwritten.

    The last index of an axis stands for u_j = 1. Centring the other indices against it, axis by
    axis, leaves the term of A where exactly the axes outside A are at their last index.
    """
    for axis, cdf in enumerate(cdfs):
        along = np.moveaxis(grid, axis, 0)
        along[:-1] -= np.multiply.outer(cdf[:-1], along[-1])
    np.abs(grid, out=grid)
    for _ in cdfs:
        grid = np.stack([grid[:-1].max(axis=0), grid[-1]], axis=-1)
    return grid
