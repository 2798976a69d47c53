"""The times of the rows, from a table's index, coordinates or covariates, and their spacing.

A move from one row to the next counts as one step if that is the nearest whole number. So calendar
months, the days on which the clocks change, and readings that come a little early or late are all
even steps.
"""

from __future__ import annotations

import contextlib
import importlib
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._types import BoolArray, FloatArray, IntArray
from .._words import join_words, plural
from .containers import RawTable
from .dates import CALENDAR_FIELDS, Dates, as_floats, from_years, read_dates, refined
from .libraries import Scale, as_array, library_of, unpack

# An index of numbers is taken for time only under these names. Any other may be what a sort or a
# filter has left of the row numbers, and then the rows are in the order that their owner wants.
_NAMES_OF_TIME = ("time", "year")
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
    the days from a Monday.
    """

    times: FloatArray
    unit: str  # of ``times``: "second", "year", or "" if it is not known
    days: FloatArray | None
    code: str  # how the caller would write these times, for a note to quote
    fields: str  # likewise what has their ``.hour`` and ``.month``; "" if they have none
    source: str  # where they were found, as a sentence names it
    names: Sequence[Hashable]  # of the labels that they were read from

    @property
    def is_calendar(self) -> bool:
        """Whether the times are dates or years, rather than durations or plain numbers."""
        return self.days is not None or self.unit == "year"


class RowLabel(NamedTuple):
    """A level of an index, a coordinate or a covariate, which may hold the time of each row."""

    name: Hashable
    values: Any  # a pandas index, or an array
    code: str  # how the caller would write it

    @classmethod
    def of_column(cls, name: Hashable, column: Any, code: str) -> RowLabel:
        """Take a covariate out of its container."""
        if library_of(column) == "pandas":
            return cls(name, importlib.import_module("pandas").Index(column), f"pd.Index({code})")
        missing, present, scale = unpack(column)
        if scale is Scale.TIME:  # whose unit is lost in unpacking
            return cls(name, as_array(column), code)
        values: Any = np.ma.MaskedArray(np.zeros(len(missing), present.dtype), mask=True)
        values[~missing] = present
        return cls(name, values if missing.any() else present, code)

    @property
    def word(self) -> str:
        """The name in lower case."""
        return str(self.name).lower()

    @property
    def title(self) -> str:
        """What a sentence calls it."""
        if self.code.endswith(".index"):
            return "the index"
        if isinstance(self.name, int):
            return f"{'level' if 'index' in self.code else 'column'} {self.name}"
        return "the covariate" if self.name == "given" else repr(self.name)

    @property
    def is_named_for_time(self) -> bool:
        """Whether its name is that of the time or of a field of the calendar."""
        return self.word in (*_NAMES_OF_TIME, *CALENDAR_FIELDS, "date")


def read_times(labels: Sequence[RowLabel], beside: Sequence[RowLabel]) -> list[TimeIndex]:
    """Read each of the ``labels`` that holds times, and list dates before numbers.

    A year or a date is also read with any month, hour and so on among the labels ``beside`` it.
    """
    fields = {label.word: label for label in beside[::-1] if label.values.dtype.kind in "iuf"}
    times: list[TimeIndex] = []
    for label in (label for label in labels if len(label.values)):
        # Labels may be of mixed kinds, and text or Python's dates need pandas.
        with contextlib.suppress(ValueError, TypeError, OverflowError, ImportError):
            times += _readings(label, fields)
    return sorted(times, key=lambda index: index.unit != "second")


def row_labels(x: Any) -> Iterator[RowLabel]:
    """Yield the levels of the index of ``x``, or the coordinates of its rows."""
    library = library_of(x)
    if library == "pandas" and hasattr(x, "iloc"):
        if x.index.nlevels == 1:
            yield RowLabel(x.index.name, x.index, "x.index")
            return
        for k, level in enumerate(names := list(x.index.names)):
            name = k if level is None or names.count(level) > 1 else level
            yield RowLabel(name, x.index.get_level_values(k), f"x.index.get_level_values({name!r})")
    elif library == "xarray" and hasattr(x, "coords"):
        arrays = x.values() if isinstance(x, Mapping) else [x]
        dimensions = {array.dims[:1] for array in arrays}
        along = [name for name, c in x.coords.items() if c.ndim == 1 and {c.dims} == dimensions]
        for name in sorted(along, key=lambda name: name not in x.dims):
            if (index := x[name].to_index()).nlevels == 1:
                yield RowLabel(name, index.rename(name), f"x[{name!r}].to_index()")
    elif isinstance(x, Mapping | RawTable):
        items = x.items() if isinstance(x, Mapping) else zip(x.labels, x.columns, strict=True)
        for key, column in items:
            if labels := list(row_labels(column)):  # the other columns' are checked against these
                for label in labels:
                    yield label._replace(code=label.code.replace("x", f"x[{key!r}]", 1))
                return


def _readings(label: RowLabel, fields: Mapping[str, RowLabel]) -> Iterator[TimeIndex]:
    """Yield the times that a label holds, if any; then those that the ``fields`` make finer."""
    name, values, code = label
    if values.dtype.name == "category":
        values = importlib.import_module("pandas").Index(values.tolist())
        code = f"pd.Index({code}.tolist())"
    if values.dtype.name == "interval":
        values, code = values.left, f"{code}.left"
    source, kind = label.title, values.dtype.kind
    if type(values).__name__ == "CFTimeIndex":  # a climate model's calendar, which has no weeks
        seconds = (values.asi8 - values.asi8.min()) / 1e6
        yield TimeIndex(seconds, "second", None, f"{code}.asi8", code, source, [name])
    elif kind == "m":
        seconds = np.asarray(values, dtype="m8[ns]") / np.timedelta64(1, "s")
        yield TimeIndex(seconds - np.fmin.reduce(seconds), "second", None, code, "", source, [name])
    elif dates := read_dates(values, code):
        yield _on_calendar(dates, [label])
        yield from _completed(dates, label, fields)
    elif kind in "iuf" and label.word in _NAMES_OF_TIME:
        numbers, unit = as_floats(values), "year" if label.word == "year" else ""
        yield TimeIndex(numbers, unit, None, code, "", source, [name])
        if unit:
            yield from _completed(from_years(numbers, code), label, fields)


def _completed(dates: Dates, label: RowLabel, fields: Mapping[str, RowLabel]) -> list[TimeIndex]:
    """Complete the dates by the ``fields`` that they lack, if they lack any."""
    used = [label]
    for word in filter(fields.__contains__, CALENDAR_FIELDS):
        if finer := refined(dates, word, as_floats(fields[word].values), fields[word].code):
            dates, used = finer, [*used, fields[word]]
    return [_on_calendar(dates, used)] if len(used) > 1 else []


def _on_calendar(dates: Dates, labels: Sequence[RowLabel]) -> TimeIndex:
    """Count the seconds and the days of dates that were read from these labels."""
    seconds = _in_units(dates.instants, np.fmin.reduce(dates.instants), "s")
    days = _in_units(dates.local, np.datetime64("2001-01-01"), "D")
    # Days are counted from the usual time of day. So midnights in London fall on days of their own
    # even in UTC, where those of the summer come an hour before the day begins.
    hours = np.sort(days[~np.isnan(days)] % 1)
    days = np.rint(days - hours[len(hours) // 2]) if len(hours) else days
    source, names = join_words(label.title for label in labels), [label.name for label in labels]
    return TimeIndex(seconds, "second", days, dates.code, dates.fields, source, names)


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
