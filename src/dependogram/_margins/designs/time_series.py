"""Series side by side in time order: what rotations, and the search for a leader, work on."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._types import BoolArray, FloatArray, IntArray
from ..kernels.base import Kernel


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Two or more series, each wrapped round into a circle of n steps.

    ``rows[j][t]`` is the row of ``kernels[j]`` that series j holds at time t. A gap holds the row
    after the last.
    """

    kernels: tuple[Kernel, ...]
    rows: tuple[IntArray, ...]
    max_lag: int

    @property
    def n(self) -> int:
        """The number of steps, gaps included."""
        return len(self.rows[0])

    @property
    def has_gaps(self) -> bool:
        """Whether some series lacks a value at some time."""
        return any(kernel.n < self.n for kernel in self.kernels)

    def present(self, j: int) -> BoolArray:
        """Mark the times at which series j has a value."""
        return self.rows[j] < self.kernels[j].n

    def features(self, j: int, count: int) -> FloatArray:
        """Return the first ``count`` features of series j, a row each, with zeros at its gaps."""
        features = self.kernels[j].features.first(count)  # type: ignore[attr-defined]
        last = self.kernels[j].n - 1
        return np.asarray(features.values(np.minimum(self.rows[j], last)) * self.present(j))

    def of(self, members: Sequence[int]) -> TimeSeries:
        """Keep some of the series."""
        kernels, rows = zip(*((self.kernels[j], self.rows[j]) for j in members), strict=True)
        return dataclasses.replace(self, kernels=kernels, rows=rows)

    def sets(self, max_order: int) -> Iterator[tuple[int, ...]]:
        """Yield the sets of two to ``max_order`` series, in the order of a test's subsets."""
        for size in range(2, max_order + 1):
            yield from itertools.combinations(range(len(self.kernels)), size)

    def lags(self) -> IntArray:
        """Return a row for each subset that holds all the series: the lags of all but the first."""
        width, count = 2 * self.max_lag + 1, len(self.kernels) - 1
        return np.asarray(np.indices([width] * count).reshape(count, -1).T - self.max_lag)
