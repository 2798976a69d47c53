"""The first stage of the tests on time series: from a table to a design of lags."""

from __future__ import annotations

from typing import Any

from .._input.options import check_choice, check_integer
from .._input.series import read_in_time_order
from .._input.table import MIN_ROWS
from .._margins.arrangement import rank_table
from .._margins.designs.cross_lags import between_series
from .._margins.designs.gaps import lags_of
from .._margins.kernels.base import Kernel
from .._parallel import Runner
from .order_notes import on_permuted_series
from .sample import NAN_POLICIES, Sample, each_alone, joined, level_names, on_columns
from .season_notes import normal_scores, on_one_series, on_several_series
from .series_notes import on_rotations

# With fewer separate windows of lags than this, a rotation has nothing to be compared with.
_FEWEST_WINDOWS = 4


def read_series(
    x: Any, max_lag: int, kind: type[Kernel], nan_policy: str, runner: Runner
) -> Sample:
    """Make each lag of a series a margin."""
    _refuse_sequence(max_lag, "serial_independence_test")
    policy = check_choice("nan_policy", nan_policy, NAN_POLICIES)
    data = read_in_time_order(x, policy, min_columns=1)
    table = data.table
    max_lag, columns, notes = check_max_lag(max_lag, table.n), range(len(table.labels)), []
    if len(columns) > 1:
        notes.append(
            f"The columns {joined(table, columns)} were tested as one vector series. To test "
            "them against each other, use cross_independence_test."
        )
    ranked = rank_table(table, [columns], runner)
    design = lags_of(ranked, kind, max_lag)
    notes += on_columns(table, design, names := ("the series",), in_time_order=True)
    notes += on_one_series(normal_scores(ranked), data)
    lags, levels = tuple(range(max_lag + 1)), level_names(table, [columns])
    return Sample(
        design,
        ranked.orders,
        "lags",
        lags,
        names,
        table.n_dropped,
        tuple(notes),
        levels,
        step=data.timeline.step,
    )


def read_several_series(
    x: Any, max_lag: int, kind: type[Kernel], nan_policy: str, runner: Runner, *, rotated: bool
) -> Sample:
    """Make each series, at each lag, a margin. The null is by rotation, or by permutation."""
    _refuse_sequence(max_lag, "cross_independence_test")
    policy = check_choice("nan_policy", nan_policy, NAN_POLICIES)
    data = read_in_time_order(x, policy, min_columns=2)
    table = data.table
    max_lag = check_integer("max_lag", max_lag, 0)
    windows = _FEWEST_WINDOWS if rotated else 1
    if table.n < (needed := windows * (2 * max_lag + 1)):
        longest = (table.n // windows - 1) // 2
        raise ValueError(
            f"The series are too short for max_lag={max_lag}: it needs {needed} "
            f"rows, and they have {table.n}."
            + f" Lower max_lag to {longest} or less."
            * (longest >= 0)
        )
    ranked = rank_table(table, each_alone(table), runner)
    if ranked.present is not None and not rotated:
        raise ValueError(
            "Series with gaps are tested against each other by rotation only. Use method='shift', "
            "which also holds for series without autocorrelation."
        )
    design = between_series(ranked, kind, max_lag)
    names = tuple(f"series {label!r}" for label in table.labels)
    notes = on_columns(table, design, names, in_time_order=True)
    unsteady = on_several_series(normal_scores(ranked), data)
    notes += unsteady.notes
    if rotated:
        notes += on_rotations(table.n, max_lag)
    else:
        notes += on_permuted_series(ranked, table.labels)
    orders, levels = design.wrapped(ranked.orders), level_names(table, each_alone(table))
    return Sample(
        design,
        orders,
        "series",
        table.labels,
        names,
        table.n_dropped,
        tuple(notes),
        levels,
        step=data.timeline.step,
        no_leader="the rows are not one series" if data.timeline.is_pooled else unsteady.no_leader,
    )


def check_max_lag(max_lag: int, n: int) -> int:
    """Return ``max_lag`` if a series of length n is long enough for it."""
    max_lag = check_integer("max_lag", max_lag, 1)
    if n - max_lag < MIN_ROWS:
        raise ValueError(
            f"max_lag={max_lag} needs a series of at least {max_lag + MIN_ROWS} rows, but it "
            f"has {n}. Lower max_lag."
        )
    return max_lag


def _refuse_sequence(max_lag: object, function: str) -> None:
    if hasattr(max_lag, "__len__"):
        raise TypeError(
            "max_lag must be one integer: max_lag=2 covers the lags up to 2. To pass several "
            f"series, call {function}(np.column_stack([x, y]), max_lag)."
        )
