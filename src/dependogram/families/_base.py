"""What every family of copulas offers: its values, samples, Kendall's tau and drift."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._input.options import check_integer, check_number, check_points, check_rng, unwrap
from .._types import FloatArray, Seed
from ._surfaces import MAX_FREQUENCY, Surface

# A smaller theta moves no probability by a rounding error, and dividing by it could overflow.
_NEGLIGIBLE_THETA = 1e-20
# The ends of a range are computed, so a theta this close to one (relatively) is taken to be it.
_RANGE_ROUNDING = 1e-13
# Samples stay inside the open cube, so that any quantile function can be applied to them.
INSIDE = (1e-300, 1 - 2.0**-53)
#: The most numbers in one sample: they fill 16 GB, and drawing them takes several times that.
MAX_DRAWN_VALUES = 2 * 10**9
# The search for theta goes out from independence through these sizes, as a user's cdf may hold
# only near it. At the last, the tau of an unbounded family is 1 to rounding.
_SEARCHED_SIZES = [2.0**power for power in range(-4, 61)]
# A tau this close to that at an end of the range is taken to be it.
_END_ROUNDING = 1e-13
# No smaller theta differs from independence. Bisection alone would reach it in under 200 steps.
_THETA_TOLERANCE, _MAX_STEPS = 1e-20, 200


class Family(ABC):
    """A family of copulas in every dimension, with independence at theta = 0.

    The built-in families are the objects of `dependogram.families`. Make your own with
    `from_generator` or `from_derivative`, not by subclassing. The parameter theta is that of
    Genest, Quessy and Rémillard (2007), whose sections and propositions the methods cite.

    Attributes
    ----------
    name : str
        The name used in messages, tables and plots.

    Examples
    --------
    >>> dg.families.clayton
    <Family 'clayton'>
    >>> isinstance(dg.families.clayton, dg.families.Family)
    True
    """

    name: str
    # Whether all subsets of one size have the same drift, symmetric in its arguments.
    _exchangeable = True
    # Whether the upper end of theta_range belongs to the range.
    _upper_end_included = True

    def __repr__(self) -> str:
        return f"<Family {self.name!a}>"

    def theta_range(self, d: int) -> tuple[float, float]:
        """Return the ends of the interval of theta that gives a copula in dimension ``d``.

        Parameters
        ----------
        d : int
            Number of variables.

        Returns
        -------
        tuple of float
            The lower and upper end. Finite ends are included, except 1 for ``gumbel``.

        Examples
        --------
        >>> dg.families.clayton.theta_range(3)
        (-0.5, inf)
        """
        return self._theta_range(check_integer("d", d, 2))

    def tau(self, theta: float) -> float:
        """Return Kendall's tau of the copula of two variables.

        Parameters
        ----------
        theta : float
            The parameter, within ``theta_range(2)``.

        Returns
        -------
        float
            The chance that two rows are concordant, less the chance that they are not.

        Notes
        -----
        In every built-in family but ``fgm``, this is the tau of each pair in any dimension. With
        d > 2 the pairs of ``fgm`` are independent, and have a tau of 0: there the value only
        names the theta that would give two variables this tau.

        A user-defined family needs a ``cdf`` that takes two variables. Its tau is found by
        quadrature, with an `AccuracyWarning` if the error may pass 1e-4.

        Examples
        --------
        >>> dg.families.clayton.tau(2)
        0.5
        """
        theta = self._check_theta(theta, 2)
        self._check_tau_error(theta)
        return self._tau(theta) + 0.0

    def theta_from_tau(self, tau: float) -> float:
        """Return the theta at which two variables have this Kendall's tau.

        Parameters
        ----------
        tau : float
            A value that the family reaches.

        Returns
        -------
        float
            The inverse of `tau`, whose notes apply. It lies in ``theta_range(2)``, and the range
            for more variables may be narrower.

        Examples
        --------
        >>> round(dg.families.frank.theta_from_tau(0.5), 4)
        5.7363
        """
        theta = self._solve_for_theta(check_number("tau", tau))
        self._check_tau_error(theta)
        return theta

    def cdf(self, u: ArrayLike, theta: float) -> Any:
        """Evaluate the copula C_theta.

        Parameters
        ----------
        u : array_like, shape (..., d)
            Points of the unit cube.
        theta : float
            The parameter, within `theta_range`.

        Returns
        -------
        float or ndarray, shape (...)
            Probabilities.

        Examples
        --------
        >>> round(dg.families.fgm.cdf([0.5, 0.5], theta=1), 6)
        0.3125
        """
        points = check_points(u)
        theta = self._check_theta(theta, points.shape[-1])

        def copula(rows: FloatArray) -> FloatArray:
            values = self._cdf(rows, theta) if theta else rows.prod(axis=1)
            return np.clip(values, 0, rows.min(axis=1))

        return _evaluate(copula, points)

    def derivative(self, u: ArrayLike) -> Any:
        """Evaluate Ċ, the derivative of the copula in theta at 0 (condition (ii) of Section 2).

        The points ``u``, and the shape of the result, are as in `cdf`.

        Examples
        --------
        >>> round(dg.families.fgm.derivative([0.5, 0.5]), 6)
        0.0625
        """
        return _evaluate(self._derivative, check_points(u))

    def drift(
        self, u: ArrayLike, d: int | None = None, *, subset: Sequence[int] | None = None
    ) -> Any:
        """Evaluate the drift μ_A of Corollary 2.2, the Möbius transform of Ċ.

        Parameters
        ----------
        u : array_like, shape (..., k)
            Points, with a coordinate for each of the k variables in A.
        d : int, optional
            Number of variables in all; k by default.
        subset : sequence of int, optional
            The variables in A, counted from 0 and in increasing order; the first k by default.
            It matters only for a family that is not exchangeable.

        Returns
        -------
        float or ndarray, shape (...)
            Values of μ_A.

        Examples
        --------
        >>> round(dg.families.frank.drift([0.5, 0.5], d=3), 6)
        0.03125
        """
        points = check_points(u)
        members, d = _check_subset(subset, points.shape[-1], d)
        return _evaluate(lambda rows: self._drift(rows, members, d), points)

    def coefficients(
        self, gamma: ArrayLike, d: int | None = None, *, subset: Sequence[int] | None = None
    ) -> Any:
        """Return the coefficients I_{γ,A} of the drift, as in Proposition 4.1.

        Parameters
        ----------
        gamma : array_like of int, shape (..., k)
            Indices from 1 to 512, one for each of the k variables in A.
        d, subset : optional
            As in `drift`.

        Returns
        -------
        float or ndarray, shape (...)
            The integral of μ_A f_γ, accurate to about 1e-15 for a built-in family, over the
            square root of λ_γ.

        Examples
        --------
        >>> round(dg.families.fgm.coefficients([1, 1]), 6)  # 32 / pi**4
        0.328511
        """
        indices = np.asarray(gamma)
        if indices.dtype.kind not in "iu" or indices.ndim == 0 or indices.shape[-1] < 2:
            raise ValueError("gamma must hold integers, at least 2 of them on its last axis.")
        if ((indices < 1) | (indices > MAX_FREQUENCY)).any():
            raise ValueError(f"gamma must hold integers from 1 to {MAX_FREQUENCY}.")
        rows = indices.reshape(-1, indices.shape[-1]).astype(np.int64)
        surface = self._drift_surface(*_check_subset(subset, rows.shape[1], d))
        values = surface.sine_coefficients(rows) * (np.pi * rows).prod(axis=1)
        return unwrap(values.reshape(indices.shape[:-1]))

    def sample(self, n: int, d: int, theta: float, *, rng: Seed = None) -> FloatArray:
        """Draw independent rows from the copula.

        Parameters
        ----------
        n, d : int
            Numbers of rows and of variables, whose product is at most 2e9.
        theta : float
            The parameter, within `theta_range`.
        rng : int or numpy.random.Generator, optional
            Seed or source of randomness.

        Returns
        -------
        ndarray, shape (n, d)
            A sample with uniform margins.

        Examples
        --------
        >>> dg.families.gumbel.sample(100, 3, 0.2, rng=0).shape
        (100, 3)
        """
        n, d = check_integer("n", n, 1), check_integer("d", d, 2)
        if n * d > MAX_DRAWN_VALUES:
            raise ValueError(
                f"n * d must be at most {MAX_DRAWN_VALUES:,}, not {n * d:,}: the sample would "
                "exhaust memory. Draw it in batches."
            )
        theta = self._check_theta(theta, d)
        with np.errstate(under="ignore"):
            return self._sample(n, d, theta, check_rng(rng))

    def _check_theta(self, theta: float, d: int) -> float:
        """Return ``theta`` as a float within the range, or say what the range is."""
        theta = check_number("theta", theta)
        low, high = self._theta_range(d)
        nearest = min(max(theta, low), high)
        excluded = nearest == high and not self._upper_end_included
        if excluded or not math.isclose(theta, nearest, rel_tol=_RANGE_ROUNDING):
            opening = "[" if math.isfinite(low) else "("
            closing = "]" if math.isfinite(high) and self._upper_end_included else ")"
            raise ValueError(
                f"theta must lie in {opening}{low:.15g}, {high:.15g}{closing} for the family "
                f"{self.name!r} with d = {d} (0 is independence), not {theta}."
            )
        return nearest if abs(nearest) > _NEGLIGIBLE_THETA else 0.0

    def _solve_for_theta(self, target: float) -> float:
        """Invert Kendall's tau, which rises or falls through 0 at independence."""
        from scipy.optimize import brentq  # slow to import, and needed only here

        def miss(theta: float) -> float:
            return self._tau(theta) - target

        if abs(target) > 1:
            raise ValueError(f"tau must lie between -1 and 1, not {target}.")
        if target == 0:
            return 0.0
        (low, high), furthest = self._theta_range(2), 0.0
        for end, included in ((high, self._upper_end_included), (low, True)):
            end = end if included else math.nextafter(end, 0)
            sizes = np.unique(np.minimum([0, *_SEARCHED_SIZES], abs(end)))
            for near, far in itertools.pairwise(np.copysign(sizes, end).tolist()):
                value = self._tau(far)
                if (value > 0) != (target > 0):
                    break
                furthest = max(furthest, value, key=abs)
                if far == end and included and abs(value - target) <= _END_ROUNDING:
                    return end
                if abs(target) <= abs(value) and abs(target) < 1:
                    return float(brentq(miss, near, far, xtol=_THETA_TOLERANCE, maxiter=_MAX_STEPS))
        verb = "only tends to" if abs(furthest) > 1 - _END_ROUNDING else "stops at"
        raise ValueError(
            f"No theta gives tau = {target} in the family {self.name!r}: on that side of 0, its "
            f"tau {verb} {furthest:.6g}. Choose a weaker tau, or another family."
        )

    # The methods below take checked arguments; points are rows with positive coordinates.

    @abstractmethod
    def _theta_range(self, d: int) -> tuple[float, float]:
        """Return the ends of the range of theta in dimension ``d``."""

    @abstractmethod
    def _tau(self, theta: float) -> float:
        """Return Kendall's tau of two variables."""

    @abstractmethod
    def _cdf(self, u: FloatArray, theta: float) -> FloatArray:
        """Return the copula at the rows of ``u``, for a theta other than 0."""

    @abstractmethod
    def _sample(self, n: int, d: int, theta: float, rng: np.random.Generator) -> FloatArray:
        """Draw n rows of d variables."""

    @abstractmethod
    def _derivative(self, u: FloatArray) -> FloatArray:
        """Return Ċ at the rows of ``u``."""

    @abstractmethod
    def _drift(self, u: FloatArray, subset: tuple[int, ...], d: int) -> FloatArray:
        """Return the drift μ_A of a subset at the rows of ``u``."""

    @abstractmethod
    def _derivative_surface(self, d: int) -> Surface:
        """Return Ċ in a form that can be expanded in sines, for the limit law of B."""

    @abstractmethod
    def _drift_surface(self, subset: tuple[int, ...], d: int) -> Surface:
        """Return μ_A in a form that can be expanded in sines, for the limit law of B_A."""

    @abstractmethod
    def _drift_information(self, subset: tuple[int, ...], d: int) -> float:
        """Return the sum of all the I_{γ,A}², which may be infinite."""

    def _check_tau_error(self, theta: float) -> None:  # noqa: B027
        """Warn if Kendall's tau at this theta rests on an inexact quadrature."""

    def _check_subsets(self, count: int, order: int) -> None:  # noqa: B027
        """Refuse a statistic of ``count`` subsets, up to that size, if the drifts are too many."""

    def _has_sign(self, sign: float, d: int) -> bool:
        """Tell whether the family has small values of theta of this sign."""
        return self._theta_range(d)[int(sign > 0)] != 0


def _evaluate(function: Callable[[FloatArray], FloatArray], points: FloatArray) -> Any:
    """Apply a function that, like a copula, is 0 wherever a coordinate is."""
    values = np.zeros(points.shape[:-1])
    positive = np.asarray((points > 0).all(axis=-1))
    if positive.any():
        with np.errstate(under="ignore"):
            values[positive] = function(points[positive])
    return unwrap(values + 0.0)  # no negative zeros


def _check_subset(
    subset: Sequence[int] | None, size: int, d: int | None
) -> tuple[tuple[int, ...], int]:
    """Return a user's subset and dimension; by default the first ``size`` variables, and all."""
    if subset is not None and d is None:
        raise ValueError("subset needs d, the number of variables in all.")
    d = size if d is None else check_integer("d", d, size)
    if subset is None:
        return tuple(range(size)), d
    members = tuple(check_integer("each member of subset", j, 0) for j in subset)
    if len(members) != size or list(members) != sorted(set(members)) or members[-1] >= d:
        raise ValueError(
            f"subset must be {size} increasing positions from 0 to {d - 1}, one for each "
            f"coordinate given, not {subset!r}."
        )
    return members, d
