"""Which of two linked series leads, and by how much.

The lag with the most evidence is only an estimate of where the dependence peaks. Autocorrelation
makes the peak broad, so that even series which move together often peak a step or two from 0. A lag
is therefore ruled out only if its statistic is significantly below the peak's. The standard error
of the difference comes from leaving out each stretch of time in turn (the block jackknife of Künsch
1989). The lags that remain are a confidence set, and a series leads if they all have one sign.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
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
from .._input.time_index import Step
from .._null.base import Inference
from .._null.rotation.bartlett import Memory, autocovariances
from .._types import BoolArray, FloatArray

# A lag cannot be ruled out if gaps leave it under this share of the complete rows of the peak.
_LEAST_OVERLAP = 0.1


class LagRange(NamedTuple):
    """The lags at which a dependence may peak. They are positive where the first series leads."""

    low: int
    high: int
    #: Whether it may peak beyond the tested lags instead.
    is_open: bool

    @property
    def sign(self) -> int:
        """1 if the first series leads, −1 if the second does, and 0 if that is not known."""
        return (self.low > 0) - (self.high < 0)


@dataclass(frozen=True, eq=False)
class Leads:
    """Finds the leads of a test's linked pairs, each on first use."""

    series: TimeSeries
    #: For each pair (rows) and lag (columns), the evidence if it is significant, and else 0.
    evidence: FloatArray
    alpha: float
    step: Step
    #: Why no lag can tell which series leads, as a clause; "" if one can.
    doubt: str
    _known: dict[int, tuple[LagRange, ...]] = field(default_factory=dict, init=False)

    @classmethod
    def prepared(
        cls, series: TimeSeries | None, inference: Inference, step: Step, doubt: str
    ) -> Leads | None:
        """Keep what the search needs; return None unless several series have several lags."""
        if series is None or not series.max_lag:
            return None
        shape = math.comb(len(series.kernels), 2), 2 * series.max_lag + 1
        evidence = (inference.evidence * inference.significant)[: math.prod(shape)]
        return cls(series, evidence.reshape(shape), inference.alpha, step, doubt)

    def of(self, position: int) -> tuple[LagRange, ...]:
        """Return where the pair with this subset peaks: in one range, or one on each side of 0."""
        pair = position // self.evidence.shape[1]
        if pair not in self._known:
            members = np.transpose(np.triu_indices(len(self.series.kernels), 1))[pair]
            evidence, n_linked = self.evidence[pair], self.evidence.any(axis=1).sum()
            profile = _Profile.of(
                self.series.of(members.tolist()), self.alpha / n_linked, int((evidence > 0).sum())
            )
            self._known[pair] = _ranges(profile, np.pad(evidence, 1))
        return self._known[pair]


class _Profile(NamedTuple):
    """A pair's dependence at the tested lags and one more at each end, which index the arrays."""

    #: The root of the statistic, which grows as a correlation does.
    heights: FloatArray
    #: The same with each stretch (rows) left out.
    jackknife: FloatArray
    n_rows: FloatArray
    #: At each distance, the larger of the two series' autocorrelations, in absolute value.
    autocorrelations: FloatArray
    #: The quantile of Student's law that a difference must pass, in standard errors.
    critical: float

    @classmethod
    def of(cls, pair: TimeSeries, alpha: float, n_significant: int) -> _Profile:
        """Compute it, so that the true lag is ruled out with a chance of at most about alpha.

        Any significant lag could be a false peak, so alpha is shared among them. Neighbours that
        move as one count once, but there are always the two sides of the true lag.
        """
        components, n = components_of(pair.kernels), pair.n
        covariances = [autocovariances(pair, j) for j in (0, 1)]
        memory = Memory.of(covariances)
        count = math.ceil(n / (length := stretch_length(n, memory.inflation)))
        first, second = (pair.features(j, size) for j, size in enumerate(components.counts))
        heights, n_rows = [], []
        for lag in range(-pair.max_lag - 1, pair.max_lag + 2):
            complete = pair.present(0) & np.roll(pair.present(1), -lag)
            sums = sums_by_stretch([first, np.roll(second, -lag, axis=1)], complete, length, count)
            left_out = np.concatenate([0 * sums[:1], sums])
            means, rows = centred_means(sums.sum(axis=0) - left_out, components.terms)
            heights.append(np.sqrt(np.maximum(components.statistic(means * n**0.5), 0.0)))
            n_rows.append(rows[0])
        every = np.concatenate(covariances)
        whole, *jackknife = np.transpose(heights)
        autocorrelations = np.pad(np.abs(every / every[:, :1]).max(axis=0), (0, len(whole)))
        level = alpha / max(n_significant / memory.lags_as_one(pair.max_lag), 2)
        critical = float(-special.stdtrit(count - 1, level))
        return cls(whole, np.array(jackknife), np.array(n_rows), autocorrelations, critical)

    def beaten_by(self, peak: int, weight: float = 1.0) -> BoolArray:
        """Mark the lags whose height, times ``weight``, is significantly below that at ``peak``."""
        differences = self.jackknife[:, [peak]] - weight * self.jackknife
        errors = np.sqrt((len(differences) - 1) * differences.var(axis=0))
        is_lower = self.heights[peak] - weight * self.heights > self.critical * errors
        return np.asarray(is_lower & (self.n_rows >= _LEAST_OVERLAP * self.n_rows[peak]))


def _ranges(profile: _Profile, evidence: FloatArray) -> tuple[LagRange, ...]:
    """Find the peak, and a second one across lag 0 if each series also follows the other.

    Both must then stand above lag 0. The second must also be more than an echo of the first, which
    is the first's height times the autocorrelation at their distance, as in series with a cycle.
    """
    lags = np.arange(len(evidence)) - (zero := len(evidence) // 2)
    peak = int(evidence.argmax())
    allowed, is_across = ~profile.beaten_by(peak), lags * lags[peak] < 0
    if not allowed[zero] and evidence[second := int((evidence * is_across).argmax())] > 0:
        allowed_across = ~profile.beaten_by(second)
        echo = profile.autocorrelations[abs(second - peak)]
        if not allowed_across[zero] and profile.beaten_by(second, echo)[peak]:
            return _range(allowed & ~is_across, peak), _range(allowed_across & is_across, second)
    return (_range(allowed, peak),)


def _range(allowed: BoolArray, peak: int) -> LagRange:
    """Span the allowed lags, and say whether a wider window could place the peak beyond them.

    It could if they run from the peak past an end without a break. That is no reason to look if
    they hold lag 0 as well, unless the peak itself is at the end.
    """
    lags = np.flatnonzero(allowed[1:-1]) - (len(allowed) // 2 - 1)
    runs_out = allowed[:peak].all() or allowed[peak:].all()
    is_open = runs_out and (lags[0] * lags[-1] > 0 or peak in (1, len(allowed) - 2))
    return LagRange(int(lags[0]), int(lags[-1]), bool(is_open))
