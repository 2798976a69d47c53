"""What a null distribution answers, and the p-values and critical values that follow from it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._core.combinations import Combination, Maximum
from .._core.subsets import Subsets
from .._types import SMALLEST_PVALUE, BoolArray, FloatArray
from .specification import Specification


class PValues(NamedTuple):
    """A batch of samples, set against the null. The first axis of each array is the sample."""

    values: dict[Combination, FloatArray]  # of the combinations
    combined: dict[Combination, FloatArray]  # the p-values of the combinations
    subset_pvalues: FloatArray
    subset_log_pvalues: FloatArray
    evidence: FloatArray  # about −log p, and free of any floor: the order of the subsets' evidence
    #: Marks where a combination's p-value is as small as the replicates allow.
    at_floor: Mapping[Combination, BoolArray] = {}


class Null(Protocol):
    """The null distribution of the subset statistics and of their combinations.

    `limit.LimitNull` reads p-values from the limit laws. `replicates.ResampledNull` counts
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

    @property
    def resolution(self) -> FloatArray:
        """For each subset, the p-value that says only that no replicate reached it; or else 0.

        The first row is for its own p-value, and the second for its adjusted one.
        """

    def pvalues(self, statistics: FloatArray) -> PValues:
        """Return the p-values of each row of statistics."""

    def adjusted_pvalues(self, statistics: FloatArray, evidence: FloatArray) -> FloatArray:
        """Return, for one row, the chance that the largest evidence reaches each subset's."""

    def critical_values(self, maximum: Combination, alpha: float) -> FloatArray:
        """Return the limits that the subsets of an M all respect, but for a chance alpha."""


@dataclass(frozen=True)
class Inference:
    """The statistics of one sample, set against their null. Arrays have an entry a subset."""

    null: Null
    alpha: float
    values: dict[Combination, float]
    pvalues: dict[Combination, float]  # of the combinations that have one
    statistics: FloatArray
    evidence: FloatArray
    subset_pvalues: FloatArray
    subset_log_pvalues: FloatArray
    adjusted_pvalues: FloatArray
    #: For each M, the critical values of the subsets that it covers (equation 4.5).
    critical_values: dict[Combination, FloatArray]
    #: The combinations whose p-values are as small as the replicates allow.
    at_floor: frozenset[Combination]

    @property
    def is_bound(self) -> BoolArray:
        """Mark the subsets' p-values, and in a second row the adjusted ones, that are bounds."""
        floors = np.maximum(self.null.resolution, SMALLEST_PVALUE)
        return np.array([self.subset_pvalues, self.adjusted_pvalues]) <= floors

    @property
    def significant(self) -> BoolArray:
        """Mark the subsets that are rejected, at the level alpha for all of them together."""
        return self.adjusted_pvalues <= self.alpha


def infer(test: Specification, observed: FloatArray, null: Null, alpha: float) -> Inference:
    """Give every subset and every combination its p-value (Section 4.3)."""
    scored, statistics = null.pvalues(observed[None]), observed[:-1]
    maxima = [c for c in test.combinations if isinstance(c, Maximum)]
    critical: dict[Combination, FloatArray] = {c: null.critical_values(c, alpha) for c in maxima}
    values = {c: float(scored.values[c][0]) for c in test.combinations}
    # The paper's M is the largest ratio of a statistic to its critical value.
    values |= {
        c: float((statistics[: len(limits)] / limits).max()) for c, limits in critical.items()
    }
    with_pvalue = (c for c in test.combinations if c not in null.without_pvalue)
    return Inference(
        null=null,
        alpha=alpha,
        values=values,
        pvalues={c: float(scored.combined[c][0]) for c in with_pvalue},
        statistics=statistics,
        evidence=scored.evidence[0],
        subset_pvalues=scored.subset_pvalues[0],
        subset_log_pvalues=scored.subset_log_pvalues[0],
        adjusted_pvalues=null.adjusted_pvalues(observed, scored.evidence[0]),
        critical_values=critical,
        at_floor=frozenset(c for c, marks in scored.at_floor.items() if marks[0]),
    )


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

    @property
    def resolution(self) -> FloatArray:
        """The p-values, own and adjusted, that say only that no replicate reached a subset."""
        return self._spread(self.null.resolution if self.null else np.empty((2, 0)), 0.0)

    def pvalues(self, statistics: FloatArray) -> PValues:
        """Return the p-values of each row of statistics."""
        if self.null is None:
            zeros, none = np.zeros(len(statistics)), np.empty((len(statistics), 0))
            values, pvalues = (dict.fromkeys(self.combinations, zeros + k) for k in (0, 1))
            scored = PValues(values, pvalues, none, none, none)
        else:
            scored = self.null.pvalues(self.of_tested(statistics))
        return scored._replace(
            subset_pvalues=self._spread(scored.subset_pvalues, 1.0),
            subset_log_pvalues=self._spread(scored.subset_log_pvalues, 0.0),
            evidence=self._spread(scored.evidence, 0.0),
        )

    def adjusted_pvalues(self, statistics: FloatArray, evidence: FloatArray) -> FloatArray:
        """Return, for one row, the chance that the largest evidence reaches each subset's."""
        if self.null is None:
            return np.ones(len(self.tested))
        adjusted = self.null.adjusted_pvalues(self.of_tested(statistics), evidence[self.tested])
        return self._spread(adjusted, 1.0)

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
