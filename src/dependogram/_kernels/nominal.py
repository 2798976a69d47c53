"""What the kernels make of a column whose levels have no order.

Such a column says only which rows share a level, so its kernel is J(i, l) = w_i 1{x_i = x_l}. With
w one over the level's frequency, B_A of two nominal columns is Pearson's chi-square. The
Cramér–von Mises kernels use those weights, with a cap. The score and adaptive kernels use the
levels' indicators, made orthonormal, which comes to the same weights without the cap.
"""

from __future__ import annotations

import math

import numpy as np

from .._core.ranks import Margin
from .._types import FloatArray, IntArray
from .features import Features

#: The score and adaptive kernels take a feature for each level, and a pair takes a term for each
#: two. They tell this many levels apart, so that a pair costs at most some 4,000 terms.
MAX_LEVELS = 64
# A level weighs no more than one whose cell with a like level has this expected count. Without a
# cap, one row that holds two rare levels outweighs the rest of the table, and only permutation
# holds the test's level. On tables with rare levels it costs 0.01 of power; 1 would cost 0.03.
_SMALLEST_EXPECTED_COUNT = 1 / 4


def level_weights(ranks: IntArray) -> FloatArray:
    """Return the weight w of each row's level, given the ranks that tell the levels apart.

    The weights are scaled so that D has the trace Σ w_i (1 − f_i) that it would have with w = 1,
    where f is the level's frequency. So equally frequent levels have w = 1, a column of two levels
    has the D that it has with w = 1, and no column swamps the others in L or W.
    """
    counts, n = np.bincount(ranks)[ranks], len(ranks)
    if counts[0] == n:
        return np.ones(n)  # a group's column can be constant on the group's complete rows
    weights = 1 / np.maximum(counts, math.sqrt(_SMALLEST_EXPECTED_COUNT * n))
    return np.asarray(weights / np.average(weights, weights=n - counts))


def level_indicators(column: Margin) -> Features:
    """Return the indicators of all levels but one, the most frequent first; the rarest are pooled.

    The last indicator is left out because, once they are centred, the others determine it.
    """
    places = np.argsort(np.argsort(-column.run_lengths, kind="stable"))
    count = min(column.n_distinct, MAX_LEVELS)
    bins = np.repeat(np.minimum(places, count - 1).astype(np.int32), column.run_lengths)
    return Features(np.eye(count)[:-1], bins, np.ones(count - 1))


def on_pooled_levels(margin: Margin, name: str) -> list[str]:
    """Return a note for each nominal column of a margin whose `level_indicators` pool levels."""
    notes = []
    for ranks in margin.ranks[list(margin.nominal)]:
        counts = np.sort(np.unique(ranks, return_counts=True)[1])[::-1]
        if len(counts) > MAX_LEVELS:
            pooled = counts[MAX_LEVELS - 1 :]
            by_lot = ", chosen by lot among equals" if counts[MAX_LEVELS - 2] == pooled[0] else ""
            holder = f"{name} has a column of" if margin.width > 1 else f"{name} has"
            notes.append(
                f"{holder} {len(counts):,} levels. This "
                f"kernel tells apart the {MAX_LEVELS - 1} most frequent{by_lot}, and pools the "
                f"other {len(pooled):,} ({pooled.sum():,} rows). kernel='cvm' uses them all."
            )
    return notes


def rare_level_first(features: Features) -> Features:
    """Rotate a nominal column's features so that the first sets one rare level against the others.

    The hybrid null permutes each margin's first feature, and draws the rest of a statistic from a
    gamma law. That law misses the jumps that come when two rare levels meet in a row, so the first
    feature should be that of the level with the largest share of Σ D(i, i)². One step of Cholesky's
    factorisation makes it so, and leaves D(i, l) = Σ f(i) f(l) as it is. The new feature is an
    eigenfunction of D if no weight is capped, and nearly so otherwise.
    """
    if len(features) == 1:
        return features
    table = features.table
    level = table[:, np.argmax(features.shares * (table**2).sum(axis=0) ** 2)]
    direction = level / np.linalg.norm(level)
    first = np.einsum("k,kb", direction, table)
    rest = features.beside(table - np.outer(direction, first)).principal().first(len(table) - 1)
    return Features(np.vstack([first, rest.table]), features.bins, np.append(1.0, rest.indices))
