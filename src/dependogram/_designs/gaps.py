"""The designs of data with gaps, in which each subset is tested on its own complete rows.

A subset's columns are ranked and centred on those rows alone, as ``nan_policy="omit"`` would do if
given only those columns. Centred on all of its own values instead, a column would keep a mean
wherever another's gaps follow it, and a product of such means looks like dependence.

Subsets that have the same complete rows form a `Part`, which is an ordinary design without gaps.
No algorithm sees a gap, and the null is put together from the parts in `_null.parts`.
"""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from .._core.ranks import Margin, sort_column
from .._core.subsets import AllSubsets, ListedSubsets, Subsets
from .._kernels.base import Kernel
from .._types import BoolArray, IntArray
from .base import AnyKernel, Design, Part
from .table import Columns, Ranked

#: A subset with fewer complete rows is not tested. Noise on four rows is in perfect order, rising
#: or falling, 2 times in 24, so no p-value could reach 5%.
MIN_COMPLETE_ROWS = 5


class SharedRows(NamedTuple):
    """Subsets that can be tested and have the same complete rows: a `Part` before it is ranked."""

    bits: int  # bit i is set if row i is complete
    margins: tuple[int, ...]  # that occur in the subsets
    subsets: Subsets  # of those margins, numbered from 0
    positions: IntArray  # of the subsets, among all that were asked for

    @property
    def n(self) -> int:
        """Number of complete rows."""
        return self.bits.bit_count()

    @property
    def size(self) -> int:
        """Number of values: of complete rows times margins."""
        return self.n * len(self.margins)

    def rows(self) -> IntArray:
        """Return the complete rows."""
        return _set_bits(self.bits)


@dataclass(frozen=True, eq=False)
class Gaps(Design[AnyKernel]):
    """What the designs with gaps share. It goes before the complete design among a class's bases.

    Each source's kernel is on all of that source's values. It serves only to cut the parts from.
    In an arrangement, a gap holds the row after the kernel's last.
    """

    #: For each source, the positions at which it has a value.
    present: BoolArray = field(kw_only=True)

    left_out: ClassVar = {
        "B": "it needs whole rows, and nan_policy='pairwise' keeps rows with gaps"
    }

    @property
    def length(self) -> int:
        """Number of rows of the data, gaps included."""
        return int(self.present.shape[1])

    def complete_rows(self, subsets: Subsets) -> IntArray:
        """Count the rows in which all of a subset's margins have a value."""
        return np.array([self._complete(subset).bit_count() for subset in subsets.members()])

    def parts(self, orders: IntArray, subsets: Subsets) -> Iterator[Part]:
        """Rank each subset that can be tested on its own complete rows."""
        return self.ranked(orders, self.shared_rows(orders, subsets))

    def shared_rows(self, orders: IntArray, subsets: Subsets) -> list[SharedRows]:
        """Group the subsets that can be tested by their complete rows, the fewest rows first."""
        by_rows: dict[int, dict[int, list[int]]] = {}
        for position, subset in enumerate(subsets.members()):
            by_rows.setdefault(self._complete(subset), {})[position] = subset
        groups = []
        for bits, listed in by_rows.items():
            every = set().union(*listed.values())
            usable = {margin for margin in every if self._can_test(orders, margin, bits)}
            if kept := {k: subset for k, subset in listed.items() if usable.issuperset(subset)}:
                margins = sorted(set().union(*kept.values()))
                place = {margin: k for k, margin in enumerate(margins)}
                renumbered = _subsets(tuple(tuple(place[j] for j in s) for s in kept.values()))
                groups.append(SharedRows(bits, tuple(margins), renumbered, np.array(list(kept))))
        return sorted(groups, key=lambda shared: (shared.n, len(shared.margins)))

    def ranked(self, orders: IntArray, groups: Iterable[SharedRows]) -> Iterator[Part]:
        """Make the parts one at a time, since together they can be far larger than the data.

        Neighbours with equal margins get one design object, so that callers can reuse their work.
        """
        for _, of_one_length in itertools.groupby(groups, operator.attrgetter("n")):
            kernels: dict[Hashable, Kernel] = {}
            make = functools.cache(lambda kind, sources: kind(sources))
            for shared in of_one_length:
                rows, sources = shared.rows(), []
                part_orders = np.empty((1, len(shared.margins), len(rows)), dtype=np.int32)
                for k, j in enumerate(shared.margins):
                    kept = self.rows(orders, j)[0].take(rows)
                    margin, part_orders[0, k] = _restricted(self.kernels[j].margin, kept)
                    sources.append(kernels.setdefault(margin.key, self.kind(margin)))
                design = make(self.without_gaps(shared), tuple(sources))
                yield Part(
                    design, shared.subsets, shared.positions, part_orders, shared.margins, rows
                )

    def without_gaps(self, shared: SharedRows) -> Callable[[tuple[Kernel, ...]], Design[Kernel]]:
        """Return what makes a part's design from its kernels."""
        return Columns

    def present_in(self, margin: int) -> BoolArray:
        """Mark the positions of a margin's window at which it has a value."""
        source, start = self.windows[margin]
        return self.wrapped(self.present[None, None, source])[0, 0, start : start + self.n]

    @cached_property
    def _bits(self) -> list[int]:
        """Each margin's rows as the bits of one integer, which makes intersections quick."""
        masks = map(self.present_in, range(len(self.windows)))
        return [int.from_bytes(np.packbits(m, bitorder="little").data, "little") for m in masks]

    def _complete(self, subset: Iterable[int]) -> int:
        """Return the bits of the rows in which all of these margins have a value."""
        return functools.reduce(operator.and_, map(self._bits.__getitem__, subset))

    @cached_property
    def _longest_ties(self) -> list[int]:
        """For each margin, the most rows on which it could be constant."""
        return [int(kernel.margin.run_lengths.max()) for kernel in self.kernels]

    def _can_test(self, orders: IntArray, j: int, bits: int) -> bool:
        """Say whether a margin varies on these rows, and they are enough for its columns."""
        margin, n = self.kernels[j].margin, bits.bit_count()
        if n < max(MIN_COMPLETE_ROWS, margin.width + 2):  # w columns fit any w + 1 rows
            return False
        if n > self._longest_ties[j]:
            return True
        kept = self.rows(orders, j)[0].take(_set_bits(bits))
        # A margin's rows are sorted, so the first and the last are equal only if all are.
        return bool((margin.ranks[:, kept.min()] != margin.ranks[:, kept.max()]).any())


