"""What the adaptive kernel adds for a dependence whose sign changes with the covariates.

Summed over all the rows, such a dependence cancels. Let P(i) be the product of a subset's first
features. Two more chi-square statistics see it, and each is a model of the adaptive mixture:

- the sums of P(i) w(i), for each modifier w of the design, made uncorrelated with each other and
  with the sum of P(i);
- the sum over the strata of (Σ P(i))² over its variance, less the same ratio for all the rows.

Their variances are exact under permutation, as in `covariances`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._designs.covariates.conditional import Strata
from ..._kernels.adaptive import Models
from ..._parallel.runner import checkpoint
from ..._types import FloatArray, IntArray
from .covariances import sum_variances

#: Changes of sign are sought in subsets of up to this size.
MAX_ORDER = 3
# Each of the two models has this weight, where all the kernel's own together have 1.
_WEIGHT = 0.2
# A model with k degrees of freedom adds this much, times √k, to the expected sum of squares, and
# at least the second number: about what a test can just detect.
_SIGNAL_ROOTS, _SIGNAL = 6.0, 24.0
# A variance under this share of the total is rounding error.
_ROUNDING = 1e-12


class SignChanges:
    """The two statistics, for any arrangement of some subsets of one size."""

    def __init__(self, design: Strata[Any], members: IntArray) -> None:
        self._design, self._members = design, members
        sizes = np.bincount(design.strata).astype(np.float64)
        self._weights = np.vstack([np.ones(design.n), design.modifiers])
        self._order = np.argsort(design.given_strata, kind="stable")
        self._starts = np.flatnonzero(np.diff(design.given_strata[self._order], prepend=-1))
        # In a stratum of two rows the sign of a dependence is all that there is to see.
        n_contrasts = int((np.bincount(design.given_strata) > 2).sum()) - 1
        #: The degrees of freedom of the modifiers' statistic, then of the strata's, if any.
        self.df = [df for df in (len(self._weights) - 1, n_contrasts) if df > 0]
        self._has_strata = n_contrasts > 0

        firsts = [own.table[0] for own in design.features]
        self._powers = np.array(
            [[np.bincount(design.strata, (f * f) ** k) / sizes for f in firsts] for k in (1, 2)]
        )
        self._sizes, self._owners = sizes, np.zeros(len(sizes), dtype=np.int64)
        self._owners[design.strata] = design.given_strata
        self._whiteners = np.array([self._whitener(own) for own in members])
        self._by_strata = [self._strata_weights(own) for own in members if self._has_strata]

    def added_to(self, models: Models) -> Models:
        """Return a subset's models with one more for each of the statistics."""
        df, (n_models, n_cells) = np.array(self.df, dtype=float), models.variances.shape
        variances = np.pad(models.variances, (0, len(df)))
        variances[n_models:, n_cells:] = np.diag(np.maximum(_SIGNAL, _SIGNAL_ROOTS * df**0.5) / df)
        cells = np.pad(models.cells, (0, len(df)))
        cells[n_cells:, models.cells.shape[1] :] = np.diag(df)
        weights = np.append(models.weights, np.full(len(df), _WEIGHT))
        return Models(cells, variances, weights / weights.sum())

    def __call__(self, orders: IntArray) -> FloatArray:
        """Return the statistics, of shape (statistics, arrangements, subsets)."""
        design, members = self._design, self._members
        found = np.empty((len(self.df), len(orders), len(members)))
        firsts = [own.first(1).values(orders[:, j])[0] for j, own in enumerate(design.features)]
        for k, margins in enumerate(members if self.df else ()):
            checkpoint()
            products = firsts[margins[0]] * firsts[margins[1]]
            for j in margins[2:]:
                products *= firsts[j]
            squares = (products @ self._weights.T @ self._whiteners[k].T) ** 2
            found[0, :, k] = squares[:, 1:].sum(axis=1)
            if self._has_strata:
                weights, shift = self._by_strata[k]
                sums = np.add.reduceat(products.take(self._order, axis=1), self._starts, axis=1)
                found[-1, :, k] = np.maximum(sums**2 @ weights + shift - squares[:, 0], 0.0)
        return found

    def _whitener(self, margins: IntArray) -> FloatArray:
        """Return the matrix that makes the sums of P and of P w uncorrelated, with variance 1."""
        strata, weights = self._design.strata, self._weights
        variances = self._powers[0, margins].prod(axis=0) * (self._sizes > 1)
        across = (-1 / np.maximum(self._sizes - 1, 1)) ** len(margins)
        totals = np.array([np.bincount(strata, own) for own in weights])
        covariance = (weights * (variances * (1 - across))[strata]) @ weights.T
        return whitener(covariance + (totals * variances * across) @ totals.T)

    def _strata_weights(self, margins: IntArray) -> tuple[FloatArray, float]:
        """Return a and b such that Σ_s a_s (Σ P)² + b has the mean and variance of a chi-square.

        A stratum's squared sum is divided by its variance. Where it rests on a few rare rows, and
        so varies more than a squared normal variable does, it is weighted down.
        """
        second, fourth = _sum_moments(self._powers[:, margins], self._sizes)
        variances = np.bincount(self._owners, second)
        cumulants = np.bincount(self._owners, fourth - 3 * second**2)
        inverses = 1 / np.where(variances > _ROUNDING * variances.sum(), variances, np.inf)
        spreads = (2 * variances**2 + cumulants) * inverses**2  # of each stratum's ratio
        shares = np.where(spreads > _ROUNDING**0.5, 2 / np.maximum(spreads, 2), 0.0)
        if not shares.any():
            return shares, 0.0
        df = self.df[-1] + 1
        scale = (2 * df / (shares**2 @ spreads)) ** 0.5
        return scale * shares * inverses, float(df - scale * shares.sum())


def whitener(covariance: FloatArray, ridge: float = 0.01) -> FloatArray:
    """Return a lower triangular W such that W Z has nearly uncorrelated entries of variance 1.

    The ``ridge`` keeps an entry that repeats the earlier ones from being magnified. One that does
    not vary becomes 0. Leading axes hold several covariance matrices.
    """
    variances = np.diagonal(covariance, axis1=-2, axis2=-1)
    varies = variances > _ROUNDING * variances.max(axis=-1, keepdims=True)
    units = 1 / np.sqrt(np.where(varies, variances, np.inf))
    correlations = covariance * units[..., None] * units[..., None, :]
    identity = np.eye(covariance.shape[-1])
    correlations = np.where(identity > 0, 1.0, (1 - ridge) * correlations)
    return np.asarray(np.linalg.inv(np.linalg.cholesky(correlations)) * units[..., None, :])


def _sum_moments(powers: FloatArray, m: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the second and fourth moments of Σ P in strata of m rows.

    ``powers`` holds each margin's mean of f² and of f⁴. The fourth power is a sum over four
    indices. For each pattern of equal indices, ``sums`` has the number of such patterns, their
    number of distinct indices, and the sum of f's product over distinct rows, given that Σ f = 0.
    """
    two, four = m * powers[0], m * powers[1]
    sums = [
        (1, 1, four),
        (4, 2, -four),
        (3, 2, two**2 - four),
        (6, 3, 2 * four - two**2),
        (1, 4, 3 * two**2 - 6 * four),
    ]
    fourth = np.zeros(len(m))
    for count, distinct, total in sums:
        tuples = np.prod(m - np.arange(distinct)[:, None], axis=0)
        fourth += count * tuples * (total / np.where(tuples > 0, tuples, np.inf)).prod(axis=0)
    return sum_variances(m, powers.shape[1]) * powers[0].prod(axis=0), fourth
