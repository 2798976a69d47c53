"""The arguments that the functions of the theory share, and why some cannot be answered."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.combinations import (
    Combination,
    Fisher,
    Linear,
    Maximum,
    SingleSubset,
    Weighted,
    WeightedSum,
    Whole,
    parse_for_power,
)
from .._input.options import check_choice, check_finite, check_integer, check_probability
from .._types import FloatArray, KernelName, Statistic
from ..families import Family
from .combined_laws import (
    FisherLimit,
    Limit,
    MaximumLimit,
    OptimalLimit,
    QuadraticLimit,
    WholeLimit,
)
from .limit_laws import SUBSET_LAWS, SubsetLaws

# The sizes up to which the accuracy of the laws has been checked.
_MAX_ORDER, _MAX_DIMENSION = 10, 100
# T's power needs a lattice as long as its number of subsets; this admits the pairs of d = 100.
_MAX_FISHER_SUBSETS = 5000
# Below this level, rounding in T's convolutions would pass 0.1% of the power. One limit serves all.
_SMALLEST_ALPHA = 1e-10

#: The theory of each letter, by its exact class: a subclass does not inherit its parent's numbers.
LIMITS: dict[type[Combination], type[Limit]] = {
    Whole: WholeLimit,
    Linear: QuadraticLimit,
    Weighted: QuadraticLimit,
    Maximum: MaximumLimit,
    Fisher: FisherLimit,
    SingleSubset: QuadraticLimit,
    WeightedSum: QuadraticLimit,
}
OPTIMAL, _ADAPTIVE = "optimal", "adaptive"
_OPTIMAL_ADVICE = f" {OPTIMAL!r} is the best test for a known family."


def check_statistic(statistic: Statistic, d: int, kernel: KernelName = "cvm") -> Limit:
    """Return the limit of the test that weights, or a name such as "T" or "A3", stand for."""
    if isinstance(statistic, str) and statistic == OPTIMAL:
        check_choice("kernel", kernel, (*SUBSET_LAWS, _ADAPTIVE))
        d = _check_dimension(d)
        return OptimalLimit(d, d, SUBSET_LAWS["cvm"], Weighted())
    d, laws = _check_dimension(d), _check_kernel(kernel)
    combination = parse_for_power(statistic, d, _OPTIMAL_ADVICE)
    if type(combination) not in LIMITS:
        raise ValueError(
            f"The statistic {statistic!r} has no large-sample theory. Use simulate_power for its "
            "power, and a permutation test for its p-value."
        )
    if combination.uses_whole and not laws.has_whole:
        raise ValueError(
            f"{_no_whole_message(combination.name, laws)} Use 'L' or 'T', or kernel='cvm'."
        )
    limit = LIMITS[type(combination)].of(combination, d, laws)
    if limit.order > _MAX_ORDER:
        raise ValueError(
            f"{statistic!r} with d = {d} has subsets of {limit.order} variables, and the limit is "
            f"{_MAX_ORDER}. Use a statistic of smaller subsets, such as 'L2' or 'T2'."
        )
    if isinstance(limit, FisherLimit) and limit.size > _MAX_FISHER_SUBSETS:
        raise ValueError(
            f"{statistic!r} with d = {d} combines {limit.size} subsets, and the limit for T is "
            f"{_MAX_FISHER_SUBSETS}. Use 'T2', or 'W{limit.order}', which is close to T."
        )
    return limit


def statistics_for_kernel(
    defaults: tuple[str, ...], kernel: KernelName
) -> tuple[tuple[str, ...], list[str]]:
    """Return the default statistics that a kernel has, and why each of the others is left out."""
    laws = _check_kernel(kernel)
    kept = tuple(name for name in defaults if laws.has_whole or name != Whole.letter)
    return kept, [_no_whole_message(name, laws) for name in defaults if name not in kept]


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
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        return (value,)
    if not (items := tuple(value)):
        raise ValueError(f"{name} must not be empty.")
    return items


def label_of(statistic: Statistic) -> str:
    """Return a statistic's name in a table or a legend."""
    if not isinstance(statistic, Mapping):
        return statistic
    return "{" + ", ".join(f"{key}: {weight:g}" for key, weight in statistic.items()) + "}"


def no_power_message(
    statistic: Statistic, family: Family, d: int, kernel: KernelName = "cvm"
) -> str:
    """Say that a statistic has no local power against a family, and why."""
    laws = check_statistic(statistic, d, kernel).laws
    return (
        f"{statistic!r} has no local power against the family {family.name!r} with d = {d}: "
        f"{laws.why_no_power} in every subset that it uses."
    )


def certainty_message(family: Family) -> str:
    """Say what infinite information means."""
    return (
        f"The family {family.name!a} has infinite information at independence: the optimal test "
        "detects a theta smaller than any delta / sqrt(n)."
    )


def _check_dimension(d: int) -> int:
    """Return ``d`` if the laws' accuracy has been checked for so many variables."""
    d = check_integer("d", d, 2)
    if d > _MAX_DIMENSION:
        raise ValueError(f"d must be at most {_MAX_DIMENSION}, not {d}.")
    return d


def _check_kernel(kernel: KernelName) -> SubsetLaws:
    """Return the subsets' limit laws under a kernel, or say why it has none."""
    if isinstance(kernel, str) and kernel == _ADAPTIVE:
        raise ValueError(
            f"kernel={_ADAPTIVE!r} has no local-power theory, as its statistic is not a weighted "
            f"chi-square in the limit. Use simulate_power(..., kernel={_ADAPTIVE!r})."
        )
    return SUBSET_LAWS[check_choice("kernel", kernel, SUBSET_LAWS)]


def _no_whole_message(statistic: str, laws: SubsetLaws) -> str:
    """Say why a score kernel has no statistic B."""
    return (
        f"{statistic!r} has no meaning with kernel={laws.name!r}: it measures the whole copula "
        "process, and a score kernel has only a correlation for each subset."
    )
