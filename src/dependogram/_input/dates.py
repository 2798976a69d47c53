"""Dates, however they are written, if they can be read in only one way.

Each reader also returns code by which the caller could read them, for a note to quote.
"""

from __future__ import annotations

import datetime
import importlib
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .text import looks_like_a_date

#: The fields that make a year or a date finer, in the order in which they are tried. Each has its
#: first value, and its length as a count of one of NumPy's units.
CALENDAR_FIELDS: Mapping[str, tuple[int, int, Any]] = {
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


class Dates(NamedTuple):
    """Instants, and the same by the local clock if that is known. NaT marks those not read."""

    instants: NDArray[Any]
    local: NDArray[Any]
    code: str  # gives something in the order of the instants
    fields: str = ""  # gives something that has their ``.hour`` and ``.month``


def read_dates(values: Any, code: str) -> Dates | None:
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
        return read_dates(pandas.PeriodIndex(text, freq="Q"), f"pd.PeriodIndex({code}, freq='Q')")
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


def from_years(years: NDArray[Any], code: str) -> Dates:
    """Make dates of the first of January."""
    instants = (np.datetime64("1970") + _whole(years - 1970, "Y")).astype("M8[s]")
    return Dates(instants, instants, code)


def refined(dates: Dates, field: str, values: NDArray[Any], code: str) -> Dates | None:
    """Add a field such as the month or the hour, if it tells apart rows that have one date."""
    first, count, unit = CALENDAR_FIELDS[field]
    start = dates.instants.astype("M8[M]") if unit == "M" else dates.instants
    if field == "week":  # the first week of a year is the one that holds the 4th of January
        fourth = start.astype("M8[D]") + np.timedelta64(3, "D")
        start = np.busday_offset(fourth, 0, roll="backward", weekmask="Mon")
    instants = (start + _whole((values - first) * count, unit)).astype(dates.instants.dtype)
    if len(np.unique(instants)) <= len(np.unique(dates.instants)):
        return None
    # Any code will do that gives the order of the rows, since covariates count by their ranks.
    ranks = f"1000 * np.unique({dates.code}, return_inverse=True)[1] + np.asarray({code})"
    return Dates(instants, dates.local + (instants - dates.instants), ranks)


def _whole(counts: NDArray[Any], unit: str) -> NDArray[Any]:
    """Make durations of the nearest whole numbers of a unit, and NaT of NaN."""
    is_known = np.isfinite(counts)
    durations = np.rint(np.where(is_known, counts, 0)).astype(np.int64).astype(f"m8[{unit}]")
    durations[~is_known] = "NaT"
    return durations
