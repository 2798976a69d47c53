"""Finding a sample size by simulation, from the formula's if there is one.

A few rounds of simulation search for the size at which a noisy, increasing power meets its target.
Where the samples would be too long, shorter ones stand in for them, and the result is carried over.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .._input.table import MIN_ROWS
from .._parallel.runner import Runner
from .._warnings import AccuracyWarning, warn
from .formula import Formula
from .power_simulation import Effort, PowerSimulation
from .scenario import Scenario

# The levels that are simulated. A resampled null needs about 250 / alpha replicates.
_LEVELS = (0.001, 0.5)
# Closer to alpha the power hardly moves with n; closer to 1, misses are too rare to count.
_MIN_GAIN, _MAX_POWER = 0.1, 0.99
# Samples have at most the first number of rows if the correction can be extrapolated from there,
# and at most the second if it cannot.
_USUAL_ROWS, _LONG_ROWS = 1000, 5000
# It can be extrapolated from this many times the rows that the limit laws need, where the terms in
# 1 / n are small.
_SETTLED = 4
# Where theta cannot be raised to shorten the samples, they may have up to this many rows.
_MAX_ROWS = 10_000
# Samples are kept short enough for the search to take about this many nominal seconds.
_MAX_SECONDS = 60.0
# They are shortened by steps of this factor, but to no fewer rows than this, which say little.
_SHORTENING, _SHORT_ROWS = 0.8, 200
# This share of the size is worth about 0.01 in power, where one row may be worth 0.04.
_SLACK = 0.02
# A raised theta stays this far inside the range, whose end may be excluded.
_INSIDE = 1 - 1e-9
# The Monte Carlo error of all the rounds together: a quarter of the 0.025 that is promised.
# Near a power of 1 it is this share of the chance of a miss instead.
_STANDARD_ERROR, _SHARE_OF_MISSES = 0.006, 1 / 8
# A sample with ties takes a hundred times as long, so such a search gets this share of the effort.
_TIED_SHARE = 0.45
# Without a formula, the search starts from this many rows.
_FIRST_SIZE = 50.0
# The fitted line holds up to the first multiple of the largest size simulated. The search stops
# once it points beyond the second, and this share of the effort measures the power at that size.
_IN_REACH, _OUT_OF_REACH, _LAST_SHARE = 1.15, 2.0, 1 / 4
# That power contradicts the formula if they are this many standard errors apart.
_CONTRADICTS = 3.0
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


class Target(NamedTuple):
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

    def gap(self, seen: _Round) -> tuple[float, float]:
        """Return how far a round's power is above the target, in probits, and the error of that."""
        samples, replicates = seen.effort
        power = (seen.rejections + 0.5) / (samples + 1)
        gap = float(special.ndtri(power) - special.ndtri(self.power))
        shared = _probit_variance(self.alpha) / replicates if replicates else 0.0
        return gap, math.sqrt(_probit_variance(power) / samples + shared + (_BEND * gap**2) ** 2)

    def within_reach(self) -> Target:
        """Return the nearest target that a simulation can measure."""
        alpha = min(max(self.alpha, _LEVELS[0]), _LEVELS[1])
        return Target(min(max(self.power, alpha + _MIN_GAIN), _MAX_POWER), alpha)

    def rounded(self, size: float) -> int:
        """Round up, to no fewer rows than a test needs to reject."""
        # A pair of columns has n! orderings, and its two extreme ones must be as rare as alpha.
        fewest = next(n for n in itertools.count(MIN_ROWS) if 2 / math.factorial(n) <= self.alpha)
        return max(fewest, math.ceil(size))


