"""Designs: which margins a test has, and how the null hypothesis may rearrange their rows.

An *arrangement* says which row of each margin falls in each observation. A batch of them is an
integer array ``rows`` of shape (arrangements, margins, n).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .._parallel import Runner
from .._types import FloatArray, IntArray
from .margins import Margin, sort_column, untied_ranks

# Under this many rows, starting threads costs more than sorting.
_PARALLEL_SORT_ROWS = 50_000


@dataclass(frozen=True)
class Columns:
    """Columns or groups of columns, each permuted on its own."""

    margins: tuple[Margin, ...]

    @property
    def n(self) -> int:
        """Number of observations."""
        return self.margins[0].n

    def shuffled(self, rng: np.random.Generator, count: int) -> IntArray:
        """Draw arrangements. Only relative order matters, so the first margin stays put."""
        rows = np.tile(np.arange(self.n), (count, len(self.margins), 1))
        rng.permuted(rows[:, 1:], axis=2, out=rows[:, 1:])
        return rows

    def row_means(self, rows: IntArray, out: FloatArray) -> FloatArray:
        """Fill ``out`` with K for each entry of ``rows``."""
        for j, margin in enumerate(self.margins):
            out[:, j] = margin.row_means.take(rows[:, j])
        return out


@dataclass(frozen=True)
class Lags:
    """Overlapping windows of one series, which is permuted before it is lagged."""

    series: Margin
    max_lag: int

    @property
    def margins(self) -> tuple[Margin, ...]:
        """The series, once for each lag."""
        return (self.series,) * (self.max_lag + 1)

    @property
    def n(self) -> int:
        """Length of a window."""
        return self.series.n - self.max_lag

    def windows(self, series_rows: IntArray) -> IntArray:
        """Lag a batch of orderings of the series."""
        return sliding_window_view(series_rows, self.n, axis=1)

    def shuffled(self, rng: np.random.Generator, count: int) -> IntArray:
        """Draw arrangements."""
        return self.windows(rng.permuted(np.tile(np.arange(self.series.n), (count, 1)), axis=1))

    def row_means(self, rows: IntArray, out: FloatArray) -> FloatArray:
        """Fill ``out`` with K in each window: the series' row sums, less the rows outside it."""
        series = np.concatenate([rows[:, 0], rows[:, 1:, -1]], axis=1)
        kernel, n = self.series.kernel, self.n
        outside = sum(kernel(series, series[:, [row]]) for row in range(n, self.series.n))
        sums = self.series.n * self.series.row_means[series] - outside
        for lag in range(self.max_lag + 1):
            out[:, lag] = sums[:, lag : lag + n] / n
            if lag < self.max_lag:
                sums += kernel(series, series[:, [lag + n]]) - kernel(series, series[:, [lag]])
        return out


Design: TypeAlias = Columns | Lags


def untied_design(n: int, d: int, multilinear: bool) -> Columns:
    """Return the design of any n × d table without ties."""
    return Columns((Margin(untied_ranks(n)[None], multilinear),) * d)


def arrange(
    columns: Sequence[NDArray[Any]],
    groups: Sequence[Sequence[int]],
    multilinear: bool,
    runner: Runner,
) -> tuple[Columns, IntArray]:
    """Rank the columns; return their design and the observed arrangement, as a batch of one."""
    sorter = runner.local() if len(columns[0]) >= _PARALLEL_SORT_ROWS else Runner()
    ranked = list(sorter.map(sort_column, columns))
    margins, rows = [], []
    # Margins with the same ties become one object, so that what is derived from it is shared.
    seen: dict[bytes, Margin] = {}
    for group in groups:
        margin, places = Margin.from_columns([ranked[column] for column in group], multilinear)
        margins.append(seen.setdefault(margin.ranks.tobytes(), margin))
        rows.append(places)
    return Columns(tuple(margins)), np.stack(rows)[None]


def arrange_series(
    columns: Sequence[NDArray[Any]], max_lag: int, multilinear: bool, runner: Runner
) -> tuple[Lags, IntArray]:
    """Rank a series; return its design and the observed arrangement, as a batch of one."""
    whole, rows = arrange(columns, [range(len(columns))], multilinear, runner)
    design = Lags(whole.margins[0], max_lag)
    return design, design.windows(rows[:, 0])
