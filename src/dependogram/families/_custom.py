"""Families that the user defines by their derivative at independence."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._input.options import check_finite, check_integer, check_reals
from .._types import FloatArray
from .._warnings import AccuracyWarning, warn
from ._base import INSIDE, Family
from ._drift import archimedean_derivative, drift_at, drift_on_grid
from ._surfaces import GRID_SIZES, Tabulated, grid_axis

Function: TypeAlias = Callable[[FloatArray], ArrayLike]
Copula: TypeAlias = Callable[[FloatArray, float], ArrayLike]
Sampler: TypeAlias = Callable[[int, int, float, np.random.Generator], ArrayLike]

_MAX_GRID_DIMENSION = max(GRID_SIZES)
#: The most subsets that each get their own drift. This admits the pairs of 100 variables.
MAX_DISTINCT_SUBSETS = 5000
# Among many variables most subsets have no drift, which a grid this many times coarser shows.
_SCREENING = 3
# The Möbius sum at a point has 2^k terms, and loses about k bits.
_MAX_POINTWISE_ORDER = 12
# A drift this small beside Ċ is what rounding leaves of an exact zero.
_ROUNDING = 1e-11
# Ċ must vanish on faces of the boundary, to this share of its size: loose enough for a Ċ made by
# finite differences, and far below what a wrong formula gives.
_BOUNDARY_TOLERANCE = 1e-4
# Where the boundary is checked: the other coordinates take these values in turn.
_PROBES = np.array([0.11, 0.83, 0.37, 0.64, 0.23, 0.92, 0.52])
_NEAR_ZERO = 1e-12
# Two grids must agree this well on the integral of a drift's square, or its power is in doubt.
_GRID_TOLERANCE = 1e-3
# The information is followed over grids that are each this many times as fine as the last.
_REFINEMENT = 1.5
# If a refinement adds this share of what the last one added, the information is infinite. A
# logarithmic divergence, as Gumbel-Hougaard's, adds the same each time.
_DIVERGENT_GROWTH = 0.95
# The check of the boundary takes time and memory like d², which is 10 GB here.
_MAX_POINTWISE_DIMENSION = 100_000
# Points in one call of the user's function, which bounds its memory.
_CALL_SIZE = 2**16
# Cells on each axis of the finest grid for Kendall's tau: its error is under 1e-6 up to tau = 0.8.
_TAU_CELLS = 256
# A tau found by quadrature is reported if its error may reach the fourth decimal.
_TAU_TOLERANCE = 1e-4


def from_generator(
    generator_derivative: Function,
    *,
    name: str = "archimedean",
    theta_range: tuple[float, float] = (-math.inf, math.inf),
    cdf: Copula | None = None,
    sampler: Sampler | None = None,
) -> Family:
    """Make an Archimedean family from the derivative of its generator (Proposition 3.2).

    Ċ follows from equation (3.1) of Genest, Quessy and Rémillard (2007). The drifts are tabulated
    on a grid, so the theory takes subsets of up to 5 variables, and B and ``"optimal"`` to d = 5.

    Parameters
    ----------
    generator_derivative : callable
        Maps an array of t in (0, 1) to the derivative in theta, at 0, of the generator
        φ_theta(t). The generator must be scaled so that it is -log t at theta = 0.
    name : str, optional
        The name for messages, tables and plots.
    theta_range : tuple of float, optional
        The valid values of theta, which include 0. All reals by default.
    cdf : callable, optional
        ``cdf(u, theta)`` for ``u`` of shape (points, d). Only `Family.cdf` and Kendall's tau
        need it.
    sampler : callable, optional
        ``sampler(n, d, theta, rng)`` returns an (n, d) sample, drawn with the generator ``rng``.
        `Family.sample` and `simulate_power` need it, and `sample_size` is rough without it.

    Returns
    -------
    Family
        Its results are cached, so the functions must not change afterwards.

    Examples
    --------
    Clayton's generator is (t^-theta - 1) / theta:

    >>> family = dg.families.from_generator(lambda t: np.log(t) ** 2 / 2, name="frailty")
    >>> round(dg.local_power("L", family, 3, 1.5), 6)
    0.310467
    """
    _check_callable("generator_derivative", generator_derivative)
    checked = partial(_call, "generator_derivative", generator_derivative)
    slopes = checked(_PROBES.copy()) / np.log(_PROBES)
    if np.ptp(slopes) <= _ROUNDING * np.abs(slopes).max():
        raise ValueError(
            "generator_derivative is a multiple of log t, so the family has no drift. Pass the "
            "generator's derivative in theta at independence, not the generator."
        )
    derivative = partial(archimedean_derivative, checked)
    return Custom(derivative, name, theta_range, cdf, sampler, archimedean=True)


def from_derivative(
    derivative: Function,
    *,
    name: str = "custom",
    theta_range: tuple[float, float] = (-math.inf, math.inf),
    cdf: Copula | None = None,
    sampler: Sampler | None = None,
) -> Family:
    """Make a family, exchangeable or not, from Ċ; its drifts come from Corollary 2.2.

    Ċ is defined in Section 2 of Genest, Quessy and Rémillard (2007). The drifts are tabulated on a
    grid, with an `AccuracyWarning` if a coarser one disagrees. So the theory takes subsets of up to
    5 variables, and B and ``"optimal"`` up to d = 5.

    Parameters
    ----------
    derivative : callable
        Maps points ``u`` of shape (points, d), inside the unit cube, to the derivative in theta,
        at 0, of the copula there. It may be written for one d only.
    name, theta_range, cdf, sampler : optional
        As in `from_generator`.

    Returns
    -------
    Family
        Its results are cached, so the functions must not change afterwards.

    Examples
    --------
    Only the first two of the variables depend on each other:

    >>> def derivative(u):
    ...     return u.prod(axis=-1) * (1 - u[..., 0]) * (1 - u[..., 1])
    >>> family = dg.families.from_derivative(derivative)
    >>> round(family.drift([0.5, 0.5], d=3, subset=(0, 1)), 6)
    0.0625
    >>> round(dg.local_power("M2", family, 3, 10), 4)
    0.8154
    """
    _check_callable("derivative", derivative)
    return Custom(derivative, name, theta_range, cdf, sampler, archimedean=False)


class Custom(Family):
    """A family whose drifts are computed from values of Ċ."""

    def __init__(
        self,
        derivative: Function,
        name: str,
        theta_range: tuple[float, float],
        cdf: Copula | None,
        sampler: Sampler | None,
        *,
        archimedean: bool,
    ) -> None:
        if not isinstance(name, str):
            raise TypeError(f"name must be a string, not {name!r}.")
        ends = check_reals("theta_range", theta_range)
        if ends.shape != (2,) or not ends[0] <= 0 <= ends[1] or ends[0] == ends[1]:
            raise ValueError(
                "theta_range must be (low, high) with low < high and 0 (independence) in it, "
                f"not {theta_range!r}."
            )
        for label, function in (("cdf", cdf), ("sampler", sampler)):
            if function is not None:
                _check_callable(label, function)
        self.name = name
        # An Archimedean family's margins are also the same family in a lower dimension.
        self._exchangeable = archimedean
        self._range = float(ends[0]), float(ends[1])
        self._function, self._copula, self._sampler = derivative, cdf, sampler
        self._sizes: dict[int, float] = {}  # of Ċ, in each dimension whose boundary was checked

    def _theta_range(self, d: int) -> tuple[float, float]:
        return self._range

    def _tau(self, theta: float) -> float:
        return self._integrate_tau(theta)[0]

    def _check_tau_error(self, theta: float) -> None:
        if (error := self._integrate_tau(theta)[1]) > _TAU_TOLERANCE:
            warn(
                f"At theta = {theta:g} the cdf of the family {self.name!r} is too sharp for the "
                f"quadrature: Kendall's tau may be off by {error:.0e}. Check it on a sample.",
                AccuracyWarning,
            )

    def _integrate_tau(self, theta: float) -> tuple[float, float]:
        """Return Kendall's tau, 4 E C(U, V) - 1, by quadrature, and an estimate of its error.

        A copula that is spread evenly over each cell of a grid has a tau in closed form, whose
        error goes as the square of the step. Extrapolation removes that term.
        """
        if theta == 0 and self._copula is not None:
            return 0.0, 0.0
        axis = np.sin(np.linspace(0, np.pi / 2, _TAU_CELLS + 1)) ** 2  # finer in the corners
        values = np.outer(axis, axis)  # right on the boundary, for every copula
        inside = np.stack(np.meshgrid(axis[1:-1], axis[1:-1], indexing="ij"), axis=-1)
        values[1:-1, 1:-1] = self._cdf(inside.reshape(-1, 2), theta).reshape(inside.shape[:2])
        fine, middle, coarse = (_checkerboard_tau(values[::step, ::step]) for step in (1, 2, 4))
        best, second = (4 * fine - middle) / 3, (4 * middle - coarse) / 3
        return min(max(best, -1.0), 1.0), abs(best - second)

    def _cdf(self, u: FloatArray, theta: float) -> FloatArray:
        if self._copula is None:
            raise ValueError(
                f"The family {self.name!r} has no cdf, which Kendall's tau also needs; make it "
                "with cdf=, a function of (u, theta)."
            )
        return _checked_result("cdf", self._copula(u.copy(), theta), u.shape[:1])

    def _sample(self, n: int, d: int, theta: float, rng: np.random.Generator) -> FloatArray:
        if self._sampler is None:
            raise ValueError(
                f"The family {self.name!r} has no sampler; make it with sampler=, a function of "
                "(n, d, theta, rng)."
            )
        return _checked_result("sampler", self._sampler(n, d, theta, rng), (n, d))

    def _derivative(self, u: FloatArray) -> FloatArray:
        # Ċ is continuous, but its formula may well be 0 * log 0 on the boundary itself.
        values = self._function(np.clip(u, *INSIDE))
        return _checked_result("derivative", values, u.shape[:1])

    def _drift(self, u: FloatArray, subset: tuple[int, ...], d: int) -> FloatArray:
        where = f"for the drift of the user-defined family {self.name!r}"
        check_integer(f"The number of coordinates {where}", len(subset), 2, _MAX_POINTWISE_ORDER)
        if not self._exchangeable:
            check_integer(f"d {where}", d, 2, _MAX_POINTWISE_DIMENSION)
        self._check_boundary(len(subset) if self._exchangeable else d)
        return drift_at(lambda points: self._margin(points, subset, d), u)

    def _derivative_surface(self, d: int) -> Tabulated:
        self._check_dimension(d, "B takes d")
        self._check_boundary(d)
        every = tuple(range(d))
        return self._resolve(lambda size: Tabulated(self._tabulate(grid_axis(size), every, d)), d)

    def _drift_surface(self, subset: tuple[int, ...], d: int) -> Tabulated:
        self._check_subsets(1, order := len(subset))
        if d > _MAX_GRID_DIMENSION and not self._exchangeable:
            rough = self._tabulate_drift(subset, d, GRID_SIZES[order] // _SCREENING)
            if not rough.values.any():
                return rough
        return self._resolve(partial(self._tabulate_drift, subset, d), order)

    def _drift_information(self, subset: tuple[int, ...], d: int) -> float:
        """Integrate the squared slope of μ_A on three ever finer grids, to see if it diverges."""
        self._check_dimension(d, "'optimal' takes d")
        sizes = (round(GRID_SIZES[len(subset)] / _REFINEMENT**k) for k in (2, 1, 0))
        coarse, middle, fine = (
            self._tabulate_drift(subset, d, size).squared_slope_norm() for size in sizes
        )
        if math.isclose(fine, middle, rel_tol=_GRID_TOLERANCE):
            return fine
        if fine - middle > _DIVERGENT_GROWTH * (middle - coarse) > 0:
            return math.inf
        warn(
            f"The information of the family {self.name!r} settles slowly: it is {middle:.4g} and "
            f"{fine:.4g} on two grids for {len(subset)} variables. Take the results for "
            "'optimal' as rough.",
            AccuracyWarning,
        )
        return fine

    def _tabulate_drift(self, subset: tuple[int, ...], d: int, size: int) -> Tabulated:
        """Return μ_A on the grid that has so many points on each axis."""
        scale = self._check_boundary(len(subset) if self._exchangeable else d)
        axis = grid_axis(size)
        values = self._tabulate(np.append(axis, 1), subset, d)
        noise = _ROUNDING * max(scale, np.abs(values).max())
        values = drift_on_grid(values, axis)
        return Tabulated(np.ascontiguousarray(values * (np.abs(values).max() > noise)))

    def _resolve(self, tabulate: Callable[[int], Tabulated], dimension: int) -> Tabulated:
        """Tabulate on the grid for this dimension, and warn if a coarser grid disagrees."""
        size = GRID_SIZES[dimension]
        fine, coarse = tabulate(size), tabulate(3 * size // 4)
        norms = fine.squared_norm(), coarse.squared_norm()
        if not math.isclose(*norms, rel_tol=_GRID_TOLERANCE):
            warn(
                f"The derivative of the family {self.name!r} is too rough for a grid of {size} "
                f"points in each of {dimension} dimensions: results may have a relative error of "
                f"{1 - min(norms) / max(norms):.0e}. Smaller subsets get finer grids.",
                AccuracyWarning,
            )
        return fine

    def _margin(self, u: FloatArray, subset: tuple[int, ...], d: int) -> FloatArray:
        """Return Ċ with ``u`` in the coordinates ``subset``, and 1 in the others."""
        if self._exchangeable:
            return self._derivative(u)
        points = np.ones((len(u), d))
        points[:, subset] = u
        return self._derivative(points)

    def _tabulate(self, axis: FloatArray, subset: tuple[int, ...], d: int) -> FloatArray:
        """Evaluate `_margin` on the grid with this axis in each coordinate of the subset."""
        values = np.empty((axis.size,) * len(subset))
        for start in range(0, values.size, _CALL_SIZE):
            cells = np.arange(start, min(start + _CALL_SIZE, values.size))
            points = axis[np.transpose(np.unravel_index(cells, values.shape))]
            values.ravel()[cells] = self._margin(points, subset, d)
        return values

    def _check_subsets(self, count: int, order: int) -> None:
        self._check_dimension(order, "cap the statistic, as in 'T2': subsets can have a size")
        if count > MAX_DISTINCT_SUBSETS and not self._exchangeable:
            raise ValueError(
                f"The family {self.name!r} need not be exchangeable, so each subset's drift is "
                f"tabulated. The limit is {MAX_DISTINCT_SUBSETS:,} subsets, not {count:,}: use a "
                "statistic of smaller subsets, such as 'L2', or weigh only some."
            )

    def _check_dimension(self, dimension: int, subject: str) -> None:
        """Refuse a grid of too many dimensions; ``subject`` words the limit in the message."""
        if dimension > _MAX_GRID_DIMENSION:
            raise ValueError(
                f"For the user-defined family {self.name!r}, {subject} up to "
                f"{_MAX_GRID_DIMENSION}, not {dimension}."
            )

    def _check_boundary(self, d: int) -> float:
        """Check that Ċ can be the derivative of a family of copulas, and return its size."""
        if d in self._sizes:
            return self._sizes[d]
        probes = _PROBES[np.add.outer(np.arange(_PROBES.size), np.arange(d)) % _PROBES.size]
        probes **= min(1, _MAX_GRID_DIMENSION / d)  # or their product, and Ċ, would vanish
        size = float(np.abs(self._derivative(probes)).max())
        for j, alone in enumerate(np.eye(d, dtype=bool)):
            faces = {
                f"coordinate {j} is 0": np.where(alone, _NEAR_ZERO, probes),
                f"all coordinates but number {j} are 1": np.where(alone, probes, 1),
            }
            for face, points in faces.items():
                if np.abs(self._derivative(points)).max() > _BOUNDARY_TOLERANCE * size + _ROUNDING:
                    raise ValueError(
                        f"The family {self.name!r} is not a family of copulas with d = {d}: its "
                        f"derivative in theta must be 0 where {face}. Check its formula, and d."
                    )
        return self._sizes.setdefault(d, size)


def _checkerboard_tau(values: FloatArray) -> float:
    """Return the tau of the copula that has these values on a grid and is even in each cell."""
    masses = np.diff(np.diff(values, axis=0), axis=1)
    corners = values[:-1, :-1] + values[:-1, 1:] + values[1:, :-1] + values[1:, 1:]
    return float((masses * corners).sum() - 1)


def _check_callable(name: str, function: object) -> None:
    """Refuse an argument that should be a function and is not."""
    if not callable(function):
        raise TypeError(f"{name} must be a function, not {function!r}.")


def _call(name: str, function: Function, points: FloatArray) -> FloatArray:
    """Call a user's function on an array, with advice if it was written for one number."""
    try:
        result = function(points)
    except TypeError as error:
        raise TypeError(
            f"{name} must take an array: use np.log, not math.log ({error})."
        ) from error
    return _checked_result(name, result, points.shape[:1])


def _checked_result(name: str, result: ArrayLike, shape: tuple[int, ...]) -> FloatArray:
    """Return what a user's function gave, if it is finite and of the expected shape."""
    values = check_finite(f"The result of {name}", result)
    if values.shape != shape:
        raise ValueError(f"{name} must return an array of shape {shape} here, not {values.shape}.")
    return values
