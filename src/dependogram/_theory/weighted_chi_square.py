"""The distribution of a weighted sum of independent non-central chi-squares."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from .._input.options import (
    check_finite,
    check_integer,
    check_reals,
    check_rng,
    check_unit_interval,
    unwrap,
)
from .._types import FloatArray, Seed
from .._warnings import AccuracyWarning, warn
from ..families._base import MAX_DRAWN_VALUES
from .gil_pelaez import log_density, log_probability, quantile
from .terms import LOWER_TAIL_ERROR, Terms

# The inversion cannot overflow if the degrees of freedom and non-centralities stay within these.
_SMALLEST_DF, _LARGEST_DF = 1e-30, 1e50
# A computed eigenvalue is off by up to the matrix's size times 1e-16 of the largest. A negative
# term below this share of the largest weight is such an error, in any matrix that fits in memory.
_ROUNDING_SHARE = 1e-10
# Draws times distinct weights. Each takes some 30 ns, so this many take hours.
_MAX_DRAWN_TERMS = 3 * 10**11


class WeightedChiSquare:
    """The law of a sum of independent chi-squares, ``weights[k] * chi2(df[k], noncentrality[k])``.

    It is used like a frozen SciPy distribution.

    Parameters
    ----------
    weights : array_like
        Weights, of which one at least is positive. Zeros add nothing, and a negative weight of
        the size of a rounding error, as computed eigenvalues have, counts as zero.
    df : array_like, default 1
        Degrees of freedom, not necessarily whole. They are positive for the largest weight, and
        may be zero for the others.
    noncentrality : array_like, default 0
        The sum of the squared means within each term, as in `scipy.stats.ncx2`.

    See Also
    --------
    limit_law : The limit laws of the statistics.

    Notes
    -----
    Probabilities come from the formula of Gil-Pelaez (Genest, Quessy and Rémillard 2007, Section
    5.1) on a contour through the saddle point, so both tails keep a relative accuracy near 1e-12.
    An `AccuracyWarning` is issued if the estimated error passes 1e-7.

    Examples
    --------
    >>> law = dg.WeightedChiSquare([2.0, 1.0], df=[1, 3], noncentrality=[0.5, 0.0])
    >>> law.mean()
    6.0
    >>> print(f"{law.sf(20):.6f} {law.sf(2000):.3e}")
    0.017062 1.008e-209
    """

    def __init__(self, weights: ArrayLike, df: ArrayLike = 1, noncentrality: ArrayLike = 0) -> None:
        self._given = _check_terms(weights, df, noncentrality)
        # The computations are in units of twice the largest weight.
        self._unit, self._terms = 2 * float(self._given.weights.max()), self._given.relative()
        self._lowest_trusted = 0.0

    def __repr__(self) -> str:
        terms = f"{self._given.weights.size} terms" if self._given.weights.size > 1 else "1 term"
        return f"<WeightedChiSquare: {terms}, mean {self.mean():.6g}, std {self.std():.6g}>"

    @property
    def weights(self) -> FloatArray:
        """The weight of each term.

        Examples
        --------
        >>> dg.WeightedChiSquare([2, 1]).weights
        array([2., 1.])
        """
        return self._given.weights.copy()

    @property
    def df(self) -> FloatArray:
        """The degrees of freedom of each term.

        Examples
        --------
        >>> dg.WeightedChiSquare([2, 1], df=3).df
        array([3., 3.])
        """
        return self._given.df.copy()

    @property
    def noncentrality(self) -> FloatArray:
        """The non-centrality of each term.

        Examples
        --------
        >>> dg.WeightedChiSquare([2, 1]).noncentrality
        array([0., 0.])
        """
        return self._given.noncentrality.copy()

    def mean(self) -> float:
        """Return the mean.

        Examples
        --------
        >>> dg.WeightedChiSquare([2, 1]).mean()
        3.0
        """
        return self._given.cumulant(1)

    def var(self) -> float:
        """Return the variance.

        Examples
        --------
        >>> dg.WeightedChiSquare([2, 1]).var()
        10.0
        """
        return self._unit * self._unit * (self._terms.cumulant(2) / 4)

    def std(self) -> float:
        """Return the standard deviation.

        Examples
        --------
        >>> dg.WeightedChiSquare([2], df=2).std()
        4.0
        """
        return float(self._unit * self._terms.cumulant(2) ** 0.5 / 2)

    def median(self) -> float:
        """Return the median.

        Examples
        --------
        >>> round(dg.WeightedChiSquare([1], df=2).median(), 6)  # 2 log 2
        1.386294
        """
        return float(self.ppf(0.5))

    def stats(self, moments: str = "mv") -> Any:
        """Return some of the mean, variance, skewness and excess kurtosis.

        Parameters
        ----------
        moments : str, default "mv"
            Their letters, among ``"mvsk"``.

        Returns
        -------
        float or tuple of float
            Those asked for, in the order above.

        Examples
        --------
        >>> dg.WeightedChiSquare([1], df=2).stats("mvsk")
        (2.0, 4.0, 2.0, 6.0)
        """
        if not isinstance(moments, str) or not moments or set(moments) - set("mvsk"):
            raise ValueError(f"moments must be letters among 'mvsk', not {moments!r}.")
        second, third, fourth = map(self._terms.cumulant, (2, 3, 4))
        every = self.mean(), self.var(), third / second**1.5, fourth / second**2
        asked = [value for letter, value in zip("mvsk", every, strict=True) if letter in moments]
        return tuple(asked) if len(asked) > 1 else asked[0]

    def support(self) -> tuple[float, float]:
        """Return the ends of the range of values.

        Examples
        --------
        >>> dg.WeightedChiSquare([2, 1]).support()
        (0.0, inf)
        """
        return 0.0, np.inf

    def sf(self, x: ArrayLike) -> Any:
        """Return P(X > x).

        Parameters
        ----------
        x : array_like
            Points.

        Returns
        -------
        float or ndarray
            Probabilities, shaped like ``x``.

        Examples
        --------
        >>> dg.WeightedChiSquare([2, 1], df=2).sf([0, 5, 20]).round(4)
        array([1.    , 0.4909, 0.0134])
        """
        return _exp(self.logsf(x))

    def logsf(self, x: ArrayLike) -> Any:
        """Return the logarithm of `sf`, which stays finite where that underflows.

        Examples
        --------
        >>> round(dg.WeightedChiSquare([2, 1], df=2).logsf(1e6), 4)
        -249999.3069
        """
        return unwrap(log_probability(self._terms, self._scale(x), upper=True))

    def cdf(self, x: ArrayLike) -> Any:
        """Return P(X <= x), for points ``x`` as in `sf`.

        Examples
        --------
        >>> round(dg.WeightedChiSquare([2, 1], df=2).cdf(5), 4)
        0.5091
        """
        points = self._scale(x)
        values = _exp(log_probability(self._terms, points, upper=False))
        self._check_lower_tail(points[values > 0])  # one that underflows is right
        return values

    def logcdf(self, x: ArrayLike) -> Any:
        """Return the logarithm of `cdf`, which stays finite where that underflows.

        Examples
        --------
        >>> round(dg.WeightedChiSquare([2, 1], df=2).logcdf(1e-180), 4)
        -831.7032
        """
        points = self._scale(x)
        self._check_lower_tail(points)
        return unwrap(log_probability(self._terms, points, upper=False))

    def pdf(self, x: ArrayLike) -> Any:
        """Return the density, at points ``x`` as in `sf`.

        Examples
        --------
        >>> round(dg.WeightedChiSquare([2, 1], df=2).pdf(5), 4)
        0.1022
        """
        return _exp(log_density(self._terms, self._scale(x)) - np.log(self._unit))

    def logpdf(self, x: ArrayLike) -> Any:
        """Return the logarithm of `pdf`, which stays finite where that underflows.

        Examples
        --------
        >>> round(dg.WeightedChiSquare([2, 1], df=2).logpdf(1e6), 4)
        -250000.6931
        """
        points = self._scale(x)
        self._check_lower_tail(points)
        return unwrap(np.asarray(log_density(self._terms, points) - np.log(self._unit)))

    def isf(self, q: ArrayLike) -> Any:
        """Return the point exceeded with probability ``q``.

        Parameters
        ----------
        q : array_like
            Probabilities, from 0 to 1.

        Returns
        -------
        float or ndarray
            Points, shaped like ``q``.

        Examples
        --------
        >>> round(dg.WeightedChiSquare([1]).isf(0.05), 6)
        3.841459
        """
        return unwrap(self._quantile(-logit(check_unit_interval("q", q))))

    def ppf(self, q: ArrayLike) -> Any:
        """Return the quantile of order ``q``, for probabilities as in `isf`.

        Examples
        --------
        >>> round(dg.WeightedChiSquare([1]).ppf(0.95), 6)
        3.841459
        """
        points = self._quantile(logit(check_unit_interval("q", q)))
        self._check_lower_tail(self._scale(points))
        return unwrap(points)

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """Return the two ends that hold this probability and leave equal tails, each as in `isf`.

        Examples
        --------
        >>> [round(end, 4) for end in dg.WeightedChiSquare([1], df=2).interval(0.9)]
        [0.1026, 5.9915]
        """
        tail = (1 - check_unit_interval("confidence", confidence)) / 2
        return self.ppf(tail), self.isf(tail)

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        *,
        rng: Seed = None,
        random_state: Seed | np.random.RandomState = None,
    ) -> Any:
        """Draw from the law.

        Parameters
        ----------
        size : int or tuple of int, optional
            Shape of the sample; one float by default. The limit is 2e9 draws, and 3e11 for the
            draws times the distinct weights.
        rng : int or numpy.random.Generator, optional
            Seed or source of randomness.
        random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
            SciPy's name for ``rng``.

        Returns
        -------
        float or ndarray
            Independent draws.

        Examples
        --------
        >>> dg.WeightedChiSquare([2, 1]).rvs(5, rng=0).shape
        (5,)
        """
        rng, terms = _check_source(rng, random_state), self._terms
        total = np.zeros(_check_size(size, terms.weights.size))
        # Half a non-central chi-square is a gamma variable whose shape has a Poisson one added.
        for weight, shape, shift in zip(terms.weights, terms.shapes, terms.shifts, strict=True):
            if shape >= 0.5:  # one normal variable can carry the whole shift
                total += weight * rng.normal(shift**0.5, 0.5**0.5, total.shape) ** 2
                total += weight * rng.standard_gamma(shape - 0.5, total.shape)
            else:
                total += weight * rng.gamma(shape + rng.poisson(shift, total.shape))
        return unwrap(self._unit * total)

    def _scale(self, x: ArrayLike) -> FloatArray:
        """Check a user's points, and put them in units of twice the largest weight."""
        with np.errstate(over="ignore", under="ignore"):
            return np.asarray(check_reals("x", x) / self._unit)

    def _quantile(self, log_odds: FloatArray) -> FloatArray:
        """Return the points where log(cdf / sf) is ``log_odds``."""
        with np.errstate(under="ignore"):
            return np.asarray(self._unit * quantile(self._terms, log_odds))

    def _trust_up_to(self, tilt: float) -> None:
        """Record the point below which merging an infinite sum's terms spoils the lower tail.

        ``tilt`` is the 2 s of `largest_trusted_tilt`. The point whose lower tail depends on the
        Laplace transform near s is the mean of the law tilted by exp(-s x).
        """
        weights, df, noncentrality = self._given
        gaps = 1 + tilt * weights
        self._lowest_trusted = float(weights / gaps @ (df + noncentrality / gaps)) / self._unit

    def _check_lower_tail(self, points: FloatArray) -> None:
        """Warn if any point is so low that its probability has no relative accuracy."""
        if ((points > 0) & (points < self._lowest_trusted)).any():
            warn(
                f"Below x = {self._lowest_trusted * self._unit:.4g}, the lower tail of this limit "
                f"law has no relative accuracy (the error passes {LOWER_TAIL_ERROR:.0%}), as the "
                "small terms of its infinite sum are merged. Read its probabilities there as 0; "
                "sf and logsf are right.",
                AccuracyWarning,
            )


