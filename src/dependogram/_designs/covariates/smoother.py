"""The regression of any function of the rows on the covariates.

It is a `Ridge` regression on a `Basis`. A large stratum has a regression of its own. Small ones
share one, apart from their means. Each also gets a slope for each covariate, if it has the rows for
that.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import special

from ..._linalg import mix, product
from ..._types import FloatArray, IntArray
from .basis import Basis
from .ridge import ROUNDING, Fit, Ridge
from .strata import DECIMALS, Covariates, means_within, ranks_within

# A stratum gets its own regression if it has this many rows for each continuous covariate, and
# this share of all the rows, which bounds the number of regressions.
_SEPARATE_FIT_ROWS, _SEPARATE_FIT_SHARE = 50, 0.005
# A smaller one gets its own slopes if it has a row for its mean and this many for each of them,
# which leaves at least a third of its information to the test.
_ROWS_PER_SLOPE = 1.5
# At most this many linear combinations of the covariates join them.
_MAX_INDICES = 3
# Covariates are nearly collinear if their correlation matrix has an eigenvalue below this.
_COLLINEAR = 0.1

#: What sets up one regression for some pilots, and fits them.
PilotFit: TypeAlias = Callable[[Covariates, FloatArray], tuple[Ridge, Fit]]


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


def _pilot_fit(covariates: Covariates, pilots: FloatArray) -> tuple[Ridge, Fit]:
    """Set up a regression with the indices and the steps that the pilots call for, and fit them."""
    ranks, strata = covariates.continuous, covariates.strata
    basis = Basis(ranks, ranks[:0])
    if len(ranks) > 1:
        contrasts = _contrasts(covariates.values, strata)
        indices = _indices(np.vstack([basis.scores, contrasts]), strata, pilots)
        if len(contrasts) <= _MAX_INDICES:
            indices += [ranks_within(x) for x in contrasts]
        # Where every pilot has an index, that already holds its line in the contrasts.
        lines = contrasts if len(pilots) > _MAX_INDICES else contrasts[:0]
        basis = Basis(np.vstack([ranks, *indices]), lines, len(indices))
    slopes = stratum_slopes(covariates, pilots)
    ridge = Ridge(basis, strata, slopes, pilots)
    fit = ridge.fit_pilots(pilots, covariates.times)
    if steps := ridge.steps(pilots - fit.values):
        ridge = Ridge(dataclasses.replace(basis, steps=steps), strata, slopes, pilots)
        fit = ridge.fit_pilots(pilots, covariates.times)
    return ridge, fit


def _contrasts(values: FloatArray, strata: IntArray) -> FloatArray:
    """Return the covariates' principal components of small variance, standardised, least first.

    Ranks lose the small difference between nearly collinear covariates, such as a weight before
    and after a diet, on which the columns may well depend. So these come from the values.
    """
    centred = values - means_within(values, strata)
    centred /= np.maximum(centred.std(axis=1, keepdims=True), ROUNDING)
    variances, vectors = np.linalg.eigh(product(centred, centred.T) / len(strata))
    is_small = (variances > ROUNDING) & (variances < _COLLINEAR)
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
    slopes = np.linalg.pinv(product(centred, centred.T), ROUNDING, hermitian=True) @ crosses
    best = np.argsort(-(slopes * crosses).sum(axis=0))[:_MAX_INDICES]
    fits = mix(slopes.T[best], scores).round(DECIMALS)
    return [ranks_within(fit) for fit in fits]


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
    squares = [sum((np.bincount(strata, y * x) ** 2).sum() for x in slopes) for y in responses]
    return np.array(squares)


def _orthonormal_within(values: FloatArray, strata: IntArray) -> FloatArray:
    """Centre functions in each stratum, and make them orthonormal there by Gram–Schmidt."""
    units = values - means_within(values, strata)
    units /= np.maximum(units.std(axis=1, keepdims=True), ROUNDING**0.5)
    for j, unit in enumerate(units):
        squares = np.bincount(strata, unit**2)
        unit /= np.sqrt(np.where(squares > ROUNDING, squares, np.inf))[strata]
        for later in units[j + 1 :]:
            later -= unit * np.bincount(strata, later * unit)[strata]
    return np.asarray(units)
