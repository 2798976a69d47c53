"""The terms of a limit law, for every δ at once."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._types import FloatArray
from .inversion import ScaledTerms, invert
from .weighted_chi_square import WeightedChiSquare, checked, log_complement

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
# Power is 1 to rounding long before δ² times the largest non-centrality reaches this.
_CERTAIN_SHIFT = 1e40


class Terms(NamedTuple):
    """The law of the sum of weights * chi2(df, δ² * noncentrality), as in Proposition 4.1."""

    weights: FloatArray
    df: FloatArray
    noncentrality: FloatArray  # at δ = 1

    @classmethod
    def sum(cls, parts: Iterable[Terms]) -> Terms:
        """Return the spectrum of a sum of independent variables."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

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

        parts = [Terms(weights[depth < 0], df[depth < 0], noncentrality[depth < 0])]
        for band in range(_BANDS):
            inside = bands == band
            nodes, amounts = _gauss_rule(weights[inside], df[inside])
            parts.append(Terms(nodes, amounts, 0 * nodes))
            nodes, amounts = _gauss_rule(weights[inside], noncentrality[inside])
            parts.append(Terms(nodes, 0 * nodes, amounts))
        whole = Terms.sum(parts)
        order = np.argsort(-whole.weights)
        return Terms(*(array[order] for array in whole))

    # The methods below are for a compressed spectrum.

    def law(self, delta: float = 0.0) -> WeightedChiSquare:
        """Return the law at one δ."""
        noncentrality = self.noncentrality * self._squared(np.array(delta))
        used = (self.df > 0) | (noncentrality > 0)
        return WeightedChiSquare(self.weights[used], self.df[used], noncentrality[used])

    def log_cdf(self, x: float, deltas: FloatArray) -> FloatArray:
        """Return log P(X <= x) at each δ (Propositions 5.1 to 5.3)."""
        at = checked(invert(*self._in_own_units(np.full(deltas.size, x), deltas)))
        return np.where(at.upper, log_complement(at.log_tail), at.log_tail)

    def log_curvature(self, x: FloatArray) -> FloatArray:
        """Return the log of the derivative of P(X > x) in δ², at δ = 0 (Proposition A.2)."""
        if not self.noncentrality.any():
            return np.full(x.size, -np.inf)
        terms, points = self._in_own_units(x, np.zeros(x.size))
        return checked(invert(terms, points, terms.ratios * self.noncentrality / 2)).log_density

    def _squared(self, deltas: FloatArray) -> FloatArray:
        """Return δ², cut where no power changes any more so that it cannot overflow."""
        largest = self.noncentrality.max()
        bound = _CERTAIN_SHIFT**0.5 / largest**0.5 if largest else 0
        return np.asarray(np.minimum(np.abs(deltas), bound) ** 2)

    def _in_own_units(self, x: FloatArray, deltas: FloatArray) -> tuple[ScaledTerms, FloatArray]:
        shifts = np.outer(self._squared(deltas), self.noncentrality / 2)
        return ScaledTerms(self.weights / self.weights[0], self.df / 2, shifts), x / (
            2 * self.weights[0]
        )


def _gauss_rule(weights: FloatArray, amounts: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return a few weights and amounts with the same sums of amount * weight^r, r = 1, 2, ..."""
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
