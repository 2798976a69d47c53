"""The times of a table's rows, from a pandas index or an xarray coordinate, and their spacing.

A move from one row to the next counts as one step if that is the nearest whole number. So calendar
months, the days on which the clocks change, and readings that come a little early or late are all
even steps.
"""

from __future__ import annotations

import contextlib
import importlib
import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._types import BoolArray, FloatArray, IntArray
from .._words import plural
from .libraries import library_of

# An index of numbers is taken for time only under these names. Any other may be what a sort or a
# filter has left of the row numbers, and then the rows are in the order that their owner wants.
_NAMES_OF_TIME = ("time", "year")
# Text is read as dates only if it starts with the year: 03/04/2020 has two readings.
_ISO_DATE, _OTHER_DATE = re.compile(r"\d{4}-\d\d\b"), re.compile(r"\d\d?[-/.]\d\d?[-/.]\d\d")
DAY = 86_400.0
YEAR = 365.25 * DAY
# Each unit's length in seconds and its pandas frequency as a count and a letter.
_UNITS = {
    "week": (7 * DAY, 7, "D"),
    "day": (DAY, 1, "D"),
    "hour": (3600.0, 1, "h"),
    "minute": (60.0, 1, "min"),
    "second": (1.0, 1, "s"),
    "millisecond": (1e-3, 1, "ms"),
}
_MONTHS = {"year": 12, "quarter": 3, "month": 1}
# The commonest move is the step if it has this share of them all; otherwise the median is.
_COMMON = 0.2
# A step is named in a unit if it is within this share of one unit of a whole number of them.
_WHOLE = 0.02
# Stock exchanges close on up to 8% of weekdays, and for up to seven in a row.
_HOLIDAYS, _LONGEST_HOLIDAY = 0.1, 7
# Times lie on a grid if each move is within this share of a step of a whole number of steps.
_ON_GRID = 0.25


@dataclass(frozen=True, eq=False)
class TimeIndex:
    """The time of each row, or NaN where it is missing.

    For dates and durations, ``times`` are seconds since the earliest. For dates, ``days`` number
    the days of the local calendar from a Monday.
    """

    times: FloatArray
    unit: str  # of ``times``: "second", "year", or "" if it is not known
    days: FloatArray | None
    code: str  # how the caller would write these times, for a note to quote
    fields: str  # likewise what has their ``.hour`` and ``.month``; "" if they have none
    #: The other levels of a MultiIndex, or the other coordinates of the rows, by name.
    levels: Mapping[Hashable, Any]


def read_time_index(x: Any) -> TimeIndex | None:
    """Return the times of the rows of ``x``, if it has any. Dates are preferred to numbers."""
    times, labels = [], row_labels(x)
    for name, index, code in _indexes(x):
        others = {other: values for other, values in labels.items() if other != name}
        with contextlib.suppress(ValueError, TypeError, OverflowError):  # labels of mixed kinds
            times.append(_as_times(index, code, others))
    return min(filter(None, times), key=lambda index: index.unit != "second", default=None)


def row_labels(x: Any) -> dict[Hashable, Any]:
    """Return the levels of the index of ``x``, or the coordinates of its rows, by name."""
    return {name: index for name, index, _ in _indexes(x)}


def has_unread_dates(x: Any) -> bool:
    """Say whether the rows are labelled by text that looks like dates in a local format."""
    firsts = (index[0] for index in row_labels(x).values() if len(index))
    return any(isinstance(first, str) and _OTHER_DATE.match(first) for first in firsts)


def _indexes(x: Any) -> Iterator[tuple[Hashable, Any, str]]:
    """Yield each pandas index that labels the rows, between its name and the code that gives it."""
    library = library_of(x)
    if library == "pandas" and hasattr(x, "iloc"):
        if x.index.nlevels == 1:
            yield x.index.name, x.index, "x.index"
            return
        for k, level in enumerate(x.index.names):
            name = k if level is None else level
            yield name, x.index.get_level_values(k), f"x.index.get_level_values({name!r})"
    elif library == "xarray" and hasattr(x, "coords"):
        arrays = x.values() if isinstance(x, Mapping) else [x]
        dimensions = {array.dims[:1] for array in arrays}
        along = [name for name, c in x.coords.items() if c.ndim == 1 and {c.dims} == dimensions]
        for name in sorted(along, key=lambda name: name not in x.dims):
            if (index := x[name].to_index()).nlevels == 1:
                yield name, index.rename(name), f"x[{name!r}].to_index()"
    elif isinstance(x, Mapping):
        for label, column in x.items():
            if indexes := list(_indexes(column)):  # the other columns' are checked against these
                for name, index, code in indexes:
                    yield name, index, code.replace("x", f"x[{label!r}]", 1)
                return


