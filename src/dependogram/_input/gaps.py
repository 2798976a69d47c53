"""The policies for missing values: which rows each one drops, and what it refuses."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from .._types import BoolArray
from .faults import ColumnError, name_columns, refuse


def rows_to_drop(
    labels: Sequence[Hashable], missing: Sequence[BoolArray], policy: str, cure: str
) -> BoolArray:
    """Return the rows that ``policy`` drops. Gaps that it cannot handle are refused."""
    drop = _DROPS[policy]
    gapped = [(label, rows) for label, rows in zip(labels, missing, strict=True) if rows.any()]
    empty = [label for label, rows in gapped if rows.all()]
    if empty and policy != "raise":
        raise ValueError(
            f"{name_columns(empty, 'has', 'have')} only missing values. "
            f"Drop {'it' if len(empty) == 1 else 'them'}."
        )
    incomplete = np.zeros_like(missing[0])
    for _, rows in gapped:
        incomplete |= rows
    dropped = drop(incomplete) if gapped else incomplete
    if policy != "pairwise":
        left = ((label, rows & ~dropped) for label, rows in gapped)
        refuse([(label, _has_gaps(rows, cure)) for label, rows in left if rows.any()])
    return dropped


def _ends(incomplete: BoolArray) -> BoolArray:
    """Return the runs of incomplete rows at the start and at the end."""
    leading: BoolArray = np.logical_and.accumulate(incomplete)
    trailing: BoolArray = np.logical_and.accumulate(incomplete[::-1])[::-1]
    return leading | trailing


_DROPS: dict[str, Callable[[BoolArray], BoolArray]] = {
    "raise": np.zeros_like,
    "omit": lambda incomplete: incomplete,
    "pairwise": np.zeros_like,
    "trim": _ends,
}


def _has_gaps(rows: BoolArray, cure: str) -> ColumnError:
    return ColumnError(
        f"has {rows.sum()} missing value(s) (NaN, NA, blank or masked), the first at row "
        f"position {rows.argmax()}",
        cure,
        ValueError,
    )
