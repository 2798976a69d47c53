"""The designs of series at lags: one against its own past, or several against each other."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ..._core.subsets import MAX_SUBSETS, AllSubsets, Subsets
from ..._kernels.base import Kernel, QuadraticKernel
from ..._types import FloatArray, IntArray
from ..base import AnyKernel, Design
from ..gaps import Gaps, SharedRows
from ..table import Columns, Ranked
from ..views import SubsetSample, TimeSeries

# In the test of a split, a run of windows is at least this many times as long as the lags span, so
# that most windows share values only within their own run.
_RUN_IN_SPANS = 2
_REPEATED_TERMS = (
    "in a series, shifted sets of lags repeat the same Mobius term, so B does not follow "
    "the limit law of independent columns"
)


def _in_time_order(
    design: Design[Any], orders: IntArray, margins: Sequence[int], span: int = 0
) -> SubsetSample:
    """Return some margins wherever all have a value, to be split by flipping runs of signs.

    If they are lags of one series, ``span`` is the distance from the first to the last.
    """
    kernels = tuple(design.kernels[j] for j in margins)
    rows = np.array([design.rows(orders, j)[0] for j in margins])
    rows = rows[:, (rows < [[kernel.n] for kernel in kernels]).all(axis=0)]
    return SubsetSample(kernels, rows, flipped=max(_RUN_IN_SPANS * span, 1), in_time_order=True)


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

    def pattern(self, margins: Sequence[int]) -> Hashable:
        """Shift a set of lags to start at 0."""
        return tuple(lag - margins[0] for lag in margins)

    def subset_sample(self, orders: IntArray, margins: Sequence[int]) -> SubsetSample | None:
        """Return the windows, less any gaps. Those that overlap flip their signs together."""
        return _in_time_order(self, orders, margins, margins[-1] - margins[0])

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


@dataclass(frozen=True, eq=False)
class LagsWithGaps(Gaps[AnyKernel], Lags[AnyKernel]):
    """A series with gaps. A set of lags is tested at the times when all of them have a value."""

    nulls: ClassVar = {"permutation", "limit", "hybrid"}
    algorithms: ClassVar = set()

    def without_gaps(self, shared: SharedRows) -> Callable[[tuple[Kernel, ...]], Design[Kernel]]:
        """Return what makes a part's design from its kernels, one for each lag."""
        return functools.partial(_LaggedColumns, column_lags=shared.margins)


@dataclass(frozen=True, eq=False)
class _LaggedColumns(Columns[AnyKernel]):
    """A series at some lags, as the columns of a table whose rows still share values."""

    column_lags: tuple[int, ...]

    reuses_rows = True
    nulls: ClassVar = Lags.nulls
    algorithms: ClassVar = Lags.algorithms

    def subset_sample(self, orders: IntArray, margins: Sequence[int]) -> SubsetSample | None:
        """Return the subset's columns, to be split as a series is."""
        first, *_, last = (self.column_lags[j] for j in margins)
        return _in_time_order(self, orders, margins, last - first)


@dataclass(frozen=True, eq=False)
class CrossLags(Design[AnyKernel]):
    """Each series at each lag, wrapped round so that every window holds all its rows.

    The first series is only ever needed at lag 0. An arrangement repeats ``max_lag`` rows at each
    end.
    """

    max_lag: int

    title, reuses_rows = "independence between series", True
    nulls: ClassVar = {"permutation", "moments", "limit", "hybrid", "rotation"}
    algorithms: ClassVar = {"quadratic", "features", "sorting"}
    left_out: ClassVar = {"B": "the lags of one series are not meant to be independent"}

    @cached_property
    def windows(self) -> IntArray:
        """The first series at lag 0, then each of the others from −max_lag up."""
        others = itertools.product(range(1, len(self.sources)), range(2 * self.max_lag + 1))
        return np.array([(0, self.max_lag), *others])

    def subsets(self, max_order: int) -> CrossSubsets:
        """Return the subsets of different series, the first of which is at lag 0."""
        return CrossSubsets(len(self.sources), self.max_lag, max_order)

    def lags(self) -> IntArray:
        """Return each margin's lag."""
        return self.windows[:, 1] - self.max_lag

    def shuffled(self, rng: np.random.Generator, count: int) -> IntArray:
        """Draw arrangements. Every series is permuted, since the lags make its order matter."""
        return self.wrapped(self._permuted(rng, count, fixed=0))

    def wrapped(self, orders: NDArray[Any]) -> NDArray[Any]:
        """Repeat the ends of series that have one position a row."""
        return orders.take(np.arange(-self.max_lag, self.n + self.max_lag), axis=2, mode="wrap")

    def time_series(self, orders: IntArray) -> TimeSeries:
        """Return the series of one arrangement, without the repeated ends."""
        rows = orders[0, :, self.max_lag : self.max_lag + self.n]
        return TimeSeries(self.sources, tuple(rows), self.max_lag)

    def variables(self) -> IntArray:
        """Return each margin's series."""
        return self.windows[:, 0]

    def subset_sample(self, orders: IntArray, margins: Sequence[int]) -> SubsetSample | None:
        """Return the series at their lags, wherever all of them have a value."""
        return _in_time_order(self, orders, margins)

    def pattern(self, margins: Sequence[int]) -> Hashable:
        """Count the lags from the first series'."""
        windows = self.windows[list(margins)].tolist()
        return tuple((source, start - windows[0][1]) for source, start in windows)


