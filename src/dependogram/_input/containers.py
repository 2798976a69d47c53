"""Taking a table out of the library that holds it, with its names, gaps and declared types.

Rows are paired by position. A library is recognised by its classes and methods, so that none is
imported unless the data come from it.
"""

from __future__ import annotations

import contextlib
import functools
import importlib
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import BoolArray
from .._words import join_words, name_columns, plural

_LIBRARIES = ("pandas", "polars", "pyarrow", "xarray", "dask")
# How wrappers and other frames hand over their data. Each keeps more than `__array__` does.
_CONVERSIONS = ("to_native", "to_pandas", "_to_pandas", "to_arrow")
# Arrow cannot filter its views of text, which is how polars exports text.
_PLAIN_TYPES = {"string_view": "large_string", "binary_view": "large_binary"}
# What Arrow and Dask call an index that has no name, when they store it as a column.
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")
# Methods that load a query, a stream or a sparse matrix, whose size the caller should judge.
_LOADERS = ("toarray", "toPandas", "collect", "read_all", "to_table", "fetchdf")
# Where an array-like object may keep the names of its columns.
_NAME_ATTRIBUTES = ("columns", "column_names", "colnames")
_CURES = {
    "indexes": "Pass pandas.DataFrame(x) to pair rows by index",
    "coordinates": "Pass xarray.Dataset(x) to pair rows by coordinate",
}


@dataclass(eq=False)
class ColumnError(Exception):
    """A column cannot be used."""

    problem: str  # continues a sentence that begins with the column's name
    cure: str
    kind: type[Exception] = TypeError  # the built-in exception that the user gets
    #: The quantities that it holds as text: dates may index a series, and numbers label subjects.
    in_text: str = ""


def error_for(faults: Sequence[tuple[Hashable, ColumnError]]) -> Exception:
    """Make one error that names every faulty column, with a line for each cure."""
    by_cure: dict[str, list[tuple[Hashable, ColumnError]]] = {}
    for label, fault in faults:
        by_cure.setdefault(fault.cure, []).append((label, fault))
    lines = []
    for cure, ((label, fault), *others) in by_cure.items():
        names = [repr(other) for other, _ in others]
        likewise = f" Likewise {plural('column', len(names))} {join_words(names)}." if names else ""
        lines.append(f"Column {label!r} {fault.problem}.{likewise} {cure}")
    return faults[0][1].kind("\n".join(lines))


class Column(NamedTuple):
    """The rows that a column lacks, and the ``keys`` of the other rows.

    `unpack` gives what the container declares, with the values as keys. `columns.read_column` adds
    what the values say, and makes the keys numbers that sort as the values do.
    """

    missing: BoolArray
    keys: NDArray[Any]
    #: Dates and times of day are ordered too, but their scale is "time". That of durations is not.
    scale: Literal["ordered", "time", "nominal"] = "ordered"
    levels: tuple[Hashable, ...] = ()  # of a nominal column, whose keys are positions in it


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


def unpack(values: Any) -> Column:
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
        return Column(np.array(np.ma.getmaskarray(array)), np.asarray(array.compressed()))
    return Column(np.zeros(len(array), dtype=bool), array)


def _unpack_pandas(values: Any) -> Column:
    """Unpack a pandas Series, Index or array. Ordered categories become their codes."""
    array = getattr(values, "array", values)
    if hasattr(array.dtype, "pyarrow_dtype"):
        return _unpack_arrow(array.__arrow_array__())
    if isinstance(getattr(values, "dtype", None), np.dtype):
        return Column(np.zeros(len(array), dtype=bool), values.to_numpy())
    missing = np.array(array.isna(), dtype=bool)
    present = array[~missing]
    if array.dtype.name == "category":
        if array.ordered:
            return Column(missing, present.codes)
        return Column(missing, np.asarray(present), "nominal")
    if hasattr(present, "asi8"):  # time stamps with a zone, periods and durations
        return Column(missing, present.asi8, "ordered" if array.dtype.kind == "m" else "time")
    return Column(missing, present.to_numpy(dtype=getattr(array.dtype, "numpy_dtype", object)))


