"""Computing the statistics by the fastest algorithm, in pieces that can be shared and stopped.

A table too long for the exact statistics gets `Truncated` ones: exact pairs, and expansions that
are cut short as `features.expansion` describes.
"""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.subsets import Subsets
from .._designs.base import Design
from .._parallel.runner import Runner, checkpoint
from .._types import FloatArray, IntArray
from .algorithm import Algorithm
from .engine import can_compile, unless_numba_fails, use_numba
from .features.components import Mixture
from .features.expansion import BoundedExpansion, Expansion
from .features.stratified import Stratified
from .kolmogorov import Kolmogorov
from .quadratic.double_sums import QuadraticNumba, QuadraticNumpy
from .reference import Reference
from .sorting.orthants import Orthants
from .sorting.pairs import IndicatorPairs, PairsNumba

#: Every algorithm. Each says for itself which kernels and subsets it can do.
ALGORITHMS: tuple[type[Algorithm[Any]], ...] = (
    QuadraticNumpy,
    QuadraticNumba,
    Orthants,
    PairsNumba,
    IndicatorPairs,
    Expansion,
    BoundedExpansion,
    Mixture,
    Kolmogorov,
    Reference,
    Stratified,
)

# A piece of work is long enough to hide its set-up, and short enough for Ctrl-C to be prompt.
_PIECE_SECONDS = 0.2
# Work that takes longer than this is worth sharing between threads, in at least this many pieces.
_SHARED_SECONDS, _SHARED_PIECES = 0.01, 4


@dataclass(frozen=True)
class WantedStatistics:
    """The statistics that are wanted of each arrangement."""

    design: Design[Any]
    subsets: Subsets
    with_whole: bool

    @property
    def whole_is_pair(self) -> bool:
        """With two margins B is the pair's statistic, which is free of cancellation."""
        return self.subsets.d == 2 and "B" in self.design.kind.letters

    @property
    def needs_whole(self) -> bool:
        """Whether an algorithm must compute the statistic of the whole process."""
        return self.with_whole and not self.whole_is_pair

    def candidates(self, numba: bool) -> list[Algorithm[Any]]:
        """List the exact algorithms that hold for these statistics, on one engine."""
        if numba not in self._candidates:
            valid = (kind for kind in ALGORITHMS if kind.family in self.design.algorithms)
            every = (kind(self.design, self.subsets, self.needs_whole, numba) for kind in valid)
            self._candidates[numba] = [algorithm for algorithm in every if algorithm.applies()]
        if not self._candidates[numba]:
            raise NotImplementedError(
                f"No algorithm computes {self.design.kind.__name__}'s statistics among those that "
                f"{type(self.design).__name__} declares."
            )
        return self._candidates[numba]

    @functools.cached_property
    def _candidates(self) -> dict[bool, list[Algorithm[Any]]]:
        return {}

    def best(self, count: int, numba: bool) -> Algorithm[Any]:
        """Return the one with the lowest estimated cost for that many arrangements."""
        return min(self.candidates(numba), key=lambda algorithm: algorithm.total_seconds(count))

    def fastest(self, count: int) -> Calculator:
        """Choose the engine and the algorithm for about that many arrangements."""
        numba = use_numba(0.0) or use_numba(self.best(count, numba=False).seconds() * count)
        return Calculator(self.best(count, numba), self.whole_is_pair)


@dataclass(frozen=True)
class Calculator:
    """Gives each arrangement a row: the subset statistics, then that of the whole process."""

    algorithm: Algorithm[Any]
    whole_is_pair: bool = False

    def seconds(self) -> float:
        """Estimate one arrangement's cost on one core."""
        return self.algorithm.seconds()

    def __call__(self, orders: IntArray, runner: Runner | None = None) -> FloatArray:
        """Compute a batch of arrangements, on the workers of ``runner`` if it is given."""
        return self.completed(self.unclipped(orders, runner))

    def completed(self, unclipped: FloatArray) -> FloatArray:
        """Raise to zero what rounding or noise put below it, and give a pair its B."""
        statistics = np.maximum(unclipped, 0.0)
        if self.whole_is_pair:
            statistics[:, -1] = statistics[:, 0]
        return statistics

    def unclipped(self, orders: IntArray, runner: Runner | None = None) -> FloatArray:
        """Return the algorithm's output as it is, before `completed`."""
        if not self.algorithm.numba:
            return self._computed(self.algorithm, orders, runner)
        if can_compile():
            with unless_numba_fails():
                return self._computed(self.algorithm, orders, runner)
        return self._computed(self._in_numpy, orders, runner)

    @functools.cached_property
    def _in_numpy(self) -> Algorithm[Any]:
        """What gives the same numbers if a loop fails to compile."""
        same = dataclasses.replace(self.algorithm, numba=False)
        wanted = WantedStatistics(same.design, same.subsets, same.with_whole)
        # Only an expansion in features can be cut short, and then no other gives its numbers.
        return same if same.family == "features" else wanted.best(1, numba=False)

    @staticmethod
    def _computed(algorithm: Algorithm[Any], orders: IntArray, runner: Runner | None) -> FloatArray:
        """Run an algorithm in pieces."""
        seconds, n_units = algorithm.costs[1] * len(orders), algorithm.n_units
        prepared, n_pieces = algorithm.prepare(orders), 1 + int(seconds / _PIECE_SECONDS)
        if runner is not None and seconds > _SHARED_SECONDS:
            n_pieces = max(n_pieces, _SHARED_PIECES)
        elif n_pieces == 1:
            return algorithm.finish(prepared, algorithm.run(prepared, range(n_units)))
        else:
            runner = Runner()
        step = -(-n_units // n_pieces)
        pieces = [range(start, min(start + step, n_units)) for start in range(0, n_units, step)]
        shares = runner.map(functools.partial(algorithm.run, prepared), pieces, "Statistics")
        totals = next(shares)
        for share in shares:
            checkpoint()
            totals += share
        return algorithm.finish(prepared, totals)


@dataclass(frozen=True)
class Truncated:
    """Computes every subset's leading terms in linear time, and ``pairs`` of columns exactly."""

    expansion: Expansion
    pairs: WantedStatistics | None
    whole_is_pair: bool

    @classmethod
    def of(cls, wanted: WantedStatistics, expansion: Expansion) -> Truncated:
        """Add exact pairs to an ``expansion``, if the margins are single columns."""
        design = wanted.design
        pairs = None
        if wanted.subsets.n_pairs and all(kernel.margin.width == 1 for kernel in design.sources):
            pairs = WantedStatistics(
                design, wanted.subsets.selected(wanted.subsets.sizes == 2), False
            )
        return cls(expansion, pairs, wanted.whole_is_pair)

    @property
    def algorithm(self) -> Expansion:
        """The algorithm of the leading terms."""
        return self.expansion

    @property
    def n_exact(self) -> int:
        """Number of subsets whose statistics are exact; they come first."""
        return 0 if self.pairs is None else len(self.pairs.subsets)

    def seconds(self) -> float:
        """Estimate one arrangement's cost on one core."""
        pairs = self.pairs.best(1, self.expansion.numba).total_seconds(1) if self.pairs else 0.0
        return self.expansion.total_seconds(1) + pairs

    def __call__(self, orders: IntArray, runner: Runner | None = None) -> FloatArray:
        """Compute a batch of arrangements, on the workers of ``runner`` if it is given."""
        statistics = Calculator(self.expansion, self.whole_is_pair)(orders, runner)
        if self.pairs is not None:
            statistics[:, : self.n_exact] = self.pairs.fastest(len(orders))(orders, runner)[:, :-1]
        return statistics
