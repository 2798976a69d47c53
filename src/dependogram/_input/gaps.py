"""The policies for missing values: which rows each one drops, and what it refuses."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from .._types import BoolArray
from .faults import ColumnError, Repair, error_for, name_columns, with_repair


def rows_to_drop(
    labels: Sequence[Hashable], missing: Sequence[BoolArray], policy: str, cure: str
) -> BoolArray:
    """Mark the rows that ``policy`` drops: the incomplete ones under "omit", and otherwise none.

    Under "raise" a gap is an error that ends with ``cure``. So is an empty column under the others.
    """
    gapped = [(label, rows) for label, rows in zip(labels, missing, strict=True) if rows.any()]
    incomplete = np.zeros_like(missing[0])
    for _, rows in gapped:
        incomplete |= rows
    if gapped and policy == "raise":
        error = error_for([(label, _has_gaps(rows, cure)) for label, rows in gapped])
        raise with_repair(error, Repair(incomplete_share=float(incomplete.mean())))
    if empty := tuple(label for label, rows in gapped if rows.all()):
        problem = f"{name_columns(empty, 'has', 'have')} only missing values."
        error = ValueError(f"{problem} Drop {'it' if len(empty) == 1 else 'them'}.")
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
