"""A table's columns as ranked margins, and the design in which its rows are independent draws."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .._core.ranks import Margin, sort_column
from .._input.table import MIN_ROWS, Table
from .._kernels.base import Kernel
from .._parallel.runner import Runner
from .._types import BoolArray, IntArray
from .base import AnyKernel, Design
from .views import SubsetSample

_Kind = TypeVar("_Kind", bound=Kernel)
# Under this many rows, starting threads costs more than sorting.
_PARALLEL_SORT_ROWS = 50_000


class Ranked(NamedTuple):
    """A table after ranking: a margin for each group of columns, and how their rows were paired.

    Equal margins, such as all untied columns, are one object, so that they share their kernel.
    """

    margins: tuple[Margin, ...]
    orders: IntArray  # the observed arrangement, as a batch of one; a gap holds its margin's n
    present: BoolArray | None  # for each margin, the rows in which it has a value; None if no gaps

    def kernels(self, kind: type[_Kind]) -> tuple[_Kind, ...]:
        """Give each margin its kernel; equal ones share what is derived from it."""
        return tuple(map(functools.cache(kind), self.margins))


def rank_table(table: Table, groups: Sequence[Sequence[int]], runner: Runner) -> Ranked:
    """Rank the columns. A group has the rows in which none of its columns has a gap."""
    present = None
    columns: list[NDArray[Any]] = list(table.columns)
    if not table.present.all():
        present = np.array([table.present[list(group)].all(axis=0) for group in groups])
        for group, rows in zip(groups, present, strict=True):
            for j in group:
                columns[j] = columns[j][rows[table.present[j]]]
            is_constant = all(columns[j].min() == columns[j].max() for j in group if rows.any())
            if rows.sum() < MIN_ROWS or (is_constant and len(group) > 1):
                names = ", ".join(repr(table.labels[j]) for j in group)
                raise ValueError(
                    f"The columns {names} are tested as one, but are complete in only {rows.sum()} "
                    "rows, too few or too alike to test. Leave out the column with the most gaps."
                )
    sorter = runner.local() if table.n >= _PARALLEL_SORT_ROWS else Runner()
    ranked = list(sorter.map(sort_column, columns))
    seen: dict[Hashable, Margin] = {}
    margins, orders = [], np.empty((1, len(groups), table.n), dtype=np.int32)
    for source, group in enumerate(groups):
        nominal = tuple(table.nominal[j] for j in group)
        margin, places = Margin.from_columns([ranked[j] for j in group], nominal)
        margins.append(seen.setdefault(margin.key, margin))
        if present is None:
            orders[0, source] = places
        else:
            orders[0, source] = margin.n
            orders[0, source, present[source]] = places
    return Ranked(tuple(margins), orders, present)


class Columns(Design[AnyKernel]):
    """Columns or groups of columns, each permuted on its own."""

    title, reuses_rows = "independence", False
    nulls: ClassVar = {"permutation", "moments", "limit", "hybrid", "pair_law"}
    algorithms: ClassVar = {"quadratic", "features", "sorting", "grid"}

    def shuffled(self, rng: np.random.Generator, count: int) -> IntArray:
        """Draw arrangements. Only relative order matters, so the first margin may stay put."""
        return self._permuted(rng, count, fixed=1)

    def reshuffled(self, rng: np.random.Generator, orders: IntArray, moving: Any) -> IntArray:
        """Permute the ``moving`` sources of some arrangements, in place."""
        some = orders[:, moving].astype(np.int64, order="C")
        orders[:, moving] = rng.permuted(some, axis=2, out=some)
        return orders

    def shuffled_cheaply(self, rng: np.random.Generator, count: int) -> IntArray:
        """Shuffle once, and rotate each source by its own offset; that decorrelates them."""
        twice, d = np.tile(self.shuffled(rng, 1)[0].astype(np.int32), 2), len(self.sources)
        rotations = sliding_window_view(twice, self.n, axis=1)
        return np.asarray(rotations[np.arange(d), rng.integers(self.n, size=(count, d))])

    def subset_sample(self, orders: IntArray, margins: Sequence[int]) -> SubsetSample | None:
        """Return the subset's columns, whose rows are exchangeable."""
        return SubsetSample(tuple(self.kernels[j] for j in margins), orders[0, list(margins)])
