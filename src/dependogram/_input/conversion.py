"""Any container, turned into one that we can read without losing its masks, names or types.

A library is recognised by its classes and methods, so that none is imported unless the data come
from it.
"""

from __future__ import annotations

import contextlib
import functools
import importlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LIBRARIES = ("pandas", "polars", "pyarrow", "xarray", "dask")
# How wrappers and other frames hand over their data. Each keeps more than `__array__` does.
_CONVERSIONS = ("to_native", "to_pandas", "_to_pandas", "to_arrow")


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


def data_of(labelled: Any) -> Any:
    """Return the array inside an xarray DataArray, decoded if xarray has not done that."""
    [data] = convert([labelled.data])
    return _decoded(data, labelled.attrs) if isinstance(data, np.ndarray) else data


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
