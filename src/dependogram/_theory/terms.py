"""The terms of a weighted sum of chi-squares.

Checks of what a user gives to a weighted chi-square.

Random draws from a weighted chi-square.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._input.options import check_finite, check_rng
from .._types import BoolArray, FloatArray, IntArray, Seed
from ..families._base import MAX_DRAWN_VALUES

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
# The inversion cannot overflow if the degrees of freedom and non-centralities stay within these.
_SMALLEST_DF, _LARGEST_DF = 1e-30, 1e50
# A computed eigenvalue is off by up to the matrix's size times 1e-16 of the largest. A negative
# term below this share of the largest weight is such an error, in any matrix that fits in memory.
_ROUNDING_SHARE = 1e-10
# Draws times distinct weights. Each takes some 30 ns, so this many take hours.
_MAX_DRAWN_TERMS = 3 * 10**11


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
    def sum(cls, parts: Iterable[Terms]) -> Terms:
        """Return the terms of a sum of independent variables."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def cumulant(self, order: int) -> float:
        """Return the mean, the variance, and so on."""
        with np.errstate(under="ignore"):
            total = (self.df + order * self.noncentrality) @ self.weights**order
        return float(total) * math.prod(range(2, 2 * order, 2))

    def repeated(self, number: int, factor: float) -> Terms:
        """Return ``factor`` times the sum of ``number`` independent copies."""
        return Terms(factor * self.weights, number * self.df, number * self.noncentrality)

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


def check_terms(weights: ArrayLike, df: ArrayLike, noncentrality: ArrayLike) -> Terms:
    """Return the terms in their order, with 0 for a weight that rounding made negative."""
    given = {"weights": weights, "df": df, "noncentrality": noncentrality}
    arrays = [np.atleast_1d(check_finite(name, value)) for name, value in given.items()]
    sizes = {array.size for array in arrays} - {1}
    if len(sizes) > 1 or 0 in sizes or any(array.ndim > 1 for array in arrays):
        raise ValueError(
            "weights, df and noncentrality must be numbers or non-empty vectors of one length, "
            f"but have shapes {', '.join(str(array.shape) for array in arrays)}."
        )
    for name, array in zip(("df", "noncentrality"), arrays[1:], strict=True):
        if array.min() < 0 or array.max() > _LARGEST_DF:
            raise ValueError(f"{name} must not be negative, nor larger than {_LARGEST_DF:g}.")
    terms = Terms(*(array.copy() for array in np.broadcast_arrays(*arrays)))
    largest = terms.weights.max()
    if largest <= 0:
        raise ValueError(f"At least one weight must be positive, but the largest is {largest}.")
    with np.errstate(under="ignore"):
        rounding = _ROUNDING_SHARE * largest / np.maximum(1, terms.df + terms.noncentrality)
    if (negative := terms.weights[terms.weights < -rounding]).size:
        raise ValueError(
            f"weights must be positive or 0, but one is {negative.min()}, which is more than "
            "rounding. If it stands for 0, pass np.maximum(weights, 0)."
        )
    if terms.df[terms.weights == largest].sum() < _SMALLEST_DF:
        raise ValueError(f"df must be positive (at least {_SMALLEST_DF:g}) for the largest weight.")
    return Terms(np.maximum(terms.weights, 0), terms.df, terms.noncentrality)


def check_source(rng: Seed, random_state: Seed | np.random.RandomState) -> np.random.Generator:
    """Return the generator that ``rng``, or SciPy's name ``random_state``, asks for."""
    if random_state is None:
        return check_rng(rng)
    if rng is not None:
        raise TypeError("rng and random_state are two names for one option; give only one.")
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(np.frombuffer(random_state.bytes(16), np.uint32))
    return check_rng(random_state)


def draw(terms: Terms, size: int | tuple[int, ...] | None, rng: np.random.Generator) -> FloatArray:
    """Draw half the weighted sum, as a sum of gamma variables.

    Half a non-central chi-square is a gamma variable whose shape has a Poisson variable added to
    it.
    """
    total = np.zeros(_check_size(size, terms.weights.size))
    for weight, shape, shift in zip(terms.weights, terms.shapes, terms.shifts, strict=True):
        if shape >= 0.5:  # one normal variable can carry the whole shift
            total += weight * rng.normal(shift**0.5, 0.5**0.5, total.shape) ** 2
            total += weight * rng.standard_gamma(shape - 0.5, total.shape)
        else:
            total += weight * rng.gamma(shape + rng.poisson(shift, total.shape))
    return total


def _check_size(size: int | tuple[int, ...] | None, n_terms: int) -> tuple[int, ...]:
    """Return the shape of a sample, unless it would exhaust memory or take hours."""
    if size is None:
        return ()
    try:
        lengths = tuple(map(operator.index, np.atleast_1d(size)))
    except TypeError:
        raise TypeError(f"size must be an integer or a tuple of them, not {size!r}.") from None
    if min(lengths, default=0) < 0:
        raise ValueError(f"size must not be negative, but is {size}.")
    most = min(MAX_DRAWN_VALUES, _MAX_DRAWN_TERMS // n_terms)
    if math.prod(lengths) > most:
        raise ValueError(
            f"size must be at most {most:,} draws in all for this law, not {size}: more would "
            "exhaust memory or take hours. Draw in batches, or use sf and isf, which are exact."
        )
    return lengths
