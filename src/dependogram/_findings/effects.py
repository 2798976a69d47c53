"""How strong each subset's dependence is, and which way it goes.

Both are computed on first use, and only for the subsets that are asked for. The strength of a subset
A of k variables is

    √{(B_A − E B_A) / (n Π m_j − E B_A)},  with  m_j = (mean |D_j(i, l)|ᵏ)^(1/k).

By Hölder's inequality B_A is at most n Π m_j, so it lies between 0 and 1. B_A is always the
Cramér–von Mises statistic, whichever kernel the test used, so that results can be compared.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._algorithms.calculator import WantedStatistics
from .._algorithms.engine import use_numba
from .._algorithms.features.choices import smallest_products
from .._algorithms.features.sums import ProductSums
from .._linalg import mix, product
from .._margins.designs.base import Design
from .._margins.designs.columns import Columns
from .._margins.designs.subset_sample import SubsetSample
from .._margins.invariants import centres_of
from .._margins.kernels.base import QuadraticKernel
from .._margins.kernels.cramer_von_mises import CramerVonMises
from .._margins.kernels.rank_scores import ScoreKernel, Spearman
from .._parallel import Runner
from .._subsets import Subsets
from .._types import BoolArray, FloatArray, IntArray
from .later import LaterRunner

# The means of |D|³ and higher powers are taken over about this many rows. A strength is then within
# 0.2% of its value, or 1% with groups.
_REPRESENTATIVES = 256
# Setting up the computation of one subset on its own costs about this many operations.
_SETUP = 1e6
# One subset's correlation costs about this many operations for each row, besides that.
_CORRELATION_PER_ROW = 50
# A strength within strata or given covariates comes from the terms with Π γ_j up to this budget,
# which hold nearly all of an untied pair's Σ λ², and from at most this many.
_BUDGET, _MOST_TERMS = 16.5, 1024


class StatisticSource(Protocol):
    """What computes statistics for the strengths, as it would for a Cramér–von Mises test."""

    def operations(self, wanted: WantedStatistics) -> float:
        """Count the operations that one arrangement's statistics take; a billion is a second."""

    def compute(
        self, wanted: WantedStatistics, orders: IntArray, runner: Runner
    ) -> tuple[Design[Any], FloatArray]:
        """Return the design, in which large groups may be approximated, and its statistics."""


