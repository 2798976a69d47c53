"""The statistics of the adaptive kernel."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._linalg import mix
from ..._margins.designs.base import Design
from ..._margins.kernels.adaptive import BUDGETS, Adaptive, Models
from ..._subsets import Subsets
from ..._types import FloatArray, IntArray
from .choices import SubsetTerms
from .expansion import Depth, FeatureAlgorithm
from .sums import ProductSums

# Only groups and nominal columns, whose features share their indices, reach this many terms.
_DEPTH = Depth(BUDGETS, subset_terms=(2048,), whole_terms=0)


def adaptive_models(design: Design[Adaptive], subsets: Subsets) -> tuple[SubsetTerms, list[Models]]:
    """Return the subsets' terms, and each group's models; equal models are one object."""
    terms = _DEPTH.terms([kernel.features for kernel in design.kernels], subsets)
    known: dict[tuple[int, bytes], Models] = {}
    models = []
    for group in terms.groups:
        members = zip(group.margins[0], group.choices.T, strict=True)
        indices = np.column_stack([terms.features[j].indices[choice] for j, choice in members])
        if (key := (len(indices), indices.tobytes())) not in known:
            known[key] = Models.of(indices)
        models.append(known[key])
    return terms, models


class Mixture(FeatureAlgorithm[Adaptive]):
    """Each subset's components Z, and then its mixture of likelihood ratios."""

    def applies(self) -> bool:
        """Say whether the kernel is the adaptive one."""
        return self.design.has_only(Adaptive)

    @cached_property
    def _models(self) -> tuple[SubsetTerms, list[Models]]:
        return adaptive_models(self.design, self.subsets)

    @property
    def size(self) -> tuple[float, float]:
        """The numbers of terms and of features."""
        terms = self._models[0]
        return len(terms), sum(map(len, terms.features))

    @cached_property
    def parts(self) -> list[ProductSums]:
        """The sums."""
        terms = self._models[0]
        return [ProductSums(terms.features, terms.blocks(), self.numba, centred=True)]

    def statistics(self, sums: Sequence[FloatArray], orders: IntArray) -> FloatArray:
        """Turn the sums into rows of statistics."""
        (terms, models), statistics = self._models, np.zeros((len(sums[0]), len(self.subsets) + 1))
        for (group, own), model in zip(terms.split(sums[0]), models, strict=True):
            n = self.subset_n[group.positions]
            squares = (own**2 / np.maximum(n, 1)[:, None]).reshape(-1, own.shape[2])
            values = model.statistic(mix(model.cells, squares.T)).reshape(own.shape[:2])
            statistics[:, group.positions] = values * (n > 0)
        return statistics
