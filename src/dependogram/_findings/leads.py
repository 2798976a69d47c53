"""Which of two linked series leads, and by how much.

The lag with the most evidence is only an estimate of where the dependence peaks. Autocorrelation
makes the peak broad, so that even series which move together often peak a step or two from 0. A lag
is therefore ruled out only if its statistic is significantly below the peak's. The standard error
of the difference comes from leaving out each stretch of time in turn (the block jackknife of Künsch
1989). The lags that remain are a confidence set, and a series leads if they all have one sign.

A pair can have several peaks, as with feedback. A further significant lag is one if its statistic
is significantly above the echo that the series' autocorrelation makes of the peaks before it.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._algorithms.features.components import (
    centred_means,
    components_of,
    stretch_length,
    sums_by_stretch,
)
from .._designs.views import TimeSeries
from .._kernels.terms import by_term
from .._null.base import Inference
from .._null.rotation.series_set import Memory, autocovariances
from .._types import BoolArray, FloatArray, IntArray

# A lag cannot be ruled out if gaps leave it under this share of the complete rows of the peak.
_LEAST_OVERLAP = 0.1
# Echoes are taken to be this much larger, since the autocorrelations are only estimates.
_ECHO_MARGIN = 1.1
# A correlation is taken to be at least this, so that it can divide.
_TINY = 1e-12


class Lead(NamedTuple):
    """One series leads another by ``lag`` steps, with a confidence interval for that lag."""

    leader: Hashable
    follower: Hashable
    lag: int
    low: int
    high: float  # infinite if the dependence may peak beyond the tested lags


class LagRange(NamedTuple):
    """The lags at which a dependence may peak. They are positive where the first series leads."""

    low: int
    high: int
    #: Whether it may peak beyond the tested lags instead.
    is_open: bool
    #: The lag with the most evidence.
    peak: int

    @property
    def sign(self) -> int:
        """1 if the first series leads, −1 if the second does, and 0 if that is not known."""
        return (self.low > 0) - (self.high < 0)

    def as_lead(self, first: Hashable, second: Hashable) -> Lead:
        """Count the lags, which all have one sign, from whichever of two series leads."""
        leader, follower = (first, second)[:: self.sign]
        low, high = sorted([abs(self.low), abs(self.high)])
        return Lead(leader, follower, abs(self.peak), low, math.inf if self.is_open else high)


class Peaks(NamedTuple):
    """A pair's significant lags that are no echo, the strongest first, and their ranges."""

    lags: IntArray
    ranges: tuple[LagRange, ...]


class Leads:
    """Finds the leads of the linked pairs of series that have several lags, each on first use.

    ``doubt`` says, as a clause, why no lag can tell which series leads. It is "" if one can.
    """

    def __init__(self, series: TimeSeries, inference: Inference, doubt: str) -> None:
        self.series, self.alpha, self.doubt = series, inference.alpha, doubt
        shape = math.comb(len(series.kernels), 2), 2 * series.max_lag + 1
        evidence = inference.evidence * inference.significant
        #: For each pair (rows) and lag (columns), the evidence if it is significant, and else 0.
        self.evidence = evidence[: math.prod(shape)].reshape(shape)
        self._known: dict[int, Peaks] = {}

    def peaks(self, position: int) -> Peaks:
        """Return where the pair with this subset peaks."""
        pair = position // self.evidence.shape[1]
        if pair not in self._known:
            members = np.transpose(np.triu_indices(len(self.series.kernels), 1))[pair]
            evidence, n_linked = self.evidence[pair], self.evidence.any(axis=1).sum()
            series = self.series.of(members.tolist())
            profile = _Profile(series, self.alpha / n_linked, int((evidence > 0).sum()))
            peaks = _find_peaks(profile, np.pad(evidence, 1))
            lags = np.array(peaks) - self.series.max_lag - 1
            self._known[pair] = Peaks(lags, _ranges(profile, peaks))
        return self._known[pair]


