"""A user's table, checked and split into columns that NumPy can sort, under a policy for gaps."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import BoolArray, IntArray
from .._warnings import warn
from .._words import agreeing, name_columns
from .columns import Column, read_column
from .containers import split_table
from .faults import ColumnError, Repair, error_for, refuse, with_repair
from .levels import advice_on_order, doubts_on_levels, number_levels
from .libraries import Scale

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
    present: tuple[BoolArray | None, ...]  # the rows of those values; None if it is every row
    nominal: tuple[bool, ...]  # the keys are codes 0, 1, ... of levels that have no order
    levels: tuple[tuple[Hashable, ...], ...]  # the name of each code; empty if there is an order
    temporal: tuple[bool, ...]  # the values are dates or times of day
    n: int  # rows, gaps included
    gaps: str  # the ``nan_policy``; or "trim", if "omit" only cut the ends of a series
    n_dropped: int = 0  # rows left out for their gaps
    notes: tuple[str, ...] = ()

    def has_value(self) -> list[BoolArray]:
        """Mark the rows in which each column has a value."""
        return [np.ones(self.n, dtype=bool) if mask is None else mask for mask in self.present]

    def select(self, positions: Sequence[int]) -> Table:
        """Keep some columns."""
        names = "labels", "columns", "present", "nominal", "levels", "temporal"
        fields: dict[str, Any] = {k: tuple(getattr(self, k)[j] for j in positions) for k in names}
        return dataclasses.replace(self, **fields)

    def numbered(self, *, in_time: bool = False) -> Table:
        """Number the nominal levels. If ``in_time``, their lot depends on the rows' order too."""
        if not any(self.levels):
            return self
        triples = zip(self.columns, self.has_value(), self.levels, strict=True)
        columns = [Column(keys, ~mask, levels=names) for keys, mask, names in triples]
        time = [Column(np.arange(self.n), np.zeros(self.n, dtype=bool))] if in_time else []
        columns = number_levels(columns + time)[: len(columns)]
        keys, levels = zip(*((column.keys, column.levels) for column in columns), strict=True)
        return dataclasses.replace(self, columns=keys, levels=levels)

    def at_rows(self, rows: IntArray) -> Table:
        """Take these rows, with gaps wherever ``rows`` is −1, and forget the levels not in them."""
        if np.array_equal(rows, np.arange(self.n)):
            return self
        columns, present, levels, is_row = [], [], [], rows >= 0
        for keys, mask, names in zip(self.columns, self.present, self.levels, strict=True):
            has_value = is_row if mask is None else is_row & mask[rows]
            places = rows if mask is None else np.cumsum(mask)[rows] - 1
            taken = keys[places[has_value]]
            codes, taken = np.unique(taken, return_inverse=True) if names else ((), taken)
            columns.append(taken)
            present.append(None if has_value.all() else has_value)
            levels.append(tuple(names[code] for code in codes))
        return dataclasses.replace(
            self,
            columns=tuple(columns),
            present=tuple(present),
            levels=tuple(levels),
            n=len(rows),
            n_dropped=self.n_dropped + self.n - int(is_row.sum()),
        )


def read_table(
    x: Any, *, cure: str = _DROP_ROWS, gaps: str = "raise", nominal: bool = False
) -> Table:
    """Read ``x``. Columns without an order are coded if ``nominal``, and otherwise refused.

    Rows with missing values are refused with the advice ``cure`` if ``gaps`` is "raise", dropped if
    it is "omit", and kept if it is "pairwise".
    """
    labels, raw, notes = split_table(x)
    columns = _read_columns(labels, raw, nominal)
    dropped = rows_to_drop(labels, [column.missing for column in columns], gaps, cure)
    table = Table(
        labels=tuple(labels),
        columns=tuple(column.keys for column in columns),
        present=tuple(~column.missing if column.missing.any() else None for column in columns),
        nominal=tuple(column.scale is Scale.NOMINAL for column in columns),
        levels=tuple(column.levels for column in columns),
        temporal=tuple(column.scale is Scale.TIME for column in columns),
        n=len(dropped),
        gaps=gaps,
    )
    table = table.at_rows(np.flatnonzero(~dropped)).numbered()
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
    after = " once incomplete rows are dropped" if table.n_dropped else ""
    faults = (
        (label, _why_untestable(keys, nominal, after, loss))
        for label, keys, nominal in zip(table.labels, table.columns, table.nominal, strict=True)
    )
    refuse([(label, fault) for label, fault in faults if fault])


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


def _why_untestable(keys: NDArray[Any], nominal: bool, after: str, loss: str) -> ColumnError | None:
    """Return the fault of a column that no rearrangement of its rows would change, if it is one.

    ``after`` and ``loss`` say that rows were dropped, since that may be the cause.
    """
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
        return None
    return ColumnError(problem, f"{cure} {loss}".rstrip(), ValueError)


def rows_to_drop(
    labels: Sequence[Hashable], missing: Sequence[BoolArray], policy: str, cure: str
) -> BoolArray:
    """Mark the rows that ``policy`` drops: the incomplete ones under "omit", and otherwise none.

    Under "raise" a gap is an error that ends with ``cure``. So is an empty column under the others.
    """
    gapped = [(label, rows) for label, rows in zip(labels, missing, strict=True) if rows.any()]
    if not gapped:
        return np.zeros_like(missing[0])
    incomplete: BoolArray = np.any([rows for _, rows in gapped], axis=0)
    if policy == "raise":
        error = error_for([(label, _has_gaps(rows, cure)) for label, rows in gapped])
        raise with_repair(error, Repair(incomplete_share=float(incomplete.mean())))
    if empty := tuple(label for label, rows in gapped if rows.all()):
        problem = f"{name_columns(empty, 'has', 'have')} only missing values."
        error = ValueError(f"{problem} Drop {agreeing(len(empty), 'it', 'them')}.")
        raise with_repair(error, Repair(empty))
    return incomplete if policy == "omit" else np.zeros_like(incomplete)


def _has_gaps(rows: BoolArray, cure: str) -> ColumnError:
    """Describe a column's gaps, with the place of the first so that its owner can look at it."""
    return ColumnError(
        f"has {rows.sum()} missing value(s) (NaN, NA, blank or masked), the first at row "
        f"position {rows.argmax()}",
        cure,
        ValueError,
    )
