"""One column as numbers that sort in its true order, or as the codes of its nominal levels.

Text is nominal only if it names categories. Taking numbers, dates or remarks that were read as text
for levels would give a valid test with hardly any power, and no sign of it.
"""

from __future__ import annotations

import datetime
import decimal
import numbers
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._types import IntArray
from .._words import join_words, quoted
from .containers import Column, ColumnError, unpack

_GIVE_AN_ORDER = "pandas.Categorical(values, categories=[...], ordered=True) or polars.Enum"
_TIME_TYPES = (datetime.date, datetime.time, np.datetime64)
_ORDERED_TYPES = (numbers.Real, decimal.Decimal, np.bool_, datetime.timedelta, *_TIME_TYPES)
_PLAIN_NUMBERS = {bool, int, float, np.int64, np.float32, np.float64}
# Below this size, float64 holds every integer.
_EXACT_INTEGERS = 2**53
# Above this ratio of levels to values, most rows share their level with no other row.
_NEARLY_ALL_DISTINCT = 0.8
# The answers on the longest scale that a questionnaire prints: 0 to 10, and "no answer".
_SHORT_SCALE = 12
# This many of the commonest levels show what a column holds; a million would take seconds.
_LEVELS_EXAMINED = 1000

_GAP_MARKERS = frozenset(
    {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "missing", "?", ".", "-", "--", "—"}
)
# What spreadsheets often write on a row that sums the others.
_TOTALS = ("total", "totals", "subtotal", "grand total")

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
_Hashes: TypeAlias = NDArray[np.uint64]

# Each round tells levels apart by their neighbours one step further off. Where each level meets a
# few others, this many rounds reach thousands of them.
_REFINEMENTS = 6


def read_column(values: Any, nominal: bool) -> Column:
    """Read a column, or raise `ColumnError`. It may lack an order only if ``nominal``."""
    missing, present, scale, _ = unpack(values)
    column = _read_categories(present.tolist()) if scale == "nominal" else _read_array(present)
    if column.scale == "nominal" and not nominal:
        held = "unordered categories" if scale == "nominal" else "text"
        example = f" (such as {column.levels[0]!r:.40})" if column.levels else ""
        raise ColumnError(
            f"holds {held}{example}, which cannot be ranked",
            f"Give the values an order, with {_GIVE_AN_ORDER}, or drop the column.",
        )
    if len(column.keys) < len(present):
        missing[~missing] = column.missing
    return column._replace(missing=missing, scale=scale if scale == "time" else column.scale)


def _read_array(values: NDArray[Any]) -> Column:
    """Read a NumPy array, in which NaN and NaT are missing."""
    kind = values.dtype.kind
    if kind in "OUST":
        return _read_objects(values.tolist())
    if kind == "c":
        _check_type(complex)
    if kind not in "biufmM":
        raise ColumnError(f"has dtype {values.dtype}, which has no order", "Pass numbers.")
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    missing = np.isnan(values)  # NaT too
    if missing.any():
        values = values[~missing]
    if kind in "mM":
        values = values.view(np.int64)
    # NumPy's vectorised sorts need at least four bytes.
    keys = values.astype(np.float32) if values.itemsize < 4 else values
    return Column(missing, keys, "time" if kind == "M" else "ordered")


def _read_objects(items: list[Any]) -> Column:
    """Read Python objects as floats if that loses nothing, as levels if text, else by sorting."""
    kinds = set(map(type, items))
    if kinds <= {float, np.float64}:
        return _read_array(np.array(items, dtype=np.float64))
    if str in kinds and kinds <= {str, float, type(None)}:
        column = _read_categories(items)  # which looks for gaps level by level, not row by row
        if all(isinstance(level, str) for level in column.levels):
            return _check_text(column)
    missing = np.fromiter(map(_is_missing, items), dtype=bool, count=len(items))
    present = [item for item, gone in zip(items, missing.tolist(), strict=True) if not gone]
    kinds = set(map(type, present))
    for kind in kinds:
        _check_type(kind)
    if any(issubclass(kind, str | bytes) for kind in kinds):
        # Latin-1 decodes any bytes.
        texts = [item.decode("latin-1") if isinstance(item, bytes) else item for item in present]
        column = _check_text(_read_categories(list(map(str, texts))))
        missing[~missing] = column.missing
        return column._replace(missing=missing)
    if kinds <= _PLAIN_NUMBERS and all(
        -_EXACT_INTEGERS < item < _EXACT_INTEGERS for item in present
    ):
        return Column(missing, np.array(present, dtype=np.float64))
    is_time = any(issubclass(kind, _TIME_TYPES) or kind.__name__ == "Period" for kind in kinds)
    return Column(missing, _rank_objects(present), "time" if is_time else "ordered")


