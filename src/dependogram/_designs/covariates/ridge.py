"""Ridge regression on a `Basis`, read as a Gaussian prior on the coefficients.

One eigendecomposition of the basis's Gram matrix serves every response, and each response gets its
own penalty from its marginal likelihood.

The errors of a series are taken to be autoregressive of order 1, since a penalty that is chosen for
independent errors lets a curve in time follow the series' own slow swings. The coefficient φ is
chosen together with the penalty, by the marginal likelihood of the prewhitened series
y[t] − φ y[t − 1]. Any other regression has φ = 0.
"""

from __future__ import annotations

import copy
import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._parallel.runner import checkpoint
from ..._types import BoolArray, FloatArray, IntArray
from .basis import Basis, find_steps
from .strata import Covariates

# The penalties that are tried, relative to the Gram matrix's largest eigenvalue.
_PENALTIES = np.geomspace(1e-10, 1e2, 49)
# The penalty is this share of the likeliest one. A test suffers from the bias that two fits share,
# and hardly from their noise, so it should smooth less than a prediction would.
_UNDERSMOOTHING = 0.5
# The coefficients of autoregression that are tried for the errors of a series.
_MEMORIES = (0.3, 0.5, 0.7, 0.82, 0.9, 0.95)
# The errors' autocorrelation is at most this many times that of a plain fit's residuals.
_MEMORY_HIDDEN = 2.5
# A series with memory gets a step where the score is this many times its root mean square, at up to
# so many places. A false one, which a third of series get, costs only a degree of freedom.
_JUMP_SCORE, _MAX_JUMPS = 3.3, 4
# The groups' sizes are estimated this many times over, and none falls below this share of its
# first value in one round.
_REWEIGHTINGS, _SMALLEST_REWEIGHTING = 2, 0.3
# A basis that many tests share gets at most this many steps: the clearest of each margin first.
_MAX_SHARED_STEPS = 24
# Entries of the basis that are evaluated at once (4 MB), and the most that are kept (16 MB).
_CHUNK_ENTRIES, _KEPT_ENTRIES = 2**19, 2**21
#: A vector that has lost all but this share of its squared length is rounding error.
ROUNDING = 1e-10
# The sums of the products of the basis and some responses, and the responses' sums of squares.
_Sums: TypeAlias = tuple[FloatArray, FloatArray]


class Fit(NamedTuple):
    """Fitted values, with the degrees of freedom that each response's fit used up."""

    values: FloatArray
    df: FloatArray  # not counting the strata's means


class _Model(NamedTuple):
    """A value of φ, the Gram matrix of the basis that it prewhitens, and the penalties to try."""

    phi: float
    eigenvalues: FloatArray
    directions: FloatArray  # the eigenvectors, times the expected size of each coefficient
    penalties: FloatArray


