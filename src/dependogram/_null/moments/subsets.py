"""Exact permutation moments of the subset statistics and of their weighted sums."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._algorithms.calculator import Truncated, WantedStatistics
from ..._algorithms.features.expansion import Expanded
from ..._core.subsets import AllSubsets, Subsets
from ..._kernels.invariants import GraphSums, Invariants
from ..._types import FloatArray, IntArray
from .patterns import Graph, Pattern, averages, by_vertices, n_tuples, patterns

# In the order of `GraphSums`. A double-centred kernel sums to zero over any graph with a leaf.
_CENTRED_GRAPHS = (
    Graph(1, 1, 1), Graph(1, 2, 2), Graph(1, 3, 3), Graph(2, 2, 0),
    Graph(2, 3, 0), Graph(2, 3, 1), Graph(2, 3, 2), Graph(3, 3, 0),
)  # fmt: skip
# The (a, b) of the sums Σ d(i)ᵃ f(i)ᵇ that third moments need. Σ f is zero.
_VERTEX_POWERS = [(a, b) for a in range(4) for b in range(7 - 2 * a) if (a, b) > (0, 1)]
# A standard deviation under this share of the mean is rounding: the statistic is constant.
_MIN_SPREAD = 1e-6
# Outside this range of skewness a gamma law is no longer a useful or well-conditioned shape.
_SKEWNESS_RANGE = (0.01, 100.0)
# Subsets handled at a time, to bound the memory.
_CHUNK = 2**14


class Moments(NamedTuple):
    """The null mean, standard deviation and skewness of each subset statistic."""

    mean: FloatArray
    sd: FloatArray
    skewness: FloatArray

    @classmethod
    def from_raw(cls, first: FloatArray, second: FloatArray, third: FloatArray) -> Moments:
        """Convert the first three moments about zero, of statistics that are scaled to about 1."""
        variance = np.maximum(second - first**2, _MIN_SPREAD**2 * np.maximum(first**2, 1.0))
        skewness = (third - 3 * first * second + 2 * first**3) / variance**1.5
        return cls(first, np.sqrt(variance), skewness)

    @classmethod
    def from_cumulants(cls, first: FloatArray, second: FloatArray, third: FloatArray) -> Moments:
        """Convert cumulants; a variance that is not positive gives a constant."""
        sd = np.sqrt(np.maximum(second, 0.0))
        unit = np.where(sd > 0, sd, np.inf)
        return cls(first, sd, third / unit / unit / unit)

    def cumulants(self, unit: FloatArray) -> FloatArray:
        """Return the first three cumulants of the statistics over ``unit``, as rows."""
        return np.array(
            [self.mean / unit, (self.sd / unit) ** 2, self.skewness * (self.sd / unit) ** 3]
        )

    def times(self, factor: FloatArray) -> Moments:
        """Return the moments of the statistics times ``factor``."""
        return Moments(self.mean * factor, self.sd * factor, self.skewness)


def gamma_shape(skewness: FloatArray) -> FloatArray:
    """Return the shape of the gamma law that has this skewness, or the nearest usable one."""
    return np.asarray(4 / np.clip(skewness, *_SKEWNESS_RANGE) ** 2)


def subset_scales(margins: Sequence[Invariants], subsets: Subsets) -> FloatArray:
    """Return the limit of each E B_A: the product of its margins' mean D_j(i, i)."""
    return subsets.products(np.array([margin.scale for margin in margins]))


def subset_moments(margins: Sequence[Invariants], subsets: Subsets) -> Moments:
    """Return the moments of every B_A. The margins of one subset must have one number of rows."""
    tables = [(patterns(power), _averages(tuple(margins), power)) for power in (1, 2, 3)]
    moments = _product_moments(tables, subsets, np.array([margin.n for margin in margins]))
    return moments.times(subset_scales(margins, subsets))


def computed_moments(wanted: WantedStatistics, truncated: Truncated | None = None) -> Moments:
    """Return the moments of the subset statistics as they are computed: exact, or truncated.

    A term λ Z² of the expansion adds 2λ² to the variance and 8λ³ to the third cumulant, in the
    limit. Those of the terms that were left out are subtracted. The mean stays, because a truncated
    statistic keeps the whole diagonal.
    """
    margins = [kernel.invariants for kernel in wanted.design.kernels]
    moments = subset_moments(margins, wanted.subsets)
    if truncated is None:
        return moments
    subsets, terms = truncated.expansion.subsets, truncated.expansion.terms
    unit = subset_scales(margins, subsets)
    cumulants, cut = moments.cumulants(unit), np.s_[truncated.n_exact :]
    traces = {2: [m.energy for m in margins], 3: [m.sums.triangle / m.n**3 for m in margins]}
    for power, factor in ((2, 2), (3, 8)):
        kept = terms.power_sums(power, np.array([m.scale for m in margins]))
        share = np.minimum(kept / subsets.products(np.array(traces[power])), 1)
        # Where the diagonal dominates the cumulant, the terms off it hardly count.
        off_diagonal = np.minimum(factor * kept / share, np.abs(cumulants[power - 1]))
        cumulants[power - 1, cut] -= (off_diagonal * (1 - share))[cut]
    return Moments.from_cumulants(*cumulants).times(unit)