def _read_categories(items: list[Any]) -> Column:
    """Read values as the levels of a nominal column, less those that mean "missing"."""
    levels = {level: position for position, level in enumerate(dict.fromkeys(items))}
    codes = np.fromiter(map(levels.__getitem__, items), dtype=np.intp, count=len(items))
    absent = np.fromiter(map(_is_missing, levels), dtype=bool, count=len(levels))
    missing = absent[codes]
    kept = tuple(level for level, gone in zip(levels, absent.tolist(), strict=True) if not gone)
    keys = (np.cumsum(~absent) - 1)[codes[~missing]]
    return Column(missing, keys, "nominal" if kept else "ordered", kept)


def _rank_objects(items: list[Any]) -> NDArray[Any]:
    """Number objects from 0 in their own order, for those that no NumPy type holds exactly."""
    keys = list(map(_comparable, items))
    if any(getattr(key, "fold", 0) for key in keys) and set(map(type, keys)) == {datetime.datetime}:
        # Without a zone, ``fold`` marks the second pass through the hour that autumn repeats.
        keys = [(key.replace(minute=0, second=0, microsecond=0), key.fold, key) for key in keys]
    try:
        return np.unique(np.fromiter(keys, dtype=object), return_inverse=True)[1]
    except TypeError as error:
        raise ColumnError(
            f"mixes values that cannot be compared ({error})", "Convert them to one type."
        ) from None


def _comparable(item: Any) -> Any:
    """Return an equal value that Python compares exactly.

    NumPy's scalars round an integer to compare it with a float. Two datetimes in one zone are
    compared by the clock, which is put back in autumn; with fixed offsets, by the time elapsed.
    """
    if isinstance(item, np.integer | np.floating | np.bool_) and item.dtype.kind != "m":
        return item.item()
    if isinstance(item, datetime.datetime) and (offset := item.utcoffset()) is not None:
        return item.replace(tzinfo=datetime.timezone(offset), fold=0)
    return item


def _is_missing(item: Any) -> bool:
    """Say whether a value is None, NaN, NaT, NA, masked or blank text."""
    if isinstance(item, str | bytes):
        return not item.strip()  # an empty cell, which some readers of CSV leave as text
    if item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType"):
        return True
    if isinstance(item, decimal.Decimal):
        return item.is_nan()
    return isinstance(item, _ORDERED_TYPES) and bool(item != item)


def _check_type(kind: type) -> None:
    """Refuse a type of value that is neither text nor ordered."""
    if issubclass(kind, complex | np.complexfloating):
        raise ColumnError(
            "holds complex numbers, which have no order",
            "Pass their real and imaginary parts as two columns, or their modulus.",
        )
    if not issubclass(kind, (str, bytes, *_ORDERED_TYPES)) and kind.__name__ != "Period":
        raise ColumnError(
            f"holds values of type {kind.__name__}, which cannot be ranked",
            "Convert them to numbers, dates or an ordered categorical.",
        )


class _Form(NamedTuple):
    """A way to write a quantity as text, and how to convert it."""

    name: str
    pattern: re.Pattern[str]
    cure: str


_DATES = _Form(
    "dates or times",
    re.compile(rf"(?:{_DAY})(?:(?:t|,?\s+){_CLOCK})?|{_CLOCK}"),
    "Parse them first, with pandas.to_datetime or parse_dates=, or drop the column.",
)
_NUMBERS = _Form(
    "numbers",
    re.compile(_NUMBER),
    "Convert it first, with pandas.to_numeric (and errors='coerce' if words mark missing values) "
    "or astype(float); for decimal commas or separators of thousands, read the file with "
    "decimal=',' or thousands=.",
)
_AMOUNTS = _Form(
    "amounts",
    re.compile(rf"[-+−(]?(?:{_CURRENCY}\s*\(?{_NUMBER}[kmb]?|{_NUMBER}(?:[%‰)-]|{_CURRENCY}))\)?"),
    "Strip the signs and units, then convert it with pandas.to_numeric.",
)
# "2 rooms" and "4wd" are levels of a short scale; "72 kg" among many such is a measurement.
_MEASURES = _AMOUNTS._replace(pattern=re.compile(rf"[<>≤≥~]?\s?{_NUMBER}[^\d\s]{{1,10}}[23]?"))


