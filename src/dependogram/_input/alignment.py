"""A check on columns that label their rows: pandas pairs rows by label, and we by position."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from .conversion import library_of
from .faults import ColumnError, error_for

_CURES = {
    "indexes": "Pass pandas.DataFrame(x) to pair rows by index",
    "coordinates": "Pass xarray.Dataset(x) to pair rows by coordinate",
}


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
                cure = f"{_CURES[axis.noun]}, or each column's .values to pair them by position."
                faults.append((label, ColumnError(problem, cure, ValueError)))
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
    """Say whether two columns of one length would be paired otherwise by their labels."""
    if len(axis.rows) != len(other.rows) or axis.rows.equals(other.rows):
        return False
    # Unrelated axes may well differ, but not by holding the same labels in another order.
    return axis.name == other.name or set(axis.rows) == set(other.rows)
