"""A user's time series, checked and put in time order site by site, with notes on their times."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import FloatArray, IntArray
from .._words import quoted
from .containers import convert
from .table import MIN_ROWS, Given, Table, check_gaps, check_testable, read_given
from .time_index import (
    FIRST_YEAR,
    LAST_YEAR,
    ONE_ROW,
    ONE_STEP,
    RowLabel,
    Step,
    TimeIndex,
    as_floats,
    is_text_of_dates,
    read_times,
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
# Equal times that fall in different levels of a covariate show these to be sites only if chance
# would have put this many in one level, and ten times as many as there are.
_BY_CHANCE = 5
# A label that never rises may count time backwards if it falls this often. A dose falls less often.
_MANY_FALLS = 10

_POOLED, _UNORDERED = "the rows are not one series", "the order of the rows in time is not known"


@dataclass(frozen=True, eq=False)
class Timeline:
    """Where each row of the caller's table stands in time."""

    rows: IntArray  # the row at each position; −1 where a time is absent
    sites: IntArray  # the number of each position's site, in increasing order
    site_labels: Sequence[Hashable]  # of the covariates that tell the sites apart
    step: Step = ONE_STEP
    notes: tuple[str, ...] = ()
    doubt: str = ""  # why a lag does not tell which series leads, as a clause; "" if it does
    order: str = "taken in the order given"  # what was done with the rows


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
    labels = list(row_labels(x))
    read = read_given(x, given, gaps=gaps, cure=_KEEP_POSITIONS, nominal=True)
    table, covariates, n = read.tested, read.covariates, read.tested.n
    others = [label for label in _as_row_labels(read) if label.name not in {k.name for k in labels}]
    index, names, sites = _times_and_sites(labels, others, covariates)
    if index is None:
        timeline = _as_given([*labels, *others], names, sites)
    else:
        timeline = _timeline_of(index, labels, names, sites, nan_policy)
    if nan_policy == "omit":
        timeline = _trimmed(timeline, table, covariates)

    rows = np.where(covariates.present[:, timeline.rows].all(axis=0), timeline.rows, -1)
    table = dataclasses.replace(
        table.at_rows(rows).numbered(in_time=True),
        n_dropped=n - int(np.count_nonzero(timeline.rows >= 0)),
        gaps="trim" if nan_policy == "omit" else nan_policy,
        notes=(*_describe(timeline, sites.max() + 1), *table.notes),
    )
    check_testable(table, min_columns)
    placed = covariates.at_rows(rows) if covariates.labels else None
    is_dated = index is not None and not np.isnan(index.times).any()
    return TimedTable(table, placed, timeline, index if is_dated else None, n)


def _as_row_labels(read: Given) -> Iterator[RowLabel]:
    """Yield the covariates, since the time may be among them."""
    for name, column in zip(read.covariates.labels, read.passed, strict=True):
        code = f"{'x' if read.positions else 'given'}[{name!r}]"
        yield RowLabel.of_column(name, column, "given" if code == "given['given']" else code)


def _trimmed(timeline: Timeline, table: Table, covariates: Table) -> Timeline:
    """Drop the incomplete rows at the start and the end of each site; refuse any other."""
    present = np.vstack([table.present, covariates.present])
    rows, sites = timeline.rows, timeline.sites
    complete = np.flatnonzero(present[:, rows].all(axis=0))
    if not len(complete):
        raise ValueError("x has no complete rows. Drop the columns that cover few rows.")
    kept = np.zeros(len(rows), dtype=bool)
    for of_site in np.split(complete, np.flatnonzero(np.diff(sites[complete])) + 1):
        kept[of_site[0] : of_site[-1] + 1] = True
    is_kept = np.isin(np.arange(table.n), rows[kept])
    check_gaps(table.labels + covariates.labels, is_kept & ~present, "raise", _KEEP_POSITIONS)
    return dataclasses.replace(
        timeline, rows=rows[kept], sites=np.unique(sites[kept], return_inverse=True)[1]
    )


def _times_and_sites(
    labels: Sequence[RowLabel], others: Sequence[RowLabel], covariates: Table
) -> tuple[TimeIndex | None, list[Hashable], IntArray]:
    """Find the time of each row, the covariates that tell sites apart, and the site of each row.

    The times are the first that hardly repeat within a site: those of the index's ``labels``, then
    those of the ``others``. Failing that they are the index's, or there are none.
    """
    every, n, strata = [*labels, *others], covariates.n, {}
    for j, label in enumerate(covariates.labels):
        codes = np.zeros(n, dtype=np.int64)  # which is the code of a gap
        codes[covariates.present[j]] = 1 + np.unique(covariates.columns[j], return_inverse=True)[1]
        if MIN_ROWS * codes.max() <= n:  # so it could name sites
            strata[label] = codes
    indexed = read_times(labels, every)
    passed = [index for index in read_times(others, every) if index.is_calendar or not indexed]
    for index in (*indexed, *passed):
        names, sites = _find_sites(index, every, strata, n)
        # A number called "time" may be how long something lasted, so it never sorts the rows.
        is_time = index.is_calendar or index not in passed or 0 in _directions(index.times, sites)
        if is_time and _repeats(index, sites) <= max(_FEW * n, 1):
            return index, names, sites
    finest = max(indexed, key=lambda index: len(index.names), default=None)
    return finest, *_find_sites(finest, every, strata, n)


