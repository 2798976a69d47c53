"""The subsets that are made of the same series, and what they share under rotation."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._algorithms.features.components import Components, components_of
from ..._core.subsets import ListedSubsets, Subsets
from ..._designs.base import Design
from ..._designs.table import Columns
from ..._designs.views import TimeSeries
from ..._kernels.adaptive import Adaptive
from ..._kernels.base import QuadraticKernel
from ..._types import FloatArray, IntArray
from ..evidence import EvidenceScale, GammaScale
from ..mixture_laws import AdaptiveScale
from ..moments.subsets import subset_moments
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
        own, memory = series.of(members), Memory.of([covariances[j] for j in members])
        lags = own.lags()
        positions = slice(start, start := start + len(lags))
        inflation = memory.with_gaps(own, lags % own.n)[1] if own.has_gaps else memory.inflation
        factors = inflation * means[positions]
        sets.append(SeriesSet(members, own, positions, *shared(own.kernels), memory, factors))
    return sets


def _relative_means(design: Design[Any], orders: IntArray, subsets: Subsets) -> FloatArray:
    """Return each subset's null mean on its own complete rows, over that of the whole series.

    They differ if a tied series has other frequencies on those rows. An untested subset gets 0.
    """
    is_tested = ~design.untestable(orders, subsets)
    if not design.has_only(QuadraticKernel):
        return is_tested.astype(np.float64)

    def limits(own: Design[QuadraticKernel], listed: Subsets) -> FloatArray:
        """Return the limit of each E B_A, the product of the mean diagonals of the D_j."""
        traces = {kernel: kernel.diagonal().mean() for kernel in set(own.sources)}
        return listed.products(np.array([traces[kernel] for kernel in own.kernels]))

    means = np.zeros(len(subsets))
    for part in design.parts(orders, subsets):
        means[part.positions] = limits(part.design, part.subsets)
    return is_tested * means / limits(design, subsets)


def _components_and_scale(kernels: tuple[Any, ...]) -> tuple[Components, EvidenceScale]:
    """Return what depends on a set's margins alone, and so serves all sets of untied series."""
    whole = ListedSubsets.of(len(kernels), [range(len(kernels))])
    scale: EvidenceScale
    if isinstance(kernels[0], Adaptive):
        scale = AdaptiveScale(Columns(kernels), whole, fine=False)
    else:
        scale = GammaScale(subset_moments([kernel.invariants for kernel in kernels], whole))
    return components_of(kernels), scale


class SeriesScale:
    """The evidence of all a test's subsets, allowing for the autocorrelation of their series."""

    def __init__(self, sets: Sequence[SeriesSet]) -> None:
        self._sets = sets
        self.mean = np.concatenate([own.scale.mean * own.factors for own in sets])

    def __call__(self, statistics: FloatArray) -> FloatArray:
        """Return the evidence of statistics of shape (..., subsets)."""
        parts = [
            own.evidence(own.standardised(statistics[..., own.positions])) * (own.factors > 0)
            for own in self._sets
        ]
        return np.concatenate(parts, axis=-1)

    def inverse(self, evidence: float) -> FloatArray:
        """Return the value of each statistic that has this evidence."""
        return np.concatenate([own.scale.inverse(evidence) * own.factors for own in self._sets])
