"""The limit law of the adaptive statistic, and the large-sample null that rests on it.

The law has no closed form, but it depends only on the models, so it is tabulated from a fixed seed.
The statistic is log(1 + the likelihood ratio of the mixture of the models). Drawing half the time
from that mixture, with weights to match, therefore gives the same relative accuracy far into the
tail (importance sampling).
"""

from __future__ import annotations

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from .._algorithms.features.mixture import adaptive_models
from .._core.combinations import Tail
from .._core.subsets import Subsets
from .._designs.base import Design
from .._kernels.adaptive import Adaptive
from .._kernels.terms import Models
from .._parallel.runner import checkpoint
from .._types import FloatArray, IntArray
from .limit import LargeSampleNull, without_limit
from .specification import Specification

# Draws for a table that only puts subsets on one scale.
_ROUGH_DRAWS = 2**11
# For p-values, the tables share the first number; each gets at least the second. A p-value near
# 0.05 then has a relative standard error of 1% to 2.5%.
_FINE_DRAWS, _FEWEST_FINE_DRAWS = 2**18, 2**16
# The subsets that share a table share its error, which T adds up: this many draws for each keep
# that under 0.05 of its standard deviation.
_DRAWS_PER_SUBSET, _MAX_DRAWS = 512, 2**22
# A table has this many points, and ends where this many draws are left above it.
_POINTS, _LAST_DRAWS = 256, 64
# A table takes 4 kB, and a loop of tests reuses them.
_CACHE_SIZE = 1024
_known_tables: dict[tuple[bytes, int], _Table] = {}


class _Table(NamedTuple):
    """A limit law as −log P(statistic > value) at increasing values, for interpolation."""

    values: FloatArray
    evidence: FloatArray
    mean: float


def _table(models: Models, draws: int) -> _Table:
    """Return the law of the statistic of these models, tabulating it on first use."""
    key = law_key(models), draws
    if (found := _known_tables.get(key)) is None:
        if len(_known_tables) >= _CACHE_SIZE:
            _known_tables.clear()
        found = _known_tables[key] = _tabulate(models, draws)
    return found


def _tabulate(models: Models, draws: int) -> _Table:
    """Simulate the statistic's limit law by importance sampling, from a fixed seed.

    Half the draws are from the null, and half from a model chosen by its weight. The table ends
    with a point far out, so that any larger statistic still gets a p-value.
    """
    rng, batch, drawn = np.random.default_rng(0), min(draws // 2, 2**13), []
    for _ in range(draws // 2 // batch):
        checkpoint()
        squares = rng.chisquare(models.sizes[:, None], (len(models.sizes), batch))
        chosen = rng.choice(len(models.weights), batch, p=models.weights)
        drawn += [
            models.statistic(squares),
            models.statistic(squares * (1 + models.variances[chosen].T)),
        ]
    values = np.sort(np.concatenate(drawn))
    # The draws' density is the null's times (1 + ratio) / 2, which is exp(statistic) / 2.
    log_tails = np.logaddexp.accumulate(-values[::-1])[::-1]
    mean = float(np.exp(-values - log_tails[0]) @ values)
    kept = np.unique(np.linspace(1, len(values) - _LAST_DRAWS, _POINTS).astype(int))
    # Far out the model of largest variance prevails, and its tail is exponential.
    far, slope = 1e15, 1 + 1 / models.variances.max()
    evidence = log_tails[0] - log_tails[kept]
    return _Table(np.r_[0, values[kept], far], np.r_[0, evidence, evidence[-1] + slope * far], mean)


#: The models of some subsets, with the positions of those subsets. Equal models are one object.
SubsetModels: TypeAlias = list[tuple[Models, IntArray]]


def subset_models(design: Design[Adaptive], subsets: Subsets) -> SubsetModels:
    """Return the models of every subset."""
    terms, models = adaptive_models(design, subsets)
    return [(own, group.positions) for group, own in zip(terms.groups, models, strict=True)]


def law_key(models: Models) -> bytes:
    """Return what models with the same limit law have in common."""
    return b"".join(part.tobytes() for part in (models.variances, models.sizes, models.weights))


class AdaptiveScale:
    """The evidence in each subset's statistic, by its limit law: −log of its tail.

    The ``models`` are those of the design's kernels, unless they are given. A ``fine`` table is
    accurate enough for p-values; a rough one only puts the subsets on one scale.
    """

    def __init__(
        self,
        design: Design[Adaptive],
        subsets: Subsets,
        *,
        fine: bool,
        models: SubsetModels | None = None,
    ) -> None:
        sharing: dict[int, tuple[Models, list[IntArray]]] = {}
        for own, positions in models or subset_models(design, subsets):
            sharing.setdefault(id(own), (own, []))[1].append(positions)
        self.mean, self._tables = np.empty(len(subsets)), []
        for own, groups in sharing.values():
            positions = np.concatenate(groups)
            wanted = max(
                _DRAWS_PER_SUBSET * len(positions), _FINE_DRAWS / len(sharing), _FEWEST_FINE_DRAWS
            )
            draws = min(2 ** math.ceil(math.log2(wanted)), _MAX_DRAWS) if fine else _ROUGH_DRAWS
            self._tables.append((positions, table := _table(own, draws)))
            self.mean[positions] = table.mean

    def __call__(self, statistics: FloatArray) -> FloatArray:
        """Return the evidence in statistics of shape (..., subsets)."""
        evidence = np.empty(statistics.shape)
        for positions, table in self._tables:
            evidence[..., positions] = np.interp(
                statistics[..., positions], table.values, table.evidence
            )
        return evidence

    def inverse(self, evidence: float) -> FloatArray:
        """Return the value at which each subset's statistic has this evidence."""
        values = np.empty(len(self.mean))
        for positions, table in self._tables:
            values[positions] = np.interp(evidence, table.evidence, table.values)
        return values


class AdaptiveLimitNull(LargeSampleNull):
    """The large-sample null of the adaptive kernel: independent subsets with tabulated laws."""

    def __init__(self, test: Specification, models: SubsetModels | None = None) -> None:
        super().__init__(
            test.subsets, test.combinations, without_limit(test.combinations, test.design)
        )
        self._laws = AdaptiveScale(test.design, test.subsets, fine=True, models=models)
        self.means = self._laws.mean

    def _evidence(self, statistics: FloatArray) -> FloatArray:
        """Return −log p for rows of subset statistics."""
        return self._laws(statistics)

    def _quantiles(self, level: float, count: int) -> FloatArray:
        """Return the values that the first ``count`` subsets each exceed with this chance."""
        return self._laws.inverse(-math.log(level))[:count]

    def _fisher_inflation(self, count: int) -> float:
        """Return 1: the covariances are unknown, and `rows_needed` keeps them small."""
        return 1.0

    def of_whole(self) -> Tail:
        """Refuse: the kernel leaves B out."""
        raise NotImplementedError("The adaptive kernel has no statistic of the whole process.")

    def of_sum(self, by_size: FloatArray) -> Tail:
        """Refuse: the kernel leaves L and W out."""
        raise NotImplementedError("Sums of adaptive statistics have no large-sample law.")
