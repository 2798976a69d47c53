"""The first stage of the pipeline: from a user's table to a design and its observed arrangement."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from .._designs.base import Design
from .._designs.gaps import columns_of
from .._designs.ranked import Ranked, rank_table
from .._input.groups import Groups, read_groups
from .._input.options import check_choice
from .._input.table import Table, check_testable, read_table
from .._input.time_steps import ONE_STEP, Step
from .._kernels.base import Kernel
from .._notes.columns import on_opposed_columns, on_values
from .._notes.gaps import on_gaps
from .._notes.row_order import on_row_order
from .._parallel.runner import Runner
from .._types import IntArray

NAN_POLICIES = ("raise", "omit", "pairwise")
KEEP_ROWS = (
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
