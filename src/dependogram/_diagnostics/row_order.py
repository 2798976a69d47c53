"""What the order of the rows shows: autocorrelation, a trend, a unit root, episodes."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from .._linalg import dot
from .._margins.arrangement import Ranked
from .._margins.margin import Margin
from .._types import FloatArray, IntArray

# The checks read this many rows at most, and say nothing of fewer than this many.
_MAX_ROWS, _MIN_ROWS = 20_000, 20
# The chance that any column of independent rows is called autocorrelated.
_FALSE_ALARM = 0.005
# Two series with less autocorrelation than this change a test's level by a tenth of a point.
_HARMLESS = 0.1
# A random walk has n (1 − autocorrelation) below this 95% of the time (Dickey and Fuller).
_UNIT_ROOT = 14.0
# A trend is a correlation with time above the first, that is the second in standard errors.
_TREND, _TREND_ERRORS = 0.2, 4.0
# A burst goes on through a pause of up to this share of the mean time between unusual values.
_PAUSE = 0.25


def autocorrelated(ranked: Ranked) -> list[int]:
    """Return the margins whose ranks are clearly autocorrelated in row order."""
    z = -special.ndtri(_FALSE_ALARM / 2 / sum(margin.width for margin in ranked.margins))
    found = []
    for j in range(len(ranked.margins)):
        for x in _standardised(ranked, j, _MAX_ROWS):
            # The second term allows for the long tail that rare values give (Cornish and Fisher).
            limit = z * len(x) ** 0.5 + z * z / 6 * (dot(x * x, x) / len(x)) ** 2
            if abs(dot(x[1:], x[:-1])) > max(limit, _HARMLESS * len(x)):
                found.append(j)
                break
    return found


def drifts(ranked: Ranked, margin: int) -> bool:
    """Say whether a series has a trend, or cannot be told from a random walk."""
    for x in _standardised(ranked, margin, None):
        n, time = len(x), np.linspace(-(3**0.5), 3**0.5, len(x))
        slope = dot(x, time) / dot(time, time)
        if dot(np.diff(x), np.diff(x)) / 2 < min(_UNIT_ROOT, n / 4):
            return True
        rest = x - slope * time
        memory = dot(rest[1:], rest[:-1]) / dot(rest, rest)
        variance = dot(rest, rest) / n**2 * (1 + memory) / (1 - memory)
        if abs(slope) > max(_TREND, _TREND_ERRORS * variance**0.5):
            return True
    return False


def episodes(margin: Margin, rows: IntArray) -> float:
    """Count the separate bursts of a series that is mostly one value; infinity for any other.

    A long burst outweighs short ones, so the count is that of equal bursts with as much weight.
    """
    lengths = margin.run_lengths
    if lengths.max() < margin.n / 2:
        return math.inf
    start = margin.starts[lengths.argmax()]
    times = np.flatnonzero((rows < start) | (rows >= start + lengths.max()))
    breaks = np.diff(times) > max(_PAUSE * len(rows) / len(times), 1)
    sizes = np.bincount(np.append(0, np.cumsum(breaks)))
    return float(sizes.sum() ** 2 / (sizes**2).sum())


def _standardised(ranked: Ranked, j: int, most: int | None) -> Iterator[FloatArray]:
    """Yield the ranks of each of a margin's columns in row order, with mean 0 and variance 1."""
    margin, rows = ranked.margins[j], ranked.orders[0, j, :most]
    rows = rows if ranked.present is None else rows[rows < margin.n]
    for ranks in margin.ranks if len(rows) >= _MIN_ROWS else ():
        x = ranks.take(rows).astype(np.float64)
        x -= x.sum() / len(x)
        if spread := dot(x, x):
            yield x * (len(x) / spread) ** 0.5