def leading_moments(margins: Sequence[Expanded], subsets: Subsets) -> Moments:
    """Return the exact moments of the terms of each B_A that a hybrid replicate computes.

    There each D is replaced, off its diagonal, by the first term f(i) f(l) of its expansion.
    """

    @functools.cache
    def power_sums(margin: Expanded) -> FloatArray:
        """Return the sums Σ_i d(i)ᵃ f(i)ᵇ of one margin, scaled so that the mean of d is 1."""
        d = margin.diagonal.table[0] / margin.trace
        f = margin.features.table[0] / margin.trace**0.5
        counts = margin.features.shares * len(margin.features.bins)
        return np.array([(counts * d**a * f**b).sum() for a, b in _VERTEX_POWERS])

    sums = dict(zip(_VERTEX_POWERS, np.transpose([power_sums(m) for m in margins]), strict=True))
    rows = np.array([1.0 * len(margin.features.bins) for margin in margins])
    kinds = (patterns(power, by_vertices) for power in (1, 2, 3))
    tables = [(kind, averages(kind, sums, rows)) for kind in kinds]
    moments = _product_moments(tables, subsets, rows.astype(np.int64))
    return moments.times(subsets.products(np.array([margin.trace for margin in margins])))


def _product_moments(
    tables: Sequence[tuple[Sequence[Pattern], FloatArray]], subsets: Subsets, n: IntArray
) -> Moments:
    """Apply the formula of `patterns` to every subset, for the first three powers.

    ``tables`` has, for each power, its patterns and each margin's S / (n)_b. ``n`` is each margin's
    number of rows.
    """
    sizes, which = np.unique(n, return_inverse=True)
    raw = []
    for power, (kinds, table) in enumerate(tables, start=1):
        counts = n_tuples(kinds, sizes.astype(np.float64))
        counts /= np.maximum(1.0 * sizes[:, None], 1) ** power
        pieces = []
        for members in subsets.by_size:
            for start in range(0, len(members), _CHUNK):
                first, *others = members[start : start + _CHUNK].T
                product = table[first]
                for margins in others:
                    product *= table[margins]
                weights = counts if len(sizes) == 1 else counts[which[first]]
                pieces.append(np.einsum("...p,...p", product, weights))
        raw.append(np.concatenate(pieces))
    return Moments.from_raw(*raw)


def variance_of_sum(
    margins: Sequence[Invariants],
    subsets: AllSubsets,
    n: int,
    by_size: FloatArray,
    by_margin: FloatArray,
) -> float:
    """Return the variance of Σ_A by_size[|A|] Π_{j∈A} by_margin[j] B_A, covariances included.

    A margin is in A, in A′, in both or in neither, so the sum over all pairs of subsets is a
    product of one polynomial for each margin, in two variables that count |A| and |A′|.
    """
    top = len(by_size)
    factors = by_margin * np.array([margin.scale for margin in margins])
    firsts, seconds = patterns(1), patterns(2)
    single = _averages(tuple(margins), 1) * factors[:, None]
    both = _averages(tuple(margins), 2) * factors[:, None] ** 2
    column = {pattern.is_loop[0]: k for k, pattern in enumerate(firsts)}
    left, right = (single[:, [column[p.is_loop[k]] for p in seconds]] for k in (0, 1))
    means, products = np.zeros((top, len(firsts))), np.zeros((top, top, len(seconds)))
    means[0] = products[0, 0] = 1.0
    for j in range(subsets.d):
        optional = j >= subsets.n_common
        old_means, old = means, products
        means, products = optional * old_means, optional * old
        means[1:] += old_means[:-1] * single[j]
        products[1:, 1:] += old[:-1, :-1] * both[j]
        products[1:] += optional * old[:-1] * left[j]
        products[:, 1:] += optional * old[:, :-1] * right[j]
    mean = by_size @ means @ n_tuples(firsts, np.array([1.0 * n]))[0] / n
    counts = n_tuples(seconds, np.array([1.0 * n]))[0] / n**2
    variance = np.einsum("k,l,klp,p", by_size, by_size, products, counts) - mean**2
    return float(max(variance, (_MIN_SPREAD * mean) ** 2))


@functools.lru_cache(maxsize=3)
def _averages(margins: tuple[Invariants, ...], power: int) -> FloatArray:
    """Return the `averages` of each margin's centred kernel, for the patterns of this power."""
    table = np.array([margin.sums for margin in margins]).reshape(-1, len(GraphSums._fields))
    sums = dict(zip(_CENTRED_GRAPHS, table.T, strict=True))
    n = np.array([1.0 * m.n for m in margins])
    return averages(patterns(power), sums, n)
