"""A statistic as its leading terms plus a remainder, and when the leading terms must do.

`_algorithms.features.expansion` writes B_A as a sum of squared terms, and shows that what the
small ones add beyond the diagonal has a null mean near zero and is nearly independent of the
leading ones. Cumulants of independent variables add. So the remainder's first three are the
statistic's exact ones less the leading terms'. Three things are built on that:

- a truncated statistic leaves the remainder out, and gets the leading terms' own null moments;
- a hybrid replicate draws it from the gamma law with those cumulants;
- a simulation of power, which keeps many terms, draws it from a normal law.
"""

from __future__ import annotations

import dataclasses
from typing import TypeVar

import numpy as np

from .._algorithms.calculator import Truncated, WantedStatistics
from .._algorithms.engine import use_numba
from .._algorithms.features.expansion import TRUNCATED, Depth, Expansion
from .._kernels.base import QuadraticKernel
from .._kernels.finite import Nystrom
from .._parallel.runner import Runner
from .._types import FloatArray, IntArray
from . import workload
from .moments import Moments, cumulants_beyond, gamma_shape, subset_scales, whole_moments

_Wanted = TypeVar("_Wanted", bound=WantedStatistics)

# Beyond this workload, exact statistics would take a minute or so.
_AFFORDABLE = 30e9
# They are truncated only if that divides the workload by this much.
_WORTHWHILE = 1.5
# With truncated statistics, a group gets a Nyström approximation if its moments would cost more.
_LARGE_GROUP = 1e9
# A note says that truncation changes little if every subset keeps this share of its null variance.
_NEARLY_ALL = 0.9
# A remainder with less than this share of the variance is rounding error: nothing was left out.
_NEGLIGIBLE = 1e-9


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


def truncation_note(kept: float, exact_method: str, *, has_exact_pairs: bool) -> str:
    """Say which statistics are truncated, and what that means, given their `variance_kept`."""
    which = "those of three or more columns come" if has_exact_pairs else "they come"
    effect = "which changes little"
    if kept < _NEARLY_ALL:
        effect = f"which see as little as {100 * kept:.2g}% of a subset with many levels or columns"
    return (
        f"Exact statistics would take too long, so {which} from the leading terms of their "
        f"expansions, {effect}. method={exact_method!r} and cvm_statistics compute them exactly."
    )


def sum_entries(wanted: WantedStatistics, runner: Runner, *, for_null: bool) -> None:
    """Add up the entries of the groups' kernels on the workers, rather than on first use."""
    if wanted.design.has_only(QuadraticKernel):
        seconds = _entry_sums(wanted) / workload.OPERATIONS_PER_SECOND
        runner.expect(seconds)
        for kernel in dict.fromkeys(wanted.design.sources):
            kernel.sum_entries(runner, for_null=for_null)


def _entry_sums(wanted: WantedStatistics) -> float:
    """Count the operations that the groups' moments need."""
    return sum(map(workload.entry_sums, set(wanted.design.sources)))


def leading_terms(
    wanted: WantedStatistics, depth: Depth, numba: bool, bins: tuple[IntArray, ...] | None = None
) -> Expansion:
    """Return what computes the terms up to ``depth``, shifted so that B keeps its exact mean."""
    design, needs_whole = wanted.design, wanted.needs_whole
    mean = whole_moments([k.invariants for k in design.kernels])[0] if needs_whole else None
    return Expansion(design, wanted.subsets, needs_whole, numba, depth, bins, mean)


def remainder_of(leading: Expansion, exact: Moments, kept: Moments) -> Moments:
    """Return the moments of what ``leading`` leaves out of each subset's statistic, then of B.

    The subsets' statistics have the ``exact`` moments, and their leading terms the ``kept`` ones.
    """
    margins = [kernel.invariants for kernel in leading.design.kernels]
    unit, whole = subset_scales(margins, leading.subsets), np.zeros(3)
    if mean := leading.whole_mean:
        beyond = cumulants_beyond(margins, leading.whole_sum.covariance())
        whole[1:] = np.divide(beyond, [mean**2, mean**3])
        whole[1:] *= whole[1] > _NEGLIGIBLE
    cumulants = np.column_stack([remainder_cumulants(exact, kept, unit), whole])
    return Moments.from_cumulants(*cumulants).times(np.append(unit, mean or 0.0))


def remainder_cumulants(exact: Moments, kept: Moments, unit: FloatArray) -> FloatArray:
    """Return the remainder's three cumulants, in a ``unit`` that keeps them from underflowing."""
    rest = exact.cumulants(unit) - kept.cumulants(unit)
    rest[1:, rest[1] < _NEGLIGIBLE * (exact.sd / unit) ** 2] = 0.0
    return np.asarray(rest)


def draw_remainder(remainder: Moments, rng: np.random.Generator, count: int) -> FloatArray:
    """Draw ``count`` rows of shifted gamma variables, or of normal ones if none is skewed."""
    mean, sd, skewness = remainder
    if not skewness.any():
        return np.asarray(mean + sd * rng.standard_normal((count, len(sd))))
    shape = gamma_shape(np.abs(skewness))
    deviations = (rng.standard_gamma(shape, (count, len(sd))) - shape) / np.sqrt(shape)
    return np.asarray(mean + np.copysign(sd, skewness) * deviations)
