"""Checks of scalar options. Each returns the clean value or names the cause and the cure."""

from __future__ import annotations

import numbers
from collections.abc import Collection

import numpy as np

from .._types import Seed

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
