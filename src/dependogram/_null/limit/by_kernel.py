"""The large-sample null that goes with each kind of kernel."""

from __future__ import annotations

import functools

from ..._algorithms.truncated import Truncated
from ..._core.combinations import Combination
from ..._core.subsets import Subsets
from ..._kernels.adaptive import Adaptive
from ..._kernels.invariants import Invariants
from ..specification import Specification
from .adaptive import AdaptiveLimitNull
from .base import LargeSampleNull, without_limit
from .quadratic import QuadraticLimitNull


def limit_null(test: Specification, truncated: Truncated | None = None) -> LargeSampleNull:
    """Return the limit laws of a test, whose kernel must be quadratic or adaptive."""
    if test.design.has_only(Adaptive):
        return AdaptiveLimitNull(test)
    margins = tuple(kernel.invariants for kernel in test.design.kernels)
    without = without_limit(test.combinations, test.design)
    if truncated is None:
        return _reusable(margins, test.subsets, test.combinations, tuple(without.items()))
    return QuadraticLimitNull(margins, test.subsets, test.combinations, without, truncated)


@functools.lru_cache(maxsize=2)
def _reusable(
    margins: tuple[Invariants, ...],
    subsets: Subsets,
    combinations: tuple[Combination, ...],
    without_pvalue: tuple[tuple[Combination, str], ...],
) -> QuadraticLimitNull:
    """Build a quadratic kernel's null, or reuse the last one if the margins are the same.

    The laws take longer to build than a small test's statistics, so a loop of tests gains much.
    """
    return QuadraticLimitNull(margins, subsets, combinations, dict(without_pvalue))