class Effects:
    """The strengths and correlations of a test's subsets, by their positions.

    They are NaN for the subsets that are not ``testable``. ``statistics`` are the test's own, which
    serve if its kernel is Cramér–von Mises; otherwise ``source`` computes those of ``cvm``.
    """

    def __init__(
        self,
        design: Design[Any],
        subsets: Subsets,
        orders: IntArray,
        statistics: FloatArray,
        testable: BoolArray,
        cvm: type[CramerVonMises],
        source: StatisticSource,
        runner: LaterRunner,
    ) -> None:
        is_own = issubclass(design.kind, CramerVonMises)
        self._design = design if is_own else design.through(lambda kernel: cvm(kernel.margin))
        self._subsets, self._orders, self._testable = subsets, orders, testable
        self._score = design.kind if issubclass(design.kind, ScoreKernel) else Spearman
        self._source, self._runner = source, runner
        # By the size of the largest subset that they cover.
        self._statistics = {subsets.max_order: (design, statistics.copy())} if is_own else {}
        self._is_own = is_own
        # Of the subsets that were computed one at a time, by position.
        self._single_strengths: dict[int, float] = {}

    @property
    def score_title(self) -> str:
        """The name of the correlations."""
        return self._score.title

    def strength_operations(self, positions: IntArray) -> float:
        """Count the operations for these subsets' strengths, had nothing been computed before."""
        return min(self._operations(positions))

    def strengths(self, positions: IntArray) -> FloatArray:
        """Return these subsets' strengths, computed together or singly, whichever is quicker."""
        values, wanted = np.full(len(positions), np.nan), self._testable[positions]
        if not len(positions := positions[wanted]):
            return values
        together, singly = self._operations(positions)
        if together <= singly:
            values[wanted] = self._strengths_together(positions, self._runner.for_work(together))
            return values
        if new := [k for k in positions.tolist() if k not in self._single_strengths]:
            runner, subsets = self._runner.for_work(singly), self._members(np.array(new))
            one = functools.partial(_single_strength, self._design, self._orders, self._source)
            if len(new) == 1:
                found = [one(subsets[0], runner)]
            else:
                found = list(runner.map(one, subsets, "Strengths"))
            self._single_strengths.update(zip(new, found, strict=True))
        values[wanted] = [self._single_strengths[k] for k in positions.tolist()]
        return values

    def correlations(self, positions: IntArray) -> FloatArray:
        """Return the mean product of each subset's standardised scores; NaN without an order."""
        values, design = np.full(len(positions), np.nan), self._design
        ordered = np.array([kernel.margin.is_ordered_column for kernel in design.kernels])
        for places, block in self._blocks(positions):
            wanted = self._testable[positions[places]] & ordered[block].all(axis=1)
            if not wanted.any():
                continue
            if design.centres_each_subset:
                one = functools.partial(_single_correlation, design, self._orders, self._score)
                operations = wanted.sum() * (_SETUP + _CORRELATION_PER_ROW * design.n)
                runner = self._runner.for_work(operations)
                found = np.array([*runner.map(one, block[wanted].tolist(), "Correlations")])
            else:
                found = self._correlations_together(block[wanted])
            values[places[wanted]] = np.clip(found, -1, 1) if block.shape[1] == 2 else found
        return values

    def _blocks(self, positions: IntArray) -> list[tuple[IntArray, IntArray]]:
        """Sort subsets by size: for each size, their places in ``positions`` and their margins."""
        found, start = [], 0
        for block in self._subsets.blocks:
            places = np.flatnonzero((start <= positions) & (positions < start + len(block)))
            if len(places):
                found.append((places, block[positions[places] - start]))
            start += len(block)
        return found

    def _members(self, positions: IntArray) -> list[list[int]]:
        """List these subsets' margins."""
        members = {
            place: margins
            for places, block in self._blocks(positions)
            for place, margins in zip(places.tolist(), block.tolist(), strict=True)
        }
        return [members[place] for place in range(len(positions))]

    def _up_to(self, size: int) -> WantedStatistics:
        """Ask for the statistics of every subset of up to this size."""
        subsets = self._subsets if size == self._subsets.max_order else self._design.subsets(size)
        return WantedStatistics(self._design, subsets, with_whole=False)

    def _operations(self, positions: IntArray) -> tuple[float, float]:
        """Count the operations for some strengths: with all of their sizes at once, and singly."""
        design = self._design
        if not len(positions) or (self._is_own and not design.centres_each_subset):
            return 0.0, math.inf
        blocks, together, singly = self._blocks(positions), math.inf, 0.0
        for _, block in blocks:
            alone = Columns(tuple(design.kernels[j] for j in block[0]))
            wanted = WantedStatistics(alone, alone.subsets(block.shape[1]), with_whole=False)
            singly += len(block) * (_SETUP + self._source.operations(wanted))
        if not design.centres_each_subset:
            together = self._source.operations(self._up_to(blocks[-1][1].shape[1]))
            if not _is_whole(design.subset_sample(self._orders, blocks[0][1][0].tolist())):
                singly = math.inf
        return together, singly

    def _strengths_together(self, positions: IntArray, runner: Runner) -> FloatArray:
        """Take some strengths from the statistics of all the subsets up to their largest size."""
        blocks = self._blocks(positions)
        size = self._subsets.max_order if self._is_own else blocks[-1][1].shape[1]
        if size not in self._statistics:
            self._statistics[size] = self._source.compute(self._up_to(size), self._orders, runner)
        (design, statistics), values = self._statistics[size], np.empty(len(positions))
        for places, block in blocks:
            values[places] = _strengths(design, block, statistics[positions[places]])
        return values

    @cached_property
    def _scores(self) -> Design[ScoreKernel]:
        """The design with the scores whose products are the correlations."""
        return self._design.through(lambda kernel: self._score(kernel.margin))

    def _correlations_together(self, block: IntArray) -> FloatArray:
        """Return the mean products of the scores, for subsets of one size and ordered columns."""
        design, (used, terms) = self._scores, np.unique(block, return_inverse=True)
        scores = [design.kernels[j].features for j in used]
        numba = use_numba(1e-10 * design.n * len(block))
        sums = ProductSums(scores, [terms.reshape(block.shape).astype(np.int32)], numba)
        # A window of a series leaves some rows out, and is centred on the others.
        outside = (design.outside(self._orders, j)[0] for j in used)
        means = [
            -own.values(rows).sum() / design.n for own, rows in zip(scores, outside, strict=True)
        ]
        totals = sums(self._orders, design.windows[used], range(design.n), np.array([means]))
        return np.asarray(totals[0] / design.n)


def _is_whole(sample: SubsetSample | None) -> bool:
    """Say whether a sample is a plain table: all the rows of its kernels, centred on all of them."""
    if sample is None or sample.strata is not None or sample.residuals is not None:
        return False
    return all(kernel.n == sample.n for kernel in sample.kernels)


