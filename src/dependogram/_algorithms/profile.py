"""What the null distribution needs to know about a margin: a few sums, and its spectrum."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._types import FloatArray
from .margins import Margin
from .products import dot, product
from .quadratic import centres_of
from .spectrum import Compressed, compress

# Profiles take some 30 kB each; a loop of tests on like columns reuses them.
_CACHE_SIZE = 256
_cache: dict[bytes, Profile] = {}


class Sums(NamedTuple):
    """Sums of products of a double-centred kernel D, with d_i = D(i, i).

    Each is named for the graph whose vertices are its indices and whose edges are its factors.
    """

    loop: float  # Σ d_i
    two_loops: float  # Σ d_i²
    three_loops: float  # Σ d_i³
    double_edge: float  # Σ D(i, l)²
    triple_edge: float  # Σ D(i, l)³
    looped_double_edge: float  # Σ d_i D(i, l)²
    dumbbell: float  # Σ d_i D(i, l) d_l
    triangle: float  # tr D³


@dataclass(frozen=True, eq=False)
class Profile:
    """A margin's permutation invariants. ``sums`` are those of D / ``scale``."""

    n: int
    scale: float  # the mean of d_i
    sums: Sums
    grand_mean: float  # L
    mean_squares: float  # Σ (K_i − L)²
    mean_diagonal: float  # Σ (K_i − L) d_i
    compressed: Compressed

    @cached_property
    def eigenvalues(self) -> FloatArray:
        """The leading eigenvalues of D / (n scale), largest first; all of them add up to 1."""
        values = np.linalg.eigvalsh(self.compressed.centred())[::-1] / self.scale
        return np.asarray(np.maximum(values, 0.0))

    @property
    def energy(self) -> float:
        """The sum of the squares of all the eigenvalues: 0.4 if untied, 1 if binary."""
        return self.sums.double_edge / self.n**2

    @property
    def peakedness(self) -> float:
        """Mean d² over (mean d)²: 1.2 if untied, about 1/p if binary with a rare value."""
        return self.sums.two_loops / self.n


def profiles_of(margins: tuple[Margin, ...]) -> tuple[Profile, ...]:
    """Return each margin's profile; equal margins get the same object."""
    distinct = {margin: _cached_profile(margin) for margin in dict.fromkeys(margins)}
    return tuple(distinct[margin] for margin in margins)


def _cached_profile(margin: Margin) -> Profile:
    digest = hashlib.sha256(np.ascontiguousarray(margin.ranks).data).digest()
    key = digest + f"{margin.ranks.shape} {margin.multilinear}".encode()
    profile = _cache.get(key)
    if profile is None:
        if len(_cache) >= _CACHE_SIZE:
            _cache.clear()
        profile = _cache[key] = _profile(margin)
    return profile


def _profile(margin: Margin) -> Profile:
    n, centres = margin.n, centres_of(margin.row_means)
    own = margin.heights - margin.drops if margin.multilinear else margin.heights
    diagonal = own.prod(axis=0) - 2 * centres
    scale = float(diagonal.mean())
    diagonal /= scale
    sum_edges = _column_edges if margin.width == 1 else _group_edges
    compressed = compress(margin)
    small = compressed.centred() * (n / scale)
    squares = diagonal * diagonal
    sums = (diagonal.sum(), squares.sum(), dot(squares, diagonal))
    edges = (*sum_edges(margin, centres, diagonal, scale), (product(small, small) * small).sum())
    grand_mean = float(margin.row_means.mean())
    deviations = margin.row_means - grand_mean
    return Profile(
        n,
        scale,
        Sums(*map(float, sums + edges)),
        grand_mean,
        dot(deviations, deviations),
        dot(deviations, diagonal) * scale,
        compressed,
    )


def _column_edges(
    margin: Margin, centres: FloatArray, diagonal: FloatArray, scale: float
) -> tuple[float, ...]:
    """Return the four sums over two indices in O(n): below the diagonal, D = low_l + high_i."""
    starts, middle = margin.starts, margin.n // 2
    # Moving a constant between the two keeps both small on a value that fills most of a column.
    low, high = centres[middle] - centres, margin.heights[0] - centres - centres[middle]
    low /= scale
    high /= scale
    d, counts = diagonal, np.ones(margin.n)
    if len(starts) < margin.n:
        low, high, d = low[starts], high[starts], d[starts]
        counts = np.diff(np.append(starts, margin.n)).astype(np.float64)

    def below(left: FloatArray, power: int) -> FloatArray:
        """Return Σ left_l D(i, l)^power over the smaller values l, by Horner's rule in high_i."""
        total, term, binomial = np.zeros(len(left) - 1), left[:-1].copy(), 1
        for k in range(power + 1):
            total *= high[1:]
            total += binomial * np.cumsum(term)
            term *= low[:-1]
            binomial = binomial * (power - k) // (k + 1)
        return total

    mass = counts * d
    squares, tied = below(counts, 2), mass * mass
    tied_cubes = dot(tied, d)
    return (
        2 * dot(counts[1:], squares) + float(tied.sum()),
        2 * dot(counts[1:], below(counts, 3)) + tied_cubes,
        dot(mass[1:], squares) + dot(counts[1:], below(mass, 2)) + tied_cubes,
        2 * dot(mass[1:], below(mass, 1)) + tied_cubes,
    )


def _group_edges(
    margin: Margin, centres: FloatArray, diagonal: FloatArray, scale: float
) -> tuple[float, ...]:
    """Return the four sums over two indices, strip by strip."""
    totals = np.zeros(4)
    for rows, strip in margin.strips():
        strip -= centres
        strip -= centres[rows, None]
        strip /= scale
        squares = strip * strip
        by_row, d = squares.sum(axis=1), diagonal[rows]
        cubes = dot(squares.ravel(), strip.ravel())
        totals += by_row.sum(), cubes, d @ by_row, np.einsum("i,il,l", d, strip, diagonal)
    return tuple(totals)