def _marks_a_gap(level: str) -> bool:
    """Tell whether files often write ``level`` for a missing value."""
    return level.strip().casefold() in _GAP_MARKERS


def looks_like_a_date(label: str) -> bool:
    """Tell whether ``label`` is written as a date or a time of day."""
    return bool(_form_of(label, [_DATES]) or _DIGITS_OF_DATE.fullmatch(label))


def _check_text(column: Column) -> Column:
    """Refuse text that is mostly quantities, whose order would be lost, or that seldom repeats."""
    levels, counts = list(map(str, column.levels)), np.bincount(column.keys)
    commonest = np.argsort(-counts, kind="stable")[:_LEVELS_EXAMINED]
    _check_quantities({levels[k]: int(counts[k]) for k in commonest if not _marks_a_gap(levels[k])})
    if len(levels) <= max(1, _NEARLY_ALL_DISTINCT * counts.sum()):
        return column
    cure = "Drop a column of names or comments, or merge its values into a few categories."
    for separator in ";\t|":
        if all(separator in level for level in levels[:_LEVELS_EXAMINED]):
            cure = f"If these are whole lines of a file, read it with sep={separator!r}."
            break
    count = f"{len(levels)} values in {counts.sum()} rows, such as {levels[0]!r:.40}"
    raise ColumnError(f"holds text that is nearly all distinct ({count})", cure)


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
        raise ColumnError(
            f"holds {form.name} as text (such as {example!r:.40}{beside}), which would lose "
            "their order",
            f"{form.cure} If the values only name categories, make the column categorical.",
            in_text=form.name,
        )


def _form_of(level: str, forms: Sequence[_Form]) -> _Form | None:
    """Return the first of the ``forms`` in which a level is written, if any."""
    plain = " ".join(level.split()).casefold()
    return next((form for form in forms if form.pattern.fullmatch(plain)), None)


def number_levels(columns: Sequence[Column]) -> list[Column]:
    """Renumber the levels of the nominal columns from 0. Some row must hold each level.

    Levels are numbered by decreasing frequency. Their order matters wherever a statistic cannot
    afford them all: the score and adaptive kernels pool the last ones, and a truncated expansion
    drops terms. Equally frequent levels must then be ordered somehow. Their names would let a
    relabelling change the result. Their first appearance would let a sort change it, and in a table
    sorted by another column it would choose the levels that lie at that column's lower end, which
    biases the test. So they are ordered by a lot that depends on neither.
    """
    numbered = list(columns)
    nominal = {j: column for j, column in enumerate(columns) if column.levels}
    counts = {j: np.bincount(column.keys) for j, column in nominal.items()}
    has_ties = any(len(np.unique(sizes)) < len(sizes) for sizes in counts.values())
    lots = _draw_lots(columns, nominal) if has_ties else counts  # without ties any lots will do
    for j, column in nominal.items():
        order = np.lexsort((lots[j], -counts[j]))
        levels = tuple(column.levels[k] for k in order.tolist())
        numbered[j] = column._replace(keys=np.argsort(order)[column.keys], levels=levels)
    return numbered


def _draw_lots(columns: Sequence[Column], nominal: Mapping[int, Column]) -> dict[int, IntArray]:
    """Return each level's place in a random order, for the ``nominal`` columns by position.

    The lot is drawn from the table itself. Each level gets a hash of the ranks that the other
    columns take on its rows. The hashes put the levels in an order that is the same for any copy of
    the table, and they seed a shuffle of that order. The outcome is as good as independent of the
    dependence in the data, so the permutation null still holds.
    """
    rows = _describe_rows(columns, nominal)
    lots = {}
    # A column with few levels goes first, since the levels of another may be nested in its own.
    sums = {j: int(_hashed(_describe_levels(c, rows), 0).sum()) for j, c in nominal.items()}
    for salt, j in enumerate(sorted(nominal, key=lambda j: (len(nominal[j].levels), sums[j]))):
        column = nominal[j]
        hashes = _describe_levels(column, rows)
        shuffle = np.random.default_rng(int(hashes.sum())).permutation(len(hashes))
        lots[j] = shuffle[np.argsort(np.argsort(hashes, kind="stable"))]
        rows[~column.missing] += _hashed(lots[j], salt)[column.keys]
    return lots