@dataclass(frozen=True, eq=False)
class ColumnsWithGaps(Gaps[AnyKernel], Columns[AnyKernel]):
    """A table with gaps."""

    nulls: ClassVar = {"permutation", "limit", "hybrid"}
    algorithms: ClassVar = set()


def columns_of(ranked: Ranked, kind: type[Kernel]) -> Design[Kernel]:
    """Return the design of a ranked table, with or without gaps."""
    if ranked.present is None:
        return Columns(ranked.kernels(kind))
    return ColumnsWithGaps(ranked.kernels(kind), present=ranked.present)


def _set_bits(bits: int) -> IntArray:
    """Return the places of the ones in a binary number, from the lowest."""
    packed = np.frombuffer(bits.to_bytes(-(-bits.bit_length() // 8), "little"), dtype=np.uint8)
    return np.flatnonzero(np.unpackbits(packed, bitorder="little").view(bool))


@functools.lru_cache(maxsize=32)
def _subsets(listed: tuple[tuple[int, ...], ...]) -> Subsets:
    """Return these subsets as `AllSubsets` if they are that, for which algorithms are quickest."""
    subsets = ListedSubsets.of(d := 1 + max(map(max, listed)), listed)
    is_all = len(subsets) == sum(math.comb(d, size) for size in range(2, subsets.max_order + 1))
    return AllSubsets(d, subsets.max_order) if is_all else subsets


def _restricted(margin: Margin, rows: IntArray) -> tuple[Margin, IntArray]:
    """Rank some of a margin's rows among themselves; also return each one's place in the result.

    A group loses the columns that are constant on those rows.
    """
    if margin.is_ordered_column:  # whose rows are in order already
        is_kept = np.zeros(margin.n, dtype=bool)
        is_kept[rows] = True
        places = np.cumsum(is_kept, dtype=np.int32).take(rows) - 1
        if margin.n_distinct == margin.n:
            return _untied(len(rows)), places
        counts = np.add.reduceat(is_kept, margin.starts, dtype=np.int64)
        return Margin(np.repeat(2 * np.cumsum(counts) - counts + 1, counts)[None], (False,)), places
    columns, nominal = [], []
    for values, is_nominal in zip(margin.ranks[:, rows], margin.nominal, strict=True):
        if values.min() < values.max():
            columns.append(sort_column(_by_frequency(values) if is_nominal else values))
            nominal.append(is_nominal)
    return Margin.from_columns(columns, tuple(nominal))


_untied = functools.lru_cache(maxsize=1)(Margin.untied)


def _by_frequency(levels: IntArray) -> IntArray:
    """Renumber a nominal column's levels from the most frequent, as the kernels expect them."""
    _, codes, counts = np.unique(levels, return_inverse=True, return_counts=True)
    return np.argsort(np.argsort(-counts, kind="stable"))[codes]
