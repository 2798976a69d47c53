"""Deriving or drawing the null that was chosen."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from .._algorithms.calculator import Calculator, WantedStatistics
from .._core.combinations import Combination
from .._core.subsets import Subsets
from .._types import FloatArray, IntArray
from .base import Null, WithUntested
from .chi_square_laws import ExchangeableLaws
from .choice import NullChoice
from .coupled import coupled_permutations
from .evidence import END_WIDTH
from .limit import LimitNull, without_limit
from .mixed import MixedNull
from .pair_law import pair_law_null
from .parts import Parts, Selection
from .replicates import Combiner, Permutations, Replicator, ResampledNull, Resampling, combiner_for
from .rotation.pvalues import rotation_null


def observed_statistics(choice: NullChoice, resampling: Resampling) -> FloatArray:
    """Return the data's row of statistics, by the algorithm that suits any permutations too."""
    return choice.parts.statistics(
        resampling.count if choice.permutes_in_full and not choice.rest else 0
    )


def null_distribution(choice: NullChoice, observed: FloatArray, resampling: Resampling) -> Null:
    """Return the null of all the subsets, for the ``observed`` statistics."""
    parts, test = choice.parts, choice.test
    null: Null | None
    if not parts.tested.any():
        null = None
    elif choice.method == "asymptotic":
        null = limit_null(parts)
    elif choice.by_pair_law:
        null = pair_law_null(test, resampling)
    elif choice.method == "shift" and not choice.permutes_in_full:
        return rotation_null(test, parts.orders, observed, resampling)
    else:
        drawn = choice.rest or Selection.of(parts)
        replicator, combiner = replicator_and_combiner(choice, resampling)
        null = resampling.null_for(observed[np.append(drawn.chosen, True)], replicator, combiner)
        if choice.rest is not None:
            null = _with_limit_laws(drawn, null)
    if null is not None and parts.tested.all():
        return null
    return WithUntested(null, parts.tested, test.subsets, test.combinations)


def limit_null(parts: Parts) -> LimitNull:
    """Return the limit laws of the tested subsets."""
    laws, test = parts.laws, parts.test
    is_reusable = isinstance(laws, ExchangeableLaws) and laws.truncated_moments is None
    without = tuple(without_limit(test.combinations, test.design).items())
    make = _reused_limit_null if is_reusable else _limit_null
    return make(laws, parts.subsets, test.combinations, without)


def _limit_null(
    laws: Any,
    subsets: Subsets,
    combinations: tuple[Combination, ...],
    without_pvalue: tuple[tuple[Combination, str], ...],
) -> LimitNull:
    """Build the null of subsets that have these laws."""
    return LimitNull(laws.limit(), subsets, combinations, dict(without_pvalue))


# The laws take longer to build than a small test's statistics, so a loop of tests gains much.
_reused_limit_null = functools.lru_cache(maxsize=2)(_limit_null)


def replicator_and_combiner(
    choice: NullChoice, resampling: Resampling
) -> tuple[Replicator, Combiner]:
    """Return what draws the tested subsets' replicates, and what combines each of them."""
    selection, hybrid = choice.rest or Selection.of(choice.parts), choice.hybrid
    replicator: Replicator
    if hybrid is not None:
        replicator = hybrid.replicator(selection, resampling)
    elif choice.parts.single is None:
        replicator = coupled_permutations(selection, resampling)
    else:
        replicator = _permutations(selection, choice.parts.single.wanted, resampling)
    end_width = END_WIDTH if hybrid is None else hybrid.end_width
    return replicator, combiner_for(
        selection.test, selection.laws, replicator, resampling, end_width
    )


def _permutations(
    selection: Selection, every: WantedStatistics, resampling: Resampling
) -> Permutations:
    """Prepare to permute the selected subsets of one part, which has ``every`` tested one."""
    test, parts, count = selection.test, selection.parts, resampling.count
    if len(test.subsets) == len(every.subsets):
        return Permutations(every.fastest(count))
    moving = np.arange(1, test.subsets.d) if test.needs_whole else _moving_margins(test.subsets)
    # Some algorithms do all the subsets sooner than others do a few.
    calculator = min(test.fastest(count), every.fastest(count), key=Calculator.seconds)
    is_kept = np.append(selection.chosen[parts.tested], True)
    kept = np.flatnonzero(
        is_kept[is_kept] if calculator.algorithm.subsets is test.subsets else is_kept
    )
    resampling.runner.expect(count * calculator.seconds())
    return Permutations(calculator, (parts.orders, moving), kept)


def _moving_margins(subsets: Subsets) -> IntArray:
    """Choose few margins to permute, such that every subset has at most one that stays put."""
    together = np.zeros((subsets.d, subsets.d), dtype=bool)
    for members in subsets.by_size:
        together[members[:, :, None], members[:, None]] = True
    stays = np.zeros(subsets.d, dtype=bool)
    for j in np.argsort(together.sum(axis=1), kind="stable"):
        stays[j] = not (together[j] & stays).any()
    return np.flatnonzero(~stays)


def _with_limit_laws(rest: Selection, resampled: ResampledNull) -> MixedNull:
    """Put the pairs that take their limit laws beside the ``rest`` of the tested subsets."""
    parts = rest.parts
    pairs: Any = Selection(parts, parts.tested & ~rest.chosen)
    combinations = tuple(c for c in parts.test.combinations if not c.uses_whole)
    limit = LimitNull(pairs.laws.limit(), pairs.test.subsets, combinations, {})
    return MixedNull(limit, resampled, pairs.chosen[parts.tested])
