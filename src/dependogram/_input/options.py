"""Checks of options: numbers, choices, and references to columns.

Each returns the clean value, or raises an error that names the cause and the cure.
"""

from __future__ import annotations

import numbers
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._types import FloatArray, Seed

Groups: TypeAlias = Iterable[Any] | Mapping[Any, Any]

#: The most replicates or simulated samples: what is kept of that many takes 3 GB.
MAX_DRAWS = 50_000_000
#: The most cells in a simulated table: 8 GB.
MAX_CELLS = 10**9


def check_integer(name: str, value: object, minimum: int, maximum: int | None = None) -> int:
    """Return ``value`` as an int of at least ``minimum``, and at most ``maximum``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer of at least {minimum}, not {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}.")
    if maximum is not None and int(value) > maximum:
        raise ValueError(f"{name} must be at most {maximum:,}, not {int(value):,}. Lower it.")
    return int(value)


def check_probability(name: str, value: object) -> float:
    """Return ``value`` as a float strictly between 0 and 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be one number between 0 and 1, not {value!r}.")
    if not 0 < float(value) < 1:
        raise ValueError(
            f"{name} must lie strictly between 0 and 1 (write 5% as 0.05), not {value}."
        )
    return float(value)


def check_flag(name: str, value: object) -> bool:
    """Return ``value`` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def check_rng(rng: Seed) -> np.random.Generator:
    """Return a generator for ``rng``; a generator is used as it is, and so advances."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a non-negative integer or a numpy.random.Generator, not {rng!r}."
        ) from None


def check_reals(name: str, value: ArrayLike) -> FloatArray:
    """Return a copy of ``value`` as an array of floats without NaN."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; remove or fill them.")
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array of numbers.") from None
    if array.dtype.kind not in "iuf" and not (
        array.dtype == object and all(isinstance(item, numbers.Real) for item in array.flat)
    ):
        raise TypeError(f"{name} must hold real numbers, not values of type {array.dtype}.")
    reals = array.astype(np.float64)
    if np.isnan(reals).any():
        raise ValueError(f"{name} must not be or contain NaN.")
    return reals


def check_finite(name: str, value: ArrayLike) -> FloatArray:
    """Return a copy of ``value`` as an array of finite floats."""
    reals = check_reals(name, value)
    if np.isinf(reals).any():
        raise ValueError(f"{name} must be finite.")
    return reals


def check_number(name: str, value: float) -> float:
    """Return ``value`` as one finite float."""
    reals = check_finite(name, value)
    if reals.ndim:
        raise TypeError(f"{name} must be one number, not an array of shape {reals.shape}.")
    return float(reals)


def check_unit_interval(name: str, value: ArrayLike) -> FloatArray:
    """Return a copy of ``value`` as an array of floats between 0 and 1."""
    reals = check_reals(name, value)
    outside = reals[(reals < 0) | (reals > 1)]
    if outside.size:
        raise ValueError(f"{name} must lie between 0 and 1, but holds {outside[0]}.")
    return reals


def check_points(u: ArrayLike) -> FloatArray:
    """Return ``u`` as points of a unit cube, with the coordinates on the last axis."""
    points = check_unit_interval("u", u)
    if points.ndim == 0 or points.shape[-1] < 2:
        raise ValueError(
            f"u must have at least 2 coordinates on its last axis, but has shape {points.shape}."
        )
    return points


def unwrap(values: FloatArray) -> FloatArray | float:
    """Return a float for an array without axes, as a NumPy function would."""
    return values if np.ndim(values) else float(values)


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
    owners = dict.fromkeys(given, "given or target")
    for name, columns in members.items():
        if not columns:
            raise ValueError(f"Group {name!r} is empty. Give it a column, or remove it.")
        for column in columns:
            if column in owners:
                raise ValueError(
                    f"Column {labels[column]!r} is listed twice, in group {name!r} and in "
                    f"{owners[column]}. List each column once, as in groups=[[0, 1], [2]]."
                )
            owners[column] = f"group {name!r}"
    for column, label in enumerate(labels):
        if column not in owners:
            raise ValueError(f"Column {label!r} is in no group. Add it to one, or drop it from x.")
    if len(members) < fewest:
        raise ValueError("groups must hold at least two groups. Split the columns between them.")
    tested = {column: position for position, column in enumerate(sorted(owners.keys() - given))}
    return {name: sorted(tested[j] for j in columns) for name, columns in members.items()}
