"""A common scale for subset statistics: about −log p, with no floor at 1 / n_resamples.

A score is a fixed increasing function, the same for the data and the replicates. So permutation
p-values of anything built from it are exact, however well it stands for −log p.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy import special

from ..._types import FloatArray
from ..moments.subsets import Moments

# Outside this range a gamma law is no longer a useful or well-conditioned shape.
_SKEWNESS_RANGE = (0.05, 100.0)
#: The gamma law's lower end is rounded off over this share of a standard deviation (or of the
#: mean, if less), so that scores never go flat.
SOFTNESS = 0.1
# This far into the tail, four terms of the continued fraction are right to 1e-8.
_TAIL_OFFSET, _TAIL_DEVIATIONS, _TAIL_TERMS = 30.0, 12.0, 4


class EvidenceScale(Protocol):
    """An increasing function of each subset's statistic."""

    @property
    def mean(self) -> FloatArray:
        """The null mean of each statistic."""

    def __call__(self, statistics: FloatArray) -> FloatArray:
        """Score statistics of shape (..., subsets)."""

    def inverse(self, evidence: float) -> FloatArray:
        """Return the value of each statistic that has this score."""


class GammaScale:
    """−log of the tail of a gamma law with each statistic's first three null moments."""

    def __init__(self, moments: Moments, softness: float = SOFTNESS) -> None:
        self.mean = moments.mean
        self._shape = 4 / np.clip(moments.skewness, *_SKEWNESS_RANGE) ** 2
        root = np.sqrt(self._shape)
        self._slope = root / moments.sd
        self._softness = (softness * np.minimum(root, self._shape)) ** 2
        self._tail_start = self._shape + _TAIL_OFFSET + _TAIL_DEVIATIONS * root
        self._log_gamma = special.gammaln(self._shape + 1)

    def __call__(self, statistics: FloatArray) -> FloatArray:
        """Score statistics of shape (..., subsets)."""
        a = self._shape
        x = a + (statistics - self.mean) * self._slope
        large = (np.abs(x) + np.sqrt(x * x + 4 * self._softness)) / 2
        x = np.where(x > 0, large, self._softness / large)
        # Q(a, x) = Q(a + 1, x) − xᵃ e⁻ˣ / Γ(a + 1): SciPy is five times quicker at shapes above 1.
        log_term = a * np.log(x) - x - self._log_gamma
        far = x > self._tail_start
        evidence = -np.log(np.where(far, 1.0, special.gammaincc(a + 1, x) - np.exp(log_term)))
        if far.any():
            a, x = np.broadcast_to(a, x.shape)[far], x[far]
            fraction = x - a + 2 * _TAIL_TERMS + 1
            for k in range(_TAIL_TERMS, 0, -1):
                fraction = x - a + 2 * k - 1 - k * (k - a) / fraction
            evidence[far] = np.log(fraction / a) - log_term[far]
        return np.asarray(evidence)

    def inverse(self, evidence: float) -> FloatArray:
        """Return the value of each statistic that has this score."""
        a = self._shape
        if evidence < -np.log(np.finfo(float).tiny):
            x = special.gammainccinv(a, np.exp(-max(evidence, np.finfo(float).eps)))
            x = np.maximum(x, np.finfo(float).eps * self._softness)
            return np.asarray(self.mean + (x - self._softness / x - a) / self._slope)
        # Where the tail underflows, the score is so nearly linear that secants converge at once.
        value = self.mean + (self._tail_start + evidence) / self._slope
        for _ in range(2 * _TAIL_TERMS):
            here = self(value)
            value += (evidence - here) / (self(value + 1 / self._slope) - here) / self._slope
        return np.asarray(value)
