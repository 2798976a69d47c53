"""Permutations within strata of subsets that have different rows, because of gaps.

They are coupled as in `_null.coupled`. A replicate draws a uniform key for every cell of
the table, and in each part a stratum's values are dealt to its rows in the order of their keys.
Every subset then has its own permutation null, and a row that is extreme in some column is so in
every subset that holds it, as in the data.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._algorithms.calculator import Calculator
from ..._designs.covariates.conditional import Strata
from ..._types import FloatArray, IntArray
from ..replicates import block_size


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

    @cached_property
    def _in_dealing_order(self) -> list[IntArray]:
        """For each part, the arrangement that keys in increasing order would give."""
        return [_sorted_for_dealing(part.design) for part in self.parts]

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Draw that many rows of statistics."""
        keys = rng.random((count, *self.shape))
        statistics = np.zeros((count, 1 + sum(len(part.places) for part in self.parts)))
        for part, in_order in zip(self.parts, self._in_dealing_order, strict=True):
            own = keys[:, part.margins[:, None], part.rows]
            orders = np.repeat(in_order, count, axis=0)
            for positions in part.design.strata_by_size:
                ranks = own.take(positions, axis=2).argsort(axis=3).argsort(axis=3)
                dealt = np.take_along_axis(orders.take(positions, axis=2), ranks, axis=3)
                orders[:, :, positions] = dealt
            statistics[:, part.places] = part.calculator(orders)[:, :-1]
        return statistics


def _sorted_for_dealing(design: Strata[Any]) -> IntArray:
    """Sort each stratum: a column by value, and a group from its least extreme row to its most."""
    orders = design.sorted_orders()
    for kernel, features, own in zip(design.sources, design.features, orders[0], strict=True):
        if kernel.margin.width > 1:
            diagonal = features.diagonal()
            for positions in design.strata_by_size:
                rows = own[positions]
                own[positions] = np.take_along_axis(rows, diagonal[rows].argsort(axis=1), axis=1)
    return orders
