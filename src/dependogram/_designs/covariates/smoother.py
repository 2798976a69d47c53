"""The regression of any function of the rows on the covariates.

It is a ridge regression on a `Basis`, read as a Gaussian prior on the coefficients. One
eigendecomposition of the basis's Gram matrix serves every response, and each response gets its own
penalty from its marginal likelihood. A large stratum has a regression of its own. Small ones share
one, apart from their means. Each also gets a slope for each covariate, if it has the rows for that.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._linalg import mix, product
from ..._parallel.runner import checkpoint
from ..._types import FloatArray, IntArray
from .basis import Basis, find_steps
from .strata import DECIMALS, Covariates, means_within, ranks_within

# A stratum gets its own regression if it has this many rows for each continuous covariate, and
# this share of all the rows, which bounds the number of regressions.
_SEPARATE_FIT_ROWS, _SEPARATE_FIT_SHARE = 50, 0.005
# A smaller one gets its own slopes if it has this many rows for each, and for its mean.
_ROWS_PER_SLOPE = 2.5
# The penalties that are tried, relative to the Gram matrix's largest eigenvalue.
_PENALTIES = np.geomspace(1e-10, 1e2, 49)
# The penalty is this share of the likeliest one. A test suffers from the bias that two fits share,
# and hardly from their noise, so it should smooth less than a prediction would.
_UNDERSMOOTHING = 0.5
# The groups' sizes are estimated this many times over, and none falls below this share of its
# first value in one round.
_REWEIGHTINGS, _SMALLEST_REWEIGHTING = 2, 0.3
# At most this many linear combinations of the covariates join them.
_MAX_INDICES = 3
# Entries of the basis that are evaluated at once (4 MB). The whole of it is never held.
_CHUNK_ENTRIES = 2**19
# A vector that has lost all but this share of its squared length is rounding error.
_ROUNDING = 1e-10


class Fit(NamedTuple):
    """Fitted values, with the degrees of freedom that each response's fit used up."""

    values: FloatArray
    df: FloatArray  # not counting the strata's means


class Smoother:
    """Fits functions of the rows by their strata and continuous covariates.

    The ``pilots`` are the responses of a pilot fit: functions like those that will be fitted, such
    as the tested columns' normal scores. They show which covariates matter, and any jumps.
    """

    def __init__(self, covariates: Covariates, pilots: FloatArray) -> None:
        self.covariates, self._regressions = covariates, []
        values, df = means_within(pilots, covariates.strata), np.zeros(len(pilots))
        (p, n), strata = covariates.continuous.shape, covariates.strata
        sizes = np.bincount(strata)
        is_large = sizes >= max(_SEPARATE_FIT_ROWS * p, _SEPARATE_FIT_SHARE * n)
        regression_of = np.where(is_large, np.arange(len(sizes)), -1)[strata]
        for number in np.unique(regression_of) if p else ():
            rows: IntArray | slice = np.s_[:]
            on_rows = covariates
            if len(sizes) > 1:
                rows = np.flatnonzero(regression_of == number)
                rows = rows[np.argsort(strata[rows], kind="stable")]
                on_rows = covariates.on_rows(rows)
            ridge, (values[:, rows], used) = _pilot_fit(on_rows, pilots[:, rows])
            self._regressions.append((rows, ridge))
            df += used
        #: The fit of the pilots themselves.
        self.pilot_fit = Fit(values, df)

    def fit(self, responses: FloatArray, *, fixed_penalty: bool = False) -> Fit:
        """Fit each response, of which there is one along the first axis.

        Each gets its own penalty, or else that of the first pilot.
        """
        if not self._regressions:
            return Fit(means_within(responses, self.covariates.strata), np.zeros(len(responses)))
        if isinstance(self._regressions[0][0], slice):
            return self._regressions[0][1].fit(responses, fixed_penalty=fixed_penalty)
        values, df = np.empty(responses.shape), np.zeros(len(responses))
        for rows, ridge in self._regressions:
            values[:, rows], used = ridge.fit(responses[:, rows], fixed_penalty=fixed_penalty)
            df += used
        return Fit(values, df)

    def residuals(self, responses: FloatArray) -> FloatArray:
        """Return what the fit leaves of each response."""
        values = self.fit(responses).values
        return np.subtract(responses, values, out=values)


