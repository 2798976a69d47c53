"""Deriving or drawing the null that was chosen."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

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
from .parts import Parts, Prepared, Selection
from .replicates import Combiner, Permutations, Replicator, ResampledNull, Resampling, combiner_for
from .rotation.pvalues import rotation_null
from .target import SharedTarget


def observed_statistics(choice: NullChoice, resampling: Resampling) -> FloatArray:
    """Return the data's row of statistics, by the algorithm that suits any permutations too."""
    permutes_all = choice.permutes_in_full and not choice.rest
    return choice.parts.statistics(resampling.count if permutes_all else 0)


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
    return _limit_of(Selection.of(parts), parts.test.combinations)


def _limit_of(selection: Selection, combinations: tuple[Combination, ...]) -> LimitNull:
    """Return the limit laws of some subsets."""
    laws: Any = selection.laws
    test, subsets = selection.test, selection.test.subsets
    without = without_limit(combinations, test.design)
    if test.has_target and len(subsets) > 1:
        return LimitNull(SharedTarget(laws.limit(), selection), subsets, combinations, without)
    if isinstance(laws, ExchangeableLaws) and laws.truncated_moments is None:
        return _reused_limit_null(laws, subsets, combinations, tuple(without.items()))
    return LimitNull(laws.limit(), subsets, combinations, without)


@functools.lru_cache(maxsize=2)
def _reused_limit_null(
    laws: ExchangeableLaws,
    subsets: Subsets,
    combinations: tuple[Combination, ...],
    without_pvalue: tuple[tuple[Combination, str], ...],
) -> LimitNull:
    """Build a null once for a loop of small tests, whose statistics take less time than it does."""
    return LimitNull(laws.limit(), subsets, combinations, dict(without_pvalue))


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
        replicator = _permutations(selection, choice.parts.single, resampling)
    end_width = END_WIDTH if hybrid is None else hybrid.end_width
    combiner = combiner_for(selection.test, selection.laws, replicator, resampling, end_width)
    return replicator, combiner


def _permutations(selection: Selection, every: Prepared, resampling: Resampling) -> Permutations:
    """Prepare to permute the selected subsets of the one part, which has ``every`` tested one."""
    test, parts, count = selection.test, selection.parts, resampling.count
    calculator, kept = every.calculator(count), None
    if not (is_all := len(test.subsets) == len(every.wanted.subsets)):
        kept = np.flatnonzero(np.append(selection.chosen[parts.tested], True))
        # Some algorithms do all the subsets sooner than others do a few.
        if not every.truncated and (alone := test.fastest(count)).seconds() < calculator.seconds():
            calculator, kept = alone, np.arange(len(kept))
        resampling.runner.expect(count * calculator.seconds())
    if test.has_target:
        return Permutations(calculator, (parts.orders, np.array([test.subsets.d - 1])), kept)
    if is_all or test.needs_whole:
        return Permutations(calculator, None, kept)
    return Permutations(calculator, (parts.orders, _moving_margins(test.subsets)), kept)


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
    pairs = Selection(parts, parts.tested & ~rest.chosen)
    limit = _limit_of(pairs, tuple(c for c in parts.test.combinations if not c.uses_whole))
    return MixedNull(limit, resampled, pairs.chosen[parts.tested], not parts.test.has_target)
