"""A subset's statistic given covariates, from the sums of products of its centred features.

With Z_γ = n^(−1/2) Σ_i Π_j f_{jγ_j}(i), a quadratic kernel's statistic is Σ_γ Z_γ², over the γ with
the smallest products. The adaptive kernel's mixture takes the Z_γ to be uncorrelated with variance
1, so they are first made so, by their exact covariance under the null.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._designs.covariates.conditional import Strata
from ..._kernels.adaptive import Adaptive, Models
from ..._kernels.base import QuadraticKernel
from ..._linalg import mix
from ..._types import FloatArray, IntArray
from ..features.choices import SubsetTerms, TermGroup, smallest_products
from ..features.expansion import FeatureAlgorithm
from ..features.sums import ProductSums
from .covariances import term_covariances
from .signs import MAX_ORDER, SignChanges, whitener

# The largest Π γ_j for subsets of size 2, 3, ...; the last serves the rest. They leave room for
# indices that are not quite whole.
_BUDGETS, _ADAPTIVE_BUDGETS = (16.5, 8.3, 4.2, 2.1), (32, 16, 8, 4, 2)
# The subsets' covariance matrices have at most this many entries in all (128 MB), as long as that
# leaves each subset a number of terms in the range. Only groups and nominal columns reach its top.
_MOST_ENTRIES, _TERMS_RANGE = 2**24, (3, 1024)


class _Mixture(NamedTuple):
    """What turns the sums of a group of subsets into adaptive statistics."""

    whiteners: FloatArray
    cells: FloatArray  # of the kernel's own models
    signs: SignChanges | None
    models: Models


class Stratified(FeatureAlgorithm[Any]):
    """The sums of the terms of every subset, and the statistics that are made of them."""

    design: Strata[Any]
    family = "stratified"  # type: ignore[assignment]

    def applies(self) -> bool:
        """Say whether the kernel has features."""
        return self.design.has_only(QuadraticKernel) or self.design.has_only(Adaptive)

    @cached_property
    def terms(self) -> SubsetTerms:
        """The terms of the subsets, the smoothest first."""
        budgets = _ADAPTIVE_BUDGETS if self.design.has_only(Adaptive) else _BUDGETS
        most = int(np.clip((_MOST_ENTRIES / len(self.subsets)) ** 0.5, *_TERMS_RANGE))

        def rule(indices: Sequence[FloatArray]) -> IntArray:
            choices = smallest_products(indices, budgets[: len(indices) - 1][-1], most)
            products = _indices(indices, choices).prod(axis=1)
            return choices[np.argsort(products, kind="stable")]

        return SubsetTerms(self.design.features, self.subsets, rule)

    def leaves_out_levels(self) -> bool:
        """Say whether a subset with a nominal column lacks some combinations of its levels."""
        margins = [kernel.margin for kernel in self.design.sources]
        counts = [own.n_distinct - 1 if own.nominal == (True,) else 1 for own in margins]
        return any(
            len(group.choices) < math.prod(counts[j] for j in members)
            for group in self.terms.groups
            for members in group.margins.tolist()
        )

    @property
    def size(self) -> tuple[float, float]:
        """The numbers of terms and of features."""
        return len(self.terms), sum(map(len, self.terms.features))

    @cached_property
    def parts(self) -> list[ProductSums]:
        """The sums."""
        return [ProductSums(self.terms.features, self.terms.blocks(), self.numba)]

    def covariances(self) -> list[FloatArray]:
        """Return, for each group of `terms`, the null covariance of each subset's Z_γ."""
        return [own / self.design.n for own in term_covariances(self.design, self.terms)]

    def models(self) -> list[tuple[Models, IntArray]]:
        """Return the adaptive models of each group of subsets, with its positions."""
        pairs = zip(self.terms.groups, self._mixtures, strict=True)
        return [(mixture.models, group.positions) for group, mixture in pairs]

    def statistics(self, sums: Sequence[FloatArray], orders: IntArray) -> FloatArray:
        """Turn the sums into rows of statistics."""
        design, statistics = self.design, np.zeros((len(orders), len(self.subsets) + 1))
        is_observed = (orders == design.observed).all(axis=(1, 2))
        variance_corrections = (
            np.where(is_observed[:, None], design.variance_corrections(self.subsets), 1.0) ** 2
        )
        if not design.has_only(Adaptive):
            statistics[:, :-1] = self.terms.totals(sums[0] ** 2) * variance_corrections / design.n
            return statistics
        for (group, own), mixture in zip(self.terms.split(sums[0]), self._mixtures, strict=True):
            z = (mixture.whiteners @ own.transpose(1, 2, 0)).transpose(1, 2, 0)
            squares = mix(mixture.cells, z.reshape(len(z), -1) ** 2 / design.n)
            if mixture.signs is not None:
                squares = np.vstack([squares, mixture.signs(orders).reshape(-1, squares.shape[1])])
            values = mixture.models.statistic(
                squares * variance_corrections[:, group.positions].ravel()
            )
            statistics[:, group.positions] = values.reshape(len(orders), -1)
        return statistics

    @cached_property
    def _mixtures(self) -> list[_Mixture]:
        """The adaptive kernel's mixture for each group of subsets."""
        return list(map(self._mixture, self.terms.groups, self.covariances()))

    def _mixture(self, group: TermGroup, covariances: FloatArray) -> _Mixture:
        """Set up one group's mixture, with models for changes of sign if its subsets are small."""
        indices = [self.design.features[j].indices for j in group.margins[0]]
        models, whiteners = Models.of(_indices(indices, group.choices)), whitener(covariances)
        if len(indices) > MAX_ORDER:
            return _Mixture(whiteners, models.cells, None, models)
        signs = SignChanges(self.design, group.margins)
        return _Mixture(whiteners, models.cells, signs, signs.added_to(models))


def _indices(by_margin: Sequence[FloatArray], choices: IntArray) -> FloatArray:
    """Return each term's multi-index γ, given each margin's indices and the terms' features."""
    return np.column_stack([own[choice] for own, choice in zip(by_margin, choices.T, strict=True)])
