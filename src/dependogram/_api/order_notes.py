"""Notes on columns that remember their past, in tests that take the rows to be independent."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from .._designs.ranked import Ranked
from .._diagnostics.row_order import ENOUGH_ROWS, has_clustered_volatility, is_autocorrelated
from .._report.words import named
from .._types import FloatArray


def on_row_order(ranked: Ranked, labels: Sequence[Hashable]) -> list[str]:
    """Point series to their own test. One column with a memory does no harm; two do."""
    if not (finding := _memory(ranked, labels, fewest=2)):
        return []
    return [
        f"{finding} in row order. That is harmless if the table is only sorted. If its rows are in "
        "time order, or repeat a subject, the p-values are too small: for series, use "
        "cross_independence_test(x, max_lag=0)."
    ]


def on_permuted_series(ranked: Ranked, labels: Sequence[Hashable]) -> list[str]:
    """Say that series which are permuted should have no memory."""
    if not (finding := _memory(ranked, labels, fewest=1)):
        return []
    return [
        f"{finding}, so these p-values can be too small. Use method='shift', or test the residuals "
        "of a model."
    ]


def _memory(ranked: Ranked, labels: Sequence[Hashable], fewest: int) -> str:
    """Name the margins whose values or volatility are autocorrelated, if there are that many."""
    found = _passing(ranked, is_autocorrelated)
    what = "autocorrelated"
    if len(found) < fewest:
        volatile = _passing(ranked, has_clustered_volatility)
        what += ", in value or in volatility," if found else " in volatility"
        found = sorted({*found, *volatile})
    if len(found) < fewest:
        return ""
    return f"{named(labels, found)} {'is' if len(found) == 1 else 'are'} {what}"


def _passing(ranked: Ranked, check: Callable[[FloatArray, int], bool]) -> list[int]:
    """Return the margins of which some column, in row order and without gaps, passes a check."""
    found, n_columns = [], sum(margin.width for margin in ranked.margins)
    for j, margin in enumerate(ranked.margins):
        rows = ranked.orders[0, j, :ENOUGH_ROWS]
        rows = rows if ranked.present is None else rows[rows < margin.n]
        if any(check(ranks.take(rows).astype(np.float64), n_columns) for ranks in margin.ranks):
            found.append(j)
    return found
