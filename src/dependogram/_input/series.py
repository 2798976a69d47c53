"""A user's time series, checked and put in time order site by site, with notes on their times."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import IntArray
from .._words import quoted
from .containers import RawTable, split_table
from .given import read_given
from .libraries import convert
from .table import MIN_ROWS, Table, check_testable, rows_to_drop
from .time_index import (
    ONE_ROW,
    ONE_STEP,
    Spacing,
    Step,
    TimeIndex,
    has_unread_dates,
    read_time_index,
    row_labels,
    spacing_of,
)

_KEEP_POSITIONS = (
    "Dropping a row would shift the lags, and filling it in can make a dependence. Pass "
    "nan_policy='pairwise' to test each lag on the rows complete for it, or nan_policy='omit' to "
    "trim gaps at the start and the end."
)
# If up to this share of the moves are not one step, or repeat a time, lags are still nearly times.
_FEW = 0.02
# Absent times get empty rows only while the series grow by less than this factor. One row for each
# minute of trading makes them five times as long; a stray date could exhaust the memory.
_MOST_GROWTH = 10

_POOLED = "the rows are not one series"
_UNREAD_DATES = (
    "The index looks like dates, but is text, so the rows were taken in the order given. Convert "
    "it with pandas.to_datetime to have their order and their spacing checked."
)


@dataclass(frozen=True, eq=False)
class Timeline:
    """Where each row of the caller's table stands in time."""

    rows: IntArray  # the row at each position; −1 where a time is absent
    sites: IntArray  # the number of each position's site, in increasing order
    site_labels: Sequence[Hashable]  # of the covariates that tell the sites apart
    step: Step = ONE_STEP
    notes: tuple[str, ...] = ()
    is_pooled: bool = False  # whether the rows seem to hold several sites that nothing tells apart
    doubt: str = ""  # why a lag does not tell which series leads, as a clause; "" if it does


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
    raw = _with_named_labels(x, given)
    table, covariates, *_ = read_given(raw, given, gaps=gaps, cure=_KEEP_POSITIONS, nominal=True)
    index, n, levels = read_time_index(x), table.n, dict(_levels_of(covariates))
    timeline = _timeline_of(index, n, levels, allows_gaps=nan_policy == "pairwise")
    if nan_policy == "omit":
        timeline = _trimmed(timeline, [table, covariates])

    rows = timeline.rows
    for has_value in covariates.has_value():
        rows = np.where(has_value[rows], rows, -1)
    unread = [_UNREAD_DATES] if index is None and has_unread_dates(x) else []
    table = dataclasses.replace(
        table.at_rows(rows),
        n_dropped=n - int(np.count_nonzero(timeline.rows >= 0)),
        gaps="trim" if nan_policy == "omit" else nan_policy,
        notes=(*timeline.notes, *unread, *table.notes),
    )
    check_testable(table, min_columns)
    placed = covariates.at_rows(rows) if covariates.labels else None
    return TimedTable(table, placed, timeline, index, n)


def _with_named_labels(x: Any, given: Any) -> RawTable:
    """Add to the columns of ``x`` the levels of its index, or its coordinates, that are named."""
    raw, names = split_table(x), given if isinstance(given, list | tuple) else [given]
    labels = row_labels(x)
    added = [n for n in names if isinstance(n, str) and n in labels and n not in raw.labels]
    columns = [*raw.columns, *(labels[name] for name in added)]
    return RawTable([*raw.labels, *added], columns, raw.notes)


def _levels_of(covariates: Table) -> Iterator[tuple[Hashable, IntArray]]:
    """Yield each covariate that could name sites, with a code for each row: 0 at a gap."""
    columns = zip(covariates.labels, covariates.columns, covariates.has_value(), strict=True)
    for label, keys, present in columns:
        codes = np.zeros(covariates.n, dtype=np.int64)
        codes[present] = 1 + np.unique(keys, return_inverse=True)[1]
        if MIN_ROWS * codes.max() <= covariates.n:
            yield label, codes


