"""Margins: one column or a group of them, and the kernel J that every statistic is built on.

For one column, J(i, l) = min(height_i, height_l) − 1{x_i = x_l} drop_i. A group's kernel is the
product of its columns'. No n × n matrix is ever formed.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._parallel import checkpoint
from .._types import FloatArray, IntArray

# Entries in one strip of a kernel: small enough to stay in cache.
_STRIP_ENTRIES = 2**16


def sort_column(keys: NDArray[Any]) -> tuple[IntArray, IntArray]:
    """Return twice the mid-ranks in increasing order, and each row's place in that order."""
    keys = np.ascontiguousarray(keys)
    n = len(keys)
    order = np.argsort(keys)
    places = np.empty(n, dtype=np.int32)
    places[order] = np.arange(n, dtype=np.int32)
    ordered = keys[order]
    rises = ordered[1:] != ordered[:-1]
    if rises.all():
        return untied_ranks(n), places
    edges = np.concatenate([[0], np.flatnonzero(rises) + 1, [n]])
    return np.repeat(edges[:-1] + edges[1:] + 1, np.diff(edges)), places


def untied_ranks(n: int) -> IntArray:
    """Return twice the ranks 1 to n."""
    return np.arange(2, 2 * n + 1, 2, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Margin:
    """The rows of a margin in sorted order, which forgets how they were paired with others.

    ``ranks`` holds twice the mid-ranks, so that they are integers, one row for each column.
    """

    ranks: IntArray
    multilinear: bool

    @classmethod
    def from_columns(
        cls, columns: Sequence[tuple[IntArray, IntArray]], multilinear: bool
    ) -> tuple[Margin, IntArray]:
        """Join outputs of `sort_column`; also return each observed row's place in the margin."""
        if len(columns) == 1:
            return cls(columns[0][0][None], multilinear), columns[0][1]
        ranks = np.stack([ordered[places] for ordered, places in columns])
        order = np.lexsort(ranks[::-1])
        return cls(ranks[:, order], multilinear), np.argsort(order).astype(np.int32)

    def __reduce__(self) -> tuple[Any, ...]:
        return Margin, (self.ranks, self.multilinear)

    @property
    def n(self) -> int:
        """Number of rows."""
        return int(self.ranks.shape[1])

    @property
    def width(self) -> int:
        """Number of columns."""
        return len(self.ranks)

    @cached_property
    def starts(self) -> IntArray:
        """The first row of each run of equal rows."""
        changes = (self.ranks[:, 1:] != self.ranks[:, :-1]).any(axis=0)
        return np.flatnonzero(np.concatenate([[True], changes]))

    @cached_property
    def heights(self) -> FloatArray:
        """1 − s, plus 1/(2n) under the multilinear rule, where s = mid-rank / n."""
        return (2 * self.n + self.multilinear - self.ranks) / (2.0 * self.n)

    @cached_property
    def drops(self) -> FloatArray:
        """What J loses between equal values: their frequency over 6 if multilinear, else 0."""
        if not self.multilinear:
            return np.zeros(self.ranks.shape)
        return np.stack([np.bincount(column)[column] / (6.0 * self.n) for column in self.ranks])

    @cached_property
    def row_means(self) -> FloatArray:
        """K, the row means of J."""
        if self.width > 1:
            return np.concatenate([strip.mean(axis=1) for _, strip in self.strips()])
        # Integer sums keep K exact to the last bit at any n.
        n, ranks = self.n, self.ranks[0]
        maxima = ranks * np.arange(1, n + 1) + (n * (n + 1) - np.cumsum(ranks))
        means: FloatArray = (n * (2 * n + self.multilinear) - maxima) / (2.0 * n * n)
        return means - 6 * self.drops[0] ** 2 if self.multilinear else means

    def kernel(self, left: IntArray, right: IntArray) -> FloatArray:
        """Return J between rows ``left`` and ``right``, which broadcast."""
        product: Any = 1.0
        for heights, drops in zip(self.heights, self.drops, strict=True):
            factor = np.minimum(heights[left], heights[right])
            if self.multilinear:
                factor -= (heights[left] == heights[right]) * drops[left]
            product = product * factor
        return np.asarray(product)

    def strips(self) -> Iterator[tuple[IntArray, FloatArray]]:
        """Yield J a few rows at a time, with those rows."""
        rows = np.arange(self.n)
        step = max(1, _STRIP_ENTRIES // self.n)
        for start in range(0, self.n, step):
            checkpoint()
            some = rows[start : start + step]
            yield some, self.kernel(some[:, None], rows)
