"""The first stage of the pipeline: from a table or series to a design and its arrangement."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from .._designs.base import Design
from .._designs.covariates.conditional import Strata, StrataWithGaps, conditional_design
from .._designs.covariates.conditioning import condition
from .._designs.covariates.strata import Covariates
from .._designs.direct import Direct
from .._designs.gaps import columns_of
from .._designs.series.given import AdjustedSeries, GivenCrossLags, GivenLags
from .._designs.series.lags import lags_of
from .._designs.table import Ranked, rank_table
from .._input.options import Groups, check_choice, check_integer, read_groups
from .._input.repair import Repair, with_repair
from .._input.series import TimedTable, read_in_time_order
from .._input.table import MIN_ROWS, Given, Table, check_testable, read_given
from .._input.time_index import ONE_STEP, Step
from .._kernels.base import Kernel
from .._kernels.finite import Normal
from .._notes.columns import on_columns, on_opposed_columns
from .._notes.covariates import (
    Leftover,
    check_rows,
    check_varies,
    hypothesis_clause,
    leftovers,
    on_adjusted_series,
    on_covariates,
    on_direct,
    on_waves,
    series_clause,
)
from .._notes.gaps import on_gaps
from .._notes.lagged_covariates import on_other_lags
from .._notes.pvalues import on_rotations
from .._notes.row_order import on_permuted_series, on_row_order
from .._notes.seasons import normal_scores, on_one_series, on_several_series
from .._parallel.runner import Runner
from .._types import BoolArray, FloatArray, IntArray
from .._words import join_words

_NAN_POLICIES = ("raise", "omit", "pairwise")
_KEEP_ROWS = (
    "Pass nan_policy='omit' to drop those rows, or nan_policy='pairwise' to test each subset on "
    "the rows complete for it."
)
# With fewer separate windows of lags than this, a rotation has nothing to be compared with.
_FEWEST_WINDOWS = 4


@dataclass(frozen=True)
class Sample:
    """Ranked data, with the words to describe it."""

    design: Design[Kernel]
    orders: IntArray  # the observed arrangement, as a batch of one
    noun: Literal["columns", "groups", "lags", "series"]  # what the variables are
    variables: tuple[Hashable, ...]  # their labels
    source_names: tuple[str, ...]  # as a sentence would give them
    table: Table  # the tested columns, as they were read
    notes: tuple[str, ...]
    #: For each source that is one nominal column, the name of each run of its margin; else empty.
    level_names: tuple[tuple[str, ...], ...]
    #: For series, the time from one row to the next.
    step: Step = ONE_STEP
    #: Why a lag does not tell which series leads, as a clause; "" if it can.
    no_leader: str = ""
    #: The one of the notes that names a season, a trend or a changing spread of several series.
    season_note: str = ""
    #: What the null hypothesis is conditional on, as in " given 'age'".
    clause: str = ""
    #: The labels of all the columns of x, covariates included, unless the margins are groups.
    columns: tuple[Hashable, ...] = ()
    #: Whether the last margin is a target.
    has_target: bool = False

    @property
    def labels(self) -> tuple[Hashable, ...]:
        """The label of each margin."""
        return self.design.labels(self.variables)


def read_sample(
    x: Any,
    groups: Groups | None,
    kind: type[Kernel],
    nan_policy: str,
    runner: Runner,
    given: Any = None,
    target: Any = None,
    *,
    direct: bool = False,
) -> Sample:
    """Make each column or group a margin, ranked given any covariates. A target comes last."""
    gaps = check_choice("nan_policy", nan_policy, _NAN_POLICIES)
    name, gaps = "target", "omit" if direct and gaps == "pairwise" else gaps
    if isinstance(groups, Mapping) and isinstance(target, str) and target in groups:
        name, target, groups = target, groups[target], {k: groups[k] for k in groups if k != target}
    read = read_given(x, given, target, gaps=gaps, cure=_KEEP_ROWS, nominal=kind.takes_nominal)
    if not len(rows := read.covariates.complete_rows()):  # no subset can be tested on the others
        raise ValueError("No row has all the covariates. Leave out the one with the most gaps.")
    table, covariates = read.tested.at_rows(rows), read.covariates.at_rows(rows)
    if given is not None and len(table.labels) == max(len(read.target), 1):
        raise ValueError(
            f"Only column {table.labels[0]!r} is left to test, and independence needs two. "
            "The columns that given names are not tested."
        )
    has_constants = _check_columns(table, len(read.target))
    labels, members, notes = _margins_of(read, groups, name)
    names = tuple(f"{'column' if groups is None else 'group'} {label!r}" for label in labels)
    if len(read.target) > 1:
        names = (*names[:-1], "the target")
    ranked = rank_table(table, members, runner)
    if has_constants and ranked.present is None:  # as a design with gaps, it leaves them untested
        ranked = ranked._replace(present=np.ones((len(members), table.n), dtype=bool))
    design, clause = columns_of(ranked, kind), ""
    notes += on_columns(table, design.sources, names, in_time_order=False)
    conditions = Covariates.of(covariates)
    if direct:
        design = Direct.of(design.sources, table, members, conditions)
        notes += on_direct(design, ranked.orders, conditions, labels, table.n_dropped)
        notes += on_row_order(ranked, labels, conditions.strata)
        clause = f" given {join_words(['all the others', *map(repr, covariates.labels)])}"
    elif given is None:
        notes += [*on_row_order(ranked, labels), *on_gaps(ranked, labels)]
    else:
        notes += on_gaps(ranked, labels)
        if conditions.strata.any() or len(conditions.continuous):
            columns = [tuple(table.labels[j] for j in group) for group in members]
            design, ranked, left = _conditioned(design, ranked, conditions, names, columns)
            notes += on_covariates(conditions, left, labels)
            notes += on_waves(design, labels) if isinstance(design, Strata) else ()
            clause = hypothesis_clause(conditions)
        elif conditions.strata_labels:
            notes.append("The covariates are constant, so this is the test without them.")
        notes += on_row_order(ranked, labels, conditions.strata)
    # Covariates can reverse a sign, so only margins that they have been taken out of will do.
    if isinstance(design, Strata) or not clause:
        notes += on_opposed_columns(table, members, design.sources, names)
    return Sample(
        design,
        ranked.orders,
        "columns" if groups is None else "groups",
        labels,
        names,
        table,
        tuple(notes),
        _level_names(table, members),
        clause=clause,
        columns=tuple(read.labels) if groups is None else (),
        has_target=target is not None,
    )


def _check_columns(table: Table, n_target: int) -> bool:
    """Refuse a table with nothing to test, and say whether a target has constant features."""
    if not n_target:
        check_testable(table, min_columns=2)
        return False
    if not (n_features := len(table.labels) - n_target):
        raise ValueError("x has no column but the target. Add the features to test it against.")
    is_constant = [len(keys) >= MIN_ROWS and keys.min() == keys.max() for keys in table.columns]
    varying = [j for j, flag in enumerate(is_constant) if j >= n_features or not flag]
    check_testable(table.select(varying), min_columns=1)
    return len(varying) < len(is_constant)


def _margins_of(
    read: Given, groups: Groups | None, target_name: str
) -> tuple[tuple[Hashable, ...], list[list[int]], list[str]]:
    """Return each margin's label and columns, and the note that lists the groups."""
    table, n_features = read.tested, len(read.tested.labels) - len(read.target)
    labels, members = table.labels[:n_features], _each_alone(table)[:n_features]
    if groups is not None:
        others = [*read.positions, *read.target]
        named = read_groups(groups, read.labels, others, fewest=1 if read.target else 2)
        labels, members = tuple(named), list(named.values())
    if read.target:
        labels += (table.labels[-1] if len(read.target) == 1 else target_name,)
        members.append(list(range(n_features, len(table.labels))))
    if groups is None and len(read.target) < 2:
        return labels, members, []
    pairs = zip(labels, members, strict=True)
    listed = (f"{k} = ({_joined(table, v)})" for k, v in pairs if groups is not None or len(v) > 1)
    return labels, members, [f"Groups: {'; '.join(listed)}."]


