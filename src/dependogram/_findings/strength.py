"""The strength of a subset's dependence.

For a subset A of k variables it is

    √{(B_A − E B_A) / (n Π m_j − E B_A)},  with  m_j = (mean |D_j(i, l)|ᵏ)^(1/k).

By Hölder's inequality B_A is at most n Π m_j, so it lies between 0 and 1. B_A is always the
Cramér–von Mises statistic, whichever kernel the test used, so that results can be compared.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.subsets import Subsets
from .._designs.base import Design
from .._designs.views import SubsetSample
from .._kernels.base import QuadraticKernel
from .._kernels.invariants import centres_of
from .._kernels.terms import smallest_products
from .._linalg import mix, product
from .._types import FloatArray

# The means of |D|³ and higher powers are taken over about this many rows. A strength is then within
# 0.2% of its value, or 1% with groups.
_REPRESENTATIVES = 256
# A strength within strata or given covariates comes from the terms with Π γ_j up to this budget,
# which hold nearly all of an untied pair's Σ λ², and from at most this many.
_BUDGET, _MOST_TERMS = 16.5, 1024


def strengths_from_statistics(
    design: Design[QuadraticKernel], subsets: Subsets, statistics: FloatArray
) -> FloatArray:
    """Turn the statistics B_A of some subsets into their strengths."""
    kernels, norm, means, bounds = design.kernels, functools.cache(_norm), [], []
    for block in subsets.by_size:
        size, (diagonals, norms) = block.shape[1], np.zeros((2, len(kernels)))
        for j in np.unique(block).tolist():
            diagonals[j], norms[j] = kernels[j].invariants.scale, norm(kernels[j], size)
        means.append(diagonals[block].prod(axis=1) * _mean_factor(design.length, size))
        bounds.append(design.n * norms[block].prod(axis=1))
    return _scaled(statistics, np.concatenate(means), np.concatenate(bounds))


def strength_from_features(sample: SubsetSample) -> float:
    """Compute a strength from features that are centred within strata, or freed of covariates."""
    kernels: Sequence[Any] = sample.kernels
    terms = smallest_products([k.features.indices for k in kernels], _BUDGET, _MOST_TERMS)
    values = [
        sample.centred(kernel.features.first(int(last) + 1).values(rows))
        for kernel, rows, last in zip(kernels, sample.rows, terms.max(axis=0), strict=True)
    ]
    statistic = mean = 0.0
    for term in terms:
        factors = np.array([own[choice] for own, choice in zip(values, term, strict=True)])
        statistic += factors.prod(axis=0).sum() ** 2
        squares = factors**2
        for rows in sample.strata_by_size:
            m, diagonals = rows.shape[1], squares[:, rows].mean(axis=2).prod(axis=0)
            mean += m * _mean_factor(m, len(values)) * diagonals.sum()
    bound = math.prod(_feature_norm(own, len(values)) for own in values)
    return float(_scaled(statistic / sample.n, mean / sample.n, sample.n * bound))


def _mean_factor(n: int, size: int) -> float:
    """Return the permutation mean of B_A on n rows, over the product of the mean D_j(i, i)."""
    return 1 + (n - 1) * (-1 / (n - 1)) ** size


def _scaled(statistic: Any, mean: Any, bound: Any) -> FloatArray:
    """Place statistics between their null mean and their bound, and take the square root."""
    room = np.where(bound > mean, bound - mean, np.inf)
    return np.asarray(np.sqrt(np.clip((statistic - mean) / room, 0, 1)))


def _norm(kernel: QuadraticKernel, power: int) -> float:
    """Return (mean |D|^power)^(1/power); exactly for the power 2, or if there are few values."""
    scale = kernel.invariants.scale
    second = float(scale * kernel.invariants.energy**0.5)
    if power == 2:
        return second
    starts = kernel.margin.fine_bin_starts(_REPRESENTATIVES)
    sizes = np.diff(starts, append=kernel.n)
    rows = starts + sizes // 2
    centres = centres_of(kernel.row_means)[rows]
    centred = (kernel.entries(rows[:, None], rows) - centres - centres[:, None]) / scale
    return second * _norm_ratio(centred, np.outer(sizes, sizes), power)


def _norm_ratio(entries: FloatArray, weights: Any, power: int) -> float:
    """Return a norm of some of a kernel's entries, over their second norm.

    The error from leaving rows out is much the same in every norm, and the second is known exactly.
    """
    second, higher = (np.average(np.abs(entries) ** k, weights=weights) for k in (2, power))
    return float(higher ** (1 / power) / second**0.5) if second else 1.0


def _feature_norm(values: FloatArray, power: int) -> float:
    """Return `_norm` for the kernel whose features have these values at the observations."""
    second = float(np.linalg.norm(product(values, values.T))) / values.shape[1]
    if power == 2:
        return float(second)
    order = np.argsort(values[0], kind="stable")
    some = values[:, order[:: max(len(order) // _REPRESENTATIVES, 1)]]
    return float(second * _norm_ratio(mix(some.T, some), None, power))
