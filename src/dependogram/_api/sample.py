"""The first stage of the pipeline: from a user's table to a design and its observed arrangement."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from .._input.advice import advise
from .._input.groups import Groups, read_groups
from .._input.options import check_choice, check_integer
from .._input.table import MIN_ROWS, Table, check_testable, read_table
from .._margins.arrangement import rank_table
from .._margins.designs.base import Design
from .._margins.designs.columns import Columns
from .._margins.designs.cross_lags import CrossLags
from .._margins.designs.lags import Lags
from .._margins.kernels.base import Kernel
from .._parallel import Runner
from .._types import IntArray
from . import cautions

_NAN_POLICIES = ("raise", "omit", "pairwise")
_KEEP_ROWS = (
    "Pass nan_policy='omit' to drop those rows, or nan_policy='pairwise' to test each subset on "
    "the rows complete for it."
)
_NO_GAPS = (
    "Dropping a row would shift the lags. nan_policy='omit' trims gaps at the start and the end; "
    "fill in any other{}."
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
    n_dropped: int
    notes: tuple[str, ...]

    @property
    def labels(self) -> tuple[Hashable, ...]:
        """The label of each margin."""
        return self.design.labels(self.variables)


def read_sample(
    x: Any, groups: Groups | None, kind: type[Kernel], nan_policy: str, runner: Runner
) -> Sample:
    """Make each column, or each group of columns, a margin."""
    gaps = check_choice("nan_policy", nan_policy, _NAN_POLICIES)
    table = read_table(x, gaps=gaps, cure=_KEEP_ROWS, nominal=kind.takes_nominal)
    check_testable(table, min_columns=2)
    labels, members, notes = table.labels, _each_alone(table), []
    if groups is not None:
        named = read_groups(groups, table.labels)
        labels, members = tuple(named), list(named.values())
        listed = (f"{name} = ({_joined(table, columns)})" for name, columns in named.items())
        notes.append(f"Groups: {'; '.join(listed)}.")
    names = tuple(f"{'column' if groups is None else 'group'} {label!r}" for label in labels)
    ranked = rank_table(table, members, runner)
    design = Columns(ranked.kernels(kind), present=ranked.present)
    notes += _on_columns(table, design, names, in_time_order=False)
    notes += cautions.on_row_order(ranked, labels) + cautions.on_gaps(ranked, labels)
    noun: Any = "columns" if groups is None else "groups"
    return Sample(design, ranked.orders, noun, labels, names, table.n_dropped, tuple(notes))


def read_series(
    x: Any, max_lag: int, kind: type[Kernel], nan_policy: str, runner: Runner
) -> Sample:
    """Make each lag of a series a margin."""
    _refuse_sequence(max_lag, "serial_independence_test")
    policy = check_choice("nan_policy", nan_policy, _NAN_POLICIES)
    table = _read_in_time_order(x, policy, ", or pass nan_policy='pairwise'", min_columns=1)
    max_lag, columns, notes = check_max_lag(max_lag, table.n), range(len(table.labels)), []
    if len(columns) > 1:
        notes.append(
            f"The columns {_joined(table, columns)} were tested as one vector series. To test "
            "them against each other, use cross_independence_test."
        )
    ranked = rank_table(table, [columns], runner)
    design = Lags(ranked.kernels(kind), max_lag, present=ranked.present)
    notes += _on_columns(table, design, names := ("the series",), in_time_order=True)
    lags = tuple(range(max_lag + 1))
    return Sample(design, ranked.orders, "lags", lags, names, table.n_dropped, tuple(notes))


def read_several_series(
    x: Any, max_lag: int, kind: type[Kernel], nan_policy: str, runner: Runner, *, rotated: bool
) -> Sample:
    """Make each series, at each lag, a margin. The null is by rotation, or by permutation."""
    _refuse_sequence(max_lag, "cross_independence_test")
    policy = check_choice("nan_policy", nan_policy, ("raise", "omit"))
    table = _read_in_time_order(x, policy, "", min_columns=2)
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
    ranked = rank_table(table, _each_alone(table), runner)
    design = CrossLags(ranked.kernels(kind), max_lag)
    names = tuple(f"series {label!r}" for label in table.labels)
    notes = _on_columns(table, design, names, in_time_order=True)
    if rotated:
        notes += cautions.on_rotations(ranked, table.labels, max_lag)
    else:
        notes += cautions.on_permuted_series(ranked, table.labels)
    orders = design.wrapped(ranked.orders)
    return Sample(design, orders, "series", table.labels, names, table.n_dropped, tuple(notes))


def check_max_lag(max_lag: int, n: int) -> int:
    """Return ``max_lag`` if a series of length n is long enough for it."""
    max_lag = check_integer("max_lag", max_lag, 1)
    if n - max_lag < MIN_ROWS:
        raise ValueError(
            f"max_lag={max_lag} needs a series of at least {max_lag + MIN_ROWS} rows, but it "
            f"has {n}. Lower max_lag."
        )
    return max_lag


def _read_in_time_order(x: Any, nan_policy: str, other_cure: str, min_columns: int) -> Table:
    gaps = "trim" if nan_policy == "omit" else nan_policy
    table = read_table(x, gaps=gaps, cure=_NO_GAPS.format(other_cure), nominal=True)
    check_testable(table, min_columns)
    return table


def _refuse_sequence(max_lag: object, function: str) -> None:
    if hasattr(max_lag, "__len__"):
        raise TypeError(
            "max_lag must be one integer: max_lag=2 covers the lags up to 2. To pass several "
            f"series, call {function}(np.column_stack([x, y]), max_lag)."
        )


def _on_columns(
    table: Table, design: Design[Kernel], names: Sequence[str], *, in_time_order: bool
) -> list[str]:
    """Refuse a margin that cannot be tested; return the notes on how the columns were read."""
    notes = [*table.notes, *advise(table, in_time_order=in_time_order)]
    for name, kernel in zip(names, design.sources, strict=True):
        notes += kernel.cautions(name[0].upper() + name[1:])
    return notes


def _each_alone(table: Table) -> list[list[int]]:
    return [[column] for column in range(len(table.labels))]


def _joined(table: Table, columns: Iterable[int]) -> str:
    return ", ".join(str(table.labels[column]) for column in columns)
