"""Nulls made of replicates: rows of statistics that are drawn under the null hypothesis.

With N replicates, of which k reach the observed value, p = (1 + k) / (1 + N). Counting the data as
one more replicate makes that valid at any N (Phipson and Smyth 2010). The same replicates serve
every subset and every combination, and only summaries of them are kept.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import numpy as np

from .._algorithms.calculator import Calculator, Truncated
from .._core.combinations import Combination, Maximum, combine
from .._core.subsets import Subsets
from .._kernels.base import QuadraticKernel
from .._parallel.runner import Runner, SeededBlocks
from .._types import FloatArray, IntArray
from .base import PValues
from .evidence import END_WIDTH, EvidenceScale, JoinedScale, gamma_scale
from .moments import Moments
from .parts import Laws
from .specification import Specification

_Summary = TypeVar("_Summary")
# A seed, and the number of replicates to draw from it.
_Block = tuple[np.random.SeedSequence, int]

#: A replicate within this relative distance of the data counts as a tie with it. The algorithms
#: agree to about 1e-12, and ties are common with discrete data.
TIE_TOLERANCE = 1e-9
# The absolute rounding errors: per row, of sums in which terms of size n cancel; and of evidence.
_TIE_TOLERANCE_PER_ROW, _TIE_TOLERANCE_OF_EVIDENCE = 1e-14, 1e-12
# A block of replicates shares a seed, and its arrays should stay in the cache. Its size depends on
# the shape of the test alone, so a seed gives the same replicates on any workers and either engine.
_BLOCK_ENTRIES, _MAX_BLOCK = 2**17, 128
# Several small blocks are computed as one batch, up to this many entries and this many blocks.
_BATCH_ENTRIES, _MAX_BATCH = 2**20, 16
# Enough replicates to put subsets on roughly one scale; exactness does not depend on it.
_PILOT_SIZE = 200
# A stored null keeps at most this many subset statistics (32 MB), if it has the choice.
_MAX_STORED = 2**22
# A size with less than this share of a test's m subsets joins its neighbour's pool, and so does one
# with fewer than the second number times m replicates in all. A p-value can then reach 0.025 / m.
_SMALLEST_SHARE, _POOLED_PER_SUBSET = 0.02, 40


class Replicator(Protocol):
    """Draws rows of statistics under the null hypothesis."""

    @property
    def block_size(self) -> int:
        """The number of replicates that are drawn from one seed."""

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Draw ``count`` replicates, a row each."""


