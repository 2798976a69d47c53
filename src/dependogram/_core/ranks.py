"""The ranks R_ij (Section 1), through which alone the data enter a statistic.

The paper's margins are continuous. Here tied values share their mean rank. A `Margin` holds the
ranks of a column, or of a group of columns, in sorted order: all that a permutation leaves fixed.
"""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import FloatArray, IntArray


def mid_ranks(column: NDArray[Any]) -> FloatArray:
    """Return R_i = Σ_l 1(X_l ≤ X_i) for one column; tied values get the mean of their ranks."""
    doubled, places = sort_column(column)
    return np.asarray(doubled[places] / 2)


def tie_counts(ranks: FloatArray) -> IntArray:
    """Return how many rows of its column share each rank, for ranks of shape (d, n)."""
    return np.array([np.bincount(doubled)[doubled] for doubled in (2 * ranks).astype(np.int64)])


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
        return _untied_ranks(n), places
    edges = np.concatenate([[0], np.flatnonzero(rises) + 1, [n]])
    return np.repeat(edges[:-1] + edges[1:] + 1, np.diff(edges)), places


def _untied_ranks(n: int) -> IntArray:
    """Return twice the ranks of n distinct values."""
    return np.arange(2, 2 * n + 1, 2, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Margin:
    """The rows of a margin in sorted order, which forgets how they were paired with others.

    ``ranks`` holds twice the mid-ranks, so that they are integers, one row for each column. In a
    ``nominal`` column they only tell the levels apart.
    """

    ranks: IntArray
    nominal: tuple[bool, ...]

    @classmethod
    def from_columns(
        cls, columns: Sequence[tuple[IntArray, IntArray]], nominal: tuple[bool, ...]
    ) -> tuple[Margin, IntArray]:
        """Make a margin of columns as `sort_column` gives them; also return each row's place in it.

        A group's rows are sorted by its first column, then by its second, and so on.
        """
        if len(columns) == 1:
            return cls(columns[0][0][None], nominal), columns[0][1]
        ranks = np.stack([ordered[places] for ordered, places in columns])
        order = np.lexsort(ranks[::-1])
        return cls(ranks[:, order], nominal), np.argsort(order).astype(np.int32)

    @classmethod
    def untied(cls, n: int) -> Margin:
        """Return the margin of any column of n distinct values."""
        return cls(_untied_ranks(n)[None], (False,))

    def __reduce__(self) -> tuple[Any, ...]:
        return Margin, (self.ranks, self.nominal)

    @property
    def n(self) -> int:
        """Number of rows."""
        return int(self.ranks.shape[1])

    @property
    def width(self) -> int:
        """Number of columns."""
        return len(self.ranks)

    @property
    def is_ordered_column(self) -> bool:
        """Whether it is one column whose values have an order."""
        return self.nominal == (False,)

    @cached_property
    def key(self) -> Hashable:
        """A value that is the same exactly for equal margins, and is quick to compare."""
        if self.width == 1 and self.n_distinct == self.n:
            return self.n, self.nominal
        return hashlib.sha256(np.ascontiguousarray(self.ranks).data).digest(), self.nominal

    @cached_property
    def starts(self) -> IntArray:
        """The first row of each run of equal rows."""
        changes = (self.ranks[:, 1:] != self.ranks[:, :-1]).any(axis=0)
        return np.flatnonzero(np.concatenate([[True], changes]))

    @property
    def n_distinct(self) -> int:
        """Number of distinct rows."""
        return len(self.starts)

    @property
    def run_lengths(self) -> IntArray:
        """How many rows each distinct one fills."""
        return np.asarray(np.concatenate([self.starts[1:], [self.n]]) - self.starts)

    def landmarks(self, count: int) -> IntArray:
        """Choose ``count`` evenly spaced rows to approximate J from, or all distinct ones."""
        if self.n_distinct <= count:
            return self.starts
        return np.unique((np.arange(count) * 2 + 1) * self.n // (2 * count))

    def frequencies(self) -> FloatArray:
        """Return the relative frequency of each entry's value in its column."""
        return np.stack([np.bincount(column)[column] / self.n for column in self.ranks])

    def split(self) -> list[tuple[Margin, IntArray]]:
        """Return each column as a separate margin, with the place there of each row."""
        return [
            Margin.from_columns([sort_column(column)], (nominal,))
            for column, nominal in zip(self.ranks, self.nominal, strict=True)
        ]

    def bin_starts(self, count: int) -> IntArray:
        """Cut the rows into about ``count`` bins of equal size; return each bin's first row.

        Equal rows are never separated. A kernel averaged over these bins is a small matrix with
        nearly the same leading eigenvalues.
        """
        n, starts = self.n, self.starts
        if len(starts) <= count:
            return starts
        # Cut at the value that holds each quantile, and after it if it fills a bin by itself.
        holders = np.searchsorted(starts, np.arange(count) * n // count, side="right") - 1
        cuts, ends = starts[holders], np.append(starts, n)[holders + 1]
        return np.union1d(cuts, ends[(ends - cuts >= n / count) & (ends < n)])

    def fine_bin_starts(self, count: int) -> IntArray:
        """Cut as `bin_starts` does, and also at ``count`` evenly spaced distinct values.

        In a column that is mostly one value, the rare values carry the statistic, so they need bins
        of their own.
        """
        spaced = self.starts[np.arange(count) * self.n_distinct // count]
        return np.union1d(self.bin_starts(count), spaced)