def _as_times(index: Any, code: str, levels: Mapping[Hashable, Any]) -> TimeIndex | None:
    """Read a pandas index as times, or return None if it holds anything else."""
    if not len(index):
        return None
    if index.dtype.kind in "iuf":
        if (word := str(index.name).lower()) not in _NAMES_OF_TIME:
            return None
        times = index.to_numpy(dtype=np.float64, na_value=np.nan)
        return TimeIndex(times, "year" if word == "year" else "", None, code, "", levels)
    pandas = importlib.import_module("pandas")
    if index.dtype.kind == "m":
        seconds = pandas.TimedeltaIndex(index - index.min()).total_seconds()
        return TimeIndex(np.array(seconds), "second", None, code, "", levels)
    if type(index).__name__ == "CFTimeIndex":  # a climate model's calendar, which has no weeks
        seconds = (index.asi8 - index.asi8.min()) / 1e6
        return TimeIndex(seconds, "second", None, f"{code}.asi8", code, levels)
    if index.dtype.name == "category":
        index, code = pandas.Index(np.asarray(index)), f"pd.Index({code}.tolist())"
    if isinstance(index, pandas.PeriodIndex):
        dates = index.to_timestamp()
    elif isinstance(index, pandas.DatetimeIndex):
        dates = index
    elif index.dtype.kind == "M" or index.inferred_type in ("date", "datetime"):
        dates, code = pandas.to_datetime(index.tolist(), utc=True), _parsed(code)
    elif isinstance(index[0], str) and _ISO_DATE.match(index[0]):
        dates, code = pandas.to_datetime(index, format="ISO8601", utc=True), _parsed(code)
    else:
        return None
    local = dates.tz_localize(None).to_numpy()
    elapsed = local if dates.tz is None else dates.tz_convert(None).to_numpy()
    seconds = _in_units(elapsed, np.nanmin(elapsed), "s")
    days = np.floor(_in_units(local, np.datetime64("2001-01-01"), "D"))
    return TimeIndex(seconds, "second", days, code, code, levels)


def _parsed(code: str) -> str:
    """Write the code that turns text or Python dates into a DatetimeIndex."""
    return f"pd.to_datetime({code}, utc=True)"


def _in_units(dates: Any, origin: Any, unit: Any) -> FloatArray:
    """Count seconds or days from ``origin``, in two terms, since nanoseconds span few centuries."""
    whole, start = dates.astype("M8[s]"), origin.astype("M8[s]")
    one = np.timedelta64(1, unit)
    return np.asarray((whole - start) / one + ((dates - whole) - (origin - start)) / one)


class Step(NamedTuple):
    """The time from one row to the next, such as 15 minutes."""

    size: int = 1
    unit: str = "step"

    def times(self, lag: int) -> str:
        """Write a number of steps in the unit: "45 minutes"."""
        return f"{lag * self.size:,} {plural(self.unit, abs(lag * self.size))}"


#: The step of rows that have no times, and that of rows whose times are not evenly spaced.
ONE_STEP, ONE_ROW = Step(), Step(1, "row")


class Spacing(NamedTuple):
    """How the rows of a series, in time order, are spaced."""

    step: Step
    spans: IntArray  # the steps in each move from a row to the next; 0 for under half a step
    on_grid: bool  # whether empty rows for the absent times would make every move one step
    frequency: str  # the step as pandas writes it, or ""


def spacing_of(index: TimeIndex, rows: IntArray, is_move: BoolArray) -> Spacing:
    """Measure the moves between successive ``rows``. Those not marked go to another site."""
    moves = np.diff(index.times[rows])[is_move]
    length = _usual(moves[moves > 0])
    steps = moves / length
    step, frequency = ONE_STEP, ""
    if index.unit == "year" and length == round(length):
        step = Step(round(length), "year")
    elif index.unit == "second":
        step, length, frequency = _named(length, moves[np.rint(steps) == 1])
        steps = moves / length
    if step == (1, "day") and index.days is not None:
        days = index.days[rows].astype(np.int64)
        if (worked := _business_days(days, is_move)) is not None:
            step, steps = Step(1, "business day"), worked.astype(np.float64)
            frequency = "B" if (days % 7 < 5).all() else ""
    spans = np.rint(steps).astype(np.int64)
    on_grid = bool(spans.min() > 0 and np.abs(steps - spans).max() <= _ON_GRID)
    return Spacing(step, spans, on_grid, frequency)


def _usual(moves: FloatArray) -> float:
    """Return the commonest move, or the median if none is common."""
    values, counts = np.unique(moves.astype(np.float32), return_counts=True)
    is_common = counts.max() >= max(_COMMON * len(moves), 2)
    return float(values[counts.argmax()] if is_common else np.median(moves))


def _named(seconds: float, single_moves: FloatArray) -> tuple[Step, float, str]:
    """Name a step; also return its mean length in seconds, and its pandas frequency.

    Months are told from steps of 30 days by their unequal lengths.
    """
    months = round(12 * seconds / YEAR)
    if months and abs(12 * seconds / YEAR - months) < 0.1 + _WHOLE * months:
        is_unequal = len(single_moves) > 0 and DAY / 2 < np.ptp(single_moves) < 7 * DAY
        if is_unequal or months % 12 == 0:
            unit, size = next((unit, size) for unit, size in _MONTHS.items() if months % size == 0)
            return Step(months // size, unit), months * YEAR / 12, ""
    for unit, (length, count, letter) in _UNITS.items():
        if (size := round(seconds / length)) and abs(seconds / length - size) <= _WHOLE:
            frequency = f"{size * count}{letter}" if size * count > 1 else letter
            return Step(size, unit), size * length, frequency
    return ONE_STEP, seconds, ""


def _business_days(days: IntArray, is_move: BoolArray) -> IntArray | None:
    """Count the business days in each move, if the days skip a weekend; otherwise return None.

    The weekend is the one or two days of the week that never occur. If as few other days are absent
    as holidays would explain, a move over them counts as one.
    """
    occurs = np.bincount(days % 7, minlength=7) > 0
    if not 5 <= occurs.sum() <= 6 or np.ptp(days) < 14:
        return None
    worked = np.diff(days // 7 * occurs.sum() + np.cumsum(occurs)[days % 7])[is_move]
    is_holiday = (worked > 1) & (worked <= 1 + _LONGEST_HOLIDAY)
    # A short series can hold more than its share: Christmas and the New Year, say.
    if (worked[is_holiday] - 1).sum() <= _HOLIDAYS * len(worked) + 2:
        worked[is_holiday] = 1
    return np.asarray(worked)
