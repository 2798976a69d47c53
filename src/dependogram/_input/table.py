"""A user's table, checked and split into sortable columns."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._warnings import warn
from .columns import as_array, library_of, read_column
from .options import check_choice

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

#: Two rows have one rank pattern up to symmetry, so nothing can be tested.
MIN_ROWS = 3
# A table this short, and both this wide and n² / 2 wide, is probably on its side.
_SHORT_ROWS, _WIDE_COLUMNS = 20, 20
# Under five rows no subset can reach the 5% level, so such a wide table is refused outright.
_HOPELESS_ROWS = 4

_DROP_ROWS = "Pass nan_policy='omit' to drop those rows, or fill them in first."


@dataclass(frozen=True)
class Table:
    """Complete columns of equal length. Unlabelled columns are labelled by position."""

    labels: tuple[Hashable, ...]
    columns: tuple[NDArray[Any], ...]
    n_dropped: int

    @property
    def n(self) -> int:
        """Number of rows."""
        return len(self.columns[0])


def takes_one_table(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Show the right call to someone who writes ``function(x, y)``."""

    @functools.wraps(function)
    def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if len(args) > 1:
            name = function.__name__
            raise TypeError(
                f"{name} takes one table, with a column for each variable, and its options by "
                f"keyword. For two arrays, call {name}(np.column_stack([x, y])) or "
                f"{name}({{'x': x, 'y': y}})."
            )
        return function(*args, **kwargs)

    return checked


def omits_missing(nan_policy: str) -> bool:
    """Read the ``nan_policy`` option."""
    return check_choice("nan_policy", nan_policy, ("raise", "omit")) == "omit"


def read_table(x: Any, *, omit: bool = False, cure: str = _DROP_ROWS) -> Table:
    """Read ``x``. Rows with missing values are dropped if ``omit``, else refused with ``cure``."""
    labels, raw = _split(x)
    if not raw:
        raise ValueError("x has no columns. Pass a table with a column for each variable.")
    columns = [
        read_column(values, f"Column {label!r}") for label, values in zip(labels, raw, strict=True)
    ]
    incomplete = np.zeros_like(columns[0].missing)
    for label, (_, missing) in zip(labels, columns, strict=True):
        if len(missing) != len(incomplete):
            raise ValueError(
                f"Column {label!r} has length {len(missing)} but column {labels[0]!r} has length "
                f"{len(incomplete)}. Every column needs one value for each row."
            )
        if missing.any() and not omit:
            raise ValueError(
                f"Column {label!r} has {missing.sum()} missing value(s) (NaN, NA or masked), "
                f"the first at row position {missing.argmax()}. {cure}"
            )
        if missing.all() and len(missing):
            raise ValueError(f"Column {label!r} has only missing values. Drop that column.")
        incomplete |= missing
    dropped = int(incomplete.sum())
    keys = (keys[~incomplete[~missing]] if dropped else keys for keys, missing in columns)
    table = Table(tuple(labels), tuple(keys), dropped)
    if table.n == 0:
        raise ValueError("x has no complete rows. Pass a table with a row for each observation.")
    return table


def check_testable(table: Table, min_columns: int) -> None:
    """Refuse a table on which no test makes sense."""
    n, d = table.n, len(table.columns)
    wide = n <= _SHORT_ROWS and d >= max(_WIDE_COLUMNS, n * n / 2)
    hint = (
        "Rows are observations and columns are variables: if the table is transposed, pass x.T "
        "(or np.column_stack of your variables)."
    )
    if n < MIN_ROWS or (wide and n <= _HOPELESS_ROWS):
        after = f" after dropping {table.n_dropped} with missing values" * bool(table.n_dropped)
        cure = hint if d > n and not after else f"Pass at least {MIN_ROWS} rows."
        raise ValueError(f"x has {n} row(s){after} and {d} column(s): too few rows. {cure}")
    if d < min_columns:
        raise ValueError(
            f"x has {d} column, and independence needs at least {min_columns} columns. "
            "To test one series against its own past, use serial_independence_test."
        )
    if wide:
        warn(f"x has only {n} rows but {d} columns. {hint}", UserWarning)
    for label, column in zip(table.labels, table.columns, strict=True):
        if column.min() == column.max():
            after = " once incomplete rows are dropped" * bool(table.n_dropped)
            raise ValueError(
                f"Column {label!r} is constant{after}, so it has no ranks to test. Drop it."
            )


def is_one_dimensional(x: Any) -> bool:
    """Tell a single series from a table."""
    if isinstance(x, Mapping) or getattr(getattr(x, "dtype", None), "names", None):
        return False
    return len(x.shape if hasattr(x, "shape") else as_array(x).shape) == 1


def _split(x: Any) -> tuple[Sequence[Hashable], list[Any]]:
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
