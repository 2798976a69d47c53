"""What a null distribution needs to know about a kernel: a few sums, and its eigenvalues.

Permuting a margin's rows changes none of these. The exact moments of every B_A follow from the sums
of its margins, and its limit law from their eigenvalues. The leading eigenvalues come from the
kernel's projection on a few vectors, instead of its n × n entries.

The sums take linear time for one column, or for a kernel of a few features. A group of columns has
no such shortcut, and takes two passes over its entries. The first gives the row means K. The second
centres J by them, and adds up what the moments need. Equal rows are visited once, so the time goes
as the square of the number of distinct rows.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from .._core.ranks import Margin
from .._linalg import dot, eigenpairs, mix, product
from .._parallel.runner import Runner, checkpoint
from .._types import FloatArray, IntArray
from .features import Features

# Eigenvalues below this share of the largest are rounding error.
_RANK_TOLERANCE = 1e-12
# If this share of Σ λ² lies beyond the compressed kernel, as with many nominal levels, it counts.
_FLAT_SPECTRUM = 0.02
_Output = TypeVar("_Output")

# A tile of J stays in cache, and a task takes a few tenths of a second.
_TILE_ROWS, _TILE_COLUMNS, _TASK_ENTRIES = 32, 2048, 2**25
# The approximation of J starts from this many columns, which gives its first eigenvalue to 0.1%.
_LANDMARKS = 24


class Compressed(NamedTuple):
    """The ``matrix`` of J / n in a basis of a few orthonormal vectors (Rayleigh–Ritz).

    The basis spans the constant vector, whose coordinates at unit length are ``constant``. Centring
    J is a projection away from that vector, so it can be done in the small matrix.
    """

    matrix: FloatArray
    constant: FloatArray

    def centred(self) -> FloatArray:
        """Return the matrix of D / n in the same basis."""
        unit = self.constant
        half = self.matrix - unit[:, None] * (unit @ self.matrix)
        return np.asarray(half - (half @ unit)[:, None] * unit)


def inverse_root(gram: FloatArray) -> FloatArray:
    """Return W with W gram Wᵀ = I, less the directions in which ``gram`` vanishes."""
    values, vectors = eigenpairs(gram)
    kept = values > _RANK_TOLERANCE * values[-1]
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T)


class GraphSums(NamedTuple):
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
class Invariants:
    """What no permutation of a margin's rows changes. ``sums`` are those of D / ``scale``."""

    n: int
    scale: float  # the mean of d_i
    sums: GraphSums
    grand_mean: float  # L
    mean_squares: float  # Σ (K_i − L)²
    mean_diagonal: float  # Σ (K_i − L) d_i
    compressed: Compressed

    @classmethod
    def of(
        cls, row_means: FloatArray, diagonal: FloatArray, edges: FloatArray, compressed: Compressed
    ) -> Invariants:
        """Gather them from the row means K, the diagonal d_i, and the four sums over two indices.

        ``edges`` are, in this order, Σ D(i, l)², Σ D(i, l)³, Σ d_i D(i, l)² and Σ d_i D(i, l) d_l.
        """
        n = len(diagonal)
        scale, grand_mean = float(diagonal.sum()) / n, float(row_means.sum()) / n
        d, deviations = diagonal / scale, row_means - grand_mean
        squares, edges = d * d, edges / scale / scale / [1, scale, scale, scale]
        triangle = _trace_of_cube(compressed.centred() * (n / scale), n, edges[0])
        sums = (d.sum(), squares.sum(), dot(squares, d), *edges, triangle)
        spreads = dot(deviations, deviations), dot(deviations, diagonal)
        return cls(n, scale, GraphSums(*map(float, sums)), grand_mean, *spreads, compressed)

    @classmethod
    def of_matrix(cls, kernel: FloatArray, counts: IntArray) -> Invariants:
        """Compute them from J between a few distinct rows, which occur ``counts`` times."""
        shares = counts / counts.sum()
        row_means, roots = kernel @ shares, np.sqrt(shares)
        centres = row_means - row_means @ shares / 2
        centred = kernel - centres - centres[:, None]
        squares, mass = centred * centred, counts * centred.diagonal()
        edges = counts @ squares @ counts, counts @ (squares * centred) @ counts
        return cls.of(
            row_means.repeat(counts),
            centred.diagonal().repeat(counts),
            np.array([*edges, mass @ squares @ counts, mass @ centred @ mass]),
            Compressed(kernel * roots * roots[:, None], roots),
        )

    @cached_property
    def eigenvalues(self) -> FloatArray:
        """The leading eigenvalues of D / (n scale), largest first; all of them add up to 1."""
        values = np.linalg.eigvalsh(self.compressed.centred())[::-1] / self.scale
        return np.asarray(np.maximum(values, 0.0))

    @property
    def energy(self) -> float:
        """The sum of the squared `eigenvalues`: 0.4 if untied, 1 if binary.

        In the limit, the variance of B_A over its squared mean is twice the product of these.
        """
        return self.sums.double_edge / self.n**2

    @property
    def peakedness(self) -> float:
        """Mean d_i² over (mean d_i)²: 1.2 if untied, about 1/p for a rare value of share p.

        It says how unevenly the rows contribute. About n over the product of these rows carry B_A,
        so a large value makes the limit law slow to hold.
        """
        return self.sums.two_loops / self.n


