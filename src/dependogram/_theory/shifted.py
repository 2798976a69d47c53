"""A limit law as δ varies. Its terms are compressed, and their non-centrality is that at δ = 1."""

from __future__ import annotations

import numpy as np

from .._types import FloatArray
from .gil_pelaez import invert
from .tails import checked, log_complement
from .terms import Terms
from .weighted_chi_square import WeightedChiSquare

# Power is 1 to rounding long before δ² times the largest non-centrality reaches this.
_CERTAIN_SHIFT = 1e40


def law_at(terms: Terms, delta: float = 0.0) -> WeightedChiSquare:
    """Return the law at one δ, whose non-centralities are δ² times those of the ``terms``."""
    noncentrality = terms.noncentrality * _squared(terms, np.array(delta))
    used = (terms.df > 0) | (noncentrality > 0)
    return WeightedChiSquare(terms.weights[used], terms.df[used], noncentrality[used])


def log_cdf(terms: Terms, x: float, deltas: FloatArray) -> FloatArray:
    """Return log P(X <= x) at each δ (Propositions 5.1 to 5.3)."""
    at = checked(invert(*_in_own_units(terms, np.full(deltas.size, x), deltas)))
    return np.where(at.upper, log_complement(at.log_tail), at.log_tail)


def log_curvature(terms: Terms, x: FloatArray) -> FloatArray:
    """Return the log of the derivative of P(X > x) in δ², at δ = 0 (Proposition A.2)."""
    if not terms.noncentrality.any():
        return np.full(x.size, -np.inf)
    null, points = _in_own_units(terms, x, np.zeros(x.size))
    return checked(invert(null, points, null.weights * terms.shifts)).log_density


def _squared(terms: Terms, deltas: FloatArray) -> FloatArray:
    """Return δ², cut where no power changes any more so that it cannot overflow."""
    largest = terms.noncentrality.max()
    bound = _CERTAIN_SHIFT**0.5 / largest**0.5 if largest else 0
    return np.asarray(np.minimum(np.abs(deltas), bound) ** 2)


def _in_own_units(terms: Terms, x: FloatArray, deltas: FloatArray) -> tuple[Terms, FloatArray]:
    """Rescale terms and points as `invert` wants them, with a row of non-centralities a δ."""
    largest, rows = terms.weights[0], np.outer(_squared(terms, deltas), terms.noncentrality)
    return Terms(terms.weights / largest, terms.df, rows), x / (2 * largest)
