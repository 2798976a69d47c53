"""Taking data out of the library that holds them, with their gaps, names and declared types.

A library is recognised by its classes and methods, so that none is imported unless the data come
from it.
"""

from __future__ import annotations

import contextlib
import enum
import functools
import importlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import BoolArray
from .faults import ColumnError

_LIBRARIES = ("pandas", "polars", "pyarrow", "xarray", "dask")
# How wrappers and other frames hand over their data. Each keeps more than `__array__` does.
_CONVERSIONS = ("to_native", "to_pandas", "_to_pandas", "to_arrow")
# Arrow cannot filter its views of text, which is how polars exports text.
_PLAIN_TYPES = {"string_view": "large_string", "binary_view": "large_binary"}


class Scale(enum.Enum):
    """What a column's values are."""

    ORDERED = enum.auto()
    TIME = enum.auto()  # ordered too: dates and times of day, but not durations
    NOMINAL = enum.auto()


class _Unpacked(NamedTuple):
    """The rows that a container marks as missing, and the other rows' values."""

    missing: BoolArray
    values: NDArray[Any]
    scale: Scale = Scale.ORDERED  # as the container declares it; the values may say more


def library_of(value: object) -> str:
    """Name the library behind ``value`` without importing any; subclasses and proxies count."""
    kind: type = value.__class__
    return _library_of_type(kind)


@functools.lru_cache
def _library_of_type(kind: type) -> str:
    """Name the first known library that defines this class or one of its bases, or return ""."""
    packages = {base.__module__.partition(".")[0] for base in kind.__mro__}
    return next((name for name in _LIBRARIES if name in packages), "")


def convert(containers: Iterable[Any]) -> list[Any]:
    """Unwrap foreign containers, and compute Dask's in one pass over what they share."""
    converted = list(map(_unwrap, containers))
    lazy = [k for k, value in enumerate(converted) if library_of(value) == "dask"]
    if lazy:
        computed = importlib.import_module("dask").compute(*(converted[k] for k in lazy))
        for k, value in zip(lazy, computed, strict=True):
            converted[k] = value
    return converted


def _unwrap(value: Any) -> Any:
    """Ask a wrapper, or a frame of another library, for its data in a container we know."""
    # An astropy table, which has `colnames`, gives up its masked columns by name.
    if isinstance(value, np.ndarray) or library_of(value) or hasattr(type(value), "colnames"):
        return value
    for method in _CONVERSIONS:
        if hasattr(type(value), method):
            with contextlib.suppress(ImportError):  # its target may not be installed
                converted = getattr(value, method)()
                return _unwrap(converted) if method == "to_native" else converted
    return value


def as_array(values: Any) -> NDArray[Any]:
    """Make a plain array, or a masked one if ``values`` has a mask.

    Python containers stay objects, so that large integers are not rounded.
    """
    if type(values) is np.ndarray:
        return values
    if not hasattr(values, "__array__"):
        return np.array(values, dtype=object)
    array = np.asanyarray(values)
    if isinstance(array, np.ma.MaskedArray):
        return array
    array, mask = np.asarray(array), getattr(values, "mask", None)
    fitting = array.shape, np.ma.make_mask_descr(array.dtype)
    if isinstance(mask, np.ndarray) and (mask.shape, mask.dtype) == fitting:
        return np.ma.MaskedArray(array, mask=mask)
    attributes = getattr(values, "attrs", None)  # h5py, h5netcdf and Zarr never decode
    return _decoded(array, attributes) if isinstance(attributes, Mapping) else array


def _decoded(stored: NDArray[Any], attributes: Mapping[str, Any]) -> NDArray[Any]:
    """Give a netCDF variable's stored numbers the order and the gaps that its attributes declare.

    Of ``scale_factor`` only the sign matters to ranks, and ``add_offset`` does not matter at all.
    """
    if stored.dtype.kind not in "iuf":
        return stored
    data, unsigned = stored, str(np.ravel(attributes.get("_Unsigned", "")).astype(str)[0]).lower()
    if stored.dtype.kind != "f" and unsigned in ("true", "false"):
        data = stored.astype(f"{'u' if unsigned == 'true' else 'i'}{stored.itemsize}")
    fills = _numbers(attributes, "_FillValue", "missing_value")
    fills = fills.astype(data.dtype) if data.dtype.kind == "f" else fills
    missing = np.isin(stored, fills) | np.isin(data, fills)  # files write a fill either way
    if (_numbers(attributes, "scale_factor") < 0).any():
        data = -data if data.dtype.kind == "f" else ~data  # which no integer overflows
    return np.ma.masked_where(missing, data) if len(fills) else data


def _numbers(attributes: Mapping[str, Any], *names: str) -> NDArray[Any]:
    """Return the numbers that these attributes hold; one that is absent or text adds none."""
    arrays = (np.ravel(attributes[name]) for name in names if name in attributes)
    return np.concatenate([array for array in arrays if array.dtype.kind in "iuf"] or [np.zeros(0)])


