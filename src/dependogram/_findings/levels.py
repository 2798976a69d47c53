"""Which level of a nominal column goes with what, for the pairs that are links.

A nominal column has no order, so its links have no sign. Each level is instead set against all the
others: it can go with high or low ranks of an ordered column, or with a level of a nominal one.
A statement is made only if its own test rejects, with Bonferroni's correction for all of them.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._algorithms.calculator import WantedStatistics
from .._core.ranks import Margin
from .._designs.views import SubsetSample
from .._null.base import Inference
from .._types import BoolArray, FloatArray, IntArray
from .splits import CrossProducts, sample_of

# Only a column's most frequent levels are looked at: this many, and few enough for their indicators
# to fill at most 128 MB, but not under 8.
_MOST_LEVELS, _MOST_VALUES, _FEWEST_LEVELS = 256, 2**24, 8
# A sentence has room for this many levels in each direction.
_MOST_NAMED = 3


class Association(NamedTuple):
    """A level of a pair's nominal column, and what goes with it in the other column.

    Levels are numbered as the runs of their column's margin are.
    """

    level: int
    #: The other column's level if it is nominal too, and otherwise None.
    other_level: int | None
    #: Whether the other column is high there, or its level more frequent there than elsewhere.
    is_positive: bool


class Levels:
    """The associations in the linked pairs that have a nominal column, computed on first use.

    The chance that any of them is false is at most about ``alpha``.
    """

    def __init__(self, test: WantedStatistics, orders: IntArray, inference: Inference) -> None:
        self._design, self._orders, self._pairs = test.design, orders, test.subsets.by_size[0]
        margins = [kernel.margin for kernel in test.design.kernels]
        single = np.array([margin.width == 1 for margin in margins])
        self._nominal = np.array([margin.nominal == (True,) for margin in margins])
        has_levels = self._nominal[self._pairs].any(axis=1) & single[self._pairs].all(axis=1)
        #: Marks the links between a nominal column and another single column, among the pairs.
        self.apply_to: BoolArray = inference.significant[: len(self._pairs)] & has_levels
        self._alpha = inference.alpha / max(int(self.apply_to.sum()), 1)

    def of(self, position: int) -> tuple[list[int], list[Association]]:
        """Return a pair's margins, a nominal one first, and the clearest of its associations."""
        margins = self._pairs[position].tolist()
        sample = sample_of(self._design, self._orders, margins)
        if not self._nominal[margins[0]]:
            margins.reverse()
        if sample is None:
            return margins, []
        # The sample may be ranked anew, but the levels are named after the whole columns.
        whole = [self._design.kernels[j].margin for j in margins]
        rows = np.array([self._design.rows(self._orders, j)[0] for j in margins])
        is_complete = (rows < [[margin.n] for margin in whole]).all(axis=0)
        return margins, [*_associations(sample, whole, rows[:, is_complete], self._alpha)]


def _associations(
    sample: SubsetSample, margins: list[Margin], rows: IntArray, alpha: float
) -> Iterator[Association]:
    """Test the levels with the largest standardised sums. The first margin is nominal."""
    (levels, left), other = _indicators(margins[0], rows[0]), margins[1]
    if other.is_ordered_column:
        other_levels, right = None, other.ranks[:, rows[1]] / other.n
        # A level can have the others' mean rank and a wider spread, which permutation would miss.
        sample = dataclasses.replace(sample, flipped=max(sample.flipped, 1))
    else:
        other_levels, right = _indicators(other, rows[1])
    left_of, right_of = np.indices((len(left), len(right))).reshape(2, -1)
    products = CrossProducts(sample, sample.centred(left), sample.centred(right), left_of, right_of)
    variances = products.variances()
    z = products.sums() / np.sqrt(np.where(variances > 0, variances, np.inf))
    # The two levels of a binary column give the same test.
    n_tests = np.prod([1 if len(side) == 2 else len(side) for side in (left, right)])
    for sign in (1, -1) if other_levels is None else (1,):
        for term in np.argsort(-sign * z, kind="stable")[:_MOST_NAMED]:
            if sign * z[term] > 0 and products.only(np.array([term])).rejects(alpha / n_tests):
                partner = None if other_levels is None else int(other_levels[right_of[term]])
                yield Association(int(levels[left_of[term]]), partner, sign > 0)


def _indicators(column: Margin, rows: IntArray) -> tuple[IntArray, FloatArray]:
    """Return a nominal column's most frequent levels, and their indicators at these rows."""
    most = int(np.clip(_MOST_VALUES // len(rows), _FEWEST_LEVELS, _MOST_LEVELS))
    observed = np.searchsorted(column.starts, rows, side="right") - 1
    counts = np.bincount(observed)
    levels = np.argsort(-counts, kind="stable")[: min(most, np.count_nonzero(counts))]
    return levels, 1.0 * (observed == levels[:, None])
