"""What a null distribution answers, whichever way it was obtained."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from .._core.combinations import Combination
from .._types import FloatArray


class PValues(NamedTuple):
    """A batch of samples, set against the null. The first axis of each array is the sample."""

    values: dict[Combination, FloatArray]  # of the combinations
    combined: dict[Combination, FloatArray]  # the p-values of the combinations
    subset_pvalues: FloatArray
    subset_log_pvalues: FloatArray
    evidence: FloatArray  # about −log p, and free of any floor: the order of the subsets' evidence


class Null(Protocol):
    """The null distribution of the subset statistics and of their combinations.

    `limit.base` reads p-values from the limit laws. `permutation.replicates.ResampledNull` counts
    the replicates that reach the data, for permutations, the hybrid null and rotations.
    """

    @property
    def means(self) -> FloatArray:
        """The mean of each subset statistic."""

    @property
    def without_pvalue(self) -> Mapping[Combination, str]:
        """The combinations that get no p-value, with the reason."""

    @property
    def n_resamples(self) -> int | None:
        """The number of replicates, if it is made of them."""

    @property
    def smallest_pvalue(self) -> float | None:
        """The smallest p-value that those can give."""

    def pvalues(self, statistics: FloatArray) -> PValues:
        """Return the p-values of each row of statistics."""

    def adjusted_pvalues(self, statistics: FloatArray, evidence: FloatArray) -> FloatArray:
        """Return, for one row, the chance that the largest evidence reaches each subset's."""

    def critical_values(self, maximum: Combination, alpha: float) -> FloatArray:
        """Return the limits that the subsets of an M all respect, but for a chance alpha."""
