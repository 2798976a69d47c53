"""The core's formulas for B_A and B, a strip of rows at a time, for any kernel with entries."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from .._core.cramer_von_mises import centred_kernel, subset_statistic, whole_statistic
from .._kernels.base import QuadraticKernel
from .._parallel.runner import checkpoint
from .._types import FloatArray, IntArray
from .algorithm import Algorithm

# The arrangements, and their row means.
_Prepared: TypeAlias = tuple[IntArray, FloatArray]

# Entries of all the margins' kernels that are held at once.
_STRIP_ENTRIES = 2**18


class Reference(Algorithm[QuadraticKernel]):
    """A few rows of each D_j at a time, multiplied and summed. A unit of work is a row."""

    family, kernel_class = "quadratic", QuadraticKernel

    @property
    def n_units(self) -> int:
        """Number of rows."""
        return self.design.n

    def seconds(self) -> float:
        """Estimate one arrangement's cost."""
        products = int(self.subsets.sizes.sum()) + 10 * self.subsets.d
        return products * (2e-6 + 1e-9 * self.design.n**2)

    def prepare(self, orders: IntArray) -> _Prepared:
        """Find the row means K of each arrangement."""
        row_means = np.empty((len(orders), self.subsets.d, self.design.n))
        return orders, self.design.row_means(orders, out=row_means)

    def run(self, prepared: _Prepared, units: range) -> FloatArray:
        """Sum over the rows i in ``units``, and over every l."""
        (orders, row_means), design = prepared, self.design
        sums = np.zeros((len(orders), len(self.subsets) + 1))
        step = max(_STRIP_ENTRIES // (self.subsets.d * design.n), 1)
        for order, means, out in zip(orders, row_means, sums, strict=True):
            rows = [design.rows(order[None], j)[0] for j in range(self.subsets.d)]
            for start in units[::step]:
                checkpoint()
                strip, kernels, centred = slice(start, min(start + step, units.stop)), [], []
                for j, kernel in enumerate(design.kernels):
                    kernels.append(kernel.entries(rows[j][strip, None], rows[j]))
                    centred.append(centred_kernel(kernels[j], means[j], strip))
                for k, members in enumerate(self.subsets.members()):
                    out[k] += subset_statistic([centred[j] for j in members])
                if self.with_whole:
                    out[-1] += whole_statistic(kernels, means, strip)
        return sums


def whole_single_sums(row_means: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return Π_j L_j and −2 Σ_i (Π_j K_j(i) − Π_j L_j) from K of shape (..., margins, n).

    B is the second plus (1/n) Σ_i Σ_l (Π_j J_j(i, l) − Π_j L_j). Written so, its running sums stay
    near zero, which saves digits.
    """
    level = np.asarray(row_means.mean(axis=-1).prod(axis=-1))
    return level, -2 * (row_means.prod(axis=-2) - level[..., None]).sum(axis=-1)
