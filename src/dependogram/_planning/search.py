"""The search for the size at which a noisy, increasing power meets its target."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

# The Monte Carlo error of all the rounds together: a quarter of the 0.025 that is promised.
# Near a power of 1 it is this share of the chance of a miss instead.
_STANDARD_ERROR, _SHARE_OF_MISSES = 0.006, 1 / 8
# Cheap rounds go on until one lands this close to the target, in probits, or there are this many.
_PILOT_SHARE, _CLOSE, _MAX_PILOTS = 1 / 32, 0.35, 10
# The rest of the effort. Each round is placed by those before it, so the largest comes last.
_SHARES = (1 / 8, 1 / 4, 5 / 8)
# A round's null has at least this many replicates beyond its critical value.
_MIN_TAIL = 5
# One round moves the square root of the size by at most this factor.
_MAX_STEP = 2.0
# In the limit, probit(power) is nearly a line in the square root of the size. At size 0 the line is
# below probit(alpha) by this share of its rise to the target, give or take the second.
_DIP, _DIP_ERROR = 0.4, 0.4
# A round that is z probits from the target may be off the line by this times z².
_BEND = 0.15


class Effort(NamedTuple):
    """How many samples to draw, and how many replicates of the null that they share, if any."""

    samples: int
    replicates: int


class Round(NamedTuple):
    """The outcome of one simulation of the power, at one sample size."""

    size: float
    rejections: int
    effort: Effort


@dataclass(frozen=True)
class Target:
    """A power to reach, at a level."""

    power: float
    alpha: float

    def effort(self, share: float, *, resamples: bool) -> Effort:
        """Return a share of the draws that give the power its promised standard error.

        If the null is resampled, its replicates and the samples each get half of the variance.
        """
        variance = min(_STANDARD_ERROR, _SHARE_OF_MISSES * (1 - self.power)) ** 2 / (1 + resamples)
        variance /= share * _density(self.power) ** 2
        tail = max(math.ceil(self.alpha * _probit_variance(self.alpha) / variance), _MIN_TAIL)
        return Effort(
            math.ceil(_probit_variance(self.power) / variance),
            math.ceil(tail / self.alpha) - 1 if resamples else 0,  # so a p-value can equal alpha
        )

    def gap(self, seen: Round) -> tuple[float, float]:
        """Return how far a round's power is above the target, in probits, and the error of that."""
        samples, replicates = seen.effort
        power = (seen.rejections + 0.5) / (samples + 1)
        gap = float(special.ndtri(power) - special.ndtri(self.power))
        shared = _probit_variance(self.alpha) / replicates if replicates else 0.0
        return gap, math.sqrt(_probit_variance(power) / samples + shared + (_BEND * gap**2) ** 2)


def search(simulate: Callable[[float, float], Round], start: float, target: Target) -> float:
    """Return the size that meets the target.

    ``simulate(size, share)`` spends a share of the effort at that size, or the nearest that it can.
    """
    rounds: list[Round] = []
    size = start
    for _ in range(_MAX_PILOTS):
        rounds.append(simulate(size, _PILOT_SHARE))
        size = _crossing(rounds, target)
        if abs(target.gap(rounds[-1])[0]) < _CLOSE:
            break
    for share in _SHARES:
        rounds.append(simulate(size, share))
        size = _crossing(rounds, target)
    return size


def _crossing(rounds: list[Round], target: Target) -> float:
    """Fit probit(power) as a line in √size to all the rounds, and solve it for the target.

    The line's expected height at size 0 enters as one more point with a wide error, so that a
    single round is enough to give a line.
    """
    rise = float(special.ndtri(target.power) - special.ndtri(target.alpha))
    at_zero = -(1 + _DIP) * rise, _DIP_ERROR * rise
    gaps, errors = np.transpose([at_zero, *map(target.gap, rounds)])
    last = rounds[-1].size
    roots = np.sqrt([0.0, *(seen.size / last for seen in rounds)])
    slope, intercept = np.polyfit(roots, gaps, 1, w=1 / errors)
    step = -intercept / slope if slope > 0 else _MAX_STEP
    return last * float(np.clip(step, 1 / _MAX_STEP, _MAX_STEP)) ** 2


def _density(probability: float) -> float:
    """Return the normal density at the quantile."""
    return math.exp(-(float(special.ndtri(probability)) ** 2) / 2) / math.sqrt(2 * math.pi)


def _probit_variance(probability: float) -> float:
    """Return the variance of the probit of a frequency, times the number of draws."""
    return probability * (1 - probability) / _density(probability) ** 2
