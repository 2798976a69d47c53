"""Exact permutation moments of Σ_i Σ_l Π_j M_j(i, l), when each M_j is permuted on its own.

The r-th power is a sum over 2r indices. Split it by which indices are equal: a *pattern*, with b
distinct ones. The margins are independent, so

    E (Σ Σ Π_j M_j)^r = Σ_patterns (n)_b Π_j S_j / (n)_b,

with (n)_b the falling factorial and S_j the sum of M_j's r factors over distinct indices. Möbius
inversion gives S_j from unrestricted sums, and such a sum factors over the connected components
of the graph whose vertices are the indices and whose edges are the factors.

If M_j is f(i) f(l) off its diagonal and d(i) on it, the sum factors over the vertices instead.
"""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._types import FloatArray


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
        components = [vertices for vertices in components if vertices not in touched] + [
            set(edge).union(*touched)
        ]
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
