"""The choice between exact and truncated statistics, by their workloads."""

from __future__ import annotations

import dataclasses
from typing import TypeVar

from .._algorithms.calculator import WantedStatistics
from .._algorithms.engine import use_numba
from .._algorithms.features.expansion import TRUNCATED
from .._algorithms.truncated import Truncated
from .._kernels.base import QuadraticKernel
from .._kernels.finite import Nystrom
from .._parallel.runner import Runner
from . import workload
from .hybrid.replicates import leading_terms

_Wanted = TypeVar("_Wanted", bound=WantedStatistics)

# Beyond this workload, exact statistics would take a minute or so.
_AFFORDABLE = 30e9
# They are truncated only if that divides the workload by this much.
_WORTHWHILE = 1.5
# With truncated statistics, a group gets a Nyström approximation if its moments would cost more.
_LARGE_GROUP = 1e9
# A note says that truncation changes little if every subset keeps this share of its null variance.
_NEARLY_ALL = 0.9


def affordable(
    wanted: _Wanted, runner: Runner, share: float = 1.0
) -> tuple[_Wanted, Truncated | None]:
    """Return the statistics to compute, and their truncation if exact ones would take too long.

    If they are only part of a test, they may take that ``share`` of its time.
    """
    if not wanted.design.has_only(QuadraticKernel) or "features" not in wanted.design.algorithms:
        return wanted, None
    for_groups = _entry_sums(wanted)
    if wanted.subsets.max_order == 2 and not wanted.needs_whole and not for_groups:
        return wanted, None  # pairs of columns take O(n log n) each
    if (exact := workload.exact_statistics(wanted, 1) + for_groups) <= share * _AFFORDABLE:
        return wanted, None
    cut, truncated = truncate(wanted, runner, numba=True)
    if _WORTHWHILE * workload.truncated_statistics(truncated) > exact:
        return wanted, None
    if use_numba(exact / workload.OPERATIONS_PER_SECOND):
        return cut, truncated
    return truncate(cut, runner, numba=False)


def truncate(wanted: _Wanted, runner: Runner, *, numba: bool) -> tuple[_Wanted, Truncated]:
    """Approximate the kernels of large groups, and keep the leading terms of each statistic."""
    design = wanted.design.through(
        lambda kernel: Nystrom(kernel) if workload.entry_sums(kernel) > _LARGE_GROUP else kernel
    )
    sum_entries(cut := dataclasses.replace(wanted, design=design), runner, for_null=True)
    return cut, Truncated.of(cut, leading_terms(cut, TRUNCATED, numba))


def variance_kept(truncated: Truncated) -> float:
    """Return the share of its limit variance that a subset keeps, for the one that keeps least."""
    return float(truncated.expansion.variance_kept()[truncated.n_exact :].min(initial=1.0))


def truncation_note(kept: float, *, has_exact_pairs: bool) -> str:
    """Say which statistics are truncated, and what that means, given their `variance_kept`."""
    which = "those of three or more columns come" if has_exact_pairs else "they come"
    effect = "which changes little"
    if kept < _NEARLY_ALL:
        effect = f"which see as little as {100 * kept:.2g}% of a subset with many levels or columns"
    return (
        f"Exact statistics would take too long, so {which} from the leading terms of their "
        f"expansions, {effect}. method='asymptotic' and cvm_statistics compute them exactly."
    )


def sum_entries(wanted: WantedStatistics, runner: Runner, *, for_null: bool) -> None:
    """Add up the entries of the groups' kernels on the workers, rather than on first use."""
    if wanted.design.has_only(QuadraticKernel) and "parts" not in wanted.design.algorithms:
        seconds = _entry_sums(wanted) / workload.OPERATIONS_PER_SECOND
        runner.expect(seconds)
        for kernel in dict.fromkeys(wanted.design.sources):
            kernel.sum_entries(runner, for_null=for_null)


def _entry_sums(wanted: WantedStatistics) -> float:
    """Count the operations that the groups' moments need."""
    return sum(map(workload.entry_sums, set(wanted.design.sources)))
