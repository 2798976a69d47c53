"""The subsets that are made of the same series, and what they share under rotation."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._algorithms.calculator import WantedStatistics
from ..._algorithms.features.components import Components, components_of
from ..._core.subsets import ListedSubsets, Subsets
from ..._designs.base import Design
from ..._designs.table import Columns
from ..._designs.views import TimeSeries
from ..._kernels.base import QuadraticKernel
from ..._types import FloatArray, IntArray
from ..evidence import END_WIDTH, EvidenceScale
from ..parts import laws_of
from .bartlett import Memory, autocovariances


@dataclass(frozen=True, eq=False)
class SeriesSet:
    """Two or more of a test's series. They make one subset for each choice of their lags."""

    members: tuple[int, ...]
    series: TimeSeries
    #: Where its subsets stand among the test's.
    positions: slice
    components: Components
    #: The evidence of one such subset, if the series had no gaps and no autocorrelation.
    scale: EvidenceScale
    memory: Memory
    #: For each subset, how many times larger its statistic runs than ``scale`` expects. It is 0
    #: for a subset that the gaps leave untested.
    factors: FloatArray

    def standardised(self, statistics: FloatArray) -> FloatArray:
        """Divide the subsets' statistics, along the last axis, by their ``factors``."""
        return statistics / np.where(self.factors > 0, self.factors, np.inf)

    def evidence(self, standardised: FloatArray) -> FloatArray:
        """Return about −log p for standardised statistics of any shape."""
        return self.scale(standardised[..., None])[..., 0]


def series_sets(design: Design[Any], orders: IntArray, subsets: Subsets) -> list[SeriesSet]:
    """List the sets of series in the observed arrangement, in the order of the subsets."""
    if (series := design.time_series(orders)) is None:
        raise NotImplementedError("A design that declares rotations must give its time_series.")
    means = _relative_means(design, orders, subsets) if series.has_gaps else np.ones(len(subsets))
    covariances = [autocovariances(series, j) for j in range(len(series.kernels))]
    shared, sets, start = functools.cache(_components_and_scale), [], 0
    for members in series.sets(subsets.max_order):
        chosen, memory = series.of(members), Memory.of([covariances[j] for j in members])
        lags = chosen.lags()
        positions = slice(start, start := start + len(lags))
        inflation = (
            memory.with_gaps(chosen, lags % chosen.n)[1] if chosen.has_gaps else memory.inflation
        )
        factors = inflation * means[positions]
        sets.append(SeriesSet(members, chosen, positions, *shared(chosen.kernels), memory, factors))
    return sets


def _relative_means(design: Design[Any], orders: IntArray, subsets: Subsets) -> FloatArray:
    """Return each subset's null mean on its complete rows, over that of the whole series.

    They differ if a tied series has other frequencies on those rows. An untested subset gets 0.
    """

    def limits(series: Design[Any], listed: Subsets) -> FloatArray:
        """Return the limit of each E B_A, the product of the mean diagonals of the D_j."""
        if not series.has_only(QuadraticKernel):
            return np.ones(len(listed))
        traces = {kernel: kernel.diagonal().mean() for kernel in set(series.sources)}
        return listed.products(np.array([traces[kernel] for kernel in series.kernels]))

    means = np.zeros(len(subsets))
    for part in design.parts(orders, subsets):
        means[part.positions] = limits(part.design, part.subsets)
    return means / limits(design, subsets)


def _components_and_scale(kernels: tuple[Any, ...]) -> tuple[Components, EvidenceScale]:
    """Return what depends on a set's margins alone, and so serves all sets of untied series."""
    whole = ListedSubsets.of(len(kernels), [range(len(kernels))])
    laws: Any = laws_of(WantedStatistics(Columns(kernels), whole, with_whole=False))
    return components_of(kernels), laws.scale(None, END_WIDTH)


class SeriesScale:
    """The evidence of all a test's subsets, allowing for the autocorrelation of their series."""

    def __init__(self, sets: Sequence[SeriesSet]) -> None:
        self._sets = sets
        self.mean = np.concatenate(
            [series_set.scale.mean * series_set.factors for series_set in sets]
        )

    def __call__(self, statistics: FloatArray) -> FloatArray:
        """Return the evidence of statistics of shape (..., subsets)."""
        by_set = [
            series_set.evidence(series_set.standardised(statistics[..., series_set.positions]))
            * (series_set.factors > 0)
            for series_set in self._sets
        ]
        return np.concatenate(by_set, axis=-1)

    def inverse(self, evidence: float) -> FloatArray:
        """Return the value of each statistic that has this evidence."""
        return np.concatenate(
            [series_set.scale.inverse(evidence) * series_set.factors for series_set in self._sets]
        )
