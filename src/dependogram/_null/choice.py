"""Which null a test gets.

The choice is among the nulls that the design declares. It rests on the shape and the ties of the
data, through `workload`, and never on the machine, the engine or the dependence in the data.
``method="auto"`` takes the first of these that applies, with workloads added up over the parts:

1. permutation, if it is cheap;
2. the limit laws, if every part has the rows that they need;
3. the law of one pair, if permutation would be slow and many pairs share that law;
4. the hybrid null, if permutation would be slow and there are the rows that the hybrid needs;
5. permutation.

If the replicates would still take long, `shortened` gives the pairs that have the rows their limit
laws, and draws fewer replicates unless the user has said how many.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from .._algorithms.calculator import WantedStatistics
from .._core.combinations import Combination, Fisher, Maximum, WeightedSum, Whole
from .._designs.base import NullName
from .._designs.direct import Direct
from .._kernels.base import FeatureKernel, QuadraticKernel
from .._types import BoolArray
from .._warnings import AsymptoticWarning, warn
from .._words import agreeing, counted
from . import workload
from .hybrid.replicates import HybridScheme
from .hybrid.thinned import MIN_HYBRID_PART_ROWS, ThinnedScheme
from .limit import without_limit
from .pair_law import pair_law_workload, shares_one_law
from .parts import Parts, Selection
from .replicates import can_reach
from .rows_needed import (
    hybrid_misses_rare_levels,
    hybrid_rows_needed,
    limit_rows_needed,
    whole_rows_needed,
)
from .specification import Specification
from .truncation import truncation_note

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
# It is preferred to the hybrid null up to this workload, or if it is under this many times that
# null's.
_AFFORDABLE, _WORTHWHILE = 8e9, 1.5
# Where rare levels spoil the hybrid null, permutation is preferred up to this workload.
_WORTH_WAITING = 60e9
#: The number of replicates, unless the user gives another; and the fewest, if they would take long.
DEFAULT_RESAMPLES, FEWEST_RESAMPLES = 1999, 199
# They take long beyond the first workload, which is some five seconds' on one core. Their number is
# then cut to fit the second.
_LONG, _SHORTENED = 8e9, 2e9
# Direct links spend as long again on their fits, so they get these two workloads instead.
_DIRECT = 1e9, 1e9
# There are at least this many over alpha, so that a p-value can fall well below it.
_RESAMPLES_PER_LEVEL = 10
# The smallest pooled p-value is at most alpha over this many times the number of subsets, so that
# the rule of Benjamini and Hochberg finds even a single strong pair.
_DISCOVERY_MARGIN = 2
# With fewer rows than this, the hybrid null is full permutation.
_MIN_HYBRID_ROWS = 100
_RESAMPLED = "These are resampled."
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
    """How a test gets its null distribution."""

    parts: Parts
    method: str  # as the result reports it
    hybrid: HybridScheme | ThinnedScheme | None = None  # if replicates are not full permutations
    notes: tuple[str, ...] = ()
    by_pair_law: bool = False  # if one pair's law stands in for replicates of the whole table
    #: The subsets that are resampled, if the other tested ones, all pairs, take their limit laws.
    rest: Selection | None = None

    @property
    def test(self) -> Specification:
        """The test, in which a Nyström approximation may have replaced a large group."""
        test, single = self.parts.test, self.parts.single
        if single is None or single.wanted.design is test.design:
            return test
        return dataclasses.replace(test, design=single.wanted.design)

    @property
    def permutes_in_full(self) -> bool:
        """Whether every replicate is the statistics of one of the design's `shuffled` orders."""
        if self.method == "shift":  # series at several sites are not one circle each
            return bool(np.any(self.parts.test.design.strata))
        return self.method != "asymptotic" and self.hybrid is None and not self.by_pair_law


def valid_methods(test: Specification, method: str) -> list[str]:
    """List the methods that hold for a design, and refuse ``method`` if it is not among them."""
    methods = [name for name, null in _NULLS.items() if null in test.nulls]
    if method != "auto" and method not in methods:
        title = f"{test.design.title} from a target" if test.has_target else test.design.title
        raise ValueError(
            f"method={method!r} does not hold for a test of {title}. "
            f"Use {' or '.join(map(repr, methods))}."
        )
    if method == "asymptotic" and (why := _without_limit(test).get(test.asked)):
        raise ValueError(
            f"{test.asked.name} has no large-sample p-value here: {why}. "
            "Use method='permutation', or another statistic."
        )
    return methods


