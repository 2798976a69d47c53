"""Whether the gaps of one variable follow the values of a column, rather than fall at random.

A function g of a column's ranks is added up over the rows where the variable is missing. If the
gaps fall at random, that sum is one of a sample without replacement, of known mean and variance.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from .._linalg import product
from .._types import BoolArray, FloatArray

#: The check needs no more rows than this to see what could matter.
ENOUGH_ROWS = 5000
# The chance, at most, that anything is reported of gaps that fall at random.
_FALSE_ALARM = 0.002
# Of a nominal column's levels, this many of the most frequent are checked.
_MAX_LEVELS = 8


def informative_gaps(
    missing: BoolArray, ranks: FloatArray, nominal: Sequence[bool]
) -> list[tuple[int, int]]:
    """List the (a, b) for which the gaps of variable a follow column b, the plainest first.

    ``missing`` has a row for each variable. ``ranks`` has one for each column, on a scale from −1
    to 1, with NaN at its own gaps.
    """
    pairs = enumerate(zip(ranks, nominal, strict=True))
    columns, functions = zip(*((b, g) for b, own in pairs for g in _functions(*own)), strict=True)
    present = np.isfinite(ranks[list(columns)]).astype(np.float64)
    values, gaps = np.nan_to_num(functions) * present, missing.astype(np.float64)
    n = np.maximum(present.sum(axis=1), 2)
    values -= (values.sum(axis=1) / n)[:, None] * present
    shares = product(gaps, present.T) / n  # of b's rows, in which a has a gap
    spread = np.sqrt(shares * (1 - shares) * (values**2).sum(axis=1) * n / (n - 1))
    z = -special.ndtri(_FALSE_ALARM / (2 * shares.size))
    # The second term allows for the long tail that rare values or rare gaps give (Bernstein).
    limit = z * spread + z * z / 3 * np.abs(values).max(axis=1) + np.finfo(float).tiny
    excess = np.abs(product(gaps, values.T)) / limit
    found = np.argwhere(excess > 1)[np.argsort(-excess[excess > 1])]
    return list(dict.fromkeys((a, columns[k]) for a, k in found.tolist()))


def _functions(ranks: FloatArray, is_nominal: bool) -> Iterator[FloatArray]:
    """Yield what gaps could follow: high or extreme ranks, or the levels of a nominal column."""
    if is_nominal:
        levels, counts = np.unique(ranks[np.isfinite(ranks)], return_counts=True)
        yield from (1.0 * (ranks == level) for level in levels[np.argsort(-counts)[:_MAX_LEVELS]])
    else:
        yield from (ranks, ranks**2)
