"""A user's table with any covariates and target, checked and read under a policy for gaps."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import BoolArray, IntArray
from .._warnings import warn
from .._words import agreeing, name_columns
from .columns import advice_on_order, doubts_on_levels, number_levels, read_column
from .containers import (
    Column,
    ColumnError,
    RawTable,
    check_aligned,
    error_for,
    library_of,
    split_table,
)
from .options import find_columns
from .repair import Repair, refuse, with_repair
from .time_index import row_labels

#: Two rows have one rank pattern up to symmetry, so nothing can be tested.
MIN_ROWS = 3
# A table is probably transposed if it has no more rows than this, and at least as many columns and
# n² / 2: so few rows could not show which of so many pairs depend.
_SHORT_ROWS = 20
# With no more rows than this no subset can reach the 5% level, so such a table is refused outright.
_HOPELESS_ROWS = 4

_DROP_ROWS = "Pass nan_policy='omit' to drop those rows, or fill them in first."
_TRANSPOSE = (
    "Rows are observations and columns are variables: if the table is transposed, pass x.T "
    "(or np.column_stack of your variables)."
)


@dataclass(frozen=True)
class Table:
    """Columns of *keys*: numbers in the order of the user's values, or codes of nominal levels.

    A column that has no label is labelled by its position.
    """

    labels: tuple[Hashable, ...]
    columns: tuple[NDArray[Any], ...]  # of the values that are present
    present: BoolArray  # for each column, marks the rows of those values
    nominal: tuple[bool, ...]  # the keys are codes 0, 1, ... of levels that have no order
    levels: tuple[tuple[Hashable, ...], ...]  # the name of each code; empty if there is an order
    temporal: tuple[bool, ...]  # the values are dates or times of day
    n: int  # rows, gaps included
    gaps: str  # the ``nan_policy``; or "trim", if "omit" only cut the ends of a series
    n_dropped: int = 0  # rows left out for their gaps
    notes: tuple[str, ...] = ()

    def complete_rows(self) -> IntArray:
        """Return the rows in which every column has a value."""
        return np.flatnonzero(self.present.all(axis=0))

    def select(self, positions: Sequence[int]) -> Table:
        """Keep some columns."""
        names = "labels", "columns", "nominal", "levels", "temporal"
        fields: dict[str, Any] = {k: tuple(getattr(self, k)[j] for j in positions) for k in names}
        return dataclasses.replace(self, present=self.present[list(positions)], **fields)

    def numbered(self, *, in_time: bool = False) -> Table:
        """Number the nominal levels. If ``in_time``, their lot depends on the rows' order too."""
        if not any(self.levels):
            return self
        triples = zip(~self.present, self.columns, self.levels, strict=True)
        columns = [Column(missing, keys, levels=names) for missing, keys, names in triples]
        time = [Column(np.zeros(self.n, dtype=bool), np.arange(self.n))] if in_time else []
        _, keys, _, levels = zip(*number_levels(columns + time)[: len(columns)], strict=True)
        return dataclasses.replace(self, columns=keys, levels=levels)

    def at_rows(self, rows: IntArray) -> Table:
        """Take these rows, with gaps wherever ``rows`` is −1, and forget the levels not in them."""
        if np.array_equal(rows, np.arange(self.n)):
            return self
        columns, levels, present = [], [], self.present.take(rows, axis=1) & (rows >= 0)
        for j, (keys, names) in enumerate(zip(self.columns, self.levels, strict=True)):
            places = rows if len(keys) == self.n else np.cumsum(self.present[j])[rows] - 1
            taken = keys[places[present[j]]]
            codes, taken = np.unique(taken, return_inverse=True) if names else ((), taken)
            columns.append(taken)
            levels.append(tuple(names[code] for code in codes))
        return dataclasses.replace(
            self,
            columns=tuple(columns),
            present=present,
            levels=tuple(levels),
            n=len(rows),
            n_dropped=self.n_dropped + self.n - int(np.count_nonzero(rows >= 0)),
        )


