"""The first stage of the pipeline: from a user's table to a design and its observed arrangement."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._designs.base import Design
from .._designs.covariates.conditional import Strata, StrataWithGaps, conditional_design
from .._designs.covariates.conditioning import condition
from .._designs.covariates.strata import Covariates
from .._designs.direct import Direct
from .._designs.gaps import columns_of
from .._designs.table import Ranked, rank_table
from .._input.given import Given, read_given, without_gaps_in_covariates
from .._input.options import Groups, check_choice, read_groups
from .._input.table import MIN_ROWS, Table, check_testable
from .._input.time_index import ONE_STEP, Step
from .._kernels.base import Kernel
from .._notes.columns import on_columns, on_opposed_columns
from .._notes.covariates import (
    Leftover,
    check_rows,
    check_varies,
    hypothesis_clause,
    leftovers,
    on_covariates,
    on_direct,
    on_waves,
)
from .._notes.gaps import on_gaps
from .._notes.row_order import on_row_order
from .._parallel.runner import Runner
from .._types import IntArray
from .._words import join_words

NAN_POLICIES = ("raise", "omit", "pairwise")
_KEEP_ROWS = (
    "Pass nan_policy='omit' to drop those rows, or nan_policy='pairwise' to test each subset on "
    "the rows complete for it."
)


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
    #: For each source that is one nominal column, the name of each run of its margin; else None.
    level_names: tuple[tuple[str, ...] | None, ...]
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
    gaps = check_choice("nan_policy", nan_policy, NAN_POLICIES)
    name, gaps = "target", "omit" if direct and gaps == "pairwise" else gaps
    if isinstance(groups, Mapping) and isinstance(target, str) and target in groups:
        name, target, groups = target, groups[target], {k: groups[k] for k in groups if k != target}
    read = read_given(x, given, target, gaps=gaps, cure=_KEEP_ROWS, nominal=kind.takes_nominal)
    read = without_gaps_in_covariates(read)
    table, covariates = read.tested, read.covariates
    if given is not None and len(table.labels) == max(len(read.target), 1):
        raise ValueError(
            f"Only column {table.labels[0]!r} is left to test, and independence needs two. "
            "The columns that given names are not tested."
        )
    has_constants = _check_columns(read)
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
            _check_conditions(ranked, names, columns, conditions)
            design, ranked, left = _conditioned(ranked, design.sources, conditions, kind)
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
        level_names(table, members),
        clause=clause,
        columns=tuple(read.labels) if groups is None else (),
        has_target=target is not None,
    )


def _check_columns(read: Given) -> bool:
    """Refuse a table with nothing to test, and say whether a target has constant features."""
    table, n_features = read.tested, len(read.tested.labels) - len(read.target)
    if not read.target:
        check_testable(table, min_columns=2)
        return False
    if not n_features:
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
    labels, members = table.labels[:n_features], each_alone(table)[:n_features]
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
    listed = (f"{k} = ({joined(table, v)})" for k, v in pairs if groups is not None or len(v) > 1)
    return labels, members, [f"Groups: {'; '.join(listed)}."]


def _check_conditions(
    ranked: Ranked, names: Sequence[str], columns: list[tuple[Any, ...]], covariates: Covariates
) -> None:
    """Refuse covariates that leave nothing of the table, or of some margin, to test."""
    check_rows(covariates)
    for j, (margin, rows) in enumerate(zip(ranked.margins, ranked.orders[0], strict=True)):
        on_rows = covariates
        if ranked.present is not None:
            on_rows, rows = covariates.on_rows(ranked.present[j]), rows[ranked.present[j]]
        if on_rows.n_free >= on_rows.fewest_free and margin.n_distinct > 1:
            check_varies(margin.ranks[:, rows], names[j], columns[j], on_rows)


def _conditioned(
    ranked: Ranked, sources: tuple[Kernel, ...], covariates: Covariates, kind: type[Kernel]
) -> tuple[Design[Kernel], Ranked, list[Leftover]]:
    """Return the design, the margins that it holds, and what the covariates leave of each."""
    if ranked.present is None:
        conditioned = condition(ranked.margins, ranked.orders, covariates)
        ranks = Ranked(conditioned.margins, conditioned.orders, None)
        return conditional_design(conditioned, kind), ranks, leftovers(conditioned, covariates)
    # With gaps each subset is fitted later, on its rows. The notes need a fit of each margin alone.
    left = []
    for j, margin in enumerate(ranked.margins):
        rows = np.flatnonzero(ranked.present[j])
        on_rows, orders = covariates.on_rows(rows), ranked.orders[:, [j]].take(rows, axis=2)
        if on_rows.n_free < on_rows.fewest_free:
            left.append(Leftover(1.0, ()))
            continue
        left += leftovers(condition([margin], orders, on_rows), on_rows)
    return StrataWithGaps(sources, covariates, present=ranked.present), ranked, left


def each_alone(table: Table) -> list[list[int]]:
    """Put each column in a group of its own."""
    return [[column] for column in range(len(table.labels))]


def level_names(
    table: Table, groups: Iterable[Sequence[int]]
) -> tuple[tuple[str, ...] | None, ...]:
    """Name the levels of each group that is one nominal column, in the order of their codes."""
    return tuple(
        tuple(map(str, table.levels[first])) if table.nominal[first] and not others else None
        for first, *others in groups
    )


def joined(table: Table, columns: Iterable[int]) -> str:
    """List the labels of some columns."""
    return ", ".join(str(table.labels[column]) for column in columns)
