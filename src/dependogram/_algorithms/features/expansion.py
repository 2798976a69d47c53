"""The algorithms that sum products of features: linear in n, on either engine."""

from __future__ import annotations

import functools
import itertools
import math
import sys
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._core.subsets import Subsets
from ..._designs.base import AnyKernel
from ..._kernels.base import QuadraticKernel
from ..._kernels.features import Features
from ..._types import FloatArray, IntArray
from ..algorithm import Algorithm
from .choices import SubsetTerms, smallest_products
from .eigen_sums import Expanded, SubsetEigenSum, WholeEigenSum
from .sums import ProductSums

#: Terms of all the subsets together; planning that many takes a few seconds and 200 MB.
MAX_TERMS = 2**21
# A unit of work has this many rows, which outweigh the cost of a call.
_UNIT_ROWS = 1024
# The diagonal has at most Π (peakedness / energy) / 2n of a statistic's variance. From this many
# times that product, and this many rows, its mean can stand in for it.
_STEADY_ROWS, _STEADY_MIN_ROWS = 5, 50_000


class FeatureAlgorithm(Algorithm[AnyKernel]):
    """Statistics that are functions of sums over the rows. A unit of work is a run of rows."""

    family = "features"

    @property
    @abstractmethod
    def parts(self) -> Sequence[ProductSums]:
        """The sets of products whose sums over the rows make up the statistics."""

    @property
    @abstractmethod
    def size(self) -> tuple[float, float]:
        """The numbers of terms and of features, which are known before the sums are planned."""

    @abstractmethod
    def statistics(self, sums: Sequence[FloatArray], orders: IntArray) -> FloatArray:
        """Turn the sums of the parts into rows of statistics."""

    @cached_property
    def subset_n(self) -> IntArray:
        """The rows that each subset's sums run over, since a gap adds nothing to them."""
        return np.maximum(self.design.complete_rows(self.subsets), 1)

    @property
    def n_units(self) -> int:
        """Number of runs of rows."""
        return -(-self.design.n // _UNIT_ROWS)

    def seconds(self) -> float:
        """Estimate one arrangement's cost."""
        terms, features = self.size
        costs = (0.075, 0.8, 1.5) if self.numba else (0.07, 5.0, 6.0)
        per_row = costs @ np.array([terms, features, math.sqrt(terms)])
        return float(1e-9 * (per_row * self.design.n + 8 * terms))

    def setup_seconds(self) -> float:
        """Estimate the cost of finding the features and planning the sums."""
        return 1e-3 + 3e-4 * len(set(self.design.sources)) + 1e-6 * self.size[0]

    def plan_now(self) -> None:
        """Plan the sums before workers get the algorithm, so that each need not."""
        _ = self.parts

    def prepare(self, orders: IntArray) -> tuple[IntArray, list[FloatArray | None]]:
        """Find the features' means in each window, which centre them where it leaves rows out."""
        orders = np.require(orders, np.int32, ["C", "W"])
        return orders, [part.shifts(self.design, orders) for part in self.parts]

    def run(self, prepared: tuple[IntArray, list[FloatArray | None]], units: range) -> FloatArray:
        """Sum over some runs of rows."""
        (orders, shifts), design = prepared, self.design
        positions = range(design.n)[units.start * _UNIT_ROWS : units.stop * _UNIT_ROWS]
        parts = zip(self.parts, shifts, strict=True)
        return np.hstack([part(orders, design.windows, positions, own) for part, own in parts])

    def finish(
        self, prepared: tuple[IntArray, list[FloatArray | None]], totals: FloatArray
    ) -> FloatArray:
        """Divide the totals among the parts, and turn them into statistics."""
        edges = np.cumsum([len(part) for part in self.parts])[:-1]
        return self.statistics(np.split(totals, edges, axis=1), prepared[0])

    def __getstate__(self) -> dict[str, Any]:
        # Planning costs more than sending the plan.
        return vars(self)


class Depth(NamedTuple):
    """How many terms of an expansion are kept.

    Each tuple has an entry for each size of subset from 2 up, and its last serves all larger sizes.
    """

    budgets: tuple[float, ...]  # the largest Π γ_j
    subset_terms: tuple[int, ...]  # at most this many for a subset
    whole_terms: int  # and for B

    def terms(self, features: Sequence[Features], subsets: Subsets) -> SubsetTerms:
        """Choose the terms of the subsets; fewer for each if there are very many."""
        share = sys.maxsize if self == EXACT else max(MAX_TERMS // subsets.n_in_test, 1)

        def rule(indices: Sequence[FloatArray]) -> IntArray:
            """Return the terms of one subset, given the indices γ of its margins' features."""
            budget, most = (by_size[: len(indices) - 1][-1] for by_size in self[:2])
            return smallest_products(indices, budget, min(int(most), share))

        return SubsetTerms(features, subsets, rule)


EXACT = Depth((math.inf,), (sys.maxsize,), sys.maxsize - 1)
#: This keeps a subset of up to five columns within 5% of its exact statistic, or within 0.2 null
#: standard deviations. Pairs of untied columns keep the terms with Π γ_j ≤ 32.
TRUNCATED = Depth((33, 200), (1024, 400, 700, 1000, 400), 1000)
#: The first term of each subset. B, whose terms are not independent, keeps more.
LEADING = Depth((1,), (1,), 64)


@dataclass(frozen=True)
class Expansion(FeatureAlgorithm[QuadraticKernel]):
    """The expansions of B_A and B to some ``depth``, with features on coarser ``bins`` if given."""

    depth: Depth = EXACT
    bins: tuple[IntArray, ...] | None = None
    #: The permutation mean of B, which restores the mean of the terms that are cut from it.
    whole_mean: float | None = None

    def applies(self) -> bool:
        """Say whether every kernel has so few features that all the terms can be summed."""
        if not self.design.has_only(QuadraticKernel):
            return False
        return all(k.exact_rank for k in self.design.sources) and self.size[0] <= MAX_TERMS

    @cached_property
    def size(self) -> tuple[float, float]:
        """The numbers of terms and of features."""
        if self.depth == EXACT:
            ranks = np.array([kernel.exact_rank for kernel in self.design.kernels], dtype=float)
            with np.errstate(over="ignore"):
                whole = (ranks + 1).prod() if self.with_whole else 0
                terms = self.subsets.products(ranks).sum() + whole
            return float(terms), float(ranks.sum()) * (1 + self.with_whole)
        terms = len(self.terms) * (1 + self._diagonal_varies) + len(self.subsets)
        terms += 2 * self.with_whole * self.depth.whole_terms
        return terms, sum(map(len, self.terms.features)) + self.subsets.d * (
            2 + 8 * self.with_whole
        )

    @cached_property
    def margins(self) -> list[Expanded]:
        """The features of each D_j that the terms use, and its diagonal."""
        return self._expand(centred=True)

    @cached_property
    def terms(self) -> SubsetTerms:
        """The terms of the subsets."""
        return self.depth.terms([margin.features for margin in self.margins], self.subsets)

    def variance_kept(self) -> FloatArray:
        """Return the share of each subset's limit variance that its terms hold."""
        margins = [kernel.invariants for kernel in self.design.kernels]
        kept = self.terms.power_sums(2, np.array([margin.scale for margin in margins]))
        return kept / self.subsets.products(np.array([margin.energy for margin in margins]))

    @cached_property
    def subset_sums(self) -> SubsetEigenSum:
        """The expansion of every B_A."""
        return SubsetEigenSum(
            self.margins, self.terms, self.subsets, self.numba, self._diagonal_varies
        )

    @cached_property
    def whole_sum(self) -> WholeEigenSum:
        """The expansion of B."""
        return WholeEigenSum(self._expand(centred=False), self.depth.whole_terms, self.numba)

    @property
    def parts(self) -> list[ProductSums]:
        """The sums of the subsets, then those of B."""
        return self.subset_sums.parts + (self.whole_sum.parts if self.with_whole else [])

    def statistics(self, sums: Sequence[FloatArray], orders: IntArray) -> FloatArray:
        """Turn the sums of the parts into rows of statistics."""
        count, whole = len(self.subset_sums.parts), np.zeros(len(sums[0]))
        if self.with_whole:
            means = self.whole_sum.parts[0].means(self.design, orders)
            whole = self.whole_sum.statistic(sums[count:], means, self.design.n) + self._whole_cut
        return np.column_stack([self.subset_sums.statistics(sums[:count], self.subset_n), whole])

    @cached_property
    def _diagonal_varies(self) -> bool:
        """Whether the terms i = l have a share in some subset's variance that counts."""
        if self.depth != TRUNCATED:
            return self.depth != EXACT
        margins = [kernel.invariants for kernel in self.design.kernels]
        spreads = self.subsets.products(np.array([m.peakedness / m.energy for m in margins]))
        return bool((self.design.n < np.maximum(_STEADY_ROWS * spreads, _STEADY_MIN_ROWS)).any())

    @cached_property
    def _whole_cut(self) -> float:
        """The constant that gives a truncated B the exact permutation mean."""
        if (self.whole_sum.is_complete and self.bins is None) or self.whole_mean is None:
            return 0.0
        return self.whole_mean - self.whole_sum.null_mean(self.design.length)

    def _expand(self, *, centred: bool) -> list[Expanded]:
        """Return each margin's features and diagonal: those of D if ``centred``, else of J."""
        bins = dict(zip(self.design.sources, self.bins or itertools.repeat(None), strict=False))

        @functools.cache
        def expand(kernel: QuadraticKernel) -> Expanded:
            """Expand one kernel, which equal margins share."""
            features = kernel.features if centred else kernel.factor.principal()
            if self.depth == EXACT:
                return Expanded(features, None)
            if centred:
                within = int((features.indices <= max(self.depth.budgets)).sum())
                features = features.first(min(within, max(self.depth.subset_terms)))
            if (starts := bins[kernel]) is not None:
                features = features.pooled(starts)
            diagonal = kernel.diagonal() if centred else kernel.own_entries()
            return Expanded(features, features.averaged(diagonal))

        return [expand(kernel) for kernel in self.design.kernels]
