"""The first stage of the tests on time series: from a table to a design of lags."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._core.ranks import Margin
from .._designs.base import Design
from .._designs.covariates.strata import Covariates
from .._designs.gaps import lags_of
from .._designs.series.cross_lags import between_series
from .._designs.series.given import AdjustedSeries, GivenCrossLags, GivenLags
from .._designs.table import Ranked, rank_table
from .._input.faults import Repair, with_repair
from .._input.options import check_choice, check_integer
from .._input.series import TimedTable, read_in_time_order
from .._input.table import MIN_ROWS, Table
from .._kernels.base import Kernel
from .._kernels.finite import Normal
from .._notes.columns import on_columns
from .._notes.covariates import on_adjusted_series, series_clause
from .._notes.lagged_covariates import on_other_lags
from .._notes.pvalues import on_rotations
from .._notes.row_order import on_permuted_series
from .._notes.seasons import normal_scores, on_one_series, on_several_series
from .._parallel.runner import Runner
from .._types import BoolArray, FloatArray, IntArray
from .sample import NAN_POLICIES, Sample, each_alone, joined, level_names

# With fewer separate windows of lags than this, a rotation has nothing to be compared with.
_FEWEST_WINDOWS = 4


def read_series(
    x: Any, max_lag: int, kind: type[Kernel], nan_policy: str, runner: Runner, given: Any = None
) -> Sample:
    """Make each lag of a series a margin."""
    data = _read(x, max_lag, nan_policy, given, is_serial=True)
    table, max_lag = data.table, check_max_lag(max_lag, data.table.n)
    columns, notes = list(range(len(table.labels))), []
    if len(columns) > 1:
        notes.append(
            f"The columns {joined(table, columns)} were tested as one vector series. To test "
            "them against each other, use cross_independence_test."
        )
    sample, scores = _lagged(data, rank_table(table, [columns], runner), [columns], kind, max_lag)
    notes += [*sample.notes, *on_one_series(scores, data)]
    notes.append(on_other_lags(scores, data, max_lag, shared=False)[0])
    return dataclasses.replace(sample, notes=tuple(filter(None, notes)))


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
    data = _read(x, max_lag, nan_policy, given, is_serial=False)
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
    sample, scores = _lagged(data, ranked, each_alone(table), kind, max_lag)
    season_note, no_leader = on_several_series(scores, data)
    lags_note, other_lags = on_other_lags(scores, data, max_lag, shared=True)
    notes = [*sample.notes, *filter(None, [season_note, lags_note])]
    notes += on_rotations(table.n, max_lag) if rotated else on_permuted_series(ranked, table.labels)
    no_leader = data.timeline.doubt or no_leader or other_lags
    return dataclasses.replace(
        sample, notes=tuple(notes), no_leader=no_leader, season_note=season_note
    )


def _read(x: Any, max_lag: object, nan_policy: str, given: Any, *, is_serial: bool) -> TimedTable:
    """Read the series, or show the right call to someone who passes one in place of ``max_lag``."""
    if hasattr(max_lag, "__len__"):
        function = "serial_independence_test" if is_serial else "cross_independence_test"
        raise TypeError(
            "max_lag must be one integer: max_lag=2 covers the lags up to 2. To pass several "
            f"series, call {function}(np.column_stack([x, y]), max_lag)."
        )
    policy = check_choice("nan_policy", nan_policy, NAN_POLICIES)
    return read_in_time_order(x, policy, min_columns=1 if is_serial else 2, given=given)


def _check_length(n: int, max_lag: int, n_windows: int) -> None:
    """Refuse series of n rows if they do not hold that many separate windows of lags."""
    if n < (needed := n_windows * (2 * max_lag + 1)):
        longest = (n // n_windows - 1) // 2
        cure = f" Lower max_lag to {longest} or less." if longest >= 0 else ""
        raise ValueError(
            f"The series are too short for max_lag={max_lag}: it needs {needed} rows, and they "
            f"have {n}.{cure}"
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


def _lagged(
    data: TimedTable, ranked: Ranked, members: list[list[int]], kind: type[Kernel], max_lag: int
) -> tuple[Sample, list[FloatArray]]:
    """Make a sample of the lags of one series, or of several, given the columns of each.

    Also return the normal scores of what is tested, in time order and with NaN at the gaps.
    """
    table, is_serial = data.table, len(members) == 1
    names = ("the series",) if is_serial else tuple(f"series {label!r}" for label in table.labels)
    levels, clause = level_names(table, members), ""
    on_fits: list[str] = []
    design: Design[Kernel]
    if data.covariates is not None:
        covariates, is_known = _covariates(data.covariates, data.timeline.site_labels)
        adjusted, scores, on_fits = _design_given(
            ranked,
            [*zip(names, table.labels, strict=False)],
            covariates,
            is_known,
            data.timeline.sites,
            kind,
            max_lag,
        )
        design, orders = adjusted, adjusted.wrapped(adjusted.observed[None])
        # Which levels go together overall says nothing of which do so given the covariates.
        levels, clause = (None,) * len(names), series_clause(covariates, is_serial=is_serial)
        if set(data.covariates.labels) - set(data.timeline.site_labels):
            clause += ", at the same time only"
    elif is_serial:
        design, orders = lags_of(ranked, kind, max_lag), ranked.orders
        scores = normal_scores(ranked)
    else:
        design = between_series(ranked, kind, max_lag)
        orders, scores = design.wrapped(ranked.orders), normal_scores(ranked)
    sample = Sample(
        design,
        orders,
        "lags" if is_serial else "series",
        tuple(range(max_lag + 1)) if is_serial else table.labels,
        names,
        table.n_dropped,
        (*on_columns(table, design.sources, names, in_time_order=True), *on_fits),
        levels,
        step=data.timeline.step,
        clause=clause,
        n_between_sites=design.length - table.n,
    )
    return sample, scores


def _covariates(table: Table, site_labels: Sequence[Hashable]) -> tuple[Covariates, BoolArray]:
    """Return the covariates where they are known, and mark those positions. Sites are strata."""
    is_known = table.has_value()[0]
    nominal = tuple(
        is_nominal or label in site_labels
        for label, is_nominal in zip(table.labels, table.nominal, strict=True)
    )
    complete = dataclasses.replace(table, nominal=nominal, n=int(is_known.sum()))
    return dataclasses.replace(Covariates.of(complete), times=np.flatnonzero(is_known)), is_known


def _design_given(
    ranked: Ranked,
    names: Sequence[tuple[str, Hashable]],
    covariates: Covariates,
    is_known: BoolArray,
    sites: IntArray,
    kind: type[Kernel],
    max_lag: int,
) -> tuple[GivenLags[Kernel] | GivenCrossLags[Kernel], list[FloatArray], list[str]]:
    """Take the covariates out of each series; return the design, the scores and any notes."""
    is_serial, strata, observed = len(names) == 1, sites.copy(), ranked.orders[0].copy()
    kernels, scores, n_fitted = [], [], 0.0
    notes: list[str] = []
    for margin, rows, (name, label) in zip(ranked.margins, observed, names, strict=True):
        droppable = None if is_serial else label
        series, is_used = _adjusted(margin, rows, covariates, is_known, name, droppable)
        n_fixed = int((rows < margin.n).sum()) - len(series.rows)
        notes += on_adjusted_series(name, n_fixed, series.unexplained)
        kernels.append(series.kernel(kind))
        rows[:], rows[is_used] = series.margin.n, series.rows
        left = kernels[-1].as_kind(Normal).features.table[: margin.width]
        if not len(left):
            raise _nothing_left(name, droppable)
        scores += [np.append(column, np.nan)[rows] for column in left]
        n_fitted = max(n_fitted, series.n_fitted)
        if is_serial:
            strata[is_used] = series.strata

    # The last site needs gaps after it too, where lags wrap round.
    ends = np.flatnonzero(np.diff(sites, append=sites[-1] if is_serial else 0)) + 1
    between = np.repeat(ends, max_lag)
    observed = np.insert(observed, between, [[kernel.n] for kernel in kernels], axis=1)
    strata = np.insert(strata, between, -1)
    if not is_serial:
        crossed = GivenCrossLags(
            tuple(kernels), max_lag, observed=observed, strata=strata, n_fitted=n_fitted
        )
        return crossed, scores, notes
    smoother = series.smoother if len(covariates.continuous) else None
    design = GivenLags(tuple(kernels), max_lag, observed=observed, strata=strata, smoother=smoother)
    return design, scores, notes


def _adjusted(
    margin: Margin,
    rows: IntArray,
    covariates: Covariates,
    is_known: BoolArray,
    name: str,
    label: Hashable,
) -> tuple[AdjustedSeries, BoolArray]:
    """Adjust one series where it has a value that is free to vary, and mark those positions.

    ``label`` is its column's, or None if it is the only series and so cannot be dropped.
    """

    def on(is_used: BoolArray) -> AdjustedSeries:
        """Adjust the series at these positions alone."""
        if is_used.sum() < MIN_ROWS:
            raise _nothing_left(name, label)
        return AdjustedSeries.of(margin, rows[is_used], covariates.on_rows(is_used[is_known]))

    series = on(is_used := rows < margin.n)
    if (varies := series.varies()).all():
        return series, is_used
    is_used[is_used] = varies
    return on(is_used), is_used


def _nothing_left(name: str, label: Hashable) -> Exception:
    """Return the error for a series that its covariates explain in full."""
    error = ValueError(
        f"The covariates leave nothing of {name} to test: it is a function of them, or "
        "they put nearly every row in a stratum of its own. Use fewer or coarser ones."
    )
    return with_repair(error, Repair((label,))) if label is not None else error