def _single_strength(
    design: Design[Any],
    orders: IntArray,
    source: StatisticSource,
    margins: list[int],
    runner: Runner | None = None,
) -> float:
    """Compute one subset's strength from its own observations."""
    if (own := design.own_effects(orders, margins)) is not None:
        return own[0]
    if (sample := design.subset_sample(orders, margins)) is None:
        return math.nan
    if not _is_whole(sample):
        return _strength_from_features(sample)
    alone = Columns(sample.kernels)
    wanted = WantedStatistics(alone, alone.subsets(len(margins)), with_whole=False)
    computed, statistics = source.compute(wanted, sample.rows[None], runner or Runner())
    return float(_strengths(computed, np.arange(len(margins))[None], statistics[-1:])[0])


def _single_correlation(
    design: Design[Any], orders: IntArray, score: type[ScoreKernel], margins: list[int]
) -> float:
    """Compute one subset's correlation from scores that are standardised on its observations."""
    if (own := design.own_effects(orders, margins)) is not None:
        return own[1]
    if (sample := design.subset_sample(orders, margins)) is None:
        return math.nan
    pairs = zip(sample.kernels, sample.rows, strict=True)
    scores = sample.centred(np.vstack([score(k.margin).features.values(r) for k, r in pairs]))
    spread = np.sqrt((scores**2).mean(axis=1)).prod()
    return float(scores.prod(axis=0).mean() / spread) if spread else math.nan


def _strengths(design: Design[Any], block: IntArray, statistics: FloatArray) -> FloatArray:
    """Turn the statistics of subsets of one size, given as rows of margins, into strengths."""
    kernels, size = design.kernels, block.shape[1]
    norm, (scales, norms) = functools.cache(_norm), np.zeros((2, len(kernels)))
    for j in np.unique(block).tolist():
        scales[j], norms[j] = kernels[j].invariants.scale, norm(kernels[j], size)
    mean = scales[block].prod(axis=1) * _mean_factor(design.length, size)
    return _scaled(statistics, mean, design.n * norms[block].prod(axis=1))


def _mean_factor(n: int, size: int) -> float:
    """Return the permutation mean of B_A on n rows, over the product of the mean D_j(i, i)."""
    return 1 + (n - 1) * (-1 / (n - 1)) ** size


def _scaled(statistic: Any, mean: Any, bound: Any) -> FloatArray:
    """Place statistics between their null mean and their bound, and take the square root."""
    room = np.where(bound > mean, bound - mean, np.inf)
    return np.asarray(np.sqrt(np.clip((statistic - mean) / room, 0, 1)))


def _norm(kernel: QuadraticKernel, power: int) -> float:
    """Return (mean |D|^power)^(1/power); exactly for the power 2, or if there are few values."""
    scale = kernel.invariants.scale
    second = float(scale * kernel.invariants.energy**0.5)
    if power == 2:
        return second
    starts = kernel.margin.fine_bin_starts(_REPRESENTATIVES)
    sizes = np.diff(starts, append=kernel.n)
    rows = starts + sizes // 2
    centres = centres_of(kernel.row_means)[rows]
    centred = (kernel.entries(rows[:, None], rows) - centres - centres[:, None]) / scale
    return second * _norm_ratio(centred, np.outer(sizes, sizes), power)


def _norm_ratio(entries: FloatArray, weights: Any, power: int) -> float:
    """Return a norm of some of a kernel's entries, over their second norm.

    The error from leaving rows out is much the same in every norm, and the second is known exactly.
    """
    second, higher = (np.average(np.abs(entries) ** k, weights=weights) for k in (2, power))
    return float(higher ** (1 / power) / second**0.5) if second else 1.0


def _strength_from_features(sample: SubsetSample) -> float:
    """Compute a strength from features that are centred within strata, or freed of covariates."""
    kernels: Sequence[Any] = sample.kernels
    terms = smallest_products([k.features.indices for k in kernels], _BUDGET, _MOST_TERMS)
    values = [
        sample.centred(kernel.features.first(int(last) + 1).values(rows))
        for kernel, rows, last in zip(kernels, sample.rows, terms.max(axis=0), strict=True)
    ]
    statistic = mean = 0.0
    for term in terms:
        factors = np.array([own[choice] for own, choice in zip(values, term, strict=True)])
        statistic += factors.prod(axis=0).sum() ** 2
        squares = factors**2
        for rows in sample.strata_by_size:
            m, diagonals = rows.shape[1], squares[:, rows].mean(axis=2).prod(axis=0)
            mean += m * _mean_factor(m, len(values)) * diagonals.sum()
    bound = math.prod(_feature_norm(own, len(values)) for own in values)
    return float(_scaled(statistic / sample.n, mean / sample.n, sample.n * bound))


def _feature_norm(values: FloatArray, power: int) -> float:
    """Return `_norm` for the kernel whose features have these values at the observations."""
    second = float(np.linalg.norm(product(values, values.T))) / values.shape[1]
    if power == 2:
        return second
    order = np.argsort(values[0], kind="stable")
    some = values[:, order[:: max(len(order) // _REPRESENTATIVES, 1)]]
    return second * _norm_ratio(mix(some.T, some), None, power)
