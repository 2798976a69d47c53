"""Which null a test gets.

The choice is among the nulls that the design declares. It rests on the shape and the ties of the
data, through `workload`, and never on the machine, the engine or the dependence in the data.
``method="auto"`` takes the first of these that applies:

1. permutation, if it is cheap;
2. the limit laws, if there are the rows that they need;
3. the law of one pair, if permutation would be slow and many pairs share that law;
4. the hybrid null, if permutation would be slow and there are the rows that the hybrid needs;
5. permutation.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from .._algorithms.truncated import Truncated
from .._core.combinations import Whole
from .._core.subsets import Subsets
from .._designs.base import Design, NullName
from .._kernels.base import QuadraticKernel
from .._parallel.runner import Runner
from .._warnings import AsymptoticWarning, warn
from . import workload
from .hybrid.replicates import HybridScheme
from .limit import without_limit
from .pair_law import pair_law_workload, shares_one_law
from .replicates import can_reach
from .rows_needed import (
    hybrid_misses_rare_levels,
    hybrid_rows_needed,
    limit_rows_needed,
    whole_rows_needed,
)
from .specification import Specification
from .truncation import affordable, sum_entries, truncation_note, variance_kept

METHODS = ("auto", "permutation", "asymptotic", "hybrid")
# The null behind each value of ``method``.
_NULLS: dict[str, NullName] = {
    "permutation": "permutation",
    "asymptotic": "limit",
    "hybrid": "hybrid",
    "shift": "rotation",
}
#: The methods whose statistics are exact, however long they take.
EXACT_METHODS = ("permutation", "asymptotic")
# Permutation is preferred to the limit laws up to this many products of kernel entries.
_CHEAP = 1e9
#: It is preferred to the hybrid null up to this workload, or if it is under this many times that
#: null's.
AFFORDABLE, _WORTHWHILE = 8e9, 1.5
# Where rare levels spoil the hybrid null, permutation is preferred up to this workload.
_WORTH_WAITING = 60e9
#: With fewer rows than this, the hybrid null is full permutation.
MIN_HYBRID_ROWS = 100
_RARE_LEVELS_NOTE = (
    "Under this kernel, hybrid p-values can be much too small for subsets of nominal columns that "
    "have levels of a few rows. Merge those levels, or use kernel='cvm' or method='permutation'."
)
_PAIR_LAW_NOTE = (
    "The columns have few ties or none, so the null was derived from the permutation law of one "
    "pair. method='permutation' permutes the whole table, which takes far longer."
)


@dataclass(frozen=True)
class NullChoice:
    """How a test gets its statistics and their null distribution."""

    test: Specification  # in which a Nyström approximation may have replaced a large group
    method: str  # as the result reports it
    truncated: Truncated | None = None  # if the statistics are not exact
    hybrid: HybridScheme | None = None  # if the replicates are not full permutations
    notes: tuple[str, ...] = ()
    by_pair_law: bool = False  # if one pair's law stands in for replicates of the whole table
    basis: str = ""  # what the p-values rest on, if the null hypothesis should be followed by that


def choose_null(
    test: Specification, method: str, n_resamples: int, alpha: float, runner: Runner
) -> NullChoice:
    """Resolve the ``method`` option."""
    methods = [name for name, null in _NULLS.items() if null in test.design.nulls]
    if method != "auto" and method not in methods:
        raise ValueError(
            f"method={method!r} does not hold for a test of {test.design.title}. "
            f"Use {' or '.join(map(repr, methods))}."
        )
    truncated, notes = None, []
    if method not in EXACT_METHODS:
        test, truncated = affordable(test, runner)
    if truncated is None:
        sum_entries(test, runner, for_null=True)
    else:
        notes.append(
            truncation_note(variance_kept(truncated), has_exact_pairs=bool(truncated.pairs))
        )

    may_take_limit = method == "auto" and "asymptotic" in methods
    if may_take_limit and is_cheap([(test.design.n, test.subsets)], n_resamples, alpha):
        may_take_limit = False
    if (may_take_limit or method == "asymptotic") and _takes_limit(test, method, alpha, notes):
        return NullChoice(test, "asymptotic", truncated, notes=tuple(notes))
    hybrid = None
    if method in ("auto", "hybrid") and "hybrid" in methods:
        is_forced = method == "hybrid" or truncated is not None
        if _takes_pair_law(test, n_resamples, is_forced=is_forced):
            return NullChoice(test, "hybrid", notes=(*notes, _PAIR_LAW_NOTE), by_pair_law=True)
        hybrid = _hybrid(test, n_resamples, notes, is_forced=is_forced)
    if method == "auto":
        method = "hybrid" if hybrid else methods[0]
    return NullChoice(test, method, truncated, hybrid, tuple(notes))


def is_cheap(parts: Iterable[tuple[int, Subsets]], n_resamples: int, alpha: float) -> bool:
    """Say whether permutation is preferred to the limit laws, for subsets on so many rows each.

    It is if the double sums of that many permutations are few, and their p-values can reach alpha.
    """
    each = sum(n**2 / 2 * (subsets.d + len(subsets) / 8) for n, subsets in parts)
    return n_resamples * each <= _CHEAP and can_reach(alpha, n_resamples)


def _takes_limit(test: Specification, method: str, alpha: float, notes: list[str]) -> bool:
    """Say whether to use large-sample p-values, and add any doubt about them to ``notes``."""
    is_forced = method == "asymptotic"
    without = without_limit(test.combinations, test.design)
    if why := without.get(test.asked):
        if is_forced:
            raise ValueError(
                f"{test.asked.name} has no large-sample p-value here: {why}. "
                "Use method='permutation', or another statistic."
            )
        return False
    n = test.design.n
    needed, reason = limit_rows_needed(test, alpha)
    for_whole = 0 if Whole() in without else whole_rows_needed(test)
    if n >= max(needed, for_whole):
        return True
    if n >= needed and is_forced and not test.asked.uses_whole:
        notes.append(f"Do not rely on B: its large-sample p-value needs about {for_whole:,} rows.")
        return True
    if for_whole > needed:
        needed, reason = for_whole, "B reaches its limit slowly"
    doubt = f"Large-sample p-values need about {needed:,} rows here: {reason}."
    return settle_doubt(test.design, doubt, notes, is_forced=is_forced)


def settle_doubt(design: Design[Any], doubt: str, notes: list[str], *, is_forced: bool) -> bool:
    """Say whether to use limit laws that lack rows: only if forced to. Note the doubt.

    A nominal column's weights raise the rows that are needed beyond those at which released
    programs expect a warning, so it gets the note alone.
    """
    if not is_forced:
        notes.append(f"{doubt} These are resampled.")
        return False
    notes.append(f"Do not rely on these p-values. {doubt}")
    if not any(any(k.margin.nominal) and k.margin.n_distinct > 2 for k in design.sources):
        hybrid = " or 'hybrid'" * ("stratified" not in design.nulls)
        warn(f"{doubt} Use method='permutation'{hybrid}.", AsymptoticWarning)
    return True


def _takes_pair_law(test: Specification, n_resamples: int, *, is_forced: bool) -> bool:
    """Say whether the law of one pair holds for all, and is quicker than the other nulls."""
    if not shares_one_law(test):
        return False
    evidence = n_resamples * workload.evidence(test)
    other = workload.exact_statistics(test, n_resamples) + evidence
    if other <= AFFORDABLE and not is_forced:
        return False
    if hybrid := _hybrid(test, n_resamples, [], is_forced=is_forced):
        other = hybrid.workload + evidence
    return _WORTHWHILE * pair_law_workload(test, n_resamples) < other


def _hybrid(
    test: Specification, n_resamples: int, notes: list[str], *, is_forced: bool
) -> HybridScheme | None:
    """Lay out a hybrid null, unless full permutations are better or are all that there is."""
    design = test.design
    if not design.has_only(QuadraticKernel) or design.n < MIN_HYBRID_ROWS:
        return None
    needed, is_doubtful = hybrid_rows_needed(test), hybrid_misses_rare_levels(test)
    if is_forced:
        hybrid = HybridScheme.of(test, n_resamples)
        if design.n < needed:
            notes.append(f"With so many subsets, the hybrid p-value of T needs {needed:,} rows.")
    else:
        in_full = workload.exact_statistics(test, n_resamples)
        in_full += n_resamples * workload.shuffle(design)
        most = _WORTH_WAITING if is_doubtful else AFFORDABLE
        if in_full + n_resamples * workload.evidence(test) <= most or design.n < needed:
            return None
        hybrid = HybridScheme.of(test, n_resamples)
        if _WORTHWHILE * hybrid.workload >= in_full:
            return None
    if is_doubtful:
        notes.append(_RARE_LEVELS_NOTE)
    return hybrid