def _without_limit(test: Specification) -> dict[Combination, str]:
    """Return the test's combinations that have no large-sample p-value, with the reason."""
    without = without_limit(test.combinations, test.design)
    if test.has_target and test.subsets.max_order > 2:
        without[test.asked] = "beyond pairs, a subset's law depends on how its features depend"
    return without


def choose_null(parts: Parts, method: str, n_resamples: int) -> NullChoice:
    """Resolve the ``method`` option."""
    methods = valid_methods(parts.test, method)
    if not parts.located:
        return NullChoice(parts, methods[0] if method == "auto" else method)
    notes = []
    if kept := [part.variance_kept for part, _ in parts.located if part.variance_kept is not None]:
        has_exact_pairs = all(kernel.margin.width == 1 for kernel in parts.test.design.sources)
        exact = "permutation" if parts.test.has_target else "asymptotic"
        notes.append(truncation_note(min(kept), exact, has_exact_pairs=has_exact_pairs))
    is_open = method == "auto" and "asymptotic" in methods
    may_take_limit = is_open and not _is_cheap(parts, n_resamples)
    if (may_take_limit or method == "asymptotic") and _takes_limit(parts, method, notes):
        return NullChoice(parts, "asymptotic", notes=tuple(notes))
    hybrid: HybridScheme | ThinnedScheme | None = None
    if method in ("auto", "hybrid") and "hybrid" in methods:
        is_forced = method == "hybrid" or bool(kept)
        if parts.single is None:
            hybrid = _thinned(Selection.of(parts), n_resamples, is_forced=is_forced)
        elif _takes_pair_law(parts.test, n_resamples, is_forced=is_forced):
            return NullChoice(parts, "hybrid", notes=(*notes, _PAIR_LAW_NOTE), by_pair_law=True)
        else:
            hybrid = _hybrid(parts.single.wanted, n_resamples, notes, is_forced=is_forced)
    if method == "auto":
        method = "hybrid" if hybrid else methods[0]
    return NullChoice(parts, method, hybrid, tuple(notes))


def _is_cheap(parts: Parts, n_resamples: int) -> bool:
    """Say whether permutation is preferred to the limit laws.

    It is if the double sums of that many permutations are few, and their p-values can reach alpha.
    """
    shapes = [(parts.test.design.n, parts.subsets)]
    if parts.groups is not None:
        shapes = [(shared.n, shared.subsets) for shared in parts.groups]
    each = sum(n**2 / 2 * (subsets.d + len(subsets) / 8) for n, subsets in shapes)
    return n_resamples * each <= _CHEAP and can_reach(parts.alpha, n_resamples)


def _takes_limit(parts: Parts, method: str, notes: list[str]) -> bool:
    """Say whether to use large-sample p-values, and add any doubt about them to ``notes``."""
    test, is_forced = parts.test, method == "asymptotic"
    if (without := _without_limit(test)).get(test.asked):
        return False
    shortest = max((part for part, _ in parts.located), key=lambda part: part.need.rows / part.n)
    n, needed, reason = shortest.n, shortest.need.rows, shortest.need.reason
    one_part = parts.single if Whole() not in without else None
    for_whole = whole_rows_needed(one_part.wanted) if one_part else 0
    if n >= max(needed, for_whole):
        return True
    if n >= needed and is_forced and not test.asked.uses_whole:
        notes.append(f"Do not rely on B: its large-sample p-value needs about {for_whole:,} rows.")
        return True
    if for_whole > needed:
        needed, reason = for_whole, "B reaches its limit slowly"
    where = "rows here" if n == test.design.n else f"complete rows in a subset that has {n:,}"
    doubt = f"Large-sample p-values need about {needed:,} {where}: {reason}."
    if not is_forced:
        notes.append(f"{doubt} {_RESAMPLED}")
        return False
    notes.append(f"Do not rely on these p-values. {doubt}")
    # A nominal column's weights raise the rows that are needed beyond those at which released
    # programs expect a warning, so it gets the note alone.
    if not any(any(k.margin.nominal) and k.margin.n_distinct > 2 for k in test.design.sources):
        others = "'permutation' or 'hybrid'" if "hybrid" in test.nulls else "'permutation'"
        warn(f"{doubt} Use method={others}.", AsymptoticWarning)
    return True


