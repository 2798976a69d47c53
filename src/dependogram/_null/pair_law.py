"""The null of a wide table without ties, from the permutation law of a single pair.

Permuting d columns N times takes N m statistics, for m = d (d − 1) / 2 pairs. Two facts spare that.
Without ties every pair's statistic has one law. And the statistics of two pairs are independent
even if they share a column, since the other two columns are still permuted freely against it. So
are those of any pairs that form no cycle.

- A subset's p-value is the tail G of that law, which `_estimate_tail` finds however far out.
- M: with λ = m G(x), Bonferroni's inequalities put the chance that any pair passes x between
  λ − λ² / 2 and λ. Šidák's 1 − (1 − G(x))^m, which is used, lies between them.
- T, L and W are sums of a term g for each pair. Their first two cumulants are m times those of g.
  The third also feels the triangles of columns a, b, c: with g centred, it is
  m E g³ + d (d − 1) (d − 2) E g_ab g_bc g_ac. That adds about 4 / n to the skewness, however large
  d is. `_estimate_moments` finds these, and the sum is given the gamma law that has them.

``result.method`` reports this null as "hybrid".
"""

from __future__ import annotations

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .._algorithms.calculator import Calculator
from .._core.combinations import Combination, Fisher, Linear, Maximum
from .._core.subsets import AllSubsets, ListedSubsets
from .._kernels.base import QuadraticKernel
from .._linalg import product
from .._parallel.runner import SeededBlocks, checkpoint
from .._types import FloatArray, IntArray
from . import workload
from .evidence import EvidenceScale
from .moments import Moments, computed_moments, gamma_shape
from .parts import laws_of
from .replicates import (
    TIE_TOLERANCE,
    Combiner,
    Permutations,
    ResampledNull,
    Resampling,
    combiner_for,
)
from .specification import Specification

# One run has this many chains. Each gives so many states to a level, so many moves apart.
_CHAINS, _STATES, _MOVES = 256, 10, 4
# A chain for each resample makes the tail about as precise at M's 5% point as that many
# permutations would. Beyond this many runs, the error of Šidák's formula is the larger.
_MAX_RUNS = 256
# Statistics that are drawn for each pair of the table, with control variates and without. The error
# of the sum's mean is then about 0.1 and 0.3 of its standard deviation.
_DRAWS_CONTROLLED, _DRAWS_PLAIN = 0.5, 10
# A table counts as having at least this many pairs for each resample, which makes the variance of
# a term right to about 1% by default.
_PAIRS_PER_RESAMPLE = 100
#: This many columns are permuted for the moments. The table itself must have more, since the
#: gamma law suits only a sum of many terms.
FEW_COLUMNS = 64
# A column counts as untied if no value fills more than this share of it. Each pair's evidence comes
# from its own exact moments, which take up what little such ties change.
_LARGEST_TIE = 0.05
# The tail takes about this many statistics of a pair for each resample, and for at least this many.
_STATISTICS_PER_RESAMPLE, _FEWEST_RESAMPLES = 250, 256


class Tail(NamedTuple):
    """Increasing ``values``, and the chance of reaching each; a last chance, 0, is for beyond."""

    values: FloatArray
    chances: FloatArray

    def __call__(self, values: FloatArray) -> FloatArray:
        """Return the chance of reaching each of these values."""
        return np.asarray(self.chances[np.searchsorted(self.values, values)])

    def inverse(self, chances: FloatArray) -> FloatArray:
        """Return the largest values that are reached with more than these chances."""
        return np.asarray(self.values[np.searchsorted(-self.chances, -chances) - 1])


def _estimate_tail(pair: Specification, smallest: float, resampling: Resampling) -> Tail:
    """Estimate the tail of a test's one statistic, down to the probability ``smallest``.

    A tail probability of 10⁻¹⁰ is a product of ten conditional ones of a tenth. Draw permutations,
    and keep the tenth with the largest statistics. From those, run Markov chains that move a few
    rows at a time and refuse any move that falls below the tenth's threshold: their states are
    uniform over the permutations above it. Keep the top tenth of these, and so on. The method is Au
    and Beck's (2001, *Probabilistic Engineering Mechanics* 16, 263–277). It asks nothing of the
    statistic.
    """
    runs = min(math.ceil(resampling.count / _CHAINS), _MAX_RUNS)
    # The last level resolves chances far below its own, so it may stop short of the smallest.
    levels = math.ceil(-math.log(smallest * _CHAINS, _STATES))
    calculator = pair.fastest(count := runs * levels * _CHAINS * _STATES * _MOVES)
    resampling.runner.expect(calculator.algorithm.total_seconds(count))
    run = functools.partial(_run, calculator, levels)
    samples = resampling.runner.map(run, SeededBlocks(resampling.rng, runs, 1), "Tail of a pair")
    values, weights = map(np.concatenate, zip(*samples, strict=True))
    order = np.argsort(values)
    chances = np.cumsum(weights[order][::-1])[::-1]
    # Rounding decides the order of equal values, and so the sums' last bits. Dropping those bits
    # gives a seed one answer on either engine.
    chances = (chances / chances[0]).astype(np.float32)
    return Tail(values[order], np.append(chances, np.zeros(1)))


