"""From the columns of a table to margins, and the arrangement in which they were observed."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._core.ranks import Margin, sort_column
from .._input.table import MIN_ROWS, Table
from .._kernels.base import Kernel
from .._parallel.runner import Runner
from .._types import BoolArray, IntArray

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
        made = {margin: kind(margin) for margin in dict.fromkeys(self.margins)}
        return tuple(made[margin] for margin in self.margins)


def rank_table(table: Table, groups: Sequence[Sequence[int]], runner: Runner) -> Ranked:
    """Rank the columns. A group has the rows in which none of its columns has a gap."""
    present = None
    columns: list[NDArray[Any]] = list(table.columns)
    if any(mask is not None for mask in table.present):
        masks = np.array([np.ones(table.n, bool) if m is None else m for m in table.present])
        present = np.array([masks[list(group)].all(axis=0) for group in groups])
        for group, rows in zip(groups, present, strict=True):
            for j in group:
                columns[j] = columns[j][rows[masks[j]]]
            if rows.sum() < MIN_ROWS or all(columns[j].min() == columns[j].max() for j in group):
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
