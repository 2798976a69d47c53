"""Evidence: a common scale for subset statistics, about −log p, with no floor at 1 / n_resamples.

M and T compare subsets of different sizes and ties, and their ranks among N replicates could not
tell a strong subset from a very strong one. The evidence is a fixed increasing function of each
statistic, the same for the data and the replicates. So the permutation p-value of anything built
from it is exact, however well it stands for −log p.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Protocol, TypeAlias

import numpy as np
from scipy import special

from .._types import FloatArray, IntArray
from .moments import Moments

# Outside this range a gamma law is no longer a useful or well-conditioned shape.
_SKEWNESS_RANGE = (0.05, 100.0)
#: The gamma law's lower end is rounded off over this share of a standard deviation (or of the
#: mean, if less), so that the evidence never goes flat.
END_WIDTH = 0.1
# Beyond this many subsets, the gamma law's tail would take a second for the default replicates.
_MANY_SUBSETS = 4096
# SciPy's tail can underflow beyond this distance from the mean, plus so many standard deviations.
# There, four terms of Legendre's continued fraction are right to 1e-8.
_TAIL_OFFSET, _TAIL_DEVIATIONS, _TAIL_TERMS = 30.0, 12.0, 4
# A table rounds the skewness to steps of this relative size, and has 2⁵ points from each power of
# two to the next. Its evidence is within about 1% of the gamma law's.
_SKEWNESS_STEP, _POINT_BITS = 0.01, 5
# These powers of two reach from inside the narrowest rounded end to far beyond the largest shape.
_POWERS = range(-20, 14)
# A float has this many bits after its sign and its power of two.
_FRACTION_BITS = 52


#: Draws a few replicates, and returns the moments of each subset's statistic over a given unit.
Pilot: TypeAlias = Callable[[FloatArray | float], Moments]


class EvidenceScale(Protocol):
    """An increasing function of each subset's statistic."""

    @property
    def mean(self) -> FloatArray:
        """The null mean of each statistic."""

    def __call__(self, statistics: FloatArray) -> FloatArray:
        """Return the evidence of statistics of shape (..., subsets)."""

    def inverse(self, evidence: float) -> FloatArray:
        """Return the value of each statistic that has this evidence."""


def gamma_scale(moments: Moments, n_subsets: int, end_width: float) -> EvidenceScale:
    """Return the scale of statistics with these null moments, in a test of ``n_subsets``."""
    return (TabulatedScale if n_subsets > _MANY_SUBSETS else GammaScale)(moments, end_width)


class JoinedScale:
    """One scale for the first subsets, and another for the rest."""

    def __init__(self, first: EvidenceScale, rest: EvidenceScale) -> None:
        self._first, self._rest, self.mean = first, rest, np.append(first.mean, rest.mean)

    def __call__(self, statistics: FloatArray) -> FloatArray:
        """Return the evidence of statistics of shape (..., subsets)."""
        first, rest = np.split(statistics, [len(self._first.mean)], axis=-1)
        return np.concatenate([self._first(first), self._rest(rest)], axis=-1)

    def inverse(self, evidence: float) -> FloatArray:
        """Return the value of each statistic that has this evidence."""
        return np.append(self._first.inverse(evidence), self._rest.inverse(evidence))


