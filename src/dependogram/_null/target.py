"""The limit laws of sums over pairs that share a target, whose other members depend on each other.

Permuting the target leaves each pair its own null law. But the components Z = n^(−1/2) Σ f(i) g(i)
of two pairs, with g a feature of the target, are then as correlated as their other features f are.
So the correlation of two statistics is Escoufier's RV coefficient of those features, and a sum of
statistics is a weighted chi-square whose weights are the eigenvalues of all the features' Gram
matrix. T is treated as such a sum, with its own mean and variance. M needs nothing: Šidák's bound
holds for any correlations, by the Gaussian correlation inequality.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._core.combinations import Tail
from .._linalg import product
from .._types import FloatArray
from .chi_square_laws import Standardised
from .limit import LimitScale
from .parts import Selection
from .weights import central, shortened_terms

# The correlations are those of this many features of each margin, on a sample of this many rows.
# The sample's noise adds to their squares, which errs on the safe side.
_FEATURES, _MOST_ROWS = 4, 2048
# The weights that are kept one by one.
_TERMS = 160
# Features whose norm on the sampled rows is below this are constant there, but for rounding.
_ROUNDING = 1e-6


class SharedTarget(LimitScale):
    """The limit laws of the ``pairs``, each of which has its law in ``scale``."""

    def __init__(self, scale: LimitScale, pairs: Selection) -> None:
        self._scale, self.mean, self._features = scale, scale.mean, _sampled_features(pairs)
        self._spectra: dict[bytes, FloatArray] = {}

    def __call__(self, statistics: FloatArray) -> FloatArray:
        """Return −log p for statistics of shape (..., subsets)."""
        return self._scale(statistics)

    def quantiles(self, level: float, count: int) -> FloatArray:
        """Return the values that the first ``count`` subsets each exceed with this chance."""
        return self._scale.quantiles(level, count)

    def of_sum(self, weights: FloatArray) -> Tail:
        """Return the tail of the weighted sum of the statistics."""
        return self._tail(float(weights @ self.mean), weights * self._scale.sd, df=1.0)

    def of_evidence_sum(self, count: int) -> Tail:
        """Return the tail of T, each of whose terms is a chi-square on two degrees of freedom."""
        # A margin's features share those two, so each gets more the fewer they are.
        traces = np.einsum("mkn,mkn->m", self._features, self._features)
        return self._tail(2.0 * count, np.full(count, 2.0), df=2 / max(traces.mean() ** 2, 1.0))

    def _tail(self, mean: float, sds: FloatArray, df: float) -> Tail:
        """Return the tail of a sum whose terms have these standard deviations."""
        shares = sds / sds.max()
        if (key := shares.round(9).tobytes()) not in self._spectra:
            rows = np.concatenate(self._features * np.sqrt(shares)[:, None, None])
            gram = product(rows, rows.T) if len(rows) < rows.shape[1] else rows.T @ rows
            unseen = shares[~self._features.any(axis=(1, 2))]  # constant on the sampled rows
            self._spectra[key] = np.append(np.linalg.eigvalsh(gram).clip(0.0), unseen)
        terms = central(spectrum := self._spectra[key], df)
        law = Standardised(shortened_terms(terms, _TERMS, terms.cumulant(1), terms.cumulant(2) / 2))
        return law.moved(mean, float(sds.max() ** 2 * spectrum @ spectrum))


def _sampled_features(pairs: Selection) -> FloatArray:
    """Return the leading features of each pair's first margin, shaped (pairs, features, rows).

    They are 0 in the rows that a pair lacks, and scaled so that their Gram matrix has the norm 1.
    """
    parts, n = pairs.parts, pairs.parts.test.design.n
    sample = np.sort(np.random.default_rng(0).permutation(n)[:_MOST_ROWS])
    values = np.zeros((len(pairs.test.subsets), _FEATURES, len(sample)))
    for part in pairs.made(pairs.groups):
        design: Any = part.design
        rows = np.arange(n) if parts.groups is None else part.rows
        _, columns, places = np.intersect1d(sample, rows, assume_unique=True, return_indices=True)
        for out, (j, _) in zip(pairs.places[part.positions], part.subsets.members(), strict=True):
            features = design.features[j].first(_FEATURES)
            taken = features.values(part.orders[0, j, places])
            if design.kind.has_models:  # whose features all have the variance 1
                taken /= np.sqrt(features.indices)[:, None]
            taken -= taken.sum(axis=1, keepdims=True) / max(len(places), 1)
            norm = math.sqrt(np.linalg.norm(taken @ taken.T))
            values[out][: len(taken), columns] = taken / (norm if norm > _ROUNDING else math.inf)
    return values
