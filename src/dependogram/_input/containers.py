"""A table, however it is held, as labels and raw columns whose rows are paired by position."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._words import name_columns
from .faults import ColumnError, error_for
from .libraries import as_array, convert, library_of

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


class RawTable(NamedTuple):
    """Columns still in their containers, and what the report should say of how they were found."""

    labels: Sequence[Hashable]
    columns: Sequence[Any]
    notes: tuple[str, ...] = ()


def is_one_dimensional(x: Any) -> bool:
    """Say whether ``x`` is a single column rather than a table."""
    if isinstance(x, Mapping | RawTable) or getattr(getattr(x, "dtype", None), "names", None):
        return False
    if library_of(x) == "pyarrow":
        return not hasattr(x, "column_names")
    return len(x.shape if hasattr(x, "shape") else as_array(x).shape) == 1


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
    if library == "xarray" and hasattr(x, "dims"):
        return _split_dataset(x) if isinstance(x, Mapping) else _split_data_array(x)
    if isinstance(x, Mapping):
        labels, columns = list(x), convert(x.values())
        check_aligned(labels, columns)
        return RawTable(labels, columns)
    if library == "pyarrow" and hasattr(x, "column_names"):
        stored = (x.schema.pandas_metadata or {}).get("index_columns", [])
        return _without_index(x.column_names, x.columns, stored)
    if library == "pyarrow" and hasattr(x, "null_count"):
        return RawTable([0], [x])
    if library in ("pandas", "polars") and hasattr(x.__class__, "shape"):
        if len(x.shape) == 1:
            return _one_series(x)
        if library == "polars":
            return _without_index(x.columns, x.get_columns())
        return _without_index(x.columns.tolist(), [column for _, column in x.items()])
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


def _one_series(series: Any) -> RawTable:
    """Make a table of one column, labelled by its name or else by 0."""
    name = getattr(series, "name", None)
    return RawTable([0 if name is None else name], [series])


def _split_array(array: Any, names: Sequence[Hashable] = ()) -> RawTable:
    """Split an array by its fields or its columns, which get the ``names`` if those fit."""
    if array.dtype.names:
        return RawTable(array.dtype.names, [array[name] for name in array.dtype.names])
    if array.ndim not in (1, 2):
        raise ValueError(
            f"x must have two dimensions, rows by columns, but has shape {array.shape}. Reshape it."
        )
    columns = [array] if array.ndim == 1 else list(array.T)
    return RawTable(names if len(names) == len(columns) else range(len(columns)), columns)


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
    _check_rectangular(rows)
    return _split_array(as_array(rows), names)


def _list_if_masked(row: Any) -> Any:
    """Write masked values as None, since a list of arrays loses their masks."""
    array = as_array(row) if hasattr(row, "mask") else row
    return array.tolist() if isinstance(array, np.ma.MaskedArray) else row


def _check_rectangular(rows: Sequence[Any]) -> None:
    """Refuse rows of different lengths, which NumPy would take for one column of lists."""
    first = None
    for position, row in enumerate(rows):
        is_row = isinstance(row, list | tuple) or getattr(row, "ndim", 0) > 0
        length = len(row) if is_row else 1
        first = length if first is None else first
        if length != first:
            raise ValueError(
                f"Row {position} has length {length} but row 0 has length {first}. "
                "Every row needs one value for each column; write None for a missing one."
            )


def _split_data_array(x: Any) -> RawTable:
    """Split an xarray DataArray along its last dimension, whose coordinate labels the columns."""
    if is_one_dimensional(x):
        return _one_series(x)
    x = x.compute()
    index = x.indexes.get(x.dims[-1]) if x.ndim == 2 else None
    labels = _split_array(as_array(x.data), () if index is None else index.tolist()).labels
    return RawTable(labels, [x[:, j] for j in range(len(labels))])  # each with the rows' labels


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
    kept, index = [], []
    for k, label in enumerate(labels):
        if isinstance(label, str) and (label in stored or _UNNAMED_INDEX.fullmatch(label)):
            index.append(label)
        else:
            kept.append(k)
    if not index or not kept:
        return RawTable(labels, columns)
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
