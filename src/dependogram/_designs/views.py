"""The two views that a design gives of its data, besides the arrangement of all its rows.

A `SubsetSample` holds one subset's observations, from which its splits and effects are computed.
`TimeSeries` holds series in time order, for rotations and for the search for a leader.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._kernels.base import Kernel
from .._types import BoolArray, FloatArray, IntArray
from .covariates.strata import means_within, positions_by_size

# Centring that leaves under this share of a function's sum of squares has left only rounding.
_ROUNDING = 1e-20


@dataclass(frozen=True, eq=False)
class SubsetSample:
    """The observations that one subset is tested on, and what its design assumes about them.

    A split of the subset into two sides is always set against permutations of one side's rows.
    Where the rows are not exchangeable, ``flipped`` adds a null that must reject the split as well.
    """

    #: A kernel for each of the subset's margins.
    kernels: tuple[Kernel, ...]
    #: For each margin and each observation, the row of the margin's kernel. There are no gaps.
    rows: IntArray
    #: Each observation's stratum, numbered from 0. Rows are centred and permuted within strata.
    strata: IntArray | None = None
    #: Takes the covariates out of functions of the observations, of shape (functions, n).
    residuals: Callable[[FloatArray], FloatArray] | None = None
    #: If positive, the signs of the products are flipped in runs of this many observations: 1 if
    #: the spreads may follow covariates, and more if neighbouring observations share values.
    flipped: int = 0
    #: Whether the observations follow each other in time. The runs then grow with the series'
    #: autocorrelation.
    in_time_order: bool = False

    @property
    def n(self) -> int:
        """Number of observations."""
        return int(self.rows.shape[1])

    @cached_property
    def strata_by_size(self) -> list[IntArray]:
        """For each size of stratum from 2 up, an array with a row of observations a stratum."""
        return [np.arange(self.n)[None]] if self.strata is None else positions_by_size(self.strata)

    def centred(self, values: FloatArray) -> FloatArray:
        """Take the covariates and each stratum's mean out of rows of values, one an observation.

        A row of which nothing is left comes back as exact zeros.
        """
        before = np.einsum("fi,fi->f", values, values)
        if self.residuals is not None:
            values = self.residuals(values)
        if self.strata is None:
            values = values - values.mean(axis=1, keepdims=True)
        else:
            values = values - means_within(values, self.strata)
        values[np.einsum("fi,fi->f", values, values) <= _ROUNDING * before] = 0.0
        return np.asarray(values)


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

    def lags(self) -> IntArray:
        """Return a row for each subset that holds all the series: the lags of all but the first."""
        width, count = 2 * self.max_lag + 1, len(self.kernels) - 1
        return np.asarray(np.indices([width] * count).reshape(count, -1).T - self.max_lag)
