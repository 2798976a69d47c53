"""One column, however it is held, as values that NumPy sorts in their true order."""

from __future__ import annotations

import datetime
import decimal
import numbers
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import BoolArray
from .faults import ColumnError
from .libraries import Scale, unpack
from .text import as_text, check_names_categories

GIVE_AN_ORDER = "pandas.Categorical(values, categories=[...], ordered=True) or polars.Enum"
_TIME_TYPES = (datetime.date, datetime.time, np.datetime64)
_ORDERED_TYPES = (numbers.Real, decimal.Decimal, np.bool_, datetime.timedelta, *_TIME_TYPES)
_PLAIN_NUMBERS = {bool, int, float, np.int64, np.float32, np.float64}
# Below this size, float64 holds every integer.
_EXACT_INTEGERS = 2**53


class Column(NamedTuple):
    """Numbers that sort as the present values do (``keys``), and the rows that are missing."""

    keys: NDArray[Any]
    missing: BoolArray
    scale: Scale = Scale.ORDERED
    levels: tuple[Hashable, ...] = ()  # of a nominal column, whose keys are positions in it


def read_column(values: Any, nominal: bool) -> Column:
    """Read a column, or raise `ColumnError`. It may lack an order only if ``nominal``."""
    missing, present, scale = unpack(values)
    column = _read_categories(present.tolist()) if scale is Scale.NOMINAL else _read_array(present)
    if column.scale is Scale.NOMINAL and not nominal:
        held = "unordered categories" if scale is Scale.NOMINAL else "text"
        example = f" (such as {column.levels[0]!r:.40})" if column.levels else ""
        raise ColumnError(
            f"holds {held}{example}, which cannot be ranked",
            f"Give the values an order, with {GIVE_AN_ORDER}, or drop the column.",
        )
    if len(column.keys) < len(present):
        missing[~missing] = column.missing
    return column._replace(missing=missing, scale=scale if scale is Scale.TIME else column.scale)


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
    return Column(keys, missing, Scale.TIME if kind == "M" else Scale.ORDERED)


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
        column = _check_text(_read_categories(list(map(as_text, present))))
        missing[~missing] = column.missing
        return column._replace(missing=missing)
    if kinds <= _PLAIN_NUMBERS and all(
        -_EXACT_INTEGERS < item < _EXACT_INTEGERS for item in present
    ):
        return Column(np.array(present, dtype=np.float64), missing)
    is_time = any(issubclass(kind, _TIME_TYPES) or kind.__name__ == "Period" for kind in kinds)
    return Column(_rank_objects(present), missing, Scale.TIME if is_time else Scale.ORDERED)


def _check_text(column: Column) -> Column:
    """Return a column of text, unless its levels look like anything but categories."""
    check_names_categories(list(map(str, column.levels)), np.bincount(column.keys))
    return column


def _read_categories(items: list[Any]) -> Column:
    """Read values as the levels of a nominal column, less those that mean "missing"."""
    levels = {level: position for position, level in enumerate(dict.fromkeys(items))}
    codes = np.fromiter(map(levels.__getitem__, items), dtype=np.intp, count=len(items))
    absent = np.fromiter(map(_is_missing, levels), dtype=bool, count=len(levels))
    missing = absent[codes]
    kept = tuple(level for level, gone in zip(levels, absent.tolist(), strict=True) if not gone)
    keys = (np.cumsum(~absent) - 1)[codes[~missing]]
    return Column(keys, missing, Scale.NOMINAL if kept else Scale.ORDERED, kept)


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
