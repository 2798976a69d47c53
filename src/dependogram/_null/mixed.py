"""The null of a test in which some pairs take their limit laws, and the rest is resampled.

Under permutation any two pairs' statistics are independent, tied or not. A pair that has the rows
for its limit law is nearly independent of the larger subsets too. Those always stay together among
the replicates, since they depend on each other in a way that only replicates show.

- A sum, such as T, is x + y over the two kinds of subset. The data's y is as likely to be any of
  the N + 1 values that it and its replicates have, so the p-value is the mean, over those, of the
  limit law's tail at x + y less that value.
- M shares α between the two kinds, in proportion to their numbers.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._core.combinations import Combination, Maximum
from .._types import SMALLEST_PVALUE, BoolArray, FloatArray
from .base import PValues
from .limit import LimitNull
from .replicates import ResampledNull

# However few the resampled subsets are, they get this share of α. Their adjusted p-values can then
# reach 4 / (N + 1).
_SMALLEST_SHARE = 0.25


@dataclass(frozen=True)
class MixedNull:
    """The pairs marked in ``has_limit`` are those of ``limit``, and the others of ``resampled``."""

    limit: LimitNull
    resampled: ResampledNull
    has_limit: BoolArray
    #: If the two kinds may depend on each other, as with a target, sums share α as M does.
    are_independent: bool

    #: The limit laws put no floor under the p-values of the combinations.
    smallest_pvalue = 0.0

    @property
    def means(self) -> FloatArray:
        """The mean of each subset statistic."""
        return self._merged(self.limit.means, self.resampled.means)

    @property
    def without_pvalue(self) -> Mapping[Combination, str]:
        """None of the combinations lacks a p-value."""
        return {}

    @property
    def n_resamples(self) -> int:
        """The number of replicates."""
        return self.resampled.n_resamples

    @property
    def resolution(self) -> FloatArray:
        """The p-values, own and adjusted, that say only that no replicate reached a subset."""
        single, adjusted = self.resampled.resolution
        adjusted = self._shared(Maximum(), adjusted, adjusted)[1]
        return self._merged(self.limit.resolution, np.array([single, adjusted]))

    def pvalues(self, statistics: FloatArray) -> PValues:
        """Return the p-values of each row of statistics."""
        first, second = self._split(statistics)
        of_limit, of_rest = self.limit.pvalues(first), self.resampled.pvalues(second)
        values, pvalues = of_limit.values | of_rest.values, of_limit.combined | of_rest.combined
        at_floor = dict(of_rest.at_floor)
        for c in of_limit.values.keys() & of_rest.values.keys():
            x, y = of_limit.values[c], of_rest.values[c]
            if isinstance(c, Maximum) or not self.are_independent:
                adjusted = self._shared(c, of_limit.combined[c], of_rest.combined[c])
                values[c] = np.maximum(x, y) if isinstance(c, Maximum) else x + y
                pvalues[c] = np.minimum(*adjusted)
                at_floor[c] = at_floor[c] & (adjusted[1] <= adjusted[0])
            elif self.limit.varies(c):
                others = np.column_stack([y, np.tile(self.resampled.replicates(c), (len(y), 1))])
                tails = self.limit.tail(c, np.maximum(x[:, None] + (y[:, None] - others), 0.0))
                values[c], pvalues[c] = x + y, np.maximum(tails.mean(axis=1), SMALLEST_PVALUE)
                # The data's own term is then most of the mean, and would fall as 1 / (N + 1).
                at_floor[c] = at_floor[c] & (tails[:, 0] > tails[:, 1:].sum(axis=1))
        by_subset, logarithms, evidence = map(self._merged, of_limit[2:5], of_rest[2:5])
        return PValues(values, pvalues, by_subset, logarithms, evidence, at_floor)

    def adjusted_pvalues(self, statistics: FloatArray, evidence: FloatArray) -> FloatArray:
        """Adjust each p-value within its kind, and then for that kind's share of α."""
        first, second = self._split(statistics)
        of_limit = self.limit.adjusted_pvalues(first, evidence[self.has_limit])
        of_rest = self.resampled.adjusted_pvalues(second, evidence[~self.has_limit])
        return self._merged(*self._shared(Maximum(), of_limit, of_rest))

    def critical_values(self, maximum: Combination, alpha: float) -> FloatArray:
        """Return the limits that the subsets of an M all respect, but for a chance alpha."""
        share = self._share(maximum)
        first, second = -np.expm1(np.log1p(-alpha) * np.array([1 - share, share]))
        of_rest = self.resampled.critical_values(maximum, second) if share else np.empty(0)
        return self._merged(self.limit.critical_values(maximum, first), of_rest)

    def _share(self, maximum: Combination) -> float:
        """Return the share of α that goes to the resampled subsets of an M."""
        count = maximum.count(self.resampled.combiner.subsets.sizes)
        return max(count / (count + len(self.limit.means)), _SMALLEST_SHARE) if count else 0.0

    def _shared(
        self, maximum: Combination, of_limit: FloatArray, of_rest: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the α at which each kind's share of it is these p-values (Šidák)."""
        share = self._share(maximum)
        with np.errstate(divide="ignore"):
            first, second = np.log1p(-of_limit) / (1 - share), np.log1p(-of_rest) / share
        return -np.expm1(first), -np.expm1(second)

    def _split(self, statistics: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Divide rows of statistics between the two kinds. Each keeps the whole process's."""
        return (
            statistics[..., np.append(self.has_limit, True)],
            statistics[..., np.append(~self.has_limit, True)],
        )

    def _merged(self, of_limit: FloatArray, of_rest: FloatArray) -> FloatArray:
        """Put values of the two kinds back in the subsets' order, along the last axis."""
        has_limit = self.has_limit[: of_limit.shape[-1] + of_rest.shape[-1]]
        merged = np.empty((*of_limit.shape[:-1], len(has_limit)))
        merged[..., has_limit], merged[..., ~has_limit] = of_limit, of_rest
        return merged
