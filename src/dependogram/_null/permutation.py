"""The permutation null: every p-value from one stream of replicates."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from .._algorithms.calculator import Calculator
from .._parallel import Runner, seeded_blocks
from .._subsets import Subsets
from .._types import FloatArray, IntArray
from .moments import Moments
from .null import Evidence
from .rules import Rule, combine
from .scores import Scores

# A replicate within this relative distance of the data counts as a tie with it. The algorithms
# agree to about 1e-12, and ties are common with discrete data.
_TIE_TOLERANCE = 1e-9
# The same for sums whose terms of size n cancel, per row; and for scores near zero.
_TIE_TOLERANCE_PER_ROW, _TIE_TOLERANCE_OF_SCORES = 1e-14, 1e-12
# A block of replicates shares a seed. Its size depends on the shape of the job alone, so a seed
# gives the same replicates on any workers and either engine.
_BLOCK_ENTRIES, _MAX_BLOCK = 2**17, 128
# A stored null keeps at most this many subset statistics (32 MB), if it has the choice.
_MAX_STORED = 2**22
# Enough replicates to put subsets on roughly one scale; exactness does not depend on it.
_PILOT_SIZE = 200


@dataclass(frozen=True)
class Combiner:
    """Turns rows of statistics into the values of the rules."""

    rules: tuple[Rule, ...]
    subsets: Subsets
    scores: Scores
    n: int
    global_level: float  # the size of one term in the global statistic's sums

    def __call__(self, statistics: FloatArray) -> FloatArray:
        """Return each rule's value, along the last axis."""
        return combine(self.rules, self.subsets, statistics, self.scores(statistics[..., :-1]))

    def lowered(self, statistics: FloatArray) -> FloatArray:
        """Take the rounding error off observed statistics. Every rule increases with them."""
        per_row = _TIE_TOLERANCE_PER_ROW * self.n
        slack = np.append(
            (_TIE_TOLERANCE + per_row) * self.scores.mean, per_row * self.global_level
        )
        return np.asarray(statistics * (1 - _TIE_TOLERANCE) - slack)


@dataclass(frozen=True)
class PermutationNull:
    """Replicates of the rules, and what is needed of the subsets' own.

    Drawn for one sample, it holds only ``counts``: how many replicates of each subset reached
    that sample's. Drawn for reuse, it holds the sorted replicates ``stored[source[subset]]``.
    """

    combiner: Combiner
    combined: FloatArray
    counts: IntArray | None = None
    stored: FloatArray | None = None
    source: IntArray | None = None
    left_out: Mapping[Rule, str] = field(default_factory=dict)

    @property
    def means(self) -> FloatArray:
        """The mean of each subset statistic."""
        return self.combiner.scores.mean

    def weigh(self, statistics: FloatArray) -> Evidence:
        """Return p = (1 + #{replicates ≥ observed}) / (1 + N) for every rule and subset."""
        combiner, total = self.combiner, len(self.combined) + 1
        lowered = combiner.lowered(statistics)
        slack = [_TIE_TOLERANCE_OF_SCORES * (rule.letter in "MT") for rule in combiner.rules]
        reached = (self.combined >= (combiner(lowered) - slack)[:, None]).sum(axis=1)
        subset_pvalues = (1 + self._subset_counts(lowered[:, :-1])) / total
        scores = combiner.scores(statistics[:, :-1])
        values = combine(combiner.rules, combiner.subsets, statistics, scores)
        return Evidence(
            dict(zip(combiner.rules, values.T, strict=True)),
            dict(zip(combiner.rules, (1 + reached.T) / total, strict=True)),
            subset_pvalues,
            np.log(subset_pvalues),
            scores,
        )

    def critical_values(self, rule: Rule, alpha: float) -> FloatArray:
        """Return where each subset's score passes the 1 − alpha quantile of the largest score.

        So a subset exceeds its value exactly when the rule's p-value is at most ``alpha``.
        """
        combiner, total = self.combiner, len(self.combined) + 1
        size = rule.size(combiner.subsets)
        allowed = int(np.count_nonzero(np.arange(1, total) / total <= alpha))
        if not allowed:
            return np.full(size, math.inf)
        largest = np.sort(self.combined[:, combiner.rules.index(rule)])
        values = combiner.scores.inverse(largest[-allowed] + _TIE_TOLERANCE_OF_SCORES)
        values = np.append(np.maximum(values, 0.0), 0.0)
        return np.asarray(2 * values - combiner.lowered(values))[:size]

    def _subset_counts(self, lowered: FloatArray) -> IntArray:
        if self.stored is None or self.source is None:
            return np.asarray(self.counts)[None]
        edges = np.searchsorted(self.source, np.arange(1, len(self.stored)))
        below = map(np.searchsorted, self.stored, np.split(lowered, edges, axis=1))
        return np.asarray(self.stored.shape[1] - np.concatenate(list(below), axis=1))


