"""Functions on the unit cube that can be expanded in sines: the drifts, and the derivative Ċ.

The limit laws need two things of such a function f: the integral of its square, and its
coefficients on products of √2 sin(π ω u). A Brownian bridge has whole frequencies ω, and a
Brownian motion has ω = 1/2, 3/2, ... The score kernels and the optimal test need the same two
things of its *slope*, the derivative in every coordinate at once, which for Ċ is ċ, the
derivative of the density in θ at 0.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TypeAlias

import numpy as np
from numpy.polynomial import legendre

from .._types import FloatArray, IntArray

# The highest frequency that the laws ask for.
MAX_FREQUENCY = 512
# Gauss-Legendre panels of 16 nodes integrate two periods of a sine to rounding.
_PANELS, _PANEL_NODES = MAX_FREQUENCY // 4, 16
# Drifts have logarithmic singularities at 0 and 1, so the end panels shrink fourfold this often.
_END_REFINEMENTS = 16
# Grid points an axis for a function known only by its values, by dimension: at most two million.
GRID_SIZES = {2: 160, 3: 64, 4: 32, 5: 18}
# A score's derivative is a central difference over this share of the way to the nearer end, which
# balances rounding and curvature near 1e-10.
_DIFFERENCE_STEP = 1e-5
# Coordinates times weights in one batch of points, which bounds the memory.
_BATCH_VALUES = 2**22

# Maps points of shape (n,) to the values there of some functions of one variable: (n, functions).
Profiles: TypeAlias = Callable[[FloatArray], FloatArray]
# Maps points to the values there of one function.
Score: TypeAlias = Callable[[FloatArray], FloatArray]
# The two forms of a function on the cube, which have the same methods.
Surface: TypeAlias = "ProductMixture | Tabulated"


@dataclass(frozen=True)
class ProductMixture:
    """A `Surface` that sums weight * h(u_j) in A * u_j outside A, over profiles h and subsets A.

    ``weights[k]`` holds each profile's weight in the subsets of size k, from 0 to the dimension.
    """

    profiles: Profiles
    weights: FloatArray

    def __call__(self, u: FloatArray) -> FloatArray:
        """Evaluate at the rows of ``u``."""
        batches = np.array_split(u, 1 + u.size * self.weights.size // _BATCH_VALUES)
        return np.concatenate(
            [self._combine([self.profiles(x) for x in rows.T], list(rows.T)) for rows in batches]
        )

    def squared_norm(self) -> float:
        """Return the integral of its square."""
        gram = _gram_matrix(self.profiles)
        both, first, second, neither = gram[1:, 1:], gram[1:, :1], gram[:1, 1:], gram[0, 0]
        size = len(self.weights)
        if not self.weights[:-1].any():
            return float(self.weights[-1] @ both ** (size - 1) @ self.weights[-1])
        # sums[k, l] runs over the pairs of subsets, of sizes k and l, of the coordinates so far.
        sums = np.ones((1, 1, *both.shape))
        for known in range(1, size):
            sums, old = np.zeros((known + 1, known + 1, *both.shape)), sums
            sums[:-1, :-1] += old * neither
            sums[1:, :-1] += old * first
            sums[:-1, 1:] += old * second
            sums[1:, 1:] += old * both
        return float(np.einsum("ks,klst,lt->", self.weights, sums, self.weights))

    def sine_coefficients(self, indices: IntArray, offset: float = 0.0) -> FloatArray:
        """Return a coefficient for each row of frequencies ``indices - offset``, as in (4.4)."""
        table = _profile_transforms(self.profiles, offset)
        rows = indices.T - 1
        return self._combine([table[j, 1:] for j in rows], [table[j, 0] for j in rows])

    def squared_slope_norm(self) -> float:
        """Return the integral of the square of a drift's slope."""
        slopes = _slopes(self.profiles)
        gram = (slopes.T * _quadrature()[1]) @ slopes
        return float(self.weights[-1] @ gram ** (len(self.weights) - 1) @ self.weights[-1])

    def slope_coefficient(self, score: Score) -> float:
        """Return the integral of a drift's slope times the product of the score(u_j)."""
        nodes, weights = _quadrature()
        integrals = weights * score(nodes) @ _slopes(self.profiles)  # ∫ h′(u) score(u) du
        return float(self.weights[-1] @ integrals ** (len(self.weights) - 1))

    def _combine(self, inside: list[FloatArray], outside: list[FloatArray]) -> FloatArray:
        """Sum over the subsets, given each coordinate's factor inside and outside a subset."""
        if not self.weights[:-1].any():
            return np.asarray(np.prod(inside, axis=0) @ self.weights[-1])
        sums = np.zeros((len(self.weights), *inside[0].shape))  # by size of subset
        sums[0] = 1
        for factor, other in zip(inside, outside, strict=True):
            grown = sums[:-1] * factor
            sums *= other[:, None]
            sums[1:] += grown
        return np.asarray(np.einsum("knt,kt->n", sums, self.weights))


