"""Any container, turned into one that we can read without losing its masks, names or types.

Libraries are known by their classes and methods, so none is imported for data from another.
"""

from __future__ import annotations

import contextlib
import functools
import importlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LIBRARIES = ("pandas", "polars", "pyarrow", "xarray", "dask")
# How wrappers and other frames hand over their data. Each keeps more than `__array__` does.
_CONVERSIONS = ("to_native", "to_pandas", "_to_pandas", "to_arrow")
# The attributes in which a netCDF variable that was not decoded names its gaps.
_FILL_ATTRIBUTES = ("_FillValue", "missing_value")


def library_of(value: object) -> str:
    """Name the library behind ``value`` without importing any; subclasses and proxies count."""
    kind: type = value.__class__
    return _library_of_type(kind)


@functools.lru_cache
def _library_of_type(kind: type) -> str:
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
    # An astropy table, which has `colnames`, gives up its masked columns by name.
    if isinstance(value, np.ndarray) or library_of(value) or hasattr(type(value), "colnames"):
        return value
    for method in _CONVERSIONS:
        if hasattr(type(value), method):
            with contextlib.suppress(ImportError):  # its target may not be installed
                converted = getattr(value, method)()
                return _unwrap(converted) if method == "to_native" else converted
    return value


def data_of(labelled: Any) -> Any:
    """Return the array inside an xarray DataArray, with its declared fill values masked."""
    [data] = convert([labelled.data])
    fills = [labelled.attrs[name] for name in _FILL_ATTRIBUTES if name in labelled.attrs]
    if fills and isinstance(data, np.ndarray) and data.dtype.kind in "iuf":
        values = np.hstack(fills)
        if values.dtype.kind in "iuf":
            exact = values.astype(data.dtype) if data.dtype.kind == "f" else values
            return np.ma.masked_where(np.isin(data, exact), data, copy=True)
    return data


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
    return array
