"""The terms of a weighted sum of chi-squares, and a few dozen that stand for infinitely many."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._types import BoolArray, FloatArray, IntArray

# Power is 1 to rounding long before δ² times the largest non-centrality reaches this. A larger δ is
# cut, so that its square cannot overflow.
_CERTAIN_SHIFT = 1e40
# Weights above this share of the largest shape the upper tail, and are kept as they are.
_EXACT_SHARE = 1 / 200
# Smaller ones are cut in bands, each this many times below the last; the last band takes the rest.
_BAND_RATIO, _BANDS = 16.0, 3
# A band is replaced by a Gauss rule of this many nodes, which keeps its first ten cumulants.
_BAND_NODES = 5
# Eigenvalues equal to this many digits are one weight.
_DIGITS = 13
# Lanczos stops at a direction this short: the band had fewer distinct weights than nodes.
_BREAKDOWN = 1e-7
#: With this relative error, a probability has hardly two digits left.
LOWER_TAIL_ERROR = 0.01
# The values of 2 s that are tried, in units of one over the largest weight. The error is nothing
# at the first and gross at the last, and it grows less than tenfold from each to the next.
_TILTS = np.geomspace(0.1, 1e9, 101)
# The third cumulant of a term that stands for many is in doubt by this many times its size. That
# is what a larger basis shows for B, whose other terms move with it.
_DOUBT = 20


class Terms(NamedTuple):
    """The sum of independent weights * chi2(df, noncentrality), as in Proposition 4.1."""

    weights: FloatArray
    df: FloatArray
    noncentrality: FloatArray  # for an inversion, a row of them for each point

    @property
    def shapes(self) -> FloatArray:
        """The shapes of the terms as gamma variables."""
        return self.df / 2

    @property
    def shifts(self) -> FloatArray:
        """The means of the Poisson variables that are added to those shapes."""
        return self.noncentrality / 2

    @classmethod
    def sum(cls, summands: Iterable[Terms]) -> Terms:
        """Return the terms of a sum of independent variables."""
        return cls(*map(np.concatenate, zip(*summands, strict=True)))

    def cumulant(self, order: int) -> float:
        """Return the mean, the variance, and so on."""
        with np.errstate(under="ignore"):
            total = (self.df + order * self.noncentrality) @ self.weights**order
        return float(total) * math.prod(range(2, 2 * order, 2))

    def repeated(self, number: int, factor: float) -> Terms:
        """Return ``factor`` times the sum of ``number`` independent copies."""
        return Terms(factor * self.weights, number * self.df, number * self.noncentrality)

    def at(self, deltas: FloatArray) -> Terms:
        """Multiply the non-centralities by δ², which gives a row of them for each δ of a vector."""
        largest = self.noncentrality.max()
        bound = _CERTAIN_SHIFT**0.5 / largest**0.5 if largest else 0
        squares = np.minimum(np.abs(deltas), bound) ** 2
        return Terms(self.weights, self.df, np.multiply.outer(squares, self.noncentrality))

    def take(self, points: IntArray | BoolArray) -> Terms:
        """Keep the rows of non-centralities of some of the points."""
        return Terms(self.weights, self.df, self.noncentrality[points])

    def relative(self) -> Terms:
        """Merge equal weights, drop zeros, and scale so that the weights fall from 1."""
        used = self.weights > 0
        distinct, position = np.unique(-self.weights[used], return_inverse=True)
        sums = (np.bincount(position, x[used]).astype(float) for x in (self.df, self.noncentrality))
        return Terms(distinct / distinct[0], *sums)

    def compressed(self) -> Terms:
        """Return a few dozen terms, largest first, with the same law to about 1e-13.

        The cumulant function is an integral of a smooth function of the weight, against the mean
        that each weight contributes. Gauss rules for that measure are again chi-square terms.
        """
        top = self.weights.max()
        _, first, position = np.unique(
            -np.log(self.weights / top).round(_DIGITS), return_index=True, return_inverse=True
        )
        weights = self.weights[first]
        df, noncentrality = (np.bincount(position, x) for x in (self.df, self.noncentrality))
        depth = np.log(_EXACT_SHARE * top / weights) / np.log(_BAND_RATIO)
        bands = np.minimum(np.floor(depth), _BANDS - 1)

        pieces = [Terms(weights[depth < 0], df[depth < 0], noncentrality[depth < 0])]
        for band in range(_BANDS):
            inside = bands == band
            nodes, amounts = _gauss_rule(weights[inside], df[inside])
            pieces.append(Terms(nodes, amounts, 0 * nodes))
            nodes, amounts = _gauss_rule(weights[inside], noncentrality[inside])
            pieces.append(Terms(nodes, 0 * nodes, amounts))
        merged = Terms.sum(pieces)
        order = np.argsort(-merged.weights)
        return Terms(*(array[order] for array in merged))


def _gauss_rule(weights: FloatArray, amounts: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return a few weights and amounts with the same sums of amount * weight^r, r = 1, 2, ...

    They are the Gauss rule of that discrete measure, found by Lanczos's recurrence and one small
    eigenvalue problem.
    """
    weights, amounts = weights[amounts > 0], amounts[amounts > 0]
    if weights.size <= _BAND_NODES:
        return weights, amounts
    mean, scaled = weights @ amounts, weights / weights[0]
    basis = np.sqrt(weights * amounts / mean)[None, :]
    while len(basis) < _BAND_NODES:
        direction = scaled * basis[-1]
        for _ in range(2):  # twice is enough to be orthogonal to rounding
            direction -= basis @ direction @ basis
        if (length := np.linalg.norm(direction)) < _BREAKDOWN:
            break
        basis = np.vstack([basis, direction / length])
    values, vectors = np.linalg.eigh(basis * scaled @ basis.T)
    nodes = np.clip(values * weights[0], weights[-1], weights[0])
    return nodes, mean * vectors[0] ** 2 / nodes


def largest_trusted_tilt(merged: Terms, summands: Sequence[Terms]) -> float:
    """Return the largest 2 s at which ``merged`` has the Laplace transform of the whole sum.

    The lower tail at x is governed by the transform E exp(-s X), at the s that tilts the mean to x.
    Merging the small terms changes the tail by the factor by which it changes that transform, which
    grows as x falls.

    ``merged`` is the output of `Terms.compressed`. Each summand lists its largest terms one by
    one, and then one term with the mean and variance of all the others.
    """
    tilts = _TILTS / merged.weights.max()
    listed = sum(_log_transform(terms, tilts) for terms in summands)
    third = sum(terms.df[-1] * (tilts * terms.weights[-1]) ** 3 / 6 for terms in summands)
    errors = np.abs(_log_transform(merged, tilts) - listed) + _DOUBT * third
    return float(tilts[np.argmax(errors > LOWER_TAIL_ERROR)])


def _log_transform(terms: Terms, tilts: FloatArray) -> FloatArray:
    """Return log E exp(-s X) for central terms, at each 2 s in ``tilts``."""
    return np.asarray(-np.log1p(np.outer(tilts, terms.weights)) @ terms.shapes)
