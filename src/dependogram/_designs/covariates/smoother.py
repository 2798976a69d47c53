"""The regression of any function of the rows on the covariates.

It is a ridge regression on a `Basis`, read as a Gaussian prior on the coefficients. One
eigendecomposition of the basis's Gram matrix serves every response, and each response gets its own
penalty from its marginal likelihood. A large stratum has a regression of its own. Small ones share
one, apart from their means. Each also gets a slope for each covariate, if it has the rows for that.
"""

from __future__ import annotations

import copy
import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from ..._linalg import mix, product
from ..._parallel.runner import checkpoint
from ..._types import BoolArray, FloatArray, IntArray
from .basis import Basis, find_steps
from .strata import DECIMALS, Covariates, means_within, ranks_within

# A stratum gets its own regression if it has this many rows for each continuous covariate, and
# this share of all the rows, which bounds the number of regressions.
_SEPARATE_FIT_ROWS, _SEPARATE_FIT_SHARE = 50, 0.005
# A smaller one gets its own slopes if it has a row for its mean and this many for each of them,
# which leaves at least a third of its information to the test.
_ROWS_PER_SLOPE = 1.5
# The penalties that are tried, relative to the Gram matrix's largest eigenvalue.
_PENALTIES = np.geomspace(1e-10, 1e2, 49)
# The penalty is this share of the likeliest one. A test suffers from the bias that two fits share,
# and hardly from their noise, so it should smooth less than a prediction would.
_UNDERSMOOTHING = 0.5
# The coefficients of autoregression that are tried for the errors of a series.
_MEMORIES = (0.0, 0.3, 0.5, 0.7, 0.82, 0.9, 0.95)
# A plain fit leaves at least one over this of the errors' autocorrelation in its residuals.
_MEMORY_HIDDEN = 2.5
# A series with memory gets a step where the score is this many times its root mean square, at up to
# so many places. A false one, which a third of series get, costs only a degree of freedom.
_JUMP_SCORE, _MAX_JUMPS = 3.3, 4
# The groups' sizes are estimated this many times over, and none falls below this share of its
# first value in one round.
_REWEIGHTINGS, _SMALLEST_REWEIGHTING = 2, 0.3
# At most this many linear combinations of the covariates join them.
_MAX_INDICES = 3
# Covariates are nearly collinear if their correlation matrix has an eigenvalue below this.
_COLLINEAR = 0.1
# Entries of the basis that are evaluated at once (4 MB), and the most that are kept (16 MB).
_CHUNK_ENTRIES, _KEPT_ENTRIES = 2**19, 2**21
# A vector that has lost all but this share of its squared length is rounding error.
_ROUNDING = 1e-10


class Fit(NamedTuple):
    """Fitted values, with the degrees of freedom that each response's fit used up."""

    values: FloatArray
    df: FloatArray  # not counting the strata's means


#: What sets up one regression for some pilots, and fits them.
PilotFit: TypeAlias = Callable[[Covariates, FloatArray], tuple["_Ridge", Fit]]


class Smoother:
    """Fits functions of the rows by their strata and continuous covariates.

    The ``pilots`` are the responses of a pilot fit: functions like those that will be fitted, such
    as the tested columns' normal scores. They show which covariates matter, and any jumps.
    """

    def __init__(
        self, covariates: Covariates, pilots: FloatArray, pilot_fit: PilotFit | None = None
    ) -> None:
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
            ridge, (values[:, rows], used) = (pilot_fit or _pilot_fit)(on_rows, pilots[:, rows])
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
    ranks, strata = covariates.continuous, covariates.strata
    basis = Basis(ranks, ranks[:0])
    if len(ranks) > 1:
        contrasts = _contrasts(covariates.values, strata)
        indices = _indices(np.vstack([basis.scores, contrasts]), strata, pilots)
        if len(contrasts) <= _MAX_INDICES:
            indices += [ranks_within(x, np.zeros_like(strata)) for x in contrasts]
        # Where every pilot has an index, that already holds its line in the contrasts.
        lines = contrasts if len(pilots) > _MAX_INDICES else contrasts[:0]
        basis = Basis(np.vstack([ranks, *indices]), lines, len(indices))
    slopes = stratum_slopes(covariates, pilots)

    def regression(basis: Basis) -> _Ridge:
        """Allow for a series' memory, unless it is so long that the basis takes none of that."""
        ridge, times = _Ridge(basis, strata, slopes, pilots), covariates.times
        if times is None or len(basis) * len(strata) > _KEPT_ENTRIES:
            return ridge
        order = np.argsort(times)
        residuals = pilots - ridge.fit(pilots, ridge.pilot_crosses).values
        if len(memories := _memories(residuals[:, order])) == 1:
            return ridge
        return _RidgeInTime(ridge, pilots, np.abs(residuals), order, memories)

    ridge = regression(basis)
    fit = ridge.fit(pilots, ridge.pilot_crosses)
    if steps := ridge.steps(pilots - fit.values):
        ridge = regression(dataclasses.replace(basis, steps=steps))
        fit = ridge.fit(pilots, ridge.pilot_crosses)
    return ridge, fit


