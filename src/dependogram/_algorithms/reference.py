"""The statistics as their formulas state them (Section 4), for any kernel that has entries.

For an untied column with ranks R, J_j(i, l) = 1 − max(R_i, R_l) / n; see `_kernels`.
With K_j the row means of J_j, L_j its grand mean and D_j = J_j − K_j(i) − K_j(l) + L_j:

    B_A = (1/n) Σ_i Σ_l Π_{j∈A} D_j(i, l)
    B   = (1/n) Σ_i Σ_l Π_j J_j(i, l) − 2 Σ_i Π_j K_j(i) + n Π_j L_j
"""

from __future__ import annotations

import math
from typing import TypeAlias, TypeVar

import numpy as np

from .._kernels.base import QuadraticKernel
from .._kernels.invariants import centres_of
from .._parallel.runner import checkpoint
from .._types import FloatArray, IntArray
from .algorithm import Algorithm

AnyQuadratic = TypeVar("AnyQuadratic", bound=QuadraticKernel)
# The arrangements, their centres, and their two `whole_single_sums`.
_Centred: TypeAlias = tuple[IntArray, FloatArray, FloatArray, FloatArray]

# Entries of all the margins' kernels that are held at once.
_STRIP_ENTRIES = 2**18


def whole_single_sums(row_means: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return Π_j L_j and −2 Σ_i (Π_j K_j(i) − Π_j L_j) from K of shape (..., margins, n).

    B is the second plus (1/n) Σ_i Σ_l (Π_j J_j(i, l) − Π_j L_j). Written so, its running sums stay
    near zero, which saves digits.
    """
    level = np.asarray(row_means.mean(axis=-1).prod(axis=-1))
    return level, -2 * (row_means.prod(axis=-2) - level[..., None]).sum(axis=-1)


class DoubleSum(Algorithm[AnyQuadratic]):
    """What the algorithms that visit every pair of rows share."""

    family = "quadratic"

    def centring(self, orders: IntArray, centres: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Fill ``centres`` with K − L/2 at each position; return B's `whole_single_sums`."""
        self.design.row_means(orders, out=centres)
        level, offset = (
            whole_single_sums(centres) if self.with_whole else np.zeros((2, len(orders)))
        )
        centres_of(centres, out=centres)
        return level, offset

    def scaled(self, totals: FloatArray, offset: FloatArray) -> FloatArray:
        """Divide the double sums by n, and complete B."""
        totals /= self.design.n
        totals[:, -1] += offset
        return totals


class Reference(DoubleSum[QuadraticKernel]):
    """A few rows of each D_j at a time, multiplied and summed. A unit of work is a row."""

    def applies(self) -> bool:
        """Say whether the kernel has entries."""
        return self.design.has_only(QuadraticKernel)

    @property
    def n_units(self) -> int:
        """Number of rows."""
        return self.design.n

    def seconds(self) -> float:
        """Estimate one arrangement's cost."""
        products = int(self.subsets.sizes.sum()) + 10 * self.subsets.d
        return products * (2e-6 + 1e-9 * self.design.n**2)

    def prepare(self, orders: IntArray) -> _Centred:
        """Centre the kernels."""
        centres = np.empty((len(orders), self.subsets.d, self.design.n))
        return orders, centres, *self.centring(orders, centres)

    def run(self, prepared: _Centred, units: range) -> FloatArray:
        """Sum over the rows i in ``units``, and over every l."""
        (orders, centres, level, _), design = prepared, self.design
        sums = np.zeros((len(orders), len(self.subsets) + 1))
        step = max(_STRIP_ENTRIES // (self.subsets.d * design.n), 1)
        for r, out in enumerate(sums):
            for start in units[::step]:
                checkpoint()
                i, kernels, centred = np.s_[start : min(start + step, units.stop), None], [], []
                for j, kernel in enumerate(design.kernels):
                    rows, c = design.rows(orders, j)[r], centres[r, j]
                    kernels.append(kernel.entries(rows[i], rows))
                    centred.append(kernels[j] - c[i] - c)
                out[:-1] += [
                    np.sum(math.prod(centred[j] for j in A)) for A in self.subsets.members()
                ]
                if self.with_whole:
                    out[-1] += np.sum(math.prod(kernels) - level[r])
        return sums

    def finish(self, prepared: _Centred, totals: FloatArray) -> FloatArray:
        """Scale the double sums and complete B."""
        return self.scaled(totals, prepared[-1])
