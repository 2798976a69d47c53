"""The first stage of the pipeline: from a user's table to a design and its observed arrangement.

The first stage of a test given covariates: from the table and ``given`` to a design.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._designs.base import Design
from .._designs.covariates.conditional import StrataWithGaps, conditional_design
from .._designs.covariates.conditioning import condition
from .._designs.covariates.strata import Covariates
from .._designs.gaps import columns_of
from .._designs.ranked import Ranked, rank_table
from .._input.given import read_given, without_gaps_in_covariates
from .._input.groups import Groups, read_groups
from .._input.options import check_choice
from .._input.table import Table, check_testable, read_table
from .._input.time_index import ONE_STEP, Step
from .._kernels.base import Kernel
from .._notes.columns import on_opposed_columns, on_values
from .._notes.covariates import (
    Leftover,
    check_rows,
    check_varies,
    hypothesis_clause,
    leftovers,
    on_covariates,
)
from .._notes.gaps import on_gaps
from .._notes.row_order import on_row_order
from .._parallel.runner import Runner
from .._types import IntArray

NAN_POLICIES = ("raise", "omit", "pairwise")
KEEP_ROWS = (
    "Pass nan_policy='omit' to drop those rows, or nan_policy='pairwise' to test each subset on "
    "the rows complete for it."
)
# Ranks within strata of m rows have the autocorrelation −1 / m if the rows are sorted by stratum.
# From this m on, that is too little for the note on row order to take for memory.
_LONG_STRATUM = 20


@dataclass(frozen=True)
class Sample:
    """Ranked data, with the words to describe it."""

    design: Design[Kernel]
    orders: IntArray  # the observed arrangement, as a batch of one
    noun: Literal["columns", "groups", "lags", "series"]  # what the variables are
    variables: tuple[Hashable, ...]  # their labels
    source_names: tuple[str, ...]  # as a sentence would give them
    n_dropped: int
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
    #: The positions of the design that are no rows, and only keep one site from the next.
    n_between_sites: int = 0
    #: The table as it was read, if each margin is the column at its position.
    table: Table | None = None

    @property
    def labels(self) -> tuple[Hashable, ...]:
        """The label of each margin."""
        return self.design.labels(self.variables)


def read_sample(
    x: Any, groups: Groups | None, kind: type[Kernel], nan_policy: str, runner: Runner
) -> Sample:
    """Make each column, or each group of columns, a margin."""
    gaps = check_choice("nan_policy", nan_policy, NAN_POLICIES)
    table = read_table(x, gaps=gaps, cure=KEEP_ROWS, nominal=kind.takes_nominal)
    check_testable(table, min_columns=2)
    named = None if groups is None else read_groups(groups, table.labels)
    sample, ranked = sample_of(table, named, kind, runner)
    notes = on_row_order(ranked, sample.variables) + on_gaps(ranked, sample.variables)
    return dataclasses.replace(sample, notes=(*sample.notes, *notes))


def sample_of(
    table: Table, named: Mapping[Hashable, list[int]] | None, kind: type[Kernel], runner: Runner
) -> tuple[Sample, Ranked]:
    """Rank a table's columns, or its ``named`` groups of them, with the notes on the columns."""
    labels, members, notes = table.labels, each_alone(table), []
    if named is not None:
        labels, members = tuple(named), list(named.values())
        listed = (f"{name} = ({joined(table, columns)})" for name, columns in named.items())
        notes.append(f"Groups: {'; '.join(listed)}.")
    names = tuple(f"{'column' if named is None else 'group'} {label!r}" for label in labels)
    ranked = rank_table(table, members, runner)
    design = columns_of(ranked, kind)
    notes += on_columns(table, design, names, in_time_order=False)
    notes += on_opposed_columns(table, members, design.sources, names)
    noun: Any = "columns" if named is None else "groups"
    levels = level_names(table, members)
    sample = Sample(
        design,
        ranked.orders,
        noun,
        labels,
        names,
        table.n_dropped,
        tuple(notes),
        levels,
        table=table if named is None else None,
    )
    return sample, ranked


def on_columns(
    table: Table, design: Design[Kernel], names: Sequence[str], *, in_time_order: bool
) -> list[str]:
    """Refuse a margin that cannot be tested; return the notes on how the columns were read."""
    notes = [*table.notes, *on_values(table, in_time_order=in_time_order)]
    for name, kernel in zip(names, design.sources, strict=True):
        notes += kernel.cautions(name[0].upper() + name[1:])
    return notes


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


def read_sample_given(
    x: Any, given: Any, groups: Groups | None, kind: type[Kernel], nan_policy: str, runner: Runner
) -> Sample:
    """Make each column, or each group of columns, a margin of ranks given the covariates."""
    gaps = check_choice("nan_policy", nan_policy, NAN_POLICIES)
    read = without_gaps_in_covariates(read_given(x, given, gaps=gaps, cure=KEEP_ROWS, nominal=True))
    if len(read.tested.labels) == 1:
        raise ValueError(
            f"Only column {read.tested.labels[0]!r} is left to test, and independence needs two. "
            "The columns that given names are not tested."
        )
    check_testable(read.tested, min_columns=2)
    named = None if groups is None else read_groups(groups, read.labels, read.positions)
    sample, ranked = sample_of(read.tested, named, kind, runner)
    covariates, labels = Covariates.of(read.covariates), sample.variables
    design, notes = sample.design, on_gaps(ranked, labels)
    if covariates.strata.any() or len(covariates.continuous):
        check_rows(covariates)
        design, ranked, left = _conditioned(ranked, sample, covariates, kind)
        notes += on_covariates(covariates, left, labels)
        sample = dataclasses.replace(sample, clause=hypothesis_clause(covariates))
    elif covariates.strata_labels:
        notes.append("The covariates are constant, so this is the test without them.")
    if np.median(np.bincount(covariates.strata)[covariates.strata]) >= _LONG_STRATUM:
        notes += on_row_order(ranked, labels)
    notes = [*sample.notes, *notes]
    return dataclasses.replace(sample, design=design, orders=ranked.orders, notes=tuple(notes))


def _conditioned(
    ranked: Ranked, sample: Sample, covariates: Covariates, kind: type[Kernel]
) -> tuple[Design[Kernel], Ranked, list[Leftover]]:
    """Return the design, the margins that it holds, and what the covariates leave of each."""
    if ranked.present is None:
        for margin, rows, name in zip(
            ranked.margins, ranked.orders[0], sample.source_names, strict=True
        ):
            check_varies(margin.ranks[:, rows], name, covariates)
        found = condition(ranked.margins, ranked.orders, covariates)
        ranks = Ranked(found.margins, found.orders, None)
        return conditional_design(found, kind), ranks, leftovers(found, covariates)
    # With gaps each subset is fitted later, on its own rows. The notes need each margin's own fit.
    left = []
    for j, (margin, name) in enumerate(zip(ranked.margins, sample.source_names, strict=True)):
        rows = np.flatnonzero(ranked.present[j])
        own, orders = covariates.on_rows(rows), ranked.orders[:, [j]].take(rows, axis=2)
        if own.n_free < own.fewest_free:
            left.append(Leftover(1.0, ()))
            continue
        check_varies(margin.ranks[:, orders[0, 0]], name, own)
        left += leftovers(condition([margin], orders, own), own)
    return StrataWithGaps(sample.design.sources, covariates, present=ranked.present), ranked, left