@dataclass(frozen=True, eq=False)
class CrossLagsWithGaps(Gaps[AnyKernel], CrossLags[AnyKernel]):
    """Series with gaps. A subset is tested at the times when each of its series has a value.

    A rotation moves a series' gaps along with its values.
    """

    nulls: ClassVar = {"rotation"}
    algorithms: ClassVar = set()
    may_truncate = False
    left_out: ClassVar = CrossLags.left_out

    def without_gaps(self, shared: SharedRows) -> Callable[[tuple[Kernel, ...]], Design[Kernel]]:
        """Return what makes a part's design from its kernels."""
        return _SeriesAsColumns


class _SeriesAsColumns(Columns[AnyKernel]):
    """The complete rows of some series at their lags, still in time order."""

    nulls: ClassVar = set()  # the series are rotated whole, never a part alone
    algorithms: ClassVar = Columns.algorithms

    def subset_sample(self, orders: IntArray, margins: Sequence[int]) -> SubsetSample | None:
        """Return the subset's columns, to be split as series are."""
        return _in_time_order(self, orders, margins)


def lags_of(ranked: Ranked, kind: type[Kernel], max_lag: int) -> Design[Kernel]:
    """Return the design of one ranked series or of several, with or without gaps."""
    kernels, is_serial = ranked.kernels(kind), len(ranked.margins) == 1
    if ranked.present is None:
        return (Lags if is_serial else CrossLags)(kernels, max_lag)
    with_gaps = LagsWithGaps if is_serial else CrossLagsWithGaps
    return with_gaps(kernels, max_lag, present=ranked.present)


@dataclass(frozen=True)
class CrossSubsets(Subsets):
    """By size, then in column order, then by lag."""

    n_series: int
    max_lag: int
    max_order: int

    def __post_init__(self) -> None:
        if (total := sum(self.counts())) > MAX_SUBSETS:
            raise ValueError(
                f"{self.n_series} series with max_lag={self.max_lag} and max_order="
                f"{self.max_order} make {total:,} subsets, and the limit is {MAX_SUBSETS:,}. "
                "Lower max_lag or max_order, or test fewer series at a time."
            )

    @property
    def d(self) -> int:  # type: ignore[override]
        """Number of margins."""
        return 1 + (self.n_series - 1) * (2 * self.max_lag + 1)

    def counts(self) -> Iterator[int]:
        """Yield the number of subsets of each size from 2 up."""
        lags = 2 * self.max_lag + 1
        return (math.comb(self.n_series, k) * lags ** (k - 1) for k in range(2, self.max_order + 1))

    @cached_property
    def by_size(self) -> tuple[IntArray, ...]:
        """For each size from 2 up, the subsets as rows of increasing margin positions."""
        lags, by_size = 2 * self.max_lag + 1, []
        for size in range(2, self.max_order + 1):
            series = np.array(list(itertools.combinations(range(self.n_series), size)))
            starts = np.array(list(itertools.product([self.max_lag], *[range(lags)] * (size - 1))))
            margins = np.maximum(1 + (series[:, None] - 1) * lags + starts, 0)
            by_size.append(margins.reshape(-1, size).astype(np.int32))
        return tuple(by_size)
