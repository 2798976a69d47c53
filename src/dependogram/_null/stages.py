"""Deriving or drawing the null that was chosen."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np

from .._core.combinations import Combination
from .._core.subsets import Subsets
from .._types import FloatArray
from .base import Null, WithUntested
from .chi_square_laws import ExchangeableLaws
from .choice import NullChoice
from .coupled import coupled_permutations
from .evidence import END_WIDTH
from .limit import LimitNull, without_limit
from .pair_law import pair_law_null
from .parts import Parts
from .replicates import Combiner, Permutations, Replicator, Resampling, combiner_for
from .rotation.pvalues import rotation_null


def observed_statistics(choice: NullChoice, resampling: Resampling) -> FloatArray:
    """Return the data's row of statistics, by the algorithm that suits any permutations too."""
    return choice.parts.statistics(resampling.count if choice.permutes_in_full else 0)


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
        of_tested = observed[np.append(parts.tested, True)]
        null = resampling.null_for(of_tested, *replicator_and_combiner(choice, resampling))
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
    parts, hybrid = choice.parts, choice.hybrid
    replicator: Replicator
    if hybrid is not None:
        replicator = hybrid.replicator(parts, resampling)
    elif parts.single is not None:
        replicator = Permutations(parts.single.wanted.fastest(resampling.count))
    else:
        replicator = coupled_permutations(parts, resampling)
    end_width = END_WIDTH if hybrid is None else hybrid.end_width
    test = dataclasses.replace(choice.test, subsets=parts.subsets)
    return replicator, combiner_for(test, parts.laws, replicator, resampling, end_width)
