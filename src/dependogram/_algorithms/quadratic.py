"""Every subset's statistic as a sum over all pairs of rows (Section 4 of the paper).

    B_A = (1/n) Σ_i Σ_l Π_{j∈A} D_j(i, l)
    B   = (1/n) Σ_i Σ_l (Π_j J_j(i, l) − Π_j L_j) − 2 Σ_i (Π_j K_j(i) − Π_j L_j)

B is written so that its running sums stay near zero, which saves digits.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import FloatArray, IntArray
from .algorithm import Algorithm


class Arranged(NamedTuple):
    """The margins in a batch of arrangements. D_j(i, l) = J_j(i, l) − centres_i − centres_l."""

    heights: FloatArray  # (arrangements, columns, n)
    drops: FloatArray  # (arrangements, columns, n); no columns under the mid-rank rule
    centres: FloatArray  # (arrangements, margins, n)
    edges: IntArray  # margin j has columns edges[j] to edges[j + 1]
    level: FloatArray  # Π_j L_j
    offset: FloatArray  # B's single sum


def centres_of(row_means: FloatArray, out: FloatArray | None = None) -> FloatArray:
    """Return K − L/2, which double-centres a kernel when taken from both its rows and columns."""
    return np.asarray(np.subtract(row_means, row_means.mean(axis=-1, keepdims=True) / 2, out=out))


def global_terms(row_means: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return Π_j L_j and −2 Σ_i (Π_j K_j(i) − Π_j L_j) from K of shape (..., margins, n)."""
    level = np.asarray(row_means.mean(axis=-1).prod(axis=-1))
    return level, -2 * (row_means.prod(axis=-2) - level[..., None]).sum(axis=-1)


class Quadratic(Algorithm):
    """The parts of the O(n²) algorithm that do not depend on the engine."""

    @property
    def n_columns(self) -> int:
        """Number of columns in all the margins."""
        return sum(margin.width for margin in self.design.margins)

    def prepare(self, rows: IntArray) -> Arranged:
        """Gather each margin's vectors in the order of the arrangements."""
        margins, (count, d, n) = self.design.margins, rows.shape
        edges = np.cumsum([0] + [margin.width for margin in margins])
        # As one block, this memory is reused from batch to batch; as three, it is paged in anew.
        ends = count * n * np.cumsum([edges[-1], edges[-1] * margins[0].multilinear, d])
        parts = np.split(np.empty(ends[-1]), ends[:-1])
        heights, drops, centres = (part.reshape(count, -1, n) for part in parts)
        for j, margin in enumerate(margins):
            for column in range(margin.width):
                heights[:, edges[j] + column] = margin.heights[column].take(rows[:, j])
                if margin.multilinear:
                    drops[:, edges[j] + column] = margin.drops[column].take(rows[:, j])
        self.design.row_means(rows, out=centres)
        level, offset = global_terms(centres) if self.with_global else np.zeros((2, count))
        return Arranged(heights, drops, centres_of(centres, out=centres), edges, level, offset)

    def finish(self, prepared: Arranged, totals: FloatArray) -> FloatArray:
        """Scale the double sums and complete B."""
        totals /= self.design.n
        totals[:, -1] += prepared.offset
        return totals
