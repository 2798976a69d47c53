"""The sample size that local power gives (Section 5), and how far it can be trusted alone."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from .._theory.combined_laws import Limit
from .._theory.local_power import delta_for_power, exact_power
from .._warnings import AccuracyWarning, warn
from ..families import Family

# At a power of 0.8, the formula misses by about max(floor, slope × skewness) / √n, where the
# skewness is the score's. Both are fitted to simulations of the built-in families.
_MISS_FLOOR, _MISS_SLOPE, _FITTED_POWER = 0.25, 0.5, 0.8
_LARGEST_MISS = 0.03
# A score with heavy tails, as Gumbel–Hougaard's, has no skewness. It gets this much a variable.
_MOST_SKEWNESS = 2.0
# The skewness is that of at most this many variables, on a grid of about this many cells.
_MAX_VARIABLES, _CELLS = 5, 10**5


@dataclass(frozen=True)
class Formula:
    """The local power of a test against a family, at δ = θ √n."""

    limit: Limit
    family: Family
    theta: float

    def size(self, power: float, alpha: float) -> float:
        """Return the n, not rounded, at which the local power is ``power``."""
        return (delta_for_power(self.limit, self.family, power, alpha) / self.theta) ** 2

    def power(self, n: float, alpha: float) -> float:
        """Return the local power at n rows."""
        delta = np.array([abs(self.theta) * math.sqrt(n)])
        return float(exact_power(self.limit, self.family, delta, alpha)[0])

    def size_with_warning(self, power: float, alpha: float, why: str) -> float:
        """Return `size`, and warn if it is likely to miss. ``why`` says why it is not corrected."""
        size = self.size(power, alpha)
        miss = max(_MISS_FLOOR, _MISS_SLOPE * score_skewness(self.family, self.limit.d))
        miss *= power * (1 - power) / (_FITTED_POWER * (1 - _FITTED_POWER))
        if miss / math.sqrt(size) > _LARGEST_MISS:
            warn(
                f"This sample size is the large-sample formula's, and with so few rows the power "
                f"may well miss {power:g} by more than {_LARGEST_MISS}. {why} To take the formula "
                "as it is, pass method='local'.",
                AccuracyWarning,
            )
        return size


def score_skewness(family: Family, d: int) -> float:
    """Return the absolute skewness of ċ under independence, from its means on a grid's cells.

    Local power is the first term of an expansion in 1 / √n, and the next grows with this skewness.
    That term also has the copula's second derivative in theta, which Ċ does not determine.
    """
    count = min(d, _MAX_VARIABLES)
    if family._exchangeable:
        d = count
    # The variables that matter most are those in which Ċ is furthest from linear.
    probes = np.random.default_rng(0).random((100, d)) ** (1 / d)
    values, bends = family.derivative(probes), np.empty(d)
    for j, alone in enumerate(np.eye(d, dtype=bool)):
        linear = probes[:, j] * family.derivative(np.where(alone, 1, probes))
        bends[j] = np.abs(values - linear).sum()
    cells = round(_CELLS ** (1 / count))
    edges = np.sin(np.linspace(0, np.pi / 2, cells + 1)) ** 2  # finer in the corners
    points = np.ones((*[cells + 1] * count, d))
    points[..., np.argsort(-bends)[:count]] = np.stack(np.meshgrid(*[edges] * count), axis=-1)
    masses = family.derivative(points)
    for axis in range(count):
        masses = np.diff(masses, axis=axis)
    score = masses / functools.reduce(np.multiply.outer, [np.diff(edges)] * count)
    variance = float(np.vdot(masses, score))
    skewness = float(np.vdot(masses, score**2)) / variance**1.5 if variance else 0.0
    return min(abs(skewness), _MOST_SKEWNESS * count)
