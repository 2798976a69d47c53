"""The subsets of margins that a test covers."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._types import BoolArray, FloatArray, IntArray

#: Up to this many margins the default is every subset (1,013 of them); beyond, pairs.
ALL_SUBSETS_UP_TO = 10
#: A result with this many subsets already takes about a gigabyte.
MAX_SUBSETS = 2**21
#: More columns than this have more pairs than that.
MAX_COLUMNS = 2048


def subset_level(alpha: float, count: int) -> float:
    """Return α′ of equation (4.5): the level of each of ``count`` tests whose joint level is α."""
    return -math.expm1(math.log1p(-alpha) / count)


def distinct_rows(rows: IntArray) -> tuple[IntArray, IntArray]:
    """Return where each distinct row of small integers first stands, and which each row is."""
    first = which = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T:
        _, first, which = np.unique(which * (column.max(initial=0) + 1) + column, True, True)
    return first, which


def members_of(which: IntArray) -> list[IntArray]:
    """Return the positions of the zeros of ``which``, then those of its ones, and so on."""
    return np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which)))[:-1]


class Subsets(ABC):
    """Subsets of 2 to ``max_order`` of ``d`` margins, the smaller ones first."""

    d: int
    max_order: int
    #: How many margins, counted from the first, are in every subset: 0 or 1.
    n_common: int = 0
    #: The number of subsets in the test, if these are only some of them.
    among: int = 0

    @property
    @abstractmethod
    def by_size(self) -> tuple[IntArray, ...]:
        """For each size from 2 up, the subsets as rows of increasing margin positions."""

    def counts(self) -> Iterator[int]:
        """Yield the number of subsets of each size from 2 up."""
        return map(len, self.by_size)

    def __len__(self) -> int:
        return sum(self.counts())

    @property
    def n_in_test(self) -> int:
        """The number of subsets in the whole test, of which these may be only a sample."""
        return self.among or len(self)

    @property
    def n_pairs(self) -> int:
        """Number of pairs."""
        return next(self.counts())

    @cached_property
    def sizes(self) -> IntArray:
        """The size of each subset."""
        return np.repeat(np.arange(2, self.max_order + 1), list(self.counts()))

    def members(self) -> Iterator[list[int]]:
        """Yield each subset's margins."""
        return itertools.chain.from_iterable(of_size.tolist() for of_size in self.by_size)

    def labelled(self, labels: Sequence[Hashable]) -> tuple[tuple[Hashable, ...], ...]:
        """Return every subset as a tuple of labels."""
        return tuple(tuple(labels[j] for j in subset) for subset in self.members())

    def products(self, factors: FloatArray) -> FloatArray:
        """Multiply ``factors``, one for each margin, over each subset."""
        return np.concatenate([factors[of_size].prod(axis=1) for of_size in self.by_size])

    def selected(self, chosen: BoolArray, *, same_test: bool = False) -> ListedSubsets:
        """Keep the subsets that are marked, of which there must be at least one.

        If they stay in the ``same_test``, each keeps as many terms as it had among all.
        """
        marks = np.split(chosen, np.cumsum(list(self.counts()))[:-1])
        kept = [of_size[marked] for of_size, marked in zip(self.by_size, marks, strict=True)]
        listed = tuple(kept[: self.sizes[chosen][-1] - 1])
        return ListedSubsets(self.d, listed, self.n_in_test if same_test else 0)


@dataclass(frozen=True)
class AllSubsets(Subsets):
    """Every subset up to a size that holds the common margins, in column order within a size."""

    d: int
    max_order: int
    n_common: int = 0

    def __post_init__(self) -> None:
        for order, total in enumerate(itertools.accumulate(self.counts()), start=2):
            if total > MAX_SUBSETS:
                cure = f"Pass max_order={order - 1}" if order > 2 else "Test fewer at a time"
                raise ValueError(
                    f"{self.d} variables with max_order={self.max_order} make more than the limit "
                    f"of {MAX_SUBSETS:,} subsets. {cure}."
                )

    def __reduce__(self) -> tuple[Any, ...]:
        # The cached tables are large, and quicker to rebuild than to send.
        return AllSubsets, (self.d, self.max_order, self.n_common)

    @cached_property
    def by_size(self) -> tuple[IntArray, ...]:
        return tuple(
            np.fromiter(
                itertools.chain.from_iterable(self._of_size(range(self.d), size)), dtype=np.int32
            ).reshape(-1, size)
            for size in range(2, self.max_order + 1)
        )

    def counts(self) -> Iterator[int]:
        fixed = self.n_common
        return (math.comb(self.d - fixed, k - fixed) for k in range(2, self.max_order + 1))

    def labelled(self, labels: Sequence[Hashable]) -> tuple[tuple[Hashable, ...], ...]:
        sizes = range(2, self.max_order + 1)
        return tuple(itertools.chain.from_iterable(self._of_size(labels, k) for k in sizes))

    def _of_size(self, items: Sequence[Any], size: int) -> Iterator[tuple[Any, ...]]:
        if self.n_common:
            return ((items[0], *rest) for rest in itertools.combinations(items[1:], size - 1))
        return itertools.combinations(items, size)


@dataclass(frozen=True, eq=False)
class ListedSubsets(Subsets):
    """Any chosen subsets. There may be none of some sizes below the largest."""

    d: int
    listed: tuple[IntArray, ...]
    among: int = 0

    @classmethod
    def of(cls, d: int, subsets: Sequence[Sequence[int]]) -> ListedSubsets:
        """List one or more subsets of ``d`` margins, which must come with the smaller first."""
        by_size = {size: list(members) for size, members in itertools.groupby(subsets, len)}
        arrays = (
            np.array(by_size.get(size, []), dtype=np.int32).reshape(-1, size)
            for size in range(2, max(by_size) + 1)
        )
        return cls(d, tuple(arrays))

    @property
    def max_order(self) -> int:  # type: ignore[override]
        """The size of the largest subset."""
        return len(self.listed) + 1

    @property
    def by_size(self) -> tuple[IntArray, ...]:
        return self.listed


def holding_last(d: int, max_order: int) -> ListedSubsets:
    """Return every subset of up to ``max_order`` of d margins that holds the last of them."""
    with_first = AllSubsets(d, max_order, n_common=1).by_size
    return ListedSubsets(d, tuple(np.roll(members - 1, -1, axis=1) % d for members in with_first))