def _describe_rows(columns: Sequence[Column], nominal: Mapping[int, Column]) -> _Hashes:
    """Hash all that can be said of each row without its levels' names or the columns' order.

    Nominal columns describe each other's levels by colour refinement (the Weisfeiler-Leman
    heuristic for graph isomorphism). Levels that still have one hash are nearly always
    interchangeable: swapping them gives the same table. The exceptions are perfectly regular
    designs of nominal columns alone.
    """
    rows, cells = np.zeros((2, len(columns[0].missing)), dtype=np.uint64)
    for j, column in enumerate(columns):
        if j in nominal:
            cells[~column.missing] += _hashed(nominal[j].keys, j)
        else:
            rows[~column.missing] += _hashed(np.unique(column.keys, return_inverse=True)[1], 1)
    _, cell, cell_counts = np.unique(cells, return_inverse=True, return_counts=True)
    rows += _hashed(cell_counts[cell], 2)
    for _ in range(_REFINEMENTS):
        described = [(column, _describe_levels(column, rows)) for column in nominal.values()]
        for column, hashes in described:
            rows[~column.missing] += _hashed(hashes, int(_hashed(hashes, 0).sum()))[column.keys]
    return rows


def _describe_levels(column: Column, rows: _Hashes) -> _Hashes:
    """Hash each level's set of rows. A sum does not depend on their order."""
    hashes = np.zeros(len(column.levels), dtype=np.uint64)
    np.add.at(hashes, column.keys, _hashed(rows[~column.missing], 0))
    return hashes


def _hashed(values: NDArray[Any], salt: int) -> _Hashes:
    """Scramble integers, in another way for each ``salt``, by the output function of SplitMix64."""
    bits = values.astype(np.uint64) + np.uint64((salt + 1) * 0x9E3779B97F4A7C15 % 2**64)
    for shift, multiplier in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(multiplier)
    bits ^= bits >> np.uint64(31)
    return bits


def advice_on_order(labels: Sequence[Hashable], levels: Sequence[Sequence[Hashable]]) -> str:
    """Return the note that lists the columns that have levels, or "" if none has."""
    columns = zip(labels, levels, strict=True)
    if not (listed := [f"{label!r} ({len(names)} levels)" for label, names in columns if names]):
        return ""
    return (
        f"Read as nominal, with no order among the levels: {join_words(listed)}. If the levels "
        f"have an order, giving it adds power against a trend: use {_GIVE_AN_ORDER}."
    )


def doubts_on_levels(
    labels: Sequence[Hashable], levels: Sequence[Sequence[Hashable]]
) -> Iterator[str]:
    """Yield a note for each kind of level that may not mean what it was taken for."""
    texts = [
        (label, sorted(name for name in names if isinstance(name, str)))
        for label, names in zip(labels, levels, strict=True)
        if names
    ]
    for find, note in _DOUBTS:
        doubtful = ((label, find(names)) for label, names in texts)
        if places := [f"{quoted(names)} in column {label!r}" for label, names in doubtful if names]:
            yield note.format("; ".join(places))


def _find_twins(levels: Sequence[str]) -> list[str]:
    """Return two levels that differ only by case, spaces or what does not show in print."""
    seen: dict[str, str] = {}
    for level in levels:
        letters = "".join(unicodedata.normalize("NFKC", level).casefold().split())
        twin = seen.setdefault("".join(filter(str.isprintable, letters)), level)
        if twin != level:
            return [twin, level]
    return []


# Each doubt has a function that finds such levels, and a note. None is an error, since each may be
# meant: "Aa" is not the genotype "AA", and "NA" can be North America.
_DOUBTS: tuple[tuple[Callable[[Sequence[str]], list[str]], str], ...] = (
    (
        _find_twins,
        "Levels that differ only by case, spaces or encoding were kept apart: {}. If they mean "
        "the same, merge them, as with .str.strip().str.lower().",
    ),
    (
        lambda levels: list(filter(_marks_a_gap, levels)),
        "Read as levels, not as missing values: {}. If they mark gaps, say so when reading the "
        "file (na_values= in pandas, null_values= in polars).",
    ),
    (
        lambda levels: [level for level in levels if level.strip(" :").casefold() in _TOTALS],
        "Read as levels: {}. If those rows sum the others, they are not observations: drop them.",
    ),
)
