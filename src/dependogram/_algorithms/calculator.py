"""Computing the statistics by the fastest algorithm, in pieces that can be shared and stopped."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from .._parallel import Runner, checkpoint
from .._subsets import Subsets
from .._types import FloatArray, IntArray
from .algorithm import Algorithm
from .compiled import PairsNumba, QuadraticNumba
from .designs import Design
from .engine import use_numba
from .quadratic_numpy import QuadraticNumpy
from .subquadratic import Subquadratic

# A piece of work is long enough to hide its set-up, and short enough for Ctrl-C to be prompt.
_PIECE_SECONDS = 0.2
# Work that takes longer than this is worth two threads.
_SHARED_SECONDS = 0.01
# A product of more kernels than this can underflow: each is near 1/3 or below.
_MAX_FACTORS = 200


def check_width(design: Design, subsets: Subsets, with_global: bool) -> None:
    """Refuse a statistic of so many columns that it would underflow."""
    widths = sorted(margin.width for margin in design.margins)
    factors = sum(widths if with_global else widths[-subsets.max_order :])
    if factors > _MAX_FACTORS:
        raise ValueError(
            f"A statistic of {factors} columns at once would underflow; the limit is "
            f"{_MAX_FACTORS}. Use smaller groups, or pairs with a statistic other than 'B'."
        )


def candidates(design: Design, subsets: Subsets, with_global: bool, numba: bool) -> list[Algorithm]:
    """List the algorithms that can do a job on an engine."""
    job = (design, subsets, with_global)
    special: list[Subquadratic | QuadraticNumba | PairsNumba] = [Subquadratic(*job, numba)]
    if numba:
        special += [QuadraticNumba(*job), PairsNumba(*job)]
    return [QuadraticNumpy(*job), *(algorithm for algorithm in special if algorithm.applies())]


@dataclass(frozen=True)
class Calculator:
    """Gives each arrangement a row: the subset statistics, then the global one."""

    algorithm: Algorithm
    #: With two margins the global statistic is the pair's, which is free of cancellation.
    global_is_pair: bool = False

    @classmethod
    def fastest(
        cls, design: Design, subsets: Subsets, with_global: bool, n_arrangements: int
    ) -> Calculator:
        """Choose the engine and the algorithm for Cramér–von Mises statistics."""

        def best(numba: bool) -> Algorithm:
            able = candidates(design, subsets, with_global and subsets.d > 2, numba)
            return min(able, key=lambda algorithm: algorithm.seconds())

        algorithm = best(numba=False)
        if use_numba(algorithm.seconds() * n_arrangements):
            algorithm = best(numba=True)
        return cls(algorithm, global_is_pair=subsets.d == 2)

    def __call__(self, rows: IntArray, runner: Runner | None = None) -> FloatArray:
        """Compute a batch of arrangements, on the workers of ``runner`` if it is given."""
        algorithm = self.algorithm
        seconds, n_units = algorithm.seconds() * len(rows), algorithm.n_units
        n_pieces = 1 + int(seconds / _PIECE_SECONDS)
        if runner is not None and seconds > _SHARED_SECONDS:
            n_pieces = max(n_pieces, 4)
        else:
            runner = Runner()
        step = -(-n_units // n_pieces)
        pieces = [range(start, min(start + step, n_units)) for start in range(0, n_units, step)]
        prepared = algorithm.prepare(rows)
        totals = np.zeros((len(rows), len(algorithm.subsets) + 1))
        for share in runner.map(functools.partial(algorithm.run, prepared), pieces, "Statistics"):
            checkpoint()
            totals += share
        # Each statistic is the integral of a square: below zero is only rounding.
        statistics = np.maximum(algorithm.finish(prepared, totals), 0.0)
        if self.global_is_pair:
            statistics[:, -1] = statistics[:, 0]
        return statistics
