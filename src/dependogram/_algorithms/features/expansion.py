"""B_A and B as expansions in products of features, whole or truncated: linear in n.

With D_j = Σ_γ f_jγ f_jγᵀ and J_j = Σ_γ g_jγ g_jγᵀ, multiplying out the double sums gives

    B_A = (1/n) Σ_γ (Σ_i Π_{j∈A} f_jγ(i))²
    B   = (1/n) Σ_γ (Σ_i Π_j g_jγ(i) − n Π_j mean g_jγ)²

where γ chooses a feature of each margin. Each term takes time linear in n. Under independence a
term of B_A tends to λ_γ times a chi-square, with λ_γ the product of its features' eigenvalues.
Without ties that falls as (Π γ_j)⁻².

Truncation keeps the terms of large λ. The others carry much of the mean, Σ λ, but little of the
variance, 2 Σ λ². Write each of their squares as its diagonal i = l plus its cross products. The
cross products have a null mean of relative order 1 / n, and are left out. The diagonals are known
all together, as

    (1/n) Σ_i {Π_j D_j(i, i) − Σ_{γ kept} Π_j f_jγ(i)²},

and are added back. B is treated in the same way, with J in place of D.
"""

from __future__ import annotations

import functools
import itertools
import math
import sys
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._core.subsets import Subsets
from ..._designs.base import AnyKernel
from ..._kernels.base import FeatureKernel, QuadraticKernel
from ..._kernels.features import Features
from ..._kernels.terms import EVERY_TERM, QUADRATIC_BUDGETS, Budget, SubsetTerms, by_term
from ..._types import FloatArray, IntArray
from ..algorithm import Algorithm
from .sums import ProductSums

#: Terms of all the subsets together; planning that many takes a few seconds and 200 MB.
MAX_TERMS = 2**21
# A unit of work has this many rows, which outweigh the cost of a call.
_UNIT_ROWS = 1024
# The arrangements, and what is taken from the features of the subsets' terms.
_Prepared: TypeAlias = tuple[IntArray, FloatArray | None]
# The diagonal has at most Π (peakedness / energy) / 2n of a statistic's variance. From this many
# times that product, and this many rows, its mean can stand in for it.
_STEADY_ROWS, _STEADY_MIN_ROWS = 5, 50_000
# A share of the trace below this is rounding error: nothing was cut.
_NEGLIGIBLE = 1e-11


