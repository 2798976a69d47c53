"""The permutation law of one pair's statistic, far into its tail, by multilevel splitting.

A tail probability of 10⁻¹⁰ is a product of ten conditional ones of a tenth. Draw permutations, and
keep the tenth with the largest statistics. From those, run Markov chains that move a few rows at a
time and refuse any move that falls below the tenth's threshold: their states are uniform over the
permutations above it. Keep the top tenth of these, and so on. The method is Au and Beck's (2001,
*Probabilistic Engineering Mechanics* 16, 263–277). It asks nothing of the statistic.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._algorithms.calculator import Calculator
from ..._parallel.runner import checkpoint, seeded_blocks
from ..._types import FloatArray, IntArray
from ..permutation.replicates import TIE_TOLERANCE, Resampling
from ..specification import Specification

# One run has this many chains. Each gives so many states to a level, so many moves apart.
_CHAINS, _STATES, _MOVES = 256, 10, 4
# A chain for each resample makes the tail about as precise at M's 5% point as that many
# permutations would. Beyond this many runs, the error of Šidák's formula is the larger.
_MAX_RUNS = 256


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


def estimate_tail(pair: Specification, smallest: float, resampling: Resampling) -> Tail:
    """Estimate the tail of a test's one statistic, down to the probability ``smallest``."""
    runs = min(math.ceil(resampling.count / _CHAINS), _MAX_RUNS)
    # The last level resolves chances far below its own, so it may stop short of the smallest.
    levels = math.ceil(-math.log(smallest * _CHAINS, _STATES))
    calculator = pair.fastest(count := runs * levels * _CHAINS * _STATES * _MOVES)
    resampling.runner.expect(calculator.algorithm.total_seconds(count))
    run = functools.partial(_run, calculator, levels)
    found = resampling.runner.map(run, seeded_blocks(resampling.rng, runs, 1), "Tail of a pair")
    values, weights = map(np.concatenate, zip(*found, strict=True))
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
        found = calculator(proposed)[:, 0]
        refused = found <= threshold
        proposed[refused], found[refused] = orders[refused], statistics[refused]
        orders, statistics = proposed, found
        if move % _MOVES == 0:
            states.append((orders, statistics))
    orders, statistics = map(np.concatenate, zip(*states, strict=True))
    return orders, statistics