def _trace_of_cube(small: FloatArray, trace: float, trace_of_square: float) -> float:
    """Approximate tr D³, for the skewness, from a small matrix with D's leading eigenvalues.

    The exact trace would take n³ operations. The eigenvalues that ``small`` lacks are taken to be
    equal, with the sum and the sum of squares that ``trace`` and ``trace_of_square`` leave them.
    """
    cubes, rest = (product(small, small) * small).sum(), trace - np.trace(small)
    rest_squares = trace_of_square - (small * small).sum()
    if rest_squares < _FLAT_SPECTRUM * trace_of_square:
        return float(cubes)
    return float(cubes + rest_squares**2 / max(rest, rest_squares**0.5))


def centres_of(row_means: FloatArray, out: FloatArray | None = None) -> FloatArray:
    """Return c = K − L/2 from the row means K, so that D(i, l) = J(i, l) − c_i − c_l."""
    return np.asarray(np.subtract(row_means, row_means.mean(axis=-1, keepdims=True) / 2, out=out))


def finite_edges(features: Features, d: FloatArray) -> FloatArray:
    """Return the four sums over two indices, in linear time, for a kernel of a few features.

    The kernel is Σ f(i) f(l) off its diagonal and d on it, with a value of ``d`` for each bin. Each
    sum factors into sums over one index, and is then corrected for the diagonal.
    """
    f, counts = features.table, features.shares * len(features.bins)
    gram, norms = product(f * counts, f.T), (f * f).sum(axis=0)
    cubes = sum((product(f * (counts * row), f.T) ** 2).sum() for row in f)
    squares, mass = d * d - norms * norms, counts * d
    double_edge = (gram**2).sum() + dot(counts, squares)
    triple_edge = cubes + dot(counts, d**3 - norms**3)
    looped = (product(f * mass, f.T) * gram).sum() + dot(mass, squares)
    dumbbell = (np.einsum("kb,b", f, mass) ** 2).sum() + dot(mass * d, d - norms)
    return np.array([double_edge, triple_edge, looped, dumbbell])


def ordered_edges(
    low: FloatArray, high: FloatArray, d: FloatArray, counts: FloatArray
) -> FloatArray:
    """Return the four sums over two indices, in linear time, for one ordered column's kernel.

    If value l is below value i, then D(i, l) = low_l + high_i. By the binomial theorem, the sum of
    a power of that over l < i is made of cumulative sums. The indices run over the distinct values,
    each of which fills ``counts`` rows and has the diagonal entry ``d``.
    """

    def below(left: FloatArray, power: int) -> FloatArray:
        """Return Σ left_l D(i, l)^power over the smaller values l, by Horner's rule in high_i."""
        total, term = np.zeros(len(left) - 1), left[:-1].copy()
        for k in range(power + 1):
            total *= high[1:]
            total += math.comb(power, k) * np.cumsum(term)
            term *= low[:-1]
        return total

    mass = counts * d
    squares, tied = below(counts, 2), mass * mass
    tied_cubes = dot(tied, d)
    double_edge = 2 * dot(counts[1:], squares) + tied.sum()
    triple_edge = 2 * dot(counts[1:], below(counts, 3)) + tied_cubes
    looped = dot(mass[1:], squares) + dot(counts[1:], below(mass, 2)) + tied_cubes
    dumbbell = 2 * dot(mass[1:], below(mass, 1)) + tied_cubes
    return np.array([double_edge, triple_edge, looped, dumbbell])