def _trimmed(timeline: Timeline, tables: Sequence[Table]) -> Timeline:
    """Drop the incomplete rows at the start and the end of each site; refuse any other."""
    labels = [label for table in tables for label in table.labels]
    present = [mask for table in tables for mask in table.has_value()]
    rows, sites = timeline.rows, timeline.sites
    complete = np.flatnonzero(np.all(present, axis=0)[rows])
    if not len(complete):
        raise ValueError("x has no complete rows. Drop the columns that cover few rows.")
    # A position is kept if complete ones of its site lie at or before it, and at or after it.
    positions = np.arange(len(rows))
    before = complete[np.maximum(np.searchsorted(complete, positions, side="right") - 1, 0)]
    after = complete[np.minimum(np.searchsorted(complete, positions), len(complete) - 1)]
    kept = (before <= positions) & (positions <= after) & (sites[before] == sites[after])
    is_kept = np.isin(np.arange(tables[0].n), rows[kept])
    rows_to_drop(labels, [is_kept & ~mask for mask in present], "raise", _KEEP_POSITIONS)
    return dataclasses.replace(
        timeline, rows=rows[kept], sites=np.unique(sites[kept], return_inverse=True)[1]
    )


def _timeline_of(
    index: TimeIndex | None, n: int, strata: Mapping[Hashable, IntArray], *, allows_gaps: bool
) -> Timeline:
    """Order ``n`` rows by site and by time. The sites are looked for among the ``strata``."""
    notes = []
    if index is not None and (undated := int(np.isnan(index.times).sum())):
        note = f"The index has no time in {undated:,} row(s), so all were taken in the order given."
        index, notes = None, [note]
    names, sites = _find_sites(index, n, strata)
    rows = np.argsort(sites, kind="stable")
    if names:
        notes.append(
            f"The rows were split by {quoted(names)} into {sites.max() + 1:,} "
            "separate stretches of time, such as sites: no lag runs from one into another."
        )
    is_move = np.diff(sites[rows]) == 0
    if index is None or not np.diff(index.times[rows])[is_move].any():
        return Timeline(rows, sites[rows], names, notes=tuple(notes))

    repeats = _repeats(index, sites)
    is_pooled = repeats > max(_FEW * n, 1) or (not names and _has_sites(index))
    moves = np.diff(index.times[rows])[is_move]
    back, forth = np.count_nonzero(moves < 0), np.count_nonzero(moves > 0)
    if back > forth and (is_pooled or forth <= repeats):
        rows = np.lexsort((-np.arange(n), sites))
        notes.append("The rows came newest first, and were put in time order.")
    elif back > repeats and not is_pooled:
        rows = np.lexsort((index.times, sites))
        notes.append("The rows were not in time order, and were sorted by their index.")
    if is_pooled:
        notes.append(_on_pooled_sites(index, repeats))
        return Timeline(rows, sites[rows], names, ONE_ROW, tuple(notes), True, _POOLED)
    if repeats:
        notes.append(
            f"{repeats:,} row(s) repeat the time of another, and were kept as steps of their own. "
            "Drop any duplicates; if the clocks went back, give the index its time zone."
        )

    spacing = spacing_of(index, rows, is_move)
    spans = np.ones(n - 1, dtype=np.int64)
    spans[is_move] = spacing.spans
    uneven, absent = int((spans != 1).sum()) - repeats, int(spans.sum()) + 1 - n
    if uneven <= 0:
        return Timeline(rows, sites[rows], names, spacing.step, tuple(notes))
    can_fill = spacing.on_grid and absent < (_MOST_GROWTH - 1) * n
    if can_fill and allows_gaps:
        filled = np.full(n + absent, -1)
        filled[np.append(0, np.cumsum(spans))] = rows
        notes.append(f"The index lacks {spacing.step.times(absent)}, which were taken as gaps.")
        sites = np.repeat(sites[rows], np.append(spans, 1))
        return Timeline(filled, sites, names, spacing.step, tuple(notes))
    notes.append(_on_uneven_steps(spacing, uneven, can_fill=can_fill))
    step = spacing.step if uneven <= _FEW * n else ONE_ROW
    return Timeline(rows, sites[rows], names, step, tuple(notes))


