"""Putting the subsets that could not be tested back among the others, with no evidence."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._core.combinations import Combination
from ..._core.subsets import Subsets
from ..._types import BoolArray, FloatArray
from ..base import Null, PValues


@dataclass(frozen=True)
class WithUntested:
    """The null of all the subsets, given that of the ``tested`` ones; None if there are none.

    The others are in no combination, so they neither add to it nor count among its terms. Their
    p-values are 1 and their critical values infinite.
    """

    null: Null | None
    tested: BoolArray
    subsets: Subsets
    combinations: tuple[Combination, ...]

    @property
    def means(self) -> FloatArray:
        """The mean of each subset statistic."""
        return self._spread(self.null.means if self.null else np.empty(0), 0.0)

    @property
    def without_pvalue(self) -> Mapping[Combination, str]:
        """The combinations that get no p-value, with the reason."""
        return self.null.without_pvalue if self.null else {}

    @property
    def n_resamples(self) -> int | None:
        """The number of replicates, if it is made of them."""
        return self.null.n_resamples if self.null else None

    @property
    def smallest_pvalue(self) -> float | None:
        """The smallest p-value that those can give."""
        return self.null.smallest_pvalue if self.null else None

    def pvalues(self, statistics: FloatArray) -> PValues:
        """Return the p-values of each row of statistics."""
        if self.null is None:
            zeros, none = np.zeros(len(statistics)), np.empty((len(statistics), 0))
            values, pvalues = (dict.fromkeys(self.combinations, zeros + k) for k in (0, 1))
            found = PValues(values, pvalues, none, none, none)
        else:
            found = self.null.pvalues(self.of_tested(statistics))
        return found._replace(
            subset_pvalues=self._spread(found.subset_pvalues, 1.0),
            subset_log_pvalues=self._spread(found.subset_log_pvalues, 0.0),
            evidence=self._spread(found.evidence, 0.0),
        )

    def adjusted_pvalues(self, statistics: FloatArray, evidence: FloatArray) -> FloatArray:
        """Return, for one row, the chance that the largest evidence reaches each subset's."""
        if self.null is None:
            return np.ones(len(self.tested))
        own = self.null.adjusted_pvalues(self.of_tested(statistics), evidence[self.tested])
        return self._spread(own, 1.0)

    def critical_values(self, maximum: Combination, alpha: float) -> FloatArray:
        """Return the limits that the subsets of an M all respect, but for a chance alpha."""
        limits = np.full(maximum.count(self.subsets.sizes), math.inf)
        if self.null is not None:
            limits[self.tested[: len(limits)]] = self.null.critical_values(maximum, alpha)
        return limits

    def of_tested(self, statistics: FloatArray) -> FloatArray:
        """Drop the untested subsets from rows of statistics."""
        return statistics[..., np.append(self.tested, True)]

    def _spread(self, values: FloatArray, fill: float) -> FloatArray:
        """Give values of the tested subsets their places among all, along the last axis."""
        every = np.full((*values.shape[:-1], len(self.tested)), fill)
        every[..., self.tested] = values
        return every
