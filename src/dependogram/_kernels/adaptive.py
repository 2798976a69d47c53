"""The adaptive kernel, which averages the likelihood ratios of many models of dependence.

Each margin has orthonormal features f_γ, from smooth to rough. Under independence a subset's
components Z_γ = n^(−1/2) Σ_i Π_j f_{γ_j}(i) are nearly independent standard normal variables. A
model says that some of them have the variance 1 + τ instead. Its likelihood ratio is the product,
over those components, of (1 + τ)^(−1/2) exp{τ Z² / (2 (1 + τ))}, and the statistic is

    log(1 + Σ_models weight × likelihood ratio).

By the Neyman–Pearson lemma, that is the most powerful test against the mixture of the models. The
constants were chosen on the shapes of ``benchmarks/validation/training_shapes.py``.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar

import numpy as np

from .._core.ranks import Margin
from .._types import FloatArray
from .base import Adjusted, FeatureKernel, Kernel
from .features import Features, of_each_column
from .nominal import level_indicators
from .terms import ADAPTIVE_BUDGETS

# A margin has at most this many features, and at most one for every so many rows: rougher ones
# would follow single observations.
_MAX_FEATURES, _ROWS_PER_FEATURE = 32, 4
# The first features are polynomials up to this degree, which suit trends and tails. The later ones
# tend to cosines, which suit waves and rings.
_DEGREE = 2
# A feature is constant on each of at most this many bins of rows, which keeps its table in cache.
_BINS = 512
# Its value there is the mean of a basis function, integrated on a grid of this many cells.
_GRID = 4096
# In a column with ties, a feature would rest on a few rare rows if less than this share of its
# standard deviation were new, or if it had more than this many times the first one's kurtosis.
_MIN_NEW_SHARE, _MAX_KURTOSIS_RATIO = 0.3, 5.0
# A group of up to this many columns also gets a product feature for each two: at most 15, which
# leaves most of the models' weight on the columns' own features.
_MAX_INTERACTING = 6

_NO_SUM = "adaptive statistics are logarithms of evidence, which only M and T combine"


class Adaptive(FeatureKernel):
    """A margin seen through orthonormal features, from smooth to rough."""

    title = "Adaptive"
    left_out: ClassVar = dict.fromkeys("BLW", _NO_SUM)
    budgets, has_models, is_orthonormal = ADAPTIVE_BUDGETS, True, True

    @cached_property
    def features(self) -> Features:
        """The features, of variance 1. A group has its columns' own, and products of two."""
        width = self.margin.width
        count = min(max(_MAX_FEATURES // width, 2), max(self.n // _ROWS_PER_FEATURE // width, 1))
        features = of_each_column(self.margin, functools.partial(_column_features, count=count))
        if width == 1:
            return features
        if width <= _MAX_INTERACTING:
            firsts = of_each_column(self.margin, lambda c: _column_features(c, 1).first(1))
            features = _with_products(features, firsts)
        return features.orthonormal(_MIN_NEW_SHARE)

    @cached_property
    def peakedness(self) -> float:
        """The features' kurtosis, weighted by 1 / γ: 1.8 if untied, about 1/p with a rare value."""
        return float(np.average(_kurtosis(self.features), weights=1 / self.features.indices))

    def diagonal(self) -> FloatArray:
        """Return the sum of the squared features in each row, which says how extreme it is."""
        return self.features.diagonal()

    def adjusted(self, features: Features, remake: Callable[[type[Kernel]], Kernel]) -> Kernel:
        """Return this kernel on other features, which are made orthonormal."""
        return _AdjustedAdaptive(self, features.orthonormal(), remake)


class _AdjustedAdaptive(Adjusted, Adaptive):
    """The adaptive kernel on adjusted features."""

    @property
    def features(self) -> Features:
        """The adjusted features, which are orthonormal."""
        return self._features


def _kurtosis(features: Features) -> FloatArray:
    """Return the mean fourth power of each feature, which is its kurtosis if it is standardised."""
    return features.squared().mean_squares


def _column_features(column: Margin, count: int) -> Features:
    """Return up to ``count`` orthonormal features of a column, or all those of a nominal one.

    Each basis function is averaged over the ranks that a bin of rows covers, so that tied rows get
    one value. Gram–Schmidt then restores the orthogonality that the averaging disturbs.
    """
    if not column.is_ordered_column:
        return level_indicators(column).orthonormal()
    n, starts = column.n, column.starts
    if len(starts) > _BINS:
        # Cut at quantiles that crowd towards the ends, and around each value that fills a bin.
        holders = np.searchsorted(starts, n * _grid(_BINS // 2)[:-1], side="right")
        heavy = np.flatnonzero(column.run_lengths[:-1] > n / _BINS)
        starts = starts[np.union1d(holders - 1, np.append(heavy, heavy + 1))]
    edges = np.append(starts, n) / n
    integrals = np.array([np.interp(edges, _grid(_GRID), row) for row in _basis_integrals()])
    means = np.diff(integrals) / np.diff(edges)
    features = Features.on_runs(means, starts, n, np.ones(len(means))).orthonormal(_MIN_NEW_SHARE)
    kurtosis = _kurtosis(features)
    table = features.table[kurtosis <= _MAX_KURTOSIS_RATIO * kurtosis[:1]][:count]
    return Features(table, features.bins, np.arange(1.0, len(table) + 1))


def _with_products(features: Features, firsts: Features) -> Features:
    """Add to a group's features, with γ = 2, the product of each two columns' first features.

    Without them the test would miss a variable that depends on two of the columns only jointly.
    """
    products = [a * b for a, b in itertools.combinations(firsts.table, 2)]
    place = [int(np.searchsorted(features.indices, 2, side="right"))] * len(products)
    table = np.insert(features.table, place, products, axis=0)
    return Features(table, features.bins, np.insert(features.indices, place, 2))


@functools.cache
def _grid(cells: int) -> FloatArray:
    """Cut [0, 1] into cells that narrow towards the ends, where the basis changes fastest."""
    return np.asarray(np.sin(np.linspace(0, np.pi / 2, cells + 1)) ** 2)


@functools.cache
def _basis_integrals() -> FloatArray:
    """Return the integral of each basis function from 0 to each point of the grid.

    The function of index γ is cos{k arccos(1 − 2u) + (γ − k) π u}, with k = min(γ, 2): Chebyshev's
    polynomial for γ = 1 and 2, and after that ever closer to cos(γ π u).
    """
    u = (_grid(_GRID)[1:] + _grid(_GRID)[:-1]) / 2
    index = np.arange(1, _MAX_FEATURES + 1)[:, None]
    degree = np.minimum(index, _DEGREE)
    values = np.cos(degree * np.arccos(1 - 2 * u) + (index - degree) * np.pi * u)
    return np.pad(np.cumsum(values * np.diff(_grid(_GRID)), axis=1), ((0, 0), (1, 0)))
