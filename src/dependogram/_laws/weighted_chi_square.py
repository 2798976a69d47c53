"""The distribution of a weighted sum of independent non-central chi-squares."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri_exp

from .._input.arrays import check_finite, check_reals, check_unit_interval, unwrap
from .._input.options import check_rng
from .._types import BoolArray, FloatArray, IntArray, Seed
from .._warnings import AccuracyWarning, warn
from .interpolation import interpolated
from .inversion import Inversion, ScaledTerms, invert
from .roots import solve_increasing

# A warning is due when a probability's estimated relative error passes this (in a far tail, its
# logarithm's). The usual error is 1e-13; a law that is narrow beside its mean loses more.
_PROMISED_ACCURACY = 1e-7
# In units of twice the largest weight, the inversion cannot overflow between these points.
# Below them the lower tail is a power of x, and above them the log of the upper one is linear.
_SMALLEST_POINT, _LARGEST_POINT = 1e-200, 1e150
# That holds if the degrees of freedom and non-centralities stay within these.
_SMALLEST_DF, _LARGEST_DF = 1e-30, 1e50
# Newton's error is squared at each step, so one more step from here reaches rounding.
_QUANTILE_TOLERANCE = 1e-8
_TINY = 1e-320


class WeightedChiSquare:
    """The law of a sum of independent chi-squares, ``weights[k] * chi2(df[k], noncentrality[k])``.

    It is used like a frozen SciPy distribution. Probabilities come from the formula of
    Gil-Pelaez (Section 5.1 of the paper) on a contour through the saddle point, so both tails
    keep a relative accuracy near 1e-12. An `AccuracyWarning` is issued if the estimated error
    passes 1e-7.

    Parameters
    ----------
    weights : array_like
        Positive weights.
    df : array_like, default 1
        Degrees of freedom, not necessarily whole. They are positive for the largest weight, and
        may be zero for the others.
    noncentrality : array_like, default 0
        The sum of the squared means within each term, as in `scipy.stats.ncx2`.

    See Also
    --------
    limit_law : The limit laws of the statistics.

    Examples
    --------
    >>> law = dg.WeightedChiSquare([2.0, 1.0], df=[1, 3], noncentrality=[0.5, 0.0])
    >>> law.mean()
    6.0
    >>> print(f"{law.sf(20):.6f} {law.sf(2000):.3e}")
    0.017062 1.008e-209
    """

    def __init__(self, weights: ArrayLike, df: ArrayLike = 1, noncentrality: ArrayLike = 0) -> None:
        self._weights, self._df, self._noncentrality = _check_terms(weights, df, noncentrality)
        distinct, position = np.unique(-self._weights, return_inverse=True)
        self._unit = float(-2 * distinct[0])
        self._ratios = distinct / distinct[0]
        self._shapes = np.bincount(position, self._df) / 2
        self._shifts = np.bincount(position, self._noncentrality) / 2
        self._centre = float((self._shapes + self._shifts) @ self._ratios)
        if 2 * self._shapes[0] < _SMALLEST_DF:
            raise ValueError(
                f"df must be positive (at least {_SMALLEST_DF:g}) for the largest weight."
            )

    def __repr__(self) -> str:
        terms = f"{self._weights.size} term{'s' * (self._weights.size > 1)}"
        return f"<WeightedChiSquare: {terms}, mean {self.mean():.6g}, std {self.std():.6g}>"

    @property
    def weights(self) -> FloatArray:
        """The weight of each term.

        Examples
        --------
        >>> dg.WeightedChiSquare([2, 1]).weights
        array([2., 1.])
        """
        return self._weights.copy()

    @property
    def df(self) -> FloatArray:
        """The degrees of freedom of each term.

        Examples
        --------
        >>> dg.WeightedChiSquare([2, 1], df=3).df
        array([3., 3.])
        """
        return self._df.copy()

    @property
    def noncentrality(self) -> FloatArray:
        """The non-centrality of each term.

        Examples
        --------
        >>> dg.WeightedChiSquare([2, 1]).noncentrality
        array([0., 0.])
        """
        return self._noncentrality.copy()

    def mean(self) -> float:
        """Return the mean.

        Examples
        --------
        >>> dg.WeightedChiSquare([2, 1]).mean()
        3.0
        """
        return float(self._weights @ (self._df + self._noncentrality))

    def var(self) -> float:
        """Return the variance.

        Examples
        --------
        >>> dg.WeightedChiSquare([2, 1]).var()
        10.0
        """
        return self._unit * self._unit * self._variance()

    def std(self) -> float:
        """Return the standard deviation.

        Examples
        --------
        >>> dg.WeightedChiSquare([2], df=2).std()
        4.0
        """
        return float(self._unit * self._variance() ** 0.5)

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
        """Return log P(X > x), which stays finite where `sf` underflows.

        Parameters
        ----------
        x : array_like
            Points.

        Returns
        -------
        float or ndarray
            Log probabilities, shaped like ``x``.

        Examples
        --------
        >>> round(dg.WeightedChiSquare([2, 1], df=2).logsf(1e6), 4)
        -249999.3069
        """
        return self._log_probability(x, upper=True)

    def cdf(self, x: ArrayLike) -> Any:
        """Return P(X <= x).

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
        >>> round(dg.WeightedChiSquare([2, 1], df=2).cdf(5), 4)
        0.5091
        """
        return _exp(self._log_probability(x, upper=False))

    def pdf(self, x: ArrayLike) -> Any:
        """Return the density.

        Parameters
        ----------
        x : array_like
            Points.

        Returns
        -------
        float or ndarray
            Densities, shaped like ``x``.

        Examples
        --------
        >>> round(dg.WeightedChiSquare([2, 1], df=2).pdf(5), 4)
        0.1022
        """
        points = self._scale(x)
        log_density = np.full(points.shape, -np.inf)
        inside = (points > 0) & (points < np.inf)
        log_density[inside] = interpolated(lambda y: self._invert(y).log_density, points[inside])
        # Near zero the density is a multiple of x ** (total df / 2 - 1).
        if self._shapes.sum() < 1:
            log_density[points == 0] = np.inf
        elif self._shapes.sum() == 1:
            log_density[points == 0] = -self._shapes @ np.log(self._ratios) - self._shifts.sum()
        return _exp(log_density - np.log(self._unit))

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
        return unwrap(self._quantile(-_logit(check_unit_interval("q", q))))

    def ppf(self, q: ArrayLike) -> Any:
        """Return the quantile of order ``q``.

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
        >>> round(dg.WeightedChiSquare([1]).ppf(0.95), 6)
        3.841459
        """
        return unwrap(self._quantile(_logit(check_unit_interval("q", q))))

    def rvs(self, size: int | tuple[int, ...] | None = None, *, rng: Seed = None) -> Any:
        """Draw from the law.

        Parameters
        ----------
        size : int or tuple of int, optional
            Shape of the sample; one float by default.
        rng : int or numpy.random.Generator, optional
            Seed or source of randomness.

        Returns
        -------
        float or ndarray
            Independent draws.

        Examples
        --------
        >>> dg.WeightedChiSquare([2, 1]).rvs(5, rng=0).shape
        (5,)
        """
        generator = check_rng(rng)
        total = np.zeros(() if size is None else size)
        for ratio, shape, shift in zip(self._ratios, self._shapes, self._shifts, strict=True):
            if shape >= 0.5:  # one normal variable can carry the whole shift
                total += ratio * generator.normal(shift**0.5, 0.5**0.5, total.shape) ** 2
                total += ratio * generator.standard_gamma(shape - 0.5, total.shape)
            else:
                total += ratio * generator.gamma(shape + generator.poisson(shift, total.shape))
        return unwrap(self._unit * total)

    # The methods below work in units of twice the largest weight.

    def _variance(self) -> float:
        return float((self._shapes + 2 * self._shifts) @ self._ratios**2)

    def _scale(self, x: ArrayLike) -> FloatArray:
        with np.errstate(over="ignore", under="ignore"):
            return np.asarray(check_reals("x", x) / self._unit)

    def _invert(self, x: FloatArray) -> Inversion:
        """Invert at any positive, finite points."""
        safe = np.clip(x, _SMALLEST_POINT, _LARGEST_POINT)
        shifts = np.broadcast_to(self._shifts, (x.size, self._shifts.size))
        at = checked(invert(ScaledTerms(self._ratios, self._shapes, shifts), safe))
        for row in np.flatnonzero(safe != x):
            if at.upper[row]:
                at.log_tail[row] = at.log_density[row] = -x[row]
            else:
                power = safe[row] * np.exp(at.log_density[row] - at.log_tail[row])
                at.log_tail[row] += power * np.log(x[row] / safe[row])
                at.log_density[row] += (power - 1) * np.log(x[row] / safe[row])
        return at

    def _log_probability(self, x: ArrayLike, upper: bool) -> FloatArray | float:
        points = self._scale(x)
        above = points > self._centre
        log_tail = np.full(points.shape, -np.inf)
        for side in (above & (points < np.inf), ~above & (points > 0)):
            if side.any():
                log_tail[side] = interpolated(lambda y: self._invert(y).log_tail, points[side])
        return unwrap(np.where(above == upper, log_tail, log_complement(log_tail)))

    def _quantile(self, log_odds: FloatArray) -> FloatArray:
        """Return, in the law's own units, the points where log(cdf / sf) is ``log_odds``."""
        finite = np.isfinite(log_odds)
        targets = log_odds[finite]

        def equation(v: FloatArray, rows: IntArray) -> tuple[FloatArray, FloatArray, BoolArray]:
            x = self._centre * np.exp(v)
            at = self._invert(x)
            log_rest = log_complement(at.log_tail)
            odds = np.where(at.upper, 1, -1) * (log_rest - at.log_tail)
            slope = np.exp(np.log(x) + at.log_density - at.log_tail - log_rest)
            # The odds grow exponentially with v = log(x / mean); arcsinh makes that linear.
            miss = np.arcsinh(odds) - np.arcsinh(targets[rows])
            return miss, slope / np.hypot(1, odds), np.abs(miss) < _QUANTILE_TOLERANCE

        points = np.where(log_odds > 0, np.inf, 0.0)
        with np.errstate(under="ignore"):
            log_sf = -np.logaddexp(0, targets)
            spread = self._variance() ** 0.5 / self._centre
            deviations = -ndtri_exp(-np.logaddexp(0, np.abs(targets)))
            start = np.sign(targets) * np.log1p(spread * deviations)
            low = np.full(targets.shape, np.log(_TINY) - np.log(min(self._centre, 1)))
            # Chernoff's bound at s = 1/2, where K is at most the mean.
            high = np.log(2 - 2 * log_sf / self._centre)
            roots = solve_increasing(equation, start, low, high)
            points[finite] = self._unit * (self._centre * np.exp(roots))
        return points


