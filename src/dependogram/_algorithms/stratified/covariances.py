"""The exact covariances of sums of products of features, under permutation within strata.

In a stratum of m rows, let V_j be the mean of f_j f_jᵀ, for margin j's centred features. Two
different rows then have the covariance ρ V_j, with ρ = −1 / (m − 1). The k margins of a subset are
permuted independently, so the sum over the stratum of the tensor product of their features has the
mean 0 and the covariance

    {m + m (m − 1) ρᵏ} ⊗_j V_j.

For a pair that is m² / (m − 1) times V_1 ⊗ V_2, as in the Cochran–Mantel–Haenszel test. It is zero
for three margins in a stratum of two rows, whose two products cancel.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._core.subsets import distinct_rows
from ..._designs.covariates.conditional import Strata
from ..._linalg import product
from ..._parallel.runner import checkpoint
from ..._types import FloatArray, IntArray
from ..features.choices import SubsetTerms

# Entries of all the margins' matrices V that are held at once (16 MB), and the most strata.
_CHUNK_ENTRIES, _CHUNK_STRATA = 2**21, 2048


def sum_variances(sizes: FloatArray, order: int) -> FloatArray:
    """Return m + m (m − 1) ρᵏ for strata of m rows and subsets of k margins; 0 for one row."""
    return np.asarray((sizes > 1) * sizes * (1 - (-1 / np.maximum(sizes - 1, 1)) ** (order - 1)))


def term_covariances(design: Strata[Any], terms: SubsetTerms) -> list[FloatArray]:
    """Return, for each group of subsets, each one's covariance matrix of its terms' sums."""
    totals = [np.zeros((len(g.margins), len(g.choices), len(g.choices))) for g in terms.groups]
    for sizes, moments in _second_moments(design):
        for group, total in zip(terms.groups, totals, strict=True):
            weights = sum_variances(sizes, group.choices.shape[1])
            first, which = distinct_rows(group.choices[:, :-1])
            leading, last = group.choices[first, :-1].T, group.choices[:, -1]
            for margins, out in zip(group.margins, total, strict=True):
                checkpoint()
                # The sum over the strata is one matrix product, of the last margin with the rest.
                left = weights
                for j, choice in zip(margins, leading, strict=False):
                    left = left * moments[j][choice[:, None], choice]
                right = moments[margins[-1]]
                sums = product(left.reshape(-1, len(sizes)), right.reshape(-1, len(sizes)).T)
                sums = sums.reshape(*left.shape[:2], *right.shape[:2])
                out += sums[which[:, None], which, last[:, None], last]
    return totals


def _second_moments(design: Strata[Any]) -> Iterator[tuple[FloatArray, list[FloatArray]]]:
    """Yield the sizes of some strata, and each margin's V there, with the strata last."""
    entries = sum(len(own) ** 2 for own in design.features)
    count = int(np.clip(_CHUNK_ENTRIES // entries, 1, _CHUNK_STRATA))
    pieces = [
        positions[start : start + count]
        for positions in design.strata_by_size
        for start in range(0, len(positions), count)
    ]
    while pieces:
        chunk = [pieces.pop()]
        while pieces and sum(map(len, chunk)) + len(pieces[-1]) <= count:
            chunk.append(pieces.pop())
        sizes = np.concatenate([np.full(len(own), 1.0 * own.shape[1]) for own in chunk])
        yield sizes, [_mean_products(own.table, chunk) for own in design.features]


def _mean_products(table: FloatArray, chunk: list[IntArray]) -> FloatArray:
    """Return the mean of f fᵀ in each stratum, of shape (features, features, strata)."""
    blocks = (table.take(positions, axis=1).swapaxes(0, 1) for positions in chunk)
    means = np.concatenate([own @ own.swapaxes(1, 2) / own.shape[2] for own in blocks])
    return np.ascontiguousarray(means.transpose(1, 2, 0))