def _pilot_fit(covariates: Covariates, pilots: FloatArray) -> tuple[_Ridge, Fit]:
    """Set up a regression with the indices and the steps that the pilots call for, and fit them."""
    basis, strata = Basis(covariates.continuous), covariates.strata
    if len(basis.ranks) > 1:
        indices = _indices(basis.scores, strata, pilots)
        basis = Basis(np.vstack([basis.ranks, *indices]), len(indices))
    ridge = _Ridge(basis, strata, pilots)
    fit = ridge.fit(pilots, ridge.pilot_crosses)
    if steps := find_steps(basis.ranks, pilots - fit.values):
        ridge = _Ridge(dataclasses.replace(basis, steps=steps), strata, pilots)
        fit = ridge.fit(pilots, ridge.pilot_crosses)
    return ridge, fit


def _indices(scores: FloatArray, strata: IntArray, pilots: FloatArray) -> list[FloatArray]:
    """Return the ranks of the linear fits of the pilots that are fitted best.

    A column is often a curved function of one linear combination of the covariates, as in a
    generalised linear model. Sums and products of a few cosines follow that badly, so the
    combination is treated as one more covariate.
    """
    centred = scores - means_within(scores, strata)
    crosses = product(centred, pilots.T)
    slopes = np.linalg.pinv(product(centred, centred.T), _ROUNDING, hermitian=True) @ crosses
    best = np.argsort(-(slopes * crosses).sum(axis=0))[:_MAX_INDICES]
    fits = mix(slopes.T[best], scores).round(DECIMALS)
    return [ranks_within(fit, np.zeros_like(strata)) for fit in fits]