def _unpack_polars(values: Any) -> Column:
    """Unpack a polars Series. Types that NumPy would round become Python objects."""
    missing, present = np.array(values.is_null().to_numpy()), values.drop_nulls()
    kind = values.dtype.base_type().__name__
    if kind == "Categorical":
        return Column(missing, present.cast(str).to_numpy(), "nominal")
    if kind == "Enum" or values.dtype.is_temporal():
        keys = present.to_physical().to_numpy()
        return Column(missing, keys, "ordered" if kind in ("Enum", "Duration") else "time")
    if kind in ("Decimal", "Int128", "UInt128") or values.dtype.is_nested():
        return Column(missing, np.fromiter(present.to_list(), dtype=object))
    return Column(missing, present.to_numpy())


def _unpack_arrow(values: Any) -> Column:
    """Unpack an Arrow array, chunk by chunk. An encoding can hold nulls that it does not count."""
    chunks = [_expand_runs(chunk) for chunk in getattr(values, "chunks", [values]) if len(chunk)]
    if not chunks:
        return Column(np.zeros(0, dtype=bool), np.zeros(0))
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
    missing, present, scales, _ = zip(*unpacked, strict=True)
    return Column(np.concatenate(missing), np.concatenate(present), scales[0])


def _expand_runs(array: Any) -> Any:
    """Write out a run-length encoded array in full; return any other as it is."""
    if not hasattr(array, "run_ends"):
        return array
    rows = array.offset + np.arange(len(array))
    return array.values.take(np.searchsorted(array.run_ends.to_numpy(), rows, side="right"))


def _unpack_plain(array: Any) -> Column:
    """Unpack one chunk that is not encoded. Times of day keep their nanoseconds."""
    kind = str(array.type)
    if kind in _PLAIN_TYPES:
        array = array.cast(_PLAIN_TYPES[kind])
    missing, present = np.array(array.is_null().to_numpy(zero_copy_only=False)), array.drop_null()
    if kind.startswith("time64"):
        return Column(missing, present.cast("int64").to_numpy(), "time")
    return Column(missing, present.to_numpy(zero_copy_only=False))


def _unpack_dictionary(array: Any) -> Column:
    """Unpack one chunk of categories, in which a null code or a null category is a gap."""
    missing, codes, *_ = _unpack_plain(array.indices)
    is_null, entries, *_ = _unpack_plain(array.dictionary)
    is_gap = is_null.copy()
    is_gap[~is_null] = entries != entries  # NaN
    missing[~missing] = is_gap[codes]
    codes = codes[~is_gap[codes]]
    if array.type.ordered:
        return Column(missing, codes)
    return Column(missing, entries[np.cumsum(~is_null)[codes] - 1], "nominal")


class RawTable(NamedTuple):
    """Columns still in their containers, and what the report should say of how they were found."""

    labels: Sequence[Hashable]
    columns: Sequence[Any]
    notes: tuple[str, ...] = ()
    is_flat: bool = False  # whether it was passed as one column, rather than as a table


