"""Ties that floating-point arithmetic has split, as it splits 0.1 + 0.2 from 0.3.

The gaps between a column's sorted values then fall in two groups, the noise far below the rest.
Outliers and tight clusters do that too, so the small gaps must also bear the marks of rounding.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._types import BoolArray, FloatArray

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
# Noise that parts fewer rows than this from their tie, or a smaller share, hardly moves a rank.
_FEWEST_ROWS, _SMALLEST_SHARE = 3, 0.01
# Smaller values lose digits in float32, and so come a power of two apart without subtraction.
_UNDERFLOW = float(np.finfo(np.float32).tiny)


class SplitTie(NamedTuple):
    """Two versions of one value, and the decimals to which rounding would join them."""

    low: float
    high: float
    decimals: int


def find_split_ties(samples: FloatArray) -> dict[int, SplitTie]:
    """Return an example of each column whose ties are split. Each row of ``samples`` is one."""
    ordered = np.sort(samples, axis=1)
    # Noise takes few values, so it leaves some ties whole. Continuous data have none.
    suspects = np.flatnonzero((ordered[:, 1:] == ordered[:, :-1]).any(axis=1))
    if not len(suspects):
        return {}
    found: dict[int, SplitTie] = {}
    with np.errstate(all="ignore"):  # infinities and extremes compare as False
        suspects = suspects[~_is_written(ordered[suspects]).all(axis=1)]
        ordered = ordered[suspects]
        # The values' size stands in for a real gap where a column is constant but for noise.
        size = np.abs(ordered[:, :1])
        gaps = np.sort(np.hstack([np.diff(ordered, axis=1), size]), axis=1)
        jumps = (gaps[:, :-1] > 0) & (gaps[:, 1:] > _SEPARATION * gaps[:, :-1])
        for row, k in np.argwhere(jumps & np.isfinite(gaps[:, 1:])).tolist():
            if tie := _split_tie_below(ordered[row], real_gap=gaps[row, k + 1]):
                found.setdefault(int(suspects[row]), tie)  # a later jump is to an outlier
    return found


def _is_written(values: FloatArray) -> BoolArray:
    """Mark the values that have so few decimals that someone wrote them, in either precision."""
    double: BoolArray = values.round(_DOUBLE_DECIMALS) == values
    single: BoolArray = values.round(_SINGLE_DECIMALS).astype(np.float32) == values
    return double | single


def _split_tie_below(ordered: FloatArray, real_gap: float) -> SplitTie | None:
    """Cluster the sorted values closer than ``real_gap``; return the largest that rounding made.

    Rounding made a cluster if it is narrower than any measurement resolves, or if its values are a
    power of two apart, as a difference of large numbers leaves them.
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
    return SplitTie(float(values[first[largest]]), float(values[last[largest]]), decimals)