class Ridge:
    """One regression, on rows that are sorted by stratum. `fit_pilots` completes its set-up."""

    def __init__(
        self, basis: Basis, strata: IntArray, slopes: FloatArray, pilots: FloatArray
    ) -> None:
        self._basis, self._strata, self._slopes = basis, strata, slopes
        n, self._starts = len(strata), np.flatnonzero(np.diff(strata, prepend=-1))
        self._kept: list[tuple[slice, FloatArray]] = []
        if len(basis) * n <= _KEPT_ENTRIES:
            self._kept = list(self._chunks())
        self._n_slopes = round(float((slopes**2).sum()))
        self._n_free = max(n - len(self._starts) - self._n_slopes, 1)
        pilots = self._within_strata(pilots)
        gram, totals = np.zeros((len(basis), len(basis))), np.zeros(len(basis))
        crosses = np.zeros((len(basis), len(pilots)))
        for rows, values in self._chunks():
            gram += values @ values.T
            crosses += values @ pilots[:, rows].T
            totals += values.sum(axis=1)
        self._means = totals / n
        self._gram = gram - n * np.outer(self._means, self._means)
        self._pilot_sums = crosses, np.einsum("ki,ki->k", pilots, pilots)

    def fit_pilots(
        self, pilots: FloatArray, times: IntArray | None, used: BoolArray | slice = np.s_[:]
    ) -> Fit:
        """Learn the prior from the pilots, and fit them on the functions that are ``used``.

        Given ``times``, allow for memory, unless the series are so long that the basis takes none
        of that. The pilots' spreads then have a say in the prior, since spreads are fitted too.
        """
        self._models = models = [self._model(0.0, self._gram, self._pilot_sums, used)]
        fit, best, penalties = self._fit(pilots, models, self._pilot_sums)
        if times is not None and self._kept:
            self._order, residuals = np.argsort(times), pilots - fit.values
            if memories := _memories(residuals[:, self._order]):
                values = np.hstack([values for _, values in self._kept]) - self._means[:, None]
                both = self._within_strata(np.vstack([pilots, np.abs(residuals)]))
                for phi in memories:
                    gram = self._weighted(values, phi) @ values.T
                    models.append(self._model(phi, gram, self._sums(both, phi), used))
                fit, best, penalties = self._fit(pilots, models)
        self._of_pilots = [models[m]._replace(penalties=penalties[[k]]) for k, m in enumerate(best)]
        return fit

    def fit(self, responses: FloatArray, *, fixed_penalty: bool = False) -> Fit:
        """Give each response its own φ and penalty, or else those of the first pilot."""
        return self._fit(responses, self._of_pilots[:1] if fixed_penalty else self._models)[0]

    def steps(self, residuals: FloatArray) -> tuple[tuple[int, float], ...]:
        """Find the steps that the pilots' residuals call for.

        In a series with memory, a step's score tells a jump from a slow swing: its product with W′W
        times the residuals. Without, `find_steps` does better, as it allows for a changing spread.
        """
        phis = np.array([model.phi for model in self._of_pilots])
        steps = list(find_steps(self._basis.ranks, residuals[phis == 0]))
        for k, j in itertools.product(np.flatnonzero(phis), range(len(self._basis.ranks))):
            ranks, places = np.unique(self._basis.ranks[j], return_inverse=True)
            y = self._weighted(residuals[k, None], phis[k])[0]
            scores = np.cumsum(np.bincount(places, y - y.mean())) ** 2
            limit, reach = _JUMP_SCORE**2 * scores.mean(), math.isqrt(len(y))
            for _ in range(_MAX_JUMPS):
                if scores[place := int(scores.argmax())] > limit:
                    steps.append((j, float(ranks[place])))
                    scores[max(place - reach, 0) : place + reach] = 0.0
        return tuple(steps)

    def _model(self, phi: float, gram: FloatArray, sums: _Sums, used: BoolArray | slice) -> _Model:
        """Diagonalise the Gram matrix, with each group of functions scaled to its importance.

        A group's variance is multiplied by the sum of its squared coefficients over what the prior
        expects of that sum (MacKay's update), for the pilot that needs the group most. If φ > 0,
        each function's variance may then rise alone. Otherwise a wave, which a few cosines carry,
        would pass for memory and stay in the residuals.
        """
        crosses, squares = sums
        sizes, groups = (of_all[used] for of_all in self._basis.sizes_and_groups)
        gram, directions = gram[used][:, used], np.zeros((len(gram), len(sizes)))
        rounds = [(groups, _SMALLEST_REWEIGHTING)] if len(self._basis.ranks) > 1 else []
        rounds += [(np.arange(len(sizes)), 1.0)] if phi else []
        for update in [*(each for each in rounds for _ in range(_REWEIGHTINGS)), None]:
            values, vectors = np.linalg.eigh(gram * np.outer(sizes, sizes))
            values, directions[used] = np.maximum(values, 0.0), vectors * sizes[:, None]
            model = _Model(phi, values, directions, _PENALTIES * max(values[-1], 1.0))
            if update is None:
                break
            groups, smallest = update
            members = 1.0 * (groups == np.arange(groups.max() + 1)[:, None])
            projections = directions.T @ crosses
            penalties, noise, _ = self._likeliest(model, projections, squares)
            inverses = 1 / (values[:, None] + penalties)
            estimated = members @ (vectors @ (projections * inverses)) ** 2
            expected = members @ vectors**2 @ (values[:, None] * inverses)
            ratios = estimated / np.maximum(expected * noise / penalties, np.finfo(float).tiny)
            factors = np.clip(np.sqrt(ratios.max(axis=1)), smallest, 1 / _SMALLEST_REWEIGHTING)
            sizes = sizes * factors[groups]
        return model

    def _likeliest(
        self, model: _Model, projections: FloatArray, squares: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return each response's likeliest penalty, with its noise variance and its deviance."""
        phi, eigenvalues, _, penalties = model
        explained = (1 / (eigenvalues + penalties[:, None])) @ projections**2
        left = np.maximum(squares - explained, ROUNDING * squares + np.finfo(float).tiny)
        volumes = np.log1p(eigenvalues / penalties[:, None]).sum(axis=1) - math.log(1 - phi**2)
        deviances = self._n_free * np.log(left) + volumes[:, None]
        best = deviances.argmin(axis=0), np.arange(len(squares))
        return penalties[best[0]], left[best] / self._n_free, deviances[best]

    def _fit(
        self, responses: FloatArray, models: Sequence[_Model], sums: _Sums | None = None
    ) -> tuple[Fit, IntArray, FloatArray]:
        """Fit by generalised least squares; also return each response's model and penalty.

        The `_sums` of the responses may be known, if there is one model.
        """
        left, estimates = self._within_strata(responses), []
        for model in models:
            crosses, squares = sums or self._sums(left, model.phi)
            projections = model.directions.T @ crosses
            penalties, _, deviances = self._likeliest(model, projections, squares)
            inverses = 1 / (model.eigenvalues[:, None] + _UNDERSMOOTHING * penalties)
            coefficients = (model.directions @ (projections * inverses)).T
            estimates.append((deviances, penalties, coefficients, model.eigenvalues @ inverses))
        deviances, *by_model = map(np.array, zip(*estimates, strict=True))
        best = deviances.argmin(axis=0)
        penalties, coefficients, df = (x[best, np.arange(len(best))] for x in by_model)
        fitted = np.subtract(responses, left, out=left)
        fitted -= (coefficients @ self._means)[:, None]
        for rows, values in self._chunks():
            fitted[:, rows] += coefficients @ values
        return Fit(fitted, df + self._n_slopes), best, penalties

    def _sums(self, left: FloatArray, phi: float) -> _Sums:
        """Return the sums of some responses, once they and the basis are prewhitened."""
        y = self._weighted(left, phi) if phi else left
        crosses = sum(values @ y[:, rows].T for rows, values in self._chunks())
        return crosses - np.outer(self._means, y.sum(axis=1)), np.einsum("ki,ki->k", y, left)

    def _weighted(self, values: FloatArray, phi: float) -> FloatArray:
        """Multiply functions of the rows by W′W, where W prewhitens them (Prais and Winsten)."""
        weighted, order = values.copy(), self._order
        weighted[:, order[1:]] -= phi * values[:, order[:-1]]
        weighted[:, order[0]] *= 1 - phi**2
        weighted[:, order[:-1]] -= phi * weighted[:, order[1:]]
        return weighted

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

    def _within_strata(self, values: FloatArray, rows: slice = np.s_[:]) -> FloatArray:
        """Take the strata's means and slopes out of functions on a run of whole strata."""
        first, last = self._strata[rows][[0, -1]]
        starts = self._starts[first : last + 1] - self._starts[first]
        sizes = np.diff(starts, append=values.shape[1])
        left = np.repeat(np.add.reduceat(values, starts, axis=1) / sizes, sizes, axis=1)
        np.subtract(values, left, out=left)
        for unit in self._slopes[:, rows]:
            left -= unit * np.repeat(np.add.reduceat(left * unit, starts, axis=1), sizes, axis=1)
        return left


def _memories(residuals: FloatArray) -> list[float]:
    """Return the φ > 0 that are worth trying, given the plain residuals in time order."""
    x = np.vstack([residuals, np.abs(residuals)])
    x -= x.mean(axis=1, keepdims=True)
    correlations = (x[:, 1:] * x[:, :-1]).sum(axis=1) / np.maximum((x**2).sum(axis=1), ROUNDING)
    return [phi for phi in _MEMORIES if phi <= _MEMORY_HIDDEN * max(correlations.max(), 0.0)]


class SharedRidge(Ridge):
    """One regression for many tests, each of which leaves a few of the covariates out.

    It has a single stratum, and the lines of its basis are the covariates' values. Each test drops
    the functions of its own columns. A linear index would mix those columns in, so the basis has
    none; centring on neighbourhoods of like fits does much the same work.
    """

    @classmethod
    def of(cls, covariates: Covariates, owners: IntArray) -> SharedRidge:
        """Set it up, given the margin of each covariate, with steps where a margin jumps.

        Jumps are sought before any fit, in which two columns that share one explain each other's.
        """
        values = covariates.values - covariates.values.mean(axis=1, keepdims=True)
        basis, steps = Basis(covariates.continuous, values / values.std(axis=1, keepdims=True)), []
        for margin in np.unique(owners[owners >= 0]):
            others = np.flatnonzero(owners != margin)
            jumps = enumerate(find_steps(basis.ranks[others], basis.scores[owners == margin]))
            steps += [(place, others[j], rank) for place, (j, rank) in jumps]
        clearest = tuple(dict.fromkeys((int(j), rank) for _, j, rank in sorted(steps)))
        basis = dataclasses.replace(basis, steps=clearest[:_MAX_SHARED_STEPS])
        return cls(basis, covariates.strata, slopes=values[:0], pilots=values[:0])

    @property
    def has_products(self) -> bool:
        """Whether the basis can follow an interaction of two covariates."""
        return bool(self._basis._products)

    def pilot_fit(self, is_kept: BoolArray, _: Covariates, pilots: FloatArray) -> tuple[Ridge, Fit]:
        """Return the regression on the covariates that are kept, and its fit of the pilots."""
        ridge = copy.copy(self)
        ridge._pilot_sums = self._sums(self._within_strata(pilots), 0.0)
        return ridge, ridge.fit_pilots(pilots, None, self._basis.of_only(is_kept))