def checked(inversion: Inversion) -> Inversion:
    """Return ``inversion``, with a warning if it is less accurate than promised."""
    worst = (inversion.error / np.maximum(1, -inversion.log_tail)).max(initial=0)
    if not worst <= _PROMISED_ACCURACY:
        warn(
            f"A probability of this weighted chi-square may have a relative error of {worst:.0e}: "
            "its degrees of freedom are too close to 0, or its spread too small beside its mean, "
            "for double precision.",
            AccuracyWarning,
        )
    return inversion


def log_complement(log_p: FloatArray) -> FloatArray:
    """Return log(1 - p), accurately for p near 0 and near 1."""
    log_p = np.minimum(log_p, -_TINY)
    with np.errstate(divide="ignore", under="ignore"):
        return np.where(log_p < -1, np.log1p(-np.exp(log_p)), np.log(-np.expm1(log_p))) + 0.0


def _exp(logarithm: FloatArray | float) -> FloatArray | float:
    with np.errstate(over="ignore", under="ignore"):
        return unwrap(np.asarray(np.exp(logarithm)))


def _logit(p: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(p) - np.log1p(-p))


def _check_terms(
    weights: ArrayLike, df: ArrayLike, noncentrality: ArrayLike
) -> tuple[FloatArray, FloatArray, FloatArray]:
    given = {"weights": weights, "df": df, "noncentrality": noncentrality}
    arrays = [np.atleast_1d(check_finite(name, value)) for name, value in given.items()]
    sizes = {array.size for array in arrays} - {1}
    if len(sizes) > 1 or 0 in sizes or any(array.ndim > 1 for array in arrays):
        raise ValueError(
            "weights, df and noncentrality must be numbers or non-empty vectors of one length, "
            f"but have shapes {', '.join(str(array.shape) for array in arrays)}."
        )
    if arrays[0].min() <= 0:
        raise ValueError(f"weights must be positive, but one is {arrays[0].min()}; leave it out.")
    for name, array in zip(("df", "noncentrality"), arrays[1:], strict=True):
        if array.min() < 0 or array.max() > _LARGEST_DF:
            raise ValueError(f"{name} must not be negative, nor larger than {_LARGEST_DF:g}.")
    first, second, third = (array.copy() for array in np.broadcast_arrays(*arrays))
    return first, second, third
