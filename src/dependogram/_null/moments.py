"""The exact permutation moments of the B_A, of their weighted sums, and of B.

Each is made of sums Σ_i Σ_l Π_j M_j(i, l), in which each M_j is permuted on its own. The r-th power
is a sum over 2r indices. Split it by which indices are equal: a *pattern*, with b distinct ones.
The margins are independent, so

    E (Σ Σ Π_j M_j)^r = Σ_patterns (n)_b Π_j S_j / (n)_b,

with (n)_b the falling factorial and S_j the sum of M_j's r factors over distinct indices. Möbius
inversion gives S_j from unrestricted sums, and such a sum factors over the connected components
of the graph whose vertices are the indices and whose edges are the factors.

If M_j is f(i) f(l) off its diagonal and d(i) on it, the sum factors over the vertices instead.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from .._algorithms.calculator import Truncated, WantedStatistics
from .._algorithms.features.expansion import Expanded
from .._core.subsets import AllSubsets, Subsets
from .._kernels.invariants import GraphSums, Invariants
from .._linalg import mix
from .._types import FloatArray, IntArray


class Graph(NamedTuple):
    """A connected graph that stands for a sum: its vertices are indices, and its edges factors.

    For example Σ_i Σ_l M(i, i) M(i, l)² has two vertices and three edges, of which one is a loop.
    Up to three edges, these four counts tell apart all the graphs that are needed.
    """

    vertices: int
    edges: int
    loops: int
    leaves: int = 0


class Pattern(NamedTuple):
    """A way for the indices of a power to coincide, and the number of ways that have its sum S."""

    multiplicity: int
    n_indices: int
    is_loop: tuple[bool, ...]  # for each factor, whether it lies on the diagonal
    terms: tuple[tuple[tuple[Hashable, ...], int], ...]  # S, as products of sums with coefficients

    def total(self, sums: Mapping[Any, Any]) -> Any:
        """Return S from a margin's unrestricted sums. A sum that is not in ``sums`` is zero."""
        return sum(
            coefficient * math.prod(sums[name] for name in names)
            for names, coefficient in self.terms
            if all(name in sums for name in names)
        )


def averages(kinds: Sequence[Pattern], sums: Mapping[Any, FloatArray], n: FloatArray) -> FloatArray:
    """Return S / (n)_b, the mean product over distinct indices, by margin and pattern.

    It is 0 for a pattern with more distinct indices than the margin has rows.
    """
    sizes = _falling(kinds, n)
    totals = np.column_stack([pattern.total(sums) for pattern in kinds])
    return np.asarray(totals / np.where(sizes > 0, sizes, np.inf))


def n_tuples(kinds: Sequence[Pattern], n: FloatArray) -> FloatArray:
    """Return how many tuples of indices follow each kind of pattern (columns), for each n."""
    return np.asarray(_falling(kinds, n) * [pattern.multiplicity for pattern in kinds])


def _falling(kinds: Sequence[Pattern], n: FloatArray) -> FloatArray:
    """Return (n)_b = n (n − 1) ⋯ (n − b + 1), for each n (rows) and pattern (columns)."""
    counts = np.array([pattern.n_indices for pattern in kinds])
    return np.asarray(np.cumprod(n[:, None] - np.arange(counts.max()), axis=1)[:, counts - 1])


# Names the unrestricted sums that a pattern's indices give, once some of them are merged.
_Naming = Callable[[tuple[int, ...], tuple[int, ...]], tuple[Hashable, ...]]


def _by_graphs(labels: tuple[int, ...], merged: tuple[int, ...]) -> tuple[Graph, ...]:
    """Name the factors of an unrestricted sum by the connected components of its graph.

    ``labels`` gives the index at each end of each factor, and ``merged`` says which of those
    indices are then set equal.
    """
    return _graphs(tuple(merged[label] for label in labels))


