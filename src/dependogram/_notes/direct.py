"""What direct links mean, and where their tests cannot be made or may mislead."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from .._designs.covariates.strata import Covariates
from .._designs.direct import MOST_INDICATED_LEVELS, Direct
from .._types import IntArray
from .._words import agreeing, counted, listed, named
from .covariates import NEARLY_A_FUNCTION, Leftover, leftovers, on_covariates

# Below this many rows for each covariate of a pair, the level is not known to hold.
_ROWS_PER_COVARIATE = 20
# Strata of fewer rows than this, on average, cost much of the power.
_SMALL_STRATUM = 5
# A note names this many untested pairs at most.
_MOST_NAMED = 6


def on_direct(
    design: Direct[Any], orders: IntArray, given: Covariates, labels: Sequence[Hashable]
) -> Iterator[str]:
    """Say what the links mean, and why their p-values may be wrong or weak."""
    n, counts = design.n, np.bincount(design.owners + 1, minlength=len(labels) + 1)[1:]
    most, fewest = (design.others(pair) for pair in np.argsort(counts)[[[0, 1], [-2, -1]]])
    if n <= fewest.fewest_free:
        raise ValueError(
            f"{n:,} rows are too few to test each pair given {len(fewest.continuous):,} other "
            f"columns or levels, which needs {fewest.fewest_free + 1:,}. Keep fewer columns, or "
            "drop direct=True."
        )
    yield (
        "A direct link is no proof of cause. Two causes of one effect are linked even if they are "
        "independent, and so are two effects of a cause that is not in the table."
    )
    if n < _ROWS_PER_COVARIATE * (p := len(most.continuous)):
        yield (
            f"There are few rows for so many columns: a fit on {p:,} other columns or levels wants "
            f"{_ROWS_PER_COVARIATE * p:,}. Links will be missed, and some may be false."
        )
    if p > 1 and not design.ridge.has_products:
        yield (
            "With so many columns the fit adds up a curve in each. Two columns that share an "
            "interaction of others can be linked falsely; to allow for one, add it to given."
        )
    if design.makes_strata.any() and n < _SMALL_STRATUM * (count := n - design.others([]).n_free):
        columns = [
            name
            for j in np.unique(design.margin_of[design.makes_strata])
            for name in (given.strata_labels if j < 0 else [labels[j]])
        ]
        yield (
            f"The levels of {named(columns)} leave {count:,} strata of {n / count:.1f} rows on "
            "average. Rows are compared only within a stratum, so links can be missed. A nominal "
            f"column of at most {MOST_INDICATED_LEVELS} levels makes none, so merge some."
        )
    left = [Leftover(1.0, ())] * len(labels)
    for j in np.flatnonzero(np.logical_not(design.is_fixed)).tolist():
        if conditioned := design.conditioned(orders, [j]):
            (left[j],) = leftovers(conditioned, given)
    if fixed := [j for j, leftover in enumerate(left) if leftover.share < NEARLY_A_FUNCTION]:
        yield (
            f"{named(labels, fixed)} {agreeing(len(fixed), 'is', 'are each')} almost a function of "
            f"the others, which explain over {1 - NEARLY_A_FUNCTION:.0%} of the variance. Links of "
            "such a column can be missed, or come from the fit's error. Dropping one can cure that."
        )
    yield from on_covariates(given, [leftover._replace(share=1.0) for leftover in left], labels)


def on_complete_rows(n: int, n_dropped: int) -> list[str]:
    """Say which rows were used, when the user asked for each pair's own."""
    note = (
        f"Each pair needs all the other columns too, so every pair uses the same {n:,} complete "
        f"rows of {n + n_dropped:,}. Leaving out a column with many gaps would keep more."
    )
    return [note] if n_dropped else []


def on_untested_pairs(
    design: Direct[Any], pairs: Sequence[Sequence[Hashable]], labels: Sequence[Hashable]
) -> Iterator[str]:
    """Name the ``pairs`` that could not be tested, and the margins that the others fix."""
    if pairs:
        names = listed([f"({first}, {second})" for first, second in pairs], _MOST_NAMED)
        fixed = [label for label, is_fixed in zip(labels, design.is_fixed, strict=True) if is_fixed]
        why = f"fix {named(fixed)}" if fixed else "leave too little to compare"
        yield (
            f"{counted(len(pairs), 'pair')} could not be tested, since the other columns {why}: "
            f"{names}. Such a pair gets a p-value of 1, which is no sign of independence. Drop any "
            "column that is a constant, a total, a copy or a recoding."
        )
