"""One column, however it is held, as values that NumPy sorts in their true order."""

from __future__ import annotations

import datetime
import decimal
import numbers
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import BoolArray

_NUMBER_AS_TEXT = re.compile(r"\s*[-+]?[\d.,' ]*\d[\d.,]*([eE][-+]?\d+)?\s*")
_ORDERED_TYPES = (
    numbers.Real,
    decimal.Decimal,
    np.bool_,
    datetime.date,
    datetime.time,
    datetime.timedelta,
    np.datetime64,
)


class Column(NamedTuple):
    """Sortable stand-ins for the values that are present, and the rows that are missing."""

    keys: NDArray[Any]
    missing: BoolArray


def library_of(value: object) -> str:
    """Name the library behind ``value`` without importing any; subclasses count."""
    packages = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    return next((name for name in ("pandas", "polars", "pyarrow") if name in packages), "")


def read_column(values: Any, name: str) -> Column:
    """Read a column; ``name`` is how errors refer to it. No value passes through a lossy cast."""
    library = library_of(values)
    if library == "pandas" and values.ndim == 1:
        missing, present = _split_pandas(values, name)
    elif library == "polars" and len(values.shape) == 1:
        missing, present = _split_polars(values, name)
    elif library == "pyarrow":
        missing, present = _split_arrow(values, name)
    elif isinstance(values, Mapping):
        raise TypeError(f"{name} is a dict. Pass the data frame itself, or its to_dict('list').")
    else:
        array = values if isinstance(values, np.ndarray) else as_array(values)
        if array.ndim != 1:
            raise ValueError(
                f"{name} must be one-dimensional, with one value a row, but has shape "
                f"{array.shape}. Give each variable a column of its own."
            )
        missing = np.array(np.ma.getmaskarray(array))
        present = array.compressed() if np.ma.isMaskedArray(array) else array
    keys, also_missing = _sortable(np.asarray(present), name)
    if also_missing.any():
        missing[~missing] = also_missing
    return Column(keys, missing)


def as_array(values: Any) -> NDArray[Any]:
    """Make an array; Python containers stay objects, so that large integers are not rounded."""
    return np.asarray(values) if hasattr(values, "__array__") else np.array(values, dtype=object)


def _split_pandas(values: Any, name: str) -> tuple[BoolArray, Any]:
    array = getattr(values, "array", values)
    if hasattr(array.dtype, "pyarrow_dtype"):
        return _split_arrow(array.__arrow_array__(), name)
    if isinstance(getattr(values, "dtype", None), np.dtype):
        return np.zeros(len(array), dtype=bool), values.to_numpy()
    missing = np.array(array.isna(), dtype=bool)
    present = array[~missing]
    if array.dtype.name == "category":
        if not array.ordered:
            raise _unordered(name)
        return missing, present.codes
    if hasattr(present, "asi8"):  # time stamps with a zone, and periods
        return missing, present.asi8
    return missing, present.to_numpy(dtype=getattr(array.dtype, "numpy_dtype", object))


def _split_polars(values: Any, name: str) -> tuple[BoolArray, Any]:
    missing, present = np.array(values.is_null().to_numpy()), values.drop_nulls()
    kind = values.dtype.base_type().__name__
    if kind == "Categorical":
        raise _unordered(name)
    if kind == "Enum" or values.dtype.is_temporal():
        return missing, present.to_physical().to_numpy()
    if kind in ("Decimal", "Int128", "UInt128") or values.dtype.is_nested():
        return missing, np.fromiter(present.to_list(), dtype=object)
    return missing, present.to_numpy()


