"""Replicates of parts that have different rows, coupled through one random key for each cell.

A replicate draws a uniform key for every cell of the table. In each stratum of each part, a
margin's values are assigned to the rows by the ranks of their keys. That is a uniform permutation
there, so every subset has its exact permutation null, whatever the gaps follow.

The keys also make the subsets depend on each other as they do in the data: a row that is extreme
in some column is so in every subset that holds it, which matters much to T. For untied columns
with gaps that do not follow their values, the keys have the very law of the data's ranks, and the
joint null is exact too. Otherwise it is an approximation, whose level
``benchmarks/validation/gaps.py`` tests.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._algorithms.calculator import Calculator, Truncated, WantedStatistics
from .._algorithms.engine import use_numba
from .._designs.base import Part
from .._designs.covariates.conditional import StrataWithGaps
from .._parallel.runner import Runner, checkpoint
from .._types import FloatArray, IntArray
from .parts import REMEMBERED_PARTS, Prepared, Selection
from .replicates import Resampling

# A block of replicates has at most this many statistics, and this many keys: 64 MB of each.
_BLOCK_ENTRIES = 2**23
# Each part costs a fixed time a block, which these sizes hide. Blocks from a pool are quicker.
_MAX_BLOCK, _MAX_POOLED_BLOCK = 256, 1024
# Given covariates, each part that is permuted holds its features at every row. Together they may
# have this many values (some 3 GB), or the second number of times those of the table.
_MOST_VALUES, _MOST_TABLES = 10_000_000, 4
# Entries of the arrangements that an algorithm gets at once.
_BATCH_ENTRIES = 2**19
# About what ranking takes, for the notice of a long run.
_SECONDS_PER_KEY = 5e-9


class Drawn(NamedTuple):
    """A block of arrangements of one part.

    In replicate r, margin j has its keys in the order ``pool[choices[r, j], j]``.
    """

    pool: IntArray
    choices: IntArray

    def batches(
        self, by_rank: Mapping[int, IntArray], fixed: IntArray | None = None
    ) -> Iterator[IntArray]:
        """Yield the arrangements, a few at a time, given the part's `Design.rows_by_rank`.

        If the arrangement of the first margins is ``fixed``, only the others have keys.
        """
        fixed = self.pool[0, :0] if fixed is None else fixed
        step = max(_BATCH_ENTRIES // (self.pool[0].size + fixed.size), 1)
        for start in range(0, len(self.choices), step):
            checkpoint()
            orders = self.pool[self.choices[start : start + step], np.arange(self.pool.shape[1])]
            for j, rows in by_rank.items():
                if (k := j - len(fixed)) >= 0:
                    orders[:, k] = rows.take(orders[:, k])
            yield np.hstack([np.tile(fixed, (len(orders), 1, 1)), orders]) if len(fixed) else orders


class PartStatistics(Protocol):
    """Turns arrangements of one part into replicates of its subsets."""

    def seconds(self) -> float:
        """Estimate one arrangement's cost on one core."""

    def __call__(self, drawn: Drawn, rng: np.random.Generator) -> FloatArray:
        """Return a row for each arrangement."""


@dataclass(frozen=True)
class Exact:
    """A part's statistics in full."""

    calculator: Calculator | Truncated
    fixed: IntArray | None = None  # with a target, the arrangement of the other margins

    def seconds(self) -> float:
        """Estimate one arrangement's cost on one core."""
        return self.calculator.seconds()

    def __call__(self, drawn: Drawn, rng: np.random.Generator) -> FloatArray:
        """Return a row for each arrangement."""
        batches = drawn.batches(self._by_rank, self.fixed)
        return np.concatenate([self.calculator(orders)[:, :-1] for orders in batches])

    @functools.cached_property
    def _by_rank(self) -> dict[int, IntArray]:
        """The rows that each rank of a key stands for."""
        return self.calculator.algorithm.design.rows_by_rank()


class PermutedPart(NamedTuple):
    """A part whose rows a replicate permutes."""

    statistics: PartStatistics
    places: IntArray  # of its subsets among the selected ones; else −1, the unused place of B
    windows: IntArray  # the source and the first position of each of its margins
    rows: IntArray
    strata: IntArray  # of those rows

    @classmethod
    def of(
        cls, selection: Selection, part: Part, statistics: PartStatistics, rows: IntArray
    ) -> PermutedPart:
        """Find where a part's keys and subsets lie. ``rows`` are all of its rows, or some."""
        test = selection.parts.test
        windows = test.design.windows[list(part.margins[-1:] if test.has_target else part.margins)]
        strata = np.broadcast_to(part.design.strata, len(rows)).astype(np.int32)
        return cls(statistics, selection.places[part.positions], windows, rows, strata)