def _find_sites(
    index: TimeIndex | None, n: int, strata: Mapping[Hashable, IntArray]
) -> tuple[list[Hashable], IntArray]:
    """Return the covariates that tell separate series apart, and the site of each row.

    With repeated times, they are those within whose levels no time repeats. Otherwise they are
    those whose levels come one after another, unless an index shows these to be successive periods
    of one series. An hour or a month that recurs is neither.
    """
    if index is not None and _repeats(index, np.zeros(n, dtype=np.int64)):
        by_levels = sorted(strata, key=lambda name: strata[name].max())
        singly = [[name] for name in by_levels]
        for names in [*singly, by_levels] if len(strata) > 1 else singly:
            sites = _numbered([strata[name] for name in names])
            if _repeats(index, sites) <= _FEW * _repeats(index, 0 * sites):
                return names, sites
    names = [name for name, codes in strata.items() if _is_stacked(index, codes)]
    return names, _numbered([strata[name] for name in names]) if names else np.zeros(n, np.int64)


def _numbered(codes: list[IntArray]) -> IntArray:
    """Number the combinations of some covariates' levels in the order in which they first occur."""
    _, first, which = np.unique(codes, axis=1, return_index=True, return_inverse=True)
    return np.asarray(np.argsort(np.argsort(first))[which.reshape(-1)])


def _repeats(index: TimeIndex, sites: IntArray) -> int:
    """Count the rows that repeat the time of another row of their site."""
    order = np.lexsort((index.times, sites))
    return int(np.count_nonzero((np.diff(index.times[order]) == 0) & (np.diff(sites[order]) == 0)))


def _is_stacked(index: TimeIndex | None, codes: IntArray) -> bool:
    """Say whether each level fills one run of rows, and the runs' times, if known, overlap."""
    starts = np.append(0, np.flatnonzero(np.diff(codes)) + 1)
    if not 1 < len(starts) == len(np.unique(codes)):
        return False
    if index is None:
        return True
    first, last = (extreme.reduceat(index.times, starts) for extreme in (np.minimum, np.maximum))
    order = np.argsort(first)
    return bool((first[order][1:] <= last[order][:-1]).any())


def _has_sites(index: TimeIndex) -> bool:
    """Say whether another level of the index stacks series that overlap in time."""
    return any(_is_stacked(index, level.factorize()[0]) for level in index.levels.values())


def _on_pooled_sites(index: TimeIndex, repeats: int) -> str:
    """Say that the rows are not one series, and how to name their sites."""
    sign = f"{repeats:,} rows repeat the time of another" if repeats else "The times start afresh"
    if names := list(index.levels):
        cure = f"Pass given={names[0] if len(names) == 1 else names!r}."
    else:
        cure = "Add a column that tells the sites apart, and pass its name as given=."
    return (
        f"{sign}, as when sites are stacked. They were tested as one series, so differences "
        f"between sites can look like dependence. {cure}"
    )


def _on_uneven_steps(spacing: Spacing, uneven: int, *, can_fill: bool) -> str:
    """Say that lags count rows and not time, and how to make them count time."""
    usual = "the usual one" if spacing.step == ONE_STEP else spacing.step.times(1)
    if can_fill:
        asfreq = f", as asfreq({spacing.frequency!r}) would" if spacing.frequency else ""
        cure = f"Pass nan_policy='pairwise', which makes gaps of the absent times{asfreq}."
    else:
        cure = "Put the rows on an even grid, as with resample, and pass nan_policy='pairwise'."
    return (
        f"The time steps are uneven: {uneven:,} of the {len(spacing.spans):,} differ from {usual}. "
        f"Lags count rows, so across those steps they pair the wrong times. {cure}"
    )
