"""A user's time series, checked and put in time order."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import BoolArray, IntArray
from .conversion import convert
from .gaps import rows_to_drop
from .table import Table, check_testable, read_table
from .time_index import TimeIndex, has_unread_dates, read_time_index
from .timeline import UNREAD_DATES, Timeline, timeline_of

_KEEP_POSITIONS = (
    "Dropping a row would shift the lags, and filling it in can make a dependence. Pass "
    "nan_policy='pairwise' to test each lag on the rows complete for it, or nan_policy='omit' to "
    "trim gaps at the start and the end."
)


@dataclass(frozen=True, eq=False)
class TimedTable:
    """A table with a row for each position of its timeline."""

    table: Table
    timeline: Timeline
    index: TimeIndex | None
    n_given: int  # the rows of the caller's table


def read_in_time_order(x: Any, nan_policy: str, min_columns: int) -> TimedTable:
    """Read series, and order their rows by the time index if there is one."""
    [x] = convert([x])
    gaps = "raise" if nan_policy == "raise" else "pairwise"
    table = read_table(x, gaps=gaps, cure=_KEEP_POSITIONS, nominal=True)
    index, n_given = read_time_index(x), table.n
    timeline = timeline_of(index, n_given, {}, allows_gaps=nan_policy == "pairwise")
    if nan_policy == "omit":
        timeline = _trimmed(timeline, table)
    notes = (*timeline.notes, *[UNREAD_DATES] * (index is None and has_unread_dates(x)))
    table = dataclasses.replace(
        at_rows(table, timeline.rows),
        n_dropped=n_given - int(np.count_nonzero(timeline.rows >= 0)),
        gaps="trim" if nan_policy == "omit" else nan_policy,
        notes=(*notes, *table.notes),
    )
    check_testable(table, min_columns)
    return TimedTable(table, timeline, index, n_given)


def at_rows(table: Table, rows: IntArray) -> Table:
    """Take these rows of a table, with a gap in every column wherever ``rows`` is −1."""
    if np.array_equal(rows, np.arange(table.n)):
        return table
    columns, present, levels = [], [], []
    for keys, mask, names in zip(table.columns, _present(table), table.levels, strict=True):
        has_value = (rows >= 0) & mask[rows]
        taken = keys[(np.cumsum(mask) - 1)[rows[has_value]]]
        codes, taken = np.unique(taken, return_inverse=True) if names else ((), taken)
        columns.append(taken)
        present.append(None if has_value.all() else has_value)
        levels.append(tuple(names[code] for code in codes))
    return dataclasses.replace(
        table, columns=tuple(columns), present=tuple(present), levels=tuple(levels), n=len(rows)
    )


def _present(table: Table) -> list[BoolArray]:
    """Mark the rows in which each column has a value."""
    return [np.ones(table.n, dtype=bool) if mask is None else mask for mask in table.present]


def _trimmed(timeline: Timeline, table: Table) -> Timeline:
    """Drop the incomplete rows at the start and the end of each site; refuse any other."""
    present, rows, sites = _present(table), timeline.rows, timeline.sites
    complete = np.flatnonzero(np.all(present, axis=0)[rows])
    if not len(complete):
        raise ValueError("x has no complete rows. Drop the columns that cover few rows.")
    # A position is kept if complete ones of its own site lie at or before it, and at or after it.
    positions = np.arange(len(rows))
    before = complete[np.maximum(np.searchsorted(complete, positions, side="right") - 1, 0)]
    after = complete[np.minimum(np.searchsorted(complete, positions), len(complete) - 1)]
    kept = (before <= positions) & (positions <= after) & (sites[before] == sites[after])
    is_kept = np.isin(np.arange(table.n), rows[kept])
    rows_to_drop(table.labels, [is_kept & ~mask for mask in present], "raise", _KEEP_POSITIONS)
    return dataclasses.replace(
        timeline, rows=rows[kept], sites=np.unique(sites[kept], return_inverse=True)[1]
    )
