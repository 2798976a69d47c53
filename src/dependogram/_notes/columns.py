"""Notes on columns that give a valid test of something other than what was meant.

They name a matrix of correlations, ties that rounding has split, row numbers and time stamps,
reverse-coded items in a group, and columns that recode another. Every test asks for them, so they
look at a sample of the rows, and at many columns at once.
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
from .._null.base import Inference
from .._types import BoolArray, FloatArray, IntArray
from .._words import agreeing, join_words, name_columns, quoted

# A sample of this many rows meets, some ten times, a fault that touches one row in a hundred.
_SAMPLE_ROWS = 1024
# The samples of this many columns fill 1 MB.
_BATCH_COLUMNS = 128
# Real gaps exceed noise by this factor or more: 160 for cents of a price near 1,000 in float32.
_SEPARATION = 50
# Relative widths that no measurement resolves: a few steps of float32, or many of float64.
_SINGLE_WIDTH, _DOUBLE_WIDTH = 1e-6, 1e-10
# Subtracting large numbers leaves at most this many versions of a value, a power of two apart.
_MOST_VERSIONS = 32
# A number with this few decimals was written down, not left over by arithmetic.
_SINGLE_DECIMALS, _DOUBLE_DECIMALS = 3, 6
# The versions of a value fill this many rows each, on average. Close values of a continuous
# variable seldom recur.
_ROWS_PER_VERSION = 2
# Noise that splits fewer rows than this from their tie, or a smaller share, hardly moves a rank.
_FEWEST_ROWS, _SMALLEST_SHARE = 3, 0.01
# Smaller values lose digits in float32, and so come a power of two apart without subtraction.
_UNDERFLOW = float(np.finfo(np.float32).tiny)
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
# The chance that each of the two tests of `find_opposed` is passed by columns that are not opposed.
_FALSE_ALARM = 0.005
# Reversing a column whose correlation with the others is weaker than this gains little power.
_HARMLESS = 0.2
# A recoding matters because it crowds the top of a report, so only this many pairs are examined.
_PAIRS_EXAMINED = 50
# Nearly every pair that is no recoding shows it in this many rows, which spares sorting the rest.
_FIRST_LOOK = 256


def on_columns(
    table: Table, kernels: Iterable[Kernel], names: Iterable[str], *, in_time_order: bool
) -> Iterator[str]:
    """Refuse a margin that cannot be tested, and say how the columns were read."""
    yield from table.notes
    yield from _on_matrix(table)
    yield from _on_split_ties(table)
    yield from _on_time(table) if in_time_order else _on_row_numbers(table)
    for name, kernel in zip(names, kernels, strict=True):
        yield from kernel.cautions(name[0].upper() + name[1:])


def _numeric(table: Table) -> list[int]:
    """Return the positions of the columns that hold numbers or ordered levels."""
    return [j for j in range(len(table.labels)) if not (table.nominal[j] or table.temporal[j])]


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


def _on_matrix(table: Table) -> Iterator[str]:
    """Say so if the table is symmetric, as a summary of data is and data are not."""
    is_square = {len(table.columns), *map(len, table.columns)} == {table.n}
    if not is_square or any(table.nominal):
        return
    with np.errstate(all="ignore"):
        is_symmetric = np.allclose(x := np.array(table.columns), x.T, atol=0)
    if is_symmetric:
        yield (
            "x is symmetric, like a correlation, covariance or distance matrix. If it is one, its "
            "rows are not observations, and these p-values mean nothing. Pass the data that it "
            "came from, with a row for each observation."
        )


def _on_split_ties(table: Table) -> Iterator[str]:
    """Name the columns whose ties arithmetic has split, as it splits 0.1 + 0.2 from 0.3."""
    if ties := _split_ties(table):
        labels = [table.labels[j] for j in sorted(ties)]
        low, high, decimals = ties[min(ties)]
        where = f" for column {labels[0]!r}" if len(ties) > 1 else ""
        yield (
            f"{name_columns(labels, 'has', 'have')} values that differ only by rounding noise, "
            f"such as {low!r} and {high!r}. They were ranked as different, and the noise can show "
            f"a dependence that the data lack. Round first, as with .round({decimals}){where}."
        )


def _split_ties(table: Table) -> dict[int, tuple[float, float, int]]:
    """Return an example from each column whose ties are split, by the column's position.

    The gaps between its sorted values then fall in two groups, the noise far below the rest.
    Outliers and tight clusters do that too, so the small gaps must also bear the marks of rounding.
    """
    ties: dict[int, tuple[float, float, int]] = {}
    floats = [j for j in _numeric(table) if table.columns[j].dtype.kind == "f"]
    for batch, _, samples in _sample(table, floats):
        ordered = np.sort(samples, axis=1)
        # Noise takes few values, so it leaves some ties whole. Continuous data have none.
        suspects = np.flatnonzero((ordered[:, 1:] == ordered[:, :-1]).any(axis=1))
        if not len(suspects):
            continue
        with np.errstate(all="ignore"):  # infinities and extremes compare as False
            suspects = suspects[~_is_written(ordered[suspects]).all(axis=1)]
            ordered = ordered[suspects]
            # The values' size stands in for a real gap where a column is constant but for noise.
            size = np.abs(ordered[:, :1])
            gaps = np.sort(np.hstack([np.diff(ordered, axis=1), size]), axis=1)
            jumps = (gaps[:, :-1] > 0) & (gaps[:, 1:] > _SEPARATION * gaps[:, :-1])
            for row, k in np.argwhere(jumps & np.isfinite(gaps[:, 1:])).tolist():
                if tie := _split_tie_below(ordered[row], real_gap=gaps[row, k + 1]):
                    ties.setdefault(batch[suspects[row]], tie)  # a later jump is to an outlier
    return ties


def _is_written(values: FloatArray) -> BoolArray:
    """Mark the values that have so few decimals that someone wrote them, in either precision."""
    double: BoolArray = values.round(_DOUBLE_DECIMALS) == values
    single: BoolArray = values.round(_SINGLE_DECIMALS).astype(np.float32) == values
    return double | single


def _split_tie_below(ordered: FloatArray, real_gap: float) -> tuple[float, float, int] | None:
    """Cluster the values closer than ``real_gap``, and find the largest cluster that rounding made.

    Rounding made a cluster if it is narrower than any measurement resolves, or if its values are a
    power of two apart, as a difference of large numbers leaves them. Return the cluster's two ends,
    and the decimals to which rounding would join them.
    """
    values, counts = np.unique(ordered[np.isfinite(ordered)], return_counts=True)
    gaps = np.diff(values, append=np.inf)
    last = np.flatnonzero(gaps >= real_gap)
    first = np.append(0, last[:-1] + 1)
    versions, rows = last - first + 1, np.add.reduceat(counts, first)
    width = values[last] - values[first]

    is_single = (values.astype(np.float32) == values).all()
    unresolved = width <= (_SINGLE_WIDTH if is_single else _DOUBLE_WIDTH) * np.abs(values[first])
    binary = (gaps > _UNDERFLOW) & (gaps < real_gap) & (np.frexp(gaps)[0] == 0.5)
    cancelled = np.logical_or.reduceat(binary, first) & (versions <= _MOST_VERSIONS)
    split = (
        (unresolved | cancelled)
        & (rows >= _ROWS_PER_VERSION * versions)
        & (width * _SEPARATION <= real_gap)
        & ~np.logical_and.reduceat(_is_written(values), first)
    )
    parted = (rows - np.maximum.reduceat(counts, first)) * split
    if parted.sum() < max(_FEWEST_ROWS, _SMALLEST_SHARE * len(ordered)):
        return None
    largest = parted.argmax()
    noise, real = -math.log10(width[split].max()), -math.log10(real_gap)
    decimals = max(math.floor((noise + real) / 2), round(real))
    return float(values[first[largest]]), float(values[last[largest]]), decimals


def _on_row_numbers(table: Table) -> Iterator[str]:
    """Name the columns that count the rows, and have a label that files give to row numbers."""
    labels = {j: table.labels[j] for j in _numeric(table)}
    suspects = [j for j, name in labels.items() if isinstance(name, str) and name in _ROW_NUMBERS]
    for label in _counters(table, suspects):
        yield (
            f"Column {label!r} looks like the row numbers of a saved frame, and was tested as a "
            "variable. Drop it, or read the file with index_col=0."
        )


def _on_time(table: Table) -> Iterator[str]:
    """Name the columns of a series that hold its time rather than a variable."""
    if findings := [name_columns(labels, *verbs) for verbs, labels in time_columns(table).items()]:
        yield (
            f"{'. '.join(findings)}. Such a column depends on its own past, which alone can reject "
            "independence. Leave it out of the series or make it the index; if it is a variable, "
            "test its changes."
        )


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
    dates = list(itertools.compress(table.labels, table.temporal))
    findings = {
        ("holds dates or times", "hold dates or times"): dates,
        (f"runs {one_way}", f"run {one_way}"): counters,
        ("is named like a part of the date", "are named like parts of the date"): fields,
    }
    return {finding: labels for finding, labels in findings.items() if labels}


def _counters(table: Table, positions: Sequence[int]) -> list[Hashable]:
    """Return the labels of those of the columns at ``positions`` that count the rows.

    Such a column never turns back, and moves in whole numbers or at an even pace.
    """
    counters = []
    for batch, rows, samples in _sample(table, positions):
        rises = (samples[:, 1:] > samples[:, :-1]).sum(axis=1)
        falls = (samples[:, 1:] < samples[:, :-1]).sum(axis=1)
        for k in np.flatnonzero((rises * falls == 0) & (rises + falls >= _FEWEST_STEPS)):
            with np.errstate(all="ignore"):
                pace = np.abs(np.diff(values := samples[k])) / np.diff(rows)
                if (values == values.round()).all() or pace.max() < _EVEN_STEPS * pace.min():
                    counters.append(batch[k])
    return [table.labels[j] for j in sorted(counters)]


def on_opposed_columns(
    table: Table, groups: Iterable[Sequence[int]], kernels: Iterable[Kernel], names: Iterable[str]
) -> Iterator[str]:
    """Say which columns of a group run against the others, if the kernel loses power by that.

    A group's Cramér–von Mises kernel compares the events "every column is below its threshold". If
    some columns rise as the others fall, those events are rare, and the statistic sees little of
    what the columns have in common.
    """
    for columns, kernel, name in zip(groups, kernels, names, strict=True):
        if len(columns) > 1 and isinstance(kernel, CramerVonMises):
            ordered = np.flatnonzero(~np.array(kernel.margin.nominal))
            opposed = ordered[find_opposed(kernel.margin.ranks[ordered])]
            if labels := [table.labels[columns[k]] for k in opposed]:
                them = agreeing(len(labels), "it", "them")
                yield (
                    f"{name_columns(labels, 'runs', 'run')} against the rest of {name}, which can "
                    f"cost this kernel most of its power. Reverse {them}, as by a change of sign, "
                    "or use kernel='adaptive', for which direction does not matter."
                )


def find_opposed(ranks: IntArray) -> BoolArray:
    """Mark the columns, which are the rows of ``ranks``, that clearly run against the others.

    The columns must be correlated, by the chi-square test of the sum of their squared rank
    correlations. The signs of the first principal component then make two sides of them. A column
    of the lighter side is marked if it has a significant negative correlation with the other's sum.
    """
    x = ranks[:, :: math.ceil(ranks.shape[1] / _ENOUGH_ROWS)].astype(np.float64)
    x -= x.mean(axis=1, keepdims=True)
    x /= np.maximum(np.linalg.norm(x, axis=1, keepdims=True), np.finfo(float).tiny)
    (width, n), correlations = x.shape, product(x, x.T)
    squares = correlations[np.triu_indices(width, 1)] ** 2
    if width < 2 or special.chdtrc(len(squares), (n - 1) * squares.sum()) > _FALSE_ALARM:
        return np.zeros(width, dtype=bool)
    loadings = eigenpairs(correlations)[1][:, -1]
    # The first column decides between two sides of equal weight, such as those of a pair.
    main = loadings * np.sign(loadings.sum().round(9) or loadings[0]) > 0
    with_main = correlations[:, main].sum(axis=1) / np.sqrt(correlations[main][:, main].sum())
    limit = max(_HARMLESS, -special.ndtri(_FALSE_ALARM / width) / np.sqrt(n - 1))
    return np.asarray(~main & (with_main < -limit))


def on_recodings(table: Table, pairs: IntArray, inference: Inference) -> Iterator[str]:
    """Name the columns that another determines, among the linked pairs with the most evidence."""
    linked = np.flatnonzero(inference.significant[: len(pairs)])
    strongest = linked[np.argsort(-inference.evidence[linked], kind="stable")[:_PAIRS_EXAMINED]]
    redundant: dict[int, str] = {}
    for pair in pairs[strongest].tolist():
        # Of two versions of a column, keep the one with more values, then the one with an order.
        a, b = sorted(pair, key=lambda j: (-len(table.columns[j]), table.nominal[j]))
        if a in redundant or b in redundant:
            continue
        first, second = _shared_keys(table, a, b), _shared_keys(table, b, a)
        have_order = not (table.nominal[a] or table.nominal[b])
        forwards = _determines(first, second, have_order=have_order)
        backwards = _determines(second, first, have_order=have_order)
        if forwards or backwards:
            kept, dropped = (a, b) if forwards else (b, a)
            verb = "recodes" if forwards and backwards else "is determined by"
            redundant[dropped] = f"{table.labels[dropped]!r} {verb} {table.labels[kept]!r}"
    if labels := [table.labels[j] for j in redundant]:
        yield (
            f"In these data, column {join_words(redundant.values())}. Such a link is built in, and "
            f"crowds out the others. To see those, drop {quoted(labels)}."
        )


def _shared_keys(table: Table, j: int, other: int) -> NDArray[Any]:
    """Return the keys of column j on the rows in which the other column has a value too."""
    keys, here, there = table.columns[j], table.present[j], table.present[other]
    return keys if there.all() else keys[there[here]]


def _determines(a: NDArray[Any], b: NDArray[Any], *, have_order: bool) -> bool:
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