def split_table(x: Any) -> RawTable:
    """Split any table into its labels and its columns, without reading their values."""
    if isinstance(x, RawTable):
        return x
    if type(x) is np.ndarray:
        return _split_array(x)
    [x] = convert([x])
    library = library_of(x)
    for method in _LOADERS:
        if hasattr(type(x), method) and (method == "toarray" or not hasattr(x, "__array__")):
            raise TypeError(f"x is a {type(x).__name__}. Pass x.{method}() instead.")
    if library == "xarray" and hasattr(x, "dims") and isinstance(x, Mapping):
        return _split_dataset(x)
    if isinstance(x, Mapping):
        labels, columns = list(x), convert(x.values())
        check_aligned(labels, columns)
        return RawTable(labels, columns)
    if library == "pyarrow" and hasattr(x, "column_names"):
        stored = (x.schema.pandas_metadata or {}).get("index_columns", [])
        return _without_index(x.column_names, x.columns, stored)
    has_shape = library in ("pandas", "polars", "xarray") and hasattr(x.__class__, "shape")
    if (has_shape and len(x.shape) == 1) or (library == "pyarrow" and hasattr(x, "null_count")):
        name = getattr(x, "name", None)
        return RawTable([0 if name is None else name], [x], is_flat=True)
    if has_shape and library == "pandas":
        return _without_index(x.columns.tolist(), [column for _, column in x.items()])
    if has_shape and library == "polars":
        return _without_index(x.columns, x.get_columns())
    if has_shape:  # a DataArray, whose last dimension's coordinate labels the columns
        x = x.compute()
        index = x.indexes.get(x.dims[-1]) if x.ndim == 2 else None
        names = _split_array(as_array(x.data), () if index is None else index.tolist()).labels
        return RawTable(names, [x[:, j] for j in range(len(names))])  # each with the rows' labels
    if hasattr(type(x), "colnames"):
        return RawTable(x.colnames, [x[name] for name in x.colnames])
    if hasattr(x, "__array__"):
        return _split_array(as_array(x), _names_of(x))
    if isinstance(x, Sequence) and not isinstance(x, str | bytes):
        return _split_rows(x)
    cure = "Load the data into one of those first."
    if hasattr(type(x), "__arrow_c_stream__") or hasattr(type(x), "__arrow_c_array__"):
        cure = "Pass pyarrow.table(x) or polars.DataFrame(x)."
    elif hasattr(type(x), "__dataframe__"):
        cure = "Pass pyarrow.interchange.from_dataframe(x)."
    raise TypeError(
        f"x must be an array, nested lists, a data frame or a dict of columns, "
        f"not a {type(x).__name__}. {cure}"
    )


def _split_array(array: Any, names: Sequence[Hashable] = ()) -> RawTable:
    """Split an array by its fields or its columns, which get the ``names`` if those fit."""
    if array.dtype.names:
        return RawTable(array.dtype.names, [array[name] for name in array.dtype.names])
    if array.ndim not in (1, 2):
        raise ValueError(
            f"x must have two dimensions, rows by columns, but has shape {array.shape}. Reshape it."
        )
    columns = [array] if array.ndim == 1 else list(array.T)
    labels = names if len(names) == len(columns) else range(len(columns))
    return RawTable(labels, columns, is_flat=array.ndim == 1)


def _names_of(x: Any) -> list[Hashable]:
    """Return the column names of an array that has some, such as a design matrix."""
    for owner in (x, getattr(x, "design_info", None)):
        for attribute in _NAME_ATTRIBUTES:
            names = getattr(owner, attribute, None)
            if np.iterable(names) and all(isinstance(name, str) for name in names):
                return list(map(str, names))
    return []


def _split_rows(rows: Sequence[Any]) -> RawTable:
    """Split a list of rows. Named tuples give the columns their names."""
    kinds = set(map(type, rows))
    if any(issubclass(kind, Mapping) for kind in kinds):
        raise TypeError("x is a list of dicts. Pass pandas.DataFrame(x), or a dict of columns.")
    names = getattr(rows[0], "_fields", ()) if len(kinds) == 1 else ()
    if any(hasattr(kind, "__array__") and not issubclass(kind, np.generic) for kind in kinds):
        rows = [_list_if_masked(row) for row in convert(rows)]
    is_row = (isinstance(row, list | tuple) or getattr(row, "ndim", 0) > 0 for row in rows)
    lengths = [len(row) if flag else 1 for row, flag in zip(rows, is_row, strict=True)]
    for position, length in enumerate(lengths):
        if length != lengths[0]:  # NumPy would take such rows for one column of lists
            raise ValueError(
                f"Row {position} has length {length} but row 0 has length {lengths[0]}. "
                "Every row needs one value for each column; write None for a missing one."
            )
    return _split_array(as_array(rows), names)


