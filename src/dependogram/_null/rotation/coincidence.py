"""How small a p-value can be if a few stretches of time carry the dependence.

Bartlett's normal law needs many stretches that each add a little. It fails for series with a few
bursts: those meet by chance far more often than it says, and once they do no rotation is larger.

Suppose that k stretches are what breaks the law. The heaviest falls in the window of lags with the
chance w that rotation gives exactly. Each of the other k − 1 adds a term of mean zero, which is
large with a chance of at most about a half. The remaining rows obey the law, and have their own
p-value q_k. All this happens with the chance w 2^(1−k) q_k. Since k is not known, the largest of
these is a floor under the p-value.
"""

from __future__ import annotations

import math

import numpy as np

from ..._algorithms.features.stretches import centred_means, stretch_length, sums_by_stretch
from ..._types import FloatArray, IntArray
from .series_set import SeriesSet

# A stretch may start at this many places within its own length, so that a burst is not cut in two.
_PHASES = 4
# A stretch has at most about this many products of features. Only large sets lose features by it.
_MOST_PRODUCTS = 2**15


def chance_of_the_rest(own: SeriesSet, lags: IntArray) -> float:
    """Return the largest 2^(1−k) q_k for the subset at these lags, which is the floor over w."""
    series, terms, shifts = own.series, own.components.terms, [0, *(-lags).tolist()]
    most = int(_MOST_PRODUCTS ** (1 / len(shifts))) - 1
    complete = np.all([np.roll(series.present(j), by) for j, by in enumerate(shifts)], axis=0)
    values = [
        np.roll(series.features(j, min(count, most)), by, axis=1)[:, complete]
        for j, (count, by) in enumerate(zip(own.components.counts, shifts, strict=True))
    ]
    n = int(complete.sum())
    piece = math.ceil(stretch_length(n, own.memory.inflation) / _PHASES)
    count = math.ceil(n / (piece * _PHASES))
    pieces = sums_by_stretch(values, np.ones(n, dtype=bool), piece, count * _PHASES)
    total, is_summed = pieces.sum(axis=0), (terms < most).all(axis=1)

    def without(left_out: FloatArray) -> FloatArray:
        """Return the statistic of the rows that remain, for each of some sums that are left out."""
        means, n_rows = centred_means(total - left_out, terms[is_summed])
        z = np.zeros((len(means), len(terms)))
        z[:, is_summed] = means * np.sqrt(np.maximum(n_rows, 0))[:, None]
        return own.components.statistic(z)

    stretches = sum(np.roll(pieces, -phase, axis=0) for phase in range(_PHASES))
    remaining = without(np.asarray(stretches))
    apart = np.arange(remaining.argmin() % _PHASES, len(pieces), _PHASES)
    heaviest_first = np.asarray(stretches)[apart[np.argsort(remaining[apart], kind="stable")]]
    statistics = without(np.cumsum(heaviest_first, axis=0)) / own.memory.inflation
    statistics[-1] = 0.0  # no rows remain
    # A statistic of 0 must have q = 1, which the gamma law of rare values does not give it.
    evidence = own.evidence(statistics)
    return math.exp(-(evidence - evidence[-1] + np.arange(count) * math.log(2)).min())
