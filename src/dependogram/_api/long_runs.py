"""The options of a test that would shorten it, for the notice of a long run."""

from __future__ import annotations

from collections.abc import Collection

from .._kernels.adaptive import Adaptive
from .._kernels.base import QuadraticKernel
from .._null.choice import MIN_HYBRID_ROWS
from .._null.rows_needed import limit_rows_needed
from .._null.specification import Specification


def fewer_subsets(test: Specification) -> list[str]:
    """Name the options that would leave the test fewer subsets, and still give its statistic."""
    cures = list(test.design.fewer_margins)
    if test.subsets.max_order > (test.asked.cap or 2):
        cures.append("a smaller max_order")
    return cures


def quicker_method(
    test: Specification, method: str, offered: Collection[str], alpha: float
) -> list[str]:
    """Name a method among those ``offered`` that holds here and is quicker than the one asked."""
    design, quicker = test.design, None
    if design.has_only(Adaptive) and method in ("permutation", "hybrid"):
        if "limit" in design.nulls and design.n >= limit_rows_needed(test, alpha)[0]:
            quicker = "asymptotic"
    elif design.has_only(QuadraticKernel) and method == "permutation":
        if design.nulls & {"hybrid", "gaps"} and design.n >= MIN_HYBRID_ROWS:
            quicker = "hybrid"
    elif design.has_only(QuadraticKernel) and method == "asymptotic":
        # "auto" truncates groups and large subsets, whose exact statistics take quadratic time.
        has_groups = any(kernel.needs_entry_sums for kernel in design.sources)
        is_finite = all(kernel.exact_rank == 1 for kernel in design.sources)
        if has_groups or (test.subsets.max_order > 2 and not is_finite):
            quicker = "auto"
    return [f"method={quicker!r}"] if quicker in offered else []