def _split_arrow(values: Any, name: str) -> tuple[BoolArray, Any]:
    if hasattr(values, "combine_chunks"):
        orders = [chunk.dictionary for chunk in values.chunks if hasattr(chunk, "dictionary")]
        if any(not order.equals(orders[0]) for order in orders):
            raise ValueError(
                f"{name} has chunks with different lists of categories, so their order is not "
                "known. Give every chunk the same ordered categories."
            )
        values = values.combine_chunks()
    missing = np.array(values.is_null().to_numpy(zero_copy_only=False))
    present = values.drop_null()
    if hasattr(present, "dictionary"):
        if not present.type.ordered:
            raise _unordered(name)
        present = present.indices
    elif str(present.type).startswith("time64"):
        present = present.cast("int64")
    return missing, present.to_numpy(zero_copy_only=False)


def _sortable(values: NDArray[Any], name: str) -> tuple[NDArray[Any], BoolArray]:
    """Return native numbers in the order of the values, less those that mean "missing"."""
    kind = values.dtype.kind
    if kind in "OUST":
        return _sortable_objects(values.tolist(), name)
    if kind == "c":
        raise _complex(name)
    if kind not in "biufmM":
        raise TypeError(f"{name} has dtype {values.dtype}, which has no order. Pass numbers.")
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    missing = np.isnan(values)  # NaT too
    if missing.any():
        values = values[~missing]
    if kind in "mM":
        values = values.view(np.int64)
    # NumPy's vectorised sorts need at least four bytes.
    return (values.astype(np.float32) if values.itemsize < 4 else values), missing


def _sortable_objects(items: list[Any], name: str) -> tuple[NDArray[Any], BoolArray]:
    kinds = set(map(type, items))
    if kinds <= {float, np.float64}:
        return _sortable(np.array(items, dtype=np.float64), name)
    missing = np.fromiter(map(_is_missing, items), dtype=bool, count=len(items))
    items = [item for item, gone in zip(items, missing, strict=True) if not gone]
    texts = [item for item in items if isinstance(item, str | bytes)]
    if texts:
        raise _text(name, texts)
    for kind in set(map(type, items)):
        if issubclass(kind, complex | np.complexfloating):
            raise _complex(name)
        if not issubclass(kind, _ORDERED_TYPES) and kind.__name__ != "Period":
            raise TypeError(
                f"{name} holds values of type {kind.__name__}, which cannot be ranked. "
                "Convert them to numbers, dates or an ordered categorical."
            )
    # Python compares integers with floats exactly; NumPy's scalars do not.
    exact = (item.item() if isinstance(item, np.integer | np.floating | np.bool_)
             and not isinstance(item, np.timedelta64) else item for item in items)  # fmt: skip
    try:
        return np.unique(np.fromiter(exact, dtype=object), return_inverse=True)[1], missing
    except TypeError as error:
        raise TypeError(
            f"{name} mixes values that cannot be compared ({error}). Convert them to one type."
        ) from None


def _is_missing(item: Any) -> bool:
    if item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType"):
        return True
    if isinstance(item, decimal.Decimal):
        return item.is_nan()
    return isinstance(item, _ORDERED_TYPES) and bool(item != item)


def _text(name: str, texts: list[Any]) -> TypeError:
    first = texts[0].decode("latin-1") if isinstance(texts[0], bytes) else str(texts[0])
    if _NUMBER_AS_TEXT.fullmatch(first):
        return TypeError(
            f"{name} holds numbers as text (such as {first!r}), which would sort alphabetically. "
            "Convert it first, with pandas.to_numeric or astype(float); for decimal commas, "
            "read the file with decimal=','."
        )
    return TypeError(
        f"{name} holds text (such as {first[:40]!r}), which cannot be ranked. Drop the column, "
        "convert it to numbers (pandas.to_numeric, with errors='coerce' if the text marks "
        "missing values) or dates, or make it an ordered categorical."
    )


def _unordered(name: str) -> TypeError:
    return TypeError(
        f"{name} holds unordered categories, which cannot be ranked. Give them an order "
        "(pandas.Categorical(..., ordered=True), or polars.Enum), or drop the column."
    )


def _complex(name: str) -> TypeError:
    return TypeError(
        f"{name} holds complex numbers, which have no order. "
        "Pass their real and imaginary parts as two columns, or their modulus."
    )
