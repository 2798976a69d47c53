"""References to columns, by label or by position, and groups of them."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

Groups: TypeAlias = Iterable[Any] | Mapping[Any, Any]


def find_columns(references: Any, labels: Sequence[Hashable], where: str) -> list[int]:
    """Return the positions of one column or a list of them.

    An integer is a position, unless some label is an integer: then it is a label.
    """
    is_label = isinstance(references, tuple) and references in labels
    if is_label or isinstance(references, str | bytes) or not isinstance(references, Iterable):
        references = [references]
    by_position = not any(isinstance(label, numbers.Integral) for label in labels)
    positions = []
    for reference in references:
        if isinstance(reference, bool) or type(reference).__name__ in ("bool", "bool_"):
            matches = [i for i, label in enumerate(labels) if label is bool(reference)]
        elif by_position and isinstance(reference, numbers.Integral):
            matches = [int(reference)] if 0 <= int(reference) < len(labels) else []
        elif isinstance(reference, Hashable):
            matches = [i for i, label in enumerate(labels) if reference in {label}]
        else:
            matches = []
        if not matches:
            known = ", ".join(map(repr, labels[:10])) + (", ..." if len(labels) > 10 else "")
            raise ValueError(f"{where} names column {reference!r}, but the columns are {known}.")
        if len(matches) > 1:
            raise ValueError(
                f"{where} names column {reference!r}, but {len(matches)} columns have that "
                "label. Rename them, or give positions."
            )
        positions += matches
    return positions


def read_groups(
    groups: Groups, labels: Sequence[Hashable], given: Sequence[int] = (), *, fewest: int = 2
) -> dict[Hashable, list[int]]:
    """Return each group's columns, by the group's name or else its position.

    The columns at the positions ``given`` are covariates, or a target. They belong to no group,
    and the positions that are returned count the other columns only.
    """
    if isinstance(groups, str | bytes) or not isinstance(groups, Iterable):
        raise TypeError(
            f"groups must be a list of lists of columns, such as [[0, 1], [2]], or a dict of "
            f"them, not {groups!r}."
        )
    named = groups.items() if isinstance(groups, Mapping) else enumerate(groups)
    members = {name: find_columns(group, labels, f"Group {name!r}") for name, group in named}
    owners: dict[int, Hashable] = {}
    for name, columns in members.items():
        if not columns:
            raise ValueError(f"Group {name!r} is empty. Give it a column, or remove it.")
        for column in columns:
            if column in given:
                raise ValueError(
                    f"Column {labels[column]!r} is in group {name!r} and in given or target. "
                    "Take it out of one of them."
                )
            if column in owners:
                raise ValueError(
                    f"Column {labels[column]!r} is listed twice, in groups {owners[column]!r} and "
                    f"{name!r}. List each column once, as in groups=[[0, 1], [2]]."
                )
            owners[column] = name
    for column, label in enumerate(labels):
        if column not in owners and column not in given:
            raise ValueError(f"Column {label!r} is in no group. Add it to one, or drop it from x.")
    if len(members) < fewest:
        raise ValueError("groups must hold at least two groups. Split the columns between them.")
    tested = {column: position for position, column in enumerate(sorted(owners))}
    return {name: sorted(tested[j] for j in columns) for name, columns in members.items()}