def read_table(
    x: Any, *, cure: str = _DROP_ROWS, gaps: str = "raise", nominal: bool = False
) -> Table:
    """Read ``x``. Columns without an order are coded if ``nominal``, and otherwise refused.

    Rows with missing values are refused with the advice ``cure`` if ``gaps`` is "raise", dropped if
    it is "omit", and kept if it is "pairwise".
    """
    labels, raw, notes, _ = split_table(x)
    marks, keys, scales, levels = zip(*_read_columns(labels, raw, nominal), strict=True)
    check_gaps(labels, missing := np.array(marks), gaps, cure)
    table = Table(
        labels=tuple(labels),
        columns=keys,
        present=~missing,
        nominal=tuple(scale == "nominal" for scale in scales),
        levels=levels,
        temporal=tuple(scale == "time" for scale in scales),
        n=missing.shape[1],
        gaps=gaps,
    )
    table = (table.at_rows(table.complete_rows()) if gaps == "omit" else table).numbered()
    loss = _describe_loss(table)
    if table.n == 0:
        advice = loss or "Pass a table with a row for each observation."
        error = ValueError(f"x has no complete rows. {advice}")
        raise with_repair(error, Repair()) if loss else error
    notes += (loss, advice_on_order(labels, table.levels), *doubts_on_levels(labels, table.levels))
    return dataclasses.replace(table, notes=tuple(filter(None, notes)))


def check_testable(table: Table, min_columns: int) -> None:
    """Refuse a table that has too few rows or columns, or a column with nothing to test."""
    n, d, loss = table.n, len(table.columns), _describe_loss(table)
    wide = not loss and n <= _SHORT_ROWS and d >= max(_SHORT_ROWS, n * n / 2)
    if n < MIN_ROWS or (n <= _HOPELESS_ROWS and wide):
        after = f" after dropping {table.n_dropped} with missing values" if table.n_dropped else ""
        cure = loss or (_TRANSPOSE if d > n and not after else f"Pass at least {MIN_ROWS} rows.")
        error = ValueError(f"x has {n} row(s){after} and {d} column(s): too few rows. {cure}")
        raise with_repair(error, Repair()) if after else error
    if d < min_columns:
        problem = f"x has {d} column, and independence needs at least {min_columns} columns."
        cure = "To test one series against its own past, use serial_independence_test."
        raise ValueError(" ".join([problem, cure, *table.notes]))
    if wide:
        warn(f"x has only {n} rows but {d} columns. {_TRANSPOSE}", UserWarning)
    # No rearrangement of its rows would change such a column. Dropped rows may be the cause.
    faults, after = [], " once incomplete rows are dropped" if table.n_dropped else ""
    for label, keys, nominal in zip(table.labels, table.columns, table.nominal, strict=True):
        if len(keys) < MIN_ROWS:
            problem = f"has only {len(keys)} value(s) that are not missing"
            cure = f"Drop a column with fewer than {MIN_ROWS}."
        elif keys.min() == keys.max():
            problem = f"is constant{after}, so it has no ranks to test"
            cure = "Drop constant columns."
        elif nominal and keys.max() == len(keys) - 1:
            problem = f"has a different category in every row{after}, so it has nothing to test"
            cure = "Drop the column, merge its categories, or give them an order."
        else:
            continue
        faults.append((label, ColumnError(problem, f"{cure} {loss}".rstrip(), ValueError)))
    refuse(faults)


def _read_columns(labels: Sequence[Hashable], raw: Sequence[Any], nominal: bool) -> list[Column]:
    """Read columns of one length, or name all those that cannot be read."""
    if not raw:
        raise ValueError("x has no columns. Pass a table with a column for each variable.")
    columns, faults = [], []
    for label, values in zip(labels, raw, strict=True):
        try:
            columns.append(read_column(values, nominal))
        except ColumnError as fault:
            faults.append((label, fault))
    refuse(faults)
    lengths = [len(column.missing) for column in columns]
    for label, n in zip(labels, lengths, strict=True):
        if n != lengths[0]:
            problem = f"has length {n} but column {labels[0]!r} has length {lengths[0]}"
            cure = "Every column needs one value for each row."
            faults.append((label, ColumnError(problem, cure, ValueError)))
    if faults:  # nothing says which length is right, so dropping a column is no cure
        raise error_for(faults)
    return columns


