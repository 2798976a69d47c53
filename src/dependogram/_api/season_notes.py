"""Notes on series that are not stationary: what they follow, and the ``given`` that removes it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._designs.ranked import Ranked
from .._diagnostics.row_order import drifts
from .._diagnostics.seasons import TimePattern, find_patterns
from .._input.series import TimedTable
from .._input.time_index import TimeIndex
from .._input.time_steps import DAY, YEAR
from .._report.words import named
from .._types import FloatArray
from .column_notes import time_columns

# A smooth function of time follows a season that recurs no more often than this.
_FEW_CYCLES = 4
# Two periods are the same if they part by less than this many cycles over the whole series.
_SAME_PERIOD = 0.3
# A season that is not a sinusoid may show most at up to this multiple of its frequency.
_HARMONICS = 6
_CALENDAR = {"daily": DAY, "weekly": 7 * DAY, "yearly": YEAR}


class Unsteadiness(NamedTuple):
    """The note, if any, and why no leader can be named, if two of the series change with time."""

    note: str
    no_leader: str


class _Change(NamedTuple):
    """How some series change with time, and the covariate that removes it, by name and as code."""

    series: tuple[int, ...]
    what: str
    covariate: str
    code: str


def normal_scores(ranked: Ranked) -> list[FloatArray]:
    """Return the normal scores of every column in row order, with NaN at the gaps."""
    return [
        np.append(special.ndtri((ranks - 1) / (2 * margin.n)), np.nan)[rows]
        for margin, rows in zip(ranked.margins, ranked.orders[0], strict=True)
        for ranks in margin.ranks
    ]


def on_one_series(scores: Sequence[FloatArray], data: TimedTable) -> list[str]:
    """Say that a season or a trend is itself a departure from the hypothesis of the serial test."""
    changes = _described(
        find_patterns(scores, shared=False, adjusted=data.covariates is not None), data
    )
    if not changes:
        return []
    labels = data.table.labels
    return [
        f"{_listed(changes, labels if len(labels) > 1 else None)}. That alone can reject the "
        f"hypothesis. To test what remains, {_given_advice(changes, data)}."
    ]


def on_several_series(scores: Sequence[FloatArray], data: TimedTable) -> Unsteadiness:
    """Say what series share with the calendar or the clock, which is no link between them."""
    # A column that holds the time has its own note, and no covariate would leave anything of it.
    clocks = set(itertools.chain(*time_columns(data.table).values()))
    labels = data.table.labels
    scores = [x + np.nan if label in clocks else x for label, x in zip(labels, scores, strict=True)]
    patterns = find_patterns(scores, shared=True, adjusted=data.covariates is not None)
    drifting = tuple(j for j, x in enumerate(scores) if drifts(special.ndtr(x[~np.isnan(x)])))
    changes = _described(patterns, data)
    if not any(f.covariate == "time" and set(drifting) <= set(f.series) for f in changes):
        changes += [_trend(drifting, data, ", or may be near a unit root")] * bool(drifting)
    if not changes:
        return Unsteadiness("", "")
    note = (
        f"{_listed(changes, labels)}. That can make unrelated series look dependent, or hide a "
        f"real link. To test what remains, {_given_advice(changes, data)}."
    )
    has_season = any(pattern.period for pattern in patterns)
    if not has_season and (drifting or any(pattern.in_spread for pattern in patterns)):
        note += " If they are prices, or their changes, test the differences of their logarithms."
    shared = next((change for change in changes if len(change.series) > 1), None)
    return Unsteadiness(note, _listed([shared], labels) if shared else "")


def _described(patterns: Sequence[TimePattern], data: TimedTable) -> list[_Change]:
    """Describe the patterns. Of those that one covariate removes, the strongest speaks for all."""
    found: dict[str, _Change] = {}
    periods = [pattern.period for pattern in patterns if pattern.period]
    for pattern in patterns:
        if pattern.period is None:
            change = _trend(pattern.series, data, " or a slow swing")
            if pattern.in_spread:
                change = change._replace(what="a spread that changes with time")
        else:
            change = _season(pattern.series, _fundamental(pattern.period, periods, data), data)
            if pattern.in_spread:
                change = change._replace(what=f"a spread that follows {change.what}")
        found.setdefault(change.covariate, change)
    return list(found.values())


def _trend(series: tuple[int, ...], data: TimedTable, alternative: str) -> _Change:
    """Describe a trend, which time itself removes."""
    code = f"np.arange({data.n_passed})" if data.index is None else data.index.code
    return _Change(series, f"a trend{alternative}", "time", code)


def _fundamental(period: float, periods: Sequence[float], data: TimedTable) -> float:
    """Return the longest of the ``periods`` of which this one is a harmonic, or else itself."""
    return max(other for other in periods if _harmonic(period, other, data.table.n))


def _harmonic(period: float, longer: float, n: int) -> int:
    """Return how many of a period make up a longer one, if that is a small whole number; else 0."""
    multiple = round(longer / period)
    apart = abs(n / period - multiple * n / longer)
    return multiple if multiple <= _HARMONICS and apart < _SAME_PERIOD else 0


def _season(series: tuple[int, ...], period: float, data: TimedTable) -> _Change:
    """Describe a season of ``period`` steps, by the calendar if it fits."""
    n, index, timeline = data.table.n, data.index, data.timeline
    if abs(n / period - n / round(period)) < _SAME_PERIOD / 2:
        period = round(period)
    what = f"a season of about {timeline.step.times(round(period))}"
    if index is not None and index.fields:
        seconds, span = _seconds_per_step(data), np.nanmax(index.times)
        for adjective, length in _CALENDAR.items():
            multiple = _harmonic(period, length / seconds, n)
            if multiple and span > min(multiple, 2) * length:
                what = f"a {adjective} cycle" if multiple == 1 else what
                return _Change(series, what, *_calendar_field(adjective, index, seconds))
    if n / period <= _FEW_CYCLES:
        return _trend(series, data, "")._replace(what=what)
    # These digits keep the phase within a hundredth of a cycle to the end.
    period = round(period, max(math.ceil(math.log10(50 * n / period**2)), 0))
    code = f"np.arange({data.n_passed}) % {period:.10g}"
    if (np.abs(np.diff(timeline.rows)) != 1).any():
        code = f"<each row's number of steps from the start> % {period:.10g}"
    return _Change(series, what, f"phase of {period:.10g}", code)


def _seconds_per_step(data: TimedTable) -> float:
    """Return the mean time from one position to the next, weekends and holidays included."""
    assert data.index is not None
    positions = np.flatnonzero(data.timeline.rows >= 0)
    is_move = np.diff(data.timeline.sites[positions]) == 0
    moves = np.diff(data.index.times[data.timeline.rows[positions]])
    is_move &= moves > 0
    return (
        float(moves[is_move].sum() / np.diff(positions)[is_move].sum()) if is_move.any() else YEAR
    )


def _calendar_field(cycle: str, index: TimeIndex, seconds: float) -> tuple[str, str]:
    """Return the name of and the code for a row's place in a cycle, as finely as its steps need."""
    # The calendars of climate models, which have no ``days``, spell their fields without gaps.
    fields, day_of = index.fields, "dayof" if index.days is None else "day_of_"
    if cycle == "daily":
        return "hour", f"{fields}.hour" + f" + {fields}.minute / 60" * (seconds < DAY / 25)
    if cycle == "weekly":
        return "weekday", f"{fields}.{day_of}week" + f" + {fields}.hour / 24" * (seconds < DAY / 2)
    if seconds < YEAR / 14:
        return "day of year", f"{fields}.{day_of}year"
    return "month", f"{fields}.month"


def _listed(changes: Sequence[_Change], labels: Sequence[Hashable] | None) -> str:
    """Write a clause for each change. Without ``labels`` there is only one series."""
    if labels is None:
        return f"The series has {', and '.join(change.what for change in changes)}"
    return "; ".join(
        f"{named(labels, f.series)} {'has' if len(f.series) == 1 else 'have'} {f.what}"
        for f in changes
    )


def _given_advice(changes: Sequence[_Change], data: TimedTable) -> str:
    """Say what to pass as ``given`` to take these seasons and trends out."""
    codes = {change.covariate: change.code for change in changes}
    argument = f"{{{', '.join(f'{name!r}: {code}' for name, code in codes.items())}}}"
    if data.covariates is None:
        return f"pass given={argument}"
    return f"add {argument} to given; if given has that already, add whatever drives the pattern"
