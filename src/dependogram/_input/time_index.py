"""The times of the rows, from a table's index, coordinates or covariates, and their spacing.

Dates are read however they are written, if they can be read in only one way. Each reader also
returns code by which the caller could read them, for a note to quote.

A move from one row to the next counts as one step if that is the nearest whole number. So calendar
months, the days on which the clocks change, and readings that come a little early or late are all
even steps.
"""

from __future__ import annotations

import contextlib
import datetime
import importlib
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import BoolArray, FloatArray, IntArray
from .._words import join_words, plural
from .columns import looks_like_a_date
from .containers import RawTable, as_array, library_of, unpack

#: The fields that make a year or a date finer, in the order in which they are tried. Each has its
#: first value, and its length as a count of one of NumPy's units.
_CALENDAR_FIELDS: Mapping[str, tuple[int, int, Any]] = {
    "month": (1, 1, "M"),
    "quarter": (1, 3, "M"),
    "day": (1, 86_400, "s"),
    "week": (1, 604_800, "s"),
    "hour": (0, 3600, "s"),
    "minute": (0, 60, "s"),
    "second": (0, 1, "s"),
}
#: A number such as 20210104, 202101 or 2021 can be a date only if it falls in these years.
FIRST_YEAR, LAST_YEAR = 1600, 2200
# A year of two digits could be a day, and has no century.
_WHOLE_YEAR = re.compile(r"(?<![\d:.+])\d{4}(?!\d)|\d\d?\.\d\d?\.\d{4}|^\d{6}")
_YEAR_LAST = r"^\s*(\d\d?)[-/.]\s?(\d\d?)[-/.]\s?\d{4}"
# What pandas would guess at: a quarter, or the name of a zone after an ISO date.
_NOT_PARSED = re.compile(r"q|^\d{4}-\d\d\b", re.IGNORECASE)
_WITH_OFFSET = re.compile(r"\d{4}-\d\d-\d\d.\d\d:\d\d:\d\d[.\d]*[-+]\d")
# So many labels, spread over the rows, show how all are written.
_EXAMINED = 9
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


class Dates(NamedTuple):
    """Instants, and the same by the local clock if that is known. NaT marks those not read."""

    instants: NDArray[Any]
    local: NDArray[Any]
    code: str  # gives something in the order of the instants
    fields: str = ""  # gives something that has their ``.hour`` and ``.month``


def _read_dates(values: Any, code: str) -> Dates | None:
    """Read an array or a pandas index as dates, or return None if it holds anything else."""
    if values.dtype.kind in "iuf":
        return _from_digits(as_floats(values), code)
    if isinstance(values, np.ndarray) and values.dtype.kind == "M":
        instants = values.astype(np.promote_types(values.dtype, "M8[s]"))
        return Dates(instants, instants, code)
    if not is_text_of_dates(values) and not any(map(_is_date, _examined(values))):
        return None
    pandas = importlib.import_module("pandas")
    index = values if isinstance(values, pandas.Index) else pandas.Index(values)
    if isinstance(index, pandas.PeriodIndex):
        dates, fields = index.to_timestamp(), code
    elif index.dtype.kind == "M":  # Arrow's time stamps keep their zone through a list
        is_plain = isinstance(index, pandas.DatetimeIndex)
        dates = index if is_plain else pandas.DatetimeIndex(index.tolist())
        fields = code if is_plain else f"pd.DatetimeIndex({code}.tolist())"
    else:
        return _from_text(index.astype(str), f"{code}.astype(str)")
    local = dates.tz_localize(None).to_numpy()
    instants = local if dates.tz is None else dates.tz_convert(None).to_numpy()
    return Dates(instants, local, code, fields)


def as_floats(numbers: Any) -> NDArray[Any]:
    """Return an array or a pandas index of numbers as floats, with NaN at the gaps."""
    if isinstance(numbers, np.ndarray):
        return np.asarray(np.ma.filled(numbers.astype(np.float64), np.nan))
    return np.asarray(numbers.to_numpy(dtype=np.float64, na_value=np.nan))


def is_text_of_dates(values: Any) -> bool:
    """Say whether most of some labels are text that looks like dates."""
    examined = _examined(values)
    return 2 * sum(isinstance(v, str) and looks_like_a_date(v) for v in examined) > len(examined)


def _is_date(label: object) -> bool:
    """Say whether a label is a date of Python, NumPy or pandas."""
    return isinstance(label, datetime.date | np.datetime64) or type(label).__name__ == "Period"


def _examined(values: Any) -> list[Any]:
    """Pick a few labels, from the first to the last."""
    return list(values[np.linspace(0, len(values) - 1, _EXAMINED).astype(np.int64)])