def _run(
    calculator: Calculator, levels: int, block: tuple[np.random.SeedSequence, int]
) -> tuple[FloatArray, FloatArray]:
    """Return a weighted sample of the statistic: each level's states below the next threshold."""
    rng, design = np.random.default_rng(block[0]), calculator.algorithm.design
    orders = design.shuffled(rng, _CHAINS * _STATES).astype(np.int32)
    statistics, chance = calculator(orders)[:, 0], 1.0
    values, weights = [], []
    for _ in range(levels):
        # Equal statistics stay on one side of the threshold, whatever their rounding errors.
        threshold = np.sort(statistics)[-_CHAINS - 1] * (1 + TIE_TOLERANCE)
        if not (above := statistics > threshold).any():
            break  # the largest possible value has been reached
        values.append(statistics[~above])
        weights.append(np.full(len(values[-1]), chance / len(statistics)))
        chance *= above.mean()
        starts = np.resize(rng.permutation(np.flatnonzero(above)), _CHAINS)
        # Moving a share s of the rows takes about 2 s from the evidence for each unit that it has,
        # and states lie about 1 above the threshold. So a good part of such moves is accepted.
        moved = int(np.clip(design.n / -math.log(chance), 2, design.n))
        orders, statistics = _chains(
            calculator, orders[starts], statistics[starts], threshold, moved, rng
        )
    weights.append(np.full(len(statistics), chance / len(statistics)))
    return np.concatenate([*values, statistics]), np.concatenate(weights)


def _chains(
    calculator: Calculator,
    orders: IntArray,
    statistics: FloatArray,
    threshold: float,
    moved: int,
    rng: np.random.Generator,
) -> tuple[IntArray, FloatArray]:
    """Run a chain from each arrangement, above ``threshold``; return states and their statistics.

    A move passes ``moved`` random rows of the second column round in a cycle. The reverse move is
    as likely, so the uniform law is stationary.
    """
    n, cycle, states = orders.shape[2], np.arange(moved + 1) % moved, []
    starts = n * (2 * np.arange(len(orders))[:, None] + 1)  # of the second columns, when flattened
    for move in range(1, _STATES * _MOVES + 1):
        checkpoint()
        places = rng.permutation(n).take(rng.integers(n, size=starts.shape) + cycle, mode="wrap")
        places += starts
        proposed = orders.copy()
        proposed.put(places[:, 1:], orders.take(places[:, :-1]))
        candidates = calculator(proposed)[:, 0]
        refused = candidates <= threshold
        proposed[refused], candidates[refused] = orders[refused], statistics[refused]
        orders, statistics = proposed, candidates
        if move % _MOVES == 0:
            states.append((orders, statistics))
    orders, statistics = map(np.concatenate, zip(*states, strict=True))
    return orders, statistics


class PairMoments(NamedTuple):
    """What the sums need to know about one pair."""

    evidence: FloatArray  # its first three cumulants
    error: float  # the variance of the estimate of the first
    #: E g_ab g_bc g_ac, for g the centred evidence and for g the standardised statistic.
    evidence_triangle: float
    statistic_triangle: float

    def sum_of_evidence(self, d: int) -> FloatArray:
        """Return the first three cumulants of the sum of the evidence of d columns' pairs."""
        m = math.comb(d, 2)
        added = [0.0, m * m * self.error, math.perm(d, 3) * self.evidence_triangle]
        return np.asarray(m * self.evidence + added)

    def sum_of_statistics(self, d: int, moments: Moments) -> FloatArray:
        """Return the same for the sum of their statistics, whose exact ``moments`` are given."""
        triangles = math.perm(d, 3) * self.statistic_triangle * moments.sd.mean() ** 3
        separate = moments.cumulants(np.ones(1)).sum(axis=1)
        return np.asarray(separate + np.array([0.0, 0.0, triangles]))


