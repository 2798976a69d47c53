"""Exact permutation moments of Σ_i Σ_l Π_j M_j(i, l), when each M_j is permuted on its own.

The r-th power is a sum over 2r indices. Split it by which indices are equal: a *pattern*, with b
distinct ones. The margins are independent, so

    E (Σ Σ Π_j M_j)^r = Σ_patterns (n)_b Π_j S_j / (n)_b,

with (n)_b the falling factorial and S_j the sum of M_j's r factors over distinct indices. Möbius
inversion gives S_j from unrestricted sums, and such a sum factors over the connected parts of
the graph whose vertices are the indices and whose edges are the factors.
"""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple


class Graph(NamedTuple):
    """These four counts tell apart the connected graphs that matter here."""

    vertices: int
    edges: int
    loops: int
    leaves: int = 0


class Pattern(NamedTuple):
    """``multiplicity`` patterns that have the same S."""

    multiplicity: int
    n_indices: int
    is_loop: tuple[bool, ...]  # for each factor, whether it lies on the diagonal
    terms: tuple[tuple[tuple[Graph, ...], int], ...]  # S, as products of graphs with coefficients

    def average(self, sums: Mapping[Graph, Any], n: int) -> Any:
        """Return S / (n)_b. Graphs missing from ``sums`` are zero."""
        total = sum(
            coefficient * math.prod(sums[graph] for graph in graphs)
            for graphs, coefficient in self.terms
            if all(graph in sums for graph in graphs)
        )
        size = math.perm(n, self.n_indices)
        return total / (float(size) if hasattr(total, "dtype") else size)

    def n_tuples(self, n: int) -> int:
        """Return how many tuples of indices follow these patterns."""
        return self.multiplicity * math.perm(n, self.n_indices)


def patterns(power: int, n: int) -> list[Pattern]:
    """List the patterns of the given power that can occur with n rows."""
    return [pattern for pattern in _patterns(power) if pattern.n_indices <= n]


@functools.cache
def _patterns(power: int) -> tuple[Pattern, ...]:
    found: Counter[tuple[Any, ...]] = Counter()
    for labels in _partitions(2 * power):
        size = max(labels) + 1
        terms: Counter[tuple[Graph, ...]] = Counter()
        for merged in _partitions(size):
            terms[_graphs(tuple(merged[label] for label in labels))] += _mobius(merged)
        is_loop = tuple(labels[2 * k] == labels[2 * k + 1] for k in range(power))
        # Covariances need to know which of two factors is the loop; third moments do not.
        key = is_loop if power < 3 else tuple(sorted(is_loop))
        found[size, key, tuple(sorted(terms.items()))] += 1
    return tuple(Pattern(multiplicity, *key) for key, multiplicity in found.items())


@functools.cache
def _partitions(size: int) -> list[tuple[int, ...]]:
    """List the partitions of ``size`` items, as block numbers in order of first use."""
    if size == 1:
        return [(0,)]
    return [(*rest, block) for rest in _partitions(size - 1) for block in range(max(rest) + 2)]


@functools.cache
def _mobius(partition: tuple[int, ...]) -> int:
    sizes = Counter(partition).values()
    return math.prod((-1 if size % 2 == 0 else 1) * math.factorial(size - 1) for size in sizes)


@functools.cache
def _graphs(labels: tuple[int, ...]) -> tuple[Graph, ...]:
    """Return the connected parts of the graph with edges labels[0:2], labels[2:4], ..."""
    edges = list(zip(labels[::2], labels[1::2], strict=True))
    parts: list[set[int]] = []
    for edge in edges:
        touched = [part for part in parts if part.intersection(edge)]
        parts = [part for part in parts if part not in touched] + [set(edge).union(*touched)]
    graphs = (
        Graph(
            len(part),
            sum(i in part for i, _ in edges),
            sum(i == k and i in part for i, k in edges),
            sum(labels.count(vertex) == 1 for vertex in part),
        )
        for part in parts
    )
    return tuple(sorted(graphs))
