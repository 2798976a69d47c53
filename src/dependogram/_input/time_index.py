"""The times of a table's rows, as a pandas index or an xarray coordinate gives them."""

from __future__ import annotations

import contextlib
import importlib
import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import FloatArray
from .conversion import library_of

# An index of numbers is taken for time only under these names. Any other may be what a sort or a
# filter has left of the row numbers, and then the rows are in the order that their owner wants.
_NAMES_OF_TIME = ("time", "year")
# Text is read as dates only if it starts with the year: 03/04/2020 has two readings.
_ISO_DATE, _OTHER_DATE = re.compile(r"\d{4}-\d\d\b"), re.compile(r"\d\d?[-/.]\d\d?[-/.]\d\d")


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
    found, labels = [], row_labels(x)
    for name, index, code in _indexes(x):
        others = {other: values for other, values in labels.items() if other != name}
        with contextlib.suppress(ValueError, TypeError, OverflowError):  # labels of mixed kinds
            found.append(_as_times(index, code, others))
    return min(filter(None, found), key=lambda index: index.unit != "second", default=None)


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
            if found := list(_indexes(column)):  # the other columns' are checked against these
                for name, index, code in found:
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
        return TimeIndex(times, word * (word == "year"), None, code, "", levels)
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
    """Count seconds or days from ``origin``, in two parts, since nanoseconds span few centuries."""
    whole, start = dates.astype("M8[s]"), origin.astype("M8[s]")
    one = np.timedelta64(1, unit)
    return np.asarray((whole - start) / one + ((dates - whole) - (origin - start)) / one)