def _describe_loss(table: Table) -> str:
    """Return a note if over half the rows were dropped for their gaps, and otherwise ""."""
    if table.n_dropped <= table.n:
        return ""
    share = f"{table.n_dropped} of the {table.n + table.n_dropped} rows"
    if table.gaps == "trim":
        return f"Gaps at the start and the end took {share}. Drop the columns that cover few rows."
    return (
        f"nan_policy='omit' dropped over half the rows: {share} have a gap in some column. "
        "With nan_policy='pairwise', independence_test keeps them, and tests each subset on the "
        "rows complete for it."
    )


def check_gaps(labels: Sequence[Hashable], missing: BoolArray, policy: str, cure: str) -> None:
    """Refuse any gap with ``cure`` if ``policy`` is "raise", and otherwise an empty column."""
    gapped = [(label, rows) for label, rows in zip(labels, missing, strict=True) if rows.any()]
    if gapped and policy == "raise":
        problem = "has {} missing value(s) (NaN, NA, blank or masked), the first at row position {}"
        problems = ((label, problem.format(rows.sum(), rows.argmax())) for label, rows in gapped)
        error = error_for([(label, ColumnError(why, cure, ValueError)) for label, why in problems])
        raise with_repair(error, Repair(incomplete_share=float(missing.any(axis=0).mean())))
    if empty := tuple(label for label, rows in gapped if rows.all()):
        problem = f"{name_columns(empty, 'has', 'have')} only missing values."
        error = ValueError(f"{problem} Drop {agreeing(len(empty), 'it', 'them')}.")
        raise with_repair(error, Repair(empty))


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
    raw = _with_named_labels(x, given)
    if given is None and target is None:
        table = read_table(raw, **options)
        return Given(table, table.select([]), raw.labels, [], [])
    width = len(raw.labels)
    raw, of_target = _locate(raw, width, target, "target")
    for label in set(raw.labels[width:]).intersection(raw.labels[:width]):
        raise ValueError(
            f"The target is called {label!r}, and so is a column of x. If they are the same, "
            f"pass target={label!r}; otherwise rename one."
        )
    joint, covariates = _locate(raw, width, given, "given")
    positions = [j for j in covariates if j < width]
    if target is not None and (not of_target or set(of_target) & set(positions)):
        raise ValueError("target must name at least one column, and none that is in given.")
    tested = [j for j in range(width) if j not in positions and j not in of_target] + of_target
    columns = [_as_labels(c) if j in covariates else c for j, c in enumerate(joint.columns)]
    whole = read_table(joint._replace(columns=columns), **options)
    table = whole.select(tested)
    # The advice to order a nominal column's levels is for the tested columns only.
    for_all, for_tested = (advice_on_order(t.labels, t.levels) for t in (whole, table))
    notes = filter(None, [for_tested, *(note for note in whole.notes if note != for_all)])
    table = dataclasses.replace(table, notes=tuple(notes))
    passed = [joint.columns[j] for j in covariates]
    return Given(table, whole.select(covariates), raw.labels, positions, passed, of_target)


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


def _locate(x: RawTable, width: int, given: Any, option: str) -> tuple[RawTable, list[int]]:
    """Return ``x`` with any values that an ``option`` holds, and the positions of its columns.

    Labels refer to the first ``width`` columns, which are the caller's table.
    """
    n = len(x.columns[0]) if width and hasattr(x.columns[0], "__len__") else None
    if _holds_values(given, n):
        joint = _with_values(x, given, n, option)
        return joint, list(range(len(x.labels), len(joint.labels)))
    as_values = f" A list names columns of x; to pass values, use np.asarray({option})."
    hint = as_values if isinstance(given, list | tuple | range) and len(given) == n else ""
    try:
        positions = [] if given is None else find_columns(given, x.labels[:width], option)
    except ValueError as error:
        raise ValueError(f"{error}{hint}") from None
    if len(set(positions)) < len(positions):
        twice = next(x.labels[j] for j in positions if positions.count(j) > 1)
        raise ValueError(f"{option} names column {twice!r} twice.{hint or ' Name it once.'}")
    if positions and len(positions) == width:
        raise ValueError(f"{option} names every column of x, which leaves none to test.{hint}")
    return x, positions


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
    except ColumnError as fault:
        if fault.in_text != "numbers":
            return column  # `read_table` reports it, with the faults of the other columns
        items = np.asarray(column, dtype=object).tolist()
        return [f'"{item}"' if isinstance(item, str) and item.strip() else item for item in items]
    return column
