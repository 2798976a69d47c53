"""Checks of the arguments that the functions of the theory share."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._input.arrays import check_finite
from .._input.options import check_integer, check_probability
from .._types import FloatArray
from ..families import Family
from .fisher import FisherRule
from .rules import GlobalRule, LinearRule, MaximumRule, Rule, SingleSubsetRule, WeightedRule

# The sizes up to which the accuracy of the laws has been checked.
_MAX_ORDER, _MAX_DIMENSION = 10, 100
# T's power needs a lattice as long as its number of subsets; this admits the pairs of d = 100.
_MAX_FISHER_SUBSETS = 5000
# Below this level, rounding in T's convolutions would pass 0.1% of the power. One limit serves all.
_SMALLEST_ALPHA = 1e-10

_RULES: dict[str, type[Rule]] = {
    "A": SingleSubsetRule,
    "B": GlobalRule,
    "L": LinearRule,
    "W": WeightedRule,
    "M": MaximumRule,
    "T": FisherRule,
}
_NAME = re.compile(r"B|[LWMT]|[LWMTA](?:[2-9]|[1-9][0-9]{1,3})")


def check_statistic(statistic: str, d: int) -> Rule:
    """Return the test that a name such as ``"T"``, ``"L2"`` or ``"A3"`` stands for."""
    if not isinstance(statistic, str) or not _NAME.fullmatch(statistic):
        raise ValueError(
            "statistic must be 'B', 'L', 'W', 'M' or 'T'; one of the last four with a largest "
            "subset size, such as 'L2'; or one subset of a given size, such as 'A3'; "
            f"not {statistic!r}."
        )
    d = check_integer("d", d, 2)
    letter, order = statistic[0], int(statistic[1:] or d)
    if letter == "A" and order > d:
        raise ValueError(f"{statistic!r} is a subset of {order} variables, but d is only {d}.")
    order = min(order, d)
    if d > _MAX_DIMENSION:
        raise ValueError(f"d must be at most {_MAX_DIMENSION}, not {d}.")
    if order > _MAX_ORDER:
        raise ValueError(
            f"{statistic!r} with d = {d} has subsets of {order} variables, and the limit is "
            f"{_MAX_ORDER}. Use a statistic of smaller subsets, such as 'L2' or 'T2'."
        )
    rule = _RULES[letter](d, order)
    if letter == "T" and rule.size > _MAX_FISHER_SUBSETS:
        raise ValueError(
            f"{statistic!r} with d = {d} combines {rule.size} subsets, and the limit for T is "
            f"{_MAX_FISHER_SUBSETS}. Use 'T2', or 'W{order}', which is close to T."
        )
    return rule


def check_level(alpha: float) -> float:
    """Return ``alpha`` as a level at which power can be computed."""
    alpha = check_probability("alpha", alpha)
    if alpha < _SMALLEST_ALPHA:
        raise ValueError(f"alpha must be at least {_SMALLEST_ALPHA:g} for a power, not {alpha}.")
    return alpha


def check_deltas(delta: ArrayLike, family: Family, d: int) -> FloatArray:
    """Return ``delta`` as finite floats, of the signs that the family's theta can have."""
    deltas = check_finite("delta", delta)
    for sign, word in ((-1, "negative"), (1, "positive")):
        if (np.sign(deltas) == sign).any() and not family._has_sign(sign, d):
            raise ValueError(
                f"delta cannot be {word}: it stands for theta * sqrt(n), and the family "
                f"{family.name!r} has no {word} theta."
            )
    return deltas


def check_several(name: str, value: object) -> tuple[Any, ...]:
    """Return one item, or a collection of them, as a tuple that is not empty."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        return (value,)
    if not (items := tuple(value)):
        raise ValueError(f"{name} must not be empty.")
    return items
