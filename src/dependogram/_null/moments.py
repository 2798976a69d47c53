"""Exact permutation moments of the subset statistics, of their weighted sums, and of B."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from .._algorithms.profile import Profile, Sums
from .._subsets import Subsets
from .._types import FloatArray
from .patterns import Graph, patterns

# In the order of `Sums`. A double-centred kernel sums to zero over any graph with a leaf.
_CENTRED_GRAPHS = (
    Graph(1, 1, 1), Graph(1, 2, 2), Graph(1, 3, 3), Graph(2, 2, 0),
    Graph(2, 3, 0), Graph(2, 3, 1), Graph(2, 3, 2), Graph(3, 3, 0),
)  # fmt: skip
# A standard deviation under this share of the mean is rounding: the statistic is constant.
_MIN_SPREAD = 1e-6
# Subsets handled at a time, to bound the memory.
_CHUNK = 2**14


class Moments(NamedTuple):
    """The null mean, standard deviation and skewness of each subset statistic."""

    mean: FloatArray
    sd: FloatArray
    skewness: FloatArray

    @classmethod
    def from_raw(cls, first: FloatArray, second: FloatArray, third: FloatArray) -> Moments:
        """Convert moments about zero, of statistics whose scale is near 1."""
        variance = np.maximum(second - first**2, _MIN_SPREAD**2 * np.maximum(first**2, 1.0))
        skewness = (third - 3 * first * second + 2 * first**3) / variance**1.5
        return cls(first, np.sqrt(variance), skewness)


def subset_moments(profiles: Sequence[Profile], subsets: Subsets) -> Moments:
    """Return the moments of every B_A."""
    n, raw = profiles[0].n, []
    for power in (1, 2, 3):
        counts = np.array([pattern.n_tuples(n) / n**power for pattern in patterns(power, n)])
        averages, pieces = _averages(profiles, power), []
        for block in subsets.blocks:
            for start in range(0, len(block), _CHUNK):
                first, *others = block[start : start + _CHUNK].T
                product = averages[first]
                for margins in others:
                    product *= averages[margins]
                pieces.append(np.einsum("ap,p->a", product, counts))
        raw.append(np.concatenate(pieces))
    mean, sd, skewness = Moments.from_raw(*raw)
    scales = subsets.products(np.array([profile.scale for profile in profiles]))
    return Moments(mean * scales, sd * scales, skewness)


def variance_of_sum(
    profiles: Sequence[Profile], subsets: Subsets, by_size: FloatArray, by_margin: FloatArray
) -> float:
    """Return the variance of Σ_A by_size[|A|] Π_{j∈A} by_margin[j] B_A, covariances included.

    A margin is in A, in A′, in both or in neither, so the sum over all pairs of subsets is a
    product of one polynomial for each margin, in two variables that count |A| and |A′|.
    """
    n, top = profiles[0].n, len(by_size)
    factors = by_margin * np.array([profile.scale for profile in profiles])
    firsts, seconds = patterns(1, n), patterns(2, n)
    single = _averages(profiles, 1) * factors[:, None]
    both = _averages(profiles, 2) * factors[:, None] ** 2
    column = {pattern.is_loop[0]: k for k, pattern in enumerate(firsts)}
    left, right = (single[:, [column[p.is_loop[k]] for p in seconds]] for k in (0, 1))
    means, products = np.zeros((top, len(firsts))), np.zeros((top, top, len(seconds)))
    means[0] = products[0, 0] = 1.0
    for j in range(subsets.d):
        optional = not (subsets.anchored and j == 0)
        old_means, old = means, products
        means, products = optional * old_means, optional * old
        means[1:] += old_means[:-1] * single[j]
        products[1:, 1:] += old[:-1, :-1] * both[j]
        products[1:] += optional * old[:-1] * left[j]
        products[:, 1:] += optional * old[:, :-1] * right[j]
    mean = by_size @ means @ [pattern.n_tuples(n) / n for pattern in firsts]
    counts = [pattern.n_tuples(n) / n**2 for pattern in seconds]
    variance = np.einsum("k,l,klp,p", by_size, by_size, products, counts) - mean**2
    return float(max(variance, (_MIN_SPREAD * mean) ** 2))


def global_moments(profiles: Sequence[Profile]) -> tuple[float, float]:
    """Return the mean and variance of B = X − 2Y + n Π L.

    Here X = (1/n) Σ Σ Π J and Y = Σ Π K. Terms of order n² cancel, so the sums are rational.
    """
    n = profiles[0].n
    sums = [_uncentred_sums(profile) for profile in profiles]
    x, xx = (
        sum(
            pattern.n_tuples(n) * math.prod(pattern.average(s, n) for s in sums)
            for pattern in patterns(power, n)
        )
        / Fraction(n**power)
        for power in (1, 2)
    )

    def expect(n_indices: int, distinct_sum: Any) -> Any:
        """Sum the products over tuples of distinct indices, given one margin's sum over them."""
        size = math.perm(n, n_indices)
        return size * math.prod(distinct_sum(*(s[g] for g in _MIXED)) / size for s in sums)

    # With t = tr J, a = Σ J, b = Σ_i J(i, i) n K_i and c = Σ_i (n K_i)².
    y = expect(1, lambda t, a, b, c: a / n)
    yy = expect(1, lambda t, a, b, c: c / n**2) + expect(2, lambda t, a, b, c: (a * a - c) / n**2)
    xy = (
        expect(1, lambda t, a, b, c: b / n)
        + expect(2, lambda t, a, b, c: (t * a - b) / n)
        + 2 * expect(2, lambda t, a, b, c: (c - b) / n)
        + expect(3, lambda t, a, b, c: (a * a - t * a - 2 * c + 2 * b) / n)
    ) / n
    return float(x - y), float(xx - 4 * xy + 4 * yy - (x - 2 * y) ** 2)


_MIXED = (Graph(1, 1, 1), Graph(2, 1, 0, 2), Graph(2, 2, 1, 1), Graph(3, 2, 0, 2))


def _uncentred_sums(profile: Profile) -> dict[Graph, Fraction]:
    """Return J's sums, from J(i, l) = D(i, l) + K_i + K_l − L."""
    n, scale, level = profile.n, Fraction(profile.scale), Fraction(profile.grand_mean)
    sums, trace = profile.sums, Fraction(profile.sums.loop) * scale
    squares, cross = Fraction(profile.mean_squares), Fraction(profile.mean_diagonal)
    diagonal_by_mean = cross + 2 * squares + level * trace + n * level**2
    mixed = (trace + n * level, n**2 * level, n * diagonal_by_mean, n**2 * (squares + n * level**2))
    return {
        **dict(zip(_MIXED, mixed, strict=True)),
        Graph(1, 2, 2): Fraction(sums.two_loops) * scale**2
        + 4 * (squares + cross)
        + level * (2 * trace + n * level),
        Graph(2, 2, 0): Fraction(sums.double_edge) * scale**2 + 2 * n * squares + (n * level) ** 2,
    }


def _averages(profiles: Sequence[Profile], power: int) -> FloatArray:
    """Return S / (n)_b for each margin (rows) and pattern (columns)."""
    table = np.array([profile.sums for profile in profiles]).reshape(-1, len(Sums._fields))
    sums, n = dict(zip(_CENTRED_GRAPHS, table.T, strict=True)), profiles[0].n
    return np.column_stack([pattern.average(sums, n) for pattern in patterns(power, n)])
