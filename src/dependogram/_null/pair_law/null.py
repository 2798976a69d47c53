"""Which tables can take their null from one pair's law, and that null."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..._core.combinations import Combination, Fisher, Linear, Maximum
from ..._core.subsets import AllSubsets
from ..._types import FloatArray
from .. import workload
from ..moments.subsets import Moments, computed_moments, gamma_shape
from ..permutation.by_kernel import combiner_for
from ..permutation.replicates import ResampledNull, Resampling
from ..specification import Specification
from .sums import estimate_moments
from .tail import Tail, estimate_tail

#: This many columns are permuted for the moments. The table itself must have more, since the
#: gamma law suits only a sum of many terms.
FEW_COLUMNS = 64
# A column counts as untied if no value fills more than this share of it. Each pair's evidence comes
# from its own exact moments, which take up what little such ties change.
_LARGEST_TIE = 0.05
# The tail takes about this many statistics of a pair for each resample, and for at least this many.
_STATISTICS_PER_RESAMPLE, _FEWEST_RESAMPLES = 250, 256


def shares_one_law(test: Specification) -> bool:
    """Say whether a test is of many pairs that all have one null law, or very nearly."""
    design = test.design
    margins = [kernel.margin for kernel in set(design.sources)]
    return (
        "pair_law" in design.nulls
        and test.subsets.max_order == 2
        and test.subsets.d > FEW_COLUMNS
        and all(isinstance(c, Linear | Maximum | Fisher) for c in test.combinations)
        and all(margin.is_ordered_column for margin in margins)
        and all(m.run_lengths.max() <= max(_LARGEST_TIE * design.n, 1) for m in margins)
    )


def pair_law_workload(test: Specification, n_resamples: int) -> float:
    """Count the operations of this null, in the frozen units of `workload`."""
    count = _STATISTICS_PER_RESAMPLE * max(n_resamples, _FEWEST_RESAMPLES) + len(test.subsets)
    return workload.exact_statistics(_typical_columns(test, 2), count)


@dataclass(frozen=True, kw_only=True)
class PairLawNull(ResampledNull):
    """The N replicates of each combination are the quantiles k / (N + 1) of its law."""

    #: The tail of one pair's evidence.
    law: Tail

    def _subset_pvalues(self, statistics: FloatArray, evidence: FloatArray) -> FloatArray:
        """Read each pair's p-value from the law, down to where pooled replicates would stop."""
        chances = self.law(self.combiner.lowered_evidence(statistics))
        return np.asarray(np.maximum(chances, self.smallest_pvalue / evidence.shape[1]))


def pair_law_null(test: Specification, resampling: Resampling) -> PairLawNull:
    """Estimate the null of a test that `shares_one_law`."""
    d, m, total = test.subsets.d, len(test.subsets), resampling.count + 1
    pair = _typical_columns(test, 2)
    law = estimate_tail(pair, 1 / total / m, resampling)
    law = law._replace(values=combiner_for(pair, None, resampling).scale(law.values[:, None])[:, 0])
    moments = estimate_moments(_typical_columns(test, FEW_COLUMNS), m, resampling)
    levels = np.arange(1, total) / total
    of_statistics = None
    if any(isinstance(c, Linear) for c in test.combinations):
        of_statistics = moments.sum_of_statistics(d, computed_moments(test))

    def quantiles(combination: Combination) -> FloatArray:
        """Return the values that a combination passes with the chances ``levels``."""
        if isinstance(combination, Maximum):
            return law.inverse(-np.expm1(np.log1p(-levels) / m))
        if isinstance(combination, Linear) and of_statistics is not None:
            return combination.weight(2) * _gamma_quantiles(of_statistics, levels)
        return 2 * _gamma_quantiles(moments.sum_of_evidence(d), levels)

    combined = np.column_stack([quantiles(c) for c in test.combinations])
    combiner = combiner_for(test, None, resampling)
    return PairLawNull(combiner, combined, count_reaching=np.zeros_like, law=law)


@dataclass(frozen=True)
class _SamplePairs(AllSubsets):
    """The pairs of a few columns, which keep as many terms each as do the ``whole`` test's."""

    whole: int = 0

    @property
    def n_in_test(self) -> int:
        """The number of pairs in the whole test."""
        return self.whole

    def __reduce__(self) -> tuple[Any, ...]:
        return _SamplePairs, (self.d, self.max_order, self.n_common, self.whole)


def _typical_columns(test: Specification, count: int) -> Specification:
    """Return the same test of a few columns, spread evenly from the most tied to the least."""
    by_ties = sorted(test.design.sources, key=lambda kernel: kernel.margin.n_distinct)
    sources = tuple(by_ties[(2 * k + 1) * len(by_ties) // (2 * count)] for k in range(count))
    design = dataclasses.replace(test.design, sources=sources)
    return dataclasses.replace(
        test, design=design, subsets=_SamplePairs(count, 2, whole=len(test.subsets))
    )


def _gamma_quantiles(cumulants: FloatArray, levels: FloatArray) -> FloatArray:
    """Return the upper quantiles of the shifted gamma law that has these three cumulants."""
    mean, sd, skewness = Moments.from_cumulants(*cumulants)
    shape = gamma_shape(skewness)
    return np.asarray(mean + sd * (special.gammainccinv(shape, levels) - shape) / np.sqrt(shape))
