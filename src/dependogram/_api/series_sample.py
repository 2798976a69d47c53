"""The first stage of the tests on time series: from a table to a design of lags.

The first stage of the tests on series, given covariates: a season, a site, or time itself.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from .._core.ranks import Margin
from .._designs.base import Design
from .._designs.covariates.strata import Covariates
from .._designs.gaps import lags_of
from .._designs.ranked import Ranked, rank_table
from .._designs.series.cross_lags import between_series
from .._designs.series.given import AdjustedSeries, GivenCrossLags, GivenLags
from .._input.options import check_choice, check_integer
from .._input.series import TimedTable, read_in_time_order
from .._input.table import MIN_ROWS
from .._kernels.base import Kernel
from .._kernels.finite import Normal
from .._notes.pvalues import on_rotations
from .._notes.row_order import on_permuted_series
from .._notes.seasons import normal_scores, on_one_series, on_several_series
from .._parallel.runner import Runner
from .._types import BoolArray, FloatArray, IntArray
from .._words import join_words
from .sample import NAN_POLICIES, Sample, each_alone, joined, level_names, on_columns

# With fewer separate windows of lags than this, a rotation has nothing to be compared with.
_FEWEST_WINDOWS = 4
# If a smooth fit leaves less than this share of a series' variance, its own errors can matter.
_LITTLE_LEFT = 0.02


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


class Lagged(NamedTuple):
    """Series as a design of lags, with what the notes and the report need to know of them."""

    design: Design[Kernel]
    orders: IntArray  # the observed arrangement, as a batch of one
    scores: list[FloatArray]  # the normal scores of what is tested, in time order; NaN at the gaps
    level_names: tuple[tuple[str, ...] | None, ...]
    clause: str = ""  # for the report's null hypothesis
    notes: Sequence[str] = ()


def lagged_given(
    data: TimedTable, ranked: Ranked, names: Sequence[str], kind: type[Kernel], max_lag: int
) -> Lagged:
    """Take the covariates out of each series. A single one is tested against its own past."""
    (covariates, is_known), sites = _covariates(data), data.timeline.sites
    is_serial, blocks, observed = len(names) == 1, sites.copy(), ranked.orders[0].copy()
    kernels, scores = [], []
    notes: list[str] = []
    for margin, rows, name in zip(ranked.margins, observed, names, strict=True):
        series, is_used = _adjusted(margin, rows, covariates, is_known, name)
        notes += _on_fit(series, int((rows < margin.n).sum()), name)
        kernels.append(series.kernel(kind))
        rows[:], rows[is_used] = series.margin.n, series.rows
        left = kernels[-1].as_kind(Normal).features.table[: margin.width]
        scores += [np.append(own, np.nan)[rows] for own in left]
        if is_serial:
            blocks[is_used] = series.blocks

    # The last site needs gaps after it too, where lags wrap round.
    ends = np.flatnonzero(np.diff(sites, append=sites[-1] if is_serial else 0)) + 1
    between = np.repeat(ends, max_lag)
    gap_rows = np.array([[kernel.n] for kernel in kernels])
    observed, blocks = (
        np.insert(observed, between, gap_rows, axis=1),
        np.insert(blocks, between, -1),
    )
    design: GivenLags[Kernel] | GivenCrossLags[Kernel]
    if is_serial:
        smoother = series.smoother if len(covariates.continuous) else None
        design = GivenLags(
            tuple(kernels), max_lag, observed=observed, blocks=blocks, smoother=smoother
        )
    else:
        design = GivenCrossLags(tuple(kernels), max_lag, observed=observed, blocks=blocks)
    orders = design.wrapped(design.observed[None])
    # Which levels go together overall says nothing of which do so given the covariates.
    return Lagged(
        design, orders, scores, (None,) * len(names), _clause(covariates, is_serial), notes
    )


def _covariates(data: TimedTable) -> tuple[Covariates, BoolArray]:
    """Return the covariates where they are known, and mark those positions. Sites are strata."""
    table = data.covariates
    assert table is not None
    is_known = np.ones(table.n, dtype=bool) if table.present[0] is None else table.present[0]
    nominal = tuple(
        is_nominal or label in data.timeline.site_labels
        for label, is_nominal in zip(table.labels, table.nominal, strict=True)
    )
    complete = dataclasses.replace(table, nominal=nominal, n=int(is_known.sum()))
    return Covariates.of(complete), is_known


def _adjusted(
    margin: Margin, rows: IntArray, covariates: Covariates, is_known: BoolArray, name: str
) -> tuple[AdjustedSeries, BoolArray]:
    """Adjust one series where it has a value that is free to vary, and mark those positions."""

    def on(is_used: BoolArray) -> AdjustedSeries:
        """Adjust the series at these positions alone."""
        if is_used.sum() < MIN_ROWS:
            raise ValueError(
                f"The covariates leave nothing of {name} to test: it is a function of them, or "
                "they put nearly every row in a stratum of its own. Use fewer or coarser ones."
            )
        return AdjustedSeries.of(margin, rows[is_used], covariates.on_rows(is_used[is_known]))

    series = on(is_used := rows < margin.n)
    if (varies := series.varies()).all():
        return series, is_used
    is_used[is_used] = varies
    return on(is_used), is_used


def _on_fit(series: AdjustedSeries, n_values: int, name: str) -> Iterator[str]:
    """Say where the covariates leave little or nothing of a series that had so many values."""
    if n_fixed := n_values - len(series.rows):
        yield (
            f"The covariates all but fix the value of {name} in {n_fixed:,} rows, which say "
            "nothing more and were taken as gaps."
        )
    if series.unexplained < _LITTLE_LEFT:
        yield (
            f"The ranks of {name} are almost a function of the covariates, so errors of the fit "
            "can look like dependence. If it climbs or falls steadily, test its differences."
        )


def _clause(covariates: Covariates, is_serial: bool) -> str:
    """Name the covariates, and say what the p-values rest on."""
    labels = (*covariates.strata_labels, *covariates.continuous_labels)
    names = join_words("the covariate" if own == "given" else repr(own) for own in labels)
    if len(covariates.continuous):
        return f" given {names} (by a smooth fit)"
    return f" given {names} ({'exactly, ' * is_serial}within strata)"