def _directions(times: FloatArray, sites: IntArray) -> tuple[int, int]:
    """Count the moves back in time, and forth, from each dated row to the next of its site."""
    rows = np.argsort(sites, kind="stable")
    rows = rows[~np.isnan(times[rows])]
    moves = np.diff(times[rows])[np.diff(sites[rows]) == 0]
    return int(np.count_nonzero(moves < 0)), int(np.count_nonzero(moves > 0))


def _as_given(labels: Sequence[RowLabel], names: list[Hashable], sites: IntArray) -> Timeline:
    """Leave rows that have no times in their order, and say if a label casts doubt on it."""
    rows, notes = np.argsort(sites, kind="stable"), []
    for label in labels:
        if label.name in names and not (label.is_named_for_time or label.values.dtype.kind == "M"):
            continue
        if is_text_of_dates(label.values):
            notes.append(
                f"The labels in {label.title} look like dates or times, but cannot be read in only "
                "one way. Convert them with pandas.to_datetime, and give it their format."
            )
        elif _falls(label, 0 * sites if label.name in names else sites):
            notes.append(
                f"The values of {label.title} only fall, so the rows may be newest first. If so, "
                "reverse them; if not, give them dates, or a rising index called 'time'."
            )
    doubt = _UNORDERED if notes else ""
    return Timeline(rows, sites[rows], names, notes=tuple(notes[:1]), doubt=doubt)


def _falls(label: RowLabel, sites: IntArray) -> bool:
    """Say whether a label may count time backwards. Row numbers in reverse are meant to be so."""
    values, kind = label.values, label.values.dtype.kind
    if values.dtype.name == "interval":
        return _falls(label._replace(values=values.left), sites)
    try:
        times = as_floats(np.asarray(values, dtype="M8[s]") if kind == "M" else values)
    except (TypeError, ValueError):  # they are not numbers, even as text
        return False
    back, forth = _directions(times, sites)
    if forth or not back:
        return False
    least, most = np.nanmin(times), np.nanmax(times)
    if label.name is None and kind != "f" and least < len(times):
        return False
    is_time = label.is_named_for_time or kind == "M" or FIRST_YEAR <= least <= most <= LAST_YEAR
    return is_time or back >= _MANY_FALLS


def _timeline_of(
    index: TimeIndex, labels: list[RowLabel], names: list[Hashable], sites: IntArray, gaps: str
) -> Timeline:
    """Order the rows by site and by time, and measure their steps."""
    n, rows, order = len(sites), np.argsort(sites, kind="stable"), f"the order of {index.source}"
    back, forth = _directions(index.times, sites)
    repeats, undated = _repeats(index, sites), int(np.isnan(index.times).sum())
    if not back and not forth:
        return Timeline(rows, sites[rows], names)
    levels = [label for label in labels if label.name not in index.names]
    stacked = (_is_stacked(index, level.values.factorize()[0]) for level in levels)
    is_pooled = repeats > max(_FEW * n, 1) or (not names and any(stacked))
    if back > forth and (is_pooled or forth <= repeats):
        rows, order = np.lexsort((-np.arange(n), sites)), f"newest first, and were put in {order}"
    elif back <= repeats and not is_pooled:
        order = f"taken in {order}"
    elif is_pooled or undated:
        order = Timeline.order
    else:
        rows, order = np.lexsort((index.times, sites)), f"sorted into {order}"
    timeline = Timeline(rows, sites[rows], names, ONE_ROW, order=order)
    if is_pooled:
        note = _on_pooled_sites(index, levels, repeats)
        return dataclasses.replace(timeline, notes=(note,), doubt=_POOLED)
    if undated:
        note = f"There is no time in {undated:,} row(s) of {index.source}. Mend or drop them"
        if order == Timeline.order:
            note += ", so that the rows can be sorted: they are not in time order."
            return dataclasses.replace(timeline, notes=(note,), doubt=_UNORDERED)
        return dataclasses.replace(timeline, notes=(f"{note} to have the steps checked.",))
    return _spaced(timeline, index, repeats, allows_gaps=gaps == "pairwise")