class _Ridge:
    """One regression, on rows that are sorted by stratum."""

    def __init__(self, basis: Basis, strata: IntArray, pilots: FloatArray) -> None:
        self._basis, self._strata = basis, strata
        n, self._starts = len(strata), np.flatnonzero(np.diff(strata, prepend=-1))
        self._slopes = _stratum_slopes(basis.scores, strata)
        self._n_slopes = round(float((self._slopes**2).sum()))
        self._n_free = max(n - len(self._starts) - self._n_slopes, 1)
        pilots = self._within_strata(pilots, np.s_[0:n])
        gram, totals = np.zeros((len(basis), len(basis))), np.zeros(len(basis))
        #: The sums of the products of the basis and the pilots.
        self.pilot_crosses = np.zeros((len(basis), len(pilots)))
        for rows, values in self._chunks():
            gram += values @ values.T
            self.pilot_crosses += values @ pilots[:, rows].T
            totals += values.sum(axis=1)
        self._means = totals / n
        gram -= n * np.outer(self._means, self._means)
        self._pilot_squares = np.einsum("ki,ki->k", pilots, pilots)
        self._diagonalise(gram, self.pilot_crosses, self._pilot_squares)

    def _diagonalise(self, gram: FloatArray, crosses: FloatArray, squares: FloatArray) -> None:
        """Diagonalise the Gram matrix, with each group of functions scaled to its importance.

        A group's variance is multiplied by the sum of its squared coefficients over what the prior
        expects of that sum (MacKay's update), for the pilot that needs the group most.
        """
        sizes, groups = self._basis.sizes_and_groups
        members = 1.0 * (groups == np.arange(groups.max() + 1)[:, None])
        for rounds_left in range(_REWEIGHTINGS * (len(self._basis.ranks) > 1), -1, -1):
            values, vectors = np.linalg.eigh(gram * np.outer(sizes, sizes))
            self._eigenvalues = np.maximum(values, 0.0)
            self._directions = vectors * sizes[:, None]
            if not rounds_left:
                break
            projections = self._directions.T @ crosses
            penalties, noise = self._likeliest(projections, squares)
            inverses = 1 / (self._eigenvalues[:, None] + penalties)
            estimated = members @ (vectors @ (projections * inverses)) ** 2
            expected = members @ vectors**2 @ (self._eigenvalues[:, None] * inverses)
            ratios = estimated / np.maximum(expected * noise / penalties, np.finfo(float).tiny)
            factors = np.sqrt(ratios.max(axis=1))
            factors = np.clip(factors, _SMALLEST_REWEIGHTING, 1 / _SMALLEST_REWEIGHTING)
            sizes = sizes * factors[groups]

    def _likeliest(
        self, projections: FloatArray, squares: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return each response's penalty of largest marginal likelihood, and its noise variance."""
        penalties = _PENALTIES * max(self._eigenvalues[-1], 1.0)
        explained = (1 / (self._eigenvalues + penalties[:, None])) @ projections**2
        left = np.maximum(squares - explained, _ROUNDING * squares + np.finfo(float).tiny)
        volumes = np.log1p(self._eigenvalues / penalties[:, None]).sum(axis=1)
        best = (self._n_free * np.log(left) + volumes[:, None]).argmin(axis=0)
        return penalties[best], left[best, np.arange(len(best))] / self._n_free

    def fit(
        self,
        responses: FloatArray,
        crosses: FloatArray | None = None,
        *,
        fixed_penalty: bool = False,
    ) -> Fit:
        """Fit as `Smoother.fit` does. The responses' ``crosses`` with the basis may be known."""
        left = self._within_strata(responses, np.s_[0 : len(self._strata)])
        if crosses is None:
            crosses = np.asarray(sum(values @ left[:, rows].T for rows, values in self._chunks()))
        projections = self._directions.T @ crosses
        if fixed_penalty:
            of_first = self._directions.T @ self.pilot_crosses[:, :1]
            penalties, _ = self._likeliest(of_first, self._pilot_squares[:1])
        else:
            penalties, _ = self._likeliest(projections, np.einsum("ki,ki->k", left, left))
        inverses = 1 / (self._eigenvalues[:, None] + _UNDERSMOOTHING * penalties)
        coefficients = (self._directions @ (projections * inverses)).T
        fitted = np.subtract(responses, left, out=left)
        fitted -= (coefficients @ self._means)[:, None]
        for rows, values in self._chunks():
            fitted[:, rows] += coefficients @ values
        return Fit(fitted, self._eigenvalues @ inverses + self._n_slopes)

    def _chunks(self) -> Iterator[tuple[slice, FloatArray]]:
        """Yield runs of rows with the basis there. Of several strata, each run holds whole ones."""
        n, is_one = len(self._strata), len(self._starts) == 1
        cuts = np.arange(0, n, max(_CHUNK_ENTRIES // len(self._basis), 1))
        if not is_one:
            cuts = np.unique(self._starts[self._strata[cuts]])
        for start, stop in zip(cuts.tolist(), [*cuts[1:].tolist(), n], strict=True):
            checkpoint()
            values = self._basis.values(rows := np.s_[start:stop])
            yield rows, values if is_one else self._within_strata(values, rows)

    def _within_strata(self, values: FloatArray, rows: slice) -> FloatArray:
        """Take the strata's means and slopes out of functions on a run of whole strata."""
        first, last = self._strata[rows.start], self._strata[rows.stop - 1]
        starts = self._starts[first : last + 1] - rows.start
        sizes = np.diff(starts, append=values.shape[1])
        left = np.repeat(np.add.reduceat(values, starts, axis=1) / sizes, sizes, axis=1)
        np.subtract(values, left, out=left)
        for unit in self._slopes[:, rows]:
            left -= unit * np.repeat(np.add.reduceat(left * unit, starts, axis=1), sizes, axis=1)
        return left


def _stratum_slopes(scores: FloatArray, strata: IntArray) -> FloatArray:
    """Make the covariates orthonormal within each stratum that gets slopes, and 0 in the others."""
    sizes = np.bincount(strata)
    has_slopes = sizes >= _ROWS_PER_SLOPE * (len(scores) + 1)
    if len(sizes) == 1 or not has_slopes.any():
        return scores[:0]
    units = (scores - means_within(scores, strata)) * has_slopes[strata]
    for j, unit in enumerate(units):
        squares = np.bincount(strata, unit**2)
        unit /= np.sqrt(np.where(squares > _ROUNDING, squares, np.inf))[strata]
        for later in units[j + 1 :]:
            later -= unit * np.bincount(strata, later * unit)[strata]
    return np.asarray(units)
