"""A table, however it is held, as labels and raw columns."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .libraries import as_array, library_of


def is_one_dimensional(x: Any) -> bool:
    """Tell a single series from a table."""
    if isinstance(x, Mapping) or getattr(getattr(x, "dtype", None), "names", None):
        return False
    return len(x.shape if hasattr(x, "shape") else as_array(x).shape) == 1


def split_table(x: Any) -> tuple[Sequence[Hashable], list[Any]]:
    """Return the labels and the raw columns."""
    library = library_of(x) if hasattr(x, "shape") or hasattr(x, "null_count") else ""
    if isinstance(x, Mapping):
        _check_aligned(x)
        return list(x), list(x.values())
    if type(x).__name__ == "LazyFrame" or hasattr(x, "toarray"):
        method = "toarray" if hasattr(x, "toarray") else "collect"
        raise TypeError(f"x is a {type(x).__name__}. Pass x.{method}() instead.")
    if library == "pyarrow":
        return (x.column_names, x.columns) if hasattr(x, "column_names") else ([0], [x])
    if library and len(x.shape) == 1:
        name = getattr(x, "name", None)
        return [0 if name is None else name], [x]
    if library == "pandas":
        return x.columns.tolist(), [column for _, column in x.items()]
    if library == "polars":
        return x.columns, x.get_columns()
    if isinstance(x, str | bytes) or not (isinstance(x, Sequence) or hasattr(x, "__array__")):
        raise TypeError(
            f"x must be an array, nested lists, a data frame or a dict of columns, "
            f"not a {type(x).__name__}. Load the data into one of those first."
        )
    if isinstance(x, Sequence):
        _check_rectangular(x)
        if any(map(np.ma.isMaskedArray, x)):
            x = [row.tolist() if np.ma.isMaskedArray(row) else row for row in x]  # masked is None
    array = x if np.ma.isMaskedArray(x) else as_array(x)
    if array.dtype.names:
        return array.dtype.names, [array[name] for name in array.dtype.names]
    if array.ndim not in (1, 2):
        raise ValueError(
            f"x must have two dimensions, rows by columns, but has shape {array.shape}. Reshape it."
        )
    columns = [array] if array.ndim == 1 else list(array.T)
    return range(len(columns)), columns


def _check_rectangular(rows: Iterable[Any]) -> None:
    first = None
    for position, row in enumerate(rows):
        if isinstance(row, Mapping):
            raise TypeError("x is a list of dicts. Pass pandas.DataFrame(x), or a dict of columns.")
        is_row = isinstance(row, list | tuple) or getattr(row, "ndim", 0) > 0
        length = len(row) if is_row else 1
        first = length if first is None else first
        if length != first:
            raise ValueError(
                f"Row {position} has length {length} but row 0 has length {first}. "
                "Every row needs one value for each column; write None for a missing one."
            )


def _check_aligned(columns: Mapping[Any, Any]) -> None:
    """Series pair up by index in pandas but by position here, so the two must agree."""
    series = [
        (label, values.index)
        for label, values in columns.items()
        if library_of(values) == "pandas" and hasattr(values, "iloc")
    ]
    for label, index in series[1:]:
        if len(index) == len(series[0][1]) and not index.equals(series[0][1]):
            raise ValueError(
                f"Columns {series[0][0]!r} and {label!r} have different indexes. Pass "
                "pandas.DataFrame(x) to pair rows by index, or .to_numpy() to pair by position."
            )
