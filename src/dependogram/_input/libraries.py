"""Taking one column out of the library that holds it, with its gaps and its declared type.

What is left of a column once its container is taken away.

Arrow's columns, whose encodings can hold nulls that the column itself does not count.
"""

from __future__ import annotations

import enum
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import BoolArray
from .conversion import as_array, data_of, library_of
from .faults import ColumnError

# Arrow cannot filter its views of text, which is how polars exports text.
_PLAIN_TYPES = {"string_view": "large_string", "binary_view": "large_binary"}


class Scale(enum.Enum):
    """What a column's values are."""

    ORDERED = enum.auto()
    TIME = enum.auto()  # ordered too: dates and times of day, but not durations
    NOMINAL = enum.auto()


class Unpacked(NamedTuple):
    """The rows that a container marks as missing, and the other rows' values."""

    missing: BoolArray
    values: NDArray[Any]
    scale: Scale = Scale.ORDERED  # as the container declares it; the values may say more


def unpack_arrow(values: Any) -> Unpacked:
    """Unpack an Arrow array, which may come in several chunks."""
    chunks = [_expand_runs(chunk) for chunk in getattr(values, "chunks", [values]) if len(chunk)]
    if not chunks:
        return Unpacked(np.zeros(0, dtype=bool), np.zeros(0))
    if not hasattr(chunks[0], "dictionary"):
        parts = [_unpack_plain(chunk) for chunk in chunks]
    else:
        _check_one_order(chunks)
        parts = [_unpack_dictionary(chunk) for chunk in chunks]
    if len(parts) == 1:
        return parts[0]
    missing, present, scales = zip(*parts, strict=True)
    return Unpacked(np.concatenate(missing), np.concatenate(present), scales[0])


def _expand_runs(array: Any) -> Any:
    """Write out a run-length encoded array in full; return any other as it is."""
    if not hasattr(array, "run_ends"):
        return array
    rows = array.offset + np.arange(len(array))
    return array.values.take(np.searchsorted(array.run_ends.to_numpy(), rows, side="right"))


def _unpack_plain(array: Any) -> Unpacked:
    """Unpack one chunk that is not encoded. Times of day keep their nanoseconds."""
    kind = str(array.type)
    if kind in _PLAIN_TYPES:
        array = array.cast(_PLAIN_TYPES[kind])
    missing, present = np.array(array.is_null().to_numpy(zero_copy_only=False)), array.drop_null()
    if kind.startswith("time64"):
        return Unpacked(missing, present.cast("int64").to_numpy(), Scale.TIME)
    return Unpacked(missing, present.to_numpy(zero_copy_only=False))


def _unpack_dictionary(array: Any) -> Unpacked:
    """Unpack one chunk of categories, in which a null code or a null category is a gap."""
    missing, codes, _ = _unpack_plain(array.indices)
    is_null, entries, _ = _unpack_plain(array.dictionary)
    is_gap = is_null.copy()
    is_gap[~is_null] = entries != entries  # NaN
    missing[~missing] = is_gap[codes]
    codes = codes[~is_gap[codes]]
    if array.type.ordered:
        return Unpacked(missing, codes)
    return Unpacked(missing, entries[np.cumsum(~is_null)[codes] - 1], Scale.NOMINAL)


def _check_one_order(chunks: list[Any]) -> None:
    """Refuse ordered categories whose codes mean different things in different chunks."""
    first, *others = chunks
    if first.type.ordered and not all(c.dictionary.equals(first.dictionary) for c in others):
        raise ColumnError(
            "has chunks with different lists of categories, so their order is not known",
            "Give every chunk the same ordered categories.",
            ValueError,
        )


def unpack(values: Any) -> Unpacked:
    """Take a column out of its container. No value passes through a lossy cast."""
    library = library_of(values)
    if library == "pandas" and values.ndim == 1:
        return _unpack_pandas(values)
    if library == "polars" and len(values.shape) == 1:
        return _unpack_polars(values)
    if library == "pyarrow" and hasattr(values, "null_count"):
        return unpack_arrow(values)
    if library == "xarray" and hasattr(values, "ndim"):
        return unpack(data_of(values))
    if isinstance(values, Mapping):
        raise ColumnError("is a dict", "Pass the data frame itself, or its to_dict('list').")
    array = as_array(values)
    if array.ndim != 1:
        raise ColumnError(
            f"must be one-dimensional, with one value a row, but has shape {array.shape}",
            "Give each variable a column of its own.",
            ValueError,
        )
    if isinstance(array, np.ma.MaskedArray):
        return Unpacked(np.array(np.ma.getmaskarray(array)), np.asarray(array.compressed()))
    return Unpacked(np.zeros(len(array), dtype=bool), array)


def _unpack_pandas(values: Any) -> Unpacked:
    """Unpack a pandas Series, Index or array. Ordered categories become their codes."""
    array = getattr(values, "array", values)
    if hasattr(array.dtype, "pyarrow_dtype"):
        return unpack_arrow(array.__arrow_array__())
    if isinstance(getattr(values, "dtype", None), np.dtype):
        return Unpacked(np.zeros(len(array), dtype=bool), values.to_numpy())
    missing = np.array(array.isna(), dtype=bool)
    present = array[~missing]
    if array.dtype.name == "category":
        if array.ordered:
            return Unpacked(missing, present.codes)
        return Unpacked(missing, np.asarray(present), Scale.NOMINAL)
    if hasattr(present, "asi8"):  # time stamps with a zone, periods and durations
        return Unpacked(missing, present.asi8, _time_if(array.dtype.kind != "m"))
    return Unpacked(missing, present.to_numpy(dtype=getattr(array.dtype, "numpy_dtype", object)))


def _unpack_polars(values: Any) -> Unpacked:
    """Unpack a polars Series. Types that NumPy would round become Python objects."""
    missing, present = np.array(values.is_null().to_numpy()), values.drop_nulls()
    kind = values.dtype.base_type().__name__
    if kind == "Categorical":
        return Unpacked(missing, present.cast(str).to_numpy(), Scale.NOMINAL)
    if kind == "Enum" or values.dtype.is_temporal():
        scale = _time_if(kind not in ("Enum", "Duration"))
        return Unpacked(missing, present.to_physical().to_numpy(), scale)
    if kind in ("Decimal", "Int128", "UInt128") or values.dtype.is_nested():
        return Unpacked(missing, np.fromiter(present.to_list(), dtype=object))
    return Unpacked(missing, present.to_numpy())


def _time_if(is_time: bool) -> Scale:
    """Return the scale of an ordered column that does, or does not, hold dates or times."""
    return Scale.TIME if is_time else Scale.ORDERED
