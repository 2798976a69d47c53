"""Columns that count the rows, as row numbers and time stamps do."""

from __future__ import annotations

import numpy as np

from .._types import BoolArray, FloatArray, IntArray

# Ten different values fall in order by chance less than once in a million times.
_FEWEST_STEPS = 9
# Decimal years, such as 1990.08 and 1990.17, are evenly spaced only to within this ratio.
_EVEN_STEPS = 1.15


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
