"""Notes on columns that give a valid test of something other than what was meant.

Every test asks for them, so they look at a sample of the rows, and at many columns at once.

Columns that count the rows, as row numbers and time stamps do.

Columns of a group that run against the others, as reverse-coded items of a questionnaire do.

A group's Cramér–von Mises kernel compares the events "every column is below its threshold". If some
columns rise as the others fall, those events are rare, and the statistic sees little of what the
columns have in common.

Columns that recode another: a second name for its levels, a change of units, a coarser scale.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._input.table import Table
from .._kernels.base import Kernel
from .._kernels.cramer_von_mises import CramerVonMises
from .._linalg import eigenpairs, product
from .._types import BoolArray, FloatArray, IntArray
from .._words import join_words, name_columns
from .split_ties import find_split_ties

# A sample of this many rows meets, some ten times, a fault that touches one row in a hundred.
_SAMPLE_ROWS = 1024
# The samples of this many columns fill 1 MB.
_BATCH_COLUMNS = 128
# What pandas, polars, Arrow and R call the row numbers that were saved with a frame.
_ROW_NUMBERS = ("Unnamed: 0", "", "index", "level_0", "rownames", "rowname", "row.names", "...1")
# Beside series, columns with these labels hold the calendar.
_CALENDAR_FIELDS = ("year", "quarter", "month", "week", "weekday", "day", "hour", "minute")
# Ten different values fall in order by chance less than once in a million times.
_FEWEST_STEPS = 9
# Decimal years, such as 1990.08 and 1990.17, are evenly spaced only to within this ratio.
_EVEN_STEPS = 1.15
# This many rows give a correlation to about 0.02.
_ENOUGH_ROWS = 2000
# The chance that each of the two tests below is passed by columns that are not opposed.
_FALSE_ALARM = 0.005
# Reversing a column whose correlation with the others is weaker than this gains little power.
_HARMLESS = 0.2
# Nearly every pair that is no recoding shows it in this many rows, which spares sorting the rest.
_FIRST_LOOK = 256


def on_values(table: Table, *, in_time_order: bool) -> list[str]:
    """Return a note for each kind of doubtful column. A series' rows are ``in_time_order``."""
    numeric = _numeric(table)
    on_rows = _on_time(table) if in_time_order else _on_row_numbers(table, numeric)
    return _on_matrix(table) + _on_split_ties(table, numeric) + on_rows


def time_columns(table: Table) -> dict[tuple[str, str], list[Hashable]]:
    """Label the columns of a series that hold its time, by what shows it (singular and plural)."""
    numeric = _numeric(table)
    counters = _counters(table, numeric)
    fields = [
        label
        for j, label in enumerate(table.labels)
        if str(label).lower() in _CALENDAR_FIELDS and j in numeric and label not in counters
    ]
    one_way = "one way only, like a row counter or a time stamp"
    found = {
        ("holds dates or times", "hold dates or times"): list(
            itertools.compress(table.labels, table.temporal)
        ),
        (f"runs {one_way}", f"run {one_way}"): counters,
        ("is named like a part of the date", "are named like parts of the date"): fields,
    }
    return {finding: labels for finding, labels in found.items() if labels}


def on_opposed_columns(
    table: Table, groups: Iterable[Sequence[int]], kernels: Iterable[Kernel], names: Iterable[str]
) -> list[str]:
    """Say which columns of a group run against the others, if the kernel loses power by that."""
    notes = []
    for columns, kernel, name in zip(groups, kernels, names, strict=True):
        if len(columns) > 1 and isinstance(kernel, CramerVonMises):
            ordered = np.flatnonzero(~np.array(kernel.margin.nominal))
            opposed = ordered[find_opposed(kernel.margin.ranks[ordered])]
            if labels := [table.labels[columns[k]] for k in opposed]:
                notes.append(
                    f"{name_columns(labels, 'runs', 'run')} against the rest of {name}, which can "
                    f"cost this kernel most of its power. Reverse {_them(labels)}, as by a change "
                    "of sign, or use kernel='adaptive', for which direction does not matter."
                )
    return notes