class _Profile:
    """A pair's dependence at the tested lags and one more at each end, which index the arrays.

    The true lag is ruled out with a chance of at most about alpha. Any significant lag could be a
    false peak, so alpha is shared among them. Neighbours that move as one count once, but there are
    always the two sides of the true lag.
    """

    def __init__(self, pair: TimeSeries, alpha: float, n_significant: int) -> None:
        components, n = components_of(pair.kernels), pair.n
        covariances = [autocovariances(pair, j) for j in (0, 1)]
        memory = Memory.of(covariances)
        count = math.ceil(n / (length := stretch_length(n, memory.inflation)))
        first, second = (pair.features(j, size) for j, size in enumerate(components.counts))
        spreads = by_term([(f**2).sum(axis=1) for f in (first, second)], components.terms)
        spreads = np.sqrt(spreads.prod(axis=1) / math.prod(k.n for k in pair.kernels))
        heights, n_rows, correlations = [], [], []
        for lag in range(-pair.max_lag - 1, pair.max_lag + 2):
            complete = pair.present(0) & np.roll(pair.present(1), -lag)
            sums = sums_by_stretch([first, np.roll(second, -lag, axis=1)], complete, length, count)
            left_out = np.concatenate([0 * sums[:1], sums])
            means, rows = centred_means(sums.sum(axis=0) - left_out, components.terms)
            heights.append(np.sqrt(np.maximum(components.statistic(means * n**0.5), 0.0)))
            n_rows.append(rows[0])
            correlations.append(np.abs(means[0] / spreads).max())
        #: The root of the statistic, which grows as a correlation does.
        self.heights = np.transpose(heights)[0]
        #: The same with each stretch (rows) left out.
        self.jackknife = np.transpose(heights)[1:]
        #: The complete rows, and the largest absolute correlation between a feature of each series.
        self.n_rows, self.correlations = np.array(n_rows), np.array(correlations)
        largest = [np.abs(c / c[:, :1]).max(axis=0) for c in covariances]
        #: For each series and each distance, its larger autocorrelation, in absolute value.
        self.autocorrelations = np.pad(largest, [(0, 0), (0, len(heights))])
        level = alpha / max(n_significant / memory.lags_as_one(pair.max_lag), 2)
        #: The quantile of Student's law that a difference must pass, in standard errors.
        self.critical = -special.stdtrit(count - 1, level)

    def beaten_by(self, peak: int) -> BoolArray:
        """Mark the lags whose height is significantly below that at ``peak``."""
        differences = self.jackknife[:, [peak]] - self.jackknife
        is_lower = self._is_positive(self.heights[peak] - self.heights, differences)
        return np.asarray(is_lower & (self.n_rows >= _LEAST_OVERLAP * self.n_rows[peak]))

    def above_echoes(self, peaks: list[int]) -> BoolArray:
        """Mark the lags whose height is significantly above the sum of the peaks' echoes.

        If one series drives the other, a peak r has the echo r ρ at a distance where the driver has
        the autocorrelation ρ. If both are one signal plus noise, it has the echo √(ρ₁ ρ₂).
        """
        distances = np.abs(np.arange(len(self.heights)) - np.array(peaks)[:, None])
        first, second = self.autocorrelations[:, distances]
        of_signal = np.sqrt(first * second) / np.maximum(self.correlations[peaks, None], _TINY)
        weights = _ECHO_MARGIN * np.maximum(np.maximum(first, second), np.minimum(of_signal, 1))
        excess = self.heights - self.heights[peaks] @ weights
        return self._is_positive(excess, self.jackknife - self.jackknife[:, peaks] @ weights)

    def _is_positive(self, estimates: FloatArray, jackknife: FloatArray) -> BoolArray:
        """Mark the estimates that are significantly above 0, given them with each stretch out."""
        errors = np.sqrt((len(jackknife) - 1) * jackknife.var(axis=0))
        return np.asarray(estimates > self.critical * errors)


def _find_peaks(profile: _Profile, evidence: FloatArray) -> list[int]:
    """Take the lag with the most evidence, then in turn the best that is more than an echo."""
    peaks: list[int] = []
    left = evidence.copy()
    while not peaks or left.any():
        peaks.append(int(left.argmax()))
        left[peaks[-1]] = 0
        left *= profile.above_echoes(peaks)
    return peaks


def _ranges(profile: _Profile, peaks: list[int]) -> tuple[LagRange, ...]:
    """Give each peak the lags that it does not beat, and that are no nearer to another peak.

    Peaks on one side of lag 0 with no lag ruled out between them count as one. Only a peak that
    beats lag 0 can shed it, unless lag 0 is a peak itself.
    """
    lags = np.arange(len(profile.heights)) - (zero := len(profile.heights) // 2)
    allowed: dict[int, BoolArray] = {}
    for peak in peaks:
        if not any(
            lags[peak] * lags[other] > 0 and marks[min(peak, other) : max(peak, other) + 1].all()
            for other, marks in allowed.items()
        ):
            allowed[peak] = ~profile.beaten_by(peak)
    distances = np.abs(lags - lags[list(allowed), None])
    is_near = distances == distances.min(axis=0)
    is_near[:, zero] |= zero not in allowed
    return tuple(_range(allowed[peak] & is_near[k], peak) for k, peak in enumerate(allowed))


def _range(allowed: BoolArray, peak: int) -> LagRange:
    """Span the allowed lags, and say whether a wider window could place the peak beyond them.

    It could if they run from the peak past an end without a break. That is no reason to look if
    they hold lag 0 as well, unless the peak itself is at the end.
    """
    lags = np.flatnonzero(allowed[1:-1]) - (len(allowed) // 2 - 1)
    runs_out = allowed[:peak].all() or allowed[peak:].all()
    is_open = runs_out and (lags[0] * lags[-1] > 0 or peak in (1, len(allowed) - 2))
    return LagRange(int(lags[0]), int(lags[-1]), bool(is_open), peak - len(allowed) // 2)
