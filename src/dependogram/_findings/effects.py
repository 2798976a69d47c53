"""How strong each subset's dependence is, and which way it goes. Computed on first use."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._algorithms.calculator import WantedStatistics
from .._algorithms.engine import use_numba
from .._algorithms.features.sums import ProductSums
from .._input.table import MIN_ROWS
from .._margins.designs.base import Design
from .._margins.features import Features
from .._margins.invariants import centres_of
from .._margins.kernels.base import QuadraticKernel
from .._margins.kernels.cramer_von_mises import CramerVonMises
from .._margins.kernels.rank_scores import ScoreKernel, Spearman
from .._null.moments.subsets import subset_moments
from .._null.stages import statistics_of
from .._null.truncation import affordable
from .._parallel import Runner
from .._types import FloatArray, IntArray

# The means of |D|³ and higher powers are taken over about this many rows. A strength is then within
# 0.2% of its value, or 1% with groups.
_REPRESENTATIVES = 256
# Standardised scores with a variance below this differ only by rounding.
_CONSTANT = 1e-12


class Effects:
    """Strengths and correlations of the subsets of up to a given size, which come first.

    ``statistics`` are the test's. Strengths are always those of a Cramér–von Mises kernel, so that
    results compare: the test's own, or else ``cramer_von_mises``.
    """

    def __init__(
        self,
        design: Design[Any],
        orders: IntArray,
        statistics: FloatArray,
        cramer_von_mises: type[CramerVonMises],
    ) -> None:
        is_own = issubclass(design.kind, CramerVonMises)
        self._design = design if is_own else design.through(lambda k: cramer_von_mises(k.margin))
        self._orders, self._statistics = orders, statistics.copy() if is_own else None
        self._score = design.kind if issubclass(design.kind, ScoreKernel) else Spearman
        self._strengths: dict[int, FloatArray] = {}
        self._correlations: dict[int, FloatArray] = {}

    @property
    def score_title(self) -> str:
        """The name of the correlations."""
        return self._score.title

    def strengths(self, max_order: int) -> FloatArray:
        """Return √{(B_A − E B_A) / (n Π m_j − E B_A)}, with m_j the |A|-norm of D_j.

        By Hölder's inequality B_A is at most n Π m_j, so this lies between 0 and 1.
        """
        if max_order not in self._strengths:
            wanted = WantedStatistics(
                self._design, subsets := self._design.subsets(max_order), False
            )
            if (statistics := self._statistics) is None:
                wanted, truncated = affordable(wanted, Runner())
                statistics = statistics_of(self._orders, wanted, truncated, Runner(progress=None))
            kernels, n = wanted.design.kernels, wanted.design.complete_rows(subsets)
            mean = subset_moments(
                [k.invariants for k in kernels], subsets, wanted.rows_with_gaps
            ).mean
            norms = {kernel: _norms(kernel, max_order) for kernel in set(kernels)}
            by_size = np.array([norms[kernel] for kernel in kernels]).T
            bound = n * np.concatenate(
                [m[block].prod(axis=1) for m, block in zip(by_size, subsets.blocks, strict=True)]
            )
            room = np.where(bound > mean, bound - mean, np.inf)
            self._strengths[max_order] = np.sqrt(
                np.clip((statistics[: len(n)] - mean) / room, 0, 1)
            )
        return self._strengths[max_order]

    def correlations(self, max_order: int) -> FloatArray:
        """Return the mean product of the standardised scores; NaN if a margin has no order."""
        if max_order not in self._correlations:
            design = self._design.through(lambda kernel: self._score(kernel.margin))
            subsets = design.subsets(max_order)
            ordered = [k.margin.is_ordered_column for k in design.kernels]
            first = {kernel: kernel.features.first(1) for kernel in set(design.sources)}
            numba = use_numba(1e-10 * design.n * len(subsets))
            sums = ProductSums(
                [first[k] for k in design.kernels], subsets.blocks, numba, centred=True
            )
            values = sums(
                self._orders, design.windows, range(design.n), sums.shifts(design, self._orders)
            )[0]
            values /= np.maximum(design.complete_rows(subsets), 1)
            if design.present is not None:
                values[design.complete_rows(subsets) < MIN_ROWS] = np.nan
                values[: subsets.n_pairs] = _on_shared_rows(design, self._orders, first, numba)
            values[: subsets.n_pairs] = np.clip(values[: subsets.n_pairs], -1, 1)
            self._correlations[max_order] = values * subsets.products(np.where(ordered, 1, np.nan))
        return self._correlations[max_order]


def _on_shared_rows(
    design: Design[Any], orders: IntArray, scores: Mapping[Any, Features], numba: bool
) -> FloatArray:
    """Correlate each pair's scores over its complete rows; NaN if either is constant there."""
    powers = {k: own.beside(own.table ** np.arange(3)[:, None]) for k, own in scores.items()}
    pairs, exponents = design.subsets(2).blocks[0], [(0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1)]
    terms = [3 * pairs + np.array(own, dtype=pairs.dtype) for own in exponents]
    sums = ProductSums([powers[kernel] for kernel in design.kernels], terms, numba)
    n, x, y, xx, yy, xy = sums(orders, design.windows, range(design.n)).reshape(len(terms), -1)
    spreads = np.array([n * xx - x * x, n * yy - y * y])
    spreads[(spreads <= _CONSTANT * n * n) | (n < MIN_ROWS)] = np.nan
    return np.asarray((n * xy - x * y) / np.sqrt(spreads.prod(axis=0)))


def _norms(kernel: QuadraticKernel, max_order: int) -> list[float]:
    """Return (mean |D|ᵏ)^(1/k) for k from 2 up; exactly for k = 2, or if there are few values."""
    scale = kernel.invariants.scale
    norms = [scale * kernel.invariants.energy**0.5]
    if max_order > 2:
        starts = kernel.margin.fine_bin_starts(_REPRESENTATIVES)
        sizes = np.diff(starts, append=kernel.n)
        rows, weights = starts + sizes // 2, np.outer(sizes, sizes) / kernel.n**2
        centres = centres_of(kernel.row_means)[rows]
        centred = np.abs(kernel.entries(rows[:, None], rows) - centres - centres[:, None]) / scale
        second, *higher = ((weights * centred**k).sum() ** (1 / k) for k in range(2, max_order + 1))
        # The rows' error is much the same in every norm, and the second is known.
        norms += [norms[0] * norm / second for norm in higher]
    return norms
