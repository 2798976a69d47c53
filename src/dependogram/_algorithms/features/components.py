"""One subset's statistic as a function of its components Z_γ = n^(−1/2) Σ_t Π_j f_{γ_j}(t).

The components are sums over time. So Fourier transforms give a pair's at every lag at once, and a
stretch of time is left out by a subtraction. `Mixture` is the algorithm of a kernel that weighs
models of its components, as the adaptive one does.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._core.subsets import ListedSubsets, Subsets
from ..._designs.base import Design
from ..._designs.table import Columns
from ..._kernels.base import FeatureKernel
from ..._kernels.nominal import MAX_LEVELS
from ..._kernels.terms import EVERY_TERM, Models, SubsetTerms, by_term
from ..._linalg import product
from ..._parallel.runner import checkpoint
from ..._types import BoolArray, FloatArray, IntArray
from .expansion import MAX_TERMS, BoundedExpansion, FeatureAlgorithm

# Kernels of so few features that all their products are at most this many are summed in full.
_FEW_TERMS = 1024
# No subset gets more terms than two nominal series of 64 levels have.
_MOST_TERMS = 4096
# Entries that are transformed or multiplied at once: 8 MB.
_BATCH_ENTRIES = 2**20
# A series is cut into at most this many stretches, which bounds the work.
_MOST_STRETCHES = 32
# A subset has at most this many components, which bounds its cost. Only groups and nominal columns
# reach it, since many of their features have the same index.
_MAX_COMPONENTS = 2048
# Terms that hold this share of a statistic's null variance leave out nothing worth a note.
_NEARLY_ALL = 0.9


class Components(NamedTuple):
    """The terms γ of the subset of all of some margins, and the statistic that they make."""

    #: A row for each term: the feature that it takes from each margin.
    terms: IntArray
    #: What weighs the components, if the statistic is not Σ Z_γ² (Proposition 4.1).
    models: Models | None = None
    #: Whether the terms give the statistic exactly.
    is_exact: bool = True
    #: The null mean of the terms that are cut, which stands in for them.
    mean_cut: float = 0.0
    #: The share of the statistic's null variance that the terms hold.
    variance_kept: float = 1.0

    def statistic(self, z: FloatArray) -> FloatArray:
        """Return the statistic for each row of components."""
        if self.models is not None:
            return self.models.of_components(z)
        return np.asarray(np.einsum("ij,ij->i", z, z) + self.mean_cut)

    @property
    def counts(self) -> list[int]:
        """The number of leading features that the terms use, of each margin."""
        return [int(last) + 1 for last in self.terms.max(axis=0)]


def components_of(kernels: Sequence[Any]) -> Components:
    """Choose the terms for the subset of all these kernels."""
    if kernels[0].has_models:
        whole = ListedSubsets.of(len(kernels), [range(len(kernels))])
        mixture = Mixture(Columns(tuple(kernels)), whole, with_whole=False, numba=False)
        return Components(mixture.terms.groups[0].choices, mixture.models[0])
    features = [kernel.features for kernel in kernels]
    n_terms = math.prod(map(len, features))
    has_finite_rank = all(kernel.exact_rank for kernel in kernels)
    budget = EVERY_TERM if has_finite_rank and n_terms <= _FEW_TERMS else kernels[0].budgets.lagged
    terms = budget.terms([f.indices for f in features], _MOST_TERMS)
    if has_finite_rank and len(terms) == n_terms:
        return Components(terms)
    eigenvalues = by_term([f.mean_squares for f in features], terms).prod(axis=1)
    mean = math.prod(kernel.invariants.scale for kernel in kernels)
    energy = math.prod(kernel.invariants.energy for kernel in kernels)
    kept = float(((eigenvalues / mean) ** 2).sum() / energy)
    return Components(terms, is_exact=False, mean_cut=mean - eigenvalues.sum(), variance_kept=kept)


def lagged_sums(values: Sequence[FloatArray], terms: IntArray, lags: IntArray) -> FloatArray:
    """Return Σ_t Π_j f_j(t + lag_j) on the circle, for each row of ``lags`` and each term.

    ``values`` holds each series' features, a row each. The first series stays at lag 0, and
    ``lags`` has a column, from 0 to n − 1, for each of the others.
    """
    if len(values) == 2:
        return _by_fourier(values, terms, lags[:, 0])
    # The distinct products of all but the last series meet its features in one matrix product.
    n, (heads, which) = values[0].shape[1], np.unique(terms[:, :-1], axis=0, return_inverse=True)
    first = values[0][heads[:, 0]]
    twice = [np.tile(f, 2) for f in values[1:]]
    middle = [f[taken] for f, taken in zip(twice, heads.T[1:], strict=False)]
    sums, last_lags = np.empty((len(lags), len(terms))), None
    for row, (*middle_lags, lag) in enumerate(lags.tolist()):
        if middle_lags != last_lags:
            checkpoint()
            shifted = (f[:, at : at + n] for f, at in zip(middle, middle_lags, strict=True))
            left, last_lags = math.prod(shifted, start=first), middle_lags
        sums[row] = product(left, twice[-1][:, lag : lag + n].T)[which.ravel(), terms[:, -1]]
    return sums


def _by_fourier(values: Sequence[FloatArray], terms: IntArray, lags: IntArray) -> FloatArray:
    """Return a pair's sums, which are cross-correlations, by one inverse transform a term."""
    from scipy import fft  # kept out of the package's import time

    n, (left, right) = values[0].shape[1], map(fft.rfft, values)
    sums, step = np.empty((len(lags), len(terms))), max(_BATCH_ENTRIES // n, 1)
    for start in range(0, len(terms), step):
        checkpoint()
        f, g = terms[start : start + step].T
        sums[:, start : start + step] = fft.irfft(left[f].conj() * right[g], n)[:, lags].T
    return sums


def stretch_length(n: int, inflation: float) -> int:
    """Return the length of stretches that are nearly independent: √n, or more if memory is long.

    ``inflation`` is what autocorrelation multiplies a component's variance by. It is about the time
    over which the products stay correlated, and two thirds of the length of a lone burst.
    """
    return math.ceil(min(max(n**0.5, 2 * inflation, n / _MOST_STRETCHES), n / 2))


def sums_by_stretch(
    values: Sequence[FloatArray], complete: BoolArray, length: int, count: int
) -> FloatArray:
    """Sum every product of features over the ``complete`` times of ``count`` stretches in a row.

    ``values`` holds each series' features, already moved to its lag. The result has an axis for the
    stretch and then one for each series, on which index 0 stands for no feature and γ for the
    γ-th. So entry (s, 0, 0) of a pair counts the rows, and (s, γ, 0) sums one feature alone.
    """
    stretched = []
    for series in values:
        padded = np.zeros((len(series) + 1, count * length))
        padded[0, : len(complete)], padded[1:, : len(complete)] = complete, series * complete
        stretched.append(padded.reshape(-1, count, length).swapaxes(0, 1))
    *leading, left, right = stretched
    sums = np.empty((count, *(len(series) + 1 for series in values)))
    for taken in itertools.product(*map(range, sums.shape[1:-2])):
        checkpoint()
        factors = (series[:, [k]] for series, k in zip(leading, taken, strict=True))
        all_but_last = math.prod(factors, start=left)
        np.moveaxis(sums, 0, -3)[taken] = product(all_but_last, right.swapaxes(1, 2))
    return sums


def centred_means(sums: FloatArray, terms: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return each term's mean product, with the features centred on the rows that were summed.

    ``sums`` is laid out as in `sums_by_stretch`, for any sets of rows along its first axis. The
    numbers of those rows are returned as well.
    """
    size = terms.shape[1]
    n_rows = sums.reshape(len(sums), -1)[:, 0]
    means = sums / np.maximum(n_rows, 1).reshape(-1, *[1] * size)
    for axis in range(1, size + 1):
        # Σ (f − mean f) g = Σ f g − mean f Σ g, whatever product g of the other series is.
        view = np.moveaxis(means, axis, 1)
        feature_means = view[(slice(None), slice(1, None), *[slice(1)] * (size - 1))]
        view[:, 1:] -= feature_means * view[:, :1]
    return means[(slice(None), *(terms.T + 1))], n_rows


def leaves_out_levels(design: Design[Any], subsets: Subsets) -> bool:
    """Say whether some subset has more combinations of levels than the test has room for."""
    if not any(any(k.margin.nominal) for k in design.sources):
        return False
    if (bounded := BoundedExpansion(design, subsets, False, False)).applies():
        return bool(bounded.variance_kept().min() < _NEARLY_ALL)
    if not design.kind.has_models:
        return False
    leading = np.array([float(_count_leading([k.features.indices])) for k in design.kernels])
    is_ordered = np.array([float(not any(k.margin.nominal)) for k in design.kernels])
    with_levels = subsets.products(is_ordered) == 0
    return bool((subsets.products(leading)[with_levels] > _room(subsets)).any())


def _count_leading(indices: Sequence[FloatArray]) -> int:
    """Count the components in which every margin has γ = 1, as all of a nominal column's have."""
    return math.prod(int(np.count_nonzero(gamma == 1)) for gamma in indices)


def _room(subsets: Subsets) -> int:
    """Return the most components that a subset may have: enough for any two nominal columns."""
    return max(min(MAX_LEVELS**2, MAX_TERMS // subsets.n_in_test), 1)


class Mixture(FeatureAlgorithm[FeatureKernel]):
    """Each subset's components Z, and then its mixture of likelihood ratios."""

    def applies(self) -> bool:
        """Say whether the kernel has models."""
        return self.design.kind.has_models

    @cached_property
    def terms(self) -> SubsetTerms:
        """The smoothest terms of each subset, and all those with γ = 1 throughout if they fit."""
        budget, room = self.design.kernels[0].budgets.plain, _room(self.subsets)

        def rule(indices: Sequence[FloatArray]) -> IntArray:
            return budget.terms(indices, min(max(_MAX_COMPONENTS, _count_leading(indices)), room))

        return SubsetTerms(self.design.features, self.subsets, rule)

    @cached_property
    def models(self) -> list[Models]:
        """The models of each group of `terms`; equal ones are one object."""
        keys = [(len(group.indices), group.indices.tobytes()) for group in self.terms.groups]
        distinct = dict(zip(keys, self.terms.groups, strict=True))
        models = {key: Models.of(group.indices) for key, group in distinct.items()}
        return [models[key] for key in keys]

    def statistics(self, sums: Sequence[FloatArray], orders: IntArray) -> FloatArray:
        """Turn the sums into rows of statistics."""
        statistics = np.zeros((len(sums[0]), len(self.subsets) + 1))
        for (group, totals), models in zip(self.terms.split(sums[0]), self.models, strict=True):
            z = totals / np.sqrt(self.subset_n[group.positions, None])
            statistics[:, group.positions] = models.of_components(z)
        return statistics