def block_size(entries: int) -> int:
    """Return how many replicates to draw from one seed, if each has this many entries."""
    return min(max(_BLOCK_ENTRIES // entries, 1), _MAX_BLOCK)


@dataclass(frozen=True)
class Permutations:
    """Draws the exact statistics of random permutations of the data."""

    calculator: Calculator | Truncated
    #: If only some sources need to move: the observed arrangement, and those sources.
    moving: tuple[IntArray, IntArray] | None = None
    #: If only some of the calculator's statistics are wanted, their positions.
    kept: IntArray | None = None

    @property
    def block_size(self) -> int:
        """The number of replicates that are drawn from one seed."""
        return block_size(self._entries)

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Draw ``count`` replicates, a row each."""
        return self._statistics(self._shuffled(rng, count))

    def _shuffled(self, rng: np.random.Generator, count: int) -> IntArray:
        """Draw that many arrangements."""
        design = self.calculator.algorithm.design
        if self.moving is None:
            return design.shuffled(rng, count)
        return design.reshuffled(rng, self.moving[0].repeat(count, axis=0), self.moving[1])

    def _statistics(self, orders: IntArray) -> FloatArray:
        """Return the wanted statistics of some arrangements."""
        statistics = self.calculator(orders)
        return statistics if self.kept is None else statistics[:, self.kept]

    @property
    def blocks_at_once(self) -> int:
        """How many blocks to compute together, so that a small table's is not mostly overhead."""
        return min(max(_BATCH_ENTRIES // (self._entries * self.block_size), 1), _MAX_BATCH)

    def of_blocks(self, blocks: Sequence[_Block]) -> FloatArray:
        """Draw the same replicates as a call for each block's seed would, but sooner."""
        algorithm = self.calculator.algorithm
        make: Callable[[np.random.SeedSequence], np.random.Generator] = np.random.default_rng
        if algorithm.numba:
            from .._algorithms.shuffle_numba import generator

            make = generator
        # Only one block is held besides the batch: fresh memory costs as much as shuffling it.
        drawn = (self._shuffled(make(seed), count) for seed, count in blocks)
        first, ends = next(drawn), np.cumsum([count for _, count in blocks])
        orders = np.empty((ends[-1], *first.shape[1:]), dtype=np.int32)
        for end, shuffled in zip(ends, itertools.chain([first], drawn), strict=True):
            orders[end - len(shuffled) : end] = shuffled
        return self._statistics(orders)

    @property
    def _entries(self) -> int:
        """The size of one replicate: its arrangement and its statistics."""
        design, subsets = self.calculator.algorithm.design, self.calculator.algorithm.subsets
        return design.n * subsets.d + len(subsets if self.kept is None else self.kept)


@dataclass(frozen=True)
class Combiner:
    """Turns rows of statistics into the values of the combinations."""

    combinations: tuple[Combination, ...]
    subsets: Subsets
    scale: EvidenceScale
    n: int
    whole_level: float  # the size of one term in the sums of the whole process's statistic

    def __call__(self, statistics: FloatArray, evidence: FloatArray | None = None) -> FloatArray:
        """Return each combination's value, along the last axis."""
        evidence = self.scale(statistics[..., :-1]) if evidence is None else evidence
        return combine(self.combinations, self.subsets, statistics, evidence)

    def lowered(self, statistics: FloatArray) -> FloatArray:
        """Take the largest rounding error off observed statistics.

        A replicate that equals the data but for rounding then counts as reaching it, and so do its
        combinations, since they increase with each statistic.
        """
        per_row = _TIE_TOLERANCE_PER_ROW * self.n
        slack = np.append((TIE_TOLERANCE + per_row) * self.scale.mean, per_row * self.whole_level)
        return np.asarray(statistics * (1 - TIE_TOLERANCE) - slack)

    def lowered_values(self, statistics: FloatArray) -> FloatArray:
        """Return what a replicate's combinations must reach to tie with these statistics'."""
        slack = [_TIE_TOLERANCE_OF_EVIDENCE * c.uses_evidence for c in self.combinations]
        return np.asarray(self(self.lowered(statistics)) - slack)

    def lowered_evidence(self, statistics: FloatArray) -> FloatArray:
        """Return what a replicate's evidence must reach to tie with each subset's."""
        return self.scale(self.lowered(statistics)[..., :-1]) - _TIE_TOLERANCE_OF_EVIDENCE

    def limits(self, evidence: float) -> FloatArray:
        """Return the value of each statistic beyond which `lowered_evidence` passes ``evidence``.

        The rounding allowance is added back, so that critical values and p-values agree exactly.
        """
        values = self.scale.inverse(evidence + _TIE_TOLERANCE_OF_EVIDENCE)
        values = np.append(np.maximum(values, 0.0), 0.0)
        return np.asarray(2 * values - self.lowered(values))[:-1]


def combiner_for(
    test: Specification,
    laws: Laws | None,
    replicator: Replicator,
    resampling: Resampling,
    end_width: float = END_WIDTH,
) -> Combiner:
    """Return what turns rows of statistics into the values of a test's combinations.

    The scale of evidence comes from the subsets' ``laws`` where they are known, and else from a
    pilot sample of replicates, drawn for that purpose alone. The p-values are exact on any scale.
    """

    def pilot(unit: FloatArray | float) -> Moments:
        """Estimate the moments of the statistics over a unit."""
        few = Resampling(_PILOT_SIZE, resampling.rng, resampling.runner)
        sums = sum(few.summaries(replicator, functools.partial(_power_sums, unit), "Pilot"))
        return Moments.from_raw(*np.asarray(sums) / _PILOT_SIZE)

    design, level = test.design, 1.0
    # With a target, the laws of larger subsets than pairs depend on how the features depend.
    subsets = test.subsets
    known = 0 if laws is None else subsets.n_pairs if test.has_target else len(subsets)
    scales = []
    if laws is not None and known:
        laws = laws if known == len(subsets) else laws.selected(subsets.sizes == 2)
        scales.append(laws.scale(pilot, end_width))
    if known < len(subsets):
        drawn = Moments(*np.array(pilot(1.0))[:, known:])
        scales.append(gamma_scale(drawn, subsets.n_in_test, end_width))
    scale = scales[0] if len(scales) == 1 else JoinedScale(*scales)
    if test.with_whole and design.has_only(QuadraticKernel):
        level = math.prod(kernel.invariants.grand_mean for kernel in design.kernels)
    return Combiner(test.combinations, test.subsets, scale, design.n, level)


def _power_sums(unit: FloatArray | float, statistics: FloatArray) -> FloatArray:
    """Add up the first three powers of each subset's statistic over a block of replicates."""
    return np.array([((statistics[:, :-1] / unit) ** power).sum(axis=0) for power in (1, 2, 3)])


@dataclass(frozen=True)
class ResampledNull:
    """A null distribution that is known through replicates."""

    combiner: Combiner
    #: The value of each combination (columns) in each replicate (rows).
    combined: FloatArray
    #: Given rows of subset statistics, counts the replicates that reach each.
    count_reaching: Callable[[FloatArray], IntArray]
    without_pvalue: Mapping[Combination, str] = field(default_factory=dict)
    #: If the subsets pool their replicates, what takes their p-values below 1 / (N + 1).
    pooled: Pooling | None = None

    @property
    def means(self) -> FloatArray:
        """The mean of each subset statistic."""
        return self.combiner.scale.mean

    @property
    def n_resamples(self) -> int:
        """The number of replicates."""
        return len(self.combined)

    @property
    def smallest_pvalue(self) -> float:
        """The smallest p-value that a combination can get, or a subset after adjustment."""
        return 1 / (1 + self.n_resamples)

    @property
    def resolution(self) -> FloatArray:
        """The p-values, own and adjusted, that say only that no replicate reached a subset."""
        return np.outer(
            [1 / (1 + self.n_resamples), self.smallest_pvalue], np.ones(len(self.means))
        )

    def pvalues(self, statistics: FloatArray) -> PValues:
        """Return the p-values of each row of statistics."""
        combiner, evidence = self.combiner, self.combiner.scale(statistics[:, :-1])
        combinations, lowered = combiner.combinations, combiner.lowered_values(statistics)
        subset_pvalues = self._subset_pvalues(statistics, evidence)
        pvalues = {c: self.tail(c, x) for c, x in zip(combinations, lowered.T, strict=True)}
        return PValues(
            dict(zip(combinations, combiner(statistics, evidence).T, strict=True)),
            pvalues,
            subset_pvalues,
            np.log(subset_pvalues),
            evidence,
            {c: pvalue <= self.smallest_pvalue for c, pvalue in pvalues.items()},
        )

    def _subset_pvalues(self, statistics: FloatArray, evidence: FloatArray) -> FloatArray:
        """Set each subset against its own replicates, and beyond them against its pool's."""
        reached = self.count_reaching(self.combiner.lowered(statistics)[:, :-1])
        pvalues = (1 + reached) / (1 + len(self.combined))
        if self.pooled is None or reached.all():
            return pvalues
        return self.pooled.refined(pvalues, evidence, self.combiner.lowered_evidence(statistics))

    def replicates(self, combination: Combination) -> FloatArray:
        """Return a combination's replicates in increasing order."""
        return np.asarray(self._sorted[self.combiner.combinations.index(combination)])

    @functools.cached_property
    def _sorted(self) -> FloatArray:
        """A row for each combination: its replicates in increasing order."""
        return np.sort(self.combined.T.copy(), axis=1)

    def tail(self, combination: Combination, values: FloatArray) -> FloatArray:
        """Return p = (1 + #{replicates ≥ value}) / (1 + N)."""
        total = 1 + len(self.combined)
        return np.asarray((total - np.searchsorted(self.replicates(combination), values)) / total)

    def threshold(self, combination: Combination, alpha: float) -> float:
        """Return the value beyond which the `tail` is at most ``alpha``."""
        total = 1 + len(self.combined)
        allowed = int(np.count_nonzero(np.arange(1, total) / total <= alpha))
        return float(self.replicates(combination)[-allowed]) if allowed else math.inf

    def adjusted_pvalues(self, statistics: FloatArray, evidence: FloatArray) -> FloatArray:
        """Return, for one row, the chance that the largest evidence reaches each subset's."""
        return self.tail(Maximum(), self.combiner.lowered_evidence(statistics))

    def critical_values(self, maximum: Combination, alpha: float) -> FloatArray:
        """Return where each subset's evidence passes the 1 − alpha quantile of the largest.

        So a subset exceeds its value exactly when the p-value of M is at most ``alpha``.
        """
        count = maximum.count(self.combiner.subsets.sizes)
        if math.isinf(evidence := self.threshold(maximum, alpha)):
            return np.full(count, math.inf)
        return self.combiner.limits(evidence)[:count]


def can_reach(alpha: float, n_resamples: int) -> bool:
    """Say whether the smallest p-value of that many replicates is at most ``alpha``."""
    return alpha * (n_resamples + 1) >= 1


@dataclass(frozen=True)
class Resampling:
    """How many replicates to draw, from what randomness, and on which workers."""

    count: int
    rng: np.random.Generator
    runner: Runner

    def summaries(
        self, replicator: Replicator, summarise: Callable[[FloatArray], _Summary], title: str
    ) -> Iterator[_Summary]:
        """Draw the replicates block by block, and keep only a summary of each block."""
        blocks = SeededBlocks(self.rng, self.count, replicator.block_size)
        step = replicator.blocks_at_once if isinstance(replicator, Permutations) else 1
        step = min(step, math.ceil(len(blocks) / self.runner.n_workers))
        draw = functools.partial(_draw, replicator, summarise, blocks, step)
        return self.runner.map(draw, range(0, len(blocks), step), title)

    def null_for(
        self, observed: FloatArray, replicator: Replicator, combiner: Combiner
    ) -> ResampledNull:
        """Draw a null for one row of statistics, keeping only how often each subset is reached."""
        pooling = Pooling.of(combiner.subsets, self.count)
        count_block = functools.partial(_count_reaching, combiner.lowered(observed)[:-1])
        summarise = functools.partial(_summarise, combiner, pooling, count_block)
        combined, extremes, counts = [], [], np.zeros((1, len(combiner.subsets)), dtype=np.int64)
        for values, large, reached in self.summaries(replicator, summarise, "Permutations"):
            combined.append(values)
            extremes.append(large)
            counts += reached
        pooled = pooling.filled(extremes)
        return ResampledNull(combiner, np.concatenate(combined), lambda _: counts, pooled=pooled)

    def null_to_reuse(self, replicator: Replicator, combiner: Combiner) -> ResampledNull:
        """Draw a null for any untied sample, keeping the subsets' replicates."""
        subsets, pooling = combiner.subsets, Pooling.of(combiner.subsets, self.count)
        source = np.arange(len(subsets))
        if len(subsets) * self.count > _MAX_STORED and not subsets.n_common:
            source = subsets.sizes - 2  # without ties, subsets of one size have one distribution
        keep = functools.partial(np.take, indices=np.unique(source, True)[1], axis=1)
        summarise = functools.partial(_summarise, combiner, pooling, keep)
        blocks = self.summaries(replicator, summarise, "Permutations")
        combined, extremes, kept = zip(*blocks, strict=True)
        stored = functools.partial(_count_stored, np.sort(np.concatenate(kept).T.copy()), source)
        pooled = pooling.filled(extremes)
        return ResampledNull(combiner, np.concatenate(combined), stored, pooled=pooled)


def _count_stored(replicates: FloatArray, source: IntArray, statistics: FloatArray) -> IntArray:
    """Count the sorted ``replicates[source[k]]`` that reach subset k, in rows of statistics."""
    edges = np.searchsorted(source, np.arange(1, len(replicates)))
    below = map(np.searchsorted, replicates, np.split(statistics, edges, axis=1))
    return np.asarray(replicates.shape[1] - np.concatenate(list(below), axis=1))


def _draw(
    replicator: Replicator,
    summarise: Callable[[FloatArray], _Summary],
    blocks: Sequence[_Block],
    step: int,
    start: int,
) -> _Summary:
    """Draw ``step`` blocks from ``start`` and summarise them, so that a worker returns little."""
    if isinstance(replicator, Permutations):
        taken = range(start, min(start + step, len(blocks)))
        return summarise(replicator.of_blocks([blocks[k] for k in taken]))
    seed, count = blocks[start]
    return summarise(replicator(np.random.default_rng(seed), count))


def _summarise(
    combiner: Combiner,
    pooling: Pooling,
    of_subsets: Callable[[FloatArray], _Summary],
    statistics: FloatArray,
) -> tuple[FloatArray, list[FloatArray], _Summary]:
    """Reduce replicates to their combinations, their extreme evidence, and ``of_subsets``."""
    evidence = combiner.scale(statistics[:, :-1])
    return combiner(statistics, evidence), pooling.extremes(evidence), of_subsets(statistics)


def _count_reaching(thresholds: FloatArray, statistics: FloatArray) -> IntArray:
    """Count, for each subset, the replicates of one block that reach its threshold."""
    return np.asarray((statistics[:, :-1] >= thresholds).sum(axis=0, dtype=np.int16))


@dataclass(frozen=True)
class Pooling:
    """Says which subsets pool their replicates, for p-values below 1 / (N + 1).

    N replicates cannot give one subset a p-value below 1 / (N + 1), but a screen of m subsets for
    false discoveries needs p-values near α / m. So a subset that none of its own replicates reaches
    is ranked by its evidence within a *pool*: the k subsets of its size, in the data and in every
    replicate,

        p = min{1 / (N + 1), (number of those k (N + 1) values that reach it) / (k (N + 1))}.

    From 1 / (N + 1) up this changes nothing, so there each p-value is as exact as before. Below
    that, the data and the replicates are exchangeable under the null hypothesis, and at most t k (N
    + 1) of the values have a rank of t k (N + 1) or less. Hence P(p ≤ t), averaged over the pool,
    is at most t: that average is what the Benjamini–Hochberg rule relies on. Subsets with one null
    law, as untied ones of one size have, each satisfy the bound. A p-value is never above the
    adjusted one.
    """

    pools: tuple[slice, ...]
    n_resamples: int
    #: Once it is `filled`, the largest evidence in each pool's replicates, in increasing order.
    largest: Sequence[FloatArray] = ()

    @classmethod
    def of(cls, subsets: Subsets, n_resamples: int) -> Pooling:
        """Pool the subsets by size."""
        total, edges = len(subsets), [0]
        share = max(_SMALLEST_SHARE, _POOLED_PER_SUBSET / (n_resamples + 1))
        for edge in itertools.accumulate(subsets.counts()):
            if min(edge - edges[-1], total - edge) >= share * subsets.n_in_test:
                edges.append(edge)
        return cls(tuple(map(slice, edges, [*edges[1:], total])), n_resamples)

    @property
    def cutoff(self) -> float:
        """The evidence under which a p-value of 1 / (N + 1) is left as it is.

        Evidence is about −log p, so each subset has about e = 2.7 replicates above this.
        """
        return math.log(self.n_resamples + 1) - 1

    def extremes(self, evidence: FloatArray) -> list[FloatArray]:
        """Return, for each pool, the evidence in a block of replicates that passes the cutoff."""
        return [
            pooled[pooled > self.cutoff] for pooled in (evidence[:, pool] for pool in self.pools)
        ]

    def filled(self, blocks: Sequence[list[FloatArray]]) -> Pooling:
        """Keep the k largest `extremes` of a pool of k subsets: a lower rank is of no use."""
        largest = []
        for pool, extremes in zip(self.pools, zip(*blocks, strict=True), strict=True):
            size = pool.stop - pool.start
            largest.append(np.sort(np.concatenate([np.full(size, self.cutoff), *extremes]))[-size:])
        return Pooling(self.pools, self.n_resamples, largest)

    def refined(self, pvalues: FloatArray, evidence: FloatArray, lowered: FloatArray) -> FloatArray:
        """Lower the p-values that are 1 / (N + 1), in rows of samples, to their pooled ranks.

        A value counts as reaching a subset's ``evidence`` if it reaches the ``lowered`` one, which
        is less by the rounding error.
        """
        pvalues, total = pvalues.copy(), self.n_resamples + 1
        for pool, largest in zip(self.pools, self.largest, strict=True):
            at_floor, size = pvalues[:, pool] <= 1 / total, len(largest)
            for row in np.flatnonzero(at_floor.any(axis=1) & (size > 1)):
                wanted, observed = lowered[row, pool][at_floor[row]], np.sort(evidence[row, pool])
                below = np.searchsorted(largest, wanted) + np.searchsorted(observed, wanted)
                ranks = np.clip(2 * size - below, 1, size)
                pvalues[row, pool][at_floor[row]] = ranks / size / total
        return pvalues
