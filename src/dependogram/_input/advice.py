"""Notes on columns that give right arithmetic on the wrong thing.

Every test asks for them, so they look at a sample of the rows, and at many columns at once.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from .._types import BoolArray, FloatArray, IntArray
from .faults import name_columns
from .rounding import find_split_ties
from .table import Table

# Enough to meet, some ten times, a fault that touches one row in a hundred.
_SAMPLE_ROWS = 1024
# The samples of this many columns fill 1 MB.
_BATCH_COLUMNS = 128
# Ten different values fall in order by chance less than once in a million times.
_FEWEST_STEPS = 9
# Decimal years, such as 1990.08 and 1990.17, are evenly spaced only to this ratio.
_EVEN_STEPS = 1.15
# What pandas, and polars or Arrow, call the index that `to_csv` writes without a heading.
_CSV_INDEXES = ("Unnamed: 0", "")


def advise(table: Table, *, in_time_order: bool) -> list[str]:
    """Return a note for each kind of doubtful column. A series' rows are ``in_time_order``."""
    numeric = [j for j in range(len(table.labels)) if not (table.nominal[j] or table.temporal[j])]
    on_rows = _on_time if in_time_order else _on_saved_index
    return _on_split_ties(table, numeric) + on_rows(table, numeric)


def _on_split_ties(table: Table, numeric: Sequence[int]) -> list[str]:
    floats = [j for j in numeric if table.columns[j].dtype.kind == "f"]
    ties = {
        batch[row]: tie
        for batch, _, samples in _sample(table, floats)
        for row, tie in find_split_ties(samples).items()
    }
    if not ties:
        return []
    labels = [table.labels[j] for j in sorted(ties)]
    low, high, decimals = ties[min(ties)]
    where = f" for column {labels[0]!r}" * (len(ties) > 1)
    return [
        f"{name_columns(labels, 'has', 'have')} values that differ only by rounding noise, such as "
        f"{low!r} and {high!r}. They were ranked as different, and the noise can show a "
        f"dependence that the data lack. Round first, as with .round({decimals}){where}."
    ]


def _on_time(table: Table, numeric: Sequence[int]) -> list[str]:
    findings = []
    if dates := list(itertools.compress(table.labels, table.temporal)):
        findings.append(f"{name_columns(dates, 'holds', 'hold')} dates or times")
    if counters := _find_counters(table, numeric):
        subject = name_columns(counters, "runs", "run")
        findings.append(f"{subject} one way only, like a row counter or a time stamp")
    return [
        f"{finding}. Such a column depends on its own past, which alone can reject independence. "
        "Leave it out of the series or make it the index; if it is a variable, test its changes."
        for finding in findings
    ]


def _on_saved_index(table: Table, numeric: Sequence[int]) -> list[str]:
    unnamed = [
        j for j in numeric if isinstance(label := table.labels[j], str) and label in _CSV_INDEXES
    ]
    return [
        f"Column {label!r} looks like the row numbers of a saved frame, and was tested as a "
        "variable. Drop it, or read the file with index_col=0."
        for label in _find_counters(table, unnamed)
    ]


def _sample(
    table: Table, positions: Sequence[int]
) -> Iterator[tuple[list[int], IntArray, FloatArray]]:
    """Yield columns of one length in batches: their positions, the rows drawn, and the values."""
    by_length: dict[int, list[int]] = {}
    for j in positions:
        by_length.setdefault(len(table.columns[j]), []).append(j)
    for n, group in by_length.items():
        rows = _spread_rows(n)
        chosen = rows if n > _SAMPLE_ROWS else slice(None)
        for start in range(0, len(group), _BATCH_COLUMNS):
            batch = group[start : start + _BATCH_COLUMNS]
            with np.errstate(all="ignore"):  # a long double may not fit
                samples = np.array([table.columns[j][chosen] for j in batch], dtype=np.float64)
            yield batch, rows, samples


@functools.lru_cache
def _spread_rows(n: int) -> IntArray:
    """Choose rows, in order, by the golden ratio: a fixed stride could follow a season."""
    if n <= _SAMPLE_ROWS:
        return np.arange(n)
    fractions = np.arange(_SAMPLE_ROWS) * (math.sqrt(5) - 1) / 2 % 1
    return np.unique((fractions * n).astype(np.intp))


def _find_counters(table: Table, positions: Sequence[int]) -> list[Hashable]:
    found = [
        batch[row]
        for batch, rows, samples in _sample(table, positions)
        for row in np.flatnonzero(_counts_rows(rows, samples))
    ]
    return [table.labels[j] for j in sorted(found)]


def _counts_rows(rows: IntArray, samples: FloatArray) -> BoolArray:
    """Tell samples that never turn back, and move in whole numbers or at an even pace."""
    rises = (samples[:, 1:] > samples[:, :-1]).sum(axis=1)
    falls = (samples[:, 1:] < samples[:, :-1]).sum(axis=1)
    one_way: BoolArray = (rises * falls == 0) & (rises + falls >= _FEWEST_STEPS)
    for row in np.flatnonzero(one_way):
        values = samples[row]
        with np.errstate(all="ignore"):
            pace = np.abs(np.diff(values)) / np.diff(rows)
            one_way[row] = (values == values.round()).all() or pace.max() < _EVEN_STEPS * pace.min()
    return one_way