def by_vertices(labels: tuple[int, ...], merged: tuple[int, ...]) -> tuple[tuple[int, int], ...]:
    """Name the factors of an unrestricted sum, for a kernel that is f(i) f(l) off its diagonal.

    Each index then gives one factor Σ_i d(i)ᵃ f(i)ᵇ, which is named (a, b).
    """
    powers = [[0, 0] for _ in range(max(merged) + 1)]
    for i, k in zip(labels[::2], labels[1::2], strict=True):
        for vertex in {i, k}:
            powers[merged[vertex]][i != k] += 1
    return tuple(sorted((a, b) for a, b in powers))


@functools.cache
def patterns(power: int, naming: _Naming = _by_graphs) -> tuple[Pattern, ...]:
    """List the ways in which the indices of the r-th power can coincide, for r = ``power``.

    Each gets its sum S over distinct indices as a combination of unrestricted sums, by Möbius
    inversion. Patterns with the same S are listed once.
    """
    counts: Counter[tuple[Any, ...]] = Counter()
    for labels in _partitions(2 * power):
        size = max(labels) + 1
        terms: Counter[tuple[Any, ...]] = Counter()
        for merged in _partitions(size):
            terms[naming(labels, merged)] += _mobius(merged)
        is_loop = tuple(labels[2 * k] == labels[2 * k + 1] for k in range(power))
        # Covariances need to know which of two factors is the loop; third moments do not.
        key = is_loop if power < 3 else tuple(sorted(is_loop))
        counts[size, key, tuple(sorted(terms.items()))] += 1
    return tuple(Pattern(multiplicity, *key) for key, multiplicity in counts.items())


@functools.cache
def _partitions(size: int) -> list[tuple[int, ...]]:
    """List the partitions of ``size`` items, as class numbers in order of first use."""
    if size == 1:
        return [(0,)]
    return [(*rest, last) for rest in _partitions(size - 1) for last in range(max(rest) + 2)]


@functools.cache
def _mobius(partition: tuple[int, ...]) -> int:
    """Return a partition's Möbius coefficient: Π (−1)^(s−1) (s − 1)! over its classes' sizes s."""
    sizes = Counter(partition).values()
    return math.prod((-1 if size % 2 == 0 else 1) * math.factorial(size - 1) for size in sizes)


@functools.cache
def _graphs(labels: tuple[int, ...]) -> tuple[Graph, ...]:
    """Return the connected components of the graph with edges labels[0:2], labels[2:4], ..."""
    edges = list(zip(labels[::2], labels[1::2], strict=True))
    components: list[set[int]] = []
    for edge in edges:
        touched = [vertices for vertices in components if vertices.intersection(edge)]
        components = [vertices for vertices in components if vertices not in touched]
        components.append(set(edge).union(*touched))
    graphs = (
        Graph(
            len(vertices),
            sum(i in vertices for i, _ in edges),
            sum(i == k and i in vertices for i, k in edges),
            sum(labels.count(vertex) == 1 for vertex in vertices),
        )
        for vertices in components
    )
    return tuple(sorted(graphs))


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
        sd = self.sd / unit
        return np.array([self.mean / unit, sd**2, self.skewness * sd**3])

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


# The graphs of the sums that `whole_moments` calls t, a, b and c.
_MIXED = (Graph(1, 1, 1), Graph(2, 1, 0, 2), Graph(2, 2, 1, 1), Graph(3, 2, 0, 2))