def _conditioned(
    plain: Design[Kernel],
    ranked: Ranked,
    covariates: Covariates,
    names: Sequence[str],
    columns: Sequence[tuple[Hashable, ...]],
) -> tuple[Design[Kernel], Ranked, list[Leftover]]:
    """Return the design, the margins that it holds, and what the covariates leave of each.

    They are refused if they leave nothing of the table, or of some margin, to test.
    """
    check_rows(covariates)
    left, present = [], ranked.present
    for j, (margin, rows) in enumerate(zip(ranked.margins, ranked.orders[0], strict=True)):
        on_rows = covariates
        if present is not None:
            on_rows, rows = covariates.on_rows(present[j]), rows[present[j]]
        if on_rows.n_free < on_rows.fewest_free:
            left.append(Leftover(1.0, ()))
            continue
        if margin.n_distinct > 1:
            check_varies(margin.ranks[:, rows], names[j], columns[j], on_rows)
        if present is not None:  # each subset is fitted later, but the notes need each margin alone
            left += leftovers(condition([margin], rows[None, None], on_rows), on_rows)
    if present is not None:
        return StrataWithGaps(plain.sources, covariates, present=present), ranked, left
    conditioned = condition(ranked.margins, ranked.orders, covariates)
    ranks = Ranked(conditioned.margins, conditioned.orders, None)
    return conditional_design(conditioned, plain.kind), ranks, leftovers(conditioned, covariates)


