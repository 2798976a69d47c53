"""The design of one series against its own past."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..._core.subsets import AllSubsets
from ..._kernels.base import Kernel, QuadraticKernel
from ..._types import FloatArray, IntArray
from ..base import AnyKernel, Design
from ..views import SubsetSample

# In the test of a split, a run of windows is at least this many times as long as the lags span, so
# that most windows share values only within their own run.
_RUN_IN_SPANS = 2
_REPEATED_TERMS = (
    "in a series, shifted sets of lags repeat the same Mobius term, so B does not follow "
    "the limit law of independent columns"
)


def lagged_sample(kernels: tuple[Kernel, ...], rows: IntArray, lags: Sequence[int]) -> SubsetSample:
    """Describe a series at some lags, so that its splits are tested by flipping runs of signs."""
    run = _RUN_IN_SPANS * (lags[-1] - lags[0])
    return SubsetSample(kernels, rows, flipped=run, in_time_order=True)


@dataclass(frozen=True, eq=False)
class Lags(Design[AnyKernel]):
    """Overlapping windows of one series, which is permuted before it is lagged.

    The kernel is centred in each window.
    """

    max_lag: int

    title, reuses_rows = "serial independence", True
    nulls: ClassVar = {"permutation", "moments", "limit", "hybrid"}
    algorithms: ClassVar = {"quadratic", "features", "sorting"}
    after_a_finding = "Once some lags are dependent, the p-values of the others can be too small."

    @property
    def n(self) -> int:
        """Length of a window."""
        return self.length - self.max_lag

    @cached_property
    def windows(self) -> IntArray:
        """A window for each lag."""
        return np.outer(np.arange(self.max_lag + 1), [0, 1])

    def subsets(self, max_order: int) -> AllSubsets:
        """Return the sets of lags that hold 0; any other is one of those, shifted."""
        return AllSubsets(self.max_lag + 1, max_order, n_common=1)

    def shuffled(self, rng: np.random.Generator, count: int) -> IntArray:
        """Draw arrangements."""
        return self._permuted(rng, count, fixed=0)

    @property
    def without_limit(self) -> Mapping[str, str]:
        """B, beyond one lag."""
        return {"B": _REPEATED_TERMS} if self.max_lag > 1 else {}

    @property
    def fewer_margins(self) -> tuple[str, ...]:
        """Fewer lags, if there can be."""
        return ("a smaller max_lag",) if self.max_lag > 1 else ()

    def pattern(self, margins: Sequence[int]) -> Hashable:
        """Shift a set of lags to start at 0."""
        return tuple(lag - margins[0] for lag in margins)

    def subset_sample(self, orders: IntArray, margins: Sequence[int]) -> SubsetSample | None:
        """Return the windows, less any gaps. Those that overlap flip their signs together."""
        rows = np.array([self.rows(orders, j)[0] for j in margins])
        rows = rows[:, (rows < self.sources[0].n).all(axis=0)]
        return lagged_sample(self.sources * len(margins), rows, margins)

    def outside(self, orders: IntArray, margin: int) -> IntArray:
        """Return the rows before and after a window."""
        return np.concatenate([orders[:, 0, :margin], orders[:, 0, margin + self.n :]], axis=1)

    def row_means(self: Lags[QuadraticKernel], orders: IntArray, out: FloatArray) -> FloatArray:
        """Fill ``out`` with K in each window: the series' row sums, less the rows outside it."""
        (kernel,), series, n = self.sources, orders[:, 0], self.n

        def column(position: int) -> FloatArray:
            return kernel.entries(series, series[:, [position]])

        sums = kernel.n * kernel.row_means[series] - sum(map(column, range(n, kernel.n)))
        for lag in range(self.max_lag + 1):
            out[:, lag] = sums[:, lag : lag + n] / n
            if lag < self.max_lag:
                sums += column(lag + n) - column(lag)
        return out