def whole_moments(margins: Sequence[Invariants]) -> tuple[float, float]:
    """Return the exact permutation mean and variance of B = X − 2Y + n Π L.

    Here X = (1/n) Σ_i Σ_l Π J(i, l) and Y = Σ_i Π K(i). Terms of order n² cancel in the variance,
    so the arithmetic is done in fractions.
    """
    n = margins[0].n
    sums = [_uncentred_sums(margin) for margin in margins]
    x, xx = (
        sum(
            pattern.multiplicity * size * math.prod(pattern.total(s) / size for s in sums)
            for pattern in patterns(power)
            if (size := math.perm(n, pattern.n_indices))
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


def diagonal_spread(margins: Sequence[Invariants]) -> float:
    """Return the variance of Π_j J_j(i, i), over the mean square of Π_j J_j(i, l).

    Divided by 2n, it is about the variance of B's terms i = l relative to that of all the others.
    """
    means, squares, off_diagonal = [], [], []
    for margin in margins:
        sums = _uncentred_sums(margin)
        means.append(sums[Graph(1, 1, 1)] / margin.n)
        squares.append(sums[Graph(1, 2, 2)] / margin.n)
        off_diagonal.append(sums[Graph(2, 2, 0)] / margin.n**2)
    return float((math.prod(squares) - math.prod(means) ** 2) / math.prod(off_diagonal))


def _uncentred_sums(margin: Invariants) -> dict[Graph, Fraction]:
    """Return the sums of J that B's moments need, from J(i, l) = D(i, l) + K_i + K_l − L."""
    n, scale, level = margin.n, Fraction(margin.scale), Fraction(margin.grand_mean)
    sums, trace = margin.sums, Fraction(margin.sums.loop) * scale
    squares, cross = Fraction(margin.mean_squares), Fraction(margin.mean_diagonal)
    diagonal_by_mean = cross + 2 * squares + level * trace + n * level**2
    mixed = (trace + n * level, n**2 * level, n * diagonal_by_mean, n**2 * (squares + n * level**2))
    return {
        **dict(zip(_MIXED, mixed, strict=True)),
        Graph(1, 2, 2): Fraction(sums.two_loops) * scale**2
        + 4 * (squares + cross)
        + level * (2 * trace + n * level),
        Graph(2, 2, 0): Fraction(sums.double_edge) * scale**2 + 2 * n * squares + (n * level) ** 2,
    }


def cumulants_beyond(margins: Sequence[Invariants], covariance: FloatArray) -> tuple[float, float]:
    """Return the variance and third cumulant that B has, in the limit, beyond some of its terms.

    Those terms are squares of normal variables with this ``covariance``. A truncated or hybrid B
    computes only them.
    """
    square = mix(covariance, covariance)
    second = _limit_trace(margins, 2) - np.trace(square)
    return 2 * max(second, 0.0), 8 * (_limit_trace(margins, 3) - (square * covariance).sum())


def _limit_trace(margins: Sequence[Invariants], power: int) -> float:
    """Return the trace of a power of Λ (Proposition 2.1).

    Λ is the sum, over the subsets of two or more margins, of the tensor product of C_j inside and
    P_j outside: the covariance of a margin's indicators, and the outer product of their means.
    """
    totals = np.zeros((3,) * power)  # by the size of each factor's subset so far: 0, 1, or more
    totals[(0,) * power] = 1.0
    grow = np.array([[0, 1, 0], [0, 0, 1], [0, 0, 1]])
    for margin in margins:
        traces, old, totals = _traces(margin)[power - 2], totals, np.zeros(totals.shape)
        for inside in itertools.product((False, True), repeat=power):
            term = old * traces[sum(inside)]
            for grows in inside:
                term = np.tensordot(term, grow if grows else np.eye(3), (0, 0))
            totals += term
    return float(totals[(2,) * power])


def _traces(margin: Invariants) -> tuple[list[float], list[float]]:
    """Return tr P^(r−k) C^k for k = 0 to r, first for r = 2 and then for r = 3.

    P and C are one margin's operators in `_limit_trace`. P has rank one, so for r ≤ 3 the order of
    the factors does not matter.
    """
    level, mixed, scale = margin.grand_mean, margin.mean_squares / margin.n, margin.scale
    means = margin.compressed.matrix @ margin.compressed.constant
    twice = float(means @ margin.compressed.centred() @ means)
    of_squares = [level**2, mixed, margin.energy * scale**2]
    of_cubes = [level**3, level * mixed, twice, margin.sums.triangle / margin.n**3 * scale**3]
    return of_squares, of_cubes