def _list_if_masked(row: Any) -> Any:
    """Write masked values as None, since a list of arrays loses their masks."""
    array = as_array(row) if hasattr(row, "mask") else row
    return array.tolist() if isinstance(array, np.ma.MaskedArray) else row


def _split_dataset(x: Any) -> RawTable:
    """Make each data variable a column; coordinates label the rows, as an index does."""
    if grids := [name for name in x if x[name].ndim > 1]:
        raise ValueError(
            f"{name_columns(grids, 'has', 'have')} several dimensions. Select along all but one, "
            "or pass x.to_dataframe() to make each point of the grid a row."
        )
    columns = list(x.compute().values())
    dimensions = dict.fromkeys(name for column in columns for name in column.dims)
    note = (
        f"The variables lie along different dimensions ({', '.join(map(repr, dimensions))}), and "
        "were paired by position. If their rows do not correspond, select those of one dimension."
    )
    return RawTable(list(x), columns, (note,) if len(dimensions) > 1 else ())


def _without_index(
    labels: Sequence[Hashable], columns: Sequence[Any], stored: Sequence[Any] = ()
) -> RawTable:
    """Leave out the columns in which a file keeps a pandas index."""
    names = (label for label in labels if isinstance(label, str))
    index = [name for name in names if name in stored or _UNNAMED_INDEX.fullmatch(name)]
    if len(index) in (0, len(labels)):
        return RawTable(labels, columns)
    kept = [k for k, label in enumerate(labels) if label not in set(index)]
    note = (
        f"{name_columns(index, 'is', 'are')} the stored index of a pandas frame, and so left out. "
        "To test an index as a variable, pass it in a dict of columns."
    )
    return RawTable([labels[k] for k in kept], [columns[k] for k in kept], (note,))


class _Axis(NamedTuple):
    """The labels of a column's rows."""

    noun: str
    name: Hashable  # xarray aligns only coordinates of one name; pandas aligns any two indexes
    rows: Any


def check_aligned(labels: Sequence[Hashable], columns: Sequence[Any]) -> None:
    """Refuse columns whose labels would pair their rows otherwise than their positions do."""
    firsts: dict[Hashable, tuple[Hashable, _Axis]] = {}
    faults = []
    for label, column in zip(labels, columns, strict=True):
        if (axis := _axis_of(column)) is None:
            continue
        for other, first in firsts.values():
            if _disagree(axis, first):
                problem = f"and column {other!r} have different {axis.noun}"
                cure = _CURES[axis.noun]
                if len(axis.rows) == len(first.rows):
                    cure += ", or each column's .values to pair them by position"
                faults.append((label, ColumnError(problem, f"{cure}.", ValueError)))
                break
        firsts.setdefault(axis.name, (label, axis))
    if faults:
        raise error_for(faults)


def _axis_of(column: Any) -> _Axis | None:
    """Return the index of a pandas column or the coordinate of an xarray one; else None."""
    library = library_of(column)
    if library == "pandas" and hasattr(column, "iloc"):
        return _Axis("indexes", None, column.index)
    if library == "xarray" and getattr(column, "ndim", 0) == 1:
        coordinates = getattr(column, "coords", {})
        for name in (*column.dims, *coordinates):
            if name in coordinates and coordinates[name].ndim == 1:
                return _Axis("coordinates", name, coordinates[name].to_index())
    return None


def _disagree(axis: _Axis, other: _Axis) -> bool:
    """Say whether two columns would be paired otherwise by their labels than by position."""
    if axis.rows.equals(other.rows):
        return False
    with contextlib.suppress(TypeError, ValueError):  # labels that cannot be compared one by one
        if np.asarray(axis.rows == other.rows, dtype=bool).all():  # as in two zones, or two dtypes
            return False
    # Unrelated axes may well differ, but not by holding the same labels in another order.
    return axis.name == other.name or set(axis.rows) == set(other.rows)
