"""Whether a subset of three or more variables is dependent across every split into two parts.

A subset's own p-value tests that its variables are mutually independent. Dependence among some of
them can therefore make it significant, although the others are noise. Here each split into a part S
and the rest gets a test of its own, which holds whatever happens inside either part.

Write each centred kernel as D_j = Σ_γ f_jγ f_jγᵀ. Then Π_{j∈S} D_j is the kernel whose features are
the products of one feature from each margin in S. Centring those again makes S a single margin, and
the split a pair, whose statistic is a sum over the multi-indices γ of Proposition 4.1. The terms
with the smallest Π γ_j are kept, and `covariances` tests them.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import chdtrc

from .._core.subsets import ListedSubsets, distinct_rows
from .._designs.base import Design
from .._designs.views import SubsetSample
from .._kernels.adaptive import Adaptive
from .._kernels.base import Kernel, QuadraticKernel
from .._kernels.cramer_von_mises import MidRank
from .._kernels.features import Features
from .._kernels.terms import Models, smallest_products
from .._parallel.runner import checkpoint
from .._types import FloatArray, IntArray
from .covariances import CrossProducts

# The largest Π γ_j for subsets of size 3, 4, ...; the last serves the rest. They are the adaptive
# kernel's, with room for indices that are not quite whole. Under the Cramér–von Mises kernel a term
# has the weight 1 / (Π γ_j)².
_BUDGETS = (16.5, 8.3, 4.2, 2.1)
# Only groups and nominal columns, whose features share their indices, reach this many terms. Their
# covariance matrix then takes a tenth of a second to diagonalise.
_MOST_TERMS = 1024
# A long table gets fewer terms, so that a part's products fill at most 128 MB, but not under 8.
_MOST_VALUES, _FEWEST_TERMS = 2**24, 8


def sample_of(design: Design[Any], orders: IntArray, margins: list[int]) -> SubsetSample | None:
    """Return one subset's own observations, or None if its design knows no test for them."""
    for part in design.parts(orders, ListedSubsets.of(len(design.windows), [margins])):
        return part.design.subset_sample(part.orders, next(part.subsets.members()))
    return None


def every_split_rejected(sample: SubsetSample, clusters: Sequence[int], level: float) -> bool:
    """Say whether each split of a subset into two parts is rejected at this level.

    ``clusters`` numbers the clusters that the subset's margins are in so far. That only decides the
    order of the tests.
    """
    features = [_features(kernel) for kernel in sample.kernels]
    most = int(np.clip(_MOST_VALUES // sample.n, _FEWEST_TERMS, _MOST_TERMS))
    budget = _BUDGETS[: len(features) - 2][-1]
    terms = smallest_products([own.indices for own in features], budget, most)
    values = [
        sample.centred(own.first(int(count) + 1).values(rows))
        for own, rows, count in zip(features, sample.rows, terms.max(axis=0), strict=True)
    ]
    models = None
    if isinstance(sample.kernels[0], Adaptive):
        indices = [own.indices[choice] for own, choice in zip(features, terms.T, strict=True)]
        models = Models.of(np.column_stack(indices))
    for parts in _splits(clusters):
        checkpoint()
        (left, left_of), (right, right_of) = (
            _products(sample, values, terms, own) for own in parts
        )
        products, share = CrossProducts(sample, left, right, left_of, right_of), 1.0
        if models is not None:
            products, share = _best_model(products, models)
        if not products.rejects(share * level):
            return False
    return True


def _features(kernel: Kernel) -> Features:
    """Return a kernel's features, or Cramér–von Mises ones for a test that has none."""
    if isinstance(kernel, QuadraticKernel | Adaptive):
        return kernel.features
    return MidRank(kernel.margin).features


def _splits(clusters: Sequence[int]) -> Iterator[tuple[list[int], list[int]]]:
    """Yield every split of the margins, beginning with those that set one cluster apart.

    Those are the likeliest to stand, and one split that stands ends the work.
    """
    margins = range(len(clusters))
    whole = sorted(([j for j in margins if clusters[j] == own] for own in set(clusters)), key=len)
    sizes = range(1, len(margins) // 2 + 1)
    every = (list(part) for size in sizes for part in itertools.combinations(margins, size))
    seen: set[tuple[int, ...]] = {()}
    for part in itertools.chain(whole, every):
        rest = [j for j in margins if j not in part]
        if (key := tuple(rest if 0 in part else part)) not in seen:
            seen.add(key)
            yield part, rest


def _products(
    sample: SubsetSample, values: Sequence[FloatArray], terms: IntArray, part: list[int]
) -> tuple[FloatArray, IntArray]:
    """Return the centred products of a part's features, and which of them each term uses."""
    first, which = distinct_rows(terms[:, part])
    products = values[part[0]][terms[first, part[0]]]
    for j in part[1:]:
        products *= values[j][terms[first, j]]
    return (sample.centred(products) if len(part) > 1 else products), which


def _best_model(products: CrossProducts, models: Models) -> tuple[CrossProducts, float]:
    """Return the terms of the adaptive kernel's most promising model, and its share of the level.

    The models' weights add up to 1, so by Bonferroni's inequality any of them may be chosen after a
    look at the data. The choice rests on a chi-square approximation of each one's p-value.
    """
    members = (models.variances > 0) @ models.cells
    counts, means = members.sum(axis=1), members @ products.variances()
    squares = counts * (members @ products.sums() ** 2) / np.where(means > 0, means, math.inf)
    best = int(np.argmin(chdtrc(counts, squares) / models.weights))
    return products.only(np.flatnonzero(members[best])), float(models.weights[best])
