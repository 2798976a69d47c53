"""The statistics of the adaptive kernel."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.subsets import Subsets
from ..._designs.base import Design
from ..._kernels.adaptive import Adaptive
from ..._kernels.nominal import MAX_LEVELS
from ..._kernels.terms import Models
from ..._linalg import mix
from ..._types import FloatArray, IntArray
from .choices import SubsetTerms
from .expansion import MAX_TERMS, FeatureAlgorithm
from .sums import ProductSums

# A subset has at most this many components, which bounds its cost. Only groups and nominal columns
# reach it, since many of their features have the same index.
_MAX_COMPONENTS = 2048


def adaptive_models(design: Design[Adaptive], subsets: Subsets) -> tuple[SubsetTerms, list[Models]]:
    """Return the subsets' terms, and each group's models; equal models are one object."""

    def components(indices: Sequence[FloatArray]) -> IntArray:
        """Choose the smoothest components, and all those with γ = 1 throughout if they fit."""
        most = min(max(_MAX_COMPONENTS, _count_leading(indices)), _room(subsets))
        return Adaptive.budgets.plain.terms(indices, most)

    terms = SubsetTerms([kernel.features for kernel in design.kernels], subsets, components)
    known: dict[tuple[int, bytes], Models] = {}
    models = []
    for group in terms.groups:
        members = zip(group.margins[0], group.choices.T, strict=True)
        indices = np.column_stack([terms.features[j].indices[choice] for j, choice in members])
        if (key := (len(indices), indices.tobytes())) not in known:
            known[key] = Adaptive.models(indices)
        models.append(known[key])
    return terms, models


def leaves_out_levels(design: Design[Any], subsets: Subsets) -> bool:
    """Say whether an adaptive test has a subset with more combinations of levels than room."""
    if not design.has_only(Adaptive) or not any(any(k.margin.nominal) for k in design.sources):
        return False
    leading = np.array([float(_count_leading([k.features.indices])) for k in design.kernels])
    is_ordered = np.array([float(not any(k.margin.nominal)) for k in design.kernels])
    with_levels = subsets.products(is_ordered) == 0
    return bool((subsets.products(leading)[with_levels] > _room(subsets)).any())


def _count_leading(indices: Sequence[FloatArray]) -> int:
    """Count the components in which every margin has γ = 1, as all of a nominal column's have."""
    return math.prod(int(np.count_nonzero(own == 1)) for own in indices)


def _room(subsets: Subsets) -> int:
    """Return the most components that a subset may have: enough for any two nominal columns."""
    return max(min(MAX_LEVELS**2, MAX_TERMS // subsets.n_in_test), 1)


class Mixture(FeatureAlgorithm[Adaptive]):
    """Each subset's components Z, and then its mixture of likelihood ratios."""

    def applies(self) -> bool:
        """Say whether the kernel is the adaptive one."""
        return self.design.has_only(Adaptive)

    @cached_property
    def _models(self) -> tuple[SubsetTerms, list[Models]]:
        """The subsets' components and their models, which are made once for all replicates."""
        return adaptive_models(self.design, self.subsets)

    @property
    def size(self) -> tuple[float, float]:
        """The numbers of terms and of features."""
        terms = self._models[0]
        return len(terms), sum(map(len, terms.features))

    @cached_property
    def product_sums(self) -> list[ProductSums]:
        """The sums."""
        terms = self._models[0]
        return [ProductSums(terms.features, terms.feature_numbers(), self.numba, centred=True)]

    def statistics(self, sums: Sequence[FloatArray], orders: IntArray) -> FloatArray:
        """Turn the sums into rows of statistics."""
        (terms, models), statistics = self._models, np.zeros((len(sums[0]), len(self.subsets) + 1))
        for (group, own), model in zip(terms.split(sums[0]), models, strict=True):
            squares = (own**2 / self.subset_n[group.positions, None]).reshape(-1, own.shape[2])
            values = model.statistic(mix(model.cells, squares.T)).reshape(own.shape[:2])
            statistics[:, group.positions] = values
        return statistics