def on_recodings(table: Table, pairs: Iterable[Sequence[int]]) -> list[str]:
    """Name the columns that another column determines, among these linked pairs of columns."""
    redundant: dict[int, str] = {}
    for pair in pairs:
        # Of two versions of a column, keep the one with more values, then the one with an order.
        a, b = sorted(pair, key=lambda j: (-len(table.columns[j]), table.nominal[j]))
        if a in redundant or b in redundant:
            continue
        first, second = _on_shared_rows(table, a, b)
        have_order = not (table.nominal[a] or table.nominal[b])
        forwards = determines(first, second, have_order=have_order)
        backwards = determines(second, first, have_order=have_order)
        if forwards or backwards:
            kept, dropped = (a, b) if forwards else (b, a)
            verb = "recodes" if forwards and backwards else "is determined by"
            redundant[dropped] = f"{table.labels[dropped]!r} {verb} {table.labels[kept]!r}"
    if not redundant:
        return []
    labels = [table.labels[j] for j in redundant]
    return [
        f"In these data, column {join_words(redundant.values())}. Such a link is built in, and "
        f"crowds out the others. To see those, drop {join_words(map(repr, labels))}."
    ]


def _on_shared_rows(table: Table, *pair: int) -> list[NDArray[Any]]:
    """Return the keys of two columns on the rows in which neither has a gap."""
    columns = []
    for own, other in (pair, pair[::-1]):
        keys, mine, theirs = table.columns[own], table.present[own], table.present[other]
        columns.append(keys if theirs is None else keys[theirs if mine is None else theirs[mine]])
    return columns


def _numeric(table: Table) -> list[int]:
    """Return the positions of the columns that hold numbers or ordered levels."""
    return [j for j in range(len(table.labels)) if not (table.nominal[j] or table.temporal[j])]


def _them(labels: Sequence[Hashable]) -> str:
    """Return the pronoun for some columns."""
    return "it" if len(labels) == 1 else "them"


def _on_matrix(table: Table) -> list[str]:
    """Say so if the table is symmetric, as a summary of data is and data are not."""
    if len(table.columns) != table.n or any(table.nominal):
        return []
    if any(len(column) < table.n for column in table.columns):
        return []
    x = np.array(table.columns)
    with np.errstate(all="ignore"):
        if not np.allclose(x, x.T, atol=0):
            return []
    return [
        "x is symmetric, like a correlation, covariance or distance matrix. If it is one, its rows "
        "are not observations, and these p-values mean nothing. Pass the data that it came from, "
        "with a row for each observation."
    ]


def _on_split_ties(table: Table, numeric: Sequence[int]) -> list[str]:
    """Name the columns whose ties rounding noise has split, and say how to round them."""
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


def _on_time(table: Table) -> list[str]:
    """Name the columns of a series that hold its time rather than a variable."""
    findings = [name_columns(labels, *verbs) for verbs, labels in time_columns(table).items()]
    return [
        f"{'. '.join(findings)}. Such a column depends on its own past, which alone can reject "
        "independence. Leave it out of the series or make it the index; if it is a variable, test "
        "its changes."
    ] * bool(findings)


