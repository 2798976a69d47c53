"""Correcting the formula's sample size: what is simulated, and how the result is carried over."""

from __future__ import annotations

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from .._parallel.runner import Runner
from ..families import Family
from ..families._drift import BuiltIn
from .power_simulation import PowerSimulation
from .scenario import Scenario
from .search import Round, Target, search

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
_SHORTENING, _MIN_ROWS = 0.8, 200
# This share of the size is worth about 0.01 in power, where one row may be worth 0.04.
_SLACK = 0.02
# A raised theta stays this far inside the range, whose end may be excluded.
_INSIDE = 1 - 1e-9


def within_reach(target: Target) -> Target:
    """Return the nearest target that a simulation can measure."""
    alpha = min(max(target.alpha, _LEVELS[0]), _LEVELS[1])
    return Target(min(max(target.power, alpha + _MIN_GAIN), _MAX_POWER), alpha)


@dataclass(frozen=True)
class Correction:
    """The search for a scenario's sample size, from the local-power formula's first answer.

    If n rows are too many to simulate, fewer rows are drawn with a larger theta. They have the same
    delta = theta * sqrt(n), and so the same local power (Section 5).
    """

    scenario: Scenario
    family: Family
    target: Target
    fewest_rows: int
    is_own_formula: bool  # whether the formula is this kernel's, and so is right in the limit
    rng: np.random.Generator
    runner: Runner

    def applied_to(self, formula: float) -> float:
        """Return the size that meets the target; the formula's, if none near it can be drawn."""
        if formula > self._largest_size:
            return formula
        size = search(self._simulate, formula, self.target)
        if self.is_own_formula:
            # To first order, log(size / formula) is proportional to theta. Simulating m rows in
            # place of n multiplied theta by sqrt(n / m), so the logarithm is divided by as much.
            size = formula * (size / formula) ** math.sqrt(min(self._rows(size) / size, 1.0))
        return _trimmed(size)

    def _simulate(self, size: float, share: float) -> Round:
        """Spend a share of the Monte Carlo effort on the power at about this sample size."""
        size = max(math.ceil(_trimmed(min(size, self._largest_size))), self.fewest_rows)
        n = self._rows(size)
        theta = self.scenario.theta * min(math.sqrt(size / n), self._largest_factor)
        simulation = PowerSimulation(dataclasses.replace(self.scenario, theta=theta), n)
        effort = self.target.effort(share, resamples=simulation.resamples)
        rejections = simulation.rejections(effort, self.rng, self.runner)
        return Round(float(size), rejections, effort)

    def _rows(self, size: float) -> int:
        """Return how many rows are simulated, with theta raised to match, for this sample size."""
        return math.ceil(max(min(size, self._enough_rows), size / self._largest_factor**2))

    @functools.cached_property
    def _largest_factor(self) -> float:
        """The factor by which theta may be raised. A user's family may not have said its range."""
        if not isinstance(self.family, BuiltIn):
            return 1.0
        end = self.family.theta_range(self.scenario.d)[self.scenario.theta > 0]
        return float(max(_INSIDE * end / self.scenario.theta, 1.0))

    @property
    def _largest_size(self) -> float:
        """The largest size that affordable rows can imitate, at the family's largest theta."""
        return self._affordable_rows * self._largest_factor**2

    @functools.cached_property
    def _enough_rows(self) -> int:
        """The rows beyond which theta is raised instead."""
        rows = _LONG_ROWS
        if self.is_own_formula:
            settled = _SETTLED * PowerSimulation(self.scenario, _USUAL_ROWS).rows_needed
            rows = min(max(settled, _USUAL_ROWS), _LONG_ROWS)
        return min(rows, self._affordable_rows)

    @functools.cached_property
    def _affordable_rows(self) -> int:
        """The most rows at which the whole search stays within its budget of work."""
        rows = _MAX_ROWS
        while rows > _MIN_ROWS:
            simulation = PowerSimulation(self.scenario, rows)
            effort = self.target.effort(1.0, resamples=simulation.resamples)
            if simulation.seconds(effort) <= _MAX_SECONDS:
                return rows
            rows = int(_SHORTENING * rows)
        return _MIN_ROWS


def _trimmed(size: float) -> float:
    """Take off a fraction of a row that is not worth rounding up for."""
    return size - min(_SLACK * size, 0.5)