def unpack(values: Any) -> _Unpacked:
    """Take a column out of its container. No value passes through a lossy cast."""
    library = library_of(values)
    if library == "pandas" and values.ndim == 1:
        return _unpack_pandas(values)
    if library == "polars" and len(values.shape) == 1:
        return _unpack_polars(values)
    if library == "pyarrow" and hasattr(values, "null_count"):
        return _unpack_arrow(values)
    if library == "xarray" and hasattr(values, "ndim"):
        [data] = convert([values.data])  # which xarray may not have decoded
        return unpack(_decoded(data, values.attrs) if isinstance(data, np.ndarray) else data)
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
        return _Unpacked(np.array(np.ma.getmaskarray(array)), np.asarray(array.compressed()))
    return _Unpacked(np.zeros(len(array), dtype=bool), array)


def _unpack_pandas(values: Any) -> _Unpacked:
    """Unpack a pandas Series, Index or array. Ordered categories become their codes."""
    array = getattr(values, "array", values)
    if hasattr(array.dtype, "pyarrow_dtype"):
        return _unpack_arrow(array.__arrow_array__())
    if isinstance(getattr(values, "dtype", None), np.dtype):
        return _Unpacked(np.zeros(len(array), dtype=bool), values.to_numpy())
    missing = np.array(array.isna(), dtype=bool)
    present = array[~missing]
    if array.dtype.name == "category":
        if array.ordered:
            return _Unpacked(missing, present.codes)
        return _Unpacked(missing, np.asarray(present), Scale.NOMINAL)
    if hasattr(present, "asi8"):  # time stamps with a zone, periods and durations
        scale = Scale.ORDERED if array.dtype.kind == "m" else Scale.TIME
        return _Unpacked(missing, present.asi8, scale)
    return _Unpacked(missing, present.to_numpy(dtype=getattr(array.dtype, "numpy_dtype", object)))


def _unpack_polars(values: Any) -> _Unpacked:
    """Unpack a polars Series. Types that NumPy would round become Python objects."""
    missing, present = np.array(values.is_null().to_numpy()), values.drop_nulls()
    kind = values.dtype.base_type().__name__
    if kind == "Categorical":
        return _Unpacked(missing, present.cast(str).to_numpy(), Scale.NOMINAL)
    if kind == "Enum" or values.dtype.is_temporal():
        scale = Scale.ORDERED if kind in ("Enum", "Duration") else Scale.TIME
        return _Unpacked(missing, present.to_physical().to_numpy(), scale)
    if kind in ("Decimal", "Int128", "UInt128") or values.dtype.is_nested():
        return _Unpacked(missing, np.fromiter(present.to_list(), dtype=object))
    return _Unpacked(missing, present.to_numpy())


def _unpack_arrow(values: Any) -> _Unpacked:
    """Unpack an Arrow array, chunk by chunk. An encoding can hold nulls that it does not count."""
    chunks = [_expand_runs(chunk) for chunk in getattr(values, "chunks", [values]) if len(chunk)]
    if not chunks:
        return _Unpacked(np.zeros(0, dtype=bool), np.zeros(0))
    first, *others = chunks
    if not hasattr(first, "dictionary"):
        unpacked = [_unpack_plain(chunk) for chunk in chunks]
    elif not first.type.ordered or all(c.dictionary.equals(first.dictionary) for c in others):
        unpacked = [_unpack_dictionary(chunk) for chunk in chunks]
    else:
        raise ColumnError(
            "has chunks with different lists of categories, so their order is not known",
            "Give every chunk the same ordered categories.",
            ValueError,
        )
    if len(unpacked) == 1:
        return unpacked[0]
    missing, present, scales = zip(*unpacked, strict=True)
    return _Unpacked(np.concatenate(missing), np.concatenate(present), scales[0])


def _expand_runs(array: Any) -> Any:
    """Write out a run-length encoded array in full; return any other as it is."""
    if not hasattr(array, "run_ends"):
        return array
    rows = array.offset + np.arange(len(array))
    return array.values.take(np.searchsorted(array.run_ends.to_numpy(), rows, side="right"))


def _unpack_plain(array: Any) -> _Unpacked:
    """Unpack one chunk that is not encoded. Times of day keep their nanoseconds."""
    kind = str(array.type)
    if kind in _PLAIN_TYPES:
        array = array.cast(_PLAIN_TYPES[kind])
    missing, present = np.array(array.is_null().to_numpy(zero_copy_only=False)), array.drop_null()
    if kind.startswith("time64"):
        return _Unpacked(missing, present.cast("int64").to_numpy(), Scale.TIME)
    return _Unpacked(missing, present.to_numpy(zero_copy_only=False))


def _unpack_dictionary(array: Any) -> _Unpacked:
    """Unpack one chunk of categories, in which a null code or a null category is a gap."""
    missing, codes, _ = _unpack_plain(array.indices)
    is_null, entries, _ = _unpack_plain(array.dictionary)
    is_gap = is_null.copy()
    is_gap[~is_null] = entries != entries  # NaN
    missing[~missing] = is_gap[codes]
    codes = codes[~is_gap[codes]]
    if array.type.ordered:
        return _Unpacked(missing, codes)
    return _Unpacked(missing, entries[np.cumsum(~is_null)[codes] - 1], Scale.NOMINAL)
