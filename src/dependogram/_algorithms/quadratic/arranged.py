"""The vectors from which the O(n²) loops rebuild each entry of a Cramér–von Mises kernel."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._kernels.cramer_von_mises import CramerVonMises
from ..._types import FloatArray, IntArray
from ..reference import DoubleSum


class Arranged(NamedTuple):
    """The margins in a batch of arrangements. D_j(i, l) = J_j(i, l) − centres_i − centres_l."""

    heights: FloatArray  # (arrangements, columns, n)
    drops: FloatArray  # (arrangements, columns, n); no columns if all are zero
    centres: FloatArray  # (arrangements, margins, n)
    edges: IntArray  # margin j has columns edges[j] to edges[j + 1]
    level: FloatArray  # Π_j L_j
    offset: FloatArray  # B's single sum
    copies: FloatArray  # how many equal rows each of the n stands for


class Quadratic(DoubleSum[CramerVonMises]):
    """The parts of the O(n²) algorithm that do not depend on the engine."""

    def applies(self) -> bool:
        """Say whether the kernels are made of heights and drops."""
        return self.design.has_only(CramerVonMises)

    @cached_property
    def n_columns(self) -> int:
        """Number of columns in all the margins."""
        return sum(kernel.margin.width for kernel in self.design.kernels)

    @cached_property
    def has_drops(self) -> bool:
        """Whether any column has drops."""
        return any(kernel.drops is not None for kernel in self.design.sources)

    def prepare(self, orders: IntArray) -> Arranged:
        """Gather each margin's vectors in the order of the arrangements."""
        design, count, d = self.design, len(orders), self.subsets.d
        edges = np.cumsum([0] + [kernel.margin.width for kernel in design.kernels])
        # As one block, this memory is reused from batch to batch; as three, it is paged in anew.
        sizes = [edges[-1], edges[-1] * self.has_drops, d]
        ends = count * design.n * np.cumsum(sizes)
        parts = np.split(np.empty(ends[-1]), ends[:-1])
        heights, drops, centres = (part.reshape(count, -1, design.n) for part in parts)
        for j, kernel in enumerate(design.kernels):
            rows = design.rows(orders, j)
            for own, column in enumerate(range(edges[j], edges[j + 1])):
                heights[:, column] = kernel.heights[own].take(rows)
                if kernel.drops is not None:
                    drops[:, column] = kernel.drops[own].take(rows)
                elif self.has_drops:
                    drops[:, column] = 0.0
        return Arranged(
            heights, drops, centres, edges, *self.centring(orders, centres), np.ones(design.n)
        )

    def finish(self, prepared: Arranged, totals: FloatArray) -> FloatArray:
        """Scale the double sums and complete B."""
        return self.scaled(totals, prepared.offset)
