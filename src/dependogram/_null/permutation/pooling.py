"""Subset p-values below 1 / (N + 1), from the replicates of many subsets together.

N replicates cannot give one subset a p-value below 1 / (N + 1), but a screen of m subsets for false
discoveries needs p-values near α / m. So a subset that none of its own replicates reaches is ranked
by its evidence within a *pool*: the k subsets of its size, in the data and in every replicate,

    p = min{1 / (N + 1), (number of those k (N + 1) values that reach it) / (k (N + 1))}.

From 1 / (N + 1) up this changes nothing, so there each p-value is as exact as before. Below that,
the data and the replicates are exchangeable under the null hypothesis, and at most t k (N + 1) of
the values have a rank of t k (N + 1) or less. Hence P(p ≤ t), averaged over the pool, is at most t:
that average is what the Benjamini–Hochberg rule relies on. Subsets with one null law, as untied
ones of one size have, each satisfy the bound. A p-value is never above the adjusted one.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.subsets import Subsets
from ..._types import FloatArray

# A size with less than this share of the subsets joins its neighbour's pool. With 1,999 replicates
# every subset's p-value can then reach 0.025 / m.
_SMALLEST_SHARE = 0.02


@dataclass(frozen=True)
class Pooling:
    """Says which subsets pool their replicates, and which of those are worth keeping."""

    pools: tuple[slice, ...]
    n_resamples: int

    @classmethod
    def of(cls, subsets: Subsets, n_resamples: int) -> Pooling:
        """Pool the subsets by size."""
        total, edges = len(subsets), [0]
        for edge in itertools.accumulate(subsets.counts()):
            if min(edge - edges[-1], total - edge) >= _SMALLEST_SHARE * total:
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
        return [own[own > self.cutoff] for own in (evidence[:, pool] for pool in self.pools)]

    def tails(self, blocks: Sequence[list[FloatArray]]) -> PooledTails:
        """Keep the k largest `extremes` of a pool of k subsets: a lower rank is of no use."""
        largest = []
        for pool, found in zip(self.pools, zip(*blocks, strict=True), strict=True):
            size = pool.stop - pool.start
            largest.append(np.sort(np.concatenate([np.full(size, self.cutoff), *found]))[-size:])
        return PooledTails(self, tuple(largest))


@dataclass(frozen=True)
class PooledTails:
    """The largest evidence in each pool's replicates, in increasing order."""

    pooling: Pooling
    largest: tuple[FloatArray, ...]

    def refined(self, pvalues: FloatArray, evidence: FloatArray, lowered: FloatArray) -> FloatArray:
        """Lower the p-values that are 1 / (N + 1), in rows of samples, to their pooled ranks.

        A value counts as reaching a subset's ``evidence`` if it reaches the ``lowered`` one, which
        is less by the rounding error.
        """
        pvalues, total = pvalues.copy(), self.pooling.n_resamples + 1
        for pool, largest in zip(self.pooling.pools, self.largest, strict=True):
            at_floor, size = pvalues[:, pool] <= 1 / total, len(largest)
            for row in np.flatnonzero(at_floor.any(axis=1) & (size > 1)):
                wanted, observed = lowered[row, pool][at_floor[row]], np.sort(evidence[row, pool])
                below = np.searchsorted(largest, wanted) + np.searchsorted(observed, wanted)
                ranks = np.clip(2 * size - below, 1, size)
                pvalues[row, pool][at_floor[row]] = ranks / size / total
        return pvalues
