"""B_A and B as expansions in products of features, whole or truncated.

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

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.subsets import Subsets
from ..._kernels.features import Features
from ..._types import FloatArray, IntArray
from .choices import SubsetTerms, smallest_products
from .sums import ProductSums

# A share of the trace below this is rounding error: nothing was cut.
_NEGLIGIBLE = 1e-11


class Expanded(NamedTuple):
    """A kernel's features, and its diagonal on their bins, which is None if no feature is cut."""

    features: Features
    diagonal: FloatArray | None

    @property
    def trace(self) -> float:
        """The mean of the diagonal."""
        if self.diagonal is None:
            return float(self.features.mean_squares.sum())
        return float(self.features.shares @ self.diagonal)

    def own(self) -> Features:
        """Return the diagonal as a feature, so that its products are summed like any other's."""
        if self.diagonal is None:
            return self.features.beside(self.features.squared().table.sum(axis=0))
        return self.features.beside(self.diagonal)


class SubsetEigenSum:
    """The expansion of every B_A, over the given terms.

    Its ``parts`` sum the products of the features, of their squares, and of the diagonals. Unless
    ``diagonal_varies``, the null mean stands in for the last two, which halves the work.
    """

    def __init__(
        self,
        margins: Sequence[Expanded],
        terms: SubsetTerms,
        subsets: Subsets,
        numba: bool,
        diagonal_varies: bool,
    ) -> None:
        self.terms, traces = terms, np.array([margin.trace for margin in margins])
        self.parts = [sums := ProductSums(terms.features, terms.blocks(), numba, centred=True)]
        share_cut = 1 - terms.power_sums(1, traces)
        self._mean_cut = np.where(share_cut > _NEGLIGIBLE, share_cut, 0) * subsets.products(traces)
        if diagonal_varies and self._mean_cut.any():
            own = {id(margin): margin.own() for margin in margins}
            diagonals = ProductSums([own[id(margin)] for margin in margins], subsets.by_size, numba)
            self.parts += [sums.of_squares(), diagonals]

    def statistics(self, sums: Sequence[FloatArray], n: IntArray) -> FloatArray:
        """Turn the sums of the parts over n rows into each subset's statistic."""
        if len(sums) == 1:
            values = self.terms.totals(sums[0] ** 2) + self._mean_cut * n
        else:
            values = self.terms.totals(sums[0] ** 2 - sums[1]) + sums[2]
        return np.asarray(values / n)


class WholeEigenSum:
    """The expansion of B over its ``most`` largest terms, in the same three ``parts``."""

    def __init__(self, margins: Sequence[Expanded], most: int, numba: bool) -> None:
        self._features = features = [margin.features for margin in margins]
        self._choices = choices = _largest_terms(features, most)
        used = [
            own.first(count) for own, count in zip(features, choices.max(axis=0) + 1, strict=True)
        ]
        self._terms = choices + np.cumsum([0, *map(len, used)], dtype=np.int32)[:-1]
        self.parts = [ProductSums(used, [self._terms], numba)]
        trace = math.prod(margin.trace for margin in margins)
        self._trace_cut = trace - float(self._products([f.mean_squares for f in features]).sum())
        self.is_complete = self._trace_cut <= _NEGLIGIBLE * trace
        if not self.is_complete:
            every = np.arange(len(margins), dtype=np.int32)[None]
            diagonals = ProductSums([margin.own() for margin in margins], [every], numba)
            self.parts += [self.parts[0].of_squares(), diagonals]

    def statistic(self, sums: Sequence[FloatArray], means: FloatArray, n: int) -> FloatArray:
        """Turn the sums of the parts into B, less the mean of the terms that were cut.

        ``means`` are those of the features of the first part.
        """
        value = ((sums[0] - n * means[:, self._terms].prod(axis=2)) ** 2).sum(axis=1) / n
        if not self.is_complete:
            value += (sums[2][:, 0] - sums[1].sum(axis=1)) / n - self._trace_cut
        return np.asarray(value)

    def null_mean(self, n: int) -> float:
        """Return the permutation mean of `statistic`."""
        squares = [own.means**2 for own in self._features]
        variances = [own.mean_squares - own.means**2 for own in self._features]
        apart = [s - v / (n - 1) for s, v in zip(squares, variances, strict=True)]
        same = self._products([own.mean_squares for own in self._features])
        return float((same + (n - 1) * self._products(apart) - n * self._products(squares)).sum())

    def covariance(self) -> FloatArray:
        """Return the limit covariance of the terms before they are squared (Proposition 2.1)."""
        # By the number of margins that vary rather than stay at their mean: 0, 1, or more.
        none, one, more = np.ones((1, 1)), np.zeros((1, 1)), np.zeros((1, 1))
        for own, choice in zip(self._features, self._choices.T, strict=True):
            cells = np.ix_(choice, choice)
            fixed, varied = np.outer(own.means, own.means)[cells], own.centred().gram()[cells]
            more = more * (fixed + varied) + one * varied
            none, one = none * fixed, one * fixed + none * varied
        return more

    def _products(self, factors: Sequence[FloatArray]) -> FloatArray:
        """Multiply, for each term, the ``factors`` of the features that it is made of."""
        chosen = [own[choice] for own, choice in zip(factors, self._choices.T, strict=True)]
        return np.asarray(np.prod(chosen, axis=0))


def _largest_terms(features: Sequence[Features], most: int) -> IntArray:
    """Choose by eigenvalue, and keep all or none of equal terms, whatever the columns' order.

    If even the largest are too many, as the equal eigenvalues of nominal columns can make them,
    keep as many of those as fit.
    """
    choices = smallest_products([own.indices for own in features], math.inf, most + 1)
    if len(choices) <= most:
        return choices
    products = np.prod([own.indices[c] for own, c in zip(features, choices.T, strict=True)], axis=0)
    is_larger = products < products.max() * (1 - 1e-9)
    return np.asarray(choices[is_larger] if is_larger.any() else choices[:most])
