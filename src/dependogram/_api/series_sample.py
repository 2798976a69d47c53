"""The first stage of the tests on time series: from a table to a design of lags."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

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
    levels, clause, fits = level_names(table, members), "", []
    design: Design[Kernel]
    if data.covariates is None:
        design = (lags_of if is_serial else between_series)(ranked, kind, max_lag)
        orders, scores = ranked.orders, normal_scores(ranked)
    else:
        covariates = _covariates(data.covariates, data.timeline.site_labels)
        for j, name in enumerate(names):
            droppable = () if is_serial else (table.labels[j],)
            fits.append(_fit(ranked, j, covariates, kind, name, droppable))
        design_of = _lags_given if is_serial else _cross_lags_given
        design = adjusted = design_of(fits, data.timeline.sites, max_lag)
        orders, scores = adjusted.observed[None], [x for fit in fits for x in fit.scores]
        # Which levels go together overall says nothing of which do so given the covariates.
        levels, clause = (None,) * len(names), series_clause(covariates, is_serial=is_serial)
        if set(data.covariates.labels) - set(data.timeline.site_labels):
            clause += ", at the same time only"
    notes = on_columns(table, design.sources, names, in_time_order=True)
    sample = Sample(
        design,
        design.wrapped(orders),
        "lags" if is_serial else "series",
        tuple(range(max_lag + 1)) if is_serial else table.labels,
        names,
        table,
        (*notes, *(note for fit in fits for note in fit.notes)),
        levels,
        step=data.timeline.step,
        clause=clause,
    )
    return sample, scores


def _covariates(table: Table, site_labels: Sequence[Hashable]) -> Covariates:
    """Return the covariates at the times when they are known. Sites are strata."""
    times = np.flatnonzero(table.has_value()[0])
    nominal = tuple(
        is_nominal or label in site_labels
        for label, is_nominal in zip(table.labels, table.nominal, strict=True)
    )
    complete = dataclasses.replace(table, nominal=nominal, n=len(times))
    return dataclasses.replace(Covariates.of(complete), times=times)


class _Fit(NamedTuple):
    """A series that the covariates have been taken out of."""

    series: AdjustedSeries
    kernel: Kernel
    rows: IntArray  # of the kernel, at each position; its n marks a gap
    scores: list[FloatArray]  # the normal scores of each column, with NaN at the gaps
    notes: list[str]


def _fit(
    ranked: Ranked,
    j: int,
    covariates: Covariates,
    kind: type[Kernel],
    name: str,
    droppable: tuple[Hashable, ...],
) -> _Fit:
    """Adjust series j where it has a value that is free to vary.

    ``droppable`` holds its column's label, unless it is the only series.
    """
    margin, rows = ranked.margins[j], ranked.orders[0, j].copy()
    nothing_left = ValueError(
        f"The covariates leave nothing of {name} to test: it is a function of them, or "
        "they put nearly every row in a stratum of its own. Use fewer or coarser ones."
    )
    if droppable:
        with_repair(nothing_left, Repair(droppable))

    def on(is_used: BoolArray) -> AdjustedSeries:
        """Adjust the series at these positions alone."""
        if is_used.sum() < MIN_ROWS:
            raise nothing_left
        on_rows = covariates.on_rows(is_used[covariates.times])
        return AdjustedSeries.of(margin, rows[is_used], on_rows)

    series = on(is_used := rows < margin.n)
    if not (varies := series.varies()).all():
        is_used[is_used] = varies
        series = on(is_used)
    kernel = series.kernel(kind)
    rows[:], rows[is_used] = kernel.n, series.rows
    if not len(left := kernel.as_kind(Normal).features.table[: margin.width]):
        raise nothing_left
    notes = [*on_adjusted_series(name, int((~varies).sum()), series.unexplained)]
    return _Fit(series, kernel, rows, [np.append(x, np.nan)[rows] for x in left], notes)


def _lags_given(fits: Sequence[_Fit], sites: IntArray, max_lag: int) -> GivenLags[Kernel]:
    """Return the design of one adjusted series, which is permuted within its fit's strata."""
    [(series, kernel, rows, *_)], strata = fits, sites.copy()
    strata[rows < kernel.n] = series.strata
    observed, strata = _apart(fits, strata, np.diff(sites), max_lag)
    smoother = series.smoother if len(series.smoother.covariates.continuous) else None
    return GivenLags((kernel,), max_lag, observed=observed, strata=strata, smoother=smoother)


def _cross_lags_given(
    fits: Sequence[_Fit], sites: IntArray, max_lag: int
) -> GivenCrossLags[Kernel]:
    """Return the design of several adjusted series, which are rotated within their sites."""
    # The last of several sites needs gaps after it too, since these lags wrap round.
    observed, strata = _apart(fits, sites, np.diff(sites, append=0), max_lag)
    kernels, n_fitted = tuple(fit.kernel for fit in fits), max(fit.series.n_fitted for fit in fits)
    return GivenCrossLags(kernels, max_lag, observed=observed, strata=strata, n_fitted=n_fitted)


def _apart(
    fits: Sequence[_Fit], strata: IntArray, ends: IntArray, max_lag: int
) -> tuple[IntArray, IntArray]:
    """Return the series' rows and the strata, with ``max_lag`` gaps after each marked position."""
    between = np.repeat(np.flatnonzero(ends) + 1, max_lag)
    observed = np.array([np.insert(fit.rows, between, fit.kernel.n) for fit in fits])
    return observed, np.insert(strata, between, -1)