def _exp(logarithm: FloatArray | float) -> FloatArray | float:
    """Exponentiate without warnings of overflow or underflow; one number comes back as a float."""
    with np.errstate(over="ignore", under="ignore"):
        return unwrap(np.asarray(np.exp(logarithm)))


def _check_terms(weights: ArrayLike, df: ArrayLike, noncentrality: ArrayLike) -> Terms:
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


def _check_source(rng: Seed, random_state: Seed | np.random.RandomState) -> np.random.Generator:
    """Return the generator that ``rng``, or SciPy's name ``random_state``, asks for."""
    if random_state is None:
        return check_rng(rng)
    if rng is not None:
        raise TypeError("rng and random_state are two names for one option; give only one.")
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(np.frombuffer(random_state.bytes(16), np.uint32))
    return check_rng(random_state)


def _check_size(size: int | tuple[int, ...] | None, n_terms: int) -> tuple[int, ...]:
    """Return the shape of a sample, unless it would exhaust memory or take hours."""
    if size is None:
        return ()
    lengths = tuple(check_integer("size", length, 0) for length in np.atleast_1d(size).tolist())
    most = min(MAX_DRAWN_VALUES, _MAX_DRAWN_TERMS // n_terms)
    if math.prod(lengths) > most:
        raise ValueError(
            f"size must be at most {most:,} draws in all for this law, not {size}: more would "
            "exhaust memory or take hours. Draw in batches, or use sf and isf, which are exact."
        )
    return lengths