class GammaScale:
    """−log of the tail of a gamma law with each statistic's first three null moments.

    A statistic is shifted and scaled to x, which has the mean and the variance of a gamma variable
    of shape a. It can fall below that law's lower end, so x is replaced by (x + √(x² + 4 s²)) / 2,
    which is positive and increasing, and is nearly x above the small width s of that end.
    """

    def __init__(self, moments: Moments, end_width: float = END_WIDTH) -> None:
        self.mean = moments.mean
        self._shape = 4 / np.clip(moments.skewness, *_SKEWNESS_RANGE) ** 2
        root = np.sqrt(self._shape)
        self._slope = root / moments.sd
        self._squared_width = (end_width * np.minimum(root, self._shape)) ** 2
        self._tail_start = self._shape + _TAIL_OFFSET + _TAIL_DEVIATIONS * root
        self._log_gamma = special.gammaln(self._shape + 1)

    def __call__(self, statistics: FloatArray) -> FloatArray:
        """Return the evidence of statistics of shape (..., subsets)."""
        a = self._shape
        x = a + (statistics - self.mean) * self._slope
        large = (np.abs(x) + np.sqrt(x * x + 4 * self._squared_width)) / 2
        x = np.where(x > 0, large, self._squared_width / large)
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
        """Return the value of each statistic that has this evidence."""
        a = self._shape
        if evidence < -np.log(np.finfo(float).tiny):
            x = special.gammainccinv(a, np.exp(-max(evidence, np.finfo(float).eps)))
            x = np.maximum(x, np.finfo(float).eps * self._squared_width)
            return np.asarray(self.mean + (x - self._squared_width / x - a) / self._slope)
        # Where the tail underflows, the evidence is so nearly linear that secants converge at once.
        value = self.mean + (self._tail_start + evidence) / self._slope
        for _ in range(2 * _TAIL_TERMS):
            here = self(value)
            value += (evidence - here) / (self(value + 1 / self._slope) - here) / self._slope
        return np.asarray(value)


class TabulatedScale:
    """A `GammaScale` that is read from tables, ten times faster, for tests of very many subsets.

    Subsets with nearly the same skewness share a table, which is linear between its points. The
    leading bits of a float say between which two points it lies, so no search is needed.
    """

    def __init__(self, moments: Moments, end_width: float = END_WIDTH) -> None:
        steps = np.rint(np.log(np.clip(moments.skewness, *_SKEWNESS_RANGE)) / _SKEWNESS_STEP)
        steps = steps.astype(np.intp)
        used = np.flatnonzero(np.bincount(steps - steps.min())) + steps.min()
        self._which, skewness = np.searchsorted(used, steps), np.exp(used * _SKEWNESS_STEP)
        shape, points = 4 / skewness**2, _grid()[0]
        standard = GammaScale(Moments(shape, np.sqrt(shape), skewness), end_width)
        self._tables = np.maximum.accumulate(standard(points[:, None]).T.copy(), axis=1)
        self._rises = np.diff(self._tables, axis=1) / np.diff(points)
        self._intercepts = self._tables[:, :-1] - self._rises * points[:-1]
        self._rows = self._which * (len(points) - 1)
        self.mean, self._shape = moments.mean, shape[self._which]
        self._slope = np.sqrt(self._shape) / moments.sd

    def __call__(self, statistics: FloatArray) -> FloatArray:
        """Return the evidence of statistics of shape (..., subsets)."""
        x = statistics - self.mean
        x *= self._slope
        x += self._shape
        places = x.view(np.int64) >> (_FRACTION_BITS - _POINT_BITS)
        places = _grid()[1][places]
        places += self._rows
        x *= self._rises.take(places)
        x += self._intercepts.take(places)
        return x

    def inverse(self, evidence: float) -> FloatArray:
        """Return the value of each statistic that has this evidence."""
        points = _grid()[0]
        x = np.array([np.interp(evidence, table, points) for table in self._tables])
        return np.asarray(self.mean + (x[self._which] - self._shape) / self._slope)


@functools.cache
def _grid() -> tuple[FloatArray, IntArray]:
    """Return the tables' points, and the interval of the floats with each run of leading bits."""
    within = 1 + np.arange(2**_POINT_BITS) / 2**_POINT_BITS
    positive = np.append(np.outer(2.0 ** np.array(_POWERS), within), 2.0**60)
    points, shift = np.r_[-positive[::-1], positive], _FRACTION_BITS - _POINT_BITS
    leading = np.arange(2 ** (64 - shift), dtype=np.uint64)
    middles = (leading << np.uint64(shift) | np.uint64(1 << (shift - 1))).view(np.float64)
    return points, np.clip(np.searchsorted(points, middles) - 1, 0, len(points) - 2)