@dataclass(frozen=True)
class Correction:
    """The search for a scenario's sample size.

    If n rows of a built-in family are too many to simulate, fewer are drawn with a larger theta.
    They have the same delta = theta * sqrt(n), and so the same local power (Section 5).
    """

    scenario: Scenario
    formula: Formula | None  # where the search starts
    has_formula: bool  # whether that is this kernel's, and so is right in the limit without ties
    target: Target
    rng: np.random.Generator
    runner: Runner
    cure: str  # for a test that shows no power

    def size(self) -> float | None:
        """Return the size that meets the target; None if the formula's stands, as too large."""
        largest = self._largest_size
        start = self.formula.size(*self.target) if self.formula else _FIRST_SIZE
        if start > largest and self.has_formula and self.scenario.is_built_in:
            return None
        size = _search(self._simulate, start, self.target, largest)
        if size > _IN_REACH * largest:
            return self._extrapolated(start)
        if self.has_formula and self._largest_factor > 1:
            # To first order, log(size / formula) is proportional to theta. Simulating m rows in
            # place of n multiplied theta by sqrt(n / m), so the logarithm is divided by as much.
            size = start * (size / start) ** math.sqrt(min(self._rows(size) / size, 1.0))
        return _trimmed(size)

    def _extrapolated(self, start: float) -> float | None:
        """Go on from the power at the largest size, with a warning unless it is the formula's."""
        seen, alpha = self._simulate(self._largest_size, _LAST_SHARE), self.target.alpha
        power = seen.rejections / seen.effort.samples
        if self.formula and self.has_formula and not self.scenario.has_ties(self._rows(seen.size)):
            gap, error = Target(self.formula.power(seen.size, alpha), alpha).gap(seen)
            if start > seen.size and abs(gap) < min(_CONTRADICTS * error, _CLOSE):
                return None
        reached = (
            f"The power is only {power:.2f} at {seen.size:,.0f} rows, the most that are simulated "
            "for this test"
        )
        if power >= alpha + _MIN_GAIN:
            size, basis = _crossing([seen], self.target, math.inf), "extrapolated from there"
        elif self.formula:
            size, basis = max(start, seen.size), "from a formula that does not hold for it"
        else:
            raise ValueError(f"{reached}. {self.cure}")
        warn(
            f"{reached}. The sample size is {basis}, and may be far off. "
            "Check it with simulate_power.",
            AccuracyWarning,
        )
        return size

    def _simulate(self, size: float, share: float) -> _Round:
        """Spend a share of the Monte Carlo effort on the power at about this sample size."""
        size = self.target.rounded(_trimmed(min(size, self._largest_size)))
        n, scenario = self._rows(size), self.scenario
        if n < size:
            factor = min(math.sqrt(size / n), self._largest_factor)
            scenario = dataclasses.replace(scenario, theta=scenario.theta * factor)
        simulation = PowerSimulation(scenario, n)
        if simulation.has_ties:
            effort = self.target.effort(_TIED_SHARE * share, resamples=False)
        else:
            effort = self.target.effort(share, resamples=simulation.resamples)
        rejections = simulation.rejections(effort, self.rng, self.runner)
        return _Round(float(size), rejections, effort)

    def _rows(self, size: float) -> int:
        """Return how many rows are simulated, with theta raised to match, for this sample size."""
        return math.ceil(max(min(size, self._enough_rows), size / self._largest_factor**2))

    @functools.cached_property
    def _largest_factor(self) -> float:
        """The factor by which theta may be raised. A user's family may not have said its range."""
        if self.formula is None or not self.scenario.is_built_in:
            return 1.0
        end = self.formula.family.theta_range(self.scenario.d)[self.scenario.theta > 0]
        return float(max(_INSIDE * end / self.scenario.theta, 1.0))

    @property
    def _largest_size(self) -> float:
        """The largest size that affordable rows can imitate, at the family's largest theta."""
        return float(np.floor(self._affordable_rows * self._largest_factor**2))

    @functools.cached_property
    def _enough_rows(self) -> int:
        """The rows beyond which theta is raised instead."""
        rows = _LONG_ROWS
        if self.has_formula:
            settled = _SETTLED * PowerSimulation(self.scenario, _USUAL_ROWS).rows_needed
            rows = min(max(settled, _USUAL_ROWS), _LONG_ROWS)
        return min(rows, self._affordable_rows)

    @functools.cached_property
    def _affordable_rows(self) -> int:
        """The most rows at which the whole search stays within its budget of work."""
        rows = _MAX_ROWS
        while rows > _SHORT_ROWS:
            simulation = PowerSimulation(self.scenario, rows)
            effort = self.target.effort(1.0, resamples=simulation.resamples)
            if simulation.seconds(effort) <= _MAX_SECONDS:
                return rows
            rows = int(_SHORTENING * rows)
        return _SHORT_ROWS


def _trimmed(size: float) -> float:
    """Take off a fraction of a row that is not worth rounding up for."""
    return size - min(_SLACK * size, 0.5)


class _Round(NamedTuple):
    """The outcome of one simulation of the power, at one sample size."""

    size: float
    rejections: int
    effort: Effort


def _search(
    simulate: Callable[[float, float], _Round],
    start: float,
    target: Target,
    largest: float = math.inf,
) -> float:
    """Return the size that meets the target, or soon one that is far beyond the ``largest``.

    ``simulate(size, share)`` spends a share of the effort at that size, or the nearest that it can.
    """
    rounds: list[_Round] = []
    size = start
    for _ in range(_MAX_PILOTS):
        rounds.append(simulate(size, _PILOT_SHARE))
        size = _crossing(rounds, target)
        if rounds[-1].size >= largest and size > _OUT_OF_REACH * largest:
            return size
        if abs(target.gap(rounds[-1])[0]) < _CLOSE:
            break
    for share in _SHARES:
        rounds.append(simulate(size, share))
        size = _crossing(rounds, target)
    return size


def _crossing(rounds: list[_Round], target: Target, max_step: float = _MAX_STEP) -> float:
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
    return last * float(np.clip(step, 1 / _MAX_STEP, max_step)) ** 2


def _density(probability: float) -> float:
    """Return the normal density at the quantile."""
    return math.exp(-(float(special.ndtri(probability)) ** 2) / 2) / math.sqrt(2 * math.pi)


def _probit_variance(probability: float) -> float:
    """Return the variance of the probit of a frequency, times the number of draws."""
    return probability * (1 - probability) / _density(probability) ** 2