@dataclass(frozen=True)
class Tabulated:
    """A `Surface` that interpolates values on the grid that has `grid_axis` on every axis."""

    values: FloatArray

    def squared_norm(self) -> float:
        gram = _gram_matrix(_cardinal_functions(len(self.values)))[1:, 1:]
        return float(np.vdot(self._on_each_axis(gram), self.values))

    def sine_coefficients(self, indices: IntArray, offset: float = 0.0) -> FloatArray:
        table = _profile_transforms(_cardinal_functions(len(self.values)), offset)
        return _contract(self.values, table[:, 1:], indices - 1)

    def squared_slope_norm(self) -> float:
        gram = _grid_slope_gram_matrix(len(self.values))
        return float(np.vdot(self._on_each_axis(gram), self.values))

    def slope_coefficient(self, score: Score) -> float:
        # By parts, and by the grid's own Gauss rule: the interpolant's slope is poor at the ends.
        axis = grid_axis(len(self.values))
        step = _DIFFERENCE_STEP * np.minimum(axis, 1 - axis)
        below, above = axis - step, axis + step
        derivative = (score(above) - score(below)) / (above - below)
        weights = legendre.leggauss(axis.size)[1] * _grid_stretch(axis)
        return float(self._on_each_axis(-weights * derivative))

    def _on_each_axis(self, operator: FloatArray) -> FloatArray:
        """Apply one matrix, or one vector, along every axis of the grid's values."""
        image = self.values
        for _ in range(image.ndim):
            image = np.tensordot(image, operator, (0, 0))
        return image


def grid_axis(size: int) -> FloatArray:
    """Return the nodes for `Tabulated`: Legendre's, drawn towards the singular ends."""
    return np.asarray(np.cos(np.pi / 4 * (1 - legendre.leggauss(size)[0])) ** 2)


def _grid_stretch(axis: FloatArray) -> FloatArray:
    """Return the derivative of `grid_axis` in Legendre's variable."""
    return np.asarray(np.pi / 2 * np.sqrt(axis * (1 - axis)))


@cache
def _grid_slope_gram_matrix(size: int) -> FloatArray:
    """Return the integrals of the products of slopes, for functions that are 0 at both ends."""
    nodes, weights = legendre.leggauss(size)
    slopes = _differentiation_matrix(np.concatenate([[-1], nodes, [1]]))[1:-1, 1:-1]
    return np.asarray((slopes.T * (weights / _grid_stretch(grid_axis(size)))) @ slopes)


def _differentiation_matrix(nodes: FloatArray) -> FloatArray:
    """Return the map from a polynomial's values at the nodes to those of its derivative."""
    slopes = legendre.legval(nodes, legendre.legder(np.eye(nodes.size))).T
    return np.asarray(slopes @ np.linalg.inv(legendre.legvander(nodes, nodes.size - 1)))


@cache
def _cardinal_functions(size: int) -> Profiles:
    """Return the functions that are 1 at one node of `grid_axis` and 0 at the others."""
    inverse = np.linalg.inv(legendre.legvander(legendre.leggauss(size)[0], size - 1))
    return lambda u: legendre.legvander(1 - 4 / np.pi * np.arccos(np.sqrt(u)), size - 1) @ inverse


def _contract(values: FloatArray, table: FloatArray, rows: IntArray) -> FloatArray:
    """Multiply each axis of ``values`` by a row of ``table``; equal first rows share the work."""
    if values.ndim == 2:
        return np.asarray((table[rows[:, 0]] @ values * table[rows[:, 1]]).sum(axis=1))
    result = np.empty(len(rows))
    for first in np.unique(rows[:, 0]):
        chosen = rows[:, 0] == first
        result[chosen] = _contract(np.tensordot(table[first], values, 1), table, rows[chosen, 1:])
    return result


@cache
def _quadrature() -> tuple[FloatArray, FloatArray]:
    """Return Gauss-Legendre nodes and weights on (0, 1), in panels that shrink at the ends."""
    end = 4.0 ** np.arange(-_END_REFINEMENTS, 0) / _PANELS
    edges = np.unique(np.concatenate([end, np.linspace(0, 1, _PANELS + 1), 1 - end]))
    nodes, weights = legendre.leggauss(_PANEL_NODES)
    radii = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + radii * (1 + nodes)).ravel(), (radii * weights).ravel()


def _sampled(profiles: Profiles) -> FloatArray:
    """Return u, then the profiles, as columns of values at the quadrature's nodes."""
    nodes = _quadrature()[0]
    return np.column_stack([nodes, profiles(nodes)])


@lru_cache(maxsize=32)
def _gram_matrix(profiles: Profiles) -> FloatArray:
    """Return the integrals of the products, two at a time, of u and the profiles."""
    values = _sampled(profiles)
    return (values.T * _quadrature()[1]) @ values


@lru_cache(maxsize=32)
def _profile_transforms(profiles: Profiles, offset: float) -> FloatArray:
    """Return the coefficients of u and of the profiles on √2 sin(π ω u), a row a frequency ω."""
    nodes, weights = _quadrature()
    frequencies = np.arange(1, MAX_FREQUENCY + 1) - offset
    sines = np.sin(np.pi * np.outer(frequencies, nodes))
    return np.asarray(sines @ (np.sqrt(2) * weights[:, None] * _sampled(profiles)))


@lru_cache(maxsize=32)
def _slopes(profiles: Profiles) -> FloatArray:
    """Return the profiles' derivatives at the quadrature's nodes, by a polynomial on each panel."""
    nodes, weights = legendre.leggauss(_PANEL_NODES)
    radii = _quadrature()[1][::_PANEL_NODES] / weights[0]
    values = profiles(_quadrature()[0]).reshape(radii.size, _PANEL_NODES, -1)
    slopes = _differentiation_matrix(nodes) @ (values - values[:, :1]) / radii[:, None, None]
    return np.asarray(slopes.reshape(-1, values.shape[-1]))
