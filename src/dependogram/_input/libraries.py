"""One column, taken out of the library that holds it with its gaps and the meaning of its type."""

from __future__ import annotations

import enum
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import BoolArray
from .faults import ColumnError

_LIBRARIES = ("pandas", "polars", "pyarrow", "xarray")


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


def library_of(value: object) -> str:
    """Name the library behind ``value`` without importing any; subclasses count."""
    kind: type = type(value)
    return _library_of_type(kind)


@functools.lru_cache
def _library_of_type(kind: type) -> str:
    packages = {base.__module__.partition(".")[0] for base in kind.__mro__}
    return next((name for name in _LIBRARIES if name in packages), "")


def as_array(values: Any) -> NDArray[Any]:
    """Make an array; Python containers stay objects, so that large integers are not rounded."""
    return np.asarray(values) if hasattr(values, "__array__") else np.array(values, dtype=object)


def unpack(values: Any) -> Unpacked:
    """Take a column out of its container. No value passes through a lossy cast."""
    library = library_of(values)
    if library == "pandas" and values.ndim == 1:
        return _unpack_pandas(values)
    if library == "polars" and len(values.shape) == 1:
        return _unpack_polars(values)
    if library == "pyarrow":
        return _unpack_arrow(values)
    if isinstance(values, Mapping):
        raise ColumnError("is a dict", "Pass the data frame itself, or its to_dict('list').")
    array = values if isinstance(values, np.ndarray) else as_array(values)
    if array.ndim != 1:
        raise ColumnError(
            f"must be one-dimensional, with one value a row, but has shape {array.shape}",
            "Give each variable a column of its own.",
            ValueError,
        )
    if isinstance(array, np.ma.MaskedArray):
        return Unpacked(np.array(np.ma.getmaskarray(array)), np.asarray(array.compressed()))
    return Unpacked(np.zeros(len(array), dtype=bool), np.asarray(array))


def _unpack_pandas(values: Any) -> Unpacked:
    array = getattr(values, "array", values)
    if hasattr(array.dtype, "pyarrow_dtype"):
        return _unpack_arrow(array.__arrow_array__())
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


def _unpack_arrow(values: Any) -> Unpacked:
    if hasattr(values, "combine_chunks"):
        if getattr(values.type, "ordered", False):
            _check_one_order([chunk.dictionary for chunk in values.chunks])
        values = values.combine_chunks()
    missing = np.array(values.is_null().to_numpy(zero_copy_only=False))
    present = values.drop_null()
    if hasattr(present, "dictionary"):
        if not present.type.ordered:
            return Unpacked(missing, present.to_numpy(zero_copy_only=False), Scale.NOMINAL)
        present = present.indices
    elif str(present.type).startswith("time64"):
        return Unpacked(missing, present.cast("int64").to_numpy(), Scale.TIME)
    return Unpacked(missing, present.to_numpy(zero_copy_only=False))


def _check_one_order(dictionaries: list[Any]) -> None:
    if any(not dictionary.equals(dictionaries[0]) for dictionary in dictionaries):
        raise ColumnError(
            "has chunks with different lists of categories, so their order is not known",
            "Give every chunk the same ordered categories.",
            ValueError,
        )


def _time_if(is_time: bool) -> Scale:
    return Scale.TIME if is_time else Scale.ORDERED
