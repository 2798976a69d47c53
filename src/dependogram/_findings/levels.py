"""Which level of a nominal column goes with what, for the pairs that are links.

A nominal column has no order, so its links have no sign. Each level is instead set against all the
others: it can go with high or low ranks of an ordered column, or with a level of a nominal one. Such
a statement is made only if its own test rejects, with Bonferroni's correction for all of them.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from .._margins.designs.subset_sample import SubsetSample
from .._margins.margin import Margin
from .._types import FloatArray, IntArray
from .covariances import CrossProducts

# Only a column's most frequent levels are looked at: this many, and few enough for their indicators
# to fill at most 128 MB, but not under 8.
_MOST_LEVELS, _MOST_VALUES, _FEWEST_LEVELS = 256, 2**24, 8
# A sentence has room for this many levels in each direction.
_MOST_NAMED = 3


class Association(NamedTuple):
    """A level of a pair's nominal column, and what goes with it in the other column."""

    level: int
    #: The other column's level if it is nominal too, and otherwise None.
    other_level: int | None
    #: Whether the other column is high there, or its level more frequent there than elsewhere.
    is_positive: bool


def associations(sample: SubsetSample, nominal: int, alpha: float) -> list[Association]:
    """Return the clearest associations in a pair, of which any is false with a chance under alpha.

    ``nominal`` is 0 or 1, for a margin that is one nominal column. The other is one column too.
    Levels are numbered by the runs of their margin.
    """
    (margin, rows), (other, other_rows) = (
        (sample.kernels[j].margin, sample.rows[j]) for j in (nominal, 1 - nominal)
    )
    levels, left = _indicators(margin, rows)
    if other.is_ordered_column:
        other_levels, right = None, other.ranks[:, other_rows] / other.n
        # A level can have the others' mean rank and a wider spread, which permutation would miss.
        sample = dataclasses.replace(sample, flipped=max(sample.flipped, 1))
    else:
        other_levels, right = _indicators(other, other_rows)
    left_of, right_of = np.indices((len(left), len(right))).reshape(2, -1)
    products = CrossProducts(sample, sample.centred(left), sample.centred(right), left_of, right_of)
    variances = products.variances()
    z = products.sums() / np.sqrt(np.where(variances > 0, variances, np.inf))
    # The two levels of a binary column give the same test.
    n_tests = np.prod([1 if len(own) == 2 else len(own) for own in (left, right)])
    return [
        Association(
            int(levels[left_of[term]]),
            None if other_levels is None else int(other_levels[right_of[term]]),
            sign > 0,
        )
        for sign in ((1, -1) if other_levels is None else (1,))
        for term in np.argsort(-sign * z, kind="stable")[:_MOST_NAMED]
        if sign * z[term] > 0 and products.only(np.array([term])).rejects(alpha / n_tests)
    ]


def _indicators(column: Margin, rows: IntArray) -> tuple[IntArray, FloatArray]:
    """Return a nominal column's most frequent levels, and their indicators at these rows."""
    most = int(np.clip(_MOST_VALUES // len(rows), _FEWEST_LEVELS, _MOST_LEVELS))
    levels = np.argsort(-column.run_lengths, kind="stable")[:most]
    observed = np.searchsorted(column.starts, rows, side="right") - 1
    return levels, 1.0 * (observed == levels[:, None])
