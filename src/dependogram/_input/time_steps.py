"""The usual step from one row of a series to the next, and how many such steps each move spans.

A move counts as one step if that is the nearest whole number. So calendar months, the days on which
the clocks change, and readings that come a little early or late are all even steps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import BoolArray, FloatArray, IntArray
from .time_index import TimeIndex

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


class Step(NamedTuple):
    """The time from one row to the next, such as 15 minutes."""

    size: int = 1
    unit: str = "step"

    def times(self, lag: int) -> str:
        """Write a number of steps in the unit: "45 minutes"."""
        return f"{lag * self.size:,} {self.unit}{'s' * (abs(lag * self.size) != 1)}"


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
            frequency = "B" * bool((days % 7 < 5).all())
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
            return Step(size, unit), size * length, f"{size * count}" * (size * count > 1) + letter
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
