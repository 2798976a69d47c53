"""A user's time series, checked and put in time order."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import BoolArray, IntArray
from .containers import RawTable, split_table
from .conversion import convert
from .given import read_given
from .table import MIN_ROWS, Table, check_testable, read_table, rows_to_drop
from .time_index import TimeIndex, has_unread_dates, read_time_index, row_labels
from .timeline import UNREAD_DATES, Timeline, timeline_of

_KEEP_POSITIONS = (
    "Dropping a row would shift the lags, and filling it in can make a dependence. Pass "
    "nan_policy='pairwise' to test each lag on the rows complete for it, or nan_policy='omit' to "
    "trim gaps at the start and the end."
)


@dataclass(frozen=True, eq=False)
class TimedTable:
    """Series, and any covariates, with a row for each position of their timeline."""

    table: Table
    covariates: Table | None  # the series have gaps wherever these do
    timeline: Timeline
    index: TimeIndex | None
    n_passed: int  # the rows of the caller's table


def read_in_time_order(x: Any, nan_policy: str, min_columns: int, given: Any = None) -> TimedTable:
    """Read series, and order their rows by site and by the time index, if there are any."""
    [x] = convert([x])
    gaps = "raise" if nan_policy == "raise" else "pairwise"
    options: dict[str, Any] = {"gaps": gaps, "cure": _KEEP_POSITIONS, "nominal": True}
    if given is None:
        tables = [read_table(x, **options)]
    else:
        table, covariates, *_ = read_given(_with_named_labels(x, given), given, **options)
        tables = [table, covariates] if covariates.labels else [table]
    index, n = read_time_index(x), tables[0].n
    levels = {label: codes for other in tables[1:] for label, codes in _levels_of(other)}
    timeline = timeline_of(index, n, levels, allows_gaps=nan_policy == "pairwise")
    if nan_policy == "omit":
        timeline = _trimmed(timeline, tables)

    rows = timeline.rows
    for other in tables[1:]:
        rows = np.where(np.all(_present(other), axis=0)[rows], rows, -1)
    table, *others = (at_rows(table, rows) for table in tables)
    notes = (*timeline.notes, *[UNREAD_DATES] * (index is None and has_unread_dates(x)))
    table = dataclasses.replace(
        table,
        n_dropped=n - int(np.count_nonzero(timeline.rows >= 0)),
        gaps="trim" if nan_policy == "omit" else nan_policy,
        notes=(*notes, *table.notes),
    )
    check_testable(table, min_columns)
    return TimedTable(table, others[0] if others else None, timeline, index, n)


def _with_named_labels(x: Any, given: Any) -> RawTable:
    """Add to the columns of ``x`` the levels of its index, or its coordinates, that are named."""
    raw, names = split_table(x), given if isinstance(given, list | tuple) else [given]
    labels = row_labels(x)
    added = [n for n in names if isinstance(n, str) and n in labels and n not in raw.labels]
    columns = [*raw.columns, *(labels[name] for name in added)]
    return RawTable([*raw.labels, *added], columns, raw.notes)


def _levels_of(covariates: Table) -> Iterator[tuple[Hashable, IntArray]]:
    """Yield each covariate that could name sites, with a code for each row; a gap has its own."""
    columns = zip(covariates.labels, covariates.columns, _present(covariates), strict=True)
    for label, keys, present in columns:
        codes = np.zeros(covariates.n, dtype=np.int64)
        codes[present] = 1 + np.unique(keys, return_inverse=True)[1]
        if MIN_ROWS * codes.max() <= covariates.n:
            yield label, codes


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


def _trimmed(timeline: Timeline, tables: Sequence[Table]) -> Timeline:
    """Drop the incomplete rows at the start and the end of each site; refuse any other."""
    labels = [label for table in tables for label in table.labels]
    present = [mask for table in tables for mask in _present(table)]
    rows, sites = timeline.rows, timeline.sites
    complete = np.flatnonzero(np.all(present, axis=0)[rows])
    if not len(complete):
        raise ValueError("x has no complete rows. Drop the columns that cover few rows.")
    # A position is kept if complete ones of its own site lie at or before it, and at or after it.
    positions = np.arange(len(rows))
    before = complete[np.maximum(np.searchsorted(complete, positions, side="right") - 1, 0)]
    after = complete[np.minimum(np.searchsorted(complete, positions), len(complete) - 1)]
    kept = (before <= positions) & (positions <= after) & (sites[before] == sites[after])
    is_kept = np.isin(np.arange(tables[0].n), rows[kept])
    rows_to_drop(labels, [is_kept & ~mask for mask in present], "raise", _KEEP_POSITIONS)
    return dataclasses.replace(
        timeline, rows=rows[kept], sites=np.unique(sites[kept], return_inverse=True)[1]
    )
