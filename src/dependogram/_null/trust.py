"""When large-sample p-values can be trusted, and when permutation is cheap enough to prefer.

``docs/accuracy.md`` states the rule, and ``benchmarks/validate_level.py`` tests it at its edges.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._algorithms.profile import Profile
from .._subsets import Subsets
from .._types import FloatArray

# Permutation is cheap up to this many operations: about a second with numba, a few without.
_CHEAP_OPERATIONS = 1e9
_MIN_ROWS = 200
# A bound can overflow; no table has this many rows.
_NEVER = 10**15
# Users read p-values down to 1%, whatever their alpha.
_USUAL_SMALLEST_ALPHA = 0.01
# The terms i = l have a variance of order Π (peakedness / energy) / n relative to the others, and
# a skewness that two moments miss. At a quarter of this, B rejects 1.6% at the 1% level.
_DIAGONAL_ROWS = 0.3
# n / Π peakedness is about the number of rows that carry a subset's statistic.
_SPARSE_ROWS = 20
# Each −2 log p has a bias of 0.1 Π peakedness / n, or up to 1.8 times Π peakedness / n among
# binary variables. These keep the sum of the biases under 0.07 standard deviations of T.
_BIAS_ROWS, _BIAS_ROWS_BINARY = 0.8, 15.0
# A margin whose first eigenvalue has this share of the total behaves like a binary one.
_NEARLY_BINARY = 0.9
# The cell count of a 2 × 2 table, of variance n / Π (peakedness + 3), needs a deviation of 8.
_LATTICE_ROWS = 64
# Statistics of different lags have correlations of order 1 / n, which the moments leave out.
_SERIAL_ROWS = 50


def permutation_is_cheap(n: int, subsets: Subsets, n_resamples: int) -> bool:
    """Count the operations of the quadratic algorithm, whatever machine or engine would run."""
    return n_resamples * n * n / 2 * (subsets.d + len(subsets) / 8) <= _CHEAP_OPERATIONS


def rows_needed(
    profiles: Sequence[Profile], subsets: Subsets, with_global: bool, alpha: float
) -> tuple[int, str]:
    """Return the n from which large-sample p-values hold their level, and what sets it."""
    m, largest = len(subsets), subsets.d if with_global else subsets.max_order
    peaks = np.array([profile.peakedness for profile in profiles])
    energies = np.array([profile.energy for profile in profiles])
    binary = np.array([profile.eigenvalues[0] > _NEARLY_BINARY for profile in profiles])
    depth = math.log(m) - math.log(min(alpha, _USUAL_SMALLEST_ALPHA))
    bias = np.where(subsets.products(1.0 * binary) > 0, _BIAS_ROWS_BINARY, _BIAS_ROWS)
    rare = "a few rare values carry much of the statistics"
    many = "there are many subsets, or a small alpha"
    needs = [
        (_MIN_ROWS, "the sample is small"),
        (
            _DIAGONAL_ROWS * _top(peaks / energies, largest),
            "large subsets reach their limit slowly",
        ),
        (_SPARSE_ROWS * _top(peaks, largest), rare),
        (depth**2 * _top(peaks, 2), rare if peaks.max() > depth else many),
        (float((bias * subsets.products(peaks)).sum()) / math.sqrt(m), many),
        (_SERIAL_ROWS * m * subsets.anchored, "there are many sets of lags"),
    ]
    if binary.sum() >= 2:
        lattice = _LATTICE_ROWS * _top(peaks[binary] + 3, 2)
        needs.append((lattice, "a pair of nearly binary variables takes few distinct statistics"))
    needed, reason = max(needs)
    return math.ceil(min(needed, _NEVER)), reason


def _top(factors: FloatArray, count: int) -> float:
    """Multiply the ``count`` largest factors; an overflow gives infinity, without a warning."""
    return float(math.prod(sorted(factors.tolist())[-count:]))
