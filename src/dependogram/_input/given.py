"""The ``given`` option: labels of ``x``, or the covariates themselves."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .columns import read_column
from .containers import RawTable, check_aligned, split_table
from .faults import ColumnError, TextNumbersError
from .levels import advice_on_order
from .libraries import library_of
from .options import find_columns
from .table import Table, read_table
from .time_index import row_labels


class Given(NamedTuple):
    """The tested columns and the covariates, row for row."""

    tested: Table
    covariates: Table
    labels: Sequence[Hashable]  # of all the columns of x, to which ``groups`` refers
    positions: list[int]  # of the covariates that are columns of x
    passed: Sequence[Any]  # each covariate, still in its container
    target: Sequence[int] = ()  # the positions of the target's columns, which are tested last


def read_given(x: Any, given: Any, target: Any = None, **options: Any) -> Given:
    """Read ``x`` and its covariates together, so that one policy for gaps applies to both.

    The ``options`` are those of `read_table`. A ``given`` that is None or empty has no columns.
    """
    raw, of_target = _with_named_labels(x, given), []
    if given is None and target is None:
        table = read_table(raw, **options)
        return Given(table, table.select([]), raw.labels, [], [])
    width, positions = len(raw.labels), []
    n = len(raw.columns[0]) if width and hasattr(raw.columns[0], "__len__") else None
    if _holds_values(target, n):
        raw = _with_values(raw, target, n, "target")
        for label in set(raw.labels[width:]).intersection(raw.labels[:width]):
            raise ValueError(
                f"The target is called {label!r}, and so is a column of x. If they are the same, "
                f"pass target={label!r}; otherwise rename one."
            )
        of_target = list(range(width, len(raw.labels)))
    elif target is not None:
        of_target = _find_named(target, raw.labels, n, "target")
    joint = raw
    if _holds_values(given, n):
        joint = _with_values(raw, given, n, "given")
    elif given is not None:
        positions = _find_named(given, raw.labels[:width], n, "given")
    if target is not None and (not of_target or set(of_target) & set(positions)):
        raise ValueError("target must name at least one column, and none that is in given.")
    tested = [j for j in range(width) if j not in positions and j not in of_target] + of_target
    covariates = positions + list(range(len(raw.labels), len(joint.labels)))
    columns = [_as_labels(c) if j in covariates else c for j, c in enumerate(joint.columns)]
    whole = read_table(joint._replace(columns=columns), **options)
    table = whole.select(tested)
    # The advice to order a nominal column's levels is for the tested columns only.
    for_all, for_tested = (advice_on_order(t.labels, t.levels) for t in (whole, table))
    notes = filter(None, [for_tested, *(note for note in whole.notes if note != for_all)])
    table = dataclasses.replace(table, notes=tuple(notes))
    passed = [joint.columns[j] for j in covariates]
    return Given(table, whole.select(covariates), raw.labels, positions, passed, of_target)


def without_gaps_in_covariates(given: Given) -> Given:
    """Drop the rows that lack a covariate, since no subset can be tested on them."""
    if all(mask is None for mask in given.covariates.present):
        return given
    rows = np.flatnonzero(np.all(given.covariates.has_value(), axis=0))
    if not len(rows):
        raise ValueError("No row has all the covariates. Leave out the one with the most gaps.")
    return given._replace(
        tested=given.tested.at_rows(rows), covariates=given.covariates.at_rows(rows)
    )


def _with_named_labels(x: Any, given: Any) -> RawTable:
    """Add to the columns of ``x`` the levels of its index, or its coordinates, that are named."""
    raw, names = split_table(x), given if isinstance(given, list | tuple) else [given]
    if not (absent := [name for name in names if isinstance(name, str) and name not in raw.labels]):
        return raw
    levels = {label.name: label.values for label in row_labels(x)}
    added = [name for name in absent if name in levels]
    return RawTable([*raw.labels, *added], [*raw.columns, *map(levels.get, added)], raw.notes)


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


def _find_named(given: Any, labels: Sequence[Hashable], n: int | None, option: str) -> list[int]:
    """Return the positions of the columns that an ``option`` names."""
    as_values = f" A list names columns of x; to pass values, use np.asarray({option})."
    hint = as_values if isinstance(given, list | tuple | range) and len(given) == n else ""
    try:
        positions = find_columns(given, labels, option)
    except ValueError as error:
        raise ValueError(f"{error}{hint}") from None
    if len(set(positions)) < len(positions):
        twice = next(labels[j] for j in positions if positions.count(j) > 1)
        raise ValueError(f"{option} names column {twice!r} twice.{hint or ' Name it once.'}")
    if positions and len(positions) == len(labels):
        raise ValueError(f"{option} names every column of x, which leaves none to test.{hint}")
    return positions


def _with_values(x: RawTable, given: Any, n: int | None, option: str) -> RawTable:
    """Add an option's values to ``x`` as labelled columns, if they line up with it."""
    if hasattr(given, "nlevels") and not hasattr(given, "iloc"):
        given = {label: column.array for label, column in given.to_frame(index=False).items()}
    try:
        tables = list(map(split_table, given if isinstance(given, list | tuple) else [given]))
    except (TypeError, ValueError) as error:
        raise type(error)(f"{option} cannot be read as a table, as x is: {error}") from None
    columns = [column for table in tables for column in table.columns]
    unnamed = option + "[{}]" if len(columns) > 1 else option
    labels: list[Hashable] = [
        label if isinstance(label, str) and label else unnamed.format(j)
        for j, label in enumerate(label for table in tables for label in table.labels)
    ]
    try:
        check_aligned([*x.labels, *labels], [*x.columns, *columns])
    except ValueError:
        is_as_long = all(len(column) == n for column in columns)
        by_position = f", or pass {option}.values to pair rows by position" if is_as_long else ""
        raise ValueError(
            f"{option} and x label their rows differently, so it is not clear which go together. "
            f"Put those columns in x and name them{by_position}."
        ) from None
    for label, column in zip(labels, columns, strict=True):
        if n is not None and hasattr(column, "__len__") and len(column) != n:
            raise ValueError(
                f"{label!r} has {len(column):,} rows, and x has {n:,}. {option} needs a "
                "row for each row of x, or else a list of labels of x."
            )
    return RawTable([*x.labels, *labels], [*x.columns, *columns], x.notes)


def _as_labels(column: Any) -> Any:
    """Put a covariate's numbers in quotes if they are text, as subjects' numbers often are.

    A tested column like that is refused, since it would lose its order. Strata need none.
    """
    try:
        read_column(column, nominal=True)
    except TextNumbersError:
        items = np.asarray(column, dtype=object).tolist()
        return [f'"{item}"' if isinstance(item, str) and item.strip() else item for item in items]
    except ColumnError:
        pass  # `read_table` reports it, with the faults of the other columns
    return column
