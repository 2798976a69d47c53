"""The statistics of a kernel that weighs models of its components, as the adaptive one does."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.subsets import Subsets
from ..._designs.base import Design
from ..._kernels.base import FeatureKernel
from ..._kernels.nominal import MAX_LEVELS
from ..._kernels.terms import Models
from ..._types import FloatArray, IntArray
from .choices import SubsetTerms
from .expansion import MAX_TERMS, FeatureAlgorithm

# A subset has at most this many components, which bounds its cost. Only groups and nominal columns
# reach it, since many of their features have the same index.
_MAX_COMPONENTS = 2048


def adaptive_models(design: Design[Any], subsets: Subsets) -> tuple[SubsetTerms, list[Models]]:
    """Return the subsets' terms, and each group's models; equal models are one object."""
    kernel: FeatureKernel = design.kernels[0]

    def components(indices: Sequence[FloatArray]) -> IntArray:
        """Choose the smoothest components, and all those with γ = 1 throughout if they fit."""
        most = min(max(_MAX_COMPONENTS, _count_leading(indices)), _room(subsets))
        return kernel.budgets.plain.terms(indices, most)

    terms = SubsetTerms([k.features for k in design.kernels], subsets, components)
    keys = [(len(group.indices), group.indices.tobytes()) for group in terms.groups]
    distinct = dict(zip(keys, terms.groups, strict=True))
    models = {key: kernel.models(group.indices) for key, group in distinct.items()}
    return terms, [models[key] for key in keys]


def leaves_out_levels(design: Design[Any], subsets: Subsets) -> bool:
    """Say whether an adaptive test has a subset with more combinations of levels than room."""
    if not design.kind.has_models or not any(any(k.margin.nominal) for k in design.sources):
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
    def _models(self) -> tuple[SubsetTerms, list[Models]]:
        """The subsets' components and their models, which are made once for all replicates."""
        return adaptive_models(self.design, self.subsets)

    @property
    def terms(self) -> SubsetTerms:
        """The terms of the subsets."""
        return self._models[0]

    def statistics(self, sums: Sequence[FloatArray], orders: IntArray) -> FloatArray:
        """Turn the sums into rows of statistics."""
        (terms, models), statistics = self._models, np.zeros((len(sums[0]), len(self.subsets) + 1))
        for (group, totals), mixture in zip(terms.split(sums[0]), models, strict=True):
            z = totals / np.sqrt(self.subset_n[group.positions, None])
            statistics[:, group.positions] = mixture.of_components(z)
        return statistics
