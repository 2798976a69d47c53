"""Taking one column out of the library that holds it, with its gaps and its declared type."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .arrow import unpack_arrow
from .conversion import as_array, data_of, library_of
from .faults import ColumnError
from .unpacked import Scale, Unpacked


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