def _spaced(timeline: Timeline, index: TimeIndex, repeats: int, *, allows_gaps: bool) -> Timeline:
    """Name the step of rows that are in time order, and make gaps of absent times if allowed."""
    rows, n, is_move, notes = timeline.rows, len(timeline.rows), np.diff(timeline.sites) == 0, []
    if repeats:
        notes.append(
            f"{repeats:,} row(s) repeat the time of another, and were kept as steps of their own. "
            "Drop any duplicates; if the clocks went back, give the index its time zone."
        )

    spacing = spacing_of(index, rows, is_move)
    spans = np.ones(n - 1, dtype=np.int64)
    spans[is_move] = spacing.spans
    uneven, absent = int((spans != 1).sum()) - repeats, int(spans.sum()) + 1 - n
    can_fill = spacing.on_grid and absent < (_MOST_GROWTH - 1) * n
    if uneven > 0 and can_fill and allows_gaps:
        filled = np.full(n + absent, -1)
        filled[np.append(0, np.cumsum(spans))] = rows
        notes.append(f"The rows lack {spacing.step.times(absent)}, which the test took as missing.")
        sites = np.repeat(timeline.sites, np.append(spans, 1))
        timeline, uneven = dataclasses.replace(timeline, rows=filled, sites=sites), 0
    elif uneven > 0:
        usual = "the usual one" if spacing.step == ONE_STEP else spacing.step.times(1)
        cure = "Put the rows on an even grid, as with resample, and pass nan_policy='pairwise'."
        if can_fill:
            asfreq = f", as asfreq({spacing.frequency!r}) would" if spacing.frequency else ""
            cure = f"Pass nan_policy='pairwise', which makes gaps of the absent times{asfreq}."
        notes.append(
            f"The time steps are uneven: {uneven:,} of the {is_move.sum():,} differ from {usual}. "
            f"Lags count rows, so across those steps they pair the wrong times. {cure}"
        )
    step = spacing.step if uneven <= _FEW * n else ONE_ROW
    return dataclasses.replace(timeline, step=step, notes=tuple(notes))


def _find_sites(
    index: TimeIndex | None, labels: Sequence[RowLabel], strata: Mapping[Hashable, IntArray], n: int
) -> tuple[list[Hashable], IntArray]:
    """Return the covariates that tell separate series apart, and the site of each row.

    With many repeated times, they are those within whose levels no time repeats. Otherwise they are
    those whose levels come one after another, unless an index shows these to be successive periods
    of one series. An hour or a month that recurs is neither, nor is one beside a year or a date.
    """
    if index is not None and index.is_calendar:
        fields = [label.name for label in labels if label.is_named_for_time]
        strata = {name: codes for name, codes in strata.items() if name not in fields}
    if index is not None and (repeats := _repeats(index, np.zeros(n, np.int64))) > _FEW * n:
        counts = np.unique(index.times[~np.isnan(index.times)], return_counts=True)[1]
        equal_pairs = (counts * (counts - 1)).sum() / 2
        by_levels = sorted(strata, key=lambda name: strata[name].max())
        singly = [[name] for name in by_levels]
        for names in [*singly, by_levels] if len(strata) > 1 else singly:
            sites = _numbered([strata[name] for name in names])
            left = _repeats(index, sites)
            by_chance = equal_pairs * np.square(np.bincount(sites) / n).sum()
            if left <= _FEW * repeats and by_chance >= _BY_CHANCE + 10 * left:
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
    first, last = (extreme.reduceat(index.times, starts) for extreme in (np.fmin, np.fmax))
    order = np.argsort(first)
    return bool((first[order][1:] <= last[order][:-1]).any())


def _describe(timeline: Timeline, n_sites: int) -> Iterator[str]:
    """Say which order, step and sites were used, and what is amiss with the times."""
    step = timeline.step
    spacing = "and lags count rows" if step in (ONE_STEP, ONE_ROW) else f"{step.times(1)} apart"
    yield f"The rows were {timeline.order}, {spacing}."
    if timeline.site_labels:
        yield (
            f"The rows were split by {quoted(timeline.site_labels)} into {n_sites:,} "
            "separate stretches of time, such as sites: no lag runs from one into another."
        )
    yield from timeline.notes


def _on_pooled_sites(index: TimeIndex, levels: Sequence[RowLabel], repeats: int) -> str:
    """Say that the rows are not one series, and how to name their sites."""
    sign = f"{repeats:,} rows repeat the time of another" if repeats else "The times start afresh"
    if names := [k.name for k in levels if not (index.is_calendar and k.is_named_for_time)]:
        cure = f"If they are sites, pass given={names[0] if len(names) == 1 else names!r}."
    else:
        cure = "If they are sites, add a column that tells them apart, and pass its name as given=."
    return (
        f"{sign}, as when sites are stacked. They were tested as one series, so differences "
        f"between sites can look like dependence. {cure} If they are one series, give it an index "
        "of whole dates and times."
    )