def _each_alone(table: Table) -> list[list[int]]:
    """Put each column in a group of its own."""
    return [[column] for column in range(len(table.labels))]


def _level_names(table: Table, groups: Iterable[Sequence[int]]) -> tuple[tuple[str, ...], ...]:
    """Name the levels of each group that is one nominal column, in the order of their codes."""
    return tuple(() if others else tuple(map(str, table.levels[j])) for j, *others in groups)


def _joined(table: Table, columns: Iterable[int]) -> str:
    """List the labels of some columns."""
    return ", ".join(str(table.labels[column]) for column in columns)


def read_series(
    x: Any, max_lag: int, kind: type[Kernel], nan_policy: str, runner: Runner, given: Any = None
) -> Sample:
    """Make each lag of a series a margin."""
    data = _read(x, max_lag, nan_policy, given, is_serial=True)
    table, max_lag = data.table, check_max_lag(max_lag, data.table.n)
    columns, notes = list(range(len(table.labels))), []
    if len(columns) > 1:
        notes.append(
            f"The columns {_joined(table, columns)} were tested as one vector series. To test "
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
    n_windows = _FEWEST_WINDOWS if rotated else 1
    if table.n < (needed := n_windows * (2 * max_lag + 1)):
        longest = (table.n // n_windows - 1) // 2
        cure = f" Lower max_lag to {longest} or less." if longest >= 0 else ""
        raise ValueError(
            f"The series are too short for max_lag={max_lag}: it needs {needed} rows, and they "
            f"have {table.n}.{cure}"
        )
    ranked = rank_table(table, _each_alone(table), runner)
    if not rotated and (data.covariates is not None or ranked.present is not None):
        raise ValueError(
            "With gaps or with given, series are tested against each other by rotation only "
            "(taking covariates out leaves an autocorrelation that permutations lack). Use "
            "method='shift', which also holds for series without autocorrelation."
        )
    sample, scores = _lagged(data, ranked, _each_alone(table), kind, max_lag)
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
    policy = check_choice("nan_policy", nan_policy, _NAN_POLICIES)
    return read_in_time_order(x, policy, min_columns=1 if is_serial else 2, given=given)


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
    levels, clause, fits = _level_names(table, members), "", []
    design: Design[Kernel]
    if data.covariates is None:
        design = lags_of(ranked, kind, max_lag)
        orders, scores = ranked.orders, normal_scores(ranked)
    else:
        covariates = _covariates(data.covariates, data.timeline.site_labels)
        for j, name in enumerate(names):
            fits.append(_fit(ranked, j, covariates, kind, name, table.labels[j]))
        design = adjusted = _lags_given(fits, data.timeline.sites, max_lag)
        orders, scores = adjusted.observed[None], [x for fit in fits for x in fit.scores]
        # Which levels go together overall says nothing of which do so given the covariates.
        levels, clause = ((),) * len(names), series_clause(covariates, is_serial=is_serial)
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
    times = table.complete_rows()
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
    ranked: Ranked, j: int, covariates: Covariates, kind: type[Kernel], name: str, label: Hashable
) -> _Fit:
    """Adjust series j where it has a value that is free to vary."""
    margin, rows = ranked.margins[j], ranked.orders[0, j].copy()
    nothing_left = ValueError(
        f"The covariates leave nothing of {name} to test: it is a function of them, or "
        "they put nearly every row in a stratum of its own. Use fewer or coarser ones."
    )
    if len(ranked.margins) > 1:  # the others could be tested without its column
        with_repair(nothing_left, Repair((label,)))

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


def _lags_given(
    fits: Sequence[_Fit], sites: IntArray, max_lag: int
) -> GivenLags[Kernel] | GivenCrossLags[Kernel]:
    """Return the design of adjusted series, with ``max_lag`` gaps between their sites.

    One series is permuted within its fit's strata, and several are rotated within their sites.
    """
    (series, kernel, *_), *others = fits
    # Lags between series wrap round, so the last of several sites needs gaps after it too.
    ends = np.diff(sites, append=0) if others else np.diff(sites)
    between = np.repeat(np.flatnonzero(ends) + 1, max_lag)
    observed = np.array([np.insert(fit.rows, between, fit.kernel.n) for fit in fits])
    strata = np.insert(sites, between, -1)
    if not others:
        strata[observed[0] < kernel.n] = series.strata
        smoother = series.smoother if len(series.smoother.covariates.continuous) else None
        return GivenLags((kernel,), max_lag, observed=observed, strata=strata, smoother=smoother)
    kernels, n_fitted = tuple(fit.kernel for fit in fits), max(fit.series.n_fitted for fit in fits)
    return GivenCrossLags(kernels, max_lag, observed=observed, strata=strata, n_fitted=n_fitted)
