"""The subsets that are made of the same series, and what they share under rotation.

Autocorrelation widens their null law, by Bartlett's formula. For independent stationary series,
Z(ℓ) = n^(−1/2) Σ_t f(x_t) g(y_{t+ℓ}) tends to a normal law, and

    cov{Z(ℓ), Z(ℓ + h)} = Σ_k c_f(k) c_g(k + h),

where c is a feature's autocovariance. More series add a factor each. Summed over all k with the
sample's own c, this is the variance over all rotations, which a link can double: linked series
share the errors of their c. The sum is cut at n / 8 each way, so a link adds at most a quarter.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._algorithms.calculator import WantedStatistics
from ..._algorithms.features.components import Components, components_of, lagged_sums
from ..._core.subsets import AllSubsets, ListedSubsets, Subsets
from ..._designs.base import Design
from ..._designs.table import Columns
from ..._designs.views import TimeSeries
from ..._kernels.base import QuadraticKernel
from ..._linalg import mix, product
from ..._types import FloatArray, IntArray
from ..evidence import END_WIDTH, EvidenceScale
from ..parts import laws_of

# The sum over k stops at n divided by this. Memory that lasts longer cannot be told from a trend.
_STEPS_PER_TERM = 8
# The most persistent feature is sought among those up to this index γ. Among more, noise would
# look persistent.
_LAST_INDEX = 8
# With gaps, the k are taken in bands that grow by this factor, and share one count of rows.
_BAND_GROWTH = 1.25


def autocovariances(series: TimeSeries, j: int) -> FloatArray:
    """Return c(k), from k = 0 up, for the first feature of series j and for its most persistent.

    That is the combination of features with the largest autocovariance at lag 1. It is the square
    under clustered volatility, for example. The unit is the variance of the first feature.
    """
    indices = series.kernels[j].features.indices  # type: ignore[attr-defined]
    values = series.features(j, int((indices <= _LAST_INDEX).sum()))
    at_lag_one = product(values[:, 1:], values[:, :-1].T)
    eigenvalues, vectors = np.linalg.eigh(at_lag_one + at_lag_one.T)
    persistent = mix(vectors[:, [np.abs(eigenvalues).argmax()]].T, values)
    spectra = np.abs(np.fft.rfft(np.vstack([values[:1], persistent, series.present(j)]))) ** 2
    *sums, n_pairs = np.fft.irfft(spectra, series.n)[:, : 1 + series.n // _STEPS_PER_TERM]
    covariances = np.array(sums) / np.maximum(n_pairs, 1)
    return np.asarray(covariances / covariances[0, 0])


@dataclass(frozen=True)
class Memory:
    """The c(k), from k = 0 up, of one feature from each of some series.

    They are the features whose component has the largest variance, since that one sets the tail.
    """

    covariances: tuple[FloatArray, ...]  # not copied, since every set of a series shares them

    @classmethod
    def of(cls, candidates: Sequence[FloatArray]) -> Memory:
        """Choose from the `autocovariances` of each series."""
        choices = map(cls, itertools.product(*candidates))
        return max(choices, key=lambda memory: memory.terms.sum())

    @property
    def terms(self) -> FloatArray:
        """The terms of var Z = Σ_k Π_j c_j(k), with those of k and −k added together."""
        products = np.prod(self.covariances, axis=0)
        return np.append(products[:1], 2 * products[1:])

    @functools.cached_property
    def inflation(self) -> float:
        """The variance of Z over its value without autocorrelation, or 1 if that is more."""
        return max(float(self.terms.sum()), 1.0)

    def with_gaps(self, series: TimeSeries, lags: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return the number of complete rows and the `inflation`, at each row of circular lags.

        Term k counts only as often as a complete row has another k steps on. So series that share
        their gaps have a larger variance when they are lined up than when they are rotated.
        """
        count = len(self.terms)
        n_bands = math.ceil(math.log(count, _BAND_GROWTH))
        starts = np.unique(np.append(0, _BAND_GROWTH ** np.arange(n_bands)).astype(int))
        middles = (starts + np.append(starts[1:], count) - 1) // 2
        marks = [
            1.0 * np.array([present & np.roll(present, k) for k in middles])
            for present in map(series.present, range(len(series.kernels)))
        ]
        same_band = np.outer(np.arange(len(starts)), np.ones(len(marks), dtype=int))
        n_pairs = lagged_sums(marks, same_band, lags).round()
        n_rows, weights = n_pairs[:, 0], np.add.reduceat(self.terms, starts)
        variances = np.einsum("lb,b->l", n_pairs, weights) / np.maximum(n_rows, 1)
        return n_rows, np.maximum(variances, 1.0)

    def lags_as_one(self, max_lag: int) -> float:
        """Return the largest eigenvalue of the correlation matrix of Z over the tested lags.

        A sum of Z(ℓ)² has the tail of that many times a single one. The matrix is Toeplitz, so its
        leading eigenvector is nearly a sinusoid, and the eigenvalue is the peak of the Fejér mean
        of its spectrum. With three or more series, each one's lag gives a factor.
        """
        width, count = 2 * max_lag + 1, len(self.covariances[0])
        size = 2 * (count + width)
        taper = np.maximum(1 - np.minimum(np.arange(size), size - np.arange(size)) / width, 0)
        eigenvalue = 1.0
        for j in range(1, len(self.covariances) if max_lag else 0):
            sides = self.covariances[j], np.delete(self.covariances, j, axis=0).prod(axis=0)
            single, others = (2 * np.fft.rfft(side, size).real - side[0] for side in sides)
            by_distance = np.fft.irfft(single * others, size)
            eigenvalue *= max(np.fft.rfft(by_distance * taper).real.max() / self.inflation, 1.0)
        return float(eigenvalue)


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
    for members in map(tuple, AllSubsets(len(series.kernels), subsets.max_order).members()):
        chosen, memory = series.of(members), Memory.of([covariances[j] for j in members])
        lags = chosen.lags()
        positions = slice(start, start := start + len(lags))
        inflation: FloatArray | float = memory.inflation
        if chosen.has_gaps:
            inflation = memory.with_gaps(chosen, lags % chosen.n)[1]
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
        self.mean = np.concatenate([each.scale.mean * each.factors for each in sets])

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
        return np.concatenate([each.scale.inverse(evidence) * each.factors for each in self._sets])