def _takes_pair_law(test: Specification, n_resamples: int, *, is_forced: bool) -> bool:
    """Say whether the law of one pair holds for all, and is quicker than the other nulls."""
    if not shares_one_law(test):
        return False
    evidence = n_resamples * workload.evidence(test)
    other = workload.exact_statistics(test, n_resamples) + evidence
    if other <= _AFFORDABLE and not is_forced:
        return False
    if hybrid := _hybrid(test, n_resamples, [], is_forced=is_forced):
        other = hybrid.workload + evidence
    return _WORTHWHILE * pair_law_workload(test, n_resamples) < other


def _hybrid(
    wanted: WantedStatistics, n_resamples: int, notes: list[str], *, is_forced: bool
) -> HybridScheme | None:
    """Lay out one part's hybrid null, unless full permutations are better or are all there is."""
    design = wanted.design
    if not design.has_only(QuadraticKernel) or design.n < _MIN_HYBRID_ROWS:
        return None
    needed, is_doubtful = hybrid_rows_needed(wanted), hybrid_misses_rare_levels(wanted)
    if is_forced:
        hybrid = HybridScheme.of(wanted, n_resamples)
        if design.n < needed:
            notes.append(f"With so many subsets, the hybrid p-value of T needs {needed:,} rows.")
    else:
        in_full = workload.permutations(wanted, n_resamples)
        most = _WORTH_WAITING if is_doubtful else _AFFORDABLE
        if in_full + n_resamples * workload.evidence(wanted) <= most or design.n < needed:
            return None
        hybrid = HybridScheme.of(wanted, n_resamples)
        if _WORTHWHILE * hybrid.workload >= in_full:
            return None
    if is_doubtful:
        notes.append(_RARE_LEVELS_NOTE)
    return hybrid


def _thinned(selection: Selection, n_resamples: int, *, is_forced: bool) -> ThinnedScheme | None:
    """Lay out the hybrid null of several parts, if the longer ones would be slow to permute."""
    if not selection.parts.test.design.has_only(QuadraticKernel):
        return None
    long = selection.made(
        [shared for shared in selection.groups if shared.n >= MIN_HYBRID_PART_ROWS]
    )
    wanted = (WantedStatistics(part.design, part.subsets, False) for part in long)
    totals = itertools.accumulate(workload.permutations(each, n_resamples) for each in wanted)
    is_slow = is_forced or any(total > _AFFORDABLE for total in totals)
    return ThinnedScheme.of(selection, n_resamples) if is_slow else None