def _memories(residuals: FloatArray) -> list[float]:
    """Return the φ that are worth trying, given what a plain fit leaves of series in time order."""
    x = np.vstack([residuals, np.abs(residuals)])
    x -= x.mean(axis=1, keepdims=True)
    correlations = (x[:, 1:] * x[:, :-1]).sum(axis=1) / np.maximum((x**2).sum(axis=1), _ROUNDING)
    return [phi for phi in _MEMORIES if phi <= _MEMORY_HIDDEN * max(correlations.max(), 0.0)]


def _contrasts(values: FloatArray, strata: IntArray) -> FloatArray:
    """Return the covariates' principal components of small variance, standardised, least first.

    Ranks lose the small difference between nearly collinear covariates, such as a weight before
    and after a diet, on which the columns may well depend. So these come from the values.
    """
    centred = values - means_within(values, strata)
    centred /= np.maximum(centred.std(axis=1, keepdims=True), _ROUNDING)
    variances, vectors = np.linalg.eigh(product(centred, centred.T) / len(strata))
    is_small = (variances > _ROUNDING) & (variances < _COLLINEAR)
    weights = vectors.T[is_small] / np.sqrt(variances[is_small, None])
    contrasts = weights @ centred
    # An eigenvector's sign is left to rounding error, so each is turned to be skewed to the right.
    signs = np.copysign(1.0, (contrasts * np.abs(contrasts)).sum(axis=1, keepdims=True))
    return np.asarray(signs * contrasts).round(DECIMALS)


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

    def __init__(
        self, basis: Basis, strata: IntArray, slopes: FloatArray, pilots: FloatArray
    ) -> None:
        self._basis, self._strata = basis, strata
        n, self._starts = len(strata), np.flatnonzero(np.diff(strata, prepend=-1))
        self._slopes = slopes
        self._kept: list[tuple[slice, FloatArray]] = []
        if len(basis) * n <= _KEPT_ENTRIES:
            self._kept = list(self._chunks())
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
        self._gram = gram - n * np.outer(self._means, self._means)
        self._pilot_squares = np.einsum("ki,ki->k", pilots, pilots)
        self._diagonalise(self._gram, self.pilot_crosses, self._pilot_squares)

    def _diagonalise(
        self,
        gram: FloatArray,
        crosses: FloatArray,
        squares: FloatArray,
        used: BoolArray | slice = np.s_[:],
        singly: bool = False,
    ) -> None:
        """Diagonalise the Gram matrix, with each group of functions scaled to its importance.

        A group's variance is multiplied by the sum of its squared coefficients over what the prior
        expects of that sum (MacKay's update), for the pilot that needs the group most. Functions
        that are not ``used`` get no coefficient. ``singly``, each function's may then rise alone.
        """
        sizes, groups = (of_all[used] for of_all in self._basis.sizes_and_groups)
        gram, self._directions = gram[used][:, used], np.zeros((len(gram), len(sizes)))
        rounds = [(groups, _SMALLEST_REWEIGHTING)] if len(self._basis.ranks) > 1 else []
        rounds += [(np.arange(len(sizes)), 1.0)] if singly else []
        for update in [*(each for each in rounds for _ in range(_REWEIGHTINGS)), None]:
            values, vectors = np.linalg.eigh(gram * np.outer(sizes, sizes))
            self._eigenvalues = np.maximum(values, 0.0)
            self._directions[used] = vectors * sizes[:, None]
            if update is None:
                break
            groups, smallest = update
            members = 1.0 * (groups == np.arange(groups.max() + 1)[:, None])
            projections = self._directions.T @ crosses
            penalties, noise = self._likeliest(projections, squares)
            inverses = 1 / (self._eigenvalues[:, None] + penalties)
            estimated = members @ (vectors @ (projections * inverses)) ** 2
            expected = members @ vectors**2 @ (self._eigenvalues[:, None] * inverses)
            ratios = estimated / np.maximum(expected * noise / penalties, np.finfo(float).tiny)
            factors = np.clip(np.sqrt(ratios.max(axis=1)), smallest, 1 / _SMALLEST_REWEIGHTING)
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

    def steps(self, residuals: FloatArray) -> tuple[tuple[int, float], ...]:
        """Find the steps that the pilots' residuals call for."""
        return find_steps(self._basis.ranks, residuals)

    def _chunks(self) -> Iterator[tuple[slice, FloatArray]]:
        """Yield runs of rows with the basis there. Of several strata, each run holds whole ones."""
        if self._kept:
            yield from self._kept
            return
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


