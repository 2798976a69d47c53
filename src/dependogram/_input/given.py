"""The ``given`` option: labels of ``x``, or the covariates themselves."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._types import BoolArray
from .columns import read_column
from .containers import RawTable, check_aligned, split_table
from .conversion import library_of
from .faults import ColumnError
from .groups import find_columns
from .levels import describe_levels
from .table import Table, read_table

_AS_VALUES = "A list names columns of x; to pass a covariate's values, use np.asarray(given)."


class Given(NamedTuple):
    """The tested columns and the covariates, row for row."""

    tested: Table
    covariates: Table
    labels: Sequence[Hashable]  # of all the columns of x, to which ``groups`` refers
    positions: list[int]  # of the covariates that are columns of x


def read_given(x: Any, given: Any, **options: Any) -> Given:
    """Read ``x`` and its covariates together, so that one policy for gaps applies to both.

    The ``options`` are those of `read_table`. An empty ``given`` gives a table of no covariates.
    """
    raw = split_table(x)
    width, positions = len(raw.labels), []
    n = len(raw.columns[0]) if width and hasattr(raw.columns[0], "__len__") else None
    if _holds_values(given, n):
        extra = _split_covariates(given, raw, n)
        joint = RawTable([*raw.labels, *extra.labels], [*raw.columns, *extra.columns], raw.notes)
    else:
        joint, positions = raw, _find_covariates(given, raw.labels, n)
    tested = [j for j in range(width) if j not in positions]
    covariates = positions + list(range(width, len(joint.labels)))
    columns = [_as_labels(own) if j in covariates else own for j, own in enumerate(joint.columns)]
    table = read_table(joint._replace(columns=columns), **options)
    own = _columns(table, tested)
    # The advice to order a nominal column's levels is for the tested columns only.
    of_all, of_own = _advice_on_order(table), _advice_on_order(own)
    notes = [*of_own, *(note for note in table.notes if note not in of_all)]
    own = dataclasses.replace(own, notes=tuple(notes))
    return Given(own, _columns(table, covariates), raw.labels, positions)


def _as_labels(column: Any) -> Any:
    """Put a covariate's numbers in quotes if they are text, as subjects' numbers often are.

    A tested column like that is refused, since it would lose its order. Strata need none.
    """
    try:
        read_column(column, nominal=True)
    except ColumnError as fault:
        if "numbers as text" in fault.problem:
            items = np.asarray(column, dtype=object).tolist()
            return [f'"{own}"' if isinstance(own, str) and own.strip() else own for own in items]
    return column


def _advice_on_order(table: Table) -> list[str]:
    """Return the note that lists a table's nominal columns, if it has any."""
    named = zip(table.labels, table.levels, strict=True)
    return describe_levels([(label, levels) for label, levels in named if levels])[:1]


def without_gaps_in_covariates(given: Given) -> Given:
    """Drop the rows that lack a covariate, since no subset can be tested on them."""
    masks = [mask for mask in given.covariates.present if mask is not None]
    if not masks:
        return given
    kept = np.logical_and.reduce(masks)
    if not kept.any():
        raise ValueError("No row has all the covariates. Leave out the one with the most gaps.")
    tested, covariates = _rows(given.tested, kept), _rows(given.covariates, kept)
    return given._replace(tested=tested, covariates=covariates)


def _holds_values(given: Any, n: int | None) -> bool:
    """Tell covariates from labels. A pandas index can be either, and its length decides."""
    if isinstance(given, list | tuple):
        return bool(given) and all(getattr(item, "ndim", 0) or _is_series(item) for item in given)
    if library_of(given) == "pandas" and not hasattr(given, "iloc") and hasattr(given, "nlevels"):
        return len(given) == n
    if isinstance(given, np.ndarray) and given.ndim == 1 and len(given) != n:
        return given.dtype.kind not in "OUS" and len(given) > 0
    return isinstance(given, Mapping) or _is_series(given) or bool(getattr(given, "shape", ()))


def _is_series(item: Any) -> bool:
    """Say whether it is a column or a table of polars or Arrow, which have no ``ndim``."""
    return library_of(item) in ("polars", "pyarrow") and hasattr(item, "__len__")


def _find_covariates(given: Any, labels: Sequence[Hashable], n: int | None) -> list[int]:
    """Return the positions of the columns that ``given`` names."""
    hint = f" {_AS_VALUES}" * (isinstance(given, list | tuple | range) and len(given) == n)
    try:
        positions = find_columns(given, labels, "given")
    except ValueError as error:
        raise ValueError(f"{error}{hint}") from None
    if len(set(positions)) < len(positions):
        twice = next(labels[j] for j in positions if positions.count(j) > 1)
        raise ValueError(f"given names column {twice!r} twice.{hint or ' Name it once.'}")
    if positions and len(labels) - len(positions) < 1:
        raise ValueError(f"given names every column of x, which leaves none to test.{hint}")
    return positions


def _split_covariates(given: Any, x: RawTable, n: int | None) -> RawTable:
    """Split the covariates into labelled columns, and check that they line up with ``x``."""
    if hasattr(given, "nlevels") and not hasattr(given, "iloc"):
        given = given.to_frame(index=False).to_dict("series")
        given = {label: column.array for label, column in given.items()}
    try:
        tables = [
            split_table(one) for one in (given if isinstance(given, list | tuple) else [given])
        ]
    except (TypeError, ValueError) as error:
        raise type(error)(f"given cannot be read as a table, as x is: {error}") from None
    columns = [column for table in tables for column in table.columns]
    labels: list[Hashable] = [
        label
        if isinstance(label, str) and label
        else f"given[{j}]"
        if len(columns) > 1
        else "given"
        for j, label in enumerate(label for table in tables for label in table.labels)
    ]
    for label, column in zip(labels, columns, strict=True):
        if n is not None and hasattr(column, "__len__") and len(column) != n:
            raise ValueError(
                f"The covariate {label!r} has {len(column):,} rows, and x has {n:,}. given needs a "
                "row for each row of x, or else a list of labels of x."
            )
    try:
        check_aligned([*x.labels[:1], *labels], [*x.columns[:1], *columns])
    except ValueError:
        raise ValueError(
            "given and x label their rows differently, so it is not clear which go together. Put "
            "the covariates in x and name them, or pass given.values to pair rows by position."
        ) from None
    return RawTable(labels, columns)


def _columns(table: Table, positions: Sequence[int]) -> Table:
    """Keep some columns of a table."""
    fields: dict[str, Any] = {
        name: tuple(getattr(table, name)[j] for j in positions)
        for name in ("labels", "columns", "present", "nominal", "levels", "temporal")
    }
    return dataclasses.replace(table, **fields)


def _rows(table: Table, kept: BoolArray) -> Table:
    """Keep some rows of a table, and forget the levels that they do not hold."""
    columns, present, levels = [], [], []
    for keys, mask, names in zip(table.columns, table.present, table.levels, strict=True):
        own = keys[kept if mask is None else kept[mask]]
        used, codes = np.unique(own, return_inverse=True) if names else (np.arange(0), own)
        columns.append(codes)
        present.append(None if mask is None or mask[kept].all() else mask[kept])
        levels.append(tuple(names[code] for code in used.tolist()))
    n = int(kept.sum())
    return dataclasses.replace(
        table,
        columns=tuple(columns),
        present=tuple(present),
        levels=tuple(levels),
        n=n,
        n_dropped=table.n_dropped + table.n - n,
    )