def shortened(choice: NullChoice, method: str, n_resamples: int | None) -> tuple[NullChoice, int]:
    """Shorten a null whose replicates would take long; also return how many are to be drawn.

    ``method`` and ``n_resamples`` are the user's. Only "auto" lets pairs take their limit laws, and
    only None lets the number fall.
    """
    parts, count = choice.parts, n_resamples or DEFAULT_RESAMPLES
    is_drawn = choice.permutes_in_full or choice.hybrid is not None
    if not (is_drawn and parts.located and parts.test.design.has_only(FeatureKernel)):
        return choice, count
    long, short = _DIRECT if isinstance(parts.test.design, Direct) else (_LONG, _SHORTENED)
    if count * (each := _workload(Selection.of(parts), choice.hybrid, count)) <= long:
        return choice, count
    m = n_rest = len(parts.subsets)
    wanted_in_pool = _DISCOVERY_MARGIN * m / parts.alpha
    if method == "auto" and (has_limit := _with_limit(parts, wanted_in_pool / (count + 1))).any():
        rest = Selection(parts, parts.tested & ~has_limit)
        hybrid = choice.hybrid
        if isinstance(hybrid, HybridScheme):
            hybrid = HybridScheme.of(rest.test, count)
        elif hybrid is not None:
            hybrid = ThinnedScheme.of(rest, count)
        each, n_rest = _workload(rest, hybrid, count), len(rest.test.subsets)
        notes = [note for note in choice.notes if not note.endswith(_RESAMPLED)]
        notes.append(
            f"{m - n_rest:,} pairs have the rows for large-sample p-values. The other "
            f"{counted(n_rest, 'subset')} {agreeing(n_rest, 'is', 'are')} resampled."
        )
        choice = NullChoice(parts, "hybrid", hybrid, tuple(notes), rest=rest)
    if n_resamples is not None or count * each <= short:
        return choice, count
    fewest = max(FEWEST_RESAMPLES + 1, _RESAMPLES_PER_LEVEL / parts.alpha, wanted_in_pool / n_rest)
    fewer = 100 * max(math.ceil(fewest / 100), int(short / each / 100)) - 1
    if fewer >= count:
        return choice, count
    note = (
        f"To save time there are {fewer:,} resamples, and not {count:,}. For finer p-values, pass "
        "n_resamples."
    )
    return dataclasses.replace(choice, notes=(*choice.notes, note)), fewer


def _workload(
    selection: Selection, hybrid: HybridScheme | ThinnedScheme | None, count: int
) -> float:
    """Count the operations for one replicate of the selected subsets, of ``count`` planned."""
    if hybrid is not None:
        return hybrid.workload / count + workload.drawn(selection.test)
    if selection.parts.single is not None:
        return min(map(workload.replicate, (selection.test, selection.parts.single.wanted)))
    return selection.parts.total(selection.groups, lambda part: workload.replicate(part.wanted))


def _with_limit(parts: Parts, fewest_resampled: float) -> BoolArray:
    """Mark the pairs that can take their limit laws, while some subsets are left to resample.

    A pair needs the rows for its own law. T also adds up the small biases of all such pairs, so the
    least biased are taken for as long as that sum is one that the whole test could bear.
    """
    test, m = parts.test, len(parts.subsets)
    has_limit = np.zeros(len(test.subsets), dtype=bool)
    can_mix = all(isinstance(c, Whole | WeightedSum | Maximum | Fisher) for c in test.combinations)
    if not can_mix or "limit" not in test.design.nulls:
        return has_limit
    costs = np.full(test.subsets.n_pairs, np.inf)
    for part, positions in parts.located:
        of_pairs, for_bias = part.need.of_pairs, part.need.for_bias
        costs[positions[: len(of_pairs)]] = np.where(part.n >= of_pairs, for_bias / part.n, np.inf)
    order = np.argsort(costs, kind="stable")
    count = min(
        int(np.count_nonzero(np.cumsum(costs[order]) <= m)), m - math.ceil(fewest_resampled)
    )
    has_limit[order[: count if count > 1 else 0]] = True
    return has_limit


def quicker_method(
    test: Specification, method: str, offered: Collection[str], alpha: float
) -> list[str]:
    """Name a method among those ``offered`` that holds here and is quicker than the one asked."""
    design, quicker = test.design, None
    if design.kind.has_models and method in ("permutation", "hybrid") and "limit" in design.nulls:
        has_laws = not test.has_target or test.subsets.max_order == 2
        rows = design.complete_rows(test.subsets).min()
        if has_laws and rows >= limit_rows_needed(test, alpha).rows:
            quicker = "asymptotic"
    elif design.has_only(QuadraticKernel) and method == "permutation":
        if "hybrid" in test.nulls and design.n >= _MIN_HYBRID_ROWS:
            quicker = "hybrid"
    elif design.has_only(QuadraticKernel) and method == "asymptotic":
        # "auto" truncates groups and large subsets, whose exact statistics take quadratic time.
        has_groups = any(kernel.needs_entry_sums for kernel in design.sources)
        is_finite = all(kernel.exact_rank == 1 for kernel in design.sources)
        if has_groups or (test.subsets.max_order > 2 and not is_finite):
            quicker = "auto"
    return [f"method={quicker!r}"] if quicker in offered else []