def _estimate_moments(few: Specification, n_pairs: int, resampling: Resampling) -> PairMoments:
    """Permute a ``few`` of the columns of a table that has ``n_pairs`` pairs.

    The mean is the hard part: an error in one pair's mean is multiplied by m, and the sum's
    standard deviation only by √m. Under a quadratic kernel the first three moments of each
    statistic are known exactly, and its evidence is nearly a cubic in it. So the evidence is
    regressed on those powers as control variates. What error is left in the mean is added to the
    variance, which keeps the level.
    """
    moments = computed_moments(few) if few.design.has_only(QuadraticKernel) else None
    per_pair = _DRAWS_PLAIN if moments is None else _DRAWS_CONTROLLED
    draws = per_pair * max(n_pairs, _PAIRS_PER_RESAMPLE * resampling.count)
    count, scale = math.ceil(draws / len(few.subsets)), _combiner(few, resampling).scale
    calculator = few.fastest(count)
    resampling.runner.expect(calculator.algorithm.total_seconds(count))
    summarise = functools.partial(_add_up, scale, moments, few.subsets.by_size[0])
    blocks = Resampling(count, resampling.rng, resampling.runner).summaries(
        Permutations(calculator), summarise, "Moments of a pair"
    )
    products, triangles = (np.sum(sums, axis=0) / count for sums in zip(*blocks, strict=True))
    # The controls have mean zero, so the intercepts estimate the means of the three powers.
    slopes = np.linalg.lstsq(products[3:, 3:], products[3:, :3], rcond=None)[0]
    first, second, third = slopes[0]
    residual = max(products[0, 0] - products[0, 3:] @ slopes[:, 0], 0.0)
    cumulants = [1 + first, second - first**2, third - 3 * first * second + 2 * first**3]
    error = residual / (count * len(few.subsets))
    return PairMoments(np.array(cumulants), error, triangles[0] - first**3, triangles[-1])


def _add_up(
    scale: EvidenceScale, moments: Moments | None, pairs: IntArray, statistics: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Add up, over a block of replicates, the means over pairs and over triangles of columns.

    The first are those of the products of the regression's variables: three powers of the evidence
    less 1, which is near its mean; a constant; and the controls, if there are ``moments``.
    """
    excess = scale(statistics[:, :-1]) - 1
    variables, terms = [excess, excess**2, excess**2 * excess, np.ones(excess.shape)], [excess]
    if moments is not None:
        z = (statistics[:, :-1] - moments.mean) / moments.sd
        variables += [z, z**2 - 1, z**2 * z - moments.skewness]
        terms.append(z)
    table, d = np.reshape(variables, (len(variables), -1)), pairs.max() + 1
    upper = np.zeros((len(terms), len(excess), d, d))
    upper[..., pairs[:, 0], pairs[:, 1]] = terms
    triangles = (upper @ upper * upper).sum(axis=(1, 2, 3)) / math.comb(d, 3)
    return product(table, table.T) / len(pairs), triangles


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

    @property
    def resolution(self) -> FloatArray:
        """The floors of the pairs' p-values, own and adjusted."""
        return np.asarray(super().resolution / np.array([[len(self.means)], [1]]))

    def _subset_pvalues(self, statistics: FloatArray, evidence: FloatArray) -> FloatArray:
        """Read each pair's p-value from the law, down to where pooled replicates would stop."""
        chances = self.law(self.combiner.lowered_evidence(statistics))
        return np.asarray(np.maximum(chances, self.smallest_pvalue / evidence.shape[1]))


def pair_law_null(test: Specification, resampling: Resampling) -> PairLawNull:
    """Estimate the null of a test that `shares_one_law`."""
    d, m, total = test.subsets.d, len(test.subsets), resampling.count + 1
    pair = _typical_columns(test, 2)
    law = _estimate_tail(pair, 1 / total / m, resampling)
    law = law._replace(values=_combiner(pair, resampling).scale(law.values[:, None])[:, 0])
    moments = _estimate_moments(_typical_columns(test, FEW_COLUMNS), m, resampling)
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
    combiner = _combiner(test, resampling)
    return PairLawNull(combiner, combined, count_reaching=np.zeros_like, law=law)


def _combiner(test: Specification, resampling: Resampling) -> Combiner:
    """Return what turns the statistics of some pairs into evidence, and combines them."""
    return combiner_for(test, laws_of(test), Permutations(test.fastest(1)), resampling)


def _typical_columns(test: Specification, count: int) -> Specification:
    """Return the same test of a few columns, spread evenly from the most tied to the least."""
    by_ties = sorted(test.design.sources, key=lambda kernel: kernel.margin.n_distinct)
    sources = tuple(by_ties[(2 * k + 1) * len(by_ties) // (2 * count)] for k in range(count))
    design = dataclasses.replace(test.design, sources=sources)
    pairs = ListedSubsets(count, AllSubsets(count, 2).by_size, among=len(test.subsets))
    return dataclasses.replace(test, design=design, subsets=pairs)


def _gamma_quantiles(cumulants: FloatArray, levels: FloatArray) -> FloatArray:
    """Return the upper quantiles of the shifted gamma law that has these three cumulants."""
    mean, sd, skewness = Moments.from_cumulants(*cumulants)
    shape = gamma_shape(skewness)
    return np.asarray(mean + sd * (special.gammainccinv(shape, levels) - shape) / np.sqrt(shape))