class _RidgeInTime(_Ridge):
    """The regression of series, whose errors are autoregressive of order 1.

    A penalty that is chosen for independent errors lets a curve in time follow a series' own slow
    swings. So the coefficient φ is chosen together with the penalty, by the marginal likelihood of
    the prewhitened series y[t] − φ y[t − 1]. A wave would then pass for memory, and stay in the
    residuals, unless the few cosines that carry it could have a larger variance than the rest.
    The pilots' ``spreads`` have a say in which those are, since spreads are fitted here too.
    """

    def __init__(
        self,
        plain: _Ridge,
        pilots: FloatArray,
        spreads: FloatArray,
        order: IntArray,
        memories: list[float],
    ) -> None:
        vars(self).update(vars(plain))
        self._order, self._every_row = order, np.s_[0 : len(order)]
        self._values = np.hstack([values for _, values in self._chunks()]) - self._means[:, None]
        both = self._within_strata(np.vstack([pilots, spreads]), self._every_row)
        self._ridges = {0.0: plain}
        for phi in memories[1:]:
            self._ridges[phi] = ridge = copy.copy(plain)
            x, y = self._weighted(self._values, phi), self._weighted(both, phi)
            ridge._diagonalise(x @ self._values.T, x @ both.T, (y * both).sum(1), singly=True)
        self._of_pilots = self._choices(both[: len(pilots)])

    def _weighted(self, values: FloatArray, phi: float) -> FloatArray:
        """Multiply functions of the rows by W′W, where W prewhitens them (Prais and Winsten)."""
        weighted, order = values.copy(), self._order
        weighted[:, order[1:]] -= phi * values[:, order[:-1]]
        weighted[:, order[0]] *= 1 - phi**2
        weighted[:, order[:-1]] -= phi * weighted[:, order[1:]]
        return weighted

    def _projections(self, left: FloatArray, phi: float) -> tuple[FloatArray, FloatArray]:
        """Return the whitened responses' projections on the whitened basis, and their squares."""
        y = self._weighted(left, phi)
        return self._ridges[phi]._directions.T @ (self._values @ y.T), (y * left).sum(axis=1)

    def _choices(self, left: FloatArray) -> FloatArray:
        """Return a row of each response's likeliest φ, and a row of its penalty."""
        deviances, penalties = [], []
        for phi, ridge in self._ridges.items():
            penalty, noise = ridge._likeliest(*self._projections(left, phi))
            volumes = np.log1p(ridge._eigenvalues / penalty[:, None]).sum(axis=1)
            deviances.append(self._n_free * np.log(noise) + volumes - math.log(1 - phi**2))
            penalties.append(penalty)
        best = np.argmin(deviances, axis=0)
        return np.array([np.take(list(self._ridges), best), np.choose(best, penalties)])

    def fit(
        self,
        responses: FloatArray,
        crosses: FloatArray | None = None,
        *,
        fixed_penalty: bool = False,
    ) -> Fit:
        """Fit by generalised least squares. A fixed penalty comes with its φ."""
        left = self._within_strata(responses, self._every_row)
        fitted, df = responses - left, np.empty(len(left))
        of_first = np.repeat(self._of_pilots[:, :1], len(left), axis=1)
        phis, penalties = of_first if fixed_penalty else self._choices(left)
        for phi in np.unique(phis).tolist():
            ridge, some = self._ridges[phi], phis == phi
            inverses = 1 / (ridge._eigenvalues[:, None] + _UNDERSMOOTHING * penalties[some])
            coefficients = ridge._directions @ (self._projections(left[some], phi)[0] * inverses)
            fitted[some] += coefficients.T @ self._values
            df[some] = ridge._eigenvalues @ inverses + self._n_slopes
        return Fit(fitted, df)

    def steps(self, residuals: FloatArray) -> tuple[tuple[int, float], ...]:
        """Tell jumps from slow swings by a step's score, its product with W′W times the residuals.

        Without memory, `find_steps` does better, since it allows for a changing spread.
        """
        phis, n = self._of_pilots[0], len(self._order)
        steps = list(super().steps(residuals[phis == 0]))
        for k, j in itertools.product(np.flatnonzero(phis), range(len(self._basis.ranks))):
            ranks, places = np.unique(self._basis.ranks[j], return_inverse=True)
            y = self._weighted(residuals[k, None], phis[k])[0]
            scores = np.cumsum(np.bincount(places, y - y.mean())) ** 2
            limit, reach = _JUMP_SCORE**2 * scores.mean(), math.isqrt(n)
            for _ in range(_MAX_JUMPS):
                if scores[place := int(scores.argmax())] > limit:
                    steps.append((j, float(ranks[place])))
                    scores[max(place - reach, 0) : place + reach] = 0.0
        return tuple(steps)


