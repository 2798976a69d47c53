"""The subsets of margins that a test covers."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ._input.options import check_integer
from ._types import FloatArray, IntArray

#: Up to this many margins the default is every subset (1,013 of them); beyond, pairs.
ALL_SUBSETS_UP_TO = 10
#: A result with this many subsets already takes about a gigabyte.
MAX_SUBSETS = 2**21


def subset_level(alpha: float, count: int) -> float:
    """Return α′ of equation (4.5): the level of each of ``count`` tests whose joint level is α."""
    return -math.expm1(math.log1p(-alpha) / count)


@dataclass(frozen=True)
class Subsets:
    """Subsets of 2 to ``max_order`` of ``d`` margins, by size and then in column order.

    If ``anchored``, only those that hold margin 0: the subsets of a serial test.
    """

    d: int
    max_order: int
    anchored: bool = False

    @classmethod
    def requested(cls, d: int, max_order: int | None, *, anchored: bool = False) -> Subsets:
        """Apply the default of ``max_order`` and the limit on the number of subsets."""
        if max_order is None:
            max_order = d if d <= ALL_SUBSETS_UP_TO else 2
        subsets = cls(d, min(check_integer("max_order", max_order, 2), d), anchored)
        for order, total in enumerate(itertools.accumulate(subsets._counts()), start=2):
            if total > MAX_SUBSETS:
                cure = f"Pass max_order={order - 1}" if order > 2 else "Test fewer at a time"
                raise ValueError(
                    f"{d} variables with max_order={subsets.max_order} make more than the limit "
                    f"of {MAX_SUBSETS:,} subsets. {cure}."
                )
        return subsets

    def __len__(self) -> int:
        return sum(self._counts())

    def __reduce__(self) -> tuple[Any, ...]:
        # The cached tables are large, and quicker to rebuild than to send.
        return Subsets, (self.d, self.max_order, self.anchored)

    @property
    def is_complete(self) -> bool:
        """Whether no size is left out."""
        return self.max_order == self.d

    @property
    def n_pairs(self) -> int:
        """Number of pairs; they come first."""
        return next(self._counts())

    @cached_property
    def blocks(self) -> tuple[IntArray, ...]:
        """For each size, the subsets as rows of margin positions."""
        return tuple(
            np.fromiter(
                itertools.chain.from_iterable(self._of_size(range(self.d), size)), dtype=np.int32
            ).reshape(-1, size)
            for size in range(2, self.max_order + 1)
        )

    @cached_property
    def orders(self) -> IntArray:
        """The size of each subset."""
        return np.repeat(np.arange(2, self.max_order + 1), list(self._counts()))

    def labelled(self, labels: Sequence[Hashable]) -> tuple[tuple[Hashable, ...], ...]:
        """Return every subset as a tuple of labels."""
        sizes = range(2, self.max_order + 1)
        return tuple(itertools.chain.from_iterable(self._of_size(labels, k) for k in sizes))

    def products(self, factors: FloatArray) -> FloatArray:
        """Multiply ``factors``, one for each margin, over each subset."""
        return np.concatenate([factors[block].prod(axis=1) for block in self.blocks])

    def _of_size(self, items: Sequence[Any], size: int) -> Iterator[tuple[Any, ...]]:
        if self.anchored:
            return ((items[0], *rest) for rest in itertools.combinations(items[1:], size - 1))
        return itertools.combinations(items, size)

    def _counts(self) -> Iterator[int]:
        fixed = int(self.anchored)
        return (math.comb(self.d - fixed, k - fixed) for k in range(2, self.max_order + 1))
