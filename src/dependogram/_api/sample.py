"""The first stage of the pipeline: from a user's table to margins."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from .._algorithms.designs import Design, arrange, arrange_series
from .._algorithms.margins import Margin
from .._input.groups import Groups, read_groups
from .._input.options import check_integer, is_multilinear
from .._input.table import MIN_ROWS, check_testable, omits_missing, read_table
from .._parallel import Runner
from .._types import IntArray

# At n = 100, an exact copy of one column of a group this wide is found about half the time.
_WIDE_GROUP = 10
_NO_GAPS = "Dropping it would shift the lags: fill it in, or test a stretch without gaps."


@dataclass(frozen=True)
class Sample:
    """Ranked data, with the words to describe it."""

    design: Design
    rows: IntArray  # the observed arrangement, as a batch of one
    labels: tuple[Hashable, ...]  # one for each margin
    noun: str
    n: int
    n_dropped: int = 0
    notes: tuple[str, ...] = ()


def read_sample(
    x: Any, groups: Groups | None, ties: str, nan_policy: str, runner: Runner
) -> Sample:
    """Make each column, or each group of columns, a margin."""
    multilinear = is_multilinear(ties)
    table = read_table(x, omit=omits_missing(nan_policy))
    check_testable(table, min_columns=2)
    labels, noun, notes = table.labels, "columns", []
    members = [[column] for column in range(len(labels))]
    if groups is not None:
        named = read_groups(groups, table.labels)
        labels, noun, members = tuple(named), "groups", list(named.values())
        listed = (
            f"{name} = ({', '.join(str(table.labels[column]) for column in columns)})"
            for name, columns in named.items()
        )
        notes.append(f"Groups: {'; '.join(listed)}.")
    design, rows = arrange(table.columns, members, multilinear, runner)
    for label, margin in zip(labels, design.margins, strict=True):
        notes += _check_width(margin, f"Group {label!r}")
    return Sample(design, rows, labels, noun, table.n, table.n_dropped, tuple(notes))


def read_series(x: Any, max_lag: int, ties: str, nan_policy: str, runner: Runner) -> Sample:
    """Make each lag of a series a margin."""
    multilinear = is_multilinear(ties)
    omits_missing(nan_policy)
    if hasattr(max_lag, "__len__"):
        raise TypeError(
            "max_lag must be one integer: max_lag=2 covers lags 1 and 2. To test several "
            "series, call serial_independence_test(np.column_stack([x, y]), max_lag)."
        )
    table = read_table(x, cure=_NO_GAPS)
    check_testable(table, min_columns=1)
    max_lag = check_max_lag(max_lag, table.n)
    design, rows = arrange_series(table.columns, max_lag, multilinear, runner)
    return Sample(
        design,
        rows,
        tuple(range(max_lag + 1)),
        "lags",
        table.n,
        notes=tuple(_check_width(design.series, "The series")),
    )


def _check_width(margin: Margin, name: str) -> list[str]:
    """Refuse a margin that the statistics cannot see; return a note if they hardly can."""
    if margin.width > 1 and (margin.heights == 0).any(axis=0).all():
        raise ValueError(
            f"{name} has too many columns for its rows: each row is the largest in some column, "
            "so its statistics are all zero. Use fewer columns."
        )
    if margin.width < _WIDE_GROUP:
        return []
    return [
        f"{name} has {margin.width} columns. The test has little power against dependence on a "
        "few of so many; test single columns or smaller groups as well."
    ]


def check_max_lag(max_lag: int, n: int) -> int:
    """Return ``max_lag`` if a series of length n is long enough for it."""
    max_lag = check_integer("max_lag", max_lag, 1)
    if n - max_lag < MIN_ROWS:
        raise ValueError(
            f"max_lag={max_lag} needs a series of at least {max_lag + MIN_ROWS} rows, but it "
            f"has {n}. Lower max_lag."
        )
    return max_lag