def rows_for_slopes(n_covariates: int) -> int:
    """Return the fewest rows with which a stratum gets its own slopes."""
    return 1 + math.ceil(_ROWS_PER_SLOPE * n_covariates)


def stratum_slopes(covariates: Covariates, pilots: FloatArray) -> FloatArray:
    """Make the covariates orthonormal within each stratum that gets slopes, and 0 in the others.

    The lines are in the covariates' values or in their normal scores, whichever fits the pilots.
    """
    strata, ranks = covariates.strata, covariates.continuous
    has_slopes = np.bincount(strata) >= rows_for_slopes(len(ranks))
    if len(has_slopes) == 1 or not has_slopes.any():
        return ranks[:0]
    scales = special.ndtri(ranks), covariates.values
    lines = [_orthonormal_within(x * has_slopes[strata], strata) for x in scales]
    return max(lines, key=lambda units: explained_by(units, pilots, strata).sum())


def explained_by(slopes: FloatArray, responses: FloatArray, strata: IntArray) -> FloatArray:
    """Return the sum of squares that the `stratum_slopes` take out of each response."""
    return np.array(
        [sum((np.bincount(strata, y * x) ** 2).sum() for x in slopes) for y in responses]
    )


def _orthonormal_within(values: FloatArray, strata: IntArray) -> FloatArray:
    """Centre functions in each stratum, and make them orthonormal there by Gram–Schmidt."""
    units = values - means_within(values, strata)
    units /= np.maximum(units.std(axis=1, keepdims=True), _ROUNDING**0.5)
    for j, unit in enumerate(units):
        squares = np.bincount(strata, unit**2)
        unit /= np.sqrt(np.where(squares > _ROUNDING, squares, np.inf))[strata]
        for later in units[j + 1 :]:
            later -= unit * np.bincount(strata, later * unit)[strata]
    return np.asarray(units)
