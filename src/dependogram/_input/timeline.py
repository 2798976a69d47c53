"""The rows of series in time order, site by site, and what the report says of their times."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._types import IntArray
from .faults import join_words
from .time_index import ONE_ROW, ONE_STEP, Spacing, Step, TimeIndex, spacing_of

# If up to this share of the moves are not one step, or repeat a time, lags are still nearly times.
_FEW = 0.02
# Absent times get empty rows only while the series grow by less than this factor. One row for each
# minute of trading makes them five times as long; a stray date could exhaust the memory.
_MOST_GROWTH = 10

UNREAD_DATES = (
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


def timeline_of(
    index: TimeIndex | None, n: int, strata: Mapping[Hashable, IntArray], *, allows_gaps: bool
) -> Timeline:
    """Order ``n`` rows by site and by time. The sites are looked for among the ``strata``."""
    if index is not None and (undated := int(np.isnan(index.times).sum())):
        note = f"The index has no time in {undated:,} row(s), so all were taken in the order given."
        index, notes = None, [note]
    else:
        notes = []
    names, sites = _find_sites(index, n, strata)
    rows = np.argsort(sites, kind="stable")
    if names:
        notes.append(
            f"The rows were split by {join_words(map(repr, names))} into {sites.max() + 1:,} "
            "separate stretches of time, such as sites: no lag runs from one into another."
        )
    is_move = np.diff(sites[rows]) == 0
    if index is None or not np.diff(index.times[rows])[is_move].any():
        return Timeline(rows, sites[rows], names, notes=tuple(notes))

    in_order = np.lexsort((index.times, sites))
    repeats = int(np.count_nonzero(np.diff(index.times[in_order])[is_move] == 0))
    is_pooled = repeats > max(_FEW * n, 1) or (not names and _has_sites(index))
    moves = np.diff(index.times[rows])[is_move]
    back, forth = np.count_nonzero(moves < 0), np.count_nonzero(moves > 0)
    if back > forth and (is_pooled or forth <= repeats):
        rows = np.lexsort((-np.arange(n), sites))
        notes.append("The rows came newest first, and were put in time order.")
    elif back > repeats and not is_pooled:
        rows = in_order
        notes.append("The rows were not in time order, and were sorted by their index.")
    if is_pooled:
        notes.append(_on_pooled_sites(index, repeats))
        return Timeline(rows, sites[rows], names, ONE_ROW, tuple(notes), is_pooled=True)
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
        for names in [*([name] for name in by_levels), by_levels][
            : len(strata) + (len(strata) > 1)
        ]:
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
    names = list(index.levels)
    cure = f"given={names[0] if len(names) == 1 else names!r}" if names else "its name as given="
    found = f"{repeats:,} rows repeat the time of another" if repeats else "The times start afresh"
    return (
        f"{found}, as when sites are stacked. They were tested as one series, so differences "
        "between sites can look like dependence. "
        + (
            f"Pass {cure}."
            if names
            else f"Add a column that tells the sites apart, and pass {cure}."
        )
    )


def _on_uneven_steps(spacing: Spacing, uneven: int, *, can_fill: bool) -> str:
    """Say that lags count rows and not time, and how to make them count time."""
    usual = "the usual one" if spacing.step == ONE_STEP else spacing.step.times(1)
    if can_fill:
        asfreq = f", as asfreq({spacing.frequency!r}) would" * bool(spacing.frequency)
        cure = f"Pass nan_policy='pairwise', which makes gaps of the absent times{asfreq}."
    else:
        cure = "Put the rows on an even grid, as with resample, and pass nan_policy='pairwise'."
    return (
        f"The time steps are uneven: {uneven:,} of the {len(spacing.spans):,} differ from {usual}. "
        f"Lags count rows, so across those steps they pair the wrong times. {cure}"
    )
