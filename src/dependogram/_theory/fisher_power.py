"""The local power of Fisher's combination T, by convolution (Remark 5.1 simulates it).

T / 2 is the sum of the subsets' independent evidence, Y_A = -log p_A. Under independence each is
standard exponential; under an alternative it exceeds y when B_A exceeds its null quantile at
exp(-y).
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._types import FloatArray
from ..families import Family
from .combined_laws import FisherLimit
from .gil_pelaez import log_complement
from .limit_laws import SubsetLaws, law_at
from .numerics import interpolated
from .terms import Terms

# The Y_A are rounded to lattices of this step and twice it. Their errors go as the step squared,
# and extrapolation leaves about 1e-7.
_STEP = 1 / 32
# With few subsets the critical value is small, and it sets the step instead.
_FEWEST_CELLS = 512
# The survival function of Y_A is averaged over a cell at these Gauss points.
_CELL_NODES = (1 + math.sqrt(3 / 5) * np.array([-1, 0, 1])) / 2
_CELL_WEIGHTS = np.array([5, 8, 5]) / 18
# Y_A is cut where exp(-50) of its mass is left: 5,000 of those are nothing beside any alpha.
_DEPTH = 50.0


def power_of_fisher(
    limit: FisherLimit, family: Family, deltas: FloatArray, alpha: float
) -> FloatArray:
    """Convolve the laws of the subsets' evidence, and take the mass past the critical value."""
    bound = limit.critical_value(alpha) / 2
    cells = max(_FEWEST_CELLS, 2 * math.ceil(bound / _STEP / 2))
    powers = np.empty(deltas.size)
    for i, delta in enumerate(deltas):
        evidence = [
            (_cell_averages(limit.laws, terms, order, delta, bound, cells), number)
            for order, number, terms in limit.subsets(family)
        ]
        # Richardson's extrapolation from cells twice as wide removes the error of order step².
        coarse = [((averages[::2] + averages[1::2]) / 2, number) for averages, number in evidence]
        powers[i] = (4 * _excess(evidence, cells) - _excess(coarse, cells // 2)) / 3
    return powers


def quantile_at_evidence(laws: SubsetLaws, order: int, y: FloatArray) -> FloatArray:
    """Return the values of B_A, over its largest weight, at which -log p is ``y``."""
    law = law_at(laws.terms(None, tuple(range(order)), order))
    return law._quantile(log_complement(-y) + y)


class _Lattice(NamedTuple):
    """A law on 0, 1, 2, ..., of which only the total is kept beyond the critical value."""

    masses: FloatArray
    beyond: float

    def plus(self, other: _Lattice, cells: int) -> _Lattice:
        """Return the law of the sum. No step takes 1 - cdf, so a small excess stays accurate."""
        from scipy import fft  # kept out of the package's import time

        length = self.masses.size + other.masses.size - 1
        size = fft.next_fast_len(length, real=True)
        masses = fft.irfft(fft.rfft(self.masses, size) * fft.rfft(other.masses, size), size)
        either = self.beyond + other.beyond - self.beyond * other.beyond
        return _Lattice(masses[: min(length, cells + 1)], either + masses[cells + 1 : length].sum())

    def times(self, number: int, cells: int) -> _Lattice:
        """Return the law of the sum of ``number`` independent copies."""
        if number == 1:
            return self
        half = self.times(number // 2, cells)
        even = half.plus(half, cells)
        return even.plus(self, cells) if number % 2 else even


def _excess(evidence: list[tuple[FloatArray, int]], cells: int) -> float:
    """Return the chance that the sum of the subsets' evidence passes ``cells`` lattice steps.

    ``evidence`` lists each distinct law, as its `_cell_averages`, with the number of subsets that
    have it.
    """
    total = _Lattice(np.ones(1), 0.0)
    for averages, number in evidence:
        # Rounding Y_A up or down at random, so as to keep its mean, makes the chance of
        # passing a point the average of the survival function over the next cell.
        passing = averages[: cells + 1]
        rounded = _Lattice(-np.diff(passing, prepend=1), passing[-1])
        total = total.plus(rounded.times(number, cells), cells)
    return float(total.beyond + total.masses[cells:].sum() / 2)


def _cell_averages(
    laws: SubsetLaws, terms: Terms, order: int, delta: float, bound: float, cells: int
) -> FloatArray:
    """Average the survival function of a subset's -log p over each cell of the lattice.

    The cells run up to the bound, or to where no mass is left. Their number is even, so that they
    can be merged in twos.
    """
    if not terms.noncentrality.any():
        used = min(cells + 2, 2 * math.ceil(_DEPTH * cells / bound / 2))
        return np.asarray(np.exp(-_cell_points(bound / cells, used)) @ _CELL_WEIGHTS)
    law, points = law_at(terms, delta), _cell_quantiles(laws, order, bound, cells)
    # Chernoff's bound: the law has less than exp(-_DEPTH) beyond this end.
    end = law.mean() + law.std() * math.sqrt(2 * _DEPTH) + 2 * terms.weights[0] * _DEPTH
    used = int(np.searchsorted(points[:, 0], end))
    return np.asarray(law.sf(points[: 2 * (used // 2 + 2)]) @ _CELL_WEIGHTS)


def _cell_points(step: float, cells: int) -> FloatArray:
    """Return the three Gauss points of each cell of a lattice, a row for each cell."""
    return np.asarray(step * np.add.outer(np.arange(cells), _CELL_NODES))


@lru_cache(maxsize=10)
def _cell_quantiles(laws: SubsetLaws, order: int, bound: float, cells: int) -> FloatArray:
    """Return the null quantiles of B_A at which -log p falls on the `_cell_points`."""
    y = _cell_points(bound / cells, cells + 2)
    logarithms = interpolated(lambda y: np.log(quantile_at_evidence(laws, order, y)), y.ravel())
    return np.exp(logarithms).reshape(y.shape)
