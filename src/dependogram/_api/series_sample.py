"""The first stage of the tests on time series: from a table to a design of lags."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable
from typing import Any, Literal

from .._designs.gaps import lags_of
from .._designs.ranked import rank_table
from .._designs.series.cross_lags import between_series
from .._input.options import check_choice, check_integer
from .._input.series import TimedTable, read_in_time_order
from .._input.table import MIN_ROWS
from .._kernels.base import Kernel
from .._notes.pvalues import on_rotations
from .._notes.row_order import on_permuted_series
from .._notes.seasons import normal_scores, on_one_series, on_several_series
from .._parallel.runner import Runner
from .given_series import Lagged, lagged_given
from .sample import NAN_POLICIES, Sample, each_alone, joined, level_names, on_columns

# With fewer separate windows of lags than this, a rotation has nothing to be compared with.
_FEWEST_WINDOWS = 4


def read_series(
    x: Any, max_lag: int, kind: type[Kernel], nan_policy: str, runner: Runner, given: Any = None
) -> Sample:
    """Make each lag of a series a margin."""
    _refuse_sequence(max_lag, "serial_independence_test")
    policy = check_choice("nan_policy", nan_policy, NAN_POLICIES)
    data = read_in_time_order(x, policy, min_columns=1, given=given)
    table, names = data.table, ("the series",)
    max_lag, columns, notes = check_max_lag(max_lag, table.n), range(len(table.labels)), []
    if len(columns) > 1:
        notes.append(
            f"The columns {joined(table, columns)} were tested as one vector series. To test "
            "them against each other, use cross_independence_test."
        )
    ranked = rank_table(table, [columns], runner)
    if data.covariates is None:
        design = lags_of(ranked, kind, max_lag)
        lagged = Lagged(design, ranked.orders, normal_scores(ranked), level_names(table, [columns]))
    else:
        lagged = lagged_given(data, ranked, names, kind, max_lag)
    notes += on_columns(table, lagged.design, names, in_time_order=True) + list(lagged.notes)
    notes += on_one_series(lagged.scores, data)
    return _sample(lagged, data, "lags", tuple(range(max_lag + 1)), names, notes)


def read_several_series(
    x: Any,
    max_lag: int,
    kind: type[Kernel],
    nan_policy: str,
    runner: Runner,
    *,
    rotated: bool,
    given: Any = None,
) -> Sample:
    """Make each series, at each lag, a margin. The null is by rotation, or by permutation."""
    _refuse_sequence(max_lag, "cross_independence_test")
    policy = check_choice("nan_policy", nan_policy, NAN_POLICIES)
    data = read_in_time_order(x, policy, min_columns=2, given=given)
    table, max_lag = data.table, check_integer("max_lag", max_lag, 0)
    _check_length(table.n, max_lag, _FEWEST_WINDOWS if rotated else 1)
    ranked = rank_table(table, each_alone(table), runner)
    if not rotated and data.covariates is not None:
        raise ValueError(
            "With given, series are tested against each other by rotation only: taking covariates "
            "out leaves an autocorrelation that permutations lack. Use method='shift'."
        )
    if not rotated and ranked.present is not None:
        raise ValueError(
            "Series with gaps are tested against each other by rotation only. Use method='shift', "
            "which also holds for series without autocorrelation."
        )
    names = tuple(f"series {label!r}" for label in table.labels)
    if data.covariates is None:
        design = between_series(ranked, kind, max_lag)
        levels = level_names(table, each_alone(table))
        lagged = Lagged(design, design.wrapped(ranked.orders), normal_scores(ranked), levels)
    else:
        lagged = lagged_given(data, ranked, names, kind, max_lag)
    unsteady = on_several_series(lagged.scores, data)
    notes = on_columns(table, lagged.design, names, in_time_order=True)
    notes += [*lagged.notes, *filter(None, [unsteady.note])]
    notes += on_rotations(table.n, max_lag) if rotated else on_permuted_series(ranked, table.labels)
    sample = _sample(lagged, data, "series", table.labels, names, notes)
    no_leader = "the rows are not one series" if data.timeline.is_pooled else unsteady.no_leader
    return dataclasses.replace(sample, no_leader=no_leader, season_note=unsteady.note)


def _sample(
    lagged: Lagged,
    data: TimedTable,
    noun: Literal["lags", "series"],
    variables: tuple[Hashable, ...],
    names: tuple[str, ...],
    notes: list[str],
) -> Sample:
    """Put a design of lags together with the words that describe it."""
    return Sample(
        lagged.design,
        lagged.orders,
        noun,
        variables,
        names,
        data.table.n_dropped,
        tuple(notes),
        lagged.level_names,
        step=data.timeline.step,
        clause=lagged.clause,
        n_between_sites=lagged.design.length - data.table.n,
    )


def _check_length(n: int, max_lag: int, n_windows: int) -> None:
    """Refuse series of n rows if they do not hold that many separate windows of lags."""
    if n < (needed := n_windows * (2 * max_lag + 1)):
        longest = (n // n_windows - 1) // 2
        raise ValueError(
            f"The series are too short for max_lag={max_lag}: it needs {needed} rows, and they "
            f"have {n}." + f" Lower max_lag to {longest} or less." * (longest >= 0)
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
    """Show the right call to someone who passes a second series in place of ``max_lag``."""
    if hasattr(max_lag, "__len__"):
        raise TypeError(
            "max_lag must be one integer: max_lag=2 covers the lags up to 2. To pass several "
            f"series, call {function}(np.column_stack([x, y]), max_lag)."
        )
