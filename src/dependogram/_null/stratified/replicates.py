"""Permutations within strata of subsets that have different rows, because of gaps.

They are coupled as in `_null.gaps.replicates`. A replicate draws a uniform key for every cell of
the table, and in each part a stratum's values are dealt to its rows in the order of their keys.
Every subset then has its own permutation null, and a row that is extreme in some column is so in
every subset that holds it, as in the data.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._algorithms.calculator import Calculator
from ..._margins.designs.strata import Strata
from ..._types import FloatArray, IntArray
from ..permutation.replicates import block_size


class TestedPart(NamedTuple):
    """Subsets that share their rows, with what computes their statistics."""

    design: Strata[Any]
    calculator: Calculator
    places: IntArray  # of its subsets, among all those that are tested
    margins: IntArray  # of the whole table, that it holds
    rows: IntArray  # likewise


@dataclass(frozen=True)
class CoupledParts:
    """Draws replicates of all the parts of a table of this ``shape``, margins by rows."""

    parts: tuple[TestedPart, ...]
    shape: tuple[int, int]

    @property
    def block_size(self) -> int:
        """How many to draw from one seed. Each part costs a fixed time, so blocks are large."""
        return block_size(-(-self.shape[0] * self.shape[1] // 8))

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Draw that many rows of statistics."""
        keys = rng.random((count, *self.shape))
        statistics = np.zeros((count, 1 + sum(len(part.places) for part in self.parts)))
        for part in self.parts:
            own = keys[:, part.margins[:, None], part.rows]
            orders = np.repeat(part.design.sorted_orders(), count, axis=0)
            for positions in part.design.by_size:
                ranks = own.take(positions, axis=2).argsort(axis=3).argsort(axis=3)
                dealt = np.take_along_axis(orders.take(positions, axis=2), ranks, axis=3)
                orders[:, :, positions] = dealt
            statistics[:, part.places] = part.calculator(orders)[:, :-1]
        return statistics
