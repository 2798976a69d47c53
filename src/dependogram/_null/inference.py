"""From the observed statistics and their null to p-values and critical values."""

from __future__ import annotations

from dataclasses import dataclass

from .._core.combinations import Combination, Maximum
from .._types import BoolArray, FloatArray
from .base import Null
from .specification import Specification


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

    @property
    def significant(self) -> BoolArray:
        """Mark the subsets that are rejected, at the level alpha for all of them together."""
        return self.adjusted_pvalues <= self.alpha


def infer(test: Specification, observed: FloatArray, null: Null, alpha: float) -> Inference:
    """Give every subset and every combination its p-value (Section 4.3)."""
    found, statistics = null.pvalues(observed[None]), observed[:-1]
    maxima = [c for c in test.combinations if isinstance(c, Maximum)]
    critical: dict[Combination, FloatArray] = {c: null.critical_values(c, alpha) for c in maxima}
    values = {c: float(found.values[c][0]) for c in test.combinations}
    # The paper's M is the largest ratio of a statistic to its critical value.
    values |= {c: float((statistics[: len(own)] / own).max()) for c, own in critical.items()}
    with_pvalue = (c for c in test.combinations if c not in null.without_pvalue)
    return Inference(
        null=null,
        alpha=alpha,
        values=values,
        pvalues={c: float(found.combined[c][0]) for c in with_pvalue},
        statistics=statistics,
        evidence=found.evidence[0],
        subset_pvalues=found.subset_pvalues[0],
        subset_log_pvalues=found.subset_log_pvalues[0],
        adjusted_pvalues=null.adjusted_pvalues(observed, found.evidence[0]),
        critical_values=critical,
    )