def coupled_permutations(selection: Selection, resampling: Resampling) -> Coupled:
    """Prepare to permute in full every part that holds some of the selected subsets."""
    parts, groups = selection.parts, selection.groups
    most = max(_MOST_VALUES, _MOST_TABLES * parts.orders.size)
    if isinstance(parts.test.design, StrataWithGaps) and sum(g.size for g in groups) > most:
        raise ValueError(
            f"The gaps give the subsets that must be permuted {len(groups):,} different sets of "
            "complete rows, too many to hold at once. Pass nan_policy='omit', or a smaller "
            "max_order."
        )

    @functools.lru_cache(REMEMBERED_PARTS)
    def calculator(wanted: WantedStatistics) -> Calculator | Truncated:
        """Choose the algorithm once for equal parts."""
        return parts.prepared(wanted, Runner()).calculator(resampling.count)

    # The engine is chosen for all the parts together, each of which may be quick.
    if not use_numba(0.0):
        use_numba(resampling.count * parts.total(groups, Prepared.numpy_seconds))
    permuted = []
    for part in parts.made(groups):
        checkpoint()
        fixed = part.orders[0, :-1] if parts.test.has_target else None
        statistics = Exact(calculator(WantedStatistics(part.design, part.subsets, False)), fixed)
        permuted.append(PermutedPart.of(selection, part, statistics, part.rows))
    coupled = Coupled(permuted, len(selection.test.subsets), is_pooled=False)
    resampling.runner.expect(resampling.count * coupled.seconds())
    return coupled


class Coupled:
    """Draws replicates of all the tested subsets; those in none of the ``parts`` are left at 0.

    Sorting the keys takes much of the time. If ``is_pooled``, a full block of N replicates draws
    only 2√N sets of keys for each source, and each replicate chooses among them. It is still a
    uniform permutation. Two replicates of a subset are independent unless they share the keys of
    two of its margins, which adds about a quarter to the Monte Carlo variance of a pair's p-value.
    """

    def __init__(self, parts: Sequence[PermutedPart], n_subsets: int, *, is_pooled: bool) -> None:
        self._parts, self._n_subsets, self._is_pooled = parts, n_subsets, is_pooled
        length = max((part.windows[:, 1].max() + part.rows[-1] + 1 for part in parts), default=0)
        is_used = np.zeros(length, dtype=bool)
        for part in parts:
            is_used[np.unique(part.windows[:, 1:])[:, None] + part.rows] = True
        # Only the sources and the positions that some part permutes get keys.
        self._sources = np.unique([source for part in parts for source in part.windows[:, 0]])
        self._key_numbers, self._n_positions = np.cumsum(is_used) - 1, int(is_used.sum())
        self._numba = use_numba(0.0)

    @property
    def block_size(self) -> int:
        """The number of replicates that are drawn from one seed."""
        most = _BLOCK_ENTRIES // max(len(self._sources) * self._n_positions, 1)
        most = min(most**2 // 4, _MAX_POOLED_BLOCK) if self._is_pooled else min(most, _MAX_BLOCK)
        return max(min(most, _BLOCK_ENTRIES // self._n_subsets), 1)

    def seconds(self) -> float:
        """Estimate one replicate's cost on one core."""
        keys = sum(len(part.windows) * len(part.rows) for part in self._parts)
        sorting = _SECONDS_PER_KEY * keys * self._pool_size(self.block_size) / self.block_size
        return sorting + sum(part.statistics.seconds() for part in self._parts)

    def _pool_size(self, count: int) -> int:
        """Return the number of sets of keys that are drawn for ``count`` replicates."""
        return min(2 * math.isqrt(self.block_size), count) if self._is_pooled else count

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Draw ``count`` replicates, a row each."""
        choices = np.tile(np.arange(count)[:, None], len(self._sources))
        if (size := self._pool_size(count)) < count:
            choices = rng.permuted(choices % size, axis=0)
        keys = rng.random((size, len(self._sources), self._n_positions))
        ranks = _ranks_by_counting(keys) if self._numba else functools.partial(_ranks, keys)
        replicates = np.zeros((count, self._n_subsets + 1))
        for statistics, places, windows, rows, strata in self._parts:
            sources = self._sources.searchsorted(windows[:, 0])
            pool = ranks(sources, self._key_numbers[windows[:, 1:] + rows], strata)
            replicates[:, places] = statistics(Drawn(pool, choices[:, sources]), rng)
        return replicates


def _ranks(keys: FloatArray, sources: IntArray, cells: IntArray, strata: IntArray) -> IntArray:
    """Rank each margin's keys, those of its source at ``cells``, from 0 and by stratum first."""
    order = np.argsort(keys[:, sources[:, None], cells] + strata)
    order += np.arange(0, order.size, len(strata)).reshape(*order.shape[:-1], 1)
    ranks = np.empty(order.size, dtype=np.int32)
    ranks[order] = np.arange(len(strata), dtype=np.int32)
    return ranks.reshape(order.shape)


def _ranks_by_counting(keys: FloatArray) -> Callable[[IntArray, IntArray, IntArray], IntArray]:
    """Sort each source's keys once; return what then gives any part's `_ranks` in linear time."""
    from .coupled_numba import rank_among

    order = np.argsort(keys).astype(np.int32)

    def ranks(sources: IntArray, cells: IntArray, strata: IntArray) -> IntArray:
        """Count, along each source's sorted keys, the rows of the part in each stratum."""
        rows = np.full((len(sources), keys.shape[2]), -1, dtype=np.int32)
        np.put_along_axis(rows, cells, np.arange(len(strata), dtype=np.int32), axis=1)
        sizes, out = np.bincount(strata), np.empty((len(keys), *cells.shape), dtype=np.int32)
        rank_among(order, sources.astype(np.int64), rows, strata, np.cumsum(sizes) - sizes, out)
        return out

    return ranks
