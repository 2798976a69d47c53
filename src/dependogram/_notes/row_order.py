"""Notes on columns that remember their past, in tests that take the rows to be independent.

Each check takes the ranks of one column in row order, without its gaps; or, within strata, what
the covariates leave of them.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
from scipy import special

from .._designs.covariates.smoother import stratum_slopes
from .._designs.covariates.strata import Covariates
from .._designs.table import Ranked
from .._linalg import dot
from .._types import FloatArray, IntArray
from .._words import agreeing, named

# The checks for autocorrelation need no more rows than this.
_ENOUGH_ROWS = 20_000
# The checks say nothing of fewer rows than this.
_MIN_ROWS = 20
# The chance that either check calls any column of independent rows autocorrelated.
_FALSE_ALARM = 0.005
# Two series with less autocorrelation than this change a test's level by a tenth of a point.
_HARMLESS = 0.1
# Volatility has a weak but long memory, so its autocorrelations are added over this many lags.
_VOLATILITY_LAGS = 8
# Ranks within strata of m rows have the autocorrelation −1 / m if the rows are sorted by stratum.
# From this m on, that is too little to be taken for memory.
_LONG_STRATUM = 20
# A random walk has n (1 − autocorrelation) below this 95% of the time (Dickey and Fuller).
_UNIT_ROOT = 14.0
# A trend needs a correlation with time of this size, which must be this many standard errors too.
_TREND, _TREND_ERRORS = 0.2, 4.0
# A pattern within strata counts in a column if its p-value is below this, or less among many.
_PATTERN_LEVEL = 0.015
# A column was set by cluster if its runs of equal values have this many rows on average.
_RUN_ROWS = 3


def on_row_order(
    ranked: Ranked, labels: Sequence[Hashable], strata: IntArray | None = None
) -> Iterator[str]:
    """Point series to their own test. One column with a memory does no harm; two do."""
    if strata is not None and np.median(np.bincount(strata)[strata]) < _LONG_STRATUM:
        return
    if finding := _memory(ranked, labels, fewest=2) or _clusters(ranked, labels):
        yield (
            f"{finding} in row order. That is harmless if the table is only sorted. If its rows "
            "are in time order, or repeat a subject, the p-values are too small: for series, use "
            "cross_independence_test(x, max_lag=0). For subjects or clusters, name them in given; "
            "or, if a column is constant in each, test one row for each, as "
            "x.groupby(cluster).mean()."
        )


def _clusters(ranked: Ranked, labels: Sequence[Hashable]) -> str:
    """Name a column that is constant on runs of rows, and another that is alike within them.

    In large clusters a correlation too weak to show between neighbours still shrinks the p-values.
    """
    rows = ranked.orders[0, :, :_ENOUGH_ROWS]
    columns = [m.ranks[0].take(at, mode="clip") for m, at in zip(ranked.margins, rows, strict=True)]
    for j in _autocorrelated(ranked):
        steps, centred = np.diff(columns[j], prepend=columns[j][0]), columns[j] - columns[j].mean()
        runs = np.cumsum(steps != 0)
        if _RUN_ROWS * runs[-1] > len(runs) or not steps.min() < 0 < steps.max():
            continue
        for k, column in enumerate(columns):
            slope = dot(centred, 1.0 * column) / dot(centred, centred)
            rest = column - column.mean() - centred * slope
            squares = np.bincount(runs, rest) ** 2 / np.bincount(runs)
            statistic = squares.sum() / max(rest.var(), 1.0)
            if special.chdtrc(runs[-1] - 1, statistic) < _PATTERN_LEVEL / (len(columns) - 1):
                return f"{named(labels, sorted({j, k}))} are alike within runs"
    return ""


def order_pvalue(residuals: FloatArray, covariates: Covariates) -> float:
    """Test that the order of each stratum's residuals means nothing, as permuting them assumes.

    The order is that of the rows, and that of a lone continuous covariate, which may be the visit.
    """
    strata, slopes = covariates.strata, stratum_slopes(covariates, residuals[None])
    sizes, squares = np.bincount(strata), np.bincount(strata, residuals**2)
    if len(sizes) == 1 or not squares.any():
        return 1.0
    order = np.argsort(strata, kind="stable")
    # An effect of the visit: the analysis of variance of the rows' places in their strata.
    places = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    variances = np.bincount(places, np.repeat(squares / np.maximum(sizes - 1, 1), sizes))
    terms = np.bincount(places, residuals[order]) ** 2 / np.where(variances > 0, variances, np.inf)
    pvalue = special.chdtrc(sizes.max() - 1, terms.sum())
    if np.median(sizes[strata]) >= _LONG_STRATUM:
        return float(pvalue)
    # A memory: von Neumann's sum of squared steps, against its moments in k free dimensions.
    k = np.maximum(sizes - 1 - np.bincount(strata, (slopes**2).sum(axis=0)).round(), 1)
    sd = np.sqrt((4 * squares**2 * (k - 1) / (k * (k + 2))).sum())
    visits = covariates.continuous if len(covariates.continuous) == 1 else ()
    for rows in (order, *(np.lexsort((visit, strata)) for visit in visits)) if sd else ():
        steps = np.diff(np.vstack([residuals, slopes])[:, rows]) ** 2 * (np.diff(strata[rows]) == 0)
        traces = 2 * (sizes - 1) - np.bincount(strata[rows[1:]], steps[1:].sum(axis=0), len(sizes))
        z = (steps[0].sum() - (traces * squares / k).sum()) / sd
        pvalue = min(pvalue, 2 * special.ndtr(-abs(z)))
    return float(pvalue)


def at_least_two(pvalues: Sequence[float]) -> list[int]:
    """List the margins that show a pattern, if two do: a pattern in one alone does no harm."""
    level = min(_PATTERN_LEVEL, _FALSE_ALARM**0.5 / len(pvalues))
    margins = [j for j, pvalue in enumerate(pvalues) if pvalue < level]
    return margins if len(margins) > 1 else []


def on_permuted_series(ranked: Ranked, labels: Sequence[Hashable]) -> Iterator[str]:
    """Say that series which are permuted should have no memory."""
    if finding := _memory(ranked, labels, fewest=1):
        yield (
            f"{finding}, so these p-values can be too small. Use method='shift', or test the "
            "residuals of a model."
        )


def _memory(ranked: Ranked, labels: Sequence[Hashable], fewest: int) -> str:
    """Name the margins whose values or volatility are autocorrelated, if there are that many."""
    margins = _autocorrelated(ranked)
    what = "autocorrelated"
    if len(margins) < fewest:
        volatile = _autocorrelated(ranked, in_volatility=True)
        what += ", in value or in volatility," if margins else " in volatility"
        margins = sorted({*margins, *volatile})
    if len(margins) < fewest:
        return ""
    return f"{named(labels, margins)} {agreeing(len(margins), 'is', 'are')} {what}"


def _autocorrelated(ranked: Ranked, *, in_volatility: bool = False) -> list[int]:
    """Return the margins of which some column, in row order and without gaps, is autocorrelated."""
    margins, n_columns = [], sum(margin.width for margin in ranked.margins)
    for j, margin in enumerate(ranked.margins):
        rows = ranked.orders[0, j, :_ENOUGH_ROWS]
        columns = margin.ranks.take(rows[rows < margin.n], axis=1).astype(np.float64)
        if any(is_autocorrelated(x, n_columns, in_volatility=in_volatility) for x in columns):
            margins.append(j)
    return margins


def is_autocorrelated(ranks: FloatArray, n_columns: int, *, in_volatility: bool) -> bool:
    """Say whether ranks, or their distances from the middle, clearly follow one another.

    For independent rows, Σ x[t] x[t − k] over m lags k has the variance m n and the third cumulant
    m n {γ² + 3 (m − 1)}, with skewness γ. The sum must pass its Cornish–Fisher quantile for one of
    ``n_columns``, which allows for the long tail that rare values give. It must also pass the size
    below which autocorrelation does no harm.
    """
    values, n_lags = ranks, 1
    if in_volatility:
        values, n_lags = np.abs(ranks - ranks.sum() / max(len(ranks), 1)), _VOLATILITY_LAGS
    if (x := _standardised(values)) is None:
        return False
    n, z = len(x), -special.ndtri(_FALSE_ALARM / 2 / n_columns)
    total = dot(x[1:], np.convolve(x[:-1], np.ones(n_lags))[: n - 1])
    skewness = dot(x * x, x) / n
    quantile = z * (n_lags * n) ** 0.5 + z * z / 6 * (skewness**2 + 3 * (n_lags - 1))
    limit = max(quantile, _HARMLESS * n * n_lags**0.5)
    return bool((total if in_volatility else abs(total)) > limit)


def drifts(ranks: FloatArray) -> bool:
    """Say whether a series has a trend, or cannot be told from a random walk."""
    if (x := _standardised(ranks)) is None:
        return False
    n, time = len(x), np.linspace(-(3**0.5), 3**0.5, len(x))
    if dot(np.diff(x), np.diff(x)) / 2 < min(_UNIT_ROOT, n / 4):
        return True
    slope = dot(x, time) / dot(time, time)
    rest = x - slope * time
    memory = dot(rest[1:], rest[:-1]) / dot(rest, rest)
    variance = dot(rest, rest) / n**2 * (1 + memory) / (1 - memory)
    return bool(abs(slope) > max(_TREND, _TREND_ERRORS * variance**0.5))


def _standardised(values: FloatArray) -> FloatArray | None:
    """Give values the mean 0 and the variance 1; return None if they are too few or all equal."""
    if len(values) < _MIN_ROWS or values.min() == values.max():
        return None
    x = values - values.sum() / len(values)
    return np.asarray(x * (len(x) / dot(x, x)) ** 0.5)