def _on_row_numbers(table: Table, numeric: Sequence[int]) -> list[str]:
    """Name the columns that count the rows, and have a label that files give to row numbers."""
    suspects = [
        j for j in numeric if isinstance(label := table.labels[j], str) and label in _ROW_NUMBERS
    ]
    return [
        f"Column {label!r} looks like the row numbers of a saved frame, and was tested as a "
        "variable. Drop it, or read the file with index_col=0."
        for label in _counters(table, suspects)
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
    """Choose a sample of n rows by the golden ratio, since a fixed step could follow a season."""
    if n <= _SAMPLE_ROWS:
        return np.arange(n)
    fractions = np.arange(_SAMPLE_ROWS) * (math.sqrt(5) - 1) / 2 % 1
    return np.unique((fractions * n).astype(np.intp))


def _counters(table: Table, positions: Sequence[int]) -> list[Hashable]:
    """Return the labels of those of the columns at ``positions`` that count the rows."""
    found = [
        batch[row]
        for batch, rows, samples in _sample(table, positions)
        for row in np.flatnonzero(find_counters(rows, samples))
    ]
    return [table.labels[j] for j in sorted(found)]


def find_counters(rows: IntArray, samples: FloatArray) -> BoolArray:
    """Mark the columns that never turn back, and move in whole numbers or at an even pace.

    Each row of ``samples`` holds one column's values at the increasing positions ``rows``.
    """
    rises = (samples[:, 1:] > samples[:, :-1]).sum(axis=1)
    falls = (samples[:, 1:] < samples[:, :-1]).sum(axis=1)
    one_way: BoolArray = (rises * falls == 0) & (rises + falls >= _FEWEST_STEPS)
    for k in np.flatnonzero(one_way):
        values = samples[k]
        with np.errstate(all="ignore"):
            pace = np.abs(np.diff(values)) / np.diff(rows)
            one_way[k] = (values == values.round()).all() or pace.max() < _EVEN_STEPS * pace.min()
    return one_way


def find_opposed(ranks: IntArray) -> BoolArray:
    """Mark the columns, which are the rows of ``ranks``, that clearly run against the others.

    The columns must be correlated, by the chi-square test of the sum of their squared rank
    correlations. The signs of the first principal component then part them in two. A column of the
    lighter part is marked if it has a significant negative correlation with the other part's sum.
    """
    x = ranks[:, :: math.ceil(ranks.shape[1] / _ENOUGH_ROWS)].astype(np.float64)
    x -= x.mean(axis=1, keepdims=True)
    x /= np.maximum(np.linalg.norm(x, axis=1, keepdims=True), np.finfo(float).tiny)
    (width, n), correlations = x.shape, product(x, x.T)
    squares = correlations[np.triu_indices(width, 1)] ** 2
    if width < 2 or special.chdtrc(len(squares), (n - 1) * squares.sum()) > _FALSE_ALARM:
        return np.zeros(width, dtype=bool)
    loadings = eigenpairs(correlations)[1][:, -1]
    # The first column decides between two parts of equal weight, such as those of a pair.
    main = loadings * np.sign(loadings.sum().round(9) or loadings[0]) > 0
    with_main = correlations[:, main].sum(axis=1) / np.sqrt(correlations[main][:, main].sum())
    limit = max(_HARMLESS, -special.ndtri(_FALSE_ALARM / width) / np.sqrt(n - 1))
    return np.asarray(~main & (with_main < -limit))


def determines(a: NDArray[Any], b: NDArray[Any], *, have_order: bool) -> bool:
    """Say whether b is a function of a, in a way that a's having many values does not explain.

    Any b is a function of an a without ties. So the function must be monotone, which counts only if
    both columns ``have_order``; or else most of a's values must occur more than once.
    """
    for rows in np.s_[:_FIRST_LOOK], np.s_[:]:
        order = np.argsort(a[rows])
        x, y = a[rows][order], b[rows][order]
        repeats = x[1:] == x[:-1]
        if (repeats & (y[1:] != y[:-1])).any():
            return False
        is_monotone = have_order and ((y[1:] >= y[:-1]).all() or (y[1:] <= y[:-1]).all())
        if is_monotone and len(x) == len(a):
            return True
        if not is_monotone and not repeats.any() and a.dtype.kind == "f":
            return False  # a measurement without ties, which the other rows will hardly repeat
    counts = np.diff(np.flatnonzero(np.concatenate([[True], ~repeats, [True]])))
    return bool(np.mean(counts > 1) > 1 / 2)
