"""Replicates of subsets that have different rows, coupled through one random key for each cell.

A replicate draws a uniform key for every cell of the table. In each part, a margin's values are
dealt to the part's rows in the order of their keys. Within a part that is a uniform permutation, so
every subset has its exact permutation null, whatever the gaps follow.

The keys also make the subsets depend on each other as they do in the data: a row that is extreme
in some column is so in every subset that holds it, which matters much to T. For untied columns
with gaps that do not follow their values, the keys have the very law of the data's ranks, and the
joint null is exact too. Otherwise it is an approximation, whose level
``benchmarks/validation/gaps.py`` tests.

A column's values are dealt in increasing order. A group's have no such order, and are dealt from
the least extreme to the most, by D(i, i): that is the term which overlapping subsets share.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._algorithms.calculator import Calculator, WantedStatistics
from .._algorithms.engine import use_numba
from .._designs.base import Design
from .._designs.gaps import SharedRows
from .._parallel.runner import checkpoint
from .._types import FloatArray, IntArray
from .parts import REMEMBERED_PARTS, Summary
from .replicates import Resampling

# A block of replicates has at most this many statistics, and this many keys: 64 MB of each.
_BLOCK_ENTRIES = 2**23
# Each part costs a fixed time a block, which these sizes hide. Blocks from a pool are quicker.
_MAX_BLOCK, _MAX_POOLED_BLOCK = 256, 1024
# Entries of the arrangements that an algorithm gets at once.
_BATCH_ENTRIES = 2**19
# About what ranking takes, for the notice of a long run.
_SECONDS_PER_KEY = 15e-9


def dealing_orders(design: Design[Any]) -> dict[int, IntArray]:
    """For each margin that is a group, list its rows from the least extreme to the most."""
    groups = ((j, own) for j, own in enumerate(design.sources) if own.margin.width > 1)
    return {j: np.argsort(own.diagonal(), kind="stable").astype(np.int32) for j, own in groups}


class Drawn(NamedTuple):
    """A block of arrangements of one part.

    In replicate r, margin j has its keys in the order ``pool[choices[r, j], j]``.
    """

    pool: IntArray
    choices: IntArray

    def batches(self, dealt: Mapping[int, IntArray]) -> Iterator[IntArray]:
        """Yield the arrangements, a few at a time, given the `dealing_orders` of the groups."""
        step = max(_BATCH_ENTRIES // self.pool[0].size, 1)
        for start in range(0, len(self.choices), step):
            checkpoint()
            orders = self.pool[self.choices[start : start + step], np.arange(self.pool.shape[1])]
            for j, rows in dealt.items():
                orders[:, j] = rows.take(orders[:, j])
            yield orders


class PartStatistics(Protocol):
    """Turns arrangements of one part into replicates of its subsets."""

    def seconds(self) -> float:
        """Estimate one arrangement's cost on one core."""

    def __call__(self, drawn: Drawn, rng: np.random.Generator) -> FloatArray:
        """Return a row for each arrangement."""


@dataclass(frozen=True)
class Exact:
    """A part's statistics in full."""

    calculator: Calculator

    def seconds(self) -> float:
        """Estimate one arrangement's cost on one core."""
        return self.calculator.seconds()

    def __call__(self, drawn: Drawn, rng: np.random.Generator) -> FloatArray:
        """Return a row for each arrangement."""
        return np.concatenate([self.calculator(own)[:, :-1] for own in drawn.batches(self._dealt)])

    @functools.cached_property
    def _dealt(self) -> dict[int, IntArray]:
        """The order in which each group's rows are dealt."""
        return dealing_orders(self.calculator.algorithm.design)


class PermutedPart(NamedTuple):
    """A part whose rows a replicate permutes."""

    statistics: PartStatistics
    places: IntArray  # of its subsets, among the tested ones
    windows: IntArray  # the source and the first position of each of its margins
    rows: IntArray

    @classmethod
    def of(
        cls, summary: Summary, shared: SharedRows, statistics: PartStatistics, rows: IntArray
    ) -> PermutedPart:
        """Find where a part's keys and subsets lie. ``rows`` are all of its rows, or some."""
        windows = summary.parts.design.windows[list(shared.margins)]
        return cls(statistics, summary.places[shared.positions], windows, rows)


def permutations(summary: Summary, resampling: Resampling) -> Coupled:
    """Prepare to permute every part in full."""
    parts, permuted = summary.parts, []

    @functools.lru_cache(REMEMBERED_PARTS)
    def exact(wanted: WantedStatistics) -> Exact:
        """Choose the algorithm once for equal parts."""
        return Exact(wanted.fastest(resampling.count))

    # The engine is chosen for all the parts together, each of which may be quick.
    use_numba(resampling.count * parts.seconds())
    for shared, part in parts:
        checkpoint()
        statistics = exact(WantedStatistics(part.design, part.subsets, False))
        permuted.append(PermutedPart.of(summary, shared, statistics, shared.rows()))
    coupled = Coupled(permuted, parts.n_tested, is_pooled=False)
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
        # Only the positions that some part uses get keys.
        self._key_numbers = np.cumsum(is_used) - 1
        self._n_sources = max((int(part.windows[:, 0].max()) + 1 for part in parts), default=0)
        self._n_positions = int(is_used.sum())

    @property
    def block_size(self) -> int:
        """The number of replicates that are drawn from one seed."""
        most = _BLOCK_ENTRIES // max(self._n_sources * self._n_positions, 1)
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
        choices = np.tile(np.arange(count)[:, None], self._n_sources)
        if (size := self._pool_size(count)) < count:
            choices = rng.permuted(choices % size, axis=0)
        keys = rng.random((size, self._n_sources * self._n_positions))
        replicates = np.zeros((count, self._n_subsets + 1))
        for statistics, places, windows, rows in self._parts:
            cells = windows[:, :1] * self._n_positions + self._key_numbers[windows[:, 1:] + rows]
            drawn = Drawn(_ranks(keys.take(cells, axis=1)), choices[:, windows[:, 0]])
            replicates[:, places] = statistics(drawn, rng)
        return replicates


def _ranks(keys: FloatArray) -> IntArray:
    """Rank keys from 0 along their last axis."""
    order, n = np.argsort(keys), keys.shape[-1]
    order += np.arange(0, keys.size, n).reshape(*keys.shape[:-1], 1)
    ranks = np.empty(keys.size, dtype=np.int32)
    ranks[order] = np.arange(n, dtype=np.int32)
    return ranks.reshape(keys.shape)
