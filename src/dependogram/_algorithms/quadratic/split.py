"""Writing every subset as the union of a left part and a right part.

The products of D over all left parts, times the transposed products over all right parts, then
hold every subset's sum: one matrix product does most of the work.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.subsets import Subsets
from ..._types import FloatArray, IntArray


@dataclass(frozen=True)
class Side:
    """The parts on one side: the subsets of up to ``size`` of the margins ``first`` to ``last``.

    They are listed by size, and then by their largest margin (colexicographic order). So the parts
    that one more margin extends are always a run at the start of their size.
    """

    first: int
    last: int
    size: int

    @cached_property
    def offsets(self) -> list[int]:
        """Where the parts of each size start."""
        counts = (math.comb(self.last - self.first, size) for size in range(self.size + 1))
        return [0, *itertools.accumulate(counts)]

    def __len__(self) -> int:
        return self.offsets[-1]

    def locate(self, block: IntArray, inside: np.ndarray) -> IntArray:
        """Return the position of the part of each subset that the mask ``inside`` marks."""
        span = range(self.last - self.first)
        binomials = np.array([[math.comb(j, k) for k in range(self.size + 1)] for j in span or [0]])
        depth = np.cumsum(inside, axis=1)
        terms = binomials[(block - self.first) * inside, depth * inside] * inside
        return np.asarray(np.array(self.offsets)[depth[:, -1]] + terms.sum(axis=1))

    def multiply(self, table: FloatArray) -> None:
        """Fill the products of two or more margins, given the single ones at ``table[1:]``."""
        for size in range(2, self.size + 1):
            source, target = self.offsets[size - 1], self.offsets[size]
            for j in range(size - 1, self.last - self.first):
                count = math.comb(j, size - 1)
                np.multiply(
                    table[source : source + count], table[1 + j], out=table[target : target + count]
                )
                target += count


@dataclass(frozen=True)
class Split:
    """The two sides for some subsets. A margin common to all of them is in neither."""

    subsets: Subsets

    @cached_property
    def sides(self) -> tuple[Side, Side]:
        """The left and the right parts, by whichever rule gives the smaller matrix product.

        Either the first half of the margins goes left, or the first half of each subset does.
        """
        first, d = self.subsets.n_common, self.subsets.d
        size, middle = self.subsets.max_order - first, (first + d) // 2
        by_margin = (
            Side(first, middle, min(size, middle - first)),
            Side(middle, d, min(size, d - middle)),
        )
        by_size = (Side(first, d, size // 2), Side(first, d, size - size // 2))
        sizes = [left.offsets[-1] * right.offsets[-1] for left, right in (by_margin, by_size)]
        return by_margin if sizes[0] <= sizes[1] else by_size

    @property
    def shares_table(self) -> bool:
        """Whether the left parts are the first of the right parts."""
        left, right = self.sides
        return left.first == right.first

    @cached_property
    def cells(self) -> tuple[IntArray, IntArray]:
        """Where each subset's sum falls in the matrix product."""
        left, right = self.sides
        rows, columns = [], []
        for whole in self.subsets.by_size:
            block = whole[:, self.subsets.n_common :]
            size = block.shape[1]
            on_left = np.arange(size) < size // 2 if self.shares_table else block < right.first
            on_left = np.broadcast_to(on_left, block.shape)
            rows.append(left.locate(block, on_left))
            columns.append(right.locate(block, ~on_left))
        return np.concatenate(rows), np.concatenate(columns)
