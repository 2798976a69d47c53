"""Telling text that names categories from numbers, dates or remarks that were read as text.

Taking those for nominal levels would give a valid test with hardly any power, and no sign of it.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import IntArray
from .faults import ColumnError, TextDatesError, TextNumbersError

# Above this ratio of levels to values, most rows share their level with no other row.
_NEARLY_ALL_DISTINCT = 0.8
# The answers on the longest scale that a questionnaire prints: 0 to 10, and "no answer".
_SHORT_SCALE = 12
# This many of the commonest levels show what a column holds; a million would take seconds.
_LEVELS_EXAMINED = 1000

_GAP_MARKERS = frozenset(
    {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "missing", "?", ".", "-", "--", "—"}
)

_NUMBER = r"[-+−]?(?:\d[\d.,'’\s]*|[.,]\d+)(?:e[-+]?\d+)?"
_CURRENCY = r"(?:[a-z]{0,2}[$¢£¥₠-⃀]|usd|eur|gbp|chf|jpy|cad|aud|inr)"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s)?"
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s?(?:[ap]m)?\s?(?:z|utc|gmt|[-+]\d\d:?\d*)?"
_DAY = (
    r"\d{4}[-/.]\s?\d\d?[-/.]\s?\d\d?|\d\d?[-/.]\s?\d\d?[-/.]\s?\d{2,4}|\d{4}年\d\d?月(?:\d\d?日)?"
    r"|(?:19|20)\d\d(?:[-/m]\d\d|[-\s]?q[1-4]|-w\d\d)|(?:\d\d?/|q[1-4][-\s]?)\d{4}"
    rf"|{_WEEKDAY}(?:\d\d?(?:st|nd|rd|th|\.)?[-/\s]?)?{_MONTH}[-/\s]?\d\w*(?:,?\s\d{{4}})?"
    rf"|\d{{1,4}}[-/\s]{_MONTH}(?:[-/\s]\d\d?)?"
)
_DIGITS_OF_DATE = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d(?:[T ]?[\d:]{4,8}Z?)?|\d{4}-\d\d\b.*")
_IF_CODES = "If the values only name categories, make the column categorical."


class _Form(NamedTuple):
    """A way to write a quantity as text, and how to convert it."""

    name: str
    pattern: re.Pattern[str]
    cure: str
    error: type[ColumnError] = ColumnError


_DATES = _Form(
    "dates or times",
    re.compile(rf"(?:{_DAY})(?:(?:t|,?\s+){_CLOCK})?|{_CLOCK}"),
    "Parse them first, with pandas.to_datetime or parse_dates=, or drop the column.",
    TextDatesError,
)
_NUMBERS = _Form(
    "numbers",
    re.compile(_NUMBER),
    "Convert it first, with pandas.to_numeric (and errors='coerce' if words mark missing values) "
    "or astype(float); for decimal commas or separators of thousands, read the file with "
    "decimal=',' or thousands=.",
    TextNumbersError,
)
_AMOUNTS = _Form(
    "amounts",
    re.compile(rf"[-+−(]?(?:{_CURRENCY}\s*\(?{_NUMBER}[kmb]?|{_NUMBER}(?:[%‰)-]|{_CURRENCY}))\)?"),
    "Strip the signs and units, then convert it with pandas.to_numeric.",
)
# "2 rooms" and "4wd" are levels of a short scale; "72 kg" among many such is a measurement.
_MEASURES = _AMOUNTS._replace(pattern=re.compile(rf"[<>≤≥~]?\s?{_NUMBER}[^\d\s]{{1,10}}[23]?"))


def as_text(item: object) -> str:
    """Write a value of a column that holds some text; Latin-1 decodes any bytes."""
    return item.decode("latin-1") if isinstance(item, bytes) else str(item)


def marks_a_gap(level: str) -> bool:
    """Tell whether files often write ``level`` for a missing value."""
    return level.strip().casefold() in _GAP_MARKERS


def looks_like_a_date(label: str) -> bool:
    """Tell whether ``label`` is written as a date or a time of day."""
    return bool(_form_of(label, [_DATES]) or _DIGITS_OF_DATE.fullmatch(label))


def marks_a_total(level: str) -> bool:
    """Tell whether spreadsheets often write ``level`` on a row that sums the others."""
    return level.strip(" :").casefold() in ("total", "totals", "subtotal", "grand total")


def check_names_categories(levels: Sequence[str], counts: IntArray) -> None:
    """Refuse text that is mostly quantities, whose order would be lost, or that seldom repeats."""
    commonest = np.argsort(-counts, kind="stable")[:_LEVELS_EXAMINED]
    _check_quantities({levels[k]: int(counts[k]) for k in commonest if not marks_a_gap(levels[k])})
    if len(levels) > max(1, _NEARLY_ALL_DISTINCT * counts.sum()):
        raise ColumnError(
            f"holds text that is nearly all distinct ({len(levels)} values in {counts.sum()} "
            f"rows, such as {levels[0]!r:.40})",
            _cure_for_distinct(levels[:_LEVELS_EXAMINED]),
        )


def _cure_for_distinct(levels: Sequence[str]) -> str:
    """Advise on text that seldom repeats, which may be whole lines of a misread file."""
    for separator in ";\t|":
        if all(separator in level for level in levels):
            return f"If these are whole lines of a file, read it with sep={separator!r}."
    return "Drop a column of names or comments, or merge its values into a few categories."


def _check_quantities(counts: dict[str, int]) -> None:
    """Refuse text if most of its levels, or most of the rows that they count, are quantities."""
    is_short = len(counts) <= _SHORT_SCALE
    forms = (_DATES, _NUMBERS, _AMOUNTS) if is_short else (_DATES, _NUMBERS, _AMOUNTS, _MEASURES)
    quantities = {level: form for level in counts if (form := _form_of(level, forms))}
    words = [level for level in counts if level not in quantities]
    if is_short and any(map(str.isdigit, "".join(words))):
        return  # a scale with a band or a labelled end: "0", "1", "2", "3+"
    rows = sum(counts[level] for level in quantities)
    if 2 * len(quantities) > len(counts) or 2 * rows > sum(counts.values()):
        example, form = next(iter(quantities.items()))
        beside = f", beside {words[0]!r:.40}" if words else ""
        raise form.error(
            f"holds {form.name} as text (such as {example!r:.40}{beside}), which would lose "
            "their order",
            f"{form.cure} {_IF_CODES}",
        )


def _form_of(level: str, forms: Sequence[_Form]) -> _Form | None:
    """Return the first of the ``forms`` in which a level is written, if any."""
    plain = " ".join(level.split()).casefold()
    return next((form for form in forms if form.pattern.fullmatch(plain)), None)
