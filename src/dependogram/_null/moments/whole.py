"""The moments of B: exact under permutation, and in the limit."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ..._kernels.invariants import Invariants
from ..._linalg import mix
from ..._types import FloatArray
from .patterns import Graph, patterns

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