def _from_text(text: Any, code: str) -> Dates | None:
    """Parse a pandas index of text. 03/04/2020 is read only if other rows show which is the day."""
    pandas = importlib.import_module("pandas")
    examined = [str(label) for label in _examined(text) if looks_like_a_date(str(label))]
    if not all(map(_WHOLE_YEAR.search, examined)):
        return None
    if all("Q" in label for label in examined):
        return _read_dates(pandas.PeriodIndex(text, freq="Q"), f"pd.PeriodIndex({code}, freq='Q')")
    options: dict[str, Any] = {"format": "ISO8601", "utc": True, "errors": "coerce"}
    if pandas.to_datetime(examined, **options).isna().mean() > 0.5:
        if any(_NOT_PARSED.search(label) for label in examined):
            return None
        options["format"] = "mixed"
        first, second = text.str.extract(_YEAR_LAST).astype(float).max()
        if not np.isnan(first):
            if (first > 12) == (second > 12):
                return None
            options["dayfirst"] = bool(first > 12)
    instants = pandas.to_datetime(text, **options).tz_convert(None).to_numpy()
    if np.isnat(instants).mean() > 0.5:
        return None
    written = ", ".join(f"{name}={value!r}" for name, value in options.items())
    parsed = f"pd.to_datetime({code}, {written})"
    if not all(map(_WITH_OFFSET.match, examined)):
        return Dates(instants, instants, parsed, parsed)
    local = pandas.to_datetime(text.str[:19], **options).tz_convert(None).to_numpy()
    return Dates(instants, local, parsed, f"pd.to_datetime({code}.str[:19], {written})")


def _from_digits(numbers: NDArray[Any], code: str) -> Dates | None:
    """Read numbers such as 20210104 or 202101, if every one is a date."""
    known = ~np.isnan(numbers)
    if not known.any() or not 100 * FIRST_YEAR < numbers[known].min() <= numbers[known].max() < 1e8:
        return None
    digits = numbers[known] if numbers[known].min() > 1e7 else 100 * numbers[known] + 1
    year, month, day = digits // 10_000, digits // 100 % 100, digits % 100
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("M8[M]")
    days = months + (day - 1).astype(np.int64).astype("m8[D]")
    is_date = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12)
    if (numbers[known] % 1).any() or not (is_date & (days.astype("M8[M]") == months)).all():
        return None
    instants = np.full(len(numbers), "NaT", dtype="M8[s]")
    instants[known] = days
    return Dates(instants, instants, code)


def _whole(counts: NDArray[Any], unit: str) -> NDArray[Any]:
    """Make durations of the nearest whole numbers of a unit, and NaT of NaN."""
    is_known = np.isfinite(counts)
    durations = np.rint(np.where(is_known, counts, 0)).astype(np.int64).astype(f"m8[{unit}]")
    durations[~is_known] = "NaT"
    return durations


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
        missing, present, scale, _ = unpack(column)
        if scale == "time":  # whose unit is lost in unpacking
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
        return self.word in (*_NAMES_OF_TIME, *_CALENDAR_FIELDS, "date")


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
    elif dates := _read_dates(values, code):
        yield _on_calendar(dates, [label])
        yield from _completed(dates, label, fields)
    elif kind in "iuf" and label.word in _NAMES_OF_TIME:
        numbers, unit = as_floats(values), "year" if label.word == "year" else ""
        yield TimeIndex(numbers, unit, None, code, "", source, [name])
        if unit:
            starts = (np.datetime64("1970") + _whole(numbers - 1970, "Y")).astype("M8[s]")
            yield from _completed(Dates(starts, starts, code), label, fields)


def _completed(dates: Dates, label: RowLabel, fields: Mapping[str, RowLabel]) -> list[TimeIndex]:
    """Add each field, such as the month or the hour, that tells apart rows which have one date."""
    used = [label]
    for word in filter(fields.__contains__, _CALENDAR_FIELDS):
        (first, count, unit), (_, values, code) = _CALENDAR_FIELDS[word], fields[word]
        start = dates.instants.astype("M8[M]") if unit == "M" else dates.instants
        if word == "week":  # the first week of a year is the one that holds the 4th of January
            fourth = start.astype("M8[D]") + np.timedelta64(3, "D")
            start = np.busday_offset(fourth, 0, roll="backward", weekmask="Mon")
        since_start = _whole((as_floats(values) - first) * count, unit)
        instants = (start + since_start).astype(dates.instants.dtype)
        if len(np.unique(instants)) > len(np.unique(dates.instants)):
            # Any code will do that gives the order of the rows, since covariates count by ranks.
            ranks = f"1000 * np.unique({dates.code}, return_inverse=True)[1] + np.asarray({code})"
            dates = Dates(instants, dates.local + (instants - dates.instants), ranks)
            used.append(fields[word])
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
    lengths, counts = np.unique(moves[moves > 0].astype(np.float32), return_counts=True)
    is_common = counts.max() >= max(_COMMON * counts.sum(), 2)
    length = float(lengths[counts.argmax()] if is_common else np.median(moves[moves > 0]))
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