class EntrySums(NamedTuple):
    """The two passes over all the entries of a margin's kernel."""

    entries: Callable[[IntArray, IntArray], FloatArray]  # J between rows, which broadcast
    margin: Margin

    def row_means(self, runner: Runner) -> FloatArray:
        """Return K, the row means of J, by adding up its entries."""
        sums = np.concatenate(self._in_tasks(self._row_sums, runner))
        return np.repeat(sums / self.margin.n, self.margin.run_lengths)

    def edges(
        self, centres: FloatArray, diagonal: FloatArray, runner: Runner
    ) -> tuple[FloatArray, Features]:
        """Return the four `GraphSums` of D over two indices, and features that approximate J.

        The features are a factor of J V (Vᵀ J V)⁻¹ Vᵀ J, where V holds the constant and a few
        columns of J. That is Nyström's approximation after one step of the power method, which the
        pass over the entries gives at little cost.
        """
        entries, margin = self
        starts, shares = margin.starts, margin.run_lengths / margin.n
        probes = entries(margin.landmarks(_LANDMARKS)[:, None], starts)
        probes /= np.maximum(np.abs(probes).max(axis=1, keepdims=True), np.finfo(float).tiny)
        probes = np.concatenate([np.ones((1, len(starts))), probes])
        probes = mix(inverse_root(product(probes * shares, probes.T)), probes) * shares
        task = functools.partial(self._edges, centres[starts], diagonal[starts], probes)
        edges, images = zip(*self._in_tasks(task, runner), strict=True)
        image = np.concatenate(images, axis=1)
        factor = mix(inverse_root(product(probes, image.T)), image)
        features = Features.on_runs(factor, starts, margin.n, np.ones(len(factor)))
        return np.sum(edges, axis=0), features

    def _in_tasks(self, task: Callable[[range], _Output], runner: Runner) -> list[_Output]:
        """Apply ``task`` to runs of the distinct rows, on the workers if there are several runs."""
        rows = range(self.margin.n_distinct)
        step = _TILE_ROWS * max(_TASK_ENTRIES // (_TILE_ROWS * len(rows)), 1)
        pieces = [rows[start : start + step] for start in rows[::step]]
        return list((runner if len(pieces) > 1 else Runner()).map(task, pieces, "Groups"))

    def _tiles(self, rows: range) -> Iterator[tuple[slice, slice, FloatArray]]:
        """Yield J between some distinct rows and all of them, in tiles, each with its place."""
        starts = self.margin.starts
        for top in rows[::_TILE_ROWS]:
            checkpoint()
            down = slice(top, min(top + _TILE_ROWS, rows.stop))
            for left in range(0, len(starts), _TILE_COLUMNS):
                across = slice(left, left + _TILE_COLUMNS)
                yield down, across, self.entries(starts[down, None], starts[across])

    def _row_sums(self, rows: range) -> FloatArray:
        """Return Σ_l J(i, l) for some distinct rows i, counting each l as often as it occurs."""
        sums, counts = np.zeros(self.margin.n_distinct), 1.0 * self.margin.run_lengths
        for down, across, tile in self._tiles(rows):
            sums[down] += np.einsum("il,l", tile, counts[across])
        return sums[rows.start : rows.stop]

    def _edges(
        self, centres: FloatArray, diagonal: FloatArray, probes: FloatArray, rows: range
    ) -> tuple[FloatArray, FloatArray]:
        """Return what some distinct rows i add to the four sums, and their rows of J V.

        ``centres`` are K − L/2, ``diagonal`` is D(i, i), and ``probes`` is Vᵀ.
        """
        counts, images = 1.0 * self.margin.run_lengths, np.zeros(probes.shape)
        mass, edges = counts * diagonal, np.zeros(4)
        for down, across, tile in self._tiles(rows):
            images[:, down] += product(probes[:, across], tile.T)
            tile -= centres[across]
            tile -= centres[down, None]
            squares = tile * counts[across]
            squares *= tile
            by_row, cubes = squares.sum(axis=1), np.einsum("il,il->i", squares, tile)
            linked = np.einsum("il,l", tile, mass[across])
            edges[:2] += np.array([by_row, cubes]) @ counts[down]
            edges[2:] += np.array([by_row, linked]) @ mass[down]
        return edges, images[:, rows.start : rows.stop]
