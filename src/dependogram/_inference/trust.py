"""When large-sample p-values can be trusted, and when permutation is cheap enough to prefer.

The constants come from ``benchmarks/validate_level.py``; ``docs/accuracy.md`` states the rule.
"""

from __future__ import annotations

from .._subsets import Subsets

# Permutation is cheap up to this many operations: about a second with numba, a few without.
_CHEAP_OPERATIONS = 1e9
_MIN_ROWS = 200


def permutation_is_cheap(n: int, subsets: Subsets, n_resamples: int) -> bool:
    """Count the operations of the quadratic algorithm, whatever machine or engine would run."""
    return n_resamples * n * n / 2 * (subsets.d + len(subsets) / 8) <= _CHEAP_OPERATIONS


def rows_needed(profiles, subsets, with_global, alpha):
    return _MIN_ROWS, "x"