def can_reach(alpha: float, n_resamples: int) -> bool:
    """Say whether the smallest permutation p-value is at most ``alpha``."""
    return alpha * (n_resamples + 1) >= 1


def draw_null(
    calculator: Calculator,
    combiner: Combiner,
    observed: FloatArray | None,
    n_resamples: int,
    rng: np.random.Generator,
    runner: Runner,
) -> PermutationNull:
    """Draw replicates for the ``observed`` row of statistics, or for reuse on untied data."""
    subsets = combiner.subsets
    source = np.arange(len(subsets))
    if len(subsets) * n_resamples > _MAX_STORED and not subsets.anchored:
        source = subsets.orders - 2  # without ties, subsets of one size have one distribution
    if observed is None:
        task = functools.partial(_keep, calculator, combiner, np.unique(source, True)[1])
    else:
        task = functools.partial(_count, calculator, combiner, combiner.lowered(observed)[:-1])
    combined, kept, counts = [], [], np.zeros(len(subsets), dtype=np.int64)
    for values, summary in runner.map(task, _blocks(calculator, n_resamples, rng), "Permutations"):
        combined.append(values)
        if observed is None:
            kept.append(summary)
        else:
            counts += summary
    if observed is None:
        stored = np.sort(np.concatenate(kept).T.copy(), axis=1)
        return PermutationNull(combiner, np.concatenate(combined), stored=stored, source=source)
    return PermutationNull(combiner, np.concatenate(combined), counts)


def pilot_moments(calculator: Calculator, rng: np.random.Generator, runner: Runner) -> Moments:
    """Estimate the subsets' moments from replicates of their own, when no formula gives them."""
    task = functools.partial(_power_sums, calculator)
    sums = sum(runner.map(task, _blocks(calculator, _PILOT_SIZE, rng), "Pilot"))
    return Moments.from_raw(*np.asarray(sums) / _PILOT_SIZE)


_Block = tuple[np.random.SeedSequence, int]


def _blocks(calculator: Calculator, total: int, rng: np.random.Generator) -> list[_Block]:
    return seeded_blocks(rng, total, block_size(calculator))


def block_size(calculator: Calculator) -> int:
    """Return how many arrangements to draw from one seed."""
    design, subsets = calculator.algorithm.design, calculator.algorithm.subsets
    return min(max(_BLOCK_ENTRIES // (design.n * subsets.d + len(subsets)), 1), _MAX_BLOCK)


def _replicates(calculator: Calculator, block: _Block) -> FloatArray:
    seed, count = block
    return calculator(calculator.algorithm.design.shuffled(np.random.default_rng(seed), count))


def _count(
    calculator: Calculator, combiner: Combiner, thresholds: FloatArray, block: _Block
) -> tuple[FloatArray, np.ndarray]:
    statistics = _replicates(calculator, block)
    return combiner(statistics), (statistics[:, :-1] >= thresholds).sum(axis=0, dtype=np.int16)


def _keep(
    calculator: Calculator, combiner: Combiner, subsets: IntArray, block: _Block
) -> tuple[FloatArray, np.ndarray]:
    statistics = _replicates(calculator, block)
    return combiner(statistics), statistics[:, subsets]


def _power_sums(calculator: Calculator, block: _Block) -> FloatArray:
    statistics = _replicates(calculator, block)[:, :-1]
    return np.array([(statistics**power).sum(axis=0) for power in (1, 2, 3)])