class FeatureAlgorithm(Algorithm[AnyKernel]):
    """Statistics that are functions of sums over the rows. A unit of work is a run of rows."""

    family, kernel_class = "features", FeatureKernel

    @property
    @abstractmethod
    def terms(self) -> SubsetTerms:
        """The terms of the subsets."""

    @cached_property
    def product_sums(self) -> list[ProductSums]:
        """The sets of products whose sums make up the statistics; the `terms` come first."""
        terms = self.terms
        return [ProductSums(terms.features, terms.feature_numbers(), self.numba)]

    @cached_property
    def size(self) -> tuple[float, float]:
        """The numbers of terms and of features, which are known before the sums are planned."""
        return len(self.terms), sum(map(len, self.terms.features))

    @abstractmethod
    def statistics(self, sums: Sequence[FloatArray], orders: IntArray) -> FloatArray:
        """Turn the totals of the `product_sums` into rows of statistics."""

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
        _ = self.product_sums

    def prepare(self, orders: IntArray) -> _Prepared:
        """Find the features' means in each window, which centre them where it leaves rows out."""
        orders = np.require(orders, np.int32, ["C", "W"])
        leaves_out = self.design.outside(orders, 0).size
        return orders, self.product_sums[0].means(self.design, orders) if leaves_out else None

    def run(self, prepared: _Prepared, units: range) -> FloatArray:
        """Sum over some runs of rows."""
        (orders, shifts), design = prepared, self.design
        positions = range(design.n)[units.start * _UNIT_ROWS : units.stop * _UNIT_ROWS]
        pairs = itertools.zip_longest(self.product_sums, [shifts])
        return np.hstack([sums(orders, design.windows, positions, shift) for sums, shift in pairs])

    def finish(self, prepared: _Prepared, totals: FloatArray) -> FloatArray:
        """Divide the totals among the `product_sums`, and turn them into statistics."""
        edges = np.cumsum([len(sums) for sums in self.product_sums])[:-1]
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
        share = sys.maxsize if self == _EXACT else max(MAX_TERMS // subsets.n_in_test, 1)

        def rule(indices: Sequence[FloatArray]) -> IntArray:
            """Return the terms of one subset, given the indices γ of its margins' features."""
            most = self.subset_terms[: len(indices) - 1][-1]
            return Budget(self.budgets).terms(indices, min(most, share))

        return SubsetTerms(features, subsets, rule)


_EXACT = Depth(EVERY_TERM.by_size, (sys.maxsize,), sys.maxsize - 1)
#: This keeps a subset of up to five columns within 5% of its exact statistic, or within 0.2 null
#: standard deviations.
TRUNCATED = Depth(QUADRATIC_BUDGETS.plain.by_size, (1024, 400, 700, 1000, 400), 1000)
#: The first term of each subset. B, whose terms are not independent, keeps more.
LEADING = Depth((1,), (1,), 64)
# Pairs keep every term, and larger subsets of untied series 97% or more of their null variance.
_BOUNDED = Depth((math.inf, 33, 17, 8.3, 8.3, 4.2), (4096, 2048, 512), 0)


@dataclass(frozen=True)
class Expansion(FeatureAlgorithm[QuadraticKernel]):
    """The expansions of B_A and B to some ``depth``, with features on coarser ``bins`` if given."""

    depth: Depth = _EXACT
    bins: tuple[IntArray, ...] | None = None
    #: The permutation mean of B, which restores the mean of the terms that are cut from it.
    whole_mean: float | None = None

    def applies(self) -> bool:
        """Say whether every kernel has so few features that all the terms can be summed."""
        if not self.design.has_only(QuadraticKernel):
            return False
        most = min(MAX_TERMS, self.design.max_terms)
        return all(k.exact_rank for k in self.design.sources) and self.size[0] <= most

    @cached_property
    def size(self) -> tuple[float, float]:
        """The numbers of terms and of features."""
        if self.depth == _EXACT:
            ranks = np.array([kernel.exact_rank for kernel in self.design.kernels], dtype=float)
            with np.errstate(over="ignore"):
                whole = (ranks + 1).prod() if self.with_whole else 0
                terms = self.subsets.products(ranks).sum() + whole
            return float(terms), float(ranks.sum()) * (1 + self.with_whole)
        terms = len(self.terms) * (1 + self._diagonal_varies) + len(self.subsets)
        terms += 2 * self.with_whole * self.depth.whole_terms
        extra_features = self.subsets.d * (2 + 8 * self.with_whole)
        return terms, sum(map(len, self.terms.features)) + extra_features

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
    def _mean_cut(self) -> FloatArray:
        """The null mean of the terms that are cut from each subset's statistic."""
        traces = np.array([margin.trace for margin in self.margins])
        share = 1 - self.terms.power_sums(1, traces)
        return np.asarray(np.where(share > _NEGLIGIBLE, share, 0) * self.subsets.products(traces))

    @cached_property
    def whole_sum(self) -> _WholeSum:
        """The expansion of B."""
        return _WholeSum(self._expand(centred=False), self.depth.whole_terms, self.numba)

    @cached_property
    def product_sums(self) -> list[ProductSums]:
        """The sums of the subsets' terms, of their diagonals unless a mean will do, and of B."""
        sums = [ProductSums(self.terms.features, self.terms.feature_numbers(), self.numba)]
        if self._diagonal_varies and self._mean_cut.any():
            diagonals, members = [margin.diagonal for margin in self.margins], self.subsets.by_size
            sums += [sums[0].of_squares(), ProductSums(diagonals, members, self.numba)]
        return sums + (self.whole_sum.product_sums if self.with_whole else [])

    def statistics(self, sums: Sequence[FloatArray], orders: IntArray) -> FloatArray:
        """Turn the totals of the `product_sums` into rows of statistics."""
        count = len(sums) - (len(self.whole_sum.product_sums) if self.with_whole else 0)
        whole = np.zeros(len(sums[0]))
        if count == 1:
            by_subset = self.terms.totals(sums[0] ** 2) / self.subset_n + self._mean_cut
        else:
            by_subset = (self.terms.totals(sums[0] ** 2 - sums[1]) + sums[2]) / self.subset_n
        if self.with_whole:
            means = self.whole_sum.product_sums[0].means(self.design, orders)
            whole = self.whole_sum.statistic(sums[count:], means, self.design.n) + self._whole_cut
        return np.column_stack([by_subset, whole])

    @cached_property
    def _diagonal_varies(self) -> bool:
        """Whether the terms i = l, which double the work, count in some subset's variance."""
        if self.depth != TRUNCATED:
            return self.depth != _EXACT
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
            if self.depth == _EXACT:
                return Expanded(features, features.beside(features.squared().table.sum(axis=0)))
            if centred:
                features = features.up_to(max(self.depth.budgets))
                features = features.first(max(self.depth.subset_terms))
            if (starts := bins[kernel]) is not None:
                features = features.pooled(starts)
            diagonal = kernel.diagonal() if centred else kernel.diagonal_entries()
            return Expanded(features, features.beside(features.averaged(diagonal)))

        return [expand(kernel) for kernel in self.design.kernels]


@dataclass(frozen=True)
class BoundedExpansion(Expansion):
    """The leading terms and the null mean of the rest, where a design cannot afford them all."""

    depth: Depth = _BOUNDED
    _diagonal_varies = False

    def applies(self) -> bool:
        """Say whether the design bounds its terms, and they are too many."""
        if math.isinf(self.design.max_terms) or not self.design.has_only(QuadraticKernel):
            return False
        return not Expansion(self.design, self.subsets, self.with_whole, self.numba).applies()


class Expanded(NamedTuple):
    """A kernel's features, and its diagonal as one more, so that both are summed in one way."""

    features: Features
    diagonal: Features

    @property
    def trace(self) -> float:
        """The mean of the diagonal."""
        return float(self.diagonal.means[0])


class _WholeSum:
    """The expansion of B over its ``most`` largest terms."""

    def __init__(self, margins: Sequence[Expanded], most: int, numba: bool) -> None:
        self._features = features = [margin.features for margin in margins]
        self._choices = choices = _largest_terms(features, most)
        used = [f.first(last + 1) for f, last in zip(features, choices.max(axis=0), strict=True)]
        self._terms = choices + np.cumsum([0, *map(len, used)], dtype=np.int32)[:-1]
        self.product_sums = [ProductSums(used, [self._terms], numba)]
        trace = math.prod(margin.trace for margin in margins)
        self._trace_cut = trace - float(self._products([f.mean_squares for f in features]).sum())
        self.is_complete = self._trace_cut <= _NEGLIGIBLE * trace
        if not self.is_complete:
            every = np.arange(len(margins), dtype=np.int32)[None]
            diagonals = ProductSums([margin.diagonal for margin in margins], [every], numba)
            self.product_sums += [self.product_sums[0].of_squares(), diagonals]

    def statistic(self, sums: Sequence[FloatArray], means: FloatArray, n: int) -> FloatArray:
        """Turn the totals of the `product_sums` into B, less the mean of the terms that were cut.

        ``means`` are those of the features of the first of the `product_sums`.
        """
        value = ((sums[0] - n * means[:, self._terms].prod(axis=2)) ** 2).sum(axis=1) / n
        if not self.is_complete:
            value += (sums[2][:, 0] - sums[1].sum(axis=1)) / n - self._trace_cut
        return np.asarray(value)

    def null_mean(self, n: int) -> float:
        """Return the permutation mean of `statistic`."""
        squares = [f.means**2 for f in self._features]
        variances = [f.mean_squares - f.means**2 for f in self._features]
        apart = [s - v / (n - 1) for s, v in zip(squares, variances, strict=True)]
        same = self._products([f.mean_squares for f in self._features])
        return float((same + (n - 1) * self._products(apart) - n * self._products(squares)).sum())

    def covariance(self) -> FloatArray:
        """Return the limit covariance of the terms before they are squared (Proposition 2.1)."""
        # By the number of margins that vary rather than stay at their mean: 0, 1, or more.
        none, one, more = np.ones((1, 1)), np.zeros((1, 1)), np.zeros((1, 1))
        for f, choice in zip(self._features, self._choices.T, strict=True):
            cells = np.ix_(choice, choice)
            fixed, varied = np.outer(f.means, f.means)[cells], f.centred().gram()[cells]
            more = more * (fixed + varied) + one * varied
            none, one = none * fixed, one * fixed + none * varied
        return more

    def _products(self, factors: Sequence[FloatArray]) -> FloatArray:
        """Multiply, for each term, the ``factors`` of the features that it is made of."""
        return np.asarray(by_term(factors, self._choices).prod(axis=1))


def _largest_terms(features: Sequence[Features], most: int) -> IntArray:
    """Choose by eigenvalue, and keep all or none of equal terms, whatever the columns' order.

    If even the largest are too many, as the equal eigenvalues of nominal columns can make them,
    keep as many of those as fit.
    """
    indices = [margin.indices for margin in features]
    choices = EVERY_TERM.terms(indices, most + 1)
    if len(choices) <= most:
        return choices
    products = by_term(indices, choices).prod(axis=1)
    is_larger = products < products.max() * (1 - 1e-9)
    return np.asarray(choices[is_larger] if is_larger.any() else choices[:most])
